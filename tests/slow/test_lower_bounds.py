"""The package on the oldest version of each dependency that pyproject.toml allows."""

import os
import subprocess
from pathlib import Path

import pytest
from helpers import ROOT

from dmot_ray import Results

pytestmark = pytest.mark.slow
# Some of these are imported only when they are first needed.
IMPORTS = """
import importlib, pkgutil, dmot_ray
import matplotlib.pyplot, optuna, plotly, psycopg2, pyproj, ray.tune, shapely, sklearn.cluster
for module in pkgutil.walk_packages(dmot_ray.__path__, "dmot_ray."):
    if module.name != "dmot_ray.__main__":
        importlib.import_module(module.name)
"""


@pytest.fixture
def python():
    if not (ROOT / ".venv/oldest/installed").exists():
        pytest.skip("needs `make .venv/oldest/installed`")

    def run(*arguments):
        done = subprocess.run(
            [ROOT / ".venv/oldest/bin/python", *arguments],
            env={**os.environ, "PYTHONPATH": str(ROOT)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stderr

    return run


def test_every_module_and_library_can_be_imported(python):
    python("-c", IMPORTS)


def test_a_file_of_geometries_is_tracked_on_ray_reported_and_logged(python):
    rows = [
        f"{name},{10 * step},POINT ({-8.6 + step / 1000} {latitude})\n"
        for name, latitude in (("a", 41.1), ("b", 41.11))
        for step in range(20)
    ]
    Path("trips.csv").write_text("id,time,geometry\n" + "".join(rows))
    data = ["--data=trips.csv", "--length-unit=degrees"]
    options = [*data, "--runs=1", "--methods=cdp-wgl", "--out=out"]
    said = python("-m", "dmot_ray", "run", "own-data", *options)
    assert "viewStateShareKey" in said
    assert Results("out").manifest["versions"]["numpy"] == "2.0.0"
    assert Results("out").summary["method"].to_list() == ["cdp-wgl"]
