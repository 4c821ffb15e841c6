"""The course of a tuning: which run comes next, and what its score means."""

import hashlib
import json
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.errors import InputError, StudyError
from dmot_ray.simulation.faults import Fault
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.running.failures import place_of
from dmot_ray.studies.running.work import Case, Job, Work
from dmot_ray.studies.stored.batches import Form, Task
from dmot_ray.studies.stored.journal import Entry, Journal
from dmot_ray.studies.stored.tuning import Scores, Trial, best_of
from dmot_ray.studies.tuning.candidates import Candidates
from dmot_ray.studies.tuning.scoring import ALSO_KEPT, LEAST_RUNS, ended_trial, is_beaten
from dmot_ray.studies.tuning.space import Adviser
from dmot_ray.studies.tuning.writer import TuningWriter

_MOST_SAID = 3


def _group_of(values: dict[str, Any], *, fresh: bool) -> int:
    """Return the number under which the journal has the runs of some values."""
    text = json.dumps([values, fresh], sort_keys=True)
    return int(hashlib.sha256(text.encode()).hexdigest()[:15], 16)


class _Setting(NamedTuple):
    """Some values, on the runs of the search or on the fresh ones; messages use their `title`."""

    values: dict[str, Any]
    group: int
    cases: list[Case]
    title: str

    def job(self, run: int) -> Job:
        """Return one of its runs."""
        case = self.cases[run]
        title = f"Run {run} of seed {case.experiment.config.seed}, of {self.title},"
        return Job(Task(run, self.group), case, title)


@dataclass
class _OpenTrial:
    """A trial under way, with the scores of its rival, and its own that count so far."""

    setting: _Setting
    rival: Sequence[Scores]
    scores: list[Scores] = field(default_factory=list)

    @property
    def needed(self) -> int:
        """How many runs it is sure to need."""
        return max(len(self.scores) + 1, LEAST_RUNS) if self.rival else len(self.setting.cases)


