"""The central filter on a stream of scans, with no study around it."""

import json
import math
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dmot_ray.config.fitting import keys_to_fit, scaled, with_values
from dmot_ray.config.loading import load_config, validate
from dmot_ray.config.resizing import resized
from dmot_ray.config.sensors import SensorGroup
from dmot_ray.config.study import Config
from dmot_ray.config.sweep import sweep_points
from dmot_ray.config.terrain import ObstacleFile
from dmot_ray.errors import InputError, suggest
from dmot_ray.filters import make_central_filter, members_of
from dmot_ray.methods import METHODS, YARDSTICK
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.labels import MAX_STEP
from dmot_ray.models.scans import Pose, Scan, steps_and_lags
from dmot_ray.numerics.types import Floats
from dmot_ray.scenario.layout import Site, lay_out
from dmot_ray.sections import MAX_LENGTH, MAX_STEPS
from dmot_ray.tracking.state import FilterState
from dmot_ray.tracking.stream import Stream

MAX_MEASUREMENTS = 10_000
_FORMAT = 1
_LEAP = 20  # Steps beyond the lateness, from which a scan's time is doubted.
_NOT_NEEDED = ("steps", "metrics.cutoff", "azimuth_std_deg")  # The last is checked by kind.
_Source = Config | str | Path | Mapping[str, Any]


def _fitted(source: _Source, settings: Mapping[str, Any] | None) -> Config:
    """Return a config with no `auto`; of a results folder, that of its first point as fitted."""
    if isinstance(source, str | Path) and Path(source, "manifest.json").is_file():
        from dmot_ray.studies.stored.results import StoredStudy, fitted_at

        study = StoredStudy(source)
        first = sweep_points(study.config, stored=True)[0].config
        source = with_values(first, {**fitted_at(study, 0), "data.start": None, "data.end": None})
    config = resized(load_config(source, settings))
    if config.sweep:
        raise InputError("a live tracker has one value for each key, and this config has a sweep.")
    if waiting := [key for key in keys_to_fit(config) if not key.endswith(_NOT_NEEDED)]:
        raise InputError(
            "a live tracker cannot fit `auto` to scans that are still to come. Replay a recording "
            f"first and name its results folder, or give values for {', '.join(waiting[:30])}. "
            "Such keys are `auto` by default in a config whose sensors have ids under `recorded`."
        )
    for index, group in enumerate(config.sensors):
        if group.recorded and (len(group.recorded) > 1 or not (group.position or group.path)):
            raise InputError(f"sensors.{index}: needs a position, and one id under `recorded`.")
        if "azimuth" in group.columns(config.dimensions) and not group.azimuth_std_deg:
            raise InputError(f"sensors.{index}.azimuth_std_deg: a live tracker needs a value.")
    return scaled(config)


def _with_obstacles(config: Config) -> Config:
    if not isinstance(config.obstacles, ObstacleFile):
        return config
    from dmot_ray.studies.planning.terrain import ObstacleFiles

    return ObstacleFiles().put_into(config)


def with_sensors(config: Config, groups: Sequence[SensorGroup]) -> Config:
    """Return a config with other sensors, of which no value turns into `auto`."""
    return with_values(config, {"sensors": [group.model_dump(mode="json") for group in groups]})


