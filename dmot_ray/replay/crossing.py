"""Where the rays and rings of several sensors cross, and how far each sensor misses those places.

That is all that can be learnt without a model of motion, from sensors that each measure less than a
position. At some times, each detection of one sensor is taken as a seed. Its place is the robust
least-squares fit to the nearest detections of the sensors around, by Gauss and Newton's method.

With the leverage h of a measurement in that fit, its residual e has the variance (1 - h) sigma^2.
So e / sqrt(1 - h) tells each sensor's noise, which in turn weighs the next fit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.models.scans import HEADING, places_of
from dmot_ray.models.sensors import sights
from dmot_ray.models.unscented import wrap_angle
from dmot_ray.numerics.types import Bools, Floats, Ints
from dmot_ray.replay.linking import Sample, Scales, best_scales, tracklets
from dmot_ray.replay.nodes import RecordedNode
from dmot_ray.replay.views import spread_area

ENTRIES = ("range", "azimuth", "elevation")
_RANGE, _AZIMUTH, _ELEVATION = range(3)
_FRAMES, _IN_A_ROW, _MOST_SEEDS = 2000, 100, 4000
_MOST_SENSORS, _MOST_IN_A_SCAN = 8, 12
_ALONG_A_LOCUS = 144
_ROUGH = 0.05  # In rad, or as a share of the range: the error with which the search starts.
_OUTLIER = 4.0  # In standard deviations.
_ENOUGH = 20
_POOLED = 0.2
_MEDIAN_TO_STD = 1.4826


class Crossings(NamedTuple):
    """What the crossings that line up into tracklets show.

    Attributes:
        points: (n, dimensions) those crossings, in order of tracklet and time.
        times: (n,)
        tracklets: (n,) the number of each one's.
        scales: Of those. The noise is at least what the sensors' errors make of a crossing.
        noise: (nodes, 3) of each sensor's `ENTRIES`; NaN where they cannot tell.
        offsets: (nodes,) the steady error of its ranges, which that noise leaves out; or NaN.
    """

    points: Floats
    times: Floats
    tracklets: Ints
    scales: Scales
    noise: Floats
    offsets: Floats

    def with_offsets(self) -> "Crossings":
        """Return them with the offsets counted as noise, for a filter that does not learn those."""
        noise = self.noise.copy()
        noise[:, _RANGE] = np.hypot(noise[:, _RANGE], _rms(self.offsets))
        return self._replace(noise=noise)

    @property
    def bias_std(self) -> float:
        """The usual size of an offset."""
        return _rms(self.offsets)


def _rms(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return math.sqrt(np.mean(known**2)) if len(known) else 0.0


class _Seeds(NamedTuple):
    """Each seed with the sensors around it. The first is its own, and has no other detection.

    Attributes:
        frames: (seeds,) the number of its time.
        nodes: (seeds, sensors)
        eyes: (seeds, sensors, dimensions) where those are.
        seen: (seeds, sensors, detections, 3) their `ENTRIES`; NaN for what is not there.
    """

    frames: Ints
    nodes: Ints
    eyes: Floats
    seen: Floats


def _times(nodes: Sequence[RecordedNode], dt: float, count: int) -> Floats:
    """Return times all over the recording, in rows that are close enough to be linked."""
    detected = np.concatenate([node.times[node.scans] for node in nodes])
    first, last = detected.min(), detected.max()
    spacing = min(max(dt, (last - first) / count), 10 * dt)
    every = np.arange(first, last + spacing / 2, spacing)
    rows = np.arange(len(every)) // _IN_A_ROW
    return np.asarray(every[rows % math.ceil(len(every) / (count + 1)) == 0], np.float64)


def _gaps(measured: Floats, expected: Floats) -> Floats:
    gaps = measured - expected
    gaps[..., _AZIMUTH] = wrap_angle(gaps[..., _AZIMUTH])
    return gaps


def _scans_at(node: RecordedNode, scans: Ints, width: int) -> Floats:
    """Return (scans, width, 3) the first detections of some scans."""
    entries = [
        node.column(n) if n in node.columns else np.full(len(node.scans), np.nan) for n in ENTRIES
    ]
    padded = np.vstack([np.column_stack(entries), np.full(3, np.nan)])
    rows = np.searchsorted(node.scans, scans)[:, None] + np.arange(width)
    return np.asarray(
        padded[np.where(rows < np.searchsorted(node.scans, scans, "right")[:, None], rows, -1)]
    )


def _seen_at(node: RecordedNode, times: Floats, width: int) -> Floats:
    """Return the detections of the scans nearest to some times, moved towards the next nearest."""
    after = np.clip(np.searchsorted(node.times, times), 1, len(node.times) - 1)
    is_later = node.times[after] - times < times - node.times[after - 1]
    nearest, other = after - 1 + is_later, after - is_later
    seen, beside = _scans_at(node, nearest, width), _scans_at(node, other, width)
    moves = _gaps(beside[:, None], seen[:, :, None])
    sizes = np.nansum(np.abs(moves) / _rough_noise(seen)[:, :, None], axis=3)
    sizes[np.isnan(moves).all(axis=3)] = np.inf
    move = np.take_along_axis(moves, sizes.argmin(axis=2)[..., None, None], axis=2)[:, :, 0]
    share = (times - node.times[nearest]) / (node.times[other] - node.times[nearest])
    is_same = (sizes.min(axis=2) < _OUTLIER) & (np.abs(share) <= 0.5)[:, None]
    seen += np.where(is_same[..., None], share[:, None, None] * move, 0.0)
    seen[np.abs(times - node.times[nearest]) > 0.75 * node.period] = np.nan
    return seen


def _rough_noise(seen: Floats) -> Floats:
    noise = np.full(seen.shape, _ROUGH)
    noise[..., _RANGE] *= np.maximum(seen[..., _RANGE], 1e-9)
    return noise


def _seeds(nodes: Sequence[RecordedNode], times: Floats) -> _Seeds:
    """Take the sensors in turn for the seeds of a time, among those that detect anything then."""
    width = min(max(int(np.bincount(node.scans).max()) for node in nodes), _MOST_IN_A_SCAN)
    seen = np.stack([_seen_at(node, times, width) for node in nodes], axis=1)
    eyes = np.stack([places_of(node.course.at(times)) for node in nodes], axis=1)
    there = np.asarray(~np.isnan(seen).all(axis=3))
    active = np.asarray(there.any(axis=2))
    frames = np.arange(len(times))
    turns = frames % np.maximum(active.sum(axis=1), 1)
    leads = (active.cumsum(axis=1) > turns[:, None]).argmax(axis=1)
    apart = np.where(active, np.linalg.norm(eyes - eyes[frames, leads, None], axis=2), np.inf)
    apart[frames, leads] = -1.0
    around = np.argsort(apart, axis=1, kind="stable")[:, :_MOST_SENSORS]
    frame, own = np.nonzero(there[frames, leads] & (active.sum(axis=1) > 1)[:, None])
    rows = frame[:, None], around[frame]
    chosen = seen[rows]
    chosen[:, 0] = chosen[np.arange(len(own)), 0, own][:, None]
    return _Seeds(frame, around[frame], eyes[rows], chosen)


def _expected(offsets: Floats) -> Floats:
    """Return the `ENTRIES` of points at some offsets from a sensor."""
    ground = np.hypot(offsets[..., 0], offsets[..., 1])
    rise = offsets[..., 2] if offsets.shape[-1] == 3 else np.zeros_like(ground)
    azimuth = np.arctan2(offsets[..., 1], offsets[..., 0])
    return np.stack([np.hypot(ground, rise), azimuth, np.arctan2(rise, ground)], axis=-1)


def _slopes(offsets: Floats) -> Floats:
    """Return (..., 3, dimensions) their derivatives by the point."""
    distance, azimuth, elevation = np.moveaxis(_expected(offsets), -1, 0)
    distance = np.maximum(distance, 1e-9)[..., None]
    cos, sin, level, rise = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
    along = np.stack([level * cos, level * sin, rise], axis=-1)
    left = np.stack([-sin, cos, 0 * cos], axis=-1) / (distance * np.maximum(level, 1e-6)[..., None])
    up = np.stack([-rise * cos, -rise * sin, level], axis=-1) / distance
    return np.stack([along, left, up], axis=-2)[..., : offsets.shape[-1]]


def _first_places(seeds: _Seeds) -> Floats:
    """Return the point of each seed's locus at which the other sensors' detections fit best."""
    count, _, dimensions = seeds.eyes.shape
    evenly = (np.arange(_ALONG_A_LOCUS) + 0.5) / _ALONG_A_LOCUS
    scattered = np.arange(_ALONG_A_LOCUS) * (math.sqrt(5) - 1) / 2 % 1
    baseline = float(np.median(np.linalg.norm(seeds.eyes[:, 1] - seeds.eyes[:, 0], axis=1))) or 1.0
    open_ends = np.column_stack(
        [baseline * 400 ** (evenly - 0.5), 2 * np.pi * evenly, 1.5 * scattered - 0.3]
    )
    places = np.empty((count, dimensions))
    for rows in np.array_split(np.arange(count), count // 50 + 1):
        own = seeds.seen[rows, 0, 0][:, None]
        distance, azimuth, elevation = np.where(np.isnan(own), open_ends, own).reshape(-1, 3).T
        arms = distance[:, None] * sights(azimuth, elevation if dimensions == 3 else None)
        points = seeds.eyes[rows, :1] + arms.reshape(len(rows), _ALONG_A_LOCUS, dimensions)
        expected = _expected(points[:, :, None] - seeds.eyes[rows, None, 1:])
        seen = seeds.seen[rows, None, 1:]
        errors = np.abs(_gaps(seen, expected[:, :, :, None])) / _rough_noise(seen)
        costs = np.where(np.isnan(seen).all(axis=4), np.inf, np.nansum(errors, axis=4)).min(axis=3)
        best = np.minimum(costs, _OUTLIER).sum(axis=2).argmin(axis=1)
        places[rows] = points[np.arange(len(rows)), best]
    return places


class _Fit(NamedTuple):
    """The seeds' places after a step of the search.

    Attributes:
        places: (seeds, dimensions)
        residuals: (seeds, sensors, 3) e / sqrt(1 - h); NaN where h is near 1.
        spare: (seeds,) by how many the measurements that fit exceed the dimensions.
        error: (seeds,) of its x and y, as a standard deviation on each axis.
        is_sharp: (seeds,) whether that is far less than its distance.
    """

    places: Floats
    residuals: Floats
    spare: Floats
    error: Floats
    is_sharp: Bools


def _step(seeds: _Seeds, places: Floats, noise: Floats) -> _Fit:
    """Take each sensor's nearest detection, weigh it down as Cauchy's law does, and solve."""
    offsets = places[:, None] - seeds.eyes
    std = noise[seeds.nodes]
    errors = _gaps(seeds.seen, _expected(offsets)[:, :, None]) / std[:, :, None]
    squares = np.where(np.isnan(errors).all(axis=3), np.inf, np.nansum(errors**2, axis=3))
    errors = np.take_along_axis(errors, squares.argmin(axis=2)[..., None, None], axis=2)[:, :, 0]
    square = squares.min(axis=2)[..., None]
    is_measured = ~np.isnan(errors)
    weights = is_measured / (1 + square / _OUTLIER**2)
    errors = np.nan_to_num(errors)
    slopes = _slopes(offsets) / std[..., None]
    distance = np.maximum(np.linalg.norm(offsets[:, 0], axis=1), 1e-9)
    damping = np.eye(places.shape[1]) / (distance[:, None, None] / 4) ** 2
    spread = np.linalg.inv(np.einsum("pse,psei,psej->pij", weights, slopes, slopes) + damping)
    move = np.einsum("pij,pse,psej->pi", spread, weights * errors, slopes)
    free = 1 - weights * np.einsum("psei,pij,psej->pse", slopes, spread, slopes)
    errors -= np.einsum("psei,pi->pse", slopes, move)
    residuals = std * errors / np.sqrt(np.where(is_measured & (free > 0.1), free, np.nan))
    fitting = is_measured & (square < 2 * _OUTLIER**2)
    spare = fitting.sum(axis=(1, 2)) - places.shape[1]
    error = np.sqrt((spread[:, 0, 0] + spread[:, 1, 1]) / 2)
    is_sharp = fitting[:, 0].any(axis=1) & (error < distance / 12)
    return _Fit(places + move, residuals, spare, error, is_sharp)


def _by_sensor(nodes: Ints, residuals: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the size and the median of each sensor's residuals, but for the outliers."""
    sizes, middles = np.full((2, *noise.shape), np.nan)
    for node, entry in np.ndindex(noise.shape):
        own = residuals[..., entry][nodes == node]
        own = own[np.abs(own) < 2 * _OUTLIER * noise[node, entry]]
        if len(own) >= _ENOUGH:
            sizes[node, entry] = _MEDIAN_TO_STD * np.median(np.abs(own))
            middles[node, entry] = np.median(own)
    return sizes, middles


