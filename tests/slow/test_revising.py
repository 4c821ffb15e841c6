"""The life of a study, as docs/revising.md tells it: a laptop, a Ray head and an MLflow server.

The laptop and the head share no disk.
"""

import json
import secrets
import shutil

import polars as pl
import pytest
from helpers import assert_same_results, wait_for
from hosts import lan
from polars.testing import assert_frame_equal
from service import API, start_ray
from user_rule import entry, write_rule

from dmot_ray import Results

pytestmark = pytest.mark.slow
SERVER = "http://head:5000"
STUDY = {
    "extends": "quickstart",
    "name": "paper",
    "steps": 12,
    "runs": 2,
    "keep_runs": 100,
    "fusion": {"methods": ["cdp-wgl", "mine"], "custom": {"mine": entry("v1")}},
    "sweep": {"network.loss": [0.3]},
}
IN_MLFLOW = f"""
import json, mlflow
client = mlflow.MlflowClient("{SERVER}")
def files(run, path=None):
    for each in client.list_artifacts(run.info.run_id, path):
        yield from files(run, each.path) if each.is_dir else [each.path]
runs = client.search_runs([client.get_experiment_by_name("paper").experiment_id])
print(json.dumps([
    {{"name": run.info.run_name, "files": list(files(run)), **run.data.to_dictionary()}}
    for run in runs
]))
"""
JOBS = "import dmot_ray; print(len(dmot_ray.list_jobs(address='http://head:8265')))"


class Laptop:
    def __init__(self, host):
        self.host = host
        self.folder = host.folder

    def dmot(self, *words, code=0):
        done = self.host.run("dmot", *words, check=False)
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout + done.stderr

    def write(self, name, **changes):
        (self.folder / name).write_text(json.dumps({**STUDY, **changes}))

    def results(self, name):
        return Results(self.folder / name)

    def in_mlflow(self, name):
        """Return the runs of the study in a folder, by name; its parent's is `study`."""
        key = self.results(name).manifest["study_id"]
        every = json.loads(self.host.run("python", "-c", IN_MLFLOW).stdout)
        own = [run for run in every if run["tags"]["dmot.study"] == key]
        found = {}
        for run in own:
            name = run["name"].removesuffix(f" #{run['tags']['dmot.number']}")
            found["study" if run["tags"]["dmot.key"] == "study" else name] = run
        assert len(found) == len(own)
        return found

    def jobs(self):
        return int(self.host.run("python", "-c", JOBS).stdout)


@pytest.fixture(scope="module")
def laptop():
    with lan(2) as (head, client):
        token = secrets.token_hex(16)
        for host in (head, client):
            host.environment.update(RAY_AUTH_TOKEN=token, MLFLOW_TRACKING_URI=SERVER)
        head.environment["DMOT_RESULTS"] = f"{head.home}/results"
        options = ["--host=0.0.0.0", "--workers=1", "--allowed-hosts=head:5000"]
        head.start(
            "mlflow",
            "server",
            *options,
            log="mlflow.log",
            MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false",
        )
        start_ray(head, "--head", "--dashboard-host=0.0.0.0", "--num-cpus=2")
        probe = f"import urllib.request as r; r.urlopen('{SERVER}/health')"
        wait_for(lambda: not client.run("python", "-c", probe, check=False).returncode, "MLflow")
        yield Laptop(client)


def pilot_goes_on_on_the_cluster(laptop):
    write_rule(folder=laptop.folder)
    laptop.write("study.yaml")
    laptop.dmot("run", "study.yaml", "--placement=inline", "--out=v1")
    pilot = laptop.results("v1").summary
    refusal = laptop.dmot("submit", "study.yaml", API, "--seed=1", "--out=v1", code=2)
    assert ("seed is 0 there and 1 here" in refusal, laptop.jobs()) == (True, 0)
    assert "Resuming: 2 of 4 runs" in laptop.dmot(
        "submit", "study.yaml", API, "--runs=4", "--out=v1"
    )
    assert_frame_equal(laptop.results("v1").summary.filter(pl.col("run") < 2), pilot)


