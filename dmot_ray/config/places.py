"""Places and polygons as a config gives them: in metres, or in degrees."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from dmot_ray.models.frames import Frame
from dmot_ray.sections import Coordinate, Point, Section

_SPELLED_OUT = {"latitude": "lat", "longitude": "lon"}


class Degrees(Section):
    """A place on the Earth, in WGS 84."""

    lat: float = Field(ge=-90, le=90)
    """The latitude, in degrees north."""
    lon: float = Field(ge=-180, le=360)
    """The longitude, in degrees east."""
    height: Coordinate | None = None
    """The height above the ellipsoid, in m. If unset, it is that of `origin`, which is 0 by
    default."""

    @model_validator(mode="before")
    @classmethod
    def _in_order(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = {_SPELLED_OUT.get(key, key): value for key, value in data.items()}
        latitude = data.get("lat")
        if isinstance(latitude, int | float) and 90 < abs(latitude) <= 360:
            raise ValueError(
                f"a latitude is between -90 and 90, and this is {latitude:g}. Are latitude and "
                "longitude swapped?"
            )
        return data

    def frame(self, dimensions: int) -> Frame:
        """Return the metres about it."""
        return Frame(self.lat, self.lon, self.height or 0.0, dimensions)


def _named(value: Any) -> Any:
    """Let `[lat, lon]` or `[lat, lon, height]` stand for a mapping."""
    if isinstance(value, list | tuple) and len(value) in (2, 3):
        return dict(zip(Degrees.model_fields, value, strict=False))
    return value


def _unit_of(value: Any) -> str:
    return "degrees" if isinstance(value, dict | Degrees) else "metres"


Origin = Annotated[Degrees, BeforeValidator(_named)]
Metres = Annotated[tuple[Coordinate, ...], Field(min_length=2, max_length=3)]
Place = Annotated[
    Annotated[Metres, Tag("metres")] | Annotated[Degrees, Tag("degrees")], Discriminator(_unit_of)
]
"""`[x, y]`, `[x, y, z]`, or `{lat, lon, height}`."""


def _side(line: tuple[Point, Point], point: Point) -> float:
    """Return twice the area of a triangle: above 0 if the point is to the left of the line."""
    (x0, y0), (x1, y1) = line
    return (x1 - x0) * (point[1] - y0) - (y1 - y0) * (point[0] - x0)


def _parts(line: tuple[Point, Point], ends: tuple[Point, Point]) -> bool:
    """Say whether two points lie strictly on opposite sides of a line."""
    return _side(line, ends[0]) * _side(line, ends[1]) < 0


def check_polygon(corners: Sequence[Point], thinnest: float = 1e-4) -> None:
    """Refuse corners whose edges cross, or that enclose less than a share of a side's square."""
    edges = list(zip(corners, [*corners[1:], *corners[:1]], strict=True))
    if any(_parts(e, f) and _parts(f, e) for e, f in itertools.combinations(edges, 2)):
        raise ValueError("the polygon's edges cross; list the vertices in order around it")
    area = abs(sum(_side((corners[0], a), b) for a, b in edges)) / 2
    if area <= thinnest * max((math.dist(a, b) for a, b in edges), default=0) ** 2:
        raise ValueError("a polygon needs three or more vertices that enclose an area")


def _on_the_ground(vertices: tuple[Place, ...]) -> tuple[Place, ...]:
    corners: list[Point] = []
    for vertex in vertices:
        in_degrees = isinstance(vertex, Degrees)
        if in_degrees != isinstance(vertices[0], Degrees):
            raise ValueError("some vertices are in degrees and some in metres; use one for all")
        if vertex.height is not None if isinstance(vertex, Degrees) else len(vertex) > 2:
            raise ValueError("a vertex is [x, y] or {lat, lon}, with no height of its own")
        corners.append(
            (vertex.lon, vertex.lat) if isinstance(vertex, Degrees) else (vertex[0], vertex[1])
        )
    check_polygon(corners, thinnest=1e-9)  # A wall may be long.
    return vertices


Outline = Annotated[tuple[Place, ...], Field(max_length=200), AfterValidator(_on_the_ground)]
"""The corners of a polygon on the ground."""
