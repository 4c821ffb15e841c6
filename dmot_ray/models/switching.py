"""Interacting multiple models (Blom and Bar-Shalom, 1988): manoeuvring, straight and still.

The manoeuvring model turns on the level, at a rate that ends the state, under a large white
acceleration. The others have a small one, and the still one has no velocity to begin a step with.

An object draws its model anew at random times, a mean of `memory` seconds apart, with the
probabilities s. So in T seconds it goes from model i to model j with the probability

    p_ij = k [i = j] + (1 - k) s_j,        k = exp(-T / memory),

and two short steps switch as one long step does. A prediction starts each model j from all of a
bank's Gaussians, with the weights w_i p_ij. The update weighs them as it does any mixture.
"""

import math
from typing import Annotated

import numpy as np

from dmot_ray.models.banks import absorb
from dmot_ray.models.mixtures import Gaussian, copy_gaussian
from dmot_ray.models.motion import ConstantVelocity, Motion, MotionModel, go_straight, turn
from dmot_ray.models.points import velocity_entry
from dmot_ray.models.state import StateSpace, moved_on
from dmot_ray.numerics.compile import leaf
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats

MODES = MANOEUVRING, STRAIGHT, STILL = range(3)
"""The order of a bank. The first follows an object whatever that does."""


class Switching(Record):
    """The models over some time, as kernels take them.

    Attributes:
        transition: p_ij.
        models: With no seconds, nothing is done.
        mixed: Room for a bank.
    """

    transition: Annotated[Floats, len(MODES), len(MODES)]
    models: Annotated[Table[Motion], len(MODES)]
    mixed: Annotated[Table[Gaussian], len(MODES)]


class SwitchingMotion(MotionModel):
    """The three models. To a tracker that knows one model it is straight, with their mean noise.

    `turn_noise` is the root of the spectral density of the turn rate's change, and `turn_rate_std`
    the spread of the rate at which a turn begins.

    Attributes:
        shares: s, in the order of `MODES`.
    """

    def __init__(
        self,
        *,
        dt: float,
        acceleration_std: float,
        turn_noise: float,
        turn_rate_std: float,
        quiet_share: float,
        memory: float,
        shares: tuple[float, float, float],
        space: StateSpace,
        vertical_share: float,
    ) -> None:
        straight = ConstantVelocity(
            dt=dt, acceleration_std=acceleration_std, space=space, vertical_share=vertical_share
        )
        self._dt = float(dt)
        self.state_space = space
        self.shares = np.divide(shares, sum(shares))
        self._kept = math.exp(-dt / memory)
        factors = np.array([1.0, quiet_share, quiet_share]) ** 2
        self._noises = np.zeros((len(MODES), space.size + 1, space.size + 1))
        self._noises[:, :-1, :-1] = factors[:, None, None] * straight.noise
        self._noises[:, -1, -1] = turn_rate_std**2
        self._noises[MANOEUVRING, -1, -1] = dt * turn_noise**2
        self.noise = np.tensordot(self.shares, self._noises, 1)
        self.extra_birth_std = (turn_rate_std,)

    def move(self, states: Floats) -> Floats:
        """Return states one step later, on a straight line."""
        return np.column_stack([moved_on(states[:, :-1], self._dt), np.zeros(len(states))])

    def record(self) -> Table[Switching]:
        """Return the models as kernels take them."""
        space = self.state_space
        table: Table[Switching] = Switching.table(1, state=len(self.noise), **space.lengths)
        table["transition"] = self._kept * np.eye(len(MODES)) + (1 - self._kept) * self.shares
        table["models"]["seconds"] = self._dt
        table["models"]["noise"] = self._noises
        table["models"]["jacobian"] = np.eye(len(self.noise))
        return table


@leaf
def _forget(gaussian: Gaussian, entry: int) -> None:
    """Set one entry of the state to exactly 0."""
    gaussian.mean[entry] = 0.0
    for i in range(len(gaussian.mean)):
        gaussian.covariance[entry, i] = gaussian.covariance[i, entry] = 0.0


@leaf
def _keep_course(gaussian: Gaussian, motion: Motion) -> None:
    """Go straight. The rate is that of a turn which might begin, and is not known."""
    rate = len(gaussian.mean) - 1
    _forget(gaussian, rate)
    gaussian.covariance[rate, rate] = motion.noise[rate, rate]
    go_straight(gaussian, motion)


@leaf
def predict_bank(bank: Table[Gaussian], switching: Switching) -> None:
    """Mix the Gaussians of a bank, and predict each with its model, in place."""
    mixed, models = switching.mixed, switching.models
    if not models[STILL].seconds:
        return
    for j in range(len(mixed)):
        copy_gaussian(bank[j], mixed[j])
        mixed[j].weight = 0.0
        for i in range(len(mixed)):
            absorb(mixed[j], bank[i], bank[i].weight * switching.transition[i, j])
    for axis in range(len(models[STILL].axes)):
        _forget(mixed[STILL], velocity_entry(axis))
    turn(mixed[MANOEUVRING], models[MANOEUVRING])
    _keep_course(mixed[STRAIGHT], models[STRAIGHT])
    _keep_course(mixed[STILL], models[STILL])
    for j in range(len(mixed)):
        copy_gaussian(mixed[j], bank[j])
