"""The one executor of studies and tunings: it deals runs to workers, and saves what they make."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

from dmot_ray.errors import InputError, StudyError
from dmot_ray.runtime.machine import this_machine
from dmot_ray.runtime.placement import Layout, choose_layout
from dmot_ray.runtime.session import has_session, ray_session
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.attempts import Attempts
from dmot_ray.studies.running.failures import KEPT
from dmot_ray.studies.running.needs import compile_plan, need_of, workers_worthwhile
from dmot_ray.studies.running.pool import InlinePool, Pool
from dmot_ray.studies.running.reports import Report
from dmot_ray.studies.running.work import Job, Work
from dmot_ray.studies.stored.batches import Task
from dmot_ray.studies.stored.journal import Journal

_PREEMPTION_NEWS = 15.0  # Seconds within which further losses are taken to be of the same machine.


class Dealer:
    """Keeps the workers of a pool busy with some work, until that has ended.

    A worker gets as many runs as take a few seconds. It gets fewer at first, so that results soon
    show, and fewer towards the end, so that all workers end together.

    Attributes:
        has_begun: Whether any worker has reported.
    """

    def __init__(self, work: Work, journal: Journal, say: Callable[[str], None]) -> None:
        self._work = work
        self._journal = journal
        self._say = say
        self._attempts = Attempts(work, say)
        self._given: dict[str, dict[Task, Job]] = {}  # By worker, those that it has not reported.
        self._under_way = 0
        self._seconds: dict[int, float] = {}  # Of a run, by group.
        self._began = self._preempted = -math.inf
        self.has_begun = False

    def run(self, pool: Pool) -> None:
        """Do the work."""
        while self._work.left:
            for worker in pool.idle():
                if not (jobs := self._next_jobs(pool)):
                    break
                self._given[worker] = {job.task: job for job in jobs}
                self._under_way += len(jobs)
                pool.give(worker, jobs)
            for worker, report in pool.reports(self._work.width):
                self._take(worker, report)

    def _next_jobs(self, pool: Pool) -> list[Job]:
        """Return a batch. It ends with any run whose time is not known yet."""
        waiting = 0 if self._work.is_urgent else self._work.left - self._under_way
        share = waiting / (2 * pool.size)
        longest = min(pool.batch_seconds, (time.monotonic() - self._began) / 2)
        again = self._attempts.again
        jobs: list[Job] = []
        seconds = 0.0
        while not jobs or (len(jobs) < share and seconds < longest):
            if not (job := again.popleft() if again else self._work.take()):
                break
            jobs.append(job)
            seconds += self._seconds.get(job.task.group, math.inf)
        return jobs

    def _take(self, worker: str, report: Report) -> None:
        if not self.has_begun:
            self.has_begun = True
            self._began = time.monotonic()
        given = self._given[worker]
        self._under_way -= len(given)
        if report.batch:
            entry = self._journal.add(report.batch)
            self._seconds.update(report.seconds)
            self._work.add(entry)
            for task in entry.tasks:
                del given[task]
                self._attempts.succeeded(task)
        for task, fault in report.faults.items():
            self._attempts.failed(given.pop(task), fault)
        if report.is_lost:
            self._lose(list(self._given.pop(worker).values()), report)
        else:
            self._under_way += len(given)

    def _lose(self, jobs: list[Job], report: Report) -> None:
        """Take back the runs of a worker that is gone."""
        if report.loss and jobs:
            self._attempts.failed(jobs.pop(0), report.loss)
        elif not report.loss:
            if time.monotonic() - self._preempted > _PREEMPTION_NEWS:
                self._say("A machine was pre-empted; its runs start again elsewhere.")
            self._preempted = time.monotonic()
        self._attempts.again.extend(jobs)


class Executor:
    """Does some work where its config says: inline, on a private Ray, or on a cluster.

    Making one refuses work that this machine cannot hold, and compiles its kernels, unless it is
    for a cluster. Nothing is written until `run`.

    Attributes:
        error: The last exception of a run in this process.
    """

    def __init__(self, work: Work, address: str | None, terminal: Terminal) -> None:
        self._work = work
        self._address = address
        self._say = terminal.say
        self._on_ray = bool(work.left) and work.plan.config.placement != "inline"
        self._local: Layout | None = None
        self.error: Exception | None = None
        if work.left and not (self._on_ray and (address or has_session())):
            self._local = choose_layout(need_of(work.plan, work.left), [this_machine()])
            with terminal.compilation():
                compile_plan(work.plan)

    @contextlib.contextmanager
    def connected(self) -> Iterator[None]:
        """Start or join Ray for the length of a block, if the work needs it."""
        cores = self._work.plan.config.cores
        with ray_session(self._address, cores) if self._on_ray else contextlib.nullcontext():
            yield

    def run(self, journal: Journal) -> None:
        """Make the runs, and save them. Call it while `connected`."""
        dealer = Dealer(self._work, journal, self._say)
        if self._on_ray:
            self._run_on_ray(dealer)
        else:
            dealer.run(pool := InlinePool(self._work.form, self._work.plan.plugins))
            self.error = pool.error

    def _run_on_ray(self, dealer: Dealer) -> None:
        """Lay the runs out anew whenever the cluster is left with no room for them."""
        from dmot_ray.runtime.cluster import bundles, layout_when_ready
        from dmot_ray.studies.running.tune_pool import StrandedError, TunePool

        work = self._work
        while work.left:
            need = need_of(work.plan, work.left)
            try:
                layout = self._local or layout_when_ready(
                    need, self._say, under_way=dealer.has_begun
                )
            except InputError as error:
                if not dealer.has_begun:
                    raise
                raise StudyError(f"{error} {KEPT}") from error
            hint = ""
            if (need.placement, layout.placement) == ("auto", "packed") and not dealer.has_begun:
                hint = " `--placement actor-per-node` gives each node its own."
            self._say(f"Placement {layout}.{hint}")
            if self._local:
                reserved = [{"CPU": 1.0}] * layout.cpus
                most = layout.concurrent
            else:
                reserved = bundles(layout, need)
                most = workers_worthwhile(work.plan, need, layout)
            with (
                contextlib.suppress(StrandedError),
                TunePool(work, layout, need, reserved, most, self._say) as pool,
            ):
                dealer.run(pool)
