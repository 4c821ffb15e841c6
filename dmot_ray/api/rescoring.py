"""The runs of a stored study under other metrics."""

import contextlib
import os
from pathlib import Path

from dmot_ray.api.planning import Settings, study_at, with_code_of, without_lost_methods
from dmot_ray.api.reports import Study, opened
from dmot_ray.api.results import Results
from dmot_ray.api.studies import PathLike, folder_name, ray_address, run_plan
from dmot_ray.config.keys import PATH_KEYS, REFERENCE_KEYS, anchor_paths, dotted_items
from dmot_ray.config.loading import load_config
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.studies.planning.plan import plan_study
from dmot_ray.studies.planning.stored_code import code_kept_by
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.rescoring import Rescoring
from dmot_ray.studies.running.writer import FolderWriter
from dmot_ray.studies.stored.results import StoredStudy, folder_of, unfinished_note

_FREE = ("name", "description", "placement", "cores", "retries", "plugin_folders", "keep_code")


def _config(study: StoredStudy, settings: Settings, terminal: Terminal) -> Config:
    """Return a study's config with other metrics, and with nothing else that changes a run."""
    keys = [key for name, value in (settings or {}).items() for key, _ in dotted_items(value, name)]
    swept = {key for point in study.manifest["points"] for key, _ in dotted_items(point)}
    for key in keys:
        if key in swept:
            raise InputError(f"{key} is swept in this study. `dmot run` adds a value to its sweep.")
        if not key.startswith("metrics.") and key not in (*_FREE, *PATH_KEYS):
            raise InputError(f"{key}: rescoring changes only keys of `metrics`, and no run.")
    own: dict[str, object] = {"precision": {}}
    has_other_rules = any(
        key.count(".") == 1 and key.startswith("metrics.") for key in set(keys) - {*REFERENCE_KEYS}
    )
    if study.config.metrics.reference_study and has_other_rules and REFERENCE_KEYS[1] not in keys:
        own |= dict.fromkeys(REFERENCE_KEYS)
        terminal.say("The reference in another study has the old scores, and is left out.")
    stored = study.config.model_dump(mode="json")
    anchor_paths(stored, folder_of(study).local or Path())
    return load_config(load_config(stored, own), settings)


def rescore(
    study: Study,
    settings: Settings = None,
    *,
    out: PathLike | None = None,
    stored_code: bool = False,
    address: str | None = None,
    mlflow: bool = True,
    quiet: bool = False,
) -> Results:
    """Make a new study of a finished one's runs, under other metrics.

    Runs whose tracks were kept are only scored. The others are simulated again, with the same code.

    Args:
        study: Results, or their folder, which is left as it is.
        settings: Values of keys of `metrics`, such as `{"metrics.cutoff": 50}`.
        out: The new folder. It and the other arguments are those of `run_study`.
        stored_code: Simulate with the plug-ins' source that the study keeps.
        address: A Ray cluster for the runs that are simulated.
        mlflow: False leaves MLflow out.
        quiet: Print no progress.

    Raises:
        InputError: Also if a run must be simulated, and its code or its data has changed.
    """
    [source] = opened(study)
    terminal = Terminal(quiet=quiet)
    if not source.finished:
        raise InputError(f"only a finished study can be rescored. {unfinished_note(source)}")
    if not len(source.summary):
        raise InputError(f"{source.location}: no run of it has succeeded.")
    config = _config(source, settings, terminal)
    out = os.path.join("results", folder_name(config.name)) if out is None else os.fspath(out)
    there = study_at(out)
    if there and there.manifest.get("rescored_from") != source.manifest["study_id"]:
        raise InputError(f"{there.location}: holds a study already. Give a new --out.")
    address = ray_address(config, address)
    with (
        code_kept_by(source, config) if stored_code else contextlib.nullcontext(),
        without_lost_methods(source, config),
    ):
        plan = plan_study(config, terminal)
        rescoring = Rescoring(source, with_code_of(source, plan) if stored_code else plan)
        for line in rescoring.notes:
            terminal.warn(line)

        def score_kept_runs(writer: FolderWriter) -> None:
            with terminal.bar("Scoring", "kept runs") as progress:
                rescoring.fill(writer, progress)

        return run_plan(rescoring.plan, out, address, mlflow, terminal, score_kept_runs)
