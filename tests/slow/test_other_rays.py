"""The oldest Ray that is supported, and clusters that were started in other ways than ours."""

import os
import secrets
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import DMOT, ROOT, assert_same_results, study
from hosts import lan
from private_ray import assert_private_ray, assert_quiet_study
from service import API, start_ray

from dmot_ray import Results, Tuning

pytestmark = pytest.mark.slow
CLIENT = """
import ray, dmot_ray
ray.init("ray://head:10001")
try:
    dmot_ray.run_study("quickstart", out="client")
except dmot_ray.InputError as error:
    print(error)
"""


@pytest.fixture
def oldest():
    if not (folder := ROOT / ".venv/oldest-ray").is_dir():
        pytest.skip("needs `make .venv/oldest-ray/installed`")
    return {"PYTHONPATH": str(folder)}


def test_the_quickstart_runs_on_the_oldest_ray_and_contacts_nothing_outside(oldest):
    assert_quiet_study("--out=out", **oldest)
    results = Results("out")
    assert (
        f'"ray[default,tune]>={results.manifest["versions"]["ray"][:4]}"'
        in (ROOT / "pyproject.toml").read_text()
    )
    assert_same_results(results, study({"runs": 5, "steps": 60}))


def test_a_tuning_runs_on_the_oldest_ray(oldest):
    options = ["--trials=3", "--runs=2", "--set=steps=20", "--placement=auto", "--no-mlflow"]
    variables = {name: value for name, value in os.environ.items() if name != "RAY_AUTH_MODE"}
    command = [*DMOT, "tune", "quickstart", *options, "--out=out"]
    subprocess.run(command, env=variables | oldest, check=True)
    tuning = Tuning("out")
    assert (tuning.finished, tuning.manifest["versions"]["ray"]) == (True, "2.55.0")


def test_the_oldest_ray_is_private_too(oldest):
    assert_private_ray(**oldest)


def test_a_head_with_the_oldest_ray_and_no_python_on_its_path_takes_studies(oldest):
    with lan(2) as (head, client):
        for host in (head, client):
            host.environment["RAY_AUTH_TOKEN"] = token = head.environment.get(
                "RAY_AUTH_TOKEN", secrets.token_hex(16)
            )
        program = [Path(sys.executable).with_name("ray")]
        start_ray(
            head,
            "--head",
            "--dashboard-host=0.0.0.0",
            program=program,
            PATH="/usr/bin:/bin",
            RAY_AUTH_MODE="token",
            **oldest,
        )
        options = ["quickstart", "--runs=2", "--set=steps=20"]
        client.run("dmot", "submit", *options, API, "--out=sent")
        assert Results(client.folder / "sent").manifest["versions"]["ray"].startswith("2.55")
        assert_same_results(Results(client.folder / "sent"), study())
        assert "SUCCEEDED" in client.run("dmot", "jobs", API, **oldest).stdout
        head.run("dmot", "run", *options, "--address=auto", "--no-mlflow", "--out=joined", **oldest)
        assert_same_results(Results(head.folder / "joined"), study())
        for command in (["jobs", API], ["run", *options, "--address=head:6379"]):
            done = client.run("dmot", *command, check=False, RAY_AUTH_TOKEN=token[::-1], **oldest)
            assert (done.returncode, "RAY_AUTH_TOKEN" in done.stderr) == (2, True), done.stderr


def test_a_session_of_ray_client_is_told_what_to_use():
    with lan(1) as (head,):
        head.environment["RAY_AUTH_TOKEN"] = secrets.token_hex(16)
        start_ray(head, "--head", "--ray-client-server-port=10001")
        for _ in range(5):  # Ray's own proxy fails a few connections in 100 (its issue 63202).
            done = head.run("python", "-c", CLIENT, check=False)
            if "Starting Ray client server failed" not in done.stderr:
                break
        assert (done.returncode, "`submit_study`" in done.stdout) == (0, True), done.stderr
        assert not (head.folder / "client").exists()
