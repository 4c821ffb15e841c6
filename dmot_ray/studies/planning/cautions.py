"""Why a study's figures may mean nothing, as far as that can be seen before it runs."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.config.study import Config
from dmot_ray.config.tracker import Tracker
from dmot_ray.filters import make_tracker
from dmot_ray.methods import method_named
from dmot_ray.methods.custom import method_of
from dmot_ray.models.history import History
from dmot_ray.models.replay import Replay
from dmot_ray.models.streams import StreamKey
from dmot_ray.network.addresses import HEADER_BYTES
from dmot_ray.network.topology import nearest_nodes
from dmot_ray.network.wire import words_per_estimate
from dmot_ray.numerics.types import Ints
from dmot_ray.scenario.disruptions import make_schedule
from dmot_ray.scenario.layout import Site, lay_out, make_view
from dmot_ray.scenario.movement import Movement
from dmot_ray.scenario.scans import generate_scans
from dmot_ray.scenario.terrain import terrain_of
from dmot_ray.scenario.truth import simulate_truth
from dmot_ray.simulation.run import RunInput
from dmot_ray.studies.stored.tables import values_label

_RUNS_TRIED = 5
_ROWS_TRIED = 2000
_STEPS_TRIED = 200
_HARDLY = 0.01
_UNUSUAL = 4  # Times as long as a step of 1 s, or as short.
_LESS_THAN_A_PLACE = ("bearing", "angles", "range")
ALONE = "so each node is alone, and fusing changes nothing"


class Caution(NamedTuple):
    """A reason for doubt.

    Attributes:
        about: `tracks` or `messages`, if there will be none of those; or `data`, `rates`,
            `locating`, `obstacles` or `room`.
        text: The cause and the cure.
        points: The sweep points that it holds for.
    """

    about: str
    text: str
    points: list[int]


def caution_line(caution: Caution, swept: Sequence[Mapping[str, Any]]) -> str:
    """Return a caution as users read it; `swept` has the values of every sweep point."""
    labels = [values_label(swept[point]) for point in caution.points[:3]]
    more = f" and {len(caution.points) - 3:,} more points" * (len(caution.points) > 3)
    where = f"at {'; '.join(labels)}{more}, " * (len(caution.points) < len(swept))
    return f"WARNING: {where}{caution.text}"


def foresee(
    points: Sequence[Config], groups: Iterable[tuple[list[int], RunInput]]
) -> list[Caution]:
    """Look at the first runs of all points, which come in groups that share their recording."""
    found: dict[tuple[str, str], list[int]] = {}
    for group, recorded in groups:
        scene = _Scene(points[group[0]], recorded)
        for point in group:
            causes = {"tracks": scene.no_tracks(points[point])}
            causes["messages"] = scene.no_messages(points[point])
            causes["locating"] = _nothing_to_fuse(points[point])
            causes["obstacles"] = _far_obstacles(points[point], scene.sites)
            causes["rates"] = _brief_lives(points[point])
            for about, text in causes.items():
                found.setdefault((about, text), []).append(point)
    return [Caution(about, text, sorted(points)) for (about, text), points in found.items() if text]


class _Scene:
    """What the points of a group share: their objects, sensors and local filters."""

    def __init__(self, config: Config, recorded: RunInput) -> None:
        self._config, self._recorded = config, recorded
        self.sites = self._lay_out(0)
        self._movement = Movement(config, self.sites)
        self._tracks: dict[tuple[int | None, int], str] = {}

    def _lay_out(self, run: int) -> list[Site]:
        courses = self._recorded.courses if isinstance(self._recorded, Replay) else None
        return lay_out(self._config, run, courses)

    def _movement_in(self, run: int) -> Movement:
        return Movement(self._config, self._lay_out(run)) if run else self._movement

    def no_tracks(self, point: Config) -> str:
        """Say why nothing can be tracked, if that is so. Real detections are taken as they come."""
        key = (point.network.connected, point.fusing_nodes[0] if point.network.connected else 0)
        if key not in self._tracks and not isinstance(self._recorded, Replay):
            causes = (self._unseen(run, *key) for run in range(min(point.runs, _RUNS_TRIED)))
            first = next(causes)
            self._tracks[key] = first if first and all(causes) else self._unconfirmed()
        return self._tracks.get(key, "")

    def _truth(self, run: int) -> History:
        recorded = self._recorded
        return recorded if isinstance(recorded, History) else simulate_truth(self._config, run)

    def _unseen(self, run: int, connected: int | None, centre: int) -> str:
        config, truth = self._config, self._truth(run)
        if not len(truth.steps):
            return "there is no object, so only false tracks count. See objects.birth_steps."
        if len(truth.steps) == len(np.unique(truth.labels)) and truth.steps[0] < config.steps - 1:
            width, height = config.field.size
            return (
                f"no object lasts beyond its first step, in an area of {width:.3g} m by "
                f"{height:.3g} m. Areas and positions are in metres, not degrees."
            )
        movement = self._movement_in(run)
        sensing = nearest_nodes(movement.start, centre, connected)
        sensing &= [float(site.group.detection_probability) >= _HARDLY for site in self.sites]
        some = truth.where(np.arange(len(truth.steps)) % (len(truth.steps) // _ROWS_TRIED + 1) == 0)
        if (share := movement.visible(some, sensing).mean()) >= _HARDLY:
            return ""
        return (
            f"{'next to ' * bool(share)}no object is ever in view of a sensor that can detect it. "
            "Check the sensors' position, view and detection_probability against the area."
        )

    def _unconfirmed(self) -> str:
        """Where the filters' settings are doubtful, try them on the start of the first run."""
        config = self._config
        groups = {id(site.group): site for site in self.sites}.values()
        doubts = [_doubt(config, site) for site in groups]
        if not all(doubts):
            return ""
        trackers = [
            make_tracker(config, site, StreamKey(node=n)) for n, site in enumerate(self.sites)
        ]
        steps = generate_scans(config, 0, self.sites, self._truth(0))
        for step, scans in enumerate(itertools.islice(steps, _STEPS_TRIED)):
            for node, tracker in enumerate(trackers):
                if len(tracker.advance(step, [s for s in scans if s.node == node]).labels):
                    return ""
        return f"in a trial, nothing was tracked by any node's own filter: {doubts[0]}"

    def no_messages(self, point: Config) -> str:
        """Say why no fusing node will hear another, if that is so."""
        network, listeners = point.network, np.array(point.fusing_nodes)
        alone = point.node_count == 1 or network.connected == 1
        if alone or not any(method_named(each).distributed for each in point.fusion.methods):
            return ""
        if network.delay > min(network.max_age, point.steps - 1):
            limit = "network.max_age" if network.delay > network.max_age else "the run's steps"
            return (
                f"every message comes too late, {ALONE}. network.delay ({network.delay}) must not "
                f"exceed {limit} ({min(network.max_age, point.steps - 1)})."
            )
        if network.loss >= 1 - _HARDLY / 10:
            return f"network.loss is {network.loss:g}, {ALONE}."
        methods = [method_of(point.fusion, name) for name in point.fusion.methods]
        own_messages = any(each.distributed and each.exchanges_alone for each in methods)
        least = HEADER_BYTES + 8 * words_per_estimate(point.state_space, covariances=False)
        if (network.byte_budget or math.inf) < least and not own_messages:
            return f"network.byte_budget is under the {least} bytes of one estimate, {ALONE}."
        if network.linked_by == "full" and not network.partitions and not network.outages:
            return ""
        return "" if any(self._linked(point, listeners)) else _no_link(point, self._movement)

    def _linked(self, point: Config, listeners: Ints) -> Iterator[bool]:
        """Say, of some runs and steps, whether a fusing node has a working link."""
        network, random = point.network, any(group.random for group in point.sensors)
        for run in range(min(point.runs, _RUNS_TRIED) if random else 1):
            movement = self._movement_in(run)
            connected = nearest_nodes(movement.start, listeners[0], network.connected)
            schedule = make_schedule(point, movement.start, run)
            changes = [step for each in schedule.partitions for step in each[:2]]
            changes += [each.stop for each in schedule.outages]
            stride = point.steps // _STEPS_TRIED + 1 if len(movement.moving) else point.steps
            for step in sorted({*range(0, point.steps, stride), *changes} & {*range(point.steps)}):
                sides = schedule.sides(step)
                links = movement.links(network, connected, step)
                a, b = sides[links[np.isin(links, listeners).any(axis=1)]].T
                yield bool(((a == b) & (a >= 0)).any())


