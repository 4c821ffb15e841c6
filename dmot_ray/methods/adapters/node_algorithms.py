"""A node algorithm at each node of a region."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from dmot_ray.algorithms.base import NodeAlgorithm
from dmot_ray.errors import mark
from dmot_ray.methods.adapters.guards import checked_messages
from dmot_ray.methods.adapters.interface import (
    Adapter,
    Exchange,
    Fused,
    Heard,
    Lane,
    Mail,
    Parcel,
    Sensed,
)
from dmot_ray.methods.adapters.revisions import Revision
from dmot_ray.models.estimates import Estimates, checked_estimates
from dmot_ray.models.messages import Addressed, Air, Message, Received
from dmot_ray.models.scans import Scan
from dmot_ray.models.streams import StreamKey
from dmot_ray.network.addresses import ANY_HOPS, ANYONE, Address
from dmot_ray.network.wire import message_bytes
from dmot_ray.numerics.compile import working_ns
from dmot_ray.numerics.types import Ints
from dmot_ray.plugins import asked_for, build, dimensions_for, leaves_open

if TYPE_CHECKING:
    from dmot_ray.filters import Equipment

_FILTERS = ("network_lmb", "lmb", "tracker")


def arguments_of(
    exchange: Exchange, equipment: "Equipment", where: StreamKey, air: Air | None = None
) -> dict[str, Any]:
    """Return what a node's algorithm asks for. Built-in or not, `NodeAlgorithm` lists all that."""
    channel = exchange.channel
    network = channel.network
    lane = exchange.lane
    found = lane.method.load_class()
    offers = equipment.offers(where) | {
        "rounds": lambda: exchange.rounds,
        "fuses": lambda: where.node in channel.listeners,
        "hop_limit": lambda: network.hops(equipment.nodes),
        "max_age": lambda: network.longest_delay,
        "byte_budget": lambda: network.byte_budget,
    }
    # A plug-in of release 0.2.0 may have an argument of its own by one of these names.
    later: dict[str, Callable[[], Any]] = {
        "air": lambda: air,
        "radius": lambda: channel.radius,
        "fusing_nodes": lambda: channel.listeners,
        "middle_node": lambda: equipment.middle_node(channel.listeners[0], network),
    }
    offers |= {name: later[name] for name in asked_for(found, later) if leaves_open(found, name)}
    given = {name: offers[name]() for name in asked_for(found, offers)}
    return given | dimensions_for(found, equipment.space.dimensions)


def make_algorithm(lane: Lane, given: Mapping[str, Any]) -> NodeAlgorithm:
    """Return one node's algorithm, from the `arguments_of` it."""
    made: NodeAlgorithm = build(lane.method.load_class(), lane.method.options(lane.fusion), **given)
    return made


def _read_only(message: Message) -> Message:
    for array in message.values():
        array.setflags(write=False)
    return MappingProxyType(message)


