from pathlib import Path

import logs
import numpy as np
import polars as pl
import pytest
from helpers import study
from scipy import stats

import dmot_ray

NAME = "<script>alert(1)</script> & 50%_$x$"


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    settings = {
        "name": NAME,
        "runs": 3,
        "sweep.network.loss": [0, 0.4],
        "network": {"topology": "radio", "range": 800},
    }
    return study(settings, tmp_path_factory.mktemp("report") / "swept")


def test_the_page_draws_and_its_slider_works(swept, visit):
    page = visit(f"{swept.location}/report.html")
    assert page.inner_text("h1") == NAME
    assert page.locator("#results tbody tr").count() == 10
    for section in ("#swept", "#timed", "#decision"):
        assert page.locator(f"{section} .scatterlayer .trace").count() > 2
    assert {"OSPA (m)", "Fusing time (ms)", "δ (m)", "y (m)"} <= set(
        page.locator(".ytitle").all_text_contents()
    )

    def drawn():
        return page.evaluate("document.getElementById('map').data.flatMap(t => t.x).length")

    at_the_end = drawn()
    page.locator("#slider").fill("3")
    assert page.inner_text("#clock") == "step 3, 3 s"
    assert drawn() < at_the_end
    page.select_option("#map-method", label="anchored")
    assert "anchored at node 0" in page.text_content("#maps figcaption")
    page.wait_for_selector("body[aria-busy=false]")
    lines = "[...document.querySelectorAll('.chart')].flatMap(chart => chart.data)"
    lines += ".filter(trace => trace.name === 'anchored')"
    assert len(set(page.evaluate(f"{lines}.map(t => t.line.color)"))) == 1


@pytest.mark.slow
def test_a_radio_has_its_columns_its_maps_and_its_warning(visit):
    settings = {
        "runs": 1,
        "fusion.methods": "ms-lmb,gossip-lmb,anchored",
        "network": {"topology": "radio", "range": 800, "radio": {"fading_db": 3}},
        "sweep.network.radio.bitrate": [250_000, 1000],
    }
    results = study(settings, "out")
    page = visit("out/report.html")
    assert "Airtime" in page.inner_text("#results")
    assert page.locator("#radio tbody tr").count() == 6
    assert "Bit rate (bit/s)" in page.locator("#swept .xtitle").all_text_contents()
    assert "bitrate=1000, each of anchored, gossip-lmb gets little through" in page.inner_text(
        "body"
    )

    def classes():
        return page.locator("#air .keys button").all_text_contents()

    assert {"delivery 0.9 to 1", "airtime 0 to 0.1"} <= set(classes())
    page.select_option("#air-point", index=1)
    page.select_option("#air-method", label="anchored")
    assert "delivery 0 to 0.25" in classes()
    assert Path("out/report/air-anchored.pdf").exists()
    assert Path("out/report/ospa-over-network.radio.bitrate.pdf").exists()
    own = pl.col("point") == 0, pl.col("method") == "anchored"
    summary, links, loads = (
        results.table(t).filter(*own) for t in ("summary", "receptions", "loads")
    )
    assert summary["delivery"].item() == pytest.approx(
        links["received"].sum() / links["meant"].sum()
    )
    assert summary["airtime"].item() == pytest.approx(loads["airtime"].max())


@pytest.mark.slow
def test_tracks_that_share_labels_are_drawn_as_dots(visit):
    settings = {"runs": 1, "fusion.methods": "cdp-unweighted,anchored"}
    page = visit(f"{study(settings, 'out', 'as-printed').location}/report.html")
    modes = "document.getElementById('map').data.filter(t => t.name === 'paths')[0].mode"
    for method, mode in (("cdp-unweighted", "markers"), ("anchored", "lines")):
        page.select_option("#map-method", label=method)
        assert page.evaluate(modes) == mode


@pytest.mark.slow
def test_two_studies_are_compared(dmot, swept, visit):
    study({"name": "=other", "runs": 3, "fusion.methods": "cdp-wgl"}, "other")
    assert dmot("report", swept.location, "other", "--figures", "svg").code == 0
    page = visit("comparison.html")
    page.select_option("#timed-point", label="network.loss=0.4")
    assert f"{NAME}: cdp-wgl" in page.locator("#timed .keys button").all_text_contents()
    assert set(pl.read_csv("comparison/results.csv")["study"]) == {NAME, "'=other"}
    assert "<svg" in Path("comparison/ospa-over-time.svg").read_text()
    assert r"\textless{}script\textgreater{}alert(1)" in Path("comparison/results.tex").read_text()
    assert r"\& 50\%\_\$x\$" in Path("comparison/results.tex").read_text()


