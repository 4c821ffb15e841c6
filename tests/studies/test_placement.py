"""What a machine offers, and how runs are laid out on machines."""

import os
from pathlib import Path

import pytest
from helpers import assert_same_results, study
from hypothesis import given
from hypothesis import strategies as st

from dmot_ray import InputError, describe_study, load_config
from dmot_ray.runtime.machine import this_machine
from dmot_ray.runtime.placement import Machine, Need, choose_layout
from dmot_ray.studies.planning.plan import make_plan
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.needs import need_of, workers_worthwhile

GIB = 2**30


@pytest.mark.parametrize(
    ("nodes", "runs", "cpus", "cap", "expected"),
    [
        (4, 2, 8, None, ("actor-per-node", 4, 4, 2)),
        (100, 100, 2, None, ("packed", 0, 1, 2)),
        (100, 1, 2, None, ("packed", 2, 2, 1)),
        (100, 100, 64, 3, ("packed", 0, 1, 3)),
        (10_000, 1, 64, None, ("packed", 64, 64, 1)),
        (4, 2, 8, 2, ("packed", 0, 1, 2)),
    ],
)
def test_auto_placement(nodes, runs, cpus, cap, expected):
    assert choose_layout(Need("auto", nodes, runs, 1e6, cap), [Machine(cpus, 16e9)]) == expected


def test_actors_that_do_not_fit_are_refused_unless_the_cluster_may_grow():
    need, small = Need("actor-per-node", 100, 5, 1e6), Machine(4, 8 * GIB)
    with pytest.raises(InputError, match="Use --placement packed"):
        choose_layout(need, [small])
    wanted = choose_layout(need, [small], may_grow=True)
    assert (wanted.concurrent, wanted.cpus) == (0, 6)
    assert wanted.room(need, [small] * 2) == 1


def test_memory_is_not_pooled_over_machines():
    machines = [Machine(4, 8 * GIB)] * 10
    assert choose_layout(Need("auto", 100, 100, 5 * GIB), machines).concurrent == 10
    with pytest.raises(InputError, match=r"the largest has 8\.0 GiB"):
        choose_layout(Need("auto", 100, 100, 9 * GIB), machines, may_grow=True)


@given(
    st.sampled_from(["auto", "packed", "actor-per-node", "inline"]),
    st.integers(1, 200),
    st.integers(1, 50),
    st.none() | st.integers(1, 9),
    st.lists(
        st.builds(Machine, st.integers(1, 16), st.integers(32 * GIB, 64 * GIB)),
        min_size=1,
        max_size=5,
    ),
)
def test_a_layout_stays_within_the_cores_the_cap_and_the_memory(
    placement, nodes, runs, cap, machines
):
    need = Need(placement, nodes, runs, GIB, cap)
    layout = choose_layout(need, machines)
    cpus, memory = map(sum, zip(*machines, strict=True))
    assert 1 <= layout.concurrent * layout.cpus <= min(cpus, cap or cpus)
    assert layout.concurrent * sum(layout.core_bytes(need)) <= memory


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/slurm/job/step",
            "sys/fs/cgroup/slurm/job/step/cpu.max": "max 100000",
            "sys/fs/cgroup/slurm/job/step/memory.max": "max",
            "sys/fs/cgroup/slurm/job/cpu.max": "150000 100000",
            "sys/fs/cgroup/slurm/job/memory.max": "3000",
            "sys/fs/cgroup/slurm/job/memory.stat": "anon 1000\nfile 1900",
        },
        {  # Version 1 in a container, which sees its own group as the root.
            "proc/self/cgroup": "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
            "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "50000",
            "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "3000",
            "sys/fs/cgroup/memory/memory.stat": "cache 1900\ntotal_rss 1000",
        },
    ],
)
def test_control_groups_limit_the_machine(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    assert this_machine(Path()) == (1, 2000)


def test_a_batch_systems_share_and_the_cap_limit_a_study(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert this_machine(Path()).cpus == 64
    assert "packed: 1 at a time" in describe_study("hetero-35", {"cores": 1})
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    assert this_machine(Path()) == (4, 40 * 2**20)


@pytest.mark.parametrize(
    ("settings", "least", "most"),
    [({"runs": 100}, 200, 200), ({"runs": 50_000}, 1000, 10_000), ({"cores": 5}, 5, 5)],
)
def test_the_demand_follows_from_the_work_not_from_the_cluster(settings, least, most):
    plan = make_plan(load_config("hetero-35", settings), Terminal(quiet=True))
    need = need_of(plan, plan.config.runs)
    assert least <= workers_worthwhile(plan, need, choose_layout(need, [Machine(1, GIB)])) <= most


@pytest.mark.slow
def test_an_actor_is_planned_by_what_it_imports():
    def planned(**settings):
        config = load_config("hetero-35", {"placement": "actor-per-node", **settings})
        return need_of(make_plan(config, Terminal(quiet=True)), 1).actor_bytes(100) / 2**20

    plain = planned(fusion={"at": "all", "methods": "cdp-wgl"})
    assert planned(fusion={"at": [0], "methods": "dbscan-wgl"}) < plain + 5
    assert planned(fusion={"at": "all", "methods": "dbscan-wgl"}) > plain + 40
    Path("heavy.py").write_text(
        "WEIGHTS = b'1' * (200 << 20)\nclass Heavy:\n    def fuse(self, inbox): pass\n"
    )
    heavy = planned(fusion={"at": "all", "methods": "heavy:Heavy"})
    assert heavy == pytest.approx(plain + 200, abs=10)


@pytest.mark.slow
def test_a_radio_on_measured_links_gives_the_same_with_an_actor_for_each_node(tmp_path):
    rows = "".join(f"{a},{b},0.95\n{b},{a},0.8\n" for a, b in ((0, 1), (1, 2), (2, 3)))
    (tmp_path / "links.csv").write_text(f"sender,receiver,delivery\n{rows}")
    settings = {
        "network": {"table": "links.csv", "radio": {"bitrate": 50_000}, "relay": "backbone"},
        "fusion": {"methods": ["sink-lmb", "gossip-lmb", "anchored"], "send": {"threshold": 5}},
        "metrics.radius": 600,
    }
    inline = study(settings, "inline")
    actors = study({**settings, "placement": "actor-per-node"}, "actors")
    assert_same_results(inline, actors, ("summary", "steps", "tracks", "receptions", "loads"))
