"""How time and memory grow with nodes, steps and runs."""

import functools
import tempfile
import tracemalloc
from collections.abc import Iterator
from typing import Any

from benchmarks.actors import WITHIN_TWO_HOPS
from benchmarks.timing import Row, Usage, measure, medians
from dmot_ray import Results, load_config
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.node import InlineHosts

_BOTH = {"fusion.methods": "cdp-wgl,anchored", "keep_runs": 0}
_SIZES = ("hetero-35", "large-network")


def _experiment(preset: str, settings: dict[str, Any]) -> Experiment:
    return Experiment.of([(0, load_config(preset, {**_BOTH, **settings}))])


def run_seconds(*experiments: Experiment) -> list[float]:
    """Return the median seconds of a run of each, inline."""
    coordinator = Coordinator(InlineHosts())
    return medians([functools.partial(coordinator.run, each, 0) for each in experiments], 3)


def nodes() -> Iterator[Row]:
    """Yield 1,000 nodes against 100, and their memory on Ray."""
    nine = {"fusion.methods": list(load_config("hetero-35").fusion.methods)}
    for work, settings in (("its two methods", {}), ("all nine methods", nine)):
        small, large = run_seconds(*(_experiment(name, settings) for name in _SIZES))
        yield Row(
            f"a run of `large-network`, one node fusing, {work}",
            f"100 nodes: {small:.2f} s",
            f"{large:.2f} s",
            f"{large / small:.1f}× the time",
        )
    used = measure(["run", "large-network"], watch=True)
    yield Row(
        "`dmot run large-network` (5 runs)",
        "",
        f"{used.seconds:.0f} s, {used.tree:.2f} GiB in all",
        "",
    )


def _all_fusing(nodes: int) -> tuple[Usage, dict[str, Any]]:
    """Return what a command with one run used, and that run's own timing."""
    settings = {**WITHIN_TWO_HOPS, "metrics.radius": 400, "nodes": nodes}
    command = ["run", "large-network", "--runs=1", "--placement=packed", "--no-mlflow"]
    command += [f"--set={key}={value}" for key, value in settings.items()]
    with tempfile.TemporaryDirectory() as out:
        used = measure([*command, f"--out={out}"], watch=True)
        return used, Results(out).table("timing").row(0, named=True)


def most_nodes() -> Iterator[Row]:
    """Yield the limit of 10,000 nodes against 1,000, at the same density, all of them fusing."""
    (few, few_run), (many, many_run) = _all_fusing(1000), _all_fusing(10_000)
    grown = [(each["peak_bytes"] - each["idle_bytes"]) / 2**30 for each in (few_run, many_run)]
    figures = {
        "10,000 nodes, all fusing, `packed`: the whole command": ("s", few.seconds, many.seconds),
        "its memory in all": ("GiB", few.tree, many.tree),
        "the run alone": ("s", few_run["wall_s"], many_run["wall_s"]),
        "the memory that the run adds to its actors": ("GiB", *grown),
    }
    for work, (unit, small, large) in figures.items():
        yield Row(
            work, f"1,000 nodes: {small:.3g} {unit}", f"{large:.3g} {unit}", f"{large / small:.1f}×"
        )


def node_memory(experiment: Experiment) -> float:
    """Return the MiB that the nodes still hold at the last step of a run."""
    held = [0]

    class Watched(InlineHosts):
        def call(self, method: str, arguments: Any, shared: Any = ()) -> Any:
            if method == "finish":
                super().call("report", arguments)
                before = tracemalloc.get_traced_memory()[0]
                self[0].region.switch(0, range(experiment.config.node_count))
                held[0] = before - tracemalloc.get_traced_memory()[0]
                arguments = {0: ({},)}
            return super().call(method, arguments, shared)

    tracemalloc.start()
    Coordinator(Watched()).run(experiment, 0)
    tracemalloc.stop()
    return held[0] / 2**20


def steady(steps: int, settings: dict[str, Any]) -> Experiment:
    """Return so many steps of `hetero-35`, with objects born at a steady rate."""
    objects = {"count": steps // 2, "birth_steps": list(range(0, steps, 2))}
    objects |= {"short_lived": 1, "lifetime": [20, 30]}
    return _experiment("hetero-35", {"steps": steps, "objects": objects, **settings})


def steps() -> Iterator[Row]:
    """Yield ten times the steps."""
    short, long = steady(100, {}), steady(1000, {})
    few, many = run_seconds(short, long)
    yield Row(
        "1,000 steps", f"100 steps: {few:.2f} s", f"{many:.2f} s", f"{many / few:.1f}× the time"
    )
    few, many = node_memory(short), node_memory(long)
    yield Row(
        "memory of the 100 nodes after them",
        f"{few:.2f} MiB",
        f"{many:.2f} MiB",
        f"{many / few:.2f}×",
    )


def runs() -> Iterator[Row]:
    """Yield what one more run costs the driver, from its dealing out to the report.

    That is the serial part of a study, from which the last row projects.
    """
    cases = [
        ("quickstart", ["--methods=cdp-wgl,cdp-unweighted,anchored,local-only"], 200, 4000),
        ("hetero-35", [], 40, 600),
    ]
    for preset, options, few_runs, many_runs in cases:
        study = ["run", preset, *options, "--placement=auto", "--no-mlflow"]
        with tempfile.TemporaryDirectory() as out:
            measure([*study, "--runs=2"])  # Only the first looks through the kernels.
            few = measure([*study, f"--runs={few_runs}"])
            many = measure([*study, f"--runs={many_runs}", f"--out={out}"])
            run_ms = 1e3 * Results(out).table("timing")["wall_s"].to_numpy().mean()
        driver_ms = 1e3 * (many.root_cpu - few.root_cpu) / (many_runs - few_runs)
        yield Row(
            f"the driver's CPU time for {many_runs:,} runs of `{preset}`",
            f"{few_runs:,} runs: {few.root_cpu:.1f} s",
            f"{many.root_cpu:.1f} s",
            f"{driver_ms:.2f} ms a run",
        )
        yield Row(
            "its peak memory",
            f"{few.root:.2f} GiB",
            f"{many.root:.2f} GiB",
            f"{many.root / few.root:.2f}×",
        )
        yield Row(
            "projected, not measured: the cores that it could keep busy",
            f"a run takes {run_ms:.0f} ms",
            "",
            f"{run_ms / driver_ms:,.0f} cores",
        )
