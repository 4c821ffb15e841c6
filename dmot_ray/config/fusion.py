"""Settings of the fusion methods, the network and the metrics."""

import functools
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from dmot_ray.config.base import (
    MAX_NODES,
    MAX_STEPS,
    NodeId,
    Positive,
    PositiveOrAuto,
    Probability,
    Section,
    Step,
    listed,
)
from dmot_ray.config.plugins import built_in_or_plugin, check_name, installed
from dmot_ray.methods import ADDED_LATER, METHODS, Method

_installed_fusers = functools.cache(functools.partial(installed, "fusers"))


class Cdp(Section):
    """Clustering by density peaks (CDP), which finds the estimates that belong to one object."""

    distance: Literal["position", "history", "mahalanobis"] = "position"
    """The distance between two estimates. `position` is the paper's Euclidean distance. `history`
    is its mean over the last `window` steps. `mahalanobis` uses the covariances, and needs
    `share_covariances`. The last two come from the paper's remarks."""
    window: int = Field(default=5, ge=1, le=100)
    """The number of steps over which the `history` distance is averaged."""
    assignment: Literal["constrained", "nearest-centre"] = "constrained"
    """How estimates join clusters. `constrained` keeps a node's estimates in different clusters,
    and leaves out of a cluster those that are far from its centre. `nearest-centre` is the paper's
    Algorithm 1 as printed."""


class Dbscan(Section):
    """Clustering by DBSCAN."""

    eps: PositiveOrAuto = 30.0
    """The radius of a neighbourhood, in m. `auto` chooses it from the estimates at every step."""
    engine: Literal["scikit-learn", "compiled"] = "scikit-learn"
    """Which implementation runs. Both give the same clusters."""


class MeanShift(Section):
    """Clustering by mean shift."""

    bandwidth: Positive = 50.0
    """Standard deviation of the Gaussian kernel, in m."""


class TrackConsensus(Section):
    """Track consensus, which matches the nodes' tracks in pairs by their OSPA(2) distance."""

    window: int = Field(default=5, ge=1, le=100)
    """Steps over which two tracks are compared."""
    cutoff: Positive = 100.0
    """The cut-off of the distance between two tracks, in m."""
    min_length: int = Field(default=2, ge=1, le=100)
    """A track that matches no other is kept only if it exists in at least this number of the
    window's steps. It cannot exceed `window`."""


Part = Literal[
    "memory",
    "velocity",
    "weights",
    "smoothing",
    "existence",
    "merging",
    "reconciling",
    "bias",
    "coverage",
]


class Anchored(Section):
    """Anchored fusion, which has nothing to tune. docs/anchored.md describes its parts."""

    without: Annotated[tuple[Part, ...], BeforeValidator(listed)] = ()
    """Parts of the method to switch off, to measure what each contributes."""


class Flood(Section):
    """Flooding of raw scans: every node filters the scans of all the nodes that it hears."""

    silence: int = Field(default=5, ge=0, le=MAX_STEPS)
    """The number of steps for which the tracks in a sensor's view are kept alive while nothing is
    heard from that sensor."""


class Gossip(Flood):
    """Gossip of scans and labels. docs/gossip.md describes the method."""

    repeats: int = Field(default=2, ge=0, le=10)
    """The most times that a node sends a scan again, in its next messages."""
    residual_loss: Probability = 0.05
    """A node repeats a scan until the probability that all copies are lost is at most this."""
    prune_share: float = Field(default=0.05, ge=0, lt=1)
    """A track is deleted when its existence probability falls to this share of a new track's."""
    gate_probability: float = Field(default=0.999, gt=0, lt=1)
    """Sets the size of the gate in which two nodes' tracks are compared: the probability that
    another node's position for the same track lies inside it."""
    without: Annotated[tuple[Literal["names", "waiting"], ...], BeforeValidator(listed)] = ()
    """Parts of the method to switch off, to measure what each contributes."""


class DensityFusion(Section):
    """What the two rules of density fusion have in common."""

    min_existence: Probability = 0.005
    """A track is sent while its existence probability is at least this."""
    confirm_existence: Probability = 0.3
    """A fused track is reported while its existence probability is above this."""
    distance: Literal["mahalanobis", "kl"] = "mahalanobis"
    """The distance by which tracks with different labels are matched. `mahalanobis` is half the
    squared Mahalanobis distance under the sum of their covariances, and `kl` is their symmetric
    Kullback-Leibler divergence."""
    unmatched_cost: Positive = 2.5
    """The cost of leaving a track unmatched. Two tracks can match at a distance of up to twice
    this."""
    patience: int = Field(default=2, ge=0, le=MAX_STEPS)
    """The number of steps for which a node goes on reporting a track without hearing that any
    sensor has it in view."""
    late_weight: float = Field(default=0.3, ge=0.01, le=1)
    """A late message's weight is multiplied by this for each step of its age."""


class Aa(DensityFusion):
    """The arithmetic average of LMB densities."""

    gaussian: Literal["heaviest", "moments"] = "heaviest"
    """A track is sent as one Gaussian: the `heaviest` of its mixture, or one with the mixture's
    mean and covariance (`moments`)."""


