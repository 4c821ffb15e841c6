"""Tracks that are revised for `fusion.lag`."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import ROUGH, assert_same, rngs, simulate, study
from hypothesis import given, settings

import dmot_ray
from dmot_ray import InputError, LiveTracker
from dmot_ray.filters import make_motion

slow = pytest.mark.slow
MAST = {
    "sensors": [{"position": [0, 0], "view": {"range": 400}, "noise_std": 2}],
    "tracker": {"acceleration_std": 1, "birth_position_std": 2, "gate": 1000},
}


def fed(tracker, scans, first=0):
    return [step for k, scan in enumerate(scans, first) for step in tracker.add(k, 0, scan)]


def by_time(tracker, scans):
    return dict(fed(tracker, scans) + tracker.flush())


@settings(max_examples=5, deadline=None)
@given(rngs)
def test_a_sure_track_gets_the_mean_and_covariance_of_the_joint_gaussian(rng):
    places = rng.normal(3 * np.arange(7)[:, None], 2, (7, 2))
    sure = {"sensors.0.detection_probability": 1, "sensors.0.clutter_rate": 0}
    tracker = LiveTracker(MAST, sure | {"fusion.lag": "all", "tracker.survival_probability": 1})
    found = by_time(tracker, places[:, None])
    space = tracker.config.state_space
    picks, noise = np.eye(4)[::2], make_motion(tracker.config.tracker, 1.0).noise
    kicks = np.eye(28)[4:] - np.kron(np.eye(6, 7), space.straight(1.0))
    precision = kicks.T @ np.kron(np.eye(6), np.linalg.inv(noise)) @ kicks
    precision += np.kron(np.eye(7), picks.T @ picks / 4)
    precision[[1, 3], [1, 3]] += 1 / 12**2
    joint = np.linalg.inv(precision)
    means = (joint @ (places @ picks / 4).ravel()).reshape(7, 4)
    for k, tracks in found.items():
        own = slice(4 * int(k), 4 * int(k) + 4)
        np.testing.assert_allclose(tracks.states, means[[int(k)]], atol=1e-3)
        np.testing.assert_allclose(tracks.covariances[0], joint[own, own], atol=1e-3)
    assert len(found) == 7


@pytest.mark.parametrize("lag", [6, "all"])
def test_a_track_gains_its_first_steps_and_loses_those_after_its_object(lag):
    scans = [[[5.0 * k, 0]] if 3 <= k < 15 else [] for k in range(200)]
    changes = {"tracker.survival_probability": 0.99, "sensors.0.detection_probability": 0.7}
    online, revised = (
        [
            time
            for time, tracks in by_time(LiveTracker(MAST, changes | more), scans).items()
            if len(tracks.labels)
        ]
        for more in ({}, {"fusion.lag": lag})
    )
    assert online[0] > 3
    assert online[-1] > 15
    assert revised == list(range(3, 15))


@pytest.mark.parametrize(("pause", "is_kept"), [(3, True), (9, False)])
def test_gaps_are_filled_unless_a_track_was_mostly_doubted(pause, is_kept):
    scans = [[[50.0, 0]] if k % (pause + 2) < 2 else [] for k in range(4 * (pause + 2) + 2)]
    changes = {"tracker.acceleration_std": 0.1, "tracker.birth_speed_std": 1}
    changes |= {"sensors.0.detection_probability": 0.6, "tracker.confirm_existence": 0.8}
    found = by_time(LiveTracker(MAST, changes | {"fusion.lag": "all"}), scans)
    assert len(found) == (len(scans) if is_kept else 0)


def test_an_object_that_leaves_the_view_keeps_its_last_step_in_it():
    scans = [[[300.0 + 15 * k, 0]] if k < 7 else [] for k in range(12)]
    assert list(by_time(LiveTracker(MAST, {"fusion.lag": 3}), scans)) == list(range(7))


def test_revised_steps_come_a_lag_later_and_go_on_from_a_saved_state():
    scans = [[[5.0 * k, k % 3]] for k in range(20)]
    whole, first = (LiveTracker(MAST, {"fusion.lag": 4}, lateness=1) for _ in range(2))
    found = fed(first, scans[:10])
    assert found[-1][0] == 9 - 1 - 1 - 4
    assert first.tracks().states[0, 0] == pytest.approx(45, abs=2)
    first.save("state")
    second = LiveTracker.load("state")
    found += fed(second, scans[10:], 10) + second.flush()
    expected = by_time(whole, scans)
    assert [time for time, _ in found] == list(expected) == list(range(20))
    for time, tracks in found:
        np.testing.assert_array_equal(tracks.states, expected[time].states)


@slow
@pytest.mark.parametrize("network", [{}, ROUGH], ids=["perfect", "rough"])
def test_a_lag_lowers_the_error_wherever_the_nodes_run(network):
    methods = ["ms-lmb", "ms-pmbm", "gossip-lmb", "flood-lmb"]
    given = {"fusion.methods": [*methods, "anchored"], "network": network}
    online = simulate("quickstart", given)
    revised, apart = (simulate("quickstart", given | {"fusion.lag": 5}, hosts=n) for n in (1, 3))
    assert_same(online["anchored"], revised["anchored"])
    for name in methods:
        assert_same(revised[name], apart[name])
        assert (
            revised[name]["ospa"].mean() < (0.95 if network else 0.8) * online[name]["ospa"].mean()
        )


@slow
def test_tables_charts_and_exports_mark_a_lag():
    given = {"fusion.methods": "ms-lmb,anchored", "fusion.at": [0]}
    results = study(given | {"sweep": {"fusion.lag": [0, 2.5]}}, "out")
    marked = [line for line in dmot_ray.results_table("out").splitlines() if "(lag" in line]
    assert len(marked) == 1
    assert "ms-lmb (lag 2.5 s)" in marked[0]
    assert pl.read_csv("out/report/results.csv")["lag"].to_list() == [0, 0, 2.5, 0]
    assert "(lag 2.5 s)" in Path("out/report/differences.tex").read_text()
    legend = results.charts(1)["ospa-over-time"].legends[0]
    assert "ms-lmb (lag 2.5 s)" in [each.get_text() for each in legend.get_texts()]
    exported = dmot_ray.export("out", point=1, method="ms-lmb")
    assert (exported["lag"][0], exported["step"].min()) == ("2.5", 0)
    again = dmot_ray.score(results.table("truth"), exported, quiet=True)["ospa"]
    assert again == pytest.approx(results.summary.filter(point=1, method="ms-lmb")["ospa"][0])


def test_a_lag_that_no_method_reads_is_refused():
    with pytest.raises(InputError, match=r"fusion\.lag has no effect without one of the methods"):
        study({"fusion.methods": "anchored", "fusion.lag": 3})
