"""The writing side of a results folder: finished runs, one by one, and the right to add more."""

import datetime
import io
import json
import platform
import re
import uuid
from importlib import metadata
from typing import Any, NamedTuple

import polars as pl

import dmot_ray
from dmot_ray.config.keys import PATH_KEYS, dotted_items
from dmot_ray.config.loading import config_yaml
from dmot_ray.errors import InputError
from dmot_ray.simulation.record import Tables
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.plan import Plan
from dmot_ray.studies.results import FORMAT_VERSION, Results, folder_of

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "polars", "pyproj", "ray", "mlflow")
_FREE_KEYS = ("runs", "placement", "retries", "description", *PATH_KEYS)


class Task(NamedTuple):
    """One run of one group of sweep points."""

    run: int
    group: int

    def file(self, table: str) -> str:
        """Return the name of one of its tables in the folder."""
        return f"runs/{self.run:06}-{self.group:03}.{table}.parquet"


def _differences(stored: Results, plan: Plan) -> list[str]:
    old, new = (
        dict(dotted_items(each.model_dump(mode="json"))) for each in (stored.config, plan.config)
    )
    found = [
        f"{key} is {json.dumps(old.get(key))} there and {json.dumps(new.get(key))} here"
        for key in {**old, **new}
        if old.get(key) != new.get(key) and key not in _FREE_KEYS
    ]
    if plan.config.runs < stored.config.runs and stored.manifest["status"] != "running":
        found.append(
            f"runs is {stored.config.runs} there and {plan.config.runs} here; it may only grow"
        )
    sources = stored.manifest.get("plugins", {}) if folder_of(stored).names("runs") else {}
    found += [
        f"the plug-in's {name} has changed"
        for name, digest in plan.plugins.digests().items()
        if sources.get(name, digest) != digest
    ]
    truths = [
        [each["truth_sha256"] for each in inputs]
        for inputs in (stored.manifest["inputs"], plan.inputs())
    ]
    other = "detections.path gives other detections" if plan.config.detections.path else ""
    if not found and truths[0] != truths[1]:
        return [other or "data.path gives other trajectories"]
    fits = [
        [each["fitted"] for each in inputs] for inputs in (stored.manifest["inputs"], plan.inputs())
    ]
    return found or ["the values fitted for `auto` differ"] * (fits[0] != fits[1])


def check_folder(folder: Folder, location: str, plan: Plan) -> Results | None:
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
    stored = Results(location)
    if found := _differences(stored, plan):
        lines = "\n  ".join(found[:20])
        raise InputError(
            f"{folder_of(stored)}: holds another study. Give a new --out, or mend:\n  {lines}"
        )
    return stored


class Journal:
    """Records a study in a folder that the caller has locked.

    Attributes:
        tasks: All of the study's, in order.
        done: Those that are saved.
    """

    def __init__(self, folder: Folder, plan: Plan, stored: Results | None) -> None:
        self.folder, self.plan = folder, plan
        self.tasks = [
            Task(run, group) for run in range(plan.config.runs) for group in range(len(plan.groups))
        ]
        saved = (
            re.fullmatch(r"(\d+)-(\d+)\.steps\.parquet", name) for name in folder.names("runs")
        )
        self.done = {Task(int(found[1]), int(found[2])) for found in saved if found}
        self.done &= set(self.tasks)  # Runs past a lowered `runs` stay, and count once it grows.
        versions = {"dmot-ray": dmot_ray.__version__, "python": platform.python_version()}
        versions.update({name: metadata.version(name) for name in _LIBRARIES})
        self._manifest: dict[str, Any] = stored.manifest if stored else {
            "format_version": FORMAT_VERSION,
            "study_id": uuid.uuid4().hex,
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "versions": versions,
            "points": [point.values for point in plan.points],
            "groups": plan.groups,
            "inputs": plan.inputs(),
        }  # fmt: skip
        self._manifest["format_version"] = FORMAT_VERSION  # An older study is brought up to it.
        self._manifest.setdefault("plugins", {}).update(plan.plugins.digests())
        if versions != self._manifest["versions"]:
            self._manifest["resumed_with_versions"] = versions

    def begin(self) -> None:
        """Write the config, and mark the study as running."""
        # The old tables must never pass for those of the new config.
        if "status" in self._manifest:
            self.mark("running", [])
        self.folder.write("config.yaml", config_yaml(self.plan.config).encode())
        self.mark("running", [])

    def mark(self, status: str, failures: list[dict[str, Any]]) -> None:
        """Write the manifest."""
        self._manifest.update(status=status, failures=failures)
        self.folder.write("manifest.json", json.dumps(self._manifest, indent=1).encode())

    def save(self, task: Task, tables: Tables) -> None:
        """Store a run. Its steps come last, and mark it as done."""
        for name in sorted(tables, key=lambda name: name == "steps"):
            content = io.BytesIO()
            pl.concat(map(_frame, tables[name]), how="diagonal").write_parquet(
                content, statistics=False
            )
            self.folder.write(task.file(name), content.getvalue())
        self.done.add(task)


def _frame(block: dict[str, Any]) -> pl.DataFrame:
    constants = {name: value for name, value in block.items() if isinstance(value, int | str)}
    columns = {name: value for name, value in block.items() if name not in constants}
    rows = len(next(iter(columns.values())))
    for name, value in constants.items():
        columns[name] = pl.Series([value]).new_from_index(0, rows)
    return pl.DataFrame({name: columns[name] for name in block}, nan_to_null=True)
