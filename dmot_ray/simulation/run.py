"""The loop of one run, as the coordinator plays it: advance the regions, and carry their mail."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.config.study import Config
from dmot_ray.methods.adapters.interface import Fused, Mail, Parcel
from dmot_ray.models.history import History
from dmot_ray.models.replay import Replay
from dmot_ray.network.envelopes import AirUse
from dmot_ray.scenario.disruptions import make_schedule
from dmot_ray.scenario.layout import Site, lay_out
from dmot_ray.scenario.movement import Movement
from dmot_ray.scenario.truth import simulate_truth
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.hosts import WORTH_A_CALL, Hosts, deal_nodes
from dmot_ray.simulation.links import Links
from dmot_ray.simulation.post import Post
from dmot_ray.simulation.record import Record, RunTables
from dmot_ray.simulation.region import Request
from dmot_ray.simulation.scene import Columns, history_columns, pose_columns, terrain_columns

RunInput = History | Replay | None
"""What a run takes from users' files: objects, detections, or nothing."""


def world_of(config: Config, run: int, recorded: RunInput) -> tuple[History | None, Sequence[Site]]:
    """Return the truth of a run, if there is any, and the sites of its nodes."""
    if isinstance(recorded, Replay):
        return recorded.truth, lay_out(config, run, recorded.courses)
    return recorded or simulate_truth(config, run), lay_out(config, run)


class Round(NamedTuple):
    """One round of an exchange: what each region sent, and by region what arrived."""

    parcels: list[Parcel]
    mail: dict[int, Mail]


class Begun(NamedTuple):
    """A step up to its last delivery, which goes out with the next call to the regions.

    Attributes:
        step: Its number.
        rounds: By exchange.
    """

    step: int
    rounds: dict[int, list[Round]]


