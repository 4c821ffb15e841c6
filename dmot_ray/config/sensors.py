"""Settings of the sensors."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dmot_ray.config.places import Place, check_polygon
from dmot_ray.plugins import built_in_or_plugin
from dmot_ray.sections import (
    MAX_CLUTTER,
    MAX_NODES,
    AngleOrAuto,
    Auto,
    Coordinate,
    NonNegative,
    Point,
    Positive,
    PositiveOrAuto,
    Probability,
    RunLength,
    Section,
    listed,
)

SENSOR_KINDS = ("position", "radar", "range-bearing", "bearing", "angles", "range", "auto")
_COLUMNS = {
    "radar": ("range", "range_rate", "azimuth", "elevation"),
    "range-bearing": ("range", "azimuth", "elevation"),
    "bearing": ("azimuth",),
    "angles": ("azimuth", "elevation"),
    "range": ("range", "range_rate"),
}
FLAWS = (
    "bias_std",
    "azimuth_bias_std_deg",
    "error_correlation",
    "miss_length",
    "ghosts",
    "clock_offset_std",
)
"""The keys of a group that only spoil simulated scans."""
ClutterRate = Annotated[float, Field(ge=0, le=MAX_CLUTTER)]
Elevation = Annotated[float, Field(ge=-90, le=90)]


class Grid(Section):
    """Sensors at the centres of equal cells that tile the area.

    Give either both `rows` and `columns`, or `about`.
    """

    rows: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """The number of cells along y."""
    columns: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """The number of cells along x."""
    about: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """The approximate number of cells. Rows and columns are chosen to make the cells as square as
    the area allows."""
    cells: Literal["all", "even", "odd"] = "all"
    """Which cells get a sensor: `all`, or every other one, like one colour of a chessboard. `even`
    includes the cell of lowest x and y, and `odd` is the other colour."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.rows is None) != (self.columns is None) or bool(self.rows) == bool(self.about):
            raise ValueError("give both rows and columns, or else about")
        return self

    def shape(self, width: float, height: float) -> tuple[int, int]:
        """Return the rows and columns on an area of this size."""
        if self.rows and self.columns:
            return self.rows, self.columns
        about = self.about or 1
        rows = min(max(round((about * height / width) ** 0.5), 1), about)
        return rows, max(round(about / rows), 1)


class ViewShape(Section):
    """A sensor's field of view. It moves and turns with the sensor."""

    shape: Literal["circle", "sector", "polygon", "area", "auto"] = "circle"
    """`area` is the whole area, wherever the sensor is. `auto` is fitted to the sensor's recorded
    detections."""
    range: PositiveOrAuto = 300.0
    """The radius of a circle or sector, in m; in space, that of a ball. `auto` needs a `grid`,
    and is 0.9 times the diagonal of a cell, lengthened in space to reach the area's top."""
    heading_deg: float = Field(default=0.0, ge=-360, le=360)
    """The direction of a sector's middle, in degrees anticlockwise from the sensor's heading, or
    from the x axis if the sensor has no heading."""
    width_deg: float = Field(default=90.0, ge=0.01, le=360)
    """The full opening angle of a sector, in degrees."""
    vertices: tuple[Point, ...] = Field(default=(), max_length=200)
    """The corners of a polygon, in order around it, each as `[x, y]` in m from the sensor. Required
    with `shape: polygon`."""
    elevation_deg: tuple[Elevation, Elevation] | None = None
    """With `dimensions: 3`, the lowest and the highest elevation that a circle or a sector sees, in
    degrees above the horizontal. If unset, it sees up and down."""

    @model_validator(mode="after")
    def _simple_polygon(self) -> Self:
        if 0 < max((math.hypot(*vertex) for vertex in self.vertices), default=self.range) < 1e-6:
            raise ValueError("a view must reach at least 1e-6 m")
        if self.elevation_deg and self.elevation_deg[1] - self.elevation_deg[0] < 0.01:
            raise ValueError("elevation_deg must be [low, high] with low < high")
        if self.elevation_deg and self.shape not in ("circle", "sector"):
            raise ValueError("elevation_deg needs shape: circle or sector")
        if self.shape == "polygon":
            check_polygon(self.vertices)
        elif self.vertices:
            raise ValueError("vertices need shape: polygon")
        return self


