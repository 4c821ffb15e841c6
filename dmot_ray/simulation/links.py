"""A network as it stands in one run: who is in it, and who has a link to whom."""

import functools

import numpy as np

from dmot_ray.config.radio import Radio
from dmot_ray.config.study import Config
from dmot_ray.methods.kinds import Channel
from dmot_ray.models.streams import Purpose, StreamKey, kernel_key
from dmot_ray.network.envelopes import LinkModel
from dmot_ray.network.forwarding import Medium
from dmot_ray.network.ideal import IdealLinks, LinkSettings
from dmot_ray.network.mesh.layer import Mesh
from dmot_ray.network.perfect import PerfectLinks
from dmot_ray.network.radio.links import RadioLinks, RadioSettings
from dmot_ray.network.radio.signals import fading_reach
from dmot_ray.network.reach import Reach, fixed_reach, moving_reach
from dmot_ray.network.topology import nearest_nodes
from dmot_ray.numerics.types import Ints
from dmot_ray.scenario.disruptions import make_schedule
from dmot_ray.scenario.movement import Movement

_OF_IDEAL_LINKS = (
    "loss", "burst_loss", "burst_length", "delay", "jitter", "byte_budget", "longest_delay",
)  # fmt: skip
_FADING = 2  # Added to the key. The others that a radio uses are in `RadioLinks`.


class Links:
    """The links of a channel. Each method that uses them has them to itself, with the same faults.

    Attributes:
        connected: Marks the nodes that are in the network.
    """

    def __init__(self, config: Config, run: int, channel: Channel, movement: Movement) -> None:
        network = channel.network
        self._network = network
        self._movement = movement
        self._dt = config.dt
        self._deadline = channel.deadline
        self._key = kernel_key(StreamKey(config.seed, run).stream(Purpose.NETWORK))
        self.connected = nearest_nodes(movement.start, channel.listeners[0], network.connected)
        own = config.model_copy(update={"network": network})
        self._schedule = make_schedule(own, movement.start, run)
        self._changing = network.linked_by == "radio" and len(movement.moving) > 0

    @functools.cached_property
    def drawn(self) -> Ints:
        """(links, 2) pairs of nodes; where links come and go, also each spell's start and stop."""
        network = self._network
        if self._changing and network.range:
            return self._movement.radio_spells(self.connected, network.range)
        return self._movement.links(network, self.connected)

    def changes(self, step: int) -> bool:
        """Say whether the links of a step differ from those before it."""
        return step == 0 or (self._changing and bool((self.drawn[:, 2:] == step).any()))

    def neighbours(self, step: int) -> list[Ints]:
        """Return each node's neighbours at a step, ascending, whether or not they can be heard."""
        pairs = self.drawn
        if self._changing:
            pairs = pairs[(pairs[:, 2] <= step) & (step < pairs[:, 3]), :2]
        both = np.concatenate([pairs, pairs[:, ::-1]])
        node, other = both[np.lexsort(both.T[::-1])].T.copy()
        return np.split(other, node.searchsorted(np.arange(1, len(self.connected))))

    def model(self, receivers: Ints, rounds: int) -> LinkModel:
        """Return the model that carries one method's messages, to the nodes that take them."""
        network = self._network
        if network.is_perfect:
            return PerfectLinks(self.connected, self._schedule, centre=receivers[0])
        listening = np.isin(np.arange(len(self.connected)), receivers)
        given = (self._reach, listening, self._schedule)
        medium: Medium
        if network.radio:
            medium = RadioLinks(*given, self._radio_settings(network.radio, rounds), self._key)
        else:
            rules = {name: getattr(network, name) for name in _OF_IDEAL_LINKS}
            medium = IdealLinks(*given, LinkSettings(**rules, dt=self._dt), self._key)
        return Mesh(
            medium,
            self.connected,
            self._schedule,
            backbone=network.relay == "backbone",
            restless=self._reach.varies,
            longest_delay=network.longest_delay,
        )

    @functools.cached_property
    def _reach(self) -> Reach:
        network = self._network
        nodes = len(self.connected)
        distances = self._movement.radio_distances
        if network.measured:
            return network.measured.reach(self.connected, self._dt)
        if network.linked_by != "radio" or not (network.radio or self._changing):
            return fixed_reach(nodes, self.drawn)
        assert network.range
        if self._changing:
            spells = self._movement.radio_spells(self.connected, network.farthest)
            pairs = np.unique(spells[:, :2], axis=0)
        else:
            pairs = self._movement.radio_links(0, self.connected, network.farthest)
        if not network.radio:
            return moving_reach(nodes, pairs, distances, network.range)
        fading = (network.radio.fading_db, self._key + _FADING)
        return fading_reach(nodes, pairs, distances, network.range, *fading, moving=self._changing)

    def _radio_settings(self, radio: Radio, rounds: int) -> RadioSettings:
        network = self._network
        return RadioSettings(
            radio=radio.standard,
            dt=self._dt,
            deadline=min(self._deadline or self._dt, self._dt),
            rounds=rounds,
            spread=radio.spread,
            latency=radio.latency,
            queue_time=radio.queue_time or self._dt,
            max_age=network.max_age,
            bundles=network.relay == "backbone",
            loss=network.loss,
            burst_loss=network.burst_loss,
            burst_length=network.burst_length,
        )
