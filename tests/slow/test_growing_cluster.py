"""A cluster whose workers come and go, as spot machines under an autoscaler do."""

import contextlib
import re
from pathlib import Path

import pytest
from helpers import assert_same_results, saved_runs, study, wait_for
from hosts import lan
from service import API, Service

pytestmark = pytest.mark.slow
BRAKE = """
import os, time, dmot_ray
class Brake:
    def __init__(self):
        time.sleep(1.0 * os.path.exists(os.path.expanduser("~/brake")))
    def fuse(self, inbox):
        return dmot_ray.Estimates.empty()
"""


@contextlib.contextmanager
def braked(service):
    """Slow down studies with the method `brake:Brake`, so that none ends inside the block."""
    for folder in (Path(), service.client.folder):
        (folder / "brake.py").write_text(BRAKE)
    for host in service.workers:
        (host.folder / "brake").touch()
    try:
        yield
    finally:
        for host in service.workers:
            (host.folder / "brake").unlink()


@pytest.fixture(scope="module")
def cluster():
    with lan(4) as hosts:
        yield Service(hosts, patience=240)


@pytest.fixture
def service(cluster):
    cluster.kill_workers()
    return cluster


def test_a_small_cluster_is_asked_to_grow_and_used_as_it_does(service):
    service.start_workers(1)
    settings = {"runs": 1000, "steps": 60, "placement": "auto"}
    settings["fusion.methods"] = "cdp-wgl,brake:Brake"
    with braked(service):
        job = service.submit("demand", settings)
        wait_for(lambda: service.cores_asked_for() >= 100, "demand for 100 cores")
    # Its batches now end faster than a new actor starts, which must not starve that.
    service.start_workers(2)
    wait_for(lambda: service.has_actor(service.workers[1], "Coordinator"), "work for it", 60)
    results, log = service.collect(job, "demand")
    assert log.count("Placement") == 1
    timing = results.table("timing").sort("started")
    assert (timing["started"].diff() < timing["wall_s"].shift()).any()  # Two ran at once.
    assert timing["run"].sort().to_list() == list(range(1000))
    wait_for(lambda: not service.cores_asked_for(), "the demand to end")


def test_a_cap_holds_the_demand_down(service):
    service.start_workers(1)
    settings = {"runs": 1000, "placement": "auto"}
    job = service.submit("capped", settings, "--cores=5")
    wait_for(lambda: saved_runs(service.head.folder / "results/capped") > 20, "some runs")
    assert 1 <= wait_for(service.cores_asked_for, "demand") <= 5
    service.client.run("dmot", "jobs", "stop", job, API)


@pytest.mark.parametrize(
    ("placement", "runs", "lost"),
    [("auto", 450, [1]), ("auto", 450, [0, 1]), ("actor-per-node", 90, [1])],
    ids=["one of two", "all", "half of each run"],
)
def test_a_preemption_costs_no_retry_and_changes_no_result(service, placement, runs, lost):
    service.start_workers(2)
    name = f"spot-{placement}-{len(lost)}"
    settings = {"runs": runs, "steps": 20, "fusion.methods": "anchored,brake:Brake", "retries": 0}
    with braked(service):
        job = service.submit(name, settings, f"--placement={placement}")
        wait_for(lambda: saved_runs(service.head.folder / "results" / name) >= 3, "some runs")
        for number in lost:
            service.preempt(service.workers[number])
    if len(lost) == 2:
        wait_for(
            lambda: "asking for one" in service.client.run("dmot", "jobs", "show", job, API).stdout,
            "demand",
        )
        service.start_workers(2)
    results, log = service.collect(job, name)
    assert "pre-empted" in log
    assert not re.search(r"Run \d+ failed", log)
    assert_same_results(results, study(settings))


def test_node_actors_that_need_a_second_machine_ask_for_it(service):
    # Four fifths of it are planned: for a coordinator with two node actors, or four of those alone.
    small = {"memory": 700 << 20}
    service.start_workers(1, **small)
    job = service.submit("wide", {"runs": 2, "steps": 20})
    wait_for(lambda: service.cores_asked_for() == 2, "demand for two cores")
    service.start_workers(2, **small)
    results, _ = service.collect(job, "wide")
    assert results.table("timing").select("cores", "actors").unique().rows() == [(2, 4)]
    assert_same_results(results, study())
