"""`dmot track`: a live tracker between a stream of detections and one of tracks."""

import datetime
import io
import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, TextIO

import polars as pl

from dmot_ray.api.live import LiveTracker, with_sensors
from dmot_ray.config.keys import EXECUTION_KEYS
from dmot_ray.config.loading import flat
from dmot_ray.errors import InputError
from dmot_ray.io.cells.ids import as_recorded
from dmot_ray.io.cells.times import window_of
from dmot_ray.io.detections.recording import read_poses
from dmot_ray.io.detections.stream import DetectionStream, LineAccount
from dmot_ray.io.formats.lines import arriving
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.state import positions_of
from dmot_ray.replay.streaming import Part, Scanner, alike
from dmot_ray.scenario.layout import lay_out
from dmot_ray.scenario.terrain import frame_of

Format = Literal["auto", "csv", "json"]
Say = Callable[[str], None]
_MOST_TOLD = 100  # Lines that are named; of later ones, every thousandth is.
_NOT_OF_THE_FILTER = (
    *(key for key in EXECUTION_KEYS if key != "plugin_folders"),  # Those may hold its models.
    *("data.", "detections.", "network.", "metrics."),
    *("name", "steps", "keep_runs", "fusion.methods"),
)
_MOST_HELD = 100_000  # Rows of one time.
_FORGET_EVERY = 1000  # Steps.


def _moved_in(source: object) -> list[int]:
    """Return the nodes that move in a results folder's first point; of anything else, none."""
    if not isinstance(source, str) or not (path := Path(source, "poses.parquet")).is_file():
        return []
    poses = pl.read_parquet(path, columns=["point", "node"], glob=False)
    return poses.filter(point=0)["node"].unique().to_list()


class PipedTracker(LiveTracker):
    """A live tracker that numbers its tracks as they appear, and saves those numbers too.

    Attributes:
        moving: The sensors that moved in the recording that it was fitted to.
        dated: Whether its times are dates.
        left_out: The times of the `mistimed` scans, until they are taken from here.
    """

    _saved = (*LiveTracker._saved, "_numbers", "_count", "_steps", "dated")

    def __init__(self, config: Any, *given: Any, **named: Any) -> None:
        super().__init__(config, *given, **named)
        self.moving = {self.sensors[node] for node in _moved_in(config) if node < len(self.sensors)}
        self.dated = False
        self.left_out: list[float] = []
        self._numbers: dict[str, int] = {}  # By the label as text, as JSON has it.
        self._count = 0
        self._steps = 0

    def scanner(self, name: str, poses: Mapping[str, pl.DataFrame]) -> Scanner:
        """Return what makes the scans of a sensor."""
        node = self._node(name)
        site = lay_out(self.config, 0)[node]
        sensor = self._stream.lmb.sensor(node)
        return Scanner(self.config, name, site, sensor, poses, moves=name in self.moving)

    @property
    def start(self) -> float | None:
        """The time of the first scan, or the one that was given."""
        return self._start

    @property
    def newest(self) -> float | None:
        """The time of the newest step."""
        return None if self._newest is None else self._newest_time()

    def begin_scan(self, time: float) -> list[tuple[float, Estimates]]:
        """Close the steps that a scan which is still coming will close, unless there is doubt."""
        return [] if self._doubted or self._leaps(time) else self._close_before(time)

    def doubts(self, time: float) -> bool:
        """Say whether the scan of a time may yet be left out."""
        is_lone_first = self._may_restart and time == self._start
        return is_lone_first or bool(self._doubted and self._doubted[0] == time)

    def _leave_out(self, time: float) -> None:
        super()._leave_out(time)
        self.left_out.append(time)

    def numbers(self, tracks: Estimates) -> list[int]:
        """Return the number of each track of a closed step."""
        for label in map(str, sorted(tracks.labels.tolist())):
            if label not in self._numbers:
                self._numbers[label] = self._count
                self._count += 1
        self._steps += 1
        return [self._numbers[str(label)] for label in tracks.labels.tolist()]

    def forget_ended(self) -> None:
        """Now and then, drop the numbers of the tracks that the filter has deleted."""
        if self._steps >= _FORGET_EVERY:
            alive = set(map(str, self._stream.lmb.density.labels.tolist()))
            if reviser := self._stream.reviser:
                alive.update(map(str, reviser.past.moments["label"].tolist()))
            self._numbers = {label: n for label, n in self._numbers.items() if label in alive}
            self._steps = 0


