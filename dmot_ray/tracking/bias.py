"""Each sensor's bias, learnt from where it disagrees with the others.

A biased measurement is z = h(x) + B b + noise, with a few unknown constants b for each sensor.
Against a track's estimate, whose own error is d, it leaves the residual

    e = H d + B b + noise.

All the sightings of one track at one time share d. Giving d a flat prior and integrating it out
leaves only the differences between sensors, as information about all the b together:

    L += B'B - B'H (H'H)^-1 H'B,        v += B'e - B'H (H'H)^-1 H'e,        b = (I + L)^-1 v,

with e in units of the noise, and b in units of its prior. A track that one sensor sees alone adds
nothing, so no estimate can confirm itself, and an offset that all sensors share stays at 0.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.scans import Pose
from dmot_ray.models.sensors import PolarSensor, PositionSensor, Sensor, offset_std
from dmot_ray.models.state import StateSpace, positions_of, velocities_of
from dmot_ray.models.unscented import wrap_angle
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.settings import LmbSettings

_MOST_WINDOWS_HELD = 50
_SMALL = 1e-6  # A variance at which a sensor model's projection is its slope.
_CONSTANTS = 4  # The most that a built-in sensor's bias has.


class BiasPrior(NamedTuple):
    """The expected size of a sensor's bias: in a length (m), and in azimuth (rad)."""

    length_std: float
    angle_std: float

    @staticmethod
    def of(settings: LmbSettings) -> "BiasPrior":
        """Return the one that the settings for a sensor's scans state."""
        return BiasPrior(settings.bias_std, math.radians(settings.azimuth_bias_std_deg))


def bias_basis(sensor: Sensor, prior: BiasPrior, measurements: Floats) -> Floats:
    """Return B, (n, m, k): what one prior standard deviation of each constant adds to each entry.

    A sensor that locates what it sees may have its picture shifted along each axis, and turned
    about itself; one of range and bearing, also an offset in range. Any other has one for each
    entry.
    """
    length = prior.length_std
    count, entries = measurements.shape
    basis = np.zeros((count, entries, _CONSTANTS))
    if isinstance(sensor.model, PositionSensor):
        basis[:, range(entries), range(entries)] = length
        arms = (measurements - sensor.position)[:, 1::-1]
        basis[:, :2, entries] = prior.angle_std * arms * (-1, 1)
    elif type(sensor.model) is PolarSensor and sensor.model.column_names == ("range", "azimuth"):
        cos, sin = np.cos(measurements[:, 1]), np.sin(measurements[:, 1])
        across = length / np.maximum(measurements[:, 0], length + sensor.model.noise_std[0])
        basis[:, 0, 0], basis[:, 0, 1] = length * cos, length * sin
        basis[:, 1, 0] = -across * sin
        basis[:, 1, 1] = across * cos
        basis[:, 0, 2], basis[:, 1, 3] = prior
    else:
        return np.tile(np.diag(offset_std(sensor.model, *prior)), (count, 1, 1))
    return basis


class Sightings(NamedTuple):
    """The measurements of one scan, as they came, that probably belong to the tracks `labels`."""

    row: int
    time: float
    pose: Pose | None
    labels: Ints
    measurements: Floats


class SightingArrays(NamedTuple):
    """The `Sightings` of several scans, as arrays.

    Attributes:
        rows: (scans,) of the sensors.
        times: (scans,)
        poses: (scans, dimensions + 1); NaN for none.
        shapes: (scans, 2) of the measurements.
        labels: Of all scans.
        values: The entries of all their measurements.
    """

    rows: Ints
    times: Floats
    poses: Floats
    shapes: Ints
    labels: Ints
    values: Floats

    @staticmethod
    def of(scans: Sequence[Sightings], space: StateSpace) -> "SightingArrays":
        """Join some scans' sightings."""
        if not scans:
            return _NO_SIGHTINGS
        return SightingArrays(
            rows=np.array([each.row for each in scans]),
            times=np.array([each.time for each in scans]),
            poses=np.array([each.pose or (np.nan,) * (space.dimensions + 1) for each in scans]),
            shapes=np.array([each.measurements.shape for each in scans]),
            labels=np.concatenate([each.labels for each in scans]),
            values=np.concatenate([each.measurements for each in scans], axis=None),
        )

    def by_scan(self) -> list[Sightings]:
        """Take them apart again."""
        labels = np.split(self.labels, self.shapes[:, 0].cumsum())
        values = np.split(self.values, self.shapes.prod(axis=1).cumsum())
        scans = []
        for k, numbers in enumerate(self.poses.tolist()):
            pose = None if math.isnan(numbers[0]) else tuple(numbers)
            measured = values[k].reshape(self.shapes[k])
            scans.append(Sightings(int(self.rows[k]), self.times[k], pose, labels[k], measured))
        return scans


