"""Better figures for each sensor, from how its detections meet the tracks of all sensors together.

The central filter's tracks stand in for the truth, which no fit may see. This is one round of
expectation maximisation, with hard assignments.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.config.study import Config
from dmot_ray.filters import make_central_filter
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.scans import Scan
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.state import positions_of
from dmot_ray.models.unscented import wrap_angle
from dmot_ray.models.views import turned
from dmot_ray.numerics.types import Bools, Floats, Ints
from dmot_ray.replay.concrete import replay_of
from dmot_ray.replay.guessing import SensorFit
from dmot_ray.replay.nodes import RecordedNode
from dmot_ray.scenario.layout import Mount, lay_out

_GATES = (13.8, 13.8, 16.3, 18.5)  # Squared Mahalanobis distances that hold 99.9% of m errors.
_ENOUGH = 30  # With fewer cases than this, a figure is left as it was.
_MOST_CORRELATION = 0.9
_MOST_WIDENING = 2.0
_APART = 5.0  # Neighbours must stay so many standard deviations of a widened noise apart.


class Meetings(NamedTuple):
    """A row for each scan of one sensor and each track that was in its view.

    Attributes:
        times: (rows,) of the scan.
        scans: (rows,) its number.
        labels: (rows,) of the track.
        detections: (rows,) the detection that is matched to it, or -1.
        residuals: (rows, m) that detection less what the track predicts, and less any bias.
        doubts: (rows, m) the variance of that prediction.
    """

    times: Floats
    scans: Ints
    labels: Ints
    detections: Ints
    residuals: Floats
    doubts: Floats

    def take(self, rows: Ints) -> "Meetings":
        """Return some of the rows."""
        return Meetings._make(part[rows] for part in self)

    @property
    def follows(self) -> Bools:
        """(rows - 1,) whether the next row is of the same track, in the next scan."""
        return np.asarray((np.diff(self.labels) == 0) & (np.diff(self.scans) == 1))


def _match(sensor: Sensor, tracks: Estimates, measured: Floats) -> tuple[Ints, Floats, Floats]:
    """Return each track's detection or -1, its residual and its doubt."""
    from scipy.optimize import linear_sum_assignment

    found = np.full(len(tracks.labels), -1)
    entries = len(sensor.model.noise_std)
    gate = _GATES[entries - 1]
    residuals, doubts = np.zeros((2, len(found), entries))
    if len(found) and len(measured) and tracks.covariances is not None:
        expected, spread, _ = sensor.model.project(tracks.states, tracks.covariances)
        gaps = measured[:, :entries] - expected[:, None]
        gaps[..., sensor.model.angular] = wrap_angle(gaps[..., sensor.model.angular])
        squares = ((gaps @ np.linalg.inv(spread)) * gaps).sum(axis=2)
        rows, columns = linear_sum_assignment(np.minimum(squares, gate))
        near = squares[rows, columns] < gate
        found[rows[near]] = columns[near]
        residuals[rows[near]] = gaps[rows[near], columns[near]]
        doubts = np.einsum("nii->ni", spread) - sensor.model.noise_std**2
    return found, residuals, doubts


def _only_compared(config: Config) -> set[int]:
    """Return the nodes that take no part in making the tracks, where errors last.

    A false bearing that lasts would keep a false track alive. The other sensors would then seem
    to miss much, and for long, which keeps more false tracks alive.
    """
    if not config.detections.correlated_errors:
        return set()
    return {
        node
        for node, group in enumerate(config.sensors)
        if group.kind == "bearing" and not config.tracker_of(group).central_birth
    }


