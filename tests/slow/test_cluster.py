"""A head, two workers and a client, with MLflow on PostgreSQL, started as k8s/ starts them."""

import re
import shlex
import shutil
from pathlib import Path

import logs
import polars as pl
import pytest
from helpers import ROOT, assert_same_results, family, kill, saved_runs, study, wait_for
from hosts import lan
from manifests import spec_of
from service import API, Service

from dmot_ray import InputError, Results, Tuning, tune

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def bare():
    with lan(4) as hosts:
        yield Service(hosts)


@pytest.fixture
def service(bare):
    bare.start_workers()
    return bare


@pytest.mark.parametrize("options", [[], ["--tune"]])
def test_a_cluster_with_no_cpu_is_refused(bare, options):
    bare.kill_workers()
    done = bare.client.run("dmot", "submit", "quickstart", API, *options, check=False)
    assert done.returncode == 2
    assert "the cluster has no CPU" in done.stderr
    job = re.search(r"Submitted (\S+)\.", done.stderr)[1]
    assert (
        bare.client.run("dmot", "jobs", "show", job, "--follow", API, check=False).returncode == 2
    )


@pytest.mark.parametrize("token", [None, "wrong-token"])
def test_a_client_without_the_token_is_refused(bare, token):
    for command in (
        ["submit", "quickstart", API],
        ["jobs", API],
        ["run", "quickstart", "--address=head:6379"],
    ):
        done = bare.client.run("dmot", *command, check=False, RAY_AUTH_TOKEN=token)
        assert done.returncode == 2
        assert "RAY_AUTH_TOKEN" in done.stderr
        assert "Traceback" not in done.stderr
    assert not (bare.client.folder / ".ray").exists()


def test_mlflow_answers_to_each_name_of_its_service(bare):
    ask = "import sys, urllib.request as r; _, url, host = sys.argv\n"
    ask += "r.urlopen(r.Request(url, headers={'Host': host}))"
    url = "http://mlflow:5000/api/2.0/mlflow/experiments/get?experiment_id=0"
    names = ["mlflow", "mlflow.dmot", "mlflow.dmot.svc", "mlflow.dmot.svc.cluster.local", "other"]
    codes = [
        bare.client.run("python", "-c", ask, url, f"{name}:5000", check=False).returncode
        for name in names
    ]
    assert codes == [0, 0, 0, 0, 1]


def test_a_wrong_port_or_version_is_refused(bare):
    for command, message in (("submit", "no Ray Jobs API"), ("run", "is no Ray head")):
        assert (
            message
            in bare.client.run(
                "dmot", command, "quickstart", "--address=mlflow:5000", check=False
            ).stderr
        )
    older = (
        "import sys, dmot_ray.cli.main as m; m.dmot_ray.__version__ = '0.0.1'; sys.exit(m.main())"
    )
    done = bare.client.run("python", "-c", older, "submit", "quickstart", API, check=False)
    assert done.returncode == 2
    assert "the client has 0.0.1" in done.stderr


def test_a_submitted_sweep_uses_both_workers_and_equals_the_inline_one(service):
    own = service.client.folder
    (own / "d.csv").write_text(
        "id,t,x,y\n"
        + "".join(f"{k},{t},{9 * t - 200},{100 * k}\n" for k in range(3) for t in range(30))
    )
    (own / "sent_rule.py").write_text(
        "import dmot_ray\nclass All:\n"
        "    def fuse(self, inbox): return dmot_ray.Estimates(inbox.labels, inbox.states)\n"
    )
    settings = {
        "runs": 4,
        "steps": 30,
        "sweep.network.loss": [0, 0.3],
        "fusion.methods": "anchored,sent_rule:All",
    }
    job = service.submit("sweep", settings, "--data=d.csv")
    wait_for(lambda: all(map(service.has_actor, service.workers)), "node actors on both workers")
    results, log = service.collect(job, "sweep")
    shutil.copy(own / "sent_rule.py", ".")
    assert_same_results(results, study({**settings, "data.path": own / "d.csv"}))
    children = [
        (f"{method} network.loss={loss}", 30)
        for method in ("anchored", "sent_rule:All")
        for loss in (0, 0.3)
    ]
    assert service.in_mlflow("sweep") == [*children, ("sweep", 0)]
    written = [log.encode(), *(path.read_bytes() for path in Path(results.location).rglob("*.*"))]
    assert not any(
        secret.encode() in each for each in written for secret in (service.token, service.password)
    )


