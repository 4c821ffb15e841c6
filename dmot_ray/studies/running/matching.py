"""Whether a stored sweep point and a planned one give the same results, and how they differ."""

import functools
import json
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from dmot_ray.config.fitting import with_values
from dmot_ray.config.keys import EXECUTION_KEYS, PATH_KEYS, REFERENCE_KEYS, dotted_items
from dmot_ray.config.loading import flat, load_config, validate
from dmot_ray.config.scaling import are_read
from dmot_ray.config.sensors import SensorGroup
from dmot_ray.config.study import Config
from dmot_ray.config.sweep import sweep_points
from dmot_ray.errors import InputError
from dmot_ray.methods import METHODS
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.stored.pairing import differing
from dmot_ray.studies.stored.results import StoredStudy
from dmot_ray.studies.stored.tables import values_label

FREE_KEYS = (
    *EXECUTION_KEYS,
    *(f"{key}." for key in EXECUTION_KEYS),
    *PATH_KEYS,
    *REFERENCE_KEYS,
    "fusion.methods",
)
_READ_BY_SOME = {key for method in METHODS.values() for key in method.reads}
_SET_SINCE = (
    "detections.correlated_errors",
    *(f"tracker.{key}" for key in ("motion", "imm.quiet_share", "imm.shares", "learn")),
    *(f"tracker.{key}" for key in ("survival_probability", "fixed_sources")),
    *(f"tracker.{key}" for key in ("end_outside_view", "detection_outside_view")),
)
"""The keys that the preset `own-detections` of release 0.2.0 left alone, or gave other values."""
ONLY_GROWS = "a study may only grow"
_OTHER_FIT = "the values fitted for `auto` differ"
Flat = dict[str, Any]
"""A config's values by dotted key."""


def _fixed(values: Flat, free: Collection[str]) -> Flat:
    """Leave out the keys that are `free`, and those under any that ends in a dot."""
    roots = tuple(key for key in free if key.endswith("."))
    return {k: v for k, v in values.items() if k not in free and not f"{k}.".startswith(roots)}


def changed_keys(stored: Flat, given: Flat, free: Collection[str]) -> list[str]:
    """Return a line for each key that differs, and is not `free`."""
    old = _fixed(stored, free)
    new = _fixed(given, free)
    return [
        f"{key} is {json.dumps(old.get(key))} there and {json.dumps(new.get(key))} here"
        for key in differing(old, new)
    ]


def as_before(stored: Config, plan: Plan) -> list[str]:
    """Return the keys that are `fit` in a plan, and that are not read or have the stored value."""
    old = flat(stored)
    same = [key for key, value in flat(plan.config).items() if value == "fit"]
    for _, point in plan.points if same else ():
        values = flat(point)
        same = [k for k in same if not are_read(point, [k]) or values.get(k) == old.get(k)]
    return same


def as_it_began(
    stored: Config, given: Config, settings: Mapping[str, Any] | None, say: Callable[[str], None]
) -> Config:
    """Return a config without what `own-detections` has set only since a stored one was written.

    So the command that began a study or a tuning also resumes it. What the user's `settings` name
    is left as it is.
    """
    if stored.detections.correlated_errors or not given.detections.correlated_errors:
        return given
    old, new, preset = map(flat, (stored, given, load_config("own-detections")))
    named = {
        key for name, value in (settings or {}).items() for key, _ in dotted_items(value, name)
    }
    kept = [key for key in _SET_SINCE if new[key] == preset[key] != old[key] and key not in named]
    if kept:
        say(f"It goes on as it began, with its own {', '.join(kept)}. A new --out has today's.")
    return with_values(given, {key: old[key] for key in kept})


def _unread(stored: Config, given: Config, methods: Collection[str]) -> set[str]:
    """Return the keys of `fusion` on which the results of some methods do not depend."""
    read: set[str] = set()
    for name in methods:
        built_in = stored.fusion.built_in(name)
        read.update(built_in.reads if built_in else (k for m in METHODS.values() for k in m.shared))
    free = {f"fusion.{key}." for key in _READ_BY_SOME - read}
    for name in {*stored.fusion.custom, *given.fusion.custom}:
        own = f"fusion.custom.{name}."
        free |= {f"{own}version", f"{own}files"} if name in methods else {own}
    return free


def _by_point(described: Sequence[Mapping[str, Any]]) -> dict[int, Mapping[str, Any]]:
    return defaultdict(dict, {point: each for each in described for point in each["points"]})


