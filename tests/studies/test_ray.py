import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import logs
import pytest
from helpers import DMOT, alive, assert_same_results, family, saved_runs, started, study, wait_for

from dmot_ray import InputError
from dmot_ray.config.fusion import METHODS
from dmot_ray.runtime.placement import Resources, choose_layout
from dmot_ray.runtime.session import ray_session

PLUGIN = """
import sys
import dmot_ray
class Own:
    def fuse(self, inbox):
        heavy = {"mlflow", "polars", "plotly", "sklearn"} & set(sys.modules)
        assert not heavy or "pytest" in sys.modules
        return dmot_ray.Estimates(inbox.labels, inbox.states)
"""


@pytest.mark.usefixtures("no_figures")
def test_every_placement_gives_the_same_bits():
    settings = {
        "runs": 3,
        "fusion.methods": list(METHODS),
        "sweep": {"network.loss": [0, 0.3], "objects.count": [3, 6]},
    }
    reference = study(settings)
    with ray_session(None):
        for placement in ("actor-per-node", "packed", "auto"):
            assert_same_results(study({**settings, "placement": placement}), reference)

        # Recorded sensors that move and scan at their own times, on a lossy radio mesh.
        replay = {"detections.path": logs.saved(**logs.mixed()), "tracker.bias_std": 1}
        replay["network"] = {"topology": "radio", "range": 200, "loss": 0.2}
        replay["fusion"] = {"methods": "ms-lmb,anchored", "at": "all"}
        inline, actors = (
            study({**replay, "placement": each}, config=logs.GIVEN)
            for each in ("inline", "actor-per-node")
        )
        assert_same_results(actors, inline)

        # A plug-in that the workers cannot import from disk; it also checks that actors stay light.
        Path("elsewhere").mkdir()
        Path("elsewhere/own_rule.py").write_text(PLUGIN)
        Path("elsewhere/c.yaml").write_text(
            "extends: quickstart\nfusion: {methods: [cdp-wgl, 'own_rule:Own']}"
        )
        inline, packed = (
            study({"placement": each}, config="elsewhere/c.yaml") for each in ("inline", "packed")
        )
        assert_same_results(packed, inline)


def modules_after(program):
    program += "\nimport sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", program], text=True).split())


def test_a_node_that_does_not_fuse_loads_no_fuser_and_no_compiler():
    program = """
import dmot_ray
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.node import NodeHost
config = dmot_ray.load_config("quickstart", {"fusion.at": [0], "fusion.methods": "dbscan-wgl"})
NodeHost().start(Experiment.of([(0, config)]), 0, [%d])
"""
    assert "sklearn" in modules_after(program % 0)
    assert not modules_after(program % 1) & {"sklearn", "scipy.linalg", "numba.np.arraymath"}


def test_the_driver_loads_no_mlflow_and_no_fuser_that_it_has_compiled_before():
    """MLflow's telemetry is turned off in its own process only."""
    program = """
import dmot_ray, dmot_ray.report.page
dmot_ray.report.page.draw = lambda *_: b""
settings = {"runs": 1, "steps": 5, "fusion.methods": "dbscan-wgl", "placement": "%s"}
dmot_ray.run_study("quickstart", settings, mlflow=False)
"""
    assert "sklearn" in modules_after(program % "inline")
    assert not modules_after(program % "packed") & {"mlflow", "sklearn"}


@pytest.mark.parametrize(
    ("nodes", "runs", "cpus", "expected"),
    [
        (4, 2, 8, ("actor-per-node", 4, 4, 2)),
        (100, 100, 2, ("packed", 0, 1, 2)),
        (100, 1, 2, ("packed", 2, 2, 1)),
    ],
)
def test_auto_placement(nodes, runs, cpus, expected):
    assert choose_layout("auto", nodes, runs, 1e6, Resources(cpus, 16e9)) == expected


def test_actors_that_can_never_fit_are_refused():
    with pytest.raises(InputError, match="Use --placement packed"):
        choose_layout("actor-per-node", 1000, 1, 1e6, Resources(2, 16e9))


def test_ctrl_c_leaves_no_process_and_a_folder_that_says_how_to_resume(dmot):
    with started([*DMOT, "run", "quickstart", "--runs=500", "--out=out"], "log") as driver:
        wait_for(lambda: saved_runs("out"), "a first run")
        processes = family(driver)
        assert sum("NodeActor" in " ".join(each.cmdline()) for each in alive(processes)) == 4
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(120) == 130
        wait_for(lambda: not alive(processes), "every process to end", 30)
    assert "Traceback" not in Path("log").read_text()
    assert "dmot run out/config.yaml --out out" in dmot("report", "out").err


def test_nothing_outside_is_contacted():
    """The study gets an empty environment, and a network of its own with a LAN but no way out."""
    if (
        not shutil.which("strace")
        or subprocess.run(["unshare", "--net", "ip", "link"], capture_output=True).returncode
    ):
        pytest.skip("needs strace, ip, and the right to make a network namespace")
    from dmot_ray.numerics.cache import cache_root

    lan = "ip link set lo up && ip link add lan up type bridge && ip addr add 10.9.9.9/32 dev lan"
    trace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-o",
        "trace",
        "-e",
        "trace=connect,bind,sendto",
        "-e",
        "signal=none",
    ]
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": os.getcwd(),
        "NUMBA_CACHE_DIR": str(cache_root()),
    }
    run = [*DMOT, "run", "quickstart", "--runs=1", "--placement=packed"]
    done = subprocess.run(
        ["unshare", "--net", "sh", "-c", f'{lan} && exec "$@"', "sh", *trace, *run],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "MLflow: sqlite" in done.stderr
    calls = Path("trace").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls))
    assert "127.0.0.1" in addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


@pytest.mark.parametrize("command", ["run", "submit"])
def test_an_address_where_nothing_listens_is_refused(dmot, command):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        code, _, err = dmot(
            command, "quickstart", "--address", f"127.0.0.1:{held.getsockname()[1]}"
        )
    assert code == 2
    assert "no Ray cluster answers" in err


def test_help_loads_no_heavy_library():
    loaded = modules_after("from dmot_ray.cli.main import main; main(['--help'])")
    assert "typer" in loaded
    assert not loaded & {"ray", "numba", "mlflow", "polars", "plotly", "sklearn"}
