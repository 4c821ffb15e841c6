"""Running a planned study into its folder."""

import dataclasses
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dmot_ray.metrics.registry import METRICS
from dmot_ray.numerics.types import Bools, Floats
from dmot_ray.simulation.faults import Fault
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.executor import Executor
from dmot_ray.studies.running.failures import how_to_repeat
from dmot_ray.studies.running.growing import Growth
from dmot_ray.studies.running.precision import FIRST_LOOK, is_precise, next_look
from dmot_ray.studies.running.work import Case, Job, Work
from dmot_ray.studies.running.writer import FolderWriter
from dmot_ray.studies.stored.batches import Form, Task
from dmot_ray.studies.stored.contents import Slot
from dmot_ray.studies.stored.gathering import Gathering
from dmot_ray.studies.stored.journal import Entry, Journal
from dmot_ray.studies.stored.pieces import saved_runs, summary_rows


@dataclasses.dataclass
class _Group:
    """The state of one group of sweep points.

    Attributes:
        slots: Its methods at each point.
        due: (runs, slots) what is to be made, and has not been handed out.
        asked: (runs, slots) what is saved, or has ever been due.
        open_runs: Those that are due or under way.
    """

    slots: list[Slot]
    due: Bools
    asked: Bools
    open_runs: int = 0


