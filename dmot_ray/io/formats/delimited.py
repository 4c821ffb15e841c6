"""Delimited text as people save it."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.cells.names import stems, tail
from dmot_ray.io.cells.spelling import Spelling
from dmot_ray.io.cells.units import ARCS, LENGTHS, TIMES, unit_of
from dmot_ray.io.formats.sources import Source
from dmot_ray.io.formats.table import BLOCK, MAX_COLUMNS, RawTable

MAX_LINE = 1_000_000
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SPELT = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE = 100
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")
_PADDING = " \t\xa0\u202f\u200b\ufeff\x1a"


def cells_of(line: str, delimiter: str) -> list[str]:
    """Split one line."""
    line = line.strip() if delimiter == " " else line
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(_PADDING) for cell in row]


def _numbers_in(row: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in row)


def _heads_spaces(rows: list[list[str]], number: int, other: tuple[str, int, bool] | None) -> bool:
    """Say whether a line that is split at spaces is a header: not prose, nor split otherwise."""
    row, later = rows[number], [each for each in rows[number + 1 :] if each]
    below = next((each for each in later if _numbers_in(each)), later[0] if later else row)
    return 0 <= len(row) - len(below) <= row[:1].count("#") and not (other and other[1] == number)


def find_layout(
    lines: list[str], known: Collection[str], given: str | None
) -> tuple[str, int, bool] | None:
    """Return the delimiter, the first line of the table, and whether that line is a header."""
    possible = [_SPELT.get(given, given)] if given else _DELIMITERS
    present = [each for each in possible if any(each in line for line in lines)]
    tables = {each: [cells_of(line, each) for line in lines] for each in present}
    best, found, known = 1, None, set(known)
    for delimiter, rows in tables.items():
        for number, row in enumerate(rows):
            words = {cell for cell in row if not cell[:1].isdigit()}
            named = len({min(names) for cell in words if (names := stems(tail(cell)) & known)})
            if named > best and (delimiter != " " or _heads_spaces(rows, number, found)):
                best, found = named, (delimiter, number, True)
    if found:
        return found
    for delimiter, rows in tables.items():
        widths = Counter(len(row) for row in rows if len(row) >= 3 and _numbers_in(row) >= 2)
        if widths:
            width = widths.most_common(1)[0][0]
            first = next(
                n for n, row in enumerate(rows) if len(row) == width and _numbers_in(row) >= 2
            )
            above = next((n for n in reversed(range(first)) if any(rows[n])), None)
            if above is not None and sum(map(bool, rows[above])) >= max(width - 1, 3):
                return delimiter, above, True
            return delimiter, first, False
    return None


def is_units(row: list[str], header: list[str]) -> bool:
    """Say whether a row under the header has the columns' units, and no values."""
    known = (unit_of(f"({cell})", units) for cell in row for units in (LENGTHS, TIMES, ARCS))
    stated = any(known) or "".join(set(row)) == "-"
    return not re.search(r"\d", "".join(row).replace("-1", "")) and row != header and stated


def _with_unit(name: str, unit: str | None) -> str:
    bare = (unit or "").strip("()[]- ")
    return f"{name} ({bare})" if bare and len(stems(name)) == 1 else name


def with_units(header: list[str], units: list[str]) -> list[str]:
    """Return a header with the units of the row below it."""
    return [_with_unit(*each) for each in itertools.zip_longest(header, units[: len(header)])]


