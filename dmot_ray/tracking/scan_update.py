"""The update of an LMB density with one scan, followed by the births from that scan."""

from dataclasses import dataclass

import numpy as np

from dmot_ray.models.labels import label_births, pack_label
from dmot_ray.models.sensors import Places, PolarSensor, Sensor
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.association import Solver, associate
from dmot_ray.tracking.bias import BiasLearner, Sightings
from dmot_ray.tracking.density import Density
from dmot_ray.tracking.misses import MissMemory
from dmot_ray.tracking.update import add_births, gate, posterior

_NO_STATES = np.empty((0, 4))


@dataclass(frozen=True, kw_only=True)
class LmbSettings:
    """The filter's settings; the config keys of the same names, under `tracker`, describe them."""

    survival_probability: float
    prune_existence: float
    confirm_existence: float
    association: str
    max_hypotheses: int
    exact_limit: int
    weak_ratio: float
    gate: float
    max_components: int
    prune_component: float
    merge_distance: float
    birth_rate: float
    birth_existence: float
    birth_points: tuple[tuple[float, float], ...]
    birth_position_std: float
    birth_speed_std: float
    end_outside_view: bool
    detection_outside_view: float
    max_position_std: float | None
    miss_length: float | None
    bias_std: float
    azimuth_bias_std_deg: float
    central_birth: bool


class ScanUpdate:
    """Updates densities with one node's scans.

    Args:
        node: The node's id, which goes into the labels of the tracks that it starts.
        sensor: Its sensor, anywhere.
        settings: The filter's.
        key: Seeds the association.
        birth_covariance: Of a new track; None if this node starts none.
        biases: Corrects the measurements, and is told which tracks they belong to.
    """

    def __init__(
        self,
        node: int,
        sensor: Sensor,
        settings: LmbSettings,
        key: int,
        birth_covariance: Floats | None,
        biases: BiasLearner | None = None,
    ) -> None:
        self._node, self._settings, self._key, self._biases = node, settings, key, biases
        self._angular, self._birth_covariance = sensor.model.angular, birth_covariance
        # A floor on clutter: in a clean scan a new object must be explained by something.
        self._clutter = max(sensor.clutter_rate, 1e-3) / sensor.view.area
        self._reduction = (
            settings.prune_existence,
            settings.prune_component,
            settings.merge_distance,
            settings.max_components,
        )
        self._solver = Solver(*(getattr(settings, name) for name in Solver._fields))
        self._points = np.zeros((len(settings.birth_points), 4))
        self._points[:, ::2] = np.reshape(settings.birth_points, (-1, 2))
        rate = np.inf if settings.birth_points else settings.birth_rate
        self._birth = (rate, settings.birth_existence, settings.prune_existence)
        self._misses: MissMemory | None = None
        if settings.miss_length:
            self._misses = MissMemory(sensor.detection_probability, settings.miss_length)
        self._step = self._scans = self._indices = 0  # The last two count within that step.

    def __call__(
        self,
        prior: Density,
        step: int,
        time: float,
        sensor: Sensor,
        measurements: Floats,
        in_view: Floats,
        outside: float = 0.0,
    ) -> Density:
        """Return the posterior, followed by the new tracks.

        Args:
            prior: Predicted to the time of the scan.
            step: The scan's.
            time: The scan's, in s.
            sensor: As it stands then.
            measurements: (n, m).
            in_view: (components,) the chance that each is in view.
            outside: The detection probability of what is not.
        """
        if step != self._step:
            self._step, self._scans, self._indices = step, 0, 0
        model, scan, biases = sensor.model, measurements, self._biases
        inside: Floats | float = sensor.detection_probability
        if self._misses:
            chance = self._misses.expect(prior)
            inside = np.repeat(chance, np.diff(prior.start))
        detection = outside + (inside - outside) * in_view
        expected, spread, cross = model.project(prior.means, prior.covariances)
        if biases:
            scan = biases.corrected(self._node, sensor, measurements)
            spread = spread + biases.doubt(self._node, sensor, expected)
        clutter = self._clutter * model.clutter_density(scan)
        gated = gate(
            prior.existence, prior.start, prior.weights, detection, expected, spread, scan,
            self._angular, clutter, self._settings.gate,
        )  # fmt: skip
        first, column = gated[:2]
        key = self._key + step + (self._scans << 24)
        marginal = associate(gated[:3], len(scan), self._solver, key)
        states = self._birth_states(sensor, scan)
        roomy, tracks, unexplained = posterior(
            prior[:], detection, expected, cross, scan, self._angular, gated, marginal,
            self._reduction, len(states),
        )  # fmt: skip
        density = self._with_births(roomy, tracks, unexplained, states, sensor, scan)
        if self._misses:
            self._misses.learn(prior, chance, detection, (first, marginal), density.labels[tracks:])
        if biases:
            labels, likely = np.repeat(prior.labels, np.diff(first)), marginal > 0.5
            seen = measurements[column[likely]]
            biases.saw(Sightings(self._node, time, sensor, labels[likely], seen))
        self._scans, self._indices = self._scans + 1, self._indices + len(states)
        return density

    def _birth_states(self, sensor: Sensor, scan: Floats) -> Floats:
        if self._birth_covariance is None:
            return _NO_STATES
        if self._settings.birth_points:
            return self._points[sensor.view.contains(self._points[:, ::2])]
        return np.ascontiguousarray(sensor.model.locate(scan), np.float64)

    def _with_births(
        self,
        roomy: tuple[Ints, Floats, Ints, Floats, Floats, Floats],
        tracks: int,
        unexplained: Floats,
        states: Floats,
        sensor: Sensor,
        scan: Floats,
    ) -> Density:
        fixed, label = (
            self._settings.birth_points,
            pack_label(self._step, self._node, self._indices),
        )
        unexplained = np.ones(len(states)) if fixed else unexplained
        covariance = _NO_STATES if self._birth_covariance is None else self._birth_covariance
        density = Density(
            *add_births(roomy, tracks, unexplained, states, covariance, label, self._birth)
        )
        if fixed or len(density.labels) == tracks or not isinstance(sensor.model, PolarSensor):
            return density
        measured = label_births(density.labels[tracks:])[1] - self._indices
        return _placed(density, tracks, sensor.model.places(scan[measured]))


def _placed(density: Density, tracks: int, places: Places) -> Density:
    """Give the tracks after the first `tracks`, which have one Gaussian each, these positions."""
    old, (born, each) = density.start[tracks], places.positions.shape[:2]
    rows = np.append(np.arange(old), np.repeat(np.arange(old, old + born), each))
    weights, means, spread = density.weights[rows], density.means[rows], density.covariances[rows]
    weights[old:] = np.tile(places.weights, born)
    means[old:, 0:3:2] = places.positions.reshape(-1, 2)
    spread[old:, 0:3:2, 0:3:2] = places.covariances.reshape(-1, 2, 2)
    start = np.append(density.start[:tracks], old + each * np.arange(born + 1))
    return Density(density.labels, density.existence, start, weights, means, spread)
