"""The area and the fields of view, from where the detections lie."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dmot_ray.config.scaling import rounded
from dmot_ray.config.world import Area
from dmot_ray.io.account import Account
from dmot_ray.models.scans import places_of
from dmot_ray.models.unscented import wrap_angle
from dmot_ray.models.views import View, directions, turned
from dmot_ray.numerics.types import Bools, Floats
from dmot_ray.replay.nodes import RecordedNode
from dmot_ray.replay.recorded import enclosing_area, near_the_rest

_DIRECTIONS = directions(2 * np.pi * np.arange(16) / 16)
_LEAST_MARGIN = 0.02  # As a share of the view's size.
_LEAST_SINE = 0.1  # Rays that are nearer to parallel than this say little of where they cross.
_UNKNOWN_REACH = 1000.0
_FLAT = 0.05  # Where nothing tells heights, they are taken to span this share of the area.
_STEEP = 0.5  # Or else this share of the median range, if ranges are measured.


def fit_area(nodes: Sequence[RecordedNode], crossings: Floats | None, account: Account) -> Area:
    """Return a box about the detections, and about the crossings of those that locate nothing."""
    located = [node for node in nodes if node.locates and len(node.scans)]
    points = [node.positions() for node in located] + ([] if crossings is None else [crossings])
    area = enclosing_area(np.concatenate(points)) if points else _about_the_sensors(nodes)
    if nodes[0].dimensions == 2:
        return area
    known = [node.positions() for node in located if node.tells_height]
    known += [] if crossings is None else [crossings]
    if known:
        return area.model_copy(update={"z": enclosing_area(np.concatenate(known)).z})
    lowest = math.floor(min(places_of(node.course.poses)[:, 2].min() for node in nodes))
    ranges = [np.median(node.column("range")) for node in located]
    span = rounded(_STEEP * max(ranges) if ranges else _FLAT * max(area.size))
    account.warn(
        f"no detection tells a height, so objects are taken to be between z = {lowest:g} and "
        f"{lowest + span:g} m. Give area.z, with area.x and area.y, if you know better."
    )
    return area.model_copy(update={"z": (float(lowest), lowest + span)})


def _about_the_sensors(nodes: Sequence[RecordedNode]) -> Area:
    """Return a box about some sensors, and about where their bearings cross on the ground."""
    places = np.concatenate([node.course.poses[:, :2] for node in nodes])
    ranges = [
        node.column("range").max() for node in nodes if node.kind == "range" and len(node.scans)
    ]
    reach = max([max(np.ptp(places, axis=0)) / 2, *ranges]) or _UNKNOWN_REACH
    corners = [places.min(axis=0) - reach, places.max(axis=0) + reach]
    seeing = [node for node in nodes if len(node.scans) and "azimuth" in node.columns]
    crossings = np.concatenate([np.empty((0, 2)), *map(_crossings, seeing, seeing[1:])])
    if len(crossings):
        corners += list(np.quantile(crossings, [0.02, 0.98], axis=0))
    return enclosing_area(np.repeat(corners, 2, axis=0))


def _crossings(one: RecordedNode, other: RecordedNode) -> Floats:
    """Return (n, 2) places where two sensors' rays of about one time cross ahead of both."""
    rows = np.repeat(np.arange(0, len(one.scans), len(one.scans) // 2000 + 1), 8)
    nearby = np.searchsorted(other.times[other.scans], one.times[one.scans[rows]])
    partners = np.clip(nearby + np.arange(len(rows)) % 8 - 4, 0, len(other.scans) - 1)
    start = one.poses()[rows, :2]
    apart = other.poses()[partners, :2] - start
    u = directions(one.column("azimuth")[rows])
    v = directions(other.column("azimuth")[partners])
    sine = _cross(u, v)
    sine = np.where(np.abs(sine) > _LEAST_SINE, sine, np.nan)
    along = _cross(apart, v) / sine
    along_other = _cross(apart, u) / sine
    return np.asarray((start + along[:, None] * u)[(along > 0) & (along_other > 0)])


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def reach_of(node: RecordedNode, area: Area) -> float:
    """Return the distance from a sensor to the farthest corner of the area."""
    corners = np.array(list(itertools.product(*area.limits)))
    middle = np.median(places_of(node.course.poses), axis=0)
    return float(np.hypot.reduce(corners - middle, axis=1).max())


def spread_area(points: Floats) -> float:
    """Return the square metres that (n, 2) points spread over."""
    return View.polygon(_hull(near_the_rest(points), 0.0)).area


def covered_by(node: RecordedNode, points: Floats) -> Bools:
    """Mark (n, 2) points that lie among a sensor's detections, or between them and the sensor."""
    seen = near_the_rest(node.ground())
    places = np.vstack([seen, node.course.poses[:, :2]]) if node.placed else seen
    return View.polygon(_hull(places, 0.0)).contains(np.ascontiguousarray(points))


def fit_view(node: RecordedNode, area: Area, noise_std: float, angle_std: float) -> dict[str, Any]:
    """Return the keys of a view that holds a sensor's detections, and three errors more.

    It is a convex polygon; for a sensor of angles alone, a sector as deep as the area; and for one
    of ranges alone, a circle.
    """
    reach, poses = rounded(reach_of(node, area)), node.poses()
    if not len(node.scans):
        return {"shape": "circle", "range": reach}
    if node.locates:
        points = near_the_rest(turned(node.ground() - poses[:, :2], -node.headings()))
        return {"shape": "polygon", "vertices": _hull(points, 3 * noise_std).tolist()}
    if node.kind == "range":
        farthest = near_the_rest(node.column("range")[:, None]).max()
        return {"shape": "circle", "range": rounded(1.1 * farthest + 3 * noise_std)}
    view = _sector(wrap_angle(node.column("azimuth") - node.headings()), reach, angle_std)
    if node.tells_height:
        margin = max(3 * angle_std, np.pi * _LEAST_MARGIN)
        elevations = node.column("elevation")
        limits = np.degrees([elevations.min() - margin, elevations.max() + margin])
        view["elevation_deg"] = limits.clip(-90, 90).round(1).tolist()
    return view


def _sector(bearings: Floats, reach: float, angle_std: float) -> dict[str, Any]:
    bearings = np.sort(bearings)
    gaps = np.diff(bearings, append=bearings[0] + 2 * np.pi)
    width = 2 * np.pi - gaps.max() + max(6 * angle_std, 2 * np.pi * _LEAST_MARGIN)
    if width >= 2 * np.pi:
        return {"shape": "circle", "range": reach}
    middle = wrap_angle(bearings[gaps.argmax()] + gaps.max() / 2 + np.pi)
    angles = {
        "heading_deg": round(math.degrees(middle), 1) + 0.0,
        "width_deg": round(math.degrees(width), 1),
    }
    return {"shape": "sector", "range": reach, **angles}


def _hull(points: Floats, margin: float) -> Floats:
    """Return the corners of the polygon whose 16 sides each clear the points by a margin."""
    size = max(np.ptp(points, axis=0))
    margin = max(margin, _LEAST_MARGIN * (size or 1.0))
    reach = np.array([(points @ direction).max() for direction in _DIRECTIONS]) + margin
    sides = np.stack([_DIRECTIONS, np.roll(_DIRECTIONS, -1, axis=0)], axis=1)
    corners = np.linalg.solve(sides, np.column_stack([reach, np.roll(reach, -1)])[..., None])
    return np.asarray(corners[..., 0].round(3 - math.floor(math.log10(margin))))
