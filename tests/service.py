"""A head, workers and a client, with MLflow on PostgreSQL, started as k8s/ starts them."""

import contextlib
import json
import re
import secrets
import time
from pathlib import Path

import psutil
import pytest
from helpers import family, kill, wait_for
from manifests import container, spec_of, variables

from dmot_ray import Results

API = "--address=http://head:8265"
SEARCH = """
import json, sys, mlflow
client = mlflow.MlflowClient("http://mlflow:5000")
runs = client.search_runs([client.get_experiment_by_name(sys.argv[1]).experiment_id])
curves = [client.get_metric_history(run.info.run_id, "by_step/ospa") for run in runs]
print(json.dumps([(run.info.run_name, len(curve)) for run, curve in zip(runs, curves)]))
"""
MACHINES = """
import json, ray
ray.init("auto", logging_level="ERROR", log_to_driver=False)
json.dump([node for node in ray.nodes() if node["Alive"]], open("machines.json", "w"))
"""


def flags(parameters):
    return [f"--{name}={value}" for name, value in parameters.items()]


def start_ray(host, *options, program=("ray",), **changes):
    log = f"ray-{secrets.token_hex(2)}.log"
    common = ["--block", f"--node-ip-address={host.address}", "--object-store-memory=200000000"]
    process = host.start(
        *program, "start", *common, *options, log=log, PYTHONUNBUFFERED="1", **changes
    )
    wait_for(
        lambda: "Ray runtime started" in (host.folder / log).read_text() or process.poll(), "Ray"
    )
    assert process.poll() is None, (host.folder / log).read_text()
    return process


class Service:
    def __init__(self, hosts, patience=10):
        self.head, *self.workers, self.client = hosts
        self.token, self.password = secrets.token_hex(16), secrets.token_hex(8)
        for host in hosts:
            host.environment["RAY_AUTH_TOKEN"] = self.token
        self._start_postgres()
        self.start_mlflow()
        own = {
            **variables("head"),
            "DMOT_RESULTS": f"{self.head.home}/results",
            "DMOT_WAIT_FOR_WORKERS": str(patience),
        }
        self.head.environment.update(own)
        start_ray(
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

    def start_workers(self, count=2, **changes):
        parameters = {
            **spec_of("RayCluster")["workerGroupSpecs"][0]["rayStartParams"],
            "num-cpus": 1,
            **changes,
        }
        for host in self.workers[:count]:
            if host not in self.running:
                self.running[host] = start_ray(
                    host, f"--address={self.head.address}:6379", *flags(parameters)
                )

    def kill_worker(self, host):
        kill(family(self.running.pop(host)))

    def kill_workers(self):
        for host in list(self.running):
            self.kill_worker(host)
        wait_for(
            lambda: not any(each["Resources"].get("CPU") for each in self.machines()), "no worker"
        )

    def machines(self):
        self.head.run("python", "-c", MACHINES)
        return json.loads((self.head.folder / "machines.json").read_text())

    def preempt(self, host, seconds=3):
        """Give notice as a cloud does, and take the machine away when that has run out."""
        [node] = (each for each in self.machines() if each["NodeManagerAddress"] == host.address)
        self.head.run(
            "ray", "drain-node", f"--node-id={node['NodeID']}", "--address=head:6379",
            "--reason=DRAIN_NODE_REASON_PREEMPTION", "--reason-message=spot",
            f"--deadline-remaining-seconds={seconds}",
        )  # fmt: skip
        time.sleep(seconds + 1)
        self.kill_worker(host)

    def cores_asked_for(self):
        """Return the demand that an autoscaler sees."""
        status = self.head.run("ray", "status", f"--address={self.head.address}:6379", check=False)
        waiting = re.findall(r"(.*): (\d+)\+ pending placement groups", status.stdout)
        return sum(
            int(groups) * sum(map(int, re.findall(r"\} \* (\d+)", shape)))
            for shape, groups in waiting
        )

    def has_actor(self, host, title="NodeActor"):
        with contextlib.suppress(psutil.Error):
            return any(title in " ".join(each.cmdline()) for each in family(self.running[host]))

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
