import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import logs
import pytest
from helpers import (
    DMOT,
    ROOT,
    alive,
    assert_same_results,
    family,
    mlflow_runs,
    saved_runs,
    started,
    study,
    wait_for,
)
from private_ray import assert_private_ray, assert_quiet_study

from dmot_ray.methods import METHODS
from dmot_ray.runtime.addresses import cluster_address
from dmot_ray.runtime.session import ray_session
from dmot_ray.runtime.shipping import Shipment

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
@pytest.mark.slow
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
        capped = study({"placement": "actor-per-node", "cores": 1})
        assert_same_results(capped, study())
        assert capped.table("timing").select("cores", "actors").unique().rows() == [(1, 4)]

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


@pytest.mark.usefixtures("no_figures")
def test_a_study_on_ray_with_an_actor_for_each_node_equals_the_inline_one():
    settings = {"runs": 1, "steps": 8, "fusion.methods": "cdp-wgl,anchored,gossip-lmb"}
    assert_same_results(study({**settings, "placement": "actor-per-node"}), study(settings))


def modules_after(program):
    program += "\nimport sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", program], text=True).split())


@pytest.mark.slow
def test_a_node_that_does_not_fuse_loads_no_fuser_and_no_compiler():
    program = """
import dmot_ray
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.warmup import warm_region
config = dmot_ray.load_config("quickstart", {"fusion.at": [0], "fusion.methods": "dbscan-wgl"})
warm_region(Experiment.of([(0, config)]), [%d])
"""
    assert "sklearn" in modules_after(program % 0)
    assert not modules_after(program % 1) & {"sklearn", "scipy.linalg", "numba.np.arraymath"}


@pytest.mark.slow
def test_an_actor_with_one_node_leaves_the_solvers_in_the_cache():
    program = """
import dmot_ray
from dmot_ray.simulation import warmup
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.tracking.gating import gate
config = dmot_ray.load_config("quickstart", {"fusion.at": [0], "fusion.methods": "cdp-wgl"})
experiment = Experiment.of([(0, config)])
warmup.%s
print("loaded" if gate.signatures else "left")
"""
    modules_after(program % "compile_kernels(experiment)")
    assert "left" in modules_after(program % "warm_region(experiment, [1])")
    assert "loaded" in modules_after(program % "warm_region(experiment, [1, 2])")


@pytest.mark.slow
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


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.slow
def test_a_signal_leaves_no_process_and_a_folder_that_says_how_to_resume(dmot, sent, code):
    with started([*DMOT, "run", "quickstart", "--runs=500", "--out=out"], "log") as driver:
        wait_for(lambda: saved_runs("out") and "MLflow:" in Path("log").read_text(), "a first run")
        processes = family(driver)
        assert sum("NodeActor" in " ".join(each.cmdline()) for each in alive(processes)) == 4
        os.killpg(driver.pid, sent) if sent == signal.SIGINT else driver.terminate()
        assert driver.wait(120) == code
        wait_for(lambda: not alive(processes), "every process to end", 30)
    assert not re.search("Traceback|SIGTERM received", Path("log").read_text())
    assert "dmot run out/config.yaml --out out" in dmot("report", "out").out
    assert {run.info.status for run in mlflow_runs("quickstart").values()} == {"KILLED"}


@pytest.mark.slow
def test_nothing_outside_is_contacted():
    assert_quiet_study("--runs=1", "--placement=packed")


@pytest.mark.slow
def test_the_private_ray_has_a_token_our_home_and_only_our_cores():
    assert_private_ray()


def test_a_guard_that_cannot_be_set_starts_nothing_and_a_shortcut_is_done_without():
    program = """
import os, psutil, dmot_ray, ray._private.node as node, ray.tune.execution.class_cache as cache
from dmot_ray.runtime import hooks
from dmot_ray.runtime.session import ray_session
def moved(owner, name):
    value = getattr(owner, name)
    delattr(owner, name)
    try:
        with hooks.lean_head(), hooks.lean_tune():
            pass
        if name == "start_api_server":
            with ray_session(None):
                pass
    except dmot_ray.StudyError as error:
        print(error, psutil.Process().children())
    setattr(owner, name, value)
moved(node.Node, "start_monitor")
moved(cache, "DEFAULT_ENV_VARS")
moved(node.Node, "start_api_server")
try:
    with ray_session(None):
        pass
except dmot_ray.StudyError as error:
    print(error, psutil.Process().children())
"""
    variables = {**os.environ, "RAY_AUTH_MODE": "disabled"}
    server, token = subprocess.check_output(
        [sys.executable, "-c", program], env=variables, text=True
    ).splitlines()
    assert re.search(r"leave out its API server.*--placement inline.* \[\]$", server)
    assert re.search(r"Set RAY_AUTH_MODE=token before.* \[\]$", token)


def test_private_parts_of_ray_are_used_in_one_module():
    private = re.compile(r"ray(\.\w+)*\._[a-z]|ray\.core\.|ray\.tune\.execution|\._do_request")
    sources = [*(ROOT / "dmot_ray").rglob("*.py"), *(ROOT / "jobs").glob("*.py")]
    assert [path.name for path in sources if private.search(path.read_text())] == ["hooks.py"]


def test_ray_client_in_the_environment_is_refused_not_ignored(dmot, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "ray://127.0.0.1:10001")
    for command in ("run", "submit"):
        code, _, err = dmot(command, "quickstart")
        assert (code, "http://HOST:8265" in err, Path("results").exists()) == (2, True, False)
    assert cluster_address("local") is None


def test_a_worker_of_another_version_takes_no_run():
    with pytest.raises(RuntimeError, match=r"and the study 0\.0\.1"):
        Shipment({}, {}, {}, "0.0.1").install()


def test_windows_is_told_to_use_wsl(dmot, monkeypatch):
    import dmot_ray.runtime.machine  # noqa: F401  Its libraries must see the real system.

    monkeypatch.setattr(sys, "platform", "win32")
    assert "inside WSL" in dmot("--version").err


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
