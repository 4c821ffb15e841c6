"""The built-in sensor models in compiled form: what each expects, and where it starts a track.

Kernels give every measurement the same number of places, so that all loops have a known length.
A sensor of ranges or angles fills those of a radar: range, range rate, azimuth and, in space,
elevation. A place that a sensor does not use holds 0 with a variance of 1, which changes no result.
"""

import math
from typing import Annotated

import numpy as np

from dmot_ray.models.loci import (
    AZIMUTH,
    ELEVATION,
    RANGE,
    RATE,
    Extent,
    cover_locus,
    locus_size,
)
from dmot_ray.models.mixtures import Gaussian, copy_gaussian, gaussians_of
from dmot_ray.models.points import AxesField, by_dimensions, position_entry
from dmot_ray.models.sight import (
    Sight,
    covariance_along,
    distance_to,
    noise_factor,
    ray_to,
    spot_of,
)
from dmot_ray.models.state import VX, VY, VZ, X, Y
from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.numerics.linalg import transform_covariance
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints

PLUG_IN, POSITION, POLAR, RADAR, RANGE_BEARING, BEARING = range(6)
"""The last three are sensors of ranges or angles in a plane, which have births of their own."""
NOT_STATED, STD, COVARIANCE = range(3)
"""What a measurement says of its own noise."""
STRETCHES = 8
"""A track that is born of a bearing in a plane has so many Gaussians along the ray."""


class Instrument(Record):
    """A sensor model, as kernels take it.

    Attributes:
        kind: Which model.
        projects: Whether `project_gaussian` applies. If not, the model's own `project` does.
        sight: Where the sensor is, and how it gets worse with distance.
        extent: Where its objects can be.
        entry: For each place, the entry of a measurement that it holds, or -1.
        last: The last place that is used.
        noise_std: Of each place.
        angular: 1 for each place that is an angle.
        normal: (2 pi)^(-m / 2), for measurements of m entries.
        clutter_speed: The highest range rate of false alarms, in m/s.
        entries: m.
        stated: What follows those in each row of a scan: nothing, m standard deviations of which
            0 stands for the usual one, or those and the correlations of xy, xz and yz.
    """

    axes: AxesField
    kind: int
    projects: bool
    sight: Sight
    extent: Extent
    entry: Annotated[Ints, "measured"]
    last: int
    noise_std: Annotated[Floats, "measured"]
    angular: Annotated[Ints, "measured"]
    normal: float
    clutter_speed: float
    entries: int
    stated: int


class Projection(Record):
    """What a sensor expects of one Gaussian.

    Attributes:
        expected: h(m).
        covariance: S = H P H' + R.
        cross: H P.
        jacobian: Room for H.
    """

    expected: Annotated[Floats, "measured"]
    covariance: Annotated[Floats, "measured", "measured"]
    cross: Annotated[Floats, "measured", "state"]
    jacobian: Annotated[Floats, "measured", "state"]


class Measurement(Record):
    """One measurement of a scan.

    Attributes:
        value: z.
        clutter: The intensity of false alarms there, k(z).
        state: That of a track that it would start, as a plug-in locates it.
        explained: The probability that it belongs to a track.
        held: The probability that it belongs to a track which may be of a false source.
        plain: The share of k(z) that is not from a place with false alarms of its own.
        noise_std: Its own, or else the sensor's.
        correlations: Of its errors in xy, xz and yz.
    """

    value: Annotated[Floats, "measured"]
    clutter: float
    state: Annotated[Floats, "kinematic"]
    explained: float
    held: float
    plain: float
    noise_std: Annotated[Floats, "measured"]
    correlations: Annotated[Floats, 3]


@leaf
def worse_at(sensor: Instrument, state: Floats) -> float:
    """Return the factor by which the noise has grown at the place of a state, unless stated."""
    sight = sensor.sight
    if sight.noise_range == np.inf or sensor.stated != NOT_STATED:
        return 1.0
    return float(noise_factor(sight, distance_to(sight, spot_of(state, sight.axes))))


