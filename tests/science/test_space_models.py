"""Sensors, views and motion in space, against Stone Soup and against brute force."""

import datetime
import math

import numpy as np
import pyproj
import pytest
from helpers import rngs
from hypothesis import given, settings
from hypothesis import strategies as st

from dmot_ray.errors import InputError
from dmot_ray.models.frames import Frame
from dmot_ray.models.motion import ConstantTurn, ConstantVelocity
from dmot_ray.models.sensors import PolarSensor
from dmot_ray.models.state import SPACE, positions_of, states_of
from dmot_ray.models.views import Heights, View

EYE = (30.0, -20.0, 5.0)
VIEW = View.sector(EYE, 500, 0.5, 2.0).raised(Heights(EYE[2], -0.1, 0.9, 20.0, 150.0))
NOISE = {"range": 2.0, "range_rate": 0.5, "azimuth": 0.002, "elevation": 0.003}
EVERY_KIND = [
    ("range", "range_rate", "azimuth", "elevation"),
    ("range", "range_rate", "azimuth"),
    ("range", "azimuth", "elevation"),
    ("range", "azimuth"),
    ("azimuth", "elevation"),
    ("azimuth",),
    ("range",),
    ("range", "range_rate"),
]
SMALL = 1e-6


def sensor(columns):
    noise_std = {name: NOISE[name] for name in columns}
    return PolarSensor(position=EYE, noise_std=noise_std, view=VIEW, clutter_speed=30)


def in_view(rng, count=1):
    return states_of(VIEW.sample(count, rng), rng.normal(0, 10, (count, 3)))


@pytest.mark.parametrize("columns", EVERY_KIND)
@given(rng=rngs)
@settings(max_examples=10)
def test_measurements_and_jacobians_are_those_of_stone_soup(columns, rng):
    from stonesoup.models.measurement.nonlinear import CartesianToElevationBearingRangeRate
    from stonesoup.types.state import State

    theirs = CartesianToElevationBearingRangeRate(
        6, (0, 2, 4), np.eye(4), translation_offset=np.c_[EYE].T
    )
    rows = [("elevation", "azimuth", "range", "range_rate").index(name) for name in columns]
    state = in_view(rng)
    expected, _, cross = sensor(columns).project(state, SMALL * np.eye(6)[None])
    measured = np.ravel(theirs.function(State(state.T))).astype(float)[rows]
    np.testing.assert_allclose(sensor(columns).measure(state)[0], measured, rtol=1e-9)
    np.testing.assert_allclose(expected[0], measured, rtol=1e-9)
    jacobian = np.array(theirs.jacobian(State(state.T)), float)[rows]
    np.testing.assert_allclose(cross[0] / SMALL, jacobian, atol=2e-6)


def test_straight_motion_is_that_of_stone_soup():
    from stonesoup.models.transition import linear

    theirs = linear.CombinedLinearGaussianTransitionModel(
        [linear.ConstantVelocity(q) for q in (9, 9, 0.09)]
    )
    lapse = {"time_interval": datetime.timedelta(seconds=2)}
    ours = ConstantVelocity(dt=2, acceleration_std=3, space=SPACE, vertical_share=0.1)
    state, f = np.arange(6.0)[None], theirs.matrix(**lapse)
    mean, spread = ours.predict(state, np.eye(6)[None])
    np.testing.assert_allclose(mean[0], f @ state[0])
    np.testing.assert_allclose(spread[0], f @ f.T + theirs.covar(**lapse))


@pytest.mark.parametrize("rate", [0.3, -0.05])
def test_a_climbing_turn_and_its_jacobian_are_those_of_stone_soup(rate):
    from stonesoup.models.transition import base, linear, nonlinear
    from stonesoup.types.state import State

    theirs = base.CombinedGaussianTransitionModel(
        [nonlinear.ConstantTurn(np.ones(2), 1.0), linear.ConstantVelocity(1)]
    )
    order = [0, 1, 2, 3, 5, 6, 4]  # Theirs has the rate before z.
    lapse = {"time_interval": datetime.timedelta(seconds=2)}
    state = np.array([[100.0, 8, -50, 3, 70, 2, rate]])
    given = State(state[:, np.argsort(order)].T)
    ours = ConstantTurn(
        dt=2, acceleration_std=0, turn_acceleration_std=0, birth_turn_rate_std=0, space=SPACE
    )
    mean, spread = ours.predict(state, np.eye(7)[None])
    np.testing.assert_allclose(mean[0], np.ravel(theirs.function(given, **lapse))[order])
    np.testing.assert_allclose(ours.move(state), mean)
    f = np.array(theirs.jacobian(given, **lapse), float)[np.ix_(order, order)]
    np.testing.assert_allclose(spread[0], f @ f.T, atol=1e-3)


