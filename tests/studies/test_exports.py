import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import study
from hypothesis import given
from hypothesis import strategies as st

import dmot_ray
from dmot_ray.methods import METHODS
from dmot_ray.report.charts import Chart, Series
from dmot_ray.report.style import method_marker, short_values

LOSSES = [0, 0.1 + 0.2, 0.4, 0.5]
ARTICLE = (
    r"\documentclass[twocolumn]{article}\usepackage{graphicx}\begin{document}Text.%s\end{document}"
)


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """All methods at four sweep points."""
    settings = {"steps": 12, "fusion.methods": list(METHODS), "sweep.network.loss": LOSSES}
    return study(settings, tmp_path_factory.mktemp("exports") / "crowded")


@pytest.fixture(scope="module")
def compared(crowded, tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    name = "a_very_long_name_of_a_study & 100% [more] ^ ~ \\ {words}"
    settings = {"name": name, "steps": 12, "fusion.methods": "cdp-wgl", "tracker.gate": 20}
    with pytest.MonkeyPatch.context() as patch:  # No test opens these figures, which take long.
        patch.setattr("dmot_ray.report.page.draw", lambda *_: b"")
        dmot_ray.write_report(
            [crowded, study(settings, folder / "other")], out=folder / "both.html"
        )
    return folder / "both.html"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.slow
def test_every_table_and_figure_fits_a_two_column_article(crowded, compared):
    folders = [Path(crowded.location, "report"), compared.with_suffix("")]
    tables = [path.read_text() for folder in folders for path in sorted(folder.glob("*.tex"))]
    figures = [shutil.copy(path, f"{k}.pdf") for k, path in enumerate(folders[0].glob("*.pdf"))]
    floats = [
        rf"\begin{{figure}}\includegraphics[width=\linewidth]{{{name}}}\end{{figure}}"
        for name in figures
    ]
    assert (len(tables), len(floats) > 10) == (15, True)
    Path("article.tex").write_text(ARTICLE % "\n\\clearpage\n".join([*tables, "".join(floats)]))
    subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "article"],
        capture_output=True,
        check=True,
    )
    assert not re.findall(r"Overfull .*|Float too large.*", Path("article.log").read_text())
    assert "the paper" not in "".join(tables).lower()
    results = (folders[0] / "results.tex").read_text()
    assert results.count("gossip-lmb &") == 2 * len(LOSSES)  # It is two pages wide.


@pytest.mark.slow
def test_figures_name_their_sweep_point_and_tell_methods_apart_without_colour(crowded):
    last, second = crowded.charts(), crowded.charts(point=1)
    assert last["ospa-over-time"].axes[0].get_title() == "At message loss 0.5"
    assert second["ospa-over-time"].axes[0].get_title() == "At message loss 0.3"
    assert last["ospa-over-network.loss"].axes[0].get_xlabel() == "Message loss (probability)"
    assert last["fusing_ms-over-network.loss"].axes[0].get_yscale() == "log"
    for name in ("ospa-over-time", "ospa-over-network.loss"):
        assert len({line.get_marker() for line in last[name].axes[0].lines}) == len(METHODS)
    assert len(set(map(method_marker, METHODS))) == len(METHODS)


@pytest.mark.slow
def test_results_show_themselves_in_a_notebook(crowded):
    assert crowded._repr_html_().count("<tr") == 1 + len(METHODS) * len(LOSSES)
    figure = crowded.map("gossip-lmb", point=0)
    assert "gossip-lmb, by label" in [text.get_text() for text in figure.legends[0].texts]
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(dmot_ray.InputError, match="Did you mean 'anchored'"):
        crowded.map("anchord")


@pytest.mark.parametrize("width", [1400, 380])
@pytest.mark.slow
def test_the_page_hides_no_row_and_no_title_and_fits_the_screen(crowded, new_page, width):
    (page := new_page()).set_viewport_size({"width": width, "height": 800})
    page.goto(Path(crowded.location, "report.html").as_uri())
    page.wait_for_selector("#map .scatterlayer .trace", state="attached")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    box = page.locator("#results").locator("..")
    assert box.evaluate("box => box.scrollHeight <= box.clientHeight + 1")
    assert page.locator("#timed .keys").count() == 1
    assert not page.locator(".chart .legend").count()
    assert "0.30000" not in page.inner_text("body")
    page.locator("#swept .keys button", has_text="anchored").dblclick()
    page.wait_for_selector("body[aria-busy=false]")
    names = page.evaluate("document.querySelector('#swept .chart').data.map(trace => trace.name)")
    assert list(filter(None, names)) == ["anchored"]


@pytest.mark.slow
def test_the_best_distributed_method_of_each_point_is_bold(crowded):
    table = Path(crowded.location, "report/results.tex").read_text()
    means = crowded.means().filter(~pl.col("method").is_in(["ms-lmb", "ms-pmbm", "local-only"]))
    for (loss,), rows in means.group_by("network.loss"):
        best = rows.sort("ospa").row(0, named=True)
        assert rf"{loss:.4g} & {best['method']} & \textbf{{{best['ospa']:.2f}}}" in table
    assert not re.search(r"ms-lmb &.*textbf", table)
    exact = pl.read_csv(Path(crowded.location, "report/results.csv"))["network.loss"]
    assert sorted(set(exact)) == LOSSES


@pytest.mark.slow
def test_a_comparison_says_which_settings_differ_and_keeps_one_yardstick_of_speed(compared):
    settings = pl.read_csv(compared.with_suffix("") / "settings.csv")
    assert set(settings["setting"]) == {"tracker.gate", "fusion.methods", "sweep.network.loss"}
    results = pl.read_csv(compared.with_suffix("") / "results.csv")
    assert results.filter(pl.col("study") != "quickstart")["speed_up"].to_list() == [None]
    assert set(results.filter(method="tc-ospa2")["speed_up"]) == {1}


def test_curves_that_coincide_are_named_and_none_is_hidden():
    lines = {"a": [1, 5, None], "b": [1, 2, 3], "c": [1, 5.001, None]}
    series = [Series(name, "#000000", [0, 1, 2], y) for name, y in lines.items()]
    chart = Chart("", "", "", series).with_twins_shown()
    assert chart.note == "On top of each other: a, c."
    assert chart.series[0].width > chart.series[2].width == chart.series[1].width


@given(st.sets(st.floats(1e-9, 1e9), min_size=1, max_size=5))
def test_short_values_are_near_and_still_differ(values):
    values = [*values, np.nextafter(max(values), np.inf).item()][: len(values) + (len(values) == 3)]
    short = [point["key"] for point in short_values([{"key": value} for value in values])]
    assert len(set(short)) == len(values)
    assert short == pytest.approx(values, rel=1e-3)
