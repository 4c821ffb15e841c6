"""The commands that work on users' files, with no Ray."""

import json
import math
import sys
from typing import Annotated, Any, Literal

from typer import Argument, Context, Option, Typer

from dmot_ray.cli import options as o

app = Typer()


@app.command()
@o.reads_estimates
def fuse(
    context: Context,
    estimates: Annotated[
        str, Argument(help="A table of step (or time), node, track, x, y and perhaps vx, vy.")
    ],
    method: Annotated[str, Option(help="A method (`dmot list`), or module:Class.")] = "cdp-wgl",
    out: Annotated[
        str | None, Option(help="A .csv or .parquet file; by default standard output.")
    ] = None,
    dt: Annotated[
        float | None, Option(help="Seconds in a step; by default found from the table.")
    ] = None,
    node: Annotated[
        str | None, Option(help="The node that fuses, for local-only and tc-ospa2.")
    ] = None,
    assignments: o.Set = None,
) -> None:
    """Fuse the estimates of your own trackers into global tracks."""
    from dmot_ray.api import files

    settings = o.settings_from({"assignments": assignments})
    spelling = o.reading_from(context.params)
    tracks = files.fuse(estimates, method, settings, out=out, dt=dt, node=node, **spelling)
    if out is None:
        sys.stdout.write(tracks.write_csv())
    else:
        o.show(f"{out}: {tracks['track'].n_unique():,} tracks in {len(tracks):,} rows.")


@app.command()
@o.reads_tracks
def score(
    context: Context,
    truth: Annotated[str, Argument(help="A table of step (or time), track, x, y.")],
    tracks: Annotated[str, Argument(help="The same.")],
    cutoff: Annotated[float, Option(help="c, in m.")] = 100.0,
    order: Annotated[float, Option(help="p.")] = 1.0,
    window: Annotated[int, Option(help="Steps of OSPA(2).")] = 10,
    norm: Annotated[
        Literal["euclidean", "manhattan"], Option(help="The base distance.")
    ] = "euclidean",
    gate: Annotated[
        float | None, Option(help="Of MOTA and IDF1, in m; by default the cut-off.")
    ] = None,
    switch_cost: Annotated[
        float | None, Option(help="γ, in m. With it, trajectory GOSPA is worked out too.")
    ] = None,
    steps: Annotated[
        Literal["auto", "all", "truth", "tracks", "either"],
        Option(help="Score every step from the first to the last, or only those of a table."),
    ] = "auto",
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Score tracks against the truth: OSPA, OSPA(2), GOSPA, MOTA, IDF1, HOTA and more."""
    from dmot_ray.api import files
    from dmot_ray.metrics.registry import SCORES

    metrics: dict[str, Any] = {"cutoff": cutoff, "order": order, "window": window, "norm": norm}
    metrics["gate"] = cutoff if gate is None else gate
    if switch_cost is not None:
        metrics["switch_cost"] = switch_cost
    scores = files.score(truth, tracks, **metrics, **o.reading_from(context.params), steps=steps)
    if as_json:
        defined = {name: None if math.isnan(value) else value for name, value in scores.items()}
        print(json.dumps({**defined, **metrics}))
        return
    for name, value in scores.items():
        number = f"{value:12.6f}" if isinstance(value, float) else f"{value:5}"
        in_metres = name in SCORES and SCORES[name].unit == "m"
        print(f"{name:20}{number}{' m' if in_metres else ''}")
    print(f"{norm.capitalize()} norm, c = {cutoff:g} m, p = {order:g}, window {window}.")
    print(f"MOTA, IDF1 and HOTA are shares, with a gate of {metrics['gate']:g} m.")
    if switch_cost is not None:
        print(f"Trajectory GOSPA is for a step, with a switch cost of {switch_cost:g} m.")


@app.command("import")
@o.reads_trajectories
def import_(
    context: Context,
    path: Annotated[
        str, Argument(help="A table, GPX, GeoJSON, SUMO output, or a folder or archive.")
    ],
    out: Annotated[str, Option(help="A .csv or .parquet file.")],
    dt: Annotated[
        float | None, Option(help="Seconds in a step; by default the usual interval.")
    ] = None,
    steps: Annotated[
        int | None, Option(help="Take only the busiest so many steps, or those from --start.")
    ] = None,
    speed_up: Annotated[
        float | None, Option(help="Recorded seconds in a simulated second.")
    ] = None,
    smoothing: Annotated[
        float | None, Option(help="Time scale of a smoothing spline, in recorded s.")
    ] = None,
    assignments: o.Set = None,
) -> None:
    """Turn any trajectory file into a truth table."""
    from dmot_ray.api.data import import_trajectories

    o.show("\n".join(import_trajectories(path, out, o.settings_from(context.params))))