class StudyRuns(Work):
    """The runs that a study's folder lacks. Each is made for just the slots that lack it.

    The smallest networks come first. A process keeps memory that it has once used, so a small run
    after a large one would show the peak of that.

    Attributes:
        runs: Those that each point is to have. With `precision` they grow, batch by batch.
        reused: The runs of a method at a point that the folder had already.
        failures: The runs that never succeeded, as the manifest has them.
        progress: Is told `saved` and `total`.
    """

    def __init__(self, growth: Growth, journal: Journal) -> None:
        self.plan = plan = growth.plan
        self._contents = contents = growth.contents
        self._folder = journal.folder
        self.form = Form(dict(journal.metrics), contents.points, contents.edition)
        self.failures: dict[Task, dict[str, Any]] = {}
        self.progress: Callable[[int, int], None] = lambda *_: None
        self.runs = list(contents.runs)
        self._cases: list[tuple[int, Case]] = []  # With the group of each. A task has its number.
        self._case_numbers: dict[tuple[int, bytes], int] = {}
        self._coming = deque[Iterator[Job]]()
        self._scores: dict[Slot, Floats] = {}  # (runs, metrics of `precision`)
        self._left = 0
        self._groups = self._from_journal(journal)
        if plan.config.precision:
            self._begin_looking(growth.least, journal)
        for number in range(len(self._groups)):
            self._ask(number)
        self.reused = sum(int((each.asked & ~each.due).sum()) for each in self._groups)
        nodes = plan.node_counts()
        for size in sorted(set(nodes)):
            self._coming.append(self._jobs([g for g, own in enumerate(nodes) if own == size]))

    def _from_journal(self, journal: Journal) -> list[_Group]:
        saved = saved_runs(journal, self._contents)
        groups = []
        for slots in self._contents.slots or ():
            asked = np.zeros((max(self.runs[slot.point] for slot in slots), len(slots)), np.bool_)
            for column, slot in enumerate(slots):
                runs = saved.get(slot, np.empty(0, np.int64))
                asked[runs[runs < self.runs[slot.point]], column] = True
            groups.append(_Group(slots, np.zeros_like(asked), asked))
        return groups

    def _begin_looking(self, least: list[int], journal: Journal) -> None:
        """A point's first look is at the runs that it had, and at no fewer than the rule's."""
        metrics = len(self.plan.config.precision)
        for slot in (slot for group in self._groups for slot in group.slots):
            self._scores[slot] = np.full((self.runs[slot.point], metrics), np.nan)
        for entry in journal:
            self._note_scores(entry)
        self.runs = [
            min(max(n, FIRST_LOOK), most) for n, most in zip(least, self.runs, strict=True)
        ]

    def _note_scores(self, entry: Entry) -> None:
        rows = summary_rows(entry, self._contents)
        scores = rows.select(list(self.plan.config.precision)).to_numpy()
        for (point, method, run), own in zip(
            rows["point", "method", "run"].rows(), scores, strict=True
        ):
            self._scores[Slot(point, method)][run] = own

    def _ask(self, number: int) -> None:
        """Make due what a group lacks. If that is nothing, its imprecise points get more runs."""
        group = self._groups[number]
        while True:
            limits = [self.runs[slot.point] for slot in group.slots]
            wanted = np.arange(len(group.asked))[:, None] < limits
            group.due = wanted & ~group.asked
            group.asked |= wanted
            group.open_runs = int(group.due.any(axis=1).sum())
            if group.open_runs or not self._look(number):
                break
        self._left += group.open_runs

    def _look(self, number: int) -> bool:
        """Give another batch to each point of a group that needs one; say whether any does."""
        half_widths = list(self.plan.config.precision.values())
        has_grown = False
        for point in self._contents.groups[number] if half_widths else ():
            runs = self.runs[point]
            most = self._contents.runs[point]
            slots = (slot for slot in self._groups[number].slots if slot.point == point)
            if runs < most and not is_precise((self._scores[s][:runs] for s in slots), half_widths):
                self.runs[point] = next_look(runs, most)
                has_grown = True
        return has_grown

    def _jobs(self, numbers: list[int]) -> Iterator[Job]:
        """Yield what is due in some groups now, run by run."""
        due = {number: self._groups[number].due for number in numbers}
        return (
            self._job(number, run, own[run])
            for run in range(max(map(len, due.values())))
            for number, own in due.items()
            if run < len(own) and own[run].any()
        )

    def _job(self, number: int, run: int, chosen: Bools) -> Job:
        key = (number, chosen.tobytes())
        if key not in self._case_numbers:
            slots = self._groups[number].slots
            experiment = self.plan.experiment(number, {slots[k] for k in np.flatnonzero(chosen)})
            self._case_numbers[key] = len(self._cases)
            self._cases.append((number, Case(experiment, self.plan.recorded(number))))
        case = self._case_numbers[key]
        return Job(Task(run, case), self._cases[case][1], f"Run {run}")

    @property
    def total(self) -> int:
        """The runs of all groups together, as far as they are known."""
        return sum(max(self.runs[point] for point in group) for group in self._contents.groups)

    @property
    def saved(self) -> int:
        """Those of them that are done."""
        return self.total - self._left - len(self.failures)

    @property
    def left(self) -> int:
        """The runs that are due or under way."""
        return self._left

    def take(self) -> Job | None:
        """Return the next run."""
        while self._coming:
            if job := next(self._coming[0], None):
                return job
            self._coming.popleft()
        return None

    def add(self, entry: Entry) -> None:
        """Count some runs."""
        if self._scores:
            self._note_scores(entry)
        for task in entry.tasks:
            self._end(task)
        self.progress(self.saved, self.total)

    def _end(self, task: Task) -> None:
        number, _ = self._cases[task.group]
        group = self._groups[number]
        group.open_runs -= 1
        self._left -= 1
        if not group.open_runs and self._scores:
            self._ask(number)
            self._coming.append(self._jobs([number]))

    def give_up(self, job: Job, fault: Fault, tries: int) -> None:
        """Note a run that has failed."""
        experiment = job.case.experiment
        self.failures[job.task] = {
            "run": job.task.run,
            "seed": experiment.config.seed,
            "points": list(experiment.points),
            "methods": list(dict.fromkeys(lane.name for lane in experiment.lanes)),
            "tries": tries,
            "cause": fault.cause,
        }
        self._end(job.task)

    def how_to_repeat(self, job: Job, fault: Fault) -> str:
        """Return the command that repeats a run in one process."""
        return how_to_repeat(fault, self.plan, job, f"{self._folder}/config.yaml")


def execute(
    writer: FolderWriter, address: str | None, terminal: Terminal, begun: Callable[[], None]
) -> Exception | None:
    """Run what the folder lacks, and write the study's tables.

    `begun` is called once the folder can be opened as an unfinished study. Returns the last
    exception of a run in this process.
    """
    plan = writer.growth.plan
    journal = Journal(writer.folder, METRICS | plan.own_metrics)
    work = StudyRuns(writer.growth, journal)
    executor = Executor(work, address, terminal)
    if work.saved:
        terminal.say(f"Resuming: {work.saved:,} of {work.total:,} runs are done.")
    if work.reused and work.left and writer.growth.tentative != {"methods": [], "points": []}:
        terminal.say(f"Growing: {work.reused:,} runs of a method at a point are not made again.")
    with terminal.bar("Running", "runs") as work.progress, executor.connected():
        work.progress(work.saved, work.total)
        writer.begin()
        begun()
        executor.run(journal)
    contents = dataclasses.replace(writer.growth.contents, runs=work.runs)
    Gathering(journal, contents, [point.config.steps for point in plan.points]).write()
    writer.end(work.runs, sorted(work.failures.values(), key=lambda f: (f["run"], f["points"])))
    return executor.error
