"""The central filter on a stream of scans, with no study around it."""

import json
import math
import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmot_ray.config.fitting import keys_to_fit, scaled, with_values
from dmot_ray.config.loading import load_config, validate
from dmot_ray.config.resizing import resized
from dmot_ray.config.study import Config
from dmot_ray.config.terrain import ObstacleFile
from dmot_ray.errors import InputError, suggest
from dmot_ray.filters import make_central_filter, members_of
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.labels import MAX_STEP
from dmot_ray.models.scans import Pose, Scan
from dmot_ray.numerics.types import Floats
from dmot_ray.scenario.layout import lay_out
from dmot_ray.sections import MAX_LENGTH, MAX_STEPS
from dmot_ray.tracking.state import FilterState
from dmot_ray.tracking.stream import Stream

MAX_MEASUREMENTS = 10_000
_FORMAT = 1
_NOT_NEEDED = ("metrics.cutoff", "azimuth_std_deg")  # Sensors without angles leave that at 0.
_SAVED = ("late", "_lateness", "_start", "_newest", "_leap", "_early", "_nodes")
_Source = Config | str | Path | Mapping[str, Any]


def _fitted(source: _Source, settings: Mapping[str, Any] | None) -> Config:
    """Return a config with no `auto`; of a results folder, that of its first point as fitted."""
    if isinstance(source, str | Path) and Path(source, "manifest.json").is_file():
        from dmot_ray.api.results import Results

        study = Results(source)
        fits = (each.get("fitted", {}) for each in study.manifest["inputs"] if 0 in each["points"])
        source = with_values(study.config, {k: v for fit in fits for k, v in fit.items()})
    config = resized(load_config(source, settings))
    if config.sweep:
        raise InputError("a live tracker has one value for each key, and this config has a sweep.")
    if waiting := [key for key in keys_to_fit(config) if not key.endswith(_NOT_NEEDED)]:
        raise InputError(
            f"a live tracker cannot fit {waiting[0]} to scans that are still to come. Give it a "
            "value, or replay a recording first and name its results folder."
        )
    return scaled(config)


def _with_obstacles(config: Config) -> Config:
    if not isinstance(config.obstacles, ObstacleFile):
        return config
    from dmot_ray.studies.planning.terrain import ObstacleFiles

    return ObstacleFiles().put_into(config)


def _numbers(given: ArrayLike, what: str) -> Floats:
    try:
        numbers = np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be numbers: {error}.") from error
    if not (np.abs(numbers) <= MAX_LENGTH).all():
        raise InputError(f"{what} must be finite, and at most {MAX_LENGTH:g}.")
    return numbers


