"""The Gaussian-mixture labelled multi-Bernoulli filter, for one sensor and for many."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.labels import pack_label
from dmot_ray.models.motion import MotionModel
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.streams import kernel_key
from dmot_ray.models.views import best_view
from dmot_ray.numerics.types import Floats
from dmot_ray.tracking.association import Solver, associate
from dmot_ray.tracking.base import Tracker
from dmot_ray.tracking.density import Density, confirmed, survive
from dmot_ray.tracking.pool import Pool
from dmot_ray.tracking.update import add_births, gate, posterior

_EVERYWHERE = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])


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


class _SensorUpdate:
    """The update of a density with one sensor's scan, followed by the births from that scan."""

    def __init__(self, node: int, sensor: Sensor, settings: LmbSettings, key: int) -> None:
        self._node, self._sensor, self._settings, self._key = node, sensor, settings, key
        self._angular = sensor.model.angular
        # A floor on clutter: in a clean scan a new object must be explained by something.
        self._clutter = max(sensor.clutter_rate, 1e-3) / sensor.view.area
        self._reduction = (
            settings.prune_existence,
            settings.prune_component,
            settings.merge_distance,
            settings.max_components,
        )
        self._solver = Solver(*(getattr(settings, name) for name in Solver._fields))
        self._fixed: Floats | None = None
        if settings.birth_points:
            self._fixed = np.zeros((len(settings.birth_points), 4))
            self._fixed[:, ::2] = settings.birth_points
            self._fixed = self._fixed[sensor.view.contains(self._fixed[:, ::2])]
            self._certain = np.ones(len(self._fixed))
        rate = settings.birth_rate if self._fixed is None else np.inf
        self._birth = (rate, settings.birth_existence, settings.prune_existence)

    def __call__(
        self, prior: Density, step: int, scan: Floats, detection: Floats, birth_covariance: Floats
    ) -> Density:
        model, settings = self._sensor.model, self._settings
        expected, spread, cross = model.project(prior.means, prior.covariances)
        clutter = self._clutter * model.clutter_density(scan)
        gated = gate(
            *prior[1:4], detection, expected, spread, scan, self._angular, clutter, settings.gate
        )
        marginal = associate(gated[:3], len(scan), self._solver, self._key + step)
        states = self._fixed
        if states is None:
            states = np.ascontiguousarray(model.locate(scan), np.float64)
        roomy, tracks, unexplained = posterior(
            prior[:], detection, expected, cross, scan, self._angular, gated, marginal,
            self._reduction, len(states),
        )  # fmt: skip
        if self._fixed is not None:
            unexplained = self._certain
        label = pack_label(step, self._node, 0)
        return Density(
            *add_births(roomy, tracks, unexplained, states, birth_covariance, label, self._birth)
        )


class _Lmb:
    """What both filters share: the density, its prediction and its estimates."""

    def __init__(self, motion: MotionModel, settings: LmbSettings) -> None:
        self._motion, self._settings = motion, settings
        kinematic = [settings.birth_position_std, settings.birth_speed_std] * 2
        self._birth_covariance = np.diag(
            np.square([*kinematic, *motion.extra_birth_std], dtype=float)
        )
        self.density = Density.empty(len(self._birth_covariance))

    def _move(self) -> Density:
        return Density(*self.density[:4], *self._motion.predict(*self.density[4:]))

    def _survive(self, moved: Density, in_view: Floats) -> None:
        chance = in_view if self._settings.end_outside_view else np.ones_like(in_view)
        survive(*moved[1:4], chance, self._settings.survival_probability)

    def _estimates(self) -> Estimates:
        density, level = self.density, self._settings.confirm_existence
        return Estimates(*confirmed(*density[:3], density.means, density.covariances, level))


class LmbFilter(_Lmb, Tracker):
    """The LMB filter of one node (Reuter et al., 2014), with adaptive birth.

    A track's label holds the step and the index of the measurement that started it, so a node
    that restarts cannot use a label twice.

    Attributes:
        density: The posterior, followed by the tracks born from the last scan.
    """

    def __init__(
        self,
        *,
        node: int,
        sensor: Sensor,
        motion: MotionModel,
        settings: LmbSettings,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(motion, settings)
        self._sensor = sensor
        self._update = _SensorUpdate(node, sensor, settings, kernel_key(rng))

    def update(self, step: int, scan: Floats) -> Estimates:
        """Take the (n, m) measurements of a step, and return the confirmed tracks."""
        if not (len(scan) or len(self.density.labels) or self._settings.birth_points):
            return Estimates.empty()
        prior = self._move()
        in_view = self._sensor.view.probability(prior.means, prior.covariances)
        self._survive(prior, in_view)
        inside, outside = self._sensor.detection_probability, self._settings.detection_outside_view
        if self._settings.end_outside_view:  # What survived is in view.
            detection = in_view
            detection.fill(inside)
        else:
            detection = outside + (inside - outside) * in_view
        self.density = self._update(prior, step, scan, detection, self._birth_covariance)
        return self._estimates()


class MultiSensorLmb(_Lmb):
    """The centralised LMB filter on raw measurements, with every field of view known.

    It is an iterated corrector: one prediction, then one LMB update per sensor, in node order.
    A sensor's unexplained measurements start tracks at once, so the later sensors of the same
    step confirm such a track instead of each starting its own copy.
    """

    def __init__(
        self,
        *,
        sensors: Sequence[Sensor],
        motion: MotionModel,
        settings: LmbSettings,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(motion, settings)
        self._sensors, self._side = sensors, 2 * math.isqrt(len(sensors))
        self._width = float(np.median([np.ptp(each.view.bounds, 0).max() for each in sensors])) / 2
        self._updates = [
            _SensorUpdate(node, sensor, settings, kernel_key(rng))
            for node, sensor in enumerate(sensors)
        ]

    def update(self, step: int, scans: Mapping[int, Floats]) -> Estimates:
        """Take the scans of the nodes that are on, by node id, and return the confirmed tracks."""
        density = self._move()
        views = [self._sensors[node].view for node in scans]
        self._survive(density, best_view(views, *density[4:]))
        pool = Pool(density, side=self._side, width=self._width)
        for node, scan in scans.items():
            sensor = self._sensors[node]
            near = pool.take(sensor.view.bounds)
            detection = sensor.detection_probability * sensor.view.probability(*near[4:])
            pool.put(self._updates[node](near, step, scan, detection, self._birth_covariance))
        self.density = pool.take(_EVERYWHERE)
        return self._estimates()
