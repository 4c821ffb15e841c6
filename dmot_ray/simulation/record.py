"""The tables of a run, from the traffic that the coordinator counted and the regions' shares."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.metrics.registry import METRICS
from dmot_ray.metrics.scoring import merge_regions
from dmot_ray.network.envelopes import AirUse, Traffic
from dmot_ray.network.wire import paper_bandwidths
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.simulation.experiment import Experiment, Output
from dmot_ray.simulation.learning import LOCAL
from dmot_ray.simulation.links import Links
from dmot_ray.simulation.post import Post
from dmot_ray.simulation.scene import Columns, joined, scene_tables
from dmot_ray.simulation.scores import NodeScores
from dmot_ray.simulation.shell import Share

RunTables = dict[str, list[dict[str, Any]]]
"""By table name, blocks of rows: each column is an array, or one value for the whole block."""


class _Bytes:
    """The traffic of an exchange, step by step."""

    def __init__(self, listeners: Sequence[int], steps: int) -> None:
        self._listeners = np.array(listeners)
        self._sent, self._transmitted, self._refused = np.zeros((3, steps))
        self._delivered = np.zeros((steps, len(listeners)))

    def add(self, step: int, traffic: Traffic) -> None:
        self._sent[step] += traffic.sent
        self._transmitted[step] += traffic.transmitted
        self._refused[step] += traffic.refused
        self._delivered[step] += traffic.delivered[self._listeners]

    def columns(self, step: Ints, node: Ints) -> dict[str, Floats]:
        listener = self._listeners.searchsorted(node) if len(self._listeners) > 1 else 0
        return {
            "bytes_per_step": self._sent[step],
            "delivered_bytes": self._delivered[step, listener],
            "transmitted_bytes": self._transmitted[step],
            "refused_bytes": self._refused[step],
        }


class _LocalCosts(NamedTuple):
    """What the local trackers came to, at each step.

    Attributes:
        filter_ms: At one node.
        most_tracks: At any node.
        components: Bernoulli ones, for each confirmed track.
    """

    filter_ms: Floats
    most_tracks: Floats
    components: Floats

    @staticmethod
    def of(shares: Sequence[Share], running: Ints) -> "_LocalCosts":
        """Add up the regions. `running` has the number of nodes that are on at each step."""
        ns, components, tracks, most_tracks = np.transpose([each.filtering for each in shares])
        return _LocalCosts(
            ns.sum(axis=1) / 1e6 / np.maximum(running, 1),
            most_tracks.max(axis=1).astype(np.float64),
            np.maximum(components.sum(axis=1) / np.maximum(tracks.sum(axis=1), 1), 1),
        )


class Record:
    """Counts a run's traffic as it goes, and makes the tables at its end.

    Args:
        experiment: What is run.
        run: Its number.
        links: Of each channel.
        posts: Of each exchange.
    """

    def __init__(
        self,
        experiment: Experiment,
        run: int,
        links: Sequence[Links],
        posts: Sequence[Post],
    ) -> None:
        self._experiment = experiment
        self._run = run
        self._links = links
        self._posts = posts
        self._is_kept = run < experiment.config.keep_runs
        self._steps = experiment.config.steps
        self._bytes = [_Bytes(each.channel.listeners, self._steps) for each in experiment.exchanges]
        self._running = np.zeros(self._steps, np.int64)

    def add_running(self, step: int, nodes: int) -> None:
        """Note how many nodes are on."""
        self._running[step] = nodes

    def add_traffic(self, exchange: int, step: int, traffic: Traffic) -> None:
        """Add the bytes of a round to those of all the lanes of an exchange."""
        self._bytes[exchange].add(step, traffic)

    def tables(self, shares: Sequence[Share], world: Iterable[tuple[str, Columns]]) -> RunTables:
        """Return `steps`; of a kept run also the tracks, the links, the scene and the `world`."""
        tables: RunTables = defaultdict(list)
        local = _LocalCosts.of(shares, self._running)
        outputs = self._experiment.outputs
        for number, output in sorted(enumerate(outputs), key=lambda each: each[1].lane):
            name = self._experiment.lanes[output.lane].name
            key = {"point": output.point, "method": name, "run": self._run}
            scores = [each.scores[number] for each in shares if number in each.scores]
            tables["steps"].append({**key, **self._steps_table(output, scores, local)})
            for name, columns in self._kept_of_lane(output.lane, shares):
                tables[name].append({**key, **columns})
        if self._is_kept:  # What the points share is stored once, under the first of them.
            key = {"point": outputs[0].point, "run": self._run}
            for name, columns in (*world, *scene_tables([each.scene for each in shares])):
                tables[name].append({**key, **columns})
            tables["links"] = list(self._link_rows())
        return {name: blocks for name, blocks in tables.items() if blocks}

    def _steps_table(
        self, output: Output, scores: Sequence[NodeScores], local: _LocalCosts
    ) -> dict[str, Any]:
        """Return a row for each fusing node at each step at which it was on."""
        columns = joined([each.columns for each in scores], ["node"])
        step = columns["step"]
        node = columns["node"]
        parts = [each.parts for each in scores]
        for name, values in merge_regions(parts, self._steps, output.config.metrics.built).items():
            columns[name] = values[step]
        costs = self._costs(output.lane, step, node, local)
        return {"step": step, "node": node, **dict.fromkeys(METRICS), **columns, **costs}

    def _exchange_of(self, lane: int) -> int:
        return next(n for n, each in enumerate(self._experiment.exchanges) if lane in each.lanes)

    def _air_use(self, lane: int) -> AirUse | None:
        if not self._experiment.lanes[lane].method.listens:
            return None
        return self._posts[self._exchange_of(lane)].model.air_use()

    def _costs(self, number: int, step: Ints, node: Ints, local: _LocalCosts) -> dict[str, Floats]:
        """Return what was measured of a lane, at some steps and nodes."""
        lane = self._experiment.lanes[number]
        traffic = self._bytes[self._exchange_of(number)].columns(step, node)
        if not lane.method.listens:
            traffic = dict.fromkeys(traffic, np.zeros(len(step)))
        use = self._air_use(number)
        figures = (use.busy.max(), use.delivery, use.latency) if use else (np.nan,) * 3
        for name, value in zip(("airtime", "delivery", "latency_s"), figures, strict=True):
            traffic[name] = np.full(len(step), value)
        nodes = self._links[lane.channel].connected.sum()
        space = self._experiment.config.state_space
        formulas = paper_bandwidths(nodes, local.most_tracks, local.components, space)
        return {
            "filter_ms": local.filter_ms[step],
            **traffic,
            **{f"formula_bytes_{name}": values[step] for name, values in formulas.items()},
        }

    def _kept_of_lane(
        self, lane: int, shares: Sequence[Share]
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield a kept run's tracks and what was learnt; with a radio, packets and loads too."""
        if not self._is_kept:
            return
        tracks = {node: own for each in shares for node, own in each.tracks.get(lane, {}).items()}
        for node in sorted(tracks):
            yield from tracks[node].items()
        own = lane if self._experiment.lanes[lane].method.own_filter else LOCAL
        if learnt := [each.learnt[own] for each in shares if own in each.learnt]:
            yield "learnt", joined(learnt, ["step", "node"])
        if use := self._air_use(lane):
            links = {"sender": use.senders, "receiver": use.receivers}
            yield "receptions", {**links, "meant": use.meant, "received": use.received}
            load = {"airtime": use.busy, "transmitted_bytes": use.transmitted / self._steps}
            yield "loads", {"node": np.arange(len(use.busy)), **load}

    def _link_rows(self) -> Iterator[dict[str, Any]]:
        lanes = self._experiment.lanes
        names = ("node", "neighbour", "start", "stop")
        channels = {
            each.point: lanes[each.lane].channel
            for each in self._experiment.outputs
            if self._has_links(each)
        }
        for point, channel in sorted(channels.items()):  # A point's channels share their links.
            columns = dict(zip(names, self._links[channel].drawn.T.copy(), strict=False))
            yield {"point": point, "run": self._run, **columns}

    def _has_links(self, output: Output) -> bool:
        channel = self._experiment.channels[self._experiment.lanes[output.lane].channel]
        return channel.network.linked_by != "full"
