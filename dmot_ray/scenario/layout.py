"""Where the sensors stand, and what they are."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.config.sensors import Grid, SensorGroup
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.models.obstacles import NO_OBSTACLES
from dmot_ray.models.scans import HEADING, Course, Pose
from dmot_ray.models.sensors import Patch, PolarSensor, PositionSensor, Sensor, SensorModel
from dmot_ray.models.sight import Falloff
from dmot_ray.models.state import in_space
from dmot_ray.models.streams import Purpose, stream
from dmot_ray.models.views import Heights, View, turned
from dmot_ray.numerics.types import Floats
from dmot_ray.plugins import build, dimensions_for, load_class
from dmot_ray.scenario.terrain import ground_under, in_metres, terrain_of

_REDRAWS = 1000


class Site(NamedTuple):
    """One node's place and heading at step 0, its group, and its course if it moves."""

    position: tuple[float, ...]
    group: SensorGroup
    course: Course | None = None
    heading: float = 0.0

    def at(self, pose: Pose) -> "Site":
        """Return it at another pose."""
        position = (*pose[:HEADING], *pose[HEADING + 1 :])
        return Site(position, self.group, self.course, pose[HEADING])


def lay_out(config: Config, run: int, recorded: Mapping[int, Course] | None = None) -> list[Site]:
    """Return the site of every node, by id. `recorded` has the courses of replayed sensors."""
    sites: list[Site] = []
    for index, group in enumerate(config.sensors):
        for place in map(tuple, _positions(config, run, index).tolist()):
            course = (recorded or {}).get(len(sites)) or _course(config, group, place)
            site = Site(place, group, course)
            sites.append(site.at(course.at(np.zeros(1))[0].tolist()) if course else site)
    return sites


def groups_of(config: Config, nodes: Sequence[int]) -> list[SensorGroup]:
    """Return the groups that some nodes belong to."""
    ends = np.cumsum([group.count(*config.field.size) for group in config.sensors])
    return [config.sensors[index] for index in np.unique(ends.searchsorted(nodes, "right"))]


def _course(config: Config, group: SensorGroup, start: tuple[float, ...]) -> Course | None:
    if group.path is None:
        return None
    points = np.array([in_metres(config, each) for each in group.path.waypoints])
    if group.grid or group.random:
        points = points - points[0] + start
    return Course.along(np.vstack([start, points]), group.path.speed, loop=group.path.loop)


def _positions(config: Config, run: int, index: int) -> Floats:
    group = config.sensors[index]
    if group.random:
        return _at_random(config, index, stream(config.seed, run, index, Purpose.LAYOUT))
    if group.grid:
        return _standing(config, group, _on_a_grid(config, group.grid))
    place = group.position or (group.path and group.path.waypoints[0])
    assert place, "a recorded sensor has been given its place"
    return np.array([in_metres(config, place)], np.float64)


def _standing(config: Config, group: SensorGroup, places: Floats) -> Floats:
    """Return the positions of sensors that stand over (n, 2) places."""
    if config.dimensions == 2:
        return places
    return np.column_stack([places, ground_under(config, places) + group.height])


def _at_random(config: Config, index: int, rng: np.random.Generator) -> Floats:
    """Draw a group's places. One that is inside an obstacle is drawn again."""
    group, area = config.sensors[index], config.field
    positions = np.empty((group.random or 0, config.dimensions))
    rows = np.arange(len(positions))
    for _ in range(_REDRAWS):
        places = (area.x[0], area.y[0]) + np.array(area.size) * rng.random((len(rows), 2))
        positions[rows] = _standing(config, group, places)
        if not len(rows := rows[terrain_of(config).skyline.around(positions[rows]) >= 0]):
            return positions
    raise InputError(f"sensors.{index}.random: the obstacles leave no room for them.")


def _on_a_grid(config: Config, grid: Grid) -> Floats:
    area = config.field
    low = np.array([area.x[0], area.y[0]])
    size = np.array(area.size)
    rows, columns = grid.shape(*area.size)
    row, column = np.divmod(np.arange(rows * columns), columns)
    centres = low + (np.column_stack([column, row]) + 0.5) * (size / (columns, rows))
    if grid.cells == "all":
        return np.asarray(centres)
    return np.asarray(centres[(row + column) % 2 == (grid.cells == "odd")])