def meet(config: Config, nodes: Sequence[RecordedNode]) -> list[Meetings]:
    """Track with a config of plain nodes; match all detections, whatever their score, to that.

    The rows of each sensor are in order of their tracks.
    """
    everything = replay_of(nodes, config.dt)
    scoring = [n.scoring(group.min_score) for n, group in zip(nodes, config.sensors, strict=True)]
    sites = lay_out(config, 0, everything.courses)
    centre, mounts = make_central_filter(config, 0, sites), [Mount(config, each) for each in sites]
    rows: list[list[Meetings]] = [[] for _ in nodes]
    idle = _only_compared(config)
    passed = [0] * len(nodes)  # Each node's detections so far.
    plays = (
        each.play(config.steps, config.dt) for each in (replay_of(scoring, config.dt), everything)
    )
    for step, (used, scans) in enumerate(zip(*plays, strict=True)):
        by_node: dict[int, list[Scan]] = {node: [] for node in range(len(nodes))}
        for scan in used:
            if scan.node not in idle:
                by_node[scan.node].append(scan)
        tracks = centre.advance(step, by_node)
        for node, lag, pose, measured in scans:
            sensor = mounts[node](pose)
            then = tracks.moved(np.full(len(tracks.labels), -lag)) if lag else tracks
            then = then.take(np.flatnonzero(sensor.view.contains(positions_of(then.states))))
            measured = centre.without_bias(node, sensor, measured)
            found, *errors = _match(sensor, then, measured)
            when = np.full(len(found), step * config.dt - lag), np.full(len(found), len(rows[node]))
            found[found >= 0] += passed[node]
            rows[node].append(Meetings(*when, then.labels, found, *errors))
            passed[node] += len(measured)
    for node_rows, own in zip(rows, nodes, strict=True):
        no_errors = np.empty((2, 0, len(own.columns)))
        node_rows.append(Meetings(np.empty(0), *np.empty((3, 0), np.int64), *no_errors))
    joined = [Meetings(*map(np.concatenate, zip(*own, strict=True))) for own in rows]
    return [each.take(np.argsort(each.labels, kind="stable")) for each in joined]


def while_alive(meetings: list[Meetings]) -> list[Meetings]:
    """Drop the rows after a track's last detection, when its object may be gone."""
    last: dict[int, float] = {}
    for each in meetings:
        hit = each.detections >= 0
        for label, time in zip(each.labels[hit].tolist(), each.times[hit].tolist(), strict=True):
            last[label] = max(time, last.get(label, time))
    return [
        each.take(
            np.flatnonzero(each.times <= [last.get(n, -np.inf) for n in each.labels.tolist()])
        )
        for each in meetings
    ]


def tracks_and_matches(meetings: Sequence[Meetings]) -> tuple[int, int]:
    """Return the number of tracks that detections are matched to, and that of those detections."""
    labels = np.concatenate([each.labels[each.detections >= 0] for each in meetings])
    return len(np.unique(labels)), len(labels)


def _rises_to(scores: Floats, good: Bools, level: float) -> float:
    """Return the least score from which the share of good detections is at a level."""
    from scipy.optimize import isotonic_regression

    values, which, counts = np.unique(scores, return_inverse=True, return_counts=True)
    share = isotonic_regression(np.bincount(which, good) / counts, weights=counts).x
    below = np.flatnonzero(share < level)
    if not len(below) or counts[below].sum() < 10:
        return -math.inf
    return float(values[min(below[-1] + 1, len(values) - 1)])


def score_threshold(node: RecordedNode, fit: SensorFit, meetings: Meetings) -> float | None:
    """Return the score below which detections do more harm than good, if there is one.

    The tracks must come from the surer detections alone. A score is kept if its detections meet
    those tracks at least half as often as the best do. It is also kept if they form tracklets as
    well as the best do, as they then are of objects that always score low.
    """
    scored = ~np.isnan(node.scores)
    if scored.sum() < _ENOUGH:
        return None
    met = np.isin(np.arange(len(scored)), meetings.detections)[scored]
    scores, linked = node.scores[scored], fit.linked[scored]
    best = scores >= np.quantile(scores, 0.75)
    least = _rises_to(scores, met, met[best].mean() / 2)
    if linked[best].any():
        least = min(least, _rises_to(scores, linked, 0.95 * linked[best].mean()))
    return least if least > scores.min() else None


def errs_along_sight(node: RecordedNode, meetings: Meetings) -> bool:
    """Say whether a position sensor's errors along its line of sight are unlike those across."""
    hit = meetings.detections >= 0
    if not node.placed or node.kind != "position" or hit.sum() < 10 * _ENOUGH:
        return False
    if node.noise is not None:  # It says itself how it errs.
        return False
    sight = (node.values - node.places())[meetings.detections[hit]]
    along, across = turned(meetings.residuals[hit, :2], -np.arctan2(sight[:, 1], sight[:, 0])).T
    return not 0.8 < along.std() / max(across.std(), 1e-300) < 1.25


def _kept(node: RecordedNode, fit: SensorFit) -> Bools:
    """Mark the detections that score high enough."""
    if fit.min_score is None:
        return np.ones(len(node.scans), np.bool_)
    return ~(node.scores < fit.min_score)


def _hits(node: RecordedNode, fit: SensorFit, meetings: Meetings) -> Bools:
    return np.asarray(np.append(_kept(node, fit), False)[meetings.detections])


