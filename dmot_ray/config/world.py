"""Settings of the objects and of the recordings they may come from."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dmot_ray.config.base import (
    MAX_OBJECTS,
    MAX_STEPS,
    MIN_MAGNITUDE,
    NonNegative,
    Point,
    Positive,
    Probability,
    Section,
    Step,
    listed,
)


class Area(Section):
    """The rectangle in which objects move and sensors are laid out."""

    x: Point = (-1000.0, 1000.0)
    """Lowest and highest x, in m."""
    y: Point = (-1000.0, 1000.0)
    """Lowest and highest y, in m."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if min(self.size) < MIN_MAGNITUDE:
            raise ValueError("x and y must each be [low, high] with low < high")
        return self

    @property
    def size(self) -> tuple[float, float]:
        """Width and height in m."""
        return self.x[1] - self.x[0], self.y[1] - self.y[0]


class Objects(Section):
    """Simulated objects on nearly straight lines. Unused when `data.path` is given."""

    count: int = Field(default=8, ge=0, le=MAX_OBJECTS)
    """How many are born in a run."""
    birth_steps: tuple[Step, ...] = Field(default=(0,), min_length=1)
    """The waves of births; the objects are dealt out to them in turn."""
    speed: tuple[NonNegative, NonNegative] = (10.0, 20.0)
    """Lowest and highest speed at birth, in m/s."""
    acceleration_std: NonNegative = 0.2
    """Process noise of the true motion, in m/s²."""
    short_lived: Probability = 0.0
    """The chance that an object lives for `lifetime` only. The others live until they leave."""
    lifetime: tuple[Step, Step] = (40, 60)
    """Shortest and longest life of a short-lived object, in steps."""
    redraw: bool = True
    """Draw new paths in every run; false keeps those of run 0."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.speed[0] > self.speed[1] or self.lifetime[0] > self.lifetime[1]:
            raise ValueError("speed and lifetime must each be [low, high] with low <= high")
        return self


class Data(Section):
    """Recorded trajectories, used in place of `objects`. docs/data.md gives the rules."""

    path: str | None = None
    """A file or a cabspotting folder (`--data`); relative to the config file."""
    source: str | None = None
    """Where to get the data. If set, the study refuses to run without `path`."""
    id: str | None = None
    """The column of object ids, by name or by number from 1; `file` makes each file an object."""
    time: str | None = None
    """The column of times."""
    lat: str | None = None
    """The column of latitudes, in degrees."""
    lon: str | None = None
    """The column of longitudes, in degrees."""
    x: str | None = None
    """The column of x, in m."""
    y: str | None = None
    """The column of y, in m."""
    encoding: str | None = None
    """The file's encoding, if it is neither Unicode nor Windows-1252."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether day or month comes first in dates such as 01/06/2018."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where numbers such as 1,234 leave it open."""
    time_unit: Positive | None = None
    """Seconds in one unit of a numeric time, such as a frame. Unix times are told by their size."""
    length_unit: str | None = None
    """The unit of x, y and range where their names state none: `m`, `km`, `ft` and the like, a
    number of metres, or `degrees` if x is the longitude and y the latitude."""
    start: str | None = None
    """The time of step 0, as an ISO date or in seconds. Unset, the window with most fixes."""
    end: str | None = None
    """The time at which to stop, where `steps` is `auto`."""
    speed_up: Positive = 1.0
    """Recorded seconds in a simulated second."""
    centre: (
        tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]
        | None
    ) = None
    """Latitude and longitude of x = y = 0. Unset, the middle of the fixes."""
    max_gap: Positive | None = None
    """Recorded seconds without a fix that end a track. Unset, 10 usual intervals."""
    max_speed: Positive | None = None
    """Recorded m/s above which a move is a jump. Unset, 5 times the 95th percentile of moves."""
    smoothing: NonNegative = 0.0
    """Time scale of the smoothing spline, in recorded seconds; 0 joins fixes by straight lines."""
    stay_inside: bool = False
    """Leave out tracks that leave the area, instead of cutting them at its border."""
    min_steps: int = Field(default=2, ge=1, le=MAX_STEPS)
    """Leave out shorter tracks."""
    min_travel: NonNegative = 0.0
    """Leave out tracks whose bounding box has a shorter diagonal, in m."""
    max_objects: int | None = Field(default=None, ge=1, le=MAX_OBJECTS)
    """Keep only so many tracks: the longest in steps, then the earliest."""


class Detections(Section):
    """Recorded detections, used in place of simulated scans. docs/detections.md gives the rules.

    The window, the spellings and the projection under `data` hold for these tables too.
    """

    path: str | None = None
    """A table, or a folder or archive of `detections`, `sensors` and `truth` (`--detections`)."""
    source: str | None = None
    """Where to get the data. If set, the study refuses to run without `path`."""
    sensors: Annotated[tuple[str, ...] | Literal["all"], BeforeValidator(listed)] = "all"
    """Use only the sensors with these ids."""
    angles: Literal["radians", "degrees", "compass"] | None = None
    """Of bearings and headings: anticlockwise from x, or `compass` degrees clockwise from north.
    Unset, radians unless a column's name says degrees."""
    empty_scans: Literal["auto", "listed", "regular", "none"] = "auto"
    """When a sensor scanned and saw nothing: at its rows of `sensors`, at its usual rate, or
    never."""
    time: str | None = None
    """The column of times, by name or by number from 1."""
    sensor: str | None = None
    """The column of sensor ids; `file` makes each file a sensor."""
    x: str | None = None
    """The column of x, in m."""
    y: str | None = None
    """The column of y, in m."""
    lat: str | None = None
    """The column of latitudes, in degrees."""
    lon: str | None = None
    """The column of longitudes, in degrees."""
    range: str | None = None
    """The column of ranges, in m."""
    bearing: str | None = None
    """The column of bearings, from the sensor's heading."""
    score: str | None = None
    """The column of the detector's scores; higher is surer."""
