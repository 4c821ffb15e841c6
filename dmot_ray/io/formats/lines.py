"""Delimited text or JSON lines that are still being written, as small tables."""

import codecs
import csv
import io
import itertools
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.cells.names import stems, tail
from dmot_ray.io.cells.spelling import Spelling
from dmot_ray.io.formats.delimited import (
    MAX_LINE,
    cells_of,
    find_layout,
    is_units,
    with_units,
)
from dmot_ray.io.formats.json_table import cell_text, holds_records
from dmot_ray.io.formats.table import BLOCK, MAX_COLUMNS, RawTable
from dmot_ray.text import decoder_for

Skip = Callable[[int, str], None]
"""Is told the number of a line that is left out, and why."""
_CHUNK = 1 << 16
_ABOVE_HEADER = 100
NO_RECORDS = "(none)"
"""The column that marks a line of JSON whose list is empty."""
_SCAN = "detections"  # The usual key of a scan's list.
_A_DETECTION = '{"x": 4, "y": 7}'
_FIRST_BYTES = 4  # Enough to tell the encoding.


class Line(NamedTuple):
    """A line, with its number from 1."""

    number: int
    text: str


def arriving(file: io.BufferedIOBase, encoding: str | None, skip: Skip) -> Iterator[list[Line]]:
    """Yield the whole lines that have come, without waiting for more."""
    chunk = b""
    while len(chunk) < _FIRST_BYTES and (more := file.read1(_CHUNK)):
        chunk += more
    letters = decoder_for(chunk, encoding)
    if letters.errors == "strict":
        letters.errors = "replace"  # A line that this spoils is refused by itself.
    numbers = itertools.count(1)
    held, after_return, too_long = "", False, False
    for piece in _decoded(file, chunk, letters):
        text = piece.removeprefix("\n") if after_return else piece
        after_return = piece.endswith("\r") if piece else after_return
        *whole, held = (held + text).replace("\r\n", "\n").replace("\r", "\n").split("\n")
        lines = [Line(next(numbers), each) for each in whole]
        if lines and (too_long or len(lines[0].text) > MAX_LINE):
            skip(lines.pop(0).number, f"it has over {MAX_LINE:,} characters")
            too_long = False
        if len(held) > MAX_LINE:
            held, too_long = "", True
        yield [line for line in lines if line.text.strip(" \t\x1a\x1e\ufeff")]


def _decoded(
    file: io.BufferedIOBase, chunk: bytes, letters: codecs.IncrementalDecoder
) -> Iterator[str]:
    while chunk:
        yield letters.decode(chunk)
        chunk = file.read1(_CHUNK)
    yield letters.decode(b"", final=True) + "\n"


class Rows(RawTable):
    """Some lines under one header. They show no sample, so columns go by their names alone."""

    def __init__(self, name: str, header: Sequence[str]) -> None:
        self.name, self.header = name, list(header)
        self.numbers: list[int] = []
        self.cells: list[Sequence[str | None]] = []

    def add(self, number: int, cells: Sequence[str | None]) -> None:
        """Add a row, of any length."""
        self.numbers.append(number)
        self.cells.append(cells)

    def extend(self, other: "Rows") -> None:
        """Add the rows of another with the same header."""
        self.numbers += other.numbers
        self.cells += other.cells

    def one_by_one(self) -> Iterator["Rows"]:
        """Yield each row as a table."""
        for number, cells in zip(self.numbers, self.cells, strict=True):
            (single := Rows(self.name, self.header)).add(number, cells)
            yield single

    def sample(self, index: int) -> pl.Series:
        """Return no cell."""
        return pl.Series(dtype=pl.String)

    def blocks(self, columns: Mapping[str, int], rows: int = BLOCK) -> Iterator[pl.DataFrame]:
        """Yield the named columns as text."""
        cells = {
            role: [row[index] or None if index < len(row) else None for row in self.cells]
            for role, index in columns.items()
        }
        ragged = [any(row[len(self.header) :]) for row in self.cells]
        block = pl.DataFrame(cells, dict.fromkeys(columns, pl.String))
        yield block.with_columns(line=pl.Series(self.numbers), ragged=pl.Series(ragged))


