"""The tables in which a filter keeps its tracks and sensors. Kernels update them in place."""

import functools
import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from dmot_ray.models.measuring import Instrument
from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.obstacles import NO_OBSTACLES, Skyline
from dmot_ray.models.points import AxesField
from dmot_ray.models.sensors import Sensor, instrument_of
from dmot_ray.models.state import VZ, StateSpace
from dmot_ray.models.views import Wedge
from dmot_ray.numerics.compile import leaf
from dmot_ray.numerics.records import Record, Table, as_bytes
from dmot_ray.numerics.running import Running
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.density import Density
from dmot_ray.tracking.settings import LmbSettings

LEAST_CLUTTER = 1e-3
"""False alarms in a scan. In a clean one a new object must be explained by something."""
LEARNT_PLACES = 6
"""The noise of so many of a measurement's places can be learnt."""
_CLEARED = 4.0  # An object has left a place when it is so many standard deviations from it.
_NO_POINTS = np.empty((0, 2))


class Bernoulli(Record):
    """A track.

    Attributes:
        label: Its own for life.
        existence: r. With 0 the track has ended, and waits to be dropped.
        slot: The row of `Tables.mixtures` that is this row's, whether in use or not.
        size: Its number of Gaussians, of which the heaviest, or the heaviest bank, comes first.
    """

    label: int
    existence: float
    slot: int
    size: int


class Told(Record):
    """A sensor's configured figures, from which learning starts, and the size of its view."""

    detection_probability: float
    clutter_rate: float
    noise_std: Annotated[Floats, "measured"]
    view_size: float


class Lessons(Record):
    """How scans depart from those figures; for the noise, as a share of each place's variance."""

    detection: Running
    clutter: Running
    noise: Annotated[Table[Running], LEARNT_PLACES]


class Site(Record):
    """A place at which a sensor has had false alarms.

    Attributes:
        value: The first of them.
        step: Its step.
        weight: Their number, as far as it is remembered.
        held: The part of that which tracks have explained, but none that is trusted.
    """

    value: Annotated[Floats, 4]
    step: int
    weight: float
    held: float


class ClutterMap(Record):
    """A sensor's sites, and the number of its scans that they remember."""

    sites: Annotated[Table[Site], 32]
    scans: float


class Origin(Record):
    """Where a track was first located.

    Attributes:
        noted: Whether the other fields are in use.
        label: The track's.
        station: The row of the sensor.
        position: Its estimate then.
        variance: Of that, summed over the axes.
        trusted: Whether it has since moved, or been located by another sensor.
    """

    noted: bool
    label: int
    station: int
    position: Annotated[Floats, 3]
    variance: float
    trusted: bool


class Station(Record):
    """A sensor in the field, as kernels take it.

    Attributes:
        node: Its node's id, which goes into the labels of the tracks that it starts.
        instrument: What it measures.
        wedge: Its view, unless that is a polygon.
        corners: Where the polygon starts and stops in `Tables.corners`.
        bounds: The lowest and the highest x, y of its view.
        detection_probability: Of an object in view.
        clutter: False alarms to the square or cubic metre.
        starts_tracks: Whether its measurements give birth.
        step: That of its last scan.
        scans: How many it has made in that step.
        births: How many labels those scans have used up.
        told: What the config says of it.
        own: What its own scans have shown.
        first_alike: The row of the first sensor that is configured as it is.
        pool: In that row, what the scans of all those have shown.
    """

    node: int
    instrument: Instrument
    wedge: Wedge
    corners: Annotated[Ints, 2]
    bounds: Annotated[Floats, 2, 2]
    detection_probability: float
    clutter: float
    starts_tracks: bool
    step: int
    scans: int
    births: int
    told: Told
    own: Lessons
    first_alike: int
    pool: Lessons