def _filled(sizes: Floats) -> Floats:
    """Where crossings cannot tell an angle's noise, take the other angle's, or other sensors'.

    They can hardly tell how much better than the others the best sensor is, and an error that lasts
    lets it seem perfect. So a share of each variance is that of the middle sensor.
    """
    sizes = sizes.copy()
    angles = sizes[:, _AZIMUTH:]
    angles[:] = np.where(np.isnan(angles), angles[:, ::-1], angles)
    for column in sizes.T:
        known = column[~np.isnan(column)]
        middle = np.median(known) if len(known) else np.nan
        column[np.isnan(column)] = middle
        column[:] = np.sqrt((1 - _POOLED) * column**2 + _POOLED * middle**2)
    return sizes


class _Errors(NamedTuple):
    """(nodes, 3) each sensor's noise; and the steady offset of its ranges, and 0 for angles."""

    noise: Floats
    offsets: Floats


def _settle(
    seeds: _Seeds, fit: _Fit, errors: _Errors, trusted: Bools, steps: int
) -> tuple[_Fit, _Errors]:
    """Search on, while the errors shrink to what the residuals of some seeds show."""
    for _ in range(steps):
        noise, offsets = errors
        fit = _step(
            seeds._replace(seen=seeds.seen - offsets[seeds.nodes][:, :, None]), fit.places, noise
        )
        rows = trusted & fit.is_sharp & (fit.spare > 0)
        sizes, middles = _by_sensor(seeds.nodes[rows], fit.residuals[rows], noise)
        sizes = _filled(sizes)
        offsets = offsets + np.nan_to_num(middles) * (0.5, 0.0, 0.0)
        errors = _Errors(np.where(np.isnan(sizes), noise, np.maximum(sizes, noise / 2)), offsets)
    return fit, errors


