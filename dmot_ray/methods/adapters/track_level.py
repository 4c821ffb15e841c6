"""Track-level methods: each node sends its confirmed states once, and nothing is fed back.

As none of them changes the local tracker or the message, all share one message and one inbox.
"""

import random
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dmot_ray.errors import mark
from dmot_ray.methods.adapters.inboxes import Inboxes
from dmot_ray.methods.adapters.interface import (
    Adapter,
    Exchange,
    Fused,
    Heard,
    Mail,
    Parcel,
    Sensed,
)
from dmot_ray.methods.adapters.sending import Sender, SendPlan
from dmot_ray.methods.kinds import TrackLevel
from dmot_ray.models.estimates import Estimates, Inbox
from dmot_ray.models.labels import label_nodes
from dmot_ray.models.streams import StreamKey
from dmot_ray.network.addresses import HEADER_BYTES
from dmot_ray.network.wire import encode
from dmot_ray.numerics.compile import working_ns
from dmot_ray.numerics.types import Ints

if TYPE_CHECKING:
    from dmot_ray.filters import Equipment


def fuse_together(
    fusers: Mapping[int, Any], lanes: Sequence[int], inbox: Inbox
) -> list[tuple[Estimates, int]]:
    """Return one node's tracks in some lanes, and the CPU time that each took in ns.

    Several lanes must be a set that `Exchange.sharing` gives. Their clusters are found once, and
    each lane is charged all the time of that.
    """
    first = fusers[min(lanes)]
    began = working_ns()
    if len(lanes) == 1:
        return [(first.fuse(inbox), working_ns() - began)]
    clusters = first.merge(inbox)
    merged = ended = working_ns()
    found = []
    for lane in lanes:
        start = ended
        tracks = fusers[lane].name(inbox, clusters)
        ended = working_ns()
        found.append((tracks, (merged - began) + (ended - start)))
    return found


class TrackLevelNodes(Adapter):
    """Sends the local estimates, and runs a fuser for each lane at each listener."""

    def __init__(self, exchange: Exchange, ids: Sequence[int], equipment: "Equipment") -> None:
        super().__init__(exchange, ids, equipment)
        listeners = np.array(self._listeners, np.int64)
        self._inboxes = Inboxes(
            self._channel, listeners, equipment.nodes, equipment.dt, self._space
        )
        self._rows = {node: row for row, node in enumerate(self._listeners)}
        self._fusers: dict[int, dict[int, Any]] = {}  # By node and lane.
        self._sender = None
        if self._channel.send:
            plan = SendPlan.of(self._channel.send, equipment.dt)
            self._sender = Sender(plan, self._space, covariances=self._channel.covariances)
        self._sets = exchange.sharing()
        self._order = random.Random(equipment.run)

    def boot(self, where: StreamKey) -> None:
        """Give a listener its fusers, with nothing in their memory."""
        if where.node in self._rows:
            self._fusers[where.node] = {
                number: lane.method.make_fuser(lane.fusion, self._equipment.dt, where, self._space)
                for number, lane in self._lanes.items()
            }

    def stop(self, node: int) -> None:
        """Switch a node off."""
        self._fusers.pop(node, None)
        if self._sender:
            self._sender.forget(node)

    def sense(self, sensed: Sensed, neighbours: Mapping[int, Ints]) -> Parcel:
        """Send the estimates, as their bytes."""
        self._sensed = sensed
        if self._sender:
            return self._sender.parcel(sensed)
        words = encode(sensed.estimates, self._space, covariances=self._channel.covariances)
        counts = np.bincount(sensed.on.searchsorted(label_nodes(words[:, 0])), None, len(sensed.on))
        sizes = HEADER_BYTES + counts * (words.shape[1] * words.itemsize)
        return Parcel(sensed.on, sizes, words.tobytes())

    def report(self, mail: Mail) -> dict[int, Fused]:
        """Return the tracks that the listeners make of a step's messages."""
        step, on, _, own = self._sensed
        if not self._channel.covariances:
            own = own._replace(covariances=None)
        self._delivery = self._inboxes.deliver(step, mail, on, own)
        self._made: dict[bool, dict[int, Inbox]] = {}
        fused = {}
        for lanes in self._in_turn():
            inboxes = self._inboxes_of(lanes[0])
            found = {node: self._fuse(node, lanes, inbox) for node, inbox in inboxes.items()}
            for place, lane in enumerate(lanes):
                fused[lane] = Fused.of(
                    {node: own[place] for node, own in found.items()}, self._space
                )
        return fused

    def heard(self, rounds: Sequence[tuple[Parcel, Mail]]) -> Iterator[Heard]:
        """Yield each listener's inbox."""
        for lane in self._lanes:
            for node, inbox in self._inboxes_of(lane).items():
                yield Heard(lane, node, inbox=inbox)

    def _inboxes_of(self, lane: int) -> dict[int, Inbox]:
        """Return the inbox of each listener that is on. Lanes that take the same share them."""
        method = self._lanes[lane].method
        assert isinstance(method, TrackLevel)
        with_held = method.takes_held or self._delivery.held is None
        if with_held not in self._made:
            made = self._delivery.inboxes(self._sensed.step, with_held=with_held)
            self._made[with_held] = {n: made[self._rows[n]] for n in self._fusers}
        return self._made[with_held]

    def _fuse(self, node: int, lanes: list[int], inbox: Inbox) -> list[tuple[Estimates, int]]:
        try:
            return fuse_together(self._fusers[node], lanes, inbox)
        except Exception as error:
            mark(error, node=node, lane=lanes[0])
            raise

    def _in_turn(self) -> list[list[int]]:
        """Return the sets of lanes in a random order, as the first finds the CPU's caches cold.

        The order changes times alone, and a fixed rhythm would show in their curves.
        """
        sets = self._order.sample(self._sets, len(self._sets))
        return [self._order.sample(each, len(each)) for each in sets]
