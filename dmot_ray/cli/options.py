"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from dmot_ray.errors import InputError
from dmot_ray.text import printable

_READING = "Reading files"

Study = Annotated[str, Argument(metavar="CONFIG", help="A preset (`dmot list`) or a YAML file.")]
Out = Annotated[
    str | None,
    Option(metavar="DIR", help="Results folder or URI. The same one resumes or grows."),
]
Runs = Annotated[int | None, Option(help="Monte Carlo runs at each sweep point.")]
Seed = Annotated[
    int | None, Option(help="The seed of all that is random. The same seed gives the same results.")
]
Methods = Annotated[str | None, Option(metavar="A,B", help="The methods to compare.")]
Placement = Annotated[
    str | None, Option(metavar="P", help="auto, actor-per-node, packed or inline.")
]
Cores = Annotated[
    int | None, Option(metavar="N", help="Use at most so many cores, here or on a cluster.")
]
DataPath = Annotated[
    str | None,
    Option(
        "--data",
        metavar="PATH",
        help="Recorded trajectories to track, or the truth of --detections.",
    ),
]
DetectionsPath = Annotated[
    str | None,
    Option(
        "--detections",
        metavar="PATH",
        help="Recorded detections: a table, or a folder of detections, sensors and truth.",
    ),
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set a dotted config key. Repeatable."),
]
Points = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="Give --runs only to the sweep points with this value. Repeatable.",
    ),
]
StoredCode = Annotated[
    bool,
    Option("--stored-code", help="Run the plug-ins' source that the results folder keeps."),
]
RayAddress = Annotated[str | None, Option(help="A Ray cluster to join: auto or HOST:6379.")]
Mlflow = Annotated[bool, Option(help="Log the study to MLflow.")]
JobsAddress = Annotated[
    str | None, Option(metavar="URL", help="The Ray Jobs API; by default http://127.0.0.1:8265.")
]

_COLUMNS = {
    "id": "Column of ids, by name or number from 1.",
    "time": "Column of times.",
    "lat": "Column of latitudes.",
    "lon": "Column of longitudes.",
    "x": "Column of x.",
    "y": "Column of y.",
    "z": "Column of heights, with --dimensions 3.",
}
_SENSOR = {"sensor": "Column of sensors or nodes, or `file`."}
_OF_REPLAYS = {
    **_SENSOR,
    "range": "Column of ranges.",
    "bearing": "Column of bearings.",
    "elevation": "Column of elevations, with --dimensions 3.",
    "score": "Column of detections' scores.",
    "heading": "Column of sensors' headings.",
    "angles": "Of bearings and headings: radians, degrees or compass.",
    "frame": "Of detections' x and y: shared, or each sensor's own (sensor).",
}
_WINDOW = {"start": "Time of step 0: an ISO date, or seconds.", "end": "Time at which to stop."}
_SPELLING = {
    "time_unit": "Seconds in a unit of numeric time, such as a frame.",
    "length_unit": "Of x and y: m, km, ft, a number of metres, or degrees.",
    "date_order": "dmy or mdy, for dates such as 01/06/2018.",
    "decimal": "The decimal mark, for numbers such as 1,234.",
    "delimiter": "What parts the cells of a line: one sign, tab or space.",
    "encoding": "If neither Unicode nor Windows-1252.",
    "no_id": "The id of rows that belong to no object, or none; by default -1.",
}
_SPACE = {"dimensions": "2 for a plane, which is the default, or 3 to use heights."}
_ANY_COLUMN = {"column": "ROLE=NAME: the column of any role, or ROLE=none. Repeatable."}
_TYPES = {"time_unit": float | None, "column": list[str] | None, "dimensions": int | None}
Command = Callable[..., None]


def _reads(*groups: dict[str, str]) -> Callable[[Command], Command]:
    """Return a decorator that adds options on reading files, for a command's `context.params`."""
    helps = {**_SPACE, **_COLUMNS, **{k: text for group in groups for k, text in group.items()}}
    helps.update(_ANY_COLUMN, **_SPELLING)

    def option(name: str) -> inspect.Parameter:
        flag = Option(f"--{name.replace('_', '-')}", help=helps[name], rich_help_panel=_READING)
        kind: Any = Annotated[_TYPES.get(name, str | None), flag]
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind
        )

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            command(**{name: value for name, value in given.items() if name not in helps})

        every = [*inspect.signature(command).parameters.values(), *map(option, helps)]
        run.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in every}
        return run

    return decorate


reads_recordings = _reads(_OF_REPLAYS, _WINDOW)
reads_streams = _reads(_OF_REPLAYS, {"start": _WINDOW["start"]})
reads_trajectories = _reads(_WINDOW)
reads_estimates = _reads(_SENSOR)
reads_tracks = _reads()

_KEYS = {
    **{name: name for name in ("runs", "seed", "placement", "cores", "dt", "steps", *_SPACE)},
    **{name: f"data.{name}" for name in (*_COLUMNS, *_WINDOW, *_SPELLING, "speed_up", "smoothing")},
    **{name: f"detections.{name}" for name in _OF_REPLAYS},
    "methods": "fusion.methods",
    "data": "data.path",
    "detections": "detections.path",
}
_OF_DETECTIONS = {name: f"detections.{name}" for name in _COLUMNS if name != "id"}


def _any_columns(parameters: dict[str, Any]) -> dict[str, str]:
    columns = {}
    for assignment in parameters.get("column") or ():
        role, _, name = assignment.partition("=")
        if not role.strip() or not name.strip():
            raise InputError(f"--column {assignment}: write ROLE=NAME, as in --column speed=sog.")
        columns[role.strip()] = name.strip()
    return columns


def reading_from(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `fuse` and `score` on how their files are written."""
    named = {role: parameters[role] for role in (*_COLUMNS, *_SENSOR) if parameters.get(role)}
    spelling = {name: parameters[name] for name in _SPELLING}
    spelling["dimensions"] = 2 if parameters["dimensions"] is None else parameters["dimensions"]
    return {**spelling, "columns": {**_any_columns(parameters), **named}}


def settings_from(parameters: dict[str, Any], **more: str) -> dict[str, Any]:
    """Return the dotted keys that a command's parameters set. A named option wins over `--set`.

    Beside `--detections`, and for a stream, the options that name columns are not about the truth.
    `more` has the keys of a command's own options.
    """
    from dmot_ray.config.keys import Assignments
    from dmot_ray.config.loading import parse_assignments

    of_detections = parameters.get("detections") or "lateness" in parameters
    keys = {**_KEYS, **(_OF_DETECTIONS if of_detections else {}), **more}
    pairs = parse_assignments(list(parameters.get("assignments") or ()))
    pairs += [(k, parameters[name]) for name, k in keys.items() if parameters.get(name) is not None]
    if columns := _any_columns(parameters):
        pairs.append(("data.columns", columns))
    return Assignments(pairs)


def points_from(assignments: list[str] | None) -> dict[str, list[Any]]:
    """Return the values that `--points` gives each swept key."""
    from dmot_ray.config.loading import parse_assignments

    points: dict[str, list[Any]] = {}
    for key, value in parse_assignments(assignments or [], "--points"):
        points.setdefault(key, []).append(value)
    return points


def show(text: str) -> None:
    """Print a result."""
    print(printable(text), flush=True)