class TextTable(RawTable):
    """Delimited text. The row with most `known` plain names is its header."""

    def __init__(self, source: Source, known: Collection[str], spelling: Spelling) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE))
        self.name = source.name
        self._pieces = self._whole_lines(source.text(spelling.encoding))
        text = ""
        while text.count("\n") < _SAMPLE and (piece := next(self._pieces, None)) is not None:
            text += piece
        if "\0" in text[:10_000]:
            raise InputError(f"{self.name}: is not text. Tables are read as CSV or Parquet.")
        lines = text.split("\n", _SAMPLE)
        top = [line[:20_000] for line in lines[:_SAMPLE]]
        if not (layout := find_layout(top, known, spelling.delimiter)):
            reason = "holds no table that can be recognised. --delimiter names what parts its cells"
            raise InputError(f"{self.name}: {reason if text.strip() else 'is empty'}.")
        self._delimiter, first, headed = layout
        if self._delimiter != ",":
            self.remark = f"Cells are split at {self._delimiter!r} (--delimiter)."
        top = cells_of(lines[first].lstrip("# ") if headed else lines[first], self._delimiter)
        if len(top) > MAX_COLUMNS:
            raise InputError(f"{self.name}: has more than {MAX_COLUMNS:,} columns.")
        self.header = top if headed else [""] * len(top)
        self.first_row = [] if headed else top
        first += headed
        if headed and is_units(
            units := cells_of("".join(lines[first:][:1])[:20_000], self._delimiter), top
        ):
            self.header = with_units(top, units)
            first += 1
        self._line, self._rest = first + 1, "\n".join(lines[first:])
        self._first = self._parse(self._rest)

    def _whole_lines(self, pieces: Iterator[str]) -> Iterator[str]:
        """Cut the text at line ends, outside quotes where there is such a place."""
        held = ""
        for piece in pieces:
            held += piece
            # A line of MAX_LINE characters must cover one of these stretches.
            for low in range(0, len(held) - MAX_LINE // 2, MAX_LINE // 2):
                if held.find("\n", low, low + MAX_LINE // 2) < 0:
                    end = held.find("\n", low) % (len(held) + 1)
                    if end - held.rfind("\n", 0, low) > MAX_LINE:
                        raise InputError(
                            f"{self.name}: has a line of over {MAX_LINE:,} characters."
                        )
            cut = end = held.rfind("\n") + 1
            odd = held.count('"', 0, cut) % 2
            for _ in range(20):
                if odd and cut:
                    before = held.rfind("\n", 0, cut - 1) + 1
                    odd, cut = (odd + held.count('"', before, cut)) % 2, before
            if cut := end if odd else cut:
                yield held[:cut]
                held = held[cut:]
        if held:
            yield held + "\n"

    def _parse(self, text: str) -> pl.DataFrame:
        """Return text cells, with one column more than the header has."""
        delimiter = self._delimiter
        schema = {str(i): pl.String for i in range(len(self.header) + 1)}
        if delimiter != " " and f'{delimiter} "' not in text[:10_000]:
            try:
                content = (delimiter.join(schema) + "\n" + text).encode()
                return pl.read_csv(
                    content, separator=delimiter, schema=schema, truncate_ragged_lines=True
                )
            except pl.exceptions.PolarsError:
                pass  # Such as for a stray quote, which the slower reader takes as it stands.
        if delimiter == " ":
            text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
        try:
            rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            padded = [(row + [""] * len(schema))[: len(schema)] for row in rows]
        except csv.Error as error:
            raise InputError(f"{self.name}, after line {self._line}: {error}.") from error
        return pl.DataFrame(padded, schema=schema, orient="row")

    def blocks(self, columns: Mapping[str, int], rows: int = BLOCK) -> Iterator[pl.DataFrame]:
        """Yield the named columns as text, without blank rows, comments and repeated headers."""

        def cell(index: int) -> pl.Expr:
            return pl.col(str(index)).str.strip_chars(_PADDING).replace("", None)

        filled = pl.any_horizontal(pl.col(role).is_not_null() for role in columns)
        header_again = pl.sum_horizontal(
            pl.col(role).eq_missing(self.header[index]) for role, index in columns.items()
        )
        for text in itertools.chain([self._rest], self._pieces):
            frame = self._first if text is self._rest else self._parse(text)
            frame = frame.with_row_index("line", self._line)
            if text.count("\n") - len(frame) > max(100, 3 * len(frame)):
                raise InputError(f"{self.name}, after line {self._line}: a quote is never closed.")
            short = pl.col("2" if len(self.header) > 2 else "1").is_null()
            frame = frame.filter(~(pl.col("0").str.contains("^(#|```)") & short).fill_null(False))
            cells = {role: cell(index) for role, index in columns.items()}
            frame = frame.select("line", ragged=cell(len(self.header)).is_not_null(), **cells)
            yield frame.filter(filled & (header_again < 2))
            self._line += text.count("\n")
