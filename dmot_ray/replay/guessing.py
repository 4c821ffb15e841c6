"""A first guess at the sensors and the motion, from each sensor's own tracklets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmot_ray.config.world import Area
from dmot_ray.io.tracks.timed import Paths
from dmot_ray.models.scans import ON_TIME
from dmot_ray.models.unscented import wrap_angle
from dmot_ray.numerics.types import Bools, Floats, Ints
from dmot_ray.replay.crossing import ENTRIES, Crossings, misses_of
from dmot_ray.replay.linking import Sample, Scales, best_scales, tracklets
from dmot_ray.replay.nodes import ANGLES, RecordedNode
from dmot_ray.replay.views import reach_of, spread_area
from dmot_ray.sections import MAX_STEPS

_MOST_IN_A_SCAN = 100  # On average. Of fuller scans, only the middle of the scene is linked.
_REPEATING = (
    0.1  # The share of values that are as in the scan before, from which on rounding counts.
)
_STILL = 2.0  # In standard deviations of the noise.
_NOTABLE = 0.1
_PEELINGS = 3


@dataclass
class SensorFit:
    """What is known of one sensor so far. Angles are in rad; the config's keys say the rest.

    Attributes:
        least: (2,) the noise in a length and in an angle that its own tracklets show.
        linked: (detections,) whether each is in such a tracklet.
        correlation: Of a bearing sensor's successive errors.
        is_crossed: Whether crossings with other sensors have settled its noise and its misses.
        widening: The factors on the noise of a length and of an angle, for errors that last.
    """

    noise_std: float
    angle_std: float
    least: tuple[float, float]
    linked: Bools
    clutter_rate: float
    detection_probability: float = 0.7
    miss_length: float | None = None
    min_score: float | None = None
    correlation: float = 0.0
    elevation_std: float | None = None
    rate_std: float | None = None
    is_crossed: bool = False
    widening: tuple[float, float] = 1.0, 1.0


class Guess(NamedTuple):
    """Every sensor's fit, and what holds for all.

    Attributes:
        scales: Typical ones.
        bias_std: The usual size of a bias, on one axis in m.
        dt: Seconds in a step.
        points: (n, 4) the sensor, the frame, x and y of all tracklets, at times that they share.
        lifetime: The mean life of an object in s, once that is known.
        coasts: Whether objects outlast their leaving the views.
        fixed_sources: Whether what stands still before one sensor is false.
    """

    sensors: list[SensorFit]
    scales: Scales
    bias_std: float
    dt: float
    points: Floats
    lifetime: float | None = None
    coasts: bool = False
    fixed_sources: bool = False


class _Linked(NamedTuple):
    scales: Scales
    score: float
    owner: np.ndarray  # Each detection's tracklet, or -1.


def _resolution(values: Floats, scans: Ints) -> float:
    """Return the step of the grid to which a coordinate is rounded, if values repeat for that."""
    order = np.lexsort((scans, values))
    repeats = (np.diff(values[order]) == 0) & (np.diff(scans[order]) == 1)
    gaps = np.diff(np.unique(values))
    if repeats.mean() < _REPEATING or len(gaps) < 2:
        return 0.0
    step = float(np.quantile(gaps, 0.1, method="lower"))
    near = gaps[gaps < 10.5 * step] / step
    return step if np.mean(np.abs(near - np.rint(near)) < 0.1) > 0.9 else 0.0


def _least_noise(node: RecordedNode) -> float:
    """Return the noise that rounding alone stands for: half a step, since its errors last."""
    if node.kind == "position":
        return max(_resolution(values, node.scans) for values in node.ground().T) / 2
    along, turn = (_resolution(node.column(name), node.scans) for name in ("range", "azimuth"))
    return max(along, turn * float(np.median(node.column("range")))) / 2


def _link_rows(node: RecordedNode, rows: Ints, area: float, least: float) -> _Linked | None:
    """Find the scales that suit some of a sensor's detections, and link those."""
    first = np.searchsorted(node.scans[rows], np.arange(len(node.times) + 1))
    counts, owner = np.diff(first), np.full(len(node.scans), -1)
    # False alarms are at most all the detections. Being Poisson, they are also at most the
    # variance of their count, which tells an object that stands still from a patch of clutter.
    for rate in (counts.mean(), min(counts.var() + 0.01, counts.mean())):
        sample = Sample(node.times, first, node.ground()[rows], rate / area)
        scales, score = best_scales(sample, least)
        if score:
            found = tracklets(sample, scales)[0]
            owner[rows] = np.where(found < 0, -1, rows[found])
            return _Linked(scales, score, owner)
    return None


