"""What a worker tells the executor."""

from collections.abc import Mapping
from typing import NamedTuple

from dmot_ray.runtime.machine import processor_name
from dmot_ray.runtime.placement import Layout
from dmot_ray.simulation.faults import Fault
from dmot_ray.studies.stored.batches import Form, Tables, Task, encode_batch
from dmot_ray.studies.stored.frames import Block
from dmot_ray.studies.stored.tables import TIMING_COLUMNS


class Report(NamedTuple):
    """What has become of some of a worker's runs.

    Attributes:
        batch: Those that are done, ready to be saved.
        seconds: By group, the time that one of them took.
        faults: Of those that raised an exception.
        goes_on: Whether it has more of its runs to make.
        is_lost: Whether the worker can make no more.
        loss: Why, unless its machine was taken away with notice. The run in hand is to blame.
    """

    batch: bytes = b""
    seconds: Mapping[int, float] = {}
    faults: Mapping[Task, Fault] = {}
    goes_on: bool = False
    is_lost: bool = False
    loss: Fault | None = None


def _placed(timing: Block, layout: Layout) -> Block:
    """Complete a run's timing with the cores that it had, and the actors that held its nodes."""
    hosts = min(max(layout.hosts, 1), timing["nodes"])
    actors = 0 if layout.placement == "inline" else hosts
    whole = {**timing, "cores": min(layout.cpus, hosts), "actors": actors}
    whole["placement"] = layout.placement
    return {name: whole[name] for name in TIMING_COLUMNS}


def report_of(made: Mapping[Task, Tables], form: Form, layout: Layout) -> Report:
    """Summarise and encode some finished runs."""
    times: dict[int, list[float]] = {}
    placed = {}
    for task, tables in made.items():
        [timing] = tables["timing"]
        times.setdefault(task.group, []).append(timing["wall_s"])
        placed[task] = {**tables, "timing": [_placed(timing, layout)]}
    batch = encode_batch(placed, form, processor_name()) if made else b""
    return Report(batch, {group: sum(own) / len(own) for group, own in times.items()}, {})