def _linked(times: Floats, seeds: _Seeds, fit: _Fit) -> tuple[Ints, Scales] | None:
    """Return the tracklet into which each seed's place lines up, or -1; and their scales."""
    rows = np.flatnonzero(fit.is_sharp & (fit.spare >= 0))
    if len(rows) < _ENOUGH:
        return None
    points = np.ascontiguousarray(fit.places[rows, :2])
    first = np.searchsorted(seeds.frames[rows], np.arange(len(times) + 1))
    sample = Sample(times, first, points, len(rows) / len(times) / spread_area(points))
    scales, score = best_scales(sample, 0.0)
    owners = np.full(len(seeds.frames), -1)
    owners[rows] = tracklets(sample, scales)[0]
    return (owners, scales) if score else None


def find_crossings(nodes: Sequence[RecordedNode], dt: float) -> Crossings | None:
    """Cross the detections of all sensors of ranges or angles; None if they never line up."""
    numbers = [k for k, n in enumerate(nodes) if n.kind != "position" and len(n.scans) and n.period]
    polar = [nodes[k] for k in numbers]
    if len(polar) < 2:
        return None
    crowd = np.median([np.bincount(node.scans)[np.unique(node.scans)].mean() for node in polar])
    times = _times(polar, dt, int(min(_FRAMES, _MOST_SEEDS / crowd, 100 * _FRAMES / len(polar))))
    seeds = _seeds(polar, times)
    if len(seeds.frames) < _ENOUGH:
        return None
    noise = np.full((len(polar), len(ENTRIES)), _ROUGH / 2)
    noise[:, _RANGE] *= [np.median(n.column("range")) if "range" in n.columns else 1 for n in polar]
    noise = np.maximum(noise, 1e-9)
    fit = _step(seeds, _first_places(seeds), noise)
    errors = _Errors(noise, np.zeros_like(noise))
    fit, errors = _settle(seeds, fit, errors, np.ones(len(seeds.frames), np.bool_), 8)
    for _ in range(2):
        if (found := _linked(times, seeds, fit)) is None:
            return None
        owners, scales = found
        fit, errors = _settle(seeds, fit, errors, owners >= 0, 4)
    rows = (owners >= 0) & fit.is_sharp & (fit.spare > 0)
    sizes = np.full((len(nodes), len(ENTRIES)), np.nan)
    sizes[numbers] = _by_sensor(seeds.nodes[rows], fit.residuals[rows], errors.noise)[0]
    offsets = np.full(len(nodes), np.nan)
    offsets[numbers] = errors.offsets[:, _RANGE]
    linked = np.argsort(owners, kind="stable")[np.sum(owners < 0) :]
    scales = scales._replace(noise=max(scales.noise, float(np.quantile(fit.error[linked], 0.9))))
    return Crossings(
        points=fit.places[linked],
        times=times[seeds.frames[linked]],
        tracklets=owners[linked],
        scales=scales,
        noise=_filled(sizes),
        offsets=np.where(np.isnan(sizes[:, _RANGE]), np.nan, offsets),
    )


