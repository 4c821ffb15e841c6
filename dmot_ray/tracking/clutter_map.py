"""Where a sensor's false alarms gather, learnt as a map over what it measures.

The map holds the few heaviest sites at which false alarms have fallen, and their weights fade from
scan to scan. About a measurement, the weight W within each of three radii is compared with the E
that even clutter would have left in that volume V, over the n scans that are remembered. If W is
clearly the larger, the intensity of false alarms there rises by the greatest

    (W - E - 1) / (n V).

A fixed false source makes a track, which then explains its measurements. So a track is trusted only
once it has moved, or once a second sensor has located it. Until then its measurements are `held` in
the map. They count when their site is so old that a usual object would have left it.
"""

import math
from typing import NamedTuple

import numpy as np

from dmot_ray.models.loci import AZIMUTH, RANGE
from dmot_ray.models.measuring import BEARING, POLAR, Instrument, Measurement
from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.points import position_entry
from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.numerics.records import Table, copy_of
from dmot_ray.tracking.tables import ClutterMap, Origin, Rules, Site, Station, Tables
from dmot_ray.tracking.workspace import Workspace

_RADII = 2.0, 6.0, 18.0  # In standard deviations of the sensor's noise.
_MEMORY = 60.0  # Scans.
_CLEAR = 2.0, 3.0  # W must exceed E by so many standard deviations, and so many false alarms more.
_PEAK = 2.0  # A point source is so much denser at its middle than within the first radius.
_MOVED = 5.0  # Standard deviations of a track's displacement.
_LIKELY = 0.5
_NOTABLE = 0.2  # A measurement that is less likely than this to be false is not mapped.


class Mapped(NamedTuple):
    """Each sensor's map, and the origin of each track in turn; or neither."""

    maps: Table[ClutterMap]
    origins: Table[Origin]


NOT_MAPPED = Mapped(ClutterMap.table(0), Origin.table(0))


def mapped_in(lmb: Tables) -> Mapped:
    """Return a copy of what a filter has mapped."""
    if not len(lmb.maps):
        return NOT_MAPPED
    return Mapped(copy_of(lmb.maps), lmb.origins[lmb.tracks["slot"][: lmb.used.item()]])


def hold_mapped(lmb: Tables, mapped: Mapped) -> None:
    """Replace it, once the tables have the tracks. Sensors that it lacks have mapped nothing."""
    lmb.maps[:] = 0
    lmb.maps[: len(mapped.maps)] = mapped.maps
    lmb.origins[:] = 0
    lmb.origins[lmb.tracks["slot"][: len(mapped.origins)]] = mapped.origins


@leaf
def _can_be_mapped(station: Station, site: Site) -> bool:
    """A track that starts from a ray or a ring explains little at first, and would be mapped."""
    sensor = station.instrument
    return sensor.last < len(site.value) and (_locates(sensor) or not station.starts_tracks)


@leaf
def _locates(sensor: Instrument) -> bool:
    if sensor.kind == POLAR:
        return bool(sensor.entry[RANGE] >= 0 and sensor.entry[AZIMUTH] >= 0)
    return sensor.kind != BEARING


@leaf
def _square_gap(site: Site, measurement: Measurement, sensor: Instrument) -> float:
    """Return the square of a distance, in standard deviations of the noise."""
    total = 0.0
    for i in range(min(len(site.value), len(measurement.value))):
        gap = measurement.value[i] - site.value[i]
        if sensor.angular[i]:
            gap -= 2 * math.pi * math.floor(gap / (2 * math.pi) + 0.5)
        if sensor.entry[i] >= 0:
            total += (gap / sensor.noise_std[i]) ** 2
    return total


@leaf
def _unit_volume(sensor: Instrument) -> float:
    """Return the volume of the ellipsoid of one standard deviation."""
    volume = math.pi ** (sensor.entries / 2) / math.gamma(sensor.entries / 2 + 1)
    for i in range(len(sensor.noise_std)):
        volume *= sensor.noise_std[i] if sensor.entry[i] >= 0 else 1.0
    return float(volume)


@leaf
def _excess(weight: float, peaked: float, even: float, exposure: float) -> float:
    """Return the intensity beyond an even one, from the weight W in an `exposure` of n V."""
    expected = even * exposure
    if weight <= expected + _CLEAR[0] * math.sqrt(expected) + _CLEAR[1]:
        return 0.0
    return (weight - expected - 1.0 + (_PEAK - 1.0) * peaked) / exposure


