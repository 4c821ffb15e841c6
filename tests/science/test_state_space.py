"""One owner of the state's layout: the same code filters, fuses and scores in space."""

import functools
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, rngs
from hypothesis import given
from hypothesis import strategies as st

from dmot_ray import Estimates, Inbox, LmbFilter, MultiSensorLmb, Scan, Sensor, View, load_config
from dmot_ray.filters import lmb_settings
from dmot_ray.methods import METHODS
from dmot_ray.metrics.consistency import anees
from dmot_ray.metrics.node_run import Referee
from dmot_ray.metrics.scoring import score_nodes
from dmot_ray.models.history import History
from dmot_ray.models.motion import ConstantVelocity
from dmot_ray.models.points import mahalanobis_square, point_at
from dmot_ray.models.sensors import PositionSensor
from dmot_ray.models.state import PLANE, SPACE, StateSpace, moved_on, positions_of
from dmot_ray.models.streams import StreamKey
from dmot_ray.network.wire import decode, encode
from dmot_ray.numerics.compile import kernel
from dmot_ray.tracking.updater import Member

STEPS, NODES, NOISE = 40, 4, 5.0
# The first two objects differ only in height, so a planar step would take them for one.
STARTS = np.array([[0.0, 5, 0, 3, 100, 2], [0, 5, 0, 3, 400, -2], [-300, 4, 200, -6, 250, 0]])
TRUTH = History.of([Estimates(np.arange(3), moved_on(STARTS, k)) for k in range(STEPS)], SPACE)
SENSOR = Sensor(
    (0, 0), PositionSensor(noise_std=NOISE, space=SPACE), View.circle((0, 0), 900), 0.95, 1e-3
)
SETTINGS = lmb_settings(load_config("quickstart", {"tracker.birth_existence": 0.3}))


def motion(seconds):
    return ConstantVelocity(dt=seconds, acceleration_std=1.0, space=SPACE)


@functools.cache
def scans():
    rng, places = np.random.default_rng(0), TRUTH.positions.reshape(STEPS, 3, 3)
    return [
        [Scan(n, 0.0, None, own + rng.normal(0, NOISE, (3, 3))) for n in range(NODES)]
        for own in places
    ]


def local_filter(node):
    given = {"sensor_at": lambda _: SENSOR, "rng": lambda: np.random.default_rng(node)}
    return LmbFilter(node=node, motion=motion, dt=1.0, settings=SETTINGS, **given)


@functools.cache
def local_estimates():
    filters = [local_filter(node) for node in range(NODES)]
    return [
        [each.advance(step, [scan]) for each, scan in zip(filters, own, strict=True)]
        for step, own in enumerate(scans())
    ]


def scores(batches):
    stacked = Estimates.stack(batches, SPACE).covariances
    spreads = None if stacked is None else stacked[:, ::2, ::2]
    referee = Referee(truth=TRUTH, steps=STEPS, cutoff=100, space=SPACE)
    found = score_nodes([referee.run_of(History.of(batches, SPACE), spreads)], STEPS)
    return {name: values[0, 10:].mean() for name, values in found.items()}


@pytest.mark.slow
def test_a_filter_in_space_is_the_kalman_filter_on_a_clear_object():
    made, rng = local_filter(0), np.random.default_rng(1)
    f, h = SPACE.straight(1.0), positions_of(np.eye(6)).T
    for step in range(12):
        z = h @ moved_on(STARTS[:1], step)[0] + rng.normal(0, NOISE, 3)
        found = made.advance(step, [Scan(0, 0.0, None, z[None])])
        if step == 0:
            mean, p = h.T @ z, 12.0**2 * np.eye(6)
            continue
        mean, p = f @ mean, f @ p @ f.T + motion(1.0).noise
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + NOISE**2 * np.eye(3))
        mean, p = mean + gain @ (z - h @ mean), p - gain @ h @ p
    np.testing.assert_allclose(found.states, [mean], atol=1e-3)
    np.testing.assert_allclose(found.covariances, [p], atol=1e-3)


