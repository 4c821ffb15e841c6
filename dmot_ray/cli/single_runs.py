"""The commands that look at one run, without Ray."""

import sys
import traceback
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Context, Exit, Option, Typer

from dmot_ray.cli import options as o
from dmot_ray.errors import InputError

app = Typer()
Run = Annotated[int, Option(help="Which of the study's runs, from 0.")]
Point = Annotated[int, Option(help="Which point of its sweep, from 0.")]
_PICTURES = (".png", ".pdf", ".svg")


@app.command()
@o.reads_recordings
def preview(
    context: Context,
    config: o.Study,
    out: Annotated[
        Path, Option(metavar="FILE", help="A PNG, PDF or SVG file, or a folder.")
    ] = Path("preview.png"),
    run: Run = 0,
    point: Point = 0,
    seed: o.Seed = None,
    data: o.DataPath = None,
    detections: o.DetectionsPath = None,
    assignments: o.Set = None,
) -> None:
    """Draw the sensors, views, links and paths of one run; give coverage and connectivity."""
    from dmot_ray.config.loading import load_config

    out = out / "preview.png" if out.is_dir() or not out.suffix else out
    if out.suffix.lower() not in _PICTURES:
        raise InputError(f"--out {out}: the name must end in {', '.join(_PICTURES)}.")
    loaded = load_config(config, o.settings_from(context.params))
    from dmot_ray.api import previews
    from dmot_ray.report.figures import file_of
    from dmot_ray.studies.folder import Folder

    found = previews.preview(loaded, run=run, point=point)
    Folder(out.parent).write(out.name, file_of(found.figure(), out.suffix[1:].lower()))
    sweep = f"\nSweep:        this is point {point}; --point chooses another" * bool(loaded.sweep)
    o.show(f"{found}{sweep}\nPicture:      {out}")


@app.command()
def export(
    folder: Annotated[str, Argument(metavar="DIR", help="A results folder.")],
    out: Annotated[str, Option(metavar="FILE", help="A .geojson, .csv or .parquet file.")],
    method: Annotated[str | None, Option(help="Whose tracks; by default the first's.")] = None,
    node: Annotated[
        str | None, Option(help="A fusing node's number or sensor; by default the first.")
    ] = None,
    table: Annotated[Literal["tracks", "truth"], Option(help="What to write.")] = "tracks",
    run: Run = 0,
    point: Point = 0,
    origin: Annotated[
        str | None,
        Option(metavar="LAT,LON[,HEIGHT]", help="Where x = y = 0 is, if the study does not say."),
    ] = None,
) -> None:
    """Write a run's tracks with your own ids and times, and with latitude and longitude."""
    from dmot_ray.api import exporting

    try:
        place = None if origin is None else [float(part) for part in origin.split(",")]
    except ValueError:
        raise InputError(f"--origin {origin}: write degrees, as in --origin 47.4,8.5.") from None
    which: dict[str, Any] = {"table": table, "run": run, "point": point, "method": method}
    exporting.export(folder, out, **which, node=node, origin=place, quiet=False)


@app.command()
def debug(
    context: Context,
    config: o.Study,
    run: Run = 0,
    point: Point = 0,
    seed: o.Seed = None,
    methods: o.Methods = None,
    data: o.DataPath = None,
    detections: o.DetectionsPath = None,
    assignments: o.Set = None,
) -> None:
    """Repeat one run in this process, and open Python's debugger where it raises an exception."""
    import pdb

    from dmot_ray.api.stepping import Simulation

    try:
        Simulation(config, o.settings_from(context.params), run=run, point=point).finish()
    except InputError:
        raise
    except Exception as error:
        traceback.print_exception(error)
        sys.stderr.flush()
        pdb.post_mortem(error.__traceback__)
        raise Exit(1) from None
    o.show(f"Run {run} has ended without an exception.")
