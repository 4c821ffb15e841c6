"""The first half of the LMB update: how well each track explains each measurement.

For a track with existence r and mean detection probability D, and a measurement z with clutter
intensity k(z), the association ratio is

    r sum_c w_c D_c N(z; h(m_c), S_c) / (k(z) (1 - r D)).

The weight of a joint hypothesis is the product of its pairs' ratios, so "dead" and "missed" need
no columns of their own: this is the joint prediction and update of Vo, Vo and Hoang (2017).
"""

import math
from typing import NamedTuple

import numpy as np

from dmot_ray.models.measuring import (
    NOT_STATED,
    Instrument,
    Measurement,
    clutter_density,
    project_gaussian,
    read_measurement,
    stated_covariance,
)
from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.sight import clearness
from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.numerics.linalg import find_whitener, whitened_square
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Floats
from dmot_ray.tracking.prediction import in_view_of
from dmot_ray.tracking.tables import Station, Tables
from dmot_ray.tracking.workspace import Likelihood, Workspace

# Floors that keep the ratios finite with no clutter, or with certain existence and detection.
LEAST_MISS = 1e-9
_LARGEST_RATIO = 1e18


class _Box(NamedTuple):
    """Limits on the first and the last entry of a measurement."""

    left: float
    right: float
    bottom: float
    top: float


@leaf
def _read_scan(station: Station, scan: Floats, measurements: Table[Measurement]) -> None:
    instrument = station.instrument
    for j in range(len(scan)):
        measurement = measurements[j]
        read_measurement(instrument, scan[j], measurement)
        measurement.clutter = station.clutter * clutter_density(instrument, measurement)
        measurement.explained = measurement.held = 0.0
        measurement.plain = 1.0


@in_place
def expect(lmb: Tables, work: Workspace, row: int, step: int, scan: Floats) -> None:
    """Take a scan of the sensor in `row`, and work out what it expects of each near track.

    D_c = D_outside + (D_inside - D_outside) P(in view),        D = sum_c w_c D_c,

    where D_inside is what distance and obstacles leave of the sensor's detection probability.
    """
    station = lmb.stations[row]
    rules = lmb.rules[0]
    if station.step != step:
        station.step = step
        station.scans = 0
        station.births = 0
    work.counts[0].measurements = len(scan)
    _read_scan(station, scan, work.measurements)
    outside = rules.detection_outside_view
    sight = station.instrument.sight
    is_uneven = sight.shadowed or sight.detection_range < np.inf
    for n in range(work.counts[0].near):
        near, likelihoods = work.near[n], work.likelihoods[n]
        track = lmb.tracks[near.track]
        near.detected = 0.0
        mixture = lmb.mixtures[track.slot]
        for c in range(track.size):
            in_view = 1.0 if rules.all_in_view else in_view_of(station, lmb.corners, mixture[c])
            inside = near.chance
            if is_uneven and in_view > 0.0:
                inside *= clearness(sight, lmb.skyline, mixture[c])
            likelihoods[c].detection = outside + (inside - outside) * in_view
            near.detected += mixture[c].weight * likelihoods[c].detection
        if len(scan) and near.detected > 0.0 and station.instrument.projects:
            for c in range(track.size):
                project_gaussian(mixture[c], station.instrument, likelihoods[c])


@leaf
def _box_about_gates(likelihoods: Table[Likelihood], sensor: Instrument, gate: float) -> _Box:
    """Return the box that holds the gates of a track's Gaussians. It is open along an angle."""
    if sensor.stated != NOT_STATED:
        return _Box(-np.inf, np.inf, -np.inf, np.inf)
    left = np.inf
    right = -np.inf
    bottom = np.inf
    top = -np.inf
    last = sensor.last
    for c in range(len(likelihoods)):
        expected, spread = likelihoods[c].expected, likelihoods[c].covariance
        wide = np.inf if sensor.angular[0] else math.sqrt(gate * spread[0, 0])
        high = np.inf if sensor.angular[last] else math.sqrt(gate * spread[last, last])
        left = min(left, expected[0] - wide)
        right = max(right, expected[0] + wide)
        bottom = min(bottom, expected[last] - high)
        top = max(top, expected[last] + high)
    return _Box(left, right, bottom, top)


