"""MLflow's own pages in a browser with an empty profile, and its server."""

import contextlib
import http.server
import itertools
import os
import re
import shutil
import subprocess
import sys
import threading
import urllib.request
from pathlib import Path

import pytest
from helpers import DMOT, ROOT, alive, family, mlflow_runs, started, study, wait_for
from playwright.sync_api import expect

import dmot_ray

pytestmark = pytest.mark.slow
METHODS = ["cdp-wgl", "anchored", "local-only"]
SWEEP = {"sweep.network.loss": [0, 0.25], "fusion.methods": METHODS}
CHILDREN = [f"{method} network.loss={loss}" for loss in (0, 0.25) for method in METHODS]
expect.set_options(timeout=60_000)


@contextlib.contextmanager
def ui(*options):
    """Yield the address that `dmot ui` prints."""
    Path("log").unlink(missing_ok=True)
    with started([*DMOT, "ui", "--no-browser", *options], "log") as server:
        yield wait_for(lambda: re.search(r"http://\S+\n", Path("log").read_text()), "a link")[
            0
        ].strip()
        processes = family(server)
        server.terminate()
        wait_for(lambda: not alive(processes), "the server to end", 30)
    assert "Traceback" not in Path("log").read_text()


def names_from_top(page, count):
    """Return the names in the table of runs, and check that none is cut off."""
    links = page.locator(".ag-row [col-id*='Run Name'] a")
    expect(links).to_have_count(count)
    whole = (
        "all => all.every(a => [a, ...a.children].every(e => e.scrollWidth <= e.clientWidth + 1))"
    )
    wait_for(lambda: links.evaluate_all(whole), "whole names", 10)
    return [
        link.inner_text() for link in sorted(links.all(), key=lambda link: link.bounding_box()["y"])
    ]


def test_dmot_ui_leads_to_charts_that_compare_the_methods(new_page):
    first = study(SWEEP, "first", mlflow=True)
    study({**SWEEP, "sensors.*.noise_std": 20}, mlflow=True)
    means = first.means()
    with ui("first") as link:
        page = new_page()
        page.goto(link)
        assert names_from_top(page, 6) == CHILDREN
        expect(page.locator(".ag-row[row-index='4'] [col-id='metrics.`ospa`']")).to_contain_text(
            str(means["ospa"][4])[:6]
        )

        page.locator(".ag-header-select-all input:visible").first.click()  # Two clicks.
        page.get_by_role("button", name="Compare").click()
        expect(page.locator(".parcoords .axis-title")).to_have_text(
            ["method", "network.loss", "ospa"]
        )

        page = new_page()
        page.goto(link)
        page.locator("label:has(input[value=CHART])").click()  # One click.
        plot = page.locator(".js-plotly-plot").first
        expect(plot.locator(".scatterlayer .point")).to_have_count(6)
        assert sorted(plot.evaluate("plot => plot.data.flatMap(trace => trace.y)")) == sorted(
            means["ospa"]
        )

        page = new_page()  # One view holds both studies, whose methods are told apart.
        page.goto(link.replace(first.manifest["study_id"], "all"))
        assert sorted(names_from_top(page, 12)) == sorted(CHILDREN + [f"{c} #2" for c in CHILDREN])

        page = new_page()  # From MLflow's home page, a click on the experiment shows its studies.
        page.goto(link.partition("#")[0])
        page.get_by_role("link", name="quickstart", exact=True).click()
        assert names_from_top(page, 2) == [
            f"quickstart sensors.*.noise_std={x}.0" for x in (20, 10)
        ]


def test_dmot_ui_opens_a_tuning(new_page):
    small = {"steps": 10, "runs": 2, "placement": "inline", "tune": {"trials": 2, "runs": 2}}
    dmot_ray.tune("quickstart", small, out="tuned")
    with ui("tuned") as link:
        (page := new_page()).goto(link)
        expect(page.get_by_role("link", name="tuning cdp-wgl")).to_be_visible()


def test_a_busy_server_is_waited_for_and_a_link_to_it_is_printed(dmot, monkeypatch):
    study({"runs": 1}, mlflow=True)
    study({**SWEEP, "name": "busy"}, "out")
    count, direct = itertools.count(), urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with ui() as link:
        assert "viewStateShareKey" in link

        class Limiter(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0))) or None
                status, content = 429, b"slow down"
                if next(count) % 3:
                    url = link.partition("/#")[0] + self.path
                    request = urllib.request.Request(
                        url,
                        body,
                        {"Content-Type": self.headers["Content-Type"] or ""},
                        method=self.command,
                    )
                    try:
                        answer = direct.open(request)
                    except urllib.error.HTTPError as error:
                        answer = error
                    status, content = answer.status, answer.read()
                self.send_response(status)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

            do_POST = do_PUT = do_GET

        with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Limiter) as limiter:
            threading.Thread(target=limiter.serve_forever, daemon=True).start()
            monkeypatch.setenv(
                "MLFLOW_TRACKING_URI", address := f"http://127.0.0.1:{limiter.server_port}"
            )
            code, _, err = dmot("sync", "out")
            limiter.shutdown()
    assert code == 0, err
    assert f"MLflow: {address}/#/experiments/2/runs?" in err
    assert list(mlflow_runs("busy")) == [*CHILDREN, "busy"]


def test_a_store_of_the_first_release_opens_and_keeps_its_runs(dmot, new_page):
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", "--prefix=old/", "807d155"], capture_output=True
    )
    if archive.returncode:
        pytest.skip("needs the history of the repository")
    subprocess.run(["tar", "x"], input=archive.stdout, check=True)
    shutil.copytree(ROOT / "tests/stored/format-1", "out")
    subprocess.run(
        [sys.executable, "-m", "dmot_ray", "sync", "out"],
        env={**os.environ, "PYTHONPATH": "old"},
        check=True,
    )
    name = re.search(r"(?m)^name: (.*)", Path("out/config.yaml").read_text())[1]
    before = mlflow_runs(name)
    assert not any("dmot.order" in run.data.tags for run in before.values())
    with ui() as link:
        page = new_page()
        page.goto(link)
        assert names_from_top(page, 1) == [name]
    assert dmot("sync", "out").code == 0
    for key, run in mlflow_runs(name).items():
        assert run.info.run_id == before[key].info.run_id
        assert run.data.metrics.items() >= before[key].data.metrics.items()
