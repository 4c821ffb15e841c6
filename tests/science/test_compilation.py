"""Compiling is never timed, and a cache never serves the code of another source."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest
from helpers import ROOT

from dmot_ray.numerics.compile import working_ns

WARM = """
import sys
from dmot_ray import load_config
from dmot_ray.simulation import coordinator, experiment, hosts
from numba.core import event
ward = {"clusterer": "sklearn.cluster:AgglomerativeClustering"}
fusion = {"methods": sys.argv[1], "custom": {"ward": ward}}
config = load_config("quickstart", {"steps": 12, "fusion": fusion, "network.loss": 0.5})
made = experiment.Experiment.of([(0, config)])
runner = coordinator.Coordinator(hosts.InlineHosts())
coordinator.warm_coordinator(made)
hosts.NodeHost().start(made, 0, range(4))
with event.install_recorder("numba:compiler_lock") as late:
    runner.run(made, 0)
print(len(late.buffer))
"""


def test_the_clock_of_methods_stands_still_while_a_kernel_compiles():
    began, working = time.thread_time_ns(), working_ns()
    assert numba.njit(lambda x: x + 1)(1) == 2
    assert 0 < working_ns() - working < (time.thread_time_ns() - began) / 2


@pytest.mark.parametrize("methods", ["dbscan-wgl", "ward", "cdp-wgl,tc-ospa2,anchored,ms-lmb"])
def test_a_run_needs_no_kernel_that_was_not_made_ready(methods):
    done = subprocess.run([sys.executable, "-c", WARM, methods], capture_output=True, text=True)
    assert done.stdout.strip() == "0", done.stderr


def test_any_change_of_the_source_or_of_numba_gives_another_cache_folder():
    shutil.copytree(ROOT / "dmot_ray", "dmot_ray", ignore=shutil.ignore_patterns("__pycache__"))

    def folder():
        program = "from dmot_ray.numerics.cache import kernel_folder as f; print(f())"
        variables = {**os.environ, "PYTHONPATH": os.getcwd()}
        return subprocess.check_output([sys.executable, "-c", program], env=variables)

    folders = [folder(), folder()]
    with Path("dmot_ray/fusion/anchored/naming.py").open("a") as file:
        file.write("# Changed.\n")
    folders.append(folder())
    Path("numba-0.1.dist-info").mkdir()
    Path("numba-0.1.dist-info/METADATA").write_text("Name: numba\nVersion: 0.1\n")
    assert folders[0] == folders[1]
    assert len({*folders, folder()}) == 3
