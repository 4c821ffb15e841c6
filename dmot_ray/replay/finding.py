"""Finding the nodes of a recording: each sensor's group of the config, its poses and its scans."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from dmot_ray.config.places import Degrees
from dmot_ray.config.sensors import SensorGroup
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.cells.ids import as_recorded
from dmot_ray.io.detections.recording import Log
from dmot_ray.io.detections.rows import EMPTY
from dmot_ray.models.frames import Frame
from dmot_ray.models.scans import HEADING, Course, places_of, poses_at
from dmot_ray.models.sensors import polar_form
from dmot_ray.models.unscented import wrap_angle
from dmot_ray.models.views import turned
from dmot_ray.numerics.types import Bools, Floats
from dmot_ray.replay.doubts import check_clocks, check_radians
from dmot_ray.replay.measured import measured_by
from dmot_ray.replay.nodes import ANGLES, RecordedNode, needs_crossings
from dmot_ray.replay.timetable import MAX_SCANS, Timetable, common_gaps, make_timetable
from dmot_ray.scenario.layout import Site, lay_out
from dmot_ray.scenario.terrain import frame_of

_EARTH_RADIUS = 6_371_000.0


def _described(
    config: Config, names: list[str], account: Account
) -> Iterator[tuple[str, Site | None, SensorGroup]]:
    """Yield each sensor in node order, where the config puts it, and its group."""
    groups = config.sensors
    if not any(group.recorded for group in groups):
        if config.node_count != len(names):
            raise InputError(
                f"{config.name} lays out {config.node_count:,} sensors, and the detections have "
                f"{len(names):,}. Describe them with `sensors: [{{recorded: all}}]`, or use the "
                "preset own-detections."
            )
        account.note("The config's sensors are taken for those of the detections, in order of ids.")
        yield from ((n, s, s.group) for n, s in zip(names, lay_out(config, 0), strict=True))
        return
    listed = [[as_recorded(name, names) for name in group.recorded] for group in groups]
    named = [n for g, own in zip(groups, listed, strict=True) if g.recorded != "all" for n in own]
    rest = [name for name in names if name not in named]
    if twice := [name for name in named if named.count(name) > 1]:
        raise InputError(f"sensors: '{twice[0]}' is under `recorded` twice.")
    for index, group in enumerate(groups):
        if not group.recorded:
            raise InputError(f"sensors.{index}: needs `recorded`, as other groups have it.")
        own, rest = (rest, []) if group.recorded == "all" else (listed[index], rest)
        site = None
        if group.position or group.path:
            alone = group.model_copy(update={"recorded": ()})
            site = lay_out(config.model_copy(update={"sensors": (alone,)}), 0)[0]
        for name in own:
            if name in names:
                yield name, site, group
            else:
                account.note(f"sensors.{index}: '{name}' has no detection, so it is no node.")
    if rest:
        raise InputError(
            f"no group of sensors describes '{rest[0]}' of the detections. Name it under "
            "`recorded`, add a group with `recorded: all`, or choose with detections.sensors."
        )


def course_of(name: str, poses: pl.DataFrame, origin: float, forward: float) -> Course:
    """Return a sensor's course from its rows of `sensors`; `forward` stands in for no heading."""
    times = poses["t"].to_numpy()
    heading = poses["heading"].forward_fill().backward_fill().fill_null(forward).to_numpy()
    table = poses_at(poses.select("^[abc]$").to_numpy(), np.unwrap(heading))
    if (table == table[0]).all():
        return Course(np.zeros(1), table[:1])
    if np.isnan(times).any() or times[0] == times[-1]:
        raise InputError(
            f"the sensor '{name}' has several poses in the table sensors; give each its own time."
        )
    return Course(times - origin, table)


def posed(course: Course, times: Floats, period: float) -> Bools:
    """Mark the times that are neither long before the first pose of a course nor after the last."""
    slack = max(2 * np.median(np.diff(course.times)), period)
    return np.asarray((times >= course.times[0] - slack) & (times <= course.times[-1] + slack))


