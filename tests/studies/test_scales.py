"""On users' data, what is fitted follows the data's scale, and says when it cannot."""

from pathlib import Path

import logs
import numpy as np
import polars as pl
import pytest
from helpers import study

import dmot_ray
from dmot_ray import InputError
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.studies.planning.costs import run_bytes
from dmot_ray.studies.planning.plan import make_plan
from dmot_ray.studies.progress import Terminal

pytestmark = pytest.mark.usefixtures("no_figures")
BASELINES = "cdp-wgl,tc-ospa2,dbscan-wgl,meanshift-wgl"
TIMES = np.arange(0, 40, 0.5)


def planned(config, **settings):
    return make_plan(dmot_ray.load_config(config, settings), Terminal(quiet=True))


def fitted(settings=None, **tables):
    return logs.planned(logs.saved(**tables), settings, "own-detections")


def scaled(table, metres=1.0, seconds=1.0):
    return table.with_columns(pl.col("x", "y") * metres, pl.col("time") * seconds)


def scores(path, metric, **settings):
    settings = {"detections.path": path, "runs": 1, "steps": "auto", **settings}
    return dict(study(settings, config="own-detections").means().select("method", metric).rows())


def lengths(config):
    return [config.fusion.tc.cutoff, config.fusion.dbscan.eps, config.fusion.meanshift.bandwidth]


@pytest.mark.parametrize("metres", [0.02, 300])
def test_the_baselines_follow_the_scale_of_detections(metres):
    tables = {"detections": logs.two_cameras(), "truth": logs.truth()}
    path = logs.saved(**{name: scaled(table, metres) for name, table in tables.items()})
    found = scores(path, "mota", **{"fusion.methods": BASELINES, "data.length_unit": "m"})
    assert min(found.values()) > found["cdp-wgl"] - 0.05 > 0.75


def test_the_baselines_follow_the_scale_of_trajectories_unless_they_are_given():
    logs.truth().write_csv("boats.csv")
    [(_, config)] = planned("own-data", **{"data.path": "boats.csv"}).points
    assert lengths(config) == pytest.approx(np.array([10, 3, 5]) * config.sensors[0].noise_std)
    given = {"data.path": "boats.csv", "fusion.tc.cutoff": 77, "fusion.dbscan.eps": "auto"}
    assert lengths(planned("own-data", **given).points[0].config)[:2] == [77, 0]


def test_fuse_follows_the_scale_of_its_estimates():
    rng, truth = np.random.default_rng(0), logs.truth().with_columns(pl.col("x", "y") / 10)
    own = [
        truth.with_columns(pl.col(axis) + rng.normal(0, 0.05, len(truth)) for axis in "xy")
        .filter(pl.col("id") != f"boat {node}")
        .with_columns(node=node)
        for node in range(3)
    ]
    for method in BASELINES.split(","):
        tracks = dmot_ray.fuse(pl.concat(own), method, quiet=True)
        assert dmot_ray.score(truth, tracks, cutoff=0.5, quiet=True)["mota"] > 0.9


def test_the_cutoff_is_fitted_to_given_sensors_and_is_one_for_a_sweep():
    scaled(logs.truth(), 1000, 10).write_csv("planes.csv")
    radars = [{"kind": "position", "grid": {"about": 4}, "view": {"range": "auto"}}]
    sweep = {"sensors.0.noise_std": [20, 50]}
    plan = planned("own-data", **{"data.path": "planes.csv"}, sensors=radars, sweep=sweep)
    assert [config.metrics.cutoff for _, config in plan.points] == [500, 500]
    assert [config.tracker.birth_position_std for _, config in plan.points] == [24, 60]


def test_sensors_in_x_and_y_on_data_in_degrees_need_a_centre():
    places = logs.truth().select("time", "id", lat=50 + pl.col("y") / 1e5, lon=pl.col("x") / 1e5)
    places.write_csv("boats.csv")
    settings = {"data.path": "boats.csv", "sensors": [{"position": [0, 0]}]}
    assert "Fix it with origin" in planned("own-data", **settings).caution_lines()[0]
    assert not planned("own-data", **settings, **{"data.centre": [50, 0]}).caution_lines()


def test_the_turn_model_is_fitted_to_slow_scans():
    tables = {"detections": logs.two_cameras(), "truth": logs.truth()}
    path = logs.saved(**{name: scaled(table, 100, 200) for name, table in tables.items()})
    found = scores(path, "idf1", **{"tracker.motion": "constant-turn", "fusion.methods": "ms-lmb"})
    assert found["ms-lmb"] > 0.95


@pytest.mark.parametrize("jitter", [0, 0.02])
def test_things_that_stand_still_do_not_lose_those_that_move(jitter):
    rng = np.random.default_rng(0)
    posts = pl.DataFrame({"x": rng.uniform(-70, 70, 15), "y": rng.uniform(-70, 70, 15)})
    posts = posts.with_columns(id=pl.format("post {}", pl.int_range(15)))
    posts = pl.DataFrame({"time": TIMES}).join(posts, how="cross")
    seen = posts.with_columns(pl.col(axis) + rng.normal(0, jitter, len(posts)) for axis in "xy")
    moving = logs.detections("a", TIMES, noise=0.3, clutter=0).drop("score")
    detections = pl.concat(
        [moving, seen.drop("id").with_columns(sensor=pl.lit("a"))], how="diagonal"
    )
    path = logs.saved(detections=detections, truth=pl.concat([logs.truth(), posts], how="diagonal"))
    assert (
        scores(path, "mota", **{"metrics.cutoff": 3, "fusion.methods": "ms-lmb"})["ms-lmb"] > 0.95
    )


