"""Filters on the scans of many sensors: what they all do in a step, and the LMB filter."""

import abc
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.scans import Scan
from dmot_ray.models.sensors import Sensor
from dmot_ray.numerics.joining import joined
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.grid import Grid, enter_tracks, find_near
from dmot_ray.tracking.lmb import Lmb, MotionOver, as_numbers
from dmot_ray.tracking.settings import LmbSettings
from dmot_ray.tracking.smoothing import Past, Revised
from dmot_ray.tracking.splits import EVERY
from dmot_ray.tracking.steps import ScanRows, find_moments, predict_for_many, update_in_turn
from dmot_ray.tracking.updater import Member, Updater

_NODE, _LAG, _POSE, _MEASUREMENTS = map(operator.itemgetter, range(len(Scan._fields)))


class ManySensors(Lmb, abc.ABC):
    """Takes the scans of a step in order of time and then of node, and may keep its past."""

    def __init__(self, motion: MotionOver, dt: float, settings: LmbSettings) -> None:
        super().__init__(motion, dt, settings)
        self._side = 1
        self._width = 1.0
        self._past: Past | None = None

    def _take_members(self, members: Mapping[int, Member]) -> None:
        """Start anew, with some sensors."""
        rules = self._rules(own=False)
        self._updater = Updater(self._settings, self.state_space, rules, members, self._agility)
        if not members:
            return
        sensors = self._updater.sensors
        self._widths = np.array([len(each.resolution) for each in sensors])
        self._window = max(each.period for each in self._updater.members)
        extents = np.ptp([each.view.bounds for each in sensors], axis=1).max(axis=1)
        self._side = 2 * math.isqrt(len(extents))
        self._width = float(np.median(extents)) / 2

    @property
    def nodes(self) -> list[int]:
        """The ids of the nodes whose sensors it knows."""
        return list(self._updater.rows)

    def sensor(self, node: int) -> Sensor:
        """Return a known node's sensor, as it stood at its last scan."""
        return self._updater.sensors[self._updater.rows[node]]

    def advance(self, step: int, scans: Mapping[int, Sequence[Scan]]) -> Estimates:
        """Take the scans of a step by the id of each node that is on; return the confirmed tracks.

        A node that is on and made no scan is listed too: what it last had in view lives on.
        Steps must rise, and any that are skipped pass with no scan.
        """
        updater = self._updater
        if not scans.keys() <= updater.rows.keys():
            unknown = min(scans.keys() - updater.rows.keys())
            raise ValueError(f"the sensor of node {unknown} is not known; see add_sensors")
        self._go_to(step)
        ordered = sorted(itertools.chain(*scans.values()), key=_NODE)
        ordered.sort(key=_LAG, reverse=True)
        for scan in {scan.node: scan for scan in filter(_POSE, ordered)}.values():
            updater.place(updater.rows[scan.node], scan.pose)
        behind = self._dt
        for lag, group in itertools.groupby(ordered, _LAG):
            together = list(group)
            # Views end tracks once in a step, however many scans it has.
            by_view = behind == self._dt and self._settings.end_outside_view
            watching = self._rows_of(scans if by_view else ())
            before = updater.tables.tracks["existence"][: self.size].copy()
            grid = self._predict(behind - lag, together, watching)
            if self._past and by_view:
                self._note_views(step - 1, before * self._survival(behind - lag))
            self._correct(step, together, grid)
            behind = lag
        if not scans and self._settings.end_outside_view:
            self._drop(1.0)
        self._coast(behind)
        self._learn_motion()
        self._end_step(step)
        if updater.biased and (step + 1) % self._window == 0:
            updater.learn_biases(step * self._dt, self._settings.confirm_existence)
        if self._past:
            self._remember(step)
        return self.estimates()

    def _note_views(self, step: int, in_any_case: Floats) -> None:
        """Tell the past what the views have left of the existence that each track would have."""
        assert self._past
        left = self._updater.tables.tracks["existence"][: self.size]
        live = in_any_case > 0
        self._past.set_in_view(step, self._last_moments(step)[live], left[live] / in_any_case[live])

    def _rows_of(self, nodes: Iterable[int]) -> Ints:
        return np.fromiter(map(self._updater.rows.__getitem__, nodes), np.int64)

    def _predict(self, seconds: float, scans: Sequence[Scan], watching: Ints) -> Grid:
        """Predict to the time of some scans, and return the grid of the tracks.

        Only what one of the nodes `watching` has in view survives, unless there are none.
        """
        updater, points = self._updater, self._birth_points
        updater.make_room(sum(map(len, map(_MEASUREMENTS, scans))) + points * len(scans))
        tables = updater.tables
        motion = self._motion_over(seconds)
        grid = Grid.empty(len(tables.tracks), side=self._side, width=self._width)
        near = updater.room.work.near
        survival = self._survival(seconds)
        predict_for_many(tables, near, grid, motion, survival, watching)
        return grid

    def _correct(self, step: int, scans: Sequence[Scan], grid: Grid) -> None:
        """Update with scans of one time."""
        compiled = self._updater.compiled
        row = self._updater.rows
        groups: Iterable[tuple[object, Iterable[Scan]]] = [(True, scans)]
        if not all(compiled) or any(map(_POSE, scans)):
            groups = itertools.groupby(scans, lambda s: compiled[row[s.node]] and not s.pose)
        for whole, some in groups:
            if whole:
                self._update_in_one_call(step, list(some), grid)
            else:
                for scan in some:
                    self._update_by_stages(step, scan, grid)
        self._after_scans(grid)

    def _as_rows(self, scans: Sequence[Scan]) -> tuple[Table[ScanRows], Floats]:
        """Return some scans as kernels take them."""
        rows = ScanRows.table(len(scans))
        arrays = list(map(_MEASUREMENTS, scans))
        rows["station"] = stations = self._rows_of(map(_NODE, scans))
        rows["width"] = widths = self._widths[stations]
        sizes = widths * np.fromiter(map(len, arrays), np.int64)
        rows["stop"] = stops = sizes.cumsum()
        rows["start"] = stops - sizes
        values = joined(arrays, np.float64)
        if len(values) != stops[-1]:
            raise ValueError("a scan's measurements do not have the entries of its sensor's")
        return rows, values

    def keep_past(self) -> Past:
        """From now on keep each step's tracks, for `revised`. This is not public."""
        self._past = self._past or Past(self._whole_step, self._dt, self._settings)
        return self._past

    def revised(self, steps: range) -> Revised:
        """Return the tracks of some steps by all scans so far, and forget those steps."""
        assert self._past
        now = self._step or 0
        found = self._past.tracks(steps, now, self._heads())
        self._past.forget(steps.stop, now, self._open_ends())
        return found

    @property
    def _noise_factor(self) -> float:
        return self._agility.factor if self._agility else 1.0

    def _heads(self) -> Ints:
        """Return the last moments of the trajectories that count for now, but not for good."""
        return np.empty(0, np.int64)

    def _open_ends(self) -> Ints:
        """Return those of all that may yet count."""
        return np.empty(0, np.int64)

    @abc.abstractmethod
    def _last_moments(self, step: int) -> Ints:
        """Return the moment that each row of the tracks has in the past, at its newest step."""

    @abc.abstractmethod
    def _remember(self, step: int) -> None:
        """Add the tracks to the past."""

    @abc.abstractmethod
    def _update_in_one_call(self, step: int, scans: Sequence[Scan], grid: Grid) -> None:
        """Update with scans that need no Python."""

    @abc.abstractmethod
    def _update_by_stages(self, step: int, scan: Scan, grid: Grid) -> None:
        """Update with any scan."""

    @abc.abstractmethod
    def _after_scans(self, grid: Grid) -> None:
        """Follow the scans of one time."""

    @abc.abstractmethod
    def _end_step(self, step: int) -> None:
        """Follow those of a step."""


