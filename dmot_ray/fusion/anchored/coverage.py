"""Where each node sees, and what it says of an anchor there by having no track on it."""

import math

import numpy as np

from dmot_ray.fusion.anchored.constants import Rules
from dmot_ray.fusion.anchored.index import index_of
from dmot_ray.fusion.anchored.records import (
    BESIDE,
    SIDES,
    Anchor,
    Anchors,
    Node,
    Nodes,
    Tracks,
)
from dmot_ray.fusion.anchored.statistics import Mean, add, shrunk
from dmot_ray.models.points import Point
from dmot_ray.models.sweep import slanted
from dmot_ray.numerics.compile import helper, inlined
from dmot_ray.numerics.ordering import filled, group_members, lower_bound
from dmot_ray.numerics.types import Floats, Ints

# The first direction is the axis of the anchors' index.
_TURNS = tuple(
    (math.cos(k * math.tau / SIDES), math.sin(k * math.tau / SIDES)) for k in range(SIDES)
)
_EAST = np.array([slanted(cos, -sin) for cos, sin in _TURNS])
_NORTH = np.array([slanted(sin, cos) for cos, sin in _TURNS])
_LEFT, _BACK, _RIGHT = SIDES // 4, SIDES // 2, 3 * SIDES // 4


@inlined
def _reach(place: Point, side: int) -> float:
    """Return how far out a place lies on the ground, in the direction of a side."""
    return float(place.x * _EAST[side] + place.y * _NORTH[side])


@inlined
def widen_view(place: Point, node: Node) -> None:
    """Make a node's view hold a place."""
    for side in range(SIDES):
        reach = _reach(place, side)
        node.reach[side] = max(node.reach[side], reach) if node.has_view else reach
    node.has_view = True


@helper
def _reaches(anchors: Anchors, order: Ints) -> Floats:
    """Return (anchors, sides) how far out each lies, in some order. The dead are in no view."""
    reaches = np.empty((len(order), SIDES))
    for k in range(len(order)):
        anchor = anchors[order[k]]
        for side in range(SIDES):
            reaches[k, side] = np.inf if anchor.dead else _reach(anchor.state.position, side)
    return reaches


@inlined
def _sees(node: Node, reaches: Floats, k: int) -> bool:
    """Say whether a view holds a place. Most are ruled out across the axis of the index."""
    if (reaches[k, _LEFT] > node.reach[_LEFT]) | (reaches[k, _RIGHT] > node.reach[_RIGHT]):
        return False
    outside = 0
    for side in range(SIDES):
        outside += not reaches[k, side] <= node.reach[side]
    return not outside


@inlined
def _ask(holds: bool, tick: int, rules: Rules, anchor: Anchor, node: Node, pooled: Mean) -> None:
    """Count the silence of a node that sees an anchor's place, and learn how often it is silent.

    A node needs time to pick up a new object, but one that is beside another gets no such grace.
    """
    own = node.habits.reports
    overdue = tick - anchor.born >= rules.pickup * node.pace.period
    if not holds and (anchor.origin == BESIDE or overdue):
        reports = shrunk(own, shrunk(pooled, 0.5, rules.prior), rules.prior)
        anchor.vote += math.log(1 - min(reports, rules.gate))
    if anchor.holders > holds and anchor.hits and anchor.shown:
        add(own, holds, 1.0)
        add(pooled, holds, 1.0)


@helper
def take_votes(
    tracks: Tracks, tick: int, rules: Rules, anchors: Anchors, nodes: Nodes, reports: Mean
) -> None:
    """Give each anchor this step's log odds of being an object, and not a ghost or a twin.

    If it were a ghost, each node with a track on it would hold one. If it were an object, each that
    sees its place and has no track on it would miss one.
    `reports` learns how often the nodes that see an object have a track on it.
    """
    for a in range(len(anchors)):
        anchor = anchors[a]
        anchor.vote = -rules.log_ghost * max(anchor.holders, 1) - anchor.shadow
    if rules.without.coverage:
        return
    index = index_of(anchors)
    reaches = _reaches(anchors, index.order)
    node_of = filled(len(tracks), -1)
    for t in range(len(tracks)):
        if tracks[t].counts and tracks[t].anchor >= 0:
            node_of[t] = tracks[t].node
    first, members = group_members(node_of, len(nodes))
    holder = filled(len(anchors), -1)
    for n in range(len(nodes)):
        node = nodes[n]
        if not node.has_view or tick - node.heard > rules.patience:
            continue
        for k in range(first[n], first[n + 1]):
            holder[tracks[members[k]].anchor] = n
        for k in range(lower_bound(index.along, -node.reach[_BACK]), len(anchors)):
            if index.along[k] >= node.reach[0]:
                break
            if _sees(node, reaches, k):
                a = index.order[k]
                _ask(holder[a] == n, tick, rules, anchors[a], node, reports)
