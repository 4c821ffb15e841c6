"""The commands that run studies here and show them."""

import json
import os
import shutil
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Context, Option, Typer

from dmot_ray.cli import options as o
from dmot_ray.cli.tuning import show_tuning
from dmot_ray.errors import InputError

app = Typer()
Folders = Annotated[list[str], Argument(metavar="DIR...", help="Results folders.")]
TABLE_BEGINS = "The study has ended with:"
"""The line before the table in a job's log."""


def _show_results(run: Any, heading: str = "") -> None:
    """Print the table of a study, also of one that some runs are missing from."""
    from dmot_ray.api.reports import results_table
    from dmot_ray.api.studies import IncompleteStudyError

    try:
        results = run()
    except IncompleteStudyError as error:
        o.show(heading + results_table(error.results))
        raise
    o.show(f"{heading}{results_table(results)}\nResults: {results.location}")


@app.command()
@o.reads_recordings
def run(
    context: Context,
    config: o.Study,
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
    address: o.RayAddress = None,
    mlflow: o.Mlflow = True,
    stored_code: o.StoredCode = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the plan, time and memory, and stop.")
    ] = False,
) -> None:
    """Run a Monte Carlo study or a sweep."""
    from dmot_ray.config.loading import load_config

    settings = o.settings_from(context.params)
    chosen: dict[str, Any] = {"points": o.points_from(points), "stored_code": stored_code}
    load_config(config, settings)  # Mistakes show before the slow imports.
    from dmot_ray.api.studies import describe_study, run_study

    if dry_run:
        o.show(describe_study(config, settings, **chosen))
        return
    _show_results(
        lambda: run_study(config, settings, out=out, address=address, mlflow=mlflow, **chosen)
    )


@app.command()
def rescore(
    context: Context,
    folder: Annotated[str, Argument(metavar="DIR", help="A finished study's results folder.")],
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="metrics.KEY=VALUE", help="Set a key of metrics. Repeatable."),
    ] = None,
    out: Annotated[str | None, Option(metavar="DIR", help="The new results folder.")] = None,
    stored_code: o.StoredCode = False,
    placement: o.Placement = None,
    cores: o.Cores = None,
    data: o.DataPath = None,
    detections: o.DetectionsPath = None,
    address: o.RayAddress = None,
    mlflow: o.Mlflow = True,
) -> None:
    """Score a study's runs under other metrics: from its kept tracks, or else simulated again."""
    from dmot_ray.api import rescoring

    settings = o.settings_from(context.params)
    options: dict[str, Any] = {"stored_code": stored_code, "address": address, "mlflow": mlflow}
    _show_results(lambda: rescoring.rescore(folder, settings, out=out, **options))


@app.command(hidden=True)
def run_planned(plan: Path, out: str, tune: bool = False) -> None:
    """Run what `submit` has sent. A job's folder does not last, so it gets no MLflow store."""
    from dmot_ray.api.planning import study_at, without_lost_methods
    from dmot_ray.api.studies import run_plan
    from dmot_ray.runtime.addresses import cluster_address
    from dmot_ray.studies.planning.plan import load_plan, sent_config
    from dmot_ray.studies.progress import Terminal
    from dmot_ray.studies.running.remote import take_in

    take_in(plan, out)
    address, mlflow = cluster_address(None) or "auto", bool(os.environ.get("MLFLOW_TRACKING_URI"))
    if tune:
        from dmot_ray.api.tuning import tune_plan

        show_tuning(
            tune_plan(load_plan(plan), out, address, mlflow, Terminal()), f"{TABLE_BEGINS}\n"
        )
        return
    with without_lost_methods(study_at(out), sent_config(plan)):
        _show_results(
            lambda: run_plan(load_plan(plan), out, address, mlflow, Terminal()), f"{TABLE_BEGINS}\n"
        )


@app.command()
def report(
    folders: Folders,
    out: Annotated[
        str | None,
        Option(metavar="PAGE", help="By default report.html there, or comparison.html."),
    ] = None,
    figures: Annotated[Literal["pdf", "svg"], Option(help="Format of the figure files.")] = "pdf",
    reference: Annotated[
        str | None, Option(metavar="METHOD", help="Take the differences from this method.")
    ] = None,
) -> None:
    """Write a study's report again, or one that compares several. It may be unfinished."""
    from dmot_ray.api.reports import opened, results_table, write_report
    from dmot_ray.studies.stored.tuning import Tuning, is_tuning

    if len(folders) == 1 and is_tuning(folders[0]):
        from dmot_ray.api.tuning import write_tuning_report

        show_tuning(tuning := Tuning(folders[0]))
        o.show(f"Report: {write_tuning_report(tuning, figures, out)}")
        return
    studies = opened(folders)
    table = results_table(studies, reference=reference)
    page = write_report(studies, out=out, figures=figures, reference=reference)
    o.show(f"{table}\nReport: {page}")


@app.command()
def sync(folders: Folders) -> None:
    """Fill MLflow from results folders, repeating nothing."""
    from dmot_ray.api.studies import sync_mlflow
    from dmot_ray.api.tuning import sync_tuning
    from dmot_ray.mlflow_view.process import tracking_uri
    from dmot_ray.studies.stored.tuning import Tuning, is_tuning

    if studies := [folder for folder in folders if not is_tuning(folder)]:
        sync_mlflow(studies)
    for folder in filter(is_tuning, folders):
        sync_tuning(Tuning(folder))
    o.show(f"MLflow at {tracking_uri()} is up to date.")


@app.command()
def ui(
    folder: Annotated[
        str | None,
        Argument(metavar="[DIR]", help="A results or tuning folder; by default the latest study."),
    ] = None,
    port: Annotated[
        int | None, Option(help="On 127.0.0.1; by default the first free one from 5000.")
    ] = None,
    browser: Annotated[bool, Option(help="Open a browser.")] = True,
) -> None:
    """Open a study in MLflow's pages."""
    from dmot_ray.api.ui import serve_ui

    serve_ui(port=port, browser=browser, study=folder)


@app.command("compile")
def compile_all() -> None:
    """Compile the numerical kernels now, as for an image, instead of in the first study."""
    from dmot_ray.numerics.cache import cache_root
    from dmot_ray.simulation.warmup import compile_built_ins
    from dmot_ray.studies.progress import Terminal

    with Terminal().compilation():
        compile_built_ins()
    o.show(f"The kernels are in {cache_root()}.")


@app.command("list")
def list_all() -> None:
    """List the presets and the methods, by the question that each answers."""
    from dmot_ray.cli.catalogue import catalogue

    o.show("\n".join(catalogue(max(shutil.get_terminal_size((120, 0)).columns, 60))))


@app.command()
def show(
    context: Context,
    config: Annotated[
        str | None, Argument(metavar="CONFIG", help="A preset or a YAML file.")
    ] = None,
    assignments: o.Set = None,
    schema: Annotated[
        bool, Option("--schema", help="Print the JSON Schema of configs instead.")
    ] = False,
) -> None:
    """Print a config with every default written out."""
    from dmot_ray.config.loading import config_yaml, load_config
    from dmot_ray.config.reference import config_schema
    from dmot_ray.config.sweep import sweep_points

    if schema:
        print(json.dumps(config_schema(), indent=1))
        return
    if config is None:
        raise InputError("name a preset or a YAML file; `dmot list` lists the presets.")
    loaded = load_config(config, o.settings_from(context.params))
    sweep_points(loaded)
    o.show(config_yaml(loaded).rstrip())
