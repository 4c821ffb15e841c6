"""Filters that learn their process noise and their sensors' figures."""

import io

import numpy as np
import pytest
from helpers import assert_same, scans_of, simulate

from dmot_ray import InputError, load_config
from dmot_ray.filters import make_central_filter, make_tracker
from dmot_ray.models.streams import StreamKey
from dmot_ray.scenario.layout import lay_out
from dmot_ray.scenario.truth import simulate_truth
from dmot_ray.tracking.state import FilterState

slow = pytest.mark.slow
TRUE = {"detection_probability": 0.75, "clutter_rate": 2, "noise_std": 6}
TOO_SURE = {"detection_probability": 0.95, "clutter_rate": 0.2, "noise_std": 3}
TOO_UNSURE = {"detection_probability": 0.4, "clutter_rate": 10, "noise_std": 20}


def scene(assumed, acceleration_std, sensors=({}, {}), **tracker):
    sensor = {"position": [0, 0], "view": {"range": 9000}, **TRUE, "assumed": assumed}
    return load_config({
        "steps": 200, "area": {"x": [-4000, 4000], "y": [-4000, 4000]},
        "objects": {"count": 12, "speed": [1, 3], "acceleration_std": 1},
        "sensors": [{**sensor, **own} for own in sensors],
        "tracker": {
            "learn": True, "acceleration_std": acceleration_std, "survival_probability": 0.999,
            **tracker,
        },
    })  # fmt: skip


def steps_of(config):
    for step, scans in enumerate(scans_of(config, simulate_truth(config, 0))):
        yield step, {n: [s for s in scans if s.node == n] for n in range(config.node_count)}


def learnt(config):
    """Return the acceleration, and each sensor's detection probability, clutter and noise."""
    lmb = make_central_filter(config, 0, lay_out(config, 0))
    for step, scans in steps_of(config):
        lmb.advance(step, scans)
    stations = lmb._updater.tables.stations
    figures = (
        stations["detection_probability"],
        stations["clutter"] * lmb.sensor(0).view.size,
        stations["instrument"]["noise_std"][:, 0],
    )
    factor = lmb._agility.factor if lmb._agility else 1
    return config.tracker.acceleration_std * factor**0.5, np.column_stack(figures)


@slow
@pytest.mark.parametrize("tracker", [{}, {"miss_length": 1.4}, {"motion": "constant-turn"}])
@pytest.mark.parametrize(("assumed", "acceleration"), [(TOO_SURE, 0.2), (TOO_UNSURE, 6), (TRUE, 1)])
def test_the_true_figures_are_found_from_either_side(assumed, acceleration, tracker):
    no_turns = {"turn_acceleration_std": 1e-4, "birth_turn_rate_std": 1e-3}
    found, sensors = learnt(scene(assumed, acceleration, **tracker, **no_turns))
    assert found == pytest.approx(1, rel=0.25)
    np.testing.assert_allclose(sensors, [list(TRUE.values())] * 2, rtol=0.2)


@slow
def test_sensors_that_are_configured_alike_are_told_apart():
    worse = {"detection_probability": 0.5, "clutter_rate": 6, "noise_std": 14}
    _, sensors = learnt(scene(TRUE, 1, ({}, worse)))
    np.testing.assert_allclose(sensors, [list(TRUE.values()), list(worse.values())], rtol=0.25)


@slow
def test_only_what_is_named_is_learnt():
    found, sensors = learnt(scene(TOO_UNSURE, 3, learn=["clutter"]))
    assert found == 3
    np.testing.assert_allclose(sensors, [[0.4, 2, 20]] * 2, rtol=0.2)
    assert sensors[:, [0, 2]].tolist() == [[0.4, 20]] * 2


@slow
@pytest.mark.parametrize("motion", ["constant-velocity", "imm"])
@pytest.mark.parametrize("central", [True, False])
def test_a_saved_filter_goes_on_as_it_would_have(central, motion):
    config = scene(TOO_SURE, 0.3, motion=motion)
    sites = lay_out(config, 0)
    first, second = (
        make_central_filter(config, 0, sites)
        if central
        else make_tracker(config, sites[0], StreamKey())
        for _ in range(2)
    )
    for step, scans in steps_of(config):
        given = scans if central else scans[0]
        expected = first.advance(step, given)
        if step == 40:
            np.savez(file := io.BytesIO(), **first.save().arrays())
            second.restore(FilterState.of(np.load(io.BytesIO(file.getvalue()))))
        elif step > 40:
            np.testing.assert_array_equal(second.advance(step, given).states, expected.states)
    assert len(expected.labels) > 8


@slow
def test_methods_that_share_scans_learn_as_the_centre_does_on_any_hosts():
    given = {"nodes": 16, "steps": 30, "sensors.1.assumed": TOO_SURE, "tracker.learn": True}
    given |= {"fusion.methods": "ms-lmb,flood-lmb,gossip-lmb,mesh-lmb,gci-lmb"}
    found = simulate("hetero-35", given)
    np.testing.assert_allclose(found["flood-lmb"]["ospa"], found["ms-lmb"]["ospa"], rtol=1e-9)
    fixed = simulate("hetero-35", given | {"tracker.learn": False})
    for method in ("ms-lmb", "gossip-lmb", "mesh-lmb"):
        assert found[method]["ospa"].mean() < 0.95 * fixed[method]["ospa"].mean(), method
    given |= {"network": {"loss": 0.2, "delay": 1}}
    for one, other in zip(
        *(simulate("hetero-35", given, hosts=n).values() for n in (1, 3)), strict=True
    ):
        assert_same(one, other)


def test_an_unknown_lesson_is_named():
    assert load_config("quickstart", {"tracker.learn": "motion,noise"}).tracker.learn == (
        "motion",
        "noise",
    )
    with pytest.raises(InputError, match=r"tracker.learn.*'clutter'"):
        load_config("quickstart", {"tracker.learn": ["cluter"]})