def laptop_goes_on_by_itself_and_the_cluster_cannot_undo_that(laptop):
    laptop.dmot("submit", "study.yaml", API, "--runs=1", "--out=short")
    laptop.dmot("run", "study.yaml", "--runs=3", "--placement=inline", "--no-mlflow", "--out=short")
    assert "may only grow" in laptop.dmot("submit", "study.yaml", API, "--out=short", code=2)


def reviewer_asks_for_a_method_a_value_and_a_tighter_interval(laptop):
    before = laptop.results("v1").summary.drop("point")
    more = ["--methods=cdp-wgl,mine,anchored", "--set=sweep.network.loss=[0, 0.3]", "--out=v1"]
    assert "Growing: 8 runs" in laptop.dmot("submit", "v1/config.yaml", API, *more)
    tighter = ["--runs=6", "--points=network.loss=0", "--out=v1"]
    laptop.dmot("submit", "v1/config.yaml", API, *tighter)
    grown = laptop.results("v1")
    assert grown.means()["runs"].to_list() == [6, 6, 6, 4, 4, 4]
    kept = grown.summary.filter(pl.col("method") != "anchored", point=1).drop("point")
    assert_frame_equal(kept, before)
    runs = laptop.in_mlflow("v1")
    assert len(runs) == 7
    assert runs["mine v1 network.loss=0"]["metrics"]["runs"] == 6
    assert "anchored" in runs["study"]["params"]["fusion.methods"]
    code = grown.manifest["code"]["mine"]
    assert {f"{code['folder']}/{name}" for name in code["files"]} <= set(runs["study"]["files"])


def second_version_is_compared_with_the_first(laptop):
    write_rule(gain=0.5, folder=laptop.folder)
    jobs = laptop.jobs()
    shutil.move(laptop.folder / "v1", laptop.folder / "away")  # Only the cluster can tell.
    refusal = laptop.dmot("submit", "away/config.yaml", API, "--runs=9", "--out=v1", code=2)
    shutil.move(laptop.folder / "away", laptop.folder / "v1")
    assert ("rule_helper.py has changed" in refusal, laptop.jobs()) == (True, jobs)

    laptop.write(
        "second.yaml",
        runs=4,
        fusion={"methods": ["mine"], "custom": {"mine": entry("v2")}},
        metrics={"reference": "mine", "reference_study": "v1"},
    )
    laptop.dmot("submit", "second.yaml", API, "--out=v2")
    one, two = (laptop.results(name).summary.filter(method="mine") for name in ("v1", "v2"))
    expected = (two["gospa"] - one.filter(point=1)["gospa"]).mean()
    child = laptop.in_mlflow("v2")["mine v2 network.loss=0.3"]
    assert child["metrics"]["diff/gospa"] == pytest.approx(expected) != 0
    assert child["metrics"]["tails/ospa_p95"] >= child["metrics"]["tails/ospa_median"] > 0
    assert child["tags"]["dmot.code_revision"] == laptop.results("v2").manifest["revisions"]["mine"]
    assert child["tags"]["dmot.reference"].startswith("mine of v1 (version v1, revision")
    assert "the versions differ in the files rule_helper.py." in laptop.dmot("report", "v1", "v2")


def first_version_is_repeated_and_rescored(laptop):
    laptop.dmot("submit", "v1/config.yaml", API, "--stored-code", "--out=again")
    assert_same_results(laptop.results("again"), laptop.results("v1"))
    other = ["--set=metrics.cutoff=30", "--placement=inline"]
    assert "Placement" not in laptop.dmot("rescore", "v1", *other[:1], "--out=c30")
    laptop.dmot("run", "v1/config.yaml", *other, "--stored-code", "--no-mlflow", "--out=fresh")
    rescored, fresh = (
        laptop.results(name).summary.drop(pl.selectors.contains("_ms")) for name in ("c30", "fresh")
    )
    assert_frame_equal(rescored, fresh, rel_tol=1e-9)
    assert laptop.in_mlflow("c30")["mine v1 network.loss=0"]["params"]["metrics.cutoff"] == "30.0"


def test_the_whole_story(laptop):
    pilot_goes_on_on_the_cluster(laptop)
    laptop_goes_on_by_itself_and_the_cluster_cannot_undo_that(laptop)
    reviewer_asks_for_a_method_a_value_and_a_tighter_interval(laptop)
    second_version_is_compared_with_the_first(laptop)
    first_version_is_repeated_and_rescored(laptop)
