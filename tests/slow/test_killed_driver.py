"""The private Ray of a driver that is given no chance to clean up."""

import os
import signal
import sys
from pathlib import Path

import pytest
from helpers import alive, family, kill, started, wait_for

pytestmark = pytest.mark.slow
DRIVER = """
import pathlib, time
from dmot_ray.runtime.session import ray_session
with ray_session(None, 1):
    import ray

    @ray.remote
    class Busy:
        def work(self, sign):
            sign.touch()
            sum(range(10**13))  # It never lets go of the interpreter's lock.

    pathlib.Path("temp").write_text(ray.nodes()[0]["RayletSocketName"].partition("/session")[0])
    busy = Busy.remote()
    busy.work.remote(pathlib.Path("busy").absolute())
    time.sleep(600)
"""


@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["the driver", "its whole group"])
def test_a_killed_driver_leaves_no_process_and_no_folder(send):
    with started([sys.executable, "-c", DRIVER], "log") as driver:
        wait_for(lambda: Path("busy").exists() or driver.poll(), "an actor at work")
        assert driver.poll() is None, Path("log").read_text()
        temp = Path(Path("temp").read_text())
        processes = family(driver)
        assert temp.is_dir()
        assert "raylet" in [each.name() for each in alive(processes)]
        send(driver.pid, signal.SIGKILL)
        try:
            wait_for(lambda: not alive(processes), "its processes to end", 10)
        finally:
            kill(processes)
    assert not temp.exists()
