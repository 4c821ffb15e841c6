"""The fused tracks of a region's nodes: collected step by step, and scored at the end of a run."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.methods.adapters.interface import Fused, joined_spreads
from dmot_ray.methods.adapters.revisions import Revision
from dmot_ray.metrics.node_run import NodeRun, Referee
from dmot_ray.metrics.scoring import Parts, score_region
from dmot_ray.models.history import History
from dmot_ray.models.state import position_covariances
from dmot_ray.network.topology import nearest_nodes
from dmot_ray.numerics.types import Bools, Floats, Ints
from dmot_ray.scenario.layout import Site
from dmot_ray.scenario.movement import Movement
from dmot_ray.simulation.experiment import Experiment, Output

_PILE = 1000  # So many steps' small arrays are joined into one, to keep a long run's memory low.


class _Calls(NamedTuple):
    """Calls of one lane's fusers: each one's (step, node, rows, ns), then all their rows."""

    calls: Ints
    labels: Ints
    states: Floats
    spreads: Floats | None

    @staticmethod
    def joined(parts: Sequence["_Calls"] | Sequence[Fused]) -> "_Calls":
        """Join parts end to end."""
        calls, labels, states, spreads = zip(*parts, strict=True)
        joined = [np.concatenate(each) for each in (calls, labels, states)]
        return _Calls._make([*joined, joined_spreads(list(map(len, labels)), spreads)])


class NodeTracks(NamedTuple):
    """A fusing node's tracks, the steps at which it was on, and the ms that each of those took."""

    node: int
    history: History
    spreads: Floats | None
    on: Ints
    ms: Floats

    def revised(self, revision: Revision) -> "NodeTracks":
        """Return the revised tracks. The steps share the time that their last revising took."""
        steps, (labels, states, covariances) = revision.settled()
        spreads = None if covariances is None else position_covariances(covariances).copy()
        ms = self.ms + revision.closing_ns / 1e6 / len(self.ms)
        return self._replace(history=History(steps, labels, states), spreads=spreads, ms=ms)


class TrackLog:
    """Keeps what a region's nodes report."""

    def __init__(self) -> None:
        self._recent: dict[int, list[tuple[int, Fused]]] = defaultdict(list)
        self._piles: dict[int, list[_Calls]] = defaultdict(list)

    def add(self, step: int, reported: Mapping[int, Fused]) -> None:
        """Keep the tracks of a step, by lane."""
        for lane, fused in reported.items():
            self._recent[lane].append((step, fused))
            if len(self._recent[lane]) >= _PILE:
                self._pile_up(lane)

    def _pile_up(self, lane: int) -> None:
        steps, parts = zip(*self._recent.pop(lane), strict=True)
        joined = _Calls.joined(parts)
        step = np.repeat(steps, [len(part.nodes) for part in parts])
        self._piles[lane].append(joined._replace(calls=np.column_stack([step, joined.calls])))

    def by_lane(self) -> Iterator[tuple[int, list[NodeTracks]]]:
        """Give up each lane's tracks, node by node."""
        for lane in list(self._recent):
            self._pile_up(lane)
        for lane in sorted(self._piles):
            yield lane, list(_by_node(_Calls.joined(self._piles.pop(lane))))


def _by_node(whole: _Calls) -> Iterator[NodeTracks]:
    every, labels, states, spreads = whole
    step, node, rows, ns = every.T
    first = np.cumsum(rows) - rows
    order = np.argsort(node, kind="stable")
    for calls in np.split(order, np.flatnonzero(np.diff(node[order])) + 1) if len(node) else ():
        counts = rows[calls]
        taken = np.repeat(first[calls] - np.cumsum(counts) + counts, counts)
        taken += np.arange(len(taken))
        history = History(np.repeat(step[calls], counts), labels[taken], states.take(taken, 0))
        own = None if spreads is None else spreads.take(taken, 0)
        if own is not None and np.isnan(own).all():  # Whatever the region's other nodes give.
            own = None
        yield NodeTracks(int(node[calls[0]]), history, own, step[calls], ns[calls] / 1e6)


