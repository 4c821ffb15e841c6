import os
import shutil
import socket
from pathlib import Path

import pytest
from helpers import DMOT, mlflow_client, mlflow_runs, saved_runs, started, study, wait_for

import dmot_ray
from dmot_ray.mlflow_view.names import MOST_SETTINGS, distinct_names, settings_of

pytestmark = pytest.mark.usefixtures("no_figures")
SWEEP = {
    "sweep.network.loss": [0, 0.5],
    "fusion.methods": "cdp-wgl,anchored",
    "name": "it's <mine>",
}


def stored():
    return mlflow_client(), mlflow_runs(SWEEP["name"])


def ids(experiment):
    return {name: run.info.run_id for name, run in mlflow_runs(experiment).items()}


@pytest.mark.slow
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
    children = [
        f"{method} network.loss={loss}" for loss in (0, 0.5) for method in ("cdp-wgl", "anchored")
    ]
    assert list(runs)[:4] == children
    assert sorted(runs, key=lambda name: runs[name].data.tags["dmot.order"])[1:] == children
    assert child.info.end_time == child.info.start_time

    dmot_ray.sync_mlflow(dmot_ray.Results("out"))
    assert {name: run.info.run_id for name, run in stored()[1].items()} == {
        name: run.info.run_id for name, run in runs.items()
    }
    assert sorted(
        each.step for each in client.get_metric_history(child.info.run_id, "by_step/ospa")
    ) == list(range(20))

    study({**SWEEP, "runs": 3}, "out", mlflow=True)
    assert [run.data.metrics.get("runs") for run in stored()[1].values()].count(3) == 4


@pytest.mark.slow
def test_a_radios_figures_are_logged():
    settings = {"name": SWEEP["name"], "network.radio.kind": "wifi", "fusion.methods": "anchored"}
    results = study(settings, "out", mlflow=True)
    [child] = (run for run in stored()[1].values() if run.data.params.get("method"))
    for name in ("airtime", "delivery", "latency_s"):
        assert child.data.metrics[name] == results.means()[name].item()


@pytest.mark.slow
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
    code, _, err = dmot("sync", "out")
    assert (code, "was not updated" in err, "dmot sync" in err) == (1, True, False)
    del os.environ["MLFLOW_TRACKING_URI"]
    assert dmot("sync", "out").code == 0
    assert len(stored()[1]) == 6


GATE = """
import os, time, dmot_ray
class Gate:
    def __init__(self, rng):
        while rng.bit_generator.seed_seq.spawn_key[0] == 2 and not os.path.exists("open"):
            time.sleep(0.05)
    def fuse(self, inbox):
        return dmot_ray.Estimates.empty()
"""


@pytest.mark.slow
def test_a_study_shows_while_it_runs_and_keeps_its_runs_when_it_ends(dmot):
    Path("gate.py").write_text(GATE)
    options = ["--placement=inline", "--runs=4", "--set=steps=20", "--methods=cdp-wgl,gate:Gate"]
    with started([*DMOT, "run", "quickstart", *options, "--out=out"], "log") as driver:
        wait_for(
            lambda: saved_runs("out") == 2 and "viewStateShareKey" in Path("log").read_text(),
            "a link",
        )

        def shown():
            runs = mlflow_runs("quickstart")
            return "gate:Gate" in runs and runs["gate:Gate"].data.metrics.get("runs") == 2 and runs

        runs, before = wait_for(shown, "the running means"), ids("quickstart")
        assert {run.info.status for run in runs.values()} == {"RUNNING"}
        assert runs["quickstart"].data.metrics["progress"] == 0.5
        so_far = dmot_ray.Results("out")
        with pytest.warns(UserWarning, match="UNFINISHED: quickstart has 2 of 4 runs"):
            mean = so_far.means().filter(method="cdp-wgl")["ospa"].item()
        assert runs["cdp-wgl"].data.metrics["ospa"] == pytest.approx(mean)
        code, _, err = dmot("sync", "out")
        assert (code, err.split()[-1] in Path("log").read_text()) == (0, True)
        Path("open").touch()
        assert driver.wait(120) == 0
    runs, final = (
        mlflow_runs("quickstart"),
        dmot_ray.Results("out").means().filter(method="cdp-wgl"),
    )
    assert (ids("quickstart"), {run.info.status for run in runs.values()}) == (before, {"FINISHED"})
    assert runs["cdp-wgl"].data.metrics["ospa"] == final["ospa"].item() != mean
    assert runs["quickstart"].data.metrics["progress"] == 1
    assert dmot("run", "quickstart", *options, "--out=out").code == 0
    assert ids("quickstart") == before


