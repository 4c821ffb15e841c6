"""Running means, and Student's distribution in the plane.

A point of the plane is the complex number x + iy. Variances are per axis.
"""

import math

import numpy as np

from dmot_ray.numerics.compile import inlined
from dmot_ray.numerics.records import Record

TINY = 1e-30
"""The least variance, which keeps estimates with no noise from dividing by zero."""


class Mean(Record):
    """A weighted mean of numbers."""

    total: float
    weight: float


class Centre(Record):
    """A weighted mean of points. If the weights are precisions, its variance is 1 / weight."""

    total: complex
    weight: float


@inlined
def add(mean: Mean, value: float, weight: float) -> None:
    """Add a number to a mean."""
    mean.total += weight * value
    mean.weight += weight


@inlined
def add_point(centre: Centre, point: complex, weight: float) -> None:
    """Add a point to a mean, or take it out again with the opposite weight."""
    centre.total += weight * point
    centre.weight += weight


@inlined
def fade(mean: Mean | Centre, kept: float) -> None:
    """Keep a share of the weight of all that has been added."""
    mean.total *= kept
    mean.weight *= kept


@inlined
def shrunk(mean: Mean, prior: float, weight: float) -> float:
    """Return a mean, with a prior value of some weight among its numbers."""
    return (mean.total + weight * prior) / (mean.weight + weight)


@inlined
def middle(centre: Centre) -> complex:
    """Return the mean of the points, or 0 if there are none."""
    return centre.total * (1 / max(centre.weight, TINY * TINY))


@inlined
def dot(one: complex, other: complex) -> float:
    """Return the scalar product."""
    return one.real * other.real + one.imag * other.imag


@inlined
def square(point: complex) -> float:
    """Return the squared length."""
    return dot(point, point)


@inlined
def log_variance(error: complex) -> float:
    """Return an unbiased estimate of the log of a Gaussian's variance, from one draw.

    A mean of these is hardly moved by a few wild errors.
    """
    return math.log(0.5 * square(error) + TINY) + np.euler_gamma


@inlined
def student(error: complex, variance: float, freedom: float) -> float:
    """Return the log of Student's density."""
    tail = math.log(1 + square(error) / (freedom * variance))
    return -math.log(2 * math.pi * variance) - (freedom / 2 + 1) * tail


@inlined
def student_gate(chance: float, freedom: float) -> float:
    """Return the squared distance, in variances, within which an error lies with some chance."""
    return freedom * (math.pow(1 - chance, -2 / freedom) - 1)


@inlined
def normal_gate(chance: float) -> float:
    """Return the same for a Gaussian error."""
    return -2 * math.log(1 - chance)
