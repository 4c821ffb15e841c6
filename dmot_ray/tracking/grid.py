"""Finding the tracks near one sensor among those of a whole network.

Each track is listed in one cell of a square grid, which wraps around. It reaches no further than
the next cells, or else it is on one more list, which every search reads. The grid changes no
result, only the time.
"""

import math
from typing import NamedTuple

import numpy as np

from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.state import X, Y
from dmot_ray.models.views import REACH
from dmot_ray.numerics.compile import ZERO, in_place, leaf
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.lessons import apply_lessons
from dmot_ray.tracking.prediction import in_view_of
from dmot_ray.tracking.tables import Tables
from dmot_ray.tracking.workspace import Near, Workspace


class Entry(Record):
    """A track's place in the grid.

    Attributes:
        x: Of its heaviest Gaussian, as is `y`.
        reach: It cannot be in any view that is further than this from there, in x or in y.
        cell: The list that it is on, or -1.
        previous: Its neighbour on that list, or -1; as is `next`.
        turn: Tracks are kept in the order of their last updates, which this counts.
    """

    x: float
    y: float
    reach: float
    cell: int
    previous: int
    next: int
    turn: int


class Grid(NamedTuple):
    """The lists of tracks.

    Attributes:
        entries: One for each row of the filter's tracks.
        first: (side^2 + 1,) each list's first track, or -1.
        turns: (1,) the next turn.
        side: Cells along a side.
        width: Of a cell, in m.
    """

    entries: Table[Entry]
    first: Ints
    turns: Ints
    side: int
    width: float

    @staticmethod
    def empty(tracks: int, *, side: int, width: float) -> "Grid":
        """Return a grid with room for so many tracks."""
        first = np.full(side * side + 1, -1)
        turns = np.zeros(1, np.int64)
        entries = Entry.table(tracks)
        entries["cell"] = -1
        return Grid(entries, first, turns, side, float(width))


@leaf
def _square_reach(gaussian: Gaussian) -> float:
    """Return the square of the distance up to which `chance_in_view` gives more than 0."""
    return float(REACH * REACH * (gaussian.covariance[X, X] + gaussian.covariance[Y, Y]))


@leaf
def _cell(coordinate: float, width: float) -> int:
    return math.floor(min(max(coordinate / width, -1e12), 1e12))


@leaf
def _move_to_list(grid: Grid, t: int, cell: int) -> None:
    entry = grid.entries[t]
    if entry.cell >= 0:
        if entry.previous >= 0:
            grid.entries[entry.previous].next = entry.next
        else:
            grid.first[entry.cell] = entry.next
        if entry.next >= 0:
            grid.entries[entry.next].previous = entry.previous
    entry.cell = cell
    if cell >= 0:
        entry.previous = -1
        entry.next = grid.first[cell]
        grid.first[cell] = t
        if entry.next >= 0:
            grid.entries[entry.next].previous = t


@leaf
def _enter(grid: Grid, t: int, mixture: Table[Gaussian], alive: bool) -> None:
    """Give a track the next turn, and list it where it now is; or nowhere, if it has ended."""
    entry = grid.entries[t]
    side = grid.side
    entry.x = mixture[0].mean[X]
    entry.y = mixture[0].mean[Y]
    entry.reach = 0.0
    for c in range(len(mixture)):
        apart = max(abs(mixture[c].mean[X] - entry.x), abs(mixture[c].mean[Y] - entry.y))
        entry.reach = max(entry.reach, 1.01 * (apart + math.sqrt(_square_reach(mixture[c]))))
    entry.turn = grid.turns[0]
    cell = side * side
    grid.turns[0] += 1
    if entry.reach < grid.width:
        cell = _cell(entry.x, grid.width) % side * side + _cell(entry.y, grid.width) % side
    if cell != entry.cell or not alive:
        _move_to_list(grid, t, cell if alive else -1)


@leaf
def enter_track(lmb: Tables, grid: Grid, t: int) -> None:
    """List the track of one row anew."""
    track = lmb.tracks[t]
    _enter(grid, t, lmb.mixtures[track.slot][: track.size], track.existence > 0.0)


