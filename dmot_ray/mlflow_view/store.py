"""An MLflow store, as studies and tunings write to it."""

import contextlib
from collections.abc import Callable, Iterator

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag

from dmot_ray.mlflow_view.calls import check_reachable, limited, write_once
from dmot_ray.mlflow_view.experiments import Experiments
from dmot_ray.mlflow_view.process import is_server, store_file, tracking_uri


class Store:
    """The store of `tracking_uri`. What a user should know of a change to it goes to `say`."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._uri = tracking_uri()
        file = store_file(self._uri)
        self._lock = FileLock(f"{file}.lock") if file else contextlib.nullcontext()
        with self.writing():
            self.client = limited(MlflowClient(self._uri))
        self._experiments = Experiments(self.client, self._uri, say)

    def writing(self) -> contextlib.AbstractContextManager[object]:
        """Keep other studies out of a SQLite store, which takes one writer at a time."""
        return self._lock

    def experiment(self, name: str) -> str:
        """Return the id of the experiment that the environment names, or else of `name`."""
        if is_server(self._uri):
            check_reachable(self.client)
        return str(self._experiments.choose(name).experiment_id)

    def create_run(
        self, experiment: str, name: str, tags: dict[str, str], among: str, start: int | None = None
    ) -> Run:
        """Make a run. Its name and tags tell it from the others that the filter `among` chooses."""

        def find() -> Run | None:
            for run in self.runs(experiment, among):
                if run.info.run_name == name and tags.items() <= run.data.tags.items():
                    return run
            return None

        return write_once(lambda: self.client.create_run(experiment, start, tags, name), find)

    def log(self, run: str, metrics: list[Metric], params: list[Param], tags: list[RunTag]) -> None:
        """Write in calls of one request each, so that each has the time limit to itself."""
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
