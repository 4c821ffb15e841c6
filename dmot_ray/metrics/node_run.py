"""What a metric is given: one node's tracks over a run, beside the truth."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from dmot_ray.metrics.pairs import Comparison, Indexed, Matches, index_history
from dmot_ray.models.history import History
from dmot_ray.models.state import PLANE, StateSpace, on_the_ground, positions_of
from dmot_ray.numerics.types import Bools, Floats, Ints

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class NodeRun:
    """One fusing node's tracks under one method, over a whole run.

    Attributes:
        node: Its id.
        steps: The number of steps.
        dt: Seconds in a step.
        truth: A row for each object at each step, in step order: `steps`, `labels`, `states` and
            `positions`. With `metrics.visible_only` or `metrics.radius`, only the rows that count.
        tracks: The node's tracks, in the same form.
        covariances: Those of the tracks' positions, if the method gives them; else None.
        cutoff: That key of `metrics`, as are `order`, `window`, `norm`, `gate` and `switch_cost`.
    """

    node: int
    steps: int
    dt: float
    truth: History
    tracks: History
    covariances: Floats | None
    cutoff: float
    order: float
    window: int
    norm: str
    gate: float
    switch_cost: float | None = None
    _referee: "Referee" = field(repr=False)
    _known: dict[object, Any] = field(default_factory=dict, repr=False)

    @property
    def partners(self) -> Ints:
        """For each row of the truth, the row of the track that OSPA matches to it, or -1."""
        return self.once(by_position).partners.copy()

    def once(self, function: "Callable[[NodeRun], Result]") -> Result:
        """Return a function of this run, which is worked out once for all metrics that need it."""
        if function not in self._known:
            self._known[function] = function(self)
        result: Result = self._known[function]
        return result

    def copy(self) -> "NodeRun":
        """Return one whose arrays can be changed with no harm to this."""
        self.once(by_position)
        return dataclasses.replace(
            self,
            truth=History._make(column.copy() for column in self.truth),
            tracks=History._make(column.copy() for column in self.tracks),
            covariances=None if self.covariances is None else self.covariances.copy(),
            _known=dict(self._known),
        )


def by_label(run: NodeRun) -> Matches:
    """Match the tracks as the metrics that follow labels see them: one to a label and step."""
    referee = run._referee
    both = referee.compare(run.tracks.one_of_each_label() if referee.shared_labels else run.tracks)
    both.pairs(2 * run.gate)  # First, as HOTA's search is the wider by default, and serves both.
    return both.match(run.cutoff, run.order)


def by_position(run: NodeRun) -> Matches:
    """Match all the tracks, whatever their labels."""
    if not run._referee.shared_labels:
        return run.once(by_label)
    apart = run.tracks._replace(labels=np.arange(len(run.tracks.labels)))
    return run._referee.compare(apart).match(run.cutoff, run.order)


def _distances(history: History, places: Floats) -> Floats:
    return np.asarray(np.linalg.norm(positions_of(history.states) - places[history.steps], axis=1))


@dataclass(frozen=True, kw_only=True)
class Referee:
    """Sets any number of nodes' tracks beside one truth. The keys of `metrics` describe its rules.

    An object that is not `visible` is not scored, and nor is the track that follows it within the
    gate. So a track that coasts well out of view costs nothing, and one that strays is false.

    With `shared_labels`, tracks of one step may bear one label. All of them count in the metrics
    of positions, and only the last in those that follow labels, as in a table with one place for
    each label and step.

    One that sees only a node's surroundings has some `rows` of a whole truth.
    """

    truth: History
    steps: int
    cutoff: float
    order: float = 1.0
    window: int = 10
    norm: str = "euclidean"
    gate: float | None = None
    switch_cost: float | None = None
    dt: float = 1.0
    space: StateSpace = PLANE
    visible: Bools | None = None
    shared_labels: bool = False
    rows: Ints | None = None

    @functools.cached_property
    def _scored(self) -> tuple[History, Indexed]:
        truth = self.truth if self.visible is None else self.truth.where(self.visible)
        return truth, index_history(truth, self.steps)

    @functools.cached_property
    def _whole(self) -> Indexed:
        return index_history(self.truth, self.steps)

    @functools.cached_property
    def _along_x(self) -> tuple[Ints, Floats]:
        """The rows of the truth in the order of x, and their (2, rows) places."""
        places = on_the_ground(self.truth.states)
        order = places[:, 0].argsort()
        return order, places[order].T.copy()

    def _rows_near(self, places: Floats, reach: float) -> Ints:
        """Return the rows of the truth in a box that holds all within reach of some places."""
        order, (x, y) = self._along_x
        left, bottom = places.min(axis=0)[:2] - 1.01 * reach
        right, top = places.max(axis=0)[:2] + 1.01 * reach
        strip = slice(x.searchsorted(left), x.searchsorted(right, "right"))
        return np.sort(order[strip][(bottom <= y[strip]) & (y[strip] <= top)])

    def scored_rows(self) -> Ints:
        """Return the row in the whole truth of each that is scored."""
        rows = np.arange(len(self.truth.steps)) if self.rows is None else self.rows
        return rows if self.visible is None else rows[self.visible]

    def run_around(
        self, places: Floats, radius: float, tracks: History, covariances: Floats | None, node: int
    ) -> NodeRun:
        """Return a node's run within a radius of its place at each step.

        Near the edge, a track is in or out with the object that it follows.
        """
        gate = float(self.gate or self.cutoff)
        rows = self._rows_near(places, radius + gate)
        distances = _distances(History._make(column[rows] for column in self.truth), places)
        rows = rows[distances <= radius + gate]
        inside = distances[distances <= radius + gate] <= radius
        near = History._make(column[rows] for column in self.truth)
        visible = inside if self.visible is None else inside & self.visible[rows]
        own = dataclasses.replace(self, truth=near, visible=visible, rows=rows)
        both = Comparison(own._whole, near.states, tracks, self.norm, self.space)
        followers = both.match(gate, 1.0).partners
        kept = (_distances(tracks, places) <= radius) | np.isin(
            np.arange(len(tracks.steps)), followers
        )
        return own.run_of(
            tracks.where(kept), None if covariances is None else covariances[kept], node
        )

    def compare(self, tracks: History) -> Comparison:
        """Set some tracks beside the part of the truth that is scored."""
        truth, indexed = self._scored
        return Comparison(indexed, truth.states, tracks, self.norm, self.space)

    def run_of(self, tracks: History, covariances: Floats | None = None, node: int = 0) -> NodeRun:
        """Return a node's run, without the tracks that follow objects out of view."""
        gate = float(self.gate or self.cutoff)
        if self.visible is not None and not self.visible.all():
            both = Comparison(self._whole, self.truth.states, tracks, self.norm, self.space)
            excused = both.match(gate, 1.0).partners[~self.visible]
            kept = ~np.isin(np.arange(len(tracks.steps)), excused)
            tracks = tracks.where(kept)
            covariances = None if covariances is None else covariances[kept]
        return NodeRun(
            node=node,
            steps=self.steps,
            dt=self.dt,
            truth=self._scored[0],
            tracks=tracks,
            covariances=covariances,
            cutoff=float(self.cutoff),
            order=float(self.order),
            window=self.window,
            norm=self.norm,
            gate=gate,
            switch_cost=self.switch_cost,
            _referee=self,
        )
