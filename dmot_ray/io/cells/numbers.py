"""Numbers as they are spelt in different places."""

from collections.abc import Sequence

import polars as pl

from dmot_ray.errors import InputError

NO_VALUE = r"(?i)^(nan|na|n/a|#n/a|null|none|-)$"
"""What people write for a value that they do not have."""
# One mark before three digits: a decimal or a thousands mark, which only the rest of a file tells.
_OPEN = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_POINT = r"^[-+]?(\d{1,3}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?$"
_COMMA = r"^[-+]?(\d{1,3}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?$"
_ENOUGH = 1000  # Cells. If so many show no decimal comma, there is none.


def _bare(cells: pl.Series) -> pl.Series:
    """Drop the spaces and apostrophes that group digits; turn 74.2°W and (74.2) into -74.2."""
    cells = cells.str.normalize("NFKC").str.replace_all(r"[\s'’°\"=]", "")
    cells = cells.str.replace(r"^[−–]", "-")
    cells = cells.str.replace(r"^([\d.,]+)[SW-]$|^[SW]([\d.,]+)$|^\(([\d.,]+)\)$", "-${1}${2}${3}")
    return cells.str.replace(r"^([\d.,]+)[NE]$|^[NE]([\d.,]+)$", "${1}${2}")


class NumberReader:
    """Reads the numbers of one file. Its first cells settle the decimal mark, unless given."""

    def __init__(self, where: str, decimal: str | None) -> None:
        self._where, self._decimal = where, decimal

    def settle(self, columns: Sequence[pl.Series]) -> None:
        """Take the decimal mark from cells that can be read in only one way."""
        texts = [
            column.drop_nulls().head(50_000) for column in columns if column.dtype == pl.String
        ]
        if self._decimal or not any(map(len, texts)):
            return
        cells = _bare(pl.concat(texts))
        is_open = cells.str.contains(_OPEN)
        point, comma = cells.str.contains(_POINT), cells.str.contains(_COMMA)
        points, commas = (point & ~comma & ~is_open).sum(), (comma & ~point & ~is_open).sum()
        doubtful = cells.filter(is_open & cells.str.contains(",", literal=True))
        if len(doubtful) and not points and not commas:
            raise InputError(
                f"{self._where}: the comma in '{doubtful[0]}' may mark decimals or thousands. "
                "Say which mark is the decimal one: --decimal , or --decimal ."
            )
        if points or commas or len(cells) >= _ENOUGH:
            self._decimal = "," if commas > points else "."

    def __call__(self, cells: pl.Series) -> pl.Series:
        """Return floats; null where a cell is blank, not finite or no number."""
        if cells.dtype.is_nested():
            return pl.Series(cells.name, [None] * len(cells), pl.Float64)
        if not cells.dtype.is_numeric():
            cells = cells.cast(pl.String, strict=False)
        values = cells.cast(pl.Float64, strict=False)
        if cells.dtype == pl.String and (
            self._decimal == "," or values.null_count() > cells.null_count()
        ):
            bare = _bare(cells)
            point, comma = bare.str.contains(_POINT), bare.str.contains(_COMMA)
            as_comma = comma & (~point | (self._decimal == ","))
            values = pl.select(
                pl.when(as_comma)
                .then(bare.str.replace_all(".", "", literal=True).str.replace(",", "."))
                .when(point)
                .then(bare.str.replace_all(",", ""))
                .cast(pl.Float64, strict=False)
            ).to_series()
        return pl.select(pl.when(values.is_finite()).then(values)).to_series().alias(cells.name)
