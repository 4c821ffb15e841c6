"""Ideal links: they lose, delay and ration whole messages, and never disturb each other."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmot_ray.network.addresses import ANYONE, UPKEEP
from dmot_ray.network.envelopes import Arrivals, Envelopes, Pending, Traffic
from dmot_ray.network.forwarding import Forwarding, Overheard, next_hop
from dmot_ray.network.reach import Bursts, Reach
from dmot_ray.network.schedule import Schedule
from dmot_ray.numerics.compile import inlined, kernel, leaf
from dmot_ray.numerics.hashing import mix, uniform
from dmot_ray.numerics.ordering import filled, grown
from dmot_ray.numerics.types import Bools, Floats, Ints

_TRIES = 4  # Of a message for one neighbour, which acknowledges it; as in IEEE 802.15.4.


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    """How links behave; the config keys of the same names, under `network`, describe them.

    Attributes:
        longest_delay: The most steps by which a message can be late.
        dt: Seconds in a step.
    """

    loss: float = 0.0
    burst_loss: float = 0.0
    burst_length: float = 5.0
    delay: int = 0
    jitter: int = 0
    byte_budget: int | None = None
    longest_delay: int = 0
    dt: float = 1.0


class _Graph(NamedTuple):
    """Node n has the links `first[n]` to `first[n + 1]`, each to a `neighbour`.

    Attributes:
        listeners: (nodes,) marks those whose arrivals are wanted.
        heard: (links,) marks those that carried something; empty if nobody asks.
    """

    first: Ints
    neighbour: Ints
    listeners: Bools
    heard: Bools


class _Conditions(NamedTuple):
    """The links' settings, and their state in each of the next steps.

    Step k is in row k mod the number of rows, of which there is one for what never changes.

    Attributes:
        sides: (horizon, nodes) as `Schedule.sides` gives them.
        loss: (rows, links) the chance that each loses a message.
        delay: (rows, links) the least steps that each takes.
        used: (horizon, links) the bytes that each has carried.
        budget: 0 for none.
    """

    sides: Ints
    loss: Floats
    delay: Ints
    used: Ints
    jitter: int
    budget: int


class _Letter(NamedTuple):
    """One message: its envelope, the step in which it was made, and the key of its draws."""

    size: int
    hops: int
    target: int
    step: int
    key: int


class _Journey(NamedTuple):
    """How far one message has got.

    Attributes:
        age: (nodes,) when each gets its first copy; the horizon for never.
        hops: (nodes,) the links that this copy has crossed.
        came_from: (nodes,) the neighbour that sent it.
        aimed: (nodes,) 1 if that sent it to this node alone.
        queues: (horizon, nodes) the nodes that get a copy at each age.
        lengths: (horizon,) of the queues.
    """

    age: Ints
    hops: Ints
    came_from: Ints
    aimed: Ints
    queues: Ints
    lengths: Ints


class IdealLinks:
    """Carries each message from its sender, link by link.

    A relay passes on the first copy it gets, to all neighbours but the one it came from, and no
    later copy. Each crossing of a link may be lost, takes `delay` plus up to `jitter` steps, and
    uses the link's budget for that step and direction whether it arrives or not. Older messages
    get the budget first, and those of one step in a random order. A message that is too old is
    dropped wherever it is.

    Args:
        reach: The links.
        listeners: Marks the nodes whose arrivals are wanted.
        schedule: Outages and partitions.
        settings: How links behave.
        key: Seeds every draw. A draw belongs to a message and a link, so a higher loss loses the
            same messages and more.
    """

    def __init__(
        self, reach: Reach, listeners: Bools, schedule: Schedule, settings: LinkSettings, key: int
    ) -> None:
        links = len(reach.senders)
        self.forwarding = Forwarding.flooding(reach.nodes)
        self._reach = reach
        self._schedule = schedule
        self._settings = settings
        self._key = key
        self._step = 0
        self._bursts = Bursts(reach, settings.burst_loss, settings.burst_length, key + 1)
        self._pending = Pending(reach.nodes)
        self._graph = _Graph(reach.first, reach.receivers, listeners, np.zeros(0, np.bool_))
        # Rings over the steps that a message of the present step can still live to see.
        self._horizon = 1 + settings.longest_delay
        self._changing = reach.varies or settings.burst_loss > 0
        self._conditions = _Conditions(
            sides=np.empty((self._horizon, reach.nodes), np.int64),
            loss=np.empty((self._horizon if self._changing else 1, links)),
            delay=np.full((self._horizon if reach.varies else 1, links), settings.delay),
            used=np.zeros((self._horizon, links if settings.byte_budget else 0), np.int64),
            jitter=settings.jitter,
            budget=settings.byte_budget or 0,
        )
        for step in range(self._horizon - 1):
            self._prepare(step)

    def _prepare(self, step: int) -> None:
        settings = self._settings
        sides, loss, delay, used, _, _ = self._conditions
        sides[step % self._horizon] = self._schedule.sides(step)
        used[step % self._horizon] = 0
        if step == 0 or self._changing:
            quality = self._reach.at(step)
            chance = settings.loss + (1 - settings.loss) * (1 - quality.delivery)
            broken = self._bursts.at(step) | (quality.delivery == 0)
            loss[step % len(loss)] = np.where(broken, 1.0, chance)
            if quality.latency is not None:
                steps = np.clip(np.ceil(quality.latency / settings.dt) - 1, 0, self._horizon)
                delay[step % len(delay)] = settings.delay + steps

    def carry(self, envelopes: Envelopes) -> tuple[Arrivals, Traffic]:
        """Send a round's messages, and return what arrives in it at the listeners.

        Rounds share the step's bursts and budgets, and a late message arrives in the round in which
        it was sent. The bytes are those of broadcasts, each to all of a node's neighbours at once.
        """
        step = self._step = envelopes.step
        if envelopes.round == 0:
            self._prepare(step + self._horizon - 1)
        # The two keys after each round's are for bursts, and for the senders' order.
        key = self._key + 3 * envelopes.round
        turns = _turns(self._reach.nodes, key + 2, step)
        order = np.lexsort((turns[envelopes.senders], envelopes.numbers != UPKEEP))
        flat, unsent, transmitted, refused = _deliver(
            self._graph, self._conditions, self.forwarding, envelopes, order, key
        )
        rows, ages, receivers = flat.reshape(-1, 3).T
        senders, numbers, sizes = np.array(envelopes[2:5]).take(rows, axis=1)
        coming = np.array([senders, numbers, ages, receivers, sizes])
        for age in range(self._horizon):
            own = coming[:, ages == age] if self._horizon > 1 else coming
            self._pending.add(step + age, envelopes.round, own)
        arrivals, delivered = self._pending.pop(step, envelopes.round, self._schedule.up(step))
        return arrivals, Traffic(envelopes.own_bytes - unsent, transmitted, delivered, refused)

    def air_use(self) -> None:
        """These links share no air."""

    def audible(self, step: int) -> Overheard:
        """Return the links that work at a step."""
        return self._reach.audible(step, self._schedule.sides(step))

    def overheard(self) -> Overheard:
        """Return what was heard since the last call."""
        reach = self._reach
        heard = np.flatnonzero(self._graph.heard)
        self._graph = self._graph._replace(heard=np.zeros(len(reach.senders), np.bool_))
        qualities = reach.at(self._step).delivery[heard]
        return Overheard(reach.senders[heard], reach.receivers[heard], qualities)

    def bytes_on_air(self, size: int) -> int:
        """Return what it takes to send a message of some size once."""
        return size


@kernel
def _turns(nodes: int, key: int, step: int) -> Ints:
    """Return each node's place in a random order."""
    order = filled(nodes, 0)
    for n in range(nodes):
        other = int(uniform(mix(key, step), n) * (n + 1))
        order[n] = order[other]
        order[other] = n
    places = filled(nodes, 0)
    for n in range(nodes):
        places[order[n]] = n
    return places


