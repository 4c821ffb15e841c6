"""The map of a sensor's false alarms, and the tracks of fixed false sources."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmot_ray import LiveTracker

NOISE, REACH = 2.0, 500.0
HERE = np.array([100.0, 50.0])


def tracker(sensors=1, kind="position", **keys):
    own = {"position": [0, 0], "view": {"range": REACH}, "noise_std": NOISE, "kind": kind}
    keys = {"learn": ["clutter"], "acceleration_std": 0.3, "birth_position_std": 2.4, **keys}
    return LiveTracker({"sensors": [own] * sensors, "tracker": {"birth_speed_std": 3, **keys}})


def share_reported(live, path, seen_by=(0,), chance=0.9, polar=False):
    """Return the share of the last 50 of 120 steps in which an object has a track."""
    rng, reported = np.random.default_rng(1), []
    for step in range(120):
        for sensor in live.sensors:
            is_seen = int(sensor) in seen_by and rng.random() < chance
            rows = np.array([path(step) + rng.normal(0, NOISE, 2)] * is_seen).reshape(-1, 2)
            if polar:
                rows = np.column_stack([np.hypot(*rows.T), np.arctan2(rows[:, 1], rows[:, 0])])
            live.add(step, sensor, rows)
        gaps = np.linalg.norm(live.tracks().states[:, ::2] - path(step), axis=1)
        reported.append((gaps < 5 * NOISE).any())
    return np.mean(reported[70:])


@pytest.mark.parametrize("kind", ["position", "range-bearing"])
@pytest.mark.parametrize("chance", [0.7, 0.9])
def test_a_fixed_false_source_stops_making_a_track(kind, chance):
    source = {"path": lambda _: HERE, "chance": chance, "polar": kind != "position"}
    assert share_reported(tracker(kind=kind, learn=False), **source) > 0.6
    assert share_reported(tracker(kind=kind), **source) < 0.05


@pytest.mark.parametrize(
    ("keys", "path", "seen_by"),
    [
        pytest.param({}, lambda step: HERE + 2.0 * step, [0], id="moving"),
        pytest.param({}, lambda step: HERE + 1.0 * min(step, 30), [0], id="stopped"),
        pytest.param({"sensors": 2}, lambda _: HERE, [0, 1], id="seen by two"),
        pytest.param({"fixed_sources": False}, lambda _: HERE, [0], id="said to be real"),
    ],
)
def test_an_object_keeps_its_track(keys, path, seen_by):
    assert share_reported(tracker(**keys), path, seen_by) > 0.9


def plain_intensity(sites, scans, even, point):
    """The formula of `clutter_map.py`, where no weight is held."""
    gaps = np.linalg.norm(sites["value"][:, :2] - point, axis=1) / NOISE
    excess = 0.0
    for radius in (2, 6, 18):
        exposure = scans * np.pi * (radius * NOISE) ** 2
        weight, expected = sites["weight"][gaps < radius].sum(), even * exposure
        if weight > expected + 2 * np.sqrt(expected) + 3:
            excess = max(excess, (weight - expected - 1) / exposure)
    return even + excess


@given(st.integers(0, 2**32), st.sampled_from([1.0, 8.0, 30.0, 200.0]))
def test_the_intensity_is_that_of_the_formula(seed, spread):
    rng = np.random.default_rng(seed)
    live = tracker(birth_existence=1e-9)  # No track is born, so all measurements are false.
    for step in range(20):
        live.add(step, 0, HERE + rng.normal(0, spread, (rng.poisson(1), 2)))
    live.flush()
    updater = live._stream.lmb._updater
    [chart] = updater.tables.maps.copy()
    points = HERE + rng.normal(0, spread, (5, 2))
    live.add(20, 0, points)
    live.flush()
    even = updater.tables.stations["clutter"].item()
    expected = [plain_intensity(chart["sites"], chart["scans"], even, each) for each in points]
    np.testing.assert_allclose(updater.room.work.measurements["clutter"][:5], expected, rtol=1e-12)


def test_a_patch_of_clutter_leaves_the_even_rate_low():
    rng, live = np.random.default_rng(0), tracker()
    for step in range(200):
        live.add(step, 0, HERE + rng.normal(0, 15, (rng.poisson(3), 2)))
    assert live.learnt()["clutter_rate"].item() < 1
