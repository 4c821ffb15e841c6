"""One run on Ray's actors: an actor for each node against bare actors, and one large run.

The actors are started as a study starts them. Each run is timed after another, so start-up is left
out. Memory is PSS, which counts shared pages once.
"""

import contextlib
import pickle
import statistics
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.timing import Row, medians, on_cores
from dmot_ray import load_config
from dmot_ray.runtime.session import ray_session
from dmot_ray.runtime.shipping import Shipment
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.node import InlineHosts
from dmot_ray.simulation.warmup import compile_kernels

WITHIN_TWO_HOPS = {
    "fusion.at": "all",
    "network.topology": "radio",
    "network.range": 300,
    "network.hop_limit": 2,
}


class Cost(NamedTuple):
    """What a run took: seconds, and CPU seconds of its coordinator and of its node actors."""

    seconds: float
    coordinator: float
    nodes: float


def named(actor: str) -> list[psutil.Process]:
    """Return the processes of a class of actors that this program has started."""
    found = []
    for each in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if "".join(each.cmdline()).startswith(f"ray::{actor}"):
                found.append(each)
    return found


def _cpu_seconds(actor: str) -> float:
    return sum(sum(each.cpu_times()[:2]) for each in named(actor))


def _mean_mib(actor: str) -> float:
    return statistics.fmean(each.memory_full_info().pss for each in named(actor)) / 2**20


class Runner:
    """A coordinator actor with some node actors, on the Ray that is running."""

    def __init__(self, actors: int) -> None:
        from dmot_ray.runtime.actors import start_coordinator

        self._coordinator = start_coordinator(actors, Shipment({}, {}, {}))

    def run(self, experiment: Experiment, run: int) -> Cost:
        """Make a run."""
        import ray

        sent = pickle.dumps((experiment, None))
        before = _cpu_seconds("CoordinatorActor"), _cpu_seconds("NodeActor")
        began = time.perf_counter()
        self._answer = ray.get(self._coordinator.run.remote(sent, run))
        return Cost(
            time.perf_counter() - began,
            _cpu_seconds("CoordinatorActor") - before[0],
            _cpu_seconds("NodeActor") - before[1],
        )

    def errors(self) -> list[list[float]]:
        """Return each method's OSPA(2) at each step and node of the last run."""
        from dmot_ray.runtime.actors import unpacked

        return [block["ospa2"].tolist() for block in unpacked(self._answer)["steps"]]


def experiment_of(preset: str, settings: dict[str, Any]) -> Experiment:
    """Return an experiment whose kernels are compiled."""
    experiment = Experiment.of([(0, load_config(preset, settings))])
    compile_kernels(experiment)
    return experiment


class Footprint(NamedTuple):
    """The ms of a step of some actors, and the MiB of one of them."""

    step_ms: float
    mib: float


def _of_bare_actors(count: int, steps: int) -> Footprint:
    """In each step, all answer one call."""
    with ray_session(None):
        import ray

        class BareActor:  # It is sent by value, and so imports nothing of ours.
            def answer(self) -> None:
                pass

        def play() -> None:
            for _ in range(steps):
                ray.get([actor.answer.remote() for actor in actors])

        options: dict[str, Any] = {"num_cpus": 0, "enable_task_events": False}  # As ours have.
        bare: Any = ray.remote(**options)(BareActor)
        actors = [bare.remote() for _ in range(count)]
        [seconds] = medians([play], 3)
        return Footprint(1e3 * seconds / steps, _mean_mib("BareActor"))


def _of_node_actors(runner: Runner, experiment: Experiment) -> Footprint:
    """A step is the whole run, with its setting up and scoring, divided by its steps."""
    seconds = statistics.median([runner.run(experiment, run).seconds for run in range(4)][1:])
    inline = Coordinator(InlineHosts()).run(experiment, 3)["steps"]
    if runner.errors() != [block["ospa2"].tolist() for block in inline]:
        raise ValueError("the node actors give other errors than one process does")
    return Footprint(1e3 * seconds / experiment.config.steps, _mean_mib("NodeActor"))


def against_bare() -> Iterator[Row]:
    """Yield `hetero-35` on 100 node actors, against 100 bare ones. It needs 12 GiB.

    The bare ones go first, as even an idle actor takes a hundredth of a core.
    """
    all_fusing = {"fusion.at": "all", "fusion.methods": "cdp-wgl"}
    cases = {
        "`hetero-35`": experiment_of("hetero-35", {}),
        "the same with all nodes fusing by `cdp-wgl`": experiment_of("hetero-35", all_fusing),
    }
    config = load_config("hetero-35")
    bare = _of_bare_actors(config.node_count, config.steps)
    with ray_session(None):
        runner = Runner(config.node_count)
        for work, experiment in cases.items():
            ours = _of_node_actors(runner, experiment)
            yield Row(
                f"{work}, an actor for each node: a step",
                f"100 bare actors: {bare.step_ms:.0f} ms",
                f"{ours.step_ms:.0f} ms",
                f"{ours.step_ms / bare.step_ms:.2f}× the time",
            )
            yield Row(
                "the memory of one of them",
                f"{bare.mib:.1f} MiB",
                f"{ours.mib:.1f} MiB",
                f"{ours.mib / bare.mib:.2f}× the memory",
            )


def _packed_runs(experiment: Experiment, cores: int) -> list[Cost]:
    """Return the costs of the first two runs, with a node actor on each core."""
    with on_cores(cores), ray_session(None):
        runner = Runner(cores)
        runner.run(experiment_of("large-network", {**WITHIN_TWO_HOPS, "steps": 3}), 0)
        return [runner.run(experiment, run) for run in (0, 1)]


def one_large_run() -> Iterator[Row]:
    """Yield 1,000 nodes that all fuse: on two cores against one, and the coordinator's share."""
    experiment = experiment_of("large-network", WITHIN_TWO_HOPS)
    turns = [[_packed_runs(experiment, cores) for cores in (1, 2)] for _ in range(3)]
    for run, kind in ((1, "a run"), (0, "the run that is kept in full")):
        ones = [one[run] for one, _ in turns]
        twos = [two[run] for _, two in turns]
        ratios = [one.seconds / two.seconds for one, two in zip(ones, twos, strict=True)]
        one, two = (Cost(*np.median(each, axis=0)) for each in (ones, twos))
        yield Row(
            f"`large-network`, all nodes fusing within 2 hops of 300 m, `packed`: {kind}",
            f"1 core: {one.seconds:.1f} s",
            f"2 cores: {two.seconds:.1f} s",
            f"{np.median(ratios):.2f}× faster ({min(ratios):.2f} to {max(ratios):.2f})",
        )
        yield Row(
            "the coordinator's CPU time in it",
            f"node actors: {two.nodes:.1f} s",
            f"{two.coordinator:.2f} s",
            f"{two.coordinator / (two.coordinator + two.nodes):.1%} of the whole",
        )
