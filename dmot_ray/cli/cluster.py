"""The commands that work through the Ray Jobs API."""

import datetime
import sys
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option, Typer

from dmot_ray.cli import options as o
from dmot_ray.errors import StudyError

if TYPE_CHECKING:
    from dmot_ray.runtime.jobs import Job

app = Typer()
jobs = Typer(help="List, show and stop the studies on a cluster, and bring back their results.")
app.add_typer(jobs, name="jobs")
JobId = Annotated[str, Argument(metavar="JOB", help="As `dmot jobs` lists it.")]


def _line(job: "Job") -> str:
    started = datetime.datetime.fromtimestamp(job.started)
    return f"{job.id}  {job.status:9}  {started:%Y-%m-%d %H:%M}  {job.name}  {job.out}"


def _bring_back(job_id: str, out: str | None, address: str | None) -> None:
    """Fetch a job's results, log them to the MLflow of this side too, and print them."""
    from dmot_ray.api.cluster import fetch_job
    from dmot_ray.api.reports import results_table
    from dmot_ray.api.studies import sync_mlflow
    from dmot_ray.studies.progress import Voice
    from dmot_ray.studies.results import Results

    results = Results(fetch_job(job_id, out=out, address=address))
    if results.manifest["status"] == "running":
        o.show(f"The study is unfinished; `dmot run` with --out {results.location} resumes it.")
        return
    try:
        if len(results.summary):
            sync_mlflow(results)
    except StudyError as error:
        Voice().say(str(error))
    o.show(f"{results_table(results)}\nResults: {results.location}")


@app.command()
def submit(
    context: Context,
    config: o.Study,
    address: o.JobsAddress = None,
    detach: Annotated[
        bool, Option("--detach", help="Print the job's id, and return at once.")
    ] = False,
    out: o.Out = None,
    runs: o.Runs = None,
    seed: o.Seed = None,
    methods: o.Methods = None,
    placement: o.Placement = None,
    data: o.DataPath = None,
    detections: o.DetectionsPath = None,
    assignments: o.Set = None,
    id: o.Id = None,
    time: o.Time = None,
    lat: o.Lat = None,
    lon: o.Lon = None,
    x: o.X = None,
    y: o.Y = None,
    sensor: o.SensorColumn = None,
    range: o.Range = None,
    bearing: o.Bearing = None,
    score: o.Score = None,
    angles: o.Angles = None,
    start: o.Start = None,
    end: o.End = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Run a study on a cluster, follow its log, and bring back its results."""
    from dmot_ray.api.cluster import submit_study, wait_for_job

    job = submit_study(config, o.settings_from(context.params), out=out, address=address)
    if detach:
        o.show(job.id)
        return
    print(f"Submitted {job.id}. Ctrl-C stops following, not the job.", file=sys.stderr)
    job = wait_for_job(job.id, address=address)
    if job.exit_code == 2:  # The job has said what is wrong with the input.
        raise Exit(2)
    if job.status != "SUCCEEDED":
        raise StudyError(
            f"{job.id} {job.status.lower()}. Submit it with --out {job.out} to resume it; "
            f"`dmot jobs fetch {job.id}` brings back what there is."
        )
    _bring_back(job.id, None, address)


def _address(context: Context, own: str | None) -> str | None:
    """Let `--address` stand before the subcommand as well as after it."""
    return own or (context.parent.params["address"] if context.parent else None)


@jobs.callback(invoke_without_command=True)
def _by_default(context: Context, address: o.JobsAddress = None) -> None:
    if context.invoked_subcommand is None:
        _list(address)


def _list(address: str | None) -> None:
    from dmot_ray.api.cluster import list_jobs

    o.show("\n".join(map(_line, list_jobs(address=address))) or "The cluster has no studies.")


@jobs.command("list")
def list_all(context: Context, address: o.JobsAddress = None) -> None:
    """List the studies: id, status, start, name and results folder."""
    _list(_address(context, address))


@jobs.command()
def show(
    context: Context,
    job: JobId,
    follow: Annotated[bool, Option("--follow", help="Go on until the job ends.")] = False,
    address: o.JobsAddress = None,
) -> None:
    """Show a job's log and status."""
    from dmot_ray.api.cluster import job_logs, list_jobs, wait_for_job

    address = _address(context, address)
    if follow:
        o.show(_line(wait_for_job(job, address=address)))
    else:
        o.show(job_logs(job, address=address).rstrip())
        o.show(next(_line(each) for each in list_jobs(address=address) if each.id == job))


@jobs.command()
def stop(context: Context, job: JobId, address: o.JobsAddress = None) -> None:
    """Stop a job. Submitting it with the same --out resumes it."""
    from dmot_ray.api.cluster import stop_job

    o.show(_line(stop_job(job, address=_address(context, address))))


@jobs.command()
def fetch(
    context: Context,
    job: JobId,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="By default the job's relative --out, or in results/."),
    ] = None,
    address: o.JobsAddress = None,
) -> None:
    """Copy an ended job's results here, and log them to MLflow."""
    _bring_back(job, out, _address(context, address))
