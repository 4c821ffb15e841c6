"""From the estimates that reach a region to the inbox of each of its listeners.

Everything is kept for pairs of a listener and a sender that it has heard, so the work grows with
what arrives, and not with the size of the network.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dmot_ray.methods.adapters.interface import Mail
from dmot_ray.methods.adapters.sending import SendPlan
from dmot_ray.methods.kinds import Channel
from dmot_ray.models.estimates import Estimates, Inbox
from dmot_ray.models.labels import label_nodes
from dmot_ray.models.state import StateSpace
from dmot_ray.network.envelopes import Arrivals
from dmot_ray.network.wire import decode, words_per_estimate
from dmot_ray.numerics.types import Bools, Ints


class Hearing(NamedTuple):
    """The messages that some inboxes take in a step, by inbox and then by sender.

    Attributes:
        inboxes: (pairs,) numbered from 0.
        senders: (pairs,)
        ages: (pairs,) of each message.
        messages: (pairs,) a number for each, as `Pool.messages` has.
        had: (pairs,) bit k says that the sender's message of k periods earlier came too.
    """

    inboxes: Ints
    senders: Ints
    ages: Ints
    messages: Ints
    had: Ints

    def take(self, pairs: Bools) -> "Hearing":
        """Return some of the pairs."""
        return Hearing._make(column[pairs] for column in self)


class Pool(NamedTuple):
    """Every estimate that any listener has, in label order, moved on to the present.

    Attributes:
        estimates: All of them.
        ages: (estimates,) steps since each was made.
        messages: (estimates,) the number of the message that holds each.
        since: (estimates,) the periods since each one's state was sent; None if all come whole.
    """

    estimates: Estimates
    ages: Ints
    messages: Ints
    since: Ints | None = None

    def rows_of(self, messages: Ints) -> tuple[Ints, Ints]:
        """Return, for each estimate of some messages, its message's place there and its own row."""
        sizes = np.bincount(self.messages, minlength=messages.max(initial=0) + 1)
        counts = sizes[messages]
        places = np.repeat(np.arange(len(messages)), counts)
        offsets = sizes.cumsum()[messages] - counts.cumsum()
        by_message = self.messages.argsort(kind="stable")
        return places, by_message[offsets[places] + np.arange(len(places))]


class Delivery(NamedTuple):
    """What some listeners have in one step.

    Attributes:
        pool: The estimates.
        hearing: Who takes which.
        held: (pairs,) marks the messages that came in an earlier step; None if none can.
        inbox_of: (listeners,) the number of each one's inbox. Those that hear the same share one.
    """

    pool: Pool
    hearing: Hearing
    held: Bools | None
    inbox_of: Ints

    def inboxes(self, step: int, *, with_held: bool) -> list[Inbox]:
        """Return each listener's inbox. All are slices of the same arrays."""
        pool = self.pool
        hearing = self.hearing
        if self.held is not None and not with_held:
            hearing = hearing.take(~self.held)
        pairs, rows = pool.rows_of(hearing.messages)
        if pool.since is not None:
            has_state = (hearing.had[pairs] >> pool.since[rows]) & 1 > 0
            pairs = pairs[has_state]
            rows = rows[has_state]
        owners = hearing.inboxes[pairs]
        offsets = owners * len(pool.ages)
        rows = np.sort(offsets + rows) - offsets  # In each inbox, into the order of the labels.
        labels, states, covariances = pool.estimates.take(rows)
        ages = pool.ages.take(rows)
        count = int(self.inbox_of.max()) + 1
        made = []
        for own, theirs in zip(
            _slices(owners, count), _slices(hearing.inboxes, count), strict=True
        ):
            spread = None if covariances is None else covariances[own]
            senders = hearing.senders[theirs]
            made.append(Inbox(step, labels[own], states[own], spread, ages[own], senders))
        return [made[number] for number in self.inbox_of.tolist()]


