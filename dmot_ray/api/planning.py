"""From what a user asks for to the plan of a study: its points, and the code that it runs."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dmot_ray.config.keys import Assignments, plain
from dmot_ray.config.loading import ConfigSource, flat, load_config
from dmot_ray.config.study import Config
from dmot_ray.config.sweep import methods_of, points_at, sweep_points
from dmot_ray.errors import InputError
from dmot_ray.plugins import standing_in
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan, plan_study
from dmot_ray.studies.planning.revisions import Use, changes, plugins_used
from dmot_ray.studies.planning.stored_code import code_kept_by
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.growing import changed_code
from dmot_ray.studies.running.matching import FREE_KEYS, as_it_began, changed_keys
from dmot_ray.studies.stored.code import stored_code
from dmot_ray.studies.stored.results import StoredStudy, contents_of, open_results
from dmot_ray.studies.stored.tuning import is_tuning

Settings = Mapping[str, Any] | None
Points = Mapping[str, Any] | None
"""A swept key's value, or a list of such values, for each of some keys."""
_NOT_OF_RESULTS = {*FREE_KEYS} - {"precision", "precision."}
_OF_METHODS = ("fusers", "clusterers", "algorithms", "methods")


def config_for(source: ConfigSource, settings: Settings, points: Points) -> Config:
    """Load a config. Its `runs`, or those of the settings, go only to any chosen `points`."""
    config = load_config(source, settings)
    if not points:
        return config
    others = Assignments(pair for pair in (settings or {}).items() if pair[0] != "runs")
    swept = [point.values for point in sweep_points(config)]
    choices = []
    for key, given in plain(points, "points").items():
        is_one = not isinstance(given, list) or any(each.get(key) == given for each in swept)
        choices.append([(key, value) for value in ([given] if is_one else given)])
    chosen = [dict(each) for each in itertools.product(*choices)]
    for at in chosen:
        points_at(swept, at, "--points")
    point_runs = [{"at": at, "runs": config.runs} for at in chosen]
    return load_config(load_config(source, others), {"point_runs": point_runs})


def study_at(location: str | os.PathLike[str] | None) -> StoredStudy | None:
    """Return the study in a folder, if there is one."""
    if location is None or "manifest.json" not in Folder(location).names():
        return None
    return open_results(location)


def _study_beside(source: ConfigSource) -> StoredStudy | None:
    """Return the study whose `config.yaml` is given."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source).expanduser()
    if path.name != "config.yaml" or not path.with_name("manifest.json").is_file():
        return None
    with contextlib.suppress(InputError):  # The manifest may be some other program's.
        return None if is_tuning(path.parent) else open_results(path.parent)
    return None


def _methods_of(config: Config, *, stored: bool) -> dict[str, set[Use]]:
    used = plugins_used(point.config for point in sweep_points(config, stored=stored))
    return {key: uses for key, uses in used.items() if min(uses).group in _OF_METHODS}


def without_lost_methods(
    stored: StoredStudy | None, config: Config
) -> contextlib.AbstractContextManager[None]:
    """Return a block in which a study's plug-in methods need not exist, unless they are to run."""
    if stored is None:
        return contextlib.nullcontext()
    before = _methods_of(stored.config, stored=True)
    old: set[tuple[str, str]] = set()
    new: set[tuple[str, str]] = set()
    for key, uses in _methods_of(config, stored=False).items():
        (old if key in before else new).update((use.name, use.group) for use in uses)
    return standing_in(old - new)


def with_code_of(study: StoredStudy, plan: Plan) -> Plan:
    """Check that a plan made under `code_kept_by` a study has that study's plug-ins."""
    changed = changes(study.manifest, plan.versions)
    if lines := [line for key, line in changed.items() if key in plan.versions.code]:
        raise InputError(
            f"{study.location}: cannot give the code that it ran. It keeps your own modules, and "
            "no installed package, script or notebook.\n  " + "\n  ".join(lines)
        )
    return dataclasses.replace(
        plan, versions=plan.versions.with_commits(stored_code(study.manifest))
    )


@contextlib.contextmanager
def planned(
    source: ConfigSource,
    settings: Settings,
    terminal: Terminal,
    *,
    out: str | None = None,
    kept: str | None = None,
    points: Points = None,
    stored_code: bool = False,
) -> Iterator[Plan]:
    """Yield the plan of a study for a folder. Its code stays loaded until the block ends.

    Where `out` has only the manifest of a cluster's folder, its code may be `kept` in another.
    """
    config = config_for(source, settings, points)
    stored = study_at(out)
    config = as_it_began(stored.config, config, settings, terminal.say) if stored else config
    repeated = _study_beside(source)
    keeper = (repeated or study_at(kept) or stored) if stored_code else None
    if stored_code and not keeper:
        raise InputError(
            "--stored-code needs a results folder: give its config.yaml, or name it in --out."
        )
    with (
        code_kept_by(keeper, config) if keeper else contextlib.nullcontext(),
        without_lost_methods(stored, config),
    ):
        plan = plan_study(config, terminal, others_keep=bool(points))
        if keeper:
            plan = with_code_of(keeper, plan)
        if repeated and not (
            stored and stored.manifest["study_id"] == repeated.manifest["study_id"]
        ):
            for line in _other_code(repeated, plan):
                terminal.warn(line)
            plan = _with_runs_of(repeated, plan)
        yield plan


def _with_runs_of(repeated: StoredStudy, plan: Plan) -> Plan:
    """A point may have had more runs than its precision needs, and a plain repeat has them too."""
    is_plain = not changed_keys(flat(repeated.config), flat(plan.config), _NOT_OF_RESULTS)
    if not (repeated.finished and plan.config.precision and is_plain):
        return plan
    return dataclasses.replace(plan, least_runs=tuple(contents_of(repeated).runs))


def _other_code(repeated: StoredStudy, plan: Plan) -> Iterator[str]:
    methods = methods_of(repeated.config, stored=True)
    for key, line in changed_code(repeated, plan, methods).items():
        is_kept = key in repeated.manifest.get("code", ()) and repeated.config.keep_code
        cure = " --stored-code runs the code that is kept there." if is_kept else ""
        yield f"WARNING: this is no exact repeat of {repeated.location}, as {line}.{cure}"
