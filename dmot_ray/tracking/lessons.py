"""What a filter learns of a sensor, from the probabilities of each scan's associations.

Only tracks that were likely before the scan count, so what is learnt does not choose its own data.

- The detection probability is the share of those tracks' turns in view that gave a measurement:
  the mean of a Beta distribution, as in Mahler, Vo and Vo (2011).
- The rate of false alarms is the mean number of measurements that no track explains, apart from
  those at the places where they gather (`clutter_map.py`).
- The noise follows from matching the innovations' covariance (Mehra, 1972). For an entry with the
  variance R, u = S^-1 (z - h(m)) and s = (S^-1)_ii, a step of Fisher scoring gives

      R + (u^2 - s) / s^2,        with the weight (s R)^2.

  So an innovation counts as far as its variance is the sensor's, and not the track's.

Sensors that are configured alike are taken to be somewhat alike: their pooled figure is the prior
of each one's own, and it starts from the configured figure.
"""

import math
from typing import NamedTuple

from dmot_ray.models.measuring import NOT_STATED, worse_at
from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.running import Running, memory_of, observe
from dmot_ray.tracking.births import unexplained_share
from dmot_ray.tracking.clutter_map import map_scan
from dmot_ray.tracking.gating import find_residual
from dmot_ray.tracking.tables import LEARNT_PLACES, LEAST_CLUTTER, Lessons, Station, Tables
from dmot_ray.tracking.workspace import Likelihood, Near, Workspace

LIKELY = 0.9
"""The existence probability from which a track teaches."""
CONFIGURED = 3.0
"""The number of events, such as misses or false alarms, that a configured figure counts for."""
_RAREST = 0.1
_POOLED = 20.0  # The observations that the figure of all like sensors counts for.
_LEAST_FACTOR = 1e-4  # On a variance.


class Learnt(NamedTuple):
    """The lessons of all of a filter's sensors, as `Station` has them."""

    own: Table[Lessons]
    pool: Table[Lessons]


NO_LESSONS = Learnt(Lessons.table(0), Lessons.table(0))


def learnt_of(stations: Table[Station]) -> Learnt:
    """Return a copy of the lessons."""
    return Learnt._make(stations[name].copy() for name in Learnt._fields)


def hold_learnt(stations: Table[Station], learnt: Learnt) -> None:
    """Replace the lessons. Sensors that they lack, which come last, have taught nothing."""
    for name, lessons in learnt._asdict().items():
        stations[name] = 0
        stations[name][: len(lessons)] = lessons


@leaf
def _teach(own: Running, pool: Running, departure: float, weight: float, rate: float) -> None:
    """Take an observation, less the configured figure; that of events which come at some rate."""
    start = CONFIGURED / max(rate, _RAREST)
    observe(own, departure, weight, start)
    observe(pool, departure, weight, start)


@leaf
def _figure(own: Running, pool: Running, configured: float) -> float:
    memory = memory_of(own.seen)
    return float(configured + (memory * own.mean + _POOLED * pool.mean) / (memory + _POOLED))


@leaf
def _missed_in_view(near: Near, outside: float) -> float:
    """Return the probability that a track exists, was in view, and was missed."""
    in_view = (near.detected - outside) / (near.chance - outside) if near.chance > outside else 1.0
    return float(near.unseen * max(in_view, 0.0) * (1.0 - near.chance))


@leaf
def _whiten(likelihood: Likelihood) -> None:
    """Replace the residual by W times it."""
    for m in range(len(likelihood.gap) - 1, -1, -1):
        total = 0.0
        for k in range(m + 1):
            total += likelihood.white[m, k] * likelihood.gap[k]
        likelihood.gap[m] = total


@leaf
def _learn_noise(
    station: Station, first: Station, likelihood: Likelihood, worse: float, weight: float
) -> None:
    """Learn from one innovation, of a pair that is right with some probability."""
    _whiten(likelihood)
    for i in range(min(len(likelihood.gap), LEARNT_PLACES)):
        if station.instrument.entry[i] >= 0:
            u = s = 0.0
            for m in range(i, len(likelihood.gap)):
                u += likelihood.white[m, i] * likelihood.gap[m]
                s += likelihood.white[m, i] ** 2
            variance = (worse * station.instrument.noise_std[i]) ** 2
            found = (variance + (u * u - s) / (s * s)) / (worse * station.told.noise_std[i]) ** 2
            _teach(
                station.own.noise[i],
                first.pool.noise[i],
                found - 1.0,
                weight * (s * variance) ** 2,
                1.0,
            )


@leaf
def _learn_from_track(lmb: Tables, work: Workspace, station: Station, n: int) -> None:
    near, rules, sensor = work.near[n], lmb.rules[0], station.instrument
    first = lmb.stations[station.first_alike]
    turns = near.associated + _missed_in_view(near, rules.detection_outside_view)
    told = station.told.detection_probability
    departure, rarer = near.associated / turns - told, min(told, 1.0 - told)
    _teach(station.own.detection, first.pool.detection, departure, turns, rarer)
    if not rules.learns_noise or sensor.stated != NOT_STATED:
        return
    worse = worse_at(sensor, lmb.mixtures[lmb.tracks[near.track].slot][0].mean)
    for e in range(near.first_edge, near.end_edge):
        for c in range(near.size):
            weight = work.edges[e].probability * work.shares[e, c]
            if weight > 0.01:
                likelihood = work.likelihoods[n][c]
                find_residual(likelihood, work.measurements[work.edges[e].measurement], sensor)
                _learn_noise(station, first, likelihood, worse, weight)


@in_place
def apply_lessons(lmb: Tables, row: int) -> None:
    """Give a sensor the figures that have been learnt, before its scan meets any track."""
    station, rules = lmb.stations[row], lmb.rules[0]
    own, pool, told = station.own, lmb.stations[station.first_alike].pool, station.told
    if rules.learns_detection:
        share = _figure(own.detection, pool.detection, told.detection_probability)
        station.detection_probability = min(max(share, 0.05), max(told.detection_probability, 0.99))
    if rules.learns_clutter:
        rate = _figure(own.clutter, pool.clutter, told.clutter_rate)
        station.clutter = max(rate, LEAST_CLUTTER) / told.view_size
    for i in range(min(len(station.instrument.entry), LEARNT_PLACES) if rules.learns_noise else 0):
        factor = max(_figure(own.noise[i], pool.noise[i], 1.0), _LEAST_FACTOR)
        station.instrument.noise_std[i] = told.noise_std[i] * math.sqrt(factor)


@in_place
def learn_from_scan(lmb: Tables, work: Workspace, row: int) -> None:
    """Learn from the scan with which the tracks have just been updated."""
    station = lmb.stations[row]
    for n in range(work.counts[0].near):
        if work.near[n].existence > LIKELY and work.near[n].detected > 0.0:
            _learn_from_track(lmb, work, station, n)
    unexplained = 0.0
    for j in range(work.counts[0].measurements):
        unexplained += unexplained_share(work.measurements[j])
    pool, told = lmb.stations[station.first_alike].pool, station.told.clutter_rate
    _teach(station.own.clutter, pool.clutter, unexplained - told, 1.0, told)
    if lmb.rules[0].learns_clutter:
        map_scan(lmb, work, row)