def opened_tracker(
    config: str, settings: Mapping[str, Any], lateness: float, state: str | None
) -> PipedTracker:
    """Return a new tracker, or the one that a file holds.

    That must have the same filter. Either may have further sensors at the end, which all count.
    """
    fresh = PipedTracker(config, settings, lateness=lateness)
    if (start := window_of(fresh.config.data)[0]) is not None:
        fresh = PipedTracker(config, settings, lateness=lateness, start=start)
    if state and not Path(state).absolute().parent.is_dir():
        raise InputError(f"--state {state}: there is no such folder.")
    if not state or not Path(state).exists():
        return fresh
    saved = PipedTracker.load(state)
    for group in fresh.config.sensors[len(saved.config.sensors) :]:
        name = group.recorded[0] if group.recorded else str(len(saved.sensors))
        saved.add_sensor(name, **group.model_dump(mode="json"))
    old, new = (flat(each.config) | {"--lateness": each._lateness} for each in (saved, fresh))
    for key in new:
        if new[key] != old.get(key) and not key.startswith(_NOT_OF_THE_FILTER):
            raise InputError(f"--state {state}: was saved with another {key}. Name a new file.")
    saved.config = with_sensors(fresh.config, saved.config.sensors)
    saved.moving = fresh.moving
    return saved