@inlined
def _take_room(links: _Conditions, slot: int, link: int, size: int) -> bool:
    """Use up some of a link's budget, and say whether there was enough."""
    if links.budget:
        if links.used[slot, link] + size > links.budget:
            return False
        links.used[slot, link] += size
    return True


@inlined
def _arrive(
    links: _Conditions, journey: _Journey, letter: _Letter, node: int, other: int, delay: int
) -> bool:
    """Let a copy reach a neighbour, unless that has one by then, or is off. Say whether it did."""
    crossing = 2 * (node * len(journey.age) + other)
    then = journey.age[node] + delay
    if links.jitter:
        then += int(uniform(letter.key, crossing + 1) * (links.jitter + 1))
    if then >= journey.age[other]:
        return False
    if links.sides[(letter.step + then) % len(links.sides), other] < 0:
        return False
    journey.age[other] = then
    journey.came_from[other] = node
    journey.hops[other] = journey.hops[node] + 1
    journey.queues[then, journey.lengths[then]] = other
    journey.lengths[then] += 1
    return True


@leaf
def _broadcast(
    graph: _Graph, links: _Conditions, journey: _Journey, letter: _Letter, node: int
) -> int:
    """Send a node's copy to its neighbours. Return 1, or 0 if every link is too full for it."""
    now = journey.age[node]
    slot = (letter.step + now) % len(links.sides)
    loss = links.loss[slot % len(links.loss)]
    delay = links.delay[slot % len(links.delay)]
    taken = False
    refused = 0 < links.budget < letter.size
    for link in range(graph.first[node], graph.first[node + 1]):
        other = graph.neighbour[link]
        has_one = journey.age[other] <= now + delay[link]
        if has_one and not links.budget:  # Most have, and with no budget it changes nothing.
            continue
        if other == journey.came_from[node] or links.sides[slot, other] != links.sides[slot, node]:
            continue
        if not _take_room(links, slot, link, letter.size):
            refused = True
            continue
        taken = True
        if has_one:
            continue
        crossing = 2 * (node * len(journey.age) + other)
        if loss[link] > 0 and uniform(letter.key, crossing) < loss[link]:
            continue
        if _arrive(links, journey, letter, node, other, delay[link]):
            journey.aimed[other] = 0
    return int(taken or not refused)


