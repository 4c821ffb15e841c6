import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from dmot_ray.cli.main import main

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("quick")
for name in (
    "MLFLOW_TRACKING_URI",
    "MLFLOW_EXPERIMENT_NAME",
    "MLFLOW_EXPERIMENT_ID",
    "RAY_ADDRESS",
    "RAY_API_SERVER_ADDRESS",
):
    os.environ.pop(name, None)
os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", MLFLOW_MODEL_CATALOG_URI="")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("DMOT_TEST_DATA"):
        pytest.skip("DMOT_TEST_DATA does not name the folder of public data (docs/contributing.md)")
    return Path(os.environ["DMOT_TEST_DATA"])


@pytest.fixture
def new_page():
    """Return a function that opens a page of Chromium, in an empty profile."""
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=program, args=quiet)
        yield lambda: browser.new_page(viewport={"width": 1400, "height": 900})


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def dmot(capfd):
    """Run a command in this process."""

    def run(*arguments):
        capfd.readouterr()
        code = main([str(each) for each in arguments])
        return Outcome(code, *capfd.readouterr())

    return run
