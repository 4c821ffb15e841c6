"""Recorded scans, ready to be played step by step."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.models.history import History
from dmot_ray.models.scans import Course, Scan
from dmot_ray.numerics.types import Floats, Ints

_BLOCK = 256


class ScanTable(NamedTuple):
    """Every scan of a run, empty ones too, in order of step, node and time.

    Attributes:
        steps: (scans,)
        nodes: (scans,)
        lags: (scans,) seconds before the step.
        first: (scans + 1,) the first row of each in `values`.
        values: (rows, widest) measurements in the world's frame. A node's are the last of a row.
        sizes: (nodes,) how many numbers those are.
    """

    steps: Ints
    nodes: Ints
    lags: Floats
    first: Ints
    values: Floats
    sizes: Ints


class Replay(NamedTuple):
    """What a run takes from recorded detections. The truth is for scoring only.

    Attributes:
        origin: The time of step 0 on the detections' clock, in s.
        scans: All of them.
        courses: Of the nodes that move, by id.
        truth: If there is any.
    """

    origin: float
    scans: ScanTable
    courses: dict[int, Course]
    truth: History | None

    def play(self, steps: int, dt: float) -> Iterator[list[Scan]]:
        """Yield the scans of each step."""
        starts = np.searchsorted(self.scans.steps, np.arange(steps + 1))
        for low in range(0, steps, _BLOCK):
            edges = starts[low : low + _BLOCK + 1]
            block = self._scans(int(edges[0]), int(edges[-1]), dt)
            edges = edges - edges[0]
            yield from (block[a:b] for a, b in itertools.pairwise(edges))

    def _scans(self, low: int, high: int, dt: float) -> list[Scan]:
        table = self.scans
        scans = []
        nodes, lags = table.nodes[low:high], table.lags[low:high]
        size = max((course.poses.shape[1] for course in self.courses.values()), default=0)
        poses = np.zeros((high - low, size))
        times = table.steps[low:high] * dt - lags
        for node, course in self.courses.items():
            poses[nodes == node] = course.at(times[nodes == node])
        for k, (node, lag) in enumerate(zip(nodes.tolist(), lags.tolist(), strict=True)):
            rows = table.values[table.first[low + k] : table.first[low + k + 1]]
            pose = tuple(poses[k].tolist()) if node in self.courses else None
            scans.append(Scan(node, lag, pose, rows[:, -table.sizes[node] :].copy()))
        return scans

    def of_nodes(self, ids: Sequence[int]) -> "Replay":
        """Return it with the scans of only some nodes, and no truth."""
        table = self.scans
        own = np.isin(table.nodes, ids)
        if not own.all():
            sizes = np.diff(table.first)
            table = table._replace(
                steps=table.steps[own],
                nodes=table.nodes[own],
                lags=table.lags[own],
                first=np.append(0, sizes[own].cumsum()),
                values=table.values[table.first[0] : table.first[-1]][own.repeat(sizes)],
            )
        return self._replace(scans=table, truth=None)

    def between(self, low: int, high: int, dt: float) -> "Replay":
        """Return the steps from `low` up to `high`, as a recording of its own."""
        table, truth = self.scans, self.truth
        a, b = np.searchsorted(table.steps, [low, high])
        first = table.first[a : b + 1]
        values = table.values[table.first[a] : table.first[b]]
        scans = ScanTable(
            table.steps[a:b] - low,
            table.nodes[a:b],
            table.lags[a:b],
            first - first[0],
            values,
            table.sizes,
        )
        courses = {
            n: each._replace(times=each.times - low * dt) for n, each in self.courses.items()
        }
        if truth:
            truth = truth.where((low <= truth.steps) & (truth.steps < high))
            truth = truth._replace(steps=truth.steps - low)
        return Replay(self.origin + low * dt, scans, courses, truth)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return all of it as named arrays."""
        named = {"origin": np.array(self.origin)}
        named.update({f"scans.{name}": part for name, part in self.scans._asdict().items()})
        for node, course in self.courses.items():
            named[f"course.{node}"] = np.column_stack([course.times, course.poses])
        if self.truth:
            named.update({f"truth.{name}": part for name, part in self.truth._asdict().items()})
        return named

    @staticmethod
    def of_arrays(named: dict[str, np.ndarray]) -> "Replay":
        """Return what `arrays` came from."""
        courses = {
            int(name.removeprefix("course.")): Course(rows[:, 0], rows[:, 1:])
            for name, rows in named.items()
            if name.startswith("course.")
        }
        truth = None
        if "truth.steps" in named:
            truth = History(*(named[f"truth.{name}"] for name in History._fields))
        scans = ScanTable(*(named[f"scans.{name}"] for name in ScanTable._fields))
        return Replay(float(named["origin"]), scans, courses, truth)
