"""The writing side of a results folder: its config and manifest, and the right to add runs."""

import datetime
import json
import platform
import uuid
from collections.abc import Collection
from importlib import metadata
from typing import Any

import dmot_ray
from dmot_ray.config.keys import EXECUTION_KEYS, PATH_KEYS, dotted_items
from dmot_ray.config.loading import config_yaml
from dmot_ray.config.scaling import are_read
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.planning.revisions import changes, stored_revisions
from dmot_ray.studies.stored.results import FORMAT_VERSION, StoredStudy, folder_of, open_results

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "polars", "pyproj", "ray", "mlflow")
_FREE_KEYS = (*EXECUTION_KEYS, *PATH_KEYS)
_OUTDATED = (
    b'<p class="failed" id="outdated">UNFINISHED: the study has been resumed or extended since '
    b"this page was written. <code>dmot report</code> writes it anew.</p>"
)


def changed_keys(stored: Config, given: Config, free: Collection[str] = _FREE_KEYS) -> list[str]:
    """Return a line for each key that differs, unless it or its section is `free`."""
    old, new = (dict(dotted_items(each.model_dump(mode="json"))) for each in (stored, given))
    return [
        f"{key} is {json.dumps(old.get(key))} there and {json.dumps(new.get(key))} here"
        for key in {**old, **new}
        if old.get(key) != new.get(key) and key not in free and key.partition(".")[0] not in free
    ]


def as_before(stored: Config, plan: Plan) -> list[str]:
    """Return the keys that are `fit` in a plan, and that are not read or have the stored value."""
    old, new = (dict(dotted_items(each.model_dump(mode="json"))) for each in (stored, plan.config))
    same = [key for key, value in new.items() if value == "fit"]
    for _, point in plan.points if same else ():
        values = dict(dotted_items(point.model_dump(mode="json")))
        same = [k for k in same if not are_read(point, [k]) or values.get(k) == old.get(k)]
    return same


def _other_data(old: list[dict[str, Any]], new: list[dict[str, Any]], *, replayed: bool) -> str:
    """Say which of a study's files gives other data now."""
    if not replayed:
        return "data.path gives other trajectories"
    key = "detections_sha256" if "detections_sha256" in old[0] else "sha256"
    if [each[key] for each in old] == [each[key] for each in new]:
        return "the truth (data.path, or the table truth) is another; the detections are the same"
    return "detections.path gives other " + ("data" if key == "sha256" else "detections")


def _differences(stored: StoredStudy, plan: Plan) -> list[str]:
    found = changed_keys(stored.config, plan.config, (*_FREE_KEYS, *as_before(stored.config, plan)))
    if plan.config.runs < stored.config.runs and stored.finished:
        found.append(
            f"runs is {stored.config.runs} there and {plan.config.runs} here; it may only grow"
        )
    begun = bool(folder_of(stored).names("runs"))
    sources = stored.manifest.get("plugins", {}) if begun else {}
    found += changes(stored_revisions(stored.manifest), plan.revisions) if begun else ()
    found += [
        f"the plug-in's {name} has changed"
        for name, digest in plan.plugins.digests().items()
        if sources.get(name, digest) != digest
    ]
    links = [
        [each["links_sha256"] for each in own]
        for own in (stored.manifest.get("links", ()), plan.links())
    ]
    if not found and links[0] != links[1]:
        return ["network.table gives other links"]
    both = (stored.manifest["inputs"], plan.inputs())
    truths = [[each["truth_sha256"] for each in inputs] for inputs in both]
    if not found and truths[0] != truths[1]:
        return [_other_data(*both, replayed=bool(plan.config.detections.path))]
    fits = [[each["fitted"] for each in inputs] for inputs in both]
    return found or ["the values fitted for `auto` differ"] * (fits[0] != fits[1])


def check_folder(folder: Folder, location: str, plan: Plan) -> StoredStudy | None:
    """Return the study that a folder holds, if any; refuse one that the plan cannot continue."""
    names = folder.names()
    if "manifest.json" not in names:
        # The config is written first, so a driver that died at once leaves it alone there.
        begun = (
            names == ["config.yaml"]
            and folder.read("config.yaml") == config_yaml(plan.config).encode()
        )
        if names and not begun:
            raise InputError(f"{folder}: holds other files, such as {names[0]}. Give a new --out.")
        return None
    stored = open_results(location)
    if found := _differences(stored, plan):
        lines = "\n  ".join(found[:20])
        raise InputError(
            f"{folder_of(stored)}: holds another study. Give a new --out, or mend:\n  {lines}"
        )
    return stored


def has_current_report(folder: Folder) -> bool:
    """Say whether a folder has a report that is not marked as outdated."""
    return folder.has("report.html") and _OUTDATED not in folder.read("report.html")


def mark_outdated(folder: Folder) -> None:
    """Say at the top of a folder's report, if it has one, that the study has moved on."""
    if has_current_report(folder):
        page = folder.read("report.html")
        folder.write("report.html", page.replace(b"<body>", b"<body>" + _OUTDATED, 1))


class FolderWriter:
    """Records a study in a folder that the caller has locked."""

    def __init__(self, folder: Folder, plan: Plan, stored: StoredStudy | None) -> None:
        self.folder = folder
        self.plan = plan
        versions = {"dmot-ray": dmot_ray.__version__, "python": platform.python_version()}
        versions.update({name: metadata.version(name) for name in _LIBRARIES})
        self._manifest: dict[str, Any] = stored.manifest if stored else {
            "format_version": FORMAT_VERSION,
            "study_id": uuid.uuid4().hex,
            "created": _now(),
            "versions": versions,
            "points": [point.values for point in plan.points],
            "groups": plan.groups,
            "inputs": plan.inputs(),
            "links": plan.links(),
        }  # fmt: skip
        self._manifest["format_version"] = FORMAT_VERSION  # An older study is brought up to it.
        self._manifest.setdefault("plugins", {}).update(plan.plugins.digests())
        self._manifest["revisions"] = plan.revisions
        self._manifest["metrics"] = {name: q._asdict() for name, q in plan.own_metrics.items()}
        self._manifest["warnings"] = [caution._asdict() for caution in plan.cautions]
        if versions != self._manifest["versions"]:
            self._manifest["resumed_with_versions"] = versions

    def begin(self) -> None:
        """Write the config, and mark the study as running."""
        # The old tables must never pass for those of the new config.
        if "status" in self._manifest:
            self.mark("running", [])
        mark_outdated(self.folder)
        self.folder.write("config.yaml", config_yaml(self.plan.config).encode())
        self.mark("running", [])

    def mark(self, status: str, failures: list[dict[str, Any]]) -> None:
        """Write the manifest."""
        self._manifest.update(
            status=status, failures=failures, ended=None if status == "running" else _now()
        )
        self.folder.write("manifest.json", json.dumps(self._manifest, indent=1).encode())


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