def _posed(node: RecordedNode) -> Bools:
    """Mark the detections that have a pose."""
    marks = posed(node.course, node.times[node.scans], node.period)
    if not marks.any():
        raise InputError(
            f"the poses of the sensor '{node.name}' and its detections have no time in common. "
            "Are both tables on one clock?"
        )
    return marks


def _with_elevations(node: RecordedNode, earth: Frame | None) -> RecordedNode:
    """Turn the heights that stand in the place of elevations into those angles.

    On the `earth`, of radius R, what is level with a sensor at range r lies r^2 / 2R below its
    horizon: sin(elevation) = (rise - (r^2 - rise^2) / 2R) / r.
    """
    distance = np.maximum(node.column("range"), 1e-9)
    own = earth.degrees(node.places()) if earth else node.places()
    rise = node.column("elevation") - own[:, 2]
    drop = (distance**2 - rise**2) / (2 * _EARTH_RADIUS) if earth else 0.0
    values = node.values.copy()
    values[:, node.columns.index("elevation")] = np.arcsin(np.clip((rise - drop) / distance, -1, 1))
    return node._replace(values=values)


def _in_world_frame(node: RecordedNode, earth: Frame | None) -> RecordedNode:
    """Turn angles from the sensor's heading, and from its own level ground on the `earth`."""
    values = dict(zip(node.columns, node.values.T, strict=True))
    if node.group.range_is_depth:
        ahead = node.sights()[:, 0]
        values["range"] = values["range"] / np.maximum(ahead, 0.1)
    if "azimuth" in values:
        values["azimuth"] = wrap_angle(values["azimuth"] + node.headings())
    node = node._replace(values=np.column_stack(list(values.values())))
    if earth and "azimuth" in values:
        angles = polar_form(np.einsum("nij,nj->ni", earth.turns(node.places()), node.sights()))
        values |= {name: angles[name] for name in ANGLES if name in values}
    return node._replace(values=np.column_stack(list(values.values())))


def _from_own_frame(node: RecordedNode, earth: Frame | None) -> RecordedNode:
    size = node.dimensions
    headings = node.headings()
    axes = [turned(np.tile(axis, (len(headings), 1)), headings) for axis in np.eye(size)]
    turns = np.stack(axes, axis=2)
    turns = earth.turns(node.places()) @ turns if earth else turns
    values = node.values.copy()
    values[:, :size] = node.places() + (turns * node.positions()[:, None]).sum(axis=2)
    if node.noise is None:
        return node._replace(values=values)
    noise = node.noise.copy()
    noise[:, :size, :size] = turns @ noise[:, :size, :size] @ turns.transpose(0, 2, 1)
    return node._replace(values=values, noise=noise)


