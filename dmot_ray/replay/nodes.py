"""A recorded sensor with its scans, in metres, radians and seconds from step 0."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.config.sensors import SensorGroup
from dmot_ray.models.scans import HEADING, Course, places_of
from dmot_ray.models.sensors import polar_form, sights
from dmot_ray.numerics.types import Bools, Floats, Ints

ANGLES = ("azimuth", "elevation")
_MOST_CORRELATION = 0.99


class RecordedNode(NamedTuple):
    """One recorded sensor.

    Attributes:
        name: Its id in the tables.
        columns: What it measures, as `SensorModel.column_names` says it.
        group: Its settings, some of which may be `auto`.
        course: Its poses; a single one if it is fixed.
        placed: False if nothing says where it is, so the middle of its detections stands in.
        times: (scans,) in s from step 0.
        period: The usual seconds between two scans.
        scans: (detections,) the scan of each, ascending.
        values: (detections, m) in the world's frame.
        scores: (detections,) NaN where there is none.
        noise: (detections, m, m) the covariances that they state, with 0 for none; if any does.
    """

    name: str
    columns: tuple[str, ...]
    group: SensorGroup
    course: Course
    placed: bool
    times: Floats
    period: float
    scans: Ints
    values: Floats
    scores: Floats
    noise: Floats | None = None

    @property
    def kind(self) -> str:
        """Its `kind` in a config."""
        has = self.columns.__contains__
        if has("x"):
            return "position"
        if has("range") and has("azimuth"):
            return "radar" if has("range_rate") else "range-bearing"
        return "range" if has("range") else "angles" if has("elevation") else "bearing"

    @property
    def locates(self) -> bool:
        """Whether a detection tells x and y."""
        return self.kind not in ("bearing", "angles", "range")

    @property
    def tells_height(self) -> bool:
        """Whether it measures z or an elevation."""
        return "z" in self.columns or "elevation" in self.columns

    @property
    def dimensions(self) -> int:
        """Those of the study."""
        return int(self.course.poses.shape[1] - 1)

    @property
    def moves(self) -> bool:
        """Whether it has more than one pose."""
        return len(self.course.times) > 1

    def column(self, name: str) -> Floats:
        """Return one entry of all its detections."""
        return self.values[:, self.columns.index(name)]

    def poses(self) -> Floats:
        """Return the sensor's pose at each detection."""
        return self.course.at(self.times[self.scans])

    def places(self) -> Floats:
        """Return (detections, dimensions) the sensor's position at each."""
        return places_of(self.poses())

    def headings(self) -> Floats:
        """Return the sensor's heading at each detection."""
        return self.poses()[:, HEADING]

    def sights(self) -> Floats:
        """Return the unit vectors of its bearings. With no elevation, they are level."""
        azimuths = self.column("azimuth")
        if self.dimensions == 2:
            return sights(azimuths, None)
        is_raised = "elevation" in self.columns
        return sights(azimuths, self.column("elevation") if is_raised else np.zeros(len(azimuths)))

    def positions(self) -> Floats:
        """Return (detections, dimensions) where they are; of a sensor that `locates`."""
        if self.kind == "position":
            return self.values[:, : self.dimensions]
        return self.places() + self.column("range")[:, None] * self.sights()

    def ground(self) -> Floats:
        """Return (detections, 2) their x and y."""
        return np.ascontiguousarray(self.positions()[:, :2])

    def in_polar_form(self) -> "RecordedNode":
        """Return a sensor of positions as one of range and angles, with noise along each."""
        found = polar_form(self.positions() - self.places())
        if "range_rate" in self.columns:
            found["range_rate"] = self.column("range_rate")
        columns = tuple(name for name in ("range", "range_rate", *ANGLES) if name in found)
        polar = self._replace(columns=columns, values=np.column_stack([found[n] for n in columns]))
        return polar if self.noise is None else polar._replace(noise=self._polar_noise(polar))

    def _polar_noise(self, polar: "RecordedNode") -> Floats:
        """Return the stated variances along and across the line of sight, as its entries' own."""
        assert self.noise is not None
        size = self.dimensions
        along = polar.sights()
        left = np.column_stack([-along[:, 1], along[:, 0], np.zeros(len(along))])[:, :size]
        level = np.maximum((left**2).sum(axis=1, keepdims=True), 1e-12)
        distance = np.maximum(polar.column("range"), 1e-9)[:, None]
        slopes = {"range": along, "azimuth": left / (level * distance)}
        if size == 3:
            slopes["elevation"] = np.cross(along, left) / (np.sqrt(level) * distance)
        noise = np.zeros_like(self.noise)
        for k, name in enumerate(polar.columns):
            noise[:, k, k] = self.noise[:, -1, -1]  # That of a range rate.
            if name in slopes:
                own = self.noise[:, :size, :size]
                noise[:, k, k] = np.einsum("ni,nij,nj->n", slopes[name], own, slopes[name])
        return noise

    @property
    def stated_noise(self) -> str:
        """Its `stated_noise` in a config."""
        if self.noise is None:
            return "none"
        return "covariance" if self.kind == "position" and np.triu(self.noise, 1).any() else "std"

    def rows(self) -> Floats:
        """Return its detections as scans hold them: each followed by any noise that it states."""
        if self.noise is None:
            return self.values
        stds = np.sqrt(np.einsum("nii->ni", self.noise))
        pairs = itertools.combinations(range(len(self.columns)), 2)
        correlations = [
            self.noise[:, i, j] / np.maximum(stds[:, i] * stds[:, j], 1e-300)
            for i, j in (pairs if self.stated_noise == "covariance" else ())
        ]
        return np.column_stack([self.values, stds, *(_MOST_CORRELATION * c for c in correlations)])

    def where(self, rows: Bools) -> "RecordedNode":
        """Return the node with some of its detections, and all its scans."""
        kept = {name: getattr(self, name)[rows] for name in ("scans", "values", "scores")}
        return self._replace(**kept, noise=None if self.noise is None else self.noise[rows])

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


def needs_crossings(nodes: Sequence[RecordedNode]) -> bool:
    """Say whether any sensor locates nothing. Bearings in a plane are fitted by tracking alone."""
    return any(not n.locates and (n.kind != "bearing" or n.dimensions == 3) for n in nodes)
