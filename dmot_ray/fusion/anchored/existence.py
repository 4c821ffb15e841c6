"""Whether an anchor's object is alive, has ended, or never was."""

from dmot_ray.fusion.anchored.constants import Rules
from dmot_ray.fusion.anchored.records import (
    BESIDE,
    Anchor,
    Clock,
    Lives,
    LocalTrack,
    Node,
    Nodes,
    Tracks,
)
from dmot_ray.fusion.anchored.statistics import (
    add,
    shrunk,
)
from dmot_ray.numerics.compile import inlined, leaf
from dmot_ray.numerics.types import Ints

_CERTAIN = 1e100  # The largest likelihood ratio, which keeps a product of many from overflowing.


@inlined
def _evidence(
    track: LocalTrack, anchor: Anchor, noisy: bool, rules: Rules, node: Node, lives: Lives
) -> float:
    """Return the likelihood ratio of a track's hit or miss, for an object against none.

    Only the first misses of a run count: a tracker that waits longer has its reasons. Nor do those
    of a faint object, which all nodes miss together.
    """
    own, pooled = node.habits.hits[track.before], lives.habits.hits[track.before]
    hit = shrunk(own, shrunk(pooled, 0.5, rules.prior), rules.prior)
    lately = anchor.idle + 1 < node.pace.period and anchor.spotter != track.node
    just_seen = anchor.hits > track.fresh or lately
    if track.sightings > track.fresh and anchor.reported and just_seen and noisy:
        add(own, track.fresh, 1.0)  # Another node has just seen the object, so it is there.
        add(pooled, track.fresh, 1.0)
    if track.fresh:
        return 1 / rules.false_hit
    if anchor.faint or track.made - track.seen > rules.pickup * node.pace.period:
        return 1.0
    return (1 - hit) / (1 - rules.false_hit * hit)


@leaf
def _begin(lives: Lives, rules: Rules, anchor: Anchor) -> None:
    """Give a new anchor the chance with which lone estimates of its origin have proved real."""
    prior = rules.real ** (1.0 + anchor.origin) if anchor.origin < BESIDE else rules.real_beside
    anchor.alive = shrunk(lives.births[anchor.origin], prior, rules.prior)
    anchor.lone = anchor.holders == 1
    anchor.standing = -rules.log_ghost * anchor.holders


@leaf
def update_chances(
    tracks: Tracks,
    members: Ints,
    noisy: bool,
    clock: Clock,
    rules: Rules,
    anchor: Anchor,
    nodes: Nodes,
    lives: Lives,
) -> None:
    """Apply Bayes's rule to an anchor, and learn how often nodes hit and objects end."""
    if anchor.reported and anchor.alive < 0.5 and anchor.hits > 1:
        anchor.faint = True
        anchor.alive = anchor.ended = 0.5
    alive, ended = anchor.alive, anchor.ended
    ratio = 1.0 if anchor.holders else rules.false_hit
    if anchor.born == clock.tick:
        _begin(lives, rules, anchor)
        ratio *= rules.false_hit  # Its first estimate is in the prior.
    else:
        life = rules.memory * clock.period
        ending = shrunk(lives.endings, 1 / life, life)
        anchor.alive = alive * (1 - ending)
        anchor.ended = ended + alive * ending
    for t in members:
        track = tracks[t]
        node = nodes[track.node]
        rested = node.pace.rested and not track.fresh
        if track.counts and track.tick == clock.tick and not rested:
            ratio = min(ratio * _evidence(track, anchor, noisy, rules, node, lives), _CERTAIN)
    total = anchor.alive * ratio + max(1 - anchor.alive, 0.0)
    anchor.alive = anchor.alive * ratio / total
    anchor.ended /= total
    if anchor.reported:
        lives.endings.total = max(lives.endings.total + anchor.ended - ended, 0.0)
        lives.endings.weight += alive


@leaf
def decide(
    tracks: Tracks,
    members: Ints,
    nodes: Nodes,
    tick: int,
    rules: Rules,
    anchor: Anchor,
    lives: Lives,
) -> None:
    """Update an anchor's standing by its vote, and decide whether it is shown, or deleted."""
    anchor.period = 1 if anchor.holders else max(anchor.period, 1)
    for t in members:
        if tracks[t].fresh:
            anchor.spotter = tracks[t].node
        if tracks[t].counts:
            anchor.period = max(anchor.period, nodes[tracks[t].node].pace.period)
    age = tick - anchor.born
    pickup = rules.pickup * anchor.period
    span = min(age + pickup, rules.memory * anchor.period)
    anchor.standing += (anchor.vote - anchor.standing) / span
    if anchor.lone and age >= pickup:
        real = anchor.alive + anchor.ended if anchor.standing > 0 else 0.0
        add(lives.births[anchor.origin], real, 1.0)
        anchor.lone = False
    anchor.sightings += anchor.hits
    anchor.idle = 0 if anchor.hits else anchor.idle + 1
    if anchor.reported:
        anchor.dead = anchor.idle > rules.patience * anchor.period and not anchor.holders
    else:
        anchor.dead = anchor.idle > pickup
    needed = 0.5 if anchor.reported and anchor.holders else rules.confirm
    anchor.shown = anchor.standing > 0 and anchor.alive >= needed and not anchor.dead
    if rules.without.existence:
        anchor.shown = anchor.hits > 0
