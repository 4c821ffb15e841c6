"""From any trajectory file to blocks of valid fixes."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path

import polars as pl

from dmot_ray.config.world import Data
from dmot_ray.errors import InputError
from dmot_ray.io.columns import TRAJECTORY_NAMES, find_column, plain
from dmot_ray.io.delimited import Table, open_table
from dmot_ray.io.gpx import GpxTable, is_gpx
from dmot_ray.io.ledger import Ledger
from dmot_ray.io.numbers import NumberReader
from dmot_ray.io.sources import Progress, Source, open_sources
from dmot_ray.io.times import TimeReader

PORTO_INTERVAL = 15.0
ROUNDED_ID = r"^\d([.,]\d+)?[eE]\+\d+$"
"""What a spreadsheet makes of a long number, such as 1.37E+18."""
_ROLES = ("id", "time", "lat", "lon", "x", "y")
_CABSPOTTING = {"lat": 0, "lon": 1, "time": 3}


class FixReader:
    """Reads a data set once.

    Attributes:
        geographic: Whether `a` and `b` are longitude and latitude, or else x and y in m.
        times: The reader of its times.
    """

    def __init__(self, data: Data, ledger: Ledger) -> None:
        self._data, self._ledger = data, ledger
        self.geographic: bool | None = None
        self.times = TimeReader(data.date_order, data.time_unit)

    def read(
        self, path: Path, progress: Progress | None, only: Collection[str] | None = None
    ) -> Iterator[pl.DataFrame]:
        """Yield blocks of `key` (a hash for each object), `id`, `t` in s, `a` and `b`.

        `only` has the names of the files to read, if not all.
        """
        for source in open_sources(path, progress):
            if only is not None and source.name not in only:
                continue
            if path.is_dir() and not source.head.strip():
                self._ledger.count("files skipped: empty")
                continue
            table, columns = self._open(source)
            geographic = "x" not in columns
            if self.geographic not in (None, geographic):
                raise InputError(f"{source.name}: some files are in degrees and some in metres.")
            self.geographic = geographic
            numbers = NumberReader(source.name, self._data.decimal)
            for block in table.blocks(columns):
                if "id" not in columns:
                    block = block.with_columns(
                        id=pl.lit(source.stem.removeprefix("new_")), object=pl.lit(source.name)
                    )
                yield self._clean(block, table.header[columns["time"]], numbers, source.name)
        self.times.finish()

    def _open(self, source: Source) -> tuple[Table, dict[str, int]]:
        given = {role: getattr(self._data, role) for role in _ROLES}
        if is_gpx(source):
            self._ledger.note("Read as GPX: each track is an object.")
            gpx = GpxTable(source, self._data.encoding)
            return gpx, {role: index for index, role in enumerate(gpx.header)}
        known = {name for names in TRAJECTORY_NAMES.values() for name in names}
        known |= {plain(name) for name in given.values() if name and not name.isdecimal()}
        table = open_table(source, known, self._data.encoding)
        if (
            source.stem.lower().startswith("new_")
            and len(table.first_row) == 4
            and not any(given.values())
        ):
            self._ledger.note("Read as cabspotting: each file is a taxi.")
            return table, _CABSPOTTING
        columns = _choose_columns(table, given)
        names = (f"{role} = {table.header[i] or f'column {i + 1}'}" for role, i in columns.items())
        self._ledger.note(f"Columns: {', '.join(names)}.")
        return table, columns

    def _clean(
        self, block: pl.DataFrame, time_name: str, numbers: NumberReader, where: str
    ) -> pl.DataFrame:
        block = self._ledger.drop(
            block, "rows dropped: more cells than the header has", pl.col("ragged")
        )
        block = block.with_columns(id_text(block["id"], where))
        block = self._ledger.drop(block, "rows dropped: no id", pl.col("id").is_null())
        axes = [role for role in ("lon", "lat", "x", "y") if role in block.columns]
        numbers.settle([block[role] for role in axes])
        block = block.with_columns(t=self.times.of_block(block, time_name, numbers, where))
        block = self._ledger.drop(
            block, "rows dropped: no readable time", ~(pl.col("t").abs() < 1e15)
        )
        if "polyline" in block.columns:
            block = self._unfold_trips(block)
        else:
            rounded = pl.col("id").str.contains(ROUNDED_ID)
            rule = "rows dropped: an id like 1.37E+18, which may stand for several objects"
            block = self._ledger.drop(block, rule, rounded)
            block = block.with_columns(
                key=pl.col("object" if "object" in block.columns else "id").hash(),
                a=numbers(block[axes[0]]),
                b=numbers(block[axes[1]]),
            )
        a, b = pl.col("a"), pl.col("b")
        block = self._ledger.drop(
            block, "fixes dropped: no readable position", ~(a + b).is_finite()
        )
        off = nowhere(a, b, geographic=bool(self.geographic))
        rule = "fixes dropped: a 'not available' code or no place on Earth"
        return self._ledger.drop(block, rule, off).select("key", "id", "t", "a", "b")

    def _unfold_trips(self, block: pl.DataFrame) -> pl.DataFrame:
        """Each Porto row is a trip of its own, even where two share an id."""
        line = pl.col("polyline")
        if block["polyline"].dtype.is_nested():
            block = block.with_columns(
                line.cast(pl.List(pl.List(pl.String)))
                .list.eval(pl.element().list.join(","))
                .list.join("],[")
            )
        block = block.with_columns(
            line.cast(pl.String).str.replace_all(" ", "", literal=True).str.strip_chars("[]")
        )
        block = self._ledger.drop(block, "trips dropped: empty", line == "")
        pair = line.str.split_exact(",", 1).struct
        return (
            block.select("id", "t", line.str.split("],["), key=pl.struct("id", "t", line).hash())
            .with_columns(index=pl.int_ranges(line.list.len()))
            .explode("polyline", "index")
            .with_columns(
                t=pl.col("t") + PORTO_INTERVAL * pl.col("index"),
                a=pair[0].cast(pl.Float64, strict=False),
                b=pair[1].cast(pl.Float64, strict=False),
            )
        )


def nowhere(a: pl.Expr, b: pl.Expr, *, geographic: bool) -> pl.Expr:
    """Mark longitudes and latitudes, or x and y, that are no place on Earth or mean "unknown"."""
    if geographic:
        return (b.abs() > 90) | (a < -180) | (a > 360) | (a == 181) | ((a == 0) & (b == 0))
    return (a.abs() > 1e8) | (b.abs() > 1e8)


def id_text(cells: pl.Series, where: str) -> pl.Series:
    """Return ids as text, without the guards that keep a spreadsheet from changing them."""
    if cells.dtype.is_nested():
        raise InputError(f"{where}: its ids are neither text nor numbers.")
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
    text = cells.cast(pl.String).str.normalize("NFC")
    return text.str.replace(r"^=\"(.*)\"$|^'([-+=@\d'].*)$", "${1}${2}")


def _choose_columns(table: Table, given: dict[str, str | None]) -> dict[str, int]:
    def find(*roles: str) -> dict[str, int | None]:
        return {
            role: find_column(table.header, role, TRAJECTORY_NAMES, table.name, given.get(role))
            for role in roles
        }

    degrees, metres = given["lat"] or given["lon"], given["x"] or given["y"]
    if degrees and metres:
        raise InputError("give --lat and --lon, or --x and --y, but not both.")
    choices = (
        [("lat", "lon")]
        if degrees
        else [("x", "y")]
        if metres
        else [("polyline",), ("lat", "lon"), ("x", "y")]
    )
    position = next(
        (found for roles in choices if None not in (found := find(*roles)).values()), None
    )
    per_file = given["id"] == "file" and "file" not in table.header
    columns = {**({} if per_file else find("id")), **find("time"), **(position or {})}
    missing = [f"--{role}" for role, index in columns.items() if index is None]
    missing += [] if position else ["--lat and --lon (or --x and --y)"]
    if missing:
        shown = re.sub(r"\s+", " ", ", ".join(table.first_row or table.header))[:400]
        seen = f"It has no header, and starts: {shown}" if table.first_row else f"It has: {shown}"
        alone = " If each file is one object, say --id file." if "--id" in missing else ""
        raise InputError(
            f"{table.name}: name the columns for {', '.join(missing)}, by name or by number "
            f"from 1. {seen}.{alone}"
        )
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{table.name}: one column is named for two of {', '.join(columns)}.")
    if find("date")["date"] not in columns.values():
        columns.update(find("date"))
    return {role: index for role, index in columns.items() if index is not None}
