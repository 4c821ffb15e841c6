"""GeoJSON features, and plain JSON records, as a table."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.formats.geometry import HEIGHT, WGS84, in_degrees, not_points
from dmot_ray.io.formats.sources import Source
from dmot_ray.io.formats.table import BLOCK, MAX_COLUMNS, RawTable

MAX_CHARACTERS = 200_000_000
_SPACE = re.compile(r"[\s\x1e]*")
_VERTEX_TIMES = ("coordTimes", "times", "timestamps", "datetimes")
Record = dict[str, Any]


class JsonTable(RawTable):
    """A row for each point, or each vertex of a line that has times; properties are columns.

    The file holds one JSON value, or one on each line. It is read whole.
    """

    def __init__(self, source: Source, encoding: str | None) -> None:
        self.name, self._crs = source.name, WGS84
        try:
            values = self._values(self._whole(source, encoding))
            self._rows = [row for value in values for row in self._records(value)]
        except json.JSONDecodeError as error:
            raise InputError(f"{self.name}: is not whole JSON: {error}.") from error
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{self.name}: is JSON, but neither GeoJSON nor a list of records. Save it as CSV."
            ) from error
        self.header = list(dict.fromkeys(key for row in self._rows for key in row))
        if len(self.header) > MAX_COLUMNS:
            raise InputError(f"{self.name}: has more than {MAX_COLUMNS:,} columns.")

    def _whole(self, source: Source, encoding: str | None) -> str:
        pieces, size = [], 0
        for piece in source.text(encoding):
            pieces.append(piece)
            if (size := size + len(piece)) > MAX_CHARACTERS:
                raise InputError(
                    f"{self.name}: is JSON of over {MAX_CHARACTERS:,} characters; convert it to "
                    "CSV or GeoParquet."
                )
        return "".join(pieces)

    @staticmethod
    def _values(text: str) -> Iterator[Any]:
        decoder, end = json.JSONDecoder(), 0
        while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            value, end = decoder.raw_decode(text, start)
            yield value

    def _records(self, value: Any) -> Iterator[Record]:
        if isinstance(value, list):
            for item in value:
                yield from self._records(item)
        elif "features" in value:
            self._crs = (value.get("crs") or {}).get("properties", {}).get("name", WGS84)
            yield from self._records(value["features"])
        elif "geometry" in value and not isinstance(value["geometry"], str):
            yield from self._fixes(value)
        elif len(inner := [each for each in value.values() if holds_records(each)]) == 1:
            shared = {key: each for key, each in value.items() if each is not inner[0]}
            yield from ({**shared, **row} for row in self._records(inner[0]))
        else:
            yield value

    def _fixes(self, feature: Record) -> Iterator[Record]:
        own, shape = feature.get("properties") or {}, feature.get("geometry") or {}
        named = {"label": feature["id"]} if "id" in feature else {}  # Other ids come first.
        # The geometry is the position, whatever the properties say.
        row = {**named, **{k: v for k, v in own.items() if k.lower() not in ("lon", "lat")}}
        place: Any = shape.get("coordinates") or (None, None)
        if not isinstance(place[0], list):
            yield {**row, **_coordinates(place)}
            return
        lists = {**own, **(own.get("coordinateProperties") or {})}
        times = next((lists[key] for key in _VERTEX_TIMES if key in lists), None)
        if isinstance(place[0][0], list):  # Several lines, which are one object's.
            place = [vertex for line in place for vertex in line]
            if times and isinstance(times[0], list):
                times = [time for line in times for time in line]
        times = times or ([vertex[3] for vertex in place] if len(place[0]) == 4 else None)
        if "Polygon" in str(shape.get("type")) or not isinstance(times, list):
            raise not_points(self.name)
        row = {key: value for key, value in row.items() if key not in _VERTEX_TIMES}
        for time, vertex in zip(times, place, strict=True):
            yield {**row, "timestamp": time, **_coordinates(vertex)}

    def blocks(self, columns: Mapping[str, int], rows: int = BLOCK) -> Iterator[pl.DataFrame]:
        """Yield the named columns as text, with the rows numbered from 1 as `line`."""
        for low in range(0, len(self._rows), rows):
            cells = {
                role: [
                    cell_text(row.get(self.header[index])) for row in self._rows[low : low + rows]
                ]
                for role, index in columns.items()
            }
            block = pl.DataFrame(cells, dict.fromkeys(columns, pl.String))
            if "lon" in columns and self._crs != WGS84:
                given = block.select("lon", "lat").cast(pl.Float64, strict=False).to_numpy()
                lon, lat = in_degrees(given, self._crs, self.name).T
                block = block.with_columns(lon=lon, lat=lat)
            yield block.with_row_index("line", low + 1).with_columns(ragged=False)


def _coordinates(vertex: list[Any]) -> Record:
    lon, lat, *more = vertex
    return {"lon": lon, "lat": lat, **({HEIGHT: more[0]} if more else {})}


def holds_records(value: Any) -> bool:
    """Say whether a value is a list of objects."""
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def cell_text(value: Any) -> str | None:
    """Return a value as the text of a cell."""
    if value is None or value == "":
        return None
    return str(value).strip().encode(errors="replace").decode()
