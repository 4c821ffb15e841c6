"""TC-OSPA(2): track consensus by pairwise matching (Nguyen et al., 2021)."""

import math

import numpy as np

from dmot_ray.fusion.trails import Trails
from dmot_ray.models.estimates import Inbox
from dmot_ray.numerics.compile import helper, kernel, leaf
from dmot_ray.numerics.matching import Workspace, match, matching_workspace
from dmot_ray.numerics.ordering import filled, group_members, grown, lower_bound, zeros
from dmot_ray.numerics.sweep import slanted
from dmot_ray.numerics.types import Floats, Ints

# Rows of trails, their ascending places along an axis, and the furthest that any strays from there.
Index = tuple[Ints, Floats, float]


class TrackConsensus:
    """Matches a node's tracks with each other node's, then those results one after another.

    Two tracks are as far apart as the mean, over the steps of the window in which either exists,
    of their distance cut off at `cutoff`. A track that nothing matches needs `min_length` steps.
    The node's own tracks, which take part in every pair, count once in the averages.
    With `indexed` False it looks at all pairs of tracks, and the result is the same.
    """

    def __init__(
        self, *, node: int, window: int, cutoff: float, min_length: int, indexed: bool = True
    ) -> None:
        self._node, self._cutoff, self._min_length = node, float(cutoff), min_length
        self._trails, self._slack = Trails(window), 1e-3 * cutoff if indexed else math.inf

    def cluster(self, inbox: Inbox) -> Ints:
        """Take a step, and return its cluster numbers."""
        trails, nodes = self._trails.update(inbox), inbox.nodes
        return _consensus(trails, nodes, self._node, self._cutoff, self._min_length, self._slack)


@leaf
def _likeness(trails: Floats, a: int, b: int, cutoff: float) -> float:
    """Return the cut-off minus the distance of two tracks."""
    total = either = 0.0
    for lag in range(trails.shape[1]):
        either += not (math.isnan(trails[a, lag, 0]) and math.isnan(trails[b, lag, 0]))
        dx, dy = trails[a, lag, 0] - trails[b, lag, 0], trails[a, lag, 1] - trails[b, lag, 1]
        if dx * dx + dy * dy < cutoff * cutoff:
            total += cutoff - math.sqrt(dx * dx + dy * dy)
    return total / either


@leaf
def _along(trails: Floats, row: int, lag: int) -> float:
    return slanted(trails[row, lag, 0], trails[row, lag, 1])


@leaf
def _stray(trails: Floats, row: int, place: float, most: float) -> float:
    """Return how far a trail gets from a place on the axis, if that is more than `most`."""
    for lag in range(trails.shape[1]):
        gap = abs(_along(trails, row, lag) - place)
        most = gap if gap > most else most
    return most


@leaf
def _insert(rows: Ints, places: Floats, size: int, row: int, place: float) -> None:
    while size and places[size - 1] > place:
        rows[size], places[size], size = rows[size - 1], places[size - 1], size - 1
    rows[size], places[size] = row, place


@helper
def _pair_up(trails: Floats, rows: Ints, index: Index, cutoff: float, workspace: Workspace) -> Ints:
    """Return, for each trail in `rows`, its optimal match among those of the index, or -1."""
    columns, places, stray = index
    start, chosen = filled(len(rows) + 1, 0), filled(len(rows), -1)
    column, gain = np.empty(len(columns) + 8, np.int64), np.empty(len(columns) + 8)
    for r in range(len(rows)):
        edges = start[r]
        while edges + len(columns) > len(gain):
            column, gain = grown(column), grown(gain)
        place = _along(trails, rows[r], 0)
        reach = cutoff + stray + _stray(trails, rows[r], place, 0.0)
        for c in range(lower_bound(places, place - reach), len(columns)):
            if places[c] > place + reach:
                break
            column[edges], gain[edges] = c, _likeness(trails, rows[r], columns[c], cutoff)
            edges += gain[edges] > 0.0
        start[r + 1] = edges
    match(len(rows), start, column, gain, chosen, workspace)
    for r in range(len(rows)):
        if chosen[r] >= 0:
            chosen[r] = columns[column[chosen[r]]]
    return chosen


