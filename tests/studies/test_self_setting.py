"""What `own-detections` finds out of its objects, and what a study keeps of learning."""

import shutil
from pathlib import Path

import logs
import numpy as np
import polars as pl
import pytest
from helpers import ROOT, assert_same_results, study
from logs import planned, saved

import dmot_ray
from dmot_ray.config.loading import flat
from dmot_ray.replay.lives import Matched, has_fixed_sources, mean_lifetime
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.node import InlineHosts
from dmot_ray.studies.planning.plan import make_plan
from dmot_ray.studies.progress import Terminal

slow = pytest.mark.slow
RELEASED = {
    "detections.correlated_errors": False,
    "tracker.motion": "constant-velocity",
    "tracker.imm": {"quiet_share": 0.03, "shares": [0.3, 0.6, 0.1]},
    "tracker.learn": False,
    "tracker.survival_probability": 0.98,
    "tracker.end_outside_view": True,
    "tracker.detection_outside_view": 0.2,
    "tracker.fixed_sources": True,
}
"""What `own-detections` had in release 0.2.0."""


def fitted(settings=None, **tables):
    return planned(saved(**tables), settings, "own-detections").points[0].config


def matched(*tracks):
    """Each track is its sensors, its first and last time, its speed and its score."""
    times = [np.linspace(first, last, 10) for _, first, last, _, _ in tracks]
    return Matched(
        first=10 * np.arange(len(tracks)),
        sensors=np.concatenate([np.resize(track[0], 10) for track in tracks]),
        times=np.concatenate(times),
        points=np.concatenate([np.outer(t, (k[3], 0)) for t, k in zip(times, tracks, strict=True)]),
        scores=np.repeat([track[4] for track in tracks], 10),
    )


def test_a_lifetime_is_the_time_lived_for_each_end():
    found = matched(([0], 0, 30, 1, 1), ([0], 10, 20, 1, 1), ([0], 50, 99, 1, 1))
    assert mean_lifetime(found, end=100, period=1) == pytest.approx((30 + 10 + 49) / (2 + 1))


@pytest.mark.parametrize(
    ("others", "score", "expected"),
    [
        pytest.param([([0, 1], 0, 50, 1, np.nan)] * 3, np.nan, True, id="shared ones move"),
        pytest.param([([0, 1], 0, 50, 0, np.nan)] * 3, np.nan, False, id="shared ones stand"),
        pytest.param([([0], 0, 50, 1, np.nan)] * 3, np.nan, False, id="none is shared"),
        pytest.param([([0, 1], 0, 50, 1, 0.9)] * 3, 0.9, False, id="it is recognised"),
    ],
)
def test_what_stands_before_one_sensor_is_judged_by_the_shared_tracks(others, score, expected):
    assert has_fixed_sources(matched(([0], 0, 50, 0, score), *others), noise=1) is expected


def wandering(sensor, correlation, seed):
    rng, rows = np.random.default_rng(seed), []
    errors = rng.normal(0, 0.5, (3, 2))
    for time in np.arange(0, 40, 0.5):
        errors = correlation * errors + np.sqrt(1 - correlation**2) * rng.normal(0, 0.5, (3, 2))
        rows += [(time, sensor, *place) for place in logs.places(time) + errors]
    return pl.DataFrame(rows, ["time", "sensor", "x", "y"], orient="row")


@slow
@pytest.mark.parametrize(("correlation", "low", "high"), [(0, 1, 1.15), (0.85, 1.5, 2.1)])
def test_noise_is_widened_as_far_as_errors_last(correlation, low, high):
    seen = pl.concat(wandering(name, correlation, seed) for seed, name in enumerate("abc"))
    wide, plain = (
        fitted({"detections.correlated_errors": on}, detections=seen) for on in (True, False)
    )
    assert low <= wide.sensors[0].noise_std / plain.sensors[0].noise_std <= high
    assert wide.metrics.cutoff == plain.metrics.cutoff


def swept_by_a_camera():
    """One camera that turns round once in 8 s, and sees a quarter of the turn."""
    times = np.arange(0, 40, 0.1).round(1)
    seen = logs.detections("camera", times, clutter=0, noise=0.3).drop("score")
    seen = logs.seen_from(seen, (0, 0, seen["time"].to_numpy() * np.pi / 4))
    poses = {"time": times, "sensor": "camera", "x": 0.0, "y": 0.0}
    headings = (times * np.pi / 4 + np.pi) % (2 * np.pi) - np.pi
    return {
        "detections": seen.filter(pl.col("bearing").abs() < np.pi / 4),
        "sensors": pl.DataFrame({**poses, "heading": headings}),
        "truth": logs.truth(period=0.1),
    }


@slow
def test_tracks_coast_only_where_views_come_back(no_report):
    assert fitted(detections=logs.two_cameras()).tracker.end_outside_view is True
    given = {"detections.path": saved("swept", **swept_by_a_camera()), "metrics.cutoff": 5}
    given |= {"runs": 1, "steps": "auto", "fusion.methods": "ms-lmb"}
    coasting, ending = (
        study(given | more, config="own-detections").summary["mota"].item()
        for more in ({}, {"tracker.end_outside_view": True})
    )
    assert ending < 0.35
    assert coasting > 0.65


