"""Running studies here, and looking at their results."""

import contextlib
import datetime
import os
import re
import secrets
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from dmot_ray.api.planning import Points, planned
from dmot_ray.api.reports import Study, opened, write_report
from dmot_ray.api.results import Results
from dmot_ray.config.loading import ConfigSource, load_config
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError, StudyError
from dmot_ray.mlflow_view.process import MlflowWriter, link_line
from dmot_ray.report.cautions import cautions
from dmot_ray.report.style import failure_note
from dmot_ray.runtime.addresses import cluster_address
from dmot_ray.runtime.machine import system_warning
from dmot_ray.runtime.session import has_session
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.dry_run import describe
from dmot_ray.studies.running.execution import execute
from dmot_ray.studies.running.writer import FolderWriter, growth_of, study_in
from dmot_ray.studies.stored.results import StoredStudy, folder_of

PathLike = str | os.PathLike[str]


class IncompleteStudyError(StudyError):
    """Some runs failed every try.

    Attributes:
        results: The others, which are saved.
    """

    def __init__(self, results: Results) -> None:
        super().__init__(failure_note(results))
        self.results = results


def folder_name(name: str) -> str:
    """Return a fresh name for a study's results folder."""
    safe = re.sub(r"[^\w.-]+", "-", name, flags=re.ASCII).strip(".-")[:60] or "study"
    return f"{safe}-{datetime.datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


def is_folder_name(name: str) -> bool:
    """Say whether `folder_name` made a name."""
    return bool(re.fullmatch(r"[\w.-]+-\d{8}-\d{6}-[0-9a-f]{4}", name))


def run_study(
    config: ConfigSource,
    settings: Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
    address: str | None = None,
    mlflow: bool = True,
    quiet: bool = False,
    points: Points = None,
    stored_code: bool = False,
) -> Results:
    """Run a study, write its results folder and report, and log it to MLflow.

    Args:
        config: A preset's name, a YAML file, a mapping, or a `Config`.
        settings: Values of dotted keys, such as `{"runs": 5, "data.path": "train.csv"}`.
        out: A folder or a pyarrow filesystem URI; by default a new one in `results/`. One that
            holds the same study is resumed, or gets further runs, methods and sweep values.
        address: A Ray cluster to join: `auto` or `HOST:6379`. By default, the program's own
            connection, or `RAY_ADDRESS`, or else a private Ray on loopback.
        mlflow: False leaves MLflow out.
        quiet: Print no progress.
        points: Gives `runs` only to the sweep points with these values, as in
            `{"network.loss": 0.3}`; a list names several. The others keep what they have.
        stored_code: Run the plug-ins' source that a results folder keeps: that of the given
            `config.yaml`, or else `out`. This executes the folder's code.

    Raises:
        InputError: For a mistake in the config, the data or the options.
        IncompleteStudyError: If some runs failed every try. Inline, its `__cause__` is the
            last one's exception.
        StudyError: If the study could not go on, as on a full disk.
    """
    terminal = Terminal(quiet=quiet)
    loaded = load_config(config, settings)
    if warning := system_warning():
        warnings.warn(warning, stacklevel=2)
    address = ray_address(loaded, address)
    out = os.path.join("results", folder_name(loaded.name)) if out is None else os.fspath(out)
    with planned(
        config, settings, terminal, out=out, points=points, stored_code=stored_code
    ) as plan:
        return run_plan(plan, out, address, mlflow, terminal)


def ray_address(config: Config, given: str | None) -> str | None:
    """Return the cluster that some work is to join, unless this program has joined one."""
    if config.placement == "inline" and not given:
        return None
    return None if has_session() else cluster_address(given)


def run_plan(
    plan: Plan,
    out: str,
    address: str | None,
    mlflow: bool,
    terminal: Terminal,
    first: Callable[[FolderWriter], None] = lambda _: None,
) -> Results:
    """Do the work of `run_study` once its data is read. Some runs may be saved `first`."""
    folder = Folder(out)
    stored = study_in(folder, plan)
    notes = growth_of(stored, plan).notes
    foreseen = plan.caution_lines()
    for line in [*foreseen, *notes, *_unchecked_plugins(stored, plan)]:
        terminal.warn(line)
    with (
        folder.locked(),
        MlflowWriter(terminal.say) if mlflow else contextlib.nullcontext() as mirror,
    ):
        first(writer := FolderWriter(folder, plan))
        cause = execute(writer, address, terminal, lambda: mirror.follow(out) if mirror else None)
        results = Results(out)
        for line in cautions(results):
            if line not in foreseen:
                terminal.warn(line)
        if mirror:
            mirror.copy(out)
        terminal.say(f"Report: {write_report([results])}")
        if mirror:
            try:
                mirror.finish()
                terminal.say(link_line(mirror.page))
            except StudyError as error:
                terminal.say(f"{error} {sync_advice(results)}")
    if results.manifest["failures"]:
        raise IncompleteStudyError(results) from cause
    return results


def _unchecked_plugins(stored: StoredStudy | None, plan: Plan) -> Iterator[str]:
    plugins = list(plan.versions.code)
    if stored and plugins and "revisions" not in stored.manifest:
        yield (
            "WARNING: the study is from a release that recorded no revisions. Its runs and the new "
            f"ones share their means, so be sure that {', '.join(plugins)} has not changed."
        )


def describe_study(
    config: ConfigSource,
    settings: Mapping[str, Any] | None = None,
    *,
    points: Points = None,
    stored_code: bool = False,
) -> str:
    """Check a study and read its data; return its plan, with estimates of time and memory."""
    terminal = Terminal()
    with planned(config, settings, terminal, points=points, stored_code=stored_code) as plan:
        return "\n".join(describe(plan, terminal))


def sync_advice(results: StoredStudy) -> str:
    """Say what to do about a study that MLflow did not take."""
    return f"Nothing is lost: `dmot sync {results.location}` fills it in later."


def sync_mlflow(studies: Sequence[Study] | Study) -> None:
    """Fill MLflow from results, or their folders, and say where each is. Nothing is repeated.

    Raises:
        StudyError: If MLflow cannot be reached.
    """
    say = Terminal().say
    for results in opened(studies):
        if results.finished and not len(results.summary):
            raise InputError(f"{results.location}: no run of it has succeeded.")
        with MlflowWriter(say) as mirror:
            mirror.copy(folder_of(results).given)
            mirror.finish()
            say(link_line(mirror.page))
