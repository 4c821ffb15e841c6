"""Who can hear whom, and how well, from step to step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dmot_ray.network.forwarding import Overheard
from dmot_ray.numerics.compile import kernel
from dmot_ray.numerics.hashing import mix, uniform
from dmot_ray.numerics.types import Bools, Floats, Ints


class Quality(NamedTuple):
    """The links at one step.

    Attributes:
        delivery: (links,) the chance that a packet arrives, if nothing else is on the air.
        in_range: (links,) marks those whose receiver a broadcast is meant for.
        latency: (links,) any seconds that a packet takes, beyond its time on the air.
        snr: (links,) the power of the signal over that of the noise, if it is known.
    """

    delivery: Floats
    in_range: Bools
    latency: Floats | None = None
    snr: Floats | None = None

    @staticmethod
    def of(working: Bools) -> "Quality":
        """Return that of links that either work or do not."""
        return Quality(working.astype(np.float64), working)


class Reach(NamedTuple):
    """All the one-way links that exist at any time of a run, by sender and then by receiver.

    Attributes:
        nodes: How many there are.
        senders: (links,)
        receivers: (links,)
        at: Gives their quality at a step.
        varies: Whether that depends on the step.
    """

    nodes: int
    senders: Ints
    receivers: Ints
    at: Callable[[int], Quality]
    varies: bool

    @property
    def first(self) -> Ints:
        """Node n sends on the links `first[n]` to `first[n + 1]`."""
        return np.searchsorted(self.senders, np.arange(self.nodes + 1))

    def joined(self, sides: Ints) -> Bools:
        """Mark the links whose ends are both on, and on one side of any partition."""
        own = sides[self.senders]
        return np.asarray((own == sides[self.receivers]) & (own >= 0))

    def audible(self, step: int, sides: Ints) -> Overheard:
        """Return the links that carry anything at a step."""
        delivery = self.at(step).delivery
        working = self.joined(sides) & (delivery > 0)
        return Overheard(self.senders[working], self.receivers[working], delivery[working])


def both_ways(pairs: Ints) -> tuple[Ints, Ints]:
    """Return the senders and the receivers of the links between some pairs of nodes, in order."""
    both = np.concatenate([pairs, pairs[:, ::-1]])
    senders, receivers = both[np.lexsort(both.T[::-1])].T.copy()
    return senders, receivers


def fixed_reach(nodes: int, pairs: Ints) -> Reach:
    """Return links that always work."""
    senders, receivers = both_ways(pairs)
    quality = Quality.of(np.ones(len(senders), np.bool_))
    return Reach(nodes, senders, receivers, lambda _: quality, varies=False)


Distances = Callable[[int, Ints], Floats]
"""Gives, at a step, the distance in the open over which each of (n, 2) links would be as weak."""


def open_distances(places: Floats) -> Distances:
    """Return those of nodes that stand at some places, with nothing between them."""
    return lambda _, pairs: np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)


def moving_reach(nodes: int, pairs: Ints, distances: Distances, radio_range: float) -> Reach:
    """Return links that work while their ends are within range."""
    senders, receivers = both_ways(pairs)
    ends = np.column_stack([senders, receivers])

    def at(step: int) -> Quality:
        return Quality.of(distances(step, ends) <= radio_range)

    return Reach(nodes, senders, receivers, at, varies=True)


class Bursts:
    """A two-state Markov chain for each pair of nodes (Gilbert, 1960). In a burst, all is lost.

    Args:
        reach: The links.
        share: Of the time that each spends in bursts.
        length: The mean steps of one.
        key: Seeds the draws.
    """

    def __init__(self, reach: Reach, share: float, length: float, key: int) -> None:
        low = np.minimum(reach.senders, reach.receivers)
        high = np.maximum(reach.senders, reach.receivers)
        self._pairs = low * reach.nodes + high
        self._share = share
        self._length = length
        self._key = key
        self._in_burst = np.zeros(len(low), np.bool_)

    def at(self, step: int) -> Bools:
        """Mark the links that are in a burst. Steps follow one another from 0."""
        if self._share:
            stop = 1 / self._length
            start = stop * self._share / (1 - self._share)
            chances = np.where(self._in_burst, 1 - stop, start) if step else self._share
            self._in_burst = link_draws(self._pairs, self._key, step) < chances
        return self._in_burst


@kernel
def link_draws(codes: Ints, key: int, step: int) -> Floats:
    """Return a uniform number for each of some links, which no other link has a bearing on."""
    draws = np.empty(len(codes))
    for link in range(len(codes)):
        draws[link] = uniform(mix(key, step), codes[link])
    return draws
