"""Three ways to approximate the association probabilities of one large group."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from dmot_ray.numerics.compile import helper, kernel, leaf
from dmot_ray.numerics.hashing import add_to_set, mix, uniform
from dmot_ray.numerics.matching import Column, match, matching_workspace
from dmot_ray.numerics.ordering import filled, group_members, zeros
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Bools, Floats, Ints


class Problem(NamedTuple):
    """A group's edges. Bernoulli t has those from `first[t]` to just before `first[t + 1]`.

    Attributes:
        first: (tracks + 1,)
        column: (edges,) each one's measurement.
        ratio: (edges,) each one's weight.
        columns: The number of measurements.
    """

    first: Ints
    column: Ints
    ratio: Floats
    columns: int


class Ranking(NamedTuple):
    """The heaviest assignments in order.

    Attributes:
        priors: (k,) the prior hypothesis under which each is made.
        chosen: (k, rows) the edge of each row, or -1.
        weights: (k,) as a share of the first.
    """

    priors: Ints
    chosen: Ints
    weights: Floats


@leaf
def _redraw(problem: Problem, chosen: Ints, owner: Ints, t: int, draw: float) -> None:
    """Let a track draw among a miss, of weight 1, and its edges to free measurements."""
    first, column, ratio, _ = problem
    if chosen[t] >= 0:
        owner[column[chosen[t]]] = -1
    free = 1.0
    for edge in range(first[t], first[t + 1]):
        free += ratio[edge] if owner[column[edge]] < 0 else 0.0
    draw = draw * free - 1.0
    chosen[t] = -1
    for edge in range(first[t], first[t + 1]):
        if draw >= 0.0 and owner[column[edge]] < 0:
            draw -= ratio[edge]
            chosen[t] = edge
    if chosen[t] >= 0:
        owner[column[chosen[t]]] = t


@leaf
def _trade(problem: Problem, chosen: Ints, owner: Ints, key: int, draws: int) -> None:
    """Let a random track offer its measurement for another track's: a Metropolis move."""
    first, column, ratio, _ = problem
    t = int(uniform(key, draws) * len(chosen))
    wanted = first[t] + int(uniform(key, draws + 1) * (first[t + 1] - first[t]))
    other = owner[column[wanted]]
    given = -1
    if other < 0 or other == t:
        return
    odds = ratio[wanted] / ratio[chosen[other]]
    if chosen[t] >= 0:
        for edge in range(first[other], first[other + 1]):
            if column[edge] == column[chosen[t]]:
                given = edge
        odds *= ratio[given] / ratio[chosen[t]] if given >= 0 else 0.0
    else:  # The move back is proposed by the other track, which has its own choices.
        odds *= (first[t + 1] - first[t]) / (first[other + 1] - first[other])
    if uniform(key, draws + 2) < odds:
        chosen[t] = wanted
        chosen[other] = given
        owner[column[wanted]] = t
        if given >= 0:
            owner[column[given]] = other


@kernel
def gibbs(problem: Problem, sweeps: int, key: int) -> Floats:
    """Sample hypotheses, and weigh each distinct one exactly (Vo, Vo and Hoang, 2017).

    The chain starts at the best hypothesis. Without trades, strong tracks would never swap.
    `chosen` holds each track's edge, and `owner` each measurement's track, or -1.
    """
    first, column, ratio, columns = problem
    rows = len(first) - 1
    edges = len(ratio)
    trades = columns // 2 + 1
    score = zeros(edges)
    marginal = zeros(edges)
    code_of = filled(edges, 0)
    for edge in range(edges):
        score[edge] = math.log(ratio[edge])
        code_of[edge] = mix(key, -1 - edge)
    chosen, owner = filled(rows, -1), filled(columns, -1)
    match(rows, first, column, score, chosen, matching_workspace(columns))
    best = total = 0.0
    for t in range(rows):
        if chosen[t] >= 0:
            owner[column[chosen[t]]] = t
            best += score[chosen[t]]
    seen = filled(2 * sweeps + 1, -1)
    for sweep in range(sweeps):
        code = 0
        log_weight = -best
        draws = sweep * (rows + 3 * trades)
        for t in range(rows):
            if chosen[t] >= 0:
                code ^= code_of[chosen[t]]
                log_weight += score[chosen[t]]
        if add_to_set(seen, code):
            weight = math.exp(log_weight)
            total += weight
            for t in range(rows):
                if chosen[t] >= 0:
                    marginal[chosen[t]] += weight
        for t in range(rows):
            _redraw(problem, chosen, owner, t, uniform(key, draws + t))
        for k in range(trades):
            _trade(problem, chosen, owner, key, draws + rows + 3 * k)
    for edge in range(edges):
        marginal[edge] /= total
    return marginal


