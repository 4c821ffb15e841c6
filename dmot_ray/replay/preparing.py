"""From a config and its recording to a config of plain nodes, and their scans step by step."""

import copy
import math
from typing import Any

import numpy as np

from dmot_ray.config.fitting import with_values
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.cells.times import format_moment
from dmot_ray.io.detections.recording import OUTSIDE, Log
from dmot_ray.models.scans import ON_TIME, steps_and_lags
from dmot_ray.replay.agreement import check_copies
from dmot_ray.replay.concrete import group_settings, replay_of
from dmot_ray.replay.doubts import check_rates
from dmot_ray.replay.finding import find_nodes
from dmot_ray.replay.fitting import fit, unread_noise
from dmot_ray.replay.nodes import RecordedNode
from dmot_ray.replay.recorded import Recorded, found_origin
from dmot_ray.replay.truth import truth_on_steps
from dmot_ray.sections import MAX_STEPS

_MOST_IN_A_SCAN = 10_000
_MOST_DESCRIBED = 12


def _clock(config: Config, nodes: list[RecordedNode]) -> tuple[float, int]:
    """Return the seconds in a step, and the steps. A step is the middle sensor's period."""
    span = max(node.times[-1] for node in nodes)
    periods = sorted(node.period for node in nodes if node.period) or [span or 1.0]
    dt = config.dt or periods[(len(periods) - 1) // 2]
    if not config.dt and not config.steps:
        dt *= min(math.ceil(span / dt / (MAX_STEPS - 2)) or 1, 100)
    steps = config.steps or math.ceil(min(span / dt, 1e18) - ON_TIME) + 1
    if steps > MAX_STEPS:
        raise InputError(
            f"the detections cover {span:g} s, which is {steps:,} steps of {dt:g} s; the limit is "
            f"{MAX_STEPS:,}. Give --start and --end, or a longer step with --set dt=SECONDS."
        )
    return dt, steps


def _in_window(node: RecordedNode, dt: float, steps: int, account: Account) -> RecordedNode:
    scans = int(np.searchsorted(steps_and_lags(node.times, dt)[0], steps))
    account.count(OUTSIDE, int(np.sum(node.scans >= scans)))
    node = node.where(node.scans < scans)._replace(times=node.times[:scans])
    if len(node.scans) and np.bincount(node.scans).max() > _MOST_IN_A_SCAN:
        raise InputError(
            f"the sensor '{node.name}' has a scan past the limit of {_MOST_IN_A_SCAN:,} "
            "detections. Is the right column taken for the time? --time names another."
        )
    return node


def _text(values: dict[str, Any]) -> str:
    """Return fitted values in a line; of a polygon, only how large it is."""
    parts = []
    for key, value in values.items():
        if key == "view" and value["shape"] == "polygon":
            value = "a polygon of {:.3g} by {:.3g} m".format(*np.ptp(value["vertices"], axis=0))
        elif key == "view":
            wedge = f", {value['width_deg']:g}° about {value['heading_deg']:g}°"
            wedge *= value["shape"] == "sector"
            if limits := value["elevation_deg"]:
                wedge += ", from {:g}° to {:g}° up".format(*limits)
            value = f"a {value['shape']} of {value['range']:g} m{wedge}"
        elif isinstance(value, dict):
            value = f"({_text(value)})"
        parts.append(f"{key} {'none' if value is None else value}")
    return ", ".join(parts)


def _kind_of(node: RecordedNode) -> str:
    words = f"{'moving ' * node.moves}{node.kind} sensor"
    words += " with no elevation" * (
        node.dimensions == 3 and node.locates and not node.tells_height
    )
    words += " with range rates" * (node.columns == ("range", "range_rate"))
    words += " that states its noise" * (node.noise is not None)
    return f"{'an' if words.startswith('a') else 'a'} {words}"


def _describe(nodes: list[RecordedNode], fitted: list[dict[str, Any]], account: Account) -> None:
    for number, (node, own) in enumerate(zip(nodes[:_MOST_DESCRIBED], fitted, strict=False)):
        rate = f" every {node.period:.4g} s" * bool(node.period)
        account.note(
            f"Node {number} is '{node.name}', {_kind_of(node)}: "
            f"{len(node.scans):,} detections in {len(node.times):,} scans{rate}."
        )
        if shown := {key: value for key, value in own.items() if key != unread_noise(node)}:
            account.note(f"Fitted sensors.{number}: {_text(shown)}")
    if len(nodes) > _MOST_DESCRIBED:
        account.note(f"The manifest has the other {len(nodes) - _MOST_DESCRIBED:,} nodes.")


def prepare(config: Config, log: Log) -> Recorded:
    """Make a recording ready for a study. Nothing but the returned truth depends on the truth."""
    account = copy.deepcopy(log.account)
    if found := found_origin(config, log.frame):
        config = with_values(config, found)
    nodes, origin = find_nodes(config, log, account)
    dt, steps = _clock(config, nodes)
    first, last = (format_moment(origin + step * dt, log.dated) for step in (0, steps - 1))
    account.note(f"Window: {first} to {last}, in {steps:,} steps of {dt:g} s.")
    nodes = [_in_window(node, dt, steps, account) for node in nodes]
    if not any(len(node.scoring(node.group.min_score).scans) for node in nodes):
        raise account.error(f"{config.detections.path}: no detection is left.")
    check_copies(nodes, account)
    for node in (node for node in nodes if node.kind == "radar" and len(node.scans)):
        check_rates(node, account)
    nodes, shared, own = fit(config, nodes, dt, account)
    groups = [group_settings(node, fitted) for node, fitted in zip(nodes, own, strict=True)]
    kept = [node.scoring(group["min_score"]) for node, group in zip(nodes, groups, strict=True)]
    before, after = (sum(len(node.scans) for node in each) for each in (nodes, kept))
    account.count("detections left out: a score below min_score", before - after)
    if not after:
        raise account.error(f"{config.detections.path}: no detection is left.")
    _describe(kept, own, account)
    for key, value in shared.items():
        if value is not None and key != "tracker.central_birth":  # Nodes have their own.
            account.note(f"Fitted {key}: {_text(value) if isinstance(value, dict) else value}")
    truth, names = None, list[str]()
    if log.truth is None:
        account.note("There is no truth, so there will be tracks and no scores.")
    else:
        truth, names = truth_on_steps(log.truth, origin, dt, steps, config.data.max_gap, account)
    replay = replay_of(kept, dt)._replace(origin=origin, truth=truth)
    lines = [*account.lines(), f"Kept {after:,} detections of {len(kept):,} sensors."]
    fitted = {"steps": steps, "dt": dt, **found, **shared, "sensors": groups}
    return Recorded(replay, names, fitted, lines, {"start": origin, "step": dt, "dated": log.dated})
