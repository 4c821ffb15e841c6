"""The Gaussian-mixture labelled multi-Bernoulli filter, and that of one sensor.

Each scan is filtered at its own time, and the density then moves on to the time of the step.
`dmot_ray/reference/lmb.py` is the same filter in plain NumPy.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.motion import MotionModel
from dmot_ray.models.scans import Pose, Scan, SensorAt
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.state import VX, space_of
from dmot_ray.models.streams import kernel_key
from dmot_ray.numerics.compile import for_types_of
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.agility import Agility
from dmot_ray.tracking.density import Bernoullis, Density
from dmot_ray.tracking.feedback import bernoullis_of, put_back
from dmot_ray.tracking.figures import figures_of
from dmot_ray.tracking.prediction import (
    AnyMotion,
    compiled_for_filter,
    drop_tracks,
    modes_of,
    move,
    still_for_filter,
    survive,
    with_more_noise,
)
from dmot_ray.tracking.settings import LmbSettings
from dmot_ray.tracking.state import FilterState
from dmot_ray.tracking.steps import STOPPED, confirm, local_step, meet_own_scan
from dmot_ray.tracking.tables import Rules, rules_of
from dmot_ray.tracking.updater import Member, Updater

MotionOver = Callable[[float], MotionModel]
"""Gives the motion model for so many seconds."""


class Lmb:
    """What both filters share: their state, its prediction and its estimates."""

    _updater: Updater
    _step: int | None = None  # Of the last `advance`.

    def __init__(self, motion: MotionOver, dt: float, settings: LmbSettings) -> None:
        self._motion = motion
        self._dt = dt
        self._settings = settings
        self._birth_points = len(settings.birth_points)
        self._whole_step = motion(dt)
        self._compiled_step = compiled_for_filter(self._whole_step)
        self._modes = modes_of(self._whole_step)
        self._still = still_for_filter(self._whole_step)
        self.state_space = space_of(self._whole_step)
        noise = float(self._whole_step.noise[VX, VX])
        self._agility = None
        if settings.learns("motion") and noise:
            self._agility = Agility(noise, only_raises=len(self._modes) > 1)

    def _rules(self, *, own: bool) -> Table[Rules]:
        extra = tuple(self._whole_step.extra_birth_std)
        return rules_of(self._settings, self.state_space, extra, self._modes, own, self._dt)

    def save(self) -> FilterState:
        """Return all that the filter has learnt from scans, for `restore`."""
        return self._updater.state(np.array([] if self._step is None else [self._step], np.int64))

    def restore(self, saved: object) -> None:
        """Go back to what `save` returned, as often as needed. Sensors added since stay known."""
        if not isinstance(saved, FilterState):
            raise TypeError("restore takes what save has returned")
        self._updater.restore(saved)
        self._step = saved.step.item() if len(saved.step) else None

    @property
    def settings(self) -> LmbSettings:
        """The keys of `tracker` that the filter reads, as attributes."""
        return self._settings

    @property
    def size(self) -> int:
        """The number of tracks, confirmed or not."""
        return self._updater.tables.used.item()

    @property
    def density(self) -> Density:
        """A copy of the posterior, followed by the tracks born from the last scan. Can be set."""
        return self._updater.tables.density()

    @density.setter
    def density(self, density: Density) -> None:
        self._updater.hold(density)
        self._step = None  # The caller knows its time.

    def estimates(self, above: float | None = None) -> Estimates:
        """Return the confirmed tracks, each as the heaviest Gaussian of its mixture.

        Their existence is `above` a level, which by default is `tracker.confirm_existence`.
        """
        tables = self._updater.tables
        report = self._updater.room.report
        level = float(self._settings.confirm_existence if above is None else above)
        return self._updater.estimates(self.size and confirm(tables, report, level))

    def learnt(self) -> dict[str, Any]:
        """Return a `node` for each sensor, and the figures that `tracker.learn` has come to.

        They have the names and units of the columns of the table `learnt`; NaN if not learnt.
        """
        nodes = self._updater.tables.stations["node"].copy()
        return {"node": nodes, **figures_of(self._updater, self._settings)}

    def _motion_over(self, seconds: float) -> AnyMotion:
        """Return the motion that is left for a kernel. Python's own models move the tracks here."""
        if seconds == self._dt and self._compiled_step is not None:
            return self._with_learnt_noise(self._compiled_step)
        if not seconds or not self.size:
            return self._still
        model = self._whole_step if seconds == self._dt else self._motion(seconds)
        if (compiled := compiled_for_filter(model)) is not None:
            return self._with_learnt_noise(compiled)
        density = self.density
        means, covariances = model.predict(density.means, density.covariances)
        if self._agility:
            kinematic = slice(self.state_space.size)
            more = (self._agility.factor - 1) * model.noise[kinematic, kinematic]
            covariances[:, kinematic, kinematic] += more
        self._updater.tables.hold(density._replace(means=means, covariances=covariances))
        return self._still

    def _with_learnt_noise(self, motion: AnyMotion) -> AnyMotion:
        if not self._agility:
            return motion
        return with_more_noise(motion, self._agility.factor, self.state_space)

    def _learn_motion(self) -> None:
        """End a step by learning from it."""
        if self._agility and self.size:
            self._agility.learn(self._updater.tables, self._updater.room.report.combined)

    def _go_to(self, step: int) -> None:
        """Begin a step. Any that are skipped pass with no scan."""
        last = step - 1 if self._step is None else self._step
        if step <= last:
            raise ValueError(f"the filter has done step {last}, and cannot advance to step {step}")
        while (last := last + 1) < step and self.size:
            self._coast(self._dt)
            self._learn_motion()
        self._step = step

    def _survival(self, seconds: float) -> float:
        return math.pow(self._settings.survival_probability, seconds / self._dt)

    def _coast(self, seconds: float) -> None:
        """Go on with no scan. A track that nothing updates is still deleted in the end."""
        if seconds and self.size:
            move(self._updater.tables, self._motion_over(seconds))
            survive(self._updater.tables, self._survival(seconds), False)
            self._drop(float(self._settings.prune_existence))

    def _drop(self, level: float) -> None:
        drop_tracks(self._updater.tables, level)


