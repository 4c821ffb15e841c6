"""Trajectory GOSPA."""

import json

import numpy as np
import polars as pl
import pytest
from helpers import rngs, study
from hypothesis import given, settings
from scipy.optimize import linprog
from typer.testing import CliRunner

import dmot_ray
from dmot_ray.cli.main import app

PARTS = [f"tgospa_{part}" for part in ("localisation", "missed", "false", "switches")]


def table(places):
    """Of (steps, tracks) places on a line, with NaN where a track is absent."""
    step, track = np.nonzero(~np.isnan(places))
    return pl.DataFrame({"step": step, "track": track, "x": places[step, track], "y": 0.0})


def whole_programme(truth, tracks, c, p, gamma):
    """The least cost as it is published: a weight for every pair, or none, at every step."""
    (steps, n), m = truth.shape, tracks.shape[1]
    x, y = (np.pad(each, ((0, 0), (0, 1)), constant_values=np.nan) for each in (truth, tracks))
    present = 1.0 * ~np.isnan(x)[:, :, None] + ~np.isnan(y)[:, None]
    apart = np.minimum(np.abs(x[:, :, None] - y[:, None]), c) ** p
    cost = np.where(present == 2, apart, present * c**p / 2)
    w = np.eye(cost.size).reshape(*cost.shape, -1)
    sums = np.vstack([*w[:, :n].sum(axis=2), *w[:, :, :m].sum(axis=1)])
    changes = np.diff(w[:, :n, :m], axis=0).reshape(-1, cost.size)
    room = -np.eye(len(changes))
    return linprog(
        np.append(cost, np.full(len(changes), gamma**p / 2)),
        A_ub=np.block([[changes, room], [-changes, room]]),
        b_ub=np.zeros(2 * len(changes)),
        A_eq=np.pad(sums, ((0, 0), (0, len(changes)))),
        b_eq=np.ones(steps * (n + m)),
    ).fun


@settings(max_examples=15)
@given(rngs)
def test_it_equals_the_whole_linear_programme(rng):
    truth, tracks = (rng.normal(0, 4, (8, n)).cumsum(axis=0) for n in rng.integers(1, 5, 2))
    for places in (truth, tracks):
        places[1:-1][rng.random(places[1:-1].shape) < 0.3] = np.nan
    p, gamma = rng.choice([1, 2]).item(), rng.uniform(0.5, 12)
    rules = {"cutoff": 6, "order": p, "switch_cost": gamma, "steps": "all", "quiet": True}
    found = dmot_ray.score(table(truth), table(tracks), **rules)
    assert 8 * found["tgospa"] ** p == pytest.approx(whole_programme(truth, tracks, 6, p, gamma))
    assert sum(found[part] ** p for part in PARTS) == pytest.approx(found["tgospa"] ** p)


def test_two_tracks_that_swap_cost_two_switches():
    truth = np.tile([0.0, 50.0], (10, 1))
    swapped = np.vstack([truth[:5], truth[5:, ::-1]])
    found = dmot_ray.score(table(truth), table(swapped), cutoff=10, switch_cost=3, quiet=True)
    assert [found[part] for part in PARTS] == pytest.approx([0, 0, 0, 0.6])
    assert "tgospa" not in dmot_ray.score(table(truth), table(swapped), quiet=True)


@pytest.mark.parametrize(
    ("truth", "tracks", "c", "gamma", "value", "parts"),
    [
        ("coalescence/run-00/truth", "coalescence/reference/run-00-trajectories", 10, 1, 1.177669,
         [108.8393, 0, 0, 3.5]),
        ("coalescence/run-07/truth", "coalescence/reference/run-07-trajectories", 10, 1, 2.310612,
         [123.9533, 300, 0, 8.5]),
        ("fusion/grid-35/truth", "fusion/grid-35/scored-tracks", 50, 20, 80.838538,
         [101515.1978, 153750, 161250, 73600]),
    ],
)  # fmt: skip
def test_it_has_the_values_of_its_authors_code(data, truth, tracks, c, gamma, value, parts):
    files = [str(data / f"{name}.csv") for name in (truth, tracks)]
    options = ["--cutoff", c, "--order", 2, "--switch-cost", gamma, "--json"]
    found = json.loads(CliRunner().invoke(app, ["score", *files, *map(str, options)]).stdout)
    assert round(found["tgospa"], 6) == value
    assert [round(found["steps"] * found[part] ** 2, 4) for part in PARTS] == parts


def test_a_case_that_is_too_large_is_refused_with_the_way_out():
    crowd = table(np.random.default_rng(0).normal(0, 1, (200, 20)))
    with pytest.raises(dmot_ray.InputError, match="Lower the cut-off"):
        dmot_ray.score(crowd, crowd, switch_cost=1, quiet=True)


@pytest.mark.slow
def test_a_study_has_it_only_with_a_switch_cost():
    results = study({"fusion.methods": "ms-lmb", "sweep": {"metrics.switch_cost": [None, 20]}})
    assert results.summary["tgospa"].is_null().to_list() == [True, True, False, False]
    tables = [results.table("truth"), results.table("tracks").filter(point=1)]
    again = dmot_ray.score(*tables, switch_cost=20, steps="all", quiet=True)
    for name in ("tgospa", *PARTS):
        assert results.summary[name][2] == pytest.approx(again[name])
    with pytest.raises((dmot_ray.InputError, dmot_ray.StudyError), match="Lower the cut-off"):
        study({"steps": 75, "metrics": {"switch_cost": 1, "cutoff": 5000}}, config="hetero-35")
