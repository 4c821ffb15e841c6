"""Clustering by density peaks, modified for tracking (Algorithm 1 of the paper).

docs/paper.md gives each departure from the printed algorithm, with its reason.
"""

import math
from typing import NamedTuple

import numpy as np

from dmot_ray.fusion.jitter import Jitter
from dmot_ray.fusion.linkage import link_in_order
from dmot_ray.fusion.trails import Trails
from dmot_ray.models.estimates import Inbox
from dmot_ray.numerics.compile import kernel, leaf
from dmot_ray.numerics.ordering import argsort, filled, grown, identity, select, zeros
from dmot_ray.numerics.sweep import sweep_index
from dmot_ray.numerics.types import Floats, Ints

_POSITION, _HISTORY, _MAHALANOBIS = range(3)
_NO_DETAIL = np.empty((0, 0, 0))

# The kind of distance, the positions, the nodes, and the trails or covariances of the estimates.
Space = tuple[int, Floats, Ints, Floats]
# The sweep order, and its coordinates scaled so that their gap is never above the distance.
Index = tuple[Ints, Floats]


class DecisionGraph(NamedTuple):
    """The (rho, delta) plot of one step.

    Attributes:
        rho: (n,) local densities, equation (5) with a Gaussian kernel.
        delta: (n,) m to the nearest denser estimate of another node, equation (6); may be infinite.
        threshold: Estimates with a larger delta are cluster centres.
    """

    rho: Floats
    delta: Floats
    threshold: float


class DensityPeaks:
    """The paper's clusterer. It has no parameter that depends on the scenario.

    Args:
        dt: Seconds in a step.
        distance: `position`; `history`, the mean distance over the steps of a window that both
            tracks have (Remark 1); or `mahalanobis`, from shared covariances (Remark 2).
        window: Steps of history.
        assignment: `constrained`, or `nearest-centre` as Algorithm 1 is printed.
        indexed: False looks at all pairs. The result is the same.
    """

    def __init__(
        self,
        *,
        dt: float,
        distance: str = "position",
        window: int = 5,
        assignment: str = "constrained",
        indexed: bool = True,
    ) -> None:
        self._assign = _assign if assignment == "constrained" else _assign_to_nearest
        self._kind = ("position", "history", "mahalanobis").index(distance)
        self._jitter, self._trails, self._indexed = Jitter(dt), Trails(window), indexed

    def decide(self, inbox: Inbox) -> DecisionGraph:
        """Take a step, and return its decision graph instead of its clusters."""
        return self._analyse(inbox)[2]

    def cluster(self, inbox: Inbox) -> Ints:
        """Take a step, and return its cluster numbers."""
        space, index, graph = self._analyse(inbox)
        return self._assign(space, index, graph.delta, graph.threshold)

    def _analyse(self, inbox: Inbox) -> tuple[Space, Index, DecisionGraph]:
        detail, stretch = _NO_DETAIL, 1.0
        if self._kind == _HISTORY:
            detail = self._trails.update(inbox)
            stretch = detail.shape[1]
        elif self._kind == _MAHALANOBIS and inbox.covariances is not None and len(inbox.labels):
            # In units of the typical variance, so that distances stay in metres.
            detail = inbox.covariances[:, ::2, ::2] + 1e-12 * np.eye(2)
            traces = detail[:, 0, 0] + detail[:, 1, 1]
            detail = np.ascontiguousarray(detail / np.median(traces))
            stretch = math.sqrt(2 * traces.max() / np.median(traces))
        kind = self._kind if len(detail) else _POSITION
        space = (kind, inbox.states, inbox.nodes, detail)
        index = _index(inbox.states, 1.0 / stretch if self._indexed else 0.0)
        rho, delta = _peaks(space, index)
        return space, index, DecisionGraph(rho, delta, _split(delta, self._jitter.update(inbox)))


@kernel
def _index(states: Floats, scale: float) -> Index:
    order, coordinate, _ = sweep_index(states, len(states))
    lowest = coordinate[0] if len(states) else 0.0
    for a in range(len(states)):
        coordinate[a] = (coordinate[a] - lowest) * scale * (1 - 1e-9)
    return order, coordinate


@leaf
def _detailed_distance(kind: int, detail: Floats, i: int, j: int, dx: float, dy: float) -> float:
    if kind == _MAHALANOBIS:
        xx, yy = detail[i, 0, 0] + detail[j, 0, 0], detail[i, 1, 1] + detail[j, 1, 1]
        xy = detail[i, 0, 1] + detail[j, 0, 1]
        square = (dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx) / (xx * yy - xy * xy)
        return math.sqrt(max(square, 0.0))
    total = common = 0.0
    for lag in range(detail.shape[1]):
        dx, dy = detail[i, lag, 0] - detail[j, lag, 0], detail[i, lag, 1] - detail[j, lag, 1]
        if not math.isnan(dx):
            total += math.sqrt(dx * dx + dy * dy)
            common += 1
    return total / common


@leaf
def _distance(kind: int, states: Floats, nodes: Ints, detail: Floats, i: int, j: int) -> float:
    if nodes[i] == nodes[j]:
        return np.inf
    dx, dy = states[i, 0] - states[j, 0], states[i, 2] - states[j, 2]
    if kind == _POSITION:
        return math.sqrt(dx * dx + dy * dy)
    return _detailed_distance(kind, detail, i, j, dx, dy)


