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
    """Density peaks."""

    distance: Literal["position", "history", "mahalanobis"] = "position"
    """The paper's distance, or those of its remarks; `mahalanobis` needs `share_covariances`."""
    window: int = Field(default=5, ge=1, le=100)
    """Steps of the `history` distance."""
    assignment: Literal["constrained", "nearest-centre"] = "constrained"
    """`constrained` keeps a node's estimates in different clusters, and leaves out of a cluster
    those that are far from its centre. `nearest-centre` is Algorithm 1 as printed."""


class Dbscan(Section):
    """DBSCAN."""

    eps: PositiveOrAuto = 30.0
    """The radius in m. `auto` finds it online, at every step."""
    engine: Literal["scikit-learn", "compiled"] = "scikit-learn"
    """Both give the same clusters."""


class MeanShift(Section):
    """Mean shift."""

    bandwidth: Positive = 50.0
    """Standard deviation of the Gaussian kernel, in m."""


class TrackConsensus(Section):
    """TC-OSPA(2)."""

    window: int = Field(default=5, ge=1, le=100)
    """Steps over which two tracks are compared."""
    cutoff: Positive = 100.0
    """In m."""
    min_length: int = Field(default=2, ge=1, le=100)
    """Steps of the window that an unmatched track needs in order to be kept."""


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
    """Anchored fusion. It has nothing to tune."""

    without: Annotated[tuple[Part, ...], BeforeValidator(listed)] = ()
    """Parts to switch off, for an ablation."""


class Flood(Section):
    """Flooding of raw scans."""

    silence: int = Field(default=5, ge=0, le=MAX_STEPS)
    """Steps for which a sensor that is not heard still keeps the tracks in its view alive."""


class Gossip(Flood):
    """Gossip of scans and labels."""

    repeats: int = Field(default=2, ge=0, le=10)
    """The most times that a node sends a scan again, in its next messages."""
    residual_loss: Probability = 0.05
    """It repeats a scan until the chance that all copies are lost is no more than this."""
    prune_share: float = Field(default=0.05, ge=0, lt=1)
    """A track is deleted when its existence falls to this share of a new track's."""
    gate_probability: float = Field(default=0.999, gt=0, lt=1)
    """The chance that another node's place for a track lies within the gate about one's own."""
    without: Annotated[tuple[Literal["names", "waiting"], ...], BeforeValidator(listed)] = ()
    """Parts to switch off, for an ablation."""


class DensityFusion(Section):
    """What the two rules of density fusion have in common."""

    min_existence: Probability = 0.005
    """A track is sent while its existence is at least this."""
    confirm_existence: Probability = 0.3
    """A fused track is reported while its existence is above this."""
    distance: Literal["mahalanobis", "kl"] = "mahalanobis"
    """Between two tracks whose labels differ: half the squared Mahalanobis distance under the sum
    of their covariances, or their symmetric Kullback-Leibler divergence."""
    unmatched_cost: Positive = 2.5
    """Of leaving a track unmatched, so two tracks can match at up to twice this distance."""
    patience: int = Field(default=2, ge=0, le=MAX_STEPS)
    """Steps for which a node reports a track with no news that any sensor has it in view."""
    late_weight: float = Field(default=0.3, ge=0.01, le=1)
    """A late message's weight is multiplied by this for each step of its age."""


class Aa(DensityFusion):
    """The arithmetic average of LMB densities."""

    gaussian: Literal["heaviest", "moments"] = "heaviest"
    """A track is sent as one Gaussian: the heaviest of its mixture, or one with its moments."""


class Gci(DensityFusion):
    """Generalised covariance intersection of LMB densities."""

    gaussian: Literal["heaviest", "moments"] = "moments"
    """A track is sent as one Gaussian: the heaviest of its mixture, or one with its moments."""
    absent_existence: float = Field(default=0.001, gt=0, lt=1)
    """What a node is taken to believe of a track that it has in view, and does not send."""


