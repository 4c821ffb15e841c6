"""Objects that go straight, turn, change speed, stop and climb, in random legs."""

import math
from typing import NamedTuple

import numpy as np

from dmot_ray.config.world import Manoeuvres, Objects
from dmot_ray.models.state import positions_of, states_of, velocities_of
from dmot_ray.numerics.types import Floats

_KINDS = ("straight", "turn", "change_speed", "stop", "climb")
_TRIES = 20


class _Leg(NamedTuple):
    """What an object aims at for some steps: a speed, a rate of climb, and an angle to turn by."""

    steps: int
    speed: float
    climb: float = 0.0
    angle: float = 0.0
    turn_rate: float = 0.0


def _ramp(start: float, end: float, rate: float, times: Floats) -> Floats:
    """Return a value that goes from `start` to `end` at some rate, and stays there."""
    return np.asarray(start + np.clip(end - start, -rate * times, rate * times))


class Pilot:
    """Flies one object after another.

    Of 20 draws, a leg is the first that leaves the object room to turn and to level off inside the
    area. If none does, the object turns as fast as it can towards the middle.

    Args:
        objects: Their settings.
        legs: Those of their manoeuvres.
        limits: (2, dimensions) the lowest and the highest corner of the area.
        noise: Of the random acceleration along each axis, in m/s².
        dt: Seconds in a step.
        rng: Of the truth.
    """

    def __init__(
        self,
        objects: Objects,
        legs: Manoeuvres,
        limits: Floats,
        noise: Floats,
        dt: float,
        rng: np.random.Generator,
    ) -> None:
        self._speeds = objects.speed
        self._legs = legs
        self._limits = limits
        self._noise = noise
        self._dt = dt
        self._rng = rng
        self._in_space = limits.shape[1] == 3
        weights = np.array([getattr(legs, kind) for kind in _KINDS], np.float64)
        if not self._in_space:  # A climb is then a straight leg, so the others keep their shares.
            weights[0] += weights[-1]
            weights[-1] = 0.0
        self._chances = weights / weights.sum()
        self._fastest_turn = math.radians(legs.turn_rate_deg[1])

    def fly(self, start: Floats, life: int) -> Floats:
        """Return `life` states, from a first one."""
        parts = [start[None]]
        velocity = velocities_of(start)
        heading = math.atan2(velocity[1], velocity[0])
        cruise = math.hypot(velocity[0], velocity[1])
        flown = 1
        while flown < life:
            now = parts[-1][-1]
            for _ in range(_TRIES):
                leg = self._draw(cruise)
                states = self._follow(now, heading, leg, life - flown)
                if self._leaves_room(states, heading + self._turned(leg, len(states))):
                    break
            else:
                leg = self._homewards(now, heading, cruise)
                states = self._follow(now, heading, leg, life - flown)
            heading += self._turned(leg, len(states))
            cruise = leg.speed or cruise
            parts.append(states)
            flown += len(states)
        return np.concatenate(parts)

    def _steps(self, seconds: float) -> int:
        return max(math.ceil(min(seconds / self._dt, 1e9)), 1)

    def _draw(self, cruise: float) -> _Leg:
        legs, rng = self._legs, self._rng
        kind = _KINDS[rng.choice(len(_KINDS), p=self._chances)]
        seconds = rng.uniform(*legs.duration)
        side = rng.choice((-1.0, 1.0))
        if kind == "turn":
            rate = math.radians(rng.uniform(*legs.turn_rate_deg))
            angle = min(rate * seconds, math.pi)
            return _Leg(self._steps(angle / rate), cruise, angle=side * angle, turn_rate=rate)
        if kind == "change_speed":
            return _Leg(self._steps(seconds), rng.uniform(*self._speeds))
        if kind == "stop":
            return _Leg(self._steps(cruise / legs.max_acceleration + seconds), 0.0)
        climb = side * rng.uniform(*legs.climb_rate) if kind == "climb" else 0.0
        return _Leg(self._steps(seconds), cruise, climb)

    def _homewards(self, now: Floats, heading: float, cruise: float) -> _Leg:
        to_middle = self._limits.mean(axis=0) - positions_of(now)
        angle = math.remainder(math.atan2(to_middle[1], to_middle[0]) - heading, 2 * math.pi)
        seconds = max(abs(angle) / self._fastest_turn, self._legs.duration[0])
        climb = 0.0
        if self._in_space:
            climb = float(
                np.clip(to_middle[2] / seconds, *np.multiply((-1, 1), self._legs.climb_rate[0]))
            )
        return _Leg(self._steps(seconds), cruise, climb, angle, self._fastest_turn)

    def _turned(self, leg: _Leg, steps: int) -> float:
        return math.copysign(min(abs(leg.angle), leg.turn_rate * steps * self._dt), leg.angle)

    def _follow(self, now: Floats, heading: float, leg: _Leg, most: int) -> Floats:
        """Return the states of a leg, from the step after the present one."""
        times = self._dt * np.arange(1, min(leg.steps, most) + 1, dtype=np.float64)
        velocity = velocities_of(now)
        speeds = _ramp(math.hypot(*velocity[:2]), leg.speed, self._legs.max_acceleration, times)
        headings = _ramp(heading, heading + leg.angle, leg.turn_rate, times)
        axes = [speeds * np.cos(headings), speeds * np.sin(headings)]
        if self._in_space:
            axes.append(_ramp(velocity[2], leg.climb, self._legs.max_acceleration, times))
        velocities = np.column_stack(axes)
        if leg.speed:  # The wandering ends with the leg, so that no velocity jumps.
            kicks = self._rng.standard_normal(velocities.shape) * self._noise * math.sqrt(self._dt)
            wander = kicks.cumsum(axis=0)
            velocities += wander - np.outer(times / times[-1], wander[-1])
        means = (np.vstack([velocity, velocities[:-1]]) + velocities) / 2
        return states_of(positions_of(now) + self._dt * means.cumsum(axis=0), velocities)

    def _leaves_room(self, states: Floats, heading: float) -> bool:
        """Say whether a leg stays inside, as would a tight turn and levelling off after it."""
        velocity = velocities_of(states[-1])
        end = positions_of(states[-1])
        radius = 1.1 * math.hypot(*velocity[:2]) / self._fastest_turn
        radius = min(radius, float(np.ptp(self._limits, axis=0)[:2].min()) / 4)
        room = np.tile(end, (3, 1))
        room[:, :2] += radius * np.array([math.cos(heading), math.sin(heading)])
        room[1:, :2] += np.outer((-2, 2), (-math.sin(heading), math.cos(heading))) * radius / 2
        if self._in_space:
            room[:, 2] += velocity[2] * (abs(velocity[2]) / self._legs.max_acceleration + self._dt)
        places = np.vstack([positions_of(states), room])
        return bool(((self._limits[0] <= places) & (places <= self._limits[1])).all())
