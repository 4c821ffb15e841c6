"""The readings of the paper: rules for a label that is claimed twice, and the assignment."""

import itertools

import numpy as np
import pytest
from helpers import at_rest, fuser, inbox, named, partition, rngs, simulate
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from dmot_ray.fusion.cdp import DensityPeaks
from dmot_ray.fusion.label_graph import LabelGraph
from dmot_ray.metrics.agreement import given_labels
from dmot_ray.metrics.node_run import Referee
from dmot_ray.metrics.scoring import score_nodes
from dmot_ray.models.history import History

LABELS = 16 * np.arange(8)


@pytest.mark.parametrize(
    ("rule", "b", "a"), [("keep", 32, 0), ("first-free", 0, 16), ("as-printed", 0, 0)]
)
def test_two_objects_that_are_confused(rule, b, a):
    """Object A bears label 0, and B label 32. Then track 16 strays from A to B, and joins them."""
    graph = LabelGraph(w_max=0, memory=25, rule=rule)
    assert named(graph, 0, [0, 16, 32, 48, 64], [0, 0, 1, 0, 0]) == [0, 0, 32, 0, 0]
    assert named(graph, 1, [16, 32, 48, 64], [0, 0, 1, 1]) == [b, b, a, a]


@pytest.mark.parametrize("rule", ["first-free", "as-printed"])
@given(rng=rngs, w_max=st.integers(0, 3))
def test_the_published_rules_are_those_of_a_plain_graph(rule, rng, w_max):
    graph, weights = LabelGraph(w_max=w_max, memory=100, rule=rule), np.full((8, 8), w_max + 1)
    for step in range(15):
        present = np.flatnonzero(rng.random(8) < 0.6)
        cluster = rng.integers(max(len(present), 1), size=len(present))
        groups = sorted(sorted(each) for each in partition(cluster))
        for group in groups:
            for a, b in itertools.combinations(present[group], 2):
                weights[a, b] -= 1
        sets, expected = connected_components(weights <= 0, directed=False)[1], []
        for group in groups:
            near = set(LABELS[sets == sets[present[group[0]]]].tolist())
            expected.append(min(near - set(expected) if rule == "first-free" else near))
        found = named(graph, step, LABELS[present], cluster)
        assert [found[group[0]] for group in groups] == expected


def test_first_free_does_not_forget_a_label_that_it_has_given_out():
    graph = LabelGraph(w_max=0, memory=3, rule="first-free")
    named(graph, 0, LABELS[:4], [0] * 4)
    assert [named(graph, step, [32, 48], [0, 1]) for step in range(1, 9)] == [[0, 16]] * 8


@pytest.mark.parametrize("method", ["cdp-unweighted", "dbscan-unweighted", "tc-ospa2"])
@pytest.mark.parametrize(("rule", "distinct"), [("keep", 2), ("first-free", 2), ("as-printed", 1)])
def test_the_rule_reaches_every_method_with_a_label_graph(method, rule, distinct):
    made = fuser(method, labels=rule, tc={"window": 1, "min_length": 1})
    together = inbox([(0, 0), (1, 0)])
    together.states[1, 1] = 899
    assert len(made.fuse(together).labels) == 1
    labels = made.fuse(inbox([(0, 0), (900, 0)], step=1)).labels
    assert (len(labels), len(set(labels))) == (2, distinct)


def test_with_one_label_on_two_tracks_both_count_in_ospa_and_the_last_in_ospa2():
    steps, places = np.repeat(np.arange(3), 2), [(0, 0), (500, 0)] * 3
    truth = History(steps, np.tile([0, 1], 3), at_rest(places))
    tracks = History(steps, np.full(6, 7), at_rest([(2, 0), (504, 0)] * 3))
    run = Referee(truth=truth, steps=3, cutoff=100, window=3, shared_labels=True).run_of(tracks)
    last = {name: values[0, -1] for name, values in score_nodes([run], 3).items()}
    given = given_labels(run)["label_agreement"]
    assert (last["ospa"], last["tracks"], last["ospa2"]) == pytest.approx((3, 2, (4 + 100) / 2))
    assert (given.rows.tolist(), given.labels.tolist(), last["mota"]) == ([1, 3, 5], [7] * 3, 0.5)


@pytest.mark.parametrize("indexed", [True, False])
@given(rng=rngs, count=st.integers(0, 60))
def test_the_printed_assignment_is_to_the_nearest_centre(indexed, rng, count):
    places = rng.uniform(0, 600, (8, 2))[rng.integers(8, size=count)] + rng.normal(0, 8, (count, 2))
    received = inbox(places, rng.integers(6, size=count))
    _, delta, threshold = DensityPeaks(dt=1).decide(received)
    distances = np.linalg.norm(received.positions[:, None] - received.positions, axis=2)
    distances[(received.nodes[:, None] == received.nodes) | (delta <= threshold)] = np.inf
    expected = [
        i if delta[i] > threshold or row.min() == np.inf else row.argmin()
        for i, row in enumerate(distances)
    ]
    made = DensityPeaks(dt=1, assignment="nearest-centre", indexed=indexed)
    assert made.cluster(received).tolist() == expected


def test_the_reading_decides_whether_weights_help():
    def gain(preset):
        settings = {"fusion.methods": "cdp-wgl,cdp-unweighted"}
        runs = [simulate(preset, settings, run) for run in range(2)]
        assert np.array_equal(runs[0]["cdp-wgl"]["ospa"], runs[0]["cdp-unweighted"]["ospa"])
        return np.mean([run["cdp-unweighted"]["ospa2"] - run["cdp-wgl"]["ospa2"] for run in runs])

    assert gain("hetero-35") < -2
    assert gain("as-printed") > 2
