"""The commands that work through the Ray Jobs API."""

import datetime
import re
import sys
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option, Typer

from dmot_ray.cli import options as o
from dmot_ray.cli.studies import TABLE_BEGINS
from dmot_ray.cli.tuning import show_tuning
from dmot_ray.errors import StudyError

if TYPE_CHECKING:
    from dmot_ray.runtime.jobs import Job

app = Typer()
jobs = Typer(help="List, show and stop the studies on a cluster, and bring back their results.")
app.add_typer(jobs, name="jobs")
JobId = Annotated[str, Argument(metavar="JOB", help="As `dmot jobs` lists it.")]
_PROGRESS = re.compile(r"(?m)^Running ([\d,]+)/([\d,]+) runs")


def _line(job: "Job", log: str = "") -> str:
    """Describe a job; from its log, how far one that has not succeeded has come."""
    started = datetime.datetime.fromtimestamp(job.started)
    counts = _PROGRESS.findall(log) if job.status != "SUCCEEDED" and TABLE_BEGINS not in log else []
    progress = "  unfinished: {} of {} runs".format(*counts[-1]) if counts else ""
    return f"{job.id}  {job.status:9}  {started:%Y-%m-%d %H:%M}  {job.name}  {job.out}{progress}"


def _show_fetched_tuning(location: str) -> None:
    from dmot_ray.api.tuning import sync_tuning, write_tuning_report
    from dmot_ray.studies.progress import Terminal
    from dmot_ray.studies.stored.tuning import Tuning

    Terminal().say(f"Report: {write_tuning_report(tuning := Tuning(location))}")
    try:
        if tuning.finished:
            sync_tuning(tuning)
    except StudyError as error:
        Terminal().say(f"{error} Nothing is lost: `dmot sync {location}` fills it in later.")
    show_tuning(tuning)


def _show_fetched(location: str) -> None:
    """Print fetched results, and log finished ones to the MLflow of this side too."""
    from dmot_ray.api.reports import results_table, write_report
    from dmot_ray.api.studies import sync_advice, sync_mlflow
    from dmot_ray.studies.progress import Terminal
    from dmot_ray.studies.running.writer import has_current_report
    from dmot_ray.studies.stored.results import folder_of, open_results
    from dmot_ray.studies.stored.tuning import is_tuning

    if is_tuning(location):
        _show_fetched_tuning(location)
        return
    results = open_results(location)
    if not results.finished or not has_current_report(folder_of(results)):
        write_report(results)
    try:
        if results.finished and len(results.summary):
            sync_mlflow(results)
    except StudyError as error:
        Terminal().say(f"{error} {sync_advice(results)}")
    o.show(f"{results_table(results)}\nResults: {results.location}")


def _follow_without_table(job_id: str, address: str | None) -> "Job":
    """Print a job's log until it ends. Its table is held back if the results will be fetched."""
    from dmot_ray.runtime.jobs import JobsClient
    from dmot_ray.studies.progress import Terminal

    client, say, held = JobsClient(address), Terminal().say, list[str]()
    client.follow(
        job_id, lambda line: held.append(line) if held or line == TABLE_BEGINS else say(line)
    )
    job = client.job(job_id)
    for line in held if job.status != "SUCCEEDED" else ():
        say(line)
    return job


def _exit_unless_succeeded(job: "Job") -> None:
    if job.exit_code == 2:  # The job has said what is wrong with the input.
        raise Exit(2)
    if job.status == "FAILED" and job.exit_code is None:
        raise StudyError(
            f"{job.id} failed: {job.message.rstrip('.')}. Once that is mended, submit it with "
            f"--out {job.out} to go on."
        )
    if job.status != "SUCCEEDED":
        raise StudyError(
            f"{job.id} {job.status.lower()}. Submit it with --out {job.out} to resume it; "
            f"`dmot jobs fetch {job.id}` brings back what there is."
        )


