"""Sensor models, and a sensor placed in the field."""

import abc
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.errors import InputError
from dmot_ray.models import measuring
from dmot_ray.models.loci import POLAR_COLUMNS, most_cells
from dmot_ray.models.measuring import Instrument
from dmot_ray.models.obstacles import NO_OBSTACLES, Skyline
from dmot_ray.models.sight import Falloff, detection_factor, noise_factor
from dmot_ray.models.state import (
    PLANE,
    StateSpace,
    positions_of,
    space_of,
    states_of,
    velocities_of,
)
from dmot_ray.models.unscented import unscented_transform, wrap_angle
from dmot_ray.models.views import View
from dmot_ray.numerics.records import Table, copy_of
from dmot_ray.numerics.types import Bools, Floats

_NUDGE = 1e-3  # In m, for slopes.
_IN_A_PLANE = {
    ("range", "range_rate", "azimuth"): measuring.RADAR,
    ("range", "azimuth"): measuring.RANGE_BEARING,
    ("azimuth",): measuring.BEARING,
}
_NO_FALLOFF = Falloff()
_STATED = {"none": measuring.NOT_STATED, "std": measuring.STD, "covariance": measuring.COVARIANCE}


class SensorModel(abc.ABC):
    """What a sensor measures of one object: z = measure(x) + noise.

    A subclass sets `noise_std` and writes `measure` and `locate` in plain NumPy; the unscented
    transform does the rest. States have 4 entries; or 6 in space, for a class that has
    `supported_dimensions = (2, 3)`.

    Attributes:
        noise_std: (m,) standard deviations of the independent measurement errors.
        angles: The entries of a measurement that are angles in rad, and so wrap around.
        column_names: What each entry is, if the model says: `x`, `y`, `z`, `range`, `range_rate`,
            `azimuth` or `elevation`.
    """

    noise_std: Floats
    angles: tuple[int, ...] = ()
    column_names: tuple[str, ...] = ()

    @abc.abstractmethod
    def measure(self, states: Floats) -> Floats:
        """Return the (n, m) noise-free measurements of n states."""

    @abc.abstractmethod
    def locate(self, measurements: Floats) -> Floats:
        """Return the n likeliest states behind measurements; 0 for what is not measured."""

    @property
    def angular(self) -> Bools:
        """(m,) whether each entry of a measurement is an angle."""
        return np.array([i in self.angles for i in range(len(self.noise_std))])

    def project(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """Return expected measurements (n, m), their covariances with noise, and H P (n, m, d)."""

        def measure(states: Floats) -> Floats:
            return self.measure(space_of(self).kinematic(states))

        expected, spread, cross = unscented_transform(measure, means, covariances, self.angular)
        return expected, spread + np.diag(np.square(self.noise_std)), cross

    def clutter(self, positions: Floats, rng: np.random.Generator) -> Floats:
        """Return false measurements that seem to come from (n, dimensions) positions."""
        return self.measure(states_of(np.asarray(positions)))

    def clutter_density(self, measurements: Floats) -> Floats:
        """Return (n,) the density, in measurement space, of one false alarm per square metre.

        In space, that is one per cubic metre. The default is that of the default `clutter`, for a
        sensor whose measurements fix a place. With more entries than dimensions, false alarms lie
        on the sheet of what objects at rest would give, and stray from it by the noise.
        """
        dimensions = space_of(self).dimensions
        states = self.locate(measurements)
        if len(self.noise_std) > dimensions:
            states = states_of(positions_of(states))
        at = self.measure(states)
        nudges = states_of(_NUDGE * np.eye(dimensions))
        slopes = np.stack([self.measure(states + nudge) - at for nudge in nudges], -1)
        slopes[:, self.angular] = np.sin(slopes[:, self.angular])
        white = slopes / (_NUDGE * np.asarray(self.noise_std)[:, None])
        along, stretch, _ = np.linalg.svd(np.nan_to_num(white), full_matrices=False)
        is_flat = (stretch[:, -1] <= 1e-6 * stretch[:, 0]).all() or at.shape[1] < dimensions
        if len(stretch) and is_flat:
            raise InputError(
                f"the measurements of {type(self).__name__} do not fix a place, so it needs its "
                "own clutter_density(measurements): the density of what `clutter` gives, in "
                "measurement space, times the area of the view in square metres, or its volume."
            )
        if at.shape[1] == 2:
            area = np.abs(slopes[:, 0, 0] * slopes[:, 1, 1] - slopes[:, 1, 0] * slopes[:, 0, 1])
            return np.asarray(1e-6 / np.maximum(area, 1e-30))
        if at.shape[1] == dimensions:
            return np.asarray(_NUDGE**dimensions / np.maximum(np.abs(np.linalg.det(slopes)), 1e-30))
        off = measurements - at
        off[:, self.angular] = wrap_angle(off[:, self.angular])
        off /= self.noise_std
        squared = np.sum(off**2, axis=1) - np.sum(
            (off[:, :, None] * along).sum(axis=1) ** 2, axis=1
        )
        # Held at three deviations: a new object, however fast, must be explained by something.
        across = np.exp(-np.minimum(squared, 9) / 2) / (2 * np.pi) ** (
            (at.shape[1] - dimensions) / 2
        )
        return np.asarray(
            across / np.maximum(stretch.prod(axis=1) * np.prod(self.noise_std), 1e-30)
        )


class PositionSensor(SensorModel):
    """Measures the position, as a calibrated camera does."""

    def __init__(self, *, noise_std: float, space: StateSpace = PLANE) -> None:
        self.state_space = space
        self.column_names = space.axis_names
        self.noise_std = np.full(space.dimensions, float(noise_std))

    def measure(self, states: Floats) -> Floats:
        """Return the positions."""
        return positions_of(self.state_space.kinematic(states)).copy()

    def locate(self, measurements: Floats) -> Floats:
        """Return states at rest at the measured positions."""
        return states_of(measurements)

    def project(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """Project exactly, as the model is linear."""
        return measuring.project_stack(_alone(self), means, covariances)

    def clutter_density(self, measurements: Floats) -> Floats:
        """Return ones: measurement space is that of the positions."""
        return np.ones(len(measurements))


class PolarSensor(SensorModel):
    """Measures some of range (m), range rate (m/s), azimuth and elevation (rad), in that order.

    Args:
        position: The sensor's, with as many numbers as there are dimensions.
        noise_std: Of each thing that it measures, by its name in `POLAR_COLUMNS`.
        view: Where what it does not measure can be.
        clutter_speed: False alarms have range rates spread evenly within this of 0.
        unscented: Whether it projects with the unscented transform, or else linearises.
    """

    def __init__(
        self,
        *,
        position: tuple[float, ...],
        noise_std: Mapping[str, float],
        view: View,
        clutter_speed: float = 1.0,
        unscented: bool = False,
    ) -> None:
        self.state_space = StateSpace(len(position))
        self.column_names = tuple(name for name in POLAR_COLUMNS if name in noise_std)
        self.noise_std = np.array([noise_std[name] for name in self.column_names], np.float64)
        self.angles = tuple(
            k for k, name in enumerate(self.column_names) if name in POLAR_COLUMNS[2:]
        )
        self.position = position
        self.view = view
        self.clutter_speed = clutter_speed
        self.unscented = unscented

    @property
    def fixes_a_place(self) -> bool:
        """Whether a measurement tells x and y, at least roughly."""
        return "range" in self.column_names and "azimuth" in self.column_names

    def measure(self, states: Floats) -> Floats:
        """Return (n, m) measurements."""
        states = self.state_space.kinematic(states)
        found = polar_form(positions_of(states) - self.position)
        if "range_rate" in self.column_names:
            sight = sights(found["azimuth"], found.get("elevation"))
            found["range_rate"] = (sight * velocities_of(states)).sum(axis=1)
        return np.column_stack([found[name] for name in self.column_names])

    def locate(self, measurements: Floats) -> Floats:
        """Return states that move along the line of sight at any measured rate.

        Of a measurement that is less than a position, they are somewhere along its locus.
        """
        z = dict(zip(self.column_names, measurements.T, strict=True))
        count = len(measurements)
        distance = z.get(
            "range", np.full(count, self.view.radius * (1 - 0.5 / measuring.STRETCHES))
        )
        elevation = z.get("elevation")
        if elevation is None and (heights := self.view.heights):
            rise = (heights.floor + heights.ceiling) / 2 - heights.z
            elevation = np.arcsin(np.clip(rise / np.maximum(distance, 1e-9), -1, 1))
            elevation = np.clip(elevation, heights.low, heights.high)
        sight = sights(z.get("azimuth", np.full(count, self.view.opening[0])), elevation)
        velocities = z["range_rate"][:, None] * sight if "range_rate" in z else 0.0
        return states_of(self.position + distance[:, None] * sight, velocities)

    def project(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """Project with the extended Kalman filter, or the unscented one if that was asked for."""
        if self.unscented:
            return super().project(means, covariances)
        return measuring.project_stack(_alone(self), means, covariances)

    def clutter(self, positions: Floats, rng: np.random.Generator) -> Floats:
        """Return false measurements, with random range rates if it measures those."""
        false = super().clutter(positions, rng)
        if "range_rate" in self.column_names:
            rates = rng.uniform(-self.clutter_speed, self.clutter_speed, len(false))
            false[:, self.column_names.index("range_rate")] = rates
        return false

    def clutter_density(self, measurements: Floats) -> Floats:
        """Return the size of each one's locus; with a range rate, over twice `clutter_speed`."""
        return self._covered(measurements)[0]

    def loci(self, measurements: Floats) -> tuple[Floats, Floats]:
        """Return (n, cells, dimensions) points along each one's locus, and their weights."""
        cells = self._covered(measurements)[1]
        return positions_of(cells["mean"]), cells["weight"]

    def _covered(self, measurements: Floats) -> tuple[Floats, Any]:
        cells = most_cells(self.column_names, self.state_space.dimensions)
        return measuring.cover_stack(_alone(self), measurements, cells, _lengths(self))


def polar_form(offsets: Floats) -> dict[str, Floats]:
    """Return the `range`, `azimuth` and, in space, `elevation` of (n, dimensions) offsets."""
    ground = np.hypot(offsets[:, 0], offsets[:, 1])
    found = {"range": ground, "azimuth": np.arctan2(offsets[:, 1], offsets[:, 0])}
    if offsets.shape[1] == 3:
        found["range"] = np.hypot(ground, offsets[:, 2])
        found["elevation"] = np.arctan2(offsets[:, 2], ground)
    return found


def sights(azimuths: Floats, elevations: Floats | None) -> Floats:
    """Return the (n, dimensions) unit vectors at some angles. A plane has no elevations."""
    if elevations is None:
        return np.column_stack([np.cos(azimuths), np.sin(azimuths)])
    level = np.cos(elevations)
    return np.column_stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)])


