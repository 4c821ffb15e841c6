"""The host of a region's nodes, as each node actor holds one."""

from collections.abc import Sequence

from dmot_ray.methods.adapters.interface import Mail, Parcel
from dmot_ray.models.history import History
from dmot_ray.models.replay import Replay
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.hosts import LocalHosts
from dmot_ray.simulation.meter import Meter, Usage
from dmot_ray.simulation.region import Request
from dmot_ray.simulation.shell import Shell
from dmot_ray.simulation.warmup import warm_region


class NodeHost(Shell):
    """A shell that loads its kernels before a run, and measures what the run costs it."""

    def __init__(self) -> None:
        self._meter = Meter()

    def start(
        self,
        experiment: Experiment,
        run: int,
        truth: History | None,
        ids: Sequence[int],
        replay: Replay | None,
    ) -> None:
        """Take on some nodes of a run."""
        warm_region(experiment, ids)
        self._meter.start()
        super().start(experiment, run, truth, ids, replay)

    def advance(
        self, mail: dict[int, Mail], requests: Sequence[Request]
    ) -> list[dict[int, Parcel]]:
        """Do a step's first round trip."""
        self._meter.look()
        return super().advance(mail, requests)

    def usage(self) -> Usage:
        """Return what the run has cost this host's process."""
        return self._meter.read()


class InlineHosts(LocalHosts):
    """Hosts in this process."""

    def __init__(self, count: int = 1) -> None:
        super().__init__(NodeHost() for _ in range(count))
