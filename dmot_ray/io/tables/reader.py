"""From any table, by its schema, to blocks of valid rows in SI units."""

import contextlib
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import get_args

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.cells.ids import ROUNDED_ID, check_encoding, id_text
from dmot_ray.io.cells.names import plain
from dmot_ray.io.cells.numbers import NO_VALUE, NumberReader
from dmot_ray.io.cells.positions import nowhere, signed, trip_text, unfolded
from dmot_ray.io.cells.spelling import MisreadError, Spelling
from dmot_ray.io.cells.times import TimeReader
from dmot_ray.io.formats.detecting import open_table
from dmot_ray.io.formats.geometry import point_coordinates
from dmot_ray.io.formats.sources import Progress, Source, open_sources
from dmot_ray.io.formats.table import FrameTable, RawTable
from dmot_ray.io.overview.plausibility import Assumed, refuse_days
from dmot_ray.io.tables.choosing import Columns
from dmot_ray.io.tables.layouts import known_columns, known_units
from dmot_ray.io.tables.scales import Scales
from dmot_ray.io.tables.schemas import BAD_IF_TRUE, Measure, Schema
from dmot_ray.sections import MAX_LENGTH

_TRUE = r"(?i)^(true|t|yes|y|1|1[.,]0+|wahr|vrai)$"
_FALSE = r"(?i)^(false|f|no|n|0|0[.,]0+|falsch|faux|v|void|no fix)$"
_MEASURES = get_args(Measure)
_NO_LATITUDE = "that is no latitude, so it may be swapped with the longitude"
_NODES = ("sensor", "sender", "receiver")


def joined(blocks: Iterable[pl.DataFrame], most: int, where: object) -> pl.DataFrame:
    """Return blocks as one table, if they have at most so many rows."""
    kept, rows = [], 0
    for block in blocks:
        kept.append(block)
        if (rows := rows + len(block)) > most:
            raise InputError(f"{where}: a table is past the limit of {most:,} rows; take a part.")
    return pl.concat(kept, how="diagonal") if kept else pl.DataFrame()


