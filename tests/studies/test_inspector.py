"""The inspector of one run, in a browser; and the marks and charts that go with it."""

import shutil
import warnings
from pathlib import Path

import logs
import numpy as np
import polars as pl
import pytest
from helpers import ROOT, study
from scipy import stats

import dmot_ray
from dmot_ray.report.charts import over_bytes, over_sweep
from dmot_ray.report.entries import entries, study_names
from dmot_ray.report.pairs import Pair, difference_of
from dmot_ray.report.significance import holm

slow = pytest.mark.slow
NAME = "<b>Ann</b> & co"


@pytest.fixture(scope="module")
def two_keys(tmp_path_factory):
    sweep = {"network.loss": [0, 0.5], "sensors.0.detection_probability": [0.3, 0.5, 0.7, 0.9, 1]}
    given = {"runs": 4, "fusion.methods": "cdp-wgl,anchored,local-only", "sweep": sweep}
    return study(given, tmp_path_factory.mktemp("inspected") / "out")


def traces(page, name, where="map"):
    return [t for t in page.evaluate(f"element('{where}').data") if t.get("name") == name]


@slow
def test_the_marks_are_the_mistakes_that_the_study_has_scored(two_keys, visit):
    page = visit(f"{two_keys.location}/report.html")
    steps = two_keys.table("steps").filter(point=9, run=0, node=0, method="cdp-wgl")
    missed, false, switches = (
        len(traces(page, n)[0]["x"]) for n in ("missed", "false", "switches")
    )
    assert switches == steps["label_switches"].sum() > 0
    assert missed - false == steps["objects"].sum() - steps["tracks"].sum()
    page.locator("#worst button").first.click()
    assert int(page.input_value("#slider")) == steps["ospa"].arg_max()


@slow
def test_two_methods_share_their_step_and_zoom_at_any_point_by_keyboard(two_keys, visit):
    page = visit(f"{two_keys.location}/report.html")
    page.select_option("#map-other", "anchored")
    page.select_option("#map-object", index=1)
    page.locator("#slider").press("ArrowLeft")
    page.locator("#zoom-in").press("Enter")
    page.locator("#layers input[value=views]").press("Space")
    page.select_option("#map-point", index=0)
    assert page.inner_text("#clock") == "step 18, 18 s"
    assert page.locator("#story h3").all_text_contents() == ["cdp-wgl", "anchored", "In view of"]
    assert traces(page, "objects") == traces(page, "objects", "map-beside")
    assert not traces(page, "views", "map-beside")
    one, other = (
        page.evaluate(f"element('{m}').layout.xaxis.range") for m in ("map", "map-beside")
    )
    assert one == pytest.approx(other, rel=0.02)
    assert np.mean(one) == pytest.approx(traces(page, "chosen")[0]["x"][18], abs=1)


@slow
def test_a_story_has_the_users_ids_names_and_times_on_a_dark_phone(visit):
    def dated(rows):
        return rows.with_columns(pl.col("time") + 1.7e9)

    truth = dated(logs.truth()).with_columns(id=NAME + pl.col("id").cast(pl.String))
    seen = dated(logs.two_cameras()).with_columns(pl.col("sensor").replace("a", "<i>pier"))
    given = {
        "detections.path": logs.saved(detections=seen, truth=truth),
        "fusion.methods": "ms-lmb",
    }
    page = visit(f"{study(given | {'runs': 1}, config='own-detections').location}/report.html")
    page.set_viewport_size({"width": 380, "height": 800})
    page.emulate_media(color_scheme="dark")
    page.select_option("#map-object", label=f"object {truth['id'][0]}")
    page.locator("#story button", has_text="sensor <i>pier").click()
    assert page.inner_text("#clock") == "step 0, 2023-11-14 22:13:20 UTC"
    assert not page.locator("#story b, #story i").count()
    assert "<" not in "".join(traces(page, "objects")[0]["text"])
    page.wait_for_function("element('map').layout.paper_bgcolor === '#14181d'")
    page.wait_for_function("document.documentElement.scrollWidth <= 380")
    assert "Fitted" in page.inner_text(".account")


@slow
def test_a_click_chooses_the_object_under_its_detections_and_the_zoom_lasts(two_keys, visit):
    page = visit(f"{two_keys.location}/report.html")
    page.locator("#map").scroll_into_view_if_needed()
    [objects] = traces(page, "objects")
    circles = page.locator("#map .scatterlayer .trace").filter(has=page.locator(".point"))
    names = [t.get("name") for t in page.evaluate("element('map').data") if t["mode"] == "markers"]
    for k, number in enumerate(objects["customdata"]):
        box = circles.nth(names.index("objects")).locator(".point").nth(k).bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        page.wait_for_timeout(400)  # Plotly takes quicker clicks for a double one.
        page.mouse.down(), page.mouse.up()
        page.wait_for_function(f"shown.object === {number}")
    page.click("#zoom-in")
    width = "((range) => range[1] - range[0])(element('map').layout.xaxis.range)"
    before = page.evaluate(width)
    for other in ("anchored", ""):
        page.select_option("#map-other", other)
        page.wait_for_timeout(500)
    page.wait_for_function(f"Math.abs({width} / {before} - 1) < 0.02")


