"""What a user is told of a failed run: where it failed, and how to see it again."""

import os
import shlex

from dmot_ray.config.study import plugin_names
from dmot_ray.plugins import load_class
from dmot_ray.runtime.shipping import folders_of
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.faults import Fault
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.running.work import Job

KEPT = "The finished runs are kept; the same --out resumes."


def place_of(fault: Fault, experiment: Experiment) -> str:
    """Return such words as " at step 3, node 2, in mine"; none if the place is not known."""
    parts = [
        f"{name} {n}" for name, n in (("step", fault.step), ("node", fault.node)) if n is not None
    ]
    method = "" if fault.lane is None else f", in {experiment.lanes[fault.lane].name}"
    return f" at {', '.join(parts)}{method}" * bool(parts)


def how_to_repeat(fault: Fault, plan: Plan, job: Job, config_file: str) -> str:
    """Return the command, or for a script's own classes the call, that repeats a run inline."""
    outputs = job.case.experiment.outputs
    run = job.task.run
    point = next((each.point for each in outputs if each.lane == fault.lane), outputs[0].point)
    if plan.plugins.classes:
        chosen = f"run={run}" + f", point={point}" * bool(point)
        return f"dmot_ray.Simulation({config_file!r}, {chosen}).finish()"
    classes = (load_class(*name) for name in plugin_names(plan.points[point].config))
    folders = sorted(str(each) for each in folders_of(classes) if not each.samefile(os.curdir))
    path = f"PYTHONPATH={shlex.quote(os.pathsep.join(folders))} " * bool(folders)
    chosen = f"--run {run}" + f" --point {point}" * bool(point)
    return f"{path}dmot debug {shlex.quote(config_file)} {chosen}"
