"""The executor, on workers whose runs are made up and take a made-up time."""

import heapq
import itertools
import tempfile

import numpy as np
import pytest
from helpers import rngs
from hypothesis import given, settings
from hypothesis import strategies as st

from dmot_ray import load_config
from dmot_ray.metrics.registry import METRICS
from dmot_ray.simulation.faults import Fault
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import make_plan
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.execution import StudyRuns
from dmot_ray.studies.running.executor import Dealer
from dmot_ray.studies.running.growing import fresh
from dmot_ray.studies.running.pool import Pool
from dmot_ray.studies.running.reports import Report
from dmot_ray.studies.stored.batches import Form, encode_batch
from dmot_ray.studies.stored.journal import Journal
from dmot_ray.studies.tuning.candidates import Candidates, plan_tuning
from dmot_ray.studies.tuning.search import Search
from dmot_ray.studies.tuning.writer import TuningWriter

SPACE = {
    "tracker.acceleration_std": {"log": [0.1, 50]},
    "tracker.birth_existence": {"log": [0.001, 0.3]},
}


def made_up(job, form):
    """A run's score depends on the seed, the run and the setting, and is least at 2 m/s²."""
    config = job.case.experiment.config
    setting = np.log(config.tracker.acceleration_std / 2)
    noise = np.random.default_rng([config.seed, job.task.run, job.task.group]).normal()
    scores = dict.fromkeys(form.metrics, (setting**2 + 0.1 * noise,))
    rows = {"run": job.task.run, "step": [0], "node": [0], **scores}
    experiment = job.case.experiment
    slots = [(each.point, experiment.lanes[each.lane].name) for each in experiment.outputs]
    return {"steps": [{"point": point, "method": method, **rows} for point, method in slots]}


class PaperPool(Pool):
    """Each run takes about a second on a clock of its own. `fate` may spoil a report."""

    batch_seconds = 5.0

    def __init__(self, form, size, rng, fate=lambda jobs: None):
        self.form, self.size, self.rng, self.fate = Form(form.metrics, None), size, rng, fate
        self.names = map(str, itertools.count())
        self.free = [next(self.names) for _ in range(size)]
        self.clock, self.coming, self.batches = 0.0, [], []

    def idle(self):
        return list(self.free)

    def give(self, worker, jobs):
        self.free.remove(worker)
        seconds = self.rng.uniform(0.9, 1.1, len(jobs)).sum()
        heapq.heappush(self.coming, (self.clock + seconds, worker, jobs))

    def reports(self, wanted):
        if not self.coming:
            assert not wanted
            return
        self.clock, worker, jobs = heapq.heappop(self.coming)
        if not (report := self.fate(jobs)):
            batch = encode_batch({job.task: made_up(job, self.form) for job in jobs}, self.form, "")
            report = Report(batch, {job.task.group: 1.0 for job in jobs})
            self.batches.append([job.task for job in jobs])
        self.free.append(next(self.names) if report.is_lost else worker)
        yield worker, report


def studied(runs, cores, rng, fate=lambda jobs: None, **changes):
    config = load_config("quickstart", {"runs": runs, **changes})
    said = []
    with tempfile.TemporaryDirectory() as folder:
        journal = Journal(Folder(folder), METRICS)
        work = StudyRuns(fresh(make_plan(config, Terminal(quiet=True))), journal)
        Dealer(work, journal, said.append).run(pool := PaperPool(work.form, cores, rng, fate))
    return work, pool, said


def tuned(cores, rng, fate=lambda jobs: None, folder=None, **tune):
    config = load_config("quickstart", {"runs": 6, "tune": {"space": SPACE, **tune}})
    plan = plan_tuning(config, Terminal(quiet=True))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Folder(folder or scratch)
        journal = Journal(folder, METRICS)
        writer = TuningWriter(folder, plan, candidates := Candidates(plan))
        search = Search(plan, candidates, writer, journal, print)
        writer.begin()
        Dealer(search, journal, print).run(pool := PaperPool(search.form, cores, rng, fate))
    return (writer.trials, writer.confirmed), pool


def sometimes_lost(rng):
    return lambda jobs: Report(is_lost=True) if rng.random() < 0.1 else None


