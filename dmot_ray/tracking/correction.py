"""The second half of the LMB update: each track's posterior, from the association probabilities.

With p_z the probability that a track gave measurement z (Reuter et al., 2014),

    r <- sum_z p_z + u (1 - D),        u = (1 - sum_z p_z) r / (1 - r D).

Its mixture holds each old Gaussian as missed, with weight u w_c (1 - D_c), and as updated with each
measurement, with p_z times its share of that pair's likelihood. The mixture is then reduced.
"""

from dmot_ray.models.banks import by_modes, reduce_banks
from dmot_ray.models.measuring import NOT_STATED, Instrument
from dmot_ray.models.mixtures import Gaussian, copy_gaussian, reduce_mixture
from dmot_ray.numerics.compile import ZERO, in_place, leaf
from dmot_ray.numerics.records import Table
from dmot_ray.tracking.gating import LEAST_MISS, factor_for, find_residual
from dmot_ray.tracking.tables import Tables
from dmot_ray.tracking.workspace import Likelihood, Near, Workspace


@leaf
def _kalman_update(prior: Gaussian, likelihood: Likelihood, posterior: Gaussian) -> None:
    """Set m + G' W (z - h(m)) and P - G' G, with G = W H P. The residual has been found."""
    white, gain = likelihood.white, likelihood.gain
    measured, size = len(likelihood.gap), len(prior.mean)
    for i in range(size):
        posterior.mean[i] = prior.mean[i]
    for m in range(measured):
        surprise = 0.0
        for k in range(m + 1):
            surprise += white[m, k] * likelihood.gap[k]
        for i in range(size):
            total = 0.0
            for k in range(m + 1):
                total += white[m, k] * likelihood.cross[k, i]
            gain[m, i] = total
            posterior.mean[i] += total * surprise
    for i in range(size):
        for j in range(i + 1):
            total = prior.covariance[i, j]
            for m in range(measured):
                total -= gain[m, i] * gain[m, j]
            posterior.covariance[i, j] = posterior.covariance[j, i] = total


@leaf
def _existence(existence: float, near: Near) -> float:
    """Return the posterior r, and note u."""
    near.unseen = max(1.0 - near.associated, 0.0) * existence
    near.unseen /= max(1.0 - existence * near.detected, LEAST_MISS)
    return min(near.associated + near.unseen * max(1.0 - near.detected, 0.0), 1.0)


@leaf
def _missed(near: Near, prior: Gaussian, likelihood: Likelihood) -> float:
    return near.unseen * prior.weight * (1.0 - likelihood.detection)


@leaf
def _pool_bank(
    lmb: Tables,
    work: Workspace,
    n: int,
    sensor: Instrument,
    existence: float,
    first: int,
    pooled: int,
) -> int:
    """Pool what becomes of one bank of near track n, but for the lightest; return the pool's size.

    With one motion model, a bank is one Gaussian.
    """
    near = work.near[n]
    least, modes = lmb.rules[0].prune_component, len(lmb.rules[0].modes)
    track = lmb.tracks[near.track]
    priors, likelihoods = lmb.mixtures[track.slot], work.likelihoods[n]
    missed = 0.0
    for c in range(first, first + modes):
        missed += _missed(near, priors[c], likelihoods[c]) / existence
    for c in range(first, first + modes if missed > least else first):
        copy_gaussian(priors[c], work.pool[pooled])
        work.pool[pooled].weight = _missed(near, priors[c], likelihoods[c]) / existence
        pooled += 1
    for e in range(near.first_edge, near.end_edge):
        edge, share = work.edges[e], 0.0
        for c in range(first, first + modes):
            share += work.shares[e, c]
        if not edge.probability * share / existence > least:
            continue
        measurement = work.measurements[edge.measurement]
        for c in range(first, first + modes):
            if sensor.stated != NOT_STATED:
                factor_for(priors[c], likelihoods[c], measurement, sensor)
            find_residual(likelihoods[c], measurement, sensor)
            _kalman_update(priors[c], likelihoods[c], work.pool[pooled])
            work.pool[pooled].weight = edge.probability * work.shares[e, c] / existence
            pooled += 1
    return pooled


_reduce = by_modes(
    lambda pool, merging, mixture, _: reduce_mixture(pool, merging, mixture),
    lambda pool, merging, mixture, modes: reduce_banks(pool, merging, mixture, len(modes)),
)


@leaf
def find_posterior(
    lmb: Tables, work: Workspace, row: int, n: int, existence: float, mixture: Table[Gaussian]
) -> int:
    """Set a mixture to that of near track n, given its posterior existence. Return its size."""
    rules, merging = lmb.rules[0], work.merging[0]
    merging.most, merging.distance = rules.max_components, rules.merge_distance
    pooled = ZERO
    for first in range(0, lmb.tracks[work.near[n].track].size, len(rules.modes)):
        pooled = _pool_bank(lmb, work, n, lmb.stations[row].instrument, existence, first, pooled)
    return int(_reduce(work.pool[:pooled], merging, mixture, rules.modes)) if pooled else 0


@in_place
def correct(lmb: Tables, work: Workspace, row: int) -> None:
    """Update each near track. One that has become too unlikely gets the existence 0."""
    rules = lmb.rules[0]
    for n in range(work.counts[0].near):
        near = work.near[n]
        track = lmb.tracks[near.track]
        near.existence, near.size = track.existence, track.size
        near.associated = 0.0
        for e in range(near.first_edge, near.end_edge):
            near.associated += work.edges[e].probability
            work.measurements[work.edges[e].measurement].explained += work.edges[e].probability
        track.existence = _existence(track.existence, near)
        if track.existence <= rules.prune_existence:
            track.existence = 0.0
        elif near.associated > 0.0 or (near.detected > 0.0 and track.size > len(rules.modes)):
            size = find_posterior(lmb, work, row, n, track.existence, lmb.mixtures[track.slot])
            if size:
                track.size = size
            else:
                track.existence = 0.0
