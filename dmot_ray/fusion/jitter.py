"""The size of the local trackers' errors, learnt from how their tracks jump."""

import math

import numpy as np

from dmot_ray.models.estimates import Inbox
from dmot_ray.models.points import (
    coordinate,
    position_at,
    put_state,
    square,
    velocity_at,
    velocity_entry,
)
from dmot_ray.models.state import ORDER, PLANE, VX, Axes, StateSpace
from dmot_ray.numerics.compile import helper, inlined, kernel
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints

UNKNOWN_JITTER = 5.0
"""Metres. It stands in only until a local track has been seen to leave its predicted path."""


class Jumps(Record):
    """A running mean of the distance between a local estimate and its track's prediction.

    Attributes:
        dt: Seconds in a step.
        step: The last that it has learnt from.
        mean: In m, over `count` jumps.
    """

    dt: float
    step: int
    mean: float
    count: int


class Jitter:
    """The jitter of a sequence of inboxes, for code that is not a kernel."""

    def __init__(self, dt: float, space: StateSpace = PLANE) -> None:
        self._axes = space.axes
        self._jumps = Jumps.single(dt=dt)
        self._labels = np.empty(0, np.int64)
        self._states = space.zeros(0)

    def update(self, inbox: Inbox) -> float:
        """Learn from a step, and return the present value in m."""
        both = (self._labels, self._states, inbox.labels, inbox.states)
        self._states, jitter = _update(*both, self._axes, inbox.step, self._jumps)
        self._labels = inbox.labels
        return jitter


@inlined
def jitter_of(jumps: Jumps) -> float:
    """Return the present value in m."""
    return jumps.mean or UNKNOWN_JITTER


@helper
def learn_jumps(
    old_labels: Ints, old: Floats, labels: Ints, states: Floats, axes: Axes, step: int, jumps: Jumps
) -> Floats:
    """Learn from a step. Return the next `old`: its states, with unknown velocities filled in."""
    elapsed = (step - jumps.step) * jumps.dt
    mean = jumps.mean
    count = jumps.count
    kept = np.empty((len(labels), ORDER * len(axes)))
    j = 0
    for i in range(len(labels)):
        position = position_at(states, i, axes)
        put_state(kept, i, position, velocity_at(states, i, axes))
        while j < len(old_labels) and old_labels[j] < labels[i]:
            j += 1
        if j == len(old_labels) or old_labels[j] != labels[i]:
            continue
        moved = position - position_at(old, j, axes)
        if math.isnan(states[i, VX]):
            for axis in range(len(axes)):
                kept[i, velocity_entry(axis)] = coordinate(axis, moved) / elapsed
        jump = math.sqrt(square(moved - elapsed * velocity_at(old, j, axes)))
        # A track that coasts, or a made-up one, follows its prediction and tells nothing.
        if jump > 0.01 * math.sqrt(square(moved)) + 1e-9 * abs(position.x) + 1e-12:
            count = min(count + 1, 500)
            mean += ((min(jump, 5 * mean) if count > 5 else jump) - mean) / count
    jumps.step = step
    jumps.mean = mean
    jumps.count = count
    return kept


@kernel
def _update(
    old_labels: Ints,
    old: Floats,
    labels: Ints,
    states: Floats,
    axes: Axes,
    step: int,
    jumps: Table[Jumps],
) -> tuple[Floats, float]:
    kept = learn_jumps(old_labels, old, labels, states, axes, step, jumps[0])
    return kept, jitter_of(jumps[0])
