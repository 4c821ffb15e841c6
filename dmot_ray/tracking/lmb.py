"""The Gaussian-mixture labelled multi-Bernoulli filter, for one sensor and for many.

Each scan is filtered at its own time, and the density then moves on to the time of the step.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.motion import MotionModel
from dmot_ray.models.scans import Scan, SensorAt
from dmot_ray.models.streams import kernel_key
from dmot_ray.models.views import best_view
from dmot_ray.numerics.types import Floats
from dmot_ray.tracking.bias import BiasLearner, BiasPrior
from dmot_ray.tracking.density import Density, confirmed, position_std, survive
from dmot_ray.tracking.pool import Pool
from dmot_ray.tracking.scan_update import LmbSettings, ScanUpdate

MotionOver = Callable[[float], MotionModel]
"""Gives the motion model for so many seconds."""
_EVERYWHERE = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])


class _Lmb:
    """What both filters share: the density, its prediction and its estimates."""

    def __init__(self, motion: MotionOver, dt: float, settings: LmbSettings) -> None:
        self._motion, self._dt, self._settings = motion, dt, settings
        self._whole_step = motion(dt)
        kinematic = [settings.birth_position_std, settings.birth_speed_std] * 2
        self._birth_covariance = np.diag(
            np.square([*kinematic, *self._whole_step.extra_birth_std], dtype=float)
        )
        self.density = Density.empty(len(self._birth_covariance))

    def _move(self, seconds: float) -> Density:
        density = self.density
        if not seconds:
            return density
        motion = self._whole_step if seconds == self._dt else self._motion(seconds)
        return Density(*density[:4], *motion.predict(density.means, density.covariances))

    def _survive(self, moved: Density, seconds: float, in_view: Floats | None = None) -> None:
        """Let time pass, in place; with `end_outside_view`, only what is `in_view` lives on."""
        if in_view is None or not self._settings.end_outside_view:
            in_view = np.ones(len(moved.weights))
        scale = self._settings.survival_probability ** (seconds / self._dt)
        survive(moved.existence, moved.start, moved.weights, in_view, scale)

    def _coast(self, seconds: float) -> None:
        """Go on with no scan. A track that nothing updates is still deleted in the end."""
        if seconds and len(self.density.labels):
            moved = self._move(seconds)
            self._survive(moved, seconds)
            self.density = moved.above(self._settings.prune_existence)

    def _estimates(self) -> Estimates:
        density, settings = self.density, self._settings
        existence = density.existence
        if settings.max_position_std:
            existence = existence * (position_std(density) <= settings.max_position_std)
        parts = (density.labels, existence, density.start, density.means, density.covariances)
        return Estimates(*confirmed(*parts, settings.confirm_existence))


class LmbFilter(_Lmb):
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
        sensor_at: SensorAt,
        motion: MotionOver,
        dt: float,
        settings: LmbSettings,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(motion, dt, settings)
        self._sensor_at = sensor_at
        self._update = ScanUpdate(
            node, sensor_at(None), settings, kernel_key(rng), self._birth_covariance
        )

    def advance(self, step: int, scans: Sequence[Scan]) -> Estimates:
        """Take the scans of a step, oldest first, and return the confirmed tracks."""
        settings, behind = self._settings, self._dt
        for _, lag, pose, measurements in scans:
            seconds, behind = behind - lag, lag
            if not (len(measurements) or len(self.density.labels) or settings.birth_points):
                continue
            prior, sensor = self._move(seconds), self._sensor_at(pose)
            in_view = sensor.view.probability(prior.means, prior.covariances)
            self._survive(prior, seconds, in_view)
            outside = settings.detection_outside_view
            if settings.end_outside_view:  # What survived is in view.
                in_view.fill(1.0)
                outside = 0.0
            time = step * self._dt - lag
            self.density = self._update(prior, step, time, sensor, measurements, in_view, outside)
        self._coast(behind)
        return self._estimates() if len(self.density.labels) else Estimates.empty()


class MultiSensorLmb(_Lmb):
    """The centralised LMB filter on raw measurements, with every field of view known.

    It is an iterated corrector: one LMB update per scan, in order of time and then of node.
    A sensor's unexplained measurements start tracks at once, so the later sensors of the same
    step confirm such a track instead of each starting its own copy.

    Args:
        sensors_at: Every node's sensor.
        motion: The motion model.
        dt: Seconds in a step.
        settings: Of the filter as a whole.
        node_settings: The same, with what differs for each node's scans.
        bias_window: The steps over which sensors' sightings are compared, to learn their biases.
        rng: Seeds the association.
    """

    def __init__(
        self,
        *,
        sensors_at: Sequence[SensorAt],
        motion: MotionOver,
        dt: float,
        settings: LmbSettings,
        node_settings: Sequence[LmbSettings],
        bias_window: int,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(motion, dt, settings)
        self._sensors_at, self._bias_window = sensors_at, bias_window
        self._sensors = sensors = [sensor_at(None) for sensor_at in sensors_at]
        self._side = 2 * math.isqrt(len(sensors))
        self._width = float(np.median([np.ptp(each.view.bounds, 0).max() for each in sensors])) / 2
        priors = [
            BiasPrior(own.bias_std, math.radians(own.azimuth_bias_std_deg)) for own in node_settings
        ]
        self.biases = BiasLearner(sensors, priors) if any(map(any, priors)) else None
        self._updates = [
            ScanUpdate(
                node,
                sensors[node],
                own,
                kernel_key(rng),
                self._birth_covariance if own.central_birth else None,
                self.biases,
            )
            for node, own in enumerate(node_settings)
        ]

    def advance(self, step: int, scans: Mapping[int, Sequence[Scan]]) -> Estimates:
        """Take the scans of a step by the id of each node that is on; return the confirmed tracks.

        A node that is on and made no scan is listed too: what it last had in view lives on.
        """
        ordered = sorted(itertools.chain(*scans.values()), key=lambda scan: -scan.lag)
        placed = [(scan, self._sensors_at[scan.node](scan.pose)) for scan in ordered]
        for scan, sensor in placed:
            self._sensors[scan.node] = sensor
        behind = self._dt
        for lag, together in itertools.groupby(placed, lambda each: each[0].lag):
            density = self._move(behind - lag)
            in_view = None
            if behind == self._dt:  # Once in a step, however many scans it has.
                views = [self._sensors[node].view for node in scans]
                in_view = best_view(views, density.means, density.covariances)
            self._survive(density, behind - lag, in_view)
            pool, time = Pool(density, side=self._side, width=self._width), step * self._dt - lag
            for scan, sensor in together:
                near = pool.take(sensor.view.bounds)
                in_view = sensor.view.probability(near.means, near.covariances)
                update = self._updates[scan.node]
                pool.put(update(near, step, time, sensor, scan.measurements, in_view))
            self.density, behind = pool.take(_EVERYWHERE), lag
        if not scans and self._settings.end_outside_view:
            self.density = self.density.above(1.0)
        self._coast(behind)
        if self.biases and (step + 1) % self._bias_window == 0:
            level = self._settings.confirm_existence
            self.biases.close_window(self.density, step * self._dt, level)
        return self._estimates()
