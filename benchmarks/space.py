"""What a third dimension costs: the same runs in a plane and in space."""

import functools
from collections.abc import Iterator
from typing import Any

from benchmarks.timing import Row, medians
from dmot_ray import load_config
from dmot_ray.config.resizing import resized
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.node import InlineHosts

_RAISED = {"dimensions": 3, "area.z": [0, 100]}
_MESH = {"network": {"topology": "radio", "range": 300}, "steps": 25}
_CASES: dict[str, dict[str, Any]] = {
    "`hetero-35`, its nine methods": {},
    "the same, `ms-lmb` alone": {"fusion.methods": "ms-lmb"},
    "the same, `anchored` at 1,000 nodes": {"fusion.methods": "anchored", "nodes": 1000},
    **{
        f"the same on a mesh, `{method}`": {"fusion.methods": method, **_MESH}
        for method in ("gossip-lmb", "mesh-lmb", "gci-lmb", "aa-lmb")
    },
}


def rows() -> Iterator[Row]:
    """Yield the time of one run, with its scans and its scores, in this process."""
    for work, settings in _CASES.items():
        configs = (resized(load_config("hetero-35", settings | own)) for own in ({}, _RAISED))
        experiments = (Experiment.of([(0, config)]) for config in configs)
        calls = [functools.partial(Coordinator(InlineHosts()).run, each, 1) for each in experiments]
        flat, raised = medians(calls, repeats=3)
        yield Row(
            work, f"in a plane: {flat:.2f} s", f"in space: {raised:.2f} s", f"{raised / flat:.2f}"
        )
