"""The whole config."""

import re
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, model_validator

from dmot_ray.config.fusion import METHOD_LENGTHS, Fusion
from dmot_ray.config.keys import dotted_items, merged
from dmot_ray.config.messages import explain
from dmot_ray.config.metrics import Metrics
from dmot_ray.config.network import LinkTable, Network
from dmot_ray.config.places import Degrees, Origin
from dmot_ray.config.sensors import SENSOR_KINDS, SensorGroup
from dmot_ray.config.space import check_dimensions, check_origin
from dmot_ray.config.terrain import ClutterRegion, Obstacles
from dmot_ray.config.tracker import MOTION_MODELS, TRACKER_SCALES, TURN_SCALES, Tracker
from dmot_ray.config.tune import Tune
from dmot_ray.config.world import Area, Data, Detections, Objects
from dmot_ray.errors import suggest
from dmot_ray.methods.custom import method_plugin
from dmot_ray.metrics.registry import METRICS, SCORES, TIMES
from dmot_ray.models.state import PLANE, SPACE, StateSpace
from dmot_ray.sections import (
    MAX_NODES,
    MAX_RUNS,
    MAX_SWEEP_POINTS,
    Positive,
    PositiveOrAuto,
    Section,
    StepsOrAuto,
)

Placement = Literal["auto", "actor-per-node", "packed", "inline"]
MAX_PERIOD = 100
_USUAL_HEIGHTS = (0.0, 200.0)


class PointRuns(Section):
    """The number of runs at some points of the sweep."""

    at: dict[str, Any] = Field(min_length=1)
    """Values of swept keys. The points are those that have them all."""
    runs: int = Field(ge=1, le=MAX_RUNS)
    """The number of runs there."""