class Falloff(Section):
    """How a sensor gets worse with the distance r of an object. Give one of the ranges, or both."""

    detection_range: Positive | None = None
    """The distance at which the detection probability has halved, in m. At r it is
    `detection_probability` × 2^−(r / this)^`detection_power`."""
    detection_power: float = Field(default=4.0, gt=0, le=20)
    """The power of r by which the signal weakens: 4 for a radar's echo, and 2 for light or sound
    from the object itself."""
    noise_range: Positive | None = None
    """The distance at which the noise has doubled, in m. At r, every standard deviation is
    multiplied by 1 + (r / this)^`noise_power`."""
    noise_power: float = Field(default=2.0, gt=0, le=8)
    """The power of r by which the noise grows."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if not (self.detection_range or self.noise_range):
            raise ValueError("give detection_range, noise_range or both")
        return self


class SensorPath(Section):
    """A route of straight legs, followed at a constant speed. The sensor faces along its leg."""

    waypoints: tuple[Place, ...] = Field(min_length=1, max_length=10_000)
    """The points to visit, each written as a `position` is. The route starts at `position`, if that
    is given. With `grid` or `random`, each sensor follows a route of this shape from its own
    place."""
    speed: NonNegative
    """The speed along the route, in m/s."""
    loop: bool = True
    """If true, the sensor returns to the start and goes round again. If false, it stops at the last
    waypoint."""


class Assumed(Section):
    """What the filters believe of a sensor. For a key that is unset, they know the true value."""

    noise_std: Positive | None = None
    """The assumed standard deviation of a position or a range, in m."""
    azimuth_std_deg: float | None = Field(default=None, gt=0, le=90)
    """The assumed standard deviation of a bearing, in degrees."""
    detection_probability: Probability | None = None
    """The assumed probability that a scan detects an object in view."""
    clutter_rate: ClutterRate | None = None
    """The assumed mean number of false alarms in a scan."""
    elevation_std_deg: float | None = Field(default=None, gt=0, le=90)
    """The assumed standard deviation of an elevation, in degrees."""
    falloff: Falloff | bool = True
    """The assumed `falloff`; or false, if the sensor is taken to be as good at any distance."""
    obstacles: bool = True
    """If false, the filters expect the sensor to see through obstacles."""
    clutter_regions: bool = True
    """If false, they take its false alarms to be spread evenly, at its own `clutter_rate`."""


class SensorGroup(Section):
    """One sensor, or several alike. Nodes are numbered from 0 in the order of the list.

    Give exactly one of `position`, `grid` and `random`. A group with `path` or `recorded` needs
    none of them, and one with `recorded` cannot have `grid` or `random`.
    """

    kind: Annotated[str, AfterValidator(built_in_or_plugin("sensors", SENSOR_KINDS))] = "position"
    """What the sensor measures: `position`, `radar` (range, range rate and bearing),
    `range-bearing`, `bearing`, `angles` (bearing and elevation), `range`, or the name of a plug-in.
    `auto` takes the kind from the recorded detections. `range-bearing` also suits recorded
    positions whose errors lie along the line of sight, and `auto` chooses it for those."""
    elevation: bool = True
    """With `dimensions: 3`, whether a `radar` or `range-bearing` sensor also measures elevation."""
    range_rate: bool = False
    """Whether a `range` sensor also measures the range rate."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments of a plug-in sensor."""
    position: Place | None = None
    """The place of a single sensor: `[x, y]` in m, `[x, y, z]` with `dimensions: 3`, or
    `{lat, lon, height}`."""
    grid: Grid | None = None
    """Sensors on a grid, numbered along x first."""
    random: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """The number of sensors to put at random places, which are drawn again for each run."""
    height: Coordinate = 0.0
    """With `dimensions: 3`, the height above the ground of sensors on a `grid` or at `random`, in
    m. The ground is at z = 0; with an `origin`, it curves away as the Earth does."""
    recorded: Annotated[tuple[str, ...] | Literal["all"], BeforeValidator(listed)] = ()
    """The ids, in the recorded detections, of the sensors that this group describes. `all` stands
    for every sensor that no other group names."""
    path: SensorPath | None = None
    """Makes the sensors move. Their views turn with them, and radio links form and break as they
    come into and out of range."""
    view: ViewShape = ViewShape()
    """The field of view."""
    detection_probability: Probability | Auto = 0.9
    """The probability that a scan detects an object in view."""
    clutter_rate: ClutterRate | Auto = 1.0
    """Mean number of false alarms in a scan."""
    noise_std: PositiveOrAuto = 10.0
    """Standard deviation of a measured position on each axis, or of a range, in m."""
    range_rate_std: Positive = 2.0
    """Standard deviation of a measured range rate, in m/s. Where `noise_std` is `auto`, this and
    `clutter_speed` are fitted to recorded range rates, unless they are changed."""
    azimuth_std_deg: AngleOrAuto = 1.0
    """Standard deviation of a measured bearing, in degrees."""
    elevation_std_deg: float | None = Field(default=None, gt=0, le=90)
    """Standard deviation of a measured elevation, in degrees. If unset, it is that of a bearing;
    where that is `auto`, it is fitted too."""
    clutter_speed: Positive = 30.0
    """False alarms have range rates between minus and plus this, in m/s."""
    falloff: Falloff | None = None
    """How detection probability and noise change with distance. If unset, they do not."""
    scan_period: Positive | None = None
    """Seconds between scans. If unset, it is `dt`, or the period that recorded detections show.
    Simulated nodes with a period of their own each start at a random phase."""
    clock_offset_std: NonNegative = 0.0
    """Standard deviation of a node's clock error, in s. The error is drawn for each node and run,
    and is constant within the run."""
    bias_std: NonNegative = 0.0
    """Standard deviation of a constant error on each axis of a position, or on a range, in m. The
    error is drawn for each node and run."""
    azimuth_bias_std_deg: float = Field(default=0.0, ge=0, le=90)
    """Standard deviation of a constant error in bearing, in degrees, drawn for each node and run.
    The measurements of a position sensor are turned about the sensor by it."""
    error_correlation: float = Field(default=0.0, ge=0, le=1)
    """The correlation between one object's measurement errors in successive scans."""
    miss_length: RunLength | None = None
    """Makes misses come in streaks of this mean length, in scans, while the detection probability
    stays the same. If unset, misses are independent."""
    ghosts: float = Field(default=0.0, ge=0, le=MAX_CLUTTER)
    """The mean number of ghosts at a node: false objects that stay at one place in its view. 0.2
    gives one node in five a ghost."""
    assumed: Assumed = Assumed()
    """Values that the filters believe in place of the true ones, to study a mismatch."""
    min_score: float | Auto | None = None
    """Recorded detections with a lower score are left out."""
    object_size: Positive | None = None
    """Recorded positions of one scan that are closer than this, in m, are parts of one object, and
    their mean takes their place."""
    range_is_depth: bool = False
    """Recorded ranges are distances along the sensor's heading, as many cameras give them."""
    stated_noise: Literal["none", "std", "covariance"] = "none"
    """What recorded detections state of their own noise. A study fills this in from their
    columns."""
    tracker: dict[str, Any] = Field(default_factory=dict)
    """Keys of the top-level `tracker` that differ at these nodes, as in `{birth_rate: 1}`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        layouts = 3 - [self.position, self.grid, self.random].count(None)
        if self.recorded and (self.grid or self.random):
            raise ValueError("recorded sensors cannot be on a grid or at random")
        if layouts > 1 or not (layouts or self.recorded or self.path):
            raise ValueError("give exactly one of position, grid and random, or a path or recorded")
        if not self.view.range and not self.grid:
            raise ValueError("view.range: auto needs a grid")
        if self.kind == "bearing" and self.view.shape in ("polygon", "area"):
            raise ValueError("a bearing sensor's view must be a circle or a sector")
        chance = self.detection_probability
        if self.miss_length and chance != "auto" and chance * (1 + self.miss_length) < 1 - 1e-9:
            raise ValueError(
                f"with runs of {self.miss_length:g} misses, detection_probability is at least "
                f"{1 / (1 + self.miss_length):.3g}; raise one of the two"
            )
        return self

    def believed(self) -> "SensorGroup":
        """Return the group as the filters take it to be."""
        assumed = vars(self.assumed).items()
        changes = {key: value for key, value in assumed if not isinstance(value, bool | None)}
        if self.assumed.falloff is False:
            changes["falloff"] = None
        return self.model_copy(update=changes) if changes else self

    def columns(self, dimensions: int) -> tuple[str, ...]:
        """Return what a built-in sensor measures from where it is; nothing, for any other."""
        lacks = {
            "elevation": dimensions == 2 or not (self.elevation or self.kind == "angles"),
            "range_rate": self.kind == "range" and not self.range_rate,
        }
        return tuple(name for name in _COLUMNS.get(self.kind, ()) if not lacks.get(name))

    def count(self, width: float, height: float) -> int:
        """Return the number of sensors on an area of this size; of `recorded: all`, 1."""
        if not self.grid:
            return self.random or (1 if self.recorded == "all" else len(self.recorded) or 1)
        rows, columns = self.grid.shape(width, height)
        cells = rows * columns
        return {"all": cells, "even": (cells + 1) // 2, "odd": cells // 2}[self.grid.cells]