def _lengths(model: SensorModel) -> dict[str, int]:
    space = space_of(model)
    return {"measured": space.dimensions + 1, **space.lengths}


def _alone(model: "PositionSensor | PolarSensor") -> Table[Instrument]:
    """Return a built-in model as kernels take it, with no falloff."""
    if isinstance(model, PolarSensor):
        sensor = Sensor(model.position, model, model.view, 1, 0)
        return _instrument(sensor, PolarSensor, _lengths(model))
    origin = (0.0,) * model.state_space.dimensions
    return _instrument(Sensor(origin, model, _ANY_VIEW, 1, 0), PositionSensor, _lengths(model))


_ANY_VIEW = View.circle((0.0, 0.0), 1.0)


def _extent(sensor: "Sensor") -> tuple[float, ...]:
    """Return the fields of `Extent`."""
    view = sensor.view
    reach = view.radius
    floor = ceiling = 0.0
    if view.heights:
        floor = view.heights.floor - view.heights.z
        ceiling = view.heights.ceiling - view.heights.z
    if not reach:
        farthest = np.abs(view.bounds - sensor.position[:2]).max(axis=0)
        reach = math.hypot(*farthest, max(-floor, ceiling))
    return (reach, *view.opening, floor, ceiling, view.size)


def instrument_of(sensor: "Sensor", lengths: dict[str, int]) -> Table[Instrument]:
    """Return a sensor's model as a filter takes it, whose records have axes of some lengths.

    A subclass of a built-in model may have changed anything, and so counts as a plug-in.
    """
    return _instrument(sensor, type(sensor.model), lengths)


