"""The interface of a local tracker, and what runs a user's at a node."""

import abc
from collections.abc import Sequence

import numpy as np

from dmot_ray.models.estimates import Estimates, checked_estimates
from dmot_ray.models.labels import pack_label
from dmot_ray.models.scans import Scan, SensorAt
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.state import PLANE, StateSpace
from dmot_ray.numerics.types import Floats

_FORGET_AFTER = 1000
_HELD_PERIODS = 2


class Tracker(abc.ABC):
    """Turns one sensor's scans into labelled estimates."""

    is_tracker = True
    """Tells a tracker from the many other classes that have a method `update`."""

    @abc.abstractmethod
    def update(self, step: int, scan: Floats) -> Estimates:
        """Take the (n, m) measurements of a step, and return the confirmed tracks.

        Labels may be any non-negative integers that stay with a track; the node makes them global.
        A sensor with a rate of its own has a call for each scan: `step` then counts its periods,
        and the `dt` that the constructor is offered is that period.
        """

    def follow(self, sensor: Sensor) -> None:
        """Take the sensor as it stands at the next scan. Only one that moves calls this.

        A tracker whose constructor asks for `sensor` must write it, to run on such a node.
        """
        raise NotImplementedError


class PluginTracker:
    """Runs a tracker on each scan, and reports its tracks at the time of the step.

    The tracker's own ids become labels that are unique in the network and over restarts.
    """

    size = 0
    """It has no LMB density whose tracks could be counted."""

    def __init__(
        self,
        tracker: Tracker,
        node: int,
        sensor_at: SensorAt | None,
        dt: float,
        period: float,
        space: StateSpace = PLANE,
        entries: int | None = None,  # Of a measurement, without any noise that it states.
    ) -> None:
        self._space = space
        self._entries = entries
        self._tracker = tracker
        self._node = node
        self._sensor_at = sensor_at
        self._dt = dt
        self._period = period
        self._known: dict[int, tuple[int, int]] = {}
        self._found = Estimates.empty(space)
        self._time = 0.0
        self._count = -1  # The periods at the last scan.

    def advance(self, step: int, scans: Sequence[Scan]) -> Estimates:
        """Run the tracker on a copy of each scan. Its tracks are held until the next is due."""
        for _, lag, pose, measurements in scans:
            if pose and self._sensor_at:
                self._tracker.follow(self._sensor_at(pose))
            time = step * self._dt - lag
            periods = round((time - self._time) / self._period)
            self._count = periods if self._count < 0 else self._count + max(periods, 1)
            found = self._tracker.update(self._count, measurements[:, : self._entries].copy())
            self._found = checked_estimates(found, self._tracker, self._space)
            self._time = time
        if scans:
            self._relabel(step)
        age = step * self._dt - self._time
        if age > _HELD_PERIODS * self._period + self._dt:
            return Estimates.empty(self._space)
        return self._found.moved(np.full(len(self._found.labels), age)) if age else self._found

    def _relabel(self, step: int) -> None:
        for index, own in enumerate(self._found.labels.tolist()):
            label = self._known.get(own, (pack_label(step, self._node, index),))[0]
            self._known[own] = (label, step)
            self._found.labels[index] = label
        if step % _FORGET_AFTER == 0:
            self._known = {k: v for k, v in self._known.items() if step - v[1] < _FORGET_AFTER}