class CustomMethod(Section):
    """A plug-in method with a name and options. Give `fuser`, `clusterer` or `algorithm`."""

    fuser: Annotated[str, AfterValidator(built_in_or_plugin("fusers", ()))] | None = None
    """A class with `fuse`, as `module:Class` or an entry point."""
    clusterer: Annotated[str, AfterValidator(built_in_or_plugin("clusterers", ()))] | None = None
    """A class with `cluster` or scikit-learn's `fit_predict`; the weighted graph gives labels."""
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
    """Built-in methods (`dmot list`), names from `custom`, or plug-in fusers and algorithms."""
    at: Annotated[tuple[NodeId, ...] | Literal["all"], BeforeValidator(listed)] = "all"
    """`all`, or the ids of the nodes that fuse. A node algorithm runs at every node, and is
    scored at these."""
    rounds: int = Field(default=1, ge=1, le=100)
    """Exchanges of messages in a step, for `gci-lmb`, `aa-lmb` and plug-in node algorithms."""
    share_covariances: bool = False
    """Send covariances too, and fuse clusters by covariance intersection."""
    w_max: int = Field(default=5, ge=0, le=1000)
    """The weight of a new edge in the weighted label graph."""
    labels: Literal["keep", "first-free", "as-printed"] = "keep"
    """What happens when clusters claim one label, in `tc-ospa2` too. With `keep`, each keeps the
    label that it had. With `first-free`, each takes the smallest connected label not in use. With
    `as-printed`, all bear it, and the scores that follow labels see one of them."""
    label_memory: int = Field(default=25, ge=0, le=10_000)
    """Steps after which the label graph forgets a label it has not seen."""
    one_per_node: bool = True
    """Split DBSCAN, mean-shift and scikit-learn clusters that hold a node twice, as CDP does."""
    cdp: Cdp = Cdp()
    """`cdp-*`."""
    dbscan: Dbscan = Dbscan()
    """`dbscan-*`."""
    meanshift: MeanShift = MeanShift()
    """`meanshift-*`."""
    tc: TrackConsensus = TrackConsensus()
    """`tc-ospa2`."""
    anchored: Anchored = Anchored()
    """`anchored`."""
    flood: Flood = Flood()
    """`flood-lmb`."""
    gossip: Gossip = Gossip()
    """`gossip-lmb`."""
    gci: Gci = Gci()
    """`gci-lmb`."""
    aa: Aa = Aa()
    """`aa-lmb`."""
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
    """An outage or a partition. Give `nodes` or `share`."""

    start: Step
    """The first step."""
    steps: int = Field(ge=0, le=MAX_STEPS)
    """How long it lasts."""
    nodes: Annotated[tuple[NodeId, ...], BeforeValidator(listed)] | None = None
    """The nodes that are off, or cut off."""
    share: float | None = Field(default=None, ge=0, le=1)
    """A share of all nodes: random ones for an outage, those of lowest x for a partition."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.nodes is None) == (self.share is None):
            raise ValueError("give exactly one of nodes and share")
        return self


class Network(Section):
    """The links between nodes. `ms-lmb` gets all that the connected, running sensors measure."""

    topology: Literal["full", "radio", "explicit"] = "full"
    """Every pair is linked, those within `range`, or those in `links`."""
    range: Positive | None = None
    """Of the radio, in m."""
    links: tuple[tuple[NodeId, NodeId], ...] = ()
    """Pairs of nodes; a link works both ways."""
    connected: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """Only so many nodes are in the network: the first fusing node and those nearest to it."""
    hop_limit: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """Links that a message may cross. Unset, 1 on the full topology and no limit on the others."""
    loss: float = Field(default=0.0, ge=0, le=1)
    """The chance that a message is lost on a link."""
    burst_loss: float = Field(default=0.0, ge=0, lt=1)
    """The share of time that a link spends in bursts, losing everything."""
    burst_length: float = Field(default=5.0, ge=1, le=MAX_STEPS)
    """Mean steps of a burst."""
    delay: int = Field(default=0, ge=0, le=100)
    """Steps to cross a link."""
    jitter: int = Field(default=0, ge=0, le=100)
    """Up to so many more steps, drawn evenly for each message and link."""
    byte_budget: int | None = Field(default=None, ge=1, le=10**12)
    """Bytes that a link carries in a step, each way. A message that does not fit is dropped."""
    max_age: int = Field(default=5, ge=0, le=100)
    """Messages up to this many steps late are predicted to the present; older ones are dropped."""
    hold: int = Field(default=0, ge=0, le=100)
    """Steps for which a node goes on using a silent sender's last message, predicted to the
    present. `anchored` and node algorithms are given only what arrives."""
    outages: tuple[Disruption, ...] = Field(default=(), max_length=1000)
    """Times when nodes are off. A node comes back with an empty filter and empty fusers."""
    partitions: tuple[Disruption, ...] = Field(default=(), max_length=1000)
    """Times when no link joins some nodes to the rest."""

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
    """c, in m."""
    order: float = Field(default=1.0, ge=1, le=4)
    """p."""
    window: int = Field(default=10, ge=1, le=MAX_STEPS)
    """Steps of OSPA(2)."""
    norm: Literal["euclidean", "manhattan"] = "euclidean"
    """The base distance. The paper's tables probably use `manhattan`."""
    gate: Positive | None = None
    """The distance within which MOTA and IDF1 match a track, in m. Unset, the cut-off."""
    visible_only: bool = False
    """Score only the objects that some connected sensor has in view. A track within the gate of
    another object counts neither way."""
