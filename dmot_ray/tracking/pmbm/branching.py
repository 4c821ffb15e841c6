"""The update with one scan (García-Fernández, Williams, Granström and Svensson, 2018).

A measurement z that no track gave is a false alarm, of intensity k(z), or the first detection of an
object, of intensity e(z). So it starts a track with r = e / (e + k). A branch that gave none of the
measurements is weighed by 1 - r D, and one that gave z by that times the ratio

    r sum_c w_c D_c N(z; h(m_c), S_c) / ((k(z) + e(z)) (1 - r D)).

Clusters that compete for a measurement are joined. Murty's algorithm then ranks the assignments
under all their hypotheses at once, and the heaviest are the new hypotheses.
"""

import math
from typing import NamedTuple

import numpy as np

from dmot_ray.models.mixtures import copy_gaussian
from dmot_ray.numerics.compile import ZERO, helper, kernel, leaf
from dmot_ray.numerics.ordering import filled, find_root, group_members, identity, unite, zeros
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.births import start_at
from dmot_ray.tracking.clutter_map import copy_origin, raise_clutter
from dmot_ray.tracking.correction import find_posterior
from dmot_ray.tracking.gating import LEAST_MISS, expect, gate
from dmot_ray.tracking.grid import Grid, enter_track, find_near
from dmot_ray.tracking.lessons import learn_from_scan
from dmot_ray.tracking.pmbm.forest import Forest, hypotheses_of, keep, take_row, unweigh, weigh
from dmot_ray.tracking.pmbm.hypotheses import ABSENT, Hypotheses, blank, normalise, product
from dmot_ray.tracking.pmbm.undetected import Undetected, first_detections, thin
from dmot_ray.tracking.smoothing import NO_MOMENT
from dmot_ray.tracking.solvers import Problem, Ranking, ranked
from dmot_ray.tracking.steps import ScanRows
from dmot_ray.tracking.tables import Tables
from dmot_ray.tracking.workspace import Workspace

_MISSED = -1  # In the place of an edge.
_LEAST = 1e-300


class _Offspring(NamedTuple):
    """What a scan has made.

    Attributes:
        born: For each measurement, the branch that it starts, or `ABSENT`.
        children: For each edge, the branch that it makes, or `ABSENT`.
        weights: For each edge, its probability.
    """

    born: Ints
    children: Ints
    weights: Floats


@leaf
def _meet(lmb: Tables, work: Workspace, forest: Forest, met: Ints) -> int:
    """Note what a miss means for each near branch. List their clusters, and count those."""
    count = 0
    for n in range(work.counts[0].near):
        near = work.near[n]
        branch = forest.branches[near.track]
        near.existence, near.size = lmb.tracks[near.track].existence, lmb.tracks[near.track].size
        near.associated = near.unseen = 0.0
        if not (near.existence > 0.0 and near.detected > 0.0):
            continue
        branch.near = n
        branch.missed = max(1.0 - branch.existence * near.detected, LEAST_MISS)
        cluster = forest.store.clusters[branch.cluster]
        if cluster.place < 0:
            cluster.place = count
            met[count] = branch.cluster
            count += 1
    return count


@leaf
def _part(work: Workspace, forest: Forest, met: Ints) -> None:
    """Undo the marks of `_meet`."""
    for n in range(work.counts[0].near):
        forest.branches[work.near[n].track].near = -1
    for number in met:
        forest.store.clusters[number].place = -1


@leaf
def _has_room(lmb: Tables, work: Workspace, forest: Forest, met: Ints) -> bool:
    """Note how much room the scan may need, and say whether there is as much."""
    store, spare, counts = forest.store, forest.spare[0], work.counts[0]
    tracks = counts.measurements
    for number in met:
        tracks += store.clusters[number].tracks
    spare.rows = counts.measurements + counts.edges
    spare.entries = forest.limits[0].hypotheses * tracks
    return (
        lmb.used[0] + spare.rows - spare.free <= len(lmb.tracks)
        and store.filled[0].entries + spare.entries <= len(store.weights)
        and store.filled[0].clusters + counts.measurements <= len(store.clusters)
    )


@leaf
def _start_track(
    lmb: Tables, work: Workspace, forest: Forest, unseen: Undetected, row: int, j: int
) -> int:
    """Return the branch that measurement j would start, and note e / k as its `explained`."""
    station, measurement = lmb.stations[row], work.measurements[j]
    b = take_row(lmb, forest)
    track, branch = lmb.tracks[b], forest.branches[b]
    start_at(lmb, track, station, measurement)
    station.births += 1
    first = first_detections(lmb, unseen, station, lmb.mixtures[b][: track.size])
    odds = first * measurement.plain / station.clutter
    measurement.explained = odds
    branch.existence = odds / (1.0 + odds)
    branch.unreal = 1.0 / (1.0 + odds)
    branch.weight = track.existence = 0.0
    branch.moment = NO_MOMENT
    branch.near = -1
    for sensor in range(forest.detected.shape[1]):
        forest.detected[b, sensor] = 1.0 if sensor == row else np.nan
    return b if branch.existence > lmb.rules[0].prune_existence else ABSENT


