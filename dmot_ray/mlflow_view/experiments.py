"""The experiment that a study goes to."""

import itertools
import os
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from mlflow import MlflowClient
from mlflow.entities import Experiment
from mlflow.exceptions import MlflowException

from dmot_ray.errors import StudyError
from dmot_ray.mlflow_view.accounts import databricks_home, login_name
from dmot_ray.mlflow_view.calls import is_denial, write_again_if_lost, write_once
from dmot_ray.mlflow_view.process import is_databricks, is_server, store_file


class Experiments:
    """Those of the store at `uri`. What a user should know of a change to them goes to `say`."""

    def __init__(self, client: MlflowClient, uri: str, say: Callable[[str], None]) -> None:
        self._client = client
        self._uri = uri
        self._say = say
        self._not_ours = set[str]()
        # The artifacts of a SQLite store lie beside it; a server chooses for itself.
        file = store_file(uri)
        self._artifacts = file.parent / "mlartifacts" if file else None

    def choose(self, name: str) -> Experiment:
        """Return the experiment that the environment names, or else that of a study's `name`."""
        if number := os.environ.get("MLFLOW_EXPERIMENT_ID"):
            return self._numbered(number)
        given = os.environ.get("MLFLOW_EXPERIMENT_NAME")
        if is_databricks(self._uri):
            return self._in_workspace(given or name.replace("/", "-"))
        if is_server(self._uri) and not given:
            return self._shared_or_own(name)
        return self._named(given or name)

    def _in_workspace(self, path: str) -> Experiment:
        """On Databricks an experiment's name is an absolute path."""
        if not path.startswith("/"):
            path = f"{databricks_home(self._uri)}/{path}"
        return self._named(path)

    def _shared_or_own(self, name: str) -> Experiment:
        """With logins, a name belongs to its first user. The others get an experiment each."""
        try:
            return self._editable(self._named(name))
        except MlflowException as error:
            if not is_denial(error):
                raise
        own = self._editable(self._named(f"{name} ({login_name(self._uri)})"))
        if name not in self._not_ours:
            self._not_ours.add(name)
            self._say(
                f"You may not edit MLflow's experiment '{name}', so this goes to '{own.name}'. "
                "MLFLOW_EXPERIMENT_NAME chooses another."
            )
        return own

    def _editable(self, experiment: Experiment) -> Experiment:
        """Raise the server's denial, if any. To delete a tag that is not there changes nothing."""
        number = experiment.experiment_id
        try:
            write_again_if_lost(lambda: self._client.delete_experiment_tag(number, "dmot.absent"))
        except MlflowException as error:
            if is_denial(error):
                raise
        return experiment

    def _numbered(self, number: str) -> Experiment:
        try:
            found = self._client.get_experiment(number)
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
        found = self._client.get_experiment_by_name(name)
        if found and found.lifecycle_stage != "active":
            self._move(found, "active", self._client.restore_experiment)  # To be renamed.
            try:
                self._set_aside(found, "deleted", "had been deleted")
            finally:
                self._move(found, "deleted", self._client.delete_experiment)
        elif found and self._has_moved(found):
            self._set_aside(found, "before the move", "keeps its files where the store used to be")
        elif found:
            return found
        return self._create(name)

    def _create(self, name: str) -> Experiment:
        client = self._client
        root = self._artifacts.as_uri() if self._artifacts else None
        try:
            write_again_if_lost(lambda: client.create_experiment(name, root))
        except MlflowException as error:
            # An earlier try has made it, or another study that began at the same time.
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise
        if not (made := client.get_experiment_by_name(name)):
            raise StudyError(f"something else has the name '{name}'; set MLFLOW_EXPERIMENT_NAME")
        return made

    def _move(self, experiment: Experiment, stage: str, change: Callable[[str], None]) -> None:
        """Bring an experiment to a stage of its life."""
        number = experiment.experiment_id

        def arrived() -> Experiment | None:
            now = self._client.get_experiment(number)
            return now if now.lifecycle_stage == stage else None

        write_once(lambda: change(number), arrived)

    def _has_moved(self, experiment: Experiment) -> bool:
        """Say whether it keeps its artifacts beside another place of this store."""
        place = urlsplit(experiment.artifact_location)
        if not self._artifacts or place.scheme != "file":
            return False
        path = Path(url2pathname(place.path))
        return path.name == self._artifacts.name and path.resolve() != self._artifacts.resolve()

    def _set_aside(self, experiment: Experiment, mark: str, reason: str) -> None:
        client = self._client
        names = (f"{experiment.name} ({mark}{f', {n}' * (n > 1)})" for n in itertools.count(1))
        name = next(each for each in names if not client.get_experiment_by_name(each))
        write_again_if_lost(lambda: client.rename_experiment(experiment.experiment_id, name))
        self._say(f"MLflow's experiment '{experiment.name}' {reason}, so it is now '{name}'.")
