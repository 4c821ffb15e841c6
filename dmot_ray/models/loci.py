"""The places that one measurement of ranges and angles leaves open: its *locus*.

It is a point, or with less than a position a ray, an arc, a ring or a shell. Its size is the
density of false alarms there, and a new track is a mixture along it, with a Gaussian for each cell.
Later scans of other sensors then keep the cells in which the loci cross.
"""

import math
from typing import NamedTuple

from dmot_ray.models.mixtures import Gaussian, copy_gaussian
from dmot_ray.models.points import position_entry, velocity_entry
from dmot_ray.models.sight import Ray, Sight, noise_factor, ray_at
from dmot_ray.numerics.compile import leaf
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints

POLAR_COLUMNS = ("range", "range_rate", "azimuth", "elevation")
RANGE, RATE, AZIMUTH, ELEVATION = range(len(POLAR_COLUMNS))
"""The places of such a measurement. In a plane there is no elevation."""
_STRETCHES = 16  # Of a ray.
_ARC = math.pi / 8  # The widest cell of a ring, in rad.
_BAND = 0.2  # The highest cell of an arc, in rad. Those of a shell are three times as high.
_THIN = 0.01  # In rad: the band that is left where a range falls short of the area's heights.


class Extent(Record):
    """The part of the world in which a sensor's objects and false alarms can be.

    Attributes:
        reach: The farthest, in m.
        heading: The azimuth of the middle, in rad; as `width` is the whole opening.
        floor: The lowest z, less the sensor's own; as `ceiling` is the highest.
        size: The area of all that, or in space its volume.
    """

    reach: float
    heading: float
    width: float
    floor: float
    ceiling: float
    size: float


class Span(NamedTuple):
    """What a locus covers of the range or of one angle: a middle and a width; 0 if measured."""

    middle: float
    width: float


@leaf
def _between(low: float, high: float) -> Span:
    return Span((low + high) / 2, high - low)


@leaf
def _cell(whole: Span, number: int, count: int) -> Span:
    width = whole.width / count
    return Span(whole.middle + (number + 0.5 - count / 2) * width, width)


@leaf
def _ranges(extent: Extent, elevation: float) -> Span:
    """Return the part of a ray that is between floor and ceiling; if none is, the whole ray."""
    rise = math.sin(elevation)
    if rise == 0.0:
        return _between(0.0, extent.reach)
    one, other = extent.floor / rise, extent.ceiling / rise
    near, far = max(min(one, other), 0.0), min(max(one, other), extent.reach)
    return _between(near, far) if near < far else _between(0.0, extent.reach)


@leaf
def _elevations(sight: Sight, extent: Extent, distance: float) -> Span:
    """Return the elevations in view at which a distance is between floor and ceiling."""
    low = math.asin(min(max(extent.floor / distance, -1.0), 1.0))
    high = math.asin(min(max(extent.ceiling / distance, -1.0), 1.0))
    low = min(max(low, sight.low), sight.high - _THIN)
    return _between(low, max(min(high, sight.high), low + _THIN))


@leaf
def _spans(sight: Sight, extent: Extent, entry: Ints, z: Floats, std: Floats) -> tuple[Span, Span]:
    """Return the ranges and the azimuths of a locus."""
    azimuths = Span(z[AZIMUTH], 0.0) if entry[AZIMUTH] >= 0 else Span(extent.heading, extent.width)
    if entry[RANGE] >= 0:
        return Span(max(z[RANGE], std[RANGE]), 0.0), azimuths
    return _ranges(extent, z[ELEVATION] if _has_elevation(sight, entry) else 0.0), azimuths


@leaf
def _has_elevation(sight: Sight, entry: Ints) -> bool:
    return len(sight.axes) == 3 and bool(entry[ELEVATION] >= 0)


@leaf
def _heights(sight: Sight, extent: Extent, entry: Ints, z: Floats, distance: float) -> Span:
    """Return the elevations of a locus at one of its ranges."""
    if len(sight.axes) == 2:
        return Span(0.0, 0.0)
    if entry[ELEVATION] >= 0:
        return Span(z[ELEVATION], 0.0)
    return _elevations(sight, extent, distance)


@leaf
def _size(sight: Sight, ranges: Span, azimuths: Span, elevations: Span) -> float:
    """Integrate r^2 cos(elevation), or in a plane r, over what is not measured."""
    size = ranges.middle
    if len(sight.axes) == 3:
        size = ranges.middle * ranges.middle + ranges.width * ranges.width / 12
        size *= max(math.cos(elevations.middle), 1e-3)
        size *= 2 * math.sin(elevations.width / 2) if elevations.width else 1.0
    return size * (ranges.width or 1.0) * (azimuths.width or 1.0)


