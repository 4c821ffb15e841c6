"""The whole config."""

from typing import Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, model_validator

from dmot_ray.config.base import MAX_NODES, MAX_RUNS, PositiveOrAuto, Section, StepsOrAuto
from dmot_ray.config.fusion import Fusion, Metrics, Network
from dmot_ray.config.messages import explain
from dmot_ray.config.sensors import SENSOR_KINDS, SensorGroup
from dmot_ray.config.tracker import MOTION_MODELS, TRACKER_SCALES, Tracker
from dmot_ray.config.tune import Tune
from dmot_ray.config.world import Area, Data, Detections, Objects

Placement = Literal["auto", "actor-per-node", "packed", "inline"]


class Config(Section):
    """A study. Get one from `load_config`.

    Its keys are its attributes. A number left as `auto` reads 0; the manifest of a results folder
    has the fitted value. Of its other members, only `node_count` and `fusing_nodes` are public.
    """

    name: str = Field(default="study", min_length=1, max_length=200)
    """Names the results folder and the MLflow run."""
    description: str = Field(default="", max_length=2000)
    """A line for `dmot list` and the report."""
    runs: int = Field(default=10, ge=1, le=MAX_RUNS)
    """Monte Carlo runs at each sweep point."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Keys every random stream, together with the run's number."""
    steps: StepsOrAuto = 75
    """Steps in a run. `auto`, here and below, fits a value to `data` or `detections`."""
    dt: PositiveOrAuto = 1.0
    """Seconds in a step."""
    area: Area | Literal["auto"] = Area()
    """Where objects move and sensors are laid out."""
    objects: Objects = Objects()
    """Simulated objects."""
    data: Data = Data()
    """Recorded objects."""
    detections: Detections = Detections()
    """Recorded scans. With them, a key that can be `auto` and is left out is `auto`."""
    sensors: tuple[SensorGroup, ...] = Field(min_length=1, max_length=MAX_NODES)
    """The nodes."""
    nodes: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """Resizes the scenario to so many nodes. The area and the number of objects change with them,
    so that both densities stay. Every sensor must be on a grid or at random."""
    tracker: Tracker = Tracker()
    """The local tracker."""
    fusion: Fusion = Fusion()
    """The methods to compare."""
    network: Network = Network()
    """The links."""
    metrics: Metrics = Metrics()
    """The scores."""
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    """Values of dotted keys, of which every combination is run. Keys `a,b` move together."""
    tune: Tune | None = None
    """The search of `dmot tune`."""
    keep_runs: int = Field(default=1, ge=0, le=MAX_RUNS)
    """So many runs keep their truth, estimates and tracks."""
    placement: Placement = "auto"
    """Where the nodes live. It changes no result."""
    cores: int | None = Field(default=None, ge=1, le=1_000_000)
    """The most cores that the study uses, or asks a cluster for. It changes no result."""
    retries: int = Field(default=2, ge=0, le=20)
    """How often a failed run is tried again. One whose machine was pre-empted has not failed."""

    @property
    def field(self) -> Area:
        """The area; while it is still `auto`, a square stands in."""
        return Area() if self.area == "auto" else self.area

    @property
    def node_count(self) -> int:
        """The number of nodes."""
        return self.nodes or sum(group.count(*self.field.size) for group in self.sensors)

    @property
    def fusing_nodes(self) -> list[int]:
        """The ids of the nodes that fuse, ascending."""
        at = self.fusion.at
        return list(range(self.node_count)) if at == "all" else sorted(set(at))

    def tracker_of(self, group: SensorGroup) -> Tracker:
        """Return the tracker settings at a group's nodes."""
        if not group.tracker:
            return self.tracker
        merged = {**self.tracker.model_dump(), **group.tracker}
        return Tracker.model_validate(merged, context={"stored": True})

    @property
    def awaits_sensors(self) -> bool:
        """Whether the nodes are still to be found in the detections."""
        named = [group.recorded for group in self.sensors]
        return "all" in named or (bool(self.detections.path) and not all(named))

    @model_validator(mode="before")
    @classmethod
    def _fit_what_is_left_out(cls, data: Any) -> Any:
        return _with_auto_defaults(data) if isinstance(data, dict) else data

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        count, network = self.node_count, self.network
        if not 1 <= count <= MAX_NODES:
            raise ValueError(f"sensors: {count:,} nodes; there must be 1 to {MAX_NODES:,}")
        named = {
            "fusion.at": () if self.fusion.at == "all" else self.fusion.at,
            "network.links": [node for link in network.links for node in link],
            "network.outages": [node for each in network.outages for node in each.nodes or ()],
            "network.partitions": [n for each in network.partitions for n in each.nodes or ()],
        }
        for key, nodes in named.items() if self.area != "auto" and not self.awaits_sensors else ():
            if max(nodes, default=0) >= count:
                raise ValueError(f"{key}: there is no node {max(nodes)}; ids go 0 to {count - 1}")
        if (network.connected or 0) > count and not self.awaits_sensors:
            raise ValueError(f"network.connected: {network.connected} exceeds the {count} nodes")
        for index, group in enumerate(self.sensors):
            try:
                merged = {**self.tracker.model_dump(), **group.tracker} if group.tracker else {}
                Tracker.model_validate(merged, context=info.context)
            except ValidationError as error:
                raise ValueError(explain(error, Tracker, f"sensors.{index}.tracker")) from error
        return self


