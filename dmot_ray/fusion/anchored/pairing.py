"""Giving each estimate an anchor."""

import math
from typing import NamedTuple

import numpy as np

from dmot_ray.fusion.anchored.constants import Rules
from dmot_ray.fusion.anchored.index import Index, index_of
from dmot_ray.fusion.anchored.learning import squared_side
from dmot_ray.fusion.anchored.records import (
    BESIDE,
    Anchor,
    Anchors,
    Clock,
    LocalTrack,
    Nodes,
    Scene,
    Tracks,
)
from dmot_ray.fusion.anchored.statistics import (
    TINY,
    add_point,
    ball_volume,
    clear,
    cube_volume,
    half_power,
    shrunk,
    widened,
)
from dmot_ray.models.points import (
    Point,
    dimensions_of,
    square,
)
from dmot_ray.models.sweep import slanted
from dmot_ray.numerics.compile import helper, inlined, leaf
from dmot_ray.numerics.matching import match, matching_workspace
from dmot_ray.numerics.ordering import (
    filled,
    group_members,
    grown,
    lower_bound,
)
from dmot_ray.numerics.types import Floats, Ints

_LENIENT = 1.01  # Far more than rounding can make of a gap, as variances have a floor.


class Background(NamedTuple):
    """What any two objects are like: the room for each, and the variance of their velocities."""

    room: float
    speeds: float


class Offers(NamedTuple):
    """The anchors that one node's estimates may take, and the gain of each.

    Those of the estimate in some row are from `start[row]` up to `start[row + 1]`.
    """

    start: Ints
    anchor: Ints
    gain: Floats


@leaf
def background_of(scene: Scene, anchors: int) -> Background:
    """Return that of a scene with so many anchors."""
    volume = cube_volume(squared_side(scene), dimensions_of(scene.places.total))
    return Background(volume / max(anchors, 1), shrunk(scene.speeds, 0.0, TINY))


@inlined
def enter(track: LocalTrack, anchor: Anchor, sign: int) -> None:
    """Add a track's estimate to an anchor's means, or with a sign of -1 take it out."""
    now = track.now
    add_point(anchor.position, now.position, sign / now.position_variance)
    add_point(anchor.velocity, now.velocity, sign / now.velocity_variance)
    anchor.holders += sign
    if not anchor.holders:  # Leave no rounding errors behind.
        clear(anchor.position)
        clear(anchor.velocity)


@inlined
def same_object(
    apart: Point,
    variance: float,
    unlike: Point,
    velocity_variance: float,
    background: Background,
    rules: Rules,
) -> float:
    """Return the likelihood ratio that two states are of one object, and not of any two.

    They are `apart` in position and `unlike` in velocity. A tracker's two errors go together, so
    that in velocity counts half. In d dimensions, Student's density is

        T(e) = peak variance^(-d / 2) widened(e)^(-(freedom + d) / 2).
    """
    gate = rules.student_gate * variance
    if square(apart) > gate:
        return 0.0
    d = dimensions_of(apart)
    freedom = rules.freedom
    room = max(background.room, ball_volume(gate, d))
    tail = half_power(widened(apart, variance, freedom), freedom + d)
    ratio = room * rules.peak / (half_power(variance, d) * tail)
    if rules.without.velocity:
        return ratio
    of_any = velocity_variance + 2 * background.speeds
    tails = widened(unlike, of_any, freedom) / widened(unlike, velocity_variance, freedom)
    alike = half_power(of_any / velocity_variance, d) * half_power(tails, freedom + d)  # T / T0.
    return ratio * math.sqrt(rules.wild + (1 - rules.wild) * alike)


@leaf
def _gain(
    track: LocalTrack, doubt: float, anchor: Anchor, background: Background, tick: int, rules: Rules
) -> float:
    """Return the log odds that an estimate is of an anchor's object, and not of a new one.

    The anchor is where its prediction and the other nodes' estimates put it. As in Polya's urn, its
    prior weight grows with the estimates that it has had. `doubt` is the variance of a bias.
    """
    now, predicted = track.now, anchor.state
    old = anchor.born < tick
    of_position = old / predicted.position_variance
    of_velocity = old / predicted.velocity_variance
    variance = 1 / (of_position + anchor.position.weight)
    position = variance * (of_position * predicted.position + anchor.position.total)
    velocity_variance = 1 / (of_velocity + anchor.velocity.weight)
    velocity = velocity_variance * (of_velocity * predicted.velocity + anchor.velocity.total)
    ratio = same_object(
        now.position - position,
        variance + now.position_variance + 2 * doubt,
        now.velocity - velocity,
        velocity_variance + now.velocity_variance,
        background,
        rules,
    )
    if not ratio:
        return -math.inf
    weight = min(1.0 + anchor.sightings, rules.memory)
    return math.log(ratio * max(anchor.alive, TINY) * weight)


@inlined
def _may_reach(track: LocalTrack, doubt: float, anchor: Anchor, tick: int, rules: Rules) -> bool:
    """Make the gate's test of `_gain`, a little more leniently and with no division."""
    predicted = anchor.state
    old = anchor.born < tick
    # The anchor is at total / weight, with the variance of its prediction over that weight.
    weight = old + predicted.position_variance * anchor.position.weight
    total = old * predicted.position + predicted.position_variance * anchor.position.total
    variance = predicted.position_variance + weight * (track.now.position_variance + 2 * doubt)
    apart = weight * track.now.position - total
    return not square(apart) > _LENIENT * rules.student_gate * weight * variance


