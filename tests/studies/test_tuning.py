import json
import shutil
from pathlib import Path

import logs
import numpy as np
import polars as pl
import pytest
from helpers import ROOT, mlflow_runs, rngs, study
from hypothesis import given
from polars.testing import assert_frame_equal
from scipy import stats

import dmot_ray
from dmot_ray import InputError, StudyError, Tuning
from dmot_ray.config.tune import Range
from dmot_ray.studies.stored.tuning import Trial
from dmot_ray.studies.tuning.scoring import is_worse
from dmot_ray.studies.tuning.space import Adviser

SPACE = {"tracker.acceleration_std": {"log": [0.1, 50]}, "fusion.w_max": {"integer": [0, 8]}}
SMALL = {
    **{"steps": 25, "runs": 4, "fusion.at": [0], "placement": "inline"},
    **{"tracker.acceleration_std": 30, "tune": {"trials": 10, "runs": 4, "space": SPACE}},
}


def tune(settings=None, out="out", config="quickstart", **options):
    options = {"mlflow": False, "quiet": True, **options}
    return dmot_ray.tune(config, {**SMALL, **(settings or {})}, out=out, **options)


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch, no_figures):
    monkeypatch.setattr("dmot_ray.report.tuning.draw", lambda *_: b"")


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    return tune(out=tmp_path_factory.mktemp("tuning") / "out")


def assert_same(one, other):
    assert_frame_equal(one.trials(), other.trials(), check_exact=True)
    assert_frame_equal(one.confirmation(), other.confirmation(), check_exact=True)


def test_a_poor_filter_is_mended_and_poor_trials_are_stopped(tuned):
    assert tuned.best["tracker.acceleration_std"] < 10
    change = tuned.confirmation().row(0, named=True)
    assert change["metric"] == "ospa"
    assert change["change"] + change["change_ci95"] < 0
    stopped = tuned.trials().filter(state="stopped")
    assert 0 < stopped["runs"].max() < 4
    assert stopped["score"].min() > tuned.trials()["score"].min()


def test_best_yaml_repeats_the_confirmation_on_seeds_that_the_search_never_saw(tuned):
    best = study({"runs": 4, "steps": 25}, "best", f"{tuned.location}/best.yaml").summary["ospa"]
    start = study({**SMALL, "fusion.methods": "cdp-wgl"}, "start").summary["ospa"]
    found, test = tuned.confirmation().row(0, named=True), stats.ttest_rel(best, start)
    assert (found["start"], found["best"]) == pytest.approx((start.mean(), best.mean()))
    ends = found["change"] - found["change_ci95"], found["change"] + found["change_ci95"]
    assert ends == pytest.approx(tuple(test.confidence_interval()))
    searched = study({**SMALL, "fusion.methods": "cdp-wgl", "seed": 1000}, "searched").summary
    assert tuned.trials()["score"][0] == pytest.approx(searched["ospa"].mean())


def test_a_tuning_that_is_stopped_or_extended_ends_as_an_unbroken_one(tuned, dmot):
    tune({"tune.trials": 7, "runs": 2})
    manifest = json.loads(Path("out/manifest.json").read_text())
    del manifest["trials"][5]
    Path("out/manifest.json").write_text(json.dumps({**manifest, "status": "running"}))
    assert "UNFINISHED: 6 of 7 trials" in dmot("report", "out").out
    assert_same(tune(), tuned)
    with pytest.raises(InputError, match="steps is 25 there and 26 here"):
        tune({"steps": 26})
    with pytest.raises(InputError, match="it may only grow"):
        tune({"tune.trials": 5})
    with pytest.raises(InputError, match="holds a tuning"):
        study(out="out")


@pytest.mark.slow
def test_ray_gives_the_same_and_mlflow_gets_each_trial_once(tuned, dmot):
    assert_same(tune({"placement": "auto"}, mlflow=True), tuned)
    assert dmot("sync", "out").code == 0
    runs = mlflow_runs("quickstart tuning")
    assert set(runs) == {"tuning cdp-wgl", *(f"trial {k}" for k in range(10))}
    parent = runs["tuning cdp-wgl"].data
    assert parent.metrics["change/ospa"] == pytest.approx(tuned.confirmation()["change"][0])
    assert runs["trial 3"].data.metrics["ospa"] == pytest.approx(tuned.trials()["score"][3])


@pytest.mark.slow
def test_the_report_draws_every_key(tuned, new_page, dmot):
    assert dmot("report", tuned.location, "--out", "elsewhere.html").code == 0
    assert Path(tuned.location, "report.html").exists()
    (page := new_page()).goto(Path("elsewhere.html").absolute().as_uri())
    page.wait_for_selector("#charts .point", state="attached")
    assert "The gain is confirmed" in page.inner_text("#verdict")
    titles = ["Trial", "Assumed acceleration noise (m/s²)", "Weight of a new edge"]
    assert page.locator(".xtitle").all_text_contents() == titles


class Shifted:
    """Reports the estimates of node 0, some way off."""

    def __init__(self, Shift=30.0, mood="calm"):
        self.shift, self.mood = Shift, mood

    def fuse(self, inbox):
        assert self.mood == "calm" or inbox.step < 5, "lost its temper"
        own = inbox.nodes == 0
        return dmot_ray.Estimates(inbox.labels[own], inbox.states[own] + [self.shift, 0, 0, 0])


