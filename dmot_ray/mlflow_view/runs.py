"""A study in MLflow: a parent run, and a child for each sweep point and method.

They are found by their tags, and writing the same numbers twice changes nothing.
"""

import contextlib
import datetime
import itertools
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

import dmot_ray
from dmot_ray.mlflow_view.names import as_params, distinct_names, settings_of, study_key
from dmot_ray.mlflow_view.store import Store
from dmot_ray.mlflow_view.values import (
    Value,
    curve_values,
    difference_values,
    growth_values,
    mean_values,
    tail_values,
)
from dmot_ray.mlflow_view.view import VIEW_TAG, page_of, saved_view
from dmot_ray.report.cautions import cautions
from dmot_ray.report.entries import entries, tails_of
from dmot_ray.report.growth import growth_laws
from dmot_ray.report.pairs import Pairs, difference_of
from dmot_ray.report.style import lighter, method_colour
from dmot_ray.studies.stored.code import Code, stored_code, stored_revisions
from dmot_ray.studies.stored.lags import title_at
from dmot_ray.studies.stored.results import StoredStudy, contents_of, folder_of, point_label
from dmot_ray.studies.stored.tables import split_by_method

_MOST_NAMESAKES = 100
_PLACES = 100  # For the methods of one sweep point, in the order of the children.
_ARTIFACTS = ("config.yaml", "manifest.json", "summary.parquet", "timing.parquet", "report.html")
_TABLES = ("growth", "differences", "tails")  # Those of the report that are attached.
_OF_GROWTH = ("fusion.methods", "sweep", "fusion.custom.", "code.")  # Parameters that may change.
_PARENT = "mlflow.parentRunId"
_REFERENCE = "dmot.reference"
_NUMBER = "dmot.number"
_COMMIT = "mlflow.source.git.commit"
_RELEASE = {"dmot.version": dmot_ray.__version__}


class _Child(NamedTuple):
    """A child's key among its study's runs, its name, its place in their order, and its method.

    Its `params` are those beside the study's, and `runs` is how many it should have.
    """

    key: str
    name: str
    place: int
    method: str
    params: dict[str, Any]
    runs: int

    @property
    def order_tag(self) -> dict[str, str]:
        """The tag by which the saved view sorts, as text."""
        return {"dmot.order": f"{self.place:06}"}


def _milliseconds(time: str) -> int:
    return int(datetime.datetime.fromisoformat(time).timestamp() * 1000)


