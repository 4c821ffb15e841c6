"""Workers on Ray. Tune reserves their cores and starts them, as trials, in a thread of its own."""

import contextlib
import logging
import pickle
import queue
import tempfile
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import ray
from ray import tune
from ray.tune.progress_reporter import TrialProgressCallback
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from dmot_ray.errors import StudyError
from dmot_ray.runtime import hooks
from dmot_ray.runtime.cluster import machines
from dmot_ray.runtime.placement import Layout, Need
from dmot_ray.runtime.variables import environment
from dmot_ray.studies.running.failures import KEPT
from dmot_ray.studies.running.pool import Pool
from dmot_ray.studies.running.reports import Report
from dmot_ray.studies.running.trial import Order, RunBatch, fault_of, loss_of
from dmot_ray.studies.running.work import Case, Job, Work

_LOOK_EVERY = 15.0  # Seconds without a worker after which the cluster is looked at.
_MOST_FALSE_STARTS = 3
_LEAST_WAITING = 200  # Trials that may wait for cores, which is the demand that an autoscaler sees.
_BATCH_SECONDS = 5.0
_BATCHES_A_SECOND = 50  # From all workers together; past that, batches get longer.
_POLL_SECONDS = 0.2
_SETTLING_SECONDS = 2.0  # After a change, Tune stays alert for so long.
_TURN_SECONDS = 0.05  # Its loop takes one event in a turn, and would else spin.
_CLOSING_SECONDS = 30.0


class StrandedError(Exception):
    """The cluster has no worker left, and no room for another."""


class _Staff:
    """What the driver's thread and Tune's tell each other.

    Attributes:
        wanted: The number of trials that there should be; None once the work has ended.
        hired: The ids of the trials that have started, with their actors.
        dismissed: The ids of the trials whose actors have been ended.
        false_starts: Why trials could not start.
        news: Set when Tune has something to do.
    """

    def __init__(self, wanted: int) -> None:
        self.wanted: int | None = wanted
        self.hired = queue.SimpleQueue[tuple[str, Any]]()
        self.dismissed: set[str] = set()
        self.false_starts: list[str] = []
        self.news = threading.Event()


class _Vacancies(Searcher):
    """Asks for a trial while there are fewer than are wanted."""

    def __init__(self, staff: _Staff) -> None:
        super().__init__()
        self._staff = staff
        self._live: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its searcher for a restore that we never ask for.

    def set_search_properties(self, *_: Any, **__: Any) -> bool:
        return True

    def suggest(self, trial_id: str) -> Any:
        wanted = self._staff.wanted
        if wanted is None:
            return Searcher.FINISHED
        if len(self._live) >= wanted:
            return None
        self._live.add(trial_id)
        return {"worker": trial_id}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        self._live.discard(trial_id)


class _Foreman(FIFOScheduler):
    """Hands each trial to the driver once it has started, and stops those that are not wanted."""

    def __init__(self, staff: _Staff) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._staff = staff
        self._states: list[str] = []
        self._changed = time.monotonic()

    def __getstate__(self) -> dict[str, Any]:
        return {}

    def on_trial_result(self, tune_controller: Any, trial: Any, result: Any) -> str:
        introduction = result["introduction"]
        self._staff.hired.put((trial.trial_id, introduction.actor))
        introduction.actor = None
        self._changed = time.monotonic()
        return self.NOOP

    def on_trial_error(self, tune_controller: Any, trial: Any) -> None:
        if trial.trial_id not in self._staff.dismissed:
            self._staff.false_starts.append(fault_of(trial.get_pickled_error()).cause)

    def choose_trial_to_run(self, tune_controller: Any) -> Any:
        """Tune asks this in each turn of its loop, and starts the waiting trials by itself."""
        staff = self._staff
        live = [each for each in tune_controller.get_trials() if not each.is_finished()]
        self._rest([trial.status for trial in live])
        wanted = staff.wanted
        leaving = [each for each in live if wanted is None or each.trial_id in staff.dismissed]
        if wanted is not None and (surplus := len(live) - len(leaving) - wanted) > 0:
            leaving += [each for each in live if each.status == "PENDING"][-surplus:]
        for trial in leaving:
            tune_controller.stop_trial(trial)

    def _rest(self, states: list[str]) -> None:
        """Spare the driver the CPU time of Tune's loop, while nothing changes."""
        if states != self._states or self._staff.news.is_set():
            self._changed = time.monotonic()
        elif time.monotonic() - self._changed > _SETTLING_SECONDS:
            self._staff.news.wait(1 if "PENDING" in states else 5)
        else:
            self._staff.news.wait(_TURN_SECONDS / max(len(states), 1))
        self._staff.news.clear()
        self._states = states


class _NoProgress(TrialProgressCallback):
    """Takes the place of Tune's own, which prints a line for each trial that never started."""

    def on_trial_complete(self, *_: Any, **__: Any) -> None:
        pass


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


