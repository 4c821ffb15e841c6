"""`sink-lmb`: scans are routed to one node, which filters them and sends the tracks back."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from dmot_ray.algorithms.base import NodeAlgorithm
from dmot_ray.algorithms.directory import Directory
from dmot_ray.algorithms.hindsight import Hindsight
from dmot_ray.algorithms.outbox import Outbox
from dmot_ray.algorithms.scan_messages import compact
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.messages import Addressed, Air, Message, Received
from dmot_ray.models.scans import Scan
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.state import StateSpace, X
from dmot_ray.network.addresses import HEADER_BYTES
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.multi_sensor import MultiSensorLmb

_COUNT_BYTES = 2
_INTRODUCTIONS = 3


def in_parts(tracks: Estimates, room: float) -> Iterator[Message]:
    """Yield tracks as messages of up to `room` bytes, of which each is of use by itself."""
    states = tracks.states
    if len(states) and tracks.covariances is not None:
        states = compact(states, 10 * math.sqrt(tracks.covariances[:, X, X].min()))
    row = tracks.labels.itemsize + states.shape[1] * states.itemsize
    most = max(int(min((room - HEADER_BYTES - _COUNT_BYTES) / row, len(states))), 1)
    count = np.array([len(states)], np.uint16)
    for low in range(0, max(len(states), 1), most):
        rows = slice(low, low + most)
        yield {"labels": tracks.labels[rows], "states": states[rows], "count": count}


class Picture:
    """What a node knows of the sink's tracks.

    It has each track's newest state. A track ends when a later step's tracks have all come without
    it, or when nothing has come of it for more than `hold` steps.
    """

    def __init__(self, hold: int, dt: float, space: StateSpace) -> None:
        self._hold = hold
        self._dt = dt
        self._space = space
        self._tracks: dict[int, tuple[int, int, Floats]] = {}  # When made, when heard; the state.
        self._counts = Counter[int]()  # The tracks that have come, by the step that made them.
        self._complete = -1  # The newest step of which all have.

    def add(self, step: int, letter: Received) -> None:
        """Take in one of the sink's messages."""
        made = step - letter.age
        if made < self._complete:
            return
        labels = letter.message["labels"].tolist()
        for label, state in zip(labels, letter.message["states"], strict=True):
            if label not in self._tracks or self._tracks[label][0] < made:
                self._tracks[label] = made, step, state
        self._counts[made] += len(labels)
        if self._counts[made] == letter.message["count"][0]:
            self._complete = made
            self._counts = Counter({k: n for k, n in self._counts.items() if k > made})

    def at(self, step: int) -> Estimates:
        """Return the tracks, predicted to a step."""
        self._tracks = {
            label: (made, heard, state)
            for label, (made, heard, state) in sorted(self._tracks.items())
            if made >= self._complete and step - heard <= self._hold
        }
        if not self._tracks:
            return Estimates.empty(self._space)
        made, _, states = map(np.array, zip(*self._tracks.values(), strict=True))
        known = Estimates(np.array(list(self._tracks)), states.astype(np.float64))
        return known.moved(self._dt * (step - made))


class SinkLmb(NodeAlgorithm):
    """One node of a network that has its centre on a node. `fusion.sink` describes the options.

    In a step's first round every node sends its scans to the sink, which takes late ones in
    hindsight. In the second, the sink sends its tracks, and asks for the sensors that it lacks.
    """

    floods = True
    needs_rounds = 2

    def __init__(
        self,
        *,
        node: int,
        dt: float,
        max_age: int,
        byte_budget: int | None,
        air: Air | None,
        fusing_nodes: Sequence[int],
        middle_node: int,
        sensor: Sensor,
        description: Floats,
        network_lmb: MultiSensorLmb,
        at: int | None,
        back: str,
        hold: int,
        silence: int,
    ) -> None:
        self._node = node
        self._sink = middle_node if at is None else at
        self._fusing = fusing_nodes
        self._back = back
        self._max_age = max_age
        self._silence = silence
        self._room = air.mtu if air else byte_budget or math.inf
        self._has_radio = air is not None
        self._sent = 0
        self._asked = 0  # The steps in a row in which the sink has asked for its sensor.
        self._noise_std = sensor.resolution
        self._lmb = network_lmb
        self._directory = Directory(node, description, byte_budget)
        self._hindsight = Hindsight(network_lmb, max_age)
        self._outbox = Outbox(byte_budget, self._noise_std)
        self._picture = Picture(hold, dt, network_lmb.state_space)

    def sense(self, step: int, scans: Sequence[Scan], neighbours: Ints) -> Addressed | None:
        """Send the scans to the sink."""
        self._step = step
        self._round = 0
        if self._node == self._sink:
            self._hindsight.begin(step, self._node, scans)
            return None
        scans = [Scan(*scan[:3], compact(scan.measurements, self._noise_std)) for scan in scans]
        described = [part for part in self._describe(neighbours) if "wanted" not in part]
        self._sent += 1
        return Addressed(self._outbox.message(described, scans), to=self._sink)

    def _describe(self, neighbours: Ints) -> list[Message]:
        """Return what tells the sink of this node's sensor.

        On a radio, all the descriptions would not get through at once. So at first only the sink's
        neighbours send theirs, and the others say of which make they are, until that does not help.
        """
        if not self._has_radio:
            return self._directory.speak()
        fully = self._asked > 1 or (self._sent == 0 and self._sink in neighbours)
        briefly = not fully and (self._asked > 0 or self._sent < _INTRODUCTIONS)
        if fully:
            self._asked = 0
        return self._directory.speak_sparingly(briefly=briefly, fully=fully)

    def receive(self, arrived: Sequence[Received]) -> list[Addressed]:
        """At the sink, filter the first round, and answer. Elsewhere, take in the answers."""
        self._round += 1
        if self._node == self._sink:
            return self._answer(arrived) if self._round == 1 else []
        requests = [each for each in arrived if "wanted" in each.message]
        self._directory.listen(self._step, requests)
        if self._round == self.needs_rounds:
            is_asked = any(self._node in each.message["wanted"] for each in requests)
            self._asked = self._asked + 1 if is_asked else 0
        for letter in arrived if self._node in self._fusing else ():
            if "labels" in letter.message:
                self._picture.add(self._step, letter)
        return []

    def tracks(self) -> Estimates:
        """Return the sink's tracks, as far as this node knows them."""
        if self._node == self._sink:
            return self._found._replace(covariances=None)
        return self._picture.at(self._step)

    def _answer(self, arrived: Sequence[Received]) -> list[Addressed]:
        described_first = sorted(arrived, key=lambda each: "description" not in each.message)
        known = self._directory.listen(self._step, described_first)
        self._hindsight.file(known)
        complete = not self._hindsight.file_pieces(known) and not self._max_age
        self._lmb.add_sensors(self._directory.take_new())
        watching = self._directory.watching(self._step, self._silence)
        self._found = self._hindsight.filter(watching, complete=complete)
        requests = [Addressed(part) for part in self._directory.speak() if "wanted" in part]
        others = [node for node in self._fusing if node != self._sink]
        few = len(others) ** 2 <= max(len(self._directory.heard), 1)
        by_routes = self._back == "routes" or (self._back == "auto" and few)
        targets: Sequence[int | None] = others if by_routes else [None]
        parts = list(in_parts(self._found, self._room))
        return requests + [Addressed(part, to=target) for target in targets for part in parts]