@pytest.mark.slow
def test_options_of_a_plugin_are_tuned_and_a_failed_trial_ends_nothing():
    options = "fusion.custom.Shifted.options"
    space = {
        f"{options}.Shift": {"uniform": [-20, 60]},
        f"{options}.mood": {"choice": ["calm", "wild"]},
    }
    settings = {"fusion.methods": [Shifted], "tune.space": space, "tune.trials": 14}
    found = tune(settings)
    assert abs(found.best[f"{options}.Shift"]) < 20
    assert set(found.trials().filter(pl.col(f"{options}.mood") == "wild")["state"]) == {"failed"}
    with pytest.raises(
        StudyError, match=r"as it stands failed in run 0 of seed 1000 at step 5, node 0"
    ):
        tune({**settings, f"{options}.mood": "wild"}, "wild")


def test_recorded_detections_are_searched_on_one_half_and_confirmed_on_the_other():
    def tuned_on(name, late_offset):
        truth = logs.truth(60).with_columns(x=pl.col("x") + late_offset * (pl.col("time") >= 30))
        seen = pl.concat(
            logs.detections(s, np.arange(0, 60, 0.5), seed=k) for k, s in enumerate("ab")
        )
        path = logs.saved(name, detections=seen, truth=truth)
        space = {"tracker.acceleration_std": {"log": [0.01, 30]}}
        search = {"maximise": "mota", "trials": 4, "space": space}
        return dmot_ray.tune(
            logs.GIVEN,
            {"detections.path": path, "tune": search, "placement": "inline"},
            mlflow=False,
            quiet=True,
        )

    right, wrong = tuned_on("right", 0), tuned_on("wrong", 50)
    assert_frame_equal(right.trials(), wrong.trials())
    assert right.confirmation()["best"][0] > 0.7 > 0 > wrong.confirmation()["best"][0]
    assert right.confirmation()["runs"][0] == 3
    again = dmot_ray.run_study(f"{right.location}/best.yaml", {"runs": 1}, mlflow=False, quiet=True)
    assert again.summary["mota"].min() > 0.7


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"tune.space": {"tracker.acceleration": {"log": [1, 2]}}},
            "Did you mean 'acceleration_std'",
        ),
        (
            {"tune.space": {"tracker.birth_existence": {"log": [0.1, 2]}}},
            "must be a number > 0 and <= 1",
        ),
        ({"tune.space": {"fusion.dbscan.eps": {"log": [1, 2]}}}, "has no effect on cdp-wgl"),
        ({"tune.space": {"metrics.cutoff": {"log": [1, 2]}}}, "sets the task or its score"),
        ({"tune.space.dt": {"log": [0, 2]}}, "log needs numbers above 0"),
        ({"tune.space.dt": {"uniform": [2, 1]}}, "must be below the second"),
        ({"tune.space.dt": {}}, "exactly one of"),
        ({"tune.method": "cdp"}, "unknown method 'cdp'"),
        ({"tune.minimise": "ospa", "tune.maximise": "mota"}, "not both"),
        ({"sweep.network.loss": [0, 0.1]}, "--set network.loss="),
        ({"runs": 1}, "at least 2"),
        ({"sensors.*.tracker.acceleration_std": 1}, r"search 'sensors\.\*\.tracker"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(settings, message):
    with pytest.raises(InputError, match=message):
        tune(settings)
    assert not Path("out").exists()


@given(rngs)
def test_stopping_is_a_one_sided_t_test(rng):
    differences = rng.normal(0.5, 1, rng.integers(2, 9))
    test = stats.ttest_1samp(differences, 0, alternative="greater")
    assert is_worse(differences) == (test.pvalue < 0.1)


def test_the_search_closes_in_on_a_minimum():
    space, known = {"x": Range(log=(1e-3, 1e3))}, [Trial(0, {}, [], 99.0, "complete")]
    for number in range(1, 30):
        values = Adviser(space, {"x": None}).suggest(known, number)
        known.append(Trial(number, values, [], abs(np.log10(values["x"]) - 1), "complete"))
    assert np.median([trial.loss for trial in known[-10:]]) < 0.75  # At random it would be 1.5.


def test_an_adviser_that_is_kept_gives_what_a_new_one_would():
    space = {"x": Range(log=(1e-3, 1e3)), "k": Range(choice=("a", "b"))}
    start = {"x": 1.0, "k": "a"}
    kept, known = Adviser(space, start), [Trial(0, {}, [], 2.0, "complete")]
    for number in range(1, 25):
        earlier = known[: max(number - 3, 0) + 1]
        values = kept.suggest(earlier, number)
        assert values == Adviser(space, start).suggest(earlier, number)
        loss = None if number == 5 else round(abs(np.log10(values["x"])) * (1 + number // 15))
        known.append(Trial(number, values, [], loss, "complete"))


def test_a_stored_tuning_opens_whole_and_is_extended():
    """The folder is never regenerated: it stands for what users have stored."""
    stored = Tuning(ROOT / "tests/stored/tuning-1")
    assert (len(stored.trials()), stored.confirmation()["runs"][0]) == (4, 2)
    shutil.copytree(stored.location, "out")
    longer = dmot_ray.tune(
        "out/config.yaml", {"tune.trials": 5}, out="out", mlflow=False, quiet=True
    )
    assert_frame_equal(longer.trials().head(4), stored.trials())


def test_a_stored_tuning_is_restored_from_its_journal_alone():
    stored = Tuning(ROOT / "tests/stored/tuning-2")
    shutil.copytree(stored.location, "out")
    lost = {**stored.manifest, "status": "running", "trials": [], "confirmation": {}}
    Path("out/manifest.json").write_text(json.dumps(lost))
    again = dmot_ray.tune("out/config.yaml", out="out", mlflow=False, quiet=True)
    assert_same(again, stored)
    assert again.folder.names("runs") == stored.folder.names("runs")