@leaf
def _absorb(trails: Floats, counts: Floats, target: int, source: int) -> None:
    """Add a local trail to the running mean in `target`."""
    window = trails.shape[1]
    for lag in range(window):
        if not math.isnan(trails[source, lag, 0]):
            counts[target * window + lag] += 1
            share = 1.0 / counts[target * window + lag]
            for k in range(2):
                before = trails[target, lag, k] if share < 1.0 else 0.0
                trails[target, lag, k] = before + share * (trails[source, lag, k] - before)


@kernel
def _consensus(
    local: Floats, nodes: Ints, own: int, cutoff: float, min_length: int, slack: float
) -> Ints:
    # Rows of `trails`: the local tracks, then the fused ones, then the results of one pair.
    count, window = len(nodes), local.shape[1]
    trails, counts = np.empty((3 * count, window, 2)), zeros(3 * count * window)
    length, last = filled(count, 0), own + 1
    for i in range(3 * count):
        for lag in range(window):
            for k in range(2):
                trails[i, lag, k] = local[i, lag, k] if i < count else np.nan
    for i in range(count):
        last = max(last, nodes[i] + 1)
        for lag in range(window):
            length[i] += not math.isnan(local[i, lag, 0])
    start, members = group_members(nodes, last)
    mine = members[start[own] : start[own + 1]]
    own_rows, own_places, own_stray = filled(len(mine), 0), zeros(len(mine)), 0.0
    for k in range(len(mine)):
        _insert(own_rows, own_places, k, mine[k], _along(trails, mine[k], 0))
        own_stray = _stray(trails, mine[k], _along(trails, mine[k], 0), own_stray)
    # A fused trail stays in the index at the place where it was founded.
    fused, places, founded, stray, found = filled(count, 0), zeros(count), zeros(count), 0.0, 0
    cluster, paired_at = filled(count, -1), filled(count, -1)
    results, parts, workspace = filled(count, 0), filled(2 * count, -1), matching_workspace(count)
    for node in range(last):
        if start[node] == start[node + 1]:
            continue
        theirs = members[start[node] : start[node + 1] if node != own else start[node]]
        index = (own_rows, own_places, own_stray + slack)
        partner, size = _pair_up(trails, theirs, index, cutoff, workspace), 0
        for k in range(len(theirs) + len(mine)):
            if k < len(theirs):
                a, b = theirs[k], partner[k]
                if b >= 0:
                    paired_at[b] = node
            else:
                a, b = mine[k - len(theirs)], -1
                a = -1 if paired_at[a] == node else a
            if a >= 0 and (b >= 0 or length[a] >= min_length):
                results[size], parts[2 * size], parts[2 * size + 1] = 2 * count + size, a, b
                for lag in range(window):
                    counts[results[size] * window + lag], trails[results[size], lag, 0] = 0, np.nan
                _absorb(trails, counts, results[size], a)
                if b >= 0:
                    _absorb(trails, counts, results[size], b)
                size += 1
        index = (fused[:found], places[:found], stray + slack)
        partner = _pair_up(trails, results[:size], index, cutoff, workspace)
        for k in range(size):
            for i in (parts[2 * k], parts[2 * k + 1]):
                if i >= 0 and cluster[i] < 0:
                    if partner[k] < 0:
                        partner[k], founded[found] = count + found, _along(trails, i, 0)
                        _insert(fused, places, found, partner[k], founded[found])
                        found += 1
                    cluster[i] = partner[k] - count
                    _absorb(trails, counts, partner[k], i)
                    stray = _stray(trails, partner[k], founded[cluster[i]], stray)
    return cluster
