"""How often each node scans. Its messages do not say, and with no scan all its tracks coast."""

import math

from dmot_ray.fusion.anchored.constants import Rules
from dmot_ray.fusion.anchored.records import (
    COASTING,
    GONE,
    Nodes,
    Pace,
    Rhythm,
    Tracks,
)
from dmot_ray.fusion.anchored.statistics import (
    add,
    shrunk,
)
from dmot_ray.numerics.compile import leaf

_MISSED = 0.35  # Scans that miss all of a node's few objects lengthen its period by less than this.
_EVERY_STEP = 1 / (1 + _MISSED) + 1e-9


@leaf
def are_noisy(rhythm: Rhythm, rules: Rules) -> bool:
    """Say whether estimates jump often, or at a steady rate. With no noise, all seem to coast."""
    often = rhythm.updates.total > rules.false_hit * rhythm.updates.weight
    return often or shrunk(rhythm.beats, 0.0, 1.0) > 0.5


@leaf
def _period(share: float, rhythm: Rhythm, rules: Rules) -> int:
    """Return the steps from scan to scan, if a share of the messages shows a scan."""
    if share > _EVERY_STEP or not are_noisy(rhythm, rules):
        return 1
    return max(math.ceil(1 / max(share, 1 / rules.memory) - _MISSED), 1)


@leaf
def _learn_pace(pace: Pace, rhythm: Rhythm) -> None:
    add(pace.scans, pace.jumped, 1.0)
    add(rhythm.scans, pace.jumped, 1.0)
    pace.since_jump += 1
    if pace.jumped:
        if pace.last_gap:
            add(rhythm.beats, abs(pace.since_jump - pace.last_gap) <= 1, 1.0)
        pace.last_gap = pace.since_jump
        pace.since_jump = 0


@leaf
def keep_pace(tick: int, rules: Rules, tracks: Tracks, nodes: Nodes, rhythm: Rhythm) -> int:
    """Mark the nodes that have made no scan since their last message; return the usual period.

    A node has scanned if any of its estimates has jumped, or else if a scan was due. If it has
    not, its tracks have missed nothing, and keep the state that they had.
    """
    for n in range(len(nodes)):
        if nodes[n].pace.followed:
            _learn_pace(nodes[n].pace, rhythm)
    usual = shrunk(rhythm.scans, 1.0, 1.0)
    for n in range(len(nodes)):
        pace = nodes[n].pace
        pace.period = _period(shrunk(pace.scans, usual, rules.prior), rhythm, rules)
        pace.since_scan += 1
        pace.rested = pace.followed and not pace.jumped and pace.since_scan < pace.period
        if nodes[n].heard == tick and not pace.rested:
            pace.since_scan = 0
        pace.followed = pace.jumped = False
    for t in range(len(tracks)):
        track = tracks[t]
        if nodes[track.node].pace.rested and track.state == COASTING and track.before != GONE:
            track.state = track.before
    return _period(usual, rhythm, rules)
