"""Bringing results back from a head that shares no disk with the client."""

import json
import os
import secrets
import shlex
import time

import pytest
from helpers import ROOT, assert_same_results, family, kill, study, wait_for
from hosts import lan
from manifests import spec_of
from service import API, start_ray

from dmot_ray import Results

pytestmark = pytest.mark.slow
JOBS = """
from ray.job_submission import JobSubmissionClient
print(len(JobSubmissionClient("http://head:8265").list_jobs()))
"""
FETCH = "import dmot_ray; dmot_ray.fetch_job(folder='{}', address='http://head:8265')"
# Ctrl-C comes while the head has a piece of the results in its log.
INTERRUPTED = """
import base64, ray.job_submission
def interrupt(text):
    raise KeyboardInterrupt
base64.b64decode = interrupt
"""


class Cluster:
    def __init__(self, head, client):
        self.head = head
        self.client = client
        self.results = head.folder / "results"
        head.environment["DMOT_RESULTS"] = f"{head.home}/results"
        token = secrets.token_hex(16)
        for host in (head, client):
            host.environment["RAY_AUTH_TOKEN"] = token
        self._start()

    def _start(self):
        self._ray = start_ray(self.head, "--head", "--dashboard-host=0.0.0.0", "--num-cpus=1")

    def restart(self):
        kill(family(self._ray))
        self._ray.wait()
        # With this left, Ray would take another test's head of the same address for its own.
        (self.head.folder / "ray/ray_current_cluster").unlink()
        self._start()

    def fetch(self, *options, **more):
        return self.client.run("dmot", "jobs", "fetch", API, *options, **more)

    def python(self, program, **more):
        return self.client.run("python", "-c", program, **more)

    def kept_bytes(self):
        """Return the size of Ray's own files on the head."""
        files = (self.head.folder / "ray").glob("session_2*/**/*")
        return sum(each.stat().st_size for each in files if each.is_file())

    def job_count(self):
        return int(self.python(JOBS).stdout)


@pytest.fixture(scope="module")
def cluster():
    with lan(2) as hosts:
        yield Cluster(*hosts)


def test_the_shipped_ray_job_is_fetched_by_its_id_and_after_a_restart_by_its_folder(cluster):
    def local(text):
        text = text.replace("/results", f"{cluster.head.home}/results")
        return text.replace("/opt/dmot", str(ROOT)).replace("--runs 100", "--runs 1 --nodes 3 5")

    job = spec_of("RayJob")
    options = ["--submission-id=by-kuberay", "--metadata-json", local(json.dumps(job["metadata"]))]
    command = shlex.split(local(job["entrypoint"]))
    cluster.client.run("ray", "job", "submit", API, *options, "--", *command)
    there = Results(cluster.results / "scalability")
    cluster.fetch("by-kuberay")
    assert_same_results(Results(cluster.client.folder / "results/scalability"), there, ["summary"])

    cluster.restart()
    done = cluster.fetch("by-kuberay", check=False)
    assert (done.returncode, "--folder" in done.stderr) == (2, True)
    assert "Results: scalability" in cluster.fetch("--folder=scalability").stdout
    assert_same_results(Results(cluster.client.folder / "scalability"), there, ["summary"])


def test_a_wrong_folder_is_told_the_right_one(cluster):
    study(out=cluster.results / "monday")
    done = cluster.fetch("--folder=munday", check=False)
    assert done.returncode == 1
    assert "has no results in" in done.stderr
    assert "are: monday" in done.stderr
    assert not (cluster.client.folder / "munday").exists()


def test_files_that_are_not_the_studys_stay_behind(cluster):
    there = study(out=cluster.results / "annotated")
    (cluster.results / "annotated/my notes.txt").write_text("Mine.")
    cluster.fetch("--folder=annotated")
    assert_same_results(Results(cluster.client.folder / "annotated"), there)
    assert not (cluster.client.folder / "annotated/my notes.txt").exists()


def test_a_copy_that_has_gone_further_is_not_overwritten(cluster):
    study(out=cluster.results / "extended")
    cluster.fetch("--folder=extended")
    study({"runs": 3}, out=cluster.client.folder / "extended")
    assert "has more runs" in cluster.fetch("--folder=extended", check=False).stderr


def test_fetches_leave_nothing_on_the_head_that_piles_up(cluster):
    study(out=cluster.results / "small")
    study(out=cluster.results / "large")
    ballast = os.urandom(30_000_000)  # More than one job brings back.
    (cluster.results / "large/ballast.bin").write_bytes(ballast)
    size = cluster.kept_bytes()
    cluster.python(FETCH.format("large"))
    assert (cluster.client.folder / "large/ballast.bin").read_bytes() == ballast
    done = cluster.python(INTERRUPTED + FETCH.format("large"), check=False)
    assert "in interrupt" in done.stderr
    wait_for(lambda: cluster.kept_bytes() - size < 2_000_000, "the logs to be emptied", 20)
    assert not list((cluster.head.folder / "ray").glob("session_2*/**/request.json"))

    assert cluster.job_count() > 1
    time.sleep(12)
    cluster.python(FETCH.format("small"))
    assert cluster.job_count() == 1
