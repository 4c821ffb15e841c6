"""How well a sensor sees a place: within its view, at that distance, and past any obstacles."""

import math
from typing import NamedTuple

import numpy as np

from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.obstacles import Skyline, Spot, obstruction
from dmot_ray.models.points import AxesField, by_dimensions
from dmot_ray.models.state import X, Y, Z
from dmot_ray.models.views import Wedge, chance_in_view, depth_in_view
from dmot_ray.numerics.compile import leaf
from dmot_ray.numerics.records import Record
from dmot_ray.numerics.types import Floats, Ints

HIDDEN = 0.03
"""The chance that a track is in sight although its mean is hidden. It cannot be 0, or an object
that comes out of a shadow before its track does could not be given its detection."""
_ASIDE = math.sqrt(1.5)  # Three points of equal weight, this far apart, have a variance of 1.


class Falloff(NamedTuple):
    """How a sensor gets worse with distance; the config keys of the same names describe it."""

    detection_range: float = math.inf
    detection_power: float = 1.0
    noise_range: float = math.inf
    noise_power: float = 1.0


class Sight(Record):
    """Where a sensor is, and what limits it beyond the outline of its view.

    Attributes:
        z: 0 in a plane.
        low: Its lowest elevation, in rad; as `high` is its highest.
        shadowed: Whether obstacles hide anything from it.
        detection_range: As in `Falloff`, like the next three.
    """

    axes: AxesField
    x: float
    y: float
    z: float
    low: float
    high: float
    shadowed: bool
    detection_range: float
    detection_power: float
    noise_range: float
    noise_power: float


@leaf
def detection_factor(falloff: Falloff | Sight, distance: float | Floats) -> float | Floats:
    """Return 2^-(r / r_half)^n. That is Swerling's first case, for a strong signal ~ r^-n."""
    return 0.5 ** ((distance / falloff.detection_range) ** falloff.detection_power)


@leaf
def noise_factor(falloff: Falloff | Sight, distance: float | Floats) -> float | Floats:
    """Return 1 + (r / r_double)^n."""
    return 1.0 + (distance / falloff.noise_range) ** falloff.noise_power


spot_of = by_dimensions(
    lambda mean, _: (mean[X], mean[Y], 0.0), lambda mean, _: (mean[X], mean[Y], mean[Z])
)
"""Gives the `Spot` of a state, from it and a record's `axes`."""


@leaf
def distance_to(sight: Sight, spot: Spot) -> float:
    """Return how far a spot is from the sensor."""
    x, y, z = spot[0] - sight.x, spot[1] - sight.y, spot[2] - sight.z
    return math.sqrt(x * x + y * y + z * z)


@leaf
def covariance_along(p: Floats, first: int, u: Spot, v: Spot) -> float:
    """Return u' P v in space, over the positions if `first` is X, or the velocities if it is VX."""
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += u[i] * p[first + (Y - X) * i, first + (Y - X) * j] * v[j]
    return total


class Ray(NamedTuple):
    """A line of sight: its length, its angles, and unit vectors along it, to its left, and up."""

    distance: float
    azimuth: float
    elevation: float
    along: Spot
    left: Spot
    up: Spot


@leaf
def ray_at(distance: float, azimuth: float, elevation: float) -> Ray:
    """Return the line of sight that has some length and angles."""
    cos, sin = math.cos(azimuth), math.sin(azimuth)
    level, rise = math.cos(elevation), math.sin(elevation)
    along = (level * cos, level * sin, rise)
    return Ray(
        distance, azimuth, elevation, along, (-sin, cos, 0.0), (-rise * cos, -rise * sin, level)
    )


@leaf
def ray_to(sight: Sight, spot: Spot) -> Ray:
    """Return the line of sight to a spot."""
    x, y, z = spot[0] - sight.x, spot[1] - sight.y, spot[2] - sight.z
    ground = math.sqrt(x * x + y * y)
    distance = math.sqrt(ground * ground + z * z)
    cos, sin = (x / ground, y / ground) if ground > 0.0 else (1.0, 0.0)
    level, rise = (ground / distance, z / distance) if distance > 0.0 else (1.0, 0.0)
    along = (level * cos, level * sin, rise)
    up = (-rise * cos, -rise * sin, level)
    return Ray(distance, math.atan2(y, x), math.atan2(z, ground), along, (-sin, cos, 0.0), up)


