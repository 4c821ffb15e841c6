"""Running a planned study into its folder, inline or on Ray."""

import os
import traceback
from collections.abc import Iterator

import psutil

from dmot_ray.config.study import plugin_names
from dmot_ray.errors import InputError, StudyError
from dmot_ray.runtime.placement import Layout, Resources, choose_layout
from dmot_ray.runtime.session import has_session, ray_session
from dmot_ray.runtime.shipping import Shipment
from dmot_ray.simulation.coordinator import Coordinator, InlineHosts
from dmot_ray.simulation.warmup import compile_kernels
from dmot_ray.studies.attempts import Attempts
from dmot_ray.studies.costs import run_bytes, run_seconds
from dmot_ray.studies.gathering import gather
from dmot_ray.studies.journal import Journal
from dmot_ray.studies.plan import Plan
from dmot_ray.studies.progress import Voice

_FIXED_SECONDS = {"inline": 8.0, "packed": 17.0, "actor-per-node": 15.0}
_DRIVER_BYTES, _RAY_BYTES = 560 << 20, 160 << 20  # The driver's include MLflow's process.
_FRUITLESS_ROUNDS = 3


def this_machine() -> Resources:
    """Return the cores that this process may use, and the free memory."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return Resources(cpus or 1, psutil.virtual_memory().available)


def layout_for(plan: Plan, tasks: int, have: Resources) -> Layout:
    """Lay out some of a study's tasks."""
    nodes = max(point.config.node_count for point in plan.points)
    memory = max(run_bytes(plan.experiment(g), plan.recorded(g)) for g in range(len(plan.groups)))
    return choose_layout(plan.config.placement, nodes, tasks, memory, have)


def describe(plan: Plan) -> Iterator[str]:
    """Yield the lines of a dry run on this machine."""
    config, experiments = plan.config, [plan.experiment(g) for g in range(len(plan.groups))]
    first, have = plan.points[0].config, this_machine()
    layout = layout_for(plan, config.runs * len(experiments), have)
    work = config.runs * sum(
        run_seconds(each, plan.recorded(g)) for g, each in enumerate(experiments)
    )
    cores = min(layout.concurrent * layout.cpus, have.cpus)
    seconds = _FIXED_SECONDS[layout.placement] + work / cores
    memory = max(run_bytes(each, plan.recorded(g)) for g, each in enumerate(experiments))
    if layout.placement != "inline":
        seconds += 0.1 * work / cores + layout.concurrent * layout.hosts * 2.5 / have.cpus
        seconds += config.runs * len(experiments) * first.steps * layout.hosts * 0.002 / cores
        memory = layout.memory(memory) + _RAY_BYTES
    recording = plan.recording(0)
    yield f"Study:     {config.name}, seed {config.seed}"
    yield f"Nodes:     {first.node_count:,}, of which {len(first.fusing_nodes):,} fuse"
    objects = len(recording.names) if recording else first.objects.count
    yield f"Objects:   {objects:,}" if objects or not recording else "Objects:   no truth"
    yield f"Steps:     {first.steps:,} of {first.dt:g} s"
    yield f"Methods:   {', '.join(first.fusion.methods)}"
    yield f"Sweep:     {len(plan.points):,} point(s), filtered in {len(experiments):,} group(s)"
    yield f"Runs:      {config.runs:,} at each point"
    yield f"Placement: {layout}"
    yield f"Time:      about {seconds:,.0f} s on {cores} core(s) of this machine, compilation aside"
    yield f"Memory:    about {(memory + _DRIVER_BYTES) / 2**30:.1f} GiB"


def _compile(plan: Plan) -> None:
    for group in range(len(plan.groups)):
        try:
            compile_kernels(plan.experiment(group))
        except InputError:
            raise
        except Exception as error:
            if not any(plugin_names(plan.points[point].config) for point in plan.groups[group]):
                raise
            raise InputError(f"a plug-in cannot be set up: {_one_line(error)}") from error


def _one_line(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"{type(error).__name__}: {error} ({os.path.basename(place.filename)}, line {place.lineno})"
    )


def _run_inline(attempts: Attempts) -> None:
    plan, coordinator = attempts.journal.plan, Coordinator(InlineHosts())
    while tasks := attempts.pending():
        for task in tasks:
            try:
                tables = coordinator.run(
                    plan.experiment(task.group), task.run, plan.recorded(task.group)
                )
            except Exception as error:
                attempts.failed(task, _one_line(error))
            else:
                attempts.succeeded(task, tables)


def _run_on_ray(attempts: Attempts, shipment: Shipment, joined: bool, voice: Voice) -> None:
    from dmot_ray.runtime.cluster import check_workers, resources
    from dmot_ray.studies.fan_out import fan_out

    plan, fruitless = attempts.journal.plan, 0
    while tasks := attempts.pending():
        if joined:
            check_workers(voice.say)
        layout, tries = layout_for(plan, len(tasks), resources()), attempts.tries
        voice.say(f"Placement {layout}.")
        fan_out(tasks, attempts, layout, shipment, voice.say, elastic=joined)
        fruitless = 0 if attempts.tries > tries else fruitless + 1
        if fruitless >= _FRUITLESS_ROUNDS:
            raise StudyError(
                "Ray started no run. The finished ones are kept; the same --out resumes."
            )


def execute(journal: Journal, address: str | None, voice: Voice) -> None:
    """Run what the journal lacks, and write the study's tables."""
    plan, left = journal.plan, len(set(journal.tasks) - journal.done)
    shipment, inline = plan.plugins, plan.config.placement == "inline"
    joined = not inline and bool(address or has_session())
    if left and not joined:  # On a cluster, each machine compiles for itself.
        layout_for(plan, left, this_machine())
        with voice.compilation():
            _compile(plan)
    if journal.done:
        voice.say(
            f"Resuming: {len(journal.tasks) - left:,} of {len(journal.tasks):,} runs are done."
        )
    with voice.bar("Running", "runs") as progress:
        attempts = Attempts(journal, voice.say, progress)
        if inline or not left:
            journal.begin()
            _run_inline(attempts)
        else:
            with ray_session(address):
                journal.begin()
                _run_on_ray(attempts, shipment, joined, voice)
    gather(journal)
    failures = attempts.failures()
    journal.mark("failed" if failures else "complete", failures)