@pytest.mark.slow
def test_the_map_shows_recorded_sensors_moving_and_their_detections(visit):
    tables = {
        name: table.with_columns(pl.col("sensor").replace("radar", NAME))
        for name, table in logs.mixed().items()
        if name != "truth"
    }
    settings = {"detections.path": logs.saved(**tables), "tracker.central_birth": "auto", "dt": 1}
    page = visit(f"{study({**settings, 'runs': 1}, config=logs.GIVEN).location}/report.html")
    assert "no truth" in page.inner_text("#results >> xpath=../following-sibling::p[1]")

    def drawn(name):
        traces = page.evaluate("document.getElementById('map').data")
        return next(trace for trace in traces if trace.get("name") == name)

    for step in (5, 15):
        page.locator("#slider").fill(str(step))
        radar, (x, y, _) = drawn("range-bearing sensors"), logs.course(step)
        assert (*radar["x"], *radar["y"]) == pytest.approx((x, y), abs=0.1)
        assert "<" not in radar["text"][0]
        outline = np.array([drawn("views")["x"][:33], drawn("views")["y"][:33]]).T
        np.testing.assert_allclose(np.hypot(*(outline - (x, y)).T), 400, atol=0.5)
        now = tables["detections"].filter(pl.col("time").is_between(step - 0.99, step))
        rays = len(now.filter(sensor="ears"))
        assert (len(drawn("detections")["x"]), len(drawn("bearings")["x"])) == (
            len(now) - rays,
            3 * rays,
        )


def test_intervals_and_paired_differences_are_students(swept):
    ours, theirs = (
        swept.summary.filter(point=1, method=each)["ospa2"].to_numpy()
        for each in ("anchored", "cdp-wgl")
    )
    at = (pl.col("network.loss") == 0.4) & (pl.col("method") == "anchored")
    mean = pl.read_csv(f"{swept.location}/report/results.csv").filter(at)
    difference = pl.read_csv(f"{swept.location}/report/differences.csv").filter(at, minus="cdp-wgl")
    for row, test in (
        (mean, stats.ttest_1samp(ours, 0)),
        (difference, stats.ttest_rel(ours, theirs)),
    ):
        centre, half = row.select("ospa2", "ospa2_ci95").row(0)
        assert (centre - half, centre + half) == pytest.approx(tuple(test.confidence_interval()))
    assert f"{ours.mean():.2f} ±" in dmot_ray.results_table(swept)


def test_figures_come_as_pdf(swept):
    for name in (
        "ospa2-over-network.loss",
        "cardinality-over-time",
        "map-anchored",
        "decision-graph",
    ):
        assert Path(swept.location, f"report/{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "settings", [{"keep_runs": 0}, {"objects.count": 0, "sensors.*.clutter_rate": 0}, {"steps": 1}]
)
@pytest.mark.slow
def test_a_report_with_little_to_show(settings):
    assert "cdp-wgl" in Path(study({"runs": 1, **settings}).location, "report.html").read_text()


@pytest.mark.slow
def test_a_sweep_of_the_nodes_is_drawn_on_log_axes_with_its_exponents(visit):
    settings = {"sweep.nodes": [3, 10, 30], "fusion.methods": "cdp-wgl,ms-lmb"}
    results = study(settings, config="network-size")
    page = visit(f"{results.location}/report.html")
    axes = "[...document.querySelectorAll('#sized .chart')].map(chart => chart._fullLayout)"
    kinds = page.evaluate(f"{axes}.map(each => [each.xaxis.type, each.yaxis.type])")
    assert kinds == [["log", "log"]] * len(kinds)
    titles = {
        "OSPA (m)",
        "Sent (bytes/step)",
        "Time of a run (s)",
        "Steps a second",
        "Peak memory (MiB)",
    }
    assert titles <= set(page.locator("#sized .ytitle").all_text_contents())
    assert all(chart.locator(".ytick").count() > 1 for chart in page.locator("#sized .chart").all())
    sent = results.means().filter(method="ms-lmb")["bytes_per_step"]
    exponent = stats.linregress(np.log([3, 10, 30]), np.log(sent)).slope
    assert f"ms-lmb: exponent {exponent:.2f}" in page.inner_text("#sized")
    assert Path(results.location, "report/growth-of-wall_s.pdf").read_bytes().startswith(b"%PDF")
