"""Detections that are still being written, read as any table of them is. No line stops that."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import polars as pl

from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.cells.midnight import going_on
from dmot_ray.io.cells.spelling import MisreadError
from dmot_ray.io.detections.recording import columns_named, spelling_of
from dmot_ray.io.detections.rows import detections_of
from dmot_ray.io.formats.lines import NO_RECORDS, Line, LineTables, Rows, Skip
from dmot_ray.io.overview.projection import placed
from dmot_ray.io.tables.reader import TableReader
from dmot_ray.io.tables.schemas import DETECTIONS, Role
from dmot_ray.sections import MAX_LENGTH

POSE = ("sensor_x", "sensor_y", "heading", "sensor_z")
"""The columns in which a row may say where its sensor is, in the order of a pose."""
_SCHEMA = DETECTIONS._replace(
    may_have=(*DETECTIONS.may_have, "sensor_x sensor_y", "sensor_z", "heading"),
    roles={
        **DETECTIONS.roles,
        **{f"sensor_{axis}": Role("length", f"sensor{axis}") for axis in "xyz"},
        "heading": Role("angle", "heading headingrad headingdeg sensorheading sensoryaw"),
    },
)
_MOST_HEADERS = 64
_OPENING = 3  # Rows that settle units and spellings together, so that one bad row cannot.


@dataclass
class LineAccount(Account):
    """An account that also names each line that is dropped."""

    skip: Skip = print

    def drop(
        self, block: pl.DataFrame, rule: str, bad: pl.Expr | pl.Series, quote: str = ""
    ) -> pl.DataFrame:
        """Return a block without the rows that are `bad`, and tell of each of those."""
        dropped = block.filter(bad.fill_null(True))
        for number in dropped["line"]:
            self.skip(number, rule.partition(": ")[2])
        return block.filter(~bad.fill_null(True)) if len(dropped) else block


class DetectionStream:
    """Turns lines into rows as `detections_of` gives them, with `line` and any of `POSE`.

    Args:
        config: For its columns and spellings.
        name: Of the stream, for messages.
        skip: Is told of each line that is left out.
        before: The last time of an earlier stream that this one goes on from.

    Attributes:
        account: What was understood.
        dated: Whether the times are dates; None until a row has told.
    """

    def __init__(self, config: Config, name: str, skip: Skip, before: float | None) -> None:
        self._config, self._name, self._skip = config, name, skip
        self._spelling = spelling_of(config)
        self._named = {
            **columns_named(config.data, config.detections)[0],
            **({"heading": config.detections.heading} if config.detections.heading else {}),
        }
        self.account = LineAccount(skip=skip)
        self._readers: dict[tuple[str, ...], TableReader] = {}  # Those that have read a row.
        self._idle: set[str] = set()  # Columns that their rows have, and that have no role.
        self._opening: list[Rows] = []
        self._before = before
        self.dated: bool | None = None
        known = self._new_reader(self._named, Account()).known_names
        self.lines = LineTables(name, known, self._spelling, skip, self._check)

    def _new_reader(self, named: Mapping[str, str], account: Account) -> TableReader:
        return TableReader(_SCHEMA, self._spelling, account, named)

    def _check(self, header: tuple[str, ...]) -> None:
        self._new_reader(self._named, Account()).open(Rows(self._name, header))

    def _opened(self, header: tuple[str, ...]) -> TableReader:
        """Return a new reader of a header. A line of JSON with no measurement is an empty scan."""
        reader = self._new_reader(self._named, self.account)
        try:
            reader.open(Rows(self._name, header))
        except InputError:
            if not (of_empty := self._reader_of_empty_scans(header)):
                raise
            return of_empty
        return reader

    def _reader_of_empty_scans(self, header: tuple[str, ...]) -> TableReader | None:
        """Return one if a header has an empty list, or no column that may be a measurement."""
        named = {role: name for role, name in self._named.items() if role in ("time", "sensor")}
        reader = self._new_reader(named, Account())
        try:
            reader.open(Rows(self._name, [*header, *(f"pos_{a}" for a in "xyz")]))
        except InputError:
            return None
        reader.account = self.account
        index = reader.columns.index
        of_scan = {index[role] for role in ("time", "sensor", *POSE) if role in index}
        others = {name for k, name in enumerate(header) if k not in of_scan}
        return reader if NO_RECORDS in others or others <= self._idle else None

    def read(self, lines: list[Line], *, is_last: bool = False) -> Iterator[pl.DataFrame]:
        """Yield the usable rows of some lines. The first few wait for each other.

        Raises:
            InputError: If the header lacks a column, or the first dates can be read in two ways.
        """
        for table in self.lines.tables(lines):
            if self._opening and self._opening[-1].header == table.header:
                self._opening[-1].extend(table)
            else:
                self._opening.append(table)
        waiting = sum(len(table.numbers) for table in self._opening)
        if is_last or self.dated is not None or waiting >= _OPENING:
            tables, self._opening = self._opening, []
            for table in tables:
                yield from self._rows(table)

    def _rows(self, table: Rows) -> Iterator[pl.DataFrame]:
        header = tuple(table.header)
        try:
            reader = self._readers.get(header) or self._opened(header)
            rows = self._detections(reader, table)
        except MisreadError as error:
            self._spelling = self._spelling._replace(**error.found)
            self._readers.clear()
            yield from self._rows(table)
        except InputError as error:
            if len(table.numbers) == 1:
                self._skip(table.numbers[0], str(error).removeprefix(f"{self._name}: "))
            for single in table.one_by_one() if len(table.numbers) > 1 else ():
                yield from self._rows(single)
        else:
            if len(rows):
                self._keep(header, reader)
                yield self._through_midnight(rows) if reader.times.of_day else rows

    def _keep(self, header: tuple[str, ...], reader: TableReader) -> None:
        """Hold on to what a reader has settled, now that it has read a row with it."""
        if self.dated is None:
            reader.times.refuse_open_order()
            self.dated = reader.times.dated
        if header not in self._readers and len(self._readers) < _MOST_HEADERS:
            self._readers[header] = reader
            used = set(reader.columns.index.values())
            self._idle |= {name for k, name in enumerate(header) if k not in used}

    def _through_midnight(self, rows: pl.DataFrame) -> pl.DataFrame:
        times = going_on(rows["t"].to_numpy(), self._before)
        self._before = times[-1]
        return rows.with_columns(t=times)

    def _detections(self, reader: TableReader, table: Rows) -> pl.DataFrame:
        block = reader.rows(next(table.blocks(reader.columns.index)))
        stated = [name for name in POSE if name in block.columns]
        if bounded := [name for name in (*stated, "range_rate") if name in block.columns]:
            is_endless = pl.any_horizontal(pl.col(bounded).abs() > MAX_LENGTH).fill_null(False)
            block = self.account.drop(block, "rows dropped: a number past any on Earth", is_endless)
        rows = detections_of(block, self.account, ["line", *stated])
        if not reader.geographic:
            return rows
        if not self._config.anchor:
            raise InputError("positions in degrees need the config's origin.")
        frame = self._config.anchor.frame(self._config.dimensions)
        return placed(frame, rows, reader.axes, pl.col("kind") == 0)
