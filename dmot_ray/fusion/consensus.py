"""DMOTFusion (Algorithm 3): cluster, average each cluster, and name it from the label graph."""

from typing import Annotated

import numpy as np

from dmot_ray.fusion.base import Clusterer
from dmot_ray.fusion.label_graph import LabelGraph
from dmot_ray.models.estimates import Estimates, Inbox
from dmot_ray.models.mixtures import Gaussian, gaussians_of
from dmot_ray.models.points import AxesField, position_entry
from dmot_ray.models.state import PLANE, StateSpace
from dmot_ray.numerics.compile import in_place, kernel, leaf
from dmot_ray.numerics.linalg import find_whitener
from dmot_ray.numerics.ordering import Groups, filled, group_members
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints

Clusters = tuple[tuple[Ints, Ints], Floats, Floats | None]
"""A step's clusters in the order of their oldest members: their `Groups`, states and covariances.

These are plain tuples, which take a fraction of the time of named ones to make.
"""


class ClusterFuser:
    """Kinematic and label consensus over any clusterer.

    Clusters are averaged, equation (7), or fused by covariance intersection where nodes share
    covariances (Remark 2). Methods that differ only in their label graph can share `merge`.
    """

    def __init__(self, clusterer: Clusterer, graph: LabelGraph, space: StateSpace = PLANE) -> None:
        self._clusterer = clusterer
        self._graph = graph
        self._space = space

    def fuse(self, inbox: Inbox) -> Estimates:
        """Return the tracks of this step."""
        return self.name(inbox, self.merge(inbox))

    def merge(self, inbox: Inbox) -> Clusters:
        """Do the kinematic consensus of this step."""
        start, members, states = average_clusters(inbox.states, self._clusterer.cluster(inbox))
        if inbox.covariances is None:
            return (start, members), states, None
        groups = Groups(start, members)
        return groups, *intersect(inbox.states, inbox.covariances, groups, self._space)

    def name(self, inbox: Inbox, clusters: Clusters) -> Estimates:
        """Do the label consensus of this step."""
        groups, states, covariances = clusters
        return Estimates(self._graph.label(inbox.step, inbox.labels, groups), states, covariances)


@kernel
def average_clusters(states: Floats, cluster: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the `Groups` of the clusters, ordered by their oldest members; and their means."""
    number = filled(len(cluster), -1)
    dense = filled(len(cluster), -1)
    count = 0
    for i in range(len(cluster)):
        if cluster[i] >= 0:
            if number[cluster[i]] < 0:
                number[cluster[i]] = count
                count += 1
            dense[i] = number[cluster[i]]
    start, members = group_members(dense, count)
    means = np.empty((count, states.shape[1]))
    for m in range(count):
        for k in range(states.shape[1]):
            total = 0.0
            for i in range(start[m], start[m + 1]):
                total += states[members[i], k]
            means[m, k] = total / (start[m + 1] - start[m])
    return start, members, means


class _Information(Record):
    """A sum of weighted inverse covariances, the same sum over their means, and room to invert."""

    axes: AxesField
    covariance: Annotated[Floats, "kinematic", "kinematic"]
    pull: Annotated[Floats, "kinematic"]
    weight: float
    white: Annotated[Floats, "kinematic", "kinematic"]
    gap: Annotated[Floats, "kinematic"]


def intersect(
    states: Floats, covariances: Floats, groups: Groups, space: StateSpace = PLANE
) -> tuple[Floats, Floats]:
    """Fuse each cluster by covariance intersection: P^-1 = sum of w_i P_i^-1.

    The weights are Niehsen's (2002) fast ones, inverse to the trace of the position covariance.
    """
    fused = Gaussian.table(len(groups.start) - 1, state=space.size)
    totals = _Information.table(len(fused), **space.lengths)
    _intersect(gaussians_of(states, covariances), *groups, totals, fused)
    return fused["mean"].copy(), fused["covariance"].copy()


@leaf
def _add_information(part: Gaussian, origin: Gaussian, total: _Information) -> None:
    """Add w P^-1 and w P^-1 (m - origin), where P^-1 = W' W."""
    size = len(part.mean)
    trace = 0.0
    for axis in range(len(total.axes)):
        trace += part.covariance[position_entry(axis), position_entry(axis)]
    weight = 1.0 / max(trace, 1e-30)
    total.weight += weight
    find_whitener(part, total)
    for i in range(size):
        for j in range(size):
            for k in range(max(i, j), size):
                information = weight * total.white[k, i] * total.white[k, j]
                total.covariance[i, j] += information
                total.pull[i] += information * (part.mean[j] - origin.mean[j])


@in_place
def _intersect(
    parts: Table[Gaussian],
    start: Ints,
    members: Ints,
    totals: Table[_Information],
    fused: Table[Gaussian],
) -> None:
    for m in range(len(fused)):
        origin = parts[members[start[m]]]
        total = totals[m]
        for k in range(start[m], start[m + 1]):
            _add_information(parts[members[k]], origin, total)
        find_whitener(total, total)
        size = len(origin.mean)
        for i in range(size):
            fused[m].mean[i] = origin.mean[i]
            for j in range(size):
                inverse = 0.0
                for k in range(max(i, j), size):
                    inverse += total.white[k, i] * total.white[k, j]
                fused[m].covariance[i, j] = inverse * total.weight
                fused[m].mean[i] += inverse * total.pull[j]