@leaf
def _set_ratios(work: Workspace, forest: Forest) -> None:
    """Turn the ratios that `gate` has found, by the marginal existence, into the branches' own."""
    for e in range(work.counts[0].edges):
        edge = work.edges[e]
        near = work.near[edge.track]
        branch = forest.branches[near.track]
        marginal_odds = near.existence / max(1.0 - near.existence * near.detected, LEAST_MISS)
        edge.ratio *= branch.existence / branch.missed / marginal_odds
        edge.ratio /= 1.0 + work.measurements[edge.measurement].explained
        if edge.ratio <= forest.limits[0].prune:  # The same with a miss would outweigh it.
            edge.ratio = 0.0


@leaf
def _miss_factor(forest: Forest, choice: Ints) -> float:
    """Return the logarithm of what a hypothesis is weighed by, if all its branches are missed."""
    total = 0.0
    for b in choice:
        if b != ABSENT and forest.branches[b].near >= 0:
            total += math.log(forest.branches[b].missed)
    return total


@leaf
def _grow(
    lmb: Tables, work: Workspace, forest: Forest, row: int, n: int, edge: int, b: int
) -> None:
    """Write into row b what near branch n becomes with an edge, or if it is `_MISSED`."""
    near = work.near[n]
    parent, child = forest.branches[near.track], forest.branches[b]
    old, new = lmb.tracks[near.track], lmb.tracks[b]
    kept = max(1.0 - near.detected, 0.0)
    existence = min(parent.existence * kept / parent.missed, 1.0) if edge == _MISSED else 1.0
    child.unreal = parent.unreal / parent.missed if edge == _MISSED else 0.0
    child.existence = existence if existence > lmb.rules[0].prune_existence else 0.0
    child.moment = parent.moment
    new.label = old.label
    copy_origin(lmb, near.track, b)
    for sensor in range(forest.detected.shape[1]):
        forest.detected[b, sensor] = forest.detected[near.track, sensor]
    if forest.detected.shape[1]:
        unobserved = max(near.chance - near.detected, 0.0) / max(kept, _LEAST)
        forest.detected[b, row] = unobserved if edge == _MISSED else 1.0
    if edge == _MISSED and (old.size == len(lmb.rules[0].modes) or not child.existence):
        for c in range(old.size):
            copy_gaussian(lmb.mixtures[near.track][c], lmb.mixtures[b][c])
        new.size = old.size
        return
    for e in range(near.first_edge, near.end_edge):
        work.edges[e].probability = 1.0 if e == edge else 0.0
    near.unseen = 1.0 / kept if edge == _MISSED else 0.0
    new.size = find_posterior(lmb, work, row, n, 1.0, lmb.mixtures[b])


@leaf
def _branch_out(
    lmb: Tables, work: Workspace, forest: Forest, row: int, n: int, made: _Offspring
) -> None:
    """Make the outcomes of near branch n that have weight. The heaviest takes its own row."""
    near = work.near[n]
    branch = forest.branches[near.track]
    missed = near.unseen
    unseen = missed * branch.existence / branch.missed
    heaviest, most = _MISSED, missed
    for e in range(near.first_edge, near.end_edge):
        near.associated += made.weights[e]
        if made.weights[e] > most:
            heaviest, most = e, made.weights[e]
    for e in range(near.first_edge, near.end_edge):
        if made.weights[e] > 0.0 and e != heaviest:
            made.children[e] = _grow_anew(lmb, work, forest, row, n, e)
    branch.if_missed = near.track
    if heaviest != _MISSED:
        made.children[heaviest] = near.track
        if missed > 0.0:
            branch.if_missed = _grow_anew(lmb, work, forest, row, n, ZERO + _MISSED)
    if most > 0.0:
        _grow(lmb, work, forest, row, n, heaviest, near.track)
    near.unseen = unseen


@leaf
def _grow_anew(lmb: Tables, work: Workspace, forest: Forest, row: int, n: int, edge: int) -> int:
    b = take_row(lmb, forest)
    forest.branches[b].weight = 0.0
    forest.branches[b].near = -1
    _grow(lmb, work, forest, row, n, edge, b)
    return b


