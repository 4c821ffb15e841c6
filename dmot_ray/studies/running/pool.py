"""The workers that make runs for the executor, and the one that does so in this process."""

import abc
from collections.abc import Iterator, Sequence

from dmot_ray.runtime.placement import Layout
from dmot_ray.runtime.shipping import Shipment
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.faults import Fault
from dmot_ray.simulation.node import InlineHosts
from dmot_ray.studies.running.reports import Report, report_of
from dmot_ray.studies.running.work import Job
from dmot_ray.studies.stored.batches import Form


class Pool(abc.ABC):
    """Some workers, which may come and go. Each has a name.

    Attributes:
        size: How many there are, or are soon to be.
        batch_seconds: The most work that one should be given at a time, and leave unsaved.
    """

    size = 1
    batch_seconds = 0.0

    @abc.abstractmethod
    def idle(self) -> list[str]:
        """Return the workers that have nothing to do."""

    @abc.abstractmethod
    def give(self, worker: str, jobs: Sequence[Job]) -> None:
        """Have an idle worker make some runs, in their order."""

    @abc.abstractmethod
    def reports(self, wanted: int) -> Iterator[tuple[str, Report]]:
        """Wait a moment, and yield what workers have to say. No more are `wanted` than so many."""


class InlinePool(Pool):
    """One worker, in this process. Each run is saved as it ends.

    Attributes:
        error: The last exception of a run.
    """

    def __init__(self, form: Form, plugins: Shipment) -> None:
        self._plugins = plugins
        self._form = form
        self._coordinator = Coordinator(InlineHosts())
        self._jobs: list[Job] = []
        self.error: Exception | None = None

    def idle(self) -> list[str]:
        """Return the worker, unless it has runs to make."""
        return [] if self._jobs else ["inline"]

    def give(self, worker: str, jobs: Sequence[Job]) -> None:
        """Note some runs."""
        self._jobs = list(jobs)

    def reports(self, wanted: int) -> Iterator[tuple[str, Report]]:
        """Make them."""
        while self._jobs:
            task, case, _ = self._jobs.pop(0)
            try:
                with self._plugins.at_home():
                    tables = self._coordinator.run(case.experiment, task.run, case.recorded)
            except Exception as error:
                self.error = error
                yield "inline", Report(faults={task: Fault.of(error)})
            else:
                yield "inline", report_of({task: tables}, self._form, Layout("inline", 0, 1, 1))
