"""How the objects of a recording come and go, from the tracks of the fit and from the views."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.config.study import Config
from dmot_ray.numerics.types import Bools, Floats, Ints
from dmot_ray.replay.concrete import replay_of
from dmot_ray.replay.nodes import RecordedNode
from dmot_ray.replay.refining import Meetings
from dmot_ray.scenario.layout import Mount, lay_out

_STILL_THERE = 5  # A track that is detected within so many periods of the end has not ended.
_PLACES, _LOOKS, _TIMES = 200, 4000, (20, 200)
_UNWATCHED = 0.05  # Of the time between a place's first and last sight. With fixed views it is 0.
_LASTING = 5  # Matched.
_MOVED = 7.0  # The diagonal that the detections of a fixed source keep within, in their noise.


class Matched(NamedTuple):
    """The detections that are matched to tracks, in order of their tracks.

    Attributes:
        first: (tracks,) the first row of each.
        sensors: (n,)
        times: (n,) in s.
        points: (n, 2) in m; NaN if the sensor locates nothing.
        scores: (n,) NaN where there is none.
    """

    first: Ints
    sensors: Ints
    times: Floats
    points: Floats
    scores: Floats

    @staticmethod
    def of(nodes: Sequence[RecordedNode], meetings: Sequence[Meetings]) -> "Matched":
        """Gather those of all sensors."""
        parts = []
        for number, (node, own) in enumerate(zip(nodes, meetings, strict=True)):
            hit = own.detections >= 0
            points = node.ground() if node.locates else np.full((len(node.scans), 2), np.nan)
            sensors = np.full(hit.sum(), number)
            rows = own.detections[hit]
            parts.append(
                (own.labels[hit], sensors, own.times[hit], points[rows], node.scores[rows])
            )
        labels, *columns = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(labels, kind="stable")
        first = np.unique(labels[order], return_index=True)[1]
        return Matched(first, *(column[order] for column in columns))

    def spans(self, column: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest value that each track has in a column, NaN aside."""
        return np.fmin.reduceat(column, self.first), np.fmax.reduceat(column, self.first)


def mean_lifetime(found: Matched, end: float, period: float) -> float | None:
    """Return the seconds that tracks have lived for each that has ended; None if none has lived.

    That is the likeliest mean of exponential lifetimes, of which some outlast the recording. One
    more end is added, so that it stays finite.
    """
    born, last = found.spans(found.times)
    ended = np.sum(last < end - _STILL_THERE * period)
    return float(np.sum(last - born) / (ended + 1)) or None


def has_fixed_sources(found: Matched, noise: float) -> bool:
    """Say whether tracks that stand still before one sensor are more likely false than real.

    What several sensors locate is real, and so is what a detector has recognised and scored. If
    objects stood still as often as the shared ones do, some of the tracks of one sensor would.
    """
    located = ~np.isnan(found.points[:, 0])
    low, high = found.spans(found.points)
    still = np.hypot(*(high - low).T) < _MOVED * noise
    shared = np.less(*found.spans(np.where(located, found.sensors, np.nan)))
    unscored = np.isnan(found.spans(found.scores)[0])
    lasting = np.add.reduceat(located, found.first) >= _LASTING

    def count(these: Bools) -> int:
        return int(np.sum(these & lasting))

    odds_of_standing = (count(still & shared) + 0.5) / (count(~still & shared) + 0.5)
    real = odds_of_standing * (count(~still & ~shared) + 0.5)
    return count(shared) > 0 and count(still & ~shared & unscored) > 2 * real


def views_come_back(config: Config, nodes: Sequence[RecordedNode]) -> bool:
    """Say whether the views often leave the places where objects are, and then return to them.

    An object that is lost from such views is most likely still there.
    """
    moving = sum(node.moves for node in nodes)
    located = [node.positions() for node in nodes if node.locates and len(node.scans)]
    if not moving or not located:
        return False
    places = np.concatenate(located)
    places = np.ascontiguousarray(places[:: math.ceil(len(places) / _PLACES)])
    times = np.linspace(0, config.steps * config.dt, np.clip(_LOOKS // moving, *_TIMES))
    watched = np.zeros((len(times), len(places)), np.bool_)
    sites = lay_out(config, 0, replay_of(nodes, config.dt).courses)
    for node, site in zip(nodes, sites, strict=True):
        mount = Mount(config, site)
        poses = map(tuple, node.course.at(times).tolist()) if node.moves else [None]
        watched |= np.array([mount(pose).view.contains(places) for pose in poses])
    before = np.logical_or.accumulate(watched)
    after = np.logical_or.accumulate(watched[::-1])[::-1]
    between = before & after
    return bool(np.sum(between & ~watched) > _UNWATCHED * np.sum(between))
