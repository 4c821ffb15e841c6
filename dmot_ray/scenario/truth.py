"""Simulated objects."""

import numpy as np

from dmot_ray.config.study import Config
from dmot_ray.config.world import Manoeuvres, Meeting
from dmot_ray.models.history import History
from dmot_ray.models.motion import ConstantVelocity
from dmot_ray.models.state import positions_of, states_of, velocities_of
from dmot_ray.models.streams import Purpose, stream
from dmot_ray.numerics.types import Floats
from dmot_ray.scenario.manoeuvres import Pilot

_TRIES = 50
_MARGIN = 0.05
_STEEPEST = 0.3  # The sine of the steepest straight path.


def _first_state(
    config: Config, limits: Floats, seconds: float, rng: np.random.Generator
) -> Floats:
    """Draw the first state of an object that is to live for some seconds.

    It is at a random place at least 5% inside the area, with a random heading. Of 50 such draws it
    is the first whose straight line stays that far inside for the whole life, or else the one that
    stays longest.
    """
    low, high = limits
    inner_low = low + _MARGIN * (high - low)
    inner_high = high - _MARGIN * (high - low)
    starts = rng.uniform(inner_low, inner_high, (_TRIES, len(low)))
    headings = rng.uniform(-np.pi, np.pi, _TRIES)
    speed = rng.uniform(*config.objects.speed)
    velocities = speed * np.column_stack([np.cos(headings), np.sin(headings)])
    if config.dimensions == 3:  # It heads for a random height, unless it has legs to climb in.
        rises = (rng.uniform(inner_low[2], inner_high[2], _TRIES) - starts[:, 2]) / seconds
        sines = np.clip(rises / (speed or np.inf), -_STEEPEST, _STEEPEST)
        sines = np.zeros(_TRIES) if config.objects.manoeuvres else sines
        velocities = np.column_stack([velocities * np.sqrt(1 - sines**2)[:, None], speed * sines])
    ahead = np.where(velocities > 0, inner_high - starts, starts - inner_low)
    inside_for = (ahead / np.maximum(np.abs(velocities), 1e-12)).min(axis=1)
    return np.asarray(states_of(starts, velocities)[np.argmax(np.minimum(inside_for, seconds))])


def _nearly_straight(
    first: Floats, life: int, std: float, root: Floats, dt: float, rng: np.random.Generator
) -> Floats:
    """Return the states of a path whose kicks have the covariance std^2 root root'."""
    kicks = std * (rng.standard_normal((life, 1, len(first))) * root).sum(axis=2)
    kicks[0] = first
    path = np.cumsum(kicks, axis=0)
    positions_of(path)[1:] += dt * np.cumsum(velocities_of(path)[:-1], axis=0)
    return path


def _through_meeting(
    config: Config, meeting: Meeting, birth: int, root: Floats, rng: np.random.Generator
) -> Floats:
    """Return a path from its birth to the last step. Its first part is drawn backwards."""
    space, std = config.state_space, config.objects.acceleration_std
    middle = states_of(np.mean(config.field.limits, axis=1)[None])[0]
    there = rng.normal(middle, space.repeated(meeting.position_std, meeting.speed_std))
    reverse = np.array(space.repeated(1, -1))
    back = _nearly_straight(reverse * there, meeting.step - birth + 1, std, root, config.dt, rng)
    on = _nearly_straight(there, max(config.steps - meeting.step, 1), std, root, config.dt, rng)
    return np.vstack([reverse * back[:0:-1], on])[: config.steps - birth]


def simulate_truth(config: Config, run: int) -> History:
    """Draw the objects of a run. One ends if it leaves the area."""
    objects, dt = config.objects, config.dt
    space = config.state_space
    rng = stream(config.seed, run if objects.redraw else 0, 0, Purpose.TRUTH)
    limits = np.array(config.field.limits).T
    sizes = limits[1] - limits[0]
    flatness = min(sizes[-1] / sizes[:2].min(), 1.0)
    unit = ConstantVelocity(dt=dt, acceleration_std=1.0, space=space, vertical_share=flatness)
    root = np.asarray(np.linalg.cholesky(unit.noise), np.float64)
    pilot = None
    if legs := Manoeuvres() if objects.manoeuvres is True else objects.manoeuvres:
        wander = objects.acceleration_std * np.array([1, 1, flatness])[: space.dimensions]
        pilot = Pilot(objects, legs, limits, wander, dt, rng)
    steps = [np.empty(0, np.int64)]
    labels = [np.empty(0, np.int64)]
    paths = [space.zeros(0)]
    for label in range(objects.count):
        birth = objects.birth_steps[label % len(objects.birth_steps)]
        life = config.steps - birth
        if rng.random() < objects.short_lived:
            life = min(life, int(rng.integers(*objects.lifetime, endpoint=True)))
        if life <= 0:
            continue
        if meeting := objects.meeting:
            path = _through_meeting(config, meeting, birth, root, rng)
            path = path[: meeting.step - birth] if label < meeting.ending else path
        elif pilot:
            path = pilot.fly(_first_state(config, limits, life * dt, rng), life)
        else:
            first = _first_state(config, limits, life * dt, rng)
            path = _nearly_straight(first, life, objects.acceleration_std, root, dt, rng)
        places = positions_of(path)
        inside = ((places >= limits[0]) & (places <= limits[1])).all(axis=1)
        if meeting:  # It begins when it has come into the area for good.
            outside = np.flatnonzero(~inside[: meeting.step - birth])
            entry = int(outside.max(initial=-1)) + 1
            path, inside, birth = path[entry:], inside[entry:], birth + entry
        life = len(path) if inside.all() else int(np.argmin(inside))
        steps.append(birth + np.arange(life))
        labels.append(np.full(life, label))
        paths.append(path[:life].copy())
    order = np.argsort(np.concatenate(steps), kind="stable")
    return History._make(np.concatenate(parts)[order] for parts in (steps, labels, paths))
