"""Changing a config while it is still plain data: dotted keys, merging, and paths."""

import copy
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from dmot_ray.errors import InputError
from dmot_ray.plugins import ClassPath

FREE_FORM = ("options", "motion_options")
"""Mappings whose keys, and what lies under them, are the user's own."""
PATH_KEYS = (
    *("data.path", "detections.path"),
    *("network.table.path", "network.table", "obstacles.path", "obstacles"),
)
"""The keys that name users' files."""
_PATH_OR_SECTION = ("table", "obstacles")
EXECUTION_KEYS = (
    *("runs", "point_runs", "precision", "placement", "cores", "retries"),
    *("description", "tune", "plugin_folders", "keep_code"),
)
"""The keys that change the result of no run."""
REFERENCE_KEYS = ("metrics.reference", "metrics.reference_study")
"""Those that only say what results are compared with."""


class Assignments(dict[str, Any]):
    """Values of dotted keys, whose `items` are in the order given, even if a key comes twice."""

    def __init__(self, pairs: Iterable[tuple[str, Any]]) -> None:
        self._pairs = list(pairs)
        super().__init__(self._pairs)

    def items(self) -> Any:
        """Return every key and value."""
        return list(self._pairs)


def plain(value: Any, key: str) -> Any:
    """Return a Python value as YAML would give it: also arrays, ranges, paths and classes."""
    if isinstance(value, type):
        return ClassPath.of(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: plain(inner, f"{key}.{name}") for name, inner in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, range) and not value[1_000_000:]):
        return [plain(item, key) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(
        f"{key}: a {type(value).__name__} cannot be stored in a config; give numbers, text, lists "
        "or mappings. Of a plug-in, give the class, and not an instance."
    )


def name_classes(data: dict[str, Any]) -> None:
    """Make each class among the methods an entry of `fusion.custom`, in place."""
    fusion = data.get("fusion")
    if isinstance(fusion, dict) and isinstance(given := fusion.get("methods"), list | ClassPath):
        methods, custom = given if isinstance(given, list) else [given], fusion.get("custom") or {}
        classes = {
            each.name: {each.role: str(each)} for each in methods if isinstance(each, ClassPath)
        }
        names = [each.name if isinstance(each, ClassPath) else each for each in methods]
        data["fusion"] = {
            **fusion,
            "methods": names,
            "custom": merged(custom, classes) if classes else custom,
        }


def as_section(table: Any) -> Any:
    """Spell out `network.table` or `obstacles`, which may be given as a path alone."""
    return {"path": table} if isinstance(table, str) else table


def merged(old: Any, new: Any, name: object = "") -> Any:
    """Return `new` laid over `old`. Mappings are merged, except those of the user's keys."""
    if name in _PATH_OR_SECTION and old:
        old, new = as_section(old), as_section(new)
    if not (isinstance(old, dict) and isinstance(new, dict)) or name in (
        "sweep",
        "space",
        "precision",
        *FREE_FORM,
    ):
        return copy.deepcopy(new)
    return {**old, **{key: merged(old.get(key), value, key) for key, value in new.items()}}


def set_key(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place. A number indexes a list, and `*` stands for all its items."""
    head, _, rest = key.partition(".")
    if head == "sweep" and rest:
        data["sweep"] = {**(data.get("sweep") or {}), rest: value}
    elif key.startswith("tune.space."):
        tune = data.get("tune") or {}
        space = {**(tune.get("space") or {}), key.removeprefix("tune.space."): value}
        data["tune"] = {**tune, "space": space}
    else:
        _set_path(data, key.split("."), value, key)


def _set_path(holder: Any, parts: list[str], value: Any, key: str) -> None:
    head, rest = parts[0], parts[1:]
    places: list[Any] = [head]
    if isinstance(holder, list):
        if head != "*" and not (head.isdecimal() and int(head) < len(holder)):
            choice = f"a number below {len(holder)}, or *" if holder else "a list that has items"
            raise InputError(f"'{key}': '{head}' indexes a list, so it needs {choice}.")
        places = list(range(len(holder))) if head == "*" else [int(head)]
    for place in places:
        inner = holder[place] if isinstance(holder, list) else holder.get(place)
        if rest:
            inner = as_section(inner) if place in _PATH_OR_SECTION else inner
            holder[place] = copy.copy(inner) if isinstance(inner, dict | list) else {}
            _set_path(holder[place], rest, value, key)
        else:
            holder[place] = merged(inner, value, place)


def dotted_items(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted keys and the values of a dumped config; the sweep is one value."""
    if isinstance(value, dict) and key != "sweep":
        for name, inner in value.items():
            yield from dotted_items(inner, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from dotted_items(dict(enumerate(value)), key)
    else:
        yield key, list(value.items()) if isinstance(value, dict) else value


def anchor_paths(data: dict[str, Any], folder: Path) -> None:
    """Make the paths of data, swept ones too, absolute from a folder, in place."""

    def anchored(value: Any, key: str) -> Any:
        if isinstance(value, dict) and any(each.startswith(f"{key}.") for each in PATH_KEYS):
            return {name: anchored(inner, f"{key}.{name}") for name, inner in value.items()}
        if key in PATH_KEYS and isinstance(value, str):
            return os.path.abspath(folder / os.path.expanduser(value))
        return value

    if isinstance(folders := data.get("plugin_folders"), list):
        data["plugin_folders"] = [anchored(each, PATH_KEYS[0]) for each in folders]
    metrics = data.get("metrics")
    if isinstance(metrics, dict) and "://" not in str(metrics.get("reference_study") or "://"):
        study = anchored(str(metrics["reference_study"]), PATH_KEYS[0])
        data["metrics"] = {**metrics, "reference_study": study}
    for section in data:
        data[section] = anchored(data[section], section)
    for key, values in data["sweep"].items() if isinstance(data.get("sweep"), dict) else ():
        if isinstance(values, list):
            data["sweep"][key] = [anchored(value, str(key).strip()) for value in values]