class LineTables:
    """Tells CSV from JSON by the first lines, and makes tables of the lines that have come.

    Banners and comments may come first: the header is the last usable one before the first row.

    Args:
        name: Of the stream, for messages.
        known: The plain names of columns, by which a header is found.
        spelling: How it is written.
        skip: Is told of each line that cannot be split.
        check: Raises an `InputError` for a header that lacks a column.

    Attributes:
        is_json: None until a line has told.
        header: Of delimited text, once it has come.
    """

    def __init__(
        self,
        name: str,
        known: Collection[str],
        spelling: Spelling,
        skip: Skip,
        check: Callable[[tuple[str, ...]], object],
    ) -> None:
        self._name, self._known, self._skip, self._check = name, known, skip, check
        self._given_delimiter = spelling.delimiter
        self._delimiter = ","
        self._refusal: InputError | None = None
        self._plain_header: list[str] = []
        self._rows_seen = False
        self.is_json: bool | None = None
        self.header: list[str] = []

    def tables(self, lines: Iterable[Line]) -> Iterator[Rows]:
        """Yield a table for each run of rows that have the same columns."""
        table = None
        for number, text in lines:
            try:
                records = list(self._records(number, text))
            except (ValueError, csv.Error, RecursionError) as error:
                if isinstance(error, InputError):
                    raise
                self._skip(number, f"it cannot be read: {error}"[:200])
                continue
            for header, cells in records:
                if table and table.header != header:
                    yield table
                table = table if table and table.header == header else Rows(self._name, header)
                table.add(number, cells)
        if table:
            yield table

    def _records(self, number: int, text: str) -> Iterator[tuple[list[str], Sequence[str | None]]]:
        if not self._rows_seen and self._is_record(text):
            self.is_json = self._rows_seen = True
        if self.is_json:
            for record in _flattened(_parsed(text)):
                if isinstance(record.get(_SCAN), list):
                    raise ValueError(f"'{_SCAN}' must list objects, such as {_A_DETECTION}")
                yield list(record), [cell_text(value) for value in record.values()]
        elif self._rows_seen or self._is_first_row(number, text):
            self._rows_seen = True
            cells = cells_of(text, self._delimiter)
            if not text.startswith(("#", "```")) and cells != self._plain_header and any(cells):
                yield self.header, cells

    def _is_first_row(self, number: int, text: str) -> bool:
        """Say whether the rows begin with a line. If not, take it as a header or skip it."""
        layout = find_layout([text[:20_000]], self._known, self._given_delimiter)
        cells = cells_of(text, self._delimiter)
        if layout and layout[2]:
            if self._takes_as_header(text, layout[0]):
                return False
        elif self.header and is_units(cells, self.header):
            self.header = with_units(self.header, cells)
            return False
        elif text.startswith(("#", "```")) and self.header:
            return False
        elif len(cells) > 1 and any(cell.lstrip("+-.")[:1].isdigit() for cell in cells):
            if self.header:
                return True
            if self._refusal and not text.startswith("#"):
                raise self._refusal
        if number >= _ABOVE_HEADER and not self.header:
            raise self.no_header()
        self._skip(number, "it comes before the rows, and is no header that has the columns")
        return False

    def _is_record(self, text: str) -> bool:
        try:
            keys = _flattened(_parsed(text))[0]
        except (ValueError, RecursionError):
            return False
        return sum(not stems(tail(key)).isdisjoint(self._known) for key in keys) > 1

    def _takes_as_header(self, text: str, delimiter: str) -> bool:
        header = cells_of(text.lstrip("# "), delimiter)[:MAX_COLUMNS]
        try:
            self._check(tuple(header))
        except InputError as error:
            self._refusal = error
            self._delimiter = self._delimiter if self.header else delimiter
            return False
        self.is_json, self._delimiter = False, delimiter
        self._plain_header = header
        self.header = list(header)
        return True

    def no_header(self) -> InputError:
        """Return the error for lines among which none is a header."""
        return self._refusal or InputError(
            f"{self._name}: has neither a header such as time,sensor,x,y nor a JSON object on "
            "each line. --time, --sensor and the like name other columns."
        )


def _parsed(text: str) -> Any:
    return json.loads(text.strip("\x1e\ufeff"))


def _flattened(value: Any) -> list[dict[str, Any]]:
    """Return a line's record; or those of its one list, each with the line's other keys."""
    if not isinstance(value, dict) or len(value) > MAX_COLUMNS:
        raise ValueError("it is no JSON object of at most 1,000 keys")
    if value.get(_SCAN, ...) is None:  # So some languages write an empty list.
        value = value | {_SCAN: []}
    lists = [key for key, each in value.items() if each == [] or holds_records(each)]
    if len(lists) != 1:
        return [value]
    shared = {key: each for key, each in value.items() if key not in lists}
    if not all(isinstance(each, dict) for each in value[lists[0]]):
        raise ValueError(f"'{lists[0]}' holds other things than objects")
    return [{**shared, **each} for each in value[lists[0]]] or [{**shared, NO_RECORDS: None}]