class TunePool(Pool, contextlib.ExitStack):
    """The trials of one layout, for the length of a block.

    The trials that wait for cores are what makes an autoscaler add machines, and they start on each
    machine as it joins.

    Args:
        work: What they are for.
        layout: Of a run.
        need: From which that was chosen.
        reserved: The bundles of each trial.
        most: The most trials to ask for.
        say: Tells the user.
    """

    def __init__(
        self,
        work: Work,
        layout: Layout,
        need: Need,
        reserved: list[dict[str, float]],
        most: int,
        say: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._layout = layout
        self._need = need
        self._most = most
        self._say = say
        self._staff = _Staff(min(most, work.width))
        self._actors: dict[str, Any] = {}
        self._idle: list[str] = []
        self._busy: dict[Any, str] = {}  # By the reference to its next report.
        self._sent = weakref.WeakKeyDictionary[Case, tuple[int, Any]]()
        self._last_staffed = time.monotonic()
        self._has_said_busy = False
        self._crash: BaseException | None = None
        trainable = tune.with_parameters(
            RunBatch,
            form=pickle.dumps(work.form),
            layout=layout,
            capped=bool(need.cores),
            shipment=work.plan.plugins,
        )
        bundles = tune.PlacementGroupFactory(reserved, strategy="PACK")
        self._trainable = tune.with_resources(trainable, bundles)

    def __enter__(self) -> "TunePool":
        waiting = max(_LEAST_WAITING, self._layout.concurrent)
        scratch = tempfile.TemporaryDirectory(prefix="dmot-tune-", ignore_cleanup_errors=True)
        folder = self.enter_context(scratch)
        self.enter_context(environment({"TUNE_MAX_PENDING_TRIALS_PG": str(waiting)}))
        self.enter_context(_quiet_tune())
        self.enter_context(hooks.lean_tune())
        self._thread = threading.Thread(target=self._tune, args=(folder,), daemon=True)
        self._thread.start()
        self.callback(self._close)
        return self

    def _tune(self, folder: str) -> None:
        try:
            tune.Tuner(
                self._trainable,
                tune_config=tune.TuneConfig(
                    search_alg=_Vacancies(self._staff),
                    scheduler=_Foreman(self._staff),
                    num_samples=-1,
                ),
                run_config=tune.RunConfig(
                    storage_path=folder,
                    verbose=0,
                    callbacks=[_NoProgress()],
                    checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
                ),
            ).fit()
        except BaseException as error:
            self._crash = error

    def _close(self) -> None:
        self._staff.wanted = None
        self._take_on_hired()
        for worker in list(self._actors):
            self._dismiss(worker)
        self._staff.news.set()
        self._thread.join(_CLOSING_SECONDS)

    def idle(self) -> list[str]:
        """Return the workers that have nothing to do."""
        self._take_on_hired()
        self.size = max(len(self._actors), self._layout.concurrent)
        self.batch_seconds = max(_BATCH_SECONDS, self.size / _BATCHES_A_SECOND)
        return list(self._idle)

    def give(self, worker: str, jobs: Sequence[Job]) -> None:
        """Send a worker some runs."""
        self._idle.remove(worker)
        self._call(worker, [Order(job.task, *self._stored(job.case)) for job in jobs])

    def reports(self, wanted: int) -> Iterator[tuple[str, Report]]:
        """Yield the reports that are there, or the first that comes within a moment.

        Raises:
            StrandedError: If no worker is left, and none can come.
            StudyError: If no worker can be started.
        """
        self._staff_to(min(wanted, self._most))
        if not self._busy:
            time.sleep(_POLL_SECONDS / 4)
            self._check_staff()
            return
        self._last_staffed = time.monotonic()
        answers = list(self._busy)
        if ray.wait(answers, timeout=_POLL_SECONDS)[0]:
            for answer in ray.wait(answers, num_returns=len(answers), timeout=0)[0]:
                worker = self._busy.pop(answer)
                yield worker, self._report(worker, answer)

    def _report(self, worker: str, answer: Any) -> Report:
        try:
            report: Report = ray.get(answer)
        except ray.exceptions.RayError as error:
            report = Report(is_lost=True, loss=loss_of(error))
        if report.is_lost:
            self._dismiss(worker)
        elif report.goes_on:
            self._call(worker, [])
        else:
            self._idle.append(worker)
        return report

    def _call(self, worker: str, orders: list[Order]) -> None:
        """A batch may take half as long again as it was meant to, before a part is reported."""
        self._busy[self._actors[worker].make.remote(orders, 1.5 * self.batch_seconds)] = worker

    def _stored(self, case: Case) -> tuple[int, Any]:
        """Return a case's number of nodes, and where the cluster finds it."""
        if case not in self._sent:
            content = pickle.dumps((case.experiment, case.recorded))
            self._sent[case] = case.experiment.config.node_count, ray.put(content)
        return self._sent[case]

    def _take_on_hired(self) -> None:
        while not self._staff.hired.empty():
            worker, actor = self._staff.hired.get()
            self._actors[worker] = actor
            self._idle.append(worker)
            self._staff.false_starts.clear()

    def _dismiss(self, worker: str) -> None:
        self._staff.dismissed.add(worker)
        ray.kill(self._actors.pop(worker))
        self._staff.news.set()

    def _staff_to(self, wanted: int) -> None:
        """Ask for so many workers, and give back the cores of any more that are idle."""
        wanted = max(wanted, 1)
        if wanted != self._staff.wanted:
            self._staff.wanted = wanted
            self._staff.news.set()
        while self._idle and len(self._actors) > wanted:
            self._dismiss(self._idle.pop())

    def _check_staff(self) -> None:
        """Say why nothing is being done, unless a worker is there or on its way."""
        if self._actors:
            return
        if not self._thread.is_alive():
            raise StudyError(f"Ray Tune has stopped: {self._crash!r}. {KEPT}") from self._crash
        if len(false_starts := self._staff.false_starts) >= _MOST_FALSE_STARTS * self.size:
            raise StudyError(f"Ray could start no worker: {false_starts[-1]}. {KEPT}")
        if time.monotonic() - self._last_staffed > _LOOK_EVERY:
            self._last_staffed = time.monotonic()
            if not self._layout.room(self._need, machines()):
                raise StrandedError
            if not self._has_said_busy:
                self._say("Waiting for workers to start, or for cores to come free.")
                self._has_said_busy = True
