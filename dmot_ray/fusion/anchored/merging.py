"""Merging anchors that are one object."""

import math

import numpy as np

from dmot_ray.fusion.anchored.constants import Rules
from dmot_ray.fusion.anchored.index import index_of
from dmot_ray.fusion.anchored.pairing import Background, enter, same_object
from dmot_ray.fusion.anchored.records import FRESH, Anchor, Anchors, Tracks
from dmot_ray.fusion.anchored.statistics import TINY
from dmot_ray.numerics.compile import helper, inlined, leaf
from dmot_ray.numerics.ordering import argsort, filled, find_root, grown, identity
from dmot_ray.numerics.types import Ints


@leaf
def _shared_nodes(tracks: Tracks, latest: Ints, previous: Ints, a: int, b: int) -> int:
    """Return the number of nodes that have a fresh estimate in each of two anchors."""
    count = 0
    i = latest[a]
    while i >= 0:
        j = latest[b]
        while j >= 0:
            count += tracks[i].node == tracks[j].node
            j = previous[j]
        i = previous[i]
    return count


@leaf
def _may_be_passing(senior: Anchor, junior: Anchor, tick: int, rules: Rules) -> bool:
    """Say whether two settled anchors have been alike only briefly, as objects are that pass.

    That matters where messages are lost, as then some nodes would merge them and others not.
    """
    brief = rules.pickup * junior.period
    if not (senior.shown and junior.shown) or tick - max(senior.born, junior.born) <= brief:
        return False
    if junior.last_alike < tick - 1:
        junior.first_alike = tick
    junior.last_alike = tick
    return tick - junior.first_alike < brief


@inlined
def _likeness(one: Anchor, other: Anchor, background: Background, rules: Rules) -> float:
    """Return the likelihood ratio that two anchors are one object."""
    a, b = one.state, other.state
    return same_object(
        a.position - b.position,
        a.position_variance + b.position_variance,
        a.velocity - b.velocity,
        a.velocity_variance + b.velocity_variance,
        background,
        rules,
    )


@helper
def _close_pairs(anchors: Anchors, background: Background, rules: Rules) -> Ints:
    """Return the pairs (a, b) that are likely one object, likeliest first, each as a count + b."""
    count = len(anchors)
    order, along, widest = index_of(anchors)
    pairs = np.empty(2 * count, np.int64)
    rank = np.empty(2 * count)
    edges = 0
    for k in range(count):
        one = anchors[order[k]]
        reach = math.sqrt(rules.student_gate * (widest + one.state.position_variance))
        while edges + count > len(rank):
            pairs, rank = grown(pairs), grown(rank)
        for m in range(k + 1, count):
            if along[m] >= along[k] + reach:
                break
            other = anchors[order[m]]
            alive = max(min(one.alive, other.alive), TINY)
            odds = _likeness(one, other, background, rules) * alive
            if odds > 1:
                pairs[edges] = order[k] * count + order[m]
                rank[edges] = -math.log(odds)
                edges += 1
    likeliest = argsort(rank[:edges])
    for k in range(edges):
        likeliest[k] = pairs[likeliest[k]]
    return likeliest


@helper
def merge(
    background: Background, lossy: bool, tick: int, rules: Rules, tracks: Tracks, anchors: Anchors
) -> None:
    """Merge anchors that are likely one object, into the one that is shown, or was, or is older.

    If a node sees two, they stay two, but the junior may be a twin that its tracker has made. That
    each further node has made the same twin is as rare as a track that passes to another object.
    """
    count = len(anchors)
    close = _close_pairs(anchors, background, rules)
    if not len(close):
        return
    # Each anchor's fresh estimates are a list, from its `latest` through each one's `previous`.
    latest = filled(count, -1)
    previous = filled(len(tracks), -1)
    heir = identity(count)
    for t in range(len(tracks)):
        if tracks[t].counts and tracks[t].anchor >= 0 and tracks[t].state == FRESH:
            previous[t] = latest[tracks[t].anchor]
            latest[tracks[t].anchor] = t
    for both in close:
        a = find_root(heir, both // count)
        b = find_root(heir, both % count)
        a, b = min(a, b), max(a, b)
        if 2 * anchors[b].shown + anchors[b].reported > 2 * anchors[a].shown + anchors[a].reported:
            a, b = b, a
        if a == b:
            continue
        seeing = _shared_nodes(tracks, latest, previous, a, b)
        if seeing > 0:
            rarity = (seeing - 1) * rules.log_switch
            shadow = math.log(_likeness(anchors[a], anchors[b], background, rules)) + rarity
            anchors[b].shadow = max(anchors[b].shadow, shadow)
            continue
        if lossy and _may_be_passing(anchors[a], anchors[b], tick, rules):
            continue
        heir[b] = a
        anchors[b].dead = True
        while latest[b] >= 0:
            t = latest[b]
            latest[b] = previous[t]
            previous[t] = latest[a]
            latest[a] = t
    for t in range(len(tracks)):
        track = tracks[t]
        if track.home >= 0:
            track.home = find_root(heir, track.home)
        if track.anchor >= 0 and anchors[track.anchor].dead:
            track.anchor = find_root(heir, track.anchor)
            if track.counts:
                enter(track, anchors[track.anchor], 1)
