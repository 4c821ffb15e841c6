"""Users' methods, as entries like those of the built-in ones."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dmot_ray.methods import METHODS
from dmot_ray.methods.kinds import Algorithm, Clustering, Load, Method, TrackLevel
from dmot_ray.plugins import build, dimensions_for, load_class

if TYPE_CHECKING:
    from dmot_ray.config.fusion import Fusion
    from dmot_ray.fusion.base import Fuser
    from dmot_ray.models.state import StateSpace
    from dmot_ray.models.streams import StreamKey

_OF_FUSERS = ("custom", "w_max", "one_per_node", "labels", "label_memory")


def method_plugin(fusion: "Fusion", name: str) -> tuple[str, str]:
    """Return the name and the group of the plug-in behind a method that is not built in."""
    custom = fusion.custom.get(name)
    if custom and custom.clusterer:
        return custom.clusterer, "clusterers"
    if custom and custom.algorithm:
        return custom.algorithm, "algorithms"
    return (custom.fuser, "fusers") if custom and custom.fuser else (name, "methods")


@dataclass(frozen=True, kw_only=True)
class _Custom(Method):
    """A plug-in: its `name` among the methods, and the `group` of its class `code`."""

    name: str
    group: str

    def options(self, fusion: "Fusion") -> dict[str, Any]:
        custom = fusion.custom.get(self.name)
        return custom.options if custom else {}

    def load_class(self) -> type:
        return load_class(self.code, self.group)

    def shared_work(self, fusion: "Fusion") -> object:
        return None

    def pairs(self, load: Load) -> float:
        return 0.0

    @property
    def stand_in(self) -> Method | None:
        return None

    def _built(self, fusion: "Fusion", dt: float, where: "StreamKey", space: "StateSpace") -> Any:
        from dmot_ray.models.streams import Purpose

        rng = where.stream(Purpose.FUSER)
        offered = {"node": where.node, "dt": dt, "rng": rng}
        seed = int(rng.integers(2**31))
        offered |= dimensions_for(self.load_class(), space.dimensions)
        return build(self.load_class(), self.options(fusion), **offered, random_state=seed)


@dataclass(frozen=True, kw_only=True)
class _CustomFuser(_Custom, TrackLevel):
    def make_fuser(
        self, fusion: "Fusion", dt: float, where: "StreamKey", space: "StateSpace"
    ) -> "Fuser":
        from dmot_ray.methods.adapters.guards import PluginFuser

        return PluginFuser(self._built(fusion, dt, where, space), space)


@dataclass(frozen=True, kw_only=True)
class _CustomClusterer(_Custom, Clustering):
    def make_fuser(
        self, fusion: "Fusion", dt: float, where: "StreamKey", space: "StateSpace"
    ) -> "Fuser":
        from dmot_ray.fusion.clusterers import EstimatorClusterer
        from dmot_ray.methods.adapters.guards import PluginClusterer

        made = self._built(fusion, dt, where, space)
        if not hasattr(made, "cluster"):
            made = EstimatorClusterer(made, one_per_node=fusion.one_per_node, space=space)
        return self.labelled(PluginClusterer(made), fusion, space)

    @property
    def stand_in(self) -> Method:
        return METHODS["meanshift-wgl"]


@dataclass(frozen=True, kw_only=True)
class _CustomAlgorithm(_Custom, Algorithm):
    pass


def method_of(fusion: "Fusion", name: str) -> Method:
    """Return the entry of one of `fusion.methods`. That of a plug-in may import its class."""
    if method := fusion.built_in(name):
        return method
    code, group = method_plugin(fusion, name)
    own: dict[str, Any] = {"name": name, "code": code, "group": group}
    if group == "clusterers":
        return _CustomClusterer(**own, shared=_OF_FUSERS, weighted=True)
    if group == "fusers" or (group == "methods" and hasattr(load_class(code, group), "fuse")):
        return _CustomFuser(**own, shared=_OF_FUSERS)
    return _CustomAlgorithm(**own, shared=("custom", "rounds"), cost=(300, 5))