def reach_of(config: Config, group: SensorGroup) -> float:
    """Return the radius of a group's views, in m."""
    if group.view.range or not group.grid:
        return group.view.range
    width, height = config.field.size
    rows, columns = group.grid.shape(*config.field.size)
    rise = max((abs(z - group.height) for z in config.field.z or ()), default=0.0)
    return math.hypot(0.9 * math.hypot(width / columns, height / rows), rise)


def _outline(config: Config, site: Site) -> View:
    shape = site.group.view
    reach = reach_of(config, site.group)
    if shape.shape == "area":
        (left, right), (bottom, top) = config.field.x, config.field.y
        return View.polygon(np.array([(left, bottom), (right, bottom), (right, top), (left, top)]))
    if shape.shape == "polygon":
        return View.polygon(turned(np.array(shape.vertices), site.heading) + site.position[:2])
    if shape.shape == "circle":
        return View.circle(site.position, reach)
    heading, opening = math.radians(shape.heading_deg), math.radians(shape.width_deg)
    return View.sector(site.position, reach, heading + site.heading, opening)


def make_view(config: Config, site: Site) -> View:
    """Return a node's field of view."""
    outline = _outline(config, site)
    if not (limits := config.field.z):
        return outline
    low, high = map(math.radians, site.group.view.elevation_deg or (-90, 90))
    return outline.raised(Heights(site.position[2], low, high, *limits))


def _make_model(config: Config, site: Site, view: View, unscented: bool) -> SensorModel:
    group = site.group
    space = config.state_space
    if group.kind == "position":
        return PositionSensor(noise_std=group.noise_std, space=space)
    if columns := group.columns(space.dimensions):
        noise_std = {
            "range": group.noise_std,
            "range_rate": group.range_rate_std,
            "azimuth": math.radians(group.azimuth_std_deg),
            "elevation": math.radians(group.elevation_std_deg or group.azimuth_std_deg),
        }
        return PolarSensor(
            position=site.position,
            noise_std={name: noise_std[name] for name in columns},
            view=view,
            clutter_speed=group.clutter_speed,
            unscented=unscented,
        )
    found = load_class(group.kind, "sensors")
    offered = dimensions_for(found, space.dimensions)
    model: SensorModel = build(found, group.options, position=site.position, **offered)
    return in_space(model, space)


class Mount:
    """Gives a node's sensor at any pose, as it is or else as the filters believe it to be."""

    def __init__(self, config: Config, site: Site, *, believed: bool = False) -> None:
        group = site.group.believed() if believed else site.group
        self._config = config
        self._site = site._replace(group=group) if believed else site
        self._unscented = group.tracker.get("filter", config.tracker.filter) == "ukf"
        self._falloff = None
        if group.falloff:
            self._falloff = Falloff(**group.falloff.model_dump(exclude_none=True))
        self._obstacles = NO_OBSTACLES
        if config.obstacles and (group.assumed.obstacles or not believed):
            self._obstacles = terrain_of(config).skyline
        self._patches: tuple[Patch, ...] = ()
        if config.clutter_regions and (group.assumed.clutter_regions or not believed):
            self._patches = terrain_of(config).patches
        self._at_start = self._make(self._site)

    def __call__(self, pose: Pose | None) -> Sensor:
        """Return the sensor at a pose; with None, at its site."""
        return self._at_start if pose is None else self._make(self._site.at(pose))

    def _make(self, site: Site) -> Sensor:
        group = site.group
        view = make_view(self._config, site)
        return Sensor(
            position=site.position,
            model=_make_model(self._config, site, view, self._unscented),
            view=view,
            detection_probability=float(group.detection_probability),
            clutter_rate=float(group.clutter_rate),
            falloff=self._falloff,
            obstacles=self._obstacles,
            patches=self._patches and _within(view, self._patches),
            stated_noise=group.stated_noise,
        )


def _within(view: View, patches: tuple[Patch, ...]) -> tuple[Patch, ...]:
    """Return the patches whose boxes overlap that of a view."""
    low, high = view.bounds
    boxes = ((patch, *patch.region.bounds) for patch in patches)
    return tuple(patch for patch, start, end in boxes if ((low <= end) & (start <= high)).all())