class Run:
    """A run on some hosts: `start` it, go through its `steps`, and `finish` it.

    Attributes:
        truth: If there is any.
        movement: The sensors' poses.
        regions: The ids of each one's nodes.
    """

    def __init__(self, hosts: Hosts, experiment: Experiment, run: int, recorded: RunInput) -> None:
        config = experiment.config
        self._hosts = hosts
        self._experiment = experiment
        self._run = run
        self._replay = recorded if isinstance(recorded, Replay) else None
        self.truth, sites = world_of(config, run, recorded)
        self.movement = Movement(config, sites)
        self.regions = [ids.tolist() for ids in deal_nodes(self.movement.start, len(hosts))]
        self._region_of = np.empty(len(sites), np.int64)
        for region, ids in enumerate(self.regions):
            self._region_of[ids] = region
        self._pending: dict[int, dict[int, Mail]] = {}  # By exchange and region.

    def start(self) -> Callable[[], object]:
        """Give the regions their nodes. The result waits until all are ready."""
        replay = self._replay
        own = {n: (ids, replay and replay.of_nodes(ids)) for n, ids in enumerate(self.regions)}
        return self._hosts.call("start", own, (self._experiment, self._run, self.truth))

    def steps(self) -> Iterator[Begun]:
        """Begin one step after another. Each reports the one before, unless `report` has."""
        self._connect()
        for step in range(self._experiment.config.steps):
            rounds = self._exchange(step, self._advance(step))
            self._pending = {number: own[-1].mail for number, own in rounds.items()}
            yield Begun(step, rounds)

    def report(self) -> list[dict[int, Fused]]:
        """End the step that was begun, and return each region's tracks by lane."""
        return self._hosts.call("report", self._last_mail())()

    def finish(self) -> RunTables:
        """End the last step, have the regions score their nodes, and return the tables."""
        shares = self._hosts.call("finish", self._last_mail())()
        return self._record.tables(shares, self._world())

    def air_use(self) -> list[AirUse | None]:
        """Return what each exchange has done to the air so far."""
        return [post.model.air_use() for post in self._posts]

    def _connect(self) -> None:
        """Set up the network, and the record of its traffic."""
        experiment = self._experiment
        config = experiment.config
        run = self._run
        self._schedule = make_schedule(config, self.movement.start, run)
        self._links = [Links(config, run, each, self.movement) for each in experiment.channels]
        self._posts = [
            Post(exchange, self._links[exchange.lane.channel], self._region_of)
            for exchange in experiment.exchanges
        ]
        self._told_of_links = {
            lane.channel for lane in experiment.lanes if lane.method.needs_neighbours
        }
        self._record = Record(experiment, run, self._links, self._posts)
        receiving = {region for post in self._posts for region in post.receiving}
        self._strides = [
            1 if region in receiving else max(WORTH_A_CALL // len(ids), 1)
            for region, ids in enumerate(self.regions)
        ]
        self._requests_ahead = deque[list[Request]]()  # From the present step on, by region.
        self._sent_ahead = [deque[dict[int, Parcel]]() for _ in self.regions]

    def _world(self) -> Iterator[tuple[str, Columns]]:
        """Yield the tables that no region has a part of."""
        if self.truth:
            origin = self._replay.origin if self._replay else None
            yield "truth", history_columns(self._experiment.config, origin, self.truth)
        if len(self.movement.moving):
            yield "poses", pose_columns(self.movement)
        config = self._experiment.config
        if config.obstacles or config.clutter_regions:
            yield "terrain", terrain_columns(config)

    def _advance(self, step: int) -> list[dict[int, Parcel]]:
        """Return each region's first messages of a step.

        Nothing that a region does depends on the others if none of its nodes takes a message. So a
        small one of that kind is asked for several steps in one call.
        """
        coming = self._requests_ahead
        stop = min(step + max(self._strides), self._experiment.config.steps)
        coming.extend(map(self._requests, range(step + len(coming), stop)))
        asked = {}
        for region, (mail,) in self._last_mail().items():
            if not self._sent_ahead[region]:
                steps = itertools.islice(coming, self._strides[region])
                asked[region] = (mail, [requests[region] for requests in steps])
        for region, sent in zip(asked, self._hosts.call("advance", asked)(), strict=True):
            self._sent_ahead[region] += sent
        coming.popleft()
        return [own.popleft() for own in self._sent_ahead]

    def _requests(self, step: int) -> list[Request]:
        """Return each region's."""
        up = self._schedule.up(step)
        self._record.add_running(step, int(up.sum()))
        off = [set[int]() for _ in self.regions]
        for node in np.flatnonzero(~up).tolist():
            off[self._region_of[node]].add(node)
        changed = [c for c in self._told_of_links if self._links[c].changes(step)]
        linked = {channel: self._links[channel].neighbours(step) for channel in changed}
        requests = []
        for ids, own_off in zip(self.regions, off, strict=True):
            neighbours = {c: {node: every[node] for node in ids} for c, every in linked.items()}
            requests.append(Request(step, own_off, neighbours))
        return requests

    def _last_mail(self) -> dict[int, tuple[dict[int, Mail]]]:
        """Give up what is still to be delivered."""
        mail = self._by_region(self._pending)
        self._pending = {}
        return mail

    def _by_region(self, mail: dict[int, dict[int, Mail]]) -> dict[int, tuple[dict[int, Mail]]]:
        return {
            region: ({number: every[region] for number, every in mail.items() if region in every},)
            for region in range(len(self.regions))
        }

    def _exchange(self, step: int, sent: Sequence[dict[int, Parcel]]) -> dict[int, list[Round]]:
        """Carry each exchange's rounds. Its last is still to be delivered."""
        rounds: dict[int, list[Round]] = {}
        for round_ in itertools.count():
            going_on = {}
            for number in sent[0]:
                parcels = [own[number] for own in sent]
                mail, traffic = self._posts[number].carry(step, round_, parcels)
                self._record.add_traffic(number, step, traffic)
                rounds.setdefault(number, []).append(Round(parcels, mail))
                if round_ + 1 < self._posts[number].rounds:
                    going_on[number] = mail
            if not going_on:
                break
            sent = self._hosts.call("exchange", self._by_region(going_on))()
        return rounds
