"""Results folders: what is in them, and resuming them. These studies run inline."""

import hashlib
import importlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from helpers import ROOT, assert_same_results, study
from polars.testing import assert_frame_equal

import dmot_ray
from dmot_ray import InputError, Results
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.stored.tables import KEPT_TABLES, TABLES
from dmot_ray.text import redact

pytestmark = pytest.mark.usefixtures("no_figures")


def saved_file(run, group=0):
    [found] = Path("out/runs").glob(f"{run:06}-{group:03}-*.zip")
    return found


def test_the_tables_hold_the_contract_and_agree_with_each_other():
    results = study({"sweep.network.loss": [0, 0.5]}, "out")
    summary, steps = pl.read_parquet("out/summary.parquet"), pl.read_parquet("out/steps.parquet")
    metrics = ["ospa", "ospa2", "cardinality_error", "fusing_ms", "bytes_per_step"]
    assert {"network.loss", "method", "run", "label_agreement", *metrics} <= set(summary.columns)
    assert (len(summary), len(steps)) == (2 * 5 * 2, 2 * 5 * 2 * 20 * 4)
    keys = ["network.loss", "method", "run"]
    assert_frame_equal(
        steps.group_by(keys).agg(pl.col(metrics).mean()).sort(keys),
        summary.select(keys + metrics).sort(keys),
    )
    assert json.loads(Path("out/manifest.json").read_text())["format_version"] == 10

    # The stored estimates, fused and scored as a user's files, give the stored results.
    again = dmot_ray.fuse("out/estimates.parquet", "cdp-wgl", dt=1)
    stored = summary.filter(point=0, method="cdp-wgl", run=0)["ospa2"].item()
    assert dmot_ray.score("out/truth.parquet", again)["ospa2"] == pytest.approx(stored)
    assert results.means()["runs"].to_list() == [2] * 10


def test_the_stored_config_reruns_the_study():
    assert_same_results(study({"seed": 5}, "one"), study(None, "two", "one/config.yaml"))


def test_agreement_is_null_where_one_node_fuses():
    assert study({"fusion.at": [2]}).summary["label_agreement"].null_count() == 10


def test_a_study_is_resumed_and_extended():
    study(out="out")
    kept = saved_file(0).stat().st_mtime_ns
    saved_file(1).unlink()
    assert_same_results(study({"runs": 3}, "out"), study({"runs": 3}, "whole"))
    assert saved_file(0).stat().st_mtime_ns == kept


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seed": 1, "network.loss": 0.1}, r"seed is 0 there and 1 here\s+network.loss is"),
        ({"runs": 1}, "may only grow"),
    ],
)
def test_another_study_is_refused_with_the_differing_keys(settings, message):
    before = study(out="out").summary
    with pytest.raises(InputError, match=message):
        study(settings, "out")
    assert_frame_equal(Results("out").summary, before)


def test_other_data_under_the_same_name_is_refused():
    def write(speed):
        Path("d.csv").write_text(
            "id,t,x,y\n" + "".join(f"a,{t},{speed * t},0\n" for t in range(30))
        )

    write(5)
    study({"data.path": "d.csv"}, "out")
    write(6)
    with pytest.raises(InputError, match="other trajectories"):
        study({"data.path": "d.csv"}, "out")


def test_a_stopped_extension_can_be_cut_back():
    before = study(out="out").summary
    extended = study({"runs": 4}, "out").summary
    manifest = Path("out/manifest.json")
    manifest.write_text(manifest.read_text().replace('"complete"', '"running"'))
    assert_frame_equal(study(out="out").summary, before)
    assert_frame_equal(study({"runs": 4}, "out").summary, extended)


@pytest.mark.slow
def test_an_unfinished_study_opens_with_the_runs_so_far_and_says_so(dmot):
    settings = {"sweep.objects.count": [3, 6], "network": {"topology": "radio", "range": 800}}
    two = study(settings, "two")
    study(settings, "out")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dmot_ray.studies.running.executor.Executor.run", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            study({**settings, "runs": 5}, "out")
    assert "UNFINISHED" in Path("out/report.html").read_text()
    results = Results("out")
    assert (results.finished, two.finished, "unfinished: 4 of 10 runs" in repr(results)) == (
        False,
        True,
        True,
    )
    with pytest.warns(UserWarning, match="dmot run out/config.yaml --out out"):
        assert_same_results(results, two, ("summary", "steps", "curves", "tracks", "links"))
    assert "UNFINISHED: quickstart has 4 of 10 runs" in dmot("report", "out").out
    for name in ("report.html", "report/results.tex", "report/costs.tex"):
        assert "has 4 of 10 runs" in Path("out", name).read_text()

    saved_file(0, 1).unlink()
    assert dmot("report", "out", "two").code == 0
    shutil.rmtree("out/runs")
    assert "has 0 of 10 runs" in dmot("report", "out").out