@leaf
def _hand_to(
    graph: _Graph, links: _Conditions, journey: _Journey, letter: _Letter, node: int, other: int
) -> int:
    """Send a node's copy to one neighbour until it arrives. Return the tries that had room."""
    slot = (letter.step + journey.age[node]) % len(links.sides)
    link = graph.first[node]
    while link < graph.first[node + 1] and graph.neighbour[link] != other:
        link += 1
    if link == graph.first[node + 1] or links.sides[slot, other] != links.sides[slot, node]:
        return _TRIES
    for tries in range(_TRIES):
        if not _take_room(links, slot, link, letter.size):
            return tries
        draw = uniform(mix(letter.key, tries), node * len(journey.age) + other)
        if draw >= links.loss[slot % len(links.loss), link]:
            delay = links.delay[slot % len(links.delay), link]
            if _arrive(links, journey, letter, node, other, delay):
                journey.aimed[other] = 1
            return tries + 1
    return _TRIES


@leaf
def _pass_on(
    graph: _Graph,
    links: _Conditions,
    forwarding: Forwarding,
    journey: _Journey,
    letter: _Letter,
    node: int,
) -> int:
    """Return how often a node sends its first copy: 0 for lack of room, and -1 if it need not."""
    hops_left = letter.hops - journey.hops[node]
    if hops_left == 0 or node == letter.target:
        return -1
    other = next_hop(forwarding, node, letter.target, hops_left)
    if other != ANYONE:
        return _hand_to(graph, links, journey, letter, node, other)
    own = journey.hops[node] == 0
    if not (own or forwarding.relays[node] or journey.aimed[node]):
        return -1
    first = graph.first[node]
    is_dead_end = (
        graph.first[node + 1] == first + 1 and graph.neighbour[first] == journey.came_from[node]
    )
    if is_dead_end:
        return -1
    return _broadcast(graph, links, journey, letter, node)


@leaf
def _overhear(graph: _Graph, links: _Conditions, letter: _Letter, node: int) -> None:
    """Mark the links on which a node is heard, as it sends a message in its first step."""
    sides = links.sides[letter.step % len(links.sides)]
    loss = links.loss[letter.step % len(links.loss)]
    for link in range(graph.first[node], graph.first[node + 1]):
        other = graph.neighbour[link]
        if not graph.heard[link] and sides[other] == sides[node]:
            graph.heard[link] = uniform(letter.key, 2 * (node * len(sides) + other)) >= loss[link]


@kernel
def _deliver(
    graph: _Graph,
    links: _Conditions,
    forwarding: Forwarding,
    envelopes: Envelopes,
    order: Ints,
    key: int,
) -> tuple[Ints, int, int, int]:
    """Follow each message to its end, in some order.

    Returns flat (envelope, age, listener), and three counts of bytes: of the method's messages that
    never left their senders; of all copies that went out; and of all that found no room.
    """
    horizon, nodes = links.sides.shape
    unsent = transmitted = refused = 0
    journey = _Journey(
        filled(nodes, horizon),
        filled(nodes, 0),
        filled(nodes, -1),
        filled(nodes, 0),
        np.empty((horizon, nodes), np.int64),
        filled(horizon, 0),
    )
    age, hops, came_from, _, queues, lengths = journey
    out = np.empty(6 * nodes, np.int64)
    size = 0
    for row in order:
        sender = envelopes.senders[row]
        number = envelopes.numbers[row]
        target = envelopes.targets[row]
        if links.sides[envelopes.step % horizon, sender] < 0:
            continue
        while size + 3 * nodes > len(out):
            out = grown(out)
        own_key = mix(mix(key, envelopes.step), sender + number * nodes)
        letter = _Letter(envelopes.sizes[row], envelopes.hops[row], target, envelopes.step, own_key)
        age[sender] = 0
        hops[sender] = 0
        came_from[sender] = -1
        queues[0, 0] = sender
        lengths[0] = 1
        for now in range(horizon):
            k = 0
            while k < lengths[now]:
                node = queues[now, k]
                k = k + 1
                if age[node] != now:
                    continue  # A later-sent copy overtook this one.
                wants = graph.listeners[node] or number == UPKEEP
                if wants and node != sender and target in (ANYONE, node):
                    out[size] = row
                    out[size + 1] = now
                    out[size + 2] = node
                    size += 3
                copies = _pass_on(graph, links, forwarding, journey, letter, node)
                if copies > 0:
                    transmitted += copies * letter.size
                    if now == 0 and len(graph.heard):
                        _overhear(graph, links, letter, node)
                elif copies == 0:
                    refused += letter.size
                    if node == sender and number != UPKEEP:
                        unsent += letter.size
        for now in range(horizon):
            for k in range(lengths[now]):
                age[queues[now, k]] = horizon
            lengths[now] = 0
    return out[:size], unsent, transmitted, refused