@leaf
def _factor(gaussian: Gaussian, likelihood: Likelihood, sensor: Instrument) -> None:
    """Factor S, and set the peak w_c D_c / sqrt((2 pi)^m det S)."""
    determinant = find_whitener(likelihood, likelihood)
    likelihood.peak = gaussian.weight * likelihood.detection * sensor.normal * determinant


@leaf
def _add_noise(likelihood: Likelihood, own: Measurement, sensor: Instrument, sign: float) -> None:
    """Add to S, or with a sign of -1 take from it, the stated R less the usual one."""
    for i in range(len(likelihood.gap)):
        likelihood.covariance[i, i] -= sign * sensor.noise_std[i] * sensor.noise_std[i]
        for j in range(len(likelihood.gap)):
            likelihood.covariance[i, j] += sign * stated_covariance(own, i, j)


@leaf
def factor_for(
    gaussian: Gaussian, likelihood: Likelihood, measurement: Measurement, sensor: Instrument
) -> None:
    """Factor the S that a measurement has, with the noise that it states itself."""
    _add_noise(likelihood, measurement, sensor, 1.0)
    _factor(gaussian, likelihood, sensor)
    _add_noise(likelihood, measurement, sensor, -1.0)


@leaf
def find_residual(likelihood: Likelihood, measurement: Measurement, sensor: Instrument) -> None:
    """Set the residual z - h(m), with angles the short way round."""
    for i in range(len(likelihood.gap)):
        gap = measurement.value[i] - likelihood.expected[i]
        if sensor.angular[i]:
            gap -= 2 * math.pi * math.floor(gap / (2 * math.pi) + 0.5)
        likelihood.gap[i] = gap


@leaf
def _weigh(
    likelihoods: Table[Likelihood],
    measurement: Measurement,
    sensor: Instrument,
    gate: float,
    shares: Floats,
) -> float:
    """Return sum_c w_c D_c N(z; h(m_c), S_c), and set `shares` to each term's share of it."""
    total = 0.0
    for c in range(len(likelihoods)):
        find_residual(likelihoods[c], measurement, sensor)
        square = whitened_square(likelihoods[c])
        shares[c] = likelihoods[c].peak * math.exp(-0.5 * square) if square <= gate else 0.0
        total += shares[c]
    for c in range(len(likelihoods) if total > 0.0 else 0):
        shares[c] /= total
    return total


@in_place
def gate(lmb: Tables, work: Workspace, row: int) -> bool:
    """List the edges between tracks and the measurements in their gates; say if there was room."""
    sensor = lmb.stations[row].instrument
    limit = lmb.rules[0].gate
    counts = work.counts[0]
    counts.edges = 0
    last = sensor.last
    for n in range(counts.near):
        near = work.near[n]
        near.first_edge = near.end_edge = counts.edges
        if not (counts.measurements and near.detected > 0.0):
            continue
        track = lmb.tracks[near.track]
        factored = False
        likelihoods = work.likelihoods[n][: track.size]
        box = _box_about_gates(likelihoods, sensor, limit)
        odds = track.existence / max(1.0 - track.existence * near.detected, LEAST_MISS)
        for j in range(counts.measurements):
            measurement = work.measurements[j]
            a = measurement.value[0]
            b = measurement.value[last]
            if not (box.left <= a) & (a <= box.right) & (box.bottom <= b) & (b <= box.top):
                continue
            if counts.edges == len(work.edges):
                return False
            if sensor.stated != NOT_STATED:
                for c in range(track.size):
                    factor_for(lmb.mixtures[track.slot][c], likelihoods[c], measurement, sensor)
            elif not factored:
                for c in range(track.size):
                    _factor(lmb.mixtures[track.slot][c], likelihoods[c], sensor)
                factored = True
            fit = odds * _weigh(likelihoods, measurement, sensor, limit, work.shares[counts.edges])
            if fit > 0.0:
                edge = work.edges[counts.edges]
                edge.track, edge.measurement = n, j
                edge.ratio = min(fit / measurement.clutter, _LARGEST_RATIO)
                near.end_edge = counts.edges = counts.edges + 1
    return True
