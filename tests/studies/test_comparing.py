"""Differences, tails and captions, within a study and across several."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import scipy.stats
from helpers import ROOT, rngs, study
from hypothesis import given
from polars.testing import assert_frame_equal

import dmot_ray
from dmot_ray import InputError, Results
from dmot_ray.metrics.intervals import mean_interval, mean_intervals, unpaired_difference
from dmot_ray.metrics.registry import METRICS, Quantity
from dmot_ray.report.tables import StudyTables
from dmot_ray.studies.stored.means import tails_of

pytestmark = pytest.mark.usefixtures("no_figures", "no_report")


def run(out, methods="cdp-wgl,local-only", **more):
    return study({"steps": 6, "runs": 3, "fusion.methods": methods, "name": out, **more}, out)


def scores(results, method, metric="ospa", **where):
    return results.summary.filter(method=method, **where)[metric].to_numpy()


def test_the_reference_is_chosen_and_every_metric_has_its_difference():
    results = run("a", "cdp-wgl,local-only,anchored", **{"metrics.reference": "anchored"})
    found = results.differences()
    assert found["method", "minus", "runs", "paired"].rows() == [
        ("cdp-wgl", "anchored", 3, True),
        ("local-only", "anchored", 3, True),
    ]
    for metric in METRICS:
        both = scores(results, "local-only", metric) - scores(results, "anchored", metric)
        shown = np.array(found[metric, f"{metric}_ci95"].row(1), float)
        np.testing.assert_allclose(shown, mean_interval(both)[:2], atol=1e-9, err_msg=metric)
    assert set(results.differences("local-only")["minus"]) == {"local-only"}
    assert "Δ GOSPA (m)" in StudyTables([results]).further_differences().header
    assert "Δ OSPA (m)" in dmot_ray.results_table(results)


def test_methods_of_other_names_are_paired_across_studies_and_sweeps():
    one = run("a", "cdp-wgl", **{"sweep.network.loss": [0, 0.5]})
    two = run("b", "local-only", **{"network.loss": 0.5})
    [row] = Results(["a", two]).differences().rows(named=True)
    assert (row["study"], row["minus"], row["paired"]) == ("b", "cdp-wgl of a", True)
    expected = scores(two, "local-only") - scores(one, "cdp-wgl", point=1)
    assert row["ospa"] == pytest.approx(expected.mean())


def test_a_reference_in_another_study_is_copied_and_outlasts_it():
    expected = scores(run("a", "cdp-wgl", runs=2), "cdp-wgl")
    reference = {"metrics": {"reference": "cdp-wgl", "reference_study": "a"}}
    with pytest.raises(InputError, match="can be paired with this study's, as they differ in seed"):
        run("b", "local-only", seed=1, **reference)
    two = run("b", "local-only", **reference)
    assert len(Results(["a", "b"]).differences()) == 1
    shutil.rmtree("a")
    [row] = Results("b").differences().rows(named=True)
    assert (row["minus"], row["runs"]) == ("cdp-wgl of a", 2)
    assert row["ospa"] == pytest.approx((scores(two, "local-only")[:2] - expected).mean())


def test_a_reference_that_no_study_has_is_refused():
    with pytest.raises(InputError, match=r"not among fusion\.methods\. Did you mean 'cdp-wgl'"):
        run("a", **{"metrics.reference": "cdp-wlg"})


@pytest.mark.parametrize("change", [{"seed": 1}, {"objects.count": 3}])
def test_studies_of_other_scenes_are_not_called_paired(change):
    both = [run("a", "cdp-wgl"), run("b", "cdp-wgl", **change)]
    table = StudyTables(both).differences()
    assert (table.title, table.rows[0][-1]) == ("Differences", "unpaired")
    assert "are paired" not in table.note
    welch = scipy.stats.ttest_ind(
        *(scores(each, "cdp-wgl") for each in both[::-1]), equal_var=False
    )
    low, high = welch.confidence_interval()
    assert table.numbers["ospa", "ospa_ci95"].row(0) == pytest.approx(
        ((low + high) / 2, (high - low) / 2)
    )


def test_a_difference_over_fewer_runs_says_so():
    tables = StudyTables([run("a", "cdp-wgl", runs=4), run("b", "cdp-wgl", runs=2)])
    table = tables.differences()
    assert (table.header[-1], table.rows[0][-1]) == ("Shared runs", "2 (of 2 and 4)")
    assert "only the runs that both sides have" in table.note
    assert [row[-1] for row in tables.main().rows] == ["4", "2"]


def test_scores_under_other_rules_are_not_subtracted():
    both = [run("a", "cdp-wgl"), run("b", "cdp-wgl", **{"metrics.cutoff": 20})]
    assert not len(Results(both).differences())
    assert "differ in metrics.cutoff, so no difference" in dmot_ray.results_table(both)


def test_times_of_different_machines_are_marked(monkeypatch):
    def on(machine, methods):
        monkeypatch.setattr("dmot_ray.studies.running.reports.processor_name", lambda: machine)
        return StudyTables([run("a", methods)])

    assert "Timed on" not in on("laptop", "tc-ospa2").main().header
    tables = on("server", "tc-ospa2,cdp-wgl")
    main = tables.main()
    assert [row[-2:] for row in main.rows] == [["×1.00", "A"], ["-", "B"]]
    assert "A: laptop; B: server" in main.text()
    assert all(main.header[column] != "Fusing time (ms)" for _, column in main.best)
    assert tables.differences().rows[0][-1] == "A and B"
    assert tables.difference_numbers()["timed_alike"].to_list() == [False]


def test_several_studies_are_one_data_frame():
    new = run("a")
    both = Results([new, ROOT / "tests/stored/format-1"])
    assert isinstance(both, dmot_ray.Comparison)
    assert len(both.summary) == len(new.summary) + len(both[1].summary)
    assert_frame_equal(both.summary.filter(study="a")[new.summary.columns], new.summary)
    assert both.means().filter(study="a")["network.loss"].null_count() == 2
    assert both.table("tails")["study"].n_unique() == 2
    assert "Timed on" in both._repr_html_()
    assert "local-only" in dmot_ray.results_table(both)


def test_the_tails_are_those_of_the_steps():
    results = run(
        "a", **{"network.loss": 0.5, "network.outages": [{"start": 2, "steps": 2, "nodes": [1]}]}
    )
    steps = results.table("steps").filter(method="cdp-wgl")
    ospa = pl.col("ospa")
    nodes = steps.group_by("run", "node").agg(ospa.mean()).group_by("run").agg(ospa.max())
    runs = steps.group_by("run").agg(median=ospa.median(), p95=ospa.quantile(0.95, "linear"))
    row = StudyTables([results]).tails().numbers.filter(method="cdp-wgl", metric="ospa")
    assert row["median", "p95", "worst_node", "runs_median"].row(0) == pytest.approx(
        (
            *runs["median", "p95"].mean().row(0),
            nodes["ospa"].mean(),
            np.median(scores(results, "cdp-wgl")),
        )
    )
    stored = results.table("tails")
    Path("a/tails.parquet").unlink()  # As in the formats before 8.
    assert_frame_equal(Results("a").table("tails"), stored)


@pytest.mark.parametrize(
    ("scope", "better", "expected"),
    [
        ("step", "higher", (2.5, 9.8, 1.5)),
        ("total", "lower", (8.5, 13.45, 14)),
        ("run", None, (4.25, 6.725, None)),
    ],
)
def test_the_worst_node_follows_a_metrics_scope_and_direction(scope, better, expected):
    block = {"point": 0, "method": "m", "run": 0, "step": np.array([0, 1, 0, 1, 2])}
    block |= {"node": np.array([0, 0, 3, 3, 3]), "own": np.array([1, 2, 3.0, 11, np.nan])}
    tails = tails_of([block], {"own": Quantity("", better=better, scope=scope)})
    assert tails.row(0)[3:] == pytest.approx(expected)


@given(rngs)
def test_the_intervals_of_a_table_are_those_of_its_columns(rng):
    table = rng.normal(size=(rng.integers(5), 4))
    table[rng.random(table.shape) < 0.3] = np.nan
    np.testing.assert_allclose(mean_intervals(table), [mean_interval(own) for own in table.T])
    same = unpaired_difference(table[:, 0], table[:, 0])[0]
    assert same.mean == 0 or not same.count


def test_a_reference_that_has_grown_counts_whole_where_it_is_at_hand():
    run("a", "cdp-wgl", runs=2)
    run("b", "cdp-wgl", metrics={"reference": "cdp-wgl", "reference_study": "a"})
    run("a", "cdp-wgl")
    assert Results("b").differences()["runs"].to_list() == [2]
    assert Results(["b", "a"]).differences()["runs"].to_list() == [3, 3]
    with pytest.raises(InputError, match="is this study itself"):
        run("a", "cdp-wgl", metrics={"reference": "cdp-wgl", "reference_study": "a"})


def test_own_metrics_with_other_options_are_not_subtracted():
    Path("own_constant.py").write_text(
        "import dmot_ray\n"
        "class Constant(dmot_ray.Metric):\n"
        "    def __init__(self, value): self.value = value\n"
        "    def score(self, run): return self.value\n"
    )

    def metrics(value, **more):
        return {
            "custom": {"c": {"metric": "own_constant:Constant", "options": {"value": value}}},
            **more,
        }

    run("a", "cdp-wgl", metrics=metrics(1))
    run("b", "cdp-wgl", metrics=metrics(2, reference="cdp-wgl", reference_study="a"))
    for results in (Results("b"), Results(["a", "b"])):
        assert results.differences()["ospa", "c"].rows() == [(0, None)]
    assert "differ in the metric c" in dmot_ray.results_table(["a", "b"])