def _nothing_to_fuse(point: Config) -> str:
    """Say so if methods fuse the nodes' own tracks, and no node can locate anything alone."""
    loose = _LESS_THAN_A_PLACE if point.dimensions == 3 else ("range",)
    is_lost = all(group.kind in loose and not group.path for group in point.sensors)
    methods = {name: method_of(point.fusion, name) for name in point.fusion.methods}
    needy = [name for name, each in methods.items() if not (each.own_filter and each.crosses_rays)]
    if not is_lost or not needy:
        return ""
    return (
        f"no node can locate an object by itself, so {', '.join(needy)} will have next to no "
        "tracks. Methods that share scans, such as ms-lmb, gossip-lmb and mesh-lmb, can."
    )


def _far_obstacles(point: Config, sites: Sequence[Site]) -> str:
    """Say so if all obstacles lie outside the box about the area and the sensors."""
    if not point.obstacles:
        return ""
    places = np.array(
        [*zip(point.field.x, point.field.y, strict=True), *(s.position[:2] for s in sites)]
    )
    (west, south), (east, north) = places.min(axis=0), places.max(axis=0)
    blocks = terrain_of(point).skyline.blocks
    across = np.maximum(blocks["west"] - east, west - blocks["east"]).clip(0)
    along = np.maximum(blocks["south"] - north, south - blocks["north"]).clip(0)
    if not (gap := np.hypot(across, along).min()):
        return ""
    return (
        f"the nearest obstacle is {gap:,.0f} m from the area and the sensors, so they may hide "
        "nothing. Check origin, and the units or the reference system of their corners."
    )


