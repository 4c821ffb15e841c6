"""Whole steps of the filters on the built-in models, each in one compiled call.

A call stops short where a scan needs more room, or has a group that is too large for the exact
association. That scan has then changed nothing, and `Updater` takes it through the same stages.
"""

import math

from dmot_ray.models.banks import by_modes, combine
from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.state import ORDER, X, Y
from dmot_ray.numerics.compile import ZERO, in_place, leaf
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.association import SOLVED, solve_small_groups
from dmot_ray.tracking.births import add_births
from dmot_ray.tracking.clutter_map import raise_clutter
from dmot_ray.tracking.correction import correct
from dmot_ray.tracking.gating import expect, gate
from dmot_ray.tracking.grid import Grid, enter_tracks, find_best_views, find_near
from dmot_ray.tracking.lessons import apply_lessons, learn_from_scan
from dmot_ray.tracking.prediction import AnyMotion, drop_tracks, in_view_of, move, survive
from dmot_ray.tracking.tables import Tables
from dmot_ray.tracking.workspace import Near, Report, Workspace

STOPPED = -1


class ScanRows(Record):
    """A scan among many: its sensor's row, and where its numbers start and stop.

    `width` of them make one measurement.
    """

    station: int
    width: int
    start: int
    stop: int


@leaf
def _position_std(mixture: Table[Gaussian], reported: Gaussian) -> float:
    """Return a track's root mean square distance from the x and y that it reports, in m.

    Height does not count, as some sensors can never tell it.
    """
    total = 0.0
    for c in range(len(mixture)):
        part = mixture[c]
        variance = apart = 0.0
        for i in (X, Y):
            gap = part.mean[i] - reported.mean[i]
            variance += part.covariance[i, i]
            apart += gap * gap
        total += part.weight * (variance + apart)
    return math.sqrt(total)


def _combined(mixture: Table[Gaussian], room: Gaussian, modes: Floats) -> Gaussian:
    combine(mixture[: len(modes)], room)
    return room


_heaviest = by_modes(lambda mixture, room, modes: mixture[0], _combined)


@in_place
def confirm(lmb: Tables, report: Report, level: float) -> int:
    """Report the heaviest Gaussian or bank of each likely, well-located track; count them."""
    rules = lmb.rules[0]
    size = ORDER * len(rules.axes)
    count = 0
    for t in range(lmb.used[0]):
        track = lmb.tracks[t]
        mixture = lmb.mixtures[track.slot][: track.size]
        if not track.existence > level:
            continue
        reported = _heaviest(mixture, report.combined[0], rules.modes)
        if _position_std(mixture, reported) <= rules.max_position_std:
            report.labels[count] = track.label
            for i in range(size):
                report.states[count, i] = reported.mean[i]
                for j in range(size):
                    report.covariances[count, i, j] = reported.covariance[i, j]
            count += 1
    return count


@in_place
def find_moments(lmb: Tables, moments: Table[Gaussian]) -> None:
    """Set a Gaussian for each track to the moments of its mixture, with its existence as weight."""
    for t in range(lmb.used[0]):
        track = lmb.tracks[t]
        combine(lmb.mixtures[track.slot][: track.size], moments[t])
        moments[t].weight = track.existence


@in_place
def meet_own_scan(lmb: Tables, work: Workspace) -> None:
    """Let all tracks meet the next scan of a filter's only sensor, and see which are in view."""
    station = lmb.stations[0]
    if lmb.rules[0].learns_of_sensors:
        apply_lessons(lmb, ZERO)
    work.counts[0].near = lmb.used[0]
    for t in range(lmb.used[0]):
        work.near[t].track = t
        work.near[t].chance = station.detection_probability
        for c in range(lmb.tracks[t].size if lmb.rules[0].end_outside_view else 0):
            gaussian = lmb.mixtures[lmb.tracks[t].slot][c]
            gaussian.in_view = in_view_of(station, lmb.corners, gaussian)


@leaf
def _update(lmb: Tables, work: Workspace, row: int, step: int, scan: Floats) -> bool:
    """Update the near tracks with a scan and add its births, unless the call must stop short."""
    expect(lmb, work, row, step, scan)
    if lmb.rules[0].learns_clutter:
        raise_clutter(lmb, work, row)
    if not gate(lmb, work, row):
        return False
    counts = work.counts[0]
    limit = lmb.rules[0].exact_limit
    edges = work.edges[: counts.edges]
    vertices = work.vertices[: counts.near + len(scan)]
    if len(edges) and solve_small_groups(edges, vertices, counts.near, limit, work.sums) != SOLVED:
        return False
    correct(lmb, work, row)
    if lmb.rules[0].learns_of_sensors:
        learn_from_scan(lmb, work, row)
    add_births(lmb, work, row)
    return True


@in_place
def local_step(
    lmb: Tables,
    work: Workspace,
    report: Report,
    motion: AnyMotion,
    survival: float,
    step: int,
    scan: Floats,
) -> int:
    """Predict, update with one scan and report. Return the number of tracks, or `STOPPED`."""
    move(lmb, motion)
    meet_own_scan(lmb, work)
    survive(lmb, survival, lmb.rules[0].end_outside_view)
    if not _update(lmb, work, ZERO, step, scan):
        return STOPPED
    drop_tracks(lmb, 0.0)
    return confirm(lmb, report, lmb.rules[0].confirm_existence)


@in_place
def predict_for_many(
    lmb: Tables,
    near: Table[Near],
    grid: Grid,
    motion: AnyMotion,
    survival: float,
    watching: Ints,
) -> None:
    """Predict, and fill an empty grid. If some rows are `watching`, only what they see survives."""
    move(lmb, motion)
    enter_tracks(lmb, grid, near[:0], ZERO)
    find_best_views(lmb, grid, near, watching)
    survive(lmb, survival, len(watching) > 0)


@in_place
def update_in_turn(
    lmb: Tables, work: Workspace, grid: Grid, step: int, scans: Table[ScanRows], values: Floats
) -> int:
    """Update with each of some scans of one time, and return how many of them were done."""
    for k in range(len(scans)):
        row = scans[k].station
        newest = lmb.used[0]
        find_near(lmb, grid, work, row)
        own = values[scans[k].start : scans[k].stop]
        width = scans[k].width
        if not _update(lmb, work, row, step, own.reshape(len(own) // width, width)):
            return k
        enter_tracks(lmb, grid, work.near[: work.counts[0].near], newest)
    return len(scans)