def letters_for(nodes: Sequence[int], mail: Mail) -> list[list[Received]]:
    """Return what each of some nodes receives, by sender and oldest first. They share messages."""
    senders, numbers, ages, receivers, audience = mail.arrivals
    messages = {
        age: {sender: sent for own in parcels.values() for sender, sent in own.items()}
        for age, parcels in mail.payloads.items()
    }
    if receivers is None:
        assert audience is not None
        pairs = zip(senders.tolist(), numbers.tolist(), strict=True)
        letters = [Received(n, 0, _read_only(messages[0][n][k])) for n, k in pairs]
        first = senders.searchsorted(nodes).tolist()
        last = senders.searchsorted(nodes, "right").tolist()
        hearing = zip(first, last, audience[list(nodes)].tolist(), strict=True)
        return [letters[:low] + letters[high:] if hears else [] for low, high, hears in hearing]
    oldest = max(messages)
    most = int(numbers.max(initial=0)) + 1
    codes = (senders * (oldest + 1) + (oldest - ages)) * most + numbers
    codes, letter = np.unique(codes, return_inverse=True)
    letters = []
    for code in codes.tolist():
        sender, youth = divmod(code // most, oldest + 1)
        age = oldest - youth
        letters.append(Received(sender, age, _read_only(messages[age][sender][code % most])))
    receivers, letter = np.divmod(np.sort(receivers * len(codes) + letter), max(len(codes), 1))
    ordered = [letters[k] for k in letter.tolist()]
    first = receivers.searchsorted(nodes).tolist()
    last = receivers.searchsorted(nodes, "right").tolist()
    return [ordered[low:high] for low, high in zip(first, last, strict=True)]


class AlgorithmNodes(Adapter):
    """Calls each node's algorithm, holds it to the interface, and times it."""

    def __init__(self, exchange: Exchange, ids: Sequence[int], equipment: "Equipment") -> None:
        super().__init__(exchange, ids, equipment)
        [self._lane] = self._lanes
        self._exchange = exchange
        self._ids = ids
        self._fusing = set(self._listeners)
        self._nodes: dict[int, NodeAlgorithm] = {}
        self._filters: list[object] = []
        self._ns: dict[int, int] = {}
        self._airs: dict[int, Air] = {}
        self._usual = exchange.lane.method.address()
        self._lag = exchange.lane.method.lag(exchange.lane.fusion)
        self._revisions: dict[int, Revision] = {}

    def boot(self, where: StreamKey) -> None:
        """Start a node, with nothing in its memory."""
        air = None
        if radio := self._channel.network.radio:
            own = radio.standard
            air = self._airs[where.node] = Air(own.bitrate, own.mtu, own.overhead, own.duty_cycle)
        given = arguments_of(self._exchange, self._equipment, where, air)
        self._nodes[where.node] = make_algorithm(self._exchange.lane, given)
        if self._lag and where.node in self._fusing:
            fresh = Revision(self._lag, self._equipment.dt, self._space)
            self._revisions.setdefault(where.node, fresh).follow(given["network_lmb"])
        if where.node == self._channel.listeners[0]:
            self._filters = [given[name] for name in _FILTERS if name in given][:1]

    def filters(self) -> list[object]:
        """Return the widest filter that the first listener has asked for, while that is on."""
        return self._filters if self._channel.listeners[0] in self._nodes else []

    def stop(self, node: int) -> None:
        """Switch a node off."""
        del self._nodes[node]
        if node in self._revisions:
            self._revisions[node].close()

    def revisions(self) -> dict[int, dict[int, Revision]]:
        """Return those of the fusing nodes, if the method has a lag."""
        for revision in self._revisions.values():
            revision.close()
        return {self._lane: self._revisions}

    def _revise(self, node: int) -> None:
        """An algorithm that reports other labels than its filter's tells them by `naming`."""
        if naming := getattr(self._nodes[node], "naming", None):
            self._revisions[node].reviser.name(*naming())
        self._revisions[node].after(self._step)

    def sense(self, sensed: Sensed, neighbours: Mapping[int, Ints]) -> Parcel:
        """Give each node a copy of its scans and of its neighbours."""
        self._step = sensed.step
        self._ns = dict.fromkeys(self._nodes, 0)
        sent = {}
        for node, algorithm in self._nodes.items():
            scans = [Scan(*scan[:3], np.array(scan.measurements)) for scan in sensed.scans[node]]
            given = (sensed.step, scans, neighbours[node].copy())
            sent[node] = self._call(node, algorithm.sense, given, self._checked_messages)
        return self._parcel(sent)

    def receive(self, mail: Mail) -> Parcel:
        """Deliver a round, and return the next one's messages."""
        sent = {}
        for node, arrived in self._deliveries(mail):
            sent[node] = self._call(
                node, self._nodes[node].receive, (arrived,), self._checked_messages
            )
        return self._parcel(sent)

    def report(self, mail: Mail) -> dict[int, Fused]:
        """Deliver a step's last round, and return the fusing nodes' tracks."""
        found = {}
        for node, arrived in self._deliveries(mail):
            algorithm = self._nodes[node]
            self._call(node, algorithm.receive, (arrived,))
            if node in self._fusing:
                tracks = self._call(node, algorithm.tracks, (), self._checked_tracks)
                if self._lag:
                    self._call(node, self._revise, (node,))
                found[node] = tracks, self._ns[node]
            else:
                self._call(node, algorithm.tracks, ())
        return {self._lane: Fused.of(found, self._space)}

    def heard(self, rounds: Sequence[tuple[Parcel, Mail]]) -> Iterator[Heard]:
        """Yield each node's messages, round by round."""
        letters = [letters_for(self._ids, mail) for _, mail in rounds]
        for k, node in enumerate(self._ids):
            sent = [message for parcel, _ in rounds for message in parcel.payload.get(node, ())]
            received = [letter for round_ in letters for letter in round_[k]]
            yield Heard(self._lane, node, sent=sent, received=received)

    def _deliveries(self, mail: Mail) -> Iterator[tuple[int, list[Received]]]:
        if mail.readings is not None:
            for node, (queued, dropped, busy) in zip(
                self._ids, mail.readings.tolist(), strict=True
            ):
                if air := self._airs.get(node):
                    air.queued = int(queued)
                    air.dropped = int(dropped)
                    air.busy = busy
        return zip(self._nodes, letters_for(list(self._nodes), mail), strict=True)

    def _checked_messages(self, result: Any, maker: object) -> list[Message | Addressed]:
        return checked_messages(result, maker, self._equipment.nodes)

    def _checked_tracks(self, result: Any, maker: object) -> Estimates:
        return checked_estimates(result, maker, self._space)

    def _call(
        self,
        node: int,
        method: Callable[..., Any],
        arguments: tuple[Any, ...],
        check: Callable[[Any, object], Any] | None = None,
    ) -> Any:
        """Call a method of a node's algorithm, time it, and check its result."""
        try:
            began = working_ns()
            result = method(*arguments)
            self._ns[node] += working_ns() - began
            return check(result, self._nodes[node]) if check else result
        except Exception as error:
            mark(error, node=node, lane=self._lane)
            raise

    def _parcel(self, sent: Mapping[int, list[Message | Addressed]]) -> Parcel:
        rows = []
        messages: dict[int, list[Message]] = {}
        for node, own in sent.items():
            for each in own:
                message, address = (
                    _opened(each) if isinstance(each, Addressed) else (each, self._usual)
                )
                messages.setdefault(node, []).append(message)
                rows.append((node, message_bytes(message), *address))
        table = np.array(rows, np.int64).reshape(-1, 4)
        return Parcel(table[:, 0], table[:, 1], messages, table[:, 2:])


def _opened(sent: Addressed) -> tuple[Message, Address]:
    hops = min(sent.hops or ANY_HOPS, ANY_HOPS)
    return sent.message, Address(hops, ANYONE if sent.to is None else sent.to)