def _standing(points: Floats, link: _Linked) -> Bools:
    """Mark the detections of tracklets that stay within their noise."""
    _, which, counts = np.unique(link.owner, return_inverse=True, return_counts=True)
    middles = np.column_stack([np.bincount(which, axis) / counts for axis in points.T])
    spreads = np.bincount(which, np.square(points - middles[which]).mean(axis=1)) / counts
    return np.asarray((link.owner >= 0) & (spreads[which] <= (_STILL * link.scales.noise) ** 2))


def _link_positions(node: RecordedNode) -> _Linked | None:
    """Link a sensor's detections, with scales that serve the objects that move.

    What stands still is likeliest with no motion, and with no noise if it repeats exactly, and it
    can outweigh all else. So it is set aside, and the scales are found again from the rest. Those
    are taken if they link clearly more of that rest. They serve what stands still as well.
    """
    if len(node.times) < 3 or len(node.scans) < 3:
        return None
    points = node.ground()
    off_centre = np.hypot(*(points - np.median(points, axis=0)).T)
    share = min(_MOST_IN_A_SCAN * len(node.times) / len(points), 1)
    rows = np.flatnonzero(off_centre <= np.quantile(off_centre, share))
    area, least = spread_area(points[rows]), _least_noise(node)
    best = link = _link_rows(node, rows, area, least)
    for _ in range(_PEELINGS):
        if not best or not link:
            break
        still = _standing(points, link)
        if still[rows].mean() < _NOTABLE or len(rows := rows[~still[rows]]) < 3:
            break
        if link := _link_rows(node, rows, area, least):
            gained = int(np.sum(link.owner[rows] >= 0)) - int(np.sum(best.owner[rows] >= 0))
            if gained > _NOTABLE * np.sum(link.owner >= 0):
                noise = max(link.scales.noise, best.scales.noise)
                owner = np.where(link.owner >= 0, link.owner, best.owner)
                best = _Linked(link.scales._replace(noise=noise), link.score, owner)
    return best


def given_tracklets(nodes: Sequence[RecordedNode], scales: Sequence[Scales], dt: float) -> Floats:
    """Return the `points` of a `Guess` under known scales, with no search."""
    links: list[_Linked | None] = [None] * len(nodes)
    for number, (node, own) in enumerate(zip(nodes, scales, strict=True)):
        if node.locates and len(node.scans) > 2 and len(node.times) > 2:
            points = node.ground()
            first = np.searchsorted(node.scans, np.arange(len(node.times) + 1))
            density = len(points) / len(node.times) / spread_area(points)
            owner, score = tracklets(Sample(node.times, first, points, density), own)
            links[number] = _Linked(own, score, owner) if score else None
    return _on_frames(nodes, links, dt)


def _jitter(node: RecordedNode, name: str) -> tuple[float, float]:
    """Return an entry's noise and its usual change in a scan, from the nearest ones beside it."""
    scans = np.split(node.column(name), np.searchsorted(node.scans, np.arange(1, len(node.times))))

    def change(now: Floats, other: Floats) -> Floats:
        gaps = other - now[:, None]
        gaps = wrap_angle(gaps) if name == "azimuth" else gaps
        return np.asarray(gaps[np.arange(len(now)), np.abs(gaps).argmin(axis=1)])

    found = [
        (change(now, before), change(now, after))
        for before, now, after in zip(scans, scans[1:], scans[2:], strict=False)
        if len(before) and len(now) and len(after)
    ]
    if not found:
        unknown = math.radians(1) * (
            1.0 if name in ANGLES else np.abs(node.column(name)).max(initial=1)
        )
        return unknown, unknown
    back, on = map(np.concatenate, zip(*found, strict=True))
    noise = max(1.48 * float(np.median(np.abs(back + on))) / math.sqrt(6), 1e-5)
    return noise, max(float(np.median(np.abs(on - back))) / 2, noise)


