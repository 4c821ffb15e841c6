"""Small builders that many tests share."""

import contextlib
import socket
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np
import polars as pl
import psutil
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import dmot_ray
from dmot_ray import Estimates, Inbox, load_config
from dmot_ray.config.resizing import resized
from dmot_ray.filters import Equipment
from dmot_ray.fusion.consensus import average_clusters
from dmot_ray.methods.adapters.node_algorithms import arguments_of, make_algorithm
from dmot_ray.methods.custom import method_of
from dmot_ray.metrics.registry import METRICS
from dmot_ray.models.labels import pack_label
from dmot_ray.models.state import PLANE
from dmot_ray.models.streams import StreamKey
from dmot_ray.network.envelopes import Envelopes
from dmot_ray.numerics.matching import match, matching_workspace
from dmot_ray.numerics.ordering import Groups
from dmot_ray.scenario.layout import lay_out
from dmot_ray.scenario.scans import generate_scans
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.node import InlineHosts
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.stored.journal import Journal
from dmot_ray.tracking.density import Density

ROOT = Path(__file__).parents[1]
DMOT = [sys.executable, "-m", "dmot_ray"]
SMALL = {"runs": 2, "steps": 20, "placement": "inline"}
ROUGH = {
    "loss": 0.2, "burst_loss": 0.1, "delay": 1, "jitter": 1, "hop_limit": 2, "byte_budget": 600,
    "hold": 2,
    "outages": [{"start": 5, "steps": 4, "nodes": [1]}],
    "partitions": [{"start": 12, "steps": 3, "share": 0.5}],
}  # fmt: skip
make_workspace = numba.njit(lambda columns: matching_workspace(columns))
run_match = numba.njit(lambda *given: match(*given))
rngs = st.integers(0, 2**32).map(np.random.default_rng)


def at_rest(positions):
    states = np.zeros((len(positions), 4))
    states[:, ::2] = np.reshape(positions, (-1, 2))
    return states


def inbox(positions, nodes=None, step=0):
    """Estimates at rest, born at step 0; by default each from its own node."""
    count = len(positions)
    nodes = np.arange(count) if nodes is None else np.array(nodes, np.int64)
    return Inbox.on_time(
        step, Estimates(pack_label(0, nodes, np.arange(count)), at_rest(positions))
    )


def scattered(rng, count):
    objects = rng.uniform(0, 600, (8, 2))
    return inbox(
        objects[rng.integers(8, size=count)] + rng.normal(0, 8, (count, 2)),
        rng.integers(6, size=count),
    )


def envelopes(step, sizes, hops=1, to=-1, round_=0):
    """One message from each node that has a size."""
    senders = np.flatnonzero(sizes)
    zeros = np.zeros_like(senders)
    return Envelopes(
        step, round_, senders, zeros, np.array(sizes)[senders], zeros + hops, zeros + to
    )


def one_track(mean, covariance, existence=1.0):
    parts = ([0], [existence], [0, 1], [1.0], [mean], [covariance])
    return Density(*map(np.array, parts))


def scans_of(config, truth, run=0):
    """Yield the scans of each step."""
    return generate_scans(config, run, lay_out(config, run), truth)


def partition(cluster):
    return {frozenset(np.flatnonzero(cluster == each).tolist()) for each in set(cluster.tolist())}


def named(graph, step, labels, cluster):
    """Return each estimate's global label."""
    start, members, _ = average_clusters(np.zeros((len(labels), 4)), np.array(cluster, np.int64))
    names = graph.label(step, np.array(labels, np.int64), Groups(start, members))
    return np.repeat(names, np.diff(start))[np.argsort(members)].tolist()


def fuser(method, dt=1.0, **fusion):
    settings = load_config("quickstart", {"fusion": fusion}).fusion
    return method_of(settings, method).make_fuser(settings, dt, StreamKey(), PLANE)


def algorithms_of(config):
    """Return each node's algorithm, for a config's first method."""
    exchange, equipment = Experiment.of([(0, config)]).exchanges[0], Equipment(config, 0)
    keys = [StreamKey(node=node) for node in range(config.node_count)]
    return [make_algorithm(exchange.lane, arguments_of(exchange, equipment, key)) for key in keys]


def simulate(preset, settings, run=0, hosts=1):
    """Return the blocks of one run's `steps` table, by method."""
    experiment = Experiment.of([(0, resized(load_config(preset, settings)))])
    blocks = Coordinator(InlineHosts(hosts)).run(experiment, run)["steps"]
    return {block["method"]: block for block in blocks}


def assert_same(one, other, skip=("_ms", "point", "method")):
    for name in one:
        if not name.endswith(skip):
            np.testing.assert_array_equal(one[name], other[name], err_msg=name)


def study(settings=None, out=None, config="quickstart", **options):
    options = {"mlflow": False, "quiet": True, **options}
    return dmot_ray.run_study(config, {**SMALL, **(settings or {})}, out=out, **options)


def assert_same_results(one, other, tables=("summary", "steps", "truth", "estimates", "tracks")):
    for name in tables:
        a, b = (each.table(name).drop(pl.selectors.contains("_ms")) for each in (one, other))
        assert len(a)
        assert_frame_equal(a, b, check_exact=True)


def mlflow_client():
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{Path('mlflow.db').absolute()}")


def mlflow_runs(experiment):
    """Return the runs in this folder's store by name, in the order in which MLflow lists them."""
    client = mlflow_client()
    runs = client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    assert len({run.info.run_name for run in runs}) == len(runs)
    return {run.info.run_name: run for run in runs}


def wait_for(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return found


def free_port():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        return free.getsockname()[1]


def saved_runs(folder):
    return sum(len(entry.tasks) for entry in Journal(Folder(folder), METRICS))


def alive(processes):
    def lives(process):
        with contextlib.suppress(psutil.Error):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    return list(filter(lives, processes))


def family(process):
    with contextlib.suppress(psutil.Error):
        return [process, *process.children(recursive=True)]
    return []


def kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


@contextlib.contextmanager
def started(command, log, **options):
    """Yield a process in a session of its own; it and its descendants end with the block."""
    with Path(log).open("ab") as file:
        process = psutil.Popen(
            [str(each) for each in command],
            stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True, **options,
        )  # fmt: skip
    try:
        yield process
    finally:
        kill(family(process))
        process.wait()
