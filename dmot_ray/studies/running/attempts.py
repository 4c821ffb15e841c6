"""The one account of failures: which runs are tried again, and what the user is told."""

from collections import Counter, deque
from collections.abc import Callable

from dmot_ray.runtime.shipping import as_sent
from dmot_ray.simulation.faults import Fault
from dmot_ray.studies.running.failures import place_of
from dmot_ray.studies.running.work import Job, Work
from dmot_ray.studies.stored.batches import Task

_MOST_SAID = 10
_MOST_TRACED = 3


class Attempts:
    """Takes the outcome of each try.

    A run is the same on every try. So once an exception has come twice at one place of a run, it is
    a mistake in the code, and no run that fails on that line is tried again. To find out, the first
    run that fails on a line is tried again as a probe, and the others wait for it.

    Attributes:
        again: The runs that are due for another try.
    """

    def __init__(self, work: Work, say: Callable[[str], None]) -> None:
        self.again = deque[Job]()
        self._work = work
        self._say = say
        self._retries = work.plan.config.retries
        self._failed = Counter[Task]()
        self._faults: dict[Task, Fault] = {}
        self._waiting: dict[str, list[Job]] = {}  # By the origin of a fault, the probe first.
        self._probed = set[str]()
        self._lasting = set[str]()
        self._traced = set[str]()

    def succeeded(self, task: Task) -> None:
        """Note that a run is done."""
        if before := self._faults.pop(task, None):
            self._end_probe(task, before)

    def failed(self, job: Job, fault: Fault) -> None:
        """Count a failure and tell of it; then have the run tried again, or given up."""
        self._failed[job.task] += 1
        before = self._faults.get(job.task)
        self._faults[job.task] = fault
        if before and fault.trace and before._replace(trace=fault.trace) == fault:
            self._lasting.add(fault.origin)
        self._tell(job, fault)
        if before:
            self._end_probe(job.task, before)
        self._decide(job)

    def _has_a_try(self, task: Task) -> bool:
        fault = self._faults[task]
        is_lasting = fault.trace and fault.origin in self._lasting
        return self._failed[task] <= self._retries and not is_lasting

    def _decide(self, job: Job) -> None:
        fault = self._faults[job.task]
        if not self._has_a_try(job.task):
            self._work.give_up(job, fault, self._failed[job.task])
        elif not fault.trace or fault.origin in self._probed:
            self.again.append(job)
        elif fault.origin in self._waiting:
            self._waiting[fault.origin].append(job)
        else:
            self._waiting[fault.origin] = [job]
            self.again.append(job)

    def _end_probe(self, task: Task, fault: Fault) -> None:
        """If a run that has had another try was a probe, decide on those that waited for it."""
        waiting = self._waiting.get(fault.origin)
        if waiting and waiting[0].task == task:
            self._probed.add(fault.origin)
            for job in self._waiting.pop(fault.origin)[1:]:
                self._decide(job)

    def _tell(self, job: Job, fault: Fault) -> None:
        """Tell of a failure: in full if it is the first of its kind."""
        if self._failed.total() <= _MOST_SAID:
            is_retried = self._has_a_try(job.task) and not fault.trace
            again = "; it will be retried" if is_retried else ""
            place = place_of(fault, job.case.experiment)
            self._say(f"{job.title} failed{place}{again}: {fault.cause}")
        if fault.trace and fault.origin not in self._traced and len(self._traced) < _MOST_TRACED:
            self._traced.add(fault.origin)
            self._say(as_sent(fault.trace))
            if command := self._work.how_to_repeat(job, fault):
                self._say(f"To repeat it in one process, with the debugger:\n  {command}")
