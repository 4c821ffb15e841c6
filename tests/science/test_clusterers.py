import math
import pickle

import numpy as np
import pytest
from helpers import at_rest, inbox, partition, rngs, scattered
from hypothesis import given
from hypothesis import strategies as st

from dmot_ray import Estimates, Inbox
from dmot_ray.fusion.cdp import DensityPeaks
from dmot_ray.fusion.clusterers import Dbscan, MeanShift, climb
from dmot_ray.fusion.consensus import intersect
from dmot_ray.fusion.track_consensus import TrackConsensus
from dmot_ray.models.labels import pack_label
from dmot_ray.numerics.ordering import Groups

CLUSTERERS = {
    "cdp": lambda: DensityPeaks(dt=1),
    "cdp history": lambda: DensityPeaks(dt=1, distance="history"),
    "dbscan": lambda: Dbscan(dt=1, eps=30, one_per_node=True, engine="scikit-learn"),
    "dbscan auto": lambda: Dbscan(dt=1, eps=0, one_per_node=True, engine="compiled"),
    "meanshift": lambda: MeanShift(bandwidth=20, one_per_node=True),
    "tc": lambda: TrackConsensus(node=0, window=5, cutoff=100, min_length=1),
}
every_clusterer = pytest.mark.parametrize("make", CLUSTERERS.values(), ids=CLUSTERERS)
CASES = {
    "one point": ([(0, 0)], [0], [[0]]),
    "two far points": ([(0, 0), (900, 0)], [0, 1], [[0], [1]]),
    "two near points": ([(0, 0), (3, 0)], [0, 1], [[0, 1]]),
    "one node": ([(0, 0), (3, 0), (900, 0)], [0, 0, 0], [[0], [1], [2]]),
    "disjoint views": ([(0, 0), (300, 0), (0, 700), (5000, 0)], None, [[0], [1], [2], [3]]),
    "one object": ([(0, 0), (1, 0), (-4, 3), (2, -6), (7, 5)], None, [[0, 1, 2, 3, 4]]),
    "identical points": ([(5, 5)] * 4, None, [[0, 1, 2, 3]]),
    "an object that one node sees": ([(0, 0), (2, 0), (0, 3), (400, 0)], None, [[0, 1, 2], [3]]),
}


@every_clusterer
@pytest.mark.parametrize("offset", [0, 5e6], ids=["origin", "UTM"])
@pytest.mark.parametrize(("points", "nodes", "expected"), CASES.values(), ids=CASES)
def test_plain_cases(make, offset, points, nodes, expected):
    assert partition(make().cluster(inbox(np.add(points, offset), nodes))) == set(
        map(frozenset, expected)
    )


@every_clusterer
@given(rng=rngs, count=st.integers(0, 40))
def test_no_cluster_holds_a_node_twice(make, rng, count):
    received = scattered(rng, count)
    before, cluster = received.states.copy(), make().cluster(received)
    assert len(set(zip(cluster, received.nodes, strict=True))) == count
    assert np.array_equal(received.states, before)


def test_track_consensus_takes_the_mean_distance_over_the_steps_of_either_track():
    """Node 0's young track is 30 m from a young one, and 10 m from one that is four steps old."""
    made = TrackConsensus(node=0, window=5, cutoff=100, min_length=1)
    labels = pack_label(np.array([0, 3, 3]), np.array([1, 0, 1]), 0)
    estimates = Estimates(labels, at_rest([(10, 0), (0, 0), (0, 30)]))
    for step in range(4):
        cluster = made.cluster(Inbox.on_time(step, estimates.take(np.arange(3 if step > 2 else 1))))
    assert partition(cluster) == {frozenset([0]), frozenset([1, 2])}


@given(rngs)
def test_the_spatial_index_changes_no_track_consensus(rng):
    indexed, plain = (
        TrackConsensus(node=0, window=5, cutoff=30, min_length=2, indexed=each)
        for each in (True, False)
    )
    first = scattered(rng, 60)
    for step in range(6):  # Tracks jump, so that some are alike only in their past.
        states = first.states + rng.normal(0, 1, (60, 4)) * rng.choice([5, 200], (60, 1))
        rows = np.flatnonzero(rng.random(60) < 0.9)
        received = Inbox.on_time(step, Estimates(first.labels, states).take(rows))
        assert indexed.cluster(received).tolist() == plain.cluster(received).tolist()


@pytest.mark.parametrize("distance", ["position", "history", "mahalanobis"])
@given(rng=rngs)
def test_the_spatial_index_changes_no_cluster(distance, rng):
    indexed, plain = (DensityPeaks(dt=1, distance=distance, indexed=each) for each in (True, False))
    first = scattered(rng, 60)
    for step in range(4):
        covariances = rng.uniform(10, 400, (60, 1, 1)) * np.eye(4)
        states = first.states + rng.normal(0, 6, (60, 4))
        received = first._replace(step=step, states=states, covariances=covariances)
        assert partition(indexed.cluster(received)) == partition(plain.cluster(received))


