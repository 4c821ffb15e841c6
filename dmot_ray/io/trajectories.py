"""Recorded trajectories as the truth of a study: window, projection, cleaning and selection."""

import contextlib
import math
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from dmot_ray.config.base import MAX_STEPS
from dmot_ray.config.world import Area, Data
from dmot_ray.errors import InputError
from dmot_ray.io import survey
from dmot_ray.io.fixes import FixReader
from dmot_ray.io.ledger import Ledger
from dmot_ray.io.projection import Projection
from dmot_ray.io.resample import Clock, continuous_runs, on_steps, stretches_inside
from dmot_ray.io.sources import Progress
from dmot_ray.io.spool import Spool
from dmot_ray.io.times import MonthFirstError, format_moment, parse_moment
from dmot_ray.numerics.types import Floats

_OUTSIDE = "fixes left out: outside the time window"


class Track(NamedTuple):
    """One unbroken stretch of an object: its name, its first step and its (n, 4) states."""

    name: str
    first: int
    states: Floats

    @property
    def rank(self) -> tuple[int, int, float, float, str]:
        """The order of selection: the longest first, then the earliest, then the westernmost."""
        return -len(self.states), self.first, self.states[0, 0], self.states[0, 2], self.name


class Recording:
    """A data set that has been read and surveyed. Use it in a `with` block.

    Args:
        data: Where it is and how to read it.
        progress: Told of the bytes read.

    Attributes:
        ledger: What was chosen, and what was dropped and why.
        pace: Its times and speeds.
    """

    def __init__(self, data: Data, progress: Progress | None = None) -> None:
        self._data, self._stack = data, contextlib.ExitStack()
        self._start = None if data.start is None else parse_moment(data.start, "data.start")
        self._end = math.inf if data.end is None else parse_moment(data.end, "data.end")
        if self._start is not None and self._end <= self._start:
            raise InputError(f"data.end: {data.end} is not after data.start, {data.start}.")
        with contextlib.ExitStack() as stack:
            try:
                self._read(data, stack, progress)
            except MonthFirstError:
                self._read(data.model_copy(update={"date_order": "mdy"}), stack, progress)
            self.pace = survey.sort_and_survey(self._spool, self._geographic, self.ledger)
            if not self.pace.interval:
                raise self.nothing_left("no object has fixes at two times")
            self._check_unit()
            self._stack = stack.pop_all()

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _read(self, data: Data, stack: contextlib.ExitStack, progress: Progress | None) -> None:
        self.ledger = Ledger()
        self._spool = Spool(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dmot-"))))
        reader, margin = FixReader(data, self.ledger), data.max_gap or 86_400.0
        low = -math.inf if self._start is None else self._start - margin
        for block in reader.read(Path(str(data.path)), progress):
            near = block.filter(pl.col("t").is_between(low, self._end + margin))
            self.ledger.count(_OUTSIDE, len(block) - len(near))
            self._spool.add(near)
        self._geographic, self._dated = bool(reader.geographic), reader.times.dated

    def _check_unit(self) -> None:
        """Refuse times that look like a spreadsheet's count of days, and are odd as seconds."""
        pace = self.pace
        hasty = pace.interval < 0.02 or (self._geographic and pace.fast > 1000)
        if self._data.time_unit is None and hasty and 25_000 < pace.first <= pace.last < 60_000:
            raise InputError(
                f"{self._data.path}: the time {pace.first} may be in days, as in a spreadsheet, or "
                "in seconds. Say which with --set data.time_unit=86400, or =1."
            )

    def nothing_left(self, reason: str) -> InputError:
        """Return the error for a data set with no usable track."""
        return InputError("\n  ".join([f"{self._data.path}: {reason}.", *self.ledger.lines()]))

    @property
    def span(self) -> float:
        """The recorded seconds from the start, or the first fix, to the end or the last fix."""
        start = self.pace.first if self._start is None else self._start
        return max(min(self.pace.last, self._end) - start, 0.0)

    def clock(self, step: float, steps: int, most: int = MAX_STEPS) -> Clock:
        """Choose a window of steps of `step` recorded seconds; 0 `steps` is all, up to `most`."""
        available = int(min(self.span / step + 1e-4, 1e15)) + 1
        steps, start = steps or min(available, most), self._start
        if start is None:
            fits = available <= steps
            start = (
                self.pace.first
                if fits
                else survey.busiest_start(self._spool, self.pace, step, steps)
            )
        clock = Clock(start, step, steps)
        first, last = (format_moment(moment, self._dated) for moment in (start, clock.end))
        self.ledger.note(f"Window: {first} to {last}, in {steps:,} steps of {step:g} recorded s.")
        return clock

    def tracks(self, clock: Clock, area: Area | None) -> Iterator[Track]:
        """Yield every track that passes the rules, in no stated order."""
        data, ledger = self._data, self.ledger
        max_gap = data.max_gap or 10 * self.pace.interval
        max_speed = data.max_speed or 5 * self.pace.fast or math.inf
        ledger.note(f"A gap is over {max_gap:g} s; a jump is over {max_speed:.3g} m/s.")
        project = self._projection(clock)
        margin = max_gap + 8 * data.smoothing
        for _, fixes in self._spool.buckets():
            times = fixes["t"]
            ledger.count(_OUTSIDE, int(np.sum((times < clock.start) | (times > clock.end))))
            fixes = fixes[(times >= clock.start - margin) & (times <= clock.end + margin)]
            keys, starts = np.unique(fixes["key"], return_index=True)
            names, points = self._spool.names(keys), survey.points(fixes, self._geographic)
            positions = project(fixes["a"], fixes["b"])
            for key, rows in zip(
                keys.tolist(), np.split(np.arange(len(fixes)), starts[1:]), strict=False
            ):
                times = fixes["t"][rows]
                if times[0] > clock.end or times[-1] < clock.start:
                    continue
                slack = self.pace.interval / 4
                for run in continuous_runs(times, points[rows], max_speed, max_gap, slack, ledger):
                    if len(run) == 1:
                        ledger.count("tracks dropped: a single fix")
                        continue
                    dt = clock.step / data.speed_up
                    first, states = on_steps(
                        times[run], positions[rows[run]], clock, data.smoothing, dt
                    )
                    yield from self.within(Track(names[key], first, states), area)

    def _projection(self, clock: Clock) -> Projection:
        if not self._geographic:
            return Projection(None)
        centre = self._data.centre or survey.middle(self._spool, clock.start, clock.end)
        self.ledger.note(f"x = y = 0 is at latitude {centre[0]:g}, longitude {centre[1]:g}.")
        return Projection(centre)

    def within(self, track: Track, area: Area | None) -> Iterator[Track]:
        """Yield the parts of a track that are in an area, and long enough."""
        data, parts = self._data, [track[1:]] if len(track.states) else []
        if area is not None and parts:
            x, y = track.states[:, 0], track.states[:, 2]
            inside = (x >= area.x[0]) & (x <= area.x[1]) & (y >= area.y[0]) & (y <= area.y[1])
            if not inside.any() or (data.stay_inside and not inside.all()):
                self.ledger.count(
                    f"tracks left out: {'leave' if inside.any() else 'outside'} the area"
                )
                return
            self.ledger.count("tracks cut at the border of the area", not inside.all())
            parts = list(stretches_inside(track.first, track.states, inside))
        for first, states in parts:
            if len(states) < data.min_steps:
                self.ledger.count(f"tracks left out: under {data.min_steps} steps")
            elif math.hypot(*np.ptp(states[:, ::2], axis=0)) < data.min_travel:
                self.ledger.count(f"tracks left out: travel under {data.min_travel:g} m")
            else:
                yield Track(track.name, first, states)


def longest(tracks: Iterator[Track], most: int, ledger: Ledger) -> list[Track]:
    """Return the first `most` tracks by rank, holding no more than twice as many at a time."""
    kept: list[Track] = []
    count = 0
    for track in tracks:
        kept.append(track)
        count += 1
        if len(kept) >= 2 * most:
            kept = sorted(kept, key=lambda each: each.rank)[:most]
    ledger.count(f"tracks left out: not among the {most:,} longest", max(count - most, 0))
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