def test_positions_on_a_coarse_grid_have_its_noise():
    binned = logs.detections("a", TIMES, noise=0.05).with_columns(
        (pl.col("x", "y") / 4).round() * 4
    )
    path = logs.saved(detections=binned.drop("score"), truth=logs.truth())
    assert scores(path, "idf1", **{"metrics.cutoff": 8, "fusion.methods": "ms-lmb"})["ms-lmb"] > 0.9


def test_a_fit_that_explains_little_says_so():
    plan = fitted(detections=logs.detections("a", TIMES, clutter=12).drop("score"))
    assert "explains only" in plan.caution_lines()[0]


def test_bearings_that_disagree_by_more_than_they_jitter_are_triangulated():
    rng, places = np.random.default_rng(0), [(-200, -90), (180, -120), (30, 220), (-160, 170)]
    truth = logs.truth(10, 0.1).filter(id="boat 0")
    rays = [
        logs.seen_from(truth, (*place, 0))
        .select("time", pl.col("bearing") + rng.normal(bias, 1e-4, len(truth)), sensor=number)
        for number, (place, bias) in enumerate(zip(places, (2e-3, -2e-3, 1e-3, 3e-3), strict=True))
    ]  # fmt: skip
    sensors = pl.DataFrame([(n, *each, 0) for n, each in enumerate(places)], orient="row")
    sensors.columns = ["sensor", "x", "y", "heading"]
    path = logs.saved(detections=pl.concat(rays), sensors=sensors, truth=truth)
    assert scores(path, "mota", **{"metrics.gate": 3, "fusion.methods": "ms-lmb"})["ms-lmb"] > 0.9


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (pl.col("x"), None),
        (-pl.col("y"), "never an object"),
        (pl.col("time") + 9, "never an object"),
        (pl.col("x") + 5000, "no two sensors ever see one object"),
    ],
)
def test_sensors_that_disagree_on_frame_or_clock_are_warned_of(change, warning):
    other = logs.detections("b", TIMES, noise=0.2, seed=1).with_columns(change)
    lines = fitted(
        detections=pl.concat([logs.detections("a", TIMES, noise=0.2), other])
    ).caution_lines()
    assert [warning in line and "--frame sensor" in line for line in lines] == [True] * bool(
        warning
    )


def test_one_feed_under_two_names_is_warned_of():
    copy = logs.two_cameras().filter(sensor="b").with_columns(sensor=pl.lit("spare"))
    [line] = fitted(detections=pl.concat([logs.two_cameras(), copy])).caution_lines()
    assert "'b' and 'spare' have the very same detections" in line


def test_a_rate_by_the_step_at_an_unusual_step_is_warned_of():
    assert "tracker.mean_lifetime" in planned("quickstart", dt=0.05).caution_lines()[0]
    assert not planned("quickstart", dt=0.05, tracker={"mean_lifetime": 20}).caution_lines()
    stated = {"survival_probability": 0.95}
    assert not planned("quickstart", dt=0.05, tracker=stated).caution_lines()


def test_a_method_that_gets_little_through_is_warned_of(dmot):
    small = ("--runs=1", "--set=steps=10", "--placement=inline", "--no-mlflow")
    result = dmot("run", "quickstart", *small, "--methods=aa-lmb", "--set=network.byte_budget=200")
    assert "WARNING: aa-lmb gets little through" in result.out


def test_another_truth_is_named_as_what_differs():
    path = logs.saved(detections=logs.two_cameras())
    logs.truth().write_csv("one.csv")
    scaled(logs.truth(), 1.01).write_csv("other.csv")
    study({"detections.path": path, "data.path": "one.csv"}, "out", logs.GIVEN)
    with pytest.raises(InputError, match=r"the truth .* is another; the detections are the same"):
        study({"detections.path": path, "data.path": "other.csv"}, "out", logs.GIVEN)


def test_a_folder_that_cannot_be_made_is_not_said_to_resume(dmot):
    Path("gone").symlink_to("nowhere/at/all")
    result = dmot("run", "quickstart", "--out", "gone", "--no-mlflow", "--placement=inline")
    assert "give another --out" in result.err
    assert "same command" not in result.err


def test_the_memory_of_a_mesh_grows_with_its_pairs_of_nodes():
    settings = {
        "sensors": [{"random": 3000, "view": {"range": 99}}],
        "fusion.methods": "gossip-lmb",
    }
    config = dmot_ray.load_config("quickstart", settings)
    assert 50 < run_bytes(Experiment.of([(0, config)])) / 2**30 < 100


@pytest.mark.slow
def test_wildtrack_is_tracked_with_no_setting(data):
    settings = {"metrics.cutoff": 1, "fusion.methods": "ms-lmb"}
    assert scores(data / "detections/wildtrack", "mota", **settings)["ms-lmb"] >= 0.88


def test_sensors_that_are_described_in_full_are_checked_too():
    other = logs.detections("b", TIMES, seed=1).with_columns(pl.col("x") + 30)
    path = logs.saved(detections=pl.concat([logs.detections("a", TIMES), other]))
    assert "never an object" in logs.planned(path).caution_lines()[0]


def test_a_sweep_over_data_files_scales_the_baselines():
    config = dmot_ray.load_config({"extends": "quickstart", "sweep": {"data.path": ["a", "b"]}})
    assert lengths(config) == ["fit"] * 3
