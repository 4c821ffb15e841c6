"""What the loop gives a method at a region's nodes, and what it gets back."""

import abc
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dmot_ray.methods.kinds import Channel, Method
from dmot_ray.models.estimates import Estimates, Inbox
from dmot_ray.models.messages import Message, Received
from dmot_ray.models.scans import Scan
from dmot_ray.models.state import StateSpace, position_covariances
from dmot_ray.models.streams import StreamKey
from dmot_ray.network.envelopes import Arrivals
from dmot_ray.numerics.types import Floats, Ints

if TYPE_CHECKING:
    from dmot_ray.config.fusion import Fusion
    from dmot_ray.filters import Equipment
    from dmot_ray.methods.adapters.revisions import Revision


class Lane(NamedTuple):
    """A method, by name, with the settings that it reads, fusing at every listener of a channel."""

    channel: int
    name: str
    fusion: "Fusion"
    method: Method


class Exchange(NamedTuple):
    """Some lanes, by number, that send the same messages on a channel. One adapter runs them."""

    channel: Channel
    lanes: dict[int, Lane]

    @property
    def lane(self) -> Lane:
        """The first lane, which stands for all in what they share."""
        return next(iter(self.lanes.values()))

    @property
    def rounds(self) -> int:
        """Its exchanges of messages in a step."""
        return self.lane.method.rounds(self.lane.fusion)

    def sharing(self) -> list[list[int]]:
        """Put the lanes into sets: those of one set find the same clusters in the same inbox."""
        works: list[object] = []
        sets: dict[int, list[int]] = {}
        for number, lane in self.lanes.items():
            works.append(lane.method.shared_work(lane.fusion) or number)
            sets.setdefault(works.index(works[-1]), []).append(number)
        return list(sets.values())


class Sensed(NamedTuple):
    """What a region's nodes know as a step begins.

    Attributes:
        step: Its number.
        on: The ids of the nodes that are on, ascending.
        scans: Those of each of them.
        estimates: Those of all their local trackers.
    """

    step: int
    on: Ints
    scans: Mapping[int, Sequence[Scan]]
    estimates: Estimates


class Parcel(NamedTuple):
    """What a region's nodes send in a round: who, how many bytes each, and all as one payload.

    Only the same adapter, in the regions that it reaches, opens the payload. A node that sends
    several messages is listed once for each, in their order. `addresses` has the (n, 2) hops and
    targets, unless all are the method's usual ones.
    """

    senders: Ints
    sizes: Ints
    payload: Any
    addresses: Ints | None = None


class Mail(NamedTuple):
    """What reaches a region in a round.

    Attributes:
        arrivals: At its nodes.
        payloads: By age and then by the region that sent them: those that hold any of these
            messages, and the region's own of this round. An empty one is left out.
        readings: What each of its nodes' radios says, as in `Traffic`.
    """

    arrivals: Arrivals
    payloads: dict[int, dict[int, Any]]
    readings: Floats | None = None


def joined_spreads(sizes: Sequence[int], spreads: Sequence[Floats | None]) -> Floats | None:
    """Join batches of covariances. A batch with none gets NaN, unless all have none."""
    shape = next((each.shape[1:] for each in spreads if each is not None), None)
    if shape is None:
        return None
    pairs = zip(sizes, spreads, strict=True)
    return np.concatenate(
        [np.full((n, *shape), np.nan) if own is None else own for n, own in pairs]
    )


class Fused(NamedTuple):
    """One lane's tracks at one step.

    Attributes:
        nodes: Each fusing node's id, its number of rows, and the ns that they took.
        labels: Of all their rows.
        states: Of all their rows.
        spreads: The covariances of their positions, if the method gives them.
    """

    nodes: Ints
    labels: Ints
    states: Floats
    spreads: Floats | None

    @staticmethod
    def of(timed: Mapping[int, tuple[Estimates, int]], space: StateSpace) -> "Fused":
        """Join some nodes' tracks, each with the ns that they took."""
        rows = [(node, len(tracks.labels), ns) for node, (tracks, ns) in timed.items()]
        batches = [tracks for tracks, _ in timed.values()]
        labels, states, _ = Estimates.stack(batches, space)
        given = [None if each is None else position_covariances(each) for _, _, each in batches]
        spreads = joined_spreads([size for _, size, _ in rows], given)
        return Fused(np.array(rows, np.int64).reshape(-1, 3), labels, states, spreads)

    def by_node(self) -> dict[int, Estimates]:
        """Return each node's tracks, without covariances."""
        nodes, sizes, _ = self.nodes.T
        rows = map(slice, sizes.cumsum() - sizes, sizes.cumsum())
        pairs = zip(nodes.tolist(), rows, strict=True)
        return {node: Estimates(self.labels[own], self.states[own]) for node, own in pairs}


class Heard(NamedTuple):
    """What one node had to work on in a lane, for those who step through a run."""

    lane: int
    node: int
    inbox: Inbox | None = None
    sent: list[Message] | None = None
    received: list[Received] | None = None


class Adapter(abc.ABC):
    """One exchange's part at the nodes of one region.

    In each step the loop calls `sense`, then `receive` for each further round, and then `report`.
    A region in which no node takes the messages only senses.

    Args:
        exchange: Its channel and lanes.
        ids: The region's nodes, ascending.
        equipment: What they are built from.
    """

    def __init__(self, exchange: Exchange, ids: Sequence[int], equipment: "Equipment") -> None:
        self._channel, self._lanes = exchange
        self._listeners = sorted(set(ids) & set(self._channel.listeners))
        self._equipment = equipment
        self._space = equipment.space

    def boot(self, where: StreamKey) -> None:  # noqa: B027
        """Start a node, with nothing in its memory."""

    def stop(self, node: int) -> None:  # noqa: B027
        """Switch a node off."""

    @abc.abstractmethod
    def sense(self, sensed: Sensed, neighbours: Mapping[int, Ints]) -> Parcel:
        """Begin a step, and return the messages of its first round."""

    def receive(self, mail: Mail) -> Parcel:
        """Take a round, and return the messages of the next."""
        raise NotImplementedError("it has only one round")

    @abc.abstractmethod
    def report(self, mail: Mail) -> dict[int, Fused]:
        """Take the last round, and return the step's tracks by lane."""

    def revisions(self) -> "dict[int, dict[int, Revision]]":
        """End the run. Return, by lane and node, the tracks that replace those it has reported."""
        return {}

    def filters(self) -> Iterable[object]:
        """Return the filters that the method itself runs at its first listener, if that is here."""
        return ()

    def heard(self, rounds: Sequence[tuple[Parcel, Mail]]) -> Iterator[Heard]:
        """Yield what the nodes made of the rounds of the step that has just been reported."""
        return iter(())
