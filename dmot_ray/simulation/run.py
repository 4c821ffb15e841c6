"""One run: it advances time, hands out scans and routes messages."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.models.history import History
from dmot_ray.models.messages import Message
from dmot_ray.models.replay import Replay
from dmot_ray.models.scans import Scan
from dmot_ray.network.post import Mail, Post
from dmot_ray.network.router import Delivery, Router
from dmot_ray.numerics.types import Bools, Ints
from dmot_ray.scenario.disruptions import make_schedule
from dmot_ray.scenario.layout import lay_out
from dmot_ray.scenario.movement import Movement
from dmot_ray.scenario.scans import generate_scans
from dmot_ray.scenario.truth import simulate_truth
from dmot_ray.simulation.centre import Centre
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.faults import mark
from dmot_ray.simulation.fusers import class_and_options
from dmot_ray.simulation.hosts import Hosts
from dmot_ray.simulation.links import Links
from dmot_ray.simulation.meter import Meter
from dmot_ray.simulation.record import Record, Tables
from dmot_ray.simulation.scene import Scene
from dmot_ray.simulation.trips import Fused, Reply, Request, Scans, Sent

Rounds = dict[int, list[tuple[dict[int, Message], Mail]]]
RunInput = History | Replay | None
"""What a run takes from users' files: objects, detections, or nothing."""


class Begun(NamedTuple):
    """A step as far as its first call takes it. The nodes' tracks come with the next call.

    Attributes:
        scans: Of the nodes that are on.
        words: Their local estimates.
        central: By lane, the tracks of a fusion centre.
        deliveries: By channel, the estimates that its listeners receive.
        rounds: By lane, each round's messages and what reaches each node.
    """

    scans: list[Scan]
    words: Ints
    central: dict[int, Fused]
    deliveries: dict[int, Delivery]
    rounds: Rounds

    @property
    def mail(self) -> dict[int, Mail]:
        """By lane, what arrives in the last round."""
        return {lane: rounds[-1][1] for lane, rounds in self.rounds.items()}


