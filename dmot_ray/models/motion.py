"""Motion models."""

import abc
import math

import numpy as np

from dmot_ray.models.unscented import unscented_transform
from dmot_ray.numerics.compile import kernel
from dmot_ray.numerics.linalg import transform_covariance
from dmot_ray.numerics.types import Floats


class MotionModel(abc.ABC):
    """How a state moves in one step: x' = move(x) + noise.

    A subclass sets `noise` and writes `move` in plain NumPy; the unscented transform does the rest.

    Attributes:
        noise: (d, d) covariance of the process noise. The first four entries of a state are
            x, vx, y, vy.
        extra_birth_std: Standard deviations, at birth, of the d - 4 other entries.
    """

    noise: Floats
    extra_birth_std: tuple[float, ...] = ()

    @abc.abstractmethod
    def move(self, states: Floats) -> Floats:
        """Return (n, d) states one step later, without noise."""

    def predict(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """Predict (n, d) means and (n, d, d) covariances by one step."""
        means, covariances, _ = unscented_transform(self.move, means, covariances)
        return means, covariances + self.noise


class ConstantVelocity(MotionModel):
    """Straight motion under white acceleration noise.

    F = I2 (x) [[1, T], [0, 1]] and Q = sigma^2 I2 (x) [[T^3/3, T^2/2], [T^2/2, T]].
    """

    def __init__(self, *, dt: float, acceleration_std: float) -> None:
        self._dt = float(dt)
        a, b = dt**3 / 3, dt**2 / 2
        blocks = np.array([[a, b, 0, 0], [b, dt, 0, 0], [0, 0, a, b], [0, 0, b, dt]])
        self.noise = acceleration_std**2 * blocks

    def move(self, states: Floats) -> Floats:
        """Return (n, 4) states one step later."""
        moved = states.copy()
        moved[:, ::2] += self._dt * states[:, 1::2]
        return moved

    def predict(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """Predict exactly, as the model is linear."""
        return _predict_straight(means, covariances, self._dt, self.noise)


class ConstantTurn(MotionModel):
    """A coordinated turn whose unknown rate, in rad/s, is the fifth entry of the state.

    The noise enters through G = I2 (x) [T^2/2, T]', so its covariance is singular.
    """

    def __init__(
        self,
        *,
        dt: float,
        acceleration_std: float,
        turn_acceleration_std: float,
        birth_turn_rate_std: float,
        unscented: bool = False,
    ) -> None:
        self._dt, self._unscented = float(dt), unscented
        gain = np.kron(np.eye(2), [[dt**2 / 2], [dt]])
        self.noise = np.zeros((5, 5))
        self.noise[:4, :4] = acceleration_std**2 * gain @ gain.T
        self.noise[4, 4] = (dt * turn_acceleration_std) ** 2
        self.extra_birth_std = (birth_turn_rate_std,)

    def move(self, states: Floats) -> Floats:
        """Return (n, 5) states one step later."""
        x, vx, y, vy, rate = states.T
        angle = rate * self._dt
        along = self._dt * np.sinc(angle / np.pi)
        across = self._dt * np.sin(angle / 2) * np.sinc(angle / (2 * np.pi))
        cos, sin = np.cos(angle), np.sin(angle)
        moved_x, moved_y = x + along * vx - across * vy, y + across * vx + along * vy
        return np.column_stack([moved_x, cos * vx - sin * vy, moved_y, sin * vx + cos * vy, rate])

    def predict(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """Predict with the extended Kalman filter, or the unscented one if that was asked for."""
        if self._unscented:
            return super().predict(means, covariances)
        return _predict_turn(means, covariances, self._dt, self.noise)


@kernel
def _predict_straight(
    means: Floats, covariances: Floats, dt: float, noise: Floats
) -> tuple[Floats, Floats]:
    count, p = len(means), covariances
    moved, spread = np.empty((count, 4)), np.empty((count, 4, 4))
    for c in range(count):
        for i in (0, 2):
            moved[c, i], moved[c, i + 1] = means[c, i] + dt * means[c, i + 1], means[c, i + 1]
            for j in (0, 2):  # One 2 x 2 block of F P F' + Q.
                vv, pv, vp = p[c, i + 1, j + 1], p[c, i, j + 1], p[c, i + 1, j]
                spread[c, i, j] = p[c, i, j] + dt * ((pv + vp) + dt * vv) + noise[i, j]
                spread[c, i, j + 1] = pv + dt * vv + noise[i, j + 1]
                spread[c, i + 1, j] = vp + dt * vv + noise[i + 1, j]
                spread[c, i + 1, j + 1] = vv + noise[i + 1, j + 1]
    return moved, spread


@kernel
def _predict_turn(
    means: Floats, covariances: Floats, dt: float, noise: Floats
) -> tuple[Floats, Floats]:
    count, size = len(means), 5
    moved, spread = np.empty((count, size)), np.empty((count, size, size))
    f, scratch = np.empty((size, size)), np.empty((1, size, size))
    for i in range(size):
        for j in range(size):
            f[i, j] = 1.0 if i == j else 0.0
    for c in range(count):
        vx, vy = means[c, 1], means[c, 3]
        rate = means[c, 4]
        angle = rate * dt
        sin, cos = math.sin(angle), math.cos(angle)
        if abs(angle) < 1e-3:  # Series, where the closed forms lose their digits.
            along, across = dt * (1 - angle * angle / 6), dt * angle * (0.5 - angle * angle / 24)
            d_along, d_across = -dt * dt * angle / 3, dt * dt * (0.5 - angle * angle / 8)
        else:
            along, across = sin / rate, (1 - cos) / rate
            d_along, d_across = (dt * cos - along) / rate, (dt * sin - across) / rate
        f[0, 1], f[0, 3], f[2, 1], f[2, 3] = along, -across, across, along
        f[1, 1], f[1, 3], f[3, 1], f[3, 3] = cos, -sin, sin, cos
        moved[c, 0], moved[c, 1] = means[c, 0] + along * vx - across * vy, cos * vx - sin * vy
        moved[c, 2], moved[c, 3] = means[c, 2] + across * vx + along * vy, sin * vx + cos * vy
        moved[c, 4] = rate
        f[0, 4], f[1, 4] = d_along * vx - d_across * vy, -dt * moved[c, 3]
        f[2, 4], f[3, 4] = d_across * vx + d_along * vy, dt * moved[c, 1]
        transform_covariance(f, covariances, c, scratch, 0, spread)
        for i in range(size):
            for j in range(size):
                spread[c, i, j] += noise[i, j]
    return moved, spread
