"""The one interface to a network: envelopes go in, and arrivals come out."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from dmot_ray.network.addresses import UPKEEP
from dmot_ray.numerics.types import Bools, Floats, Ints

_LONG = 1000  # Arrivals.


class Envelopes(NamedTuple):
    """All that a network sees of one round's messages, by sender and then by number.

    Attributes:
        step: Steps follow one another from 0, and so do the rounds of a step.
        round: Within the step.
        senders: (n,) each a node that is on and in the network.
        numbers: (n,) tell apart a sender's messages of this round.
        sizes: (n,) in bytes.
        hops: (n,) the most links that each may cross.
        targets: (n,) the node that each is for, or `ANYONE`.
    """

    step: int
    round: int
    senders: Ints
    numbers: Ints
    sizes: Ints
    hops: Ints
    targets: Ints

    @property
    def own_bytes(self) -> int:
        """The bytes of the method's messages, which leaves out upkeep."""
        return int(self.sizes[self.numbers != UPKEEP].sum())


def _narrowed(values: Ints) -> Ints:
    return values.astype(np.min_scalar_type(-1 - max(int(values.max()), -int(values.min()))))


def _widened(*columns: Ints) -> "Arrivals":
    senders, numbers, ages, receivers = (each.astype(np.int64) for each in columns)
    return Arrivals(senders, numbers, ages, receivers)


class Arrivals(NamedTuple):
    """The messages that arrive in a round, each of which was sent in the same round of some step.

    Attributes:
        senders: (n,)
        numbers: (n,) as on their envelopes.
        ages: (n,) steps since each was sent.
        receivers: (n,); or None, if each reaches all of the `audience` but its sender.
        audience: (nodes,) marks those, where there are no `receivers`.
    """

    senders: Ints
    numbers: Ints
    ages: Ints
    receivers: Ints | None
    audience: Bools | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a long list in small integers, as it is most of what a coordinator sends."""
        if self.receivers is None or len(self.senders) < _LONG:
            return Arrivals, tuple(self)
        columns = (self.senders, self.numbers, self.ages, self.receivers)
        return _widened, tuple(map(_narrowed, columns))

    def listed_for(self, nodes: Ints) -> "Arrivals":
        """Return those that have an audience, with some of its nodes as their receivers."""
        assert self.audience is not None
        hearing = nodes[self.audience[nodes]]
        rows, places = (self.senders[:, None] != hearing).nonzero()
        return Arrivals(self.senders[rows], self.numbers[rows], self.ages[rows], hearing[places])

    def take(self, rows: Ints | Bools) -> "Arrivals":
        """Return some of those that have receivers."""
        assert self.receivers is not None
        return Arrivals(
            self.senders[rows], self.numbers[rows], self.ages[rows], self.receivers[rows]
        )


class Traffic(NamedTuple):
    """The bytes of a round.

    Attributes:
        sent: Each of the method's messages counted once.
        transmitted: Every copy that went out, with upkeep and any overhead.
        delivered: (nodes,) what reached each from others.
        refused: What was to be sent or passed on, and found no room.
        readings: (nodes, 3) what each node's radio tells it: `queued`, `dropped` and `busy`.
    """

    sent: int
    transmitted: int
    delivered: Ints
    refused: int = 0
    readings: Floats | None = None


class AirUse(NamedTuple):
    """What a method has done to the air, over a run so far.

    Attributes:
        busy: (nodes,) the share of time in which each was sending, or heard another.
        transmitted: (nodes,) the bytes that each has put on the air.
        senders: (links,) of the links on which any packet was meant to be received.
        receivers: (links,)
        meant: (links,) the packets that were.
        received: (links,) those of them that arrived.
        astray: The packets for a node to which their sender had no link.
        latency: The mean seconds that a whole message took to a node that uses it; NaN for none.
    """

    busy: Floats
    transmitted: Ints
    senders: Ints
    receivers: Ints
    meant: Ints
    received: Ints
    astray: int
    latency: float

    @property
    def delivery(self) -> float:
        """The share of intended receptions that happened."""
        meant = int(self.meant.sum()) + self.astray
        return int(self.received.sum()) / meant if meant else np.nan


class LinkModel(Protocol):
    """A model of the links, for the messages of one method."""

    def carry(self, envelopes: Envelopes) -> tuple[Arrivals, Traffic]:
        """Send a round's messages, and return what arrives in that round."""
        ...

    def air_use(self) -> AirUse | None:
        """Return what has happened on the air, if the links share any."""
        ...


class Pending:
    """Arrivals that have been worked out, until the step and round in which they are due."""

    def __init__(self, nodes: int) -> None:
        self._nodes = nodes
        self._due: dict[tuple[int, int], list[Ints]] = {}

    def add(self, step: int, round_: int, rows: Ints) -> None:
        """Keep (5, n) senders, numbers, ages, receivers and sizes."""
        self._due.setdefault((step, round_), []).append(rows)

    def pop(self, step: int, round_: int, up: Bools) -> tuple[Arrivals, Ints]:
        """Return a round's arrivals at the nodes that are on, and the bytes that each node gets."""
        parts = self._due.pop((step, round_), [np.empty((5, 0), np.int64)])
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        if not up.all():
            rows = rows[:, up[rows[3]]]
        senders, numbers, ages, receivers, sizes = rows
        delivered = np.bincount(receivers, sizes * (numbers != UPKEEP), self._nodes)
        return Arrivals(senders, numbers, ages, receivers), delivered.astype(np.int64)
