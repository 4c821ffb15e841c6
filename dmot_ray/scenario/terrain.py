"""The ground of a scenario in metres: its origin, its obstacles and its regions of clutter."""

import functools
import math
import statistics
from collections import OrderedDict
from collections.abc import Sequence

import numpy as np

from dmot_ray.config.places import Degrees, Place
from dmot_ray.config.study import Config
from dmot_ray.config.terrain import ClutterRegion, Footprint, Obstacle, ObstacleFile
from dmot_ray.errors import InputError
from dmot_ray.models.frames import Frame
from dmot_ray.models.obstacles import NO_OBSTACLES, Skyline
from dmot_ray.models.sensors import Patch
from dmot_ray.models.views import Heights, View
from dmot_ray.numerics.types import Floats

_REMEMBERED = 16


def frame_of(config: Config) -> Frame | None:
    """Return the frame of a config that has an origin."""
    origin = config.anchor
    return origin.frame(config.dimensions) if origin else None


def needed_frame(config: Config, what: str) -> Frame:
    """Return the frame for something that is in degrees, or say that it needs an origin."""
    if frame := frame_of(config):
        return frame
    raise InputError(
        f"{what} is in degrees, and no data is, so the config needs an origin: the latitude and "
        "longitude of x = y = 0, as in origin: {lat: 51.5, lon: -0.1}."
    )


def in_metres(config: Config, place: Place) -> tuple[float, ...]:
    """Return a place of a config in its metres."""
    if not isinstance(place, Degrees):
        return place
    frame = needed_frame(config, "a place")
    height = frame.height if place.height is None else place.height
    degrees = np.array([[place.lon, place.lat, height]])[:, : frame.dimensions]
    return tuple(frame.metres(degrees)[0].tolist())


def ground_under(config: Config, places: Floats) -> Floats:
    """Return the z of the ground at (n, 2) x and y in space."""
    frame = frame_of(config)
    return frame.ground(places) if frame else np.zeros(len(places))


def _footprint(number: int, obstacle: Obstacle) -> Footprint:
    ring = _ring(obstacle.vertices)
    in_degrees = isinstance(obstacle.vertices[0], Degrees)
    return Footprint(f"obstacles.{number}", (ring,), in_degrees, obstacle.height, obstacle.loss_db)


def _ring(vertices: Sequence[Place]) -> tuple[tuple[float, float], ...]:
    return tuple((v.lon, v.lat) if isinstance(v, Degrees) else (v[0], v[1]) for v in vertices)


def _with_defaults(file: ObstacleFile) -> list[Footprint]:
    assert file.footprints is not None, "a study's plan reads the file"
    stated = [each.height for each in file.footprints if each.height]
    usual = file.height or (statistics.median(stated) if stated else None)
    return [
        each._replace(
            height=each.height or usual,
            loss_db=file.loss_db if each.loss_db is None else each.loss_db,
        )
        for each in file.footprints
    ]


class Terrain:
    """What stands in a scenario. Get one from `terrain_of`."""

    def __init__(self, config: Config) -> None:
        self._config = config

    def _on_the_ground(self, corners: Floats, in_degrees: bool, what: str) -> Floats:
        """Return the x and y of (k, 2) corners, which may be longitudes and latitudes."""
        if not in_degrees:
            return corners
        frame = needed_frame(self._config, what)
        degrees = np.column_stack([corners, np.full(len(corners), frame.height)])
        return frame.metres(degrees[:, : frame.dimensions])[:, :2]

    @functools.cached_property
    def footprints(self) -> list[Footprint]:
        """The obstacles, as they were given."""
        given = self._config.obstacles
        if isinstance(given, ObstacleFile):
            return _with_defaults(given)
        return [_footprint(number, each) for number, each in enumerate(given)]

    @functools.cached_property
    def outlines(self) -> list[list[Floats]]:
        """The (k, 2) rings of each obstacle."""
        return [
            [self._on_the_ground(np.array(ring), each.in_degrees, each.name) for ring in each.rings]
            for each in self.footprints
        ]

    @functools.cached_property
    def tops(self) -> Floats:
        """The z of each obstacle's top; infinite if nothing sees over it."""
        if self._config.dimensions == 2 or not self.footprints:
            return np.full(len(self.footprints), math.inf)
        corners = np.array([rings[0][0] for rings in self.outlines])
        heights = [each.height or math.inf for each in self.footprints]
        return np.asarray(ground_under(self._config, corners) + heights)

    @functools.cached_property
    def skyline(self) -> Skyline:
        """The obstacles, as lines of sight meet them."""
        if not self.footprints:
            return NO_OBSTACLES
        losses = [each.loss_db or 0.0 for each in self.footprints]
        return Skyline.of(self.outlines, self.tops.tolist(), losses)

    @functools.cached_property
    def patches(self) -> tuple[Patch, ...]:
        """The regions with false alarms of their own."""
        return tuple(map(self._patch, self._config.clutter_regions))

    def _patch(self, given: ClutterRegion) -> Patch:
        in_degrees = isinstance(given.vertices[0], Degrees)
        corners = np.array(_ring(given.vertices))
        region = View.polygon(self._on_the_ground(corners, in_degrees, "clutter_regions"))
        if limits := given.z or self._config.field.z:
            region = region.raised(Heights(0.0, -math.pi / 2, math.pi / 2, *limits))
        return Patch(region, given.clutter_rate)


_made: OrderedDict[tuple[object, ...], Terrain] = OrderedDict()


def terrain_of(config: Config) -> Terrain:
    """Return a config's terrain, which all its nodes share.

    Thousands of obstacles are slow to compare, so they are known by their identity. The terrain
    keeps them alive, and with that their ids apart.
    """
    key = (id(config.obstacles), id(config.clutter_regions), frame_of(config), config.field.z)
    if key not in _made:
        _made[key] = Terrain(config)
        if len(_made) > _REMEMBERED:
            _made.popitem(last=False)
    return _made[key]