@in_place
def enter_tracks(lmb: Tables, grid: Grid, near: Table[Near], newest: int) -> None:
    """List anew the tracks that a scan has updated, and then all from row `newest` on."""
    for k in range(len(near) + lmb.used[0] - newest):
        enter_track(lmb, grid, near[k].track if k < len(near) else newest + k - len(near))


@leaf
def _reaches(mixture: Table[Gaussian], bounds: Floats) -> bool:
    """Say whether any Gaussian could be inside (2, 2) lowest and highest x, y."""
    for c in range(len(mixture)):
        x, y = mixture[c].mean[X], mixture[c].mean[Y]
        dx = max(max(bounds[0, 0] - x, x - bounds[1, 0]), 0.0)
        dy = max(max(bounds[0, 1] - y, y - bounds[1, 1]), 0.0)
        if dx * dx + dy * dy <= _square_reach(mixture[c]):
            return True
    return False


@leaf
def _search_list(grid: Grid, cell: int, bounds: Floats, near: Table[Near], count: int) -> int:
    """Add to `near` the tracks of one list that may reach the bounds; return its new count."""
    t = grid.first[cell]
    while t >= 0:
        entry = grid.entries[t]
        dx = max(bounds[0, 0] - entry.x, entry.x - bounds[1, 0])
        dy = max(bounds[0, 1] - entry.y, entry.y - bounds[1, 1])
        near[count].track = t
        t = entry.next
        count += max(dx, dy) <= entry.reach
    return count


@leaf
def _search(grid: Grid, bounds: Floats, near: Table[Near]) -> int:
    """Fill `near` with the tracks that may reach the bounds, in any order; return their number."""
    side, width = grid.side, grid.width
    left, bottom = _cell(bounds[0, 0], width) - 1, _cell(bounds[0, 1], width) - 1
    columns = min(_cell(bounds[1, 0], width) + 2 - left, side)
    rows = min(_cell(bounds[1, 1], width) + 2 - bottom, side)
    left = left % side
    bottom = bottom % side
    count = ZERO
    for i in range(left, left + columns):
        for j in range(bottom, bottom + rows):
            cell = (i - side * (i >= side)) * side + j - side * (j >= side)
            count = _search_list(grid, cell, bounds, near, count)
    return _search_list(grid, side * side, bounds, near, count)


@leaf
def _sort_by_turn(near: Table[Near], entries: Table[Entry]) -> None:
    """Shell's sort, which needs no room."""
    gap = len(near)
    while gap > 1:
        gap = gap // 5 | 1
        for k in range(gap, len(near)):
            t = near[k].track
            place = k
            while place >= gap and entries[near[place - gap].track].turn > entries[t].turn:
                near[place].track = near[place - gap].track
                place -= gap
            near[place].track = t


@in_place
def find_near(lmb: Tables, grid: Grid, work: Workspace, row: int) -> None:
    """Let the tracks that could be in a sensor's view meet its next scan, in their order."""
    station = lmb.stations[row]
    if lmb.rules[0].learns_of_sensors:
        apply_lessons(lmb, row)
    count = 0
    for k in range(_search(grid, station.bounds, work.near)):
        track = lmb.tracks[work.near[k].track]
        work.near[count].track = work.near[k].track
        work.near[count].chance = station.detection_probability
        count += _reaches(lmb.mixtures[track.slot][: track.size], station.bounds)
    work.counts[0].near = count
    _sort_by_turn(work.near[:count], grid.entries)


@in_place
def find_best_views(lmb: Tables, grid: Grid, near: Table[Near], rows: Ints) -> None:
    """Raise each Gaussian's `in_view` to the best that any of some sensors gives it."""
    for k in range(len(rows)):
        station = lmb.stations[rows[k]]
        for n in range(_search(grid, station.bounds, near)):
            track = lmb.tracks[near[n].track]
            for c in range(track.size):
                gaussian = lmb.mixtures[track.slot][c]
                if gaussian.in_view < 1.0:
                    seen = in_view_of(station, lmb.corners, gaussian)
                    gaussian.in_view = max(gaussian.in_view, seen)
