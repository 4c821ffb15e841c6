"""The simulator's shell round a region: it makes the nodes' scans, and scores their tracks.

The truth ends here. The `Region` inside is handed scans and messages, and has no way back to it.
"""

import pickle
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.methods.adapters.interface import Fused, Mail, Parcel
from dmot_ray.models.history import History
from dmot_ray.models.replay import Replay
from dmot_ray.models.scans import Course, Scan
from dmot_ray.numerics.types import Ints
from dmot_ray.scenario.layout import lay_out
from dmot_ray.scenario.scans import generate_scans
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.learning import LOCAL, LearningLog
from dmot_ray.simulation.region import Filtering, Region, Request
from dmot_ray.simulation.scene import Columns, Scene
from dmot_ray.simulation.scores import Judge, NodeScores, TrackLog


class Share(NamedTuple):
    """A region's part of the results of a run.

    Attributes:
        filtering: (steps, 4) the fields of `Filtering` at each step.
        scores: By output, if any of its nodes reports that one.
        tracks: Of a run that is kept in full, by lane, node and table.
        scene: Of such a run, its part of the other tables.
        learnt: Of such a run, what its filters have learnt, by lane or as `LOCAL`.
    """

    filtering: Ints
    scores: dict[int, NodeScores]
    tracks: dict[int, dict[int, dict[str, Columns]]]
    scene: dict[str, Columns]
    learnt: dict[int, Columns]


class Shell:
    """Plays some nodes of a run, as the coordinator asks.

    Attributes:
        region: Those nodes.
        scans: Those that they were given in the last step.
    """

    def start(
        self,
        experiment: Experiment,
        run: int,
        truth: History | None,
        ids: Sequence[int],
        replay: Replay | None,
    ) -> None:
        """Forget any earlier run, and take on the nodes `ids` of this one.

        Their scans are those of `replay`, or else are drawn from the truth.
        """
        config = experiment.config
        courses = replay.courses if replay else {}
        sites = lay_out(config, run, courses)
        self._is_whole = len(ids) == len(sites)
        self._coming: Iterator[list[Scan]]
        if replay:
            self._coming = replay.play(config.steps, config.dt)
        else:
            assert truth
            self._coming = generate_scans(config, run, sites, truth, ids)
        self._judge = Judge(experiment, truth, sites)
        self._log = TrackLog()
        self._filtering: list[Filtering] = []
        self._scene = None
        self._learning = LearningLog(config)
        self._first_lanes = [min(exchange.lanes) for exchange in experiment.exchanges]
        if run < config.keep_runs:
            self._scene = Scene(config, sites, ids, replay.origin if replay else None)
        # A centre is told where each recorded sensor starts, and no more.
        starts = {node: Course(np.zeros(1), each.at(np.zeros(1))) for node, each in courses.items()}
        self.region = Region(experiment, run, ids, starts)

    def advance(
        self, mail: dict[int, Mail], requests: Sequence[Request]
    ) -> list[dict[int, Parcel]]:
        """End the last step, and begin the next. A region that takes no mail may begin several.

        Returns the first messages of each, by exchange.
        """
        self.report(mail)
        return [self._begin(request) for request in requests]

    def _begin(self, request: Request) -> dict[int, Parcel]:
        self.scans = next(self._coming)
        if request.off:
            self.scans = [scan for scan in self.scans if scan.node not in request.off]
        filtering, sent = self.region.begin(request, self.scans)
        self._filtering.append(filtering)
        if self._scene:
            self._scene.add(request.step, self.scans, self.region.estimates)
            self._learning.add(request.step, LOCAL, self.region.trackers)
        return self._sealed(sent)

    def exchange(self, mail: dict[int, Mail]) -> dict[int, Parcel]:
        """Deliver a round of some exchanges, and return the messages of their next."""
        return self._sealed(self.region.exchange(self._opened(mail)))

    def report(self, mail: dict[int, Mail]) -> dict[int, Fused]:
        """Deliver the last round of the step that was begun; keep its tracks, and return them."""
        if not mail:
            return {}
        fused = self.region.report(self._opened(mail))
        step = len(self._filtering) - 1
        self._log.add(step, fused)
        for number in mail if self._scene else ():
            self._learning.add(step, self._first_lanes[number], self.region.filters(number))
        return fused

    def finish(self, mail: dict[int, Mail]) -> Share:
        """End the last step, and score the run."""
        self.report(mail)
        revisions = self.region.revisions()
        del self.region, self._coming  # Their memory serves the scoring.
        scores: dict[int, NodeScores] = {}
        tracks: dict[int, dict[int, dict[str, Columns]]] = {}
        for lane, reported in self._log.by_lane():
            own = revisions.pop(lane, None)
            found = [each.revised(own[each.node]) for each in reported] if own else reported
            scores |= self._judge.scores(lane, found)
            if self._scene:
                tracks[lane] = {each.node: self._scene.tracks(*each[:3]) for each in found}
        scene = self._scene.tables() if self._scene else {}
        filtering = np.array(self._filtering, np.int64)
        return Share(filtering, scores, tracks, scene, self._learning.tables())

    def _sealed(self, sent: dict[int, Parcel]) -> dict[int, Parcel]:
        """Make one buffer of each payload that may leave the region; the coordinator opens none."""
        if self._is_whole:
            return sent
        return {
            number: parcel._replace(payload=parcel.payload and pickle.dumps(parcel.payload, 4))
            for number, parcel in sent.items()
        }

    def _opened(self, mail: dict[int, Mail]) -> dict[int, Mail]:
        if self._is_whole:
            return mail
        opened = {}
        for number, own in mail.items():
            payloads = {
                age: {region: pickle.loads(buffer) for region, buffer in buffers.items()}
                for age, buffers in own.payloads.items()
            }
            opened[number] = own._replace(payloads=payloads)
        return opened