class NodeScores(NamedTuple):
    """What some fusing nodes scored under one method.

    Attributes:
        columns: A row for each node at each step at which it was on: `step`, `node`, the scores
            and `fusing_ms`.
        parts: Of the metrics across nodes, whose columns are still empty.
    """

    columns: dict[str, Any]
    parts: Parts


class Judge:
    """Scores any of a run's fusing nodes.

    Args:
        experiment: What is run.
        truth: None of detections that come without.
        sites: Every node's.
    """

    def __init__(
        self, experiment: Experiment, truth: History | None, sites: Sequence[Site]
    ) -> None:
        self._experiment = experiment
        self._truth = truth
        self._sites = sites
        self._steps = experiment.config.steps
        self._referees: dict[object, Referee] = {}

    @functools.cached_property
    def _movement(self) -> Movement:
        return Movement(self._experiment.config, self._sites)

    def scores(self, lane: int, found: list[NodeTracks]) -> dict[int, NodeScores]:
        """Return the scores of a lane's tracks, for each output that it works out."""
        outputs = enumerate(self._experiment.outputs)
        return {number: self.score(each, found) for number, each in outputs if each.lane == lane}

    def score(self, output: Output, found: list[NodeTracks]) -> NodeScores:
        """Score one output. With a radius, a centre is scored around each fusing node."""
        settings = output.config.metrics
        referee = self._referee(output)
        if settings.radius and not self._experiment.lanes[output.lane].method.at_a_node:
            found = [each._replace(node=n) for each in found for n in output.config.fusing_nodes]

        def run_of(own: NodeTracks) -> NodeRun:
            given = (own.history, own.spreads, own.node)
            if settings.radius is None or not self._truth:
                return referee.run_of(*given)
            return referee.run_around(self._movement.course(own.node), settings.radius, *given)

        values, parts = score_region(
            map(run_of, found), self._steps, settings.built(), has_truth=bool(self._truth)
        )
        step = np.concatenate([np.empty(0, np.int64), *(each.on for each in found)])
        counts = np.array([len(each.on) for each in found], np.int64)
        place = np.repeat(np.arange(len(found)), counts)
        cells = place * self._steps + step
        columns = {
            "step": step,
            "node": np.array([each.node for each in found], np.int64)[place],
            **{name: own.take(cells) for name, own in values.items()},
            "fusing_ms": np.concatenate([np.empty(0), *(each.ms for each in found)]),
        }
        return NodeScores(columns, parts)

    def _referee(self, output: Output) -> Referee:
        """Return an output's referee. Those with the same rules share one, and its indices."""
        lane = self._experiment.lanes[output.lane]
        channel = self._experiment.channels[lane.channel]
        settings = output.config.metrics
        rules: dict[str, Any] = {
            "cutoff": settings.cutoff,
            "order": settings.order,
            "window": settings.window,
            "norm": settings.norm,
            "gate": settings.gate,
            "switch_cost": settings.switch_cost,
            "shared_labels": lane.fusion.labels == "as-printed",
        }
        watchers = (channel.listeners[0], channel.network.connected)
        key = (*rules.values(), settings.visible_only and watchers)
        if key not in self._referees:
            config = self._experiment.config
            truth = self._truth or History.of([], config.state_space)
            self._referees[key] = Referee(
                truth=truth,
                steps=self._steps,
                dt=config.dt,
                space=config.state_space,
                visible=self._visible(truth, *watchers) if settings.visible_only else None,
                **rules,
            )
        return self._referees[key]

    def _visible(self, truth: History, first_fusing: int, connected: int | None) -> Bools:
        movement = self._movement
        return movement.visible(truth, nearest_nodes(movement.start, first_fusing, connected))
