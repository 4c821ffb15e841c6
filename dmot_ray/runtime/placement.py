"""How many runs go at once, and over how many actors and cores each is spread."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from dmot_ray.errors import InputError
from dmot_ray.simulation.hosts import WORTH_A_CALL

ACTOR_BYTES = 120 << 20


class Machine(NamedTuple):
    """Cores, and bytes of memory."""

    cpus: int
    memory: float


class Need(NamedTuple):
    """What is to be placed.

    Attributes:
        placement: As the config gives it.
        nodes: The most that a run has.
        runs: Those still to be done.
        run_bytes: The most memory that a run's own data takes.
        cores: The most that the study may use, if it has a cap.
        imports: The memory of the libraries that methods and plug-ins add to a mean node's actor.
        most_imports: The same, of a node that fuses.
    """

    placement: str
    nodes: int
    runs: int
    run_bytes: float
    cores: int | None = None
    imports: float = 0
    most_imports: float = 0

    def actor_bytes(self, actors: int) -> float:
        """Return the memory of one of the node actors that a run's nodes are dealt out to."""
        return ACTOR_BYTES + min(self.imports * self.nodes / max(actors, 1), self.most_imports)


class Layout(NamedTuple):
    """A placement; each run's node actors and reserved cores; and the runs that go at once."""

    placement: str
    hosts: int
    cpus: int
    concurrent: int

    def core_bytes(self, need: Need) -> list[float]:
        """Return the memory that goes with each of a run's cores.

        The node actors are dealt out to the cores, each with its share of the run's own data. The
        first also has the trial and the coordinator, to which all of that data may come.
        """
        actor = need.actor_bytes(self.hosts)
        counts = [len(range(core, self.hosts, self.cpus)) for core in range(self.cpus)]
        first = counts[0] * actor + need.run_bytes
        if self.placement != "inline":
            first += ACTOR_BYTES + (ACTOR_BYTES if self.hosts else actor)
        return [first, *(count * (actor + need.run_bytes / self.hosts) for count in counts[1:])]

    def room(self, need: Need, machines: Sequence[Machine]) -> int:
        """Return how many runs fit on some machines at once. No core's share can span two."""
        first, *others = self.core_bytes(need)
        other = max(others, default=0)

        def fit(runs: int) -> bool:
            firsts, rest = runs, runs * len(others)
            for cpus, memory in sorted(machines, key=lambda each: -each.memory / each.cpus):
                taken = min(firsts, cpus, int(memory // first))
                firsts, cpus, memory = firsts - taken, cpus - taken, memory - taken * first
                rest -= min(cpus, int(memory // other)) if other else cpus
            return firsts <= 0 and rest <= 0

        most = sum(machine.cpus for machine in machines) // self.cpus
        return next((runs for runs in range(most, 0, -1) if fit(runs)), 0)

    def __str__(self) -> str:
        if self.placement == "inline":
            return "inline"
        if not self.hosts:
            return f"packed: {self.concurrent} at a time, each run with all its nodes in one actor"
        actors = f"{self.hosts} node actor{'s' * (self.hosts > 1)}"
        return (
            f"{self.placement}: {self.concurrent} at a time, each run on a coordinator and {actors}"
        )


def choose_layout(need: Need, machines: Sequence[Machine], *, may_grow: bool = False) -> Layout:
    """Lay out some runs on at least one machine.

    `auto` takes `actor-per-node` when every node of every run can have a core, and the memory
    allows it. Otherwise whole runs side by side use the cores better. Where that leaves a run one
    core, its coordinator actor hosts the nodes itself (0 hosts): two actors on one core lose 40% of
    it to their round trips.

    Where a cluster `may_grow`, a run that it cannot hold yet is laid out for more machines like
    its own, and goes 0 at a time.
    """
    cpus = min(sum(machine.cpus for machine in machines), need.cores or math.inf)
    layout = _shape(need, int(cpus), machines)
    if room := layout.room(need, machines):
        return layout._replace(concurrent=min(layout.concurrent, room))
    if may_grow and (wider := _widened(layout, need, max(machines, key=lambda each: each.memory))):
        return wider._replace(concurrent=min(wider.room(need, machines), 1))
    raise InputError(too_large(layout, need, machines))


def _shape(need: Need, cpus: int, machines: Sequence[Machine]) -> Layout:
    placement, nodes, runs = need.placement, need.nodes, need.runs
    if placement == "inline":
        return Layout(placement, 0, 1, 1)
    width = min(nodes, cpus)
    apart = Layout("actor-per-node", nodes, width, min(runs, cpus // width))
    if placement == "actor-per-node" or (
        placement == "auto" and nodes * runs <= cpus and apart.room(need, machines) >= runs
    ):
        return apart
    width = max(min(cpus // runs, nodes // WORTH_A_CALL), 1)
    hosts = 0 if placement == "auto" and width == 1 else width
    return Layout("packed", hosts, width, min(runs, cpus // width))


def _widened(layout: Layout, need: Need, model: Machine) -> Layout | None:
    """Spread a run's node actors over the fewest cores that machines like `model` could hold."""
    for width in range(layout.cpus, min(layout.hosts, need.cores or layout.hosts) + 1):
        actors = math.ceil(layout.hosts / width) * need.actor_bytes(layout.hosts)
        own = need.run_bytes + 2 * ACTOR_BYTES
        if actors <= model.memory / model.cpus and actors + own <= model.memory:
            return layout._replace(cpus=width)
    return None


def too_large(layout: Layout, need: Need, machines: Sequence[Machine]) -> str:
    """Say why a run does not fit, and what would."""
    needed, largest = sum(layout.core_bytes(need)), max(m.memory for m in machines)
    if len(machines) > 1:
        total = sum(machine.memory for machine in machines)
        have = f"{len(machines)} machines have {total / 2**30:.1f} GiB, and the largest has"
    else:
        have = "there are"
    apart = layout.placement == "actor-per-node"
    mend = "Use --placement packed" if apart else "Lower steps, objects or nodes"
    return (
        f"one run needs about {needed / 2**30:.1f} GiB as {layout.placement}, and {have} "
        f"{largest / 2**30:.1f} GiB. {mend}."
    )
