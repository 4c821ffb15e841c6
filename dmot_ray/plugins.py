"""Finding users' classes by import path or entry point. Validating a name imports nothing."""

import contextlib
import functools
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib.metadata import entry_points
from typing import Any

from pydantic import ValidationInfo

from dmot_ray.errors import InputError, suggest

LENT = "_dmot_"
"""Starts the name under which `__main__` holds a class that no module has."""
DECLARATION = "supported_dimensions"
_IMPORT_PATH = re.compile(r"[^\W\d][\w.]*:[^\W\d]\w*")
_NEEDS: dict[str, list[tuple[str, ...]]] = {
    "fusers": [("fuse",)],
    "algorithms": [("sense", "receive", "tracks")],
    "methods": [("fuse",), ("sense", "receive", "tracks")],
    "clusterers": [("cluster",), ("fit_predict",)],
    "trackers": [("update", "is_tracker")],
    "motions": [("move", "predict")],
    "sensors": [("measure", "locate", "project")],
    "metrics": [("score", "is_metric")],
}
_DEVICES = {
    "position": "camera video lidar gps gnss xy cartesian",
    "range-bearing": "sonar laser polar",
    "bearing": "angle azimuth aoa doa microphone",
    "range": "uwb toa distance ranging",
}
_ALGORITHM = "a dmot_ray.NodeAlgorithm, with the methods `sense`, `receive` and `tracks`"
_WANTED = {
    "fusers": "a class with a method `fuse`",
    "algorithms": _ALGORITHM,
    "methods": f"a class with a method `fuse`, or {_ALGORITHM}",
    "clusterers": "a class with a method `cluster` or `fit_predict`",
    "trackers": "a subclass of dmot_ray.Tracker with a method `update`",
    "motions": "a subclass of dmot_ray.MotionModel with a method `move`",
    "sensors": "a subclass of dmot_ray.SensorModel with a method `measure`",
    "metrics": "a subclass of dmot_ray.Metric with a method `score`",
}
_signature = functools.lru_cache(maxsize=64)(inspect.signature)


class ClassPath(str):
    """The import path of a class that was given as itself."""

    @staticmethod
    def of(given: type) -> "ClassPath":
        """Return a path by which `load_class` finds a class, even one made inside a function."""
        if getattr(sys.modules.get(given.__module__), given.__qualname__, None) is given:
            return ClassPath(f"{given.__module__}:{given.__qualname__}")
        setattr(sys.modules["__main__"], LENT + given.__name__, given)
        return ClassPath(f"__main__:{LENT}{given.__name__}")

    @property
    def name(self) -> str:
        """The class's own."""
        return self.partition(":")[2].removeprefix(LENT)

    @property
    def role(self) -> str:
        """What it is as a method: a `fuser`, an `algorithm` or a `clusterer`."""
        module, _, attribute = self.partition(":")
        found = getattr(sys.modules[module], attribute)
        for role in ("fuser", "algorithm", "clusterer"):
            if _fits(found, f"{role}s"):
                return role
        raise InputError(
            f"the method {self.name} must be {_WANTED['methods']}, or {_WANTED['clusterers']}."
        )


def _fits(found: object, group: str) -> bool:
    return any(all(hasattr(found, member) for member in members) for members in _NEEDS[group])


def installed(group: str) -> dict[str, str]:
    """Return the entry points of a group. That of `methods` has fusers and node algorithms."""
    if group == "methods":
        return installed("algorithms") | installed("fusers")
    return {point.name: point.value for point in entry_points(group=f"dmot_ray.{group}")}


def check_name(
    name: str, group: str, built_in: Sequence[str], info: ValidationInfo, noun: str = "name"
) -> str:
    """Accept a built-in name, an import path or an entry point; in a stored config, any name."""
    if name in built_in or _IMPORT_PATH.fullmatch(name) or (info.context or {}).get("stored"):
        return name
    if name not in installed(group):
        hint = suggest(name, [*built_in, *installed(group), "module:Class"])
        kinds = (kind for kind, devices in _DEVICES.items() if name.lower() in devices.split())
        if group == "sensors" and (kind := next(kinds, None)):
            hint = f"A kind says what is measured, and not by what device. Did you mean '{kind}'?"
        raise ValueError(f"unknown {noun} '{name}'. {hint}")
    return name


