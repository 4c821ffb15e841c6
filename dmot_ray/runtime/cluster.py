"""What the connected Ray cluster has, whether it can run our code, and asking it for more."""

import os
import time
from collections.abc import Callable
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

import dmot_ray
from dmot_ray.errors import InputError
from dmot_ray.runtime.placement import Layout, Machine, Need, choose_layout, too_large

_FIRST_WAIT, _LATER_WAIT = 15, 900
_PLANNED = 0.8  # Of a machine's memory.


def patience(*, under_way: bool) -> float:
    """Return the seconds to wait for missing workers.

    A cluster that has had workers will likely replace them, so a study under way waits longer.
    """
    text = os.environ.get("DMOT_WAIT_FOR_WORKERS", str(_LATER_WAIT if under_way else _FIRST_WAIT))
    if not text.isdecimal():
        raise InputError(
            f"DMOT_WAIT_FOR_WORKERS is '{text}'; it must be a whole number of seconds."
        )
    return float(text)


def _workers() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU", 0) >= 1]


def machines() -> list[Machine]:
    """Return the live machines that have cores, with the memory that runs may plan on.

    KubeRay declares a container's whole limit, in which the object store and Ray itself live too.
    """
    found = (node["Resources"] for node in _workers())
    return [Machine(int(each["CPU"]), _PLANNED * each.get("memory", 0)) for each in found]


def bundles(layout: Layout, need: Need) -> list[dict[str, float]]:
    """Return what one run reserves, core by core.

    Memory is asked for only where it is scarcer than cores, since an autoscaler that has not been
    told its machines' memory would start none for such a request.
    """
    shares = layout.core_bytes(need)
    if all(max(shares) * machine.cpus <= machine.memory for machine in machines()):
        return [{"CPU": 1} for _ in shares]
    return [{"CPU": 1, "memory": int(share)} for share in shares]


def layout_when_ready(need: Need, say: Callable[[str], None], *, under_way: bool) -> Layout:
    """Lay out some runs, once the cluster can hold one of them; until then, ask it to grow."""
    seconds = patience(under_way=under_way)
    longer = (
        f"none came in {seconds:g} s. If they are on their way, raise DMOT_WAIT_FOR_WORKERS "
        "(seconds) on the cluster."
    )
    if not machines():
        say(f"The cluster has no worker with a CPU; asking for one, for up to {seconds:g} s.")
        if not _demand([{"CPU": 1}], lambda: bool(machines()), seconds):
            raise InputError(f"the cluster has no CPU. Add a worker: {longer}")
    have = machines()
    layout = choose_layout(need, have, may_grow=True)
    if not layout.concurrent:
        say(f"The cluster is too small for a run; asking for {layout.cpus} cores.")
        wanted = bundles(layout, need)
        if not _demand(wanted, lambda: layout.room(need, machines()) > 0, seconds):
            raise InputError(f"{too_large(layout, need, have)} Or add workers: {longer}")
    _check_versions()
    return layout._replace(concurrent=max(layout.concurrent, 1))


def _demand(wanted: list[dict[str, float]], met: Callable[[], bool], seconds: float) -> bool:
    """Show an autoscaler what is missing, until it is there or the time is up."""
    group, deadline = ray.util.placement_group(wanted), time.monotonic() + seconds
    try:
        while not met() and time.monotonic() < deadline:
            time.sleep(0.5)
        return met()
    finally:
        ray.util.remove_placement_group(group)


def _check_versions() -> None:
    """Refuse workers that have another version. Those that join later are checked by each run."""

    def version() -> str:  # Nested, so that it travels by value to a machine without the package.
        import importlib

        try:
            return str(importlib.import_module("dmot_ray").__version__)
        except ImportError:
            return "none"

    probe = ray.remote(version)
    asked = {
        probe.options(
            num_cpus=0,
            scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False),
        ).remote(): node["NodeManagerAddress"]
        for node in _workers()
    }
    for answer in ray.wait(list(asked), num_returns=len(asked), timeout=30)[0] if asked else ():
        try:
            found = ray.get(answer)
        except ray.exceptions.RayError:
            continue  # A machine that has just gone costs a retry later, not the study.
        if found != dmot_ray.__version__:
            raise InputError(
                f"the worker at {asked[answer]} has dmot-ray version {found}, and this is "
                f"{dmot_ray.__version__}. Install the same on every machine."
            )
