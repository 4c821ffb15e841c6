"""Joining two tracks that have shared out the sensors of one object.

Where misses come in long runs, a track costs little for the sensors that miss it. So an object can
be held by two tracks, each with some of the sensors, and neither of them may be located: the rays
of two cameras then never get to cross. No update mends that, as each track fits its own sensors
best.

Two tracks that no sensor detects both of are therefore tried as one. What each expects of its own
sensors stands for their measurements z, and the place x with the least

    sum (z - h(x))' R^-1 (z - h(x))

is found by Gauss and Newton's method. If that sum is within the gate, they are one object. Real
sensors at times disagree by more, so two tracks are also one if they are closer than a reported
track needs to be sure of its place.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.models.sensors import Sensor
from dmot_ray.models.state import StateSpace, position_covariances, positions_of
from dmot_ray.models.unscented import wrap_angle
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.density import Bernoullis
from dmot_ray.tracking.misses import Detected

EVERY = 5
"""Steps from one search to the next."""
_LIKELY = 0.5
_PARTNERS = 3
_ITERATIONS = 8
_NUDGE = 1e-6  # As a share of the distance from a sensor.


class Joined(NamedTuple):
    """Two rows of some tracks that are one object, and where their sensors together put it."""

    kept: int
    dropped: int
    position: Floats
    covariance: Floats


def _errors(looks: Sequence[tuple[Sensor, Floats]], states: Floats) -> Floats:
    """Return (states, entries) how far some states are off the measurements, in their noise."""
    parts = []
    for sensor, measured in looks:
        model = sensor.model
        gaps = measured - model.measure(states)
        gaps[:, model.angular] = wrap_angle(gaps[:, model.angular])
        worse = sensor.noise_factors(positions_of(states[:1]))
        parts.append(gaps / (worse * model.noise_std))
    return np.hstack(parts)


def _common_place(
    looks: Sequence[tuple[Sensor, Floats]], start: Floats, gate: float
) -> tuple[Floats, Floats] | None:
    """Return the place that fits all measurements, and its covariance; None if none does."""
    state = start.copy()
    place = positions_of(state)
    axes = np.eye(len(place))
    for _ in range(_ITERATIONS):
        nearest = max(min(float(np.linalg.norm(place - s.position)) for s, _ in looks), 1e-6)
        tried = np.tile(state, (1 + len(place), 1))
        positions_of(tried)[1:] += _NUDGE * nearest * axes
        errors = _errors(looks, tried)
        slopes = (errors[0] - errors[1:]) / (_NUDGE * nearest)
        covariance = np.linalg.inv(slopes @ slopes.T + axes / nearest**2)
        move = covariance @ slopes @ errors[0]
        place += move * min(1.0, nearest / 2 / max(float(np.linalg.norm(move)), 1e-300))
        if np.square(move @ slopes).sum() < 0.01:
            break
    fits = np.square(_errors(looks, state[None])).sum() <= gate
    in_view = all(sensor.view.contains(place[None]).item() for sensor, _ in looks)
    return (place, covariance) if fits and in_view else None


def _pairs(tracks: Bernoullis, seen_by: list[set[int]]) -> Iterator[tuple[int, int]]:
    """Yield each track with its nearest few that share no sensor with it; the surer one first."""
    places = positions_of(tracks.means)
    doubts = np.trace(position_covariances(tracks.covariances), axis1=1, axis2=2)
    rows = [row for row in np.argsort(doubts, kind="stable").tolist() if seen_by[row]]
    for rank, row in enumerate(rows):
        surer = [other for other in rows[:rank] if seen_by[other].isdisjoint(seen_by[row])]
        apart = np.linalg.norm(places[surer] - places[row], axis=1)
        yield from ((surer[k], row) for k in np.argsort(apart)[:_PARTNERS].tolist())


def find_splits(
    tracks: Bernoullis, detected: Detected, sensors: Sequence[Sensor], gate: float, close: float
) -> Iterator[Joined]:
    """Yield the pairs of likely tracks that are one object. No track is in two."""
    row_of = {label: row for row, label in enumerate(tracks.labels.tolist())}
    seen_by: list[set[int]] = [set() for _ in row_of]
    hits = detected.chances > _LIKELY
    for sensor, label in zip(
        detected.sensors[hits].tolist(), detected.labels[hits].tolist(), strict=True
    ):
        row = row_of.get(label)
        if row is not None and tracks.existence[row] > _LIKELY:
            seen_by[row].add(sensor)
    joined: set[int] = set()
    for kept, dropped in _pairs(tracks, seen_by):
        if not joined.isdisjoint((kept, dropped)):
            continue
        looks = [
            (sensors[own], sensors[own].model.measure(tracks.means[row][None]))
            for row in (kept, dropped)
            for own in sorted(seen_by[row])
        ]
        place, other = positions_of(tracks.means[[kept, dropped]])
        found = _common_place(looks, tracks.means[kept], gate)
        if not found and np.linalg.norm(place - other) < close < np.inf:
            found = place, position_covariances(tracks.covariances[kept])
        if found:
            joined |= {kept, dropped}
            yield Joined(kept, dropped, *found)


def as_one(
    tracks: Bernoullis, pair: Joined, birth_variance: Floats, space: StateSpace
) -> Bernoullis:
    """Return the track that two become, under the older label.

    It has the surer one's velocity if that one was about right, and else that of a new track.
    """
    mean = tracks.means[pair.kept].copy()
    covariance = tracks.covariances[pair.kept].copy()
    if np.trace(position_covariances(covariance)) > np.trace(pair.covariance):
        mean[:] = 0.0
        covariance = np.diag(space.kinematic(birth_variance))
        positions_of(mean)[:] = pair.position
        position_covariances(covariance)[:] = pair.covariance
    rows: Ints = np.array([pair.kept, pair.dropped])
    label, existence = (
        tracks.labels[rows].min(keepdims=True),
        tracks.existence[rows].max(keepdims=True),
    )
    return Bernoullis(label, existence, mean[None], covariance[None])
