"""Interacting multiple models: against FilterPy's, and in whole runs."""

import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from helpers import ROUGH, assert_same, one_track, rngs, simulate
from hypothesis import given, settings
from scipy.linalg import block_diag, expm

from dmot_ray import Density, InputError, load_config, preview
from dmot_ray.filters import make_tracker
from dmot_ray.models.banks import absorb
from dmot_ray.models.mixtures import gaussians_of
from dmot_ray.models.scans import Scan
from dmot_ray.models.streams import StreamKey
from dmot_ray.scenario.layout import lay_out

slow = pytest.mark.slow
SHARES, MEMORY, QUIET, DT = np.array([0.3, 0.5, 0.2]), 8.0, 0.1, 0.5
ACCELERATION, TURN_NOISE, TURN_RATE, NOISE = 2.0, 0.04, 0.15, 3.0
IMM = {"tracker.motion": "imm", "tracker.acceleration_std": 2}
TURNING = {"objects.manoeuvres": {"straight": 3}}


def tracker(dimensions=2):
    sensor = {"position": [0] * dimensions, "view": {"range": 1e6}, "noise_std": NOISE}
    config = load_config({
        "dimensions": dimensions, "dt": DT,
        "sensors": [{**sensor, "detection_probability": 1, "clutter_rate": 0}],
        "tracker": {
            "motion": "imm", "acceleration_std": ACCELERATION, "survival_probability": 1,
            "turn_acceleration_std": TURN_NOISE, "birth_turn_rate_std": TURN_RATE, "gate": 1e4,
            "imm": {"shares": SHARES.tolist(), "memory": MEMORY, "quiet_share": QUIET},
        },
    })  # fmt: skip
    return make_tracker(config, lay_out(config, 0)[0], StreamKey())


