"""One node of `mesh-lmb`."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from dmot_ray.algorithms.base import NodeAlgorithm
from dmot_ray.algorithms.hindsight import Hindsight
from dmot_ray.algorithms.mesh.audience import Audience
from dmot_ray.algorithms.mesh.evidence import scan_bytes, scans_in
from dmot_ray.algorithms.mesh.news import news_in, packets
from dmot_ray.algorithms.mesh.pace import Pace
from dmot_ray.algorithms.mesh.picture import Picture
from dmot_ray.algorithms.mesh.posts import Posts
from dmot_ray.algorithms.mesh.roster import Roster
from dmot_ray.algorithms.mesh.speaker import Speaker
from dmot_ray.algorithms.pruning import Pruning
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.messages import Addressed, Air, Received
from dmot_ray.models.scans import Scan
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.state import on_the_ground, positions_of
from dmot_ray.network.wire import message_bytes
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.multi_sensor import MultiSensorLmb

_GATE_MISSES = 1e-3
_PRUNE_SHARE = 0.05
_DETOUR = 1.5  # How much longer a way along relays may be than a straight line of hops.
_USUAL_PACKET = 100  # Bytes, from which a node foresees the load before it has measured any.


def _by_kind(arrived: Sequence[Received]) -> dict[str, list[Received]]:
    kinds = defaultdict(list)
    for letter in arrived:
        for name in letter.message:
            kinds[name].append(letter)
    return kinds


class MeshLmb(NodeAlgorithm):
    """Filters its neighbours' scans, speaks for the tracks nearest to it, and hears of all others.

    In a step's first round, scans go to the neighbours. In the second, news of tracks goes to all.
    The keys of `fusion.mesh` describe the options.
    """

    needs_rounds = 2

    def __init__(
        self,
        *,
        node: int,
        dt: float,
        rng: np.random.Generator,
        fuses: bool,
        hop_limit: int,
        max_age: int,
        byte_budget: int | None,
        air: Air | None,
        radius: float | None,
        description: Floats,
        network_lmb: MultiSensorLmb,
        silence: int,
        without: Sequence[str],
    ) -> None:
        self._node = node
        self._dt = dt
        self._fuses = fuses
        self._max_age = max_age
        self._budget = byte_budget
        self._air = air
        self._radius = radius
        self._silence = silence
        self._without = tuple(without)
        self._lmb = network_lmb
        self._space = network_lmb.state_space
        self._room = air.mtu if air else byte_budget or math.inf
        gate = float(chdtri(self._space.dimensions, _GATE_MISSES))
        self._roster = Roster(node, description)
        self._hindsight = Hindsight(network_lmb, max_age)
        self._audience = None
        if hop_limit > 1 and "reach" not in without:
            self._audience = Audience(node, rng, patience=4 if air else 1)
        self._speaker = Speaker(node, dt, gate, chords="chords" not in without)
        self._picture = Picture(self._space, dt, gate)
        self._sensors: list[Sensor] = []
        self._own = Estimates.empty(self._space)
        self._has_begun = False
        self._pruning = Pruning(network_lmb, _PRUNE_SHARE)
        assert self._roster.description is not None
        network_lmb.add_sensors({node: self._roster.description})

    @property
    def _sensor(self) -> Sensor:
        return self._lmb.sensor(self._node)

    @property
    def _is_behind(self) -> bool:
        """Whether its radio still holds packets of the last step."""
        return bool(self._air and self._air.queued) and "pace" not in self._without

    def sense(self, step: int, scans: Sequence[Scan], neighbours: Ints) -> list[Addressed]:
        """Send the scans, if they are worth their price, and whatever makes its sensor known."""
        self._step = step
        self._round = 0
        self._busy = 0.0
        if not self._has_begun:
            self._has_begun = True
            self._pace = Pace(self._foreseen(len(neighbours)))
        evidence = {"scans": scan_bytes(scans, self._sensor.resolution, self._dt)}
        self._evidence = Received(self._node, 0, evidence)  # It filters just what the others get.
        audience = self._audience
        if audience and not self._pace.is_idle:
            audience.hops = 1
        hops = audience.hops if audience else 1
        message = self._roster.speak(step)
        sent = []
        if self._is_worth_sending(scans):
            if message and message_bytes(message | evidence) > self._room:
                sent.append(Addressed(message, hops))
                message = {}
            message |= evidence
        if message:
            sent.append(Addressed(message, hops))
        if audience and self._pace.is_idle:
            sent += audience.introduction(step, self._sensor)
        return sent

    def _foreseen(self, neighbours: int) -> float:
        """Return the share of the air that a full packet from each node around would take."""
        if not self._air:
            return 0.0
        seconds = (
            8 * (_USUAL_PACKET + self._air.overhead) / self._air.bitrate / self._air.duty_cycle
        )
        return (neighbours + 1) * seconds / self._dt

    def _is_worth_sending(self, scans: Sequence[Scan]) -> bool:
        if "scans" in self._without:
            return False
        if self._pace.is_idle:
            return True
        if not scans or self._is_behind:
            return False
        has_detections = any(len(scan.measurements) for scan in scans)
        return has_detections or bool(
            self._sensor.view.contains(positions_of(self._own.states)).any()
        )

    def receive(self, arrived: Sequence[Received]) -> list[Addressed]:
        """After the first round, filter, and speak. After the second, take in the news."""
        self._round += 1
        self._watch_the_air(arrived)
        kinds = _by_kind(arrived)
        if self._round == 1:
            self._filter(arrived, kinds["scans"])
            return self._speak() + self._ask(kinds)
        if self._audience and kinds["louder"]:
            self._audience.heed(kinds["louder"])
        if letters := self._said + kinds["news"]:
            self._picture.add(news_in(letters, self._step, self._space))
        return []

    def _watch_the_air(self, arrived: Sequence[Received]) -> None:
        """Add up the step's load. Under a byte budget, a link carries one scan and all the news."""
        if self._air:
            is_held_back = self._air.queued and self._air.duty_cycle < 1
            self._busy += (1.0 if is_held_back else self._air.busy) / self.needs_rounds
        elif self._budget:
            sizes = [message_bytes(each.message) for each in arrived]
            self._busy += (max(sizes, default=0) if self._round == 1 else sum(sizes)) / self._budget
        if self._round == self.needs_rounds and "pace" not in self._without:
            self._pace.observe(self._busy)

    def _filter(self, arrived: Sequence[Received], with_scans: list[Received]) -> None:
        if described := self._roster.listen(self._step, arrived):
            self._lmb.add_sensors(described)
        known = (each for each in with_scans if each.sender in self._roster.heard)
        senders, ages, messages = zip(self._evidence, *known, strict=True)
        noises = [self._lmb.sensor(sender).resolution for sender in senders]
        own, *others = scans_in(
            [each["scans"] for each in messages], senders, noises, self._dt, self._space.dimensions
        )
        self._hindsight.begin(self._step, self._node, own)
        for sender, age, scans in zip(senders[1:], ages[1:], others, strict=True):
            self._hindsight.file_scans(self._step - age, sender, scans)
        self._pruning.allow_for(
            max((len(s.measurements) for each in (own, *others) for s in each), default=1)
        )
        watching = self._roster.watching(self._step, self._silence)
        self._own = self._hindsight.filter(watching, complete=not self._max_age)
        sensors = list(map(self._lmb.sensor, watching))
        if list(map(id, sensors)) != list(map(id, self._sensors)):  # One has come, gone or moved.
            self._sensors = sensors
            self._posts = Posts(sensors)

    def _speak(self) -> list[Addressed]:
        picture = self._picture
        picture.forget(self._step)
        rows = self._speaker.speak(self._step, self._own, picture.known, self._posts, self._pace)
        messages = [{"news": packet} for packet in packets(rows, self._room)]
        self._said = [Received(self._node, 0, message) for message in messages]
        return [Addressed(letter.message, self._hops_for(letter)) for letter in self._said]

    def _ask(self, kinds: dict[str, list[Received]]) -> list[Addressed]:
        if not (self._audience and self._pace.is_idle):
            return []
        if kinds["view"]:
            self._audience.meet(self._step, kinds["view"], self._sensor)
        return self._audience.requests(self._step, (each.sender for each in kinds["scans"]))

    def _hops_for(self, letter: Received) -> int | None:
        """Return the hops that take news to all within the radius of its tracks; None for any."""
        if self._radius is None or not (spacing := self._posts.spacing):
            return None
        places = on_the_ground(news_in([letter], self._step, self._space)["state"])
        farthest = self._radius + np.linalg.norm(places - self._sensor.position[:2], axis=1).max()
        return math.ceil(_DETOUR * float(farthest) / spacing) + 1

    def tracks(self) -> Estimates:
        """Return the picture, with its own estimate of a track where that is the more precise."""
        if not self._fuses:
            return Estimates.empty(self._space)
        return self._picture.tracks(self._step, self._own, self._speaker.names)
