"""Some nodes of a run: their local trackers, and every method's part at them."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from dmot_ray.errors import located, mark
from dmot_ray.filters import Equipment, LocalTracker
from dmot_ray.methods.adapters.interface import Fused, Heard, Mail, Parcel, Sensed
from dmot_ray.methods.adapters.revisions import Revision
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.scans import Course, Scan
from dmot_ray.models.streams import StreamKey
from dmot_ray.numerics.compile import working_ns
from dmot_ray.numerics.types import Ints
from dmot_ray.simulation.experiment import Experiment


class Request(NamedTuple):
    """What a region is told of a step before it begins that.

    Attributes:
        step: Its number.
        off: Those of its nodes that are off.
        neighbours: By channel, those of each of its nodes, if they have changed.
    """

    step: int
    off: Set[int]
    neighbours: dict[int, dict[int, Ints]]


class Filtering(NamedTuple):
    """What a step came to, in a region's local trackers.

    Attributes:
        ns: Their CPU time.
        components: Their Bernoulli components.
        tracks: Their confirmed tracks.
        most_tracks: Those of the node that has the most.
    """

    ns: int
    components: int
    tracks: int
    most_tracks: int


class Region:
    """Runs some nodes of a run, each on its scans and what reaches it. It never has the truth.

    Args:
        experiment: What is run.
        run: Its number.
        ids: The nodes, ascending.
        courses: Where each recorded sensor starts, which a centre is told.

    Attributes:
        estimates: Those of its local trackers, in the last step.
    """

    def __init__(
        self, experiment: Experiment, run: int, ids: Sequence[int], courses: Mapping[int, Course]
    ) -> None:
        self._equipment = Equipment(experiment.config, run, courses)
        self._key = StreamKey(experiment.config.seed, run)
        self._ids = ids
        self._step = 0
        self._trackers: dict[int, LocalTracker] = {}
        self._on = np.empty(0, np.int64)
        self._channels = [exchange.lane.channel for exchange in experiment.exchanges]
        self._neighbours: dict[int, dict[int, Ints]] = {channel: {} for channel in self._channels}
        self._adapters = [
            exchange.lane.method.load_adapter()(exchange, ids, self._equipment)
            for exchange in experiment.exchanges
        ]

    def begin(self, request: Request, scans: Sequence[Scan]) -> tuple[Filtering, dict[int, Parcel]]:
        """Filter a step's scans, and return its first messages by exchange."""
        step = request.step
        if step != self._step:
            raise RuntimeError(f"a node at step {self._step} was asked for step {step}")
        self._step += 1
        self._neighbours |= request.neighbours
        with located(step=step):
            if len(self._on) < len(self._ids) or request.off:
                self.switch(step, request.off)
            sensed, filtering = self._filter(step, scans)
            sent = {
                number: adapter.sense(sensed, self._neighbours[self._channels[number]])
                for number, adapter in enumerate(self._adapters)
            }
        return filtering, sent

    def exchange(self, mail: dict[int, Mail]) -> dict[int, Parcel]:
        """Deliver a round of some exchanges, and return the messages of their next."""
        with located(step=self._step - 1):
            return {number: self._adapters[number].receive(own) for number, own in mail.items()}

    def report(self, mail: dict[int, Mail]) -> dict[int, Fused]:
        """Deliver the last round of the step that was begun, and return its tracks by lane."""
        fused: dict[int, Fused] = {}
        with located(step=self._step - 1):
            for number, own in mail.items():
                fused |= self._adapters[number].report(own)
        return fused

    def revisions(self) -> dict[int, dict[int, Revision]]:
        """End the run. Return the revised tracks of the lanes that have a lag, by node."""
        with located(step=self._step - 1):
            return {lane: own for each in self._adapters for lane, own in each.revisions().items()}

    @property
    def trackers(self) -> Iterable[LocalTracker]:
        """The local trackers of the nodes that are on."""
        return self._trackers.values()

    def filters(self, exchange: int) -> Iterable[object]:
        """Return the filters that an exchange's method runs itself, at its first listener."""
        return self._adapters[exchange].filters()

    def heard(self, rounds: Mapping[int, Sequence[tuple[Parcel, Mail]]]) -> list[Heard]:
        """Return what the nodes made of each exchange's rounds, in the step just reported."""
        return [each for n, own in rounds.items() for each in self._adapters[n].heard(own)]

    def switch(self, step: int, off: Set[int]) -> None:
        """Switch each node on or off. One that comes on has nothing in its memory."""
        for node in self._ids:
            on = node not in off
            if on and node not in self._trackers:
                where = self._key._replace(node=node, step=step)
                with located(node=node):
                    self._trackers[node] = self._equipment.tracker(where)
                    for adapter in self._adapters:
                        adapter.boot(where)
            elif not on and node in self._trackers:
                del self._trackers[node]
                for adapter in self._adapters:
                    adapter.stop(node)
        self._on = np.array(sorted(self._trackers), np.int64)

    def _filter(self, step: int, scans: Sequence[Scan]) -> tuple[Sensed, Filtering]:
        """Run the local tracker of each node that is on."""
        own: dict[int, list[Scan]] = {node: [] for node in self._on.tolist()}
        for scan in scans:
            own[scan.node].append(scan)
        found = []
        components = 0
        began = working_ns()
        for node, tracker in self._trackers.items():
            try:
                found.append(tracker.advance(step, own[node]))
            except Exception as error:
                mark(error, node=node)
                raise
            components += tracker.size
        spent = working_ns() - began
        self.estimates = Estimates.stack(found, self._equipment.space)
        counts = [len(each.labels) for each in found]
        filtering = Filtering(spent, components, sum(counts), max(counts, default=0))
        return Sensed(step, self._on, own, self.estimates), filtering
