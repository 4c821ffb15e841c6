"""The tables in which the filter keeps its branches and its clusters.

A branch is a row of the filter's `tracks`, which never moves. There, its existence is the marginal
one: its weight times its own r. So the LMB filter's kernels predict, gate and learn from it.
"""

from typing import NamedTuple

import numpy as np

from dmot_ray.numerics.compile import helper, leaf
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.pmbm.hypotheses import ABSENT, Hypotheses
from dmot_ray.tracking.tables import Tables


class Branch(Record):
    """A single-trajectory hypothesis.

    Attributes:
        weight: That of all hypotheses that choose it. With 0, the row is free after this step.
        existence: r, the probability that its object is there now. With 0, it has ended.
        unreal: The probability that it never had an object.
        cluster: Its row of the clusters.
        moment: Its last one in the filter's past.
        is_best: Whether its cluster's heaviest hypothesis chose it, at the end of the last step.
        near: Its place among those that meet the present scan, or -1.
        missed: 1 - r D in that scan.
        if_missed: The branch that it then becomes.
    """

    weight: float
    existence: float
    unreal: float
    cluster: int
    moment: int
    is_best: bool
    near: int
    missed: float
    if_missed: int


class Cluster(Record):
    """Where its hypotheses start in a `Store`, and their shape.

    `place` is its place among the clusters that meet the present scan, or -1.
    """

    start: int
    hypotheses: int
    tracks: int
    place: int


class Filled(Record):
    """How much of a store's clusters, and of its weights and choices, is in use."""

    clusters: int
    entries: int


class Store(NamedTuple):
    """All clusters. One that changes is written anew at the end, until the step ends."""

    filled: Table[Filled]
    clusters: Table[Cluster]
    weights: Floats
    choices: Ints

    @staticmethod
    def empty(clusters: int, entries: int) -> "Store":
        """Return one with room for so many."""
        room = np.empty(entries), np.empty(entries, np.int64)
        return Store(Filled.table(1), Cluster.table(clusters), *room)

    def with_room(self, clusters: int, entries: int) -> "Store":
        """Return the same, with room for so many more."""
        used, written = self.filled[0].item()  # type: ignore[attr-defined]
        if used + clusters <= len(self.clusters) and written + entries <= len(self.weights):
            return self
        roomy = Store.empty(2 * (used + clusters), 2 * (written + entries))
        roomy.filled[:] = self.filled
        roomy.clusters[:used] = self.clusters[:used]
        roomy.weights[:written] = self.weights[:written]
        roomy.choices[:written] = self.choices[:written]
        return roomy


class Limits(Record):
    """The keys of `fusion.pmbm` that kernels read."""

    hypotheses: int
    prune: float
    merge_distance: float


class Spare(Record):
    """How many of the free rows are left, and the room that a scan has lacked."""

    free: int
    rows: int
    entries: int


class Forest(NamedTuple):
    """All that the filter holds beside the tables of an LMB filter.

    Attributes:
        branches: One for each row of those.
        store: The clusters.
        free: Rows that can be used again.
        spare: One row.
        limits: One row.
        detected: (rows, sensors) the chance that each sensor's last scan detected a branch; NaN if
            it has met none. It has no columns unless misses come in runs.
    """

    branches: Table[Branch]
    store: Store
    free: Ints
    spare: Table[Spare]
    limits: Table[Limits]
    detected: Floats


@helper
def hypotheses_of(store: Store, number: int) -> Hypotheses:
    """Return a view of a cluster. A `leaf` cannot, as it would not count the reference."""
    cluster = store.clusters[number]
    choices = store.choices[cluster.start : cluster.start + cluster.hypotheses * cluster.tracks]
    return Hypotheses(
        store.weights[cluster.start : cluster.start + cluster.hypotheses],
        choices.reshape(cluster.hypotheses, cluster.tracks),
    )


@leaf
def unweigh(lmb: Tables, branches: Table[Branch], cluster: Hypotheses) -> None:
    """Take the weight from all branches of a cluster."""
    for h in range(len(cluster.weights)):
        for b in cluster.choices[h]:
            if b != ABSENT:
                branches[b].weight = 0.0
                lmb.tracks[b].existence = 0.0


@leaf
def weigh(lmb: Tables, branches: Table[Branch], cluster: Hypotheses, number: int) -> None:
    """Give the branches of a cluster, which have no weight, that of their hypotheses."""
    for h in range(len(cluster.weights)):
        for b in cluster.choices[h]:
            if b != ABSENT:
                branches[b].cluster = number
                branches[b].weight += cluster.weights[h]
                lmb.tracks[b].existence = min(branches[b].weight, 1.0) * branches[b].existence


@leaf
def keep(lmb: Tables, branches: Table[Branch], store: Store, cluster: Hypotheses) -> None:
    """Add a cluster to a store, and `weigh` its branches."""
    filled = store.filled[0]
    new = store.clusters[filled.clusters]
    new.start = filled.entries
    new.hypotheses, new.tracks = cluster.choices.shape
    new.place = -1
    for h in range(new.hypotheses):
        store.weights[new.start + h] = cluster.weights[h]
        for t in range(new.tracks):
            store.choices[new.start + h * new.tracks + t] = cluster.choices[h, t]
    weigh(lmb, branches, cluster, filled.clusters)
    filled.clusters += 1
    filled.entries += new.hypotheses * new.tracks


@leaf
def take_row(lmb: Tables, forest: Forest) -> int:
    """Return a row for a new branch."""
    spare = forest.spare[0]
    if spare.free:
        spare.free -= 1
        return int(forest.free[spare.free])
    lmb.used[0] += 1
    return int(lmb.used[0] - 1)
