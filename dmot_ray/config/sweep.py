"""The points of a sweep."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dmot_ray.config.keys import EXECUTION_KEYS, PATH_KEYS, REFERENCE_KEYS, set_key
from dmot_ray.config.limits import check_limits
from dmot_ray.config.loading import validate
from dmot_ray.config.resizing import resized
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError, suggest
from dmot_ray.sections import MAX_SWEEP_POINTS

STUDY_KEYS = ("name", "sweep", "keep_runs", "dimensions", *EXECUTION_KEYS, *REFERENCE_KEYS)
_MARK = "<swept value>"
_MOST_BYTES = 50_000_000  # Of all points' configs together.


class SweepPoint(NamedTuple):
    """The swept keys' values, and the config that they give."""

    values: dict[str, Any]
    config: Config


def sweep_points(config: Config, *, stored: bool = False) -> list[SweepPoint]:
    """Return every combination, the last key changing fastest; one point if there is no sweep.

    Of a `stored` config, no limit is checked and no plug-in is looked for.

    Raises:
        InputError: At the first point that is invalid or past a limit.
    """
    axes = []
    for keys, values in config.sweep.items():
        names = [key.strip() for key in keys.split(",")]
        if not values:
            raise InputError(f"sweep: '{keys}' has no values.")
        if fixed := [name for name in names if {name, name.partition(".")[0]} & {*STUDY_KEYS}]:
            raise InputError(f"sweep: '{fixed[0]}' belongs to the whole study and cannot be swept.")
        axes.append([dict.fromkeys(names, value) for value in values])
    if (count := math.prod(map(len, axes))) > MAX_SWEEP_POINTS:
        raise InputError(f"sweep: {count:,} points; the limit is {MAX_SWEEP_POINTS:,}.")
    if count * (size := len(config.model_dump_json(exclude={"sweep"}))) > _MOST_BYTES:
        raise InputError(
            f"sweep: {count:,} points of a config of {size:,} bytes; the limit is {_MOST_BYTES:,} "
            "in all. Split the sweep, or lay the sensors out with grid."
        )
    points: list[SweepPoint] = []
    base = {**config.model_dump(mode="json"), "sweep": {}, "point_runs": []}
    _refuse_void_keys(base, axes)
    for combination in itertools.product(*axes):
        chosen = {key: value for axis in combination for key, value in axis.items()}
        if any(chosen == point.values for point in points):
            raise InputError(f"sweep: the point {chosen} is listed twice.")
        data = dict(base)
        for key, value in chosen.items():
            set_key(data, key, value)
        points.append(SweepPoint(chosen, resized(validate(Config, data, "sweep", stored=stored))))
        if not stored:
            check_limits(points[-1].config, count)
    for key in PATH_KEYS:
        _shorten_paths([point.values for point in points], key)
    return points


def methods_of(config: Config, *, stored: bool = False) -> list[str]:
    """Return the methods at any of a study's points."""
    points = sweep_points(config, stored=stored)
    return list(dict.fromkeys(method for each in points for method in each.config.fusion.methods))


def points_at(points: Sequence[Mapping[str, Any]], at: Mapping[str, Any], where: str) -> list[int]:
    """Return the numbers of the points that have some swept values; there must be one."""
    for key, value in at.items():
        if key not in points[0]:
            hint = suggest(key, points[0]) if points[0] else "The study has no sweep."
            raise InputError(f"{where}: '{key}' is not swept. {hint}")
        if all(point[key] != value for point in points):
            values = ", ".join(list(dict.fromkeys(str(point[key]) for point in points))[:20])
            raise InputError(f"{where}: no point has {key}={value}. Its values are: {values}.")
    found = [n for n, point in enumerate(points) if all(point[key] == at[key] for key in at)]
    if not found:
        raise InputError(f"{where}: no point has all of {dict(at)}.")
    return found


def own_runs(config: Config, points: Sequence[Mapping[str, Any]]) -> dict[int, int]:
    """Return the runs of the points that `point_runs` names. The last word holds."""
    return {
        point: each.runs
        for each in config.point_runs
        for point in points_at(points, each.at, "point_runs")
    }


def _marked(value: Any) -> Any:
    """Return a value of the same shape, with a mark in place of each number or text."""
    if isinstance(value, dict):
        return {name: _marked(inner) for name, inner in value.items()}
    return [_marked(item) for item in value] if isinstance(value, list) else _MARK


def _covering(base: dict[str, Any], settings: list[tuple[str, Any]], place: int) -> str | None:
    """Return the later key after which nothing is left of the setting at a place, if any."""
    data = dict(base)
    for number, (key, value) in enumerate(settings):
        set_key(data, key, _marked(value) if number == place else value)
        if number >= place and _MARK not in repr(data):
            return key if number > place else None
    return None


def _refuse_void_keys(base: dict[str, Any], axes: list[list[dict[str, Any]]]) -> None:
    """Refuse a swept key that later ones overwrite at every point, as it would still label rows."""
    keys = [key for axis in axes for key in axis[0]]
    for place, key in enumerate(keys[:-1]):
        for combination in itertools.product(*axes):
            settings = [pair for axis in combination for pair in axis.items()]
            if (later := _covering(base, settings, place)) is None:
                break
        else:
            raise InputError(
                f"sweep: '{key}' has no effect, as '{later}' comes after it and sets the same. "
                "Leave one out, or put the wider one first."
            )


def _shorten_paths(points: list[dict[str, Any]], key: str) -> None:
    """Name swept data files without the folders that they share."""
    named = [values for values in points if isinstance(values.get(key), str)]
    if named:
        shared = os.path.commonpath([os.path.dirname(values[key]) for values in named])
        for values in named:
            values[key] = os.path.relpath(values[key], shared)
