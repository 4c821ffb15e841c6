import itertools
import json
import math

import numpy as np
import polars as pl
import pytest
from helpers import rngs
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import dmot_ray
from dmot_ray.metrics.agreement import GivenLabels, label_agreement, pooled_labels
from dmot_ray.metrics.intervals import mean_interval

SCHEMA = {"step": pl.Int64, "track": pl.Int64, "x": pl.Float64, "y": pl.Float64}


def table(*rows):
    return pl.DataFrame(list(rows), SCHEMA, orient="row")


def random_paths(rng, count):
    return [
        {step: rng.uniform(0, 200, 2) for step in range(8) if rng.random() < 0.6}
        for _ in range(count)
    ]


def slow_ospa2(truth, tracks, steps, order, norm):
    """Over a window of one step, this is OSPA."""
    truth, tracks = (
        [path for path in paths if set(path) & set(steps)] for paths in (truth, tracks)
    )
    costs = np.zeros((len(truth), len(tracks)))
    for (i, a), (j, b) in itertools.product(enumerate(truth), enumerate(tracks)):
        gaps = [
            min(np.linalg.norm(a[step] - b[step], norm), 100) if step in a and step in b else 100
            for step in steps
            if step in a or step in b
        ]
        costs[i, j] = np.mean(np.power(gaps, order))
    total = costs[linear_sum_assignment(costs)].sum() + 100**order * abs(len(truth) - len(tracks))
    return (total / max(len(truth), len(tracks), 1)) ** (1 / order)


@given(rngs, st.integers(0, 5), st.integers(0, 5), st.sampled_from([1, 2]), st.sampled_from([1, 2]))
def test_ospa_and_ospa2_are_the_obvious_ones(rng, objects, count, order, norm):
    truth, tracks = (
        [{0: np.zeros(2), 7: np.zeros(2)}, *random_paths(rng, objects)],
        random_paths(rng, count),
    )
    tables = [
        table(*((step, k, *at) for k, path in enumerate(paths) for step, at in path.items()))
        for paths in (truth, tracks)
    ]
    scores = dmot_ray.score(
        *tables, order=order, window=3, norm=["manhattan", "euclidean"][norm - 1], steps="all"
    )
    for name, window in (("ospa", 1), ("ospa2", 3)):
        slow = [
            slow_ospa2(truth, tracks, range(end - window + 1, end + 1), order, norm)
            for end in range(8)
        ]
        assert scores[name] == pytest.approx(np.mean(slow))


def test_components_worked_by_hand():
    scores = dmot_ray.score(table((0, 0, 0, 0), (0, 1, 500, 0)), table((0, 7, 3, 4)))
    expected = {
        "ospa": 52.5,
        "ospa_localisation": 2.5,
        "ospa_cardinality": 50,
        "gospa": 55,
        "cardinality_error": 1,
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_switches_and_fragmentations():
    truth = table(*((step, 0, 0, 0) for step in range(7)))
    scores = dmot_ray.score(
        truth, table(*((step, track, 0, 0) for step, track in ((1, 5), (2, 6), (4, 6), (5, 5))))
    )
    assert (scores["label_switches"], scores["fragmentations"]) == (2, 1)


def test_no_tracks_no_truth_and_neither():
    some = table((0, 0, 0, 0), (1, 0, 0, 0))
    for pair, expected in (((some, table()), 100), ((table(), some), 100), ((table(), table()), 0)):
        scores = dmot_ray.score(*pair)
        assert (scores["ospa"], scores["ospa2"]) == (expected, expected)


def test_a_step_that_neither_file_has_counts_as_zero():
    assert dmot_ray.score(table((5, 0, 0, 0), (7, 0, 0, 0)), table((5, 0, 0, 30), (7, 0, 0, 30)))[
        "ospa"
    ] == pytest.approx(20)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], (16.710356, 61.553635)),
        (["--norm", "manhattan"], (18.229164, 62.366202)),
        (["--order", 2], (31.377691, 76.739310)),
    ],
)
def test_the_reference_values(dmot, data, options, expected):
    folder = data / "fusion/grid-35"
    scores = json.loads(
        dmot("score", folder / "truth.csv", folder / "scored-tracks.csv", "--json", *options).out
    )
    assert (scores["ospa"], scores["ospa2"]) == pytest.approx(expected, abs=1e-5)


def test_label_agreement_counts_pairs_of_nodes():
    labels = np.array([[5, 7, 5, 5], [5, 7, -1, 5], [6, -1, -1, 5]])
    steps = np.array([0, 0, 1, 2])
    tracked = [np.flatnonzero(own >= 0) for own in labels]
    parts = [
        GivenLabels(rows, steps[rows], own[rows], np.ones_like(rows), 3)
        for own, rows in zip(labels, tracked, strict=True)
    ]
    np.testing.assert_array_equal(label_agreement(parts), [0.5, np.nan, 1])
    in_regions = [pooled_labels(parts[::2]), parts[1]]
    np.testing.assert_array_equal(label_agreement(in_regions), [0.5, np.nan, 1])


def test_an_interval_leaves_out_undefined_runs():
    assert mean_interval([1, math.nan, 2, 3]) == pytest.approx((2, 4.302653 / math.sqrt(3), 3))
    assert (mean_interval([math.nan]).text(), mean_interval([4]).text()) == ("-", "4.00")
