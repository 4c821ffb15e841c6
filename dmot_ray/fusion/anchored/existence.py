"""Whether an anchor's object is alive, has ended, or never was."""

import math

from dmot_ray.fusion.anchored.records import BESIDE, Anchor, Model, Node, Nodes, Track, Tracks
from dmot_ray.fusion.anchored.statistics import add, shrunk
from dmot_ray.numerics.compile import leaf
from dmot_ray.numerics.types import Ints

_CERTAIN = 1e100  # The largest likelihood ratio, which keeps a product of many from overflowing.


@leaf
def _evidence(track: Track, anchor: Anchor, node: Node, model: Model) -> float:
    """Return the likelihood ratio of a track's hit or miss, for an object against none.

    Only the first misses of a run count: a tracker that waits longer has its reasons.
    """
    constants = model.constants
    own, pooled = node.habits.hits[track.before], model.habits.hits[track.before]
    hit = shrunk(own, shrunk(pooled, 0.5, constants.prior), constants.prior)
    if track.sightings > track.fresh and anchor.reported and anchor.hits > track.fresh:
        add(own, track.fresh, 1.0)  # Another node has just seen the object, so it is there.
        add(pooled, track.fresh, 1.0)
    if track.fresh:
        return 1 / constants.false_hit
    if track.made - track.seen > constants.pickup:
        return 1.0
    return (1 - hit) / (1 - constants.false_hit * hit)


@leaf
def _begin(anchor: Anchor, model: Model) -> None:
    """Give a new anchor the chance with which lone estimates of its origin have proved real."""
    constants = model.constants
    prior = (
        constants.real ** (1.0 + anchor.origin) if anchor.origin < BESIDE else constants.real_beside
    )
    anchor.alive = shrunk(model.births[anchor.origin], prior, constants.prior)
    anchor.lone, anchor.standing = anchor.holders == 1, -math.log(constants.ghost) * anchor.holders


@leaf
def _update_chances(
    anchor: Anchor, tracks: Tracks, members: Ints, nodes: Nodes, model: Model
) -> None:
    """Apply Bayes's rule, and learn how often objects end."""
    constants, alive, ended = model.constants, anchor.alive, anchor.ended
    ratio = 1.0 if anchor.holders else constants.false_hit
    if anchor.born == model.tick:
        _begin(anchor, model)
        ratio *= constants.false_hit  # Its first estimate is in the prior.
    else:
        ending = shrunk(model.endings, 1 / constants.memory, constants.memory)
        anchor.alive, anchor.ended = alive * (1 - ending), ended + alive * ending
    for t in members:
        track = tracks[t]
        if track.counts and track.tick == model.tick:
            ratio = min(ratio * _evidence(track, anchor, nodes[track.node], model), _CERTAIN)
    total = anchor.alive * ratio + max(1 - anchor.alive, 0.0)
    anchor.alive, anchor.ended = anchor.alive * ratio / total, anchor.ended / total
    if anchor.reported:
        model.endings.total = max(model.endings.total + anchor.ended - ended, 0.0)
        model.endings.weight += alive


@leaf
def weigh(anchor: Anchor, tracks: Tracks, members: Ints, nodes: Nodes, model: Model) -> None:
    """Update an anchor's chances and its standing, and decide whether it is shown, or deleted."""
    constants, age = model.constants, model.tick - anchor.born
    _update_chances(anchor, tracks, members, nodes, model)
    anchor.standing += (anchor.vote - anchor.standing) / min(
        age + constants.pickup, constants.memory
    )
    if anchor.lone and age == int(constants.pickup):
        add(model.births[anchor.origin], (anchor.alive + anchor.ended) * (anchor.standing > 0), 1.0)
    anchor.sightings += anchor.hits
    anchor.idle = 0 if anchor.hits else anchor.idle + 1
    if anchor.reported:
        anchor.dead = anchor.idle > constants.patience and not anchor.holders
    else:
        anchor.dead = anchor.idle > constants.pickup
    needed = 0.5 if anchor.reported and anchor.holders else constants.confirm
    anchor.shown = anchor.standing > 0 and anchor.alive >= needed and not anchor.dead
    if model.without.existence:
        anchor.shown = anchor.hits > 0
