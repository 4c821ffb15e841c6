"""One round of runs, fanned out through Ray Tune."""

import contextlib
import logging
import math
import pickle
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ray import tune
from ray.air._internal import usage
from ray.tune.execution import class_cache

from dmot_ray.errors import StudyError
from dmot_ray.runtime.cluster import patience, resources
from dmot_ray.runtime.overrides import do_nothing, replaced
from dmot_ray.runtime.placement import Layout
from dmot_ray.runtime.shipping import Shipment
from dmot_ray.studies.attempts import Attempts
from dmot_ray.studies.journal import Task
from dmot_ray.studies.trial import Outcome, RunBatch, cause_of

_LONGEST_BATCH = 100


class _Collector(tune.Callback):
    """Saves each run as it ends; stops the round if that fails, or if its cores are gone."""

    def __init__(
        self, batches: list[list[Task]], attempts: Attempts, cpus: int, say: Callable[[str], None]
    ) -> None:
        self._left, self._attempts = [list(batch) for batch in batches], attempts
        self._cpus, self._say = cpus, say
        self._last_running, self._said_busy = time.monotonic(), False
        self.error: Exception | None = None
        self.stranded = False

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its callbacks for a restore that the journal makes needless.

    def on_trial_result(
        self, iteration: int, trials: Any, trial: Any, result: Any, **info: Any
    ) -> None:
        outcome: Outcome = result["outcome"]
        if outcome.taken or self.error:
            return
        task, tables = Task(*outcome.task), outcome.tables
        outcome.taken, outcome.tables = True, None
        self._left[trial.config["batch"]].remove(task)
        try:
            if tables is None:
                self._attempts.failed(task, outcome.cause)
            else:
                self._attempts.succeeded(task, pickle.loads(tables))
        except StudyError as error:
            self.error = error

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        for task in self._left[trial.config["batch"]][:1]:
            self._attempts.failed(task, cause_of(trial.get_pickled_error()))

    def on_step_end(self, iteration: int, trials: Any, **info: Any) -> None:
        now = time.monotonic()
        if any(trial.status == "RUNNING" for trial in trials):
            self._last_running = now
        elif now - self._last_running > min(patience(), 15):
            self.stranded, self._last_running = resources().cpus < self._cpus, now
            if not self.stranded and not self._said_busy:
                self._say("Waiting for workers to start, or for cores to come free.")
                self._said_busy = True


@contextlib.contextmanager
def _quiet_tune() -> Iterator[None]:
    """Failures are reported by the study, with their seeds, so Tune's own account is left out."""
    loggers = [logging.getLogger(name) for name in ("ray.tune", "ray.air", "ray.train")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


@contextlib.contextmanager
def _lean_tune() -> Iterator[None]:
    """Turn off two habits of Tune.

    For its usage statistics it imports MLflow, whose telemetry would be on. And it hands its trials
    environment variables, cloud keys among them, for which each actor has to start Python twice.
    """
    with (
        replaced(usage, tag_callbacks=do_nothing),
        replaced(class_cache, DEFAULT_ENV_VARS={}, ENV_VARS_TO_PROPAGATE=set()),
    ):
        yield


def fan_out(
    tasks: Sequence[Task],
    attempts: Attempts,
    layout: Layout,
    shipment: Shipment,
    say: Callable[[str], None],
    *,
    elastic: bool,
) -> None:
    """Try each task once. An `elastic` cluster gets more, shorter batches, and so may grow."""
    plan = attempts.journal.plan
    count = layout.concurrent * math.ceil(len(tasks) / layout.concurrent / _LONGEST_BATCH)
    count = min(max(count, 4 * layout.concurrent, 16) if elastic else count, len(tasks))
    # Each round of the deal starts one further on, so no batch gets all of a costly group.
    batches: list[list[Task]] = [[] for _ in range(count)]
    for index, task in enumerate(tasks):
        batches[(index + index // count) % count].append(task)
    experiments = [
        pickle.dumps((plan.experiment(g), plan.recorded(g))) for g in range(len(plan.groups))
    ]
    collector = _Collector(batches, attempts, layout.cpus, say)

    class Stop(tune.Stopper):
        def __call__(self, trial_id: str, result: Any) -> bool:
            return False

        def stop_all(self) -> bool:
            return bool(collector.error or collector.stranded)

    trainable = tune.with_parameters(
        RunBatch,
        batches=[[tuple(task) for task in batch] for batch in batches],
        experiments=experiments,
        hosts=layout.hosts,
        shipment=shipment,
    )
    cores = tune.PlacementGroupFactory([{"CPU": 1}] * layout.cpus, strategy="PACK")
    short_of_memory = layout.concurrent < min(resources().cpus // layout.cpus, count)
    with tempfile.TemporaryDirectory(prefix="dmot-tune-") as scratch, _quiet_tune(), _lean_tune():
        tune.Tuner(
            tune.with_resources(trainable, cores),
            param_space={"batch": tune.grid_search(list(range(count)))},
            tune_config=tune.TuneConfig(
                reuse_actors=True,
                max_concurrent_trials=layout.concurrent if short_of_memory else None,
            ),
            run_config=tune.RunConfig(
                storage_path=scratch,
                callbacks=[collector],
                stop=Stop(),
                verbose=0,
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        ).fit()
    if collector.error:
        raise collector.error