_NO_INTS = np.empty(0, np.int64)
_NO_SIGHTINGS = SightingArrays(
    _NO_INTS, np.empty(0), np.empty((0, 3)), _NO_INTS.reshape(0, 2), _NO_INTS, np.empty(0)
)


class Residuals(NamedTuple):
    """One row for each entry of each sighting, in units of the noise.

    Attributes:
        groups: (rows,) equal for the rows that share d.
        sensors: (rows,)
        errors: (rows,) e.
        slopes: (rows, dimensions) H, over the position.
        bases: (rows, k) B.
    """

    groups: Ints
    sensors: Ints
    errors: Floats
    slopes: Floats
    bases: Floats


class Sparse(NamedTuple):
    """A square matrix in compressed rows."""

    data: Floats
    indices: Ints
    indptr: Ints

    @staticmethod
    def of(matrix: Any) -> "Sparse":
        """Return one of SciPy's as arrays."""
        rows = matrix.tocsr()
        return Sparse(rows.data, rows.indices, rows.indptr)

    def matrix(self) -> Any:
        """Return a copy as SciPy has it."""
        from scipy import sparse

        size = len(self.indptr) - 1
        return sparse.csr_array(tuple(self), (size, size), copy=True)


class Biases(NamedTuple):
    """What is known of some sensors' biases.

    Attributes:
        mean: (sensors, k) b.
        spread: (sensors, k, k) its covariance.
        information: I + L.
        pull: v.
        pending: What has been compared, and is not in those yet.
        counts: The windows with any sighting; those that the estimate rests on; the pending groups.
    """

    mean: Floats
    spread: Floats
    information: Sparse
    pull: Floats
    pending: Residuals
    counts: Ints

    @staticmethod
    @functools.cache
    def none(space: StateSpace) -> "Biases":
        """Return those of no sensor."""
        slopes = np.empty((0, space.dimensions))
        bases = np.empty((0, _CONSTANTS))
        return Biases(
            mean=np.zeros((0, _CONSTANTS)),
            spread=np.zeros((0, _CONSTANTS, _CONSTANTS)),
            information=Sparse(np.empty(0), _NO_INTS, np.zeros(1, np.int64)),
            pull=np.zeros(0),
            pending=Residuals(_NO_INTS, _NO_INTS, np.empty(0), slopes, bases),
            counts=np.zeros(3, np.int64),
        )

    def corrected(self, row: int, basis: Floats, measurements: Floats) -> Floats:
        """Return a sensor's measurements less its bias, as far as that is known."""
        return np.asarray(measurements - (basis * self.mean[row, : basis.shape[2]]).sum(axis=2))

    def doubt(self, row: int, basis: Floats) -> Floats:
        """Return (n, m, m) the covariance that the unknown part of the bias adds to the noise."""
        size = basis.shape[2]
        return basis @ self.spread[row, :size, :size] @ basis.transpose(0, 2, 1)


def with_sensors(biases: Biases, sensors: Sequence[Sensor]) -> Biases:
    """Return the biases of the sensors so far, followed by the priors of any new ones."""
    from scipy import sparse

    known, old = biases.mean.shape
    count = len(sensors)
    if count == known:
        return biases
    size = max(old, *(len(each.model.noise_std) for each in sensors))
    kept = np.arange(count * size).reshape(count, size)[:known, :old].ravel()
    into = sparse.eye_array(count * size, format="csc")[:, kept]
    unknown = sparse.eye_array(count * size) - into @ into.T
    spread = np.tile(np.eye(size), (count, 1, 1))
    spread[:known, :old, :old] = biases.spread
    bases = np.pad(biases.pending.bases, ((0, 0), (0, size - old)))
    return biases._replace(
        mean=(into @ biases.mean.ravel()).reshape(count, size),
        spread=spread,
        information=Sparse.of(into @ biases.information.matrix() @ into.T + unknown),
        pull=into @ biases.pull,
        pending=biases.pending._replace(bases=bases),
    )


