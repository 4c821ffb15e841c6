"""Compiling is never timed, and a cache never serves the code of another source."""

import os
import subprocess
import sys
import time
import types
from pathlib import Path

import numba
import pytest

from dmot_ray.models.points import Point
from dmot_ray.numerics.compile import kernel, working_ns
from dmot_ray.numerics.fingerprint import OPERATORS, fingerprint

WARM = """
import sys
from dmot_ray import load_config
from dmot_ray.scenario import truth
from dmot_ray.simulation import coordinator, experiment, node
from numba.core import event
ward = {"clusterer": "sklearn.cluster:AgglomerativeClustering"}
fusion = {"methods": sys.argv[1], "custom": {"ward": ward}}
config = load_config("quickstart", {"steps": 12, "fusion": fusion, "network.loss": 0.5})
made = experiment.Experiment.of([(0, config)])
runner = coordinator.Coordinator(node.InlineHosts())
coordinator.warm_coordinator(made)
node.NodeHost().start(made, 0, truth.simulate_truth(config, 0), range(4), None)
with event.install_recorder("numba:compiler_lock") as late:
    runner.run(made, 0)
print(len(late.buffer))
"""


def test_the_clock_of_methods_stands_still_while_a_kernel_compiles():
    began, working = time.thread_time_ns(), working_ns()
    assert numba.njit(lambda x: x + 1)(1) == 2
    assert 0 < working_ns() - working < (time.thread_time_ns() - began) / 2


@pytest.mark.parametrize(
    "methods", ["dbscan-wgl", "ward", "cdp-wgl,tc-ospa2,anchored,ms-lmb", "gossip-lmb,aa-lmb"]
)
@pytest.mark.slow
def test_a_run_needs_no_kernel_that_was_not_made_ready(methods):
    done = subprocess.run([sys.executable, "-c", WARM, methods], capture_output=True, text=True)
    assert done.stdout.strip() == "0", done.stderr


FILES = {
    "sizes.py": """
from typing import NamedTuple
import numpy as np
from dmot_ray.numerics.compile import helper
SCALE = 2
WEIGHTS = np.array([1, 2])
class Pair(NamedTuple):
    first: int
    second: int
@helper
def shifted(value, by=1):
    return value + by
""",
    "kernels.py": """
import sizes
from sizes import WEIGHTS, Pair, shifted
from dmot_ray.numerics.compile import kernel
@kernel
def inner(value):
    return value * sizes.SCALE
@kernel
def outer(pair):
    return inner(shifted(pair.first)) + WEIGHTS[1]
def plain():
    return 1
""",
}
CALL = """
import kernels, sizes
value = kernels.outer(sizes.Pair(10, 20))
print(value, sum(kernels.outer.stats.cache_misses.values()))
"""


def write_kernels(folder, *edits):
    Path(folder).mkdir(exist_ok=True)
    for name, text in FILES.items():
        for old, new in edits:
            text = text.replace(old, new)
        Path(folder, name).write_text(text)


def call_kernel(folder):
    """Return the kernel's value in a new process, and how often it was compiled there."""
    variables = {**os.environ, "NUMBA_CACHE_DIR": os.path.abspath("cache")}
    printed = subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=folder, env=variables)
    return tuple(map(int, printed.split()))


def test_an_edit_beside_a_kernel_compiles_nothing_and_one_within_its_reach_does():
    write_kernels("first")
    assert call_kernel("first") == (24, 1)
    comment = ("    return inner(", '    """Says more."""\n    # And more.\n    return inner(')
    write_kernels("moved", ("return 1", "return 2"), ("import sizes", "\n\nimport sizes"), comment)
    assert call_kernel("moved") == (24, 0)
    write_kernels("first", ("value + by", "value - by"))
    assert call_kernel("first") == (20, 1)


def fingerprint_after(monkeypatch, *edits):
    modules = {}
    for name, text in FILES.items():
        for old, new in edits:
            text = text.replace(old, new)
        modules[name] = module = types.ModuleType(name.removesuffix(".py"))
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(text, module.__dict__)
    pair = numba.typeof(modules["sizes.py"].Pair(10, 20))
    return fingerprint(modules["kernels.py"].outer.py_func, (pair,))


@pytest.mark.parametrize(
    "edit",
    [
        ("SCALE = 2", "SCALE = 3"),
        ("SCALE = 2", "SCALE = 2.0"),
        ("[1, 2]", "[1, 5]"),
        ("by=1", "by=2"),
        ("value * sizes", "value + sizes"),
        ("WEIGHTS[1]", "WEIGHTS[0]"),
        ("pair.first", "pair.second"),
        ("    first: int\n    second: int", "    second: int\n    first: int"),
        ("helper", "leaf"),
    ],
)
def test_whatever_a_kernel_reads_or_calls_is_in_its_fingerprint(monkeypatch, edit):
    assert fingerprint_after(monkeypatch) == fingerprint_after(monkeypatch)
    assert fingerprint_after(monkeypatch, edit) != fingerprint_after(monkeypatch)


def test_another_numba_gives_another_fingerprint(monkeypatch):
    before = fingerprint_after(monkeypatch)
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert fingerprint_after(monkeypatch) != before


def test_a_kernel_may_not_read_what_the_fingerprint_cannot_describe(monkeypatch):
    with pytest.raises(TypeError, match="would go unnoticed"):
        fingerprint_after(monkeypatch, ("SCALE = 2", "SCALE = object()"))


def test_an_operator_on_points_is_in_the_fingerprint_of_a_kernel_with_points(monkeypatch):
    def doubled(points):
        return points[0] + points[0]

    signature = (numba.typeof(Point.table(1, axes=2)),)
    before = fingerprint(kernel(doubled).py_func, signature)
    monkeypatch.setitem(OPERATORS, Point.__module__, OPERATORS[Point.__module__][1:])
    assert fingerprint(doubled, signature) != before


SIZES = """
import sys
from typing import Annotated
from dmot_ray.numerics.compile import helper, kernel
from dmot_ray.numerics.records import Record
from dmot_ray.numerics.types import Floats
class Row(Record):
    values: Annotated[Floats, "size"]
@helper
def counted(row):  # It is long, so that the compiler does not copy it into its callers.
    values = row.values + 1
    return int((values * values / values).cumsum().max())
@kernel
def length(rows):
    return max(counted(rows[0]), counted(rows[-1]))
print(*(length(Row.table(1, size=int(size))) for size in sys.argv[1:]))
"""


@pytest.mark.slow
def test_kernels_that_two_processes_compiled_for_different_records_are_not_confused():
    Path("sizes.py").write_text(SIZES)
    variables = {**os.environ, "NUMBA_CACHE_DIR": os.path.abspath("cache")}
    for sizes in (["4"], ["5"], ["4", "5"]):
        printed = subprocess.check_output([sys.executable, "sizes.py", *sizes], env=variables)
        assert printed.decode().split() == sizes
