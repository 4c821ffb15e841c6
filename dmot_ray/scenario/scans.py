"""Measurements of the truth."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.config.sensors import FLAWS
from dmot_ray.config.study import Config
from dmot_ray.models.history import History
from dmot_ray.models.scans import ON_TIME, Pose, Scan, steps_and_lags
from dmot_ray.models.sensors import Patch, Sensor
from dmot_ray.models.state import X, Y, moved_on, positions_of, states_of
from dmot_ray.models.streams import Purpose, stream
from dmot_ray.models.unscented import wrap_angle
from dmot_ray.models.views import turned
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.scenario.flaws import Flaws
from dmot_ray.scenario.layout import Mount, Site

# Scans are drawn this many steps at a time. It is part of every seeded result.
_BLOCK = 128


class _Sights(NamedTuple):
    """Objects at the times of some scans, in order of scans: the scan, label and state of each."""

    scans: Ints
    labels: Ints
    states: Floats

    def take(self, rows: Ints) -> "_Sights":
        return _Sights(self.scans.take(rows), self.labels.take(rows), self.states.take(rows, 0))


class _Block:
    """The truth of some steps, indexed along x."""

    def __init__(self, truth: History, starts: Ints, first: int, count: int) -> None:
        self.first = first
        self.count = count
        self._truth = truth
        self._starts = starts
        self._all = _Sights(*truth).take(np.arange(starts[first], starts[first + count]))
        self._by_x = np.argsort(self._all.states[:, X])
        self._x = self._all.states[self._by_x, X]
        self._y = self._all.states[self._by_x, Y]

    def within(self, bounds: Floats) -> _Sights:
        """Return the objects in a box, for one scan at each step."""
        (left, bottom), (right, top) = bounds
        strip = slice(self._x.searchsorted(left), self._x.searchsorted(right, "right"))
        inside = (self._y[strip] >= bottom) & (self._y[strip] <= top)
        return self._all.take(np.sort(self._by_x[strip][inside]))

    def at(self, scans: Ints, times: Floats, dt: float) -> _Sights:
        """Return all objects at any times: those of the nearest step, moved at their velocity."""
        steps = np.clip(np.rint(times / dt), 0, len(self._starts) - 2).astype(np.int64)
        counts = self._starts[steps + 1] - self._starts[steps]
        rows = np.repeat(self._starts[steps + 1] - counts.cumsum(), counts)
        rows += np.arange(len(rows))
        states = moved_on(self._truth.states[rows], np.repeat(times - steps * dt, counts))
        return _Sights(np.repeat(scans, counts), self._truth.labels[rows], states)


class _Timetable(NamedTuple):
    """Some scans' numbers, counted over the run; their stated times; their steps and lags."""

    numbers: Ints
    times: Floats
    steps: Ints
    lags: Floats


@functools.lru_cache(maxsize=4)
def _timetable(first: int, count: int, dt: float, period: float | None, phase: float) -> _Timetable:
    """Return a sensor's scans in `count` steps from `first` on. Most sensors have the same."""
    low = first - 1
    high = first + count - 1
    period = period or dt
    numbers = np.arange(
        max(math.floor(low * dt / period) - 1, 0), math.ceil((high + ON_TIME) * dt / period) + 1
    )
    times = (numbers + phase) * period
    steps, lags = steps_and_lags(times, dt)
    due = (steps > low) & (steps <= high)
    return _Timetable(numbers[due], times[due], steps[due], lags[due])


class _Drawn(NamedTuple):
    """One sensor's scans of a block: each one's step, lag, size and any pose; and all they hold."""

    steps: Ints
    lags: Floats
    sizes: Ints
    poses: list[Pose] | None
    measurements: Floats