def test_a_changed_plugin_is_refused():
    source = (
        "import dmot_ray\n"
        "class Mute:\n"
        "    def fuse(self, inbox): return dmot_ray.Estimates.empty()\n"
    )
    settings = {"fusion.methods": "mute:Mute"}
    Path("mute.py").write_text(source)
    study(settings, "out")
    Path("mute.py").write_text(source, newline="\r\n")
    assert len(study({**settings, "runs": 3}, "out").summary) == 3
    Path("mute.py").write_text(f"{source}    radius = 2\n")
    importlib.reload(sys.modules["mute"])
    with pytest.raises(InputError, match=r"the plug-in's mute\.py has changed"):
        study({**settings, "runs": 4}, "out")


def test_a_sweep_over_data_files_of_one_name():
    files = [Path("study", folder, "day.csv") for folder in "AB"]
    for file, speed in zip(files, (5, 50), strict=True):
        file.parent.mkdir(parents=True)
        file.write_text("id,t,x,y\n" + "".join(f"a,{t},{speed * t},0\n" for t in range(30)))
    Path("study/c.yaml").write_text("extends: own-data\nsweep: {data.path: [A/day.csv, B/day.csv]}")
    results = study({"runs": 1}, "out", "study/c.yaml")
    assert [each["sha256"] for each in results.manifest["inputs"]] == [
        hashlib.sha256(file.read_bytes()).hexdigest() for file in files
    ]
    assert results.summary["data.path"].unique().sort().to_list() == ["A/day.csv", "B/day.csv"]
    assert "so they do not compare" in dmot_ray.results_table(results)


def test_a_table_that_was_not_kept_has_its_columns():
    bare = study({"keep_runs": 0})
    network = {"topology": "radio", "range": 800}
    full = study({"network": network, "fusion.share_covariances": True})
    for name in KEPT_TABLES:
        assert (len(bare.table(name)), bare.table(name).schema) == (0, full.table(name).schema)


def test_a_folder_of_other_files_is_left_alone():
    Path("config.yaml").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        study(out=".")
    assert [path.name for path in Path().iterdir()] == ["config.yaml"]


def test_a_second_driver_is_refused():
    with Folder("out").locked(), pytest.raises(InputError, match="another driver"):
        study(out="out")


def test_a_filesystem_uri_is_a_folder():
    assert_same_results(study(out=Path("out").absolute().as_uri()), Results("out"))


def test_a_run_that_always_fails_is_named_and_hidden_by_no_mean(dmot):
    Path("fragile.py").write_text(
        "import dmot_ray\n"
        "class Fragile:\n"
        "    def __init__(self, rng): self.run = rng.bit_generator.seed_seq.spawn_key[0]\n"
        "    def fuse(self, inbox):\n"
        "        if self.run == 1: raise ZeroDivisionError('no luck')\n"
        "        return dmot_ray.Estimates.empty()\n"
    )
    options = [
        "--runs=3",
        "--seed=7",
        "--placement=inline",
        "--no-mlflow",
        "--out=out",
        "--set=steps=5",
    ]
    code, out, err = dmot("run", "quickstart", "--methods=cdp-wgl,fragile:Fragile", *options)
    assert code == 1
    assert "run 1 (seed 7): ZeroDivisionError: no luck" in err
    assert "INCOMPLETE" in out
    assert "INCOMPLETE" in Path("out/report.html").read_text()
    assert Results("out").manifest["failures"][0]["tries"] == 2

    opening = (
        "import sys, dmot_ray; dmot_ray.results_table('out'); sys.exit('fragile' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", opening]).returncode == 0


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("manifest.json", "{", "manifest.json is damaged"),
        ("manifest.json", '{"format_version": 99}', "upgrade dmot-ray"),
        ("summary.parquet", "junk", "summary.parquet is damaged"),
    ],
)
def test_a_damaged_or_newer_folder_says_so(dmot, name, content, message):
    study({"runs": 1}, "out")
    Path("out", name).write_text(content)
    code, _, err = dmot("report", "out")
    assert code == 2
    assert message in err


def test_a_folder_of_format_1_opens_whole():
    """The folder is never regenerated: it stands for what users have stored."""
    results = Results(ROOT / "tests/stored/format-1")
    assert results.config.sweep == {"network.loss": [0, 0.5]}
    empty = {name for name in TABLES if not len(results.table(name))}
    assert empty == {
        "terrain",
        "detections",
        "poses",
        "timing",
        "receptions",
        "loads",
        "learnt",
        "covariances",
    }
    assert "cdp-wgl" in Path(dmot_ray.write_report(results, out="page.html")).read_text()
    shutil.copytree(results.location, "out")
    with pytest.raises(dmot_ray.InputError, match="anchored has changed: its revision is 1 there"):
        dmot_ray.run_study("out/config.yaml", {"runs": 3}, out="out", mlflow=False)
    assert_frame_equal(Results("out").summary, results.summary)


