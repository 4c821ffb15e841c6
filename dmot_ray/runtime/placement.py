"""How many runs go at once, and over how many actors and cores each is spread."""

from typing import NamedTuple

from dmot_ray.errors import InputError

ACTOR_BYTES = 120 << 20
_LEAST_PACKED = 25  # With fewer nodes to an actor, its round trips cost more than its work.
_MOST_PACKED_HOSTS = 16


class Resources(NamedTuple):
    """Cores, and bytes of memory."""

    cpus: int
    memory: float


class Layout(NamedTuple):
    """A placement; each run's node actors and reserved cores; and the runs that go at once."""

    placement: str
    hosts: int
    cpus: int
    concurrent: int

    def memory(self, run_bytes: float) -> float:
        """Return the bytes that its actors and their runs take."""
        actors = 0 if self.placement == "inline" else self.hosts + 2
        return self.concurrent * (run_bytes + actors * ACTOR_BYTES)

    def __str__(self) -> str:
        if self.placement == "inline":
            return "inline"
        if not self.hosts:
            return f"packed: {self.concurrent} at a time, each run with all its nodes in one actor"
        actors = f"{self.hosts} node actor{'s' * (self.hosts > 1)}"
        return (
            f"{self.placement}: {self.concurrent} at a time, each run on a coordinator and {actors}"
        )


def choose_layout(
    placement: str, nodes: int, runs: int, run_bytes: float, have: Resources
) -> Layout:
    """Lay out `runs` runs of at most `nodes` nodes.

    `auto` takes `actor-per-node` when every node of every run can have a core, and the memory
    allows it. Otherwise whole runs side by side use the cores better. Where that leaves a run one
    core, its coordinator actor hosts the nodes itself (0 hosts): two actors on one core lose 40% of
    it to their round trips.
    """
    cpus, automatic = max(have.cpus, 1), placement == "auto"
    if automatic:
        roomy = Layout("", nodes, nodes, runs).memory(run_bytes) <= have.memory
        placement = "actor-per-node" if nodes * runs <= cpus and roomy else "packed"
    if placement == "inline":
        hosts, width, runs = 0, 1, 1
    elif placement == "actor-per-node":
        hosts, width = nodes, min(nodes, cpus)
    else:
        hosts = width = max(min(cpus // runs, nodes // _LEAST_PACKED, _MOST_PACKED_HOSTS), 1)
        hosts = 0 if automatic and width == 1 else hosts
    needed = Layout(placement, hosts, width, 1).memory(run_bytes)
    if have.cpus and needed > have.memory:
        mend = "Use --placement packed" if hosts > width else "Lower steps, objects or nodes"
        raise InputError(
            f"one run needs about {needed / 2**30:.1f} GiB as {placement}, and there are "
            f"{have.memory / 2**30:.1f} GiB. {mend}."
        )
    return Layout(
        placement, hosts, width, max(min(runs, cpus // width, int(have.memory // needed)), 1)
    )