def _name_of(node: int, site: Site) -> str:
    return site.group.recorded[0] if len(site.group.recorded) == 1 else str(node)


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
    once a scan has come that is later than it by more than `lateness`. A scan that leaps over 20
    steps further closes nothing until the next one has agreed with its time.

    With `fusion.lag`, a step's final tracks are revised by the later scans, and come so much later.

    Args:
        config: As `load_config` takes it, or the results folder of a replay, for its fitted config.
        settings: Changes to that, by dotted key.
        lateness: The seconds by which a scan may be older than the newest one.
        start: The time of step 0. By default it is that of the first scan.

    Attributes:
        config: The one in use.
        late: The number of scans that were left out, as their step had been closed.
        mistimed: The number that were left out, as they leapt and the next scan did not.
    """

    _saved: ClassVar[tuple[str, ...]] = (
        "late", "mistimed", "_lateness", "_start", "_may_restart", "_newest", "_doubted", "_early",
        "_nodes",
    )  # fmt: skip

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
        self.mistimed = 0
        self._lateness = float(lateness)
        self._start = None if start is None else self._finite(start)
        self._newest: int | None = None
        self._may_restart = start is None  # While the start rests on one scan's time.
        self._doubted: list[Any] | None = None  # The time and the node of a scan that has leapt.
        self._early = math.ceil(lateness / self.config.dt) if start is None else 0
        sites = lay_out(self.config, 0)
        lag = METHODS[YARDSTICK].lag(self.config.fusion)
        self._stream = Stream(make_central_filter(self.config, 0, sites), lag, self.config.dt)
        self._nodes = {_name_of(node, site): node for node, site in enumerate(sites)}

    @property
    def sensors(self) -> list[str]:
        """The sensors' ids: those under `recorded`, or else the nodes' numbers."""
        return list(self._nodes)

    def add_sensor(self, sensor: str, **keys: Any) -> None:
        """Let a further sensor join. It has a `position`, and any other keys of `sensors.N`."""
        if str(sensor) in self._nodes:
            raise InputError(f"there is a sensor '{sensor}' already.")
        if keys.get("position") is None or keys.get("grid") or keys.get("random"):
            raise InputError(f"the sensor '{sensor}' needs a position, and no grid or random.")
        group = validate(SensorGroup, keys, f"the sensor '{sensor}'")
        joined = with_sensors(self.config, [*self.config.sensors, group])
        node = len(self._nodes)
        self.config = _with_obstacles(_fitted(joined, None))
        self._stream.lmb.add_members(
            members_of(self.config, 0, {node: lay_out(self.config, 0)[node]})
        )
        self._nodes[str(sensor)] = node

    def add(
        self,
        time: float,
        sensor: str | int,
        measurements: ArrayLike,
        pose: Sequence[float] | None = None,
    ) -> list[tuple[float, Estimates]]:
        """Take one scan, and return the time and the final tracks of each step that it closes.

        What is added for one sensor and one time in several calls is one scan.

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
        if self._is_late(time):
            self.late += 1
            return []
        if self._step_and_lag(time)[0] > MAX_STEP and not self._may_restart:
            raise InputError(f"the time {time} is past the limit of {MAX_STEP:,} steps.")
        believed = self._settle_doubt(time) if self._doubted not in (None, [time, node]) else None
        if self._is_late(time):  # The stream has started anew.
            self.late += 1
            return []
        self._file(time, Scan(node, 0.0, place, rows))
        if self._leaps(time):
            self._doubted = [time, node]
            return [] if believed is None else self._close_before(believed)
        self._may_restart &= time == self._start
        self._newest = max(self._step_and_lag(time)[0], self._newest or 0)
        return self._close_before(time)

    def pass_to(self, time: float) -> list[tuple[float, Estimates]]:
        """Let time pass with no scan, as when all sensors are silent. Return as `add` does."""
        if self._step_and_lag(self._finite(time))[0] > (self._newest or 0) + MAX_STEPS:
            raise InputError(f"the time {time} is over {MAX_STEPS:,} steps after the newest scan.")
        if self._doubted and self._doubted[0] <= time:
            self._settle_doubt(self._doubted[0])
        return self._close_before(time)

    def _close_before(self, time: float) -> list[tuple[float, Estimates]]:
        if self._newest is None:
            return []
        last = self._step_and_lag(time - self._lateness)[0] - 1
        self._newest = max(self._newest, last)
        return self._close(last)

    def tracks(self, time: float | None = None) -> Estimates:
        """Return the tracks at a time, by the scans up to its step; by default the newest step's.

        They may still change, until that step is closed. Of closed steps, only the last is kept.
        """
        if self._newest is None:
            return self._stream.lmb.estimates()
        newest = self._newest
        if self._has_paused():
            newest = max(self._stream.waiting)
        step, lag = (newest, 0.0) if time is None else self._step_and_lag(self._finite(time))
        if not self._stream.closed <= step <= newest + MAX_STEPS:
            raise InputError(
                f"there are tracks from the time {self._time_of(self._stream.closed)} until "
                f"{MAX_STEPS:,} steps after the newest scan, and not at {time}."
            )
        found = self._stream.foresee(step)
        return found.moved(np.full(len(found.labels), -lag)) if lag else found

    def learnt(self) -> dict[str, Any]:
        """Return each `sensor`, and what `tracker.learn` has made of it in the closed steps."""
        figures = self._stream.lmb.learnt()
        del figures["node"]
        return {"sensor": self.sensors, **figures}

    def flush(self) -> list[tuple[float, Estimates]]:
        """Close every step that has a scan, as at the end of a stream. Return as `add` does."""
        if self._doubted and self._newest is not None:
            self._settle_doubt(self._doubted[0] if self._has_paused() else self._newest_time())
        if self._newest is None:
            return []
        closed = self._close(self._newest)
        return closed + [(self._time_of(step), tracks) for step, tracks in self._stream.settle()]

    def _close(self, last: int) -> list[tuple[float, Estimates]]:
        self._may_restart &= last < self._early
        return [(self._time_of(step), tracks) for step, tracks in self._stream.close(last)]

    def _step_and_lag(self, time: float) -> tuple[int, float]:
        """Steps begin early enough for a late scan to be older than the first."""
        far = 2 * MAX_STEP * self.config.dt  # Beyond any step, and within an integer.
        seconds = np.array([min(max(time - (self._start or 0.0), -far), far)])
        steps, lags = steps_and_lags(seconds, self.config.dt)
        return steps.item() + self._early, lags.item()

    def _time_of(self, step: int) -> float:
        return (self._start or 0.0) + (step - self._early) * self.config.dt

    def _newest_time(self) -> float:
        return self._time_of(self._newest or 0)

    def _file(self, time: float, scan: Scan) -> None:
        step, lag = self._step_and_lag(time)
        self._stream.file(step, time, scan._replace(lag=lag), MAX_MEASUREMENTS)

    def _leaps(self, time: float) -> bool:
        """Say whether a time is far after the newest scan, or else far before a lone first one."""
        if self._newest is None:
            return False
        ahead = time - self._newest_time()
        distance = abs(ahead) if self._may_restart else ahead
        return distance > self._lateness + _LEAP * self.config.dt

    def _is_late(self, time: float) -> bool:
        return self._step_and_lag(time)[0] <= self._stream.closed and not self._leaps(time)

    def _has_paused(self) -> bool:
        """Say whether there is a doubted scan that may well have come after a pause."""
        if not self._doubted:
            return False
        return bool(0 < self._doubted[0] - self._newest_time() <= MAX_STEPS * self.config.dt)

    def _settle_doubt(self, witness: float) -> float | None:
        """Believe the doubted scan if another's time is nearer to its own than to the newest.

        If it then cannot follow a lone first scan, it is that one which had a wrong time.

        Returns:
            Its time, if it is believed.
        """
        assert self._doubted
        time, node = self._doubted
        is_first_wrong = self._may_restart and not self._has_paused()
        self._doubted = None
        scan = self._stream.withdraw(self._step_and_lag(time)[0], time, node)
        if abs(witness - time) > abs(witness - self._newest_time()):
            self._leave_out(time)
            return None
        if is_first_wrong:
            self._leave_out(self._time_of(self._early))
            self._stream.waiting.clear()
            self._start = time
        self._may_restart = False
        self._newest = self._step_and_lag(time)[0]
        self._file(time, scan)
        return float(time)

    def _leave_out(self, time: float) -> None:
        self.mistimed += 1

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
        from dmot_ray.io.formats.writing import replacing

        waiting = [
            (step, time, *scan)
            for step, scans in self._stream.waiting.items()
            for (time, _), scan in scans.items()
        ]
        facts = {
            "format": _FORMAT,
            "config": self.config.model_dump(mode="json"),
            "own": {name: getattr(self, name) for name in self._saved},
            "closed": self._stream.closed,
            "waiting": [(*head, rows.tolist()) for *head, rows in waiting],
        }
        arrays: dict[str, Any] = self._stream.lmb.save().arrays()
        if reviser := self._stream.reviser:
            facts["revised"] = reviser.done
            arrays["past"] = reviser.past.moments
        with replacing(Path(path)) as temporary, temporary.open("wb") as file:
            np.savez(file, facts=np.frombuffer(json.dumps(facts).encode(), np.uint8), **arrays)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Return a tracker that goes on exactly as the one that was saved would have."""
        try:
            with np.load(path, allow_pickle=False) as arrays:
                return cls._of(json.loads(arrays["facts"].tobytes()), arrays)
        except InputError:
            raise
        except (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: is no readable state of a live tracker.") from error

    @classmethod
    def _of(cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> Self:
        if facts["format"] != _FORMAT:
            raise InputError("the state was saved by a later version of dmot-ray.")
        made = cls(validate(Config, facts["config"], "the saved config", stored=True))
        vars(made).update({name: own for name, own in facts["own"].items() if name in cls._saved})
        made._stream.lmb.restore(FilterState.of(arrays))
        if reviser := made._stream.reviser:
            reviser.done = facts["revised"]
            reviser.past.moments = arrays["past"].astype(reviser.past.moments.dtype)
        made._stream.closed = facts["closed"]
        for step, time, node, lag, pose, rows in facts["waiting"]:
            scan = Scan(node, lag, made._pose(pose), made._rows(node, node, rows))
            made._stream.file(step, time, scan, MAX_MEASUREMENTS)
        return made
