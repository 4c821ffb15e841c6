"""Settings of the objects and of the recordings they may come from."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from dmot_ray.sections import (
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

_TABLES = ("detections", "sensors", "truth", "tracks", "estimates")


class Area(Section):
    """The rectangle, or in space the box, in which objects move and sensors are laid out."""

    x: Point = (-1000.0, 1000.0)
    """Lowest and highest x, in m."""
    y: Point = (-1000.0, 1000.0)
    """Lowest and highest y, in m."""
    z: Point | None = None
    """With `dimensions: 3`, the lowest and highest z of objects and false alarms, in m. Sensors may
    be below or above."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if min(self.size) < MIN_MAGNITUDE:
            raise ValueError("x and y must each be [low, high] with low < high")
        if self.z and self.z[1] - self.z[0] < MIN_MAGNITUDE:
            raise ValueError("z must be [low, high] with low < high")
        return self

    @property
    def limits(self) -> tuple[Point, ...]:
        """The lowest and the highest along each of its axes."""
        return (self.x, self.y, self.z) if self.z else (self.x, self.y)

    @property
    def size(self) -> tuple[float, float]:
        """Its lengths along x and y, in m."""
        return self.x[1] - self.x[0], self.y[1] - self.y[0]


class Manoeuvres(Section):
    """Random legs, one after the other. The first five keys weigh how often each kind is drawn."""

    straight: NonNegative = 3.0
    """Legs that keep the speed and the heading."""
    turn: NonNegative = 3.0
    """Legs that turn left or right at a steady rate, by at most half a circle."""
    change_speed: NonNegative = 1.0
    """Legs that change to another speed within `objects.speed`."""
    stop: NonNegative = 1.0
    """Legs that brake to a halt, and wait. The next leg sets off again."""
    climb: NonNegative = 2.0
    """With `dimensions: 3`, legs that climb or descend. All others level off."""
    duration: tuple[Positive, Positive] = (5.0, 15.0)
    """The shortest and the longest leg, in s."""
    turn_rate_deg: tuple[Positive, Positive] = (3.0, 15.0)
    """The slowest and the fastest turn, in degrees a second."""
    climb_rate: tuple[Positive, Positive] = (1.0, 5.0)
    """The slowest and the fastest climb or descent, in m/s."""
    max_acceleration: Positive = 3.0
    """The rate at which the speed and the rate of climb change, in m/s²."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for name in ("duration", "turn_rate_deg", "climb_rate"):
            low, high = getattr(self, name)
            if low > high:
                raise ValueError(f"{name} must be [low, high] with low <= high")
        if not self.straight + self.turn + self.change_speed + self.stop + self.climb:
            raise ValueError("some kind of leg needs a weight above 0")
        return self


class Meeting(Section):
    """All objects are in the middle of the area at one step. Their paths are drawn from there."""

    step: Step
    """The step at which they meet."""
    position_std: NonNegative = 0.3
    """The spread of their positions then, along each axis, in m."""
    speed_std: NonNegative = 0.3
    """The spread of their velocities then, along each axis, in m/s."""
    ending: int = Field(default=0, ge=0, le=MAX_OBJECTS)
    """So many of them end just before that step."""


class Objects(Section):
    """Simulated objects, going nearly straight or manoeuvring. Unused with `data.path`."""

    count: int = Field(default=8, ge=0, le=MAX_OBJECTS)
    """The number of objects that are born in a run."""
    birth_steps: tuple[Step, ...] = Field(default=(0,), min_length=1)
    """The steps at which objects are born. The objects take them in turn: with `[0, 20]`, half are
    born at step 0 and half at step 20."""
    speed: tuple[NonNegative, NonNegative] = (10.0, 20.0)
    """Lowest and highest speed at birth, in m/s."""
    acceleration_std: NonNegative = 0.2
    """Standard deviation of the objects' true random acceleration, in m/s². It is drawn anew for
    each step. Along z it is smaller by as much as the area is lower than it is wide."""
    manoeuvres: Manoeuvres | bool = False
    """Makes objects turn, change speed, stop and climb: `true`, or a section."""
    meeting: Meeting | None = None
    """Makes all objects meet. `speed` is then not read."""
    short_lived: Probability = 0.0
    """The probability that an object lives only for `lifetime`. The others live until they leave
    the area."""
    lifetime: tuple[Step, Step] = (40, 60)
    """Shortest and longest life of a short-lived object, in steps."""
    redraw: bool = True
    """If true, every run has its own paths. If false, all runs have the paths of run 0."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.speed[0] > self.speed[1] or self.lifetime[0] > self.lifetime[1]:
            raise ValueError("speed and lifetime must each be [low, high] with low <= high")
        if self.meeting and (self.manoeuvres or self.short_lived):
            raise ValueError("objects that have a meeting have no manoeuvres, nor are short_lived")
        if self.meeting and max(self.birth_steps) > self.meeting.step:
            raise ValueError("birth_steps must be no later than meeting.step")
        return self


