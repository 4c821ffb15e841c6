"""A tuning in MLflow: a parent run with the confirmation, and a child for each trial."""

import math
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param, RunTag

from dmot_ray.mlflow_view.names import as_params, study_key
from dmot_ray.mlflow_view.store import Store
from dmot_ray.mlflow_view.view import page_of
from dmot_ray.studies.stored.tuning import Trial, Tuning, best_of

_STATUS = {"complete": "FINISHED", "stopped": "FINISHED", "failed": "FAILED"}
_FILES = ("config.yaml", "best.yaml", "report.html")


def _metrics(values: Mapping[str, float], step: int = 0) -> list[Metric]:
    now = int(time.time() * 1000)
    return [Metric(key, value, now, step) for key, value in values.items() if math.isfinite(value)]


def _params(values: Mapping[str, Any]) -> list[Param]:
    return [Param(*item) for item in as_params(values).items()]


def _log_trial(store: Store, run: str, trial: Trial, tuning: Tuning) -> None:
    settings, scores = tuning.settings, {"runs": float(len(trial.scores))}
    if trial.loss is not None:
        scores[settings.metric] = settings.sign * trial.loss
    values = trial.values if trial.number else tuning.manifest["start"]
    store.log(run, _metrics(scores), _params(values), [RunTag("dmot.state", trial.state)])
    store.client.set_terminated(run, _STATUS[trial.state])


def _log_outcome(store: Store, run: str, tuning: Tuning) -> None:
    scores = {}
    for metric, intervals in tuning.intervals().items():
        for name, interval in zip(("start", "best", "change"), intervals, strict=True):
            scores[f"{name}/{metric}"], scores[f"{name}/{metric}_ci95"] = interval[:2]
    best = {**tuning.manifest["start"], **tuning.best}
    tags = {
        f"best.{key}": value for key, value in as_params(best).items()
    }  # A param cannot change.
    tags["dmot.best_trial"] = str(best_of(tuning.tried).number)
    settings = tuning.settings
    params = _params(
        {"method": settings.method, "metric": settings.metric, "seed": tuning.config.seed}
    )
    store.log(
        run, _metrics(scores, len(tuning.tried)), params, [RunTag(*tag) for tag in tags.items()]
    )
    with tempfile.TemporaryDirectory(prefix="dmot-artifacts-") as scratch:
        for name in filter(tuning.folder.has, _FILES):
            file = Path(scratch, name)
            file.write_bytes(tuning.folder.read(name))
            store.client.log_artifact(run, str(file))
    store.client.set_terminated(run)


def log_tuning(store: Store, tuning: Tuning) -> str:
    """Write what the store lacks of a finished tuning, and return its page."""
    experiment = store.experiment(f"{tuning.config.name} tuning")
    key = study_key(tuning)
    ours = f"tags.`dmot.tuning` = '{key}'"
    found = store.runs(experiment, ours)
    runs = {run.data.tags.get("dmot.trial"): run.info for run in found}

    def run_of(trial: str | None, name: str, tags: Mapping[str, str]) -> str:
        own = {"dmot.tuning": key, **({"dmot.trial": trial} if trial else {}), **tags}
        info = runs.get(trial) or store.create_run(experiment, name, own, ours).info
        return str(info.run_id)

    parent = run_of(None, f"tuning {tuning.settings.method}", {})
    for trial in tuning.tried:
        if (number := str(trial.number)) not in runs or runs[number].status == "RUNNING":
            run = run_of(number, f"trial {number}", {"mlflow.parentRunId": parent})
            _log_trial(store, run, trial, tuning)
    _log_outcome(store, parent, tuning)
    return page_of(experiment, None)