@kernel
def belief_propagation(problem: Problem) -> Floats:
    """Pass messages until they settle (Williams and Lau, 2014). Exact where there is no loop."""
    first, column, ratio, columns = problem
    rows = len(first) - 1
    edges = len(ratio)
    to_track = np.empty(edges)
    to_measurement = np.empty(edges)
    marginal = np.empty(edges)
    start, members = group_members(column, columns)
    for edge in range(edges):
        to_track[edge], marginal[edge] = 1.0, 0.0
    for _ in range(200):
        change = 0.0
        # Each "sum of the others" is a prefix plus a suffix: subtracting would lose every digit.
        for t in range(rows):
            total, after = 1.0, 0.0
            for edge in range(first[t], first[t + 1]):
                to_measurement[edge] = total
                total += ratio[edge] * to_track[edge]
            for edge in range(first[t + 1] - 1, first[t] - 1, -1):
                to_measurement[edge] = ratio[edge] / (to_measurement[edge] + after)
                after += ratio[edge] * to_track[edge]
                belief = ratio[edge] * to_track[edge] / total
                change = max(change, abs(belief - marginal[edge]))
                marginal[edge] = belief
        if change < 1e-5:
            break
        for j in range(columns):
            total, after = 1.0, 0.0
            for k in range(start[j], start[j + 1]):
                to_track[members[k]] = total
                total += to_measurement[members[k]]
            for k in range(start[j + 1] - 1, start[j] - 1, -1):
                to_track[members[k]] = 1.0 / (to_track[members[k]] + after)
                after += to_measurement[members[k]]
    return marginal


class _Search(NamedTuple):
    """A problem, and the room in which its parts are solved.

    Attributes:
        score: The logarithm of each ratio.
        bonus: Outweighs all scores, and so forces a row to take an edge.
    """

    problem: Problem
    score: Floats
    bonus: float
    gain: Floats
    columns: Table[Column]


@leaf
def _best_under(search: _Search, allowed: Bools, chosen: Ints) -> float:
    """Find the best hypothesis of the allowed edges; return its log weight, or -inf for none.

    `allowed` has an entry for each edge, then one for each row's miss.
    """
    first, score, gain = search.problem.first, search.score, search.gain
    rows = len(first) - 1
    edges = len(score)
    total = 0.0
    for t in range(rows):
        for edge in range(first[t], first[t + 1]):
            gain[edge] = score[edge] + (0.0 if allowed[edges + t] else search.bonus)
            gain[edge] *= allowed[edge]
    match(rows, first, search.problem.column, gain, chosen, search.columns)
    for t in range(rows):
        if chosen[t] >= 0:
            total += score[chosen[t]]
        elif not allowed[edges + t]:
            return -np.inf
    return total


@helper
def ranked(problem: Problem, usable: Bools, log_priors: Floats, most: int, depth: float) -> Ranking:
    """Return the best assignments (Murty, 1968), down to exp(-depth) of the best.

    Each of some prior hypotheses has its own `usable` edges. Their assignments share one queue.
    """
    first = problem.first
    rows = len(first) - 1
    edges = len(problem.ratio)
    score = zeros(edges)
    bonus = 1.0
    for edge in range(edges):
        score[edge] = math.log(problem.ratio[edge])
        bonus += 2 * abs(score[edge])
    search = _Search(problem, score, bonus, zeros(edges), matching_workspace(problem.columns))
    spare = filled(rows, -1)
    subspaces = []
    tops = zeros(len(log_priors))
    best = -np.inf
    for prior in range(len(log_priors)):
        allowed = np.empty(edges + rows, np.bool_)
        for option in range(len(allowed)):
            allowed[option] = option >= edges or usable[prior, option]
        subspaces.append(allowed)
        tops[prior] = log_priors[prior] + _best_under(search, allowed, spare)
        best = max(best, tops[prior])
    queue = [(best - tops[0], 0, 0)]
    for prior in range(1, len(tops)):
        heapq.heappush(queue, (best - tops[prior], prior, prior))
    found = Ranking(np.empty(most, np.int64), np.empty((most, rows), np.int64), np.empty(most))
    count = 0
    while count < most and queue and queue[0][0] < depth:
        deficit, index, prior = heapq.heappop(queue)
        allowed, chosen = subspaces[index], found.chosen[count]
        found.priors[count], found.weights[count] = prior, math.exp(-deficit)
        count += 1
        _best_under(search, allowed, chosen)
        for t in range(rows):
            option = chosen[t] if chosen[t] >= 0 else edges + t
            allowed[option] = False
            deficit = best - (log_priors[prior] + _best_under(search, allowed, spare))
            if deficit < depth:
                heapq.heappush(queue, (deficit, len(subspaces), prior))
                subspaces.append(allowed.copy())
            for edge in range(first[t], first[t + 1]):
                allowed[edge] = False
            allowed[edges + t] = False
            allowed[option] = True
    return Ranking(found.priors[:count], found.chosen[:count], found.weights[:count])


@kernel
def murty(problem: Problem, hypotheses: int) -> Floats:
    """Sum over the best hypotheses, down to 1e-12 of the best."""
    edges = len(problem.ratio)
    usable = np.empty((1, edges), np.bool_)
    for edge in range(edges):
        usable[0, edge] = True
    found = ranked(problem, usable, zeros(1), hypotheses, 27.6)
    marginal = zeros(edges)
    total = 0.0
    for h in range(len(found.weights)):
        total += found.weights[h]
        for edge in found.chosen[h]:
            if edge >= 0:
                marginal[edge] += found.weights[h]
    for edge in range(edges):
        marginal[edge] /= total
    return marginal
