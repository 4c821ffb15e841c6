"""One run in this process, a step at a time, with all that each node saw and said."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.config.loading import ConfigSource, load_config
from dmot_ray.methods.adapters.interface import Fused
from dmot_ray.models.estimates import Estimates, Inbox
from dmot_ray.models.labels import label_nodes
from dmot_ray.models.messages import Message, Received
from dmot_ray.models.scans import Scan
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.hosts import LocalHosts
from dmot_ray.simulation.node import NodeHost
from dmot_ray.simulation.run import Begun, Run
from dmot_ray.studies.planning.plan import plan_of_one_run
from dmot_ray.studies.progress import Terminal


class NodeStep(NamedTuple):
    """What one node did in a step. One that is switched off has nothing.

    Attributes:
        scans: Those of its sensor.
        estimates: Those of its local tracker, which it sends for all track-level methods.
        inbox: By track-level method, the estimates that it had to fuse.
        sent: By node algorithm, its messages, round by round.
        received: By node algorithm, the messages that reached it, round by round.
        tracks: By method, its fused tracks, if it is in `fusion.at`. Those of a centre are at the
            first such node. They are as it first reported them, whatever `fusion.lag` is.
    """

    scans: list[Scan]
    estimates: Estimates
    inbox: dict[str, Inbox]
    sent: dict[str, list[Message]]
    received: dict[str, list[Received]]
    tracks: dict[str, Estimates]


class Step(NamedTuple):
    """One step of a `Simulation`.

    Attributes:
        step: Its number, from 0.
        truth: The objects, if they are known.
        nodes: By id.
    """

    step: int
    truth: Estimates | None
    nodes: list[NodeStep]


class Simulation:
    """One run of a study, without Ray. It has the same scans and tracks as that run of the study.

    Iterating over it yields the steps that are left. A plug-in's exception comes out unchanged.

    Args:
        config: As for `run_study`, and likewise `settings`.
        run: Which of the study's runs, from 0.
        point: Which point of its sweep, from 0.

    Attributes:
        config: That of the point, with every `auto` fitted.
    """

    def __init__(
        self,
        config: ConfigSource,
        settings: Mapping[str, Any] | None = None,
        *,
        run: int = 0,
        point: int = 0,
    ) -> None:
        self.config, recorded = plan_of_one_run(
            load_config(config, settings), point, run, Terminal()
        )
        self._experiment = Experiment.of([(point, self.config)])
        self._host = NodeHost()
        self._run = Run(LocalHosts([self._host]), self._experiment, run, recorded)
        self._run.start()
        self._is_scored = False
        self._steps = self._run.steps()

    def __iter__(self) -> Iterator[Step]:
        for begun in self._steps:
            [fused] = self._run.report()
            truth = self._run.truth and self._run.truth.where(self._run.truth.steps == begun.step)
            objects = truth and Estimates(truth.labels, truth.states)
            yield Step(begun.step, objects, self._nodes(begun, fused))

    def step(self) -> Step:
        """Do the next step.

        Raises:
            IndexError: After the last one.
        """
        for step in self:
            return step
        raise IndexError(f"the run has ended, after {self.config.steps} steps")

    def finish(self) -> None:
        """Do all the steps that are left, and then call any metrics of your own."""
        for _ in self:
            pass
        if self.config.metrics.custom and not self._is_scored:
            self._is_scored = True
            self._run.finish()

    def _nodes(self, begun: Begun, fused: dict[int, Fused]) -> list[NodeStep]:
        region = self._host.region
        local = region.estimates.take(np.argsort(region.estimates.labels))
        if not self.config.fusion.share_covariances:
            local = local._replace(covariances=None)
        makers = label_nodes(local.labels)
        nodes = [
            NodeStep([], local.take(np.flatnonzero(makers == node)), {}, {}, {}, {})
            for node in range(self.config.node_count)
        ]
        for scan in self._host.scans:
            nodes[scan.node].scans.append(scan)
        names = [lane.name for lane in self._experiment.lanes]
        for lane, name in enumerate(names):
            for node, tracks in fused[lane].by_node().items():
                nodes[node].tracks[name] = tracks
        rounds = {
            number: [(each.parcels[0], each.mail[0]) for each in own]
            for number, own in begun.rounds.items()
        }
        for heard in region.heard(rounds):
            own, name = nodes[heard.node], names[heard.lane]
            if heard.inbox is not None:
                own.inbox[name] = heard.inbox
            if heard.sent is not None and heard.received is not None:
                own.sent[name] = heard.sent
                own.received[name] = heard.received
        return nodes
