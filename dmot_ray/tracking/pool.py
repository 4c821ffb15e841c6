"""A density from which the tracks near one sensor are taken out, updated, and put back.

Each track is listed in one cell of a square grid, which wraps around. It reaches no further than
the next cells, or else it is on one more list, which every search reads.
"""

import math

import numpy as np

from dmot_ray.numerics.compile import kernel, leaf
from dmot_ray.numerics.ordering import argsort
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.density import Density

Arrays = tuple[Ints, Floats, Ints, Floats, Floats, Floats]
# Each list's first track, each track's next, the cells along a side, and a cell's width in m.
Grid = tuple[Ints, Ints, int, float]


class Pool:
    """Tracks in arrays with room to spare. The grid changes no result, only the time."""

    def __init__(self, density: Density, *, side: int, width: float) -> None:
        self._arrays, self._tracks = Density.empty(density.means.shape[1])[:], 0
        self._grid = (np.full(side * side + 1, -1), np.empty(0, np.int64), side, float(width))
        self.put(density)

    def take(self, bounds: Floats) -> Density:
        """Remove and return the tracks that could be inside (2, 2) lowest and highest x, y."""
        return Density(*_take(self._arrays, self._grid, bounds))

    def put(self, density: Density) -> None:
        """Add tracks."""
        needed = self._arrays[2][self._tracks] + len(density.weights)
        if needed >= len(self._arrays[3]):  # `start` has one entry more than there are tracks.
            olds = (self._grid[1], *self._arrays)
            roomy = [np.empty((4 * needed + 1, *old.shape[1:]), old.dtype) for old in olds]
            for old, new in zip(olds, roomy, strict=True):
                new[: len(old)] = old
            self._arrays = Density(*roomy[1:])[:]
            self._grid = (self._grid[0], roomy[0], *self._grid[2:])
        self._tracks = _put(self._arrays, self._tracks, self._grid, density[:])


@leaf
def _copy_track(source: Arrays, t: int, target: Arrays, slot: int) -> None:
    target[0][slot], target[1][slot] = source[0][t], source[1][t]
    k = target[2][slot]
    for c in range(source[2][t], source[2][t + 1]):
        target[3][k] = source[3][c]
        for i in range(source[4].shape[1]):
            target[4][k, i] = source[4][c, i]
            for j in range(source[4].shape[1]):
                target[5][k, i, j] = source[5][c, i, j]
        k += 1
    target[2][slot + 1] = k


@leaf
def _square_reach(covariances: Floats, c: int) -> float:
    """Return the square of the distance up to which `View.probability` gives more than 0."""
    return float(9 * (covariances[c, 0, 0] + covariances[c, 2, 2]))


@leaf
def _cell(coordinate: float, width: float) -> int:
    return math.floor(min(max(coordinate / width, -1e12), 1e12))


@kernel
def _put(pool: Arrays, tracks: int, grid: Grid, density: Arrays) -> int:
    _, _, start, _, means, covariances = density
    first, following, side, width = grid
    for t in range(len(density[0])):
        _copy_track(density, t, pool, tracks + t)
        x, y = means[start[t], 0], means[start[t], 2]
        cell = _cell(x, width) % side * side + _cell(y, width) % side
        for c in range(start[t], start[t + 1]):
            room = 0.99 * width - max(abs(means[c, 0] - x), abs(means[c, 2] - y))
            if not math.sqrt(_square_reach(covariances, c)) < room:
                cell = side * side
        following[tracks + t], first[cell] = first[cell], tracks + t
    return tracks + len(density[0])


@leaf
def _unlist(pool: Arrays, grid: Grid, cell: int, bounds: Floats, found: Floats, count: int) -> int:
    """Move a list's tracks that reach the bounds to `found`, and return its new count."""
    _, _, start, _, means, covariances = pool
    first, following, _, _ = grid
    t, first[cell] = first[cell], -1
    while t >= 0:
        later, near = following[t], False
        for c in range(start[t], start[t + 1]):
            dx = max(bounds[0, 0] - means[c, 0], means[c, 0] - bounds[1, 0], 0.0)
            dy = max(bounds[0, 1] - means[c, 2], means[c, 2] - bounds[1, 1], 0.0)
            near |= dx * dx + dy * dy <= _square_reach(covariances, c)
        if near:
            found[count], count = t, count + 1
        else:
            following[t], first[cell] = first[cell], t
        t = later
    return count


@kernel
def _take(pool: Arrays, grid: Grid, bounds: Floats) -> Arrays:
    start, size, side, width = pool[2], pool[4].shape[1], grid[2], grid[3]
    found = np.empty(len(pool[0]))
    count = _unlist(pool, grid, side * side, bounds, found, np.int64(0))  # type: ignore[arg-type]
    left, bottom = _cell(bounds[0, 0], width) - 1, _cell(bounds[0, 1], width) - 1
    for i in range(left, min(_cell(bounds[1, 0], width) + 2, left + side)):
        for j in range(bottom, min(_cell(bounds[1, 1], width) + 2, bottom + side)):
            count = _unlist(pool, grid, i % side * side + j % side, bounds, found, count)
    chosen, room = argsort(found[:count]), 0
    for slot in range(count):
        t = chosen[slot] = int(found[chosen[slot]])
        room += start[t + 1] - start[t]
    labels, first = np.empty(count, np.int64), np.empty(count + 1, np.int64)
    shapes = np.empty((room, size, size))
    taken = (labels, np.empty(count), first, np.empty(room), np.empty((room, size)), shapes)
    first[0] = 0
    for slot in range(count):
        _copy_track(pool, chosen[slot], taken, slot)
    return taken
