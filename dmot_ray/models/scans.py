"""Scans with their own time and pose, and the courses along which sensors move."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.models.sensors import Sensor
from dmot_ray.numerics.types import Floats, Ints

Pose = tuple[float, ...]
"""x and y in m; the heading in rad, anticlockwise from the x axis; and then, in space, z."""
HEADING = 2
SensorAt = Callable[[Pose | None], Sensor]
"""Gives a node's sensor at a pose; with None, where the config puts it."""

ON_TIME = 0.02
"""A scan this share of a step before or after the step's time counts as made at that time."""


def places_of(poses: Floats) -> Floats:
    """Return the (..., dimensions) positions in some poses."""
    return np.delete(poses, HEADING, axis=-1)


def poses_at(places: Floats, headings: Floats | float) -> Floats:
    """Return the poses that have (..., dimensions) positions and some headings."""
    return np.insert(np.asarray(places, np.float64), HEADING, headings, axis=-1)


class Scan(NamedTuple):
    """One look of one sensor. Step k holds the scans made after step k - 1, up to its own time.

    Attributes:
        node: Whose it is.
        lag: Seconds before the time of its step.
        pose: Of a sensor that moves; None of a fixed one.
        measurements: (n, m) in the world's frame: azimuths are from the x axis. Recorded ones may
            be followed by their own noise, as `Sensor.stated_noise` says.
    """

    node: int
    lag: float
    pose: Pose | None
    measurements: Floats


class Scans(list[Scan]):
    """Scans that travel as one array, which is much quicker to pickle than many."""

    def __reduce__(self) -> tuple[Any, ...]:
        heads = [(node, lag, pose, values.shape) for node, lag, pose, values in self]
        arrays = [scan.measurements for scan in self]
        return _unpack, (heads, np.concatenate([np.empty(0), *arrays], axis=None))


def _unpack(heads: list[tuple[int, float, Pose | None, tuple[int, int]]], numbers: Floats) -> Scans:
    scans = Scans()
    start = 0
    for node, lag, pose, shape in heads:
        stop = start + shape[0] * shape[1]
        scans.append(Scan(node, lag, pose, numbers[start:stop].reshape(shape)))
        start = stop
    return scans


def steps_and_lags(times: Floats, dt: float) -> tuple[Ints, Floats]:
    """Return the step of each time, in seconds from step 0, and how long before the step it is."""
    steps = np.ceil(times / dt - ON_TIME).astype(np.int64)
    lags = steps * dt - times
    return steps, np.where(lags > ON_TIME * dt, lags, 0.0)


class Course(NamedTuple):
    """Poses over time, joined by straight lines. Before the first and after the last, they hold.

    Attributes:
        times: (k,) in s from step 0, never falling. Where one comes twice, the pose jumps.
        poses: (k, dimensions + 1) with headings that do not wrap.
        period: After so many seconds it starts again; 0 if never.
    """

    times: Floats
    poses: Floats
    period: float = 0.0

    @staticmethod
    def along(waypoints: Floats, speed: float, *, loop: bool) -> "Course":
        """Return the course through (k, dimensions) waypoints, heading along each leg."""
        points = np.vstack([waypoints, waypoints[:1]]) if loop else waypoints
        points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
        legs = np.diff(points, axis=0)
        headings = np.arctan2(legs[:, 1], legs[:, 0])
        if not len(legs) or not speed:
            return Course(np.zeros(1), poses_at(points[:1], headings[0] if len(legs) else 0.0))
        times = np.append(0, np.hypot.reduce(legs, axis=1).cumsum()) / speed
        poses = poses_at(np.repeat(points, 2, axis=0)[1:-1], np.repeat(headings, 2))
        return Course(np.repeat(times, 2)[1:-1], poses, times[-1] if loop else 0.0)

    def at(self, times: Floats) -> Floats:
        """Return the pose at each of some times."""
        times = times % self.period if self.period else times
        return np.column_stack([np.interp(times, self.times, part) for part in self.poses.T])
