"""One round of runs, fanned out through Ray Tune."""

import contextlib
import logging
import pickle
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from ray import tune
from ray.tune.schedulers import FIFOScheduler

from dmot_ray.errors import StudyError
from dmot_ray.runtime import hooks
from dmot_ray.runtime.cluster import bundles, machines
from dmot_ray.runtime.placement import Layout, Need
from dmot_ray.studies.planning.costs import run_seconds
from dmot_ray.studies.running.attempts import Attempts
from dmot_ray.studies.running.batches import deal
from dmot_ray.studies.running.trial import Outcome, RunBatch, fault_of, was_preempted
from dmot_ray.studies.stored.saved_runs import Task

_LOOK_EVERY = 15.0  # Seconds without a running trial after which the cluster is looked at.


class _Collector(tune.Callback):
    """Saves each run as it ends; stops the round if that fails, or if its cores are gone.

    Tune restarts a pre-empted trial from its beginning, so a run may arrive more than once.
    """

    def __init__(
        self,
        batches: list[list[Task]],
        attempts: Attempts,
        layout: Layout,
        need: Need,
        say: Callable[[str], None],
    ) -> None:
        self._left, self._attempts = [list(batch) for batch in batches], attempts
        self._layout, self._need, self._say = layout, need, say
        self._last_running, self._said_busy = time.monotonic(), False
        self._last_preempted = -_LOOK_EVERY
        self.error: Exception | None = None
        self.stranded = False

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its callbacks for a restore that we never ask for.

    def on_trial_result(
        self, iteration: int, trials: Any, trial: Any, result: Any, **info: Any
    ) -> None:
        outcome: Outcome = result["outcome"]
        task, tables, left = Task(*outcome.task), outcome.tables, self._left[trial.config["batch"]]
        outcome.tables = None
        if task not in left or self.error:
            return
        left.remove(task)
        try:
            if outcome.fault:
                self._attempts.failed(task, outcome.fault)
            elif tables:
                self._attempts.succeeded(task, pickle.loads(tables), self._layout)
        except StudyError as error:
            self.error = error

    def on_trial_recover(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        if time.monotonic() - self._last_preempted > _LOOK_EVERY:
            self._say("A machine was pre-empted; its runs start again elsewhere.")
        self._last_preempted = time.monotonic()

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        if not was_preempted(error := trial.get_pickled_error()):
            for task in self._left[trial.config["batch"]][:1]:
                self._attempts.failed(task, fault_of(error))

    def on_step_end(self, iteration: int, trials: Any, **info: Any) -> None:
        now = time.monotonic()
        if any(trial.status == "RUNNING" for trial in trials):
            self._last_running = now
        elif now - self._last_running > _LOOK_EVERY:
            self.stranded = not self._layout.room(self._need.run_bytes, machines())
            self._last_running = now
            if not self.stranded and not self._said_busy:
                self._say("Waiting for workers to start, or for cores to come free.")
                self._said_busy = True


class NewestFirst(FIFOScheduler):
    """Gives an actor that has ended its batch to the newest trial that waits.

    Cores that come free go to the oldest. Were that trial chosen here too, as it is by default,
    the actor that is starting for it would be ended, and a new machine might never get work.
    """

    def choose_trial_to_run(self, tune_controller: Any) -> Any:
        """Return the last trial that is pending, if any."""
        trials = reversed(tune_controller.get_trials())
        return next((trial for trial in trials if trial.status == "PENDING"), None)


@contextlib.contextmanager
def quiet_tune() -> Iterator[None]:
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


def fan_out(
    attempts: Attempts, layout: Layout, need: Need, say: Callable[[str], None], *, elastic: bool
) -> None:
    """Try each pending task once.

    On an `elastic` cluster, the trials that wait for cores are what makes an autoscaler add
    machines, and they start on each machine as it joins.
    """
    plan = attempts.writer.plan
    groups = [(plan.experiment(g), plan.recorded(g)) for g in range(len(plan.groups))]
    seconds = [run_seconds(*group) for group in groups]
    batches = deal(attempts.pending(), seconds, layout.concurrent, elastic=elastic)
    collector = _Collector(batches, attempts, layout, need, say)

    class Stop(tune.Stopper):
        def __call__(self, trial_id: str, result: Any) -> bool:
            return False

        def stop_all(self) -> bool:
            return bool(collector.error or collector.stranded)

    trainable = tune.with_parameters(
        RunBatch,
        batches=[[tuple(task) for task in batch] for batch in batches],
        experiments=[pickle.dumps(group) for group in groups],
        nodes=plan.node_counts(),
        hosts=layout.hosts,
        at_once=need.cores and layout.cpus,
        shipment=plan.plugins,
    )
    if elastic:
        reserved, most = bundles(layout, need.run_bytes), need.cores and need.cores // layout.cpus
    else:
        reserved, most = [{"CPU": 1.0}] * layout.cpus, layout.concurrent
    with (
        tempfile.TemporaryDirectory(prefix="dmot-tune-") as scratch,
        quiet_tune(),
        hooks.lean_tune(),
    ):
        tune.Tuner(
            tune.with_resources(trainable, tune.PlacementGroupFactory(reserved, strategy="PACK")),
            param_space={"batch": tune.grid_search(list(range(len(batches))))},
            tune_config=tune.TuneConfig(
                scheduler=NewestFirst(),  # type: ignore[no-untyped-call]
                reuse_actors=True,
                max_concurrent_trials=most,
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
