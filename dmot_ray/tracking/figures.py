"""What a filter has learnt so far, under the names of the config's keys."""

import numpy as np

from dmot_ray.models.sensors import column_names_of
from dmot_ray.numerics.types import Floats
from dmot_ray.tracking.settings import LEARNT_FIGURES, LmbSettings
from dmot_ray.tracking.updater import Updater

_OWN_KEYS = {
    "range_rate": "range_rate_std",
    "azimuth": "azimuth_std_deg",
    "elevation": "elevation_std_deg",
}


def figures_of(updater: Updater, settings: LmbSettings) -> dict[str, Floats]:
    """Return each of `LEARNT_FIGURES` for each sensor; NaN where it is not learnt."""
    stations = updater.tables.stations
    found = {name: np.full(len(stations), np.nan) for name in LEARNT_FIGURES}
    if updater.agility:
        found["acceleration_factor"][:] = updater.agility.factor**0.5
    if settings.learns("detection"):
        found["detection_probability"][:] = stations["detection_probability"]
    if settings.learns("clutter"):
        found["clutter_rate"][:] = stations["clutter"] * stations["told"]["view_size"]
    instruments = stations["instrument"]
    for row, sensor in enumerate(updater.sensors if settings.learns("noise") else ()):
        stds = instruments["noise_std"][row, instruments["entry"][row] >= 0].tolist()
        named = dict(zip(column_names_of(sensor.model) or range(len(stds)), stds, strict=True))
        for column, key in _OWN_KEYS.items():
            std = named.pop(column, np.nan)
            found[key][row] = np.degrees(std) if key.endswith("_deg") else std
        if named:
            found["noise_std"][row] = np.sqrt(np.mean(np.square(list(named.values()))))
    return found
