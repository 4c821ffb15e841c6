"""Runs that go on until the intervals are narrow enough."""

import numpy as np
import pytest
from helpers import study

import dmot_ray
from dmot_ray import InputError
from dmot_ray.metrics.intervals import mean_interval
from dmot_ray.studies.running.precision import is_precise, next_look

pytestmark = pytest.mark.usefixtures("no_figures", "no_report")
SMALL = {"steps": 3, "fusion.methods": "cdp-wgl", "fusion.at": [0], "keep_runs": 0}


def stopping_point(scores, half_width):
    runs = next_look(0, len(scores))
    while runs < len(scores) and not is_precise([scores[:runs, None]], [half_width]):
        runs = next_look(runs, len(scores))
    return runs


def test_the_looks_are_fixed():
    looks = [0]
    while looks[-1] < 200:
        looks.append(next_look(looks[-1], 200))
    assert looks[1:] == [20, 30, 40, 50, 60, 70, 80, 100, 120, 150, 180, 200]


@pytest.mark.slow
@pytest.mark.parametrize("needed", [10, 20, 30, 50, 100])
@pytest.mark.parametrize(("shape", "least"), [(1e6, 0.935), (4, 0.925)])
def test_the_intervals_cover_about_95_in_100(shape, least, needed):
    """The scores are Gaussian, or have a skewness of 1. `needed` runs would give the precision."""
    rng = np.random.default_rng([needed, int(shape)])
    studies = (rng.gamma(shape, size=(10_000, 300)) - shape) / np.sqrt(shape)
    half_width = 1.96 / np.sqrt(needed)
    found = [mean_interval(each[: stopping_point(each, half_width)]) for each in studies]
    coverage = np.mean([abs(each.mean) <= each.half_width for each in found])
    print(f"coverage {coverage:.3f}")
    assert least <= coverage <= 0.96


@pytest.mark.slow
def test_each_point_stops_where_the_rule_says():
    settings = {**SMALL, "runs": 40, "sweep.metrics.cutoff": [1, 50, 1000]}
    whole = study(settings).summary
    scores = [whole.filter(point=point)["ospa"].to_numpy() for point in range(3)]
    wanted = mean_interval(scores[1][:30]).half_width * 1.001
    expected = [stopping_point(each, wanted) for each in scores]
    assert expected == [20, 30, 40]
    with pytest.warns(UserWarning, match=r"cutoff=1000.*wider than the precision"):
        results = study({**settings, "precision.ospa": wanted}, "out")
    assert results.means()["runs"].to_list() == expected
    assert results.summary.filter(point=1)["ospa"].to_list() == scores[1][:30].tolist()
    assert "over 20 to 40 runs (added until" in dmot_ray.results_table(results)
    looser = study({**settings, "precision.ospa": 1e6}, "out")
    assert looser.means()["runs"].to_list() == expected


@pytest.mark.parametrize(
    ("metric", "message"),
    [("opsa", "Did you mean 'ospa'"), ("fusing_ms", "depends on the machine")],
)
def test_a_metric_that_cannot_decide_is_refused(metric, message):
    with pytest.raises(InputError, match=message):
        dmot_ray.load_config("quickstart", {"precision": {metric: 1}})


@pytest.mark.slow
def test_a_repeat_has_the_runs_that_a_point_had_before_its_precision():
    study({**SMALL, "runs": 23}, "out")
    study({**SMALL, "runs": 99, "precision.ospa": 1e6}, "out")
    quiet = {"mlflow": False, "quiet": True}
    assert len(dmot_ray.run_study("out/config.yaml", **quiet).summary) == 23
    assert len(dmot_ray.run_study("out/config.yaml", {"seed": 1}, **quiet).summary) == 20
