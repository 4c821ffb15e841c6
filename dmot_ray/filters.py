"""Local trackers and filters of many sensors, from a config."""

import functools
import inspect
import math
import operator
import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dmot_ray.config.network import Network
from dmot_ray.config.scaling import sensor_error
from dmot_ray.config.sensors import SensorGroup
from dmot_ray.config.study import Config
from dmot_ray.config.tracker import TRACKER_SCALES, Tracker
from dmot_ray.models.motion import ConstantTurn, ConstantVelocity, MotionModel
from dmot_ray.models.scans import ON_TIME, Course
from dmot_ray.models.state import PLANE, StateSpace, in_space
from dmot_ray.models.streams import Purpose, StreamKey, stream
from dmot_ray.models.switching import SwitchingMotion
from dmot_ray.network.topology import nearest_nodes
from dmot_ray.numerics.types import Floats
from dmot_ray.plugins import build, dimensions_for, load_class
from dmot_ray.scenario.description import OF_TRACKER, Catalogue
from dmot_ray.scenario.layout import Mount, Site, lay_out, reach_of
from dmot_ray.scenario.terrain import in_metres
from dmot_ray.sections import MIN_MAGNITUDE
from dmot_ray.tracking.base import PluginTracker
from dmot_ray.tracking.lmb import LmbFilter, MotionOver
from dmot_ray.tracking.multi_sensor import ManySensors, MultiSensorLmb
from dmot_ray.tracking.settings import LmbSettings
from dmot_ray.tracking.updater import Member

if TYPE_CHECKING:
    from dmot_ray.tracking.pmbm.filter import MultiSensorPmbm

LocalTracker = LmbFilter | PluginTracker
_read_settings = operator.attrgetter(*LmbSettings._fields)
_same_settings = functools.lru_cache(maxsize=64)(LmbSettings)  # One object serves a whole group.


def make_motion(
    settings: Tracker, dt: float, step: float | None = None, space: StateSpace = PLANE
) -> MotionModel:
    """Return the motion model that a tracker assumes over `dt` seconds, of a whole `step`."""
    if settings.motion == "constant-velocity":
        return ConstantVelocity(
            dt=dt,
            acceleration_std=settings.acceleration_std,
            space=space,
            vertical_share=settings.vertical_share,
        )
    if settings.motion == "imm":
        return SwitchingMotion(
            dt=dt,
            acceleration_std=settings.acceleration_std,
            turn_noise=math.sqrt(step or dt) * float(settings.turn_acceleration_std),
            turn_rate_std=float(settings.birth_turn_rate_std),
            quiet_share=settings.imm.quiet_share,
            memory=settings.imm.memory,
            shares=settings.imm.shares,
            space=space,
            vertical_share=settings.vertical_share,
        )
    if settings.motion == "constant-turn":
        # Its noise is one draw for each step: the draws of a step's parts must add up to as much.
        scale = math.sqrt((step or dt) / dt)
        return ConstantTurn(
            dt=dt,
            acceleration_std=scale * settings.acceleration_std,
            turn_acceleration_std=scale * float(settings.turn_acceleration_std),
            birth_turn_rate_std=float(settings.birth_turn_rate_std),
            unscented=settings.filter == "ukf",
            space=space,
            vertical_share=settings.vertical_share,
        )
    found = load_class(settings.motion, "motions")
    offered = {"dt": dt, "acceleration_std": settings.acceleration_std}
    offered |= dimensions_for(found, space.dimensions)
    model: MotionModel = build(found, settings.motion_options, **offered)
    return in_space(model, space)


def _motion_over(config: Config, settings: Tracker) -> MotionOver:
    return functools.partial(make_motion, settings, step=config.dt, space=config.state_space)


def _located_within(config: Config, group: SensorGroup | None) -> float | None:
    """Return how sure a track must be of its place, if any sensor leaves it a ray or a ring.

    That is ten times the usual error. For coarse sensors it is as little as three times, as one
    sensor alone can seem to narrow a track down to a small share of its reach.
    """
    kinds = ("angles", "range", "bearing") if config.dimensions == 3 else ("range",)
    loose = [each for each in ([group] if group else config.sensors) if each.kind in kinds]
    if not loose or not (error := sensor_error(config)):
        return None
    reach = min(
        reach_of(config, each) if each.view.shape in ("circle", "sector") else math.inf
        for each in loose
    )
    return min(10 * error, max(3 * error, reach / 50))


