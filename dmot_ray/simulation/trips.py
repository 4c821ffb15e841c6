"""What travels between the coordinator and a host in one round trip."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.messages import Message
from dmot_ray.models.scans import Pose, Scan
from dmot_ray.network.post import Mail
from dmot_ray.network.router import Delivery
from dmot_ray.numerics.types import Bools, Floats, Ints

Sent = dict[int, dict[int, Message]]
"""The messages of node algorithms, by lane and node."""


class Scans(list[Scan]):
    """Scans that travel as one array, which is much quicker to pickle than many."""

    def __reduce__(self) -> tuple[Any, ...]:
        heads = [(node, lag, pose, values.shape) for node, lag, pose, values in self]
        arrays = [scan.measurements for scan in self]
        return _unpack, (heads, np.concatenate([np.empty(0), *arrays], axis=None))


def _unpack(heads: list[tuple[int, float, Pose | None, tuple[int, int]]], numbers: Floats) -> Scans:
    scans, low = Scans(), 0
    for node, lag, pose, shape in heads:
        values = numbers[low : (low := low + shape[0] * shape[1])].reshape(shape)
        scans.append(Scan(node, lag, pose, values))
    return scans


class Request(NamedTuple):
    """A host's share of a step's first round trip: end the last step, then begin this one.

    Attributes:
        step: The step to begin.
        deliveries: By channel, the estimates that its listeners received in the step before.
        mail: By lane, what its nodes received in the last round of the step before.
        scans: Its nodes' scans of this step; None after the last step.
        up: Whether each of its nodes is on.
        neighbours: By channel, those of each of its nodes, if they have changed.
    """

    step: int
    deliveries: dict[int, Delivery]
    mail: dict[int, Mail]
    scans: Scans | None
    up: Bools
    neighbours: dict[int, list[Ints]]


def joined_spreads(sizes: Sequence[int], spreads: Sequence[Floats | None]) -> Floats | None:
    """Join batches of (n, 2, 2) covariances. A batch with none gets NaN, unless all have none."""
    if all(each is None for each in spreads):
        return None
    pairs = zip(sizes, spreads, strict=True)
    return np.concatenate(
        [np.full((n, 2, 2), np.nan) if each is None else each for n, each in pairs]
    )


class Fused(NamedTuple):
    """One lane's tracks at one step.

    Attributes:
        nodes: Each fusing node's id, its number of rows, and the ns that they took.
        labels: Of all their rows.
        states: Of all their rows.
        spreads: (rows, 2, 2) covariances of the positions, if the method gives them.
    """

    nodes: Ints
    labels: Ints
    states: Floats
    spreads: Floats | None

    @staticmethod
    def of(nodes: Sequence[int], timed: Sequence[tuple[Estimates, int]]) -> "Fused":
        """Join some nodes' tracks, each with the ns that they took."""
        rows = [(node, len(each.labels), ns) for node, (each, ns) in zip(nodes, timed, strict=True)]
        batches = [tracks for tracks, _ in timed]
        labels, states, _ = Estimates.stack(batches)
        given = [None if each is None else each[:, ::2, ::2] for _, _, each in batches]
        spreads = joined_spreads([size for _, size, _ in rows], given)
        return Fused(np.array(rows, np.int64).reshape(-1, 3), labels, states, spreads)

    def by_node(self) -> dict[int, Estimates]:
        """Return each node's tracks, without covariances."""
        stops = self.nodes[:, 1].cumsum()
        rows = map(slice, stops - self.nodes[:, 1], stops)
        pairs = zip(self.nodes[:, 0].tolist(), rows, strict=True)
        return {node: Estimates(self.labels[own], self.states[own]) for node, own in pairs}


class Filtered(NamedTuple):
    """What the shared local trackers made of a step: their estimates as words, and their cost."""

    words: Ints
    ns: int
    bernoulli_components: int


class Reply(NamedTuple):
    """A host's answer: by lane, the tracks of the step before; and this step's first messages."""

    fused: dict[int, Fused]
    filtered: Filtered
    sent: Sent
