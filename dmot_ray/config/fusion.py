"""Settings of the fusion methods."""

import functools
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    create_model,
    model_validator,
)

from dmot_ray.methods import FIRST_RELEASED, METHODS, OWN_SETTINGS
from dmot_ray.methods.kinds import Method, OwnSettings
from dmot_ray.plugins import built_in_or_plugin, check_name, installed
from dmot_ray.sections import (
    NodeId,
    NonNegative,
    Positive,
    Section,
    listed,
)

METHOD_LENGTHS = {key: each.length for key, each in OWN_SETTINGS.items() if each.length}
"""The key of each section that is a length, and can be `fit`."""
_installed_methods = functools.cache(functools.partial(installed, "methods"))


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
    version: str = Field(default="", max_length=60, pattern=r"^[^\x00-\x1f]*$")
    """Your name for this version of the method. Reports, exports and MLflow show it beside the
    digest of the code."""
    files: Annotated[tuple[str, ...], BeforeValidator(listed)] = Field(default=(), max_length=1000)
    """Data files that the class reads, such as weights, named from the folder of its module or of
    the config. They are sent to clusters, stored and hashed with the code."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [self.fuser, self.clusterer, self.algorithm].count(None) != 2:
            raise ValueError("give exactly one of fuser, clusterer and algorithm")
        return self


class Send(Section):
    """How track-level methods can send less. docs/radio.md gives the rules."""

    period: Positive | None = None
    """The seconds from one of a node's messages to its next, rounded to whole steps. If unset, it
    is one step."""
    resolution: Positive | None = None
    """The metres to which positions are rounded, so that they take fewer bytes. If unset, each
    number takes 8."""
    threshold: Positive | None = None
    """The metres by which a track must drift from what the others predict, before it is sent again.
    If unset, every track is in every message."""


class _OfAllMethods(Section):
    """The keys of `fusion` that are no one method's."""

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
    deadline: Positive | None = None
    """With `network.radio`, the seconds after a step's time at which its tracks are due. The rounds
    share them equally, and what arrives afterwards is late. It is at most `dt`, its default."""
    lag: NonNegative | Literal["all"] = 0.0
    """The seconds for which a method may go on revising a step's tracks, or `all`. It applies to
    `ms-lmb`, `ms-pmbm`, `gossip-lmb` and `flood-lmb`, whose stored tracks and scores are then the
    revised ones."""
    send: Send = Send()
    """How track-level methods send more rarely or more coarsely."""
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


def _own_section(settings: OwnSettings) -> tuple[type, Any]:
    names = [f"`{name}`" for name, method in METHODS.items() if method.settings == settings]
    description = f"Settings of {' and '.join(names)}."
    return settings.model, Field(default=settings.model(), description=description)


if TYPE_CHECKING:

    class _WithOwnSections(_OfAllMethods):
        def __getattr__(self, name: str) -> Any: ...

else:
    _sections = {key: _own_section(settings) for key, settings in OWN_SETTINGS.items()}
    _WithOwnSections = create_model("_WithOwnSections", __base__=_OfAllMethods, **_sections)


class Fusion(_WithOwnSections):
    """Which nodes fuse, and how."""

    custom: dict[str, CustomMethod] = Field(default_factory=dict)
    """Plug-in methods, by the name to use in `methods`."""

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        for method in self.methods:
            check_name(method, "methods", [*METHODS, *self.custom], info, noun="method")
            if self.methods.count(method) > 1:
                raise ValueError(f"methods lists '{method}' twice")
        if taken := set(self.custom) & FIRST_RELEASED:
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
        if name not in FIRST_RELEASED and (name in self.custom or name in _installed_methods()):
            return None
        return METHODS.get(name)
