"""From the saved runs to the tables at the top of a results folder, one run at a time."""

import contextlib
import io
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from dmot_ray.errors import InputError
from dmot_ray.metrics.intervals import half_widths
from dmot_ray.metrics.ospa import COUNTS
from dmot_ray.numerics.types import Floats
from dmot_ray.studies.journal import Journal, Task
from dmot_ray.studies.results import KEPT_TABLES, split_by_method, value_text, with_every_metric

_KEYS = ("point", "method", "run", "step", "node")
_CURVES = (
    "ospa",
    "ospa2",
    "cardinality_error",
    "objects",
    "tracks",
    "fusing_ms",
    "label_agreement",
    "delivered_bytes",
)
_ROW_GROUP = 100_000


def _swept_columns(journal: Journal) -> pl.DataFrame:
    """Return a row for each point; a key whose values differ in kind is held as text."""
    points = [point.values for point in journal.plan.points]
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


def _with_keys(table: pl.DataFrame, swept: pl.DataFrame) -> pl.DataFrame:
    return swept[table["point"]].hstack(table.drop("point"))


def _parts(journal: Journal, name: str) -> Iterator[pl.DataFrame]:
    for task in journal.tasks:
        if name != "steps" and task.run >= journal.plan.config.keep_runs:
            return
        if task in journal.done and journal.folder.has(task.file(name)):
            yield _read(journal, task, name)


def _kept_parts(journal: Journal, name: str) -> Iterator[pl.DataFrame]:
    """Yield a kept table's parts with the same columns, though some points may lack some."""
    first = itertools.islice(_parts(journal, name), len(journal.plan.groups))
    if heads := [part.clear() for part in first]:
        columns = pl.concat(heads, how="diagonal")
        yield from (pl.concat([columns, part], how="diagonal") for part in _parts(journal, name))


def _read(journal: Journal, task: Task, name: str) -> pl.DataFrame:
    try:
        return pl.read_parquet(io.BytesIO(journal.folder.read(task.file(name))))
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(
            f"{journal.folder}: {task.file(name)} is damaged. Delete {task.file('steps')}, and "
            "the same command runs it again."
        ) from error


def _write(journal: Journal, name: str, parts: Iterator[pl.DataFrame]) -> None:
    with contextlib.ExitStack() as stack:
        writer, held = None, list[pl.DataFrame]()
        while (part := next(parts, None)) is not None or held:
            held += [] if part is None else [part]
            if part is None or sum(map(len, held)) >= _ROW_GROUP or len(held) >= 50:
                table, held = pl.concat(held).to_arrow(), []
                if writer is None:
                    file = stack.enter_context(journal.folder.writing(f"{name}.parquet"))
                    writer = stack.enter_context(
                        pq.ParquetWriter(file, table.schema, compression="zstd")
                    )
                writer.write_table(table)


class _Means:
    """The summary and the curves. NumPy does the sums, in an order that nothing can change."""

    def __init__(self) -> None:
        self._summary: list[pl.DataFrame] = []
        self._moments: dict[tuple[int, str], Floats] = {}  # Count, sum, squares; metric; step.

    def add(self, part: pl.DataFrame, journal: Journal) -> None:
        metrics, rows = [name for name in part.columns if name not in _KEYS], []
        for (point, method), block in split_by_method(part).items():
            values = np.ascontiguousarray(block.select(metrics).to_numpy().T, np.float64)
            known, steps = ~np.isnan(values), journal.plan.points[point].config.steps
            values = np.where(known, values, 0.0)
            shares = np.where(np.isin(metrics, COUNTS), block["node"].n_unique(), known.sum(axis=1))
            means = np.divide(
                values.sum(axis=1), shares, out=np.full(len(metrics), np.nan), where=shares > 0
            )
            rows.append((point, method, block["run"][0], *means.tolist()))
            moments = self._moments.setdefault((point, method), np.zeros((3, len(_CURVES), steps)))
            step = block["step"].to_numpy()
            for slot, index in enumerate(map(metrics.index, _CURVES)):
                nodes = np.bincount(step, known[index], steps)
                mean = np.bincount(step, values[index], steps) / np.maximum(nodes, 1)
                moments[:, slot] += (nodes > 0, mean, mean * mean)
        if rows:
            self._summary.append(pl.DataFrame(rows, [*_KEYS[:3], *metrics], orient="row"))
        if len(self._summary) > 100:
            self._summary = [pl.concat(self._summary, rechunk=True)]

    def summary(self) -> Iterator[pl.DataFrame]:
        if self._summary:
            yield pl.concat(self._summary).sort("point", maintain_order=True).fill_nan(None)

    def curves(self) -> Iterator[pl.DataFrame]:
        for (point, method), (count, total, squares) in sorted(
            self._moments.items(), key=lambda item: item[0][0]
        ):
            mean = total / np.where(count > 0, count, np.nan)
            spread = np.sqrt(np.maximum(squares - total * mean, 0) / np.maximum(count - 1, 1))
            columns = {"point": point, "method": method, "step": np.arange(mean.shape[1])}
            for name, values, widths in zip(_CURVES, mean, half_widths(spread, count), strict=True):
                columns.update({name: values, f"{name}_ci95": widths})
            yield pl.DataFrame(columns, nan_to_null=True).cast({"point": pl.Int64})


def gather(journal: Journal) -> None:
    """Write every table of the study from its saved runs."""
    swept, means = _swept_columns(journal), _Means()

    def steps() -> Iterator[pl.DataFrame]:
        for part in map(with_every_metric, _parts(journal, "steps")):
            means.add(part, journal)
            yield part

    tables = {"steps": steps(), "summary": means.summary(), "curves": means.curves()}
    for name, parts in tables.items():
        _write(journal, name, (_with_keys(part, swept) for part in parts))
    for name in KEPT_TABLES:
        _write(journal, name, _kept_parts(journal, name))
