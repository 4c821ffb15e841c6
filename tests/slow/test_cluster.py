"""A head, two workers and a client, with MLflow on PostgreSQL, started as k8s/ starts them."""

import contextlib
import json
import secrets
import shlex
import shutil
from pathlib import Path

import logs
import psutil
import pytest
from helpers import ROOT, assert_same_results, family, kill, saved_runs, study, wait_for
from hosts import lan
from manifests import container, spec_of, variables

from dmot_ray import InputError, Results

pytestmark = pytest.mark.slow
API = "--address=http://head:8265"
SEARCH = """
import json, sys, mlflow
client = mlflow.MlflowClient("http://mlflow:5000")
runs = client.search_runs([client.get_experiment_by_name(sys.argv[1]).experiment_id])
curves = [client.get_metric_history(run.info.run_id, "by_step/ospa") for run in runs]
print(json.dumps([(run.info.run_name, len(curve)) for run, curve in zip(runs, curves)]))
"""


def flags(parameters):
    return [f"--{name}={value}" for name, value in parameters.items()]


class Service:
    def __init__(self, hosts):
        self.head, *self.workers, self.client = hosts
        self.token, self.password = secrets.token_hex(16), secrets.token_hex(8)
        for host in hosts:
            host.environment["RAY_AUTH_TOKEN"] = self.token
        self._start_postgres()
        self.start_mlflow()
        own = {
            **variables("head"),
            "DMOT_RESULTS": f"{self.head.home}/results",
            "DMOT_WAIT_FOR_WORKERS": "10",
        }
        self.head.environment.update(own)
        self._start_ray(
            self.head, "--head", *flags(spec_of("RayCluster")["headGroupSpec"]["rayStartParams"])
        )
        self.running = {}

    def _start_postgres(self):
        head, settings = self.head, variables("postgres")
        programs = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
        if not programs:
            pytest.skip("needs a PostgreSQL server")
        (head.folder / "password").write_text(self.password)
        head.run("install", "-d", "-o", "postgres", "pg")
        user, name = ["setpriv", "--reuid=postgres"], f"--username={settings['POSTGRES_USER']}"
        head.run(
            *user,
            programs / "initdb",
            "pg",
            name,
            "--pwfile=password",
            "--auth=scram-sha-256",
            "--encoding=UTF8",
        )
        with (head.folder / "pg/pg_hba.conf").open("a") as rules:
            rules.write("host all all samenet scram-sha-256\n")
        head.start(
            *user, programs / "postgres", "-D", "pg", "-h", "*", "-k", "", log="postgres.log"
        )
        probe = container("postgres")["readinessProbe"]["exec"]["command"]
        wait_for(lambda: not head.run(*probe, check=False).returncode, "PostgreSQL")
        head.run(
            "createdb", "-h", "postgres", name, settings["POSTGRES_DB"], PGPASSWORD=self.password
        )

    def start_mlflow(self):
        server = container("mlflow")
        arguments = [
            each.replace("=/artifacts", f"={self.head.home}/artifacts") for each in server["args"]
        ]
        self.mlflow = self.head.start(
            *server["command"],
            *arguments,
            log="mlflow.log",
            PGPASSWORD=self.password,
            **variables("mlflow"),
        )
        probe = "import urllib.request as r; r.urlopen('http://mlflow:{port}{path}')".format(
            **server["readinessProbe"]["httpGet"]
        )
        wait_for(
            lambda: not self.client.run("python", "-c", probe, check=False).returncode, "MLflow"
        )

    def _start_ray(self, host, *options):
        log = f"ray-{secrets.token_hex(2)}.log"
        common = ["--block", f"--node-ip-address={host.address}", "--object-store-memory=200000000"]
        process = host.start("ray", "start", *common, *options, log=log, PYTHONUNBUFFERED="1")
        wait_for(
            lambda: "Ray runtime started" in (host.folder / log).read_text() or process.poll(),
            "Ray",
        )
        assert process.poll() is None, (host.folder / log).read_text()
        return process

    def start_workers(self):
        parameters = {
            **spec_of("RayCluster")["workerGroupSpecs"][0]["rayStartParams"],
            "num-cpus": 1,
        }
        for host in self.workers:
            if host not in self.running:
                self.running[host] = self._start_ray(
                    host, f"--address={self.head.address}:6379", *flags(parameters)
                )

    def kill_worker(self, host):
        kill(family(self.running.pop(host)))

    def has_node_actor(self, host):
        with contextlib.suppress(psutil.Error):
            return any(
                "NodeActor" in " ".join(each.cmdline()) for each in family(self.running[host])
            )

    def submit(self, name, settings, *options):
        assignments = [
            f"--set={key}={json.dumps(value)}" for key, value in {"name": name, **settings}.items()
        ]
        return self.client.run(
            "dmot", "submit", "quickstart", API, "--detach", f"--out={name}", *assignments, *options
        ).stdout.strip()

    def collect(self, job, name):
        log = self.client.run("dmot", "jobs", "show", job, "--follow", API)
        assert "SUCCEEDED" in log.stdout, log.stderr
        self.client.run("dmot", "jobs", "fetch", job, API)
        return Results(self.client.folder / name), log.stderr

    def in_mlflow(self, name):
        return sorted(map(tuple, json.loads(self.client.run("python", "-c", SEARCH, name).stdout)))


@pytest.fixture(scope="module")
def bare():
    with lan(4) as hosts:
        yield Service(hosts)


@pytest.fixture
def service(bare):
    bare.start_workers()
    return bare


def test_a_cluster_with_no_cpu_is_refused(bare):
    for host in list(bare.running):
        bare.kill_worker(host)
    done = bare.client.run("dmot", "submit", "quickstart", API, check=False)
    assert done.returncode == 2
    assert "the cluster has no CPU" in done.stderr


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
    wait_for(
        lambda: all(map(service.has_node_actor, service.workers)), "node actors on both workers"
    )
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
    settings = {"runs": 80, "steps": 30, "fusion.methods": "cdp-wgl"}
    job, folder = service.submit("stopped", settings), service.head.folder / "results/stopped"
    wait_for(lambda: saved_runs(folder), "a run")
    with pytest.raises(InputError, match="another driver"):
        study({**settings, "name": "stopped"}, folder)
    assert "STOPPED" in service.client.run("dmot", "jobs", "stop", job, API).stdout
    assert job in service.client.run("dmot", "jobs", API).stdout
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
    service.client.run("dmot", "submit", "own-detections", API, "--detections=seen", "--out=replay")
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
