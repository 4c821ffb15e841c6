"""Checks of the private Ray that hold for every version of Ray. `changes` go to the environment."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import DMOT

from dmot_ray.numerics.cache import cache_root

INSIDE = """
import json, os, subprocess, sys
from dmot_ray.runtime.session import ray_session
STRANGER = "from dmot_ray.runtime.hooks import knock; print(knock(%r, 10))"
with ray_session(None):
    import ray
    knock = [sys.executable, "-c", STRANGER % ray.get_runtime_context().gcs_address]
    strangers = [{"RAY_AUTH_MODE": "disabled"}, {"RAY_AUTH_TOKEN": "a-guess"}, {}]
    print(json.dumps({
        "homes": [os.environ["HOME"], ray.get(ray.remote(lambda: os.environ["HOME"]).remote())],
        "cores": ray.cluster_resources()["CPU"],
        "knocks": [subprocess.check_output(knock, env={**os.environ, **each}, text=True).strip()
                   for each in strangers],
    }))
"""


def assert_private_ray(**changes):
    """Start it on one core, with authentication turned off in the environment."""
    if not shutil.which("taskset"):
        pytest.skip("needs taskset")
    home, core = Path("home").absolute(), min(os.sched_getaffinity(0))
    home.mkdir()
    variables = {
        "HOME": str(home),
        "NUMBA_CACHE_DIR": str(cache_root()),
        "RAY_AUTH_MODE": "disabled",
    }
    said = subprocess.check_output(
        ["taskset", "-c", str(core), sys.executable, "-c", INSIDE],
        env={**os.environ, **variables, **changes},
    )
    knocks = ["refused", "refused", "None"]
    assert json.loads(said) == {"homes": [str(home)] * 2, "cores": 1, "knocks": knocks}
    assert not list(home.iterdir())


def assert_quiet_study(*options, **changes):
    """The study gets an empty environment, and a network of its own with a LAN but no way out."""
    may_unshare = not subprocess.run(
        ["unshare", "--net", "ip", "link"], capture_output=True
    ).returncode
    if not (shutil.which("strace") and may_unshare):
        pytest.skip("needs strace, ip, and the right to make a network namespace")
    lan = "ip link set lo up && ip link add lan up type bridge && ip addr add 10.9.9.9/32 dev lan"
    trace = "strace -f --seccomp-bpf -qq -o trace -e trace=connect,bind,sendto -e signal=none"
    variables = {
        "PATH": os.environ["PATH"],
        "HOME": os.getcwd(),
        "NUMBA_CACHE_DIR": str(cache_root()),
    }
    run = [*DMOT, "run", "quickstart", *options]
    done = subprocess.run(
        ["unshare", "--net", "sh", "-c", f'{lan} && exec {trace} "$@"', "sh", *run],
        env={**variables, **changes},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "MLflow: sqlite" in done.stderr
    assert "Warning" not in done.stderr
    calls = Path("trace").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls))
    assert "127.0.0.1" in addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
