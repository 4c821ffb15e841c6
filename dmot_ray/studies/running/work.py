"""What the executor is given to do, and what its workers say of it."""

import abc
from dataclasses import dataclass
from typing import NamedTuple

from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.faults import Fault
from dmot_ray.simulation.run import RunInput
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.stored.batches import Form, Task
from dmot_ray.studies.stored.journal import Entry


@dataclass(frozen=True, eq=False)
class Case:
    """What some runs simulate. It is sent to a cluster once, however many they are."""

    experiment: Experiment
    recorded: RunInput


class Job(NamedTuple):
    """A run that is to be made, and its `title` in messages."""

    task: Task
    case: Case
    title: str


class Work(abc.ABC):
    """A study or a tuning, as a source of runs. It starts from what its journal already has.

    Attributes:
        plan: Its config, data and plug-ins.
        form: What is kept of its runs.
    """

    plan: Plan
    form: Form

    @property
    @abc.abstractmethod
    def left(self) -> int:
        """The runs that it expects to need still, with those under way. It has ended at 0."""

    @property
    def width(self) -> int:
        """The most runs that can go at once."""
        return self.left

    @property
    def is_urgent(self) -> bool:
        """Whether its next runs depend on earlier ones, none of which should wait in a batch."""
        return False

    @abc.abstractmethod
    def take(self) -> Job | None:
        """Return the next run, or None if there is none until another has ended."""

    @abc.abstractmethod
    def add(self, entry: Entry) -> None:
        """Take in some runs that have just been saved."""

    @abc.abstractmethod
    def give_up(self, job: Job, fault: Fault, tries: int) -> None:
        """Go on without a run that has failed for good."""

    def how_to_repeat(self, job: Job, fault: Fault) -> str:
        """Return the command that repeats a run in one process, if there is one."""
        return ""
