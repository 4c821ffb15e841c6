"""From the saved runs to the tables at the top of a results folder."""

from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import polars as pl

from dmot_ray.io.formats.row_groups import Joiner
from dmot_ray.metrics.registry import KEY_COLUMNS
from dmot_ray.studies.stored.contents import Contents
from dmot_ray.studies.stored.frames import parquet_of, swept_columns, with_keys
from dmot_ray.studies.stored.journal import Journal
from dmot_ray.studies.stored.means import Curves
from dmot_ray.studies.stored.pieces import Piece, Slicer, pieces
from dmot_ray.studies.stored.tables import KEPT_TABLES

_SMALL_TABLES = ("summary", "tails", "curves", "timing")
_LEAST_ROWS = 2_000  # A row group of fewer is mostly its description, and slow to read.
_MOST_ROW_GROUPS = 10_000
_PILE = 100_000  # Rows that are encoded together.


class Gathering:
    """Makes the tables of a study.

    Args:
        journal: Its saved runs.
        contents: Which of them count.
        steps: Of each point. Without them, a curve ends at the last step that has a row.
    """

    def __init__(self, journal: Journal, contents: Contents, steps: Sequence[int] = ()) -> None:
        self._journal = journal
        self._pieces = pieces(journal, contents)
        self._swept = swept_columns(contents.points)
        self._steps = steps

    def table(self, name: str) -> pl.DataFrame:
        """Return a table in memory; with no columns, if no run has it."""
        if not self._having(name):
            return pl.DataFrame()
        if name not in _SMALL_TABLES:
            return pl.concat([self._columns(name), *self._parts(name)], how="diagonal")
        parts = self._curves() if name == "curves" else self._parts(name)
        table = _joined(parts)
        if name == "summary":  # Older runs lack the newer metrics.
            table = table.select(self._in_order(table))
        if name in ("summary", "tails") and len(table):
            table = table.sort("point", maintain_order=True)
        return with_keys(table, self._swept) if len(table) else pl.DataFrame()

    def write(self) -> None:
        """Write every table that any run has."""
        folder = self._journal.folder
        for name in _SMALL_TABLES:
            if len(table := self.table(name)):
                folder.write(f"{name}.parquet", parquet_of(table))
        for name in KEPT_TABLES:
            if not self._having(name):  # A method that had it may have been given up.
                folder.remove(f"{name}.parquet")
        for name in filter(self._having, ("steps", *KEPT_TABLES)):
            with folder.writing(f"{name}.parquet") as file:
                self._write_large(name, file)

    def _having(self, name: str) -> list[Piece]:
        return [each for each in self._pieces if each.holders(name)]

    def _parts(self, name: str) -> Iterator[pl.DataFrame]:
        slicer = Slicer(name)
        return (self._part(name, slicer, piece) for piece in self._having(name))

    def _part(self, name: str, slicer: Slicer, piece: Piece) -> pl.DataFrame:
        part = piece.frame(slicer)
        if name != "steps":
            return part
        return with_keys(part.select(self._in_order(part)), self._swept)

    def _in_order(self, rows: pl.DataFrame) -> list[str]:
        return [name for name in (*KEY_COLUMNS, *self._journal.metrics) if name in rows.columns]

    def _curves(self) -> Iterator[pl.DataFrame]:
        curves = Curves(self._steps)
        for part in filter(len, self._parts("curves")):
            curves.add(part)
        return curves.frames()

    def _columns(self, name: str) -> pl.DataFrame:
        """Return a table with no rows. It has each column that any point or format has."""
        if name == "steps":
            keys = dict.fromkeys(KEY_COLUMNS, pl.Int64) | {"method": pl.String}
            schema = keys | dict.fromkeys(self._journal.metrics, pl.Float64)
            return with_keys(pl.DataFrame(schema=schema), self._swept)
        entries = dict.fromkeys(e for piece in self._pieces for e in piece.holders(name))
        return pl.concat([entry.columns(name) for entry in entries], how="diagonal")

    def _write_large(self, name: str, file: IO[bytes]) -> None:
        """Copy the bytes of each batch that fits as it is, and encode the other rows again."""
        columns = self._columns(name)
        joiner = Joiner(file, parquet_of(columns))
        slicer = Slicer(name)
        having = self._having(name)
        sizes = [piece.copyable_rows(name) for piece in having]
        least = max(_LEAST_ROWS, sum(sizes) // _MOST_ROW_GROUPS)
        pile = _Pile(columns, joiner)
        for piece, size in zip(having, sizes, strict=True):
            if size >= least:
                pile.encode()
                if joiner.append(piece.holders(name)[0].content(name)):
                    continue
            pile.add(self._part(name, slicer, piece))
        pile.encode()
        joiner.close()


class _Pile:
    """Rows that wait to be encoded, with some `columns`, and appended to a file."""

    def __init__(self, columns: pl.DataFrame, joiner: Joiner) -> None:
        self._columns = columns
        self._joiner = joiner
        self._parts: list[pl.DataFrame] = []
        self._rows = 0

    def add(self, part: pl.DataFrame) -> None:
        self._parts.append(part)
        self._rows += len(part)
        if self._rows >= _PILE:
            self.encode()

    def encode(self) -> None:
        if self._rows:
            rows = pl.concat([self._columns, *self._parts], how="diagonal", rechunk=True)
            if not self._joiner.append(parquet_of(rows)):
                raise RuntimeError(f"rows of {rows.schema} do not fit {self._columns.schema}")
        self._parts = []
        self._rows = 0


def _joined(parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Join any number of small frames, which take far more memory apart than together."""
    piles: list[pl.DataFrame] = []
    recent: list[pl.DataFrame] = []
    for part in parts:
        recent.append(part)
        if len(recent) == 100:
            piles.append(pl.concat(recent, how="diagonal", rechunk=True))
            recent = []
    return pl.concat([*piles, *recent] or [pl.DataFrame()], how="diagonal", rechunk=True)
