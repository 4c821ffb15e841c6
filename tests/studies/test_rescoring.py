"""The same runs under other metrics equal a fresh study, and cost only what they must."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from helpers import ROOT, study
from polars.testing import assert_frame_equal
from user_rule import entry, write_rule

import dmot_ray
from dmot_ray import InputError, Results
from dmot_ray.simulation.coordinator import Coordinator

pytestmark = pytest.mark.usefixtures("no_figures", "no_report")
BASE = {
    "steps": 10,
    "keep_runs": 2,
    "fusion": {"methods": "cdp-wgl,ms-lmb", "share_covariances": True, "labels": "as-printed"},
    "network.outages": [{"start": 3, "steps": 3, "nodes": [1]}],
    "sweep.network.loss": [0, 0.4],
}
METRIC = """
import dmot_ray
class Spread(dmot_ray.Metric):
    def score(self, run):
        return None if run.covariances is None else run.covariances.sum() + run.node
"""


def rescore(source, settings, out="new", **options):
    return dmot_ray.rescore(source, settings, out=out, mlflow=False, quiet=True, **options)


def assert_equal_scores(one, other, tables=("summary", "tails", "steps", "curves", "tracks")):
    for name in tables:
        a, b = (each.table(name).drop(pl.selectors.contains("_ms")) for each in (one, other))
        assert len(a)
        assert_frame_equal(a, b, rel_tol=1e-9, abs_tol=1e-9)


@pytest.fixture
def simulated(monkeypatch):
    """The method and the run of all that is simulated."""
    found = set()
    real = Coordinator.run

    def noting(self, experiment, number, recorded=None):
        found.update((lane.name, number) for lane in experiment.lanes)
        return real(self, experiment, number, recorded)

    monkeypatch.setattr(Coordinator, "run", noting)
    return found


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"metrics": {"cutoff": 30, "order": 2, "window": 3, "visible_only": True}}),
        ({}, {"metrics.radius": 500}),
        ({"metrics.radius": 500}, {"metrics.radius": None}),
        ({}, {"metrics.custom.spread.metric": "own_spread:Spread"}),
    ],
)
def test_kept_tracks_are_only_scored(simulated, before, after):
    Path("own_spread.py").write_text(METRIC)
    old = study({**BASE, **before}, "old")
    simulated.clear()
    new = rescore("old", after)
    assert not simulated
    assert new.summary["fusing_ms"].to_list() == pytest.approx(old.summary["fusing_ms"].to_list())
    assert_equal_scores(new, study({**BASE, **before, **after}))


def test_other_runs_are_simulated_again_and_each_point_keeps_its_number(simulated):
    study({**BASE, "keep_runs": 1}, "old")
    more = {**BASE, "keep_runs": 1, "fusion.methods": "cdp-wgl,ms-lmb,local-only", "runs": 3}
    study(more, "old", points={"network.loss": 0.4})
    simulated.clear()
    new = rescore("old", {"metrics.cutoff": 30})
    assert {run for _, run in simulated} == {1, 2}
    assert new.means()["runs"].to_list() == [2, 2, 2, 3, 3, 3]
    assert_equal_scores(new, dmot_ray.run_study("new/config.yaml", mlflow=False, quiet=True))


def test_a_method_that_is_told_the_radius_is_simulated_again(simulated):
    settings = {"steps": 6, "runs": 1, "fusion.methods": "cdp-wgl,flood-lmb"}
    study(settings, "old")
    simulated.clear()
    new = rescore("old", {"metrics.radius": 400})
    assert simulated == {("flood-lmb", 0)}
    assert_equal_scores(new, study({**settings, "metrics.radius": 400}))


def test_changed_code_is_never_simulated_in_place_of_the_old(user_rule):
    settings = {"steps": 6, "fusion.methods": "mine", "fusion.custom.mine": entry("v1")}
    study(settings, "old")
    fresh = study({**settings, "metrics.cutoff": 30})
    write_rule(gain=2)
    with pytest.raises(InputError, match=r"(?s)--stored-code.*lacks its tracks.*rule_helper\.py"):
        rescore("old", {"metrics.cutoff": 30})
    assert not Path("new").exists()
    assert_equal_scores(rescore("old", {"metrics.cutoff": 30}, stored_code=True), fresh)


@pytest.mark.parametrize(
    ("settings", "out", "message"),
    [
        ({"network.delay": 1}, "new", "rescoring changes only keys of `metrics`"),
        ({"metrics.window": 2}, "new", "metrics.window is swept"),
        ({"metrics.cutoff": 9}, "old", "holds a study already"),
    ],
)
def test_what_is_no_rescoring_is_refused(settings, out, message):
    study({"steps": 3, "runs": 1, "sweep.metrics.window": [1, 3]}, "old")
    with pytest.raises(InputError, match=message):
        rescore("old", settings, out)


@pytest.mark.slow
@pytest.mark.parametrize("number", [2, 3, 4, 6, 7, 8])
def test_folders_of_each_format_are_rescored(number):
    shutil.copytree(ROOT / f"tests/stored/format-{number}", "old")
    options = {"stored_code": number == 8}
    old = Results("old").summary
    same = rescore("old", {"metrics.window": 1, "placement": "inline"}, **options).summary
    assert_frame_equal(same["ospa", "method", "run"], old["ospa", "method", "run"], rel_tol=1e-9)
    assert same["ospa2"].to_list() == pytest.approx(old["ospa"].to_list())


def test_a_folder_that_lacks_tracks_of_an_old_revision_says_so():
    with pytest.raises(InputError, match=r"anchored: the folder lacks its tracks.*revision is 1"):
        rescore(ROOT / "tests/stored/format-1", {"metrics.cutoff": 30})
