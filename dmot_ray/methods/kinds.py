"""A method's entry: all that the rest of the package may ask of it, for each kind of method."""

import dataclasses
import importlib
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from dmot_ray.errors import InputError
from dmot_ray.network.addresses import TO_EVERYONE, TO_NEIGHBOURS, TO_THE_CENTRE, Address
from dmot_ray.plugins import build
from dmot_ray.sections import Section

if TYPE_CHECKING:
    from dmot_ray.config.fusion import Fusion, Send
    from dmot_ray.config.network import Network
    from dmot_ray.fusion.base import Fuser
    from dmot_ray.methods.adapters.interface import Adapter
    from dmot_ray.models.state import StateSpace
    from dmot_ray.models.streams import StreamKey

_OF_LABEL_GRAPH = ("labels", "label_memory")
_PAIR_MICROSECONDS = 15
MAX_ROUNDS = 100


def named(path: str) -> Any:
    """Import `module:name` from within this project."""
    module, _, attribute = path.partition(":")
    return getattr(importlib.import_module(f"dmot_ray.{module}"), attribute)


class OwnSettings(NamedTuple):
    """A method's own section of `fusion`.

    Attributes:
        key: The section's.
        model: Its keys, which the method's class gets as options.
        length: Any key that is a length, and so can be `fit` to the sensors' error.
        search: By how many times a tuning lowers and raises that length.
    """

    key: str
    model: type[Section]
    length: str = ""
    search: tuple[float, float] = (5, 3)


class Channel(NamedTuple):
    """A network, and all that its users are told. What a method is not told is left at None.

    Attributes:
        network: Its settings.
        listeners: The nodes that fuse on it.
        covariances: Whether it carries those of estimates.
        deadline: That key of `fusion`.
        send: That section of `fusion`, if anything is set in it.
        radius: That key of `metrics`.
    """

    network: "Network"
    listeners: tuple[int, ...]
    covariances: bool
    deadline: float | None = None
    send: "Send | None" = None
    radius: float | None = None


class Load(NamedTuple):
    """What a mean step on a channel holds, from which its cost is foreseen.

    Attributes:
        nodes: All of them; `connected` are in the network, and `listeners` fuse.
        links: Between them.
        hops: That a flooded message may cross.
        perfect: Whether the network is.
        heard: The estimates that reach a listener.
        pooled: The microseconds that one filter would take over the connected nodes' scans.
    """

    nodes: int
    connected: int
    listeners: int
    links: float
    hops: int
    perfect: bool
    heard: float
    pooled: float


