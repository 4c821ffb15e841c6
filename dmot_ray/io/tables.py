"""Users' tables of estimates, tracks and truth. A row that makes no sense is an error."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.columns import STATE_NAMES, find_column
from dmot_ray.io.delimited import open_table
from dmot_ray.io.fixes import ROUNDED_ID, id_text
from dmot_ray.io.numbers import NO_VALUE, NumberReader
from dmot_ray.io.sources import open_sources
from dmot_ray.io.times import MonthFirstError, TimeReader

MAX_ROWS = 20_000_000
STATE = ("x", "vx", "y", "vy")
_WHOLE = ("step", "birth_step", "birth_index")


class ArrowTable(Protocol):
    """A data frame of polars, pandas or pyarrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object:
        """Export the table."""


TableSource = str | os.PathLike[str] | ArrowTable | pl.LazyFrame


class Spelling(NamedTuple):
    """What settles a file that can be read in two ways: its encoding, decimal mark, date order."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None


def _columns(header: list[str], where: str, estimates: bool) -> dict[str, int]:
    def find(*roles: str) -> dict[str, int]:
        found = {role: find_column(header, role, STATE_NAMES, where) for role in roles}
        return {role: index for role, index in found.items() if index is not None}

    births = find("birth_step", "birth_index") if estimates else {}
    clock = "time" if not find("step") and find("time") else "step"
    needed = [
        clock,
        *(["node"] * estimates),
        *(births if len(births) == 2 else ["track"]),
        "x",
        "y",
    ]
    needed += ["vx", "vy"] * bool(find("vx", "vy"))
    columns = find(*needed)
    with contextlib.suppress(InputError):  # Beside steps, times are used only if they can be read.
        columns.update(find("time"))
    if missing := [role for role in needed if role not in columns]:
        label = "node, birth_step, birth_index (or track)" if estimates else "track"
        raise InputError(
            f"{where}: has no column {', '.join(missing)}. It needs a header with step (or time), "
            f"{label}, x and y, and may have vx and vy; it has: "
            f"{', '.join(filter(None, header))[:300] or 'none'}."
        )
    return columns


def _refuse(block: pl.DataFrame, bad: pl.Series, role: str, where: str, mend: str) -> None:
    if bad.any():
        row = block.filter(bad).row(0, named=True)
        cell = "blank" if row[role] is None else repr(str(row[role])[:60])
        raise InputError(f"{where}, line {row['line']}: {role} is {cell}; {mend}.")


def _typed(
    block: pl.DataFrame,
    numbers: NumberReader,
    times: Callable[[pl.DataFrame], pl.Series],
    where: str,
) -> pl.DataFrame:
    if block["ragged"].any():
        line = block.filter("ragged")["line"][0]
        raise InputError(
            f"{where}, line {line}: more cells than the header has; quote any with a comma."
        )
    decisive = STATE if "step" in block.columns else (*STATE, "time")
    numbers.settle([block[role] for role in decisive if role in block.columns])
    typed = {"line": block["line"].cast(pl.Int64)}
    for role in block.drop("line", "ragged").columns:
        if role in ("node", "track"):
            values = id_text(block[role], where)
            _refuse(block, values.is_null(), role, where, "every row needs one")
            mend = "a spreadsheet rounded it, so it may stand for several; export ids as text"
            _refuse(block, values.str.contains(ROUNDED_ID), role, where, mend)
        elif role == "time":
            values = pl.Series([None] * len(block), dtype=pl.Float64)
            with contextlib.suppress(*[InputError, MonthFirstError] * ("step" in block.columns)):
                values = times(block).cast(pl.Float64)
            bad = (values.abs() > 1e15).fill_null(True) & ("step" not in block.columns)
            _refuse(block, bad, role, where, "it must be seconds, or a date and time")
        elif role in _WHOLE:
            values = numbers(block[role])
            bad = ((values != values.floor()) | (values < 0) | (values > 2**53)).fill_null(True)
            _refuse(block, bad, role, where, "it must be a whole number from 0")
            values = values.cast(pl.Int64)
        else:
            values = numbers(block[role])
            bad = (values.abs() > 1e12).fill_null(True)
            if role in ("vx", "vy") and bad.any() and not block[role].dtype.is_nested():
                bad &= ~block[role].cast(pl.String).str.contains(NO_VALUE).fill_null(True)
            _refuse(block, bad, role, where, "it must be a number within ±1e12")
        typed[role] = values
    return pl.DataFrame(typed)


def _frame(table: ArrowTable | pl.LazyFrame, what: str) -> pl.DataFrame:
    if isinstance(table, pl.LazyFrame):
        return table.collect()
    if not hasattr(table, "__arrow_c_stream__"):
        raise InputError(f"{what}: give a path or a data frame, not a {type(table).__name__}.")
    try:
        return pl.DataFrame(table)
    except (ValueError, TypeError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{what}: the data frame cannot be read: {error}") from error


def read_states(source: TableSource, what: str, spelling: Spelling) -> pl.DataFrame:
    """Read `estimates`, `tracks` or `truth` by `step`, or else by `time` in seconds.

    Ids are text, and unknown velocities NaN.
    """
    try:
        return _read_states(source, what, spelling)
    except MonthFirstError:
        return _read_states(source, what, spelling._replace(date_order="mdy"))


def _read_states(source: TableSource, what: str, spelling: Spelling) -> pl.DataFrame:
    if spelling.date_order not in (None, "dmy", "mdy"):
        raise InputError(f"--date-order {spelling.date_order}: it must be dmy or mdy.")
    if spelling.decimal not in (None, ".", ","):
        raise InputError(f"--decimal {spelling.decimal}: it must be a point or a comma.")
    estimates, blocks = what == "estimates", []
    source = source if isinstance(source, str | os.PathLike) else _frame(source, what)
    where = what if isinstance(source, pl.DataFrame) else os.fspath(source)
    numbers = NumberReader(where, spelling.decimal)
    clock = TimeReader(spelling.date_order, None)

    def times(block: pl.DataFrame) -> pl.Series:
        return clock.of_block(block, header[columns["time"]], numbers, where)

    if isinstance(source, pl.DataFrame):
        columns = _columns(header := source.columns, where, estimates)
        block = pl.DataFrame({role: source.to_series(index) for role, index in columns.items()})
        blocks.append(
            _typed(
                block.with_row_index("line", 1).with_columns(ragged=False), numbers, times, where
            )
        )
    else:
        known = {name for names in STATE_NAMES.values() for name in names}
        with contextlib.closing(open_sources(Path(source))) as sources:  # type: ignore[type-var]
            for number, file in enumerate(sources):
                if number:
                    raise InputError(f"{where}: holds several files; give one table.")
                table = open_table(file, known, spelling.encoding)
                columns = _columns(header := table.header, where, estimates)
                for block in table.blocks(columns):
                    blocks.append(_typed(block, numbers, times, where))
                    if sum(map(len, blocks)) > MAX_ROWS:
                        raise InputError(f"{where}: has more than {MAX_ROWS:,} rows.")
    if not blocks:
        none = pl.DataFrame(
            schema={**dict.fromkeys([*columns, "line"], pl.Int64), "ragged": pl.Boolean}
        )
        blocks.append(_typed(none, numbers, times, where))
    states = pl.concat(blocks)
    if "step" not in columns:
        clock.finish()
    elif "time" in columns and states["time"].has_nulls():
        states = states.drop("time")
    known_velocity = (
        pl.col("vx").is_not_null() & pl.col("vy").is_not_null() if "vx" in columns else False
    )
    states = states.with_columns(
        pl.when(known_velocity)
        .then(pl.col(role) if role in columns else 0.0)
        .otherwise(float("nan"))
        .alias(role)
        for role in ("vx", "vy")
    )
    _check_unique(states, where)
    return states.sort("step" if "step" in columns else "time", maintain_order=True).drop("line")


def _check_unique(states: pl.DataFrame, where: str) -> None:
    key = states.drop("line", *STATE, *["time"] * ("step" in states.columns), strict=False).columns
    repeated = states.filter(pl.struct(key).is_duplicated())
    if len(repeated):
        first, second = (
            repeated.join(repeated.head(1), on=key, how="semi").sort("line").head(2).to_dicts()
        )
        named = ", ".join(f"{role} {first[role]}" for role in key)
        raise InputError(
            f"{where}, lines {first['line']} and {second['line']}: {named} comes twice. An id is "
            "unique within a step or a time; of a table with several runs, methods or nodes, "
            "keep one."
        )