@pytest.mark.slow
def test_studies_of_one_name_are_named_by_what_differs():
    for loss in (0.1, 0.2):
        study({"network.loss": loss, "runs": 1, "fusion.methods": "cdp-wgl"}, mlflow=True)
    client = mlflow_client()
    parents = client.search_runs(["1"], "tags.`dmot.key` = 'study'")
    assert sorted(run.info.run_name for run in parents) == [
        f"quickstart network.loss={x}" for x in (0.1, 0.2)
    ]
    runs = mlflow_runs("quickstart")
    assert len({runs[name].data.tags["mlflow.runColor"] for name in ("cdp-wgl", "cdp-wgl #2")}) == 2


def test_names_stay_short_and_distinct():
    one = {"seed": "0", "sensors.0.noise": "1", "sensors.1.noise": "1"}
    noisy = {**one, "sensors.0.noise": "2", "sensors.1.noise": "2"}
    assert distinct_names("s", [one, noisy]) == ["s sensors.*.noise=1", "s sensors.*.noise=2"]
    assert distinct_names("s", [one, {**one, "sensors.1.noise": "3"}])[1] == "s sensors.1.noise=3"
    nested = [{"path": "null"}, {"path.speed": "2"}]
    assert distinct_names("s", nested) == ["s path.speed=unset", "s path.speed=2"]
    assert distinct_names("s", [one, one]) == ["s", "s (2)"]
    many = [
        dict.fromkeys("abcd", "0"),
        dict.fromkeys("abcd", "1"),
        {**dict.fromkeys("abc", "1"), "d": "2"},
    ]
    assert distinct_names("s", many)[1:] == ["s a=1, b=1, c=1, ...", "s a=1, b=1, c=1, ... (2)"]


@pytest.mark.slow
def test_what_was_deleted_or_moved_is_made_again(dmot, monkeypatch):
    Path("old").mkdir()
    monkeypatch.chdir("old")
    study({"runs": 1, "fusion.methods": "cdp-wgl"}, "out", mlflow=True)
    client, before = mlflow_client(), ids("quickstart")
    client.delete_run(before["quickstart"])
    assert dmot("sync", "out").code == 0
    runs = mlflow_runs("quickstart")
    assert runs["cdp-wgl"].info.run_id == before["cdp-wgl"]
    assert runs["cdp-wgl"].data.tags["mlflow.parentRunId"] == runs["quickstart"].info.run_id

    client.delete_experiment("1")
    assert "it is now 'quickstart (deleted)'" in dmot("sync", "out").err
    assert (len(mlflow_runs("quickstart")), client.get_experiment("1").lifecycle_stage) == (
        2,
        "deleted",
    )

    monkeypatch.chdir("..")
    shutil.move("old", "new")
    monkeypatch.chdir("new")
    assert dmot("sync", "out").code == 0
    assert not Path("../old").exists()
    assert Path("mlartifacts", ids("quickstart")["quickstart"], "artifacts/report.html").exists()


@pytest.mark.slow
def test_the_experiments_id_is_heeded_and_no_setting_vanishes(dmot, monkeypatch):
    sensors = [{"position": [10 * node, 0], "noise_std": 1 + node} for node in range(12)]
    results = study({"sensors": sensors, "runs": 1, "fusion.methods": "cdp-wgl"}, "out")
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", mlflow_client().create_experiment("team", "files"))
    assert dmot("sync", "out").code == 0
    for run in mlflow_runs("team").values():
        assert (len(run.data.params) > 400, run.data.params["sensors.11.noise_std"]) == (
            True,
            "12.0",
        )
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", "77")
    assert "MLFLOW_EXPERIMENT_ID is 77, which it does not have" in dmot("sync", "out").err

    results.config = dmot_ray.load_config("quickstart", {"sensors": sensors * 10})
    settings = settings_of(results)
    assert (len(settings), "in config.yaml" in settings["further_settings"]) == (
        MOST_SETTINGS + 1,
        True,
    )


@pytest.mark.slow
def test_a_study_that_grows_keeps_its_notes_and_shows_each_point_once():
    study({**SWEEP, "sweep.network.loss": [0.5], "fusion.methods": "cdp-wgl"}, "out", mlflow=True)
    client, runs = stored()
    client.set_tag(runs[SWEEP["name"]].info.run_id, "mlflow.note.content", "For the paper")
    results = study({**SWEEP, "metrics.reference": "anchored"}, "out", mlflow=True)
    runs = stored()[1]
    parent = runs.pop(SWEEP["name"])
    assert parent.data.tags["mlflow.note.content"] == "For the paper"
    assert {run.data.tags["mlflow.parentRunId"] for run in runs.values()} == {parent.info.run_id}
    assert len(runs) == 4
    for row in results.differences().iter_rows(named=True):
        child = runs[f"cdp-wgl network.loss={row['network.loss']:g}"]
        assert child.data.metrics["diff/hota_ci95"] == row["hota_ci95"]

    study(SWEEP, "out", mlflow=True)
    runs = stored()[1]
    assert "diff/ospa" not in runs["cdp-wgl network.loss=0"].data.metrics
    assert runs["anchored network.loss=0"].data.tags["dmot.reference"] == "cdp-wgl (revision 1)"
