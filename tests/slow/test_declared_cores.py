"""Several Ray nodes on this machine, with more cores than it has."""

import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.slow
PROGRAM = """
from benchmarks import declared
print(declared.{}(declared.Shape(machines=2, cores_each=2, seconds=0.1), 12).workers)
"""


@pytest.mark.parametrize("work", ["study_use", "tuning_use"])
def test_every_core_gets_work_in_one_process_and_nothing_is_printed(work):
    command = [sys.executable, "-c", PROGRAM.format(work)]
    assert subprocess.check_output(command, cwd=ROOT, text=True).split() == ["4"]
