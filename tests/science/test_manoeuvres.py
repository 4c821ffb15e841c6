"""Objects that turn, stop and climb."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmot_ray import load_config
from dmot_ray.models.state import positions_of, velocities_of
from dmot_ray.scenario.truth import simulate_truth

KINDS = ("straight", "turn", "change_speed", "stop", "climb")


def paths(manoeuvres, dimensions=3, run=0, **more):
    objects = {"count": 6, "acceleration_std": 0, "manoeuvres": manoeuvres}
    given = {"dimensions": dimensions, "steps": 300, "sensors": [{"random": 1}], **more}
    truth = simulate_truth(load_config({**given, "objects": objects}), run)
    return [truth.states[truth.labels == label] for label in range(6)]


def only(kind):
    wide = {"x": [-1e6, 1e6], "y": [-1e6, 1e6], "z": [-1e5, 1e5]}
    own = paths({each: float(each == kind) for each in KINDS}, area=wide)
    velocities = velocities_of(np.stack(own))
    level = velocities[..., 0] + 1j * velocities[..., 1]
    turns = np.degrees(np.abs(np.angle(level[:, 1:] * level[:, :-1].conj())))
    return np.abs(level), turns, velocities[..., 2]


@given(st.integers(0, 1000), st.sampled_from([2, 3]), st.sampled_from([0.5, 1, 4]))
@settings(max_examples=10)
def test_paths_are_smooth_and_keep_to_their_limits(run, dimensions, dt):
    for path in paths(True, dimensions, run, dt=dt):
        velocities = velocities_of(path)
        means = (velocities[1:] + velocities[:-1]) / 2
        np.testing.assert_allclose(np.diff(positions_of(path), axis=0), dt * means, atol=1e-9)
        speeds = np.hypot(*velocities[:, :2].T)
        assert speeds.max() <= 20
        assert np.abs(np.diff(speeds)).max(initial=0) <= 3 * dt + 1e-9
        assert np.abs(velocities[:, 2:]).max(initial=0) <= 5


@pytest.mark.parametrize("dimensions", [2, 3])
def test_nearly_all_stay_in_the_area_for_a_long_run(dimensions):
    lives = [len(path) for run in range(5) for path in paths(True, dimensions, run)]
    assert np.mean(np.equal(lives, 300)) > 0.9


def test_straight_legs_change_nothing():
    speeds, turns, climbs = only("straight")
    assert np.ptp(speeds, axis=1).max() + turns.max() + np.abs(climbs).max() < 1e-9


def test_turns_keep_the_speed_at_the_stated_rates():
    speeds, turns, _ = only("turn")
    assert np.ptp(speeds, axis=1).max() < 1e-9
    assert 3 <= np.quantile(turns, 0.15) < 13 < turns.max() <= 15 + 1e-9


def test_speeds_change_within_those_of_the_objects():
    speeds = only("change_speed")[0]
    assert 10 <= speeds.min() < 11 < 19 < speeds.max() <= 20


def test_a_stop_is_a_standstill():
    assert (only("stop")[0][:, 10:] == 0).all()


def test_climbs_go_up_and_down_at_the_stated_rates():
    climbs = only("climb")[2]
    assert -5 <= climbs.min() < -4 < 4 < climbs.max() <= 5
    assert np.quantile(np.abs(climbs), 0.1) >= 1


def test_straight_objects_in_space_have_their_speed_and_use_the_height():
    own = paths(False, steps=40)
    speeds = np.linalg.norm([velocities_of(path[0]) for path in own], axis=1)
    assert ((speeds >= 10) & (speeds <= 20)).all()
    assert all(len(path) == 40 for path in own)
    assert max(np.ptp(positions_of(path)[:, 2]) for path in own) > 30
