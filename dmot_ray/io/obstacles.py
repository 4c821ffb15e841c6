"""Obstacles from a GeoJSON file."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dmot_ray.config.terrain import Footprint
from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.cells.names import plain
from dmot_ray.io.cells.units import FOOT, LENGTHS, split_unit
from dmot_ray.io.formats.geometry import WGS84, in_degrees
from dmot_ray.numerics.types import Floats
from dmot_ray.sections import MAX_LENGTH
from dmot_ray.text import decoder_for

MAX_BYTES = 100_000_000
MAX_OBSTACLES = 50_000
MAX_CORNERS = 1_000_000
STOREY = 3.0
"""In m."""
_HEIGHTS = ("height", "buildingheight", "renderheight", "measuredheight", "heightroof")
_STOREYS = ("buildinglevels", "levels", "floors", "numfloors", "storeys", "stories")
_AMOUNT = re.compile(r"\s*(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)\s*([a-zA-Z']*)\s*")
_WIDEST_IN_DEGREES = 0.5  # No building is 50 km wide.


def _content(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(f"{path}: is past the limit of {MAX_BYTES:,} bytes; cut out the area.")
        text = decoder_for(content).decode(content, final=True).rstrip("\x1a")
    except (OSError, UnicodeError) as error:
        raise InputError(f"obstacles: {path} cannot be read: {error}.") from error
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        try:  # One feature to a line.
            return [json.loads(line.strip("\x1e")) for line in text.splitlines() if line.strip()]
        except (ValueError, RecursionError):
            raise InputError(f"{path}: is not GeoJSON: {error}.") from error


def _features(content: Any) -> list[Any]:
    if isinstance(content, dict):
        content = content.get("features", [content])
    return content if isinstance(content, list) else [content]


def _polygons(geometry: Any) -> Iterator[Any]:
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind == "Polygon":
        yield geometry["coordinates"]
    elif kind == "MultiPolygon":
        yield from geometry["coordinates"]
    elif kind == "GeometryCollection":
        for inner in geometry["geometries"]:
            yield from _polygons(inner)


def _amount(value: Any, unit: float | None = None) -> float | None:
    """Return a number that may be written as text, such as `12 m`; None if it is none."""
    if isinstance(value, str) and (found := _AMOUNT.fullmatch(value)):
        size = {**LENGTHS, "'": FOOT, "db": 1.0, "": unit or 1.0}.get(found[2].lower(), math.nan)
        value, unit = float(found[1].replace(",", ".")), size
    if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > MAX_LENGTH:
        return None
    amount = value * (unit or 1.0)
    return float(amount) if amount >= 0 else None


def _height(properties: Mapping[str, Any]) -> float | None:
    named = {split_unit(name, LENGTHS)[0]: name for name in properties}
    for name in (named[each] for each in _HEIGHTS if each in named):
        if height := _amount(properties[name], split_unit(name, LENGTHS)[1]):
            return height
    for name in (named[each] for each in _STOREYS if each in named):
        if storeys := _amount(properties[name]):
            return STOREY * storeys
    return None


def _rings(polygon: Any, name: str) -> list[Floats]:
    import shapely

    rings = [np.array([corner[:2] for corner in ring], np.float64) for ring in polygon]
    if any(len(ring) < 3 or not (np.abs(ring) <= MAX_LENGTH).all() for ring in rings):
        raise InputError(f"{name}: a polygon needs three or more corners, each of two numbers.")
    for ring in rings:
        # A ring that only touches itself is common in maps, and does no harm.
        reason = shapely.is_valid_reason(shapely.Polygon(ring))
        if reason.startswith("Self-intersection"):
            at = reason.partition("[")[2].rstrip("]")
            raise InputError(f"{name}: the polygon's edges cross, at {at}. Mend it, or remove it.")
    return [ring[:-1] if (ring[0] == ring[-1]).all() else ring for ring in rings]


def _reference_system(content: Any) -> str | None:
    """Return that which a file of the format before 2016 names."""
    try:
        name = str(content["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        return None
    return WGS84 if name.endswith(("CRS84", ":4326")) else name


def _are_degrees(outlines: list[Floats], where: Path) -> bool:
    """Say whether some polygons are in degrees, as the standard has it, or in a study's metres."""
    small = np.median([np.ptp(ring, axis=0).max() for ring in outlines]) < _WIDEST_IN_DEGREES
    east, north = np.abs(np.concatenate(outlines)).max(axis=0)
    if small and east <= 90 < north <= 180:
        raise InputError(
            f"{where}: has a latitude of {north:g}. Are latitude and longitude swapped? GeoJSON "
            "has the longitude first."
        )
    return bool(small and east <= 360 and north <= 90)


def read_obstacles(path: Path) -> tuple[tuple[Footprint, ...], list[str]]:
    """Return the polygons of a file, and the account of it."""
    content = _content(path)
    account = Account()
    found: list[tuple[str, list[Floats], Mapping[str, Any]]] = []
    corners = 0
    for number, feature in enumerate(_features(content), 1):
        name = f"{path.name}, feature {number}"
        try:
            polygons = [each for each in _polygons(feature.get("geometry", feature)) if each]
            corners += sum(len(ring) for polygon in polygons for ring in polygon)
            if corners > MAX_CORNERS or len(found) + len(polygons) > MAX_OBSTACLES:
                raise InputError(
                    f"{path}: is past the limit of {MAX_OBSTACLES:,} polygons or {MAX_CORNERS:,} "
                    "corners; cut out the area."
                )
            properties: Mapping[str, Any] = dict(feature.get("properties") or {})
            found += [(name, _rings(polygon, name), properties) for polygon in polygons]
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{name}: is no GeoJSON feature with a readable polygon.") from error
        account.count("features left out: not polygons", not polygons)
    if not found:
        raise InputError(f"{path}: has no polygon, and so no obstacle.")
    system = _reference_system(content)
    degrees = system not in (None, WGS84) or _are_degrees([own[0] for _, own, _ in found], path)
    footprints = []
    for name, rings, properties in found:
        rings = [in_degrees(ring, system or WGS84, str(path)) for ring in rings]
        loss = next((v for key, v in properties.items() if plain(key) in ("lossdb", "loss")), None)
        points = tuple(tuple(map(tuple, ring.tolist())) for ring in rings)
        footprints.append(Footprint(name, points, degrees, _height(properties), _amount(loss)))
    account.count("obstacles that state no height", sum(not each.height for each in footprints))
    unit = (
        "longitude and latitude" if degrees else "the study's metres, being too large for degrees"
    )
    return tuple(footprints), [*account.lines(), f"Kept {len(footprints):,} obstacles, in {unit}."]