class Data:
    """What the sweep points of a study have taken from users' files, as its manifest says."""

    def __init__(self, described: Mapping[str, Any]) -> None:
        self.inputs = _by_point(described["inputs"])
        self.links = _by_point(described.get("links", ()))
        self.obstacles = _by_point(described.get("obstacles", ()))

    def other(self, point: int, now: "Data", own: int) -> str:
        """Say how a point of another study, its `own`, differs; nothing if it does not."""
        is_refitted = self.other_fit(point, now, own)
        return self.other_content(point, now, own) or (_OTHER_FIT if is_refitted else "")

    def other_fit(self, point: int, now: "Data", own: int, free: Collection[str] = ()) -> bool:
        """Say whether any of its keys that are not `free` were fitted to other values."""
        return self._fitted(point, free) != now._fitted(own, free)

    def _fitted(self, point: int, free: Collection[str]) -> Flat:
        """An older manifest lacks the origin, which the data decides, and sensors' newer keys."""
        fitted = _fixed(self.inputs[point].get("fitted", {}), {*free, "origin"})
        groups = fitted.get("sensors", ())
        return fitted | {"sensors": [validate(SensorGroup, each, stored=True) for each in groups]}

    def other_content(self, point: int, now: "Data", own: int) -> str:
        """Say which file gives it other data, if any does."""
        old = self.inputs[point]
        new = now.inputs[own]
        if self.links[point].get("links_sha256") != now.links[own].get("links_sha256"):
            return "network.table gives other links"
        if self.obstacles[point].get("sha256") != now.obstacles[own].get("sha256"):
            return "the file of obstacles is another"
        if old.get("truth_sha256") == new.get("truth_sha256"):
            return ""
        if "detections_sha256" not in new:
            return "data.path gives other trajectories"
        key = "detections_sha256" if "detections_sha256" in old else "sha256"
        if old.get(key) == new[key]:
            return (
                "the truth (data.path, or the table truth) is another; the detections are the same"
            )
        return "detections.path gives other " + ("data" if key == "sha256" else "detections")


class Matcher:
    """Finds each stored sweep point among those of a plan: the one that gives its methods' results.

    Attributes:
        stored: The points of the stored config.
    """

    def __init__(self, study: StoredStudy, plan: Plan) -> None:
        self.stored = sweep_points(study.config, stored=True)
        if len(self.stored) != len(study.manifest["points"]):
            raise InputError(
                f"{study.location}: its config.yaml has been edited; restore its sweep."
            )
        self._plan = plan
        self._given = [flat(each) for each in plan.as_given]
        self._free = {*FREE_KEYS, *as_before(study.config, plan)}
        self._old_data = Data(study.manifest)
        self._new_data = Data(plan.files())
        self._taken: set[int] = set()
        self._alike = functools.cache(self._by_settings)

    def _by_settings(self, free: frozenset[str]) -> dict[str, list[int]]:
        found = defaultdict(list)
        for number, values in enumerate(self._given):
            found[_signature(values, free)].append(number)
        return found

    def find(self, point: int, methods: Collection[str]) -> tuple[int | None, list[str]]:
        """Return the number that a stored point has in the plan, or else why it has none."""
        values, config = self.stored[point]
        free = frozenset(self._free | _unread(config, self._plan.as_given[0], methods))
        own = flat(config)
        alike = [n for n in self._alike(free)[_signature(own, free)] if n not in self._taken]
        alike.sort(
            key=lambda n: (not self._has_methods(n, methods), not self._has_values(n, values))
        )
        for number in alike:
            if not self._old_data.other(point, self._new_data, number):
                self._taken.add(number)
                return number, []
        if alike:
            return None, [self._old_data.other(point, self._new_data, alike[0])]
        numbers = range(len(self._given))
        nearest = next((n for n in numbers if self._has_values(n, values)), None)
        keys = [] if nearest is None else changed_keys(own, self._given[nearest], free)
        return None, keys or [f"the sweep lacks {values_label(values)}; {ONLY_GROWS}"]

    def _has_methods(self, number: int, methods: Collection[str]) -> bool:
        return set(methods) <= set(self._plan.points[number].config.fusion.methods)

    def _has_values(self, number: int, values: Mapping[str, Any]) -> bool:
        own = self._plan.points[number].values
        return all(key in own and own[key] == value for key, value in values.items())


def _signature(values: Flat, free: Collection[str]) -> str:
    def plain(value: Any) -> Any:  # A number in free-form options may be written 1 or 1.0.
        return int(value) if isinstance(value, float) and value.is_integer() else value

    fixed = _fixed(values, free).items()
    return json.dumps({k: plain(v) for k, v in fixed if v is not None}, sort_keys=True)