def test_density_peaks_can_be_unpickled_from_read_only_buffers():
    buffers = []
    pickled = pickle.dumps(DensityPeaks(dt=1), 5, buffer_callback=buffers.append)
    made = pickle.loads(pickled, buffers=[bytes(each.raw()) for each in buffers])
    assert partition(made.cluster(inbox([(0, 0), (1, 0)], [0, 1]))) == {frozenset({0, 1})}


def test_history_tells_crossing_objects_apart():
    by_position, by_history = DensityPeaks(dt=1), DensityPeaks(dt=1, distance="history")
    for step in range(5):
        gap = 60.0 * (4 - step)  # At the last step each estimate is nearer to the wrong partner.
        received = inbox([(0, gap), (3, -gap), (3, gap), (0, -gap)], [0, 0, 1, 1], step)
        found = [partition(each.cluster(received)) for each in (by_position, by_history)]
    assert frozenset({0, 2}) not in found[0]
    assert found[1] == {frozenset({0, 2}), frozenset({1, 3})}


@given(rngs, st.integers(0, 60) | st.integers(250, 260), st.sampled_from([0, 5e6]))
def test_compiled_dbscan_is_scikit_learns(rng, count, offset):
    """On a lattice, many distances are exactly the radius."""
    received = inbox(offset + 4.0 * rng.integers(10 * math.isqrt(count) + 1, size=(count, 2)))
    ours, theirs = (
        Dbscan(dt=1, eps=20, one_per_node=False, engine=each)
        for each in ("compiled", "scikit-learn")
    )
    assert partition(ours.cluster(received)) == partition(theirs.cluster(received))


@given(rngs)
def test_mean_shift_climbs_the_gaussian_density(rng):
    points = np.repeat([[0, 0], [500, 0]], 5, axis=0) + rng.normal(0, 6, (10, 2))
    modes = points.copy()
    for _ in range(100):
        weights = np.exp(-((modes[:, None] - points) ** 2).sum(axis=2) / (2 * 15**2))
        modes = weights @ points / weights.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(climb(at_rest(points), (0, 1), 15.0)[:, ::2], modes, atol=0.1)


@given(rngs)
def test_the_spatial_index_changes_no_mode_of_mean_shift(rng):
    points = rng.uniform(0, [400, 300], (40, 2))
    for mode, found in zip(
        points.copy(), climb(at_rest(points), (0, 1), 15.0)[:, ::2], strict=True
    ):
        for _ in range(300):
            squares = ((points - mode) ** 2).sum(axis=1) / 15**2
            shift = np.average(points - mode, 0, np.exp(-squares / 2) * (squares <= 16))
            mode += shift
            if abs(shift).sum() < 1e-3 * 15:
                break
        np.testing.assert_allclose(found, mode, atol=1e-9)


def test_track_consensus_takes_the_room_that_a_crowd_needs():
    """Each of 40 tracks is within the cut-off of all 40 of another node."""
    points = np.tile(np.column_stack([np.arange(40.0), np.zeros(40)]), (2, 1))
    made = TrackConsensus(node=0, window=5, cutoff=100, min_length=1)
    cluster = made.cluster(inbox(points, np.arange(80) // 40))
    assert partition(cluster) == {frozenset([k, 40 + k]) for k in range(40)}


def test_track_consensus_keeps_an_unmatched_track_from_its_second_step():
    consensus = TrackConsensus(node=0, window=5, cutoff=100, min_length=2)
    kept = [
        consensus.cluster(inbox([(0, 0), (4, 0), (900, 0)], step=step)) >= 0 for step in range(2)
    ]
    assert np.array_equal(kept, [[True, True, False], [True, True, True]])


def test_track_consensus_matches_by_history():
    consensus = TrackConsensus(node=0, window=5, cutoff=100, min_length=1)
    for step, gap in enumerate([90.0, 60, 30, 0]):
        states = at_rest([(0, gap), (3, -gap), (3, gap), (0, -gap)])
        labels = pack_label(0, np.array([0, 0, 1, 1]), np.arange(4))
        cluster = consensus.cluster(Inbox.on_time(step, Estimates(labels, states)))
    assert partition(cluster) == {frozenset({0, 2}), frozenset({1, 3})}


@given(rngs, st.integers(1, 5))
def test_covariance_intersection_is_the_textbook_formula(rng, count):
    roots, states = rng.normal(size=(count, 4, 4)), rng.normal(0, 10, (count, 4))
    covariances = roots @ roots.transpose(0, 2, 1) + np.eye(4)
    weights = 1 / (covariances[:, 0, 0] + covariances[:, 2, 2])
    information = (weights / weights.sum())[:, None, None] * np.linalg.inv(covariances)
    expected = np.linalg.inv(information.sum(axis=0))
    fused, spread = intersect(states, covariances, Groups(np.array([0, count]), np.arange(count)))
    np.testing.assert_allclose(spread[0], expected, atol=1e-9)
    np.testing.assert_allclose(
        fused[0], expected @ np.einsum("nij,nj->i", information, states), atol=1e-8
    )
