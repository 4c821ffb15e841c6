"""A recorded sensor with its scans, in metres, radians and seconds from step 0."""

from typing import NamedTuple

import numpy as np

from dmot_ray.config.sensors import SensorGroup
from dmot_ray.models.scans import Course
from dmot_ray.numerics.types import Bools, Floats, Ints


class RecordedNode(NamedTuple):
    """One recorded sensor.

    Attributes:
        name: Its id in the tables.
        kind: What it measures.
        group: Its settings, some of which may be `auto`.
        course: Its poses; a single one if it is fixed.
        placed: False if nothing says where it is, so the middle of its detections stands in.
        times: (scans,) in s from step 0.
        period: The usual seconds between two scans.
        scans: (detections,) the scan of each, ascending.
        values: (detections, 2) x and y, or range and azimuth from the x axis.
        scores: (detections,) NaN where there is none.
    """

    name: str
    kind: str
    group: SensorGroup
    course: Course
    placed: bool
    times: Floats
    period: float
    scans: Ints
    values: Floats
    scores: Floats

    @property
    def moves(self) -> bool:
        """Whether it has more than one pose."""
        return len(self.course.times) > 1

    def poses(self) -> Floats:
        """Return (detections, 3) the sensor's pose at each."""
        return self.course.at(self.times[self.scans])

    def positions(self) -> Floats:
        """Return (detections, 2) x and y; of a sensor that measures more than a bearing."""
        if self.kind == "position":
            return self.values
        distance, azimuth = self.values.T
        return np.asarray(self.poses()[:, :2] + (distance * [np.cos(azimuth), np.sin(azimuth)]).T)

    def in_polar_form(self) -> "RecordedNode":
        """Return a sensor of positions as one of range and bearing, with noise along each."""
        x, y = (self.values - self.poses()[:, :2]).T
        values = np.column_stack([np.hypot(x, y), np.arctan2(y, x)])
        return self._replace(kind="range-bearing", values=values)

    def where(self, rows: Bools) -> "RecordedNode":
        """Return the node with some of its detections, and all its scans."""
        kept = {name: getattr(self, name)[rows] for name in ("scans", "values", "scores")}
        return self._replace(**kept)

    def scoring(self, least: float | str | None) -> "RecordedNode":
        """Return the node without the detections that score below a threshold, if one is set."""
        return self.where(~(self.scores < least)) if isinstance(least, int | float) else self

    def during(self, start: float, end: float) -> "RecordedNode":
        """Return the scans from `start` to before `end`, on a clock that is 0 at the start."""
        low, high = np.searchsorted(self.times, [start, end]).tolist()
        part = self.where((self.scans >= low) & (self.scans < high))
        course = self.course._replace(times=self.course.times - start)
        return part._replace(
            course=course, times=self.times[low:high] - start, scans=part.scans - low
        )