@slow
def test_a_fixed_source_of_one_sensor_is_found_and_left_out(no_report):
    times = np.arange(0, 40, 0.5)
    rng = np.random.default_rng(0)
    x, y = rng.normal((-50, 40), 0.5, (len(times), 2)).T
    post = pl.DataFrame({"time": times, "sensor": "a", "x": x, "y": y}).sample(fraction=0.8, seed=0)
    seen = pl.concat([logs.two_cameras().drop("score"), post])
    given = {"detections.path": saved(detections=seen, truth=logs.truth()), "runs": 1}
    given |= {"steps": "auto", "fusion.methods": "ms-lmb"}
    now, before = (
        study(given | more, config="own-detections").summary["mota"].item()
        for more in ({}, RELEASED)
    )
    assert before < 0.8
    assert now > 0.88


@pytest.mark.parametrize("preset", ["cmc", "v2v4real", "autoferry", "mrclam"])
def test_the_presets_made_by_hand_have_none_of_the_newer_settings(preset):
    values = flat(dmot_ray.load_config(preset))
    assert (values["tracker.motion"], values["tracker.learn"]) == ("constant-velocity", False)
    assert not values["detections.correlated_errors"]
    assert "auto" not in (values[f"tracker.{k}"] for k in ("survival_probability", "fixed_sources"))


@slow
def test_a_study_of_the_released_preset_goes_on_as_it_began(no_report):
    given = {"detections.path": saved(detections=logs.two_cameras(), truth=logs.truth())}
    study(given | RELEASED | {"runs": 1}, "out", "own-detections")
    for runs in (2, 3):
        grown = study(given | {"runs": runs}, "out", "own-detections")
    assert_same_results(grown, study(given | RELEASED | {"runs": 3}, config="own-detections"))
    with pytest.raises(dmot_ray.InputError, match=r"tracker\.motion is"):
        study(given | {"runs": 4, "tracker.motion": "imm"}, "out", "own-detections")


@slow
def test_a_log_too_short_to_fit_runs_if_only_the_lives_are_left_open():
    sensor = {
        "recorded": "all", "noise_std": 1, "detection_probability": 0.9, "clutter_rate": 1,
        "min_score": None,
    }  # fmt: skip
    tracker = {"acceleration_std": 1, "birth_speed_std": 5, "birth_position_std": 2}
    tracker |= {"miss_length": None, "bias_std": 0, "max_position_std": None}
    given = {"sensors": [sensor], "tracker": tracker, "metrics": {"cutoff": 5}}
    config = fitted(given, detections=logs.two_cameras().filter(pl.col("time") < 1))
    assert config.tracker.survival_probability == 0.98


@slow
def test_a_config_that_extends_the_preset_may_choose_its_own_model():
    tracker = {"motion": "constant-turn", "survival_probability": 0.9}
    config = fitted({"tracker": tracker}, detections=logs.two_cameras())
    assert (config.tracker.motion, config.tracker.survival_probability) == tuple(tracker.values())


LEARNING = {
    "nodes": 16, "steps": 40, "runs": 1, "tracker.learn": True,
    "sensors.1.assumed": {"detection_probability": 0.95, "noise_std": 5},
    "fusion.methods": "ms-lmb,gossip-lmb,anchored",
}  # fmt: skip


@slow
def test_what_is_learnt_is_kept_and_drawn(visit):
    results = study(LEARNING, "out", "hetero-35")
    kinds = results.table("sensors").select("node", "kind")
    rows = results.table("learnt").join(kinds, on="node").filter(kind="position")
    first, last = (rows.filter(method="ms-lmb", step=step) for step in (0, 39))
    assert first["noise_std"].to_list() == [5] * len(first)
    assert last["noise_std"].mean() == pytest.approx(10, rel=0.2)
    assert last["detection_probability"].mean() == pytest.approx(0.7, abs=0.1)
    assert last["azimuth_std_deg"].is_null().all()
    assert set(rows["method"]) == {"ms-lmb", "gossip-lmb", "anchored"}
    page = visit("out/report.html")
    page.select_option("#learnt-method", label="anchored")
    page.wait_for_selector("body[aria-busy=false]")
    assert "Noise of a bearing (°)" in page.locator("#learnt .ytitle").all_text_contents()
    assert "radar (mean)" in page.locator("#learnt .keys button").all_text_contents()
    assert Path("out/report/learnt-clutter_rate.pdf").exists()


@slow
def test_what_is_learnt_does_not_depend_on_the_hosts():
    plan = make_plan(dmot_ray.load_config("hetero-35", LEARNING), Terminal(quiet=True))
    one, three = (
        Coordinator(InlineHosts(hosts)).run(plan.experiment(0), 0, None)["learnt"]
        for hosts in (1, 3)
    )
    assert len(one) == 3
    np.testing.assert_equal(one, three)


@slow
def test_a_folder_of_format_10_opens_whole_and_grows():
    """The folder is never regenerated: it stands for what users have stored."""
    stored = dmot_ray.Results(ROOT / "tests/stored/format-10")
    assert stored.table("learnt")["clutter_rate"].count() > 0
    assert "learnt-method" in Path(dmot_ray.write_report(stored, out="page.html")).read_text()
    shutil.copytree(stored.location, "out")
    grown = dmot_ray.run_study("out/config.yaml", {"runs": 3}, out="out", mlflow=False, quiet=True)
    assert grown.table("learnt").equals(stored.table("learnt"))