class _SimulatedSensor:
    """One node's scans in one run."""

    def __init__(self, config: Config, run: int, node: int, site: Site) -> None:
        self._node = node
        self._dt = config.dt
        self._site = site
        group = site.group
        self._mount = Mount(config, site)
        self._rng = stream(config.seed, run, node, Purpose.SCANS)
        self._patch_rng = None
        if config.clutter_regions:
            self._patch_rng = stream(config.seed, run, node, Purpose.PATCHES)
        self._flaws: Flaws | None = None
        if group.scan_period or any(getattr(group, name) for name in FLAWS):
            self._flaws = Flaws(
                group, self._mount(None), stream(config.seed, run, node, Purpose.FLAWS)
            )
        self._phase = self._flaws.phase if self._flaws and group.scan_period else 0.0
        self._offset = self._flaws.clock_offset if self._flaws else 0.0

    def scans(self, block: _Block) -> _Drawn:
        """Draw the scans of a block."""
        period = self._site.group.scan_period
        course = self._site.course
        dt = self._dt
        numbers, times, steps, lags = _timetable(block.first, block.count, dt, period, self._phase)
        if course:
            found = [(numbers[:0], np.empty((0, len(self._mount(None).model.noise_std))))]
            for k, pose in enumerate(course.at(times + self._offset).tolist()):
                sights = block.at(numbers[k : k + 1], times[k : k + 1] + self._offset, dt)
                found.append(self._observe(tuple(pose), sights, numbers[k : k + 1]))
            sizes, measured = map(np.concatenate, zip(*found, strict=True))
            return _Drawn(steps, lags, sizes, list(map(tuple, course.at(times).tolist())), measured)
        if period or self._offset:
            sights = block.at(numbers, times + self._offset, dt)
        else:
            sights = block.within(self._mount(None).view.bounds)
        sizes, measured = self._observe(None, sights, numbers)
        return _Drawn(steps, lags, sizes, None, measured)

    def _observe(self, pose: Pose | None, sights: _Sights, numbers: Ints) -> tuple[Ints, Floats]:
        """Return the sizes and the measurements of some scans from one pose, each in no order."""
        sensor = self._mount(pose)
        rng = self._rng
        flaws = self._flaws
        model = sensor.model
        parts = [self._detect(sensor, sights, rng)]
        alarms = rng.poisson(sensor.clutter_rate, len(numbers))
        false = model.clutter(sensor.view.sample(int(alarms.sum()), rng), rng)
        parts.append((numbers.repeat(alarms), false))
        shuffle = rng.random(len(parts[0][0]) + len(false))
        if flaws and len(flaws.ghosts):
            parts.append(self._detect(sensor, self._ghosts(flaws, pose, numbers), flaws.rng))
            shuffle = np.append(shuffle, flaws.rng.random(len(parts[-1][0])))
        for patch in sensor.patches:
            assert self._patch_rng
            parts.append(_alarms_of(patch, sensor, numbers, self._patch_rng))
            shuffle = np.append(shuffle, self._patch_rng.random(len(parts[-1][0])))
        when = np.concatenate([part[0] for part in parts])
        measured = np.concatenate([part[1] for part in parts], dtype=np.float64)
        for entry in model.angular.nonzero()[0]:
            measured[:, entry] = wrap_angle(measured[:, entry])
        order = np.lexsort((shuffle, when))
        sizes = np.bincount(numbers.searchsorted(when), minlength=len(numbers))
        return sizes, measured.take(order, 0)

    def _detect(
        self, sensor: Sensor, sights: _Sights, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Return the scan and the measurement of each object that is detected."""
        flaws, chance = self._flaws, sensor.detection_probability
        sights = sights.take(sensor.view.contains(positions_of(sights.states)).nonzero()[0])
        draws = rng.random(len(sights.scans))
        hits = (
            flaws.detected(sights.scans, sights.labels, draws, chance) if flaws else draws < chance
        )
        if sensor.falloff or len(sensor.obstacles.blocks):
            # They thin out the detections, whether or not misses come in runs.
            chances = sensor.detection_chances(positions_of(sights.states))
            hits &= chance * rng.random(len(draws)) < chances
        sights = sights.take(hits.nonzero()[0])
        true = sensor.model.measure(sights.states)
        errors = rng.standard_normal(true.shape)
        if flaws:
            true = flaws.biased(sensor, true)
            errors = flaws.errors(sights.scans, sights.labels, errors)
        if sensor.falloff:
            errors = errors * sensor.noise_factors(positions_of(sights.states))[:, None]
        return sights.scans, true + sensor.model.noise_std * errors

    def _ghosts(self, flaws: Flaws, pose: Pose | None, numbers: Ints) -> _Sights:
        """Return the ghosts at some scans. They keep their places in a view that moves."""
        places, site = flaws.ghosts, self._site
        if pose and site.group.view.shape != "area":
            now = site.at(pose)
            places = now.position + turned(places - site.position, now.heading - site.heading)
        states = states_of(np.tile(places, (len(numbers), 1)))
        labels = np.tile(-1 - np.arange(len(places)), len(numbers))
        return _Sights(np.repeat(numbers, len(places)), labels, states)


def _alarms_of(
    patch: Patch, sensor: Sensor, numbers: Ints, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Return the scan and the measurement of each of a patch's false alarms that is in view."""
    scans = numbers.repeat(rng.poisson(patch.clutter_rate, len(numbers)))
    places = patch.region.sample(len(scans), rng)
    in_view = sensor.view.contains(places)
    return scans[in_view], sensor.model.clutter(places[in_view], rng)


def generate_scans(
    config: Config,
    run: int,
    sites: Sequence[Site],
    truth: History,
    ids: Sequence[int] | None = None,
) -> Iterator[list[Scan]]:
    """Yield the scans of each step, in order of node and time: of some nodes, or else of all."""
    ids = range(len(sites)) if ids is None else ids
    sensors = [_SimulatedSensor(config, run, node, sites[node]) for node in ids]
    starts = truth.starts(config.steps)
    for first in range(0, config.steps, _BLOCK):
        block = _Block(truth, starts, first, min(_BLOCK, config.steps - first))
        yield from _by_step(ids, [sensor.scans(block) for sensor in sensors], first, block.count)


def _by_step(
    ids: Sequence[int], drawn: Sequence[_Drawn], first: int, count: int
) -> Iterator[list[Scan]]:
    """Yield all sensors' scans step by step. Each is made only then, while it is wanted."""
    steps, lags, sizes, poses, values = zip(*drawn, strict=True)
    sensors = np.repeat(np.arange(len(drawn)), list(map(len, steps)))
    stops = np.concatenate([each.cumsum() for each in sizes])
    step = np.concatenate(steps)
    columns = (sensors, np.concatenate(lags), stops - np.concatenate(sizes), stops)
    order = np.argsort(step, kind="stable")
    turns = [each and iter(each) for each in poses]
    for rows in np.split(order, step[order].searchsorted(np.arange(first + 1, first + count))):
        yield [
            Scan(ids[k], lag, turns[k] and next(turns[k]), values[k][start:stop])
            for k, lag, start, stop in zip(*(each[rows].tolist() for each in columns), strict=True)
        ]