@leaf
def _all_missed(
    lmb: Tables, work: Workspace, forest: Forest, row: int, cluster: Hypotheses, number: int
) -> None:
    """Update a cluster in whose gates there is no measurement."""
    for h in range(len(cluster.weights) if len(cluster.weights) > 1 else 0):
        factor = math.exp(_miss_factor(forest, cluster.choices[h]))
        cluster.weights[h] = max(cluster.weights[h] * factor, _LEAST)
    normalise(cluster.weights)
    unweigh(lmb, forest.branches, cluster)
    weigh(lmb, forest.branches, cluster, number)
    for h in range(len(cluster.weights)):
        for b in cluster.choices[h]:
            if b != ABSENT and forest.branches[b].near >= 0:
                branch = forest.branches[b]
                n = branch.near
                unseen = branch.weight * branch.existence / branch.missed
                _grow(lmb, work, forest, row, n, ZERO + _MISSED, b)
                work.near[n].unseen = unseen
                lmb.tracks[b].existence = min(branch.weight, 1.0) * branch.existence
                branch.near = -1


@helper
def _assignments(
    work: Workspace, forest: Forest, prior: Hypotheses, measurements: Ints, edges: Ints
) -> Ranking:
    """Return the heaviest assignments of some measurements, by their edges in that order."""
    count, tracks = prior.choices.shape
    first = filled(len(measurements) + 1, 0)
    for k in range(len(measurements)):
        first[k + 1] = first[k]
        while first[k + 1] < len(edges) and (
            work.edges[edges[first[k + 1]]].measurement == measurements[k]
        ):
            first[k + 1] += 1
    track_of = filled(work.counts[0].near, 0)
    log_priors = zeros(count)
    for h in range(count):
        log_priors[h] = math.log(max(prior.weights[h], _LEAST))
        log_priors[h] += _miss_factor(forest, prior.choices[h])
        for t in range(tracks):
            b = prior.choices[h, t]
            if b != ABSENT and forest.branches[b].near >= 0:
                track_of[forest.branches[b].near] = t
    column = filled(len(edges), 0)
    ratio = zeros(len(edges))
    usable = np.empty((count, len(edges)), np.bool_)
    for k in range(len(edges)):
        edge = work.edges[edges[k]]
        column[k], ratio[k] = track_of[edge.track], edge.ratio
        for h in range(count):
            usable[h, k] = prior.choices[h, column[k]] == work.near[edge.track].track
    limits = forest.limits[0]
    depth = -math.log(max(limits.prune, _LEAST))
    problem = Problem(first, column, ratio, tracks)
    return ranked(problem, usable, log_priors, limits.hypotheses, depth)


@helper
def _outcomes(
    work: Workspace, prior: Hypotheses, found: Ranking, edges: Ints, born: Ints
) -> tuple[Hypotheses, Ints]:
    """Return the new hypotheses, still with the old branches; and the edge that each track takes.

    There is one more track for each measurement, whose first branches are `born`.
    """
    count, tracks = len(found.weights), prior.choices.shape[1]
    posterior = blank(count, tracks + len(born))
    taken = filled(count * tracks, _MISSED).reshape(count, tracks)
    for h in range(count):
        posterior.weights[h] = max(found.weights[h], _LEAST)
        for t in range(tracks):
            posterior.choices[h, t] = prior.choices[found.priors[h], t]
        for k in range(len(born)):
            if found.chosen[h, k] < 0:
                posterior.choices[h, tracks + k] = born[k]
                continue
            e = edges[found.chosen[h, k]]
            for t in range(tracks):
                if posterior.choices[h, t] == work.near[work.edges[e].track].track:
                    taken[h, t] = e
    normalise(posterior.weights)
    return posterior, taken


@helper
def _update_group(
    lmb: Tables,
    work: Workspace,
    forest: Forest,
    row: int,
    prior: Hypotheses,
    measurements: Ints,
    edges: Ints,
    made: _Offspring,
) -> None:
    """Store the cluster that some hypotheses become, with the measurements that they may give."""
    branches = forest.branches
    born = filled(len(measurements), ABSENT)
    for k in range(len(born)):
        born[k] = made.born[measurements[k]]
    found = _assignments(work, forest, prior, measurements, edges)
    posterior, taken = _outcomes(work, prior, found, edges, born)
    count, tracks = taken.shape
    met = filled(work.counts[0].near, 0)
    for h in range(count):
        for t in range(tracks):
            b = posterior.choices[h, t]
            if b == ABSENT or branches[b].near < 0:
                continue
            met[branches[b].near] = 1
            if taken[h, t] == _MISSED:
                work.near[branches[b].near].unseen += posterior.weights[h]
            else:
                made.weights[taken[h, t]] += posterior.weights[h]
    for n in range(len(met)):
        if met[n]:
            _branch_out(lmb, work, forest, row, n, made)
    for h in range(count):
        for t in range(tracks):
            b = posterior.choices[h, t]
            if taken[h, t] != _MISSED:
                posterior.choices[h, t] = made.children[taken[h, t]]
            elif b != ABSENT and branches[b].near >= 0:
                posterior.choices[h, t] = branches[b].if_missed
    keep(lmb, branches, forest.store, posterior)