@app.command()
@o.reads_recordings
def submit(
    context: Context,
    config: o.Study,
    address: o.JobsAddress = None,
    detach: Annotated[
        bool, Option("--detach", help="Print the job's id, and return at once.")
    ] = False,
    tune: Annotated[bool, Option("--tune", help="Do what `dmot tune` does.")] = False,
    out: o.Out = None,
    runs: o.Runs = None,
    points: o.Points = None,
    seed: o.Seed = None,
    methods: o.Methods = None,
    placement: o.Placement = None,
    cores: o.Cores = None,
    data: o.DataPath = None,
    detections: o.DetectionsPath = None,
    assignments: o.Set = None,
    stored_code: o.StoredCode = False,
) -> None:
    """Run a study on a cluster, follow its log, and bring back its results."""
    from dmot_ray.api.cluster import fetch_job, place_for_results, submit_study

    home = None if detach or out is None else place_for_results(out)
    job = submit_study(
        config,
        o.settings_from(context.params),
        out=out,
        address=address,
        tune=tune,
        points=o.points_from(points),
        stored_code=stored_code,
    )
    if detach:
        o.show(job.id)
        return
    print(f"Submitted {job.id}. Ctrl-C stops following, not the job.", file=sys.stderr)
    _exit_unless_succeeded(_follow_without_table(job.id, address))
    _show_fetched(fetch_job(job.id, out=home, address=address))


def _address(context: Context, own: str | None) -> str | None:
    """Let `--address` stand before the subcommand as well as after it."""
    return own or (context.parent.params["address"] if context.parent else None)


@jobs.callback(invoke_without_command=True)
def _by_default(context: Context, address: o.JobsAddress = None) -> None:
    if context.invoked_subcommand is None:
        _list(address)


def _list(address: str | None) -> None:
    from dmot_ray.runtime.jobs import JobsClient

    client = JobsClient(address)
    lines = [
        _line(job, "" if job.status == "SUCCEEDED" else client.logs(job.id))
        for job in client.jobs()
    ]
    o.show("\n".join(lines) or "The cluster has no studies.")


@jobs.command("list")
def list_all(context: Context, address: o.JobsAddress = None) -> None:
    """List the studies: id, status, start, name, results folder, and progress."""
    _list(_address(context, address))


@jobs.command()
def show(
    context: Context,
    job: JobId,
    follow: Annotated[
        bool, Option("--follow", help="Go on until the job ends, and exit as it did.")
    ] = False,
    address: o.JobsAddress = None,
) -> None:
    """Show a job's log and status."""
    from dmot_ray.api.cluster import job_logs, list_jobs, wait_for_job

    address = _address(context, address)
    if follow:
        ended = wait_for_job(job, address=address)
        o.show(_line(ended))
        _exit_unless_succeeded(ended)
    else:
        o.show(log := job_logs(job, address=address).rstrip())
        o.show(next(_line(each, log) for each in list_jobs(address=address) if each.id == job))


@jobs.command()
def stop(context: Context, job: JobId, address: o.JobsAddress = None) -> None:
    """Stop a job. Submitting it with the same --out resumes it."""
    from dmot_ray.api.cluster import stop_job

    o.show(_line(stop_job(job, address=_address(context, address))))


@jobs.command()
def fetch(
    context: Context,
    job: Annotated[str | None, Argument(metavar="[JOB]", help="As `dmot jobs` lists it.")] = None,
    folder: Annotated[
        str | None,
        Option(metavar="DIR", help="Instead of a job: its --out, a folder on the cluster."),
    ] = None,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="By default the job's relative --out, or in results/."),
    ] = None,
    address: o.JobsAddress = None,
) -> None:
    """Copy a job's results here, finished or not, and log finished ones to MLflow."""
    from dmot_ray.api.cluster import fetch_job

    _show_fetched(fetch_job(job, folder=folder, out=out, address=_address(context, address)))