def _with_parts_joined(node: RecordedNode, size: float, account: Account) -> RecordedNode:
    """Put the mean, with the best score, for each chain of close detections in a scan."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    count, places = len(node.scans), np.column_stack([node.positions(), 2 * size * node.scans])
    pairs = KDTree(places).query_pairs(size, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), (count, count))
    wholes, whole = connected_components(links, directed=False)  # In order of their first parts.
    account.count("detections joined to another: closer than object_size", count - wholes)
    values = np.column_stack(
        [np.bincount(whole, axis) / np.bincount(whole) for axis in node.values.T]
    )
    scans, scores = np.empty(wholes, np.int64), np.full(wholes, np.nan)
    scans[whole] = node.scans
    np.fmax.at(scores, whole, node.scores)
    first = np.unique(whole, return_index=True)[1]
    noise = None if node.noise is None else node.noise[first]
    return node._replace(scans=scans, values=values, scores=scores, noise=noise)


def find_nodes(config: Config, log: Log, account: Account) -> tuple[list[RecordedNode], float]:
    """Return the nodes of a recording, and the time of step 0 on its clock."""
    names = [name for name, rows in log.detections.items() if (rows["kind"] != EMPTY).any()]
    if not names:
        raise InputError(f"{config.detections.path}: every scan is empty.")
    silent = len(set(log.poses).union(log.detections)) - len(names)
    account.count("sensors left out: no detection", silent)
    check_clocks({name: log.detections[name]["t"].to_numpy() for name in names}, log.dated, account)
    if any((log.detections[name]["kind"] == 0).any() for name in names):
        own = config.detections.frame == "sensor"
        whose = "each sensor's own frame" if own else "one frame that all sensors share"
        account.note(f"Positions are taken to be in {whose} (--frame).")
    span = (
        min(rows["t"][0] for rows in log.detections.values()) if log.start is None else log.start,
        max(rows["t"][-1] for rows in log.detections.values()),
    )
    nodes, scans = [], 0
    for name, site, group in _described(config, names, account):
        nodes.append(_node(config, log, name, site, group, span, account))
        if (scans := scans + len(nodes[-1].times)) > MAX_SCANS:
            raise InputError(f"past the limit of {MAX_SCANS:,} scans; give --start and --end.")
    if config.detections.empty_scans == "auto" and needs_crossings(nodes):
        nodes = _without_common_gaps(nodes, account)
    return nodes, span[0]


def _without_common_gaps(nodes: list[RecordedNode], account: Account) -> list[RecordedNode]:
    """Take out the empty scans at which the log seems to have lost all sensors' rows."""
    gaps = common_gaps([node.times[node.scans] for node in nodes], max(n.period for n in nodes))
    kept = []
    for node in nodes:
        is_made = gaps[:, 0].searchsorted(node.times) == gaps[:, 1].searchsorted(
            node.times, "right"
        )
        account.count(
            "empty scans left out: the log has no row of any sensor", int(np.sum(~is_made))
        )
        kept.append(
            node._replace(times=node.times[is_made], scans=is_made.cumsum()[node.scans] - 1)
        )
    return kept


def _timetable(
    config: Config, log: Log, name: str, rows: pl.DataFrame, group: SensorGroup,
    span: tuple[float, float], account: Account,
) -> Timetable:  # fmt: skip
    """Return a sensor's scans, in s from the start of the span, and account for them."""
    times, marked = rows["t"].to_numpy() - span[0], int((rows["kind"] == EMPTY).sum())
    listed = log.poses[name]["t"].drop_nulls() if name in log.poses else pl.Series(dtype=pl.Float64)
    listed = listed.filter(listed.is_between(*span)).unique().sort() - span[0]
    found = make_timetable(
        times, marked, listed.to_numpy(), (0.0, span[1] - span[0]), group.scan_period,
        config.detections.empty_scans,
    )  # fmt: skip
    source = {"listed": "listed in sensors", "regular": "put in at their sensor's usual rate"}
    logged = len(np.unique(found.of_row))
    account.count(f"empty scans: {source.get(found.rule)}", len(found.times) - logged)
    account.count("empty scans: rows with no measurement", marked)
    account.count("beats with no row: taken for a sensor that was off (empty_scans)", found.silent)
    account.count("times joined to the sweep that they are part of", len(np.unique(times)) - logged)
    return found


def _poses(
    name: str,
    poses: pl.DataFrame | None,
    site: Site | None,
    times: Floats,
    origin: float,
    forward: float,
) -> Course | None:
    """Return a sensor's course from its rows of `sensors`, or else from the config, if any."""
    if poses is not None:
        return course_of(name, poses, origin, forward)
    if site and site.course:
        table = site.course.at(times)
        return Course(times, poses_at(places_of(table), np.unwrap(table[:, HEADING])))
    return site and Course(np.zeros(1), poses_at(np.array([site.position]), forward))


