"""The host of one or more sensor nodes."""

import contextlib
from collections.abc import Iterator, Sequence

from dmot_ray.models.scans import Scan
from dmot_ray.models.streams import StreamKey
from dmot_ray.network.post import Mail
from dmot_ray.network.router import Delivery
from dmot_ray.numerics.types import Ints
from dmot_ray.scenario.layout import lay_out
from dmot_ray.simulation.algorithm_nodes import AlgorithmNodes
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.faults import mark
from dmot_ray.simulation.meter import Meter, Usage
from dmot_ray.simulation.track_level import TrackLevelNodes
from dmot_ray.simulation.trips import Filtered, Fused, Reply, Request, Sent
from dmot_ray.simulation.warmup import warm_nodes


@contextlib.contextmanager
def _at(**place: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        mark(error, **place)
        raise


class NodeHost:
    """Runs some nodes of a run, each on its scans and what reaches it. Each node actor is one."""

    def __init__(self) -> None:
        self._meter = Meter()

    def start(self, experiment: Experiment, run: int, ids: Sequence[int]) -> None:
        """Forget any earlier run, and take on the nodes `ids` of this one."""
        self._seed, self._run, self._ids, self._step = experiment.config.seed, run, ids, 0
        self._sites, self._on = lay_out(experiment.config, run), set[int]()
        self._track_level = TrackLevelNodes(experiment, run, ids)
        self._algorithms = {n: AlgorithmNodes(experiment, n) for n in experiment.algorithm_lanes}
        self._neighbours: dict[int, dict[int, Ints]] = {}
        groups = {id(self._sites[node].group): self._sites[node].group for node in ids}
        warm_nodes(experiment, groups.values(), self._track_level.lanes)
        self._meter.start()

    def usage(self) -> Usage:
        """Return what the run has cost this host's process."""
        return self._meter.read()

    def advance(self, request: Request) -> Reply:
        """Do a step's first round trip."""
        step = request.step
        if step != self._step:
            raise RuntimeError(f"a node at step {self._step} was asked for step {step}")
        fused = self.finish(request.deliveries, request.mail)
        self._step += 1
        self._meter.look()
        with _at(step=step):
            return Reply(fused, *self._begin(request))

    def finish(self, deliveries: dict[int, Delivery], mail: dict[int, Mail]) -> dict[int, Fused]:
        """Deliver the last messages of the step that was begun, and return its tracks by lane."""
        fused, step = dict[int, Fused](), self._step - 1
        with _at(step=step):
            for channel, delivery in deliveries.items():
                fused |= self._track_level.fuse(channel, delivery, step)
            for lane, letters in mail.items():
                fused[lane] = self._algorithms[lane].finish(letters)
        return fused

    def _begin(self, request: Request) -> tuple[Filtered, Sent]:
        step = request.step
        if request.scans is None or len(self._on) < len(self._ids) or not request.up.all():
            self._switch(step, (request.up & (request.scans is not None)).tolist())
        for channel, neighbours in request.neighbours.items():
            self._neighbours[channel] = dict(zip(self._ids, neighbours, strict=True))
        own: dict[int, list[Scan]] = {node: [] for node in self._on}
        for scan in request.scans or ():
            own[scan.node].append(scan)
        sent = {
            lane: nodes.sense(step, own, self._neighbours[nodes.channel])
            for lane, nodes in self._algorithms.items()
        }
        return self._track_level.sense(step, own), sent

    def exchange(self, mail: dict[int, Mail]) -> Sent:
        """Do a further round trip: by lane, deliver a round and return the next one's messages."""
        with _at(step=self._step - 1):
            return {lane: self._algorithms[lane].receive(each) for lane, each in mail.items()}

    def _switch(self, step: int, up: Sequence[bool]) -> None:
        parts: list[TrackLevelNodes | AlgorithmNodes] = [self._track_level]
        parts += self._algorithms.values()
        for node, on in zip(self._ids, up, strict=True):
            if on and node not in self._on:
                self._on.add(node)
                with _at(node=node):
                    for part in parts:
                        part.boot(self._sites[node], StreamKey(self._seed, self._run, node, step))
            elif not on and node in self._on:
                self._on.remove(node)
                for part in parts:
                    part.stop(node)
