"""Recorded trajectories as the truth of a study: window, projection, cleaning and selection."""

import contextlib
import math
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from dmot_ray.config.study import Config
from dmot_ray.config.world import Area
from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.cells.ids import look_alikes
from dmot_ray.io.cells.names import counts_frames, plain
from dmot_ray.io.cells.spelling import MisreadError, Spelling, settled
from dmot_ray.io.cells.times import format_moment, window_of
from dmot_ray.io.cells.units import FOOT
from dmot_ray.io.formats.sources import Progress
from dmot_ray.io.overview import plausibility, survey
from dmot_ray.io.overview.projection import frame_for
from dmot_ray.io.overview.spool import Fixes, Spool
from dmot_ray.io.tables.reader import TableReader
from dmot_ray.io.tables.schemas import TRAJECTORIES
from dmot_ray.io.tracks.local_estimates import MAX_SPAN
from dmot_ray.io.trajectories.heights import mended_heights
from dmot_ray.io.trajectories.resample import (
    Clock,
    continuous_runs,
    jump_speed,
    longest_gaps,
    on_steps,
    stretches_inside,
)
from dmot_ray.models.frames import Frame
from dmot_ray.models.state import X, Y, positions_of
from dmot_ray.numerics.types import Bools, Floats
from dmot_ray.sections import MAX_STEPS

_HIGHEST_FLIGHT = 20_000.0  # In m.
_OUTSIDE = "fixes left out: outside the time window"


class Trajectory(NamedTuple):
    """One unbroken stretch of an object: its name and key, its first step and its states."""

    name: str
    key: int
    first: int
    states: Floats

    @property
    def rank(self) -> tuple[int, int, float, float, str]:
        """The order of selection: the longest first, then the earliest, then the westernmost."""
        return -len(self.states), self.first, self.states[0, X], self.states[0, Y], self.name