def lmb_settings(config: Config, group: SensorGroup | None = None) -> LmbSettings:
    """Return the part of a group's tracker, or of the central one, that the filter itself reads."""
    tracker = config.tracker_of(group) if group else config.tracker
    settings = _same_settings(*_read_settings(tracker))
    if tracker.birth_points:
        points = tuple(in_metres(config, each) for each in tracker.birth_points)
        settings = settings._replace(birth_points=points)
    if tracker.max_position_std is None and (limit := _located_within(config, group)):
        settings = settings._replace(max_position_std=limit)
    if tracker.mean_lifetime:
        survival = max(math.exp(-config.dt / tracker.mean_lifetime), MIN_MAGNITUDE)
        settings = settings._replace(survival_probability=survival)
    if tracker.births_per_second:
        periods = [each.scan_period or config.dt for each in ([group] if group else config.sensors)]
        births = tracker.births_per_second * statistics.median(periods)
        settings = settings._replace(birth_rate=births)
    return settings


def asks_for_sensor(tracker: type) -> bool:
    """Say whether a plug-in tracker is given its sensor, and so has to follow one that moves."""
    return "sensor" in inspect.signature(tracker).parameters


def make_tracker(config: Config, site: Site, where: StreamKey) -> LocalTracker:
    """Return a node's local tracker."""
    settings = config.tracker_of(site.group)
    mount = Mount(config, site, believed=True)
    rng = functools.partial(where.stream, Purpose.TRACKER)
    if settings.kind == "lmb":
        motion = _motion_over(config, settings)
        own = lmb_settings(config, site.group)
        return LmbFilter(
            sensor_at=mount, motion=motion, dt=config.dt, settings=own, node=where.node, rng=rng
        )
    found = load_class(settings.kind, "trackers")
    period = site.group.scan_period or config.dt
    offered: dict[str, Any] = {"node": where.node, "rng": rng()}
    if settings.motion == "imm":  # A plug-in takes one model.
        settings = settings.model_copy(update={"motion": "constant-velocity"})
    offered.update(sensor=mount(None), motion=_motion_over(config, settings)(period), dt=period)
    offered.update(dimensions_for(found, config.dimensions))
    offered.update({name: getattr(settings, name) for name in TRACKER_SCALES})
    made = build(found, settings.options, **offered)
    sensor_at = mount if asks_for_sensor(found) else None
    entries = len(mount(None).model.noise_std)
    return PluginTracker(
        made, where.node, sensor_at, config.dt, period, config.state_space, entries
    )


def make_fed_filter(config: Config, site: Site, where: StreamKey) -> LmbFilter:
    """Return a node's filter for fused tracks, which it keeps outside its own view."""
    settings = config.tracker_of(site.group)
    own = lmb_settings(config, site.group)
    own = own._replace(end_outside_view=False, detection_outside_view=0.0)
    return LmbFilter(
        sensor_at=Mount(config, site, believed=True),
        motion=_motion_over(config, settings),
        dt=config.dt,
        settings=own,
        node=where.node,
        rng=functools.partial(where.stream, Purpose.TRACKER),
        fed=True,
    )


@functools.lru_cache(maxsize=1024)
def _association_key(seed: int, run: int, node: int) -> int:
    """Return what seeds the association of a node's scans, in any filter of many sensors."""
    return int(stream(seed, run, 0, Purpose.CENTRE).integers(1 << 61, size=node + 1)[node])


class _Members:
    """Makes sensors into members of a filter of many."""

    def __init__(self, config: Config, run: int) -> None:
        self._config = config
        self._run = run
        self._catalogue = Catalogue(config)
        self._settings: dict[int, LmbSettings] = {}  # By the id of a group, which outlives this.

    def at(self, node: int, site: Site) -> Member:
        config, group = self._config, site.group
        if id(group) not in self._settings:
            own = config.tracker_of(group)
            changes = {key: getattr(own, key) for key in OF_TRACKER}
            self._settings[id(group)] = lmb_settings(config)._replace(**changes)
        period = max(math.ceil((group.scan_period or config.dt) / config.dt - ON_TIME), 1)
        key = functools.partial(_association_key, config.seed, self._run, node)
        return Member(Mount(config, site, believed=True), self._settings[id(group)], key, period)

    def described(self, node: int, description: Floats) -> Member:
        return self.at(node, self._catalogue.read(description))


def make_network_filter(config: Config, run: int) -> MultiSensorLmb:
    """Return a filter for many sensors' scans, which knows none of them yet."""
    return MultiSensorLmb(
        motion=_motion_over(config, config.tracker),
        dt=config.dt,
        settings=lmb_settings(config),
        read=_Members(config, run).described,
    )


