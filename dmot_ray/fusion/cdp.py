"""Clustering by density peaks, modified for tracking (Algorithm 1 of the paper).

`dmot_ray/reference/cdp_wgl.py` is the same in plain NumPy, and docs/paper.md gives each departure
from the printed algorithm, with its reason. Estimates are sorted along one axis here, so that a
search for neighbours ends as soon as the gap on that axis is too wide.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.fusion.jitter import Jumps, jitter_of, learn_jumps
from dmot_ray.fusion.linkage import link_in_order
from dmot_ray.fusion.trails import Trails, square_apart
from dmot_ray.models.estimates import Inbox
from dmot_ray.models.labels import MAX_NODE, NODE_SHIFT
from dmot_ray.models.points import (
    Point,
    dimensions_of,
    dtype_by_axes,
    mahalanobis_square,
    position_at,
    put,
    square,
)
from dmot_ray.models.state import PLANE, Axes, StateSpace, position_covariances
from dmot_ray.models.sweep import sweep_index
from dmot_ray.numerics.compile import helper, inlined, kernel, leaf
from dmot_ray.numerics.ordering import argsort, grown, identity, select
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints

_NO_DETAIL = np.empty((0, 0, 0))
_NO_GRAPH = np.empty((0, 0))
_LINK = 1.5
"""The longest link to a centre, in thresholds."""
_AMPLE = 1.25
"""Allows for lengths that grow from step to step. It changes no result."""
_FAR = 45
"""Jitters. No link is longer, so a sparse step cannot make the next one list all its pairs."""


class Entry(Record):
    """An estimate.

    Attributes:
        row: In the inbox.
        node: That made it.
        position: In m.
        along: Its place on the axis, scaled so that a gap there is never above the distance.
        rho: Its local density.
        delta: Its distance from a denser one.
    """

    row: int
    node: int
    position: Point
    along: float
    rho: float
    delta: float


class Pair(Record):
    """Two entries, and their distance."""

    a: int
    b: int
    distance: float


_PAIR = Pair.dtype()
_entry_dtype = dtype_by_axes(Entry)


class Measure(NamedTuple):
    """How far apart two estimates of different nodes are, if that is not Euclidean.

    Attributes:
        trails: (n, window, d) for the mean distance over the steps that both have (Remark 1).
        covariances: (n, d, d) for the Mahalanobis distance (Remark 2).
        stretch: How many times smaller than a gap in x or y the distance can be.
    """

    trails: Floats = _NO_DETAIL
    covariances: Floats = _NO_DETAIL
    stretch: float = 1.0


class Setting(Record):
    """A clusterer's options, and what it keeps of the last step.

    Attributes:
        constrained: Whether that is the assignment.
        indexed: Whether searches end where the gap on the axis is too wide.
        jumps: Of the local tracks.
        cutoff: The distance in equation (5).
        threshold: Estimates with a larger delta are cluster centres.
    """

    constrained: bool
    indexed: bool
    jumps: Jumps
    cutoff: float
    threshold: float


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
        space: That of the states.
    """

    def __init__(
        self,
        *,
        dt: float,
        distance: str = "position",
        window: int = 5,
        assignment: str = "constrained",
        indexed: bool = True,
        space: StateSpace = PLANE,
    ) -> None:
        self._distance = distance
        self._axes = space.axes
        self._setting = Setting.single(constrained=assignment == "constrained", indexed=indexed)
        self._setting["jumps"]["dt"] = dt
        self._labels = np.empty(0, np.int64)
        self._states = space.zeros(0)
        self._trails = Trails(window, space)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Copy the one table that is written to, as Ray hands over arrays that are read-only."""
        vars(self).update(state, _setting=state["_setting"].copy())

    def decide(self, inbox: Inbox) -> DecisionGraph:
        """Take a step, and return its decision graph instead of its clusters."""
        graph = np.empty((2, len(inbox.labels)))
        self._step(inbox, graph)
        rho, delta = graph
        return DecisionGraph(rho, delta, self._setting["threshold"].item())

    def cluster(self, inbox: Inbox) -> Ints:
        """Take a step, and return its cluster numbers."""
        return self._step(inbox, _NO_GRAPH)

    def _step(self, inbox: Inbox, graph: Floats) -> Ints:
        step, labels, states, _, _, _ = inbox
        measure = None if self._distance == "position" else self._measure(inbox)
        self._states, cluster = _cluster(
            self._labels,
            self._states,
            labels,
            states,
            self._axes,
            step,
            measure,
            self._setting,
            graph,
        )
        self._labels = labels
        return cluster

    def _measure(self, inbox: Inbox) -> Measure:
        if self._distance == "history":
            trails = self._trails.update(inbox)
            return Measure(trails=trails, stretch=float(trails.shape[1]))
        if inbox.covariances is None or not len(inbox.labels):
            return Measure()
        # In units of the typical variance, so that distances stay in metres.
        spread = position_covariances(inbox.covariances)
        spread = spread + 1e-12 * np.eye(len(self._axes))
        traces = np.einsum("nii->n", spread)
        typical = np.median(traces)
        spread = np.ascontiguousarray(spread / typical)
        return Measure(covariances=spread, stretch=math.sqrt(2 * traces.max() / typical))


@leaf
def _mahalanobis(covariances: Floats, a: Entry, b: Entry) -> float:
    """Return sqrt(g' (P_a + P_b)^-1 g), for the gap g."""
    gap = a.position - b.position
    return math.sqrt(max(mahalanobis_square(covariances[a.row], 1.0, covariances[b.row], gap), 0.0))


@leaf
def _mean_distance(trails: Floats, a: Entry, b: Entry) -> float:
    total = common = 0.0
    for lag in range(trails.shape[1]):
        apart = square_apart(trails, a.row, b.row, lag, dimensions_of(a.position))
        if not math.isnan(apart):
            total += math.sqrt(apart)
            common += 1
    return total / common


@inlined
def _distance(measure: Measure | None, a: Entry, b: Entry) -> float:
    """Return d(a, b), which is infinite between two estimates of one node."""
    if a.node == b.node:
        return np.inf
    if measure is not None:
        if len(measure.trails):
            return _mean_distance(measure.trails, a, b)
        if len(measure.covariances):
            return _mahalanobis(measure.covariances, a, b)
    return math.sqrt(square(a.position - b.position))


@inlined
def _is_beyond(measure: Measure | None, a: Entry, b: Entry, reach: float) -> bool:
    """Say whether d(a, b) is surely above `reach`, where that needs no square root."""
    return measure is None and square(a.position - b.position) > reach * reach * (1 + 1e-9)


@leaf
def _cutoff_distance(points: Table[Entry], measure: Measure | None, nearest: Floats) -> float:
    """Return the k-th smallest of all distances, where `nearest` has room for 2k."""
    wanted = len(nearest) // 2
    held = 0
    cutoff = np.inf
    for a in range(len(points)):
        for b in range(a + 1, len(points)):
            if points[b].along - points[a].along > cutoff:
                break
            distance = _distance(measure, points[a], points[b])
            if distance < cutoff:
                nearest[held] = distance
                held += 1
            if held == len(nearest):
                cutoff = select(nearest, held, wanted - 1)
                held = wanted
    return select(nearest, held, min(held, wanted) - 1) if held else 1.0


@helper
def _cutoff(points: Table[Entry], measure: Measure | None, neighbours: Table[Pair]) -> float:
    """Return the distance that gives a point 2% of the others as neighbours, but at most two.

    It is read off the `neighbours`, if they are enough.
    """
    wanted = max(1, int(len(points) * min(0.02 * len(points), 2.0) / 2 + 0.5))
    nearest = np.empty(max(len(neighbours), 2 * wanted))
    if len(neighbours) < wanted:
        return max(_cutoff_distance(points, measure, nearest), 1e-100)
    for k in range(len(neighbours)):
        nearest[k] = neighbours[k].distance
    return max(select(nearest, len(neighbours), wanted - 1), 1e-100)


@helper
def _pairs_within(points: Table[Entry], measure: Measure | None, reach: float) -> Table[Pair]:
    """Return the pairs a < b that are no further apart than `reach`, ordered by a and then by b."""
    count = len(points)
    pairs: Any = np.empty(4 * count, _PAIR)
    held = 0
    for a in range(count):
        if held + count > len(pairs):
            pairs = grown(pairs)
        held = _list_partners(points, a, measure, reach, pairs, held)
    return pairs[:held]  # type: ignore[no-any-return]


@inlined
def _list_partners(
    points: Table[Entry],
    a: int,
    measure: Measure | None,
    reach: float,
    pairs: Table[Pair],
    end: int,
) -> int:
    """List those pairs of one point from `end` on, and return where they end."""
    point = points[a]
    for b in range(a + 1, len(points)):
        other = points[b]
        if other.along - point.along > reach:
            break
        if _is_beyond(measure, point, other, reach):
            continue
        distance = _distance(measure, point, other)
        if distance <= reach:
            pair = pairs[end]
            pair.a = a
            pair.b = b
            pair.distance = distance
            end += 1
    return end


@leaf
def _local_densities(neighbours: Table[Pair], cutoff: float, points: Table[Entry]) -> None:
    """Equation (5) with a Gaussian kernel: rho_a = sum_b exp(-(d / cutoff)^2), up to 3 cutoffs."""
    for k in range(len(neighbours)):
        pair = neighbours[k]
        ratio = pair.distance / cutoff
        if ratio < 3.0:
            weight = math.exp(-ratio * ratio)
            points[pair.a].rho += weight
            points[pair.b].rho += weight


@inlined
def _is_denser(one: Entry, other: Entry) -> bool:
    """Of equals, the older label is denser."""
    return (one.rho > other.rho) | ((one.rho == other.rho) & (one.row < other.row))


@inlined
def _nearer(measure: Measure | None, point: Entry, other: Entry, best: float) -> float:
    """Return the distance of another that is denser, if that is below `best`; or else `best`."""
    ruled_out = _is_beyond(measure, point, other, best) | (other.rho < point.rho)
    if ruled_out or not _is_denser(other, point):
        return best
    return min(best, _distance(measure, point, other))


@leaf
def _distances_to_denser(
    neighbours: Table[Pair], measure: Measure | None, points: Table[Entry]
) -> None:
    """Equation (6): delta_a = min d(a, b) over denser b. Only a peak looks past its neighbours."""
    for k in range(len(neighbours)):
        pair = neighbours[k]
        lower = points[pair.b if _is_denser(points[pair.a], points[pair.b]) else pair.a]
        lower.delta = min(lower.delta, pair.distance)
    for a in range(len(points)):
        point = points[a]
        best = point.delta
        if best < np.inf:
            continue
        for b in range(a + 1, len(points)):
            if points[b].along - point.along > best:
                break
            best = _nearer(measure, point, points[b], best)
        for b in range(a - 1, -1, -1):
            if point.along - points[b].along > best:
                break
            best = _nearer(measure, point, points[b], best)
        point.delta = best


@helper
def _threshold(deltas: Floats, jitter: float) -> float:
    """Split log(delta) by exact 2-means, and keep the split within what the jitter allows.

    2-means always splits, even when every estimate is its own object, or all are one. So a delta
    within 4 jitters is never a centre, and one beyond 8 always is; beyond 30 if the two classes
    lie a factor 10 apart and the lower holds a third of the points. `deltas` is used up.
    """
    logs = deltas
    count = 0
    total = 0.0
    for i in range(len(deltas)):
        if deltas[i] < np.inf:
            logs[count] = math.log(max(deltas[i], 0.5 * jitter))
            total += logs[count]
            count += 1
    order = argsort(logs[:count])
    lower = 0.0
    best = 0.0
    threshold = np.inf
    limit = 8 * jitter
    for size in range(1, count):
        lower += logs[order[size - 1]]
        low = lower / size
        high = (total - lower) / (count - size)
        between = size * (count - size) * (high - low) * (high - low)
        if between > best:
            best = between
            threshold = math.exp((low + high) / 2)
            limit = (30 if high - low > math.log(10) and 3 * size >= count else 8) * jitter
    return min(max(threshold, 4 * jitter), limit)


@kernel
def _cluster(
    old_labels: Ints,
    old_states: Floats,
    labels: Ints,
    states: Floats,
    axes: Axes,
    step: int,
    measure: Measure | None,
    settings: Table[Setting],
    graph: Floats,
) -> tuple[Floats, Ints]:
    """Run Algorithm 1; return the next `old_states`, and the cluster numbers.

    If `graph` has rows, they get rho and delta, and no clusters are made.
    """
    setting = settings[0]
    count = len(labels)
    kept = learn_jumps(old_labels, old_states, labels, states, axes, step, setting.jumps)
    jitter = jitter_of(setting.jumps)
    points: Any = np.empty(count, _entry_dtype(axes))
    stretch = 1.0 if measure is None else measure.stretch
    _line_up(labels, states, axes, setting.indexed / stretch, points)
    # One list of pairs serves every stage, unless the last step's lengths prove too short.
    reach = _AMPLE * min(max(3 * setting.cutoff, _LINK * setting.threshold), _FAR * jitter)
    neighbours = _pairs_within(points, measure, reach)
    setting.cutoff = _cutoff(points, measure, neighbours)
    if reach < 3 * setting.cutoff:
        reach = 3 * setting.cutoff
        neighbours = _pairs_within(points, measure, reach)
    _local_densities(neighbours, setting.cutoff, points)
    _distances_to_denser(neighbours, measure, points)
    deltas = np.empty(count)
    for a in range(count):
        deltas[points[a].row] = points[a].delta
    setting.threshold = _threshold(deltas, jitter)
    if len(graph):
        for a in range(count):
            graph[0, points[a].row] = points[a].rho
            graph[1, points[a].row] = points[a].delta
        return kept, np.empty(0, np.int64)
    if not setting.constrained:
        return kept, _assign_to_nearest(points, measure, setting.threshold)
    if reach < _LINK * setting.threshold:
        neighbours = _pairs_within(points, measure, _LINK * setting.threshold)
    return kept, _assign(points, neighbours, setting.threshold)


@helper
def _line_up(labels: Ints, states: Floats, axes: Axes, scale: float, points: Table[Entry]) -> None:
    """Fill a table with the estimates, in their order along the axis."""
    order, places, _ = sweep_index(states, len(points))
    for a in range(len(points)):
        point = points[a]
        point.row = order[a]
        point.node = (labels[point.row] >> NODE_SHIFT) & MAX_NODE
        put(point.position, position_at(states, point.row, axes))
        point.along = (places[a] - places[0]) * scale * (1 - 1e-9)
        point.rho = 0.0
        point.delta = np.inf


@helper
def _assign(points: Table[Entry], pairs: Table[Pair], threshold: float) -> Ints:
    """Give each estimate the nearest centre that lacks its node; the rest link among themselves."""
    count = len(points)
    reach = _LINK * threshold
    nodes = np.empty(count, np.int64)
    centres = np.empty(count, np.int64)
    for a in range(count):
        nodes[points[a].row] = points[a].node
        centres[points[a].row] = points[a].delta > threshold
    first = np.empty(len(pairs), np.int64)
    second = np.empty(len(pairs), np.int64)
    rank = np.empty(len(pairs))
    links = 0
    for k in range(len(pairs)):
        gap = pairs[k].distance
        first[links] = points[pairs[k].a].row
        second[links] = points[pairs[k].b].row
        ends = centres[first[links]] + centres[second[links]]
        rank[links] = gap + (0.0 if ends else reach)  # Links to a centre come first.
        links += ((ends == 1) & (gap <= reach)) | ((ends == 0) & (gap <= threshold))
    return link_in_order(nodes, centres, first, second, rank[:links])


@helper
def _assign_to_nearest(points: Table[Entry], measure: Measure | None, threshold: float) -> Ints:
    """Give each estimate the nearest centre of another node, however far; with none, its own."""
    cluster = identity(len(points))
    for a in range(len(points)):
        point = points[a]
        best = np.inf
        for direction in (-1, 1):
            b = a + direction if point.delta <= threshold else -1
            while 0 <= b < len(points) and abs(points[b].along - point.along) <= best:
                other = points[b]
                b = b + direction
                if other.delta > threshold and other.node != point.node:
                    gap = _distance(measure, point, other)
                    if gap < best or (gap == best and other.row < cluster[point.row]):
                        cluster[point.row], best = other.row, gap  # Ties: the older label.
    return cluster