def test_a_folder_of_format_2_opens_whole():
    """It replayed the detections in its own folder `log`, and is never regenerated either."""
    results = Results(ROOT / "tests/stored/format-2")
    later = {"terrain", "timing", "receptions", "loads", "covariances", "learnt"}
    assert all(len(results.table(name)) for name in set(TABLES) - later)
    assert results.summary["mota"].null_count() == 0
    assert "ms-lmb" in Path(dmot_ray.write_report(results, out="page.html")).read_text()
    shutil.copytree(results.location, "out")
    assert (
        len(dmot_ray.run_study("out/config.yaml", {"runs": 2}, out="out", mlflow=False).summary)
        == 4
    )


def test_a_folder_of_format_5_opens_whole_and_beside_an_older_one():
    new, old = (ROOT / f"tests/stored/format-{number}" for number in (5, 1))
    means = Results(new).means().filter(point=1)
    assert dict(means.select("method", pl.col("anees").is_not_null()).rows()) == {
        "cdp-wgl": False,
        "aa-lmb": True,
        "flood-lmb": True,
    }
    flooded = means.filter(method="flood-lmb").row(0, named=True)
    assert flooded["transmitted_bytes"] == pytest.approx(2.5 * flooded["bytes_per_step"], rel=0.1)
    dmot_ray.write_report([new, old], out="both.html")
    assert "ospa-over-bytes" in Path("both.html").read_text()


def test_a_folder_of_format_6_opens_whole_and_beside_an_older_one():
    new, old = (Results(ROOT / f"tests/stored/format-{number}") for number in (6, 5))
    assert new.summary["refused_bytes"].min() > 0
    assert "refused_bytes" not in old.summary.columns
    dmot_ray.write_report([new, old], out="both.html")
    assert "cdp-wgl gets little through" in Path("both.html").read_text()


def test_a_folder_of_format_7_opens_whole_and_is_extended():
    stored = Results(ROOT / "tests/stored/format-7")
    assert stored.means()["runs"].to_list() == [6] * 4
    shutil.copytree(stored.location, "out")
    more = {"runs": 7, "placement": "inline"}
    longer = dmot_ray.run_study("out/config.yaml", more, out="out", mlflow=False, quiet=True)
    for name in ("summary", "steps", "timing"):
        old = stored.table(name)
        assert_frame_equal(longer.table(name).filter(pl.col("run") < 6)[old.columns], old)
    assert longer.means()["runs"].to_list() == [7] * 4


def test_a_folder_of_format_8_opens_whole_and_runs_its_own_code():
    """It has grown by a method and a sweep value, and one of its points has more runs."""
    stored = Results(ROOT / "tests/stored/format-8")
    assert stored.means()["runs"].to_list() == [3, 3, 2, 2]
    assert stored.differences()["minus"].to_list() == ["shifted", "shifted"]
    shutil.copytree(stored.location, "out")
    options = {"mlflow": False, "quiet": True, "stored_code": True}
    again = dmot_ray.run_study("out/config.yaml", **options)
    assert_frame_equal(again.summary["ospa2", "run"], stored.summary["ospa2", "run"], rel_tol=1e-9)
    longer = dmot_ray.run_study("out/config.yaml", {"runs": 4}, out="out", **options)
    assert longer.means()["runs"].to_list() == [4] * 4


@pytest.mark.slow
def test_a_folder_of_format_3_opens_whole():
    results = Results(ROOT / "tests/stored/format-3")
    assert results.table("timing")["nodes"].to_list() == [3, 6]
    assert (
        "Against the number of nodes"
        in Path(dmot_ray.write_report(results, out="p.html")).read_text()
    )
    shutil.copytree(results.location, "out")
    longer = dmot_ray.run_study("out/config.yaml", {"runs": 2}, out="out", mlflow=False)
    assert len(longer.table("timing")) == 4


def test_a_released_config_gives_the_numbers_that_it_gave():
    stored = Results(ROOT / "tests/stored/format-1")
    again = dmot_ray.run_study(stored.config, {"placement": "inline"}, mlflow=False, quiet=True)
    for name in ("summary", "truth", "estimates", "tracks", "sensors", "links"):
        old, new = stored.table(name).drop(pl.selectors.contains("_ms")), again.table(name)
        if "method" in old.columns:  # The results of anchored were corrected by later revisions.
            old, new = (each.filter(pl.col("method") != "anchored") for each in (old, new))
        assert len(old)
        assert_frame_equal(new[old.columns], old, rel_tol=1e-9)


def test_secrets_are_hidden(monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "t0ken-value")
    text = "postgresql://me:p@ss/w@db/x s3://b/x?secret_key=abc&region=eu t0ken-value"
    assert redact(text) == "postgresql://***@db/x s3://b/x?secret_key=***&region=eu ***"