class TableReader:
    """Reads the files of one table, once.

    A block has its roles' columns, with ids as text and null for what is unknown. The time is `t`,
    in s, and the position `a`, `b` and, in space, `c`. `key` is a hash for each object, and
    `garbled` marks the rows in which a cell that may be blank is neither that nor a number.

    Args:
        schema: What the table holds.
        spelling: How it is written.
        account: Is told what is understood, and what is dropped.
        given: The user's columns, as `Columns` takes them.
        offered: Columns that the user named for several tables; they count where they exist.

    Attributes:
        geographic: Whether `a` and `b` are longitude and latitude; None with no positions.
        times: The reader of its times.
        account: As it was given.
        columns: Those of the file that was read last.
    """

    def __init__(
        self,
        schema: Schema,
        spelling: Spelling,
        account: Account,
        given: Mapping[str, str],
        offered: Mapping[str, str] | None = None,
    ) -> None:
        self._schema = schema.in_space() if spelling.dimensions == 3 else schema
        self._spelling, self.account = spelling, account
        self._given, self._offered = given, offered or {}
        self._keys = [pl.Series("key", dtype=pl.UInt64)]
        self._scenes: set[object] = set()
        self._several = False
        self._scales = Scales({}, spelling, "")
        self.geographic: bool | None = None
        self.times = TimeReader(spelling, account)

    @property
    def axes(self) -> list[str]:
        """The columns of a block that have its positions."""
        return ["a", "b", "c"][: self._spelling.dimensions]

    @property
    def objects(self) -> int:
        """How many objects the rows so far have named, usable or not."""
        return pl.concat(self._keys).n_unique()

    @property
    def assumed(self) -> Assumed:
        """The columns whose unit nothing states."""
        time = (self.columns.names["time"] or "time") if self.times.bare else ""
        length, speed, bearing = (
            self._scales.assumed.get(r, "") for r in ("x", "speed", "bearing")
        )
        return Assumed(length, time, speed, bearing)

    @property
    def known_names(self) -> set[str]:
        """The plain names of columns by which a header is found."""
        known = {name for r in self._schema.used for name in self._schema.roles[r].names.split()}
        return known | {plain(name) for name in {**self._offered, **self._given}.values()} - {""}

    def read(
        self,
        origin: Path | pl.DataFrame,
        progress: Progress | None = None,
        only: Collection[str] | None = None,
    ) -> Iterator[pl.DataFrame]:
        """Yield the blocks of a data frame, or of the files at a path, or `only` of some."""
        self._several = len(only or ()) > 1
        if isinstance(origin, pl.DataFrame):
            yield from self._blocks(FrameTable(origin, self._schema.name), None)
        else:
            yield from self._of_files(origin, progress, only)
        with self._beside_steps():
            self.times.finish()

    def _of_files(
        self, path: Path, progress: Progress | None, only: Collection[str] | None
    ) -> Iterator[pl.DataFrame]:
        known = self.known_names
        with contextlib.closing(open_sources(path, progress)) as sources:
            for number, source in enumerate(sources):
                if number and self._schema.strict:
                    raise InputError(f"{path}: holds several files; give one table.")
                if only is not None and source.name not in only:
                    continue
                if path.is_dir() and not source.head.strip():
                    self.account.count("files skipped: empty")
                    continue
                yield from self._blocks(open_table(source, known, self._spelling), source)

    def open(self, table: RawTable, stem: str = "") -> None:
        """Find the columns and the units of a table, whose blocks `rows` then takes."""
        self._has_told = False
        header, schema, spelling = {*map(plain, table.header), "none"}, self._schema, self._spelling
        found = {r: n for r, n in self._offered.items() if plain(n) in header and r in schema.used}
        found.update({"consider": "none"} if spelling.graded and "consider" in schema.used else {})
        given = known_columns(table, stem, schema, self._given, self.account)
        self.columns = Columns(
            table, schema, {**found, **given}, several=self._several, time_unit=spelling.time_unit
        )
        names = known_units(table, self.columns.names, self._spelling, self.account)
        self._where, self._numbers = table.name, NumberReader(table.name, self._spelling.decimal)
        self._scales = scales = Scales(names, self._spelling, table.name)
        if scales.axes and self.geographic not in (None, scales.geographic):
            raise InputError(f"{table.name}: some files are in degrees and some in metres.")
        self.geographic = scales.geographic if scales.axes else self.geographic
        if "time" in names:
            self.times.next_file(names, table.name)
        for remark in (table.remark, *self.columns.remarks()):
            self.account.note(remark)

    def _blocks(self, table: RawTable, source: Source | None) -> Iterator[pl.DataFrame]:
        stem = source.stem if source else ""
        self.open(table, stem)
        index, schema = self.columns.index, self._schema
        per_file = [role for role in ("id", "sensor") if role in schema.needs and role not in index]
        for role in per_file:
            self.account.note(f"Each file is {'an object' if role == 'id' else 'a sensor'}.")
        blank = pl.DataFrame(schema={**dict.fromkeys([*index, "line"], pl.Int64), "ragged": bool})
        blocks = table.blocks(index)
        for block in itertools.chain([next(blocks, blank)], blocks):
            for role in per_file:
                name = stem.removeprefix("new_") if role == "id" else stem
                block = block.with_columns(pl.lit(name).alias(role), part=pl.lit(table.name))
            yield self.rows(block, source)

    def rows(self, block: pl.DataFrame, source: Source | None = None) -> pl.DataFrame:
        """Return the valid rows of a block of the table that is open."""
        rule = "more cells than the header has"
        block = self._reject(block, pl.col("ragged"), "", rule, "quote any with a comma")
        rows = self._measured(self._timed(self._unflagged(self._named(block, source))))
        if len(rows) and not self._has_told:
            index = self.columns.index
            times = [self.times.told] if "time" in index and "step" not in index else []
            self.account.note(f"Units: {'; '.join(times + self._scales.told)}.")
            self._has_told = True
        return rows

    def _reject(
        self, block: pl.DataFrame, bad: pl.Expr | pl.Series, role: str, rule: str, mend: str
    ) -> pl.DataFrame:
        """Drop and count the `bad` rows by a `rule`, or say how to `mend` the first of them."""
        if not self._schema.strict:
            return self.account.drop(block, f"rows dropped: {rule}", bad, role)
        for row in block.filter(bad.fill_null(True)).head(1).iter_rows(named=True):
            cell = "blank" if row.get(role) is None else repr(str(row[role])[:60])
            fault = f"{role} is {cell}" if role else rule
            raise InputError(f"{self._where}, line {row['line']}: {fault}; {mend}.")
        return block

    def _roles(self, block: pl.DataFrame, *kinds: str) -> list[str]:
        roles = self._schema.roles
        return [role for role in block.columns if role in roles and roles[role].kind in kinds]

    def _is_needed(self, role: str) -> bool:
        needed = " ".join(self._schema.needs).split()
        return role in needed and role not in self._schema.blanks

    def _named(self, block: pl.DataFrame, source: Source | None) -> pl.DataFrame:
        """Return the rows that have their ids."""
        for role in self._roles(block, "id"):
            ids = id_text(block[role], self._where)
            ids = ids.str.replace(r"^(\d+)[.,]0+$", "$1") if role in _NODES else ids
            if source:
                check_encoding(ids, source, self.account)
            block, cell = block.with_columns(ids), pl.col(role)
            block = self._reject(block, cell.is_null(), role, f"no {role}", "every row needs one")
            if "polyline" in block.columns:  # Each row is a trip, even where two share an id.
                return block
            rule = "an id like 1.37E+18, which may stand for several"
            mend = "a spreadsheet rounded it, so it may stand for several; export ids as text"
            block = self._reject(block, cell.str.contains(ROUNDED_ID), role, rule, mend)
            if role in ("id", "track"):
                block = self._with_objects(block, role)
        return self._keyed(block, self._identity(block)) if "id" in block.columns else block

    def _with_objects(self, block: pl.DataFrame, role: str) -> pl.DataFrame:
        """Leave out the id that means "no object": -1, unless other ids are below 0 too."""
        ids, nobody = block[role], self._spelling.no_id
        marked = ids == nobody if nobody else ids.is_in(["-1", "-1.0"])
        if not marked.any() or (not nobody and ids.filter(~marked).str.starts_with("-").any()):
            return block
        rule = f"rows left out: the id {nobody or -1} stands for no object (--no-id)"
        return self.account.drop(block, rule, marked)

    def _identity(self, block: pl.DataFrame) -> pl.Expr:
        identity = pl.col("part" if "part" in block.columns else "id")
        if "scene" not in block.columns or block["scene"].dtype.is_nested():
            return identity
        self._scenes.update(block["scene"].unique().head(2))
        if len(self._scenes) > 1:
            self.account.note(
                f"There are several values of '{self.columns.names['scene']}'. Each has its own "
                "objects, all on one plane and clock; keep the rows of one to part them."
            )
        return pl.struct(identity, "scene")

    def _keyed(self, block: pl.DataFrame, identity: pl.Expr) -> pl.DataFrame:
        block = block.with_columns(key=identity.hash())
        self._keys.append(block["key"].unique())
        if len(self._keys) > 100:
            self._keys = [pl.concat(self._keys).unique()]
        return block

    def _unflagged(self, block: pl.DataFrame) -> pl.DataFrame:
        """Return the rows that no column such as `outlier` or `valid` disowns."""
        for role in self._roles(block, "flag"):
            if block[role].dtype.is_nested():
                continue
            cells = block[role].cast(pl.String)
            true, false = (cells.str.contains(pattern) for pattern in (_TRUE, _FALSE))
            if role == "consider" and not self._spelling.graded and not (true | false).all():
                raise MisreadError(graded=True)
            rule = f"rows dropped: flagged as bad in the file (keep: --column truth.{role}=none)"
            bad = true if role in BAD_IF_TRUE else false
            block = self.account.drop(block, rule, bad.fill_null(False))
        return block

    def _beside_steps(self) -> contextlib.AbstractContextManager[None]:
        """Beside steps, times are used only if they can be read."""
        stepped = "step" in self._schema.used and "step" in self.columns.index
        return contextlib.suppress(InputError) if stepped else contextlib.nullcontext()

    def _timed(self, block: pl.DataFrame) -> pl.DataFrame:
        """Return the rows that have a time, if they need one, with `t`."""
        stepped = "step" in block.columns
        decisive = self._roles(block, *_MEASURES, *([] if stepped else ["time"]))
        self._numbers.settle([block[role] for role in decisive])
        block = block.with_columns(t=pl.lit(None, pl.Float64))
        if "time" not in block.columns:
            return block
        with self._beside_steps():
            block = block.with_columns(t=self.times.of_block(block, self._numbers))
        if stepped:
            return block
        if self.times.bare:
            refuse_days(block["t"].drop_nulls().to_numpy(), self._where)
        bad = ~(pl.col("t").abs() < 1e15).fill_null(False)
        if not self._is_needed("time"):  # A fixed sensor needs none.
            bad &= pl.col("time").is_not_null()
        mend = "it must be seconds, or a date and time"
        return self._reject(block, bad, "time", "no readable time", mend)

    def _as_coordinates(self, block: pl.DataFrame) -> pl.DataFrame:
        if "geometry" in block.columns:
            x, y, z = point_coordinates(block["geometry"], self._where).T
            has_heights = "z" in self._schema.used and "z" not in block.columns
            return block.with_columns(x=x, y=y, **({"z": z} if has_heights else {}))
        if "polyline" not in block.columns:
            return block
        block = block.with_columns(trip_text(block["polyline"]))
        block = self._keyed(block, pl.struct("id", "t", "polyline"))
        return unfolded(self.account.drop(block, "trips dropped: empty", pl.col("polyline") == ""))

    def _measured(self, block: pl.DataFrame) -> pl.DataFrame:
        """Return the rows that have the numbers that they need, in SI units."""
        block = self._as_coordinates(block).with_columns(garbled=False)
        for role in self._roles(block, "count", *_MEASURES):
            if role not in ("week", "fraction"):
                block = self._with_numbers(block, role)
        if not self._scales.axes:
            return block
        a, b = self._scales.axes
        if a == "lon":
            block = block.with_columns(signed(block, a, "west"), signed(block, b, "south"))
        if self._schema.strict and self.geographic:
            block = self._reject(block, pl.col(b).abs() > 90, b, "", _NO_LATITUDE)
            block = self._reject(block, pl.col(a).abs() > 360, a, "", "that is no longitude")
        elif not self._schema.strict:
            off = nowhere(pl.col(a), pl.col(b), geographic=self._scales.geographic)
            rule = "a 'not available' code or no place on Earth"
            self._refuse_swapped(block, a, b)
            block = self._reject(block, off.fill_null(False), "", rule, "")
        if "z" in block.columns:
            off = pl.col("z").abs() > MAX_LENGTH
            block = self._reject(
                block, off.fill_null(False), "z", "no height on Earth", "it is past any"
            )
        return block.rename({a: "a", b: "b", "z": "c"}, strict=False)

    def _refuse_swapped(self, block: pl.DataFrame, lon: str, lat: str) -> None:
        """Refuse latitudes that mostly could only be longitudes. AIS writes 91 for unknown."""
        is_past = (block[lat].abs() > 91) & (block[lat].abs() <= 180) & (block[lon].abs() <= 90)
        if self.geographic and is_past.sum() > block[lat].count() / 2:
            raise InputError(
                f"{self._where}: has latitudes such as {block[lat].filter(is_past)[0]:g}. Are "
                "latitude and longitude swapped? --lat and --lon name their columns."
            )

    def _with_numbers(self, block: pl.DataFrame, role: str) -> pl.DataFrame:
        cells, counts = block[role], self._schema.roles[role].kind == "count"
        values = self._scales(self._numbers(cells))
        bad, mend = values.is_null(), "it must be a number within ±1e12"
        if counts:
            bad |= (values != values.floor()) | ~values.is_between(0, 2**53)
            mend = "it must be a whole number from 0"
        elif self._schema.strict:
            bad |= values.abs() > 1e12
        if not self._is_needed(role) and bad.any() and not cells.dtype.is_nested():
            bad &= ~cells.cast(pl.String).str.contains(NO_VALUE).fill_null(True)
        block = block.with_columns(value=values)
        if self._is_needed(role) or self._schema.strict:
            rule = f"no readable {'height' if role == 'z' else 'position'}"
            block = self._reject(block, bad, role, rule, mend)
        elif role in self._schema.blanks:
            block = block.with_columns(garbled=block["garbled"] | bad)
        elif role == "heading":
            self.account.count("headings left out: unreadable, or a code for none", int(bad.sum()))
        return block.with_columns(pl.col("value").cast(int if counts else float).alias(role))