class Pipe:
    """Feeds a tracker with lines, and writes the tracks of each step as soon as that is closed.

    Args:
        tracker: It may have been loaded.
        out: Where tracks go.
        say: Takes messages.
        form: Of the tracks; `auto` is that of the detections.
        sensors: A table of poses.
    """

    def __init__(
        self, tracker: PipedTracker, out: TextIO, say: Say, form: Format, sensors: str | None
    ) -> None:
        config = tracker.config
        self._tracker, self._out, self._say, self._form = tracker, out, say, form
        self._poses = read_poses(config, Path(sensors), say) if sensors else {}
        self._frame = frame_of(config)
        degrees = ("lat", "lon", "height")[: config.dimensions] if self._frame else ()
        self._header = ("time", "track", *degrees, *config.state_space.names)
        self._scanners: dict[str, Scanner] = {}
        self._held: list[pl.DataFrame] = []
        self._doubted: dict[float, int] = {}  # The line of each time.
        self._window = window_of(config.data)
        self._has_begun = self._was_late = False
        self._told = self._skipped = self._lines = self._rows = 0

    def run(self, file: io.BufferedIOBase, name: str, *, to_the_end: bool) -> None:
        """Read until the stream ends. Its last steps are then closed, if that is `to_the_end`."""
        config = self._tracker.config
        self._stream = stream = DetectionStream(config, name, self._skip, self._tracker.newest)
        late = self._tracker.late
        try:
            for lines in arriving(file, config.data.encoding, self._skip):
                self._lines += len(lines)
                for rows in stream.read(lines):
                    self._begin()
                    self._take(rows)
                self._begin()
                self._tell()
        except KeyboardInterrupt:
            pass  # It ends a stream as its end does.
        if self._lines and stream.lines.is_json is None:
            raise stream.lines.no_header()
        for rows in stream.read([], is_last=True):
            self._take(rows)
        self._add(self._held)
        if to_the_end:
            last_steps = self._tracker.flush()
            self._begin(anyway=bool(last_steps))
            self._write(last_steps)
            self._name_mistimed()
        self._tell()
        self._say(
            f"Read {self._lines:,} lines and wrote {self._rows:,}. Skipped: {self._skipped:,} bad "
            f"lines, and {self._tracker.late - late:,} scans that came too late (--lateness)."
        )

    def _skip(self, line: int, reason: str) -> None:
        self._skipped += 1
        if self._skipped <= _MOST_TOLD or not self._skipped % 1000:
            more = " From now on, only some are named." * (self._skipped == _MOST_TOLD)
            self._say(f"Line {line:,} is skipped: {reason.rstrip('.')[:300]}.{more}")

    def _tell(self) -> None:
        """Pass on what the reader has understood since this was last done."""
        notes = self._stream.account.notes
        for note in notes[self._told : _MOST_TOLD]:
            self._say(note)
        del notes[_MOST_TOLD:]
        self._told = len(notes)

    def _begin(self, *, anyway: bool = False) -> None:
        """Settle the form, and write the header, once the first line has come."""
        is_json = self._stream.lines.is_json
        if self._has_begun or (is_json is None and not anyway):
            return
        self._has_begun = True
        if self._form == "auto":
            self._form = "json" if is_json else "csv"
        if self._form == "csv":
            print(",".join(self._header), file=self._out, flush=True)

    def _take(self, rows: pl.DataFrame) -> None:
        """Add the scans of some rows. Those of the last time may have more to come, and wait."""
        self._tracker.dated = bool(self._stream.dated)
        if not len(rows := self._in_window(rows)):
            return
        every = pl.concat([*self._held, rows], how="diagonal_relaxed")
        run = every["t"].rle_id()
        last = every.filter(run == run[-1])
        if len(last) < len(every) or not self._held:
            self._add([every.filter(run < run[-1])])
            if self._is_usable(last.head(1)):
                self._write(self._tracker.begin_scan(last["t"][0]))
        self._held = [last]
        if len(last) > _MOST_HELD:
            self._add(self._held)
            self._held = []

    def _in_window(self, rows: pl.DataFrame) -> pl.DataFrame:
        start, end = self._window
        inside = rows.filter(pl.col("t").is_between(-math.inf if start is None else start, end))
        if len(inside) < len(rows):
            self._stream.account.note("Lines before --start or after --end are left out.")
        return inside

    def _add(self, tables: list[pl.DataFrame]) -> None:
        parts = [part for rows in tables for part in self._parts(rows, self._stream.account)]
        for part in sorted(parts, key=lambda part: part.line):
            late = self._tracker.late
            try:
                self._write(self._tracker.add(*part[1:]))
            except InputError as error:
                self._skip(part.line, str(error))
            self._name_mistimed()
            if self._tracker.doubts(part.time):
                self._doubted.setdefault(part.time, part.line)
            if self._tracker.late > late and not self._was_late:
                self._was_late = True
                self._say(f"Line {part.line:,} is the first that comes too late (--lateness).")

    def _name_mistimed(self) -> None:
        while self._tracker.left_out:
            if line := self._doubted.get(self._tracker.left_out.pop()):
                self._skip(line, "its time is far from those of the scans about it")
        self._doubted = {t: line for t, line in self._doubted.items() if self._tracker.doubts(t)}

    def _is_usable(self, row: pl.DataFrame) -> bool:
        return any(self._parts(row, LineAccount(skip=lambda *_: None)))

    def _parts(self, rows: pl.DataFrame, account: LineAccount) -> Iterator[Part]:
        for own in alike(rows):
            try:
                yield from list(
                    self._scanner(own["sensor"][0]).parts(own, self._tracker.start, account)
                )
            except InputError as error:
                for line in own["line"]:
                    account.skip(line, str(error))

    def _scanner(self, name: str) -> Scanner:
        if name not in self._scanners:
            known = {as_recorded(each, [name]): each for each in self._tracker.sensors}
            self._scanners[name] = self._tracker.scanner(known.get(name, name), self._poses)
        return self._scanners[name]

    def _write(self, steps: list[tuple[float, Estimates]]) -> None:
        lines = [self._line(row) for step in steps for row in self._rows_of(*step)]
        self._tracker.forget_ended()
        self._rows += len(lines)
        if lines:
            print(*lines, sep="\n", file=self._out, flush=True)

    def _rows_of(self, time: float, tracks: Estimates) -> Iterator[list[Any]]:
        degrees: Any = itertools.repeat(())
        if self._frame and len(tracks.labels):
            lon, lat, *heights = self._frame.degrees(positions_of(tracks.states)).T
            columns = lat.round(9), lon.round(9), *(each.round(4) for each in heights)
            degrees = zip(*(each.tolist() for each in columns), strict=True)
        when = _iso(time) if self._tracker.dated else round(time, 9)
        rows = zip(self._tracker.numbers(tracks), degrees, tracks.states.tolist(), strict=False)
        return ([when, number, *place, *state] for number, place, state in sorted(rows))

    def _line(self, row: list[Any]) -> str:
        if self._form == "json":
            return json.dumps(dict(zip(self._header, row, strict=True)))
        return ",".join(map(str, row))


def _iso(seconds: float) -> str:
    moment = datetime.datetime.fromtimestamp(0, datetime.UTC) + datetime.timedelta(seconds=seconds)
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")
