import os
import socket
import urllib.request
from pathlib import Path

import pytest
from helpers import DMOT, alive, family, free_port, started, study, wait_for
from mlflow import MlflowClient

import dmot_ray

pytestmark = pytest.mark.usefixtures("no_figures")
SWEEP = {
    "sweep.network.loss": [0, 0.5],
    "fusion.methods": "cdp-wgl,anchored",
    "name": "it's <mine>",
}


def stored():
    client = MlflowClient(f"sqlite:///{Path('mlflow.db').absolute()}")
    runs = client.search_runs([client.get_experiment_by_name(SWEEP["name"]).experiment_id])
    assert len({run.info.run_name for run in runs}) == len(runs)
    return client, {run.info.run_name: run for run in runs}


def test_a_study_is_a_parent_with_a_child_for_each_point_and_method():
    results = study(SWEEP, "out", mlflow=True)
    client, runs = stored()
    parent, child = runs[SWEEP["name"]], runs["anchored network.loss=0.5"]
    assert len(runs) == 5
    assert child.data.tags["mlflow.parentRunId"] == parent.info.run_id
    assert {"method": "anchored", "network.loss": "0.5"}.items() <= child.data.params.items()
    means = results.means().filter(point=1, method="anchored").row(0, named=True)
    assert all(child.data.metrics[name] == means[name] for name in ("ospa", "ospa2", "ospa2_ci95"))
    assert "report.html" in [each.path for each in client.list_artifacts(parent.info.run_id)]

    dmot_ray.sync_mlflow(dmot_ray.Results("out"))
    assert {name: run.info.run_id for name, run in stored()[1].items()} == {
        name: run.info.run_id for name, run in runs.items()
    }
    assert sorted(
        each.step for each in client.get_metric_history(child.info.run_id, "by_step/ospa")
    ) == list(range(20))

    study({**SWEEP, "runs": 3}, "out", mlflow=True)
    assert [run.data.metrics.get("runs") for run in stored()[1].values()].count(3) == 4

    port = free_port()
    with started([*DMOT, "ui", "--no-browser", "--port", port], "log") as ui:
        wait_for(lambda: f"http://127.0.0.1:{port}" in Path("log").read_text(), "the server")
        url = f"http://127.0.0.1:{port}/api/2.0/mlflow/runs/get?run_id={child.info.run_id}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert b"anchored" in direct.open(url, timeout=120).read()
        processes = family(ui)
        ui.terminate()
        wait_for(lambda: not alive(processes), "the server to end", 30)


def test_a_server_that_is_down_loses_nothing_and_leaks_no_password(dmot, monkeypatch):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        monkeypatch.setenv(
            "MLFLOW_TRACKING_URI", f"http://me:hunter22@127.0.0.1:{held.getsockname()[1]}"
        )
        options = ["--placement=inline", "--runs=1", "--out=out", f"--set=name={SWEEP['name']}"]
        code, out, err = dmot("run", "quickstart", *options)
    assert code == 0
    assert "`dmot sync out`" in err
    assert "hunter22" not in out + err
    assert not any(b"hunter22" in path.read_bytes() for path in Path("out").rglob("*.*"))
    del os.environ["MLFLOW_TRACKING_URI"]
    assert dmot("sync", "out").code == 0
    assert len(stored()[1]) == 5
