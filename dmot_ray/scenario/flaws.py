"""What makes a simulated sensor as flawed as a real one. With no flaw, each leaves its input."""

import math

import numpy as np

from dmot_ray.config.sensors import SensorGroup
from dmot_ray.models.sensors import PositionSensor, Sensor, offset_std
from dmot_ray.models.views import turned
from dmot_ray.numerics.types import Bools, Floats, Ints
from dmot_ray.tracking.misses import MissChain


class Flaws:
    """One node's flaws in one run.

    Each is drawn whether it is on or not, so a sweep of one flaw changes nothing else.

    Attributes:
        phase: The share of its period by which a node with a rate of its own starts late.
        clock_offset: Seconds by which a scan is really made after its stated time.
        ghosts: Their positions in the view of `sensor`.
        rng: For the scans of the ghosts.
    """

    def __init__(self, group: SensorGroup, sensor: Sensor, rng: np.random.Generator) -> None:
        self._group = group
        self.rng = rng
        model = sensor.model
        self.phase = rng.random()
        self.clock_offset = group.clock_offset_std * rng.normal()
        angle_std = math.radians(group.azimuth_bias_std_deg)
        spread = offset_std(model, group.bias_std, angle_std)
        self._offset = spread * rng.normal(size=len(spread))
        self._turn = angle_std * rng.normal()
        self.ghosts = sensor.view.sample(int(group.ghosts + rng.random()), rng)
        self._detections: dict[int, tuple[int, bool]] = {}
        self._errors: dict[int, tuple[int, Floats]] = {}

    def detected(self, scans: Ints, labels: Ints, draws: Floats, probability: float) -> Bools:
        """Say which objects in view are detected, from even draws; rows are in order of scans.

        With `miss_length`, each object follows the Markov chain of `tracking.misses`.
        """
        if not self._group.miss_length:
            return draws < probability
        chain = MissChain.of(probability, self._group.miss_length)
        found = []
        for scan, label, draw in zip(scans.tolist(), labels.tolist(), draws.tolist(), strict=True):
            before, hit = self._detections.get(label, (-2, False))
            chance = chain.after_hit if hit else chain.after_miss
            found.append(draw < (chance if before == scan - 1 else probability))
            self._detections[label] = (scan, found[-1])
        return np.array(found, np.bool_)

    def errors(self, scans: Ints, labels: Ints, draws: Floats) -> Floats:
        """Turn (n, m) standard normal draws into errors of the same spread that linger.

        After k scans, e = c^k e' + sqrt(1 - c^2k) draw.
        """
        if correlation := self._group.error_correlation:
            for row, (scan, label) in enumerate(zip(scans.tolist(), labels.tolist(), strict=True)):
                if label in self._errors:
                    before, error = self._errors[label]
                    kept = correlation ** (scan - before)
                    draws[row] = kept * error + math.sqrt(1 - kept * kept) * draws[row]
                self._errors[label] = (scan, draws[row].copy())
        return draws

    def biased(self, sensor: Sensor, measurements: Floats) -> Floats:
        """Return measurements with the node's bias."""
        if self._turn and isinstance(sensor.model, PositionSensor):
            measurements = sensor.position + turned(measurements - sensor.position, self._turn)
        return measurements + self._offset
