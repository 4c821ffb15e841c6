"""Options that several commands share."""

from typing import Annotated, Any

from typer import Argument, Option

from dmot_ray.text import printable

_READING = "Reading files"

Study = Annotated[str, Argument(metavar="CONFIG", help="A preset (`dmot list`) or a YAML file.")]
Out = Annotated[
    str | None,
    Option(metavar="DIR", help="Results folder or URI. The same one resumes or extends."),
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
RayAddress = Annotated[str | None, Option(help="A Ray cluster to join: auto or HOST:6379.")]
Mlflow = Annotated[bool, Option(help="Log the study to MLflow.")]
JobsAddress = Annotated[
    str | None, Option(metavar="URL", help="The Ray Jobs API; by default http://127.0.0.1:8265.")
]

Id = Annotated[
    str | None,
    Option("--id", help="Column of ids, by name or number from 1.", rich_help_panel=_READING),
]
Time = Annotated[str | None, Option(help="Column of times.", rich_help_panel=_READING)]
Lat = Annotated[str | None, Option(help="Column of latitudes.", rich_help_panel=_READING)]
Lon = Annotated[str | None, Option(help="Column of longitudes.", rich_help_panel=_READING)]
X = Annotated[str | None, Option("--x", help="Column of x.", rich_help_panel=_READING)]
Y = Annotated[str | None, Option("--y", help="Column of y.", rich_help_panel=_READING)]
SensorColumn = Annotated[
    str | None,
    Option("--sensor", help="Column of detections' sensors, or `file`.", rich_help_panel=_READING),
]
Range = Annotated[str | None, Option(help="Column of ranges.", rich_help_panel=_READING)]
Bearing = Annotated[str | None, Option(help="Column of bearings.", rich_help_panel=_READING)]
Score = Annotated[
    str | None, Option(help="Column of detections' scores.", rich_help_panel=_READING)
]
Angles = Annotated[
    str | None,
    Option(help="Of bearings and headings: radians, degrees or compass.", rich_help_panel=_READING),
]
DateOrder = Annotated[
    str | None, Option(help="dmy or mdy, for dates such as 01/06/2018.", rich_help_panel=_READING)
]
Decimal = Annotated[
    str | None,
    Option(help="The decimal mark, for numbers such as 1,234.", rich_help_panel=_READING),
]
Encoding = Annotated[
    str | None, Option(help="If neither Unicode nor Windows-1252.", rich_help_panel=_READING)
]
TimeUnit = Annotated[
    float | None,
    Option(help="Seconds in a unit of numeric time, such as a frame.", rich_help_panel=_READING),
]
LengthUnit = Annotated[
    str | None,
    Option(help="Of x and y: m, km, ft, a number of metres, or degrees.", rich_help_panel=_READING),
]
Start = Annotated[
    str | None, Option(help="Time of step 0: an ISO date, or seconds.", rich_help_panel=_READING)
]
End = Annotated[str | None, Option(help="Time at which to stop.", rich_help_panel=_READING)]

_IN_DATA = (
    "id time lat lon x y date_order decimal encoding start end speed_up smoothing time_unit "
    "length_unit"
)
_KEYS = {
    **{name: name for name in ("runs", "seed", "placement", "cores", "dt", "steps")},
    **{name: f"data.{name}" for name in _IN_DATA.split()},
    "methods": "fusion.methods",
    "data": "data.path",
    "detections": "detections.path",
    **{name: f"detections.{name}" for name in ("sensor", "range", "bearing", "score", "angles")},
}
_OF_DETECTIONS = {name: f"detections.{name}" for name in ("time", "lat", "lon", "x", "y")}


def settings_from(parameters: dict[str, Any], **more: str) -> dict[str, Any]:
    """Return the dotted keys that a command's parameters set. A named option wins over `--set`.

    Beside `--detections`, the options that name columns are about those, and not about the truth.
    `more` has the keys of a command's own options.
    """
    from dmot_ray.config.loading import parse_assignments

    keys = {**_KEYS, **(_OF_DETECTIONS if parameters.get("detections") else {}), **more}
    named = {
        key: parameters[name] for name, key in keys.items() if parameters.get(name) is not None
    }
    return {**parse_assignments(list(parameters.get("assignments") or ())), **named}


def show(text: str) -> None:
    """Print a result."""
    print(printable(text), flush=True)