class LmbFilter(Lmb):
    """The LMB filter of one node (Reuter et al., 2014), with adaptive birth.

    A node algorithm gets one by naming `lmb` in its constructor, and does not build it itself.
    `advance` does a whole step. Its parts are `predict`, `update`, `birth` and `estimates`.

    A track's label holds the step, the node and the index of the measurement that started it, so
    no two nodes use one label, and nor does a node that restarts.
    """

    def __init__(
        self,
        *,
        node: int,
        sensor_at: SensorAt,
        motion: MotionOver,
        dt: float,
        settings: LmbSettings,
        rng: Callable[[], np.random.Generator],  # Few nodes ever need to make it.
        fed: bool = False,  # Whether it also holds other nodes' tracks.
    ) -> None:
        super().__init__(motion, dt, settings)
        if not fed:  # These keys are about other sensors' tracks.
            settings = _on_its_own(settings)
        member = Member(sensor_at, settings, functools.cache(lambda: kernel_key(rng())))
        self._updater = Updater(
            settings, self.state_space, self._rules(own=True), {node: member}, self._agility
        )

    @property
    def sensor(self) -> Sensor:
        """The node's sensor, as it stood at the last scan."""
        return self._updater.sensors[0]

    def advance(self, step: int, scans: Sequence[Scan]) -> Estimates:
        """Take the scans of a step, oldest first, and return the confirmed tracks."""
        self._go_to(step)
        behind = self._dt
        confirmed = STOPPED
        for _, lag, pose, measurements in scans:
            confirmed = self._take(step, behind - lag, pose, measurements)
            behind = lag
        self._coast(behind)
        self._learn_motion()
        if behind or confirmed == STOPPED:
            return self.estimates()
        return self._updater.estimates(confirmed)

    def predict(self, seconds: float) -> None:
        """Move every track on by so many seconds, and lower its existence as it may have ended."""
        self._step = None  # The caller keeps the time.
        if self.size:
            move(self._updater.tables, self._motion_over(seconds))
            survive(self._updater.tables, self._survival(seconds), False)

    def update(self, step: int, scan: Scan) -> Floats:
        """Update with a scan. Return (n,) the chance that a track gave each measurement."""
        updater = self._ready_for(scan)
        meet_own_scan(updater.tables, updater.room.work)
        updater.update(0, step, as_numbers(scan.measurements))
        drop_tracks(updater.tables, 0.0)
        return np.array(updater.room.work.measurements["explained"][: len(scan.measurements)])

    def birth(self, step: int, scan: Scan, explained: Floats) -> None:
        """Start tracks at a scan's measurements, as far as `update` has left them unexplained."""
        if np.shape(explained) != (len(scan.measurements),):
            raise ValueError("explained needs one number for each measurement of the scan")
        measured = as_numbers(scan.measurements)
        self._ready_for(scan).start_tracks(0, step, measured, explained)

    def bernoullis(self, *, heaviest: bool = False) -> Bernoullis:
        """Return all tracks, each with the moments of its mixture, or else of its heaviest part."""
        return bernoullis_of(self._updater.tables, self.state_space, heaviest)

    def feed_back(self, fused: Bernoullis, drop: Ints | None = None) -> None:
        """Put fused tracks in the place of those with the same labels, or else add them.

        The tracks whose labels are in `drop` go first. All others stay as they are.
        """
        self._updater.make_room(len(fused.labels))
        put_back(self._updater.tables, self.state_space, fused, drop)

    def predicted(self, tracks: Bernoullis, steps: int) -> Bernoullis:
        """Return any tracks so many steps later, in straight motion with this filter's noise."""
        labels, existence, means, covariances = tracks
        straight = self.state_space.straight(self._dt)
        noise = self.state_space.kinematic_covariances(self._whole_step.noise)
        for _ in range(steps):
            existence = existence * self._settings.survival_probability
            means = means @ straight.T
            covariances = straight @ covariances @ straight.T + noise
        return Bernoullis(labels, existence, means, covariances)

    def _ready_for(self, scan: Scan) -> Updater:
        self._updater.make_room(len(scan.measurements) + self._birth_points)
        if scan.pose:
            self._updater.place(0, scan.pose)
        return self._updater

    def _take(self, step: int, seconds: float, pose: Pose | None, scan: Floats) -> int:
        """Filter a scan, so many seconds after the last. Return what `local_step` does."""
        updater = self._updater
        if pose:
            updater.place(0, pose)
        if not updater.make_room(len(scan) + self._birth_points):
            return 0
        tables, room = updater.tables, updater.room
        motion = self._motion_over(seconds)
        survival = self._survival(seconds)
        if updater.compiled[0]:
            scan = as_numbers(scan)
            given = (tables, room.work, room.report, motion, survival, step, scan)
            room.local_step = room.local_step or for_types_of(local_step, *given)
            if (confirmed := room.local_step(*given)) != STOPPED:
                return confirmed
        else:
            move(tables, motion)
            meet_own_scan(tables, room.work)
            survive(tables, survival, self._settings.end_outside_view)
        updater.update(0, step, scan)
        updater.add_births(0)
        drop_tracks(tables, 0.0)
        return STOPPED


@functools.lru_cache(maxsize=64)
def _on_its_own(settings: LmbSettings) -> LmbSettings:
    return settings._replace(central_birth=True, bias_std=0.0, azimuth_bias_std_deg=0.0)


def as_numbers(measurements: Floats) -> Floats:
    """Return an array as kernels take it; one from a message cannot be written to."""
    numbers = np.ascontiguousarray(measurements, np.float64)
    return numbers if numbers.flags.writeable else numbers.copy()
