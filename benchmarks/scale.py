"""How time and memory grow with nodes, steps and runs."""

import functools
import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks.timing import Row, measure, medians
from dmot_ray import Results, load_config
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.node import InlineHosts

_BOTH = {"fusion.methods": "cdp-wgl,anchored", "keep_runs": 0}
_SIZES = ("hetero-35", "large-network")
_HOPS = ["fusion.at=all", "network.topology=radio", "network.range=300", "network.hop_limit=2"]


def _experiment(preset: str, settings: dict[str, Any]) -> Experiment:
    return Experiment.of([(0, load_config(preset, {**_BOTH, **settings}))])


def run_seconds(*experiments: Experiment) -> list[float]:
    """Return the median seconds of a run of each, inline."""
    coordinator = Coordinator(InlineHosts())
    return medians([functools.partial(coordinator.run, each, 0) for each in experiments], 3)


def nodes() -> Iterator[Row]:
    """Yield 1,000 nodes against 100; their memory on Ray; and all 1,000 fusing."""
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
    used = measure(
        ["run", "large-network", "--runs", "1", *(f"--set={each}" for each in _HOPS)], watch=True
    )
    yield Row(
        "one run of it, all 1,000 nodes fusing within 2 hops",
        "",
        f"{used.seconds:.0f} s, {used.tree:.2f} GiB in all",
        "",
    )


def most_nodes() -> Iterator[Row]:
    """Yield the limit of 10,000 nodes against 1,000, at the same density."""
    large = load_config("large-network", _BOTH).model_dump(mode="json")
    settings = {
        "area": {"x": [-12500, 12500], "y": [-8000, 8000]},
        "objects.count": 3500,
        "fusion.at": [2500],
        "sensors": [
            {**group, "grid": {**group["grid"], "rows": 80, "columns": 125}}
            for group in large["sensors"]
        ],
    }
    few, many = run_seconds(*(_experiment("large-network", each) for each in ({}, settings)))
    yield Row(
        "a run of 10,000 nodes and 3,500 objects, one node fusing",
        f"1,000 nodes: {few:.1f} s",
        f"{many:.1f} s",
        f"{many / few:.1f}× the time",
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
                arguments = [({},)]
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
    """Yield the driver's peak memory at ten times the runs, and what one more run costs it."""
    study = ["run", "quickstart", "--placement=auto", "--runs"]
    few, many = (measure([*study, count]) for count in ("200", "2000"))
    yield Row(
        "driver's peak memory, 2,000 runs of `quickstart`",
        f"200 runs: {few.root:.2f} GiB",
        f"{many.root:.2f} GiB",
        f"{many.root / few.root:.2f}×",
    )
    yield Row(
        "driver's CPU time for them",
        f"{few.root_cpu:.1f} s",
        f"{many.root_cpu:.1f} s",
        f"{1e3 * (many.root_cpu - few.root_cpu) / 1800:.1f} ms a run",
    )


def actors() -> Iterator[Row]:
    """Yield 100 real node actors, all fusing, against `packed`. It needs about 12 GiB."""
    study = ["run", "hetero-35", "--runs=1", "--methods=cdp-wgl,anchored", "--set=fusion.at=all"]
    used, tables = [], []
    with tempfile.TemporaryDirectory() as folder:
        for placement in ("packed", "actor-per-node"):
            out = Path(folder, placement)
            used.append(measure([*study, f"--placement={placement}", f"--out={out}"], watch=True))
            tables.append(
                [
                    Results(out).table(name).drop(pl.selectors.ends_with("_ms"))
                    for name in ("steps", "tracks", "estimates")
                ]
            )
    same = all(a.equals(b) for a, b in zip(*tables, strict=True))
    packed, own = (
        f"{each.actors} actors: {each.seconds:.0f} s, {each.tree:.1f} GiB" for each in used
    )
    yield Row(
        "one run of `hetero-35`, all fusing, as `actor-per-node`",
        f"`packed`, {packed}",
        own,
        f"{sum(map(len, tables[1])):,} rows, {'bit-identical' if same else 'DIFFERENT'}",
    )