class Run:
    """A run on hosts that have been started, each with its share of the nodes.

    Attributes:
        scans: Yields those of each step.
        truth: If there is any.
    """

    def __init__(
        self, hosts: Hosts, shares: list[Ints], experiment: Experiment, run: int, recorded: RunInput
    ) -> None:
        config = experiment.config
        self._hosts, self._shares, self._experiment, self._run = hosts, shares, experiment, run
        if isinstance(recorded, Replay):
            sites, truth = lay_out(config, run, recorded.courses), recorded.truth
            self.scans = recorded.play(config.steps, config.dt)
        else:
            sites, truth = lay_out(config, run), recorded or simulate_truth(config, run)
            self.scans = generate_scans(config, run, sites, truth)
        self.truth, movement = truth, Movement(config, sites)
        self._schedule = make_schedule(config, movement.start, run)
        origin = recorded.origin if isinstance(recorded, Replay) else None
        scene = Scene(config, sites, movement, origin) if run < config.keep_runs else None
        self._links = [Links(config, run, channel, movement) for channel in experiment.channels]
        self._record = Record(experiment, run, truth, movement, self._links, scene)
        self._centres: dict[int, Centre] = {}  # By lane, as are the posts.
        self._posts: dict[int, Post] = {}
        self._routers: dict[int, Router] = {}  # By channel.
        for number, lane in enumerate(experiment.lanes):
            links, first = self._links[lane.channel], experiment.channels[lane.channel].listeners[0]
            if lane.traits.central:
                self._centres[number] = Centre(config, run, sites, links.connected, first)
            elif lane.traits.algorithm:
                algorithm, _ = class_and_options(lane.method, lane.fusion)
                self._posts[number] = links.post(floods=getattr(algorithm, "floods", False))
            elif lane.channel not in self._routers:
                self._routers[lane.channel] = links.router()
        # For each host and channel, the places of the host's nodes among the channel's listeners.
        self._places = [
            {
                c: np.flatnonzero(np.isin(experiment.channels[c].listeners, ids))
                for c in self._routers
            }
            for ids in self._shares
        ]

    def play(self, meter: Meter) -> Tables:
        """Do all steps, and return the scores."""
        deliveries: dict[int, Delivery] = {}
        mail: dict[int, Mail] = {}
        for step, scans in enumerate(self.scans):
            begun = self.begin(step, scans, deliveries, mail)
            deliveries, mail = begun.deliveries, begun.mail
            meter.look()
        steps = self._experiment.config.steps
        self._collect(steps, self._ask(steps, deliveries, mail, None, self._schedule.up(steps)))
        return self._record.tables()

    def begin(
        self, step: int, scans: list[Scan], deliveries: dict[int, Delivery], mail: dict[int, Mail]
    ) -> Begun:
        """Deliver what is left of the last step, and do this one up to its last delivery."""
        up = self._schedule.up(step)
        scans = scans if up.all() else [scan for scan in scans if up[scan.node]]
        waiting = self._ask(step, deliveries, mail, scans, up)
        central = {lane: self._at_centre(lane, step, scans, up) for lane in self._centres}
        replies = self._collect(step, waiting)
        words = np.concatenate([reply.filtered.words for reply in replies])
        words = words[np.argsort(words[:, 0])]
        self._record.add_filtering(step, scans, words, [each.filtered for each in replies], up)
        deliveries = self._route(step, words)
        return Begun(
            scans, words, central, deliveries, self._exchange(step, [r.sent for r in replies])
        )

    def _at_centre(self, lane: int, step: int, scans: list[Scan], up: Bools) -> Fused:
        try:
            fused, traffic = self._centres[lane].advance(step, scans, up)
        except Exception as error:
            mark(error, step=step, lane=lane)
            raise
        self._record.add_tracks(lane, step, fused)
        self._record.add_traffic(lane, step, traffic)
        return fused

    def _ask(
        self,
        step: int,
        deliveries: dict[int, Delivery],
        mail: dict[int, Mail],
        scans: list[Scan] | None,
        up: Bools,
    ) -> Callable[[], list[Reply]]:
        requests, hosts = [], len(self._shares)
        own = [Scans() for _ in range(hosts)]
        for scan in scans or ():
            own[scan.node % hosts].append(scan)
        channels = {self._experiment.lanes[lane].channel for lane in self._posts}
        changed = (c for c in channels if self._links[c].changes(step))
        linked = {c: self._links[c].neighbours(step) for c in changed}
        for ids, places, share in zip(self._shares, self._places, own, strict=True):
            parts = {c: each.part(places[c]) for c, each in deliveries.items() if len(places[c])}
            neighbours = {c: [every[node] for node in ids] for c, every in linked.items()}
            packed, letters = None if scans is None else share, self._mail_for(ids, mail)
            requests.append((Request(step, parts, letters, packed, up[ids], neighbours),))
        return self._hosts.call("advance", requests)

    def _mail_for(self, ids: Ints, mail: dict[int, Mail]) -> dict[int, Mail]:
        if len(self._shares) == 1:
            return mail
        return {lane: each.part(ids) for lane, each in mail.items()}

    def _collect(self, step: int, waiting: Callable[[], list[Reply]]) -> list[Reply]:
        replies = waiting()
        for reply in replies:
            for lane, fused in reply.fused.items():
                self._record.add_tracks(lane, step - 1, fused)
        return replies

    def _route(self, step: int, words: Ints) -> dict[int, Delivery]:
        """Carry the estimates that the track-level methods share."""
        deliveries = {}
        for number, router in self._routers.items():
            carried = words if self._experiment.channels[number].covariances else words[:, :5]
            deliveries[number], traffic = router.route(step, carried)
            self._record.add_shared_traffic(number, step, traffic)
        return deliveries

    def _exchange(self, step: int, sent: Sequence[Sent]) -> Rounds:
        """Carry the node algorithms' rounds. Each one's last is still to be delivered."""
        rounds: Rounds = {}
        for round_ in itertools.count():
            going_on: dict[int, Mail] = {}
            for number in sent[0]:
                lane = self._experiment.lanes[number]
                messages = {node: each for host in sent for node, each in host[number].items()}
                mail, traffic = self._posts[number].carry(step, round_, messages)
                listeners = list(self._experiment.channels[lane.channel].listeners)
                delivered = traffic.delivered[listeners]
                self._record.add_traffic(number, step, traffic._replace(delivered=delivered))
                rounds.setdefault(number, []).append((messages, mail))
                if round_ + 1 < lane.fusion.rounds:
                    going_on[number] = mail
            if not going_on:
                break
            shares = [(self._mail_for(ids, going_on),) for ids in self._shares]
            sent = self._hosts.call("exchange", shares)()
        return rounds