@slow
@pytest.mark.parametrize("blind", ["0", "*"])
def test_a_method_with_no_tracks_is_shown_to_miss_everything(visit, blind):
    given = {f"sensors.{blind}.{key}": 0.001 for key in ("detection_probability", "clutter_rate")}
    with warnings.catch_warnings(action="ignore"):
        results = study(given | {"runs": 1, "fusion.methods": "cdp-wgl,local-only"})
    page = visit(f"{results.location}/report.html")
    page.select_option("#map-method", "local-only")
    assert len(traces(page, "missed")[0]["x"]) == len(results.table("truth")) > 0
    assert "100 m" in page.inner_text("#worst")


@slow
def test_a_story_counts_no_detections_where_none_were_kept(visit, no_figures):
    shutil.copytree(ROOT / "tests/stored/format-1", "old")
    dmot_ray.write_report("old")
    page = visit(f"{Path('old').absolute()}/report.html")
    page.select_option("#map-object", index=1)
    assert "In view of" in (story := page.inner_text("#story"))
    assert "detect" not in story


@slow
def test_a_sweep_of_numbers_and_words_is_drawn_whole(visit):
    given = {"runs": 2, "fusion.methods": "ms-lmb", "sweep.fusion.lag": [0, 2, "all"]}
    results = study(given)
    page = visit(f"{results.location}/report.html")
    chart = page.locator(".chart", has=page.locator(".xtitle", has_text="ag")).first
    assert chart.locator(".xtick").all_text_contents() == ["0", "2", "all"]
    plain, lagged, _ = next(over_bytes(entries([results]))).series
    assert plain.marker != lagged.marker
    bars = page.evaluate("document.querySelector('.chart').data")
    assert all(t["y"][0] >= t["error_y"]["arrayminus"][0] for t in bars if "error_y" in t)


def test_the_times_of_two_studies_are_not_tested(no_report):
    both = [study({"fusion.methods": "cdp-wgl", "runs": 3, "seed": seed}) for seed in (0, 1)]
    p_values = difference_of(Pair(*entries(both), is_paired=False)).p_values
    assert np.isnan(p_values["fusing_ms"])
    assert 0 < p_values["ospa"] < 1


def test_holms_correction_is_that_of_the_textbook():
    found = holm(np.array([0.01, 0.04, np.nan, 0.03, 0.005]))
    np.testing.assert_allclose(found, [0.03, 0.06, np.nan, 0.06, 0.02])


@slow
def test_stars_are_the_paired_tests_that_survive_the_correction(two_keys):
    def ospa2(point, method):
        return two_keys.summary.filter(point=point, method=method)["ospa2"].to_numpy()

    pairs = [(point, method) for point in range(10) for method in ("anchored", "local-only")]
    tests = [stats.ttest_rel(ospa2(*pair), ospa2(pair[0], "cdp-wgl")).pvalue for pair in pairs]
    lines = Path(two_keys.location, "report/differences.tex").read_text().splitlines()
    rows = [line.split(" & ") for line in lines if " & cdp-wgl & " in line]
    assert [row[5].endswith("$^*$") for row in rows] == list(holm(np.array(tests)) <= 0.05)
    assert "Holm's correction for the 20 differences" in " ".join(lines)


@slow
def test_charts_of_two_keys_leave_nothing_out_unsaid(two_keys):
    own = entries([two_keys])
    _, anchored, alone = next(over_bytes(own)).series
    assert len(set(alone.y) - {None}) == 5
    assert anchored.x.count(None) == 4
    assert anchored.labels[0].startswith("message loss 0")
    chart = next(over_sweep([two_keys], own))
    assert "Not drawn, but in the table of results: detection probability 1" in chart.note
    assert chart.ceiling == 100


@slow
def test_latex_has_bytes_and_an_untouched_baseline_once(no_figures):
    study({"fusion.methods": "cdp-wgl,ms-lmb", "sweep.network.loss": [0, 0.5]}, "out")
    table = Path("out/report/results.tex").read_text()
    assert (table.count("& ms-lmb &"), table.count("any & ms-lmb &")) == (1, 1)
    assert "(bytes/step)" in table


@slow
def test_studies_are_named_by_what_differs_and_timed_by_their_placement(no_figures):
    given = {"fusion.methods": "cdp-wgl", "runs": 3}
    both = [study(given), study(given | {"placement": "packed"})]
    assert study_names(both) == ["quickstart placement=inline", "quickstart placement=packed"]
    assert "do not compare" in dmot_ray.results_table(both)
    for other, is_alike in zip(both, (True, False), strict=True):
        reference = {"metrics.reference": "cdp-wgl", "metrics.reference_study": other.location}
        later = study(given | reference | {"fusion.methods": "anchored"})
        assert ("do not compare" in dmot_ray.results_table(later)) != is_alike


def test_a_preview_shows_a_small_hole_and_names_the_nodes_that_are_cut_off():
    places = ([-500, 0], [500, 0], [500, 10])
    sensors = [{"position": place, "view": {"range": 1090}} for place in places]
    network = {"topology": "radio", "range": 100}
    shown = dmot_ray.preview({"sensors": sensors, "network": network})
    assert 0.995 < shown.coverage.once < 1
    assert f"{int(1000 * shown.coverage.once) / 10}% of the area" in str(shown)
    assert "node 0 cannot hear node(s) 1, 2" in str(shown)
    legend = [each.get_text() for each in shown.figure().legends[0].texts]
    assert {"in no view", "cut off from it"} <= set(legend)
