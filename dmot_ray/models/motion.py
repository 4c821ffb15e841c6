"""Motion models."""

import abc
import functools
import math
from typing import Annotated

import numpy as np

from dmot_ray.models.mixtures import Gaussian, gaussians_of
from dmot_ray.models.points import AxesField, position_entry, velocity_entry
from dmot_ray.models.state import ORDER, PLANE, VX, VY, VZ, StateSpace, X, Y, Z, moved_on, space_of
from dmot_ray.models.unscented import unscented_transform
from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.numerics.linalg import transform_covariance
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats

_STILL, _STRAIGHT, _TURN = range(3)


class MotionModel(abc.ABC):
    """How a state moves in one step: x' = move(x) + noise.

    A subclass sets `noise` and writes `move` in plain NumPy; the unscented transform does the rest.

    Attributes:
        noise: (d, d) covariance of the process noise. A state starts with x, vx, y, vy; and goes
            on with z, vz in space, for a class that has `supported_dimensions = (2, 3)`.
        extra_birth_std: Standard deviations, at birth, of the other entries.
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


@functools.lru_cache(maxsize=16)
def _white_acceleration(dt: float, space: StateSpace, vertical_share: float) -> Floats:
    noise = np.zeros((space.size, space.size))
    for axis in space.axes:
        own = slice(position_entry(axis), velocity_entry(axis) + 1)
        noise[own, own] = (dt**3 / 3, dt**2 / 2), (dt**2 / 2, dt)
    noise[Z:, Z:] *= vertical_share**2
    return noise


class ConstantVelocity(MotionModel):
    """Straight motion under white acceleration noise.

    F = I (x) [[1, T], [0, 1]] and Q = sigma^2 I (x) [[T^3/3, T^2/2], [T^2/2, T]].
    """

    def __init__(
        self,
        *,
        dt: float,
        acceleration_std: float,
        space: StateSpace = PLANE,
        vertical_share: float = 1.0,
    ) -> None:
        self._dt = float(dt)
        self.state_space = space
        self.noise = acceleration_std**2 * _white_acceleration(self._dt, space, vertical_share)

    def move(self, states: Floats) -> Floats:
        """Return states one step later."""
        return moved_on(states, self._dt)

    def predict(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """Predict exactly, as the model is linear."""
        return _predict_stack(_as_record(_STRAIGHT, self), means, covariances)


class ConstantTurn(MotionModel):
    """A level turn, whose unknown rate, in rad/s, ends the state. In space it climbs steadily.

    The noise enters through G = I (x) [T^2/2, T]', so its covariance is singular.
    """

    def __init__(
        self,
        *,
        dt: float,
        acceleration_std: float,
        turn_acceleration_std: float,
        birth_turn_rate_std: float,
        unscented: bool = False,
        space: StateSpace = PLANE,
        vertical_share: float = 1.0,
    ) -> None:
        self._dt = float(dt)
        self._unscented = unscented
        self.state_space = space
        gain = space.on_each_axis([[dt**2 / 2], [dt]])
        gain[Z:] *= vertical_share
        self.noise = np.zeros((space.size + 1, space.size + 1))
        self.noise[:-1, :-1] = acceleration_std**2 * gain @ gain.T
        self.noise[-1, -1] = (dt * turn_acceleration_std) ** 2
        self.extra_birth_std = (birth_turn_rate_std,)

    def move(self, states: Floats) -> Floats:
        """Return states one step later."""
        x, vx, y, vy, *vertical, rate = states.T
        angle = rate * self._dt
        along = self._dt * np.sinc(angle / np.pi)
        across = self._dt * np.sin(angle / 2) * np.sinc(angle / (2 * np.pi))
        cos, sin = np.cos(angle), np.sin(angle)
        moved_x = x + along * vx - across * vy
        moved_y = y + across * vx + along * vy
        level = [moved_x, cos * vx - sin * vy, moved_y, sin * vx + cos * vy]
        if vertical:
            vertical[0] = vertical[0] + self._dt * vertical[1]
        return np.column_stack([*level, *vertical, rate])

    def predict(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """Predict with the extended Kalman filter, or the unscented one if that was asked for."""
        if self._unscented:
            return super().predict(means, covariances)
        return _predict_stack(_as_record(_TURN, self), means, covariances)


class Motion(Record):
    """A built-in motion model, as kernels take it.

    Attributes:
        kind: Which model.
        seconds: T.
        noise: Q.
        jacobian: Room for F.
        cross: Room for F P.
    """

    axes: AxesField
    kind: int
    seconds: float
    noise: Annotated[Floats, "state", "state"]
    jacobian: Annotated[Floats, "state", "state"]
    cross: Annotated[Floats, "state", "state"]


def compiled_motion(model: MotionModel) -> Table[Motion] | None:
    """Return a model as kernels take it, or None for any but the compiled, built-in ones."""
    if type(model) is ConstantVelocity:
        return _as_record(_STRAIGHT, model)
    if type(model) is ConstantTurn and not model._unscented:
        return _as_record(_TURN, model)
    return None


def _as_record(kind: int, model: ConstantVelocity | ConstantTurn) -> Table[Motion]:
    return _motion(kind, model._dt, space_of(model), len(model.noise), model.noise.tobytes())


@functools.lru_cache(maxsize=16)
def _motion(kind: int, seconds: float, space: StateSpace, size: int, noise: bytes) -> Table[Motion]:
    """Make a record once for all nodes, so that it stays in the CPU's cache."""
    return Motion.single(
        {"state": size, **space.lengths},
        kind=kind,
        seconds=seconds,
        noise=np.frombuffer(noise).reshape(size, size),
        jacobian=np.eye(size),
    )