@dataclass(frozen=True, kw_only=True)
class Method:
    """What the rest of the package knows of a method.

    Attributes:
        description: One line, for `dmot list`.
        colour: In every chart.
        code: Its class, as `module:Class` within `dmot_ray`. It is built as a plug-in is.
        settings: Its own section of `fusion`, if it has one.
        shared: The other keys of `fusion` that its class takes.
        listens: Whether it uses what other nodes send.
        ours: Whether it is this project's own, and not from the paper.
        revision: Raised by each change that corrects its seeded results.
        cost: Microseconds for a step, and for each estimate or message that it gets, roughly.
        libraries: The large ones that it imports at a fusing node.
        crosses_rays: Whether, if it filters scans, it can locate what no node locates alone.
        smooths: Whether it revises its tracks for `fusion.lag`.
        adapter: The class that runs it at a region's nodes.
        own_filter: Whether it filters scans itself, and so is timed with its filter.
        exchanges_alone: Whether its messages are its own, and not shared with others of its kind.
        needs_neighbours: Whether it is told each node's links, and what its radio measures.
        at_a_node: Whether its tracks are those of the node that reports them.
    """

    description: str = ""
    colour: str = ""
    code: str = ""
    settings: OwnSettings | None = None
    shared: tuple[str, ...] = ()
    listens: bool = True
    ours: bool = False
    revision: int = 1
    cost: tuple[float, float] = (25, 0.6)
    libraries: tuple[str, ...] = ()
    crosses_rays: bool = True
    smooths: bool = False

    adapter: ClassVar[str]
    own_filter: ClassVar[bool] = True
    exchanges_alone: ClassVar[bool] = True
    needs_neighbours: ClassVar[bool] = False
    at_a_node: ClassVar[bool] = True

    @property
    def distributed(self) -> bool:
        """Whether it fuses, at the nodes, what they send each other."""
        return self.listens

    @property
    def question(self) -> str:
        """The one under which `dmot list` has it."""
        if not self.distributed:
            return "What would one centre achieve, or each node alone?"
        if not self.own_filter:
            return "What if nodes can send only their tracks?"
        if "rounds" in self.shared:
            return "What if neighbours fuse whole densities, as in the literature?"
        return "What if nodes can send their scans?"

    @property
    def dash(self) -> str:
        """The kind of its line in charts: by its family, which tells it apart in grey too."""
        if not self.distributed:
            return "dot"
        if self.ours:
            return "solid"
        return "dashdot" if self.own_filter else "dash"

    @property
    def reads(self) -> tuple[str, ...]:
        """The keys of `fusion` that its results depend on."""
        keys = (self.settings.key, *self.shared) if self.settings else self.shared
        return (*keys, "lag") if self.smooths else keys

    def lag(self, fusion: "Fusion") -> float:
        """Return the seconds for which it revises a step's tracks, which may be infinite."""
        if not self.smooths:
            return 0.0
        return math.inf if fusion.lag == "all" else fusion.lag

    def narrowed(self, fusion: "Fusion") -> "Fusion":
        """Return `fusion` with all that the method does not read at its default.

        Sweep points with equal results of this function can share the method's work.
        """
        return fusion.model_construct(**{key: getattr(fusion, key) for key in self.reads})

    def options(self, fusion: "Fusion") -> dict[str, Any]:
        """Return the arguments that the config gives its class."""
        own = dict(getattr(fusion, self.settings.key)) if self.settings else {}
        return own | {key: getattr(fusion, key) for key in self.shared}

    def load_class(self) -> type:
        """Import its class."""
        found: type = named(self.code)
        return found

    def load_adapter(self) -> "type[Adapter]":
        """Import its adapter."""
        found: type[Adapter] = named(f"methods.adapters.{self.adapter}")
        return found

    def channel(self, configured: Channel) -> Channel:
        """Return the channel that it uses, where the config describes some channel."""
        return configured._replace(radius=None)

    def is_told_radius(self, channel: Channel) -> bool:
        """Say whether its tracks on a channel may depend on `metrics.radius`."""
        return self.channel(channel._replace(radius=1.0)).radius is not None

    def address(self) -> Address:
        """Return whom its messages are for, unless they say."""
        return TO_EVERYONE

    def rounds(self, fusion: "Fusion") -> int:
        """Return its exchanges in a step."""
        return 1

    def workers(self, channel: Channel, nodes: int) -> tuple[int, ...]:
        """Return the nodes that take its messages."""
        return channel.listeners

    def shared_work(self, fusion: "Fusion") -> object:
        """Return what is equal for methods that can share their work on an inbox; None for none."""
        return None

    def make_fuser(
        self, fusion: "Fusion", dt: float, where: "StreamKey", space: "StateSpace"
    ) -> "Fuser":
        """Return one node's fuser of estimates, unless the method has its own filter."""
        raise NotImplementedError

    def pairs(self, load: Load) -> float:
        """Return of how many others all its nodes together keep something."""
        return 0.0

    def microseconds(self, load: Load, fusion: "Fusion") -> float:
        """Return the time of a step at all its nodes, roughly."""
        call, each = self.cost
        return load.listeners * (call + (each + 0.3) * load.heard)

    @property
    def stand_in(self) -> "Method | None":
        """The built-in method that needs the same kernels, if any does."""
        return self


@dataclass(frozen=True, kw_only=True)
class TrackLevel(Method):
    """A `Fuser` of the estimates of the local trackers, which all such methods share.

    Attributes:
        takes_held: Whether it is given the messages that `network.hold` keeps.
    """

    takes_held: bool = True

    adapter = "track_level:TrackLevelNodes"
    own_filter = False
    exchanges_alone = False

    def make_fuser(
        self, fusion: "Fusion", dt: float, where: "StreamKey", space: "StateSpace"
    ) -> "Fuser":
        """Return one node's fuser."""
        options = self.options(fusion)
        fuser: Fuser = build(self.load_class(), options, node=where.node, dt=dt, space=space)
        return fuser


