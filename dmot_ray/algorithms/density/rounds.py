"""One round of consensus at one node, and what it keeps of each track from step to step.

Only sensors that see a place know anything new about it. So each copy carries a weight a_j, which
starts every step at 1 where the node has just looked, and near 0 elsewhere. A round sets

    a_i <- sum_j w_ij a_j,        and fuses the copies with the weights w_ij a_j / a_i,

where w_ij are the consensus weights. With many rounds this tends to the fusion of the copies at the
nodes that see the place, in equal shares, and the other nodes only pass it on.
"""

from typing import NamedTuple

import numpy as np

from dmot_ray.algorithms.density.copies import DOUBTFUL, LIKELY, POSSIBLE, Copy
from dmot_ray.algorithms.density.rules import Information, average, intersect
from dmot_ray.models.obstacles import Skyline
from dmot_ray.models.sight import Sight, is_in_sight, spot_of
from dmot_ray.models.state import X, Y
from dmot_ray.models.views import Wedge, depth_in_view, read_view
from dmot_ray.numerics.compile import inlined, kernel, leaf
from dmot_ray.numerics.hashing import find_slot
from dmot_ray.numerics.ordering import filled, group_members
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Bools, Floats, Ints

_FADING = 1e-3  # The weight of last step's opinion beside a new look: any small number will do.
_LEAST_WEIGHT = 1e-100


class Rules(Record):
    """A node's settings, as in `fusion.gci`, and the present step.

    Attributes:
        geometric: Whether the rule is covariance intersection, or else the average.
        memory: Steps with no news after which a track is deleted. It is longer than `patience`,
            or an echo of the track would pass for a new one.
        own: The number of the node's own density among the sources.
        sums: Room for the intersection.
    """

    geometric: bool
    min_existence: float
    absent_existence: float
    hop_limit: int
    patience: int
    memory: int
    step: int
    own: int
    sums: Information


class Surroundings(NamedTuple):
    """The numbers of the views of a round's sources, and the obstacles that the node knows."""

    views: Floats
    skyline: Skyline


class Contributor(Record):
    """A density that takes part in a round.

    Attributes:
        weight: w_ij.
        look: What a look of its sensor is worth.
        start: Its view's numbers run from here to just before `stop`. It has none with no scan.
        wedge: Room for that view.
        is_limited: Whether its sensor sees less than all within that, as `sight` then says.
        holds: The last group of which it was found to have a copy, plus 1.
    """

    weight: float
    look: float
    start: int
    stop: int
    wedge: Wedge
    is_limited: bool
    sight: Sight
    holds: int


@kernel
def begin_step(
    tracks: Table[Copy], before: Table[Copy], in_view: Bools, look: float, rules: Table[Rules]
) -> None:
    """Give the filter's tracks their weights, and what was known of them in the step `before`.

    `look` is what the step's scans are worth, and 0 if there are none.
    """
    labels, rows = filled(2 * len(before) + 1, -1), filled(2 * len(before) + 1, -1)
    for k in range(len(before)):
        slot = find_slot(labels, before[k].label)
        labels[slot] = before[k].label
        rows[slot] = k
    for k in range(len(tracks)):
        track = tracks[k]
        row = rows[find_slot(labels, tracks[k].label)]
        track.weight = _FADING
        track.seen = rules[0].step
        track.news = rules[0].step
        track.hops = 1
        if row >= 0:
            old = before[row]
            track.weight = max(_FADING * old.weight, _LEAST_WEIGHT)
            track.told = old.told
            track.seen = old.seen
            track.news = old.news
            track.hops = max(old.hops, 1)
        if in_view[k]:
            track.seen = rules[0].step
            track.news = rules[0].step
            track.hops = 0
            track.weight = max(look, track.weight)


@kernel
def choose_news(tracks: Table[Copy], rules: Table[Rules]) -> Ints:
    """Return the rows to send: tracks with news, within the hop limit, that are or were likely."""
    rule = rules[0]
    rows = filled(len(tracks), 0)
    count = 0
    for k in range(len(tracks)):
        track = tracks[k]
        likely = tracks[k].existence >= rule.min_existence
        if track.hops < rule.hop_limit and track.news >= rule.step - 1 and (likely or track.told):
            rows[count] = k
            count = count + 1
            track.told = likely
    return rows[:count]


