"""Studies on a cluster, through the Ray Jobs API.

Each function takes the API's `address`: by default `RAY_API_SERVER_ADDRESS`, or port 8265 here.
"""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from dmot_ray.config.loading import ConfigSource, load_config
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.runtime.jobs import Job, JobsClient
from dmot_ray.studies.progress import Terminal

if TYPE_CHECKING:
    from dmot_ray.studies.planning.plan import Plan
    from dmot_ray.studies.running.copies import Copies


def submit_study(
    config: ConfigSource,
    settings: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    address: str | None = None,
    quiet: bool = False,
    tune: bool = False,
    points: Mapping[str, Any] | None = None,
    stored_code: bool = False,
) -> Job:
    """Read a study's data here, send it with the config and plug-ins, and return at once.

    `out` is a URI, or a folder on the cluster's head; a relative one lies under `DMOT_RESULTS`
    there (`~/dmot-results`). Submitting the same study with the same `out` resumes or grows it,
    and a study that this machine has under that name is sent along first. With `tune`, the job
    does what `tune` does here. `points` and `stored_code` are those of `run_study`.
    """
    loaded = load_config(config, settings)
    client = JobsClient(address)
    from dmot_ray.api.planning import planned
    from dmot_ray.api.studies import folder_name
    from dmot_ray.studies.running.copies import Copies
    from dmot_ray.studies.running.remote import look_at, send

    terminal = Terminal(quiet=quiet)
    with contextlib.ExitStack() as stack:
        copies = Copies()
        if out is not None:
            here = _copy_here(os.fspath(out))
            copies = stack.enter_context(look_at(os.fspath(out), here, client))
        if tune:
            plan = _tuning_plan(
                loaded, settings, copies, terminal, has_options=bool(points or stored_code)
            )
        else:
            chosen: dict[str, Any] = {"points": points, "stored_code": stored_code}
            plan = stack.enter_context(
                planned(config, settings, terminal, out=copies.latest, kept=copies.here, **chosen)
            )
            copies.check(plan)
        for line in plan.caution_lines():
            terminal.warn(line)
        out = folder_name(loaded.name) if out is None else os.fspath(out)
        return client.job(send(plan, out, client, copies, tune=tune))


def _tuning_plan(
    config: Config,
    settings: Mapping[str, Any] | None,
    copies: "Copies",
    terminal: Terminal,
    *,
    has_options: bool,
) -> "Plan":
    from dmot_ray.studies.folder import Folder
    from dmot_ray.studies.tuning.candidates import Candidates, plan_tuning
    from dmot_ray.studies.tuning.writer import as_begun_in, earlier_tuning

    if has_options:
        raise InputError("--points and --stored-code are for studies, and not for --tune.")
    plan = plan_tuning(as_begun_in(copies.here, config, settings, terminal), terminal)
    if Candidates(plan).rereads:
        raise InputError(
            "tune.space: one of its keys needs the files to be read and fitted anew, which a job "
            "cannot do. Tune it with `dmot tune --address`."
        )
    if copies.here:
        earlier_tuning(Folder(copies.here), plan)
    return plan


def _copy_here(out: str) -> str | None:
    """Return the results folder that this machine has of a job's `out`, if any."""
    places = [] if "://" in out else [os.path.expanduser(out), _place_here(out)]
    return next((each for each in places if Path(each, "manifest.json").is_file()), None)


def place_for_results(out: str) -> str:
    """Return where the results of a job are to be brought; refuse a place that is taken."""
    if copy := _copy_here(out):
        return copy
    place = _place_here(out)
    found = Path(place)
    if found.is_file() or any(found.glob("[!.]*")):
        raise InputError(
            f"{place}: holds other files, so the results could not be brought there. "
            "Give a new --out."
        )
    return place


def list_jobs(*, address: str | None = None) -> list[Job]:
    """Return the studies that a cluster knows of, oldest first."""
    return JobsClient(address).jobs()


def job_logs(job_id: str, *, address: str | None = None) -> str:
    """Return all that a job has printed."""
    client = JobsClient(address)
    return client.logs(client.job(job_id).id)


def wait_for_job(job_id: str, *, address: str | None = None, quiet: bool = False) -> Job:
    """Print a job's lines until it ends, and return its final state."""
    client = JobsClient(address)
    client.follow(client.job(job_id).id, Terminal(quiet=quiet).say)
    return client.job(job_id)


def stop_job(job_id: str, *, address: str | None = None) -> Job:
    """Stop a job. Its finished runs stay in its folder."""
    client = JobsClient(address)
    client.stop(client.job(job_id).id)
    return client.job(job_id)


def _place_here(folder: str) -> str:
    """Return where a cluster's folder is copied to by default."""
    from dmot_ray.api.studies import is_folder_name

    path = PurePosixPath(folder.partition("?")[0])
    plain = "://" not in folder and not path.is_absolute() and ".." not in path.parts
    chosen = plain and not folder.startswith("~") and not is_folder_name(folder)
    return folder if chosen else f"results/{path.name}"


def fetch_job(
    job_id: str | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    address: str | None = None,
) -> str:
    """Copy a results folder from a cluster to `out`, and return where it is.

    Give either a job's id, or its `folder` on the cluster as `submit_study` takes it. The folder
    serves for any study, however it was started, and after the head has restarted.

    Of a job that runs or was stopped, it has the runs so far, and is marked as unfinished.
    By default a relative `out` of the job comes to the same path here, and all else to `results/`.
    """
    from dmot_ray.studies.running.remote import bring_back

    source = "" if folder is None else os.fspath(folder)
    if bool(job_id) == bool(source):
        raise InputError("give either a job's id or --folder, its results folder on the cluster.")
    client = JobsClient(address)
    if job_id:
        job = client.job(job_id)
        if job.status == "PENDING":
            raise InputError(f"{job_id} has not started yet.")
        source = job.out
    target = _place_here(source) if out is None else os.fspath(out)
    bring_back(source, target, client)
    return target
