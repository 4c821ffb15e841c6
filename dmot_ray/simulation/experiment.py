"""Sweep points that share their truth, scans and local filtering, and so run as one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from dmot_ray.config.fusion import Fusion
from dmot_ray.config.network import Network
from dmot_ray.config.study import Config
from dmot_ray.methods import Method
from dmot_ray.simulation.fusers import clustering_of, method_settings, traits_of

Item = TypeVar("Item")


class Channel(NamedTuple):
    """A network, the nodes that listen on it, and whether it carries covariances."""

    network: Network
    listeners: tuple[int, ...]
    covariances: bool


class Lane(NamedTuple):
    """A method with the settings it reads, fusing at every listener of a channel."""

    channel: int
    method: str
    fusion: Fusion
    traits: Method


class Output(NamedTuple):
    """A sweep point's method, and the lane that works it out."""

    point: int
    config: Config
    lane: int


@dataclass(frozen=True)
class Experiment:
    """What a run simulates. Equal channels and equal lanes are simulated once.

    Attributes:
        config: The first point's; all agree on what `shared_part` returns.
    """

    config: Config
    channels: list[Channel]
    lanes: list[Lane]
    outputs: list[Output]

    @staticmethod
    def of(points: Sequence[tuple[int, Config]]) -> "Experiment":
        """Combine numbered sweep points whose shared parts are equal."""
        made = Experiment(points[0][1], [], [], [])
        for point, config in points:
            fusion = config.fusion
            channel = Channel(config.network, tuple(config.fusing_nodes), fusion.share_covariances)
            # The centre ignores the links, so that all points with the same sensors share it.
            network = Network(connected=config.network.connected, outages=config.network.outages)
            centre = Channel(network, channel.listeners[:1], False)
            for method in fusion.methods:
                traits = traits_of(method, fusion)
                number = _place(made.channels, centre if traits.central else channel)
                lane = Lane(number, method, method_settings(traits, fusion), traits)
                made.outputs.append(Output(point, config, _place(made.lanes, lane)))
        return made

    @property
    def points(self) -> dict[int, Config]:
        """The sweep points, by number."""
        return {output.point: output.config for output in self.outputs}

    @property
    def fusing_lanes(self) -> dict[int, Lane]:
        """The lanes of track-level methods, by number."""
        return {number: lane for number, lane in enumerate(self.lanes) if lane.traits.track_level}

    @property
    def algorithm_lanes(self) -> dict[int, Lane]:
        """The lanes of node algorithms, by number."""
        return {number: lane for number, lane in enumerate(self.lanes) if lane.traits.algorithm}

    def sharing(self, lanes: Iterable[int]) -> list[list[int]]:
        """Put some lanes into sets: those of one set find the same clusters in the same inbox."""
        works: list[object] = []
        sets: dict[int, list[int]] = {}
        for number in lanes:
            lane = self.lanes[number]
            work = (lane.channel, clustering_of(lane.traits, lane.fusion) or number)
            sets.setdefault(_place(works, work), []).append(number)
        return list(sets.values())


def shared_part(config: Config) -> dict[str, Any]:
    """Return all that decides the truth, the scans and the local estimates."""
    return {
        **config.model_dump(exclude={"fusion", "network", "metrics"}),
        "outages": config.network.outages,
    }


def _place(items: list[Item], item: Item) -> int:
    if item not in items:
        items.append(item)
    return items.index(item)
