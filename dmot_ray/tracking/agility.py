"""What a filter learns of the process noise, from how its tracks' velocities change.

This is the estimator of Myers and Tapley (1976), over spans of several steps. Over a span, the
process noise adds Q to the variance of a velocity, and the updates take Q + P_start - P_end from
it. That is also the variance of their sum, the change g of the estimate. So

    (g^2 + P_end - P_start) / Q

estimates the factor on the assumed noise, with the weight (Q / (Q + P_start - P_end))^2. A span
lasts until Q is as large as P, as over a shorter one the estimate has not followed the object.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dmot_ray.models.banks import combine
from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.points import velocity_entry
from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.running import Running, observe
from dmot_ray.numerics.types import Floats
from dmot_ray.tracking.lessons import CONFIGURED, LIKELY
from dmot_ray.tracking.tables import Tables

_LEVEL = 2  # Axes. Climbing keeps its configured share.
_FACTORS = 1e-4, 1e4


class Span(Record):
    """The start of a track's present span.

    Attributes:
        label: The track's, or -1.
        velocity: Its estimate then.
        variance: P then, as a mean over x and y.
        added: Q so far.
    """

    label: int
    velocity: Annotated[Floats, _LEVEL]
    variance: float
    added: float


class AgilityState(NamedTuple):
    """The running mean of the factor less 1, and a span for each track in turn; or neither."""

    factor: Table[Running]
    spans: Table[Span]


NOT_LEARNT = AgilityState(Running.table(0), Span.table(0))


@leaf
def _variance(gaussian: Gaussian) -> float:
    total = 0.0
    for axis in range(_LEVEL):
        total += gaussian.covariance[velocity_entry(axis), velocity_entry(axis)]
    return total / _LEVEL


@leaf
def _begin(span: Span, label: int, gaussian: Gaussian) -> None:
    span.label, span.variance, span.added = label, _variance(gaussian), 0.0
    for axis in range(_LEVEL):
        span.velocity[axis] = gaussian.mean[velocity_entry(axis)]


@leaf
def _end(span: Span, gaussian: Gaussian, factor: float, running: Running) -> None:
    shrunk = span.variance - _variance(gaussian)
    weight = (span.added / (span.added + max(shrunk, 0.0))) ** 2
    for axis in range(_LEVEL):
        change = gaussian.mean[velocity_entry(axis)] - span.velocity[axis]
        observe(running, factor * (change**2 - shrunk) / span.added - 1.0, weight, CONFIGURED)


@in_place
def _learn(
    lmb: Tables,
    spans: Table[Span],
    running: Table[Running],
    room: Table[Gaussian],
    noise: float,
    factor: float,
) -> None:
    """Go on by a step in which the process noise has added `factor` times some variance."""
    gaussian = room[0]
    for t in range(lmb.used[0]):
        track = lmb.tracks[t]
        span = spans[track.slot]
        span.added += factor * noise
        if track.existence > LIKELY:
            combine(lmb.mixtures[track.slot][: len(lmb.rules[0].modes)], gaussian)
            if span.label != track.label or 2 * _variance(gaussian) < span.variance:
                _begin(span, track.label, gaussian)  # A new track's velocity is still a guess.
            elif span.added >= span.variance:
                _end(span, gaussian, factor, running[0])
                _begin(span, track.label, gaussian)


class Agility:
    """The learner of one filter, whose configured `noise` adds so much variance in a step.

    A filter with several motion models `only_raises` it: the quiet ones serve calm objects already.
    """

    def __init__(self, noise: float, *, only_raises: bool) -> None:
        self._least = 1.0 if only_raises else _FACTORS[0]
        self._noise = noise
        self._running = Running.table(1)
        self._spans = Span.table(0)  # By the tracks' slots.

    @property
    def factor(self) -> float:
        """By which the filter multiplies its process noise."""
        return float(min(max(1.0 + self._running["mean"].item(), self._least), _FACTORS[1]))

    def _make_room(self, tables: Tables) -> None:
        if more := len(tables.tracks) - len(self._spans):
            fresh = Span.table(more)
            fresh["label"] = -1
            self._spans = np.concatenate([self._spans, fresh])

    def learn(self, tables: Tables, room: Table[Gaussian]) -> None:
        """Look at the tracks, once in a step."""
        self._make_room(tables)
        _learn(tables, self._spans, self._running, room, self._noise, self.factor)

    def state(self, tables: Tables) -> AgilityState:
        """Return a copy of what it holds."""
        self._make_room(tables)
        slots = tables.tracks["slot"][: tables.used.item()]
        return AgilityState(self._running.copy(), self._spans[slots])

    def restore(self, tables: Tables, state: AgilityState) -> None:
        """Take on a state, once the tables have its tracks."""
        self._spans = Span.table(0)
        self._make_room(tables)
        self._spans[tables.tracks["slot"][: tables.used.item()]] = state.spans
        self._running[:] = state.factor