class Gci(DensityFusion):
    """Generalised covariance intersection of LMB densities."""

    gaussian: Literal["heaviest", "moments"] = "moments"
    """A track is sent as one Gaussian: the `heaviest` of its mixture, or one with the mixture's
    mean and covariance (`moments`)."""
    absent_existence: float = Field(default=0.001, gt=0, lt=1)
    """The existence probability that a node is taken to give to a track which lies in its view, and
    which it does not send."""


class CustomMethod(Section):
    """A plug-in method with a name and options.

    Give exactly one of `fuser`, `clusterer` and `algorithm`.
    """

    fuser: Annotated[str, AfterValidator(built_in_or_plugin("fusers", ()))] | None = None
    """A class with `fuse`, as `module:Class` or an entry point."""
    clusterer: Annotated[str, AfterValidator(built_in_or_plugin("clusterers", ()))] | None = None
    """A class with `cluster` or scikit-learn's `fit_predict`. Its clusters get their labels from
    the weighted label graph."""
    algorithm: Annotated[str, AfterValidator(built_in_or_plugin("algorithms", ()))] | None = None
    """A `NodeAlgorithm`, which has its own filter and messages."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments of the class."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [self.fuser, self.clusterer, self.algorithm].count(None) != 2:
            raise ValueError("give exactly one of fuser, clusterer and algorithm")
        return self


class Fusion(Section):
    """Which nodes fuse, and how."""

    methods: Annotated[tuple[str, ...], BeforeValidator(listed)] = Field(
        default=("cdp-wgl", "local-only"), min_length=1, max_length=50
    )
    """The methods to compare: built-in ones (see `dmot list`), names from `custom`, or plug-in
    fusers and node algorithms as `module:Class`."""
    at: Annotated[tuple[NodeId, ...] | Literal["all"], BeforeValidator(listed)] = "all"
    """`all`, or the ids of the nodes that fuse and are scored. A node algorithm runs at every node,
    but is scored only at these."""
    rounds: int = Field(default=1, ge=1, le=100)
    """The number of exchanges of messages in a step, for `gci-lmb`, `aa-lmb` and plug-in node
    algorithms."""
    share_covariances: bool = False
    """If true, nodes send the covariances of their estimates too, and the estimates of a cluster
    are fused by covariance intersection."""
    w_max: int = Field(default=5, ge=0, le=1000)
    """The weight of a new edge in the weighted label graph. The higher it is, the more often two
    local labels must be clustered together before they count as one object's."""
    labels: Literal["keep", "first-free", "as-printed"] = "keep"
    """What happens when several clusters claim the same label, in the clustering methods and
    `tc-ospa2`. With `keep`, each keeps the label that it had. With `first-free`, each takes the
    smallest label that is connected to it in the graph and not in use. With `as-printed`, the
    paper's rule, all get the same label, and the scores that follow labels see only one of them."""
    label_memory: int = Field(default=25, ge=0, le=10_000)
    """Steps after which the label graph forgets a label it has not seen."""
    one_per_node: bool = True
    """If true, a cluster of DBSCAN, mean shift or scikit-learn is split if it holds two estimates
    from one node. CDP has this rule of its own."""
    cdp: Cdp = Cdp()
    """Settings of `cdp-wgl` and `cdp-unweighted`."""
    dbscan: Dbscan = Dbscan()
    """Settings of `dbscan-wgl` and `dbscan-unweighted`."""
    meanshift: MeanShift = MeanShift()
    """Settings of `meanshift-wgl` and `meanshift-unweighted`."""
    tc: TrackConsensus = TrackConsensus()
    """Settings of `tc-ospa2`."""
    anchored: Anchored = Anchored()
    """Settings of `anchored`."""
    flood: Flood = Flood()
    """Settings of `flood-lmb`."""
    gossip: Gossip = Gossip()
    """Settings of `gossip-lmb`."""
    gci: Gci = Gci()
    """Settings of `gci-lmb`."""
    aa: Aa = Aa()
    """Settings of `aa-lmb`."""
    custom: dict[str, CustomMethod] = Field(default_factory=dict)
    """Plug-in methods, by the name to use in `methods`."""

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        for method in self.methods:
            check_name(method, "methods", [*METHODS, *self.custom], info, noun="method")
            if self.methods.count(method) > 1:
                raise ValueError(f"methods lists '{method}' twice")
        if taken := set(self.custom) & set(METHODS) - ADDED_LATER:
            raise ValueError(f"custom.{taken.pop()} has the name of a built-in method")
        if not self.at:
            raise ValueError("at needs `all` or at least one node")
        if self.cdp.distance == "mahalanobis" and not self.share_covariances:
            raise ValueError("cdp.distance: mahalanobis needs share_covariances: true")
        if self.tc.min_length > self.tc.window:
            raise ValueError("tc.min_length cannot exceed tc.window")
        return self

    def built_in(self, name: str) -> Method | None:
        """Return the registry's entry for one of `methods`, or None if that is a plug-in."""
        if name in ADDED_LATER and (name in self.custom or name in _installed_fusers()):
            return None
        return METHODS.get(name)


