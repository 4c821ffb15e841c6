"""Faults in the middle of a study on one machine."""

import contextlib
import os
import shlex
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from helpers import (
    DMOT,
    alive,
    assert_same_results,
    family,
    free_port,
    kill,
    saved_runs,
    started,
    study,
    wait_for,
)
from hosts import need_namespaces
from mlflow import MlflowClient

from dmot_ray import InputError, Results
from dmot_ray.studies.folder import Folder

pytestmark = pytest.mark.slow
RUN = [*DMOT, "run", "quickstart", "--runs=24", "--set=steps=40", "--methods=cdp-wgl,anchored"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return study(
        {"runs": 24, "steps": 40, "fusion.methods": "cdp-wgl,anchored"},
        tmp_path_factory.mktemp("calm"),
    )


def named(driver, title):
    with contextlib.suppress(psutil.Error):
        return [each for each in alive(family(driver)) if title in " ".join(each.cmdline())]


def assert_once_in_mlflow():
    client = MlflowClient(f"sqlite:///{Path('mlflow.db').absolute()}")
    runs = client.search_runs([client.get_experiment_by_name("quickstart").experiment_id])
    points = [
        (run.info.run_name, len(client.get_metric_history(run.info.run_id, "by_step/ospa")))
        for run in runs
    ]
    assert sorted(points) == [("anchored", 40), ("cdp-wgl", 40), ("quickstart", 0)]


@pytest.mark.parametrize("title", ["ray::NodeActor", "ray::CoordinatorActor", "Trainable.make"])
def test_a_killed_actor_costs_a_retry(undisturbed, title):
    with started([*RUN, "--out=out"], "log") as driver:
        wait_for(lambda: saved_runs("out") >= 3, "some runs")
        kill(wait_for(lambda: named(driver, title), title, 20)[:1])
        assert driver.wait(400) == 0, Path("log").read_text()
    assert "it will be retried" in Path("log").read_text()
    assert_same_results(Results("out"), undisturbed)
    assert_once_in_mlflow()


def test_a_killed_driver_leaves_no_process_and_resumes(undisturbed):
    with started([*RUN, "--out=out"], "log") as driver:
        wait_for(lambda: saved_runs("out") >= 3, "some runs")
        processes = family(driver)
        driver.kill()
        try:
            wait_for(lambda: not alive(processes), "its processes to end", 120)
        finally:
            kill(processes)
    assert saved_runs("out") < 24
    for _ in range(2):
        assert (
            "Resuming"
            in subprocess.run(
                [*RUN, "--out=out"], capture_output=True, text=True, check=True
            ).stderr
        )
    assert_same_results(Results("out"), undisturbed)
    assert_once_in_mlflow()


def test_a_full_disk_gives_a_clear_error_and_a_folder_that_resumes(undisturbed):
    need_namespaces()
    Path("disk").mkdir()
    run = shlex.join([*RUN, "--placement=packed", "--out=disk/out"])
    script = f"""
        mount -t tmpfs -o size=400k none disk
        {run} 2> full.log || echo $? > full.code
        mount -o remount,size=100m disk
        {run} 2> resumed.log
        cp -r disk/out out
    """
    subprocess.run(["unshare", "--mount", "sh", "-ec", script], check=True)
    assert Path("full.code").read_text() == "1\n"
    assert "No space left on device. The finished runs are kept" in Path("full.log").read_text()
    assert "Traceback" not in Path("full.log").read_text()
    assert "Resuming" in Path("resumed.log").read_text()
    assert_same_results(Results("out"), undisturbed)
    assert_once_in_mlflow()


def test_a_run_that_always_kills_its_actor_is_reported():
    Path("deadly.py").write_text(
        "import os, dmot_ray\n"
        "class Deadly:\n"
        "    def __init__(self, rng): self.run = rng.bit_generator.seed_seq.spawn_key[0]\n"
        "    def fuse(self, inbox):\n"
        "        return os._exit(1) if self.run == 1 else dmot_ray.Estimates.empty()\n"
    )
    options = ["--runs=6", "--placement=packed", "--methods=deadly:Deadly", "--out=out"]
    done = subprocess.run([*DMOT, "run", "quickstart", *options], capture_output=True, text=True)
    assert done.returncode == 1
    assert "run 1 (seed 0): ActorDiedError" in done.stderr
    assert Results("out").summary["run"].to_list() == [0, 2, 3, 4, 5]


def test_results_go_to_s3(monkeypatch):
    pytest.importorskip("moto.server", reason="needs moto[server], a local S3")
    port = free_port()
    for name, value in {
        "ACCESS_KEY_ID": "testing",
        "SECRET_ACCESS_KEY": "made-up-key",
        "EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    uri = f"s3://bucket/study?region=us-east-1&scheme=http&endpoint_override=127.0.0.1:{port}"
    with started(
        [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], "log", env=os.environ
    ):
        wait_for(lambda: "Running on" in Path("log").read_text(), "the S3 server")
        import pyarrow.fs

        pyarrow.fs.FileSystem.from_uri(f"{uri}&allow_bucket_creation=true")[0].create_dir("bucket")
        study({"runs": 1, "placement": "packed"}, uri, mlflow=True)
        with Folder(uri).locked(), pytest.raises(InputError, match="another driver"):
            study(out=uri)
        assert_same_results(study(out=uri), study())
        assert Folder(uri).has("report.html")
