"""What the runs of a plan need: kernels, memory and workers."""

import math

from dmot_ray.config.study import plugin_names
from dmot_ray.errors import InputError
from dmot_ray.plugins import load_class
from dmot_ray.runtime.footprint import import_bytes
from dmot_ray.runtime.placement import Layout, Need
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.faults import Fault
from dmot_ray.simulation.warmup import compile_kernels
from dmot_ray.studies.planning.costs import run_bytes, run_seconds
from dmot_ray.studies.planning.plan import Plan

_WORTH_A_CORE = 10.0  # Seconds of work. A core that joins needs about as long to get ready.
_LEAST_DEMAND = 200  # Plug-ins can make a run far longer than it is foreseen to be.
_FEW_ACTORS = 8  # What so many import cannot decide whether a run fits.


def need_of(plan: Plan, runs: int) -> Need:
    """Return what some runs of a plan need."""
    config = plan.config
    groups = plan.running()
    memory = max(run_bytes(*group) for group in groups)
    need = Need(config.placement, max(plan.node_counts()), runs, memory, config.cores)
    if config.placement != "actor-per-node" or need.nodes <= _FEW_ACTORS:
        return need
    return _with_imports(need, plan, [experiment for experiment, _ in groups])


def _with_imports(need: Need, plan: Plan, experiments: list[Experiment]) -> Need:
    """Add what methods and plug-ins import, which may be more than all else in a node's actor."""
    everywhere: set[str] = set()
    at_fusing: set[str] = set()
    for experiment in experiments:
        at_fusing.update(*(lane.method.libraries for lane in experiment.lanes))
        for name, kind in set().union(*map(plugin_names, experiment.points.values())):
            modules = at_fusing if kind in ("fusers", "clusterers", "metrics") else everywhere
            modules.add(load_class(name, kind).__module__)
    fusing = max(len(point.config.fusing_nodes) for point in plan.points)
    if fusing <= _FEW_ACTORS and not everywhere:
        return need
    common = import_bytes(everywhere, plan.plugins)
    most = max(import_bytes(everywhere | at_fusing, plan.plugins), common)
    return need._replace(imports=common + (most - common) * fusing / need.nodes, most_imports=most)


def workers_worthwhile(plan: Plan, need: Need, layout: Layout) -> int:
    """Return how many workers to ask a cluster for. That follows from the work, as it may grow."""
    if need.cores:
        return need.cores // layout.cpus
    groups = plan.running()
    seconds = sum(run_seconds(*group) for group in groups) / len(groups)
    worthwhile = math.ceil(need.runs * seconds / _WORTH_A_CORE)
    return max(worthwhile, 4 * layout.concurrent, _LEAST_DEMAND)


def compile_plan(plan: Plan) -> None:
    """Make the kernels of a plan ready, and set up each of its plug-ins once."""
    for experiment, _ in plan.running():
        try:
            with plan.plugins.at_home():
                compile_kernels(experiment)
        except InputError:
            raise
        except Exception as error:
            if not any(map(plugin_names, experiment.points.values())):
                raise
            raise InputError(f"a plug-in cannot be set up: {Fault.of(error).cause}") from error
