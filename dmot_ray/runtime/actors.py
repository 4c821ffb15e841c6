"""The two Ray actors: thin shells about `NodeHost` and `Coordinator`.

Messages travel as pickled bytes between these, our own, processes: Ray would hand arrays over
read-only, which numba treats as another type. Only results, which no kernel reads, are shared in
that way. The simulation is imported inside the actors, so that whoever creates them stays light.
"""

import contextlib
import math
import pickle
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import ray
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from dmot_ray.garbage import collect_less_often, keep_what_is_loaded
from dmot_ray.runtime.shipping import Shipment
from dmot_ray.simulation.faults import Fault, FaultError

Answer = tuple[bytes, list[pickle.PickleBuffer]]
_LARGE = 1 << 16  # Bytes of a column that is worth sharing.


def packed(value: Any, least_shared: float = math.inf) -> Answer:
    """Pickle a value. Some arrays stay outside, where Ray shares them with no copy.

    They arrive read-only. They are those that are so already, or have `least_shared` bytes.
    """
    shared: list[pickle.PickleBuffer] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        content = buffer.raw()
        if is_shared := content.readonly or content.nbytes >= least_shared:
            shared.append(buffer)
        return not is_shared

    return pickle.dumps(value, 5, buffer_callback=stays_inside), shared


def unpacked(answer: Answer) -> Any:
    """Return the value that was `packed`."""
    return pickle.loads(answer[0], buffers=answer[1])


@contextlib.contextmanager
def _as_fault() -> Iterator[None]:
    try:
        yield
    except ray.exceptions.RayError:
        raise
    except Exception as error:
        raise FaultError(*Fault.of(error)) from None


class NodeActor:
    """Hosts one sensor node, or several."""

    def __init__(self, shipment: Shipment) -> None:
        collect_less_often()
        from dmot_ray.simulation.node import NodeHost

        shipment.install()
        self._host = NodeHost()
        keep_what_is_loaded()

    def call(self, message: bytes, shared: bytes | None = None) -> Answer:
        """Call a method of the host, with any arguments that all actors share and then its own."""
        method, arguments = pickle.loads(message)
        if shared:
            arguments = pickle.loads(shared) + arguments
        with _as_fault():
            return packed(getattr(self._host, method)(*arguments))

    @ray.method(num_returns=2)
    def call_in_turn(
        self, _turn: None, message: bytes, shared: bytes | None = None
    ) -> tuple[Answer, None]:
        """Like `call`, once another actor has ended its turn; also return the end of this one."""
        return self.call(message, shared), None


def _in_bundle(actor: type, index: int) -> Any:
    """Return an actor class to start in one of the current placement group's bundles.

    The group has reserved the cores. An actor that asked for one again would wait for ever.
    """
    options: dict[str, Any] = {"num_cpus": 0, "enable_task_events": False}
    if group := ray.util.get_current_placement_group():
        bundle = index % group.bundle_count
        options["scheduling_strategy"] = PlacementGroupSchedulingStrategy(group, bundle, True)
    return ray.remote(**options)(actor)


class ActorHosts:
    """Node actors, as the coordinator sees them. They end with the process that made them.

    Ray's cores are only bookkeeping, so where a study has a cap, no more than `at_once` of the
    actors are called at a time.
    """

    def __init__(self, count: int, shipment: Shipment, at_once: int | None = None) -> None:
        self._actors = [_in_bundle(NodeActor, index).remote(shipment) for index in range(count)]
        self._at_once = at_once or count

    def __len__(self) -> int:
        """Return the number of actors."""
        return len(self._actors)

    def call(
        self, method: str, arguments: Mapping[int, tuple[Any, ...]], shared: tuple[Any, ...] = ()
    ) -> Callable[[], list[Any]]:
        """Call the actors side by side. What they share goes to each machine once."""
        stored = [ray.put(pickle.dumps(shared, 4))] if shared else []
        answers = []
        turns = [None] * self._at_once
        for index, (region, own) in enumerate(arguments.items()):
            actor = self._actors[region]
            message = pickle.dumps((method, own), 4)
            if len(arguments) > self._at_once:
                core = index % self._at_once
                answer, turns[core] = actor.call_in_turn.remote(turns[core], message, *stored)
            else:
                answer = actor.call.remote(message, *stored)
            answers.append(answer)
        return lambda: [unpacked(answer) for answer in ray.get(answers)]


class CoordinatorActor:
    """Runs one experiment after another on its node actors; with none, it hosts the nodes."""

    def __init__(self, hosts: int, shipment: Shipment, at_once: int | None) -> None:
        collect_less_often()
        actors = ActorHosts(hosts, shipment, at_once)
        from dmot_ray.simulation.coordinator import Coordinator
        from dmot_ray.simulation.node import InlineHosts

        shipment.install()
        self._coordinator = Coordinator(actors if hosts else InlineHosts())
        keep_what_is_loaded()

    def run(self, experiment_and_data: bytes, run: int) -> Answer:
        """Return the `packed` tables of a run."""
        experiment, recorded = pickle.loads(experiment_and_data)
        with _as_fault():
            return packed(self._coordinator.run(experiment, run, recorded), _LARGE)


def start_coordinator(hosts: int, shipment: Shipment, at_once: int | None = None) -> Any:
    """Return the handle of a new coordinator actor with `hosts` node actors."""
    return _in_bundle(CoordinatorActor, 0).remote(hosts, shipment, at_once)
