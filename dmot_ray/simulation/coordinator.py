"""The coordinator: it plays runs on a set of hosts, and times them."""

import time

import numpy as np

from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.hosts import Hosts, InlineHosts
from dmot_ray.simulation.meter import Meter
from dmot_ray.simulation.record import Tables
from dmot_ray.simulation.run import Run, RunInput
from dmot_ray.simulation.warmup import warm_coordinator


class Coordinator:
    """Runs experiments on a set of hosts, with one round trip to each for a round of messages."""

    def __init__(self, hosts: Hosts) -> None:
        self._hosts, self._meter = hosts, Meter()

    def run(self, experiment: Experiment, run: int, recorded: RunInput = None) -> Tables:
        """Simulate, score and time one run, on `recorded` objects or detections if given."""
        hosts, meter, nodes = self._hosts, self._meter, experiment.config.node_count
        count = min(len(hosts), nodes)
        shares = [np.arange(host, nodes, count) for host in range(count)]
        ready = hosts.call("start", [(experiment, run, ids.tolist()) for ids in shares])
        warm_coordinator(experiment)
        ready()  # The clock starts once every process has loaded its kernels.
        meter.start()
        started, began = time.time(), time.perf_counter()
        tables = Run(hosts, shares, experiment, run, recorded).play(meter)
        wall_s, usages = time.perf_counter() - began, [meter.read()]
        usages += [] if isinstance(hosts, InlineHosts) else hosts.call("usage", [()] * count)()
        cpu_s, idle_bytes, peak_bytes = map(sum, zip(*usages, strict=True))
        points = list(experiment.points)
        tables["timing"] = [{
            "point": np.array(points), "run": run, "nodes": nodes, "steps": experiment.config.steps,
            "wall_s": wall_s, "cpu_s": cpu_s, "peak_bytes": peak_bytes, "idle_bytes": idle_bytes,
            "started": started, "shared_by": len(points),
        }]  # fmt: skip
        return tables