def _slices(owners: Ints, count: int) -> list[slice]:
    edges = owners.searchsorted(np.arange(count + 1)).tolist()
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


class _Pairs:
    """What is remembered of each pair of a listener and a sender that it has ever heard.

    Attributes:
        codes: (pairs,) the listener's number times the number of nodes, plus the sender; ascending.
        newest: (pairs,) the step of the newest message.
        held_until: (pairs,) the last step in which it is held.
        had: (pairs,) as in `Hearing`.
    """

    def __init__(self) -> None:
        self.codes = self.newest = self.held_until = self.had = np.empty(0, np.int64)

    def places(self, codes: Ints) -> Ints:
        """Return where some pairs are. Those that are new are added."""
        places = self.codes.searchsorted(codes)
        is_new = np.append(self.codes, -1)[places] != codes
        if not is_new.any():
            return places
        new = np.unique(codes[is_new])
        before = self.codes.searchsorted(new)
        self.codes = np.insert(self.codes, before, new)
        self.newest = np.insert(self.newest, before, -1)
        self.held_until = np.insert(self.held_until, before, -1)
        self.had = np.insert(self.had, before, 0)
        return self.codes.searchsorted(codes)


class Inboxes:
    """What a region's listeners make of the arrivals, step by step from 0.

    A listener takes its own message at once, and from each other node the newest message that
    arrives in the step, unless it has had a newer one. While nothing new comes from a node, it
    keeps that node's last message for up to `network.hold` steps, beyond any silence that
    `fusion.send` plans.

    Args:
        channel: Its network, and whether that carries covariances.
        listeners: The ids of the region's nodes that fuse, ascending.
        nodes: How many the whole network has.
        dt: Seconds in a step. Late estimates move on at their velocity.
        space: That of the states.
    """

    def __init__(
        self, channel: Channel, listeners: Ints, nodes: int, dt: float, space: StateSpace
    ) -> None:
        self._listeners = listeners
        self._nodes = nodes
        self._dt = dt
        self._space = space
        self._width = words_per_estimate(space, covariances=channel.covariances)
        self._hold = channel.network.hold
        self._plan = None
        if channel.send:
            self._plan = SendPlan.of(channel.send, dt)
            self._width += 1
            self._hold += self._plan.longest_silence
        self._oldest = channel.network.longest_delay + self._hold
        self._payloads: dict[int, dict[int, bytes]] = {}  # By the step and the region of origin.
        self._pairs = _Pairs()

    def deliver(self, step: int, mail: Mail, on: Ints, own: Estimates) -> Delivery:
        """Take a step's mail. `on` has the nodes that are on, and `own` their local estimates."""
        for age, payloads in mail.payloads.items():
            self._payloads.setdefault(step - age, {}).update(payloads)
        self._payloads.pop(step - self._oldest - 1, None)
        if mail.arrivals.receivers is None and not self._plan:
            hearing, inbox_of = self._heard_by_all(mail.arrivals)
            return Delivery(self._pool(step, hearing), hearing, None, inbox_of)
        hearing, held = self._heard_by_each(step, mail.arrivals, on)
        pool = self._pool(step, hearing)
        if self._plan:
            pool, hearing = self._with_own(pool, hearing, own)
        return Delivery(pool, hearing, held, np.arange(len(self._listeners)))

    def _heard_by_all(self, arrivals: Arrivals) -> tuple[Hearing, Ints]:
        """Let the audience share inbox 0. Any other listener has only its own message."""
        assert arrivals.audience is not None
        is_deaf = ~arrivals.audience[self._listeners]
        inbox_of = is_deaf.cumsum() * is_deaf
        inboxes = np.concatenate([np.zeros_like(arrivals.senders), inbox_of[is_deaf]])
        senders = np.concatenate([arrivals.senders, self._listeners[is_deaf]])
        zeros = np.zeros_like(senders)
        return Hearing(inboxes, senders, zeros, senders, zeros), inbox_of

    def _heard_by_each(
        self, step: int, arrivals: Arrivals, on: Ints
    ) -> tuple[Hearing, Bools | None]:
        """Return the newest messages, and which of them are only held."""
        taken = self._take_newest(step, arrivals)
        pairs = self._pairs
        inboxes, senders = np.divmod(pairs.codes, self._nodes)
        held = None
        if self._hold or self._plan:
            is_off = ~np.isin(self._listeners, on)[inboxes]  # Such a node forgets them all.
            pairs.had[is_off] = 0
            pairs.held_until[taken] = step + self._hold
            pairs.held_until[is_off] = -1
        if self._hold:
            held = ~taken & (pairs.held_until >= step)
            taken |= held
            held = held[taken]
        ages = step - pairs.newest
        hearing = Hearing(inboxes, senders, ages, ages * self._nodes + senders, pairs.had)
        return hearing.take(taken), held

    def _take_newest(self, step: int, arrivals: Arrivals) -> Bools:
        """Note the arrivals and each listener's own message; mark the pairs that have news."""
        if arrivals.receivers is None:
            arrivals = arrivals.listed_for(self._listeners)
        assert arrivals.receivers is not None
        receivers = np.concatenate([arrivals.receivers, self._listeners])
        senders = np.concatenate([arrivals.senders, self._listeners])
        ages = np.concatenate([arrivals.ages, np.zeros_like(self._listeners)])
        pairs = self._pairs
        places = pairs.places(self._listeners.searchsorted(receivers) * self._nodes + senders)
        taken = np.zeros(len(pairs.codes), np.bool_)
        for age in reversed(range(ages.max() + 1)):
            fresh = places[ages == age]
            fresh = fresh[pairs.newest[fresh] < step - age]
            if self._plan:
                periods = np.minimum((step - age - pairs.newest[fresh]) // self._plan.period, 32)
                pairs.had[fresh] = (pairs.had[fresh] << periods | 1) & 0xFFFF
            pairs.newest[fresh] = step - age
            taken[fresh] = True
        return taken

    def _pool(self, step: int, hearing: Hearing) -> Pool:
        """Decode the messages that any listener takes."""
        every_age = range(int(hearing.ages.max(initial=0)) + 1)
        buffers = [b"".join(self._payloads.get(step - age, {}).values()) for age in every_age]
        words = np.frombuffer(b"".join(buffers), np.int64).reshape(-1, self._width)
        ages = np.repeat(every_age, [len(each) // (8 * self._width) for each in buffers])
        messages = ages * self._nodes + label_nodes(words[:, 0])
        is_taken = np.zeros(len(every_age) * self._nodes, np.bool_)
        is_taken[hearing.messages] = True
        rows = is_taken[messages].nonzero()[0]
        rows = rows[words[rows, 0].argsort(kind="stable")]
        words = words.take(rows, 0)
        ages = ages[rows]
        estimates = decode(words[:, :-1] if self._plan else words, self._space)
        if ages.any():
            estimates = estimates.moved(self._dt * ages.astype(np.float64))
        return Pool(estimates, ages, messages[rows], words[:, -1] if self._plan else None)

    def _with_own(self, sent: Pool, hearing: Hearing, own: Estimates) -> tuple[Pool, Hearing]:
        """Give each listener its own estimates as they are, and not as it sent them."""
        assert sent.since is not None
        unsent = (hearing.ages.max() + 1) * self._nodes  # The first number that no message has.
        is_own = hearing.senders == self._listeners[hearing.inboxes]
        zeros = np.zeros_like(own.labels)
        estimates = Estimates.stack([sent.estimates, own], self._space)
        order = np.argsort(estimates.labels, kind="stable")
        pool = Pool(
            estimates.take(order),
            np.concatenate([sent.ages, zeros])[order],
            np.concatenate([sent.messages, unsent + label_nodes(own.labels)])[order],
            np.concatenate([sent.since, zeros])[order],
        )
        return pool, hearing._replace(messages=hearing.messages + unsent * is_own)
