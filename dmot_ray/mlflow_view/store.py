"""An MLflow store: calls that wait for a busy server, and the experiment that a study goes to."""

import contextlib
import itertools
import os
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast
from urllib.parse import urlsplit
from urllib.request import url2pathname

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Experiment, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from dmot_ray.errors import StudyError
from dmot_ray.mlflow_view.process import store_file, tracking_uri

_PAUSES = (0.25, 0.5, 1, 2, 4, 8, 15, 30)
_TURNED_AWAY = re.compile(r"too many (429|503) error|error code (429|503)|REQUEST_LIMIT_EXCEEDED")


class _Patient:
    """A client that repeats a call which the server turned away, and so has not carried out."""

    def __init__(self, client: MlflowClient) -> None:
        self._client = client

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            for pause in _PAUSES:
                try:
                    return getattr(self._client, name)(*arguments, **options)
                except (MlflowException, OSError) as error:
                    if not _TURNED_AWAY.search(str(error)):
                        raise
                time.sleep(pause)
            return getattr(self._client, name)(*arguments, **options)

        return call


class Store:
    """The store of `tracking_uri`. What a user should know of a change to it goes to `say`."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, file = say, store_file(tracking_uri())
        self._lock = FileLock(f"{file}.lock") if file else contextlib.nullcontext()
        # The artifacts of a SQLite store lie beside it; a server chooses for itself.
        self._artifacts = file.parent / "mlartifacts" if file else None
        with self.writing():
            self.client = cast(MlflowClient, _Patient(MlflowClient(tracking_uri())))

    def writing(self) -> contextlib.AbstractContextManager[object]:
        """Keep other studies out of a SQLite store, which takes one writer at a time."""
        return self._lock

    def log(self, run: str, metrics: list[Metric], params: list[Param], tags: list[RunTag]) -> None:
        """Write in calls of one request each, so that a busy server's refusal repeats only that."""
        while metrics or params or tags:
            self.client.log_batch(run, metrics[:800], params[:100], tags[:100])
            metrics, params, tags = metrics[800:], params[100:], tags[100:]

    def runs(self, experiment: str, chosen: str) -> Iterator[Run]:
        """Yield the runs that a filter chooses, newest first."""
        token = None
        while True:
            page = self.client.search_runs([experiment], chosen, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def experiment(self, name: str) -> str:
        """Return the id of the experiment that the environment names, or else of `name`."""
        name = os.environ.get("MLFLOW_EXPERIMENT_NAME") or name
        number = os.environ.get("MLFLOW_EXPERIMENT_ID")
        return str((self._numbered(number) if number else self._named(name)).experiment_id)

    def _numbered(self, number: str) -> Experiment:
        try:
            found = self.client.get_experiment(number)
        except MlflowException as error:
            if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise
            raise StudyError(f"MLFLOW_EXPERIMENT_ID is {number}, which it does not have") from error
        if found.lifecycle_stage != "active":
            raise StudyError(f"MLFLOW_EXPERIMENT_ID is {number}, which has been deleted")
        if os.environ.get("MLFLOW_EXPERIMENT_NAME", found.name) not in ("", found.name):
            raise StudyError("MLFLOW_EXPERIMENT_ID and MLFLOW_EXPERIMENT_NAME differ; unset one")
        if self._has_moved(found):
            raise StudyError(
                f"experiment {number} keeps its files in {found.artifact_location}, from where the "
                "store has moved; unset MLFLOW_EXPERIMENT_ID"
            )
        return found

    def _named(self, name: str) -> Experiment:
        """Find or make an experiment. One that cannot take runs gives up its name."""
        client = self.client
        found = client.get_experiment_by_name(name)
        if found and found.lifecycle_stage != "active":
            client.restore_experiment(found.experiment_id)  # Only then can it be renamed.
            try:
                self._set_aside(found, "deleted", "had been deleted")
            finally:
                client.delete_experiment(found.experiment_id)
        elif found and self._has_moved(found):
            self._set_aside(found, "before the move", "keeps its files where the store used to be")
        elif found:
            return found
        root = self._artifacts.as_uri() if self._artifacts else None
        return client.get_experiment(client.create_experiment(name, root))

    def _has_moved(self, experiment: Experiment) -> bool:
        """Say whether it keeps its artifacts beside another place of this store."""
        place = urlsplit(experiment.artifact_location)
        if not self._artifacts or place.scheme != "file":
            return False
        path = Path(url2pathname(place.path))
        return path.name == self._artifacts.name and path.resolve() != self._artifacts.resolve()

    def _set_aside(self, experiment: Experiment, mark: str, reason: str) -> None:
        names = (f"{experiment.name} ({mark}{f', {n}' * (n > 1)})" for n in itertools.count(1))
        name = next(each for each in names if not self.client.get_experiment_by_name(each))
        self.client.rename_experiment(experiment.experiment_id, name)
        self._say(f"MLflow's experiment '{experiment.name}' {reason}, so it is now '{name}'.")