class Config(Section):
    """A study. Get one from `load_config`.

    Its keys are its attributes. A number left as `auto` reads 0; the manifest of a results folder
    has the fitted value. Of its other members, only `node_count` and `fusing_nodes` are public.
    """

    name: str = Field(default="study", min_length=1, max_length=200)
    """The study's name, which its results folder and its MLflow run are given."""
    description: str = Field(default="", max_length=2000)
    """One line about the study, shown by `dmot list` and in the report."""
    runs: int = Field(default=10, ge=1, le=MAX_RUNS)
    """The number of Monte Carlo runs at each sweep point."""
    point_runs: tuple[PointRuns, ...] = Field(default=(), max_length=MAX_SWEEP_POINTS)
    """Sweep points that have another number of runs than `runs`. The option `--points` fills this
    in, and `--runs` by itself empties it."""
    precision: dict[str, Positive] = Field(default_factory=dict)
    """Maps metrics to the half-widths that their 95% intervals should have, as in `{ospa: 0.2}`.
    Each sweep point gets runs in batches until all its methods meet that, and at most `runs`."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """All random numbers of a run follow from this seed and the run's number, so the same seed
    gives the same results."""
    steps: StepsOrAuto = 75
    """The number of steps in a run."""
    dt: PositiveOrAuto = 1.0
    """The length of a step, in seconds."""
    dimensions: Literal[2, 3] = 2
    """2 for a plane, or 3 for space. Then `area` has `z`, positions have three numbers, tables have
    `z` and `vz`, and errors are distances in space."""
    origin: Origin | None = None
    """The place on the Earth of x = y = 0, as `{lat, lon}` or `[lat, lon]`; x then points east, and
    y north. If unset, and the data is in degrees, it is the middle of the data."""
    area: Area | Literal["auto"] = Area()
    """Where objects move and sensors are laid out."""
    obstacles: Obstacles = ()
    """Buildings and walls, which hide objects from sensors and weaken radio links: a list, or a
    GeoJSON file as its path or as a section."""
    clutter_regions: tuple[ClutterRegion, ...] = Field(default=(), max_length=100)
    """Polygons with false alarms of their own."""
    objects: Objects = Objects()
    """The simulated objects."""
    data: Data = Data()
    """Recorded trajectories to track, in place of simulated objects."""
    detections: Detections = Detections()
    """Recorded detections to replay, in place of simulated scans. With them, `auto` is the default
    of `steps`, `dt`, `area`, `metrics.cutoff`, each sensor's kind, view, noise, detection
    probability and clutter rate, and the tracker's `acceleration_std`, `birth_position_std` and
    `birth_speed_std`."""
    sensors: tuple[SensorGroup, ...] = Field(min_length=1, max_length=MAX_NODES)
    """A list of groups of sensors. Each sensor is one node of the network."""
    nodes: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """Resizes the scenario to this number of nodes. The area and the number of objects change in
    proportion, so there are as many nodes and objects per km² as before. Every group of sensors
    must use `grid` or `random`."""
    tracker: Tracker = Tracker()
    """The local tracker, which each node runs on its own scans."""
    fusion: Fusion = Fusion()
    """The fusion methods to compare, and their settings."""
    network: Network = Network()
    """The links between the nodes, and their faults."""
    metrics: Metrics = Metrics()
    """How tracks are scored against the truth."""
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    """Maps dotted keys to lists of values, as in `network.loss: [0, 0.3]`. Every combination of the
    values is run. Keys joined by a comma take the same value: `network.delay,network.hold: [1, 2]`
    gives two sweep points, with both keys at 1 and with both at 2."""
    tune: Tune | None = None
    """What `dmot tune` searches for better settings."""
    plugin_folders: tuple[str, ...] = ()
    """Folders in which to look for the modules of plug-ins, after the config's own and the current
    one. A study fills this in, so that the configs that it stores can be run from anywhere."""
    keep_code: bool = True
    """If true, the results folder and MLflow keep the source of your own plug-ins, and the files
    that those name. If false, they keep only the digests."""
    keep_runs: int = Field(default=1, ge=0, le=MAX_RUNS)
    """The number of runs, counted from the first, whose truth, detections, estimates and tracks are
    stored in full. Of the other runs, only the scores and timings are stored."""
    placement: Placement = "auto"
    """How the nodes are spread over processes: one Ray actor for each node, several nodes `packed`
    into each actor, or all `inline` in the calling process, with no Ray. It changes no result."""
    cores: int | None = Field(default=None, ge=1, le=1_000_000)
    """The most cores that the study uses, or asks a cluster for. It changes no result."""
    retries: int = Field(default=2, ge=0, le=20)
    """The most times that a failed run is tried again. An exception that comes twice at the same
    place of a run, as from a mistake in a plug-in, ends the retries of all runs that fail on that
    line. A run whose machine was pre-empted starts again without using a retry."""

    @property
    def field(self) -> Area:
        """The area; while it is still `auto`, a square stands in."""
        if self.area != "auto":
            return self.area
        return Area(z=_USUAL_HEIGHTS if self.dimensions == 3 else None)

    @property
    def anchor(self) -> Degrees | None:
        """The origin, by either of its keys."""
        centre = self.data.centre
        return self.origin or (Degrees(lat=centre[0], lon=centre[1]) if centre else None)

    @property
    def state_space(self) -> StateSpace:
        """That of the objects."""
        return SPACE if self.dimensions == 3 else PLANE

    @property
    def node_count(self) -> int:
        """The number of nodes."""
        return self.nodes or sum(group.count(*self.field.size) for group in self.sensors)

    @property
    def fusing_nodes(self) -> list[int]:
        """The ids of the nodes that fuse, ascending."""
        at = self.fusion.at
        return list(range(self.node_count)) if at == "all" else sorted(set(at))

    def with_table(self, table: LinkTable) -> "Config":
        """Return it with another `network.table`."""
        return self.model_copy(update={"network": self.network.model_copy(update={"table": table})})

    def tracker_of(self, group: SensorGroup) -> Tracker:
        """Return the tracker settings at a group's nodes."""
        if not group.tracker:
            return self.tracker
        both = {**self.tracker.model_dump(), **group.tracker}
        return Tracker.model_validate(both, context={"stored": True})

    @property
    def awaits_sensors(self) -> bool:
        """Whether the nodes are still to be found in the detections."""
        named = [group.recorded for group in self.sensors]
        return "all" in named or (bool(self.detections.path) and not all(named))

    @model_validator(mode="before")
    @classmethod
    def _fit_what_is_left_out(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = _with_fit_defaults(_with_auto_defaults(data))
        return {"area": {"z": _USUAL_HEIGHTS}, **data} if data.get("dimensions") == 3 else data

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        count, network = self.node_count, self.network
        if not 1 <= count <= MAX_NODES:
            raise ValueError(f"sensors: {count:,} nodes; there must be 1 to {MAX_NODES:,}")
        named = {
            "fusion.at": () if self.fusion.at == "all" else self.fusion.at,
            "fusion.sink.at": [self.fusion.sink.at or 0],
            "network.links": [node for link in network.links for node in link],
            "network.outages": [node for each in network.outages for node in each.nodes or ()],
            "network.partitions": [n for each in network.partitions for n in each.nodes or ()],
        }
        for key, nodes in named.items() if self.area != "auto" and not self.awaits_sensors else ():
            if max(nodes, default=0) >= count:
                raise ValueError(f"{key}: there is no node {max(nodes)}; ids go 0 to {count - 1}")
        if (network.connected or 0) > count and not self.awaits_sensors:
            raise ValueError(f"network.connected: {network.connected} exceeds the {count} nodes")
        if self.dt and (self.fusion.deadline or 0) > self.dt * (1 + 1e-9):
            raise ValueError(
                f"fusion.deadline: {self.fusion.deadline:g} s exceeds dt, {self.dt:g} s"
            )
        if self.dt and (self.fusion.send.period or 0) > MAX_PERIOD * self.dt:
            raise ValueError(f"fusion.send.period: it can be at most {MAX_PERIOD} steps")
        for index, group in enumerate(self.sensors):
            try:
                both = {**self.tracker.model_dump(), **group.tracker} if group.tracker else {}
                Tracker.model_validate(both, context=info.context)
            except ValidationError as error:
                raise ValueError(explain(error, Tracker, f"sensors.{index}.tracker")) from error
        check_dimensions(self)
        check_origin(self)
        if self.tune:
            self._check_goal(self.tune)
        self._check_precision()
        return self

    def _check_precision(self) -> None:
        known = [name for name in (*METRICS, *self.metrics.custom) if name not in TIMES]
        for name in self.precision:
            if name in TIMES:
                raise ValueError(f"precision: {name} depends on the machine, so it cannot decide")
            if name not in known:
                raise ValueError(f"precision: there is no metric '{name}'. {suggest(name, known)}")

    def _check_goal(self, tune: Tune) -> None:
        key, better = ("maximise", "higher") if tune.maximise else ("minimise", "lower")
        known = [name for name, each in SCORES.items() if each.better == better]
        known += self.metrics.custom
        if tune.metric not in known:
            hint = suggest(tune.metric, known)
            if tune.metric in SCORES and SCORES[tune.metric].better:
                hint = f"Give it as tune.{'minimise' if tune.maximise else 'maximise'}."
            raise ValueError(f"tune.{key}: '{tune.metric}' is no score to {key}. {hint}")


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


def _with_fit_defaults(data: dict[str, Any]) -> dict[str, Any]:
    """On users' data, put `fit` for the defaults that are made for the paper's scale."""
    sections = (data.get(name) for name in ("data", "detections"))
    named = any(isinstance(s, dict) and (s.get("path") or s.get("source")) for s in sections)
    sweep = data.get("sweep")
    swept = (
        dict(dotted_items({str(k): v for k, v in sweep.items()})) if isinstance(sweep, dict) else {}
    )
    if not named and not any(re.search(r"(data|detections)\.(\d+\.)?path", key) for key in swept):
        return data
    fitting = {
        "fusion": {section: {key: "fit"} for section, key in METHOD_LENGTHS.items()},
        "tracker": dict.fromkeys(TURN_SCALES, "fit"),
    }
    return {**data, **{k: merged(own, data.get(k, {})) for k, own in fitting.items()}}


def plugin_names(config: Config) -> set[tuple[str, str]]:
    """Return the name and the group of each plug-in that a config uses."""
    trackers = [config.tracker, *map(config.tracker_of, config.sensors)]
    names = {(each.kind, "trackers") for each in trackers if each.kind != "lmb"}
    names |= {(each.motion, "motions") for each in trackers if each.motion not in MOTION_MODELS}
    names |= {(each.kind, "sensors") for each in config.sensors if each.kind not in SENSOR_KINDS}
    names |= {(each.metric, "metrics") for each in config.metrics.custom.values()}
    methods = [name for name in config.fusion.methods if not config.fusion.built_in(name)]
    return names | {method_plugin(config.fusion, method) for method in methods}
