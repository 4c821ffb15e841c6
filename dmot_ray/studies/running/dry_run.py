"""The plan of a study in words, with its time and memory on this machine."""

from collections.abc import Iterator

from dmot_ray.runtime.machine import this_machine
from dmot_ray.runtime.placement import choose_layout
from dmot_ray.studies.planning.costs import run_seconds
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.planning.timing import timed
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.needs import compile_plan, need_of
from dmot_ray.text import span_text

_FIXED_SECONDS = {"inline": 8.0, "packed": 17.0, "actor-per-node": 15.0}
_DRIVER_BYTES, _RAY_BYTES = 560 << 20, 160 << 20  # The driver's include MLflow's process.


def describe(plan: Plan, terminal: Terminal) -> Iterator[str]:
    """Yield the lines of a dry run on this machine."""
    config, experiments = plan.config, [plan.experiment(g) for g in range(len(plan.groups))]
    first, need = plan.points[0].config, need_of(plan, plan.contents().total)
    layout = choose_layout(need, [this_machine()])
    costs = [run_seconds(each, plan.recorded(g)) for g, each in enumerate(experiments)]
    dearest = costs.index(max(costs))
    with terminal.compilation():
        compile_plan(plan)
    with plan.plugins.at_home():
        one_run, held = timed(experiments[dearest], plan.recorded(dearest))
    runs = [max(plan.runs[point] for point in group) for group in plan.groups]
    work = sum(n * cost for n, cost in zip(runs, costs, strict=True)) * one_run / costs[dearest]
    need = need._replace(run_bytes=max(need.run_bytes, held))
    cores, memory = layout.concurrent * layout.cpus, need.run_bytes
    seconds = _FIXED_SECONDS[layout.placement] + work / cores
    if layout.placement != "inline":
        seconds += (0.1 * work + layout.concurrent * layout.hosts * 2.5) / cores
        seconds += need.runs * first.steps * layout.hosts * 0.002 / cores
        memory = layout.concurrent * sum(layout.core_bytes(need)) + _RAY_BYTES
    recording = plan.recording(0)
    yield f"Study:     {config.name}, seed {config.seed}"
    configs = [point.config for point in plan.points]
    fusing = span_text([len(each.fusing_nodes) for each in configs])
    yield f"Nodes:     {span_text(plan.node_counts())}, of which {fusing} fuse"
    objects = [len(recording.names)] if recording else [each.objects.count for each in configs]
    yield f"Objects:   {span_text(objects) if any(objects) or not recording else 'no truth'}"
    yield f"Steps:     {first.steps:,} of {first.dt:g} s"
    yield f"Methods:   {', '.join(first.fusion.methods)}"
    yield f"Sweep:     {len(plan.points):,} point(s), filtered in {len(experiments):,} group(s)"
    yield f"Runs:      {'at most ' if config.precision else ''}{span_text(plan.runs)} at each point"
    yield f"Placement: {layout}"
    yield f"Time:      about {seconds:,.0f} s on {cores} core(s) of this machine, compilation aside"
    yield f"Memory:    about {(memory + _DRIVER_BYTES) / 2**30:.1f} GiB"
    yield from plan.caution_lines()
