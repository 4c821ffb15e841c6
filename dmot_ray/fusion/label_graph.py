"""The weighted label graph (Algorithm 2), and the labels of Algorithm 3.

Edge weights only fall, so the labels at distance 0 from each other form sets that only merge.
Each vertex therefore keeps the smallest label of its set, and only edges above 0 are stored.
`dmot_ray/reference/cdp_wgl.py` keeps the whole graph, as the paper does.
"""

from typing import NamedTuple

import numpy as np

from dmot_ray.numerics.compile import helper, inlined, kernel, leaf
from dmot_ray.numerics.hashing import add_to_set, find_slot
from dmot_ray.numerics.ordering import filled, join_keys
from dmot_ray.numerics.types import Ints


class Graph(NamedTuple):
    """The vertices in ascending order of their labels, and the edges.

    Attributes:
        labels: (vertices,) local labels.
        seen: (vertices,) the step at which each was last present.
        smallest: (vertices,) the smallest label at distance 0 from each.
        last_label: (vertices,) the global label that each last had, or -1.
        edges: (edges,) two vertices in one integer, the first in the high half.
        weights: (edges,)
    """

    labels: Ints
    seen: Ints
    smallest: Ints
    last_label: Ints
    edges: Ints
    weights: Ints


class _Edges(NamedTuple):
    """The edges during a step, as a hash table of their ends, in which -1 is an empty place."""

    ends: Ints
    weights: Ints


_RULES = ("keep", "first-free", "as-printed")
_KEEP, _FIRST_FREE, _AS_PRINTED = range(len(_RULES))
_HEADER = 2
"""A graph is kept as one vector: the numbers of vertices and of edges, and then its fields.

One array passes to and from a kernel in a fraction of the time of six.
"""


class LabelGraph:
    """One node's record of which local labels were clustered together.

    Args:
        w_max: The weight of a new edge; 0 is the unweighted graph.
        memory: Steps after which an unseen label is forgotten. Its set keeps its name.
        rule: For a label that several clusters claim: `keep`, `first-free` or `as-printed`.
    """

    def __init__(self, *, w_max: int, memory: int, rule: str = "keep") -> None:
        self._rule = _RULES.index(rule)
        self._w_max = w_max
        self._memory = memory
        self._packed: Ints = np.zeros(_HEADER, np.int64)

    def __len__(self) -> int:
        """Return the number of vertices and edges held."""
        return int(self._packed[:_HEADER].sum())

    def label(self, step: int, labels: Ints, clusters: tuple[Ints, Ints]) -> Ints:
        """Record a step's `Groups` of ascending local labels, and return their global labels.

        Clusters come in the order of their oldest members. Only `as-printed` gives two one label.
        """
        start, members = clusters
        self._packed, named = _label(
            self._packed, labels, start, members, step, self._w_max, self._memory, self._rule
        )
        return named


@kernel
def _label(
    packed: Ints,
    labels: Ints,
    start: Ints,
    members: Ints,
    step: int,
    w_max: int,
    memory: int,
    rule: int,
) -> tuple[Ints, Ints]:
    """Run Algorithm 2. Return the new graph, and the clusters' global labels."""
    old = _unpacked(packed)
    keys, seen, source, slot = join_keys(old.labels, old.seen, labels, step, memory)
    vertices = np.empty(len(members), np.int64)
    for i in range(len(members)):
        vertices[i] = slot[members[i]]
    smallest = np.empty(len(keys), np.int64)
    moved = filled(len(old.labels), -1)
    for v in range(len(keys)):
        smallest[v] = keys[v]
        if source[v] >= 0:
            smallest[v] = old.smallest[source[v]]
            moved[source[v]] = v
    pairs = _pairs_of_two_sets(smallest, start, vertices)
    places = 3 * (len(old.edges) + len(pairs)) + 1
    edges = _Edges(filled(places, -1), filled(places, 0))
    _carry_over(old, moved, smallest, edges)
    for ends in pairs:
        _lower_weight(ends, w_max, smallest, edges)
    packed = _packed(len(keys), edges)
    graph = _unpacked(packed)
    for v in range(len(keys)):
        graph.labels[v] = keys[v]
        graph.seen[v] = seen[v]
        graph.smallest[v] = smallest[v]
        graph.last_label[v] = old.last_label[source[v]] if source[v] >= 0 else -1
    if rule == _KEEP:
        return packed, _keep(graph, start, vertices)
    if rule == _FIRST_FREE:
        return packed, _first_free(graph, start, vertices)
    return packed, _as_printed(graph, start, vertices)


@helper
def _unpacked(packed: Ints) -> Graph:
    """Return views of the fields."""
    vertices = packed[0]
    edges = packed[1]
    fields = packed[_HEADER:]
    return Graph(
        fields[:vertices],
        fields[vertices : 2 * vertices],
        fields[2 * vertices : 3 * vertices],
        fields[3 * vertices : 4 * vertices],
        fields[4 * vertices : 4 * vertices + edges],
        fields[4 * vertices + edges :],
    )


