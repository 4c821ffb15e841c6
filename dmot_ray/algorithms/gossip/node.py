"""One node of `gossip-lmb`."""

import functools
import math
import statistics
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmot_ray.algorithms.base import NodeAlgorithm
from dmot_ray.algorithms.crowding import is_crowded
from dmot_ray.algorithms.directory import TURNS, Directory
from dmot_ray.algorithms.gossip.names import Names
from dmot_ray.algorithms.hindsight import Hindsight
from dmot_ray.algorithms.outbox import Outbox
from dmot_ray.algorithms.pruning import Pruning
from dmot_ray.algorithms.scan_messages import compact, pack_scans
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.labels import label_births, label_nodes
from dmot_ray.models.messages import Air, Message, Received
from dmot_ray.models.scans import Scan
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.state import X, positions_of
from dmot_ray.network.wire import message_bytes
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.multi_sensor import MultiSensorLmb


class GossipLmb(NodeAlgorithm):
    """Filters all the scans that it hears, repeats its own against loss, and votes on names.

    The keys of `fusion.gossip` describe the options.
    """

    floods = True

    def __init__(
        self,
        *,
        node: int,
        dt: float,
        max_age: int,
        hop_limit: int,
        byte_budget: int | None,
        air: Air | None,
        sensor: Sensor,
        description: Floats,
        network_lmb: MultiSensorLmb,
        silence: int,
        repeats: int,
        residual_loss: float,
        prune_share: float,
        gate_probability: float,
        without: Sequence[str],
    ) -> None:
        self._node = node
        self._dt = dt
        self._air = air
        self._max_age = max_age
        self._silence = silence
        self._repeats = repeats
        self._noise_std = sensor.resolution
        self._residual_loss = residual_loss
        self._lmb = network_lmb
        self._without = without
        self._pruning = Pruning(network_lmb, prune_share)
        self._directory = Directory(node, description, byte_budget, repeats)
        self._outbox = Outbox(byte_budget, self._noise_std)
        self._shared_budget = byte_budget if hop_limit > 1 else None
        self._sizes: dict[int, int] = {}  # Of each sender's last message.
        self._hindsight = Hindsight(network_lmb, max_age + repeats)
        self._names = Names(dt, gate_probability, silence, network_lmb.state_space)
        self._sent: deque[Sequence[Scan]] = deque(maxlen=repeats)  # The newest first.
        # The share of others' messages that arrived, by step. At first the worst is assumed.
        self._delivered: deque[float] = deque([0.0], maxlen=silence + 1)
        self._claims: dict[str, NDArray[Any]] = {}

    def sense(self, step: int, scans: Sequence[Scan], neighbours: Ints) -> Message:
        """Send this step's scans, as many earlier ones as the loss calls for, and the claims."""
        scans = [Scan(*scan[:3], compact(scan.measurements, self._noise_std)) for scan in scans]
        self._step = step
        self._own_size = sum(len(scan.measurements) for scan in scans)
        self._hindsight.begin(step, self._node, scans)
        rest: list[Message] = []
        if self._is_congested(len(neighbours)):
            first = self._directory.speak_in_turn(step)
            rest = [self._claims] if (step + self._node) % TURNS == 3 else []
        else:
            first = self._directory.speak()
            rest = [self._claims, *self._repeated()]
        self._sent.appendleft(scans)
        return self._outbox.message(first, scans, rest)

    def _repeated(self) -> Iterator[Message]:
        loss = max(1 - sum(self._delivered) / len(self._delivered), 0.0)
        for ago, earlier in enumerate(self._sent, 1):
            if loss**ago > self._residual_loss:  # The chance that all copies so far were lost.
                yield pack_scans(earlier, ago)

    def _is_congested(self, neighbours: int) -> bool:
        """Say whether the air is crowded, or a link that drops messages could not carry all."""
        if self._air:
            return is_crowded(
                self._air, foreseen=self._directory.flood_bytes(neighbours) / self._dt
            )
        if not self._shared_budget or not self._sizes:
            return False
        senders = max(len(self._sizes), neighbours) + 1
        load = senders * statistics.mean(self._sizes.values())
        return load > self._shared_budget and min(self._delivered) < 1 - self._residual_loss

    def receive(self, arrived: Sequence[Received]) -> None:
        """File each scan that is new under the step in which it was made, and keep the claims."""
        known = self._directory.listen(self._step, arrived)
        self._arrivals = len(known)
        if self._shared_budget:
            self._sizes.update({each.sender: message_bytes(each.message) for each in arrived})
        sizes = [len(each["measurements"]) for _, _, each in known if "measurements" in each]
        self._pruning.allow_for(max(self._own_size, 1, *sizes))
        # Of each sender the newest. Claims are about the step before the one that they are sent in.
        self._heard = {n: (age + 1, message) for n, age, message in arrived if "names" in message}
        for ago in range(1 + self._repeats):
            self._hindsight.file(known, ago)
        self._in_pieces = self._hindsight.file_pieces(known)

    def tracks(self) -> Estimates:
        """Filter all that has arrived, name the tracks, and claim those in view."""
        self._lmb.add_sensors(self._directory.take_new())
        watching = self._directory.watching(self._step, self._silence)
        others = len(watching) - 1
        self._delivered.append(self._arrivals / others if others else 1.0)
        complete = not self._max_age and self._arrivals == others and not self._in_pieces
        found = self._hindsight.filter(watching, complete=complete)
        if "names" in self._without:
            return found
        heard = list(self._heard.values())
        if self._claims:
            heard.append((1, self._claims))
        waits = functools.partial(self._may_have_another_label, found, watching)
        named = self._names.give(self._step, found, heard, waits)
        self._claims = self._claim(named)
        return named

    def naming(self) -> tuple[Ints, Ints]:
        """Return the filter's labels of the last tracks, and their names."""
        return self._names.last()

    def _may_have_another_label(self, found: Estimates, watching: Sequence[int], row: int) -> bool:
        """Say whether a missing scan could have started a track before the scan that did."""
        labels, states, covariances = found.take(np.array([row]))
        if "waiting" in self._without or covariances is None:
            return False
        born = label_births(labels)[0].item()
        maker = label_nodes(labels).item()
        missing = (node for node in watching if node < maker and self._hindsight.lacks(born, node))
        views = (self._lmb.sensor(node).view for node in missing)
        return any(view.probability(states, covariances)[0] > self._residual_loss for view in views)

    def _claim(self, named: Estimates) -> dict[str, NDArray[Any]]:
        view = self._lmb.sensor(self._node).view
        seen = np.flatnonzero(view.contains(positions_of(named.states)))
        if not len(seen) or named.covariances is None:
            return {}
        error = math.sqrt(named.covariances[seen, X, X].min())
        places = positions_of(named.states)[seen]
        return {"names": named.labels[seen], "places": compact(places, error)}
