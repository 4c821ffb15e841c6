"""Parquet and GeoParquet tables in blocks of rows."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.formats.geometry import HEIGHT, WGS84, in_degrees, point_coordinates
from dmot_ray.io.formats.sources import Source
from dmot_ray.io.formats.table import BLOCK, RawTable


class ParquetTable(RawTable):
    """A geometry of points adds the columns `lon` and `lat`; with no reference system, x and y.

    It also adds one of heights, which is blank unless the points have them.
    """

    def __init__(self, source: Source) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        self.name = source.name
        self._errors = (pa.ArrowException, OSError, pl.exceptions.PolarsError)
        try:
            self._file = pq.ParquetFile(source.stream, arrow_extensions_enabled=False)
        except self._errors as error:
            raise InputError(f"{self.name}: is not a whole Parquet file: {error}") from error
        self.header = self._file.schema_arrow.names
        self._geometry, self._crs = self._primary_geometry()
        axes = ["lon", "lat"] if self._crs else ["x", "y"]
        own = {name.lower() for name in self.header}
        self._axes = [*axes, HEIGHT] if self._geometry and own.isdisjoint(axes) else []
        self.header += self._axes

    def _primary_geometry(self) -> tuple[str | None, Any]:
        """Return the column and reference system that GeoParquet, or Parquet itself, states."""
        stored = self._file.metadata.metadata or {}
        with contextlib.suppress(
            ValueError, LookupError, TypeError, AttributeError, RecursionError
        ):
            described = json.loads(stored[b"geo"])
            name = self.header[self.header.index(described["primary_column"])]
            return name, described["columns"][name].get("crs", WGS84)
        for column in self._file.schema:
            kind = json.loads(column.logical_type.to_json())
            if kind["Type"] in ("Geometry", "Geography") and column.path in self.header:
                crs = kind.get("crs") or WGS84
                if isinstance(crs, str) and crs.startswith("projjson:"):
                    crs = stored.get(crs.removeprefix("projjson:").encode(), b"?").decode()
                return column.path, crs.replace("srid:", "EPSG:") if isinstance(crs, str) else crs
        return ("geometry" if "geometry" in self.header else None), None

    def blocks(self, columns: Mapping[str, int], rows: int = BLOCK) -> Iterator[pl.DataFrame]:
        """Yield the named columns, with the rows numbered from 1 as `line`."""
        wanted, line = {self.header[index] for index in columns.values()}, 1
        placed = not wanted.isdisjoint(self._axes)
        stored = sorted(wanted - set(self._axes) | ({str(self._geometry)} if placed else set()))
        try:
            rows = rows // 10 if "polyline" in columns else rows
            for batch in self._file.iter_batches(rows, columns=stored):
                frame = self._with_axes(batch) if placed else pl.DataFrame(batch)
                chosen = pl.DataFrame({role: frame[self.header[i]] for role, i in columns.items()})
                yield chosen.with_row_index("line", line).with_columns(ragged=False)
                line += len(frame)
        except self._errors as error:
            raise InputError(f"{self.name}: cannot be read: {error}") from error

    def _with_axes(self, batch: Any) -> pl.DataFrame:
        shapes = batch[self._geometry]
        found = point_coordinates(pl.Series(getattr(shapes, "storage", shapes)), self.name)
        if self._crs:
            found = np.column_stack([in_degrees(found[:, :2], self._crs, self.name), found[:, 2]])
        axes = [pl.Series(name, values) for name, values in zip(self._axes, found.T, strict=True)]
        return pl.DataFrame(batch.drop_columns(self._geometry)).hstack(axes)