@settings(max_examples=10)
@given(rngs)
def test_each_run_is_saved_once_whatever_workers_are_lost(rng):
    runs = int(rng.integers(1, 60))
    work, pool, _ = studied(runs, int(rng.integers(1, 9)), rng, sometimes_lost(rng), retries=0)
    assert sorted(task.run for batch in pool.batches for task in batch) == list(range(runs))
    assert (work.saved, work.failures) == (runs, {})


def test_batches_grow_to_some_seconds_and_shrink_so_that_workers_end_together(monkeypatch):
    monkeypatch.setattr("time.monotonic", itertools.count(0, 0.1).__next__)
    _, pool, _ = studied(1500, 32, np.random.default_rng(0))
    sizes = list(map(len, pool.batches))
    assert (sizes[0], max(sizes), sizes[-1]) == (1, 5, 1)
    assert 1500 / (32 * pool.clock) > 0.97


def test_a_lost_worker_costs_only_its_first_run_a_try():
    def fate(jobs):
        if jobs[0].task.run == 7:
            return Report(is_lost=True, loss=Fault.saying("it died"))
        return Report(is_lost=True) if any(job.task.run == 7 for job in jobs) else None

    work, _, said = studied(30, 2, np.random.default_rng(0), fate)
    assert [(each["run"], each["tries"]) for each in work.failures.values()] == [(7, 3)]
    assert said.count("Run 7 failed; it will be retried: it died") == 2
    assert work.saved == 29


def test_a_line_that_fails_twice_in_one_run_is_tried_again_in_no_other():
    fault = Fault("ValueError: no (own.py, line 3)", "Traceback", step=2)

    def fate(jobs):
        return Report(faults={job.task: fault for job in jobs})

    work, _, said = studied(20, 4, np.random.default_rng(0), fate)
    assert sorted(each["tries"] for each in work.failures.values()) == [1] * 19 + [2]
    assert said.count("Traceback") == 1


@pytest.fixture(scope="module")
def on_one_core():
    return tuned(1, np.random.default_rng(0), trials=20, parallel=5)


@settings(max_examples=3)
@given(rng=rngs)
def test_a_tuning_does_not_depend_on_the_cores_or_on_their_order(on_one_core, rng):
    found, _ = tuned(int(rng.integers(2, 40)), rng, sometimes_lost(rng), trials=20, parallel=5)
    assert found == on_one_core[0]


def test_one_core_makes_no_run_that_is_not_needed(on_one_core):
    (trials, confirmed), pool = on_one_core
    assert {trial.state for trial in trials.values()} == {"complete", "stopped"}
    needed = sum(len(trial.scores) for trial in trials.values()) + sum(map(len, confirmed.values()))
    assert sum(map(len, pool.batches)) == needed


def test_a_killed_tuning_resumes_from_its_journal_and_repeats_no_run(on_one_core):
    reports = itertools.count()

    def killed(jobs):
        if next(reports) == 40:
            raise KeyboardInterrupt

    rng = np.random.default_rng(0)
    with pytest.raises(KeyboardInterrupt):
        tuned(1, rng, killed, "out", trials=20, parallel=5)
    before = sum(len(entry.tasks) for entry in Journal(Folder("out"), METRICS))
    found, pool = tuned(1, rng, folder="out", trials=20, parallel=5)
    assert found == on_one_core[0]
    assert before + sum(map(len, pool.batches)) == sum(map(len, on_one_core[1].batches))


@pytest.mark.slow
def test_a_tuning_keeps_as_many_cores_busy_as_it_has_trials_at_once():
    (trials, confirmed), pool = tuned(32, np.random.default_rng(0), trials=300, parallel=32)
    needed = {str(each.values): len(each.scores) for each in trials.values()}
    efficiency = (sum(needed.values()) + sum(map(len, confirmed.values()))) / (32 * pool.clock)
    assert efficiency > 0.75


@settings(max_examples=5)
@given(rng=rngs, cores=st.integers(2, 40))
def test_precision_stops_at_the_same_run_on_any_cores(rng, cores):
    precision = {"precision": {"ospa": 0.03}, "fusion.methods": "cdp-wgl"}
    alone, *_ = studied(200, 1, rng, **precision)
    work, pool, _ = studied(200, cores, rng, sometimes_lost(rng), **precision)
    assert 20 < work.runs[0] == alone.runs[0] < 200
    assert sorted(task.run for batch in pool.batches for task in batch) == list(range(work.runs[0]))
