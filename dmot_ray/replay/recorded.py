"""The truth of a study from its data, and the settings that `auto` fits to that truth."""

import math
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.config.scaling import rounded
from dmot_ray.config.study import Config
from dmot_ray.config.world import Area
from dmot_ray.errors import InputError
from dmot_ray.io.formats.sources import Progress
from dmot_ray.io.trajectories.selecting import Recording, Trajectory, distinct_names, longest
from dmot_ray.models.frames import Frame
from dmot_ray.models.history import History
from dmot_ray.models.replay import Replay
from dmot_ray.models.state import positions_of, velocities_of
from dmot_ray.numerics.types import Floats
from dmot_ray.sections import MAX_OBJECTS

AUTO_STEPS = 300
MAX_TRUTH_ROWS = 5_000_000


class Recorded(NamedTuple):
    """Recorded objects or detections, ready for a study.

    Attributes:
        content: What a run takes. The truth's labels count from 0 in order of first appearance.
        names: The id in the data of each label.
        fitted: Of objects, the facts that `auto` is fitted to. Of detections, the values that it
            stands for, by the dotted key, with a group of `sensors` for each node.
        account: What was chosen, and what was dropped and why.
        clock: The recorded time at which step 0 `start`s, the recorded seconds in a `step`, and
            whether its times are `dated`.
    """

    content: History | Replay
    names: list[str]
    fitted: dict[str, Any]
    account: list[str]
    clock: dict[str, Any]


def found_origin(config: Config, frame: Frame | None) -> dict[str, Any]:
    """Return the key `origin`, if the config has left it to data in degrees."""
    return {"origin": {"lat": frame.lat, "lon": frame.lon}} if frame and not config.anchor else {}


def near_the_rest(points: Floats) -> Floats:
    """Return (n, d) points without those far outside the middle 98%."""
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    reach = 0.5 * max(high - low)
    return np.asarray(points[((points >= low - reach) & (points <= high + reach)).all(axis=1)])


def enclosing_area(positions: Floats) -> Area:
    """Return the box about all positions but the far outliers, with a margin."""
    near = near_the_rest(positions)
    low, high = near.min(axis=0), near.max(axis=0)
    sizes = np.full(len(low), max(high - low) or 100.0)
    if len(low) == 3:  # Heights have a margin of their own, as they mostly span far less.
        sizes[2] = max(high[2] - low[2], sizes[2] / 1000)
    margin = np.maximum(0.02 * sizes, (0.1 * sizes - (high - low)) / 2)
    limits = {}
    for axis, size, ends in zip(
        "xyz", sizes, np.transpose([low - margin, high + margin]), strict=False
    ):
        limits[axis] = ends.round(3 - math.floor(math.log10(size))).tolist()
    return Area(**limits)


def _scales(tracks: list[Trajectory], truth: History, area: Area, dt: float) -> dict[str, float]:
    """Return a high speed and acceleration, and a noise that can tell most objects apart."""
    from scipy.spatial import KDTree

    spacings = [np.array([math.hypot(*area.size)])]
    for step in np.unique(truth.steps[:: max(len(truth.steps) // 20, 1)]):
        positions = truth.positions[truth.steps == step]
        if len(positions) > 1:
            spacings.append(KDTree(positions).query(positions, 2)[0][:, 1])
    speed = np.quantile(np.hypot.reduce(velocities_of(truth.states), axis=1), 0.98)
    changes = np.concatenate(
        [
            np.zeros((1, len(area.limits))),
            *(np.diff(velocities_of(t.states), axis=0) for t in tracks),
        ]
    )
    noise = max(np.quantile(np.concatenate(spacings), 0.25) / 8, speed * dt / 20)
    noise = float(np.clip(noise, 1e-5 * math.hypot(*area.size), math.hypot(*area.size) / 300))
    if area.z:  # It must tell their heights apart as well.
        noise = min(noise, max((area.z[1] - area.z[0]) / 100, float(speed) * dt / 20))
    acceleration = float(np.quantile(np.hypot.reduce(changes, axis=1), 0.99)) / dt
    return {"noise": noise, "speed": float(speed), "acceleration": acceleration}


def load_recorded(config: Config, progress: Progress | None = None) -> Recorded:
    """Read the data of a config, and select its tracks."""
    data, area = config.data, None if config.area == "auto" else config.area
    with Recording(config, progress) as recording:
        interval = recording.pace.interval
        step = rounded(min(interval, max(recording.span / (AUTO_STEPS - 1), interval / 10)))
        dt = config.dt or step / data.speed_up
        clock = recording.clock(dt * data.speed_up, config.steps, AUTO_STEPS)
        most = data.max_objects or min(MAX_OBJECTS, MAX_TRUTH_ROWS // clock.steps)
        if most * clock.steps > MAX_TRUTH_ROWS:
            raise InputError(
                f"data.max_objects times steps is over the limit of {MAX_TRUTH_ROWS:,}."
            )
        tracks = longest(recording.tracks(clock, area), most, recording.account)
        if area is None and tracks:
            area = enclosing_area(np.concatenate([positions_of(track.states) for track in tracks]))
            tracks = [part for track in tracks for part in recording.within(track, area)]
        places = (g.position or (g.path and g.path.waypoints[0]) for g in config.sensors)
        if recording.geographic and not config.anchor and any(type(p) is tuple for p in places):
            recording.account.warn(
                "the sensors are given in x and y, whose origin moves with the time window and "
                "the data. Fix it with origin: [LATITUDE, LONGITUDE]."
            )
        if area is None or not tracks:
            mend = "The preset own-data fits the area and the steps to any data"
            raise recording.nothing_left(f"no track is left. {mend}")
    tracks.sort(key=lambda track: track.rank[1:])
    steps = np.concatenate([track.first + np.arange(len(track.states)) for track in tracks])
    labels = np.repeat(np.arange(len(tracks)), [len(track.states) for track in tracks])
    order = np.argsort(steps, kind="stable")
    truth = History(steps[order], labels[order], np.concatenate([t.states for t in tracks])[order])
    fitted = {
        "steps": clock.steps,
        "dt": dt,
        "area": area.model_dump(mode="json", exclude_none=True),
    }
    fitted.update(_scales(tracks, truth, area, dt), **found_origin(config, recording.frame))
    whose = recording.kept([track.key for track in tracks])
    lines = [*recording.account.lines(), whose, f"Kept {len(tracks):,} tracks."]
    times = {"start": clock.start, "step": clock.step, "dated": recording.dated}
    return Recorded(truth, distinct_names([track.name for track in tracks]), fitted, lines, times)
