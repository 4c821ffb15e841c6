"""Filling MLflow from a results folder. Doing it twice changes nothing."""

import contextlib
import datetime
import hashlib
import json
import logging
import math
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from dmot_ray.config.keys import PATH_KEYS, dotted_items
from dmot_ray.studies.mlflow_process import tracking_uri
from dmot_ray.studies.results import (
    Results,
    folder_of,
    intervals,
    point_label,
    split_by_method,
    value_text,
)
from dmot_ray.text import redact

_CURVES = ("ospa", "ospa2", "cardinality_error", "tracks", "fusing_ms", "label_agreement")
_MOST_POINTS = 500
_ARTIFACTS = ("config.yaml", "manifest.json", "summary.parquet", "report.html")


def _runs_of(client: MlflowClient, experiment: str, study: str) -> Iterator[Any]:
    token = None
    while True:
        page = client.search_runs([experiment], f"tags.`dmot.study` = '{study}'", page_token=token)
        yield from page
        if not (token := page.token):
            return


def _params(values: dict[str, Any]) -> list[Param]:
    return [
        Param(re.sub(r"[^\w.\- ]", "_", key)[:250], redact(value_text(value))[:6000])
        for key, value in values.items()
    ]


def _metrics(runs: pl.DataFrame, curve: pl.DataFrame, when: int) -> list[Metric]:
    values = [("runs", float(len(runs)), 0)]
    for name, interval in intervals(runs).items():
        values += [(name, interval.mean, 0), (f"{name}_ci95", interval.half_width, 0)]
    curve = curve.gather_every(math.ceil(len(curve) / _MOST_POINTS))
    for name in _CURVES:
        values += [
            (f"by_step/{name}", v, step)
            for step, v in curve.select("step", name).drop_nulls().rows()
        ]
    return [Metric(name, value, when, step) for name, value, step in values if math.isfinite(value)]


class _Study:
    """A study's parent run and its children, found by their tags."""

    def __init__(self, client: MlflowClient, results: Results) -> None:
        self._client, self._results = client, results
        self._id = re.sub(r"\W", "", str(results.manifest["study_id"]))
        # A fixed time: MLflow keeps a point once only if its timestamp is the same too.
        self._when = int(
            datetime.datetime.fromisoformat(results.manifest["created"]).timestamp() * 1000
        )
        name = os.environ.get("MLFLOW_EXPERIMENT_NAME") or results.config.name
        found = client.get_experiment_by_name(name)
        self._experiment = (
            found.experiment_id if found else client.create_experiment(name, _artifact_root())
        )
        self._known = {
            run.data.tags.get("dmot.key"): run
            for run in _runs_of(client, self._experiment, self._id)
        }

    def _create(self, key: str, name: str, tags: dict[str, str]) -> str:
        tags = {"dmot.study": self._id, "dmot.key": key, "mlflow.source.name": "dmot", **tags}
        return str(
            self._client.create_run(self._experiment, self._when, tags, name[:250]).info.run_id
        )

    def log_numbers(self) -> str:
        """Write the parent's settings and every child; return the parent's id."""
        client, results = self._client, self._results
        config, failures = results.config, results.manifest["failures"]
        summary, curves = split_by_method(results.summary), split_by_method(results.table("curves"))
        known = self._known.get("study")
        parent = known.info.run_id if known else self._create("study", config.name, {})
        settings = dict(
            dotted_items(
                config.model_dump(
                    mode="json", exclude={"runs", "placement", "retries", "description"}
                )
            )
        )
        settings = {key: value for key, value in settings.items() if key not in PATH_KEYS}
        settings = dict(
            sorted(settings.items(), key=lambda item: item[0].startswith("sensors."))[:200]
        )
        tags = {"runs": config.runs, "failed_runs": len(failures), "results": results.location}
        if files := dict.fromkeys(each["file"] for each in results.manifest["inputs"]):
            tags["data"] = ", ".join(files)[:5000]
        if not known or not known.data.params:
            client.log_batch(parent, params=_params(settings))
        client.log_batch(
            parent, tags=[RunTag(f"dmot.{key}", str(value)) for key, value in tags.items()]
        )
        for (point, method), runs in summary.items():
            params = {
                **settings,
                "method": method,
                "runs": config.runs,
                **results.manifest["points"][point],
            }
            name = " ".join(filter(None, (method, point_label(results, point))))
            metrics = _metrics(runs, curves[point, method], self._when)
            self._child(
                f"{point}/{method}",
                name,
                parent,
                _params(params),
                metrics,
                len(runs) == config.runs,
            )
        return str(parent)

    def finish(self, parent: str) -> None:
        """Attach the files, and end the parent."""
        client, folder = self._client, folder_of(self._results)
        with tempfile.TemporaryDirectory() as scratch:
            for name in filter(folder.has, _ARTIFACTS):
                Path(scratch, name).write_bytes(folder.read(name))
            client.log_artifacts(parent, scratch)
        client.set_terminated(
            parent, "FAILED" if self._results.manifest["failures"] else "FINISHED"
        )

    def _child(
        self,
        key: str,
        name: str,
        parent: str,
        params: list[Param],
        metrics: list[Metric],
        whole: bool,
    ) -> None:
        """Write a child. One with other numbers, as before more runs were added, is replaced."""
        content = [whole, [(each.key, each.value, each.step) for each in metrics]]
        digest = hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]
        known = self._known.get(key)
        if known and known.data.tags.get("dmot.digest") != digest:
            self._client.delete_run(known.info.run_id)
            known = None
        if known and known.info.status != "RUNNING":
            return
        tags = {"mlflow.parentRunId": parent, "dmot.digest": digest}
        child = known.info.run_id if known else self._create(key, name, tags)
        self._client.log_batch(
            child, metrics=metrics, params=[] if known and known.data.params else params
        )
        self._client.set_terminated(child, "FINISHED" if whole else "FAILED")


def _artifact_root() -> str | None:
    """Keep the artifacts of a SQLite store beside it; a server chooses for itself."""
    scheme, _, path = tracking_uri().partition(":///")
    return (Path(path).absolute().parent / "mlartifacts").as_uri() if scheme == "sqlite" else None


def _serve() -> None:
    logging.disable(logging.WARNING)
    scheme, _, path = tracking_uri().partition(":///")
    writer = FileLock(f"{path}.lock") if scheme == "sqlite" else contextlib.nullcontext()
    with writer:
        client = MlflowClient(tracking_uri())
    print("ready", flush=True)
    if location := sys.stdin.readline():
        results = Results(json.loads(location))
        folder = folder_of(results)
        may_lock = folder.local is None or os.access(folder.local, os.W_OK)
        with writer, folder.locked("sync") if may_lock else contextlib.nullcontext():
            study = _Study(client, results)
            parent = study.log_numbers()
            sys.stdin.read()  # It ends when the report is written.
            study.finish(parent)


def main() -> None:
    """Open the store while the study still runs; then sync the folder named on standard input."""
    try:
        _serve()
    except Exception as error:
        print("failed:", redact(" ".join(str(error).split())[:400] or repr(error)), flush=True)
        sys.exit(1)