class Disruption(Section):
    """An outage or a partition. Give exactly one of `nodes` and `share`."""

    start: Step
    """The step at which it begins."""
    steps: int = Field(ge=0, le=MAX_STEPS)
    """The number of steps that it lasts."""
    nodes: Annotated[tuple[NodeId, ...], BeforeValidator(listed)] | None = None
    """The ids of the nodes that are switched off (an outage) or cut off (a partition)."""
    share: float | None = Field(default=None, ge=0, le=1)
    """The share of all nodes that it affects. An outage takes random nodes, and a partition those
    of lowest x."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.nodes is None) == (self.share is None):
            raise ValueError("give exactly one of nodes and share")
        return self


class Network(Section):
    """The links between nodes. docs/network.md gives the rules.

    The centralised `ms-lmb` ignores the links, and gets all that the connected, running sensors
    measure.
    """

    topology: Literal["full", "radio", "explicit"] = "full"
    """Which nodes are linked: every pair (`full`), the pairs within `range` of each other
    (`radio`), or the pairs listed in `links` (`explicit`)."""
    range: Positive | None = None
    """The radio range, in m. Required with `topology: radio`."""
    links: tuple[tuple[NodeId, NodeId], ...] = ()
    """Pairs of node ids, as in `[[0, 1], [1, 2]]`. A link works both ways. Required with `topology:
    explicit`."""
    connected: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """Limits the network to this number of nodes: the first fusing node and those nearest to it. If
    unset, all nodes take part."""
    hop_limit: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """The most links that a message may cross. If unset, it is 1 on the full topology, and there is
    no limit on the others."""
    loss: float = Field(default=0.0, ge=0, le=1)
    """The chance that a message is lost on a link."""
    burst_loss: float = Field(default=0.0, ge=0, lt=1)
    """The share of time that a link spends in bursts, during which it loses every message."""
    burst_length: float = Field(default=5.0, ge=1, le=MAX_STEPS)
    """The mean length of a burst, in steps."""
    delay: int = Field(default=0, ge=0, le=100)
    """The number of steps that a message takes to cross a link."""
    jitter: int = Field(default=0, ge=0, le=100)
    """A further delay of 0 up to this number of steps, drawn uniformly for each message and
    link."""
    byte_budget: int | None = Field(default=None, ge=1, le=10**12)
    """Bytes that a link carries in a step, each way. A message that does not fit is dropped."""
    max_age: int = Field(default=5, ge=0, le=100)
    """Messages up to this many steps late are predicted to the present; older ones are dropped."""
    hold: int = Field(default=0, ge=0, le=100)
    """The number of steps for which a node goes on using a silent sender's last message, predicted
    to the present. It does not apply to `anchored` and node algorithms, which are given only what
    arrives."""
    outages: tuple[Disruption, ...] = Field(default=(), max_length=1000)
    """Periods in which some nodes are switched off. A node comes back with no tracks, and its
    fusion methods remember nothing."""
    partitions: tuple[Disruption, ...] = Field(default=(), max_length=1000)
    """Periods in which no link joins some nodes to the rest."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.topology == "radio" and self.range is None:
            raise ValueError("topology: radio needs range")
        if self.topology == "explicit" and not self.links:
            raise ValueError("topology: explicit needs links")
        if any(a == b for a, b in self.links):
            raise ValueError("links joins a node to itself")
        if self.burst_loss > self.burst_length / (self.burst_length + 1):
            raise ValueError("burst_loss can be at most burst_length / (burst_length + 1)")
        return self

    def hops(self, nodes: int) -> int:
        """Return the links that a flooded message may cross, among so many nodes."""
        return self.hop_limit or (1 if self.topology == "full" else nodes)

    @property
    def longest_delay(self) -> int:
        """The most steps by which a message can arrive late."""
        return self.max_age if self.delay + self.jitter else 0

    @property
    def is_perfect(self) -> bool:
        """Whether all running, connected nodes hear each other at once, and nothing else."""
        faults = (self.loss, self.burst_loss, self.delay, self.jitter, self.byte_budget)
        silences = self.partitions or (self.hold and self.outages)
        return self.topology == "full" and not any(faults) and not silences


class Metrics(Section):
    """OSPA, OSPA(2), GOSPA, MOTA, IDF1 and HOTA, on positions."""

    cutoff: PositiveOrAuto = 100.0
    """The cut-off c of OSPA, OSPA(2) and GOSPA, in m. A larger error counts as c."""
    order: float = Field(default=1.0, ge=1, le=4)
    """The order p of OSPA, OSPA(2) and GOSPA."""
    window: int = Field(default=10, ge=1, le=MAX_STEPS)
    """The number of steps over which OSPA(2) compares tracks."""
    norm: Literal["euclidean", "manhattan"] = "euclidean"
    """The distance between two positions. The paper's tables probably use `manhattan`."""
    gate: Positive | None = None
    """The distance within which MOTA and IDF1 match a track to an object, in m. If unset, it is
    `cutoff`."""
    visible_only: bool = False
    """Score only the objects that some connected sensor has in view. A track within `gate` of an
    object out of view counts neither for nor against its method."""
