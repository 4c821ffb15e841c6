"""Settings left as `fit`, which follow the scale of a config's sensors and objects.

The defaults of these keys are made for errors of 10 m, and for steps of 1 s in which a speed of
12 m/s changes by 5 m/s. Each is multiplied by how far the config is from that.
"""

import math
import statistics
from collections.abc import Iterable
from typing import Any

from dmot_ray.config.fusion import METHOD_LENGTHS, Fusion
from dmot_ray.config.sensors import SensorGroup
from dmot_ray.config.study import Config
from dmot_ray.config.tracker import TURN_SCALES, Tracker

USUAL_ERROR = 10.0
_RAYS = ("bearing", "angles")
_MOST_TURN = 0.5  # In rad a step; a filter cannot tell faster turns from each other.


def rounded(value: float) -> float:
    """Return a fitted value to two digits, which is all that it is good for."""
    return float(f"{value:.2g}")


def _usual_range(group: SensorGroup, width: float, height: float) -> float:
    """Return the mean distance of the places in a view from its sensor."""
    view = group.view
    if view.shape == "polygon":
        return 2 / 3 * statistics.mean(math.hypot(*vertex) for vertex in view.vertices)
    if view.shape in ("circle", "sector") and view.range:
        return 2 / 3 * min(view.range, math.hypot(width, height))
    return math.hypot(width, height) / math.sqrt(group.count(width, height)) / 2


def sensor_error(config: Config) -> float | None:
    """Return the sensors' usual error in position, on its worse axis; None if it is yet `auto`."""
    groups = [each for each in config.sensors if each.kind not in _RAYS] or config.sensors
    squares = []
    for group in groups:
        error = 0.0 if group.kind in _RAYS else group.noise_std
        if group.kind not in _RAYS and not error:
            return None
        if "azimuth" in group.columns(config.dimensions):
            across = math.radians(group.azimuth_std_deg) * _usual_range(group, *config.field.size)
            error = max(error, across)
        squares.append(error**2 + group.bias_std**2)
    counts = [group.count(*config.field.size) for group in groups]
    return math.sqrt(statistics.fmean(squares, counts)) if any(counts) else None


def method_lengths(fusion: Fusion, error: float) -> dict[str, float]:
    """Return each length of a method that is `fit`, by its dotted key, for errors of some size."""
    usual, factor = Fusion(), rounded(error) / USUAL_ERROR
    return {
        f"fusion.{section}.{key}": float(f"{getattr(getattr(usual, section), key) * factor:.3g}")
        for section, key in METHOD_LENGTHS.items()
        if getattr(getattr(fusion, section), key) == "fit"
    }


def _turn_noise(tracker: Tracker, dt: float) -> dict[str, float]:
    usual = Tracker()
    agility, usual_agility = (t.acceleration_std / t.birth_speed_std for t in (tracker, usual))
    factor = min(agility / usual_agility, _MOST_TURN / dt / float(usual.birth_turn_rate_std))
    rate = rounded(factor) * float(usual.birth_turn_rate_std)
    change = rounded(factor / dt) * float(usual.turn_acceleration_std)
    if tracker.motion == "imm":  # A turn's rate changes by its own spread while the turn lasts.
        change = rounded(rate / math.sqrt(tracker.imm.memory * dt))
    return {"birth_turn_rate_std": rate, "turn_acceleration_std": change}


def scaled_values(config: Config) -> dict[str, Any]:
    """Return the value of each key that is `fit`, in a config that has no `auto` left."""
    values = method_lengths(config.fusion, sensor_error(config) or USUAL_ERROR)
    holders = [("tracker", dict(config.tracker), config.tracker)]
    holders += [
        (f"sensors.{index}.tracker", group.tracker, config.tracker_of(group))
        for index, group in enumerate(config.sensors)
    ]
    for prefix, given, tracker in holders:
        for key in (key for key in TURN_SCALES if given.get(key) == "fit"):
            values[f"{prefix}.{key}"] = _turn_noise(tracker, config.dt)[key]
    return values


def are_read(config: Config, keys: Iterable[str]) -> list[str]:
    """Return those of such keys that a config's methods and motion models read."""
    methods = filter(None, map(config.fusion.built_in, config.fusion.methods))
    sections = {f"fusion.{section}" for method in methods for section in method.reads}
    trackers = [config.tracker, *map(config.tracker_of, config.sensors)]
    turns = any(tracker.motion in ("constant-turn", "imm") for tracker in trackers)
    return [k for k in keys if (k.rpartition(".")[0] in sections if "fusion." in k else turns)]