@kernel
def weigh(copies: Table[Copy], sources: Table[Contributor], rules: Table[Rules]) -> None:
    """Multiply each copy's weight by its source's, and rank the labels."""
    rule = rules[0]
    for k in range(len(copies)):
        copy = copies[k]
        copy.weight = max(copy.weight * sources[copy.source].weight, _LEAST_WEIGHT**2)
        stale = copy.source == rule.own and rule.step - copy.news > rule.patience
        copy.standing = LIKELY if copy.existence > 0.5 else POSSIBLE
        copy.standing = DOUBTFUL if stale or copy.existence < rule.min_existence else copy.standing


@inlined
def _lacks(source: Contributor, around: Surroundings, copy: Copy) -> bool:
    """Say whether a source has just looked at a track's place, and has no copy of it."""
    if source.holds == copy.group + 1 or source.start == source.stop:
        return False
    wedge = source.wedge
    if 0.0 < wedge.radius < max(abs(copy.mean[X] - wedge.x), abs(copy.mean[Y] - wedge.y)):
        return False
    size = (source.stop - source.start) // 2 * (wedge.radius == 0.0)
    corners = around.views[source.start : source.start + 2 * size].reshape(size, 2)
    if depth_in_view(wedge, corners, copy.mean[X], copy.mean[Y]) < 0.0:
        return False
    spot = spot_of(copy.mean, source.sight.axes)
    return not source.is_limited or is_in_sight(source.sight, wedge.radius, around.skyline, spot)


@leaf
def _pass_on(copies: Table[Copy], members: Ints, own: int, step: int, out: Copy) -> None:
    """Set what a fused track keeps of its copies: `seen`, `hops`, `news` and `told`."""
    out.seen = -1
    out.hops = 1 << 14
    for k in members:
        out.seen = max(out.seen, copies[k].seen)
        if k != own:
            out.hops = min(out.hops, copies[k].hops + 1)
    out.news = step
    out.told = own >= 0 and copies[own].told
    if own >= 0 and (len(members) == 1 or copies[own].hops == 0):
        out.hops = copies[own].hops
    if own >= 0 and out.seen == copies[own].seen:
        out.news = copies[own].news


@leaf
def _fuse_group(
    copies: Table[Copy],
    members: Ints,
    sources: Table[Contributor],
    around: Surroundings,
    rule: Rules,
    out: Copy,
) -> bool:
    """Fuse the copies of one track, and say whether the node keeps the result."""
    own = -1
    best = copies[members[0]]
    held = 0.0
    absent = 0.0
    for k in members:
        copy = copies[k]
        own = k if copy.source == rule.own else own
        held = held + copy.weight
        best = copy if copy.weight * copy.existence > best.weight * best.existence else best
        sources[copy.source].holds = copy.group + 1
    alone = own >= 0 and len(members) == 1
    # Others do not send their unlikely tracks, so their silence says nothing against one.
    for s in range(0 if alone and best.existence < rule.min_existence else len(sources)):
        absent += sources[s].weight * sources[s].look if _lacks(sources[s], around, best) else 0.0
    for k in members:
        copies[k].weight /= held + absent
    if rule.geometric and (absent > 0.0 or not alone):
        intersect(copies, members, rule.absent_existence, rule.sums, out)
    else:
        average(copies, members, out)
    _pass_on(copies, members, own, rule.step, out)
    if _lacks(sources[rule.own], around, best):
        out.hops = 0
    out.weight = max(held + absent, _LEAST_WEIGHT)
    out.fused = not alone or absent > 0.0 or copies[own].fused
    if own < 0:
        return out.existence >= rule.min_existence
    return rule.step - out.news <= rule.memory


@kernel
def fuse_groups(
    copies: Table[Copy],
    labels: Ints,
    sources: Table[Contributor],
    around: Surroundings,
    rules: Table[Rules],
    fused: Table[Copy],
) -> int:
    """Fill the first rows of `fused` from matched copies, and return their number."""
    for s in range(len(sources)):
        read_view(around.views[sources[s].start : sources[s].stop], sources[s].wedge)
    group = np.empty(len(copies), np.int64)
    count = 0
    for k in range(len(copies)):
        group[k] = copies[k].group
    start, members = group_members(group, len(labels))
    for g in range(len(labels)):
        fused[count].label = labels[g]
        its = members[start[g] : start[g + 1]]
        count += _fuse_group(copies, its, sources, around, rules[0], fused[count])
    return count
