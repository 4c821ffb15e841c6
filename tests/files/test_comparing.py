"""`score` and `fuse` on tables whose steps or units could give a wrong number."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import dmot_ray
from dmot_ray import InputError


def walk(steps, y=0.0, **more):
    steps = np.array(steps)
    return pl.DataFrame({"step": steps, "track": "a", "x": 0.5 * steps, "y": y, **more})


@pytest.mark.parametrize(
    ("true", "found", "ospa", "count", "said"),
    [
        (range(6), range(7000, 7006), 100, 12, "no step in common"),
        (range(0, 60, 10), range(5, 60, 10), 100, 12, "no step in common"),
        (range(3, 40, 6), range(3, 40, 6), 4, 7, "--steps all"),
        (range(0, 20, 2), range(0, 20, 2), 4, 10, "--steps all"),
        (range(3, 40, 6), range(3, 40), 4, 7, "--steps all"),
        ([0, 12, 25, 37, 50], range(51), 4, 5, "--steps all"),
        (np.arange(0, 25, 2.5).astype(int), range(23), 4, 10, "--steps all"),
        (range(10, 20), range(20), 52, 20, "--steps truth"),
        ([0, 5, 10], range(21), (3 * 4 + 2 * 100) / 5, 5, "--steps all"),
        ([0, 1, 2, 900, 901], [0, 1, 2, 900, 901], 4, 5, "897 of the 902 steps"),
        ([0, 1, 2, 5, 6], [0, 1, 2, 5, 6], 4 * 5 / 7, 7, "--steps either"),
        (range(9), range(0, 9, 4), (3 * 4 + 6 * 100) / 9, 9, "--steps tracks"),
        (range(9), range(2, 9), (7 * 4 + 2 * 100) / 9, 9, ""),
    ],
)
def test_steps_that_a_table_skips(capfd, true, found, ospa, count, said):
    scores = dmot_ray.score(walk(true), walk(found, y=4.0))
    assert (scores["ospa"], scores["steps"]) == pytest.approx((ospa, count))
    message = capfd.readouterr().err
    assert said in message if said else "steps" not in message


@pytest.mark.parametrize(
    ("steps", "ospa"), [("all", 304 / 9), ("truth", 104 / 2), ("tracks", 68), ("either", 76)]
)
def test_the_steps_can_be_chosen(dmot, steps, ospa):
    walk([0, 4]).write_csv("truth.csv")
    walk([4, 6, 8], y=4.0).write_csv("tracks.csv")
    said = dmot("score", "truth.csv", "tracks.csv", "--json", "--steps", steps)
    assert json.loads(said.out)["ospa"] == pytest.approx(ospa)


def test_the_hours_between_two_sessions_do_not_dilute_the_error():
    truth = walk([*range(20), *range(9000, 9020)]).rename({"step": "time"})
    assert dmot_ray.score(truth, truth.with_columns(y=4.0))["ospa"] == pytest.approx(4)


def test_key_frames_and_slow_reporters_of_the_truth(capfd):
    def both(a, b):
        return pl.concat([walk(a), walk(b, y=900.0).with_columns(track=pl.lit("b"))])

    dmot_ray.score(both(range(0, 61, 10), range(3, 61, 10)), both(range(61), range(61)))
    assert "call the steps of both tables `time`" in capfd.readouterr().err
    tables = (both(range(91), b).rename({"step": "time"}) for b in (range(0, 91, 30), range(91)))
    assert dmot_ray.score(*tables)["ospa"] == pytest.approx(0)


def test_nodes_on_different_clocks_are_mentioned(capfd):
    dmot_ray.fuse(pl.concat([walk(range(5), node=0), walk(range(900, 905), node=1)]))
    assert "one clock" in capfd.readouterr().err


def test_tables_that_never_meet_say_so(capfd):
    assert dmot_ray.score(walk(range(5)), walk(range(5), y=5e6))["ospa"] == 100
    assert "same origin and unit" in capfd.readouterr().err


def sailing(north):
    return walk(range(5), y=north).with_columns(x=-4 + 1e-4 * pl.col("step"))


def test_degrees_are_asked_about_and_then_scored_in_metres():
    truth, tracks = sailing(45.0), sailing(45.0005)
    with pytest.raises(InputError, match=r"degrees\?.*--length-unit"):
        dmot_ray.score(truth, tracks)
    named = tracks.rename({"x": "lon", "y": "lat"})
    for found in (tracks, named):
        scores = dmot_ray.score(truth, found, length_unit="degrees")
        assert scores["ospa"] == pytest.approx(55.57, abs=0.01)
    assert dmot_ray.score(truth, tracks, length_unit="m")["ospa"] == pytest.approx(0.0005)
    with pytest.raises(InputError, match="one is in degrees and one in metres"):
        dmot_ray.score(walk(range(5)), named)
    with pytest.raises(InputError, match="no latitude"):
        dmot_ray.score(named, named.with_columns(lat=pl.col("lat") + 90))


def test_estimates_in_degrees_are_fused_in_metres():
    truth, north, far = (
        sailing(lat).rename({"x": "lon", "y": "lat"}) for lat in (45.0, 45.00002, 45.1)
    )
    nodes = [part.with_columns(node=n) for n, part in enumerate((truth, north, far))]
    tracks = dmot_ray.fuse(pl.concat(nodes), "dbscan-wgl")
    assert sorted(set(tracks["lat"].round(6))) == [45.00001, 45.1]
    assert dmot_ray.score(truth, tracks.filter(track=0))["ospa"] == pytest.approx(1.11, abs=0.01)


def test_units_in_the_names_of_tracks_and_estimates():
    kilometres = walk(range(5), y=4.0).select(
        "step", "track", **{f"{axis} (km)": pl.col(axis) / 1000 for axis in "xy"}
    )
    assert dmot_ray.score(walk(range(5)), kilometres)["ospa"] == pytest.approx(4)
    tracks = dmot_ray.fuse(kilometres.with_columns(node=0, vx_kmh=1.8, vy_kmh=0.0))
    assert tracks.row(2) == pytest.approx((2, 0, 1, 0.5, 4, 0))


def test_times_that_the_velocities_contradict_are_asked_about():
    estimates = walk(range(6), node=0, vx=5.0, vy=0.0).with_columns(time=100 * pl.col("step"))
    with pytest.raises(InputError, match=r"1e\+03 times.*--time-unit"):
        dmot_ray.fuse(estimates.drop("step"))
    assert dmot_ray.fuse(estimates.drop("step"), time_unit=0.001)["time"][-1] == 0.5


def test_both_tables_run_through_the_same_midnight():
    times = ["23:59:58", "23:59:59", "00:00:00", "00:00:01"]
    truth = walk(range(4), time=times).drop("step")
    assert dmot_ray.score(truth, truth[2:])["ospa"] == 50


@pytest.mark.parametrize("method", ["anchored", "cdp-wgl", "tc-ospa2"])
@pytest.mark.parametrize("velocities", [True, False])
@pytest.mark.parametrize(
    "timetables",
    [
        (range(5000, 9001, 500), range(5211, 9300, 500)),
        (range(0, 20, 2), range(1, 20, 2)),
        (range(0, 901, 100), range(33, 900, 250), range(70, 900, 100)),
    ],
    ids=["ms", "in turns", "three rates"],
)
def test_nodes_that_report_at_different_steps_give_one_whole_track(method, velocities, timetables):
    period = timetables[0].step
    estimates = pl.concat(
        walk(steps, y=0.1 * node, node=node).with_columns(x=10.0 * pl.col("step") / period)
        for node, steps in enumerate(timetables)
    )
    estimates = estimates.with_columns(vx=10.0, vy=0.0) if velocities else estimates
    tracks = dmot_ray.fuse(estimates, method, {"tc.min_length": 1}).filter(
        pl.col("step").is_between(timetables[0][1], timetables[0][-1])
    )
    assert (tracks["step"].to_list(), tracks["track"].n_unique()) == (list(timetables[0][1:]), 1)
    np.testing.assert_allclose(tracks["x"][-4:], 10 * tracks["step"][-4:] / period, atol=1)


def test_the_last_step_of_a_log_starts_no_new_track():
    Path("log.csv").write_text(
        "time,node,track,x,y\n0,a,1,0,0\n.3,b,1,3,0\n1,a,1,10,0\n1.3,b,1,13,0"
    )
    assert dmot_ray.fuse("log.csv")["track"].to_list() == [0, 0, 0]