def after_window(
    biases: Biases,
    sightings: Iterable[tuple[Sightings, Sensor, BiasPrior]],
    tracks: Estimates,
    time: float,
) -> Biases:
    """Compare some sightings with the confirmed tracks at `time`.

    The estimate is renewed whenever that would add a tenth to what it rests on.
    """
    windows, used, groups = biases.counts.tolist()
    place = {label: k for k, label in enumerate(tracks.labels.tolist())}
    parts = [biases.pending]
    for scan, sensor, prior in sightings:
        track = np.array([place.get(label, -1) for label in scan.labels.tolist()])
        kept = track >= 0
        if kept.any():
            then = tracks.states[track[kept]]
            positions_of(then)[:] -= (time - scan.time) * velocities_of(then)
            found = _compare(sensor, prior, scan.measurements[kept], then, biases.mean.shape[1])
            group = np.repeat(groups + track[kept], scan.measurements.shape[1])
            parts.append(Residuals(group, np.full(len(group), scan.row), *found))
    pending = Residuals(*map(np.concatenate, zip(*parts, strict=True)))
    groups += len(tracks.labels)
    windows += bool(len(pending.groups))
    if windows - used < min(max(used / 10, 1), _MOST_WINDOWS_HELD):
        return biases._replace(pending=pending, counts=np.array([windows, used, groups]))
    return _renewed(biases, pending, groups)._replace(
        pending=Residuals._make(column[:0] for column in pending),
        counts=np.array([windows, windows, 0]),
    )


def _compare(
    sensor: Sensor, prior: BiasPrior, measured: Floats, states: Floats, constants: int
) -> tuple[Floats, Floats, Floats]:
    """Return e, H and B of some measurements of known states."""
    model = sensor.model
    count, entries = measured.shape
    certain = np.tile(_SMALL * np.eye(states.shape[1]), (count, 1, 1))
    expected, _, cross = model.project(states, certain)
    errors = measured - expected
    errors[:, model.angular] = wrap_angle(errors[:, model.angular])
    noise = model.noise_std[:, None]
    slopes = positions_of(cross) / _SMALL / noise
    own = bias_basis(sensor, prior, expected)
    bases = np.zeros((count, entries, constants))
    bases[:, :, : own.shape[2]] = own / noise
    rows = count * entries
    return (errors / model.noise_std).ravel(), slopes.reshape(rows, -1), bases.reshape(rows, -1)


def _spread_out(blocks: Floats, places: Ints, count: int) -> Any:
    """Return the sparse matrix that has each row of `blocks` in one of `count` places."""
    from scipy import sparse

    width = blocks.shape[1]
    columns = (places[:, None] * width + np.arange(width)).ravel()
    starts = width * np.arange(len(blocks) + 1)
    return sparse.csr_array((blocks.ravel(), columns, starts), (len(blocks), count * width))


def _renewed(biases: Biases, rows: Residuals, groups: int) -> Biases:
    """Add some residuals to L and v, and solve for b."""
    from scipy.sparse.linalg import spsolve

    count, size = biases.mean.shape
    # With H (H'H)^-1/2 in place of H, the middle factor of each product is the identity.
    slopes = _spread_out(_orthonormal(rows.slopes, rows.groups), rows.groups, groups)
    bases = _spread_out(rows.bases, rows.sensors, count)
    shared = bases.T @ slopes
    information = (biases.information.matrix() + bases.T @ bases - shared @ shared.T).tocsr()
    pull = biases.pull + (bases.T @ rows.errors - shared @ (slopes.T @ rows.errors))
    mean = spsolve(information, pull).reshape(count, size)
    # A bias counts as unknown only as far as it is so against the others.
    index = np.arange(count * size).reshape(count, size)
    own = information[np.repeat(index.ravel(), size), np.tile(index, size).ravel()]
    spread = np.linalg.inv(own.reshape(count, size, size))
    return biases._replace(mean=mean, spread=spread, information=Sparse.of(information), pull=pull)


def _orthonormal(slopes: Floats, groups: Ints) -> Floats:
    """Return H (H'H)^-1/2 for each group's H. A direction that no row measures stays 0."""
    dimensions = slopes.shape[1]
    normal = np.zeros((groups.max() + 1, dimensions, dimensions))
    np.add.at(normal, groups, slopes[:, :, None] * slopes[:, None, :])
    values, vectors = np.linalg.eigh(normal)
    scales = 1 / np.sqrt(np.where(values > 1e-12 * values[:, -1:], values, math.inf))
    return np.asarray(np.einsum("ri,rij->rj", slopes, (vectors * scales[:, None, :])[groups]))
