"""Running a planned study into its folder."""

import functools
from collections.abc import Callable
from typing import Any

from dmot_ray.metrics.registry import METRICS
from dmot_ray.simulation.faults import Fault
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.executor import Executor
from dmot_ray.studies.running.failures import how_to_repeat
from dmot_ray.studies.running.work import Case, Job, Work
from dmot_ray.studies.running.writer import FolderWriter
from dmot_ray.studies.stored.batches import Form, Task
from dmot_ray.studies.stored.gathering import Gathering
from dmot_ray.studies.stored.journal import Entry, Journal


class StudyRuns(Work):
    """The runs that a study's folder lacks.

    The smallest networks come first. A process keeps memory that it has once used, so a small run
    after a large one would show the peak of that.

    Attributes:
        total: The number of its tasks.
        saved: That of those which are done.
        failures: The runs that never succeeded, as the manifest has them.
        progress: Is told `saved` and `total`.
    """

    def __init__(self, plan: Plan, journal: Journal) -> None:
        self.plan = plan
        self.form = Form(dict(journal.metrics), [point.values for point in plan.points])
        self._folder = journal.folder
        self._case = functools.cache(lambda g: Case(plan.experiment(g), plan.recorded(g)))
        runs = plan.config.runs
        nodes = plan.node_counts()
        done = {task for task in journal.tasks(runs) if task.group < len(nodes)}
        sizes = [[g for g, own in enumerate(nodes) if own == size] for size in sorted(set(nodes))]
        every = (Task(run, group) for groups in sizes for run in range(runs) for group in groups)
        self._coming = (task for task in every if task not in done)
        self.total = runs * len(nodes)
        self.saved = len(done)
        self.failures: dict[Task, dict[str, Any]] = {}
        self.progress: Callable[[int, int], None] = lambda *_: None

    @property
    def left(self) -> int:
        """The runs that are neither saved nor given up."""
        return self.total - self.saved - len(self.failures)

    def take(self) -> Job | None:
        """Return the next run."""
        task = next(self._coming, None)
        return task and Job(task, self._case(task.group), f"Run {task.run}")

    def add(self, entry: Entry) -> None:
        """Count some runs."""
        self.saved += len(entry.tasks)
        self.progress(self.saved, self.total)

    def give_up(self, job: Job, fault: Fault, tries: int) -> None:
        """Note a run that has failed."""
        self.failures[job.task] = {
            "run": job.task.run,
            "seed": job.case.experiment.config.seed,
            "points": self.plan.groups[job.task.group],
            "tries": tries,
            "cause": fault.cause,
        }

    def how_to_repeat(self, job: Job, fault: Fault) -> str:
        """Return the command that repeats a run in one process."""
        run, group = job.task
        return how_to_repeat(fault, self.plan, group, run, f"{self._folder}/config.yaml")


def execute(
    writer: FolderWriter, address: str | None, terminal: Terminal, begun: Callable[[], None]
) -> Exception | None:
    """Run what the folder lacks, and write the study's tables.

    `begun` is called once the folder can be opened as an unfinished study. Returns the last
    exception of a run in this process.
    """
    plan = writer.plan
    journal = Journal(writer.folder, METRICS | plan.own_metrics)
    work = StudyRuns(plan, journal)
    executor = Executor(work, address, terminal)
    if work.saved:
        terminal.say(f"Resuming: {work.saved:,} of {work.total:,} runs are done.")
    with terminal.bar("Running", "runs") as work.progress, executor.connected():
        work.progress(work.saved, work.total)
        writer.begin()
        begun()
        executor.run(journal)
    points = [point.values for point in plan.points]
    steps = [point.config.steps for point in plan.points]
    Gathering(journal, plan.config.runs, points, steps).write()
    failures = [work.failures[task] for task in sorted(work.failures)]
    writer.mark("failed" if failures else "complete", failures)
    return executor.error