def _instrument(sensor: "Sensor", taken_as: type, lengths: dict[str, int]) -> Table[Instrument]:
    model = sensor.model
    # A plug-in with no base class has only the mask, which is slower to make.
    angles = model.angles if hasattr(model, "angles") else np.flatnonzero(model.angular).tolist()
    noise = tuple(np.asarray(model.noise_std).tolist()), tuple(angles), sensor.stated_noise
    if taken_as is PolarSensor and isinstance(model, PolarSensor):
        own = _IN_A_PLANE.get(model.column_names) if lengths["axes"] == 2 else None
        kind = own or measuring.POLAR, not model.unscented, model.column_names, model.clutter_speed
        instrument = copy_of(_unplaced(*kind, *noise, **lengths))
        instrument["extent"] = _extent(sensor)
    else:
        projects = taken_as is PositionSensor
        plain = measuring.POSITION if projects else measuring.PLUG_IN
        instrument = copy_of(_unplaced(plain, projects, (), 0.0, *noise, **lengths))
    instrument["sight"] = sensor.sight_fields
    return instrument


@functools.lru_cache(maxsize=256)
def _unplaced(
    kind: int,
    projects: bool,
    columns: tuple[str, ...],
    clutter_speed: float,
    noise_std: tuple[float, ...],
    angles: tuple[int, ...],
    stated: str,
    **lengths: int,
) -> Table[Instrument]:
    """Return what all sensors of one make have in common, wherever they are."""
    places = [POLAR_COLUMNS.index(name) for name in columns] or list(range(len(noise_std)))
    entries = [places.index(p) if p in places else -1 for p in range(lengths["measured"])]
    return Instrument.single(
        lengths,
        kind=kind,
        projects=projects,
        clutter_speed=clutter_speed,
        entry=entries,
        entries=len(places),
        stated=_STATED[stated],
        last=places[-1],
        noise_std=[noise_std[i] if i >= 0 else 0.0 for i in entries],
        angular=[i in angles for i in entries],
        normal=math.pow(2 * math.pi, -0.5 * len(places)),
    )


