"""Settings left as `auto`, which data must fill in."""

from collections.abc import Mapping
from typing import Any

from dmot_ray.config.keys import set_key
from dmot_ray.config.loading import validate
from dmot_ray.config.study import Config
from dmot_ray.config.tracker import TRACKER_SCALES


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


def fitted_values(config: Config, fitted: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value of each such key, from values by the key's last part."""
    return {key: fitted[key.rpartition(".")[2]] for key in auto_keys(config)}


def with_values(config: Config, values: Mapping[str, Any]) -> Config:
    """Return a config with some dotted keys set."""
    data = config.model_dump(mode="json")
    for key, value in values.items():
        set_key(data, key, value)
    return validate(Config, data, stored=True)