def _set_misses(fit: SensorFit, hit: Bools, length: float, cases: int) -> None:
    """Set the detection probability, and a length of runs if that is clearly more than chance."""
    fit.detection_probability = float(np.clip(hit.mean(), 0.05, 0.98))
    in_runs = cases >= _ENOUGH and length * fit.detection_probability > 1.2
    fit.miss_length = length if in_runs else None


def refine(node: RecordedNode, fit: SensorFit, meetings: Meetings) -> None:
    """Set a sensor's noise, detection probability, runs of misses and clutter, in place."""
    hit, follows = _hits(node, fit, meetings), meetings.follows
    if hit.sum() < _ENOUGH:
        return
    fit.clutter_rate = (_kept(node, fit).sum() - hit.sum()) / len(node.times)
    noise = np.sqrt(np.mean((meetings.residuals**2 + meetings.doubts)[hit], axis=0))
    named = dict(zip(node.columns, noise.tolist(), strict=True))
    fit.rate_std = named.get("range_rate")
    if fit.is_crossed:
        return
    after_miss = hit[1:][follows & ~hit[:-1]]
    _set_misses(fit, hit, (len(after_miss) + 1) / (after_miss.sum() + 1), len(after_miss))
    if node.kind == "position":
        fit.noise_std = max(math.sqrt(np.mean(noise**2)), fit.least[0])
        return
    if "range" not in named:
        errors = meetings.residuals[:, 0]
        fit.correlation = _correlation(errors, hit, follows & hit[1:] & hit[:-1])
    # Tracklets show the mean of the noise along and across, of which each may be the smaller.
    fit.noise_std = max(named.get("range", 0.0), fit.least[0] / 2)
    fit.angle_std = max(named.get("azimuth", 0.0), fit.least[1] / 2)
    if "elevation" in named:
        fit.elevation_std = max(named["elevation"], fit.least[1] / 2)


def refine_long_misses(node: RecordedNode, fit: SensorFit, meetings: Meetings) -> None:
    """Set a sensor's detection probability and runs of misses for objects that stay, in place.

    The long runs are those that lose tracks, so a run counts by its length L. Geometric runs of
    mean m have sum L^2 / sum L = 2 m - 1.
    """
    hit = _hits(node, fit, meetings)
    if hit.sum() < _ENOUGH or hit.all() or fit.is_crossed:
        return
    begins = ~hit & np.append(True, ~meetings.follows | hit[:-1])
    lengths = np.bincount(begins.cumsum()[~hit])
    _set_misses(fit, hit, ((lengths**2).sum() / lengths.sum() + 1) / 2, lengths.sum())


def widening_for(correlation: float) -> float:
    """Return how much larger independent errors must be, to tell as little as correlated ones."""
    return math.sqrt((1 + correlation) / (1 - correlation))


def _spacing(node: RecordedNode) -> float:
    """Return the median distance from a detection to the nearest other of its scan, in m."""
    from scipy.spatial import KDTree

    points = node.positions()
    size = np.ptp(points, axis=0).sum() + 1.0
    places = np.column_stack([points, 2 * size * node.scans])
    gaps = KDTree(places).query(places, [2], distance_upper_bound=size)[0]
    return float(np.median(gaps))


def allow_for_correlation(node: RecordedNode, fit: SensorFit, meetings: Meetings) -> None:
    """Set the widening of the noise of a sensor that locates what it sees, in place."""
    hit = _hits(node, fit, meetings)
    if not node.locates or hit.sum() < _ENOUGH:
        return
    successive = meetings.follows & hit[1:] & hit[:-1]
    room = _spacing(node.where(np.isin(np.arange(len(node.scans)), meetings.detections[hit])))
    most = min(max(room / (_APART * fit.noise_std), 1.0), _MOST_WIDENING)
    factors = {
        name: min(widening_for(_correlation(errors, hit, successive)), most)
        for name, errors in zip(node.columns, meetings.residuals.T, strict=True)
    }
    if node.kind == "position":
        fit.widening = (factors["x"] + factors["y"]) / 2, 1.0
    else:
        fit.widening = factors["range"], factors["azimuth"]


def _correlation(errors: Floats, hit: Bools, successive: Bools) -> float:
    products = (errors[1:] * errors[:-1])[successive]
    variance = max(np.mean(errors[hit] ** 2), 1e-300)
    return float(
        np.clip(products.sum() / (len(products) + _ENOUGH) / variance, 0, _MOST_CORRELATION)
    )