@kernel
def _peaks(space: Space, index: Index) -> tuple[Floats, Floats]:
    """Return rho and delta."""
    kind, states, nodes, detail = space
    order, coordinate = index
    count = len(order)
    # The cutoff gives a point 2% of the others as neighbours, but no more than two.
    wanted = max(1, int(count * min(0.02 * count, 2.0) / 2 + 0.5))
    nearest, held, cutoff = np.empty(2 * wanted), 0, np.inf
    for offset in range(1, count):
        within_reach = False
        for a in range(count - offset):
            if coordinate[a + offset] - coordinate[a] <= cutoff:
                within_reach = True
                nearest[held] = _distance(kind, states, nodes, detail, order[a], order[a + offset])
                held += nearest[held] < cutoff
                if held == len(nearest):
                    cutoff, held = select(nearest, held, wanted - 1), wanted
        if not within_reach:
            break
    cutoff = max(select(nearest, held, min(held, wanted) - 1), 1e-100) if held else 1.0

    rho, delta = zeros(count), np.empty(count)
    for a in range(count):
        for b in range(a + 1, count):
            if coordinate[b] - coordinate[a] > 3 * cutoff:
                break
            ratio = _distance(kind, states, nodes, detail, order[a], order[b]) / cutoff
            if ratio < 3.0:
                weight = math.exp(-ratio * ratio)
                rho[order[a]] += weight
                rho[order[b]] += weight
    for a in range(count):
        i, best = order[a], np.inf
        for offset in range(1, count):
            searching = False
            for b in (a - offset, a + offset):
                if 0 <= b < count and abs(coordinate[b] - coordinate[a]) <= best:
                    j, searching = order[b], True
                    if rho[j] > rho[i] or (rho[j] == rho[i] and j < i):  # Ties: the older label.
                        best = min(best, _distance(kind, states, nodes, detail, i, j))
            if not searching:
                break
        delta[i] = best
    return rho, delta


@kernel
def _split(delta: Floats, jitter: float) -> float:
    """Split log(delta) by exact 2-means, and keep the split within what the jitter allows.

    2-means always splits, even when every estimate is its own object, or all are one. So a delta
    within 4 jitters is never a centre, and one beyond 8 always is; beyond 30 if the two classes
    lie a factor 10 apart and the lower holds a third of the points.
    """
    logs, count, total = np.empty(len(delta)), 0, 0.0
    for i in range(len(delta)):
        if delta[i] < np.inf:
            logs[count] = math.log(max(delta[i], 0.5 * jitter))
            total += logs[count]
            count += 1
    order = argsort(logs[:count])
    lower, best, threshold, limit = 0.0, 0.0, np.inf, 8 * jitter
    for size in range(1, count):
        lower += logs[order[size - 1]]
        low, high = lower / size, (total - lower) / (count - size)
        between = size * (count - size) * (high - low) * (high - low)
        if between > best:
            best, threshold = between, math.exp((low + high) / 2)
            limit = (30 if high - low > math.log(10) and 3 * size >= count else 8) * jitter
    return min(max(threshold, 4 * jitter), limit)


@kernel
def _assign(space: Space, index: Index, delta: Floats, threshold: float) -> Ints:
    """Give each estimate the nearest centre that lacks its node; the rest link among themselves."""
    kind, states, nodes, detail = space
    order, coordinate = index
    count, reach = len(order), 1.5 * threshold
    centres = filled(count, 0)
    for i in range(count):
        centres[i] = delta[i] > threshold
    first, second = np.empty(4 * count, np.int64), np.empty(4 * count, np.int64)
    rank, edges = np.empty(4 * count), 0
    for a in range(count):
        while edges + count > len(rank):
            first, second, rank = grown(first), grown(second), grown(rank)
        for b in range(a + 1, count):
            if coordinate[b] - coordinate[a] > reach:
                break
            i, j = order[a], order[b]
            ends, gap = centres[i] + centres[j], _distance(kind, states, nodes, detail, i, j)
            first[edges], second[edges], rank[edges] = i, j, gap + (0.0 if ends else reach)
            edges += ((ends == 1) & (gap <= reach)) | ((ends == 0) & (gap <= threshold))
    return link_in_order(nodes, centres, first, second, rank[:edges])


@kernel
def _assign_to_nearest(space: Space, index: Index, delta: Floats, threshold: float) -> Ints:
    """Give each estimate the nearest centre of another node, however far; with none, its own."""
    kind, states, nodes, detail = space
    order, coordinate = index
    cluster = identity(len(order))
    for a in range(len(order)):
        i, best = order[a], np.inf
        for direction in (-1, 1):
            b = a + direction if delta[i] <= threshold else -1
            while 0 <= b < len(order) and abs(coordinate[b] - coordinate[a]) <= best:
                j, b = order[b], b + direction
                if delta[j] > threshold and nodes[i] != nodes[j]:
                    gap = _distance(kind, states, nodes, detail, i, j)
                    if gap < best or (gap == best and j < cluster[i]):  # Ties: the older label.
                        cluster[i], best = j, gap
    return cluster
