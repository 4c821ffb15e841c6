"""The compiled `cdp-wgl` gives what the paper's algorithms in plain NumPy do."""

import numpy as np
import pytest
from helpers import at_rest, fuser, inbox, named, partition, rngs, scattered
from hypothesis import given
from hypothesis import strategies as st

from dmot_ray import Estimates, Inbox
from dmot_ray.fusion.cdp import DensityPeaks
from dmot_ray.fusion.jitter import UNKNOWN_JITTER, Jitter
from dmot_ray.fusion.label_graph import LabelGraph
from dmot_ray.models.labels import pack_label
from dmot_ray.reference import cdp_wgl as plain


@given(rngs, st.integers(0, 120))
def test_rho_delta_and_the_threshold_are_the_plain_ones(rng, count):
    received = scattered(rng, count)
    rho, delta, threshold = DensityPeaks(dt=1).decide(received)
    d = plain.distances(received.states, received.nodes)
    np.testing.assert_allclose(rho, plain.local_density(d))
    np.testing.assert_allclose(delta, plain.distance_to_denser(d, rho))
    assert threshold == pytest.approx(plain.centre_threshold(delta, UNKNOWN_JITTER))


@given(rngs)
def test_the_last_steps_cutoff_is_only_a_guess(rng):
    made = DensityPeaks(dt=1)
    for step, scale in enumerate([1, 0.01, 1, 100, 1.2, 1]):
        received = inbox(scale * rng.uniform(0, 500, (50, 2)), rng.integers(6, size=50), step)
        expected = plain.local_density(plain.distances(received.states, received.nodes))
        np.testing.assert_allclose(made.decide(received).rho, expected)


@given(rngs)
def test_the_last_steps_lengths_change_no_cluster(rng):
    made, jitter = DensityPeaks(dt=1), Jitter(dt=1)
    for step, scale in enumerate([1, 0.01, 1, 100, 1.2, 1]):
        received = inbox(scale * rng.uniform(0, 500, (50, 2)), rng.integers(6, size=50), step)
        given = (received.states, received.nodes, jitter.update(received))
        expected = plain.modified_cdp(*given, as_printed=False)
        assert partition(made.cluster(received)) == partition(expected)


@pytest.mark.parametrize("assignment", ["constrained", "nearest-centre"])
@given(rng=rngs, count=st.integers(0, 60))
def test_the_clusters_are_those_of_algorithm_1(assignment, rng, count):
    received, as_printed = scattered(rng, count), assignment == "nearest-centre"
    found = DensityPeaks(dt=1, assignment=assignment).cluster(received)
    given = (received.states, received.nodes, UNKNOWN_JITTER)
    assert partition(found) == partition(plain.modified_cdp(*given, as_printed=as_printed))


@pytest.mark.parametrize("rule", ["as-printed", "keep", "first-free"])
@given(rng=rngs, w_max=st.integers(0, 3))
def test_each_label_rule_gives_the_labels_of_algorithm_3_where_those_differ(rule, rng, w_max):
    ours, graph = LabelGraph(w_max=w_max, memory=100, rule=rule), plain.Graph()
    for step in range(15):
        labels = 16 * np.flatnonzero(rng.random(8) < 0.6)
        cluster = rng.integers(max(len(labels), 1), size=len(labels))
        tracks = plain.dmot_fusion(graph, cluster, labels, np.zeros((len(labels), 4)), w_max)
        claims, found = [label for label, _ in tracks], named(ours, step, labels, cluster)
        names = list(dict(zip(cluster.tolist(), found, strict=True)).values())
        assert set(claims) <= set(names)
        for name, claim in zip(names, claims, strict=True):
            assert name == claim or (rule != "as-printed" and claims.count(claim) > 1)
        assert rule == "as-printed" or len(set(names)) == len(names)


@given(rngs, st.integers(0, 5))
def test_a_whole_run_as_printed_is_the_plain_one(rng, w_max):
    """Five nodes see six objects cross, and lose and find them."""
    made = fuser("cdp-wgl", labels="as-printed", cdp={"assignment": "nearest-centre"}, w_max=w_max)
    graph, jitter, (node, index) = plain.Graph(), Jitter(dt=1), np.divmod(np.arange(30), 6)
    starts, born = rng.uniform(-300, 300, (6, 2)), np.zeros(30, np.int64)
    for step in range(16):
        born[rng.random(30) < 0.05] = step
        states = at_rest((1 - step / 8) * starts[index] + rng.normal(0, 5, (30, 2)))
        states[:, 1::2] = -starts[index] / 8
        seen = Estimates(pack_label(born, node, index), states)
        received = Inbox.on_time(step, seen.take(np.flatnonzero(rng.random(30) < 0.8)))
        given = (received.states, received.nodes, jitter.update(received))
        cluster = plain.modified_cdp(*given, as_printed=True)
        expected = plain.dmot_fusion(graph, cluster, received.labels, received.states, w_max)
        tracks = made.fuse(received)
        assert tracks.labels.tolist() == [label for label, _ in expected]
        np.testing.assert_allclose(tracks.states, [state for _, state in expected], atol=1e-9)
