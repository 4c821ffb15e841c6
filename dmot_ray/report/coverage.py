"""What a scenario's sensors cover at step 0, past its obstacles and as they fall off."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.config.world import Area
from dmot_ray.models.sensors import Sensor
from dmot_ray.numerics.types import Floats, Ints

_CELLS = 200  # Along each side of the area.
_LEVELS = 5


class Raster(NamedTuple):
    """What some sensors make of the middles of equal cells, by x, y and level. A plane has one.

    Attributes:
        heights: Of the levels; 0 in a plane.
        in_view: How many sensors have each in view, were there no obstacles.
        in_sight: How many of those see it.
        detected: The chance that any detects an object there, in one scan of each.
        expected: The mean number of such detections.
    """

    heights: Floats
    in_view: Ints
    in_sight: Ints
    detected: Floats
    expected: Floats

    @staticmethod
    def of(area: Area, sensors: Sequence[Sensor]) -> "Raster":
        """Look at an area with each of some sensors."""
        counts = (_CELLS, _CELLS, _LEVELS)
        axes = [
            low + (np.arange(count) + 0.5) / count * (high - low)
            for (low, high), count in zip(area.limits, counts, strict=False)
        ]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(
            _CELLS, _CELLS, -1, len(axes)
        )
        in_view, in_sight = np.zeros((2, *points.shape[:3]), np.int64)
        missed = np.ones(points.shape[:3])
        expected = np.zeros(points.shape[:3])
        for sensor in sensors:
            box = tuple(
                slice(*axis.searchsorted(ends))
                for axis, ends in zip(axes, sensor.view.bounds.T, strict=False)
            )
            own, shape = points[box].reshape(-1, len(axes)), missed[box].shape
            in_view[box] += sensor.view.contains(own).reshape(shape)
            in_sight[box] += sensor.sees(own).reshape(shape)
            chances = sensor.detection_chances(own).reshape(shape)
            missed[box] *= 1 - chances
            expected[box] += chances
        return Raster(axes[2] if area.z else np.zeros(1), in_view, in_sight, 1 - missed, expected)

    @property
    def shadowed(self) -> float:
        """The share of the cells that some sensor has in view, and that obstacles hide from all."""
        return float(((self.in_view > 0) & (self.in_sight == 0)).mean())