@inlined
def _list(anchor: int, gain: float, offers: Offers, end: int) -> int:
    """Put an offer at `end` if it gains, and return the new end."""
    if not gain > 0:
        return end
    offers.anchor[end] = anchor
    offers.gain[end] = gain
    return end + 1


@inlined
def _offer(
    track: LocalTrack,
    doubt: float,
    anchors: Anchors,
    index: Index,
    background: Background,
    tick: int,
    rules: Rules,
    offers: Offers,
    end: int,
) -> int:
    """List the anchors of positive gain from `end` on, and return where they end.

    An estimate that coasts may only keep its own.
    """
    if track.anchor >= 0:
        gain = _gain(track, doubt, anchors[track.anchor], background, tick, rules)
        end = _list(track.anchor, gain if rules.without.memory else gain + track.bond, offers, end)
    if not track.fresh:
        return end
    centre = slanted(track.now.position.x, track.now.position.y)
    reach = math.sqrt(rules.student_gate * (index.widest + track.now.position_variance + 2 * doubt))
    indexed = len(index.order)  # The anchors after these were founded in this step.
    for k in range(lower_bound(index.along, centre - reach), indexed):
        if index.along[k] >= centre + reach:
            break
        a = index.order[k]
        if _may_reach(track, doubt, anchors[a], tick, rules) and a != track.anchor:
            end = _list(a, _gain(track, doubt, anchors[a], background, tick, rules), offers, end)
    for a in range(indexed, len(anchors)):
        if _may_reach(track, doubt, anchors[a], tick, rules) and a != track.anchor:
            end = _list(a, _gain(track, doubt, anchors[a], background, tick, rules), offers, end)
    return end


@leaf
def _found(track: LocalTrack, beside: bool, clock: Clock, rules: Rules, anchor: Anchor) -> None:
    anchor.state = track.now
    anchor.born = clock.tick
    anchor.label = -1
    anchor.alive = rules.real
    scans = (track.made - track.begun + clock.period // 2) // clock.period
    anchor.origin = BESIDE if beside else min(max(scans, 1), BESIDE) - 1


@inlined
def _settle(
    offers: Offers, row: int, taken: int, anchors: Anchors, rules: Rules, track: LocalTrack
) -> bool:
    """Give a track the offer taken, or none; say whether it is beside a reported anchor.

    Its lead over the next best offer is carried on to the next step, as its bond.
    """
    rival = 0.0
    beside = track.anchor >= 0 and anchors[track.anchor].shown
    for offer in range(offers.start[row], offers.start[row + 1]):
        beside |= anchors[offers.anchor[offer]].shown
        if offer != taken:
            rival = max(rival, offers.gain[offer])
    lead = offers.gain[taken] - rival if taken >= 0 else 0.0
    track.bond = min(max(lead, 0.0), -rules.log_switch)
    track.anchor = offers.anchor[taken] if taken >= 0 else -1
    return beside


@helper
def pair(
    nodes: Nodes,
    background: Background,
    clock: Clock,
    rules: Rules,
    tracks: Tracks,
    anchors: Anchors,
    count: int,
) -> int:
    """Assign the new estimates of one node after another, one-to-one, to `count` anchors.

    A fresh one that gets none founds an anchor, in the table's spare rows. Returns the new count.
    """
    index = index_of(anchors[:count])
    node_of = filled(len(tracks), -1)
    for t in range(len(tracks)):
        track = tracks[t]
        if track.counts and track.anchor >= 0:
            enter(track, anchors[track.anchor], 1)
        if track.counts and track.tick == clock.tick and (track.fresh or track.anchor >= 0):
            node_of[t] = track.node
    first, members = group_members(node_of, len(nodes))
    room = 2 * count + 8
    offers = Offers(filled(len(tracks) + 1, 0), np.empty(room, np.int64), np.empty(room))
    taken = np.empty(len(tracks), np.int64)
    workspace = matching_workspace(count + 8)
    for n in range(len(nodes)):
        if first[n] == first[n + 1]:
            continue
        rows = members[first[n] : first[n + 1]]
        doubt = nodes[n].bias_variance
        for t in rows:
            if tracks[t].anchor >= 0:
                enter(tracks[t], anchors[tracks[t].anchor], -1)
        for row in range(len(rows)):
            track = tracks[rows[row]]
            end = offers.start[row]
            while end + count + 1 > len(offers.gain):
                offers = Offers(offers.start, grown(offers.anchor), grown(offers.gain))
            offers.start[row + 1] = _offer(
                track, doubt, anchors[:count], index, background, clock.tick, rules, offers, end
            )
        if count > len(workspace):
            workspace = matching_workspace(2 * count)
        match(len(rows), offers.start, offers.anchor, offers.gain, taken, workspace)
        for row in range(len(rows)):
            track = tracks[rows[row]]
            beside = _settle(offers, row, taken[row], anchors, rules, track)
            if track.anchor < 0 and track.fresh:
                _found(track, beside, clock, rules, anchors[count])
                track.anchor = count
                count += 1
            if track.anchor >= 0:
                enter(track, anchors[track.anchor], 1)
    return count