def _on_frames(nodes: Sequence[RecordedNode], links: Sequence[_Linked | None], dt: float) -> Floats:
    """Return (n, 4) the sensor, the frame, x and y of all tracklets, at up to 1,000 times."""
    rows, span = [np.empty((0, 4))], max(node.times[-1] for node in nodes if len(node.times))
    frames = np.arange(0, span + dt, max(dt, span / 1000))
    for number, (node, link) in enumerate(zip(nodes, links, strict=True)):
        if link:
            used = np.flatnonzero(link.owner >= 0)
            used = used[np.argsort(link.owner[used], kind="stable")]
            paths = Paths(link.owner[used], node.times[node.scans[used]], node.ground()[used])
            frame, _, points = paths.at(frames, ON_TIME * dt, 2.5 * node.period, 10**8)
            rows.append(np.column_stack([np.full(len(frame), number), frame, points]))
    return np.concatenate(rows)


def _disagreement(table: Floats, links: Sequence[_Linked | None]) -> tuple[float, float]:
    """Return how far sensors' tracklets of one object lie apart: in all, and by a steady offset.

    Both are one sensor's share, on one axis. An offset counts as 0 if it is lost in the rest, or
    if few points are paired, as two objects side by side would then pass for it.

    Two points are taken for one object if the next point of either sensor is twice as far.
    """
    from scipy.spatial import KDTree

    noises = [link.scales.noise for link in links if link]
    if len(noises) < 2 or len(table) < 10:
        return 0.0, 0.0
    reach = 12 * max(noises)
    places = table[:, 1:] * (4 * reach, 1, 1)  # Points of different frames are out of reach.
    gaps, near = KDTree(places).query(places, range(2, 10), distance_upper_bound=2 * reach)
    sensor = np.append(table[:, 0], -1)[near]
    rival = (sensor[:, 1:] == sensor[:, :1]) | (sensor[:, 1:] == table[:, :1])
    clear = 2 * gaps[:, 0] < np.where(rival, gaps[:, 1:], np.inf).min(axis=1)
    paired = clear & (gaps[:, 0] < reach) & (sensor[:, 0] != table[:, 0])
    if paired.sum() < 10:
        return 0.0, 0.0
    offsets = (table[near[paired, 0]] - table[paired])[:, 2:]
    _, pair = np.unique(table[paired, 0] * len(links) + sensor[paired, 0], return_inverse=True)
    counts = np.bincount(pair)
    steady = np.column_stack([np.bincount(pair, axis) / counts for axis in offsets.T])[pair]
    steady[counts[pair] < 10] = 0
    # The median of a Rayleigh distribution is 1.18 of its scale, to which two sensors add.
    whole, bias, rest = (
        float(np.median(np.hypot(*part.T))) / 1.18 / math.sqrt(2)
        for part in (offsets, steady, offsets - steady)
    )
    return whole, bias if bias > rest and paired.mean() > 0.25 else 0.0


def _typical(
    nodes: Sequence[RecordedNode],
    links: Sequence[_Linked | None],
    crossings: Crossings | None,
    area: Area,
) -> Scales | None:
    """Return the mean scales, weighted by score; or those of the crossings; or a rough idea."""
    if found := [link for link in links if link]:
        weights = [link.score for link in found]
        logs = np.average(np.log([link.scales for link in found]), axis=0, weights=weights)
        return Scales(*np.exp(logs).tolist())
    if crossings:  # The likeliest acceleration is that of calm times, and they are the most.
        return crossings.scales._replace(acceleration=2 * crossings.scales.acceleration)
    for node in nodes:
        if not node.locates and len(node.scans) and node.period:
            lever = 1.0 if node.kind == "range" else reach_of(node, area) / 2
            noise, move = lever * np.array(_jitter(node, node.columns[0]))
            speed = 2 * move / node.period
            return Scales(noise, speed, speed / math.sqrt(100 * node.period))
    return None


