"""The coordinator: it plays runs on a set of hosts, and times them."""

import time

import numpy as np

from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.hosts import Hosts
from dmot_ray.simulation.meter import Meter
from dmot_ray.simulation.node import InlineHosts
from dmot_ray.simulation.record import RunTables
from dmot_ray.simulation.run import Run, RunInput
from dmot_ray.simulation.warmup import warm_coordinator


class Coordinator:
    """Runs experiments on a set of hosts, with one round trip to each for a round of messages."""

    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self._meter = Meter()

    def run(self, experiment: Experiment, run: int, recorded: RunInput = None) -> RunTables:
        """Simulate, score and time one run, on `recorded` objects or detections if given."""
        config = experiment.config
        began = time.perf_counter()
        playing = Run(self._hosts, experiment, run, recorded)
        drawing_s = time.perf_counter() - began
        ready = playing.start()
        warm_coordinator(experiment)
        ready()  # The clock stands still until every process has loaded its kernels.
        self._meter.start()
        started = time.time() - drawing_s
        began = time.perf_counter() - drawing_s
        for _ in playing.steps():
            self._meter.look()
        tables = playing.finish()
        wall_s = time.perf_counter() - began
        usages = [self._meter.read()]
        if not isinstance(self._hosts, InlineHosts):
            usages += self._hosts.call("usage", dict.fromkeys(range(len(playing.regions)), ()))()
        cpu_s, idle_bytes, peak_bytes = map(sum, zip(*usages, strict=True))
        points = list(experiment.points)
        timing = {
            "point": np.array(points),
            "run": run,
            "nodes": config.node_count,
            "steps": config.steps,
            "wall_s": wall_s,
            "cpu_s": cpu_s + drawing_s,
            "peak_bytes": peak_bytes,
            "idle_bytes": idle_bytes,
            "started": started,
            "shared_by": len(points),
        }
        return {**tables, "timing": [timing]}