def members_of(config: Config, run: int, sites: Mapping[int, Site]) -> dict[int, Member]:
    """Return the sensors at some nodes' sites, as a filter of many takes them."""
    members = _Members(config, run)
    return {node: members.at(node, site) for node, site in sites.items()}


def make_central_filter(config: Config, run: int, sites: Sequence[Site]) -> MultiSensorLmb:
    """Return the filter of `ms-lmb`, which is told every sensor."""
    made = make_network_filter(config, run)
    made.add_members(members_of(config, run, dict(enumerate(sites))))
    return made


def _usual_births(config: Config, members: Mapping[int, Member]) -> float:
    """Return the new objects in a step, to the square or cubic metre, that `tracker` stands for."""
    densities = []
    for member in members.values():
        sensor, own = member.sensor_at(None), member.settings
        in_view = min(own.birth_rate, own.birth_existence * max(sensor.clutter_rate, 1.0))
        if own.central_birth:
            densities.append(in_view / sensor.view.size / member.period)
    return statistics.geometric_mean(densities) if densities else 0.0


def make_pmbm_filter(
    config: Config,
    run: int,
    sites: Sequence[Site],
    *,
    births_per_second: float | None,
    first_objects: float | None,
    **limits: float,
) -> "MultiSensorPmbm":
    """Return the filter of `ms-pmbm`, with the keys of `fusion.pmbm`."""
    from dmot_ray.tracking.pmbm.filter import Births, MultiSensorPmbm
    from dmot_ray.tracking.pmbm.forest import Limits

    members = members_of(config, run, dict(enumerate(sites)))
    settings = lmb_settings(config)._replace(birth_points=())
    size = math.prod(high - low for low, high in config.field.limits)
    each_step = _usual_births(config, members)
    if births_per_second:
        each_step = births_per_second * config.dt / size
    at_first = Births.steady(each_step, settings.survival_probability)
    if first_objects:
        at_first = first_objects / size
    return MultiSensorPmbm(
        motion=_motion_over(config, config.tracker),
        dt=config.dt,
        settings=settings,
        members=members,
        births=Births(each_step, at_first, config.field.limits),
        limits=Limits.single(**limits),
    )


class Equipment:
    """What the nodes of a run are built from. A method learns nothing else of the config.

    Args:
        config: The run's.
        run: Its number.
        courses: By node, the poses that were recorded, of which a centre is told the first.
    """

    def __init__(
        self, config: Config, run: int, courses: Mapping[int, Course] | None = None
    ) -> None:
        self._config = config
        self._courses = courses
        self._sites = lay_out(config, run)
        self._middles: dict[object, int] = {}
        self.run = run
        self.dt = config.dt
        self.nodes = len(self._sites)
        self.space = config.state_space

    def tracker(self, where: StreamKey) -> LocalTracker:
        """Return a node's local tracker."""
        return make_tracker(self._config, self._sites[where.node], where)

    def central_filter(self, make: Callable[..., ManySensors], **options: Any) -> ManySensors:
        """Return a filter that is told every sensor, from a function like `make_central_filter`."""
        sites = lay_out(self._config, self.run, self._courses) if self._courses else self._sites
        return make(self._config, self.run, sites, **options)

    def middle_node(self, first_fusing: int, network: Network) -> int:
        """Return the node that starts nearest to the middle; on measured links, the best linked."""
        key = (first_fusing, network.connected, network.measured)
        if key not in self._middles:
            places = np.array([site.position for site in self._sites])
            connected = nearest_nodes(places, first_fusing, network.connected)
            gaps = np.linalg.norm(places - places[connected].mean(axis=0), axis=1)
            self._middles[key] = int(np.where(connected, gaps, np.inf).argmin())
            if network.measured:
                self._middles[key] = network.measured.best_connected(connected)
        return self._middles[key]

    def offers(self, where: StreamKey) -> dict[str, Callable[[], Any]]:
        """Return what makes each argument that a node's algorithm may ask for, by its name."""
        config = self._config
        site = self._sites[where.node]
        mount = functools.partial(Mount, config, site, believed=True)
        return {
            "node": lambda: where.node,
            "dt": lambda: config.dt,
            "rng": lambda: where.stream(Purpose.FUSER),
            "sensor": lambda: mount()(None),
            "sensor_at": mount,
            "description": lambda: Catalogue(config).describe(site),
            "lmb": lambda: make_fed_filter(config, site, where),
            "network_lmb": lambda: make_network_filter(config, where.run),
            "tracker": lambda: self.tracker(where),
            "end_outside_view": lambda: config.tracker_of(site.group).end_outside_view,
        }