class _Columns(Section):
    """A section with keys that name columns."""

    @property
    def named_columns(self) -> dict[str, str]:
        """The column that a key of this section names, for each role that has one."""
        roles: tuple[str, ...] = (
            "id",
            "time",
            "sensor",
            "lat",
            "lon",
            "x",
            "y",
            "z",
            "range",
            "bearing",
            "score",
        )
        roles += ("elevation", "heading")
        return {role: name for role in roles if (name := getattr(self, role, None))}


class Data(_Columns):
    """Recorded trajectories, used in place of `objects`. docs/data.md gives the rules.

    A fix is one recorded position of one object. Name a column only if it is not recognised.
    """

    path: str | None = None
    """A file of trajectories, or a folder in the layout of the cabspotting taxi data. A relative
    path starts from the config file. `--data` sets this key."""
    source: str | None = None
    """A note on where to get the data. If it is set, the study refuses to run without `path`."""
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
    z: str | None = None
    """With `dimensions: 3`, the column of heights, in m."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The column of any role, as in `{speed: sog, valid: none}`. A role may start with its table,
    as in `sensors.x` or `truth.id`. `--column ROLE=NAME` adds to this key."""
    no_id: str | None = None
    """The id of rows that belong to no object, or `none`. If unset, it is -1, unless other ids are
    below 0 too."""
    delimiter: str | None = None
    """What parts the cells of a line: one sign, `tab` or `space`. If unset, it is recognised."""
    encoding: str | None = None
    """The file's encoding, if it is neither Unicode nor Windows-1252."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether day or month comes first in dates such as 01/06/2018."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for files in which a number such as 1,234 could be read either way."""
    time_unit: Positive | None = None
    """The seconds in one unit of a numeric time, such as 0.04 for frames at 25 Hz. Unix times are
    recognised by their size, and do not need it."""
    length_unit: str | None = None
    """The unit of x, y and range, where the column names state none: `m`, `km`, `ft` and the like,
    a number of metres, or `degrees` if x is the longitude and y the latitude."""
    start: str | None = None
    """The time of step 0, as an ISO date or in seconds. If unset, the study takes the stretch of
    the recording that has the most fixes."""
    end: str | None = None
    """The time at which to stop, if `steps` is `auto`."""
    speed_up: Positive = 1.0
    """The recorded seconds that pass in one simulated second: 10 plays the recording ten times as
    fast."""
    centre: (
        tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]
        | None
    ) = None
    """Another way to give `origin`, as `[latitude, longitude]`."""
    max_gap: Positive | None = None
    """A track ends at a gap between fixes that is longer than this, in recorded seconds. If unset,
    it is 10 times the median interval between fixes."""
    max_speed: Positive | None = None
    """A move faster than this, in recorded m/s, is taken for an error in the data. If unset, it is
    5 times the 95th percentile of the speeds."""
    smoothing: NonNegative = 0.0
    """Time scale of the smoothing spline, in recorded seconds; 0 joins fixes by straight lines."""
    stay_inside: bool = False
    """Leave out tracks that leave the area, instead of cutting them at its border."""
    min_steps: int = Field(default=2, ge=1, le=MAX_STEPS)
    """Leave out tracks that last fewer steps than this."""
    min_travel: NonNegative = 0.0
    """Leave out tracks that hardly move: those whose bounding box has a diagonal shorter than this,
    in m."""
    max_objects: int | None = Field(default=None, ge=1, le=MAX_OBJECTS)
    """Keep at most this number of tracks. Those with the most steps are kept, and among equals the
    earliest."""

    @field_validator("delimiter")
    @classmethod
    def _one_sign(cls, sign: str | None) -> str | None:
        if sign not in (None, "tab", "space", "\\t", *" \t!#$%&*,/:;@^|~"):
            raise ValueError(
                "it must be tab, space, or one of the signs ! # $ % & * , / : ; @ ^ | ~"
            )
        return sign

    @field_validator("columns")
    @classmethod
    def _of_known_tables(cls, columns: dict[str, str]) -> dict[str, str]:
        for key in columns:
            if key.rpartition(".")[0] not in ("", *_TABLES):
                raise ValueError(f"'{key}' names no table. There are {', '.join(_TABLES)}")
        return columns

    def columns_of(self, table: str, *, unmarked: bool = False) -> dict[str, str]:
        """Return the columns that are named for a table, by role.

        The table "" has those that name no table, this section's own keys among them. `unmarked`
        adds those of `columns` to another table's.
        """
        found = {} if table else self.named_columns
        for prefix in ("", table) if unmarked else (table,):
            split = ((*key.rpartition(".")[::2], name) for key, name in self.columns.items())
            found.update({role: name for own, role, name in split if own == prefix})
        return found


