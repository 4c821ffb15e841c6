"""The writing side of a results folder: its config and manifest, and the right to add runs."""

import datetime
import json
import platform
import uuid
from importlib import metadata
from typing import Any

import dmot_ray
from dmot_ray.config.loading import config_yaml
from dmot_ray.errors import InputError
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.running.growing import Growth, fresh, grow
from dmot_ray.studies.stored.frames import parquet_of
from dmot_ray.studies.stored.pieces import saved_runs
from dmot_ray.studies.stored.results import (
    FORMAT_VERSION,
    REFERENCE,
    StoredStudy,
    contents_of,
    journal_of,
    open_results,
)

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "polars", "pyproj", "ray", "mlflow")
_OUTDATED = (
    b'<p class="failed" id="outdated">UNFINISHED: the study has been resumed or extended since '
    b"this page was written. <code>dmot report</code> writes it anew.</p>"
)


def study_in(folder: Folder, plan: Plan) -> StoredStudy | None:
    """Return the study that a folder holds, if any. Refuse a folder that holds something else."""
    names = folder.names()
    if "manifest.json" in names:
        return open_results(folder.given)
    # The config is written first, so a driver that died at once leaves it alone there.
    config = config_yaml(plan.config).encode()
    if names and not (names == ["config.yaml"] and folder.read("config.yaml") == config):
        raise InputError(f"{folder}: holds other files, such as {names[0]}. Give a new --out.")
    return None


def growth_of(stored: StoredStudy | None, plan: Plan) -> Growth:
    """Return how a plan goes on from what a folder holds; refuse one that cannot."""
    if stored is None:
        return fresh(plan)
    return grow(stored, plan, saved_runs(journal_of(stored), contents_of(stored)))


def has_current_report(folder: Folder) -> bool:
    """Say whether a folder has a report that is not marked as outdated."""
    return folder.has("report.html") and _OUTDATED not in folder.read("report.html")


def mark_outdated(folder: Folder) -> None:
    """Say at the top of a folder's report, if it has one, that the study has moved on."""
    if has_current_report(folder):
        page = folder.read("report.html")
        folder.write("report.html", page.replace(b"<body>", b"<body>" + _OUTDATED, 1))


class FolderWriter:
    """Records a study in a folder that the caller has locked.

    Attributes:
        growth: How the plan goes on from what the folder held.
    """

    def __init__(self, folder: Folder, plan: Plan) -> None:
        self.folder = folder
        stored = study_in(folder, plan)
        self.growth = growth = growth_of(stored, plan)
        plan = growth.plan
        versions = {"dmot-ray": dmot_ray.__version__, "python": platform.python_version()}
        versions.update({name: metadata.version(name) for name in _LIBRARIES})
        head = {"study_id": uuid.uuid4().hex, "created": _now(), "versions": versions}
        before: dict[str, Any] = stored.manifest if stored else head
        self._is_new = stored is None
        self._manifest: dict[str, Any] = {"format_version": 0, **before}
        self._manifest.update(
            growth.contents.for_manifest(),
            format_version=FORMAT_VERSION,  # An older study is brought up to it.
            least_runs=growth.least,
            tentative=growth.tentative,
            **plan.files(),
            plugins={**before.get("plugins", {}), **plan.plugins.digests()},
            revisions=plan.versions.revisions,
            code={key: each.for_manifest() for key, each in plan.versions.code.items()},
            idle=sorted(plan.idle),
            reference=plan.reference and plan.reference.about,
            metrics={name: each._asdict() for name, each in plan.own_metrics.items()},
            warnings=[caution._asdict() for caution in plan.cautions],
            config=plan.config.model_dump(mode="json"),
        )
        if versions != self._manifest["versions"]:
            self._manifest["resumed_with_versions"] = versions

    def begin(self, **notes: Any) -> None:
        """Mark the study as running, with any further `notes`, and write its config and code.

        The manifest is one file and has the config too, so a kill leaves the old study or the new.
        """
        plan = self.growth.plan
        self._manifest.update(notes)
        config = config_yaml(plan.config).encode()
        if self._is_new:
            self.folder.write("config.yaml", config)
        mark_outdated(self.folder)
        self._mark("running", [])
        self.folder.write("config.yaml", config)
        if plan.reference:
            self.folder.write(REFERENCE, parquet_of(plan.reference.runs))
        for key, code in plan.versions.code.items() if plan.config.keep_code else ():
            for name in code.files if key not in plan.idle else ():
                self.folder.write(f"{code.folder}/{name}", plan.plugins.files[name])

    def end(self, runs: list[int], failures: list[dict[str, Any]]) -> None:
        """Mark the study as finished, with so many runs at each point."""
        self._manifest["runs"] = runs
        if not failures:
            self._manifest["tentative"] = {"methods": [], "points": []}
        self._mark("failed" if failures else "complete", failures)

    def _mark(self, status: str, failures: list[dict[str, Any]]) -> None:
        ended = None if status == "running" else _now()
        self._manifest.update(status=status, failures=failures, ended=ended)
        self.folder.write("manifest.json", json.dumps(self._manifest, indent=1).encode())


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
