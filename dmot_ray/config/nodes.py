"""Settings of the sensors and their local trackers."""

import itertools
import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dmot_ray.config.base import (
    MAX_CLUTTER,
    MAX_NODES,
    NonNegative,
    Point,
    Positive,
    PositiveOrAuto,
    Probability,
    Section,
)
from dmot_ray.config.plugins import built_in_or_plugin

MOTION_MODELS = ("constant-velocity", "constant-turn")
SENSOR_KINDS = ("position", "radar")
TRACKER_SCALES = ("acceleration_std", "birth_position_std", "birth_speed_std")
"""The keys of `tracker` that can be fitted to data, and that a plug-in tracker may ask for."""


class Tracker(Section):
    """The local tracker of every node; also the settings of `ms-lmb`."""

    kind: Annotated[str, AfterValidator(built_in_or_plugin("trackers", ("lmb",)))] = "lmb"
    """`lmb`, or a plug-in."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments of a plug-in tracker."""
    motion: Annotated[str, AfterValidator(built_in_or_plugin("motions", MOTION_MODELS))] = (
        "constant-velocity"
    )
    """`constant-velocity`, `constant-turn`, or a plug-in."""
    motion_options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments of a plug-in motion model."""
    filter: Literal["ekf", "ukf"] = "ekf"
    """For the turn model and radars. The EKF is compiled; the UKF runs in NumPy."""
    acceleration_std: PositiveOrAuto = 5.0
    """Process noise that the filter assumes, in m/s²."""
    turn_acceleration_std: NonNegative = 0.05235987755982988
    """Process noise of the turn rate, in rad/s² (π/60)."""
    survival_probability: float = Field(default=0.95, gt=0, le=1)
    """Of an object, from one step to the next."""
    birth_rate: Positive = 0.5
    """Births expected in a step at one node, shared among its unexplained measurements."""
    birth_existence: float = Field(default=0.03, gt=0, le=1)
    """The largest existence probability of a new track."""
    birth_points: tuple[Point, ...] = Field(default=(), max_length=1000)
    """Places where a track is born at every step, with `birth_existence`. Empty, birth adapts."""
    birth_position_std: PositiveOrAuto = 12.0
    """Of a new track, in m."""
    birth_speed_std: PositiveOrAuto = 12.0
    """Of a new track, on each axis, in m/s."""
    birth_turn_rate_std: NonNegative = 0.1
    """Of a new track, in rad/s."""
    confirm_existence: Probability = 0.5
    """A track is reported while its existence is above this."""
    prune_existence: float = Field(default=1e-5, ge=1e-12, le=0.5)
    """A track is deleted when its existence falls to this."""
    end_outside_view: bool = True
    """End a track as it leaves the view; false lets it coast there."""
    detection_outside_view: Probability = 0.2
    """The detection probability assumed of a track that coasts outside the view."""
    association: Literal["gibbs", "murty", "belief-propagation"] = "gibbs"
    """How groups too large for the exact sum are solved."""
    max_hypotheses: int = Field(default=1000, ge=1, le=100_000)
    """Gibbs sweeps, or Murty's best hypotheses, for one group."""
    exact_limit: int = Field(default=8, ge=0, le=14)
    """Groups with at most so many tracks, or measurements, are solved exactly."""
    weak_ratio: float = Field(default=0.05, ge=0, le=0.2)
    """Larger groups are split at pairs with lower odds, which are then solved to first order."""
    gate: Positive = 25.0
    """The squared Mahalanobis distance within which a measurement may belong to a track."""
    max_components: int = Field(default=5, ge=1, le=100)
    """The most Gaussians in a track."""
    prune_component: float = Field(default=1e-5, ge=0, le=0.01)
    """Gaussians of less weight are deleted."""
    merge_distance: NonNegative = 4.0
    """Gaussians within this squared Mahalanobis distance are merged."""