def test_the_second_order_terms_give_the_spread_of_a_wide_gaussian():
    rng, model = np.random.default_rng(0), sensor(EVERY_KIND[0])
    mean = np.array([[330.0, 8, -20, 3, 5, 1]])
    spread = np.diag([1.0, 1, 40, 1, 30, 1]) ** 2
    drawn = model.measure(rng.multivariate_normal(mean[0], spread, 100_000))
    found = np.diag(model.project(mean, spread[None])[1][0])
    np.testing.assert_allclose(found, drawn.var(axis=0) + model.noise_std**2, rtol=0.1)


@given(rngs, st.floats(-1.5, 1.0), st.floats(0.2, 0.57))
@settings(max_examples=15)
def test_the_volume_of_a_view_is_its_share_of_a_box(rng, low, opening):
    view = View.sector(EYE, 100, 1.0, 4.0).raised(Heights(EYE[2], low, low + opening, -80, 95))
    points = rng.uniform((-70, -120, -80), (130, 80, 95), (100_000, 3))
    share = view.size / (200 * 200 * 175)
    assert view.contains(points).mean() == pytest.approx(share, abs=5 * (share / 1e5) ** 0.5 + 1e-4)
    drawn = view.sample(50, rng)
    assert view.contains(drawn).all()
    assert (np.abs(drawn[:, 2] - 7.5) <= 87.5).all()


@pytest.mark.parametrize("columns", EVERY_KIND)
def test_the_clutter_density_is_that_of_the_false_alarms(columns):
    """The mean of 1 / density over the alarms in a box is that box's size."""
    rng, model = np.random.default_rng(0), sensor(columns)
    false = model.clutter(VIEW.sample(40_000, rng), rng)
    box = {"range": (160, 300), "range_rate": (-9, 20), "azimuth": (0, 1), "elevation": (0.2, 0.4)}
    low, high = np.transpose([box[name] for name in columns])
    inside = false[((low <= false) & (false <= high)).all(axis=1)]
    size = np.sum(VIEW.size / model.clutter_density(inside)) / len(false)
    assert size == pytest.approx(np.prod(high - low), rel=0.08)


@pytest.mark.parametrize("columns", EVERY_KIND)
@given(rng=rngs)
@settings(max_examples=10)
def test_a_locus_runs_past_its_object(columns, rng):
    model, state = sensor(columns), in_view(rng)
    measured = model.measure(state)
    [points], [weights] = model.loci(measured)
    points = points[weights > 0]
    assert weights.sum() == pytest.approx(1)
    assert weights[0] == weights.max()
    places = [k for k, name in enumerate(columns) if name != "range_rate"]
    along = model.measure(states_of(points))[:, places]
    np.testing.assert_allclose(along, np.tile(measured[0, places], (len(points), 1)), atol=1e-6)
    distance = np.linalg.norm(positions_of(state) - EYE)
    assert np.linalg.norm(points - positions_of(state), axis=1).min() < 0.5 * distance + 16


def test_the_earth_curves_away_by_785_m_in_100_km():
    frame = Frame(45.0, 10.0, 0.0, 3)
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(10, 45, 0, 100_000)
    [[x, y, z]] = frame.metres(np.array([[lon, lat, 0.0]]))
    assert (x, y, z) == pytest.approx((0, 99_996, -785), abs=1)
    assert frame.ground(np.array([[x, y]])) == pytest.approx(z, abs=1e-3)
    up = frame.turns(np.array([[x, y, z]]))[0] @ [0, 0, 1]
    assert up == pytest.approx([0, math.sin(0.0157), math.cos(0.0157)], abs=1e-4)


@given(st.floats(-89, 89), st.floats(-180, 180), st.sampled_from([2, 3]), rngs)
@settings(max_examples=20)
def test_degrees_come_back_from_metres(lat, lon, dimensions, rng):
    frame = Frame(lat, lon, 300.0, dimensions)
    points = rng.uniform(-1, 1, (5, dimensions)) * [3e5, 3e5, 1e4][:dimensions]
    np.testing.assert_allclose(frame.metres(frame.degrees(points)), points, atol=1e-3)


def test_only_a_place_that_swapping_brings_near_is_taken_for_swapped():
    frame = Frame(52.5, 13.4)
    for lat, lon in ((52.6, 13.3), (48.9, 2.3), (37.8, -122.4)):
        frame.refuse_swapped(lat, lon, "it")
    with pytest.raises(InputError, match="swapped"):
        frame.refuse_swapped(13.41, 52.52, "it")


@pytest.mark.parametrize(("z", "low", "high"), [(150, -90, -45), (0, 89.9, 90), (0, 10, 30)])
def test_false_alarms_fill_a_steep_cone_of_endless_range(z, low, high):
    view = View.circle((0, 0), 1e5).raised(Heights(z, *np.radians([low, high]), 20, 120))
    points = view.sample(4000, np.random.default_rng(0))
    assert view.contains(points).all()
    near, far = sorted([abs(20 - z), abs(120 - z)])
    halving = ((near**3 + far**3) / 2) ** (1 / 3)
    assert np.median(np.abs(points[:, 2] - z)) == pytest.approx(halving, rel=0.03)