class Recording:
    """A data set that has been read and surveyed. Use it in a `with` block.

    Args:
        config: Its `data` says where it is and how to read it.
        progress: Told of the bytes read.

    Attributes:
        account: What was chosen, and what was dropped and why.
        pace: Its times and speeds.
        geographic: Whether it is in degrees.
        dated: Whether its times are dates.
        frame: That of its `tracks`, once they have been asked for, if it is in degrees.
    """

    def __init__(self, config: Config, progress: Progress | None = None) -> None:
        data = config.data
        self._origin = config.anchor
        self._dimensions = config.dimensions
        self.frame: Frame | None = None
        self._data, self._stack = data, contextlib.ExitStack()
        self._start, self._end = window_of(data)
        with contextlib.ExitStack() as stack:
            self._about_frames = ""
            given = Spelling.of(data, config.dimensions)
            settled(lambda spelling: self._read(spelling, stack, progress), given)
            self.account.note(look_alikes(self._spool.ids))
            self.pace = survey.sort_and_survey(self._spool, self.geographic, self.account)
            if not self.pace.interval:
                mend = ". Is the right column taken for ids? --id names another"
                raise self.nothing_left(
                    f"no object has fixes at two times{mend * (self._objects != 1)}"
                )
            self._stack = stack.pop_all()

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _read(
        self, spelling: Spelling, stack: contextlib.ExitStack, progress: Progress | None
    ) -> None:
        data, self.account = self._data, Account()
        given = {**data.columns_of(""), **data.columns_of("truth")}
        reader = TableReader(TRAJECTORIES, spelling, self.account, given)
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="dmot-"))
        self._spool = Spool(Path(folder), reader.axes)
        margin = data.max_gap or 86_400.0
        low = -math.inf if self._start is None else self._start - margin
        sample: list[pl.DataFrame] = []
        sampled = 0
        for block in reader.read(Path(str(data.path)), progress):
            if sampled < plausibility.SAMPLE_ROWS:
                sample.append(block.select("key", "t", "a", "b", "^(speed|vx|vy)$"))
                if (sampled := sampled + len(block)) >= plausibility.SAMPLE_ROWS:
                    self._check_units(reader, pl.concat(sample, how="diagonal"))
            near = block.filter(pl.col("t").is_between(low, self._end + margin))
            self.account.count(_OUTSIDE, len(block) - len(near))
            self._spool.add(near)
        if 0 < sampled < plausibility.SAMPLE_ROWS:
            self._check_units(reader, pl.concat(sample, how="diagonal"))
        self.geographic, self.dated = bool(reader.geographic), reader.times.dated
        self._objects = reader.objects

    def _check_units(self, reader: TableReader, sample: pl.DataFrame) -> None:
        """Find the length of a frame, and ask about units that make no sense of a sample."""
        where, assumed = str(self._data.path), reader.assumed
        motion = plausibility.Motion.of(sample, geographic=bool(reader.geographic))
        if assumed.length:
            plausibility.refuse_degrees(motion.positions, motion.stride, where)
        if counts_frames(name := assumed.time):
            if seconds := plausibility.frame_seconds(motion, assumed):
                self._about_frames = f"By the file's own speeds, a {name} is {seconds:g} s."
            elif "step" in plain(name):
                seconds, self._about_frames = (
                    1.0,
                    f"A {name} is taken as 1 s; --time-unit sets another.",
                )
            else:
                raise InputError(
                    f"{where}: '{name}' counts frames. Say how many seconds one lasts with "
                    "--time-unit, such as 0.04 for 25 a second; or name a column of times with "
                    "--time."
                )
            raise MisreadError(time_unit=seconds)
        if self._about_frames:
            self.account.note(self._about_frames)
            return
        plausibility.check_speeds(motion, assumed, where)
        self.account.note(plausibility.assumption(motion, assumed))

    def kept(self, keys: Collection[int]) -> str:
        """Say of how many objects some tracks are, and how many others are lost."""
        kept = len(set(keys))
        lost = f", {self._objects - kept:,} lost whole" * (kept < self._objects)
        return f"Objects: {self._objects:,} in the data, {kept:,} kept{lost}."

    def nothing_left(self, reason: str) -> InputError:
        """Return the error for a data set with no usable track."""
        return self.account.error(f"{self._data.path}: {reason}.")

    @property
    def span(self) -> float:
        """The recorded seconds from the start, or the first fix, to the end or the last fix."""
        start = self.pace.first if self._start is None else self._start
        return max(min(self.pace.last, self._end) - start, 0.0)

    def _steps_in_span(self, step: float) -> int:
        return int(min(self.span / step + 1e-4, 1e15)) + 1

    def whole_clock(self, step: float) -> Clock:
        """Return all the steps there are; past the limit, a window that lacks only stray fixes."""
        if (needed := self._steps_in_span(step)) <= MAX_SPAN:
            return self.clock(step, 0, MAX_SPAN)
        clock = self.clock(step, 0, MAX_STEPS)
        limit = (
            f"its times need {needed:,} steps of {step:g} s, past the limit of {MAX_SPAN:,}. Give "
            "a longer --dt, or a window with --start and --end, or --steps."
        )
        inside = sum(map(len, self._spool.between(clock.start, clock.end)))
        if inside < 0.99 * sum(len(fixes) for _, fixes in self._spool.buckets()):
            raise InputError(f"{self._data.path}: {limit}")
        self.account.note(f"That window leaves out a few fixes, as {limit}")
        return clock

    def clock(self, step: float, steps: int, most: int) -> Clock:
        """Choose a window of steps of `step` recorded seconds; 0 `steps` is all, up to `most`."""
        available = self._steps_in_span(step)
        steps, start = steps or min(available, most), self._start
        if start is None:
            start = self.pace.first
            if available > steps:
                start = survey.busiest_start(self._spool, self.pace, step, steps)
        clock = Clock(start, step, steps)
        first, last = (format_moment(moment, self.dated) for moment in (start, clock.end))
        self.account.note(f"Window: {first} to {last}, in {steps:,} steps of {step:g} recorded s.")
        return clock

    def tracks(self, clock: Clock, area: Area | None) -> Iterator[Trajectory]:
        """Yield every track that passes the rules, in no stated order."""
        data, account = self._data, self.account
        max_speed, slack = data.max_speed or self.pace.jump, self.pace.interval / 4
        gap = f"{data.max_gap or 10 * self.pace.interval:g} s"
        gap += "" if data.max_gap else ", or 10 intervals of an object that reports less often"
        account.note(f"A gap is over {gap}; a jump is over {max_speed:.3g} m/s (data.max_speed).")
        dt = clock.step / data.speed_up
        if self.geographic:
            middle = survey.middle(self._spool.between(clock.start, clock.end))
            self.frame = frame_for(self._origin, middle, self._dimensions, account.note)
        for _, fixes in self._spool.buckets():
            outside = (fixes["t"] < clock.start) | (fixes["t"] > clock.end)
            account.count(_OUTSIDE, outside.sum())
            fixes, gaps = self._around(fixes, clock)
            keys, starts = np.unique(fixes["key"], return_index=True)
            names, points = self._spool.names(keys), survey.points(fixes, self.geographic)
            places = np.column_stack([fixes[axis] for axis in self._spool.columns[2:]])
            if self.frame and self._dimensions == 2:
                places = self.frame.metres(places)
            for key, rows in zip(
                keys.tolist(), np.split(np.arange(len(fixes)), starts[1:]), strict=False
            ):
                times = fixes["t"][rows]
                if times[0] > clock.end or times[-1] < clock.start:
                    continue
                limit = data.max_speed or jump_speed(times, points[rows], max_speed)
                for run in continuous_runs(times, points[rows], limit, gaps[rows], slack, account):
                    if len(run) == 1:
                        account.count("tracks dropped: a single fix")
                        continue
                    own = places[rows[run]]
                    if self.frame and self._dimensions == 3:
                        own[:, 2] = mended_heights(
                            times[run], points[rows[run]], own[:, 2], account
                        )
                        self._doubt_heights(own[:, 2])
                        own = self.frame.metres(own)
                    path = on_steps(times[run], own, clock, data.smoothing, dt)
                    yield from self.within(Trajectory(names[key], key, *path), area)

    def _around(self, fixes: Fixes, clock: Clock) -> tuple[Fixes, Floats]:
        """Return the fixes that bear on a window, and the seconds that may pass before each."""
        data, times, usual = self._data, fixes["t"], self.pace.interval
        gaps = np.full(len(times), data.max_gap) if data.max_gap else None
        gaps = longest_gaps(fixes["key"], times, usual) if gaps is None else gaps
        margin = np.maximum(gaps, np.roll(gaps, -1)) + 8 * data.smoothing
        near: Bools = (times >= clock.start - margin) & (times <= clock.end + margin)
        return fixes[near], gaps[near]

    def _doubt_heights(self, heights: Floats) -> None:
        if _HIGHEST_FLIGHT < np.median(heights) < _HIGHEST_FLIGHT / FOOT:
            self.account.warn(
                f"some objects stay above {_HIGHEST_FLIGHT:,.0f} m. If the heights are in feet, "
                "add that to the column's name, as in --z 'altitude (ft)'."
            )

    def within(self, track: Trajectory, area: Area | None) -> Iterator[Trajectory]:
        """Yield the parts of a track that are in an area, and long enough."""
        data, parts = self._data, [(track.first, track.states)] if len(track.states) else []
        if area is not None and parts:
            low, high = np.transpose(area.limits)
            places = positions_of(track.states)
            inside = ((low <= places) & (places <= high)).all(axis=1)
            if not inside.any() or (data.stay_inside and not inside.all()):
                self.account.count(
                    f"tracks left out: {'leave' if inside.any() else 'outside'} the area"
                )
                return
            self.account.count("tracks cut at the border of the area", not inside.all())
            parts = list(stretches_inside(track.first, track.states, inside))
        for first, states in parts:
            if len(states) < data.min_steps:
                self.account.count(f"tracks left out: under {data.min_steps} steps")
            elif math.hypot(*np.ptp(positions_of(states), axis=0)) < data.min_travel:
                self.account.count(f"tracks left out: travel under {data.min_travel:g} m")
            else:
                yield track._replace(first=first, states=states)


def longest(tracks: Iterator[Trajectory], most: int, account: Account) -> list[Trajectory]:
    """Return the first `most` tracks by rank, holding no more than twice as many at a time."""
    kept: list[Trajectory] = []
    count = 0
    for track in tracks:
        kept.append(track)
        count += 1
        if len(kept) >= 2 * most:
            kept = sorted(kept, key=lambda each: each.rank)[:most]
    account.count(f"tracks left out: not among the {most:,} longest", max(count - most, 0))
    return sorted(kept, key=lambda each: each.rank)[:most]


def distinct_names(names: list[str]) -> list[str]:
    """Tell the later tracks of one name from the first, as `name#2` and so on."""
    taken, seen, distinct = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}#{seen[name]}" in taken:
            seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct
