"""Running means, and the distributions of errors. Variances are per axis."""

import math

import numpy as np

from dmot_ray.models.points import Point, dimensions_of, put, square, zero_like
from dmot_ray.numerics.compile import inlined
from dmot_ray.numerics.records import Record

TINY = 1e-30
"""The least variance, which keeps estimates with no noise from dividing by zero."""
_DIGAMMA = (math.nan, math.nan, -np.euler_gamma, 2 - np.euler_gamma - 2 * math.log(2))  # At d / 2.


class Mean(Record):
    """A weighted mean of numbers."""

    total: float
    weight: float


class Centre(Record):
    """A weighted mean of points. If the weights are precisions, its variance is 1 / weight."""

    total: Point
    weight: float


@inlined
def add(mean: Mean, value: float, weight: float) -> None:
    """Add a number to a mean."""
    mean.total += weight * value
    mean.weight += weight


@inlined
def add_point(centre: Centre, point: Point, weight: float) -> None:
    """Add a point to a mean, or take it out again with the opposite weight."""
    put(centre.total, centre.total + weight * point)
    centre.weight += weight


@inlined
def fade(mean: Mean, kept: float) -> None:
    """Keep a share of the weight of all that has been added."""
    mean.total *= kept
    mean.weight *= kept


@inlined
def fade_points(centre: Centre, kept: float) -> None:
    """Do the same for a mean of points."""
    put(centre.total, kept * centre.total)
    centre.weight *= kept


@inlined
def clear(centre: Centre) -> None:
    """Take all points out of a mean."""
    put(centre.total, zero_like(centre.total))
    centre.weight = 0.0


@inlined
def shrunk(mean: Mean, prior: float, weight: float) -> float:
    """Return a mean, with a prior value of some weight among its numbers."""
    return (mean.total + weight * prior) / (mean.weight + weight)


@inlined
def middle(centre: Centre) -> Point:
    """Return the mean of the points, or 0 if there are none."""
    return (1 / max(centre.weight, TINY * TINY)) * centre.total


@inlined
def square_per_axis(point: Point) -> float:
    """Return the mean square of the coordinates."""
    return square(point) / dimensions_of(point)


@inlined
def log_variance(error: Point) -> float:
    """Return an unbiased estimate of the log of a Gaussian's variance, from one draw.

    A mean of these is hardly moved by a few wild errors.
    """
    return math.log(0.5 * square(error) + TINY) - _DIGAMMA[dimensions_of(error)]


@inlined
def widened(error: Point, variance: float, freedom: float) -> float:
    """Return 1 + e'e / (freedom variance), of which Student's density is a power."""
    return 1 + square(error) / (freedom * variance)


@inlined
def half_power(base: float, halves: int) -> float:
    """Return base^(halves / 2), in a fraction of the time of `pow`."""
    power = math.sqrt(base) if halves & 1 else 1.0
    for _ in range(halves >> 1):
        power *= base
    return power


@inlined
def cube_volume(squared_side: float, dimensions: int) -> float:
    """Return the area of a square, or the volume of a cube."""
    return squared_side if dimensions == 2 else squared_side * math.sqrt(squared_side)


@inlined
def ball_volume(squared_radius: float, dimensions: int) -> float:
    """Return the area of a disc, or the volume of a ball."""
    share = math.pi if dimensions == 2 else 4 * math.pi / 3
    return share * cube_volume(squared_radius, dimensions)
