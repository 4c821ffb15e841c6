"""The weighted label graph (Algorithm 2), and the labels of Algorithm 3.

Edge weights only fall, so the labels at distance 0 from each other form sets that only merge.
Each vertex therefore keeps the smallest label of its set, and only edges above 0 are stored.
"""

import numpy as np

from dmot_ray.numerics.compile import kernel
from dmot_ray.numerics.hashing import add_to_set, find_slot
from dmot_ray.numerics.ordering import argsort, filled, group_members, join_keys
from dmot_ray.numerics.types import Ints

# The vertices' labels (ascending), when each was last seen, the smallest label of its set, and the
# global label it last had.
Vertices = tuple[Ints, Ints, Ints, Ints]


class LabelGraph:
    """One node's record of which local labels were clustered together.

    Args:
        w_max: The weight of a new edge; 0 is the unweighted graph.
        memory: Steps after which an unseen label is forgotten. Its set keeps its name.
        rule: For a label that several clusters claim: `keep`, `first-free` or `as-printed`.
    """

    def __init__(self, *, w_max: int, memory: int, rule: str = "keep") -> None:
        none = np.empty(0, np.int64)
        self._name = {"keep": _keep, "first-free": _first_free, "as-printed": _as_printed}[rule]
        self._w_max, self._memory = w_max, memory
        self._vertices, self._edges = (none, none, none, none), (none, none)

    def __len__(self) -> int:
        """Return the number of vertices and edges held."""
        return len(self._vertices[0]) + len(self._edges[0])

    def label(self, step: int, labels: Ints, cluster: Ints) -> tuple[Ints, Ints, Ints]:
        """Record a step's clusters of ascending local labels, and name them.

        Returns:
            Each cluster's global label, and the clusters as `group_members` gives them, in the
            order of their oldest members. Only `as-printed` gives two clusters one label.
        """
        start, members = _clusters(cluster)
        self._vertices, self._edges, slot = _update(
            self._vertices, self._edges, labels, start, members, step, self._w_max, self._memory
        )
        return self._name(self._vertices, slot, start, members), start, members


@kernel
def _clusters(cluster: Ints) -> tuple[Ints, Ints]:
    """Number the clusters by their oldest member, and list their members."""
    number, dense, count = filled(len(cluster), -1), filled(len(cluster), -1), 0
    for i in range(len(cluster)):
        if cluster[i] >= 0:
            if number[cluster[i]] < 0:
                number[cluster[i]] = count
                count += 1
            dense[i] = number[cluster[i]]
    return group_members(dense, count)


@kernel
def _update(
    vertices: Vertices,
    edges: tuple[Ints, Ints],
    labels: Ints,
    start: Ints,
    members: Ints,
    step: int,
    w_max: int,
    memory: int,
) -> tuple[Vertices, tuple[Ints, Ints], Ints]:
    """Run Algorithm 2. An edge is the slots of its two vertices, in one integer, and a weight."""
    keys, seen, source, slot = join_keys(vertices[0], vertices[1], labels, step, memory)
    smallest, last, moved = keys.copy(), filled(len(keys), -1), filled(len(vertices[0]), -1)
    for v in range(len(keys)):
        if source[v] >= 0:
            smallest[v], last[v], moved[source[v]] = (
                vertices[2][source[v]],
                vertices[3][source[v]],
                v,
            )
    room = len(edges[0]) + 1
    for m in range(len(start) - 1):
        room += (start[m + 1] - start[m]) * (start[m + 1] - start[m] - 1) // 2
    table, weight = filled(2 * room, -1), np.empty(2 * room, np.int64)
    for e in range(len(edges[0])):
        a, b = moved[edges[0][e] >> 32], moved[edges[0][e] & 0xFFFFFFFF]
        if a >= 0 and b >= 0 and smallest[a] != smallest[b]:
            place = find_slot(table, a << 32 | b)
            table[place], weight[place] = a << 32 | b, edges[1][e]
    for m in range(len(start) - 1):
        for i in range(start[m], start[m + 1]):
            for j in range(i + 1, start[m + 1]):
                a, b = slot[members[i]], slot[members[j]]
                if smallest[a] == smallest[b]:
                    continue
                place = find_slot(table, a << 32 | b)
                weight[place] = w_max if table[place] < 0 else weight[place] - 1
                table[place] = a << 32 | b
                if weight[place] == 0:
                    low, high = min(smallest[a], smallest[b]), max(smallest[a], smallest[b])
                    for v in range(len(keys)):
                        smallest[v] = low if smallest[v] == high else smallest[v]
    kept = 0
    for place in range(len(table)):
        if table[place] >= 0 and weight[place] > 0:
            table[kept], weight[kept] = table[place], weight[place]
            kept += 1
    return (keys, seen, smallest, last), (table[:kept], weight[:kept]), slot


def _as_printed(vertices: Vertices, slot: Ints, start: Ints, members: Ints) -> Ints:
    """Give each cluster its claim: the smallest label at distance 0 from its own smallest."""
    _, _, smallest, _ = vertices
    return smallest[slot[members[start[:-1]]]]


@kernel
def _first_free(vertices: Vertices, slot: Ints, start: Ints, members: Ints) -> Ints:
    """Give each cluster in turn the smallest unused label at distance 0 from its own smallest.

    This is the rule of Nguyen et al. (2021). One is always free, as each brings one to the set.
    A label that is given out counts as seen, or forgetting it would rename its cluster.
    """
    keys, seen, smallest, _ = vertices
    named, used = filled(len(start) - 1, -1), filled(2 * len(start), -1)
    for m in range(len(named)):
        named[m] = claim = smallest[slot[members[start[m]]]]
        v = 0
        while not add_to_set(used, named[m]):
            while smallest[v] != claim:
                v += 1
            named[m], v = keys[v], v + 1
        if v:
            seen[v - 1] = seen[slot[members[start[m]]]]
    return named


@kernel
def _keep(vertices: Vertices, slot: Ints, start: Ints, members: Ints) -> Ints:
    """Give each cluster its claim, unless that would take a label from another.

    Where several clusters claim one label, it stays with the one most of whose members had it
    last. Another takes the first free of: the labels its members last had, the smallest of their
    sets, their own, and a copy of its smallest.
    """
    keys, _, smallest, last = vertices
    count = len(start) - 1
    named, claim, used = filled(count, -1), np.empty(count), filled(2 * count + 1, -1)
    for m in range(count):
        claim[m] = -1e-6 * (start[m + 1] - start[m])
        for i in range(start[m], start[m + 1]):
            claim[m] -= last[slot[members[i]]] == smallest[slot[members[start[m]]]]
    order = argsort(claim)
    for k in range(count):
        if add_to_set(used, smallest[slot[members[start[order[k]]]]]):
            named[order[k]] = smallest[slot[members[start[order[k]]]]]
    for candidates in (last, smallest, keys):
        for m in range(count):
            for i in range(start[m], start[m + 1]):
                label = candidates[slot[members[i]]]
                if named[m] < 0 and label >= 0 and add_to_set(used, label):
                    named[m] = label
    for m in range(count):
        if named[m] < 0:
            named[m] = keys[slot[members[start[m]]]]
            while not add_to_set(used, named[m]):
                named[m] += 1
        for i in range(start[m], start[m + 1]):
            last[slot[members[i]]] = named[m]
    return named