@leaf
def read_measurement(instrument: Instrument, row: Floats, measurement: Measurement) -> None:
    """Put a row of a scan into its places, with the noise that it states or else the usual one."""
    entries = instrument.entries
    for i in range(len(measurement.value)):
        entry = instrument.entry[i]
        measurement.value[i] = row[entry] if entry >= 0 else 0.0
        measurement.noise_std[i] = instrument.noise_std[i]
        if instrument.stated != NOT_STATED and entry >= 0 and row[entries + entry] > 0.0:
            measurement.noise_std[i] = row[entries + entry]
    for k in range(len(measurement.correlations) if instrument.stated != NOT_STATED else 0):
        is_given = instrument.stated == COVARIANCE and 2 * entries + k < len(row)
        measurement.correlations[k] = row[2 * entries + k] if is_given else 0.0


@leaf
def stated_covariance(measurement: Measurement, i: int, j: int) -> float:
    """Return an entry of the R that a measurement states."""
    product = measurement.noise_std[i] * measurement.noise_std[j]
    if i == j:
        return float(product)
    return float(product * measurement.correlations[i + j - 1]) if max(i, j) < 3 else 0.0


@leaf
def _project_position(gaussian: Gaussian, sensor: Instrument, out: Projection) -> None:
    """H picks the position."""
    for axis in range(len(sensor.axes)):
        i = position_entry(axis)
        out.expected[axis] = gaussian.mean[i]
        for j in range(len(gaussian.mean)):
            out.cross[axis, j] = gaussian.covariance[i, j]
        for other in range(axis, len(sensor.axes)):
            spread = gaussian.covariance[i, position_entry(other)]
            out.covariance[axis, other] = out.covariance[other, axis] = spread


def _project_in_plane(gaussian: Gaussian, radar: Instrument, out: Projection, _: Ints) -> None:
    """Linearise, and add the variance of the second-order terms, which rule near the radar."""
    p = gaussian.covariance
    h = out.jacobian
    x = gaussian.mean[X] - radar.sight.x
    y = gaussian.mean[Y] - radar.sight.y
    vx, vy = gaussian.mean[VX], gaussian.mean[VY]
    distance = math.sqrt(x * x + y * y)
    cos, sin = (x / distance, y / distance) if distance > 0.0 else (1.0, 0.0)
    rate = cos * vx + sin * vy
    out.expected[RANGE] = distance
    out.expected[RATE] = rate
    out.expected[AZIMUTH] = math.atan2(y, x)
    # Variances of the position across and along the line of sight, and of the velocity across it.
    across = sin * sin * p[X, X] - 2 * sin * cos * p[X, Y] + cos * cos * p[Y, Y]
    along = p[X, X] + p[Y, Y] - across
    sideways = sin * sin * p[VX, VX] - 2 * sin * cos * p[VX, VY] + cos * cos * p[VY, VY]
    # An object on top of the radar has no azimuth: never divide by less than the uncertainty.
    squared = max(max(distance * distance, along + across), 1e-12)
    reach = math.sqrt(squared)
    turn = (cos * vy - sin * vx) / reach
    h[RANGE, X], h[RANGE, Y] = cos, sin
    h[RATE, X], h[RATE, Y] = -sin * turn, cos * turn
    h[RATE, VX], h[RATE, VY] = cos, sin
    h[AZIMUTH, X], h[AZIMUTH, Y] = -sin / reach, cos / reach
    transform_covariance(out, gaussian, out)
    bend = across / squared
    s = out.covariance
    s[RANGE, RANGE] += 0.5 * across * bend
    s[RATE, RATE] += bend * (sideways + turn * turn * along + 0.5 * (rate * rate) * bend)
    s[AZIMUTH, AZIMUTH] += bend * along / squared * (1.0 + 12.0 * (along + across) / squared)