@leaf
def _raise_at(measurement: Measurement, chart: ClutterMap, station: Station, rules: Rules) -> None:
    sensor = station.instrument
    close = middling = wide = peaked = 0.0
    for k in range(len(chart.sites)):
        site = chart.sites[k]
        square = _square_gap(site, measurement, sensor) if site.weight else np.inf
        if square < _RADII[2] ** 2:
            held = site.held if station.step - site.step >= rules.patience else 0.0
            weight = site.weight - site.held + held
            wide += weight
            middling += weight if square < _RADII[1] ** 2 else 0.0
            close += weight if square < _RADII[0] ** 2 else 0.0
            peaked += held if square < _RADII[0] ** 2 and _locates(sensor) else 0.0
    if wide > _CLEAR[1]:
        even, unit, m = measurement.clutter, chart.scans * _unit_volume(sensor), sensor.entries
        measurement.clutter += max(
            _excess(close, peaked, even, unit * _RADII[0] ** m),
            _excess(middling, 0.0, even, unit * _RADII[1] ** m),
            _excess(wide, 0.0, even, unit * _RADII[2] ** m),
        )
        measurement.plain *= even / measurement.clutter


@in_place
def raise_clutter(lmb: Tables, work: Workspace, row: int) -> None:
    """Add what a sensor's map shows to the intensity of false alarms at each measurement."""
    for j in range(work.counts[0].measurements):
        _raise_at(work.measurements[j], lmb.maps[row], lmb.stations[row], lmb.rules[0])


@leaf
def _note_place(origin: Origin, label: int, gaussian: Gaussian, row: int, rules: Rules) -> None:
    """Note where a sensor has located a track, and trust it if that is news."""
    variance = square = 0.0
    for axis in range(len(rules.axes)):
        variance += gaussian.covariance[position_entry(axis), position_entry(axis)]
    if not origin.noted or origin.label != label:
        origin.noted, origin.trusted = True, False
        origin.label, origin.station, origin.variance = label, row, variance
        for axis in range(len(rules.axes)):
            origin.position[axis] = gaussian.mean[position_entry(axis)]
    for axis in range(len(rules.axes)):
        square += (gaussian.mean[position_entry(axis)] - origin.position[axis]) ** 2
    has_moved = square > _MOVED**2 * (variance + origin.variance) / len(rules.axes)
    origin.trusted |= has_moved or origin.station != row


@leaf
def copy_origin(lmb: Tables, source: int, target: int) -> None:
    """Give the track in one slot the origin of that in another."""
    if len(lmb.origins):
        old, new = lmb.origins[source], lmb.origins[target]
        new.noted, new.trusted = old.noted, old.trusted
        new.label, new.station, new.variance = old.label, old.station, old.variance
        for axis in range(len(new.position)):
            new.position[axis] = old.position[axis]


@leaf
def _hold_doubted(lmb: Tables, work: Workspace, row: int, n: int) -> None:
    """Mark a near track's share of each measurement as held, unless the track is trusted."""
    near, locates = work.near[n], _locates(lmb.stations[row].instrument)
    track = lmb.tracks[near.track]
    origin = lmb.origins[track.slot]
    if locates and near.associated > _LIKELY:
        _note_place(origin, track.label, lmb.mixtures[track.slot][0], row, lmb.rules[0])
    is_noted = origin.noted and origin.label == track.label
    if not origin.trusted if is_noted else locates:
        for e in range(near.first_edge, near.end_edge):
            work.measurements[work.edges[e].measurement].held += work.edges[e].probability


@leaf
def _site_for(measurement: Measurement, chart: ClutterMap, station: Station) -> int:
    """Return the nearest site within the noise, or else start one in the place of the lightest."""
    nearest, least, lightest = -1, 1.0, 0
    for k in range(len(chart.sites)):
        site = chart.sites[k]
        square = _square_gap(site, measurement, station.instrument) if site.weight else np.inf
        if square < least:
            nearest, least = k, square
        if site.weight < chart.sites[lightest].weight:
            lightest = k
    if nearest >= 0:
        return nearest
    site = chart.sites[lightest]
    site.weight, site.held, site.step = 0.0, 0.0, station.step
    for i in range(min(len(site.value), len(measurement.value))):
        site.value[i] = measurement.value[i]
    return lightest


@in_place
def map_scan(lmb: Tables, work: Workspace, row: int) -> None:
    """Map the false alarms of the scan with which the tracks have just been updated."""
    chart, station = lmb.maps[row], lmb.stations[row]
    if not _can_be_mapped(station, chart.sites[0]):
        return
    kept = 1.0 - 1.0 / _MEMORY
    chart.scans = kept * chart.scans + 1.0
    for k in range(len(chart.sites)):
        chart.sites[k].weight *= kept
        chart.sites[k].held *= kept
    for n in range(work.counts[0].near if lmb.rules[0].fixed_sources else 0):
        _hold_doubted(lmb, work, row, n)
    for j in range(work.counts[0].measurements):
        measurement = work.measurements[j]
        weight = max(1.0 - measurement.explained, 0.0) + measurement.held
        if weight > _NOTABLE:
            site = chart.sites[_site_for(measurement, chart, station)]
            site.weight += weight
            site.held += measurement.held
