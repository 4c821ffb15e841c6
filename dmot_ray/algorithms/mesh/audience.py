"""How far a node's scans must go, where views reach further than the radio.

Each node tells those within a few hops where it is and what it sees. A node that is nearest to a
part of that view, and mostly does not get the scans, asks for one hop more.
"""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from dmot_ray.algorithms.mesh.packing import Bytes, decimals, decimals_in
from dmot_ray.models.messages import Addressed, Received
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.views import View
from dmot_ray.numerics.types import Floats

MOST_HOPS = 3
_INTERVAL = 64  # Steps from one of a node's introductions to its next.
_SAMPLES = 300  # Of its view, from which a node finds the part that it is nearest to.


def _numbers_of(sensor: Sensor) -> Bytes:
    return decimals(np.append(sensor.position[:2], sensor.view.numbers))


def _read(data: Bytes) -> tuple[Floats, View] | None:
    """Return a sensor's position and view, unless they are cut short."""
    numbers = decimals_in(data)
    return None if numbers is None else (numbers[:2], View.from_numbers(numbers[2:]))


class Audience:
    """One node's part in that.

    Args:
        node: Its id.
        rng: For the samples.
        patience: The steps for which it counts a sensor's scans before it asks.

    Attributes:
        hops: That its own scans cross.
    """

    def __init__(self, node: int, rng: np.random.Generator, patience: int) -> None:
        self._node = node
        self._rng = rng
        self._patience = patience
        self._introduced = False
        self._places: dict[int, Floats] = {}
        self._watched: dict[int, int] = {}  # The step since which each one's scans are counted.
        self._asked = Counter[int]()
        self._arrived = Counter[int]()
        self.hops = 1

    def introduction(self, step: int, sensor: Sensor) -> list[Addressed]:
        """Return its own, if one is due."""
        if self._introduced and (step < _INTERVAL or (step + self._node) % _INTERVAL):
            return []
        self._introduced = True
        return [Addressed({"view": _numbers_of(sensor)}, hops=MOST_HOPS)]

    def meet(self, step: int, letters: Sequence[Received], sensor: Sensor) -> None:
        """Take in introductions, and begin to watch the sensors that see the node's own part."""
        found = {each.sender: _read(each.message["view"]) for each in letters}
        whole = {sender: each for sender, each in found.items() if each is not None}
        self._places |= {sender: place for sender, (place, _) in whole.items()}
        if not whole:
            return
        points = sensor.view.sample(_SAMPLES, self._rng)[:, :2]
        others = np.linalg.norm(points[:, None] - list(self._places.values()), axis=2).min(axis=1)
        own = points[np.linalg.norm(points - sensor.position[:2], axis=1) <= 1.001 * others]
        for sender, (_, view) in whole.items():
            if view.contains(own).any():
                self._watched[sender] = step
                self._arrived[sender] = self._asked[sender] = 0

    def requests(self, step: int, scanners: Iterable[int]) -> list[Addressed]:
        """Count the nodes whose scans came in a step, and return any request for others'."""
        if not self._watched:
            return []
        self._arrived.update(node for node in scanners if node in self._watched)
        missing = []
        for node, since in list(self._watched.items()):
            steps = step + 1 - since
            if steps >= self._patience and 2 * self._arrived[node] < steps:
                missing.append(node)
                self._watched[node] = step + 1
                self._arrived[node] = 0
                self._asked[node] += 1
                if self._asked[node] >= MOST_HOPS - 1:
                    del self._watched[node]
        return (
            [Addressed({"louder": np.array(missing, np.uint16)}, hops=MOST_HOPS)] if missing else []
        )

    def heed(self, letters: Sequence[Received]) -> None:
        """Take in requests."""
        if any(self._node in each.message["louder"] for each in letters):
            self.hops = min(self.hops + 1, MOST_HOPS)