def standing_still(like: MotionModel) -> Table[Motion]:
    """Return the motion that moves nothing, for the states of some model."""
    space = space_of(like)
    size = space.size + len(like.extra_birth_std)
    return _motion(_STILL, 0.0, space, size, bytes(8 * size * size))


@leaf
def go_straight(gaussian: Gaussian, motion: Motion) -> None:
    """Set m = F m and P = F P F' + Q, one 2 x 2 block of a position and a velocity at a time."""
    p = gaussian.covariance
    noise = motion.noise
    dt = motion.seconds
    for row in range(len(motion.axes)):
        i, u = position_entry(row), velocity_entry(row)
        gaussian.mean[i] += dt * gaussian.mean[u]
        for column in range(len(motion.axes)):
            j, v = position_entry(column), velocity_entry(column)
            p[i, j] = p[i, j] + dt * ((p[i, v] + p[u, j]) + dt * p[u, v]) + noise[i, j]
            p[i, v] = p[i, v] + dt * p[u, v] + noise[i, v]
            p[u, j] = p[u, j] + dt * p[u, v] + noise[u, j]
            p[u, v] = p[u, v] + noise[u, v]


@leaf
def turn(gaussian: Gaussian, motion: Motion) -> None:
    """Set m = f(m) and P = F P F' + Q, with F the Jacobian of the turn at m."""
    mean = gaussian.mean
    f = motion.jacobian
    dt = motion.seconds
    vx, vy = mean[VX], mean[VY]
    last = len(mean) - 1
    rate = mean[last]
    angle = rate * dt
    cos, sin = math.cos(angle), math.sin(angle)
    if abs(angle) < 1e-3:  # Series, where the closed forms lose their digits.
        along = dt * (1 - angle * angle / 6)
        across = dt * angle * (0.5 - angle * angle / 24)
        d_along = -dt * dt * angle / 3
        d_across = dt * dt * (0.5 - angle * angle / 8)
    else:
        along = sin / rate
        across = (1 - cos) / rate
        d_along = (dt * cos - along) / rate
        d_across = (dt * sin - across) / rate
    mean[X] = mean[X] + along * vx - across * vy
    mean[Y] = mean[Y] + across * vx + along * vy
    mean[VX] = cos * vx - sin * vy
    mean[VY] = sin * vx + cos * vy
    f[X, VX], f[X, VY], f[X, last] = along, -across, d_along * vx - d_across * vy
    f[Y, VX], f[Y, VY], f[Y, last] = across, along, d_across * vx + d_along * vy
    f[VX, VX], f[VX, VY], f[VX, last] = cos, -sin, -dt * mean[VY]
    f[VY, VX], f[VY, VY], f[VY, last] = sin, cos, dt * mean[VX]
    if len(motion.axes) == 3:
        mean[Z] += dt * mean[VZ]
        f[Z, VZ] = dt
    transform_covariance(motion, gaussian, gaussian)
    for i in range(len(mean)):
        for j in range(len(mean)):
            gaussian.covariance[i, j] += motion.noise[i, j]


@leaf
def predict_gaussian(gaussian: Gaussian, motion: Motion) -> None:
    """Predict one Gaussian, in place."""
    if motion.kind == _STRAIGHT:
        go_straight(gaussian, motion)
    elif motion.kind == _TURN and len(gaussian.mean) == ORDER * len(motion.axes) + 1:
        turn(gaussian, motion)


@in_place
def _predict_each(gaussians: Table[Gaussian], motion: Table[Motion]) -> None:
    for c in range(len(gaussians)):
        predict_gaussian(gaussians[c], motion[0])


def _predict_stack(
    motion: Table[Motion], means: Floats, covariances: Floats
) -> tuple[Floats, Floats]:
    gaussians = gaussians_of(means, covariances)
    _predict_each(gaussians, motion)
    return gaussians["mean"].copy(), gaussians["covariance"].copy()