_AUTO_SENSOR = ("kind", "noise_std", "azimuth_std_deg", "detection_probability", "clutter_rate")


def _with_auto_defaults(data: dict[str, Any]) -> dict[str, Any]:
    """Where a study replays detections, put `auto` for defaults that are made for simulations."""

    def filled(section: Any, names: tuple[str, ...]) -> Any:
        return {**dict.fromkeys(names, "auto"), **section} if isinstance(section, dict) else section

    def recorded(group: Any) -> Any:
        if not isinstance(group, dict):
            return group
        placed = any(group.get(key) for key in ("position", "grid", "random", "path"))
        defaults = {"view": {"shape": "auto"}, "recorded": () if placed else "all"}
        return filled({**defaults, **group}, _AUTO_SENSOR)

    detections, groups = data.get("detections"), data.get("sensors", [{}])
    if not isinstance(groups, list | tuple) or not (
        (isinstance(detections, dict) and detections.get("path"))
        or any(isinstance(group, dict) and group.get("recorded") for group in groups)
    ):
        return data
    return {
        **filled(data, ("steps", "dt", "area")),
        "sensors": [recorded(group) for group in groups],
        "tracker": filled(data.get("tracker", {}), TRACKER_SCALES),
        "metrics": filled(data.get("metrics", {}), ("cutoff",)),
    }


def plugin_names(config: Config) -> set[tuple[str, str]]:
    """Return the name and the group of each plug-in that a config uses."""
    trackers = [config.tracker, *map(config.tracker_of, config.sensors)]
    names = {(each.kind, "trackers") for each in trackers if each.kind != "lmb"}
    names |= {(each.motion, "motions") for each in trackers if each.motion not in MOTION_MODELS}
    names |= {(each.kind, "sensors") for each in config.sensors if each.kind not in SENSOR_KINDS}
    methods = [name for name in config.fusion.methods if not config.fusion.built_in(name)]
    return names | {method_plugin(config.fusion, method) for method in methods}


def method_plugin(fusion: Fusion, method: str) -> tuple[str, str]:
    """Return the name and the group of the plug-in behind a method that is not built in."""
    custom = fusion.custom.get(method)
    if custom and custom.clusterer:
        return custom.clusterer, "clusterers"
    if custom and custom.algorithm:
        return custom.algorithm, "algorithms"
    return (custom.fuser, "fusers") if custom and custom.fuser else (method, "methods")