@leaf
def locus_size(sight: Sight, extent: Extent, entry: Ints, z: Floats, std: Floats) -> float:
    """Return the area or the volume behind one unit of the measured range and angles."""
    if entry[RANGE] < 0 and not _has_elevation(sight, entry):
        return extent.size / extent.width if len(sight.axes) == 3 else extent.reach**2 / 2
    ranges, azimuths = _spans(sight, extent, entry, z, std)
    return _size(sight, ranges, azimuths, _heights(sight, extent, entry, z, ranges.middle))


@leaf
def _arcs(width: float) -> int:
    return max(math.ceil(width / _ARC - 1e-9), 1)


@leaf
def _bands(height: float, is_shell: bool) -> int:
    if is_shell:
        return min(max(math.ceil(height / (3 * _BAND)), 1), 3)
    return min(max(math.ceil(height / _BAND), 1), 8)


def most_cells(columns: tuple[str, ...], dimensions: int) -> int:
    """Return the most Gaussians of a new track, of a sensor that measures some columns."""
    if "range" not in columns:
        return _STRETCHES
    is_ring = "azimuth" not in columns
    has_bands = dimensions == 3 and "elevation" not in columns
    return (_arcs(2 * math.pi) if is_ring else 1) * (_bands(math.pi, is_ring) if has_bands else 1)


@leaf
def _spread_on(
    gaussian: Gaussian, sight: Sight, ray: Ray, stds: tuple[float, float, float]
) -> None:
    """Put a Gaussian at the end of a ray, with standard deviations along, across and above it."""
    eye = (sight.x, sight.y, sight.z)
    along, left, up = stds[0] * stds[0], stds[1] * stds[1], stds[2] * stds[2]
    for i in range(len(sight.axes)):
        gaussian.mean[position_entry(i)] = eye[i] + ray.distance * ray.along[i]
        for j in range(len(sight.axes)):
            gaussian.covariance[position_entry(i), position_entry(j)] = (
                along * ray.along[i] * ray.along[j]
                + left * ray.left[i] * ray.left[j]
                + up * ray.up[i] * ray.up[j]
            )


@leaf
def _fill_cell(
    gaussian: Gaussian, sight: Sight, z: Floats, std: Floats, cell: tuple[Span, Span, Span]
) -> None:
    """Make a Gaussian cover a cell: with the noise where it is measured, and else half its width.

    A cell that is wide in angle bends away from a straight Gaussian, so it is made thicker.
    """
    ranges, azimuths, elevations = cell
    ray = ray_at(ranges.middle, azimuths.middle, elevations.middle)
    worse = float(noise_factor(sight, ray.distance))
    along = ranges.width / 2 or worse * std[RANGE]
    lever = math.hypot(ray.distance, along)
    left = lever * max(ray.up[2], 1e-3) * (azimuths.width / 2 or worse * std[AZIMUTH])
    up = 0.0
    if len(sight.axes) == 3:
        up = lever * (elevations.width / 2 or worse * std[ELEVATION])
    bend = (left**4 + up**4) / (2 * lever * lever)
    _spread_on(gaussian, sight, ray, (math.sqrt(along * along + bend), left, up))
    for i in range(len(sight.axes)):
        gaussian.mean[velocity_entry(i)] = z[RATE] * ray.along[i]
    gaussian.weight = _size(sight, ranges, azimuths, elevations)


@leaf
def cover_locus(
    sight: Sight, extent: Extent, entry: Ints, z: Floats, std: Floats, mixture: Table[Gaussian]
) -> int:
    """Spread a new track, one Gaussian, over a locus. Return its Gaussians, the heaviest first."""
    ranges, azimuths = _spans(sight, extent, entry, z, std)
    stretches = _STRETCHES if ranges.width else 1
    arcs = _arcs(azimuths.width)
    count = 0
    total = 0.0
    for stretch in range(stretches):
        own = _cell(ranges, stretch, stretches)
        elevations = _heights(sight, extent, entry, z, own.middle)
        bands = 1 if ranges.width else _bands(elevations.width, azimuths.width > 0.0)
        for k in range(arcs * bands):
            cell = own, _cell(azimuths, k // bands, arcs), _cell(elevations, k % bands, bands)
            copy_gaussian(mixture[0], mixture[count])
            _fill_cell(mixture[count], sight, z, std, cell)
            total += mixture[count].weight
            if mixture[count].weight > mixture[0].weight:
                _swap(mixture[0], mixture[count])
            count += 1
    for k in range(count):
        mixture[k].weight /= total
    return count


@leaf
def _swap(one: Gaussian, other: Gaussian) -> None:
    one.weight, other.weight = other.weight, one.weight
    for i in range(len(one.mean)):
        one.mean[i], other.mean[i] = other.mean[i], one.mean[i]
        for j in range(len(one.mean)):
            kept = one.covariance[i, j]
            one.covariance[i, j] = other.covariance[i, j]
            other.covariance[i, j] = kept
