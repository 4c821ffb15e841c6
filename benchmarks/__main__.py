"""Print the benchmarks as a Markdown table: `make benchmark`, or `python -m benchmarks PART...`."""

import argparse
import importlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import dmot_ray
from benchmarks import (
    actors,
    algorithms,
    declared,
    first_release,
    live,
    lmb,
    mesh,
    radio,
    reading,
    replay,
    scale,
    space,
    studies,
)
from benchmarks.timing import Row


def _kernels(folder: Path | None) -> Iterator[Row]:
    kernels = importlib.import_module("benchmarks.kernels")
    yield from kernels.fusion()
    if folder:
        yield kernels.scoring(folder)
        return
    with tempfile.TemporaryDirectory() as scratch:
        settings = {"runs": 1, "fusion.methods": "cdp-wgl", "placement": "inline"}
        results = dmot_ray.run_study(
            "hetero-35", settings, out=Path(scratch, "run"), mlflow=False, quiet=True
        )
        for table, name in (("truth", "truth"), ("tracks", "scored-tracks")):
            results.table(table).write_csv(Path(scratch, f"{name}.csv"))
        yield kernels.scoring(Path(scratch))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "parts",
    nargs="*",
    help="by default, all but mesh-growth, most-nodes, actors, declared, reading, replay and ns-3",
)
parser.add_argument("--files", type=Path, help="truth.csv and scored-tracks.csv; else simulated")
parser.add_argument(
    "--peer", type=Path, default=Path(".venv-peer/bin/python"), help="the Rust peer's Python"
)
parser.add_argument("--runs", type=int, default=100, help="of the whole study")
parser.add_argument(
    "--against", default=first_release.FIRST_RELEASE, help="the commit of the parts first-..."
)
given = parser.parse_args()
parts: dict[str, Callable[[], Iterator[Row]]] = {
    "first-release": lambda: first_release.runs(given.against),
    "first-start": lambda: first_release.starts(given.against),
    "lmb": lambda: lmb.rows(given.peer),
    "kernels": lambda: _kernels(given.files),
    "peer-fusion": lambda: algorithms.peers(given.peer),
    "algorithms": algorithms.times,
    "algorithm-memory": algorithms.memory,
    "real-time": studies.real_time,
    "shares": studies.shares,
    "study": lambda: studies.whole(given.runs),
    "second-release": lambda: first_release.whole_study(first_release.SECOND_RELEASE, given.runs),
    "tuning": studies.tuning,
    "revising": studies.revising,
    "large-run": actors.one_large_run,
    "nodes": scale.nodes,
    "steps": scale.steps,
    "runs": scale.runs,
    "space": space.rows,
    "live": live.rows,
    "radio": radio.cost,
    "mesh-speed": mesh.real_time,
    "mesh-failures": mesh.failures,
    "mesh-growth": mesh.growth,
    "most-nodes": scale.most_nodes,
    "actors": actors.against_bare,
    "declared": declared.rows,
    "reading": reading.rows,
    "replay": replay.rows,
    "ns-3": radio.beside_ns3,
}
if unknown := set(given.parts) - set(parts):
    parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
print("| work | peer or baseline | ours | ratio |\n| --- | --- | --- | --- |")
for part in given.parts or list(parts)[:-7]:
    for row in parts[part]():
        print(f"| {' | '.join(row)} |", flush=True)