class LiveTracker:
    """The filter of `ms-lmb`, which takes scans as they come.

    It works in steps of the config's `dt`, and filters each scan at its own time. A step is closed
    once a scan has come that is later than it by more than `lateness`.

    Args:
        config: As `load_config` takes it, or the results folder of a replay, for its fitted config.
        settings: Changes to that, by dotted key.
        lateness: The seconds by which a scan may be older than the newest one.
        start: The time of step 0. By default it is that of the first scan.

    Attributes:
        config: The one in use.
        late: The number of scans that were left out, as their step had been closed.
    """

    def __init__(
        self,
        config: _Source,
        settings: Mapping[str, Any] | None = None,
        *,
        lateness: float = 0.0,
        start: float | None = None,
    ) -> None:
        self.config = _with_obstacles(_fitted(config, settings))
        if not 0 <= lateness <= MAX_STEPS * self.config.dt:
            raise InputError(f"lateness must be between 0 and {MAX_STEPS:,} steps, in seconds.")
        self.late = 0
        self._lateness = float(lateness)
        self._start = None if start is None else self._finite(start)
        self._newest: int | None = None
        self._leap: int | None = None
        self._early = math.ceil(lateness / self.config.dt) if start is None else 0
        lmb = make_central_filter(self.config, 0, lay_out(self.config, 0))
        self._stream = Stream(lmb, self.config.dt, self.config.node_count, -1)
        self._name_sensors()

    def _name_sensors(self) -> None:
        groups = (site.group for site in lay_out(self.config, 0))
        names = [
            g.recorded[0] if len(g.recorded or ()) == 1 else str(n) for n, g in enumerate(groups)
        ]
        self._nodes = {name: node for node, name in enumerate(names)}

    @property
    def sensors(self) -> list[str]:
        """The sensors' ids: those under `recorded`, or else the nodes' numbers."""
        return list(self._nodes)

    def add_sensor(self, sensor: str, **keys: Any) -> None:
        """Let a further sensor join. It has a `position`, and any other keys of `sensors.N`."""
        if str(sensor) in self._nodes:
            raise InputError(f"there is a sensor '{sensor}' already.")
        groups = [*(g.model_dump(mode="json") for g in self.config.sensors), dict(keys)]
        joined = with_values(self.config, {"sensors": groups})
        if joined.node_count != len(self._nodes) + 1 or not joined.sensors[-1].position:
            raise InputError(f"the sensor '{sensor}' needs a position, and no grid or random.")
        node = len(self._nodes)
        self.config = _with_obstacles(_fitted(joined, None))
        self._stream.lmb.add_members(
            members_of(self.config, 0, {node: lay_out(self.config, 0)[node]})
        )
        self._stream.nodes += 1
        self._nodes[str(sensor)] = node

    def add(
        self,
        time: float,
        sensor: str | int,
        measurements: ArrayLike,
        pose: Sequence[float] | None = None,
    ) -> list[tuple[float, Estimates]]:
        """Take one scan, and return the time and the final tracks of each step that it closes.

        Args:
            time: In s.
            sensor: One of `sensors`.
            measurements: A row for each, as in a `Scan`. A scan that saw nothing has none.
            pose: Of a sensor that moves: x, y, heading and, in space, z.

        Raises:
            InputError: If the scan cannot be used. The tracker then goes on as before.
        """
        node, time = self._node(str(sensor)), self._finite(time)
        rows, place = self._rows(node, sensor, measurements), self._pose(pose)
        self._start = time if self._start is None else self._start
        step, lag = self._step_and_lag(time)
        if step <= self._stream.closed:
            self.late += 1
            return []
        self._doubt_leap(step, time)
        self._stream.file(step, Scan(node, lag, place, rows))
        return self._close(self._step_and_lag(time - self._lateness)[0] - 1)

    def tracks(self, time: float | None = None) -> Estimates:
        """Return the tracks at a time, by the scans up to its step; by default the newest step's.

        They may still change, until that step is closed. Of closed steps, only the last is kept.
        """
        if self._newest is None:
            return self._stream.lmb.estimates()
        step, lag = (self._newest, 0.0) if time is None else self._step_and_lag(self._finite(time))
        if not self._stream.closed <= step <= self._newest + MAX_STEPS:
            raise InputError(
                f"there are tracks from the time {self._time_of(self._stream.closed)} until "
                f"{MAX_STEPS:,} steps after the newest scan, and not at {time}."
            )
        found = self._stream.foresee(step)
        return found.moved(np.full(len(found.labels), -lag)) if lag else found

    def flush(self) -> list[tuple[float, Estimates]]:
        """Close every step that has a scan, as at the end of a stream. Return as `add` does."""
        return [] if self._newest is None else self._close(self._newest)

    def _close(self, last: int) -> list[tuple[float, Estimates]]:
        return [(self._time_of(step), tracks) for step, tracks in self._stream.close(last)]

    def _step_and_lag(self, time: float) -> tuple[int, float]:
        """Steps begin early enough for a late scan to be older than the first."""
        step, lag = self._stream.step_and_lag(time - (self._start or 0.0))
        return step + self._early, lag

    def _time_of(self, step: int) -> float:
        return (self._start or 0.0) + (step - self._early) * self.config.dt

    def _doubt_leap(self, step: int, time: float) -> None:
        """Refuse a lone time far ahead, after which all other scans would be late."""
        if step > MAX_STEP:
            raise InputError(f"the time {time} is past the limit of {MAX_STEP:,} steps.")
        is_far = self._newest is not None and step > self._newest + MAX_STEPS
        if is_far and (self._leap is None or abs(step - self._leap) > MAX_STEPS):
            self._leap = step
            raise InputError(
                f"the time {time} is over {MAX_STEPS:,} steps after the newest scan. It is taken "
                "for a mistake, unless the next scan agrees."
            )
        self._leap, self._newest = None, max(step, self._newest or 0)

    @staticmethod
    def _finite(time: float) -> float:
        if not isinstance(time, int | float | np.number) or not abs(time) < 1e15:
            raise InputError(f"a time must be a number of seconds, and not {time!r}.")
        return float(time)

    def _node(self, name: str) -> int:
        if name not in self._nodes:
            raise InputError(f"there is no sensor '{name}'. {suggest(name, self.sensors)}")
        return self._nodes[name]

    def _rows(self, node: int, name: object, measurements: ArrayLike) -> Floats:
        sensor = self._stream.lmb.sensor(node)
        rows, width = _numbers(measurements, "measurements"), len(sensor.resolution)
        if not rows.size:
            return np.empty((0, width))
        if rows.ndim != 2 or rows.shape[1] != width or len(rows) > MAX_MEASUREMENTS:
            own = " and their noise" * (sensor.stated_noise != "none")
            raise InputError(
                f"a scan of '{name}' has up to {MAX_MEASUREMENTS:,} rows of {width} numbers "
                f"({', '.join(sensor.model.column_names)}{own}), and not the shape {rows.shape}."
            )
        return rows

    def _pose(self, pose: Sequence[float] | None) -> Pose | None:
        if pose is None:
            return None
        numbers = _numbers(pose, "a pose")
        if numbers.shape != (self.config.dimensions + 1,):
            raise InputError("a pose is x, y, heading and, in space, z.")
        return tuple(numbers.tolist())

    def save(self, path: str | Path) -> None:
        """Write all that `load` needs, as JSON and NumPy arrays in one file, with no pickle."""
        waiting = [(step, *scan) for step, scans in self._stream.waiting.items() for scan in scans]
        facts = {
            "format": _FORMAT,
            "config": self.config.model_dump(mode="json"),
            "own": {name: getattr(self, name) for name in _SAVED},
            "closed": self._stream.closed,
            "waiting": [(*head, rows.tolist()) for *head, rows in waiting],
        }
        arrays: dict[str, Any] = self._stream.lmb.save().arrays()
        part = Path(f"{path}.part")
        with part.open("wb") as file:
            np.savez(file, facts=np.frombuffer(json.dumps(facts).encode(), np.uint8), **arrays)
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)

    @classmethod
    def load(cls, path: str | Path) -> "LiveTracker":
        """Return a tracker that goes on exactly as the one that was saved would have."""
        try:
            with np.load(path, allow_pickle=False) as arrays:
                return cls._of(json.loads(arrays["facts"].tobytes()), FilterState.of(arrays))
        except InputError:
            raise
        except (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: is no readable state of a live tracker.") from error

    @classmethod
    def _of(cls, facts: Mapping[str, Any], state: FilterState) -> "LiveTracker":
        if facts["format"] != _FORMAT:
            raise InputError("the state was saved by a later version of dmot-ray.")
        made = cls(validate(Config, facts["config"], "the saved config", stored=True))
        vars(made).update({name: facts["own"][name] for name in _SAVED})
        made._stream.lmb.restore(state)
        made._stream.closed = facts["closed"]
        for step, node, lag, pose, rows in facts["waiting"]:
            made._stream.file(step, Scan(node, lag, made._pose(pose), made._rows(node, node, rows)))
        return made