@helper
def _packed(vertices: int, edges: _Edges) -> Ints:
    """Return a graph of the edges above 0, with room for its vertices."""
    count = 0
    for place in range(len(edges.ends)):
        edges.ends[count] = edges.ends[place]
        edges.weights[count] = edges.weights[place]
        count += edges.weights[place] > 0
    packed = np.empty(_HEADER + 4 * vertices + 2 * count, np.int64)
    packed[0] = vertices
    packed[1] = count
    graph = _unpacked(packed)
    for e in range(count):
        graph.edges[e] = edges.ends[e]
        graph.weights[e] = edges.weights[e]
    return packed


@helper
def _pairs_of_two_sets(smallest: Ints, start: Ints, vertices: Ints) -> Ints:
    """Return the ends of the edges within clusters that are not yet at distance 0."""
    most = 0
    for m in range(len(start) - 1):
        size = start[m + 1] - start[m]
        most += size * (size - 1) // 2
    pairs = np.empty(most, np.int64)
    count = 0
    for m in range(len(start) - 1):
        for i in range(start[m], start[m + 1] - 1):
            for j in range(i + 1, start[m + 1]):
                pairs[count] = vertices[i] << 32 | vertices[j]
                count += smallest[vertices[i]] != smallest[vertices[j]]
    return pairs[:count]


@leaf
def _carry_over(old: Graph, moved: Ints, smallest: Ints, edges: _Edges) -> None:
    """Copy the edges whose ends are not forgotten, and still lie in two sets."""
    for e in range(len(old.edges)):
        a = moved[old.edges[e] >> 32]
        b = moved[old.edges[e] & 0xFFFFFFFF]
        if a >= 0 and b >= 0 and smallest[a] != smallest[b]:
            place = find_slot(edges.ends, a << 32 | b)
            edges.ends[place] = a << 32 | b
            edges.weights[place] = old.weights[e]


@inlined
def _lower_weight(ends: int, w_max: int, smallest: Ints, edges: _Edges) -> None:
    """Start an edge at w_max, or take 1 from it. At 0, the sets of its ends become one."""
    one = smallest[ends >> 32]
    other = smallest[ends & 0xFFFFFFFF]
    if one == other:
        return
    place = find_slot(edges.ends, ends)
    edges.weights[place] = w_max if edges.ends[place] < 0 else edges.weights[place] - 1
    edges.ends[place] = ends
    if edges.weights[place] == 0:
        low = min(one, other)
        high = max(one, other)
        for v in range(len(smallest)):
            smallest[v] = low if smallest[v] == high else smallest[v]


@helper
def _as_printed(graph: Graph, start: Ints, vertices: Ints) -> Ints:
    """Give each cluster its claim: the smallest label at distance 0 from its own smallest."""
    named = np.empty(len(start) - 1, np.int64)
    for m in range(len(named)):
        named[m] = graph.smallest[vertices[start[m]]]
    return named


@helper
def _first_free(graph: Graph, start: Ints, vertices: Ints) -> Ints:
    """Give each cluster in turn the smallest unused label at distance 0 from its own smallest.

    This is the rule of Nguyen et al. (2021). One is always free, as each brings one to the set.
    A label that is given out counts as seen, or forgetting it would rename its cluster.
    """
    named = filled(len(start) - 1, -1)
    used = filled(2 * len(start), -1)
    for m in range(len(named)):
        named[m] = claim = graph.smallest[vertices[start[m]]]
        v = 0
        while not add_to_set(used, named[m]):
            while graph.smallest[v] != claim:
                v += 1
            named[m] = graph.labels[v]
            v = v + 1
        if v:
            graph.seen[v - 1] = graph.seen[vertices[start[m]]]
    return named


@helper
def _keep(graph: Graph, start: Ints, vertices: Ints) -> Ints:
    """Give each cluster its claim, unless that would take a label from another.

    Where several clusters claim one label, it stays with the one most of whose members had it
    last. Another takes the first free of: the labels its members last had, the smallest of their
    sets, their own, and a copy of its smallest.
    """
    count = len(start) - 1
    smallest = graph.smallest
    last_label = graph.last_label
    named = filled(count, -1)
    rank = np.empty(count)
    used = filled(4 * count + 1, -1)
    keeper = np.empty(len(used), np.int64)  # Of the label in each place of `used`.
    contested = False
    for m in range(count):
        claim = smallest[vertices[start[m]]]
        rank[m] = -1e-6 * (start[m + 1] - start[m])
        for i in range(start[m], start[m + 1]):
            rank[m] -= last_label[vertices[i]] == claim
        place = find_slot(used, claim)
        if used[place] == claim:
            contested = True
            if rank[keeper[place]] <= rank[m]:
                continue
            named[keeper[place]] = -1
        used[place] = named[m] = claim
        keeper[place] = m
    for candidates in (last_label, smallest, graph.labels):
        for m in range(count if contested else 0):
            for i in range(start[m], start[m + 1] if named[m] < 0 else 0):
                label = candidates[vertices[i]]
                if named[m] < 0 and label >= 0 and add_to_set(used, label):
                    named[m] = label
    for m in range(count):
        if named[m] < 0:
            named[m] = graph.labels[vertices[start[m]]]
            while not add_to_set(used, named[m]):
                named[m] += 1
        for i in range(start[m], start[m + 1]):
            last_label[vertices[i]] = named[m]
    return named