class Misses(NamedTuple):
    """How a sensor has missed the crossings in its view.

    Attributes:
        share: Of those that it has detected.
        pairs: (2, 2) how often a miss or a hit was followed by a miss or a hit.
        seconds: The usual time between the two.
    """

    share: float
    pairs: Floats
    seconds: float


def _within_what_it_saw(node: RecordedNode, expected: Floats, headings: Floats) -> Bools:
    inside = np.ones(len(expected), np.bool_)
    for name in set(node.columns).intersection(ENTRIES):
        own, asked = node.column(name), expected[:, ENTRIES.index(name)]
        if name == "azimuth":
            own = own - node.headings()
            middle = math.atan2(np.sin(own).mean(), np.cos(own).mean())
            own, asked = wrap_angle(own - middle), wrap_angle(asked - headings - middle)
        inside &= (asked <= own.max()) & ((own.min() <= asked) | (name == "range"))
    return inside


def misses_of(node: RecordedNode, crossings: Crossings, noise: Floats) -> Misses | None:
    """Look for a sensor's detection of each crossing; None if too few are in its view."""
    if not len(node.scans) or not node.period:
        return None
    times = crossings.times
    poses = node.course.at(times)
    expected = _expected(crossings.points - places_of(poses))
    seen = _seen_at(node, times, min(int(np.bincount(node.scans).max()), 4 * _MOST_IN_A_SCAN))
    errors = np.abs(_gaps(seen, expected[:, None])) / noise
    is_near = (np.nan_to_num(errors).max(axis=2) < 2 * _OUTLIER) & ~np.isnan(errors).all(axis=2)
    hit = np.asarray(is_near.any(axis=1))
    next_scans = node.times[np.minimum(np.searchsorted(node.times, times), len(node.times) - 1)]
    asked = np.abs(next_scans - times) <= 1.25 * node.period
    asked &= _within_what_it_saw(node, expected, poses[:, HEADING])
    follows = asked[1:] & asked[:-1] & (np.diff(crossings.tracklets) == 0)
    if follows.sum() < _ENOUGH:
        return None
    pairs = np.bincount(2 * hit[:-1][follows] + hit[1:][follows], minlength=4).reshape(2, 2)
    return Misses(
        float(hit[asked].mean()), pairs.astype(float), float(np.median(np.diff(times)[follows]))
    )
