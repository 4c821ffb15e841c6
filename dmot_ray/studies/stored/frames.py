"""Data frames from the blocks of rows that runs give, and their bytes."""

import io
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from dmot_ray.studies.stored.tables import value_text

Block = Mapping[str, Any]
"""Some rows. Each column is an array or a list, or one value for all the rows."""
_ROW_GROUP = 250_000


def _is_constant(column: Any) -> bool:
    return isinstance(column, int | float | str)


def rows_of(block: Block) -> int:
    """Return how many rows a block has."""
    return next(len(column) for column in block.values() if not _is_constant(column))


def _frame_of_alike(blocks: Sequence[Block]) -> pl.DataFrame:
    owners = np.repeat(np.arange(len(blocks)), [rows_of(block) for block in blocks])
    columns: dict[str, Any] = {}
    for name, first in blocks[0].items():
        parts = [block[name] for block in blocks]
        if _is_constant(first):
            columns[name] = pl.Series(parts).gather(owners)
        elif isinstance(first, list):
            columns[name] = list(itertools.chain.from_iterable(parts))
        else:
            columns[name] = np.concatenate(parts)
    return pl.DataFrame(columns, nan_to_null=True)


def frame_of(blocks: Iterable[Block]) -> pl.DataFrame:
    """Join one block or more. NaN becomes null, and so does a column that a block lacks."""
    alike = (list(some) for _, some in itertools.groupby(blocks, key=tuple))
    return pl.concat(map(_frame_of_alike, alike), how="diagonal")


def parquet_of(frame: pl.DataFrame) -> bytes:
    """Return a frame as a Parquet file. Only a large one says which values each row group has."""
    content = io.BytesIO()
    frame.write_parquet(content, statistics=len(frame) > _ROW_GROUP, row_group_size=_ROW_GROUP)
    return content.getvalue()


def swept_columns(points: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    """Return a row for each point; a key whose values differ in kind is held as text."""
    columns: dict[str, Any] = {"point": range(len(points))}
    for key in points[0]:
        values = [point[key] for point in points]
        kinds = {type(value) for value in values}
        if kinds == {int, float}:
            values = [float(value) for value in values]
        elif kinds not in ({int}, {float}, {bool}):
            values = [value_text(value) for value in values]
        columns[key] = values
    return pl.DataFrame(columns)


def with_keys(table: pl.DataFrame, swept: pl.DataFrame) -> pl.DataFrame:
    """Put the swept keys after `point`, unless the table has such a column of its own."""
    keys = swept.drop(set(table.columns) - {"point"}, strict=False)
    return keys[table["point"]].hstack(table.drop("point"))
