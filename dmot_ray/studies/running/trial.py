"""A Ray Tune trial, as one worker of the executor: it drives runs on its coordinator actor.

It lives for as long as there is work. The driver calls it directly, since a trial of Tune's own for
each batch would cost the driver more than all else that it does.
"""

import os
import pickle
import time
from collections import deque
from typing import TYPE_CHECKING, Any, NamedTuple

import ray
from ray import tune

from dmot_ray.garbage import collect_less_often
from dmot_ray.runtime.actors import start_coordinator, unpacked
from dmot_ray.runtime.placement import Layout
from dmot_ray.runtime.shipping import Shipment
from dmot_ray.simulation.faults import Fault, FaultError

if TYPE_CHECKING:
    from dmot_ray.studies.running.reports import Report
    from dmot_ray.studies.stored.batches import Tables, Task

_LOOK_EVERY = 10.0  # Seconds without a finished run after which it looks for its machines.


class Order(NamedTuple):
    """A run, its number of nodes, and the reference to its pickled experiment and data."""

    task: "Task"
    nodes: int
    case: Any


class Introduction:
    """A trial's own actor, on its way to the driver. Tune neither looks into it nor keeps it."""

    def __init__(self, actor: Any) -> None:
        self.actor = actor


def _innermost(error: BaseException) -> BaseException:
    while isinstance(error, ray.exceptions.RayTaskError):
        error = error.cause
    return error


def fault_of(error: BaseException | None) -> Fault:
    """Describe the innermost error of a chain of Ray's wrappers."""
    if error is None:
        return Fault.saying("its trial was lost")
    if isinstance(error := _innermost(error), FaultError):
        return Fault.of(error)
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [""]
    return Fault.saying(
        f"{type(error).__name__}: {lines[-1 if 'creation task' in lines[0] else 0]}"
    )


def loss_of(error: BaseException) -> Fault | None:
    """Describe why an actor is gone; None if its machine was taken away with notice."""
    cause = _innermost(error)
    if isinstance(cause, ray.exceptions.RayActorError) and cause.preempted:
        return None
    return fault_of(error)


def _has_its_cores() -> bool:
    group = ray.util.get_current_placement_group()
    return bool(ray.util.placement_group_table(group)["state"] == "CREATED")


class RunBatch(tune.Trainable):
    """Makes one batch of runs after another, and encodes each for the folder."""

    def setup(  # type: ignore[override]
        self, config: dict[str, Any], form: bytes, layout: Layout, capped: bool, shipment: Shipment
    ) -> None:
        """Start the coordinator. If the study is `capped`, its node actors take turns."""
        collect_less_often()
        os.environ["POLARS_MAX_THREADS"] = "1"  # It has one core, however many the machine has.
        self._layout = layout
        self._actors = (layout.hosts, shipment, layout.cpus if capped else None)
        self._coordinator = start_coordinator(*self._actors)
        self._form = pickle.loads(form)
        self._orders = deque[Order]()
        self._answers = deque[Any]()  # To the first orders.
        self._largest = 0

    def step(self) -> dict[str, Any]:
        """Tell the driver whom to call. It is Tune's only step."""
        return {"introduction": Introduction(ray.get_runtime_context().current_actor)}

    def make(self, orders: list[Order], seconds: float) -> "Report":
        """Make some more runs. After so many seconds, report those that have ended."""
        from dmot_ray.studies.running.reports import report_of

        self._orders += orders
        deadline = time.monotonic() + seconds
        made: dict[Task, Tables] = {}
        faults: dict[Task, Fault] = {}
        fate: dict[str, Any] = {}
        try:
            while self._orders and self._await_run(deadline if made or faults else None):
                task = self._orders.popleft().task
                try:
                    made[task] = unpacked(ray.get(self._answers.popleft()))
                except ray.exceptions.RayTaskError as error:
                    if not isinstance(_innermost(error), FaultError):
                        raise
                    faults[task] = fault_of(error)
            fate["goes_on"] = bool(self._orders)
        except ray.exceptions.RayError as error:
            fate = {"is_lost": True, "loss": loss_of(error)}
        return report_of(made, self._form, self._layout)._replace(faults=faults, **fate)

    def _await_run(self, deadline: float | None) -> bool:
        """Wait for the first run that has not ended; say whether it has by the deadline."""
        self._queue_runs()
        if deadline is not None:
            seconds = deadline - time.monotonic()
            return seconds > 0 and bool(ray.wait([self._answers[0]], timeout=seconds)[0])
        while not ray.wait([self._answers[0]], timeout=_LOOK_EVERY)[0]:
            if not _has_its_cores():  # Actors that had not yet started would wait for ever.
                raise ray.exceptions.RayActorError(error_msg="a machine left", preempted=True)
        return True

    def _queue_runs(self) -> None:
        """Give the coordinator a run and the next, so that it never waits."""
        while len(self._answers) < min(2, len(self._orders)):
            task, nodes, case = self._orders[len(self._answers)]
            if nodes < self._largest:  # The actors would show the memory of the larger network.
                if self._answers:
                    return
                self.cleanup()
                self._coordinator = start_coordinator(*self._actors)
            self._largest = nodes
            self._answers.append(self._coordinator.run.remote(case, task.run))

    def cleanup(self) -> None:
        """End the coordinator, and with it the node actors."""
        ray.kill(self._coordinator)