class Grid(Section):
    """Sensors at the centres of equal cells that tile the area."""

    rows: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """Cells along y."""
    columns: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """Cells along x."""
    about: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """In place of rows and columns: about so many cells, as square as the area allows."""
    cells: Literal["all", "even", "odd"] = "all"
    """All cells, or one colour of the chessboard; `even` has the lowest corner."""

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
    """A sensor's field of view."""

    shape: Literal["circle", "sector", "polygon"] = "circle"
    """The kind of region."""
    range: PositiveOrAuto = 300.0
    """The radius of a circle or sector, in m. `auto` is 0.9 of a grid cell's diagonal."""
    heading_deg: float = Field(default=0.0, ge=-360, le=360)
    """The middle of a sector, anticlockwise from the x axis."""
    width_deg: float = Field(default=90.0, ge=0.01, le=360)
    """The opening of a sector."""
    vertices: tuple[Point, ...] = Field(default=(), max_length=200)
    """The corners of a polygon, in order, in m from the sensor."""

    @model_validator(mode="after")
    def _simple_polygon(self) -> Self:
        if 0 < max((math.hypot(*vertex) for vertex in self.vertices), default=self.range) < 1e-6:
            raise ValueError("a view must reach at least 1e-6 m")
        if self.shape != "polygon":
            if self.vertices:
                raise ValueError("vertices need shape: polygon")
            return self
        corners = [complex(*vertex) for vertex in self.vertices]
        edges = list(zip(corners, corners[1:] + corners[:1], strict=True))
        area = abs(sum((a.conjugate() * b).imag for a, b in edges)) / 2
        if area <= 1e-4 * max((abs(a - b) for a, b in edges), default=0) ** 2:
            raise ValueError("a polygon needs three or more vertices that enclose an area")
        if any(_parts(e, f) and _parts(f, e) for e, f in itertools.combinations(edges, 2)):
            raise ValueError("the polygon's edges cross; list the vertices in order around it")
        return self


def _parts(line: tuple[complex, complex], ends: tuple[complex, complex]) -> bool:
    """Say whether two points lie strictly on opposite sides of a line."""
    first, second = (((line[1] - line[0]).conjugate() * (end - line[0])).imag for end in ends)
    return first * second < 0


class SensorGroup(Section):
    """One sensor, or several alike. Nodes are numbered from 0 in the order of the list."""

    kind: Annotated[str, AfterValidator(built_in_or_plugin("sensors", SENSOR_KINDS))] = "position"
    """`position`, `radar`, or a plug-in."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments of a plug-in sensor."""
    position: Point | None = None
    """x and y of a single sensor, in m."""
    grid: Grid | None = None
    """Sensors on a grid, numbered along x first."""
    random: int | None = Field(default=None, ge=1, le=MAX_NODES)
    """So many sensors at random places, drawn anew in each run."""
    view: ViewShape = ViewShape()
    """The field of view."""
    detection_probability: Probability = 0.9
    """Of an object in view, in one scan."""
    clutter_rate: float = Field(default=1.0, ge=0, le=MAX_CLUTTER)
    """Mean number of false alarms in a scan."""
    noise_std: PositiveOrAuto = 10.0
    """Of a position sensor on each axis, or of a radar's range, in m."""
    range_rate_std: Positive = 2.0
    """Of a radar, in m/s."""
    azimuth_std_deg: float = Field(default=1.0, gt=0, le=90)
    """Of a radar."""
    clutter_speed: Positive = 30.0
    """A radar's false alarms have range rates up to this, either way, in m/s."""
    tracker: dict[str, Any] = Field(default_factory=dict)
    """Keys of `tracker` that differ at these nodes."""

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if [self.position, self.grid, self.random].count(None) != 2:
            raise ValueError("give exactly one of position, grid and random")
        if not self.view.range and not self.grid:
            raise ValueError("view.range: auto needs a grid")
        return self

    def count(self, width: float, height: float) -> int:
        """Return the number of sensors on an area of this size."""
        if not self.grid:
            return self.random or 1
        rows, columns = self.grid.shape(width, height)
        cells = rows * columns
        return {"all": cells, "even": (cells + 1) // 2, "odd": cells // 2}[self.grid.cells]
