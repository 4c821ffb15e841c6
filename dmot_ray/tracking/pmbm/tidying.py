"""The end of a step: fewer hypotheses, in smaller clusters.

- A branch that has ended stays in its hypotheses, as its trajectory is part of them; unless it
  probably never had an object.
- Two branches whose existence and moments are nearly the same are twins. Hypotheses that differ
  only by twins, and by branches that have ended, have the same future. So they become the heaviest
  of them, which keeps its own trajectories.
- Tracks whose choices are nearly independent go into different clusters.
- A cluster in which all has ended is done with: its heaviest hypothesis counts for good.
"""

import math

from dmot_ray.models.banks import combine
from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.state import ORDER
from dmot_ray.numerics.compile import helper, kernel, leaf
from dmot_ray.numerics.ordering import filled, group_members, identity
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Ints
from dmot_ray.tracking.pmbm.forest import Forest, Store, hypotheses_of, keep, unweigh
from dmot_ray.tracking.pmbm.hypotheses import ABSENT, Hypotheses, independent_parts, merged
from dmot_ray.tracking.tables import Tables

_INDEPENDENT = 10.0  # Times `prune`, since pruning alone makes tracks seem to depend by that.
_ROUNDING = 1e-13


@leaf
def _are_twins(one: Gaussian, other: Gaussian, entries: int, distance: float) -> bool:
    """Compare two branches, each as one Gaussian whose weight is its existence."""
    total = 0.0
    for i in range(entries):
        total += (one.mean[i] - other.mean[i]) ** 2 / one.covariance[i, i]
    for i in range(entries if total < distance else 0):
        total += math.log(one.covariance[i, i] / other.covariance[i, i]) ** 2 / 4
    return total < distance and total + math.log(one.weight / other.weight) ** 2 < distance


@helper
def _find_twins(
    lmb: Tables, forest: Forest, cluster: Hypotheses, moments: Table[Gaussian], kinds: Ints
) -> None:
    """Give each live branch the row of its first twin as its kind, and drop the unreal ones."""
    firsts = filled(cluster.choices.size, ABSENT)
    count = 0
    entries, distance = ORDER * len(lmb.rules[0].axes), forest.limits[0].merge_distance
    for h in range(len(cluster.weights)):
        for t in range(cluster.choices.shape[1]):
            b = cluster.choices[h, t]
            if b == ABSENT or kinds[b] != ABSENT:
                continue
            branch = forest.branches[b]
            if branch.existence <= lmb.rules[0].prune_existence:
                branch.existence = 0.0
                cluster.choices[h, t] = b if branch.unreal < 0.5 else ABSENT
                continue
            combine(lmb.mixtures[b][: lmb.tracks[b].size], moments[b])
            moments[b].weight = branch.existence
            k = 0
            while k < count and not _are_twins(moments[firsts[k]], moments[b], entries, distance):
                k += 1
            if k == count:
                firsts[k] = b
                count += 1
            kinds[b] = firsts[k]


@leaf
def _settle(lmb: Tables, forest: Forest, store: Store, part: Hypotheses) -> None:
    """Mark the heaviest hypothesis, and keep the cluster if anything in it is alive."""
    is_alive = False
    for h in range(len(part.weights)):
        for b in part.choices[h]:
            if b != ABSENT:
                forest.branches[b].is_best |= h == 0
                is_alive |= forest.branches[b].existence > 0.0
    if is_alive:
        keep(lmb, forest.branches, store, part)


@kernel
def tidy(lmb: Tables, forest: Forest, store: Store, moments: Table[Gaussian]) -> None:
    """Write the clusters into an empty store, and each live branch's moments into its row.

    A branch that is then the best, and has no weight, is done with.
    """
    rows, prune = lmb.used[0], forest.limits[0].prune
    is_current = filled(forest.store.filled[0].clusters, 0)
    for b in range(rows):
        forest.branches[b].is_best = False
        if forest.branches[b].weight > 0.0:
            is_current[forest.branches[b].cluster] = 1
    kinds, themselves = filled(rows, ABSENT), identity(rows)
    for number in range(len(is_current)):
        if not is_current[number]:
            continue
        whole = hypotheses_of(forest.store, number)
        unweigh(lmb, forest.branches, whole)
        _find_twins(lmb, forest, whole, moments, kinds)
        if whole.choices.size == 1:
            _settle(lmb, forest, store, whole)
            continue
        tracks = whole.choices.shape[1]
        whole = merged(whole, identity(tracks), kinds, prune)
        parts = independent_parts(whole, _INDEPENDENT * prune + _ROUNDING)
        start, members = group_members(parts, tracks)
        for t in range(tracks):
            if parts[t] == t:
                own = members[start[t] : start[t + 1]]
                _settle(lmb, forest, store, merged(whole, own, themselves, prune))
    for b in range(rows):
        if not lmb.tracks[b].existence > 0.0:
            lmb.tracks[b].size = 0
