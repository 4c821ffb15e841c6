"""Sensor models, and a sensor placed in the field."""

import abc
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmot_ray.errors import InputError
from dmot_ray.models.unscented import unscented_transform, wrap_angle
from dmot_ray.models.views import View
from dmot_ray.numerics.compile import kernel
from dmot_ray.numerics.linalg import transform_covariance
from dmot_ray.numerics.types import Bools, Floats

_NUDGE = 1e-3  # In m, for slopes.


class SensorModel(abc.ABC):
    """What a sensor measures of one object: z = measure(x) + noise.

    A subclass sets `noise_std` and writes `measure` and `locate` in plain NumPy; the unscented
    transform does the rest.

    Attributes:
        noise_std: (m,) standard deviations of the independent measurement errors.
        angles: The entries of a measurement that are angles in rad, and so wrap around.
    """

    noise_std: Floats
    angles: tuple[int, ...] = ()

    @abc.abstractmethod
    def measure(self, states: Floats) -> Floats:
        """Return the (n, m) noise-free measurements of (n, 4) states."""

    @abc.abstractmethod
    def locate(self, measurements: Floats) -> Floats:
        """Return the (n, 4) likeliest states behind measurements; 0 for what is not measured."""

    @property
    def angular(self) -> Bools:
        """(m,) whether each entry of a measurement is an angle."""
        return np.array([i in self.angles for i in range(len(self.noise_std))])

    def project(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """Return expected measurements (n, m), their covariances with noise, and H P (n, m, d)."""
        expected, spread, cross = unscented_transform(
            lambda states: self.measure(states[:, :4]), means, covariances, self.angular
        )
        return expected, spread + np.diag(np.square(self.noise_std)), cross

    def clutter(self, positions: Floats, rng: np.random.Generator) -> Floats:
        """Return false measurements that seem to come from (n, 2) positions."""
        states = np.zeros((len(positions), 4))
        states[:, ::2] = positions
        return self.measure(states)

    def clutter_density(self, measurements: Floats) -> Floats:
        """Return (n,) the density, in measurement space, of one false alarm per square metre.

        The default is that of the default `clutter`, for a sensor whose measurements fix a place.
        With more than two entries, false alarms lie on the sheet of what objects at rest would
        give, and are taken to stray from it by the noise.
        """
        states = self.locate(measurements)
        if len(self.noise_std) > 2:
            states = states * [1, 0, 1, 0]
        at = self.measure(states)
        slopes = np.stack([self.measure(states + _NUDGE * np.eye(4)[k]) - at for k in (0, 2)], -1)
        slopes[:, self.angular] = np.sin(slopes[:, self.angular])
        white = slopes / (_NUDGE * np.asarray(self.noise_std)[:, None])
        along, stretch, _ = np.linalg.svd(np.nan_to_num(white), full_matrices=False)
        if len(stretch) and (stretch[:, -1] <= 1e-6 * stretch[:, 0]).all() | (at.shape[1] < 2):
            raise InputError(
                f"the measurements of {type(self).__name__} do not fix a place, so it needs its "
                "own clutter_density(measurements): the density of what `clutter` gives, in "
                "measurement space, times the area of the view in square metres."
            )
        if at.shape[1] == 2:
            area = np.abs(slopes[:, 0, 0] * slopes[:, 1, 1] - slopes[:, 1, 0] * slopes[:, 0, 1])
            return np.asarray(1e-6 / np.maximum(area, 1e-30))
        off = measurements - at
        off[:, self.angular] = wrap_angle(off[:, self.angular])
        off /= self.noise_std
        squared = np.sum(off**2, axis=1) - np.sum(
            (off[:, :, None] * along).sum(axis=1) ** 2, axis=1
        )
        # Held at three deviations: a new object, however fast, must be explained by something.
        across = np.exp(-np.minimum(squared, 9) / 2) / (2 * np.pi) ** (at.shape[1] / 2 - 1)
        return np.asarray(
            across / np.maximum(stretch.prod(axis=1) * np.prod(self.noise_std), 1e-30)
        )


class PositionSensor(SensorModel):
    """Measures x and y, as a calibrated camera does."""

    def __init__(self, *, noise_std: float) -> None:
        self.noise_std = np.full(2, float(noise_std))

    def measure(self, states: Floats) -> Floats:
        """Return (n, 2) x, y."""
        return states[:, 0:3:2].copy()

    def locate(self, measurements: Floats) -> Floats:
        """Return states at rest at the measured positions."""
        states = np.zeros((len(measurements), 4))
        states[:, ::2] = measurements
        return states

    def project(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """Project exactly, as the model is linear."""
        return _project_position(means, covariances, self.noise_std)

    def clutter_density(self, measurements: Floats) -> Floats:
        """Return ones: measurement space is the plane."""
        density = np.empty(len(measurements))
        density.fill(1.0)  # Several times quicker than np.ones, on arrays this small.
        return density


class Radar(SensorModel):
    """Measures range (m), range rate (m/s) and azimuth (rad), relative to its own position.

    False alarms have range rates spread evenly within `clutter_speed` of 0.
    """

    angles = (2,)

    def __init__(
        self,
        *,
        position: tuple[float, float],
        noise_std: tuple[float, float, float],
        clutter_speed: float,
        unscented: bool = False,
    ) -> None:
        self.noise_std = np.array(noise_std, np.float64)
        self._position = np.array(position, np.float64)
        self._clutter_speed, self._unscented = clutter_speed, unscented

    def measure(self, states: Floats) -> Floats:
        """Return (n, 3) range, range rate, azimuth."""
        x, y = (states[:, 0:3:2] - self._position).T
        azimuth = np.arctan2(y, x)
        rate = np.cos(azimuth) * states[:, 1] + np.sin(azimuth) * states[:, 3]
        return np.column_stack([np.hypot(x, y), rate, azimuth])

    def locate(self, measurements: Floats) -> Floats:
        """Return states that move along the line of sight at the measured rate."""
        return _locate_radar(measurements, self._position)

    def project(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """Project with the extended Kalman filter, or the unscented one if that was asked for."""
        if self._unscented:
            return super().project(means, covariances)
        return _project_radar(means, covariances, self._position, self.noise_std)

    def clutter(self, positions: Floats, rng: np.random.Generator) -> Floats:
        """Return false measurements with random range rates."""
        false = super().clutter(positions, rng)
        false[:, 1] = rng.uniform(-self._clutter_speed, self._clutter_speed, len(false))
        return false

    def clutter_density(self, measurements: Floats) -> Floats:
        """Return range / (2 clutter_speed): an area element is range x d(range) x d(azimuth)."""
        ranges: Floats = np.maximum(measurements[:, 0], self.noise_std[0])
        return ranges * (0.5 / self._clutter_speed)


class Places(NamedTuple):
    """Where the objects behind n measurements may be: c Gaussians in the plane for each.

    Attributes:
        weights: (c,) which sum to 1, heaviest first.
        positions: (n, c, 2) in m.
        covariances: (n, c, 2, 2)
    """

    weights: Floats
    positions: Floats
    covariances: Floats


class PolarSensor(SensorModel):
    """Measures some of what a radar does; its last entry is the azimuth, from the x axis."""

    _entries: slice  # Of a radar's range, range rate and azimuth.

    def __init__(
        self, *, position: tuple[float, float], noise_std: tuple[float, ...], unscented: bool
    ) -> None:
        self.noise_std, self.angles = np.array(noise_std, np.float64), (len(noise_std) - 1,)
        self._position, self._unscented = np.array(position, np.float64), unscented
        self._radar_std = np.zeros(3)
        self._radar_std[self._entries] = self.noise_std

    def measure(self, states: Floats) -> Floats:
        """Return (n, m) measurements."""
        x, y = (states[:, 0:3:2] - self._position).T
        return np.column_stack([np.hypot(x, y), np.arctan2(y, x)][-len(self.noise_std) :])

    def project(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """Project with the extended Kalman filter, or the unscented one if that was asked for."""
        if self._unscented:
            return super().project(means, covariances)
        expected, spread, cross = _project_radar(
            means, covariances, self._position, self._radar_std
        )
        own = self._entries
        return expected[:, own].copy(), spread[:, own, own].copy(), cross[:, own].copy()

    @abc.abstractmethod
    def places(self, measurements: Floats) -> Places:
        """Return where the objects behind some measurements may be."""

    def _on_rays(
        self, weights: Floats, ranges: Floats, range_std: float, azimuths: Floats
    ) -> Places:
        """Return Gaussians at (n, c) ranges along (n,) azimuths."""
        along = np.column_stack([np.cos(azimuths), np.sin(azimuths)])[:, None, :]
        radial = along[..., :, None] * along[..., None, :]
        across = (np.square(ranges) + range_std**2) * self.noise_std[-1] ** 2
        covariances = range_std**2 * radial + across[..., None, None] * (np.eye(2) - radial)
        return Places(weights, self._position + ranges[..., None] * along, covariances)

    def locate(self, measurements: Floats) -> Floats:
        """Return states at rest at the likeliest places."""
        states = np.zeros((len(measurements), 4))
        states[:, ::2] = self.places(measurements).positions[:, 0]
        return states


class RangeBearingSensor(PolarSensor):
    """Measures range (m) and azimuth (rad), relative to its own position."""

    _entries = slice(0, 3, 2)

    def places(self, measurements: Floats) -> Places:
        """Return one Gaussian for each measurement, with the sensor's noise."""
        return self._on_rays(np.ones(1), measurements[:, :1], self.noise_std[0], measurements[:, 1])

    def clutter_density(self, measurements: Floats) -> Floats:
        """Return the range: an area element is range x d(range) x d(azimuth)."""
        return np.asarray(np.maximum(measurements[:, 0], self.noise_std[0]))


class BearingSensor(PolarSensor):
    """Measures the azimuth (rad) alone, of objects up to `reach` m away."""

    _entries = slice(2, 3)
    _STRETCHES = 8

    def __init__(
        self, *, position: tuple[float, float], noise_std: float, reach: float, unscented: bool
    ) -> None:
        super().__init__(position=position, noise_std=(noise_std,), unscented=unscented)
        self._reach = reach

    def places(self, measurements: Floats) -> Places:
        """Return a row of Gaussians along each ray, weighted by the area that each covers."""
        length = self._reach / self._STRETCHES
        middles = length * (np.arange(self._STRETCHES, 0, -1) - 0.5)
        ranges = np.tile(middles, (len(measurements), 1))
        return self._on_rays(middles / middles.sum(), ranges, length / 2, measurements[:, 0])

    def clutter_density(self, measurements: Floats) -> Floats:
        """Return the area behind one radian."""
        return np.full(len(measurements), self._reach**2 / 2)


def offset_std(model: SensorModel, length_std: float, angle_std: float) -> Floats:
    """Return (m,) the spread of a constant offset on each entry; a range rate has none."""
    spread = np.where(model.angular, angle_std, length_std)
    if isinstance(model, Radar):
        spread[1] = 0.0
    return spread


@dataclass(frozen=True)
class Sensor:
    """A sensor in the field.

    Attributes:
        position: x, y in m.
        model: What it measures.
        view: Where it sees.
        detection_probability: Of an object in view, in one scan.
        clutter_rate: Mean number of false alarms in a scan, spread evenly over the view.
    """

    position: tuple[float, float]
    model: SensorModel
    view: View
    detection_probability: float
    clutter_rate: float


@kernel
def _project_position(
    means: Floats, covariances: Floats, noise_std: Floats
) -> tuple[Floats, Floats, Floats]:
    count, size = means.shape
    expected, spread = np.empty((count, 2)), np.empty((count, 2, 2))
    cross = np.empty((count, 2, size))
    for c in range(count):
        for i in range(2):
            expected[c, i] = means[c, 2 * i]
            for j in range(size):
                cross[c, i, j] = covariances[c, 2 * i, j]
            spread[c, i, i] = covariances[c, 2 * i, 2 * i] + noise_std[i] * noise_std[i]
        spread[c, 0, 1] = spread[c, 1, 0] = covariances[c, 0, 2]
    return expected, spread, cross


@kernel
def _locate_radar(measurements: Floats, origin: Floats) -> Floats:
    states = np.empty((len(measurements), 4))
    for j in range(len(measurements)):
        cos, sin = math.cos(measurements[j, 2]), math.sin(measurements[j, 2])
        states[j, 0], states[j, 1] = origin[0] + cos * measurements[j, 0], cos * measurements[j, 1]
        states[j, 2], states[j, 3] = origin[1] + sin * measurements[j, 0], sin * measurements[j, 1]
    return states


@kernel
def _project_radar(
    means: Floats, covariances: Floats, origin: Floats, noise_std: Floats
) -> tuple[Floats, Floats, Floats]:
    """Linearise, and add the variance of the second-order terms, which rule near the radar."""
    count, size = means.shape
    expected, spread = np.empty((count, 3)), np.empty((count, 3, 3))
    cross, h, p = np.empty((count, 3, size)), np.empty((3, size)), covariances
    for i in range(3):
        for j in range(size):
            h[i, j] = 0.0
    for c in range(count):
        x, y, vx, vy = means[c, 0] - origin[0], means[c, 2] - origin[1], means[c, 1], means[c, 3]
        distance = math.sqrt(x * x + y * y)
        cos, sin = (x / distance, y / distance) if distance > 0.0 else (1.0, 0.0)
        expected[c, 0], expected[c, 1] = distance, cos * vx + sin * vy
        expected[c, 2] = math.atan2(y, x)
        across = sin * sin * p[c, 0, 0] - 2 * sin * cos * p[c, 0, 2] + cos * cos * p[c, 2, 2]
        along = p[c, 0, 0] + p[c, 2, 2] - across
        sideways = sin * sin * p[c, 1, 1] - 2 * sin * cos * p[c, 1, 3] + cos * cos * p[c, 3, 3]
        # An object on top of the radar has no azimuth: never divide by less than the uncertainty.
        square = max(distance * distance, along + across, 1e-12)
        reach = math.sqrt(square)
        turn = (cos * vy - sin * vx) / reach
        h[0, 0], h[0, 2] = cos, sin
        h[1, 0], h[1, 1], h[1, 2], h[1, 3] = -sin * turn, cos, cos * turn, sin
        h[2, 0], h[2, 2] = -sin / reach, cos / reach
        transform_covariance(h, covariances, c, cross, c, spread)
        bend = across / square
        radial = expected[c, 1] * expected[c, 1]
        spread[c, 0, 0] += 0.5 * across * bend
        spread[c, 1, 1] += bend * (sideways + turn * turn * along + 0.5 * radial * bend)
        spread[c, 2, 2] += bend * along / square * (1.0 + 12.0 * (along + across) / square)
        for i in range(3):
            spread[c, i, i] += noise_std[i] * noise_std[i]
    return expected, spread, cross