def _project_in_space(gaussian: Gaussian, radar: Instrument, out: Projection, _: Ints) -> None:
    """The same, with the variances along the line of sight, to its left and above it."""
    p = gaussian.covariance
    h = out.jacobian
    ray = ray_to(radar.sight, spot_of(gaussian.mean, radar.axes))
    velocity = (gaussian.mean[VX], gaussian.mean[VY], gaussian.mean[VZ])
    rate = ray.along[0] * velocity[0] + ray.along[1] * velocity[1] + ray.along[2] * velocity[2]
    out.expected[RANGE] = ray.distance
    out.expected[RATE] = rate
    out.expected[AZIMUTH] = ray.azimuth
    out.expected[ELEVATION] = ray.elevation
    along = covariance_along(p, X, ray.along, ray.along)
    left = covariance_along(p, X, ray.left, ray.left)
    up = covariance_along(p, X, ray.up, ray.up)
    squared = max(max(ray.distance * ray.distance, along + left + up), 1e-12)
    # The azimuth is that of a plane, in which the object is where it is over the ground.
    outward = p[X, X] + p[Y, Y] - left
    flat = max(max((ray.distance * ray.up[2]) ** 2, outward + left), 1e-12)
    turn = 0.0  # The square of the rate at which the line of sight turns.
    for axis in range(3):
        i = position_entry(axis)
        h[RANGE, i] = h[RATE, i + VX] = ray.along[axis]
        h[RATE, i] = (velocity[axis] - rate * ray.along[axis]) / math.sqrt(squared)
        h[AZIMUTH, i] = ray.left[axis] / math.sqrt(flat)
        h[ELEVATION, i] = ray.up[axis] / math.sqrt(squared)
        turn += h[RATE, i] * h[RATE, i]
    transform_covariance(out, gaussian, out)
    s = out.covariance
    slant = covariance_along(p, X, ray.left, ray.up)
    bend = (left * left + up * up + 2 * slant * slant) / squared
    s[RANGE, RANGE] += 0.5 * bend
    if radar.entry[RATE] >= 0:
        sideways = left * covariance_along(p, VX, ray.left, ray.left)
        sideways += up * covariance_along(p, VX, ray.up, ray.up)
        s[RATE, RATE] += (
            sideways + (left + up) * turn * along + 0.5 * rate * rate * bend
        ) / squared
    s[AZIMUTH, AZIMUTH] += left * outward / flat**2 * (1.0 + 12.0 * (outward + left) / flat)
    s[ELEVATION, ELEVATION] += up * along / squared**2 * (1.0 + 12.0 * (along + up) / squared)
    s[ELEVATION, ELEVATION] += 0.5 * (left * ray.along[2]) ** 2 / (squared * flat)


_project_polar = by_dimensions(_project_in_plane, _project_in_space)


@leaf
def project_gaussian(gaussian: Gaussian, instrument: Instrument, out: Projection) -> None:
    """Work out what a sensor expects of a Gaussian."""
    if instrument.kind == POSITION:
        _project_position(gaussian, instrument, out)
    else:
        _project_polar(gaussian, instrument, out, instrument.axes)
    worse = worse_at(instrument, gaussian.mean)
    for i in range(len(out.expected)):
        if instrument.entry[i] >= 0:
            out.covariance[i, i] += (worse * instrument.noise_std[i]) ** 2
            continue
        for j in range(len(out.expected)):
            out.covariance[i, j] = out.covariance[j, i] = 0.0
        for j in range(len(gaussian.mean)):
            out.cross[i, j] = 0.0
        out.expected[i] = 0.0
        out.covariance[i, i] = 1.0


@leaf
def clutter_density(instrument: Instrument, measurement: Measurement) -> float:
    """Return what the model's `clutter_density` does; a plug-in's is filled in later."""
    if instrument.kind in (PLUG_IN, POSITION):
        return 1.0
    z = measurement.value
    size = locus_size(
        instrument.sight, instrument.extent, instrument.entry, z, instrument.noise_std
    )
    return size * (0.5 / instrument.clutter_speed) if instrument.entry[RATE] >= 0 else size


@leaf
def _place_on_ray(
    gaussian: Gaussian, sight: Sight, measurement: Measurement, distance: float, range_std: float
) -> None:
    """Set a position in a plane, and its covariance from the errors along and across the ray."""
    cos, sin = math.cos(measurement.value[AZIMUTH]), math.sin(measurement.value[AZIMUTH])
    angle_std = noise_factor(sight, abs(distance)) * measurement.noise_std[AZIMUTH]
    along = range_std * range_std
    across = (distance * distance + along) * (angle_std * angle_std)
    gaussian.mean[X] = sight.x + distance * cos
    gaussian.mean[Y] = sight.y + distance * sin
    p = gaussian.covariance
    p[X, X] = along * (cos * cos) + across * (1.0 - cos * cos)
    p[Y, Y] = along * (sin * sin) + across * (1.0 - sin * sin)
    p[X, Y] = p[Y, X] = along * (cos * sin) - across * (cos * sin)


