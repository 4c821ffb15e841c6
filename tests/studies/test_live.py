"""The central filter on a stream of scans."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import rngs, scans_of
from hypothesis import given, settings

import dmot_ray
from dmot_ray import InputError, LiveTracker, load_config
from dmot_ray.filters import make_central_filter
from dmot_ray.scenario.layout import lay_out
from dmot_ray.scenario.truth import simulate_truth
from dmot_ray.studies.planning.plan import plan_of_one_run
from dmot_ray.studies.progress import Terminal

slow = pytest.mark.slow
SCENE = {
    "steps": 20, "area": {"x": [-300, 300], "y": [-300, 300]}, "objects": {"count": 3},
    "sensors": [
        {"position": [0, 0], "view": {"range": 600}},
        {"kind": "radar", "position": [50, 9], "view": {"range": 600}, "scan_period": 0.4},
    ],
    "tracker": {"learn": True, "miss_length": 2},
}  # fmt: skip


def timed(config, steps=None):
    """Return every scan of a run as `add` takes it, in order of time."""
    steps = steps or scans_of(config, simulate_truth(config, 0))
    scans = [
        (k * config.dt - s.lag, s.node, s.measurements, s.pose)
        for k, own in enumerate(steps)
        for s in own
    ]
    return sorted(scans, key=lambda scan: scan[0])


def fed(tracker, scans):
    return [step for scan in scans for step in tracker.add(*scan)]


def assert_same_tracks(one, other):
    assert [time for time, _ in one] == [time for time, _ in other]
    for (_, a), (_, b) in zip(one, other, strict=True):
        np.testing.assert_array_equal(a.labels, b.labels)
        np.testing.assert_allclose(a.states, b.states, atol=1e-9)


@slow
@settings(max_examples=8, deadline=None)
@given(rngs)
def test_scans_in_any_order_within_the_lateness_give_the_centres_tracks(rng):
    config = load_config(SCENE)
    centre = make_central_filter(config, 0, lay_out(config, 0))
    expected = [
        (k, centre.advance(k, {n: [s for s in scans if s.node == n] for n in (0, 1)}))
        for k, scans in enumerate(scans_of(config, simulate_truth(config, 0)))
    ]
    tracker, found = LiveTracker(SCENE, lateness=2.5, start=0), []
    for scan in sorted(timed(config), key=lambda scan: scan[0] + rng.uniform(0, 2.5)):
        found += tracker.add(*scan)
        if rng.random() < 0.2:
            tracker.tracks()
    last = tracker.tracks()
    assert_same_tracks([*found, *tracker.flush()], expected)
    assert_same_tracks([(0, last)], [(0, expected[-1][1])])
    assert (tracker.late, len(last.labels)) == (0, 3)


def test_a_saved_tracker_goes_on_identically_with_a_sensor_that_has_joined():
    scans = timed(load_config(SCENE))
    first = LiveTracker({**SCENE, "sensors": SCENE["sensors"][:1]}, lateness=2)
    fed(first, [scan for scan in scans[:20] if scan[1] == 0])
    first.add_sensor("mast", **SCENE["sensors"][1])
    scans = [(time, ["0", "mast"][node], rows) for time, node, rows, _ in scans]
    fed(first, scans[20:40])
    first.save("state")
    second = LiveTracker.load("state")
    assert second.sensors == ["0", "mast"]
    expected, found = (fed(each, scans[40:]) for each in (first, second))
    assert len(found[-1][1].labels) == 3
    assert [b.states.tobytes() for _, b in found] == [a.states.tobytes() for _, a in expected]


def test_late_scans_are_counted_and_silence_ends_tracks():
    tracker = LiveTracker(SCENE, {"tracker.learn": False}, lateness=1)
    for time in (100, 99.5, *range(101, 110), 107, 108):
        tracker.add(time, 0, [[time, 5]])
    assert tracker.late == 1
    np.testing.assert_allclose(tracker.tracks(111.5).states[:, ::2], [[111.5, 5]], atol=1)
    assert not len(tracker.tracks(5000).labels)
    with pytest.raises(InputError, match="there are tracks from the time 107"):
        tracker.tracks(100)


def test_the_parts_of_a_scan_make_one_and_time_may_pass_without_any():
    whole, in_parts = LiveTracker(SCENE), LiveTracker(SCENE)
    for time in range(6):
        rows = [[20 * time, 5], [200, 20 * time]]
        whole.add(time, 0, rows)
        for row in rows:
            in_parts.add(time, 0, [row])
    closed = in_parts.pass_to(6.5)
    assert [time for time, _ in closed] == [5, 6]
    assert len(closed[0][1].labels) == 2
    np.testing.assert_array_equal(closed[0][1].states, whole.tracks().states)


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ((1, "radar", []), "there is no sensor 'radar'"),
        ((1, 1, [[1, 2]]), r"rows of 3 numbers \(range, range_rate, azimuth\)"),
        ((1, 0, [[1, np.nan]]), "must be finite"),
        ((1, 0, [["a", 2]]), "must be numbers"),
        ((1, 0, [], [1, 2]), "a pose is x, y, heading"),
        (("noon", 0, []), "a time must be a number"),
    ],
)
def test_a_bad_scan_is_refused_and_changes_nothing(scan, message):
    tracker = LiveTracker(SCENE)
    tracker.add(0, 0, [[1, 2]])
    with pytest.raises(InputError, match=message):
        tracker.add(*scan)
    assert [time for time, _ in tracker.add(1, 0, [[1, 2]])] == [0]
    assert tracker.late == 0


STEADY = [(1000.0 + k, 0, [[10 * k, 2]]) for k in range(8)]


@pytest.mark.parametrize(
    ("place", "time"), [(0, 5e3), (0, -1e6), (0, -2e9), (1, 0), (1, 2e9), (4, 1030), (8, 1e6)]
)
def test_one_scan_with_a_wrong_time_changes_nothing(place, time):
    clean, tracker = LiveTracker(SCENE), LiveTracker(SCENE)
    found = fed(tracker, [*STEADY[:place], (time, 0, [[1, 2]]), *STEADY[place:]])
    assert_same_tracks(found + tracker.flush(), fed(clean, STEADY) + clean.flush())
    assert (tracker.mistimed, tracker.late) == (1, 0)


@pytest.mark.parametrize("pause", [100, 1e6])
def test_a_stream_may_go_on_after_a_pause(pause):
    tracker = LiveTracker(SCENE, {"tracker.learn": False})
    fed(tracker, STEADY)
    found = fed(tracker, [(time + pause, *rest) for time, *rest in STEADY]) + tracker.flush()
    assert [time - pause for time, _ in found[-8:]] == [time for time, *_ in STEADY]
    assert (tracker.mistimed, len(found[-1][1].labels)) == (0, 1)
    with pytest.raises(InputError, match="past the limit"):
        tracker.add(1.7e9, 0, [])


def test_scans_that_are_many_steps_apart_all_count_at_once():
    tracker = LiveTracker(SCENE, {"dt": 0.02, "tracker.survival_probability": 0.9999})
    closed = [tracker.add(*scan) for scan in STEADY]
    before_the_confirmed = [time - 0.02 for time, *_ in STEADY[1:-1]]
    assert [steps[-1][0] for steps in closed[2:]] == pytest.approx(before_the_confirmed, abs=1e-6)
    np.testing.assert_allclose(tracker.tracks().states[:, ::2], [[70, 2]], atol=3)
    assert (tracker.flush()[-1][0], tracker.mistimed) == (1007, 0)


@pytest.mark.parametrize("content", [b"", b"PK\3\4", pickle.dumps({"a": 1})])
def test_a_file_that_is_no_state_is_refused(content):
    Path("state").write_bytes(content)
    with pytest.raises(InputError, match="no readable state"):
        LiveTracker.load("state")


def test_a_sensor_joins_recorded_ones_with_the_usual_defaults():
    config = LiveTracker(SCENE).config.model_dump(mode="json")
    config["sensors"][0]["recorded"] = ["pier"]
    trackers = LiveTracker(SCENE), LiveTracker(config)
    for tracker in trackers:
        tracker.add_sensor("buoy", position=[5, 0], noise_std=1)
    assert trackers[1].sensors == ["pier", "1", "buoy"]
    assert trackers[1].config.sensors[2] == trackers[0].config.sensors[2]


def test_a_config_that_waits_for_a_fit_is_refused():
    with pytest.raises(InputError, match="Replay a recording first"):
        LiveTracker("own-detections")


@slow
def test_it_needs_neither_ray_nor_mlflow_nor_tables():
    code = (
        "import sys, dmot_ray; live = dmot_ray.LiveTracker('quickstart'); live.add(0, 0, []);"
        "live.flush(); print(sorted({'ray', 'mlflow', 'polars'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@slow
@pytest.mark.parametrize(
    ("preset", "name"), [("own-detections", "cmc1-frcnn"), ("autoferry", "autoferry-17")]
)
def test_a_replays_folder_and_scans_give_its_tracks(data, preset, name):
    given = {"detections.path": data / "detections" / name, "fusion.methods": "ms-lmb"}
    given |= {"placement": "inline", "fusion.at": [0]}
    results = dmot_ray.run_study(preset, given, out="replay", mlflow=False, quiet=True)
    config, recorded = plan_of_one_run(load_config(preset, given), 0, 0, Terminal())
    tracker = LiveTracker("replay", start=0)
    scans = timed(config, recorded.play(config.steps, config.dt))
    found = fed(tracker, [(t, tracker.sensors[node], *rest) for t, node, *rest in scans])
    found += tracker.flush()
    stored = results.table("tracks").sort("step", "track")
    states = np.concatenate([each.states[np.argsort(each.labels)] for _, each in found])
    assert len(states) > 100
    np.testing.assert_allclose(states, stored.select(pl.col("x", "vx", "y", "vy")), atol=1e-3)