class Rules(Record):
    """The fields of `LmbSettings` that kernels read, and those that follow from them.

    Attributes:
        birth_variance: Of each entry of a new track's state.
        modes: The probability of each motion model for a new track. If there are several, its
            mixture is one of banks.
        all_in_view: Whether a track that meets a scan counts as wholly in view.
        max_position_std: Infinite if unset.
        learns_of_sensors: Whether it does any of the three before.
        patience: The steps in which a usual object leaves the place where it was found.
    """

    axes: AxesField
    gate: float
    exact_limit: int
    prune_existence: float
    prune_component: float
    merge_distance: float
    max_components: int
    birth_rate: float
    birth_existence: float
    confirm_existence: float
    end_outside_view: bool
    detection_outside_view: float
    birth_variance: Annotated[Floats, "state"]
    modes: Annotated[Floats, "modes"]
    all_in_view: bool
    max_position_std: float
    learns_detection: bool
    learns_clutter: bool
    learns_noise: bool
    learns_of_sensors: bool
    fixed_sources: bool
    patience: float


class Tables(NamedTuple):
    """A filter's tracks and sensors, as its kernels take them.

    Attributes:
        used: (1,) how many rows of `tracks` are in use.
        tracks: With room to spare.
        mixtures: (slots, Gaussians).
        stations: Its sensors.
        corners: (k, 2) of all their polygons.
        birth_points: (k, dimensions); empty if birth adapts to the measurements.
        rules: One row.
        skyline: The obstacles that any of its sensors reckons with.
        maps: One for each sensor, if clutter is learnt.
        origins: One for each slot, if it is.
    """

    used: Ints
    tracks: Table[Bernoulli]
    mixtures: Table[Table[Gaussian]]
    stations: Table[Station]
    corners: Floats
    birth_points: Floats
    rules: Table[Rules]
    skyline: Skyline
    maps: Table[ClutterMap]
    origins: Table[Origin]

    @property
    def modes(self) -> int:
        """The number of Gaussians in a bank."""
        return len(self.rules["modes"][0])

    def with_room(self, tracks: int, gaussians: int) -> "Tables":
        """Return the same with room for so many tracks, of so many Gaussians; never with less."""
        rows, width = self.mixtures.shape
        size = self.mixtures["mean"].shape[2]
        roomy = Bernoulli.table(max(rows, tracks))
        mixtures = Gaussian.table((len(roomy), max(width, gaussians)), state=size)
        roomy["slot"] = np.arange(len(roomy))
        if rows:
            roomy[:rows] = self.tracks
            mixtures[:rows, :width] = self.mixtures
        origins = Origin.table(len(roomy)) if len(self.maps) else self.origins
        origins[: len(self.origins)] = self.origins
        return self._replace(tracks=roomy, mixtures=mixtures, origins=origins)

    def places(self, tracks: Table[Bernoulli]) -> tuple[Ints, Ints]:
        """Return, for each Gaussian of some tracks, its track's number and its place in that."""
        owner, place = np.nonzero(np.arange(self.mixtures.shape[1]) < tracks["size"][:, None])
        return owner, place

    def density(self) -> Density:
        """Return a copy of the tracks."""
        tracks = self.tracks[: self.used[0]]
        owner, place = self.places(tracks)
        rows = tracks["slot"][owner], place
        mixtures = [self.mixtures[name][rows] for name in ("weight", "mean", "covariance")]
        start = np.append(0, tracks["size"].cumsum())
        return Density(tracks["label"].copy(), tracks["existence"].copy(), start, *mixtures)

    def hold(self, density: Density) -> None:
        """Replace the tracks by those of a density, for which there is room."""
        self.used[0] = len(density.labels)
        tracks = self.tracks[: self.used[0]]
        tracks["label"] = density.labels
        tracks["existence"] = density.existence
        tracks["size"] = np.diff(density.start)
        owner, place = self.places(tracks)
        rows = tracks["slot"][owner], place
        self.mixtures["weight"][rows] = density.weights
        self.mixtures["mean"][rows] = density.means
        self.mixtures["covariance"][rows] = density.covariances


