"""Settings left as `auto`, which data must fill in."""

from collections.abc import Mapping
from typing import Any

from dmot_ray.config.keys import set_key
from dmot_ray.config.loading import validate
from dmot_ray.config.scaling import rounded, scaled_values, sensor_error
from dmot_ray.config.study import Config
from dmot_ray.config.terrain import ObstacleFile
from dmot_ray.config.tracker import TRACKER_SCALES
from dmot_ray.config.world import Area


def auto_keys(config: Config) -> list[str]:
    """Return the dotted keys that wait for a value from the data."""
    values: dict[str, Any] = {"steps": config.steps, "dt": config.dt, "area": config.area}
    values["metrics.cutoff"] = config.metrics.cutoff
    values.update({f"tracker.{name}": getattr(config.tracker, name) for name in TRACKER_SCALES})
    for index, group in enumerate(config.sensors):
        values[f"sensors.{index}.noise_std"] = group.noise_std
        own = set(TRACKER_SCALES).intersection(group.tracker)
        values.update(
            {f"sensors.{index}.tracker.{name}": group.tracker[name] for name in sorted(own)}
        )
    return [key for key, value in values.items() if value in (0, "auto")]


def keys_to_fit(config: Config) -> list[str]:
    """Return every key that is `auto`, with those that only detections can fill in."""
    waiting = dict.fromkeys(auto_keys(config), True)
    waiting.update({f"tracker.{key}": True for key, value in config.tracker if value == "auto"})
    for index, group in enumerate(config.sensors):
        own = {key: True for key, value in group if value == "auto"}
        own.update({f"tracker.{key}": value == "auto" for key, value in group.tracker.items()})
        own["azimuth_std_deg"] = not group.azimuth_std_deg
        own["view.shape"] = group.view.shape == "auto"
        waiting.update({f"sensors.{index}.{key}": holds for key, holds in own.items()})
    return [key for key, holds in waiting.items() if holds]


def scaled(config: Config) -> Config:
    """Return a config that has no `auto` left with a value for each `fit` too."""
    values = scaled_values(config)
    return with_values(config, values) if values else config


def given_error(config: Config, facts: Mapping[str, Any]) -> float | None:
    """Return the error of a config's sensors on the area of some trajectories, if it gives one."""
    return sensor_error(config.model_copy(update={"area": Area(**facts["area"])}))


def fitted_values(
    config: Config, facts: Mapping[str, Any], study_error: float | None
) -> dict[str, Any]:
    """Return the value of each key that is `auto`, for simulated sensors on trajectories.

    Args:
        config: With those keys.
        facts: Of the trajectories: `steps`, `dt`, `area`, the `noise` that would suit them, and a
            high `speed` and `acceleration`.
        study_error: The largest `given_error` of all sweep points, which share a cut-off.
    """
    noise, dt = given_error(config, facts) or facts["noise"], facts["dt"]
    acceleration = max(facts["acceleration"] / 2, facts["noise"] / dt**2 / 10)
    scales = {
        "noise_std": facts["noise"],
        "cutoff": 10 * (study_error or facts["noise"]),
        "birth_position_std": 1.2 * noise,
        "birth_speed_std": max(facts["speed"] / 2, facts["noise"] / dt / 2),
        "acceleration_std": process_noise(config, acceleration * dt**0.5, dt),
    }
    fitted = {**facts, **{name: rounded(value) for name, value in scales.items()}}
    values = {key: fitted[key.rpartition(".")[2]] for key in auto_keys(config)}
    return {**values, "origin": facts["origin"]} if "origin" in facts else values


def process_noise(config: Config, density_root: float, dt: float) -> float:
    """Return the `acceleration_std` by which a config's motion model has some white noise."""
    return density_root / dt**0.5 if config.tracker.motion == "constant-turn" else density_root


def with_values(config: Config, values: Mapping[str, Any]) -> Config:
    """Return a config with some dotted keys set."""
    data = config.model_dump(mode="json")
    for key, value in values.items():
        set_key(data, key, value)
    changed = validate(Config, data, stored=True)
    if isinstance(config.obstacles, ObstacleFile) and "obstacles" not in values:
        changed = changed.model_copy(update={"obstacles": config.obstacles})  # As for the table.
    table = config.network.table
    if table and not any(key.startswith("network.table") for key in values):
        return changed.with_table(table)  # It may hold what has been read.
    return changed
