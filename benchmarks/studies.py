"""Whole studies: real time, two cores against one, and the paper's scenario."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.actors import Runner, experiment_of
from benchmarks.timing import Row, measure, medians, on_cores
from dmot_ray import load_config, rescore, run_study
from dmot_ray.runtime.session import ray_session
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.node import InlineHosts


def real_time() -> Iterator[Row]:
    """Yield the time of one warm run in which all 100 nodes fuse, on two node actors."""
    experiment = experiment_of("hetero-35", {"fusion.at": "all", "fusion.methods": "cdp-wgl"})
    with ray_session(None):
        runner = Runner(2)
        [seconds] = medians([lambda: runner.run(experiment, 1)], 5)
    config = experiment.config
    simulated = config.steps * config.dt
    work = "`hetero-35`, all 100 nodes fusing with `cdp-wgl`, on Ray, scoring included"
    yield Row(
        work,
        f"{simulated:g} s simulated",
        f"{seconds:.2f} s",
        f"{simulated / seconds:.1f}× real time",
    )


def shares() -> Iterator[Row]:
    """Yield where the CPU time of a run of `hetero-35` goes, inline."""
    experiment, coordinator = (
        Experiment.of([(0, load_config("hetero-35"))]),
        Coordinator(InlineHosts()),
    )
    coordinator.run(experiment, 1)
    began = time.thread_time()
    blocks = coordinator.run(experiment, 2)["steps"]
    total, spent = time.thread_time() - began, defaultdict[str, float](float)
    spent["the 100 local filters"] = blocks[0]["filter_ms"].sum() * experiment.config.node_count
    sets = [lanes for exchange in experiment.exchanges for lanes in exchange.sharing()]
    for first, *_ in sets:  # Shared clusters count once.
        family = blocks[first]["method"].partition("-")[0]
        name = {"ms": "`ms-lmb`", "dbscan": "scikit-learn's DBSCAN"}.get(family)
        spent[name or "the other fusers"] += blocks[first]["fusing_ms"].sum()
    spent["setting up, scans, routing and scoring"] = 1e3 * total - sum(spent.values())
    for name, ms in spent.items():
        yield Row(
            f"in a run of `hetero-35`: {name}", "", f"{ms / 1e3:.2f} s", f"{ms / 1e3 / total:.0%}"
        )


def _against_one_core(work: str, command: list[str]) -> Row:
    on_ray = measure(command).seconds
    with on_cores(1):
        inline = measure([*command, "--placement=inline"]).seconds
    return Row(
        work,
        f"inline on 1 core: {inline:.0f} s",
        f"{on_ray:.0f} s on Ray",
        f"{inline / on_ray:.2f}× faster",
    )


def whole(runs: int) -> Iterator[Row]:
    """Yield `hetero-35` with all methods, report and MLflow: on Ray, and inline on one core."""
    measure(["run", "hetero-35", "--runs=1", "--placement=inline"])  # Fills the kernel cache.
    yield _against_one_core(
        f"`dmot run hetero-35 --runs {runs}`, start-up, report and MLflow included",
        ["run", "hetero-35", f"--runs={runs}"],
    )


def tuning() -> Iterator[Row]:
    """Yield a whole tuning on Ray, against inline on one core."""
    yield _against_one_core(
        "`dmot tune hetero-35 --method cdp-wgl`, start-up and report included",
        ["tune", "hetero-35", "--method=cdp-wgl", "--no-mlflow"],
    )


def revising() -> Iterator[Row]:
    """Yield what it costs to rescore a study, and to add a method, against running it anew."""
    settings = {"runs": 20, "keep_runs": 20, "placement": "inline"}
    methods = [*load_config("hetero-35").fusion.methods]
    other = {"metrics.cutoff": 50}
    quiet: dict[str, Any] = {"mlflow": False, "quiet": True}

    def seconds(work: Callable[..., object], *given: Any, out: Path) -> float:
        began = time.perf_counter()
        work(*given, out=out, **quiet)
        return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as scratch:
        old = Path(scratch, "old")
        fewer = {**settings, "fusion.methods": [name for name in methods if name != "anchored"]}
        run_study("hetero-35", fewer, out=old, **quiet)
        added = seconds(run_study, "hetero-35", settings, out=old)
        rescored = seconds(rescore, old, other, out=Path(scratch, "rescored"))
        anew = seconds(run_study, "hetero-35", {**settings, **other}, out=Path(scratch, "anew"))
    for work, own in (("adding `anchored` to", added), ("rescoring", rescored)):
        yield Row(
            f"{work} 20 kept runs of `hetero-35`, inline, with the tables and the report",
            f"all nine methods anew: {anew:.1f} s",
            f"{own:.1f} s",
            f"{anew / own:.1f}× faster",
        )