def column_names_of(model: object) -> tuple[str, ...]:
    """Return the names of a model's columns. A plug-in need not have any."""
    names = getattr(model, "column_names", ())
    return names if isinstance(names, tuple) else ()


def offset_std(model: SensorModel, length_std: float, angle_std: float) -> Floats:
    """Return (m,) the spread of a constant offset on each entry; a range rate has none."""
    spread = np.where(model.angular, angle_std, length_std)
    names = column_names_of(model)
    if "range_rate" in names:
        spread[names.index("range_rate")] = 0.0
    return spread


class Patch(NamedTuple):
    """A region with false alarms of its own, and their mean number in a scan of all of it."""

    region: View
    clutter_rate: float

    def density(self, points: Floats) -> Floats:
        """Return its false alarms to the square or cubic metre, at (n, dimensions) points."""
        inside = self.region.contains(points)
        if heights := self.region.heights:
            inside &= (heights.floor <= points[:, 2]) & (points[:, 2] <= heights.ceiling)
        return np.where(inside, self.clutter_rate / self.region.size, 0.0)


@dataclass(frozen=True)
class Sensor:
    """A sensor in the field.

    Of its methods, `sees`, `detection_chances` and `noise_factors` are public.

    Attributes:
        position: x, y and, in space, z, in m.
        model: What it measures.
        view: Where it sees.
        detection_probability: Of an object in view, near and not hidden, in one scan.
        clutter_rate: Mean number of false alarms in a scan, spread evenly over the view.
        falloff: How it gets worse with distance, if it does.
        obstacles: What can hide an object from it.
        patches: The regions in its view that have false alarms of their own.
        stated_noise: With `std`, each row of a scan has a standard deviation for each entry after
            the entries. With `covariance`, their correlations follow those.
    """

    position: tuple[float, ...]
    model: SensorModel
    view: View
    detection_probability: float
    clutter_rate: float
    falloff: Falloff | None = None
    obstacles: Skyline = NO_OBSTACLES
    patches: tuple[Patch, ...] = ()
    stated_noise: str = "none"

    def _distances(self, positions: Floats) -> Floats:
        return np.asarray(np.linalg.norm(positions - np.asarray(self.position), axis=1))

    def sees(self, positions: Floats) -> Bools:
        """Say which of (n, dimensions) positions are in its view, and not hidden."""
        seen = self.view.contains(positions)
        if len(self.obstacles.blocks):
            seen[seen] = ~self.obstacles.hides(np.asarray(self.position), positions[seen])
        return seen

    def detection_chances(self, positions: Floats) -> Floats:
        """Return the probability that a scan detects an object at each of some positions."""
        chances = np.where(self.sees(positions), float(self.detection_probability), 0.0)
        if self.falloff:
            chances *= detection_factor(self.falloff, self._distances(positions))
        return chances

    def noise_factors(self, positions: Floats) -> Floats:
        """Return what the model's `noise_std` is multiplied by at each of some positions."""
        return np.asarray(noise_factor(self.falloff or _NO_FALLOFF, self._distances(positions)))

    def patch_density(self, measurements: Floats) -> Floats:
        """Return the patches' false alarms to the square or cubic metre, over each one's locus."""
        if isinstance(self.model, PolarSensor):
            points, weights = self.model.loci(measurements)
        else:
            points = positions_of(self.model.locate(measurements))[:, None]
            weights = np.ones((len(points), 1))
        flat = points.reshape(-1, points.shape[2])
        density = np.sum([patch.density(flat) for patch in self.patches], axis=0)
        return np.asarray((density.reshape(weights.shape) * weights).sum(axis=1))

    @property
    def resolution(self) -> Floats:
        """For each column of its scans, the error that matters; mostly the model's `noise_std`."""
        usual = self.model.noise_std
        if self.stated_noise == "none":
            return usual
        pairs = math.comb(len(usual), 2) if self.stated_noise == "covariance" else 0
        return np.concatenate([usual / 4, usual / 16, np.full(pairs, 1e-3)])

    @property
    def sight_fields(self) -> tuple[Any, ...]:
        """The fields of its `Sight`."""
        x, y, z = (*self.position, 0.0)[:3]
        heights = self.view.heights
        low, high = (heights.low, heights.high) if heights else (-math.pi / 2, math.pi / 2)
        shadowed = len(self.obstacles.blocks) > 0
        return (0, x, y, z, low, high, shadowed, *(self.falloff or _NO_FALLOFF))
