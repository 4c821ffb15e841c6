"""A search on Ray Tune: each job is a trial of Tune's, on one core, in an actor that is reused."""

import pickle
import tempfile
from typing import Any

from ray import tune
from ray.tune.search import Searcher

from dmot_ray.errors import InputError, StudyError
from dmot_ray.runtime import hooks
from dmot_ray.runtime.shipping import Shipment
from dmot_ray.studies.running.fan_out import NewestFirst, quiet_tune
from dmot_ray.studies.tuning.search import Job, Search
from dmot_ray.studies.tuning.worker import Parcel, Worker


class _Jobs(Searcher):
    """Lets Tune ask a search for its jobs. An error of the search's ends it, and is kept."""

    def __init__(self, search: Search) -> None:
        super().__init__()
        self._search, self._running = search, dict[str, tuple[Job, Parcel]]()
        self.error: Exception | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its searcher for a restore that we never ask for.

    def set_search_properties(self, *_: Any, **__: Any) -> bool:
        return True

    def suggest(self, trial_id: str) -> Any:
        try:
            found = None if self.error else self._search.next_job()
        except (InputError, StudyError) as error:
            found, self.error = None, error
        if found:
            self._running[trial_id] = found[0], (parcel := Parcel(pickle.dumps(found[1])))
            return {"work": parcel}
        return Searcher.FINISHED if self.error or self._search.done else None

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        job, parcel = self._running.pop(trial_id)
        parcel.content = b""  # Tune keeps every trial's config.
        try:
            if error or not result:
                self._search.lose(job, "its worker died, or could not load the plug-ins")
            else:
                self._search.end(job, pickle.loads(result["outcome"].content))
        except (InputError, StudyError) as failure:
            self.error = self.error or failure


def run_on_ray(search: Search, shipment: Shipment, cores: int | None) -> None:
    """Do all the jobs of a search, on no more than so many cores."""
    jobs = _Jobs(search)
    with (
        tempfile.TemporaryDirectory(prefix="dmot-tune-") as scratch,
        quiet_tune(),
        hooks.lean_tune(),
    ):
        tune.Tuner(
            tune.with_parameters(Worker, shipment=shipment),
            tune_config=tune.TuneConfig(
                search_alg=jobs,
                scheduler=NewestFirst(),  # type: ignore[no-untyped-call]
                num_samples=-1,
                reuse_actors=True,
                max_concurrent_trials=cores,
            ),
            run_config=tune.RunConfig(
                storage_path=scratch,
                verbose=0,
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        ).fit()
    if jobs.error:
        raise jobs.error
    if not search.done:
        raise StudyError(
            "Ray has stopped the search. The finished trials are kept; the same --out resumes."
        )