@helper
def _update_clusters(
    lmb: Tables, work: Workspace, forest: Forest, row: int, met: Ints, made: _Offspring
) -> None:
    """Update each group of the measurements and the clusters that strong edges link."""
    counts, store = work.counts[0], forest.store
    size = counts.measurements + len(met)
    groups = identity(size)
    of_edge = filled(counts.edges, -1)
    for e in range(counts.edges):
        edge = work.edges[e]
        if edge.ratio > 0.0:
            cluster = store.clusters[forest.branches[work.near[edge.track].track].cluster]
            unite(groups, edge.measurement, counts.measurements + cluster.place)
            of_edge[e] = edge.measurement
    for k in range(size):
        groups[k] = find_root(groups, k)
    start, members = group_members(groups, size)
    first_edge, by_measurement = group_members(of_edge, counts.measurements)
    edges = filled(counts.edges, 0)
    for group in range(size):
        own = members[start[group] : start[group + 1]]
        if len(own) and group >= counts.measurements:
            number = met[group - counts.measurements]
            _all_missed(lmb, work, forest, row, hypotheses_of(store, number), number)
        elif len(own):
            prior = blank(ZERO + 1, ZERO)
            prior.weights[0] = 1.0
            measured = listed = 0
            for k in own:
                if k < counts.measurements:
                    measured += 1
                    for e in by_measurement[first_edge[k] : first_edge[k + 1]]:
                        edges[listed] = e
                        listed += 1
                else:
                    joining = hypotheses_of(store, met[k - counts.measurements])
                    unweigh(lmb, forest.branches, joining)
                    prior = product(prior, joining, forest.limits[0].hypotheses)
            _update_group(lmb, work, forest, row, prior, own[:measured], edges[:listed], made)


@leaf
def _close_scan(lmb: Tables, work: Workspace, grid: Grid, row: int, made: _Offspring) -> None:
    """List the changed branches where they now are, and learn from the marginal probabilities."""
    counts = work.counts[0]
    for n in range(counts.near):
        enter_track(lmb, grid, work.near[n].track)
    for j in range(counts.measurements):
        work.measurements[j].explained = 0.0
        if made.born[j] != ABSENT:
            enter_track(lmb, grid, made.born[j])
    for e in range(counts.edges):
        work.edges[e].probability = made.weights[e]
        work.measurements[work.edges[e].measurement].explained += made.weights[e]
    if lmb.rules[0].learns_of_sensors:
        learn_from_scan(lmb, work, row)
    lmb.stations[row].scans += 1


@helper
def _update(
    lmb: Tables, work: Workspace, forest: Forest, unseen: Undetected, grid: Grid, row: int
) -> bool:
    """Update with a scan that has been gated, unless there is too little room."""
    counts, station = work.counts[0], lmb.stations[row]
    met = filled(counts.near, 0)
    met = met[: _meet(lmb, work, forest, met)]
    if not _has_room(lmb, work, forest, met):
        _part(work, forest, met)
        return False
    born = filled(counts.measurements, ABSENT)
    made = _Offspring(born, filled(counts.edges, ABSENT), zeros(counts.edges))
    for j in range(counts.measurements if station.starts_tracks else 0):
        born[j] = _start_track(lmb, work, forest, unseen, row, j)
    if station.starts_tracks:
        thin(lmb, unseen, station)
    _set_ratios(work, forest)
    first_free, first_new = forest.spare[0].free, lmb.used[0]
    _update_clusters(lmb, work, forest, row, met, made)
    _part(work, forest, met)
    for b in forest.free[forest.spare[0].free : first_free]:
        enter_track(lmb, grid, b)
    for b in range(first_new, lmb.used[0]):
        enter_track(lmb, grid, b)
    _close_scan(lmb, work, grid, row, made)
    return True


@kernel
def branch_in_turn(
    lmb: Tables,
    work: Workspace,
    forest: Forest,
    unseen: Undetected,
    grid: Grid,
    step: int,
    scans: Table[ScanRows],
    values: Floats,
    is_expected: bool,
) -> int:
    """Update with each of some scans of one time, and return how many there was room for.

    If one scan `is_expected`, the workspace has its near branches and what they expect of it.
    """
    for k in range(len(scans)):
        row, width = scans[k].station, scans[k].width
        if not is_expected:
            own = values[scans[k].start : scans[k].stop]
            find_near(lmb, grid, work, row)
            expect(lmb, work, row, step, own.reshape(len(own) // width, width))
            if lmb.rules[0].learns_clutter:
                raise_clutter(lmb, work, row)
        forest.spare[0].rows = -1  # The edges are what lacks room.
        if not (gate(lmb, work, row) and _update(lmb, work, forest, unseen, grid, row)):
            return k
    return len(scans)