def built_in_or_plugin(group: str, built_in: Sequence[str]) -> Callable[[str, ValidationInfo], str]:
    """Return `check_name` as the validator of one field."""
    return lambda name, info: check_name(name, group, built_in, info)


class _StandIn:
    """Takes the place of a method whose runs are stored, and whose class is gone.

    It has no `fuse`, so where a config does not say, it counts as a node algorithm. That is the
    kind whose results may depend on the most keys.
    """

    def __init__(self, **options: object) -> None:
        raise InputError("a method that lacks runs cannot be loaded; `dmot debug` says why.")


_stood_in_for: set[tuple[str, str]] = set()


def is_stand_in(found: type) -> bool:
    """Say whether `load_class` has returned a stand-in."""
    return found is _StandIn


@contextlib.contextmanager
def standing_in(names: Iterable[tuple[str, str]]) -> Iterator[None]:
    """Within a block, let those of some methods that cannot be loaded have a stand-in."""
    gone = set()
    for name in names:
        try:
            load_class(*name)
        except InputError:
            gone.add(name)
    _stood_in_for.update(gone)
    try:
        yield
    finally:
        _stood_in_for.difference_update(gone)


def load_class(name: str, group: str) -> type:
    """Import a plug-in. Only a class with the group's methods is returned, and so called."""
    if (name, group) in _stood_in_for:
        return _StandIn
    path = name if ":" in name else installed(group).get(name, name)
    module, _, attribute = path.partition(":")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(
            f"cannot load the plug-in '{name}': {type(error).__name__}: {error}. Its module must "
            "be installed, or lie beside the config or in the current folder."
        ) from error
    if not inspect.isclass(found) or not _fits(found, group):
        raise InputError(f"the plug-in '{name}' must be {_WANTED[group]}.")
    return found


def declared_dimensions(found: type) -> list[int]:
    """Return those in which a plug-in says that it works. One that says nothing has 2."""
    declared = getattr(found, DECLARATION, 2)
    declared = declared if isinstance(declared, list | tuple | set) else [declared]
    return [each for each in (2, 3) if each in declared]


def check_dimensions(found: type, dimensions: int, name: str) -> None:
    """Refuse a plug-in that does not declare so many dimensions.

    A scikit-learn estimator takes points of any length, and declares nothing.
    """
    if is_stand_in(found) or (hasattr(found, "fit_predict") and not hasattr(found, "cluster")):
        return
    if dimensions not in declared_dimensions(found):
        states = "x, vx, y, vy, z, vz" if dimensions == 3 else "x, vx, y, vy"
        raise InputError(
            f"the plug-in '{name}' does not declare that it works with dimensions: {dimensions}. "
            f"If it takes states of {states}, give its class `{DECLARATION} = (2, 3)`."
        )


def dimensions_for(found: type, dimensions: int) -> dict[str, int]:
    """Return the argument `dimensions`, which is offered only to a class that declares any."""
    return {"dimensions": dimensions} if hasattr(found, DECLARATION) else {}


def asked_for(found: type, offered: Iterable[str]) -> list[str]:
    """Return those of some names that a class's constructor has as arguments."""
    return [name for name in offered if name in _signature(found).parameters]


def leaves_open(found: type, name: str) -> bool:
    """Say whether an argument of a class's constructor has no default of its own, but for None."""
    default = _signature(found).parameters[name].default
    return default is None or default is inspect.Parameter.empty


def build(found: type, options: Mapping[str, Any], **offered: Any) -> Any:
    """Make an instance from `options` and those `offered` arguments that its constructor names."""
    signature = _signature(found)
    arguments = {key: offered[key] for key in asked_for(found, offered)}
    arguments.update(options)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "nothing"
        raise InputError(f"options of {found.__name__}: {error}. It takes: {known}.") from error
    return found(**arguments)
