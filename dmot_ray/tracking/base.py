"""The interface of a local tracker."""

import abc

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.sensors import Sensor
from dmot_ray.numerics.types import Floats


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
