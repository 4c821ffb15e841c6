"""Recorded nodes in the form that a run takes: a group of settings each, and a table of scans."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dmot_ray.models.replay import Replay, ScanTable
from dmot_ray.models.scans import HEADING, places_of, steps_and_lags
from dmot_ray.models.views import turned
from dmot_ray.replay.nodes import RecordedNode


def group_settings(node: RecordedNode, fitted: dict[str, Any]) -> dict[str, Any]:
    """Return the settings of one node, with its place and what was fitted to it."""
    group = node.group.model_dump(mode="json")
    pose = node.course.at(np.zeros(1))[0]
    heading = pose[HEADING]
    group.update(recorded=[node.name], kind=node.kind, position=places_of(pose).tolist())
    group["stated_noise"] = node.stated_noise
    group["range_rate"] = node.columns == ("range", "range_rate")
    group["elevation"] = node.dimensions == 2 or not node.locates or node.tells_height
    group.update(grid=None, random=None, path=None, scan_period=node.period or None)
    group.update({**fitted, "tracker": {**group["tracker"], **fitted.get("tracker", {})}})
    view = group["view"] = dict(group["view"])
    if not node.moves and view["shape"] == "sector":  # Its scans carry no pose to turn it by.
        view["heading_deg"] = (view["heading_deg"] + math.degrees(heading)) % 360
    if not node.moves and view["shape"] == "polygon":
        view["vertices"] = turned(np.array(view["vertices"]), heading).tolist()
    return group


def replay_of(nodes: Sequence[RecordedNode], dt: float) -> Replay:
    """Return the nodes' scans, from time 0 and with no truth."""
    steps, lags = steps_and_lags(np.concatenate([node.times for node in nodes]), dt)
    owner = np.repeat(np.arange(len(nodes)), [len(node.times) for node in nodes])
    counts = np.concatenate([np.bincount(node.scans, minlength=len(node.times)) for node in nodes])
    order = np.argsort(steps, kind="stable")
    rows = np.argsort(np.repeat(steps, counts), kind="stable")
    values = [node.rows() for node in nodes]
    sizes = np.array([own.shape[1] for own in values])
    widest = max(sizes.max(), 2)
    table = ScanTable(
        steps[order],
        owner[order],
        lags[order],
        np.append(0, counts[order].cumsum()),
        np.concatenate([np.pad(own, ((0, 0), (widest - own.shape[1], 0))) for own in values])[rows],
        sizes,
    )
    courses = {number: node.course for number, node in enumerate(nodes) if node.moves}
    return Replay(0.0, table, courses, None)