class Search(Work):
    """Hands out single runs, and takes their scores in any order.

    Trial k is chosen from, and measured against, the trials up to k - `tune.parallel` alone, and it
    is stopped on the scores of its first runs, in their order. So no result depends on the number
    of cores, or on a pause. A core for which there is no sure work makes a run that a trial may
    need, since the oldest trial holds up all new ones: first of those that have passed a test.

    Attributes:
        progress: Is told the runs that are done, and all.
    """

    def __init__(
        self,
        plan: Plan,
        candidates: Candidates,
        writer: TuningWriter,
        journal: Journal,
        say: Callable[[str], None],
    ) -> None:
        self.plan = plan
        self.progress: Callable[[int, int], None] = lambda *_: None
        self._candidates = candidates
        self._tune = candidates.tune
        self._writer = writer
        self._say = say
        self._said = 0
        self._adviser = Adviser(self._tune.space, candidates.start)
        kept = (self._tune.metric, *ALSO_KEPT, *plan.own_metrics)
        self.form = Form({name: journal.metrics[name] for name in kept}, None)
        self._outcomes: dict[Task, Scores | Fault] = {}
        self._taken: set[Task] = set()
        self._open: dict[int, _OpenTrial] = {}
        self._unopened = deque(n for n in range(self._tune.trials) if n not in writer.trials)
        self._fresh: dict[str, _Setting] = {}
        self._fresh_jobs = deque[Job]()
        for entry in journal:
            self._read(entry)
        self._begin_confirming()

    @property
    def left(self) -> int:
        """The runs of the trials that have not ended, and the fresh ones."""
        trials = self._tune.trials - len(self._writer.trials)
        names = ("start", "best") if trials else self._fresh
        fresh = sum(self._candidates.confirmed - len(self._writer.confirmed[n]) for n in names)
        return trials * self._candidates.searched + fresh

    @property
    def width(self) -> int:
        """The runs of the trials that go at once; after the last, the fresh ones."""
        if self.is_urgent:
            return min(self._tune.parallel * self._candidates.searched, self.left)
        return self.left

    @property
    def is_urgent(self) -> bool:
        """Whether any trial is still to end."""
        return bool(self._open or self._unopened)

    def take(self) -> Job | None:
        """Return the most urgent run."""
        for job in self._by_urgency():
            if job.task not in self._taken:
                self._taken.add(job.task)
                return job
        return None

    def add(self, entry: Entry) -> None:
        """Take in the scores of some runs."""
        for task in self._read(entry):
            self._settle(task)
        self.show_progress()

    def give_up(self, job: Job, fault: Fault, tries: int) -> None:
        """Note a run that has failed. Its trial fails with it, if that needs the run."""
        self._outcomes[job.task] = fault
        self._settle(job.task)

    def show_progress(self) -> None:
        """Count a trial that was stopped as if it had made all its runs."""
        total = self._tune.trials * self._candidates.searched + 2 * self._candidates.confirmed
        self.progress(total - self.left, total)

    def _by_urgency(self) -> Iterator[Job]:
        """Yield the runs that are sure to be needed, and then those that may be."""
        for trial in self._open.values():
            yield from self._untaken(trial, trial.needed)
        while self._unopened and self._may_open(self._unopened[0]):
            if opened := self._open_trial(self._unopened.popleft()):
                yield from self._untaken(opened, opened.needed)
        survivors = [each for each in self._open.values() if len(each.scores) >= LEAST_RUNS]
        for trial in survivors:
            yield from self._untaken(trial, len(trial.setting.cases))
        while self._fresh_jobs:
            yield self._fresh_jobs.popleft()
        under_way = len(self._taken) - len(self._outcomes)
        if under_way > self._tune.parallel:  # Cores abound, and so may go to what is unlikely.
            for trial in self._open.values():
                yield from self._untaken(trial, len(trial.setting.cases))

    def _untaken(self, trial: _OpenTrial, stop: int) -> Iterator[Job]:
        runs = range(len(trial.scores), stop)
        group = trial.setting.group
        return (trial.setting.job(run) for run in runs if (run, group) not in self._taken)

    def _known_to(self, number: int) -> range:
        return range(max(number - self._tune.parallel, 0) + 1 if number else 0)

    def _may_open(self, number: int) -> bool:
        return min(self._open, default=number) not in self._known_to(number)

    def _setting(self, values: dict[str, Any], title: str, *, fresh: bool) -> _Setting:
        cases = self._candidates.cases(values, fresh=fresh)
        return _Setting(values, _group_of(values, fresh=fresh), cases, title)

    def _open_trial(self, number: int) -> _OpenTrial | None:
        """Choose a trial's values. Return it, unless it ends with no further run."""
        known = [self._writer.trials[k] for k in self._known_to(number)]
        if not known:
            self._open[0] = _OpenTrial(
                self._setting({}, "the config as it stands", fresh=False), ()
            )
        else:
            [seed] = np.random.SeedSequence([self.plan.config.seed, number]).generate_state(1)
            values = self._adviser.suggest(known, int(seed))
            title = f"trial {number} with {values}"
            try:
                setting = self._setting(values, title, fresh=False)
            except InputError as error:  # Values that are each allowed may not go together.
                self._refuse(number, values, Fault.saying(str(error)))
                return None
            self._open[number] = _OpenTrial(setting, best_of(known).scores)
        self._judge(number)
        return self._open.get(number)

    def _refuse(self, number: int, values: dict[str, Any], fault: Fault) -> None:
        self._said += 1
        if self._said <= _MOST_SAID:
            self._say(f"Trial {number}, with {values}, failed: {fault.cause}")
        self._end(Trial(number, values, [], None, "failed", fault.cause))

    def _read(self, entry: Entry) -> list[Task]:
        rows = iter(entry.frame("summary").select(*self.form.metrics).to_dicts())
        for task, count in zip(entry.tasks, entry.rows("summary") or (), strict=True):
            self._outcomes[task] = next(rows) if count else dict.fromkeys(self.form.metrics)
        self._taken.update(entry.tasks)
        return entry.tasks

    def _settle(self, task: Task) -> None:
        """Draw the conclusions from a run's outcome."""
        for name, setting in list(self._fresh.items()):
            if setting.group == task.group:
                self._confirm(name, task.run)
        for number in [n for n, each in self._open.items() if each.setting.group == task.group]:
            self._judge(number)

    def _judge(self, number: int) -> None:
        """Go through a trial's next outcomes, and end it if they say so."""
        trial = self._open[number]
        setting = trial.setting
        scores = trial.scores
        while (outcome := self._outcomes.get(Task(len(scores), setting.group))) is not None:
            if isinstance(outcome, Fault):
                if not number:
                    raise _no_result("config as it stands", setting.job(len(scores)), outcome)
                self._end(Trial(number, setting.values, [], None, "failed", outcome.cause))
                return
            scores.append(outcome)
            if len(scores) == len(setting.cases) or is_beaten(scores, trial.rival, self._tune):
                ended = ended_trial(number, setting.values, scores, trial.rival, self._tune)
                if ended.cause and not number:
                    raise InputError(f"tune: {ended.cause}. Tune another score.")
                self._end(ended)
                return

    def _end(self, trial: Trial) -> None:
        self._open.pop(trial.number, None)
        self._writer.add(trial)
        self._begin_confirming()

    def _begin_confirming(self) -> None:
        """Queue the fresh runs: of the start once it is known to run, and at last of the best."""
        trials = self._writer.trials
        if 0 in trials and "start" not in self._fresh:
            self._queue_fresh("start", self._setting({}, "the config as it stands", fresh=True))
        if len(trials) == self._tune.trials:
            best = best_of(list(trials.values())).values
            self._writer.choose(best)
            if best:
                self._queue_fresh("best", self._setting(best, "the best setting", fresh=True))

    def _queue_fresh(self, name: str, setting: _Setting) -> None:
        self._fresh[name] = setting
        for run in range(len(setting.cases)):
            if (run, setting.group) in self._outcomes:
                self._confirm(name, run)
            elif run not in self._writer.confirmed[name]:
                self._fresh_jobs.append(setting.job(run))

    def _confirm(self, name: str, run: int) -> None:
        setting = self._fresh[name]
        outcome = self._outcomes[Task(run, setting.group)]
        if isinstance(outcome, Fault):
            raise _no_result(setting.title.removeprefix("the "), setting.job(run), outcome)
        self._writer.confirmed[name][run] = outcome


def _no_result(what: str, job: Job, fault: Fault) -> StudyError:
    """Return the error for a failure of the start or of a fresh run, which a tuning needs."""
    experiment = job.case.experiment
    place = f"in run {job.task.run} of seed {experiment.config.seed}{place_of(fault, experiment)}"
    return StudyError(f"the {what} failed {place}: {fault.cause}\n{fault.trace}".strip())