@leaf
def _allow_for_noise(gaussian: Gaussian, sensor: Instrument, measurement: Measurement) -> None:
    """Widen a new track by as much as its measurement is noisier than the sensor usually is."""
    ratio = 0.0
    for i in range(len(measurement.value)):
        if sensor.entry[i] >= 0:
            ratio = max(ratio, measurement.noise_std[i] / sensor.noise_std[i])
    ratio *= worse_at(sensor, gaussian.mean)
    for axis in range(len(sensor.axes)):
        gaussian.covariance[position_entry(axis), position_entry(axis)] *= max(ratio, 1.0) ** 2


@leaf
def place_birth(sensor: Instrument, measurement: Measurement, mixture: Table[Gaussian]) -> int:
    """Move a new track, one Gaussian at the origin, to a measurement. Return its Gaussians."""
    z = measurement.value
    sight = sensor.sight
    mean = mixture[0].mean
    if sensor.kind == POLAR:
        return cover_locus(sight, sensor.extent, sensor.entry, z, measurement.noise_std, mixture)
    if sensor.kind == RANGE_BEARING:
        range_std = float(noise_factor(sight, abs(z[RANGE]))) * measurement.noise_std[RANGE]
        _place_on_ray(mixture[0], sight, measurement, z[RANGE], range_std)
        return 1
    if sensor.kind == BEARING:  # Each stretch weighs as much as the area that it covers.
        length = sensor.extent.reach / STRETCHES
        for k in range(STRETCHES):
            copy_gaussian(mixture[0], mixture[k])
            middle = STRETCHES - k - 0.5
            _place_on_ray(mixture[k], sight, measurement, length * middle, length / 2)
            mixture[k].weight = middle / (STRETCHES * STRETCHES / 2)
        return STRETCHES
    if sensor.kind == POSITION:
        for axis in range(len(sensor.axes)):
            mean[position_entry(axis)] = z[axis]
    elif sensor.kind == RADAR:  # It moves along the line of sight at the measured rate.
        cos, sin = math.cos(z[AZIMUTH]), math.sin(z[AZIMUTH])
        mean[X] = sight.x + cos * z[RANGE]
        mean[Y] = sight.y + sin * z[RANGE]
        mean[VX] = cos * z[RATE]
        mean[VY] = sin * z[RATE]
    else:
        for i in range(len(measurement.state)):
            mean[i] = measurement.state[i]
    _allow_for_noise(mixture[0], sensor, measurement)
    return 1


@in_place
def _project_each(
    gaussians: Table[Gaussian], instrument: Table[Instrument], projections: Table[Projection]
) -> None:
    for c in range(len(gaussians)):
        project_gaussian(gaussians[c], instrument[0], projections[c])


def project_stack(
    instrument: Table[Instrument], means: Floats, covariances: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return what `SensorModel.project` does, for a built-in model."""
    found = Projection.table(len(means), state=means.shape[1], measured=instrument["entry"].size)
    _project_each(gaussians_of(means, covariances), instrument, found)
    used = np.flatnonzero(instrument["entry"][0] >= 0)
    spread = found["covariance"].take(used, 1).take(used, 2)
    return found["expected"].take(used, 1), spread, found["cross"].take(used, 1)


@in_place
def _cover_each(
    instrument: Table[Instrument],
    scan: Floats,
    measurements: Table[Measurement],
    mixtures: Table[Table[Gaussian]],
) -> None:
    sensor = instrument[0]
    for j in range(len(scan)):
        own = measurements[j]
        read_measurement(sensor, scan[j], own)
        own.clutter = clutter_density(sensor, own)
        cover_locus(
            sensor.sight, sensor.extent, sensor.entry, own.value, own.noise_std, mixtures[j]
        )


def cover_stack(
    instrument: Table[Instrument], scan: Floats, cells: int, lengths: dict[str, int]
) -> tuple[Floats, Table[Gaussian]]:
    """Return the clutter density of (n, m) ranges or angles, and the (n, cells) of their loci."""
    measurements = Measurement.table(len(scan), **lengths)
    mixtures = Gaussian.table((len(scan), cells), state=lengths["kinematic"])
    _cover_each(instrument, np.array(scan, np.float64, order="C"), measurements, mixtures)
    return measurements["clutter"], mixtures