class Detections(_Columns):
    """Recorded detections, used in place of simulated scans. docs/detections.md gives the rules.

    The keys of `data` for the time window (such as `start`) and the way a file is written (such
    as `decimal`) apply to these tables too.
    """

    path: str | None = None
    """A table of detections, or a folder or archive with the tables `detections`, `sensors` and
    `truth`. `--detections` sets this key."""
    source: str | None = None
    """A note on where to get the data. If it is set, the study refuses to run without `path`."""
    sensors: Annotated[tuple[str, ...] | Literal["all"], BeforeValidator(listed)] = "all"
    """Use only the sensors with these ids."""
    angles: Literal["radians", "degrees", "compass"] | None = None
    """How bearings and headings are written: in `radians` or `degrees` anticlockwise from the x
    axis, or as `compass` degrees clockwise from north. A unit in a column's name comes first. If
    neither says, they are radians."""
    frame: Literal["shared", "sensor"] = "shared"
    """Whether x and y are in one frame that all sensors share, or each in its `sensor`'s own, with
    x along its heading and y to its left."""
    empty_scans: Literal["auto", "listed", "regular", "none"] = "auto"
    """At which times a sensor is taken to have scanned and seen nothing: at those `listed` for it
    in the `sensors` table, at its `regular` rate, or at `none`. `auto` decides for each sensor."""
    correlated_errors: bool = False
    """Whether an `auto` noise is widened, up to twofold, as far as a sensor's successive errors are
    correlated and its objects are apart. That of bearings alone always is. Bearings that start no
    tracks are then also fitted to the tracks of the other sensors alone."""
    time: str | None = None
    """The column of times, by name or by number from 1."""
    sensor: str | None = None
    """The column of sensor ids; `file` makes each file a sensor."""
    x: str | None = None
    """The column of x, in m."""
    y: str | None = None
    """The column of y, in m."""
    z: str | None = None
    """With `dimensions: 3`, the column of heights, in m."""
    lat: str | None = None
    """The column of latitudes, in degrees."""
    lon: str | None = None
    """The column of longitudes, in degrees."""
    range: str | None = None
    """The column of ranges, in m."""
    bearing: str | None = None
    """The column of bearings, from the sensor's heading."""
    elevation: str | None = None
    """With `dimensions: 3`, the column of elevations, from the horizontal."""
    score: str | None = None
    """The column of the detector's scores, in which a higher score means more confidence."""
    heading: str | None = None
    """The column of headings, in the table `sensors`."""