def _chance_in_plane(
    sight: Sight, wedge: Wedge, corners: Floats, gaussian: Gaussian, _: Ints
) -> float:
    depth = depth_in_view(wedge, corners, gaussian.mean[X], gaussian.mean[Y])
    return chance_in_view(depth, gaussian.covariance[X, X] + gaussian.covariance[Y, Y])


def _chance_in_space(
    sight: Sight, wedge: Wedge, corners: Floats, gaussian: Gaussian, _: Ints
) -> float:
    """Take each limit with the variance across it, as a track from a ray is long and thin."""
    p = gaussian.covariance
    depth = depth_in_view(wedge, corners, gaussian.mean[X], gaussian.mean[Y])
    chance = chance_in_view(depth, p[X, X] + p[Y, Y])
    if len(corners) or chance == 0.0:
        return chance
    ray = ray_to(sight, (gaussian.mean[X], gaussian.mean[Y], gaussian.mean[Z]))
    along = covariance_along(p, X, ray.along, ray.along)
    within = chance_in_view(wedge.radius - ray.distance, 2 * along)
    if wedge.half < math.pi and chance < 1.0:
        ahead = wedge.heading_cos * ray.left[1] - wedge.heading_sin * ray.left[0]
        margin = (wedge.half - math.acos(min(max(ahead, -1.0), 1.0))) * ray.distance * ray.up[2]
        within *= chance_in_view(margin, 2 * covariance_along(p, X, ray.left, ray.left))
    if sight.high - sight.low < math.pi:
        above = ray.elevation - sight.low if sight.low > -math.pi / 2 else math.pi
        below = sight.high - ray.elevation if sight.high < math.pi / 2 else math.pi
        margin = min(above, below) * ray.distance
        within *= chance_in_view(margin, 2 * covariance_along(p, X, ray.up, ray.up))
    return within


chance_within = by_dimensions(_chance_in_plane, _chance_in_space)
"""Gives the chance that a Gaussian is in a view, taking each border as straight."""


@leaf
def _chance_in_sight(sight: Sight, skyline: Skyline, gaussian: Gaussian) -> float:
    """Return the share of three lines, to a Gaussian's mean and to each side, that are clear."""
    eye = (sight.x, sight.y, sight.z)
    x, y, z = spot_of(gaussian.mean, sight.axes)
    if obstruction(skyline, eye, (x, y, z), False):
        return HIDDEN
    p = gaussian.covariance
    ground = max(math.hypot(x - sight.x, y - sight.y), 1e-300)
    cos, sin = (x - sight.x) / ground, (y - sight.y) / ground
    across = sin * sin * p[X, X] - 2 * sin * cos * p[X, Y] + cos * cos * p[Y, Y]
    aside = _ASIDE * math.sqrt(max(across, 0.0))
    clear = 3.0
    for side in (-aside, aside):
        clear -= obstruction(skyline, eye, (x - side * sin, y + side * cos, z), False)
    return clear / 3


@leaf
def clearness(sight: Sight, skyline: Skyline, gaussian: Gaussian) -> float:
    """Return the share of the detection probability that distance and obstacles leave."""
    share = 1.0
    if sight.detection_range < np.inf:
        distance = distance_to(sight, spot_of(gaussian.mean, sight.axes))
        share = float(detection_factor(sight, distance))
    return share * _chance_in_sight(sight, skyline, gaussian) if sight.shadowed else share


@leaf
def is_in_sight(sight: Sight, radius: float, skyline: Skyline, spot: Spot) -> bool:
    """Say whether a spot above a view's outline is seen. A polygon has the radius 0."""
    ray = ray_to(sight, spot)
    if 0.0 < radius < ray.distance or not sight.low <= ray.elevation <= sight.high:
        return False
    return not (sight.shadowed and obstruction(skyline, (sight.x, sight.y, sight.z), spot, False))
