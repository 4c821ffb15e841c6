"""The global hypotheses of a cluster of tracks, and what can be done with them.

A track has a *branch* for each account of which measurements it has given. A hypothesis chooses
one branch of each track of its cluster, or none. Clusters are independent of each other.
"""

from typing import NamedTuple

import numpy as np

from dmot_ray.numerics.compile import ZERO, helper, leaf
from dmot_ray.numerics.hashing import find_slot, mix
from dmot_ray.numerics.ordering import argsort, filled, find_root, identity, unite, zeros
from dmot_ray.numerics.types import Floats, Ints

ABSENT = -1


class Hypotheses(NamedTuple):
    """Those of one cluster.

    Attributes:
        weights: (hypotheses,) which sum to 1.
        choices: (hypotheses, tracks) branches, or `ABSENT`.
    """

    weights: Floats
    choices: Ints


@leaf
def normalise(weights: Floats) -> None:
    """Let some weights sum to 1."""
    total = 0.0
    for weight in weights:
        total += weight
    for h in range(len(weights)):
        weights[h] /= total


@helper
def blank(hypotheses: int, tracks: int) -> Hypotheses:
    """Return hypotheses with no weight, in which every track is absent."""
    choices = filled(hypotheses * tracks, ABSENT).reshape(hypotheses, tracks)
    return Hypotheses(zeros(hypotheses), choices)


@helper
def _heaviest(weights: Floats, most: int, share: float) -> Ints:
    """Return up to so many of the heaviest in order, each above some share of the first."""
    keys = zeros(len(weights))
    for h in range(len(weights)):
        keys[h] = -weights[h]
    order = argsort(keys)
    count = 1
    while count < min(most, len(order)) and weights[order[count]] > share * weights[order[0]]:
        count += 1
    return order[:count]


@helper
def product(one: Hypotheses, other: Hypotheses, most: int) -> Hypotheses:
    """Return the heaviest hypotheses of two clusters as one."""
    count, left = len(other.weights), one.choices.shape[1]
    weights = zeros(len(one.weights) * count)
    for k in range(len(weights)):
        weights[k] = one.weights[k // count] * other.weights[k % count]
    kept = _heaviest(weights, most, 0.0) if len(weights) > most else identity(len(weights))
    both = blank(len(kept), left + other.choices.shape[1])
    for h in range(len(kept)):
        both.weights[h] = weights[kept[h]]
        for t in range(left):
            both.choices[h, t] = one.choices[kept[h] // count, t]
        for t in range(other.choices.shape[1]):
            both.choices[h, left + t] = other.choices[kept[h] % count, t]
    return both


@helper
def merged(whole: Hypotheses, tracks: Ints, kinds: Ints, share: float) -> Hypotheses:
    """Return the marginal hypotheses of some tracks, the heaviest first.

    Those whose branches are of the same `kinds`, in any order, become the heaviest of them. A
    branch of the kind `ABSENT` does not count. Those lighter than a `share` of the first go.
    """
    order = _heaviest(whole.weights, len(whole.weights), 0.0)
    codes = filled(2 * len(order) + 1, -1)
    first = filled(len(codes), -1)
    weights = zeros(len(whole.weights))
    for h in order:
        code = 0
        for t in tracks:
            branch = whole.choices[h, t]
            if branch != ABSENT and kinds[branch] != ABSENT:
                code = (code + (mix(kinds[branch], ZERO) >> 2)) % (1 << 61)
        slot = find_slot(codes, code)
        if codes[slot] < 0:
            codes[slot] = code
            first[slot] = h
        weights[first[slot]] += whole.weights[h]
    kept = _heaviest(weights, len(weights), share)
    part = blank(len(kept), len(tracks))
    for h in range(len(kept)):
        part.weights[h] = weights[kept[h]]
        for t in range(len(tracks)):
            part.choices[h, t] = whole.choices[kept[h], tracks[t]]
    normalise(part.weights)
    return part


@helper
def _numbered(whole: Hypotheses, track: int, numbers: Ints) -> int:
    """Number a track's different choices from 0, by hypothesis. Return how many there are."""
    seen = filled(len(numbers), ABSENT)
    count = 0
    for h in range(len(numbers)):
        number = 0
        while number < count and seen[number] != whole.choices[h, track]:
            number += 1
        seen[number] = whole.choices[h, track]
        count = max(count, number + 1)
        numbers[h] = number
    return count


@helper
def _dependence(weights: Floats, a: Ints, b: Ints, rows: int, columns: int) -> float:
    """Return the largest |P(a, b) - P(a) P(b)| of two tracks' numbered choices."""
    joint = zeros(rows * columns)
    of_a = zeros(rows)
    of_b = zeros(columns)
    for h in range(len(weights)):
        joint[a[h] * columns + b[h]] += weights[h]
        of_a[a[h]] += weights[h]
        of_b[b[h]] += weights[h]
    largest = 0.0
    for k in range(len(joint)):
        largest = max(largest, abs(joint[k] - of_a[k // columns] * of_b[k % columns]))
    return largest


@helper
def independent_parts(whole: Hypotheses, tolerance: float) -> Ints:
    """Return for each track the first of those on which it depends, directly or through others."""
    count, tracks = whole.choices.shape
    numbers = np.empty((tracks, count), np.int64)
    sizes = filled(tracks, 0)
    parts = identity(tracks)
    for t in range(tracks):
        sizes[t] = _numbered(whole, t, numbers[t])
        for u in range(t if sizes[t] > 1 else 0):
            if sizes[u] == 1 or find_root(parts, t) == find_root(parts, u):
                continue
            if _dependence(whole.weights, numbers[t], numbers[u], sizes[t], sizes[u]) > tolerance:
                unite(parts, t, u)
    for t in range(tracks):
        parts[t] = find_root(parts, t)
    return parts
