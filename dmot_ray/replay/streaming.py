"""From rows of a stream to the scans that a replay would make of them."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.detections.rows import EMPTY
from dmot_ray.io.detections.stream import POSE
from dmot_ray.models.scans import Course, Pose, poses_at
from dmot_ray.models.sensors import Sensor, column_names_of
from dmot_ray.numerics.types import Floats
from dmot_ray.replay.finding import as_filtered, course_of, forward_of, posed
from dmot_ray.replay.measured import measured_by
from dmot_ray.replay.nodes import RecordedNode
from dmot_ray.scenario.layout import Site
from dmot_ray.scenario.terrain import frame_of

_MOST_HURRIED = 20  # By how many the times that come too soon may outnumber the others.


class Part(NamedTuple):
    """The rows of one scan that have come together, as `LiveTracker.add` takes them."""

    line: int
    time: float
    sensor: str
    measurements: Floats
    pose: Pose | None


def alike(rows: pl.DataFrame) -> list[pl.DataFrame]:
    """Split rows by their sensor and by what they measure, so that no row decides for another."""
    optional = [name for name in ("range_rate", "elevation", "z") if name in rows.columns]
    shape = pl.struct("sensor", "kind", *(pl.col(name).is_null() for name in optional))
    return rows.with_columns(shape=shape).partition_by("shape", include_key=False)


class Scanner:
    """Makes one sensor's scans.

    Args:
        config: With nothing left `auto`.
        name: The sensor's id.
        site: Where the config puts it.
        sensor: As the filter takes it.
        poses: The tables `sensors` of all that have one, as a `Log` holds them.
        moves: Whether it is known to move, so that a scan with no pose is of no use.
    """

    def __init__(
        self,
        config: Config,
        name: str,
        site: Site,
        sensor: Sensor,
        poses: Mapping[str, pl.DataFrame],
        *,
        moves: bool,
    ) -> None:
        self._config, self._name, self._group = config, name, site.group
        self._path = site.course
        self._needs_pose = moves and name not in poses and not site.course
        self._last_time = -math.inf
        self._hurried = 0
        self._columns = column_names_of(sensor.model)
        self._width = len(sensor.resolution)
        self._earth = frame_of(config) if config.dimensions == 3 else None
        forward = forward_of(config)
        self._course = Course(np.zeros(1), poses_at(np.array([site.position]), forward))
        self._is_posed = name in poses
        if self._is_posed:
            self._course = course_of(name, poses[name], 0.0, forward)

    def parts(self, rows: pl.DataFrame, start: float | None, account: Account) -> Iterator[Part]:
        """Yield a part for each time in rows that are `alike`. Repeated rows count once.

        A `path` of the config begins at `start`; with None, at the first of the rows.
        """
        if len(self._course.times) > 1 and "sensor_x" not in rows.columns:
            is_posed = posed(self._course, rows["t"].to_numpy(), self._group.scan_period or 0.0)
            rule = "rows dropped: --sensors has no pose for their time"
            if not len(rows := account.drop(rows, rule, ~pl.Series(is_posed))):
                return
        cells = [name for name in rows.columns if name != "line"]
        rows = rows.sort(*cells, "line").unique(cells, keep="first", maintain_order=True)
        measured = None
        if rows["kind"][0] != EMPTY:
            measured = measured_by(self._name, rows, self._group, self._config.dimensions, account)
            rows = measured.rows
        stated = pl.col([name for name in POSE if name in rows.columns])
        middle = stated.quantile(0.5, "lower")
        firsts = rows.group_by("t").agg(pl.col("line").min(), middle).sort("t")
        times = firsts["t"].to_numpy()
        if not len(times):
            return
        course, moves = self._course_at(firsts, times[0] if start is None else start)
        self._watch_pace(times, account)
        scans, values = np.empty(0, np.int64), np.empty((0, self._width))
        if measured and len(rows):
            node = RecordedNode(
                name=self._name,
                columns=measured.columns,
                group=self._group,
                course=course,
                placed=True,
                times=times,
                period=0.0,
                scans=times.searchsorted(rows["t"].to_numpy()),
                values=measured.values,
                scores=rows["score"].to_numpy(),
                noise=measured.noise,
            )
            scans, values = self._filtered(node, measured.by_height, account)
        edges = scans.searchsorted(np.arange(len(times) + 1))
        poses = course.at(times).tolist()
        for k, (line, time) in enumerate(firsts["line", "t"].rows()):
            pose = tuple(poses[k]) if moves else None
            yield Part(line, time, self._name, values[edges[k] : edges[k + 1]], pose)

    def _watch_pace(self, times: Floats, account: Account) -> None:
        """Warn of a log in which each detection of a sweep has its own time."""
        gaps = np.diff(times, prepend=self._last_time)
        self._last_time = times[-1]
        for gap in gaps[gaps > 0] if self._group.scan_period else ():
            is_hurried = gap < (self._group.scan_period or 0) / 4
            self._hurried = max(self._hurried + (1 if is_hurried else -1), 0)
        if self._hurried > _MOST_HURRIED:
            account.warn(
                f"the times of '{self._name}' come far more often than its scan_period. Each is "
                "taken for a whole scan, so give all rows of a sweep the same time."
            )

    def _course_at(self, firsts: pl.DataFrame, start: float) -> tuple[Course, bool]:
        """Return the poses at some scans, from their rows where those say; and if it moves."""
        stated = [name for name in POSE if name in firsts.columns and firsts[name].count()]
        times = firsts["t"].to_numpy()
        if self._needs_pose and "sensor_x" not in stated:
            raise InputError(
                f"the sensor '{self._name}' moved in the recording, and has no pose. Give "
                "--sensors, or the columns sensor_x, sensor_y and heading."
            )
        if self._path and not self._is_posed:
            poses = self._path.at(times - start)
        elif stated:
            poses = self._course.at(times)
        else:
            return self._course, len(self._course.times) > 1
        for k, name in enumerate(POSE[: poses.shape[1]]):
            if name in stated:
                given = firsts[name].to_numpy()
                poses[:, k] = np.where(np.isnan(given), poses[:, k], given)
        return Course(times, poses), True

    def _filtered(
        self, node: RecordedNode, by_height: bool, account: Account
    ) -> tuple[np.ndarray, Floats]:
        """Return each kept detection's scan, and its row as the filter takes it."""
        is_turned = self._is_posed or node.course is not self._course
        is_relative = "x" not in node.columns or self._config.detections.frame == "sensor"
        if is_relative and node.kind != "range" and not is_turned:
            axis = "north" if forward_of(self._config) else "the x axis"
            account.warn(
                f"'{self._name}' has no heading, from --sensors or a column of that name, and is "
                f"taken to face {axis}."
            )
        node = as_filtered(self._config, node, by_height, self._earth, account)
        if self._columns and node.columns != self._columns:
            has, needs = (", ".join(each) for each in (node.columns, self._columns))
            raise InputError(f"it has {has}, and the sensor '{self._name}' measures {needs}.")
        node = node.scoring(self._group.min_score)
        rows = node.rows()[:, : self._width]
        return node.scans, np.pad(rows, ((0, 0), (0, self._width - rows.shape[1])))