@leaf
def swap_tracks(one: Bernoulli, other: Bernoulli) -> None:
    """Exchange two rows; their mixtures stay where they are."""
    one.label, other.label = other.label, one.label
    one.existence, other.existence = other.existence, one.existence
    one.slot, other.slot = other.slot, one.slot
    one.size, other.size = other.size, one.size


@functools.lru_cache(maxsize=64)
def rules_of(
    settings: LmbSettings,
    space: StateSpace,
    extra_birth_std: tuple[float, ...],
    modes: tuple[float, ...],
    own: bool,
    dt: float,
) -> Table[Rules]:
    """Return the rules of a node's `own` filter, or else of one that takes many sensors' scans.

    At a node, all that survives the rule `end_outside_view` is in view. A filter of many sensors
    expects nothing of a sensor about what that one does not see.
    """
    spread = space.repeated(settings.birth_position_std, settings.birth_speed_std)
    if space.dimensions == 3:
        spread[VZ] *= settings.vertical_share
    spread += extra_birth_std
    fields: dict[str, Any] = {
        name: getattr(settings, name) for name in Rules.__annotations__ if name in settings._fields
    }
    fields["birth_variance"] = np.square(spread, dtype=float)
    learns = {f"learns_{what}": settings.learns(what) for what in ("detection", "clutter", "noise")}
    fields |= {**learns, "learns_of_sensors": any(learns.values())}
    fields["patience"] = _CLEARED * settings.birth_position_std / settings.birth_speed_std / dt
    fields["modes"] = modes
    fields["all_in_view"] = own and settings.end_outside_view
    fields["max_position_std"] = settings.max_position_std or math.inf
    if not own or settings.end_outside_view:
        fields["detection_outside_view"] = 0.0
    return Rules.single({"state": len(spread), "modes": len(modes), **space.lengths}, **fields)


def place_station(tables: Tables, row: int, sensor: Sensor, lengths: dict[str, int]) -> None:
    """Put a sensor, as it stands now, into its row."""
    station = tables.stations[row : row + 1]
    wedge, corners = sensor.view.border
    as_bytes(station["instrument"])[:] = as_bytes(instrument_of(sensor, lengths))
    station["wedge"] = wedge
    station["bounds"] = sensor.view.bounds
    station["detection_probability"] = sensor.detection_probability
    station["clutter"] = max(sensor.clutter_rate, LEAST_CLUTTER) / sensor.view.size
    if tables.rules["learns_of_sensors"][0]:
        noise_std = station["instrument"]["noise_std"][0]
        told = sensor.detection_probability, sensor.clutter_rate, noise_std, sensor.view.size
        station["told"] = told
    tables.corners[slice(*station["corners"][0])] = corners


def make_tables(
    sensors: Sequence[Sensor],
    rules: Table[Rules],
    birth_points: Sequence[tuple[float, ...]],
    lengths: dict[str, int],
) -> Tables:
    """Return the tables of a filter with no track, whose records have axes of some lengths."""
    stations = Station.table(len(sensors), **lengths)
    end = 0
    for row, sensor in enumerate(sensors):
        start = end
        end += len(sensor.view.border[1])
        stations["corners"][row] = start, end
    skylines = (each.obstacles for each in sensors if len(each.obstacles.blocks))
    tables = Tables(
        used=np.zeros(1, np.int64),
        tracks=Bernoulli.table(0),
        mixtures=Gaussian.table((0, 0), state=lengths["state"]),
        stations=stations,
        corners=np.empty((end, 2)) if end else _NO_POINTS,
        birth_points=np.array(birth_points, np.float64) if birth_points else _NO_POINTS,
        rules=rules,
        skyline=next(skylines, NO_OBSTACLES),
        maps=ClutterMap.table(len(sensors) if rules["learns_clutter"][0] else 0),
        origins=Origin.table(0),
    )
    for row, sensor in enumerate(sensors):
        place_station(tables, row, sensor, lengths)
    return tables
