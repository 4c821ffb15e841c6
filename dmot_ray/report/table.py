"""A table of a report, and its plain text."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import polars as pl

Cell = tuple[int, int]


class Table(NamedTuple):
    """A titled table, whose first `keys` columns say what a row is about.

    Attributes:
        name: Of its files.
        note: Says how to read it, wherever it is shown.
        numbers: The same with all their digits, for CSV.
        best: The row and column of each best value, and `best_note` what that means.
        bars: By cell, its value as a share of the column's largest.
        breaks: The rows that begin another sweep point or study.
        aside: A remark that does not belong in a published caption.
        cautions: Lines that say why its figures may mean nothing.
    """

    name: str
    title: str
    note: str
    keys: int
    header: list[str]
    rows: list[list[str]]
    numbers: pl.DataFrame
    best: frozenset[Cell] = frozenset()
    best_note: str = ""
    bars: Mapping[Cell, float] = MappingProxyType({})
    breaks: frozenset[int] = frozenset()
    aside: str = ""
    cautions: tuple[str, ...] = ()

    def text(self) -> str:
        """Return aligned plain text."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if index < self.keys else cell.rjust(width)
                for index, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in (self.header, ["-" * width for width in widths], *self.rows)
        ]
        return "\n".join([*lines, f"{self.note} {self.aside}".strip(), *self.cautions])