def _with_crossings(node: RecordedNode, fit: SensorFit, noise: Floats) -> None:
    """Give a sensor that locates nothing the noise that crossings show of it, in place."""
    known = {name: std for name, std in zip(ENTRIES, noise.tolist(), strict=True) if std > 0}
    if not node.locates and known.keys() >= set(node.columns).intersection(ENTRIES):
        fit.noise_std = known.get("range", fit.noise_std)
        fit.angle_std = known.get("azimuth", fit.angle_std)
        fit.elevation_std = known["elevation"] if node.tells_height else None
        fit.is_crossed = True


def first_guess(
    nodes: Sequence[RecordedNode], crossings: Crossings | None, area: Area, dt: float
) -> Guess | None:
    """Return the guess; None if no sensor's detections line up into any tracklet."""
    links = [_link_positions(node) if node.locates else None for node in nodes]
    if (scales := _typical(nodes, links, crossings, area)) is None:
        return None
    points, sensors = _on_frames(nodes, links, dt), []
    # With no height, a slant range is no place on the ground, and sensors would seem to disagree.
    placing = [n for n, node in enumerate(nodes) if node.dimensions == 2 or node.tells_height]
    apart, bias_std = _disagreement(points[np.isin(points[:, 0], placing)], links)
    for number, (node, link) in enumerate(zip(nodes, links, strict=True)):
        linked = link.owner >= 0 if link else np.zeros(len(node.scans), np.bool_)
        own = link.scales.noise if link else scales.noise
        noise, distance = max(own, apart), 1.0
        if not node.locates:
            own = noise = _jitter(node, node.columns[0])[0]
        elif len(node.scans):
            distances = np.hypot.reduce(node.positions() - node.places(), axis=1)
            distance = max(float(np.median(distances)), own)
        clutter = (~linked).sum() / max(len(node.times), 1)
        sensors.append(SensorFit(noise, noise / distance, (own, own / distance), linked, clutter))
        if "range_rate" in node.columns:  # It starts wide, as no tracklet has weighed it.
            sensors[-1].rate_std = max(_jitter(node, "range_rate")[0], scales.speed / 4)
        if crossings:
            _with_crossings(node, sensors[-1], crossings.noise[number])
    if crossings:
        bias_std = max(bias_std, crossings.bias_std)
    return Guess(sensors, scales, bias_std, dt, points)


def allow_for_misses(
    nodes: Sequence[RecordedNode], fits: Sequence[SensorFit], crossings: Crossings
) -> None:
    """Give the sensors that crossings have settled their detection probability, in place.

    A tracker cannot show that, as it loses what a sensor misses more than it should. All these
    sensors are taken to be alike in how long their misses last: with a correlation c from one look
    to the next, a run has 1 / (D (1 - c)) scans.
    """
    found = [
        (node, fit, misses)
        for node, fit, noise in zip(nodes, fits, crossings.with_offsets().noise, strict=True)
        if fit.is_crossed and (misses := misses_of(node, crossings, noise))
    ]
    pairs = 1 + sum((misses.pairs for _, _, misses in found), np.zeros((2, 2)))
    missed_next = pairs[:, 0] / pairs.sum(axis=1)
    lasting = missed_next[0] - missed_next[1]
    for node, fit, misses in found:
        fit.detection_probability = min(max(misses.share, 0.05), 0.98)
        if lasting > _NOTABLE + 2 / math.sqrt(pairs[0].sum()):
            correlation = lasting ** (node.period / misses.seconds)
            fit.miss_length = min(1 / fit.detection_probability / (1 - correlation), MAX_STEPS)