class StudyRuns:
    """Finds or makes a study's parent run, and writes what it is given.

    Attributes:
        page: The study's view, within MLflow's site.
    """

    def __init__(self, store: Store, results: StoredStudy) -> None:
        self._store, self._client, self._results = store, store.client, results
        self._id = study_key(results)
        self._contents = contents_of(results)
        self._code = stored_code(results.manifest)
        # A fixed time: MLflow keeps a point once only if its timestamp is the same too.
        self._when = _milliseconds(results.manifest["created"])
        self._settings, self._shown = settings_of(results), dict[str, int]()
        self._experiment = store.experiment(results.config.name)
        self._ours = f"tags.`dmot.study` = '{self._id}'"
        found = store.runs(self._experiment, self._ours)
        self._known = {run.data.tags.get("dmot.key", ""): run for run in found}
        self._parent = self._open_parent()
        self._laws = list(growth_laws(results)) if results.finished else []
        self._save_view()

    def _create(self, key: str, name: str, start: int, tags: dict[str, str]) -> Run:
        tags = {"dmot.study": self._id, "dmot.key": key, "mlflow.source.name": "dmot", **tags}
        run = self._store.create_run(self._experiment, name[:250], tags, self._ours, start)
        self._known[key] = run
        return run

    def _log(
        self,
        run: Run,
        values: Iterable[Value] = (),
        tags: dict[str, str] | None = None,
        params: dict[str, str] | None = None,
    ) -> None:
        """Write metrics, and the tags and parameters that a run does not have yet."""
        new_tags = {k: v for k, v in (tags or {}).items() if run.data.tags.get(k) != v}
        new_params = {k: v for k, v in (params or {}).items() if k not in run.data.params}
        self._store.log(
            run.info.run_id,
            [Metric(key, v, self._when, step) for key, v, step in values if math.isfinite(v)],
            [Param(*item) for item in new_params.items()],
            [RunTag(*item) for item in new_tags.items()],
        )
        run.data.tags.update(new_tags)
        run.data.params.update(new_params)

    def _open_parent(self) -> Run:
        """Return the parent. A new one takes in the children that a deleted one has left.

        MLflow never changes a parameter, so a study that has grown gets a new parent. That keeps
        the tags and the notes which users have given the old one.
        """
        results = self._results
        parent = self._known.get("study")
        kept = {}
        # Where the parent has been deleted, the children know it.
        number = next((run.data.tags.get(_NUMBER, "1") for run in self._known.values()), "")
        if parent and _has_grown(parent, self._settings):
            kept = _users_tags(parent)
            self._client.delete_run(parent.info.run_id)
            parent = None
        if not parent:
            name = self._name_among_namesakes()
            tags = {**kept, "dmot.name": name, _NUMBER: number or self._next_number(), **_RELEASE}
            parent = self._create("study", name, self._when, tags)
        tags = {
            "dmot.runs": str(results.config.runs),
            "dmot.results": results.location,
            "dmot.order": "0",
        }
        tags["dmot.failed_runs"] = str(len(results.manifest["failures"]))
        tags.update({"dmot.data": self._settings["files"]} if "files" in self._settings else {})
        lines = cautions(results) if results.finished else []
        if lines or (results.finished and "dmot.warnings" in parent.data.tags):
            tags["dmot.warnings"] = "\n".join(lines)[:5000]
        if commits := dict.fromkeys(each.commit for each in self._code.values() if each.commit):
            tags[_COMMIT] = ", ".join(commits)
        self._log(parent, tags=tags, params=self._settings)
        for child in self._known.values():
            if child.data.tags.get(_PARENT, parent.info.run_id) != parent.info.run_id:
                self._log(child, tags={_PARENT: parent.info.run_id})
        return parent

    def _next_number(self) -> str:
        parents = list(self._store.runs(self._experiment, "tags.`dmot.key` = 'study'"))
        numbers = (run.data.tags.get(_NUMBER, "") for run in parents)
        return str(max([len(parents), *(int(each) for each in numbers if each.isdecimal())]) + 1)

    @property
    def _number(self) -> int:
        """The study's place in its experiment, which tells its children from the others'."""
        number = self._parent.data.tags.get(_NUMBER, "")
        return int(number) if number.isdecimal() else 1

    def _name_among_namesakes(self) -> str:
        """Name this study, and the others of its name anew, unless a user has renamed them."""
        name = self._results.config.name
        parents = self._store.runs(self._experiment, "tags.`dmot.key` = 'study'")
        same = (run for run in parents if run.data.params.get("name") == self._settings["name"])
        others = list(itertools.islice(same, _MOST_NAMESAKES))[::-1]
        *names, own = distinct_names(name, [*map(self._comparable, others), self._settings])
        for run, new in zip(others, names, strict=True):
            if run.data.tags.get("dmot.name") == run.info.run_name != new:
                with contextlib.suppress(MlflowException):  # It may be another user's.
                    self._log(run, tags={"mlflow.runName": new, "dmot.name": new})
        return own

    def _comparable(self, run: Run) -> dict[str, str]:
        """Return a study's settings. Keys that its release did not have make no difference."""
        if _RELEASE.items() <= run.data.tags.items():
            return dict(run.data.params)
        return {key: run.data.params.get(key, value) for key, value in self._settings.items()}

    def _save_view(self) -> None:
        grown = list(dict.fromkeys(law.metric for law in self._laws))
        view = saved_view(self._results, self._parent.info.run_name or "", self._when, grown)
        try:
            self._client.set_experiment_tag(self._experiment, VIEW_TAG + self._id, view)
            self.page = page_of(self._experiment, self._id)
            if self._number > 1:
                view = saved_view(self._results, "All studies", self._when, grown, of_all=True)
                self._client.set_experiment_tag(self._experiment, VIEW_TAG + "all", view)
        except MlflowException:  # A shared server may not let us.
            self.page = page_of(self._experiment, None)

    def _children(self, summary: pl.DataFrame) -> Iterator[tuple[_Child, int, pl.DataFrame]]:
        """Yield the child of each sweep point and method, its point, and its runs."""
        parts, results = split_by_method(summary), self._results
        for point, keys in itertools.groupby(parts, lambda key: key[0]):
            for place, (_, method) in enumerate(keys, (point + 1) * _PLACES):
                code = self._code.get(method)
                title = title_at(results, point, method)
                number = f"#{self._number}" if self._number > 1 else ""
                words = (title, code and code.version, point_label(results, point), number)
                name = " ".join(filter(None, words))
                values = results.manifest["points"][point]
                runs = self._contents.runs[point]
                child = _Child(f"{point}/{method}", name, place, method, values, runs)
                yield child, point, parts[point, method]

    def _own_params(self, child: _Child) -> dict[str, str]:
        return as_params({"method": child.method, "runs": child.runs, **child.params})

    def _is_outdated(self, child: _Child, run: Run) -> bool:
        """Say whether a run has the parameters of an earlier state of the study."""
        own = self._own_params(child)
        differs = any(run.data.params.get(key, value) != value for key, value in own.items())
        return differs or _has_grown(run, {**self._settings, **own})

    def _code_tags(self, method: str) -> dict[str, str]:
        code = self._code.get(method, Code("", {}))
        tags = {
            "dmot.code_version": code.version,
            "dmot.code_revision": str(stored_revisions(self._results.manifest).get(method, "")),
            "dmot.uncommitted": ", ".join(code.uncommitted)[:5000],
            _COMMIT: code.commit,
        }
        return {key: value for key, value in tags.items() if value}

    def _open(self, child: _Child) -> Run:
        """Return a child's run to write to. One that has ended has old numbers, and is replaced."""
        run = self._known.get(child.key)
        kept = {}
        if run and (run.info.status in ("FINISHED", "FAILED") or self._is_outdated(child, run)):
            kept = _users_tags(run) if run.info.run_name == child.name[:250] else {}
            self._client.delete_run(run.info.run_id)
            run = None
        if not run:
            tags = {
                _PARENT: self._parent.info.run_id,
                _NUMBER: str(self._number),
                "mlflow.runColor": lighter(method_colour(child.method), (self._number - 1) % 4 / 5),
                **kept,
            }
            # MLflow lists the latest first, so the first child is the last to start.
            last = (len(self._results.manifest["points"]) + 1) * _PLACES
            run = self._create(child.key, child.name, self._when + last - child.place, tags)
        tags = {**child.order_tag, **self._code_tags(child.method)}
        self._log(run, tags=tags, params={**self._settings, **self._own_params(child)})
        return run

    def _is_final(self, child: _Child) -> bool:
        """Say whether a child had all its runs before the study was resumed."""
        run = self._known.get(child.key)
        return bool(run and run.info.status == "FINISHED" and not self._is_outdated(child, run))

    def _end(self, child: Run, status: str) -> None:
        """End a child at its start: methods run together, so it has no duration of its own."""
        self._client.set_terminated(child.info.run_id, status, child.info.start_time)

    def _log_share(self, done: int) -> None:
        total = self._contents.total
        self._log(self._parent, tags={"dmot.progress": f"{done:,} of {total:,} runs"})
        # With each update's own time, the latest wins even where an extension sets it back.
        now = int(datetime.datetime.now().timestamp() * 1000)
        if self._parent.data.metrics.get("progress") != done / total:
            self._client.log_batch(
                self._parent.info.run_id, [Metric("progress", done / total, now, 0)]
            )
            self._parent.data.metrics["progress"] = done / total

    def log_progress(
        self, summary: pl.DataFrame, done: int, go_on: Callable[[], bool] = lambda: True
    ) -> None:
        """Write the means of the runs so far, at steps that count up towards the final step 0."""
        if not self._shown and self._parent.info.status != "RUNNING":
            self._client.update_run(self._parent.info.run_id, "RUNNING")
        self._log_share(done)
        for child, _, runs in self._children(summary):
            if self._shown.get(child.key) != len(runs) and not self._is_final(child) and go_on():
                run = self._open(child)
                if child.key not in self._shown and run.info.status != "RUNNING":
                    self._client.update_run(run.info.run_id, "RUNNING")
                self._log(run, mean_values(runs, len(runs) - child.runs - 1))
                self._shown[child.key] = len(runs)

    def mark_stopped(self) -> None:
        """Say that the study no longer runs."""
        self._client.set_terminated(self._parent.info.run_id, "KILLED")
        for key, child in self._known.items():
            if key != "study" and (key in self._shown or child.info.status == "RUNNING"):
                self._end(child, "KILLED")

    def _log_final(
        self,
        child: _Child,
        numbers: list[Value],
        curves: list[Value],
        whole: bool,
        tags: dict[str, str],
    ) -> None:
        run = self._known.get(child.key)
        status = "FINISHED" if whole else "FAILED"
        is_same = run and run.info.status == status and not self._is_outdated(child, run)
        if run and is_same and _has(run, numbers, tags):
            added = [value for value in numbers if value[0] not in run.data.metrics]
            self._log(run, added, {**child.order_tag, **self._code_tags(child.method), **tags})
        else:
            self._log(run := self._open(child), [*numbers, *curves], tags)
            self._end(run, status)

    def _log_methods(self) -> Iterator[str]:
        """Write the child of each sweep point and method, and yield its key."""
        results = self._results
        curves = split_by_method(results.table("curves"))
        tails = tails_of(results)
        every = {(entry.point, entry.method): entry for entry in entries([results])}
        pairs = Pairs([results], list(every.values())).with_references()
        differences = {(pair.entry.point, pair.entry.method): difference_of(pair) for pair in pairs}
        for child, point, runs in self._children(results.summary):
            key = (point, child.method)
            numbers = [*mean_values(runs, 0), *tail_values(every[key], tails.get(key, {}))]
            if difference := differences.get(key):
                numbers += difference_values(difference)
            reference = difference.pair.other_in_full if difference else ""
            tags = {"dmot.machine": "; ".join(every[key].machines), _REFERENCE: reference}
            self._log_final(
                child, numbers, curve_values(curves[key]), len(runs) == child.runs, tags
            )
            yield child.key

    def log_results(self) -> None:
        """Write the final numbers. A sweep of the nodes gets further children, with all sizes."""
        failures = len(self._results.manifest["failures"])
        present = {"study", *self._log_methods()}
        for place, name in enumerate(dict.fromkeys(law.name for law in self._laws), 1):
            laws = [law for law in self._laws if law.name == name]
            method = laws[0].method or "all"
            title = ", ".join(filter(None, (laws[0].title or "whole runs", laws[0].setting)))
            runs = self._results.config.runs
            child = _Child(f"sizes/{name}", f"{title} at all sizes", place, method, {}, runs)
            self._log_final(child, *growth_values(laws), not failures, {})
            present.add(child.key)
        for key in self._known.keys() - present - {""}:  # Their points have other numbers now.
            self._client.delete_run(self._known.pop(key).info.run_id)
        self._log_share(self._contents.total - failures)

    def _attach(self, name: str, place: str) -> None:
        """Attach a file of the results folder, if it is there, under a folder of the run's."""
        if (folder := folder_of(self._results)).has(name):
            with tempfile.TemporaryDirectory() as scratch:
                (file := Path(scratch, Path(name).name)).write_bytes(folder.read(name))
                self._client.log_artifact(self._parent.info.run_id, str(file), place or None)

    def finish(self) -> None:
        """Attach the files, and end the parent."""
        manifest = self._results.manifest
        exports = folder_of(self._results).names("report")
        tables = [f"report/{name}" for name in exports if name.startswith(_TABLES)]
        for name in (*_ARTIFACTS, *tables):
            self._attach(name, "")
        kept = self._code.values() if self._results.config.keep_code else ()
        for name in {f"{code.folder}/{name}" for code in kept for name in code.files}:
            self._attach(name, name.rpartition("/")[0])
        ended = _milliseconds(manifest["ended"]) if manifest.get("ended") else None
        self._client.set_terminated(
            self._parent.info.run_id,
            "FAILED" if manifest["failures"] else "FINISHED",
            ended or self._parent.info.end_time or self._when,
        )


def _has(child: Run, means: list[Value], tags: dict[str, str]) -> bool:
    """Say whether a child shows these means and tags, as far as its release knew them."""
    stored = child.data.metrics
    same_tags = all(child.data.tags.get(key, value) == value for key, value in tags.items())
    return same_tags and all(math.isclose(stored[k], value) for k, value, _ in means if k in stored)


def _has_grown(run: Run, params: dict[str, str]) -> bool:
    """Say whether a run was made when its study had other methods, versions or sweep values."""
    stored = run.data.params
    return any(stored.get(k, v) != v for k, v in params.items() if k.startswith(_OF_GROWTH))


def _users_tags(run: Run) -> dict[str, str]:
    """Return the tags that a user has given a run, with its notes."""
    return {
        key: value
        for key, value in run.data.tags.items()
        if key == "mlflow.note.content" or not key.startswith(("mlflow.", "dmot."))
    }