def turned(state):
    """A level turn, as the solution of its differential equation."""
    slope = block_diag(*[[[0, 1], [0, 0]]] * (len(state) // 2), 0).astype(state.dtype)
    slope[1, 3], slope[3, 1] = -state[-1], state[-1]
    return expm(slope * DT) @ state


class Turning(KalmanFilter):
    def predict(self, u=None):
        steps = 1e-20j * np.eye(self.dim_x)
        jacobian = np.column_stack([turned(self.x + step).imag / 1e-20 for step in steps])
        self.x, self.P = turned(self.x), jacobian @ self.P @ jacobian.T + self.Q


def filterpys(mean, covariance):
    size, axes = len(mean), len(mean) // 2
    white = ACCELERATION**2 * np.array([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]])
    filters = [Turning(size, axes), KalmanFilter(size, axes), KalmanFilter(size, axes)]
    filters[0].Q = block_diag(*[white] * axes, (DT * TURN_NOISE) ** 2)
    for each, on_an_axis in zip(filters[1:], ([[1, DT], [0, 1]], [[1, 0], [0, 0]]), strict=True):
        each.F = block_diag(*[on_an_axis] * axes, 0)
        each.Q = block_diag(*[QUIET**2 * white] * axes, TURN_RATE**2)
    for each in filters:
        each.x, each.P = mean.copy(), covariance.copy()
        each.H, each.R = np.eye(size)[:-1:2], NOISE**2 * np.eye(axes)
    return IMMEstimator(filters, SHARES, expm(DT / MEMORY * (SHARES - np.eye(3))))


@slow
@pytest.mark.parametrize("dimensions", [2, 3])
def test_one_object_is_filtered_as_filterpy_does(dimensions):
    state = np.append([100.0, 8, 50, -3, 60, 0.5][: 2 * dimensions], 0)
    covariance = np.diag([*[9.0, 16] * dimensions, TURN_RATE**2])
    ours, theirs = tracker(dimensions), filterpys(state, covariance)
    bank = np.tile(state, (3, 1)), np.tile(covariance, (3, 1, 1))
    ours.density = Density(np.array([0]), np.ones(1), np.array([0, 3]), SHARES, *bank)
    rng, likeliest = np.random.default_rng(1), []
    for step in range(120):
        state[-1] = 0.25 * (40 <= step < 70)
        state[1::2] *= 0.7 if step > 80 else 1
        state = turned(state)
        z = state[:-1:2] + NOISE * rng.normal(size=dimensions)
        found = ours.advance(step, [Scan(0, 0.0, None, z[None])])
        theirs.predict()
        theirs.update(z)
        np.testing.assert_allclose(found.states, [theirs.x[:-1]], atol=1e-6)
        np.testing.assert_allclose(found.covariances, [theirs.P[:-1, :-1]], atol=1e-6)
        np.testing.assert_allclose(ours.density.weights[:3], theirs.mu, atol=1e-7)
        likeliest.append(theirs.mu.argmax())
    assert [likeliest[step] for step in (39, 69, 119)] == [1, 0, 2]


@settings(max_examples=30)
@given(rngs)
def test_absorbing_gaussians_in_turn_gives_the_moments_of_their_mixture(rng):
    means, roots, weights = rng.normal(size=(4, 3)), rng.normal(size=(4, 3, 3)), rng.random(4)
    weights[rng.integers(4)] = 0
    parts = gaussians_of(means, roots @ roots.transpose(0, 2, 1)).view(np.recarray)
    [total] = gaussians_of(means[:1], np.eye(3)[None]).view(np.recarray)
    for part, weight in zip(parts, weights, strict=True):
        absorb(Fields(total), Fields(part), weight)
    spread = np.cov(means.T, aweights=weights, ddof=0) + np.average(parts.covariance, 0, weights)
    np.testing.assert_allclose(total["mean"], np.average(means, 0, weights), atol=1e-12)
    np.testing.assert_allclose(total["covariance"], spread, atol=1e-12)


class Fields:
    """A row whose fields are attributes, as in a kernel."""

    def __init__(self, row):
        vars(self)["row"] = row

    def __getattr__(self, name):
        return self.row[name]

    def __setattr__(self, name, value):
        self.row[name] = value


def test_a_density_that_is_not_in_banks_is_refused():
    with pytest.raises(ValueError, match="banks of 3"):
        tracker().density = one_track(np.zeros(5), np.eye(5))


def test_its_keys_need_the_model():
    with pytest.raises(InputError, match="motion: imm"):
        preview("quickstart", {"tracker.imm.memory": 3})


@slow
@pytest.mark.parametrize("objects", [TURNING, {}])
def test_it_beats_one_model_with_the_same_noise(objects):
    given = {"nodes": 49, "fusion.methods": "ms-lmb", **objects, **IMM}
    several = simulate("hetero-35", given)["ms-lmb"]["ospa"].mean()
    one = simulate("hetero-35", {**given, "tracker.motion": "constant-velocity"})
    assert several < 0.96 * one["ms-lmb"]["ospa"].mean()


@slow
def test_every_kind_of_method_works_with_it_on_a_rough_network_on_any_hosts():
    methods = "ms-lmb,flood-lmb,gossip-lmb,mesh-lmb,gci-lmb,aa-lmb,anchored"
    given = {"steps": 25, "fusion.methods": methods, "network": ROUGH | {"byte_budget": None}}
    given |= {"sensors.0.scan_period": 0.4, "sensors.2.tracker": {"miss_length": 2}}
    several, apart = (simulate("quickstart", given | IMM, hosts=hosts) for hosts in (1, 3))
    for method, one in simulate("quickstart", given).items():
        assert several[method]["ospa"].mean() < 1.15 * one["ospa"].mean(), method
        assert_same(several[method], apart[method])


@slow
def test_tracks_that_are_born_of_rays_keep_their_banks():
    given = {"steps": 60, "fusion.methods": "ms-lmb"}
    several, one = (
        simulate("drones", given | own)["ms-lmb"] for own in ({"tracker.motion": "imm"}, {})
    )
    assert several["ospa"].mean() < 1.1 * one["ospa"].mean()
