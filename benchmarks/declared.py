"""A study and a tuning on a Ray cluster that declares more cores than this machine has.

Their runs sleep, so this measures how well the driver keeps workers busy, and nothing of the
workers' own speed. The clock starts when the last worker begins its first run, and stops when the
last run ends.
"""

import contextlib
import logging
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import dmot_ray
from benchmarks.timing import Row
from dmot_ray.runtime.embedded import private_instance
from dmot_ray.runtime.variables import environment


class Shape(NamedTuple):
    """A cluster, and the seconds for which each of its runs sleeps."""

    machines: int = 4
    cores_each: int = 8
    seconds: float = 1.0

    @property
    def cores(self) -> int:
        """Those of all its machines."""
        return self.machines * self.cores_each


class Use(NamedTuple):
    """How some work used a cluster.

    Attributes:
        workers: The processes that made any run.
        runs: Those that count, since the clock started. A tuning also makes some in vain.
        seconds: By that clock.
        efficiency: The share of the cores' time that went to those runs' sleep.
    """

    workers: int
    runs: int
    seconds: float
    efficiency: float


@contextlib.contextmanager
def declared_cluster(shape: Shape) -> Iterator[None]:
    """Connect to a private Ray with a head that has no core, and some more Ray nodes."""
    with private_instance(None) as options, contextlib.ExitStack() as stack:
        import ray
        from ray.cluster_utils import Cluster

        # It notes its address there, where no other program will take it for its own cluster.
        stack.enter_context(environment({"RAY_TMPDIR": options["_temp_dir"]}))
        head = {"num_cpus": 0, "include_dashboard": False}
        cluster = Cluster(initialize_head=True, head_node_args=head)
        stack.callback(cluster.shutdown)
        for _ in range(shape.machines):
            cluster.add_node(num_cpus=shape.cores_each)
        ray.init(cluster.address, logging_level=logging.ERROR, log_to_driver=False)
        stack.callback(ray.shutdown)
        yield


def _use(shape: Shape, work: Callable[[dict[str, Any], Path], int]) -> Use:
    """Measure some work, which takes settings and a folder, and returns how many runs count."""
    with tempfile.TemporaryDirectory() as notes, tempfile.TemporaryDirectory() as out:
        options = {"folder": notes, "workers": shape.cores, "seconds": shape.seconds, "shift": 30.0}
        sleeper = {"fuser": "benchmarks.sleeper:Sleeper", "options": options}
        fusion = {"at": [0], "methods": ["sleeper"], "custom": {"sleeper": sleeper}}
        with declared_cluster(shape):
            runs = work({"steps": 8, "placement": "auto", "fusion": fusion}, Path(out))
        times = [np.loadtxt(each) for each in Path(notes).iterdir()]
    started = max(each[0] for each in times)
    sleeps = np.concatenate([each[1:] for each in times])
    runs -= int((sleeps < started).sum())
    seconds = float(sleeps.max() + shape.seconds - started)
    return Use(len(times), runs, seconds, runs * shape.seconds / (shape.cores * seconds))


def study_use(shape: Shape, runs: int) -> Use:
    """Measure a study."""

    def work(settings: dict[str, Any], out: Path) -> int:
        settings["runs"] = runs
        results = dmot_ray.run_study("quickstart", settings, out=out, mlflow=False, quiet=True)
        return len(results.summary)

    return _use(shape, work)


def tuning_use(shape: Shape, trials: int) -> Use:
    """Measure a tuning that has as many trials at once as there are cores."""
    space = {
        "fusion.custom.sleeper.options.shift": {"uniform": [-40, 40]},
        "tracker.acceleration_std": {"log": [0.1, 50]},
    }

    def work(settings: dict[str, Any], out: Path) -> int:
        settings["runs"] = shape.cores
        settings["tune"] = {"trials": trials, "parallel": shape.cores, "space": space}
        tuning = dmot_ray.tune("quickstart", settings, out=out, mlflow=False, quiet=True)
        return int(tuning.trials()["runs"].sum()) + shape.cores * (2 if tuning.best else 1)

    return _use(shape, work)


def rows() -> Iterator[Row]:
    """Yield the efficiency of each on 32 declared cores. It needs about 10 GiB."""
    shape = Shape()
    works = {"a study of {:,} runs": (study_use, 2000), "a tuning of {} trials": (tuning_use, 300)}
    for name, (work, size) in works.items():
        use = work(shape, size)
        yield Row(
            f"{name.format(size)}, each run asleep for {shape.seconds:g} s, "
            f"on {shape.cores} cores in {shape.machines} Ray nodes",
            f"{use.runs:,} runs, ideally {use.runs * shape.seconds / shape.cores:.1f} s",
            f"{use.seconds:.1f} s on {use.workers} workers",
            f"efficiency {use.efficiency:.2f}",
        )