class MultiSensorLmb(ManySensors):
    """The LMB filter on the raw measurements of many sensors, whose views and models it knows.

    A node algorithm gets one that knows no sensor yet, by naming `network_lmb` in its constructor.

    It is an iterated corrector: one LMB update per scan, in order of time and then of node.
    A sensor's unexplained measurements start tracks at once, so the later sensors of the same
    step confirm such a track instead of each starting its own copy.
    """

    def __init__(
        self,
        *,
        motion: MotionOver,
        dt: float,
        settings: LmbSettings,
        read: Callable[[int, Floats], Member],
    ) -> None:
        super().__init__(motion, dt, settings)
        self._read = read
        self._take_members({})

    def add_sensors(self, descriptions: Mapping[int, Floats]) -> None:
        """Get to know the sensors of some nodes, by id, from each one's `description`."""
        new = sorted(descriptions.keys() - self._updater.rows.keys())
        if new:
            self.add_members({node: self._read(node, descriptions[node]) for node in new})

    def add_members(self, members: Mapping[int, Member]) -> None:
        """Take on new sensors. This is not public: their numbers would not have been sent."""
        saved = self.save()
        known = dict(zip(self._updater.rows, self._updater.members, strict=True))
        self._take_members({**known, **members})
        self.restore(saved)

    def restore(self, saved: object) -> None:
        """Go back to what `save` returned, as often as needed. Sensors added since stay known."""
        super().restore(saved)
        if self._past:
            self._past.rewind(-1 if self._step is None else self._step)

    def without_bias(self, node: int, sensor: Sensor, measurements: Floats) -> Floats:
        """Return a node's measurements less what has been learnt of its bias."""
        return self._updater.without_bias(self._updater.rows[node], sensor, measurements)

    def prune_at(self, existence: float) -> None:
        """From now on, delete a track when its existence falls to this."""
        self._settings = self._settings._replace(prune_existence=existence)
        self._updater.obey(self._rules(own=False))

    def _after_scans(self, grid: Grid) -> None:
        """Leave the tracks in the order of their updates."""
        tracks = self._updater.tables.tracks[: self.size]
        tracks[:] = tracks[np.argsort(grid.entries["turn"][: len(tracks)])]
        self._drop(0.0)

    def _end_step(self, step: int) -> None:
        if self._updater.may_split and step % EVERY == 0:
            self._updater.join_splits()

    def _last_moments(self, step: int) -> Ints:
        assert self._past
        return self._past.of_labels(step, self._updater.tables.tracks["label"][: self.size])

    def _remember(self, step: int) -> None:
        assert self._past
        tables = self._updater.tables
        moments = Gaussian.table(self.size, state=len(self._whole_step.noise))
        find_moments(tables, moments)
        self._past.add(
            step,
            tables.tracks["label"][: self.size],
            self._last_moments(step - 1),
            moments,
            noise_factor=self._noise_factor,
            believed=True,
        )

    def _update_in_one_call(self, step: int, scans: Sequence[Scan], grid: Grid) -> None:
        updater = self._updater
        rows, values = self._as_rows(scans)
        done = 0
        while done < len(scans):
            done += update_in_turn(
                updater.tables, updater.room.work, grid, step, rows[done:], values
            )
            if done < len(scans):
                self._update_by_stages(step, scans[done], grid)
                done += 1

    def _update_by_stages(self, step: int, scan: Scan, grid: Grid) -> None:
        updater = self._updater
        row = updater.rows[scan.node]
        newest = self.size
        measured = as_numbers(scan.measurements)
        updater.place(row, scan.pose)
        find_near(updater.tables, grid, updater.room.work, row)
        edges = updater.update(row, step, measured)
        if updater.biased:
            updater.note_sightings(row, step * self._dt - scan.lag, measured, edges)
        updater.add_births(row)
        enter_tracks(updater.tables, grid, updater.near, newest)
