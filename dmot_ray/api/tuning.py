"""Tuning the settings of one method."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

from dmot_ray.api.studies import folder_name, ray_address
from dmot_ray.config.loading import ConfigSource, load_config
from dmot_ray.errors import InputError, StudyError
from dmot_ray.mlflow_view.process import MlflowWriter, link_line
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.stored.tuning import Tuning
from dmot_ray.studies.tuning.candidates import plan_tuning
from dmot_ray.studies.tuning.execution import execute_tuning
from dmot_ray.studies.tuning.writer import as_begun_in, earlier_tuning


def tune(
    config: ConfigSource,
    settings: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    address: str | None = None,
    mlflow: bool = True,
    quiet: bool = False,
) -> Tuning:
    """Search the keys of a config's `tune` section, confirm the best, and write `best.yaml`.

    The arguments are those of `run_study`. An `out` that holds the same tuning is resumed, or
    extended to more `tune.trials`.

    Raises:
        InputError: For a mistake in the config, the data or the options.
        StudyError: If the start or the best setting fails, or the search cannot go on.
    """
    terminal, loaded = Terminal(quiet=quiet), load_config(config, settings)
    address = ray_address(loaded, address)
    out = (
        os.path.join("results", folder_name(f"{loaded.name}-tuning"))
        if out is None
        else os.fspath(out)
    )
    return tune_plan(
        plan_tuning(as_begun_in(out, loaded, settings, terminal), terminal),
        out,
        address,
        mlflow,
        terminal,
    )


def tune_plan(
    plan: Plan, out: str, address: str | None, mlflow: bool, terminal: Terminal
) -> Tuning:
    """Do the work of `tune` once its data is read."""
    earlier_tuning(folder := Folder(out), plan)
    for line in plan.caution_lines():
        terminal.warn(line)
    with folder.locked():
        execute_tuning(plan, folder, address, terminal)
        with MlflowWriter(terminal.say) if mlflow else contextlib.nullcontext() as mirror:
            terminal.say(f"Report: {write_tuning_report(tuning := Tuning(out))}")
            if mirror:
                try:
                    _log(tuning, mirror, terminal)
                except StudyError as error:
                    terminal.say(
                        f"{error} Nothing is lost: `dmot sync {folder}` fills it in later."
                    )
    return tuning


def _log(tuning: Tuning, mirror: MlflowWriter, terminal: Terminal) -> None:
    mirror.copy(tuning.folder.given)
    mirror.finish()
    terminal.say(link_line(mirror.page))


def sync_tuning(tuning: Tuning) -> None:
    """Fill MLflow from a finished tuning, repeating nothing."""
    if not tuning.finished:
        raise InputError(f"{tuning.location}: the tuning is unfinished; the same --out resumes it.")
    terminal = Terminal()
    with MlflowWriter(terminal.say) as mirror:
        _log(tuning, mirror, terminal)


def write_tuning_report(tuning: Tuning, figures: str = "pdf", out: str | None = None) -> str:
    """Write a tuning's report, by default into its folder, and return where the page is."""
    from dmot_ray.api.reports import write_page
    from dmot_ray.report.tuning import tuning_files

    return write_page(tuning_files(tuning, figures), tuning.folder, out)