@pytest.mark.parametrize(
    ("method", "fusion"),
    [
        ("cdp-wgl", {}),
        ("cdp-wgl", {"cdp": {"distance": "history"}}),
        ("cdp-wgl", {"cdp": {"distance": "mahalanobis"}, "share_covariances": True}),
        ("dbscan-wgl", {}),
        ("meanshift-wgl", {}),
        ("tc-ospa2", {}),
        ("anchored", {}),
        ("anchored", {"share_covariances": True}),
    ],
)
@pytest.mark.slow
def test_six_entries_are_filtered_sent_fused_and_scored(method, fusion):
    settings = load_config("quickstart", {"fusion": fusion}).fusion
    fuser, fused = METHODS[method].make_fuser(settings, 1.0, StreamKey(), SPACE), []
    for step, own in enumerate(local_estimates()):
        words = encode(Estimates.stack(own, SPACE), SPACE, covariances=settings.share_covariances)
        fused.append(fuser.fuse(Inbox.on_time(step, decode(words, SPACE), np.arange(NODES))))
    alone, together = scores([own[0] for own in local_estimates()]), scores(fused)
    assert (together["tracks"], together["label_switches"]) == (3, 0)
    assert together["ospa"] < 0.7 * alone["ospa"] < 0.7 * NOISE * 3**0.5
    assert np.abs(fused[-1].states[:, 5].sum() - STARTS[:, 5].sum()) < 3


@pytest.mark.slow
def test_the_centre_pools_scans_in_space():
    centre = MultiSensorLmb(motion=motion, dt=1.0, settings=SETTINGS, read=None)
    centre.add_members(dict.fromkeys(range(NODES), Member(lambda _: SENSOR, SETTINGS, int)))
    found = [centre.advance(k, {s.node: [s] for s in own}) for k, own in enumerate(scans())]
    alone, pooled = scores([own[0] for own in local_estimates()]), scores(found)
    assert pooled["ospa"] < 0.7 * alone["ospa"]
    assert 0.5 < pooled["anees"] < 1.2


@pytest.mark.parametrize(("norm", "error"), [("euclidean", 7), ("manhattan", 11)])
def test_an_error_in_height_counts(norm, error):
    tracks = TRUTH._replace(states=TRUTH.states + np.array([2, 0, 3, 0, 6, 0]))
    run = Referee(truth=TRUTH, steps=STEPS, cutoff=100, norm=norm, space=SPACE).run_of(tracks)
    assert score_nodes([run], STEPS)["ospa"] == pytest.approx(np.full((1, STEPS), error))


@kernel
def _squares(p, q, gaps, axes):
    return mahalanobis_square(p, 2.0, q, point_at(gaps, 0, axes))


@given(rngs, st.sampled_from([PLANE, SPACE]))
def test_mahalanobis_distances_are_the_plain_ones(rng, space):
    roots = rng.normal(size=(2, space.dimensions, 5))
    (p, q), gap = roots @ roots.transpose(0, 2, 1), rng.normal(size=(1, space.dimensions))
    plain = gap[0] @ np.linalg.solve(p + 2 * q, gap[0])
    assert _squares(p, q, gap, space.axes) == pytest.approx(plain)
    found = anees(gap, np.array([p + 2 * q]), np.zeros(1, np.int64), 1)
    assert found == pytest.approx([plain / space.dimensions])


def test_the_names_of_a_states_entries():
    assert StateSpace(3).names == ("x", "vx", "y", "vy", "z", "vz")


def test_no_other_module_spells_out_the_layout():
    strides = r"\[[^\]]*, *1?::2|0:3:2|[(\[, ]:4[,\]]|(range|eye|zeros)\(4\)"
    entries = r"(mean|state)s?\[(\w+, )*[0-3]\]|\"x\", \"vx\""
    spelt = re.compile(rf"{strides}|{entries}|\b\d+j\b|: complex|complex\(")
    for path in (ROOT / "dmot_ray").rglob("*.py"):
        if "reference" not in path.parts and path.parts[-2:] != ("models", "state.py"):
            lines = [line for line in path.read_text().splitlines() if spelt.search(line)]
            assert not lines, path


PLANAR = """
import gc, numba, dmot_ray
from dmot_ray.methods import METHODS
dmot_ray.Simulation("quickstart", {"steps": 10, "fusion.methods": list(METHODS)}).finish()
kernels = [each for each in gc.get_objects() if isinstance(each, numba.core.dispatcher.Dispatcher)]
print(*(signature for each in kernels for signature in each.signatures))
"""


@pytest.mark.slow
def test_a_planar_study_needs_only_planar_kernels():
    signatures = subprocess.check_output([sys.executable, "-c", PLANAR], text=True)
    planar = ["UniTuple(int64, 2)", "nestedarray(float64, (4,))"]
    spatial = ["UniTuple(int64, 3)", "nestedarray(float64, (6,))"]
    assert all(each in signatures for each in planar)
    assert not any(each in signatures for each in spatial)
