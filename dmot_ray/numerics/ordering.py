"""Sorting, searching and grouping. NumPy's own take numba several times longer to compile."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmot_ray.numerics.compile import helper, leaf
from dmot_ray.numerics.types import Floats, Ints

_BLOCK = 128


class Groups(NamedTuple):
    """Group g holds `members[start[g]:start[g + 1]]`, in ascending order."""

    start: Ints
    members: Ints


class Joined(NamedTuple):
    """A table of keys, after a step's keys have joined it.

    Attributes:
        keys: Ascending.
        seen: The step at which each was last present.
        source: Each one's slot in the old table, or -1 if it is new.
        slot: For each key of the step, its slot in the new table.
    """

    keys: Ints
    seen: Ints
    source: Ints
    slot: Ints


@helper
def filled(size: int, value: int) -> Ints:
    """Return `size` copies of an integer."""
    out = np.empty(size, np.int64)
    for i in range(size):
        out[i] = value
    return out


@helper
def zeros(size: int) -> Floats:
    """Return `size` zeros."""
    out = np.empty(size, np.float64)
    for i in range(size):
        out[i] = 0.0
    return out


@helper
def identity(size: int) -> Ints:
    """Return 0, 1, ... up to `size`, which is also a union-find of single elements."""
    out = np.empty(size, np.int64)
    for i in range(size):
        out[i] = i
    return out


@leaf
def _sort_block(keys: Floats, first: int, rank: Ints, order: Ints) -> None:
    """Sort by counting the smaller keys, four at a time, in vector instructions with no branch."""
    size = len(keys)
    for i in range(size):
        rank[i] = first
        order[first + i] = -1
    for j in range(0, size, 4):
        a = keys[j]
        b = keys[j + 1] if j + 1 < size else np.inf
        c = keys[j + 2] if j + 2 < size else np.inf
        d = keys[j + 3] if j + 3 < size else np.inf
        for i in range(size):
            rank[i] += int(a < keys[i]) + int(b < keys[i]) + int(c < keys[i]) + int(d < keys[i])
    for i in range(size):
        slot = rank[i]
        while order[slot] >= 0:  # An equal key came first.
            slot += 1
        order[slot] = first + i


@helper
def argsort(keys: Floats) -> Ints:
    """Return the stable ascending order of `keys`, none of them NaN, by merging sorted blocks."""
    size, width = len(keys), _BLOCK
    both = np.empty(2 * size, np.int64)
    order, spare = both[:size], both[size:]
    for low in range(0, size, width):
        _sort_block(keys[low : low + width], low, spare, order)
    while width < size:
        for low in range(0, size, 2 * width):
            middle, high = min(low + width, size), min(low + 2 * width, size)
            left, right = low, middle
            for slot in range(low, high):
                if right == high or (left < middle and keys[order[left]] <= keys[order[right]]):
                    spare[slot] = order[left]
                    left += 1
                else:
                    spare[slot] = order[right]
                    right += 1
        order, spare = spare, order
        width *= 2
    return order


@leaf
def _partition(values: Floats, low: int, high: int, pivot: float, ties: bool) -> int:
    """Move the values below a pivot to the front, without a branch; return where they end."""
    for i in range(low, high):
        value = values[i]
        values[i], values[low] = values[low], value
        low += (not value > pivot) if ties else value < pivot
    return low


@leaf
def select(values: Floats, size: int, rank: int) -> float:
    """Return the value of 0-based `rank` among the first `size` values, which it reorders."""
    low, high = 0, size
    while low <= rank:
        pivot = values[rank]
        below = _partition(values, low, high, pivot, False)
        if rank < below:
            high = below
        else:
            low = _partition(values, below, high, pivot, True)
    return float(values[rank])


@leaf
def lower_bound(ascending: NDArray[Any], value: float) -> int:
    """Return the first index whose entry is not below `value`."""
    low = 0
    size = len(ascending)
    while size > 1:  # The number of rounds does not depend on the value, and none has a branch.
        half = size >> 1
        low += half * (ascending[np.uint64(low + half - 1)] < value)
        size -= half
    return low + int(size > 0 and ascending[low] < value)


@leaf
def find_root(parent: Ints, element: int) -> int:
    """Return the representative of an element's set in a union-find."""
    while parent[element] != element:
        parent[element] = parent[parent[element]]
        element = parent[element]
    return element


@leaf
def unite(parent: Ints, first: int, second: int) -> None:
    """Join two sets of a union-find. The smallest element represents the result."""
    a, b = find_root(parent, first), find_root(parent, second)
    parent[max(a, b)] = min(a, b)


@helper
def group_members(group: Ints, groups: int) -> Groups:
    """List the members of each group. Elements of a negative group are left out."""
    both = filled(groups + 2 + len(group), 0)
    start, members = both[: groups + 2], both[groups + 2 :]
    for i in range(len(group)):
        if group[i] >= 0:
            start[group[i] + 2] += 1
    size = 0
    for g in range(groups):
        size += start[g + 2]
        start[g + 2] = size
    for i in range(len(group)):
        if group[i] >= 0:
            slot = start[group[i] + 1]
            start[group[i] + 1] = slot + 1
            members[slot] = i
    return Groups(start[: groups + 1], members[:size])


@helper
def grown(values: NDArray[Any]) -> NDArray[Any]:
    """Return a vector twice as long that starts with `values`."""
    out = np.empty(2 * len(values), values.dtype)
    for i in range(len(values)):
        out[i] = values[i]
    return out


@helper
def join_keys(known: Ints, last_seen: Ints, present: Ints, step: int, memory: int) -> Joined:
    """Add the keys `present` to a table, and drop those unseen for more than `memory` steps.

    Both arrays of keys ascend.
    """
    most = len(known) + len(present)
    table = np.empty((2, most), np.int64)
    keys, seen = table[0], table[1]
    links = np.empty(most + len(present), np.int64)
    source, slot = links[:most], links[most:]
    i = j = size = 0
    while i < len(known) or j < len(present):
        if j == len(present) or (i < len(known) and known[i] < present[j]):
            if step - last_seen[i] <= memory:
                keys[size], seen[size], source[size] = known[i], last_seen[i], i
                size += 1
            i += 1
        else:
            keys[size], seen[size], source[size] = present[j], step, -1
            if i < len(known) and known[i] == present[j]:
                if step - last_seen[i] <= memory + 1:
                    source[size] = i
                i += 1
            slot[j] = size
            size += 1
            j += 1
    return Joined(keys[:size], seen[:size], source[:size], slot)
