"""Saved runs, in whatever batches they came, and the tables that are made of them."""

import tempfile
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, assert_same_results, rngs, study
from hypothesis import given, settings
from polars.testing import assert_frame_equal

from dmot_ray import InputError, Results, load_config
from dmot_ray.metrics.registry import METRICS
from dmot_ray.runtime.placement import Layout
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.node import InlineHosts
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import make_plan
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.reports import report_of
from dmot_ray.studies.stored import gathering
from dmot_ray.studies.stored.batches import Form, Task
from dmot_ray.studies.stored.contents import Contents
from dmot_ray.studies.stored.gathering import Gathering
from dmot_ray.studies.stored.journal import Journal
from dmot_ray.studies.stored.results import contents_of

pytestmark = pytest.mark.usefixtures("no_figures")
SWEEP = {"steps": [6, 9], "network.range": [700, 900.5]}
STUDY = {"runs": 4, "keep_runs": 2, "network.topology": "radio", "network.range": 700}
POINTS = [{"steps": n, "network.range": r} for n in SWEEP["steps"] for r in SWEEP["network.range"]]
CONTENTS = Contents(POINTS, [[0, 1], [2, 3]], [4] * 4)


@pytest.fixture(scope="module")
def made():
    config = load_config(
        "quickstart", {**STUDY, "fusion.methods": "cdp-wgl,anchored", "sweep": SWEEP}
    )
    plan = make_plan(config, Terminal(quiet=True))
    coordinator = Coordinator(InlineHosts())
    tasks = [Task(run, group) for run in range(4) for group in range(2)]
    return {task: coordinator.run(plan.experiment(task.group), task.run) for task in tasks}


def tables_of(made, batches):
    with tempfile.TemporaryDirectory() as folder:
        journal = Journal(Folder(folder), METRICS)
        for tasks in batches:
            some = {task: made[task] for task in tasks}
            journal.add(report_of(some, Form(METRICS, POINTS), Layout("inline", 0, 1, 1)).batch)
        gathered = Gathering(Journal(Folder(folder), METRICS), CONTENTS, [6, 6, 9, 9])
        gathered.write()
        tables = {path.stem: pl.read_parquet(path) for path in Path(folder).glob("*.parquet")}
        assert_frame_equal(gathered.table("steps"), tables["steps"])
        return tables


@pytest.fixture(scope="module")
def one_by_one(made):
    return tables_of(made, [[task] for task in made])


@settings(max_examples=5)
@given(rng=rngs)
def test_tables_do_not_depend_on_the_batches(made, one_by_one, monkeypatch, rng):
    monkeypatch.setattr(gathering, "_LEAST_ROWS", 150)  # So that some are copied as bytes.
    tasks = list(made)
    batch_of = np.sort(rng.integers(3, size=8)) if rng.random() < 0.5 else rng.integers(3, size=8)
    batches = [[t for t, k in zip(tasks, batch_of, strict=True) if k == n] for n in set(batch_of)]
    twice = [[tasks[rng.integers(8)]]]
    found = tables_of(made, batches + twice)
    assert set(found) == set(one_by_one) >= {"summary", "steps", "curves", "tracks", "links"}
    for name, table in found.items():
        assert_frame_equal(table, one_by_one[name], check_exact=True)


def test_the_steps_of_a_large_batch_are_not_decoded(made, one_by_one, monkeypatch):
    monkeypatch.setattr(gathering, "_LEAST_ROWS", 150)
    journal = Journal(Folder("out"), METRICS)
    entry = journal.add(report_of(made, Form(METRICS, POINTS), Layout("inline", 0, 1, 1)).batch)
    Gathering(journal, CONTENTS).write()
    assert entry.content("steps")[4:5000] in Path("out/steps.parquet").read_bytes()
    assert_frame_equal(pl.read_parquet("out/steps.parquet"), one_by_one["steps"])


def test_the_curves_are_the_means_of_the_steps(one_by_one):
    keys = ["point", "method", "step"]
    runs = one_by_one["steps"].group_by(*keys, "run").agg(pl.col("ospa").mean())
    expected = runs.group_by(keys).agg(
        pl.col("ospa").mean(), ospa_ci95=3.182446 * pl.col("ospa").std() / 2
    )
    found = one_by_one["curves"].select(expected.columns)
    assert_frame_equal(found.sort(keys), expected.sort(keys), abs_tol=1e-4)


@pytest.mark.parametrize("harm", ["cut", "flipped"])
def test_a_damaged_batch_is_named_and_is_made_again_once_it_is_deleted(harm):
    study(out="out")
    path = min(Path("out/runs").iterdir())
    content = bytearray(path.read_bytes())
    content[zipfile.ZipFile(path).getinfo("steps.parquet").header_offset + 500] ^= 1
    path.write_bytes(content[:-100] if harm == "cut" else content)
    with pytest.raises(InputError, match=f"runs/{path.name} is damaged"):
        study({"runs": 3}, "out")
    path.unlink()
    assert_same_results(study({"runs": 3}, "out"), study({"runs": 3}))


@pytest.mark.parametrize("number", range(1, 11))
def test_the_runs_of_every_format_give_the_tables_that_are_stored_beside_them(number):
    stored = Results(ROOT / f"tests/stored/format-{number}")
    journal = Journal(Folder(stored.location), METRICS)
    again = Gathering(journal, contents_of(stored))
    for name in ("summary", "tails", "steps", "curves", "tracks"):
        old = stored.table(name)
        assert_frame_equal(again.table(name)[old.columns], old, rel_tol=1e-12, abs_tol=1e-12)
