import math

import numpy as np
import pytest
from helpers import at_rest, rngs
from hypothesis import given
from hypothesis import strategies as st

from dmot_ray import SensorModel
from dmot_ray.models.labels import MAX_INDEX, MAX_NODE, MAX_STEP, pack_label
from dmot_ray.models.motion import ConstantTurn, ConstantVelocity
from dmot_ray.models.sensors import PolarSensor, PositionSensor
from dmot_ray.models.views import View

VIEWS = {
    "circle": (View.circle((10, 20), 100), math.pi * 1e4),
    "sector across pi": (View.sector((0, 0), 100, math.pi, 1.0), 5000),
    "wide sector": (View.sector((0, 0), 100, 1.0, 5.0), 25_000),
    "concave polygon": (View.polygon([[0, 0], [100, 0], [100, 100], [50, 20], [0, 100]]), 6000),
}
RADAR = PolarSensor(
    position=(100, -50),
    noise_std={"range": 10, "range_rate": 2, "azimuth": 0.02},
    view=View.circle((100, -50), 500),
    clutter_speed=30,
)


def turn(**options):
    noises = {"acceleration_std": 5, "turn_acceleration_std": 0.05, "birth_turn_rate_std": 0.1}
    return ConstantTurn(dt=2.0, **noises, **options)


def jacobian(function, state):
    shifts = 1e-5 * np.eye(len(state))
    return (function(state + shifts) - function(state - shifts)).T / 2e-5


@given(st.lists(st.tuples(*(st.integers(0, top) for top in (MAX_STEP, MAX_NODE, MAX_INDEX)))))
def test_labels_sort_by_birth_step_then_node_then_index(triples):
    packed = [pack_label(*np.array(each)) for each in sorted(triples)]
    assert packed == sorted(packed)
    assert len(set(packed)) == len(set(triples))


def test_constant_velocity_is_the_textbook_model():
    root = np.random.default_rng(0).normal(size=(4, 4))
    move = np.array([[1, 2, 0, 0], [0, 1, 0, 0], [0, 0, 1, 2], [0, 0, 0, 1]])
    noise = 9 * np.kron(np.eye(2), [[8 / 3, 2], [2, 2]])
    model = ConstantVelocity(dt=2, acceleration_std=3)
    means, covariances = model.predict(np.array([[1.0, 2, 3, 4]]), (root @ root.T)[None])
    assert means.tolist() == [[5, 2, 11, 4]]
    np.testing.assert_allclose(covariances[0], move @ root @ root.T @ move.T + noise)


def test_a_quarter_turn():
    moved = turn().move(np.array([[0, 10, 0, 0, math.pi / 4]]))
    np.testing.assert_allclose(
        moved[0], [40 / math.pi, 0, 40 / math.pi, 10, math.pi / 4], atol=1e-9
    )


@pytest.mark.parametrize("rate", [0, 1e-12, -4e-4, 6e-4, 0.3, -2])
def test_the_compiled_turn_follows_its_jacobian(rate):
    model, state = turn(), np.array([5, 10, -3, 7, rate])
    means, covariances = model.predict(state[None], np.eye(5)[None])
    slope = jacobian(model.move, state)
    np.testing.assert_allclose(means, model.move(state[None]), atol=1e-9)
    np.testing.assert_allclose(covariances[0], slope @ slope.T + model.noise, atol=1e-5)


def test_the_unscented_turn_takes_a_singular_covariance():
    state, singular = np.array([[5, 10, -3, 7, 0.1]]), 1e-6 * turn().noise[None]
    assert np.linalg.matrix_rank(singular[0]) == 3
    both = (turn(unscented=each).predict(state, singular) for each in (True, False))
    for ours, extended in zip(*both, strict=True):
        np.testing.assert_allclose(ours, extended, atol=1e-5)


def test_a_radar_measures_from_its_own_position():
    measured = RADAR.measure(np.array([[130.0, 3, -10, 4]]))
    np.testing.assert_allclose(measured, [[50, 5, math.atan2(4, 3)]])


@pytest.mark.parametrize("model", [RADAR, PositionSensor(noise_std=10)])
@pytest.mark.parametrize("position", [(900, 400), (-800, -50.001), (-800, -49.999)])
def test_compiled_projection_agrees_with_the_unscented_one(model, position):
    means, covariances = (
        at_rest([position]) + np.array([0, 5, 0, -8]),
        np.diag([9.0, 1, 4, 2])[None],
    )
    slow = SensorModel.project(model, means, covariances)
    for ours, theirs in zip(model.project(means, covariances), slow, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=5e-3)


def test_an_object_on_top_of_a_radar_has_a_finite_uncertain_azimuth():
    _, spread, cross = RADAR.project(at_rest([(100, -50)]), 100 * np.eye(4)[None])
    assert np.isfinite(cross).all()
    assert np.linalg.eigvalsh(spread[0]).min() > 0
    assert spread[0, 2, 2] > 1


def test_radar_clutter_density_integrates_to_the_area():
    box = np.random.default_rng(0).uniform([0, -30, -math.pi], [500, 30, math.pi], (100_000, 3))
    integral = RADAR.clutter_density(box).mean() * 500 * 60 * 2 * math.pi
    assert integral == pytest.approx(math.pi * 500**2, rel=0.01)


@pytest.mark.parametrize(("view", "area"), VIEWS.values(), ids=VIEWS)
def test_a_view_contains_its_area(view, area):
    points = np.random.default_rng(0).uniform(-150, 150, (200_000, 2))
    inside = points[view.contains(points)]
    assert view.area == pytest.approx(area)
    assert len(inside) / len(points) * 300**2 == pytest.approx(area, rel=0.03)
    assert ((inside >= view.bounds[0]) & (inside <= view.bounds[1])).all()


@given(rngs, st.sampled_from(list(VIEWS)), st.integers(0, 50))
def test_samples_lie_in_the_view(rng, name, count):
    assert VIEWS[name][0].contains(VIEWS[name][0].sample(count, rng)).sum() == count


def test_the_chance_of_being_in_view_falls_across_the_border():
    means, covariances = (
        at_rest([(0, 0), (990, 0), (1000, 0), (1100, 0)]),
        np.tile(100 * np.eye(4), (4, 1, 1)),
    )
    chances = View.circle((0, 0), 1000).probability(means, covariances)
    np.testing.assert_allclose(chances, [1, 0.8413, 0.5, 0], atol=1e-4)
