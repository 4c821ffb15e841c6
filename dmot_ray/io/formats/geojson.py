"""Writing tracks as GeoJSON (RFC 7946), which maps and GIS programs open."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from dmot_ray.io.formats.writing import replacing

_BRIDGED = 10  # Steps.
_OF_A_TRACK = ("method", "node", "sensor", "track", "object")


def _stretches(rows: pl.DataFrame) -> list[pl.DataFrame]:
    """Split each track where it is absent for long, and where it crosses the date line."""
    breaks = (pl.col("step").diff() > _BRIDGED) | (pl.col("lon").diff().abs() > 180)
    numbered = rows.with_columns(stretch=breaks.fill_null(True).cum_sum().over("track"))
    return numbered.partition_by("track", "stretch")


def _features(rows: pl.DataFrame) -> Iterator[dict[str, Any]]:
    axes = [name for name in ("lon", "lat", "height") if name in rows.columns]
    for part in _stretches(rows):
        properties: dict[str, Any] = {
            name: next(iter(part[name].drop_nulls().mode().sort()), None)
            for name in _OF_A_TRACK
            if name in part.columns
        }
        places, times = part.select(axes).rows(), part["time"].to_list()
        geometry: dict[str, Any] = {"type": "LineString", "coordinates": places}
        properties |= {"start": times[0], "end": times[-1], "coordTimes": times}
        if len(places) == 1:
            geometry = {"type": "Point", "coordinates": places[0]}
            properties["timestamp"] = properties.pop("coordTimes")[0]
        yield {"type": "Feature", "properties": properties, "geometry": geometry}


def write_geojson(path: Path, rows: pl.DataFrame) -> None:
    """Write rows of `track`, `step`, `time`, `lon`, `lat` and any `height`, in order of steps.

    Each unbroken stretch of a track is one feature, on one line of the file.
    """
    features = ",\n".join(json.dumps(each, ensure_ascii=False) for each in _features(rows))
    with replacing(path) as temporary:
        text = f'{{"type": "FeatureCollection", "features": [\n{features}\n]}}\n'
        temporary.write_text(text, encoding="utf-8")
