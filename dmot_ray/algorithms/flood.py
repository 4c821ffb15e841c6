"""`flood-lmb`: every node floods its scans, and filters all that reach it."""

from collections.abc import Sequence

from dmot_ray.algorithms.base import NodeAlgorithm
from dmot_ray.algorithms.crowding import is_crowded
from dmot_ray.algorithms.directory import Directory
from dmot_ray.algorithms.hindsight import Hindsight
from dmot_ray.algorithms.outbox import Outbox
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.messages import Air, Message, Received
from dmot_ray.models.scans import Scan
from dmot_ray.models.sensors import Sensor
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.multi_sensor import MultiSensorLmb


class FloodLmb(NodeAlgorithm):
    """The centre's filter at every node, on the scans that have reached that node so far.

    A sensor that is silent still keeps the tracks in its view alive, for up to `silence` steps
    after its last message arrived. Else every lost message would end some.
    """

    floods = True

    def __init__(
        self,
        *,
        node: int,
        dt: float,
        fuses: bool,
        max_age: int,
        byte_budget: int | None,
        air: Air | None,
        sensor: Sensor,
        description: Floats,
        network_lmb: MultiSensorLmb,
        silence: int,
    ) -> None:
        self._node = node
        self._dt = dt
        self._air = air
        self._fuses = fuses
        self._max_age = max_age
        self._silence = silence
        self._lmb = network_lmb
        self._directory = Directory(node, description, byte_budget)
        self._hindsight = Hindsight(network_lmb, max_age)
        self._outbox = Outbox(byte_budget, sensor.resolution)

    def sense(self, step: int, scans: Sequence[Scan], neighbours: Ints) -> Message:
        """Send the scans."""
        self._step = step
        if self._fuses:
            self._hindsight.begin(step, self._node, scans)
        foreseen = self._directory.flood_bytes(len(neighbours)) / self._dt
        if self._air and is_crowded(self._air, foreseen=foreseen):
            return self._outbox.message(self._directory.speak_in_turn(step), scans)
        return self._outbox.message(self._directory.speak(), scans)

    def receive(self, arrived: Sequence[Received]) -> None:
        """File each scan under the step in which it was made."""
        known = self._directory.listen(self._step, arrived)
        if self._fuses:
            self._hindsight.file(known)
            self._complete = not self._hindsight.file_pieces(known) and not self._max_age

    def tracks(self) -> Estimates:
        """Filter all that has arrived."""
        described = self._directory.take_new()
        if not self._fuses:
            return Estimates.empty(self._lmb.state_space)
        self._lmb.add_sensors(described)
        watching = self._directory.watching(self._step, self._silence)
        return self._hindsight.filter(watching, complete=self._complete)