@dataclass(frozen=True, kw_only=True)
class Clustering(TrackLevel):
    """A `Clusterer`, whose clusters are averaged, and named from the label graph.

    Attributes:
        weighted: Whether that graph's edges start at `fusion.w_max`, or at 0.
    """

    weighted: bool = False

    @property
    def dash(self) -> str:
        """The weighted graph has a solid line."""
        return "solid" if self.weighted else "dash"

    @property
    def reads(self) -> tuple[str, ...]:
        """Those of the clusterer, and those of the graph."""
        own = (*super().reads, *_OF_LABEL_GRAPH)
        return (*own, "w_max") if self.weighted else own

    def shared_work(self, fusion: "Fusion") -> object:
        """Return all that decides its clusters."""
        return self.code, self.options(fusion)

    def make_fuser(
        self, fusion: "Fusion", dt: float, where: "StreamKey", space: "StateSpace"
    ) -> "Fuser":
        """Return one node's fuser."""
        return self.labelled(super().make_fuser(fusion, dt, where, space), fusion, space)

    def labelled(self, clusterer: Any, fusion: "Fusion", space: "StateSpace") -> "Fuser":
        """Put the label graph behind a clusterer."""
        from dmot_ray.fusion.consensus import ClusterFuser
        from dmot_ray.fusion.label_graph import LabelGraph

        weight = fusion.w_max if self.weighted else 0
        graph = LabelGraph(w_max=weight, memory=fusion.label_memory, rule=fusion.labels)
        return ClusterFuser(clusterer, graph, space)

    def variant(self, graph: str, colour: str) -> "Clustering":
        """Return it with the `weighted` or the `unweighted` label graph."""
        text = f"{self.description} with the {graph} label graph"
        weighted = graph == "weighted"
        return dataclasses.replace(self, description=text, colour=colour, weighted=weighted)


@dataclass(frozen=True, kw_only=True)
class Algorithm(Method):
    """A `NodeAlgorithm`, which runs at every node.

    Attributes:
        all_filter: Whether it also filters at the nodes that do not fuse.
    """

    all_filter: bool = True

    adapter = "node_algorithms:AlgorithmNodes"
    needs_neighbours = True

    def address(self) -> Address:
        """Return whom its class sends to."""
        floods = getattr(self.load_class(), "floods", False)
        return TO_EVERYONE if floods else TO_NEIGHBOURS

    def channel(self, configured: Channel) -> Channel:
        """Return the channel, on which it makes its own messages."""
        return configured._replace(send=None)

    def rounds(self, fusion: "Fusion") -> int:
        """Return as many as its class needs, if that says."""
        found = self.load_class()
        needed = getattr(found, "needs_rounds", None)
        if needed is None:
            return fusion.rounds if "rounds" in self.shared else 1
        if type(needed) is not int or not 1 <= needed <= MAX_ROUNDS:
            raise InputError(f"{found.__name__}.needs_rounds must be a whole number from 1 to 100.")
        return needed

    def workers(self, channel: Channel, nodes: int) -> tuple[int, ...]:
        """Return all nodes."""
        return tuple(range(nodes))

    def pairs(self, load: Load) -> float:
        """Return how many nodes all those hear that filter."""
        neighbours = 2 * load.links / load.connected
        hops = 1 if "rounds" in self.shared else load.hops
        filtering = load.connected if self.all_filter else load.listeners
        return filtering * min(neighbours * hops**2, load.connected)

    def microseconds(self, load: Load, fusion: "Fusion") -> float:
        """Return the time of a step. With rounds, every node works on its neighbours' messages."""
        call, each = self.cost
        keeping = self.pairs(load) * _PAIR_MICROSECONDS * (1 if load.perfect else 2)
        if "rounds" in self.shared:
            return keeping + fusion.rounds * (load.nodes * call + 2 * load.links * each)
        return keeping + super().microseconds(load, fusion)


@dataclass(frozen=True, kw_only=True)
class Central(Method):
    """One filter on all raw measurements, which is on no node and never fails.

    Its `code` is a function of the config, the run, the sites and its options.

    Attributes:
        times_lmb: How much longer it takes than the LMB filter, roughly.
    """

    times_lmb: float = 1.0

    adapter = "centre:Centre"
    at_a_node = False

    @property
    def distributed(self) -> bool:
        """It is not."""
        return False

    def channel(self, configured: Channel) -> Channel:
        """Ignore the links, so that all sweep points with the same sensors share the centre."""
        return Channel(configured.network.without_links(), configured.listeners[:1], False)

    def address(self) -> Address:
        """Return the centre."""
        return TO_THE_CENTRE

    def microseconds(self, load: Load, fusion: "Fusion") -> float:
        """Return the time of its filter."""
        return self.times_lmb * load.pooled
