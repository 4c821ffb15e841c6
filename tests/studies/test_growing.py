"""A study that gets further methods, sweep values and runs equals one that was run whole."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from helpers import ROOT, assert_same_results, study
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import dmot_ray
from dmot_ray import InputError, Results
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.studies.folder import Folder

pytestmark = pytest.mark.usefixtures("no_figures", "no_report")
METHODS = ["local-only", "cdp-wgl", "anchored"]
BASE = {"steps": 6, "keep_runs": 2, "network": {"topology": "radio", "range": 800}}
EVERY = ("summary", "steps", "curves", "truth", "estimates", "tracks", "sensors", "links")


def run(methods=("cdp-wgl",), losses=(0.5,), out="out", points=None, **more):
    given = {**BASE, "fusion.methods": methods, "sweep.network.loss": losses, **more}
    return study(given, out, points=points)


@pytest.fixture
def made(monkeypatch):
    """The point, method and run of all that is simulated."""
    found = []
    real = Coordinator.run

    def noting(self, experiment, number, recorded=None):
        found.extend((o.point, experiment.lanes[o.lane].name, number) for o in experiment.outputs)
        return real(self, experiment, number, recorded)

    monkeypatch.setattr(Coordinator, "run", noting)
    return found


def runs_of(results):
    return (
        results.means().group_by("point").agg(pl.col("runs").max()).sort("point")["runs"].to_list()
    )


def test_only_what_is_missing_is_made(made):
    run()
    files = {path: path.read_bytes() for path in Path("out/runs").iterdir()}
    made.clear()
    grown = run(METHODS[:2], [0, 0.5], runs=3)
    every = {(p, m, r) for p in range(2) for m in METHODS[:2] for r in range(3)}
    assert sorted(made) == sorted(every - {(1, "cdp-wgl", 0), (1, "cdp-wgl", 1)})
    assert "Some methods were added later" in dmot_ray.results_table(grown)
    assert all(path.read_bytes() == content for path, content in files.items())
    assert_same_results(grown, run(METHODS[:2], [0, 0.5], "whole", runs=3), EVERY)


def growing_lists(values):
    """Three lists, each with all that the one before has, in any order."""
    sizes = st.lists(st.integers(1, len(values)), min_size=3, max_size=3).map(sorted)
    return st.tuples(st.permutations(values), sizes).flatmap(
        lambda both: st.tuples(*(st.permutations(both[0][:size]) for size in both[1]))
    )


@pytest.mark.slow
@settings(max_examples=10)
@given(growing_lists(METHODS), growing_lists([0, 0.3, 0.6]), growing_lists([2, 3]))
def test_any_order_of_growth_gives_the_whole_study(tmp_path_factory, methods, losses, counts):
    out = tmp_path_factory.mktemp("grown")
    for own_methods, own_losses, own_counts in zip(methods, losses, counts, strict=True):
        more = {"sweep.objects.count": own_counts, "steps": 4}
        grown = run(own_methods, own_losses, out, **more)
    assert_same_results(grown, run(own_methods, own_losses, None, **more), EVERY)


def test_a_study_with_no_sweep_gets_one_and_a_new_method_its_settings(made):
    study({**BASE, "fusion.methods": "cdp-wgl"}, "out")
    made.clear()
    more = {"fusion.dbscan.eps": 7}
    grown = run(["cdp-wgl", "dbscan-wgl"], [0.5, 0], **more)
    assert (1, "cdp-wgl", 0) not in made
    assert_same_results(grown, run(["cdp-wgl", "dbscan-wgl"], [0.5, 0], "whole", **more), EVERY)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"methods": ["anchored"]}, "fusion.methods lacks cdp-wgl; a study may only grow"),
        ({"losses": [0.1]}, "the sweep lacks network.loss=0.5"),
        ({"methods": METHODS, "fusion.w_max": 1}, "fusion.w_max is 5 there and 1 here"),
        ({"metrics.cutoff": 9}, "`dmot rescore` gives the same runs"),
        ({"points": {"network.los": 0.5}}, "Did you mean 'network.loss'"),
        ({"points": {"network.loss": 0.1}}, "no point has network.loss=0.1. Its values are: 0.5"),
        ({"points": {"network.loss": 0.5}, "runs": 1}, "is 2 there and 1 here; it may only grow"),
    ],
)
def test_what_would_mix_or_lose_runs_is_refused(change, message):
    run()
    manifest = Path("out/manifest.json").read_text()
    with pytest.raises(InputError, match=message):
        run(**change)
    assert Path("out/manifest.json").read_text() == manifest


def test_an_edit_of_the_folders_own_config_is_seen():
    run()
    config = Path("out/config.yaml")
    text = config.read_text()
    config.write_text(text.replace("seed: 0", "seed: 1"))
    with pytest.raises(InputError, match="seed is 0 there and 1 here"):
        study({"steps": 6}, "out", config)
    config.write_text(text.replace("[cdp-wgl]", "[cdp-wgl, local-only]"))
    assert len(study({"steps": 6}, "out", config).summary) == 4


def test_points_get_runs_of_their_own_and_keep_them(dmot):
    run(losses=[0, 0.5])
    options = ["--out=out", "--no-mlflow", "--runs=4", "--points=network.loss=0.5"]
    code, out, _ = dmot("run", "out/config.yaml", *options)
    assert (code, "over 2 to 4 runs" in out, runs_of(Results("out"))) == (0, True, [2, 4])
    grown = run(METHODS[:2], [0, 0.2, 0.5])
    assert grown.means()["runs"].to_list() == [2, 2, 2, 2, 4, 4]
    again = dmot_ray.run_study("out/config.yaml", mlflow=False, quiet=True)
    assert_same_results(grown, again, EVERY)
    assert runs_of(run(METHODS[:2], [0, 0.2, 0.5], runs=3)) == [3, 3, 4]


def test_points_leave_the_others_with_what_they_have_whatever_the_config_says():
    run(losses=[0, 0.5], runs=1)
    assert runs_of(run(losses=[0, 0.5], points={"network.loss": 0}, runs=3)) == [3, 1]


class Killed(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("writes", range(12))
def test_a_kill_at_any_write_loses_nothing(monkeypatch, writes):
    before = run().summary.drop("point")
    real = Folder.writing
    left = iter(range(writes))

    def dying(self, name):
        if next(left, None) is None:
            raise Killed
        return real(self, name)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "writing", dying)
        with pytest.raises(Killed):
            run(METHODS[:2], [0, 0.5])
    so_far = dmot_ray.api.reports.opened("out")[0].summary
    kept = so_far.filter(pl.col("network.loss") == 0.5, method="cdp-wgl").drop("point")
    assert_frame_equal(kept, before)
    assert_same_results(run(METHODS[:2], [0, 0.5]), run(METHODS[:2], [0, 0.5], "whole"), EVERY)


def test_an_added_method_that_fails_can_be_given_up_and_added_anew():
    source = (
        "import dmot_ray\n"
        "class Shaky:\n"
        "    def __init__(self, rng, bad):\n"
        "        self.fails = rng.bit_generator.seed_seq.spawn_key[0] == bad\n"
        "        self.rows = slice(bad)\n"
        "    def fuse(self, inbox):\n"
        "        assert not self.fails\n"
        "        return dmot_ray.Estimates(inbox.labels[self.rows], inbox.states[self.rows])\n"
    )
    Path("shaky.py").write_text(source)
    before = run()
    summary = before.summary

    def with_shaky(bad, out="out"):
        custom = {"shaky": {"fuser": "shaky:Shaky", "options": {"bad": bad}}}
        return run(["cdp-wgl", "shaky"], out=out, **{"fusion.custom": custom})

    with pytest.raises(dmot_ray.IncompleteStudyError) as failed:
        with_shaky(1)
    assert failed.value.results.means()["runs"].to_list() == [2, 1]
    assert_frame_equal(run().summary, summary)
    assert_same_results(with_shaky(7), with_shaky(7, "whole"), EVERY)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has changed")
@pytest.mark.parametrize("number", [1, 2, 5, 7])
def test_a_folder_of_an_earlier_format_takes_a_method(made, number):
    stored = Results(ROOT / f"tests/stored/format-{number}")
    shutil.copytree(stored.location, "out")
    more = {"fusion.methods": [*stored.config.fusion.methods, "tc-ospa2"], "placement": "inline"}
    grown = dmot_ray.run_study("out/config.yaml", more, out="out", mlflow=False, quiet=True)
    assert {method for _, method, _ in made} == {"tc-ospa2"}
    for name in ("summary", "tracks"):
        old = stored.table(name)
        kept = grown.table(name).filter(pl.col("method") != "tc-ospa2")[old.columns]
        assert_frame_equal(kept.sort(old.columns[:6]), old.sort(old.columns[:6]), rel_tol=1e-12)
    assert_frame_equal(grown.table("truth"), stored.table("truth"))
    if number == 1:  # Its `anchored` is an old revision, and is still said to be.
        assert json.loads(Path("out/manifest.json").read_text())["revisions"]["anchored"] == 1


def test_a_sweep_over_the_methods_finds_the_point_that_has_run(made):
    study({**BASE, "fusion.methods": "cdp-wgl"}, "out")
    made.clear()
    study({**BASE, "sweep.fusion.methods": [["local-only"], ["cdp-wgl"]]}, "out")
    assert {method for _, method, _ in made} == {"local-only"}


def test_a_points_links_are_listed_once_whatever_its_methods():
    links = run(["cdp-wgl", "flood-lmb"], **{"metrics.radius": 400}).table("links")
    assert len(links) == links.n_unique() > 0