def test_a_lost_worker_and_a_lost_mlflow_server_lose_nothing(service):
    settings = {"runs": 24, "steps": 40, "fusion.methods": "cdp-wgl,anchored"}
    job, folder = service.submit("faults", settings), service.head.folder / "results/faults"
    wait_for(lambda: saved_runs(folder) >= 3, "some runs")
    service.kill_worker(service.workers[1])
    kill(family(service.mlflow))
    assert saved_runs(folder) < 24
    results, log = service.collect(job, "faults")
    assert "it will be retried" in log
    assert "dmot sync" in log
    assert_same_results(results, study(settings))
    service.start_mlflow()
    for _ in range(2):
        service.head.run("dmot", "sync", "results/faults")
    assert service.in_mlflow("faults") == [("anchored", 40), ("cdp-wgl", 40), ("faults", 0)]


def test_a_stopped_job_resumes_and_a_second_one_is_refused(service):
    settings = {"runs": 200, "steps": 30, "fusion.methods": "cdp-wgl"}
    job, folder = service.submit("stopped", settings), service.head.folder / "results/stopped"
    wait_for(lambda: saved_runs(folder), "a run")
    with pytest.raises(InputError, match="another driver"):
        study({**settings, "name": "stopped"}, folder)
    assert "UNFINISHED" in service.client.run("dmot", "jobs", "fetch", job, API).stdout
    assert "UNFINISHED" in (service.client.folder / "stopped/report.html").read_text()
    assert "STOPPED" in service.client.run("dmot", "jobs", "stop", job, API).stdout
    assert re.search(
        rf"{job} .* unfinished: \d+ of 200 runs", service.client.run("dmot", "jobs", API).stdout
    )
    log = service.client.run("dmot", "jobs", "show", job, "--follow", API, check=False)
    assert log.returncode == 1
    assert "SIGTERM received" not in log.stderr
    results, log = service.collect(
        service.submit("stopped", settings, "--placement=packed"), "stopped"
    )
    assert "Resuming" in log
    assert_same_results(results, study(settings))
    assert service.in_mlflow("stopped") == [("cdp-wgl", 30), ("stopped", 0)]


def test_run_joins_the_cluster_by_address(service):
    done = service.head.run(
        "dmot", "run", "quickstart", "--address=auto", "--runs=2", "--set=steps=20", "--out=joined"
    )
    assert "actor-per-node" in done.stderr
    assert_same_results(Results(service.head.folder / "joined"), study())


def test_detections_are_sent_with_a_job(service):
    path = logs.saved(service.client.folder / "seen", **logs.mixed())
    done = service.client.run(
        "dmot", "submit", "own-detections", API, "--detections=seen", "--out=replay"
    )
    assert (done.stdout.count("OSPA(2) (m)"), done.stderr.count("OSPA(2) (m)")) == (1, 0)
    here = study({"detections.path": path, "runs": 1, "steps": "auto"}, config="own-detections")
    assert_same_results(Results(service.client.folder / "replay"), here)
    assert ("ms-lmb", 80) in service.in_mlflow("own-detections")


def test_the_job_drivers_run_under_ray_job_submit(service):
    head, entrypoint = service.head, spec_of("RayJob")["entrypoint"]
    local = (
        entrypoint.replace("/opt/dmot", str(ROOT))
        .replace(" /results", f" {head.home}/results")
        .replace("--runs 100", "--runs 2")
    )
    shutil.copytree(ROOT / "jobs", service.client.folder / "code/jobs")
    submit = ["ray", "job", "submit", API, "--working-dir=code", "--"]
    service.client.run(*submit, *shlex.split(local))
    assert Results(head.folder / "results/scalability").summary["network.connected"].n_unique() == 8
    done = service.client.run(
        *submit, "python", "jobs/monte_carlo.py", "quickstart", "--runs=1", f"--out={head.home}/mc"
    )
    assert "cdp-wgl" in done.stdout
    options = ["--cores", "2", "4", "--ways=actor-per-node", "--repeats=1", "--wait=2"]
    service.client.run(*submit, "python", "jobs/scaling.py", *options, f"--out={head.home}/scaling")
    table = pl.read_csv(head.folder / "scaling/scaling.csv").filter(scaling="weak")
    assert table.select("cores", "actors", "source").rows() == [
        (1, 8, "measured"), (2, 16, "measured"), (4, None, "projection"),
    ]  # fmt: skip
    one, two, _ = table["seconds"]
    assert table["efficiency"][1] == pytest.approx(one / two)


def test_a_tuning_is_submitted_and_gives_what_it_gives_here(service):
    settings = {"steps": 20, "runs": 3, "fusion.at": [0], "tune": {"trials": 6, "runs": 3}}
    job = service.submit("tuned", settings, "--tune")
    assert "SUCCEEDED" in service.client.run("dmot", "jobs", "show", job, "--follow", API).stdout
    assert "best.yaml" in service.client.run("dmot", "jobs", "fetch", job, API).stdout
    there = Tuning(service.client.folder / "tuned")
    here = tune("quickstart", {**settings, "placement": "inline"}, mlflow=False, quiet=True)
    assert (there.best, there.confirmation().rows()) == (here.best, here.confirmation().rows())