def _brief_lives(point: Config) -> str:
    """Say so if the usual survival by the step is taken for steps of an unusual length."""
    usual = float(Tracker().survival_probability)
    trackers = (point.tracker_of(group) for group in point.sensors)
    by_step = any(
        each.survival_probability == usual and not each.mean_lifetime for each in trackers
    )
    if not by_step or 1 / _UNUSUAL < point.dt < _UNUSUAL:
        return ""
    return (
        f"tracker.survival_probability is {usual:g} for each step, so with a dt of {point.dt:g} s "
        f"objects are expected to last {-point.dt / math.log(usual):.3g} s. tracker.mean_lifetime "
        "and births_per_second mean the same at any dt."
    )


def _no_link(point: Config, movement: Movement) -> str:
    network, cause = point.network, "Check network.links, partitions and outages."
    if network.table:
        cause = "Check network.table, partitions and outages."
    if network.linked_by == "radio":
        cause = "Check obstacles, partitions and outages." if point.obstacles else cause
        gaps = np.linalg.norm(movement.start - movement.start[point.fusing_nodes[0]], axis=1)
        if (nearest := np.partition(gaps, 1)[1]) > (network.range or 0):
            cause = (
                f"network.range is {network.range:g} m, and node {point.fusing_nodes[0]}'s nearest "
                f"neighbour is {nearest:.4g} m away."
            )
    return f"no fusing node has a link, {ALONE}. {cause}"


def _doubt(config: Config, site: Site) -> str:
    """Say what may keep a node's built-in filter from confirming any track."""
    tracker, period = config.tracker_of(site.group), site.group.scan_period or config.dt
    if tracker.kind != "lmb" or site.group.kind in _LESS_THAN_A_PLACE:
        return ""
    if tracker.birth_existence <= tracker.prune_existence or tracker.confirm_existence == 1:
        return "tracker.birth_existence is not above prune_existence, or confirm_existence is 1."
    if tracker.max_position_std and float(tracker.max_position_std) < site.group.noise_std:
        return "tracker.max_position_std is below the sensors' noise."
    spread = math.hypot(
        tracker.birth_position_std,
        tracker.birth_speed_std * period,
        tracker.acceleration_std * math.sqrt(period**3 / 3),
    )
    radius = math.sqrt(make_view(config, site).area / math.pi)
    if spread < radius / 2:
        return ""
    return (
        f"from one scan to the next, a new track's place grows uncertain by {spread:.3g} m, in a "
        f"view of about {radius:.3g} m. Lower dt, tracker.birth_speed_std and acceleration_std, or "
        "widen the views."
    )
