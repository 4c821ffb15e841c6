"""Some nodes' part in the lane of one node algorithm."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dmot_ray.algorithms.base import NodeAlgorithm
from dmot_ray.config.plugins import asked_for, build
from dmot_ray.config.study import Config
from dmot_ray.models.messages import Message
from dmot_ray.models.scans import Scan
from dmot_ray.models.streams import Purpose, StreamKey
from dmot_ray.network.post import Mail
from dmot_ray.numerics.compile import working_ns
from dmot_ray.numerics.types import Ints
from dmot_ray.scenario.description import Catalogue
from dmot_ray.scenario.layout import Mount, Site
from dmot_ray.simulation.adapters import checked_estimates, checked_message
from dmot_ray.simulation.experiment import Channel, Experiment, Lane
from dmot_ray.simulation.faults import mark
from dmot_ray.simulation.fusers import class_and_options
from dmot_ray.simulation.trackers import make_fed_filter, make_network_filter, make_tracker
from dmot_ray.simulation.trips import Fused


def make_algorithm(
    config: Config, channel: Channel, lane: Lane, site: Site, where: StreamKey
) -> NodeAlgorithm:
    """Return one node's algorithm. Built-in or not, it gets only what `NodeAlgorithm` lists."""
    mount = functools.partial(Mount, config, site, believed=True)
    offers: dict[str, Callable[[], Any]] = {
        "node": lambda: where.node,
        "dt": lambda: config.dt,
        "rng": lambda: where.stream(Purpose.FUSER),
        "rounds": lambda: lane.fusion.rounds,
        "fuses": lambda: where.node in channel.listeners,
        "hop_limit": lambda: channel.network.hops(config.node_count),
        "max_age": lambda: channel.network.longest_delay,
        "byte_budget": lambda: channel.network.byte_budget,
        "sensor": lambda: mount()(None),
        "sensor_at": mount,
        "description": lambda: Catalogue(config).describe(site),
        "lmb": lambda: make_fed_filter(config, site, where),
        "network_lmb": lambda: make_network_filter(config, where.run),
        "tracker": lambda: make_tracker(config, site, where),
        "end_outside_view": lambda: config.tracker_of(site.group).end_outside_view,
    }
    found, options = class_and_options(lane.method, lane.fusion)
    given = {name: offers[name]() for name in asked_for(found, offers)}
    made: NodeAlgorithm = build(found, options, **given)
    return made


class AlgorithmNodes:
    """Calls each node's algorithm, holds it to the interface, and times it.

    Attributes:
        channel: The lane's.
    """

    def __init__(self, experiment: Experiment, lane: int) -> None:
        self._config, self._lane = experiment.config, experiment.lanes[lane]
        self.channel, self._number = self._lane.channel, lane
        self._channel = experiment.channels[self.channel]
        self._fusing = set(self._channel.listeners)
        self._nodes: dict[int, NodeAlgorithm] = {}
        self._ns: dict[int, int] = {}

    def boot(self, site: Site, where: StreamKey) -> None:
        """Start a node, with nothing in its memory."""
        made = make_algorithm(self._config, self._channel, self._lane, site, where)
        self._nodes[where.node] = made

    def stop(self, node: int) -> None:
        """Switch a node off."""
        del self._nodes[node]

    def sense(
        self, step: int, own: Mapping[int, Sequence[Scan]], neighbours: Mapping[int, Ints]
    ) -> dict[int, Message]:
        """Begin a step, and return the first round's messages by node."""
        self._ns, sent = dict.fromkeys(self._nodes, 0), {}
        for node, algorithm in self._nodes.items():
            scans = [Scan(*scan[:3], np.array(scan.measurements)) for scan in own[node]]
            given = (step, scans, neighbours[node].copy())
            sent[node] = self._call(node, algorithm.sense, given, checked_message)
        return {node: message for node, message in sent.items() if message is not None}

    def receive(self, mail: Mail) -> dict[int, Message]:
        """Deliver a round, and return the next one's messages by node."""
        sent = {}
        for node, arrived in zip(self._nodes, mail.inboxes(list(self._nodes)), strict=True):
            sent[node] = self._call(node, self._nodes[node].receive, (arrived,), checked_message)
        return {node: message for node, message in sent.items() if message is not None}

    def finish(self, mail: Mail) -> Fused:
        """Deliver a step's last round, and return the fusing nodes' tracks."""
        found = {}
        for node, arrived in zip(self._nodes, mail.inboxes(list(self._nodes)), strict=True):
            algorithm, fuses = self._nodes[node], node in self._fusing
            self._call(node, algorithm.receive, (arrived,))
            tracks = self._call(node, algorithm.tracks, (), checked_estimates if fuses else None)
            if fuses:
                found[node] = tracks, self._ns[node]
        return Fused.of(list(found), list(found.values()))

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
            mark(error, node=node, lane=self._number)
            raise