def forward_of(config: Config) -> float:
    """Return the heading of a sensor that has none."""
    return math.pi / 2 if config.detections.angles == "compass" else 0.0


def as_filtered(
    config: Config, node: RecordedNode, by_height: bool, earth: Frame | None, account: Account
) -> RecordedNode:
    """Return a node whose values are as they were logged, with those that its filter takes."""
    if "x" not in node.columns:
        return _in_world_frame(_with_elevations(node, earth) if by_height else node, earth)
    if config.detections.frame == "sensor":
        node = _from_own_frame(node, earth)
    if node.group.object_size:
        node = _with_parts_joined(node, node.group.object_size, account)
    is_polar = node.group.kind in ("range-bearing", "radar") or "range_rate" in node.columns
    return node.in_polar_form() if is_polar else node


def _no_pose(name: str, log: Log) -> InputError:
    if others := sorted(log.poses.keys() - log.detections.keys()):
        return InputError(
            f"the ids differ: the detections have the sensor '{name}', which needs a pose, and the "
            f"table sensors has {', '.join(map(repr, others[:5]))}. Give both the same ids."
        )
    return InputError(
        f"the sensor '{name}' measures from where it is, so it needs a pose: give a table sensors "
        "with sensor, x, y and heading beside the detections, or its position in the config."
    )


def _node(
    config: Config,
    log: Log,
    name: str,
    site: Site | None,
    group: SensorGroup,
    span: tuple[float, float],
    account: Account,
) -> RecordedNode:
    rows, columns, values, noise, by_height = measured_by(
        name, log.detections[name], group, config.dimensions, account
    )
    is_position = "x" in columns
    if group.range_is_depth and not {"range", "azimuth"} <= set(columns):
        raise InputError(f"range_is_depth has no effect on '{name}', which gives no ranges.")
    if group.object_size and not is_position:
        raise InputError(f"object_size has no effect on '{name}', which gives no positions.")
    real, poses = (rows["kind"] != EMPTY).to_numpy(), log.poses.get(name)
    timetable = _timetable(config, log, name, rows, group, span, account)
    forward = forward_of(config)
    course = _poses(name, poses, site, timetable.times, span[0], forward)
    own_frame = is_position and config.detections.frame == "sensor"
    is_polar = group.kind in ("range-bearing", "radar")
    if course is None and (not is_position or is_polar or own_frame):
        raise _no_pose(name, log)
    account.count("sensors with no pose: placed in the middle of their detections", course is None)
    if course is None and "range_rate" in columns:
        account.count("sensors whose range_rate is not used: they have no pose")
        columns, values = columns[:-1], values[:, :-1]
        noise = None if noise is None else noise[:, :-1, :-1]
    node = RecordedNode(
        name, columns, group, course or _amid(values), course is not None, timetable.times,
        timetable.period, timetable.of_row[real], values, rows["score"].to_numpy()[real], noise,
    )  # fmt: skip
    has_pose = _posed(node) if node.moves and poses is not None else np.ones(len(values), np.bool_)
    in_degrees = log.frame or isinstance(group.position, Degrees)
    earth = frame_of(config) if in_degrees and config.dimensions == 3 else None
    if own_frame or not is_position:
        account.count(
            "detections dropped: their sensor has no pose at that time", (~has_pose).sum()
        )
        node = node.where(has_pose)
    node = as_filtered(config, node, by_height, earth, account)
    if "azimuth" not in columns:
        return node
    if poses["heading"].is_null().all() if poses is not None else not node.moves:
        axis = "north" if forward else "the x axis"
        account.count(f"sensors with no heading: their bearings are taken from {axis}")
    if log.open_bearings:
        check_radians(node, values[:, columns.index("azimuth")], log.open_bearings, account)
    return node


def _amid(positions: Floats) -> Course:
    return Course(np.zeros(1), poses_at(np.median(positions, axis=0)[None], 0.0))
