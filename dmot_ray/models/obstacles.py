"""Obstacles with upright sides and flat tops, and the straight lines that pass through them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Bools, Floats, Ints

Spot = tuple[float, float, float]
"""x, y and z in m. In a plane, z is 0."""
_TOUCH = 1e-9  # A line that meets a wall within this share of its end only touches it.
_ON_A_WALL = 1e-6  # In m, as is the next.
_BESIDE = 1e-3


class Block(Record):
    """One obstacle.

    Attributes:
        number: Its place in the list that it came from.
        west: Its lowest x; as `east`, `south` and `north` are the other sides of its box.
        swept: The highest `east` of it and of all before it.
        top: The z of its top.
        loss_db: Of a radio signal that passes through it.
        first: Its walls run from this one to just before `last`.
    """

    number: int
    west: float
    east: float
    south: float
    north: float
    swept: float
    top: float
    loss_db: float
    first: int
    last: int


class Skyline(NamedTuple):
    """All obstacles.

    Attributes:
        blocks: In the order of their lowest x.
        walls: (k, 4) x and y of one end of each wall, and then of the other.
    """

    blocks: Table[Block]
    walls: Floats

    @staticmethod
    def of(
        outlines: Sequence[Sequence[Floats]], tops: Sequence[float], losses: Sequence[float]
    ) -> "Skyline":
        """Return the skyline of obstacles that each have some (k, 2) rings."""
        walls = [
            np.concatenate([np.hstack([ring, np.roll(ring, -1, axis=0)]) for ring in rings])
            for rings in outlines
        ]
        blocks = Block.table(len(walls))
        if not walls:
            return Skyline(blocks, np.empty((0, 4)))
        sizes = np.array(list(map(len, walls)))
        blocks["number"] = np.arange(len(walls))
        blocks["west"], blocks["south"] = np.transpose([own[:, :2].min(axis=0) for own in walls])
        blocks["east"], blocks["north"] = np.transpose([own[:, :2].max(axis=0) for own in walls])
        blocks["top"] = tops
        blocks["loss_db"] = losses
        blocks["last"] = sizes.cumsum()
        blocks["first"] = sizes.cumsum() - sizes
        blocks = blocks[np.argsort(blocks["west"], kind="stable")]
        blocks["swept"] = np.maximum.accumulate(blocks["east"])
        return Skyline(blocks, np.ascontiguousarray(np.concatenate(walls), np.float64))

    def hides(self, starts: Floats, ends: Floats) -> Bools:
        """Say which lines between (n, dimensions) points pass through an obstacle."""
        return self._along(starts, ends, weigh=False) > 0

    def losses(self, starts: Floats, ends: Floats) -> Floats:
        """Return the sum of the losses, in dB, of the obstacles that each such line passes."""
        return self._along(starts, ends, weigh=True)

    def _along(self, starts: Floats, ends: Floats, *, weigh: bool) -> Floats:
        starts, ends = map(_in_space, np.broadcast_arrays(starts, ends))
        totals = np.zeros(len(ends))
        if len(self.blocks):
            _follow_lines(self, starts, ends, weigh, totals)
        return totals

    def around(self, points: Floats) -> Ints:
        """Return the number of an obstacle that each point is inside of, and not on; or -1."""
        found = np.full(len(points), -1)
        if len(self.blocks):
            _find_inside(self, _in_space(points), found)
        return found


NO_OBSTACLES = Skyline.of([], [], [])


def _in_space(points: Floats) -> Floats:
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


@leaf
def segment_distance(x: float, y: float, dx: float, dy: float) -> float:
    """Return the distance of (x, y) from the segment between the origin and (dx, dy)."""
    along = min(1.0, max(0.0, (x * dx + y * dy) / max(dx * dx + dy * dy, 1e-300)))
    x, y = x - along * dx, y - along * dy
    return float(np.sqrt(x * x + y * y))


@leaf
def _is_inside(block: Block, walls: Floats, spot: Spot) -> bool:
    """A point is inside if it is below the top, and an odd number of walls lie east of it."""
    x, y, z = spot
    if not (z < block.top and block.west < x < block.east and block.south < y < block.north):
        return False
    inside = False
    for k in range(block.first, block.last):
        px, py = x - walls[k, 0], y - walls[k, 1]
        dx, dy = walls[k, 2] - walls[k, 0], walls[k, 3] - walls[k, 1]
        if segment_distance(px, py, dx, dy) <= _ON_A_WALL:
            return False
        if (walls[k, 1] > y) != (walls[k, 3] > y) and px < dx * py / dy:
            inside = not inside
    return inside


@leaf
def _passes_through(block: Block, walls: Floats, start: Spot, end: Spot) -> bool:
    """Say whether a line meets a wall below the top, or has an end inside."""
    dx, dy, dz = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    for k in range(block.first, block.last):
        ax, ay = walls[k, 0] - start[0], walls[k, 1] - start[1]
        bx, by = walls[k, 2] - start[0], walls[k, 3] - start[1]
        one_side = dx * ay - dy * ax
        other_side = dx * by - dy * bx
        if (one_side > 0.0) != (other_side > 0.0):
            share = (ax * by - ay * bx) / (other_side - one_side)
            if _TOUCH < share < 1.0 - _TOUCH and start[2] + share * dz < block.top:
                return True
    # An end may lie on a wall, so what counts is the line just beside it.
    hair = min(_BESIDE / max(np.sqrt(dx * dx + dy * dy + dz * dz), 1e-300), 0.5)
    first = (start[0] + hair * dx, start[1] + hair * dy, start[2] + hair * dz)
    last = (end[0] - hair * dx, end[1] - hair * dy, end[2] - hair * dz)
    return _is_inside(block, walls, first) or _is_inside(block, walls, last)


@leaf
def _first_to_reach(blocks: Table[Block], x: float) -> int:
    """Return the first block that reaches as far east as x, by bisection."""
    low = 0
    high = len(blocks)
    while low < high:
        middle = (low + high) // 2
        if blocks[middle].swept < x:
            low = middle + 1
        else:
            high = middle
    return low


@leaf
def obstruction(skyline: Skyline, start: Spot, end: Spot, weigh: bool) -> float:
    """Return 1 if a line passes through any obstacle, and else 0; with `weigh`, their loss."""
    west, east = min(start[0], end[0]), max(start[0], end[0])
    south, north = min(start[1], end[1]), max(start[1], end[1])
    lowest = min(start[2], end[2])
    total = 0.0
    for b in range(_first_to_reach(skyline.blocks, west), len(skyline.blocks)):
        block = skyline.blocks[b]
        if block.west > east:
            break
        apart = block.east < west or block.north < south or block.south > north
        if not apart and lowest < block.top and _passes_through(block, skyline.walls, start, end):
            if not weigh:
                return 1.0
            total += block.loss_db
    return total


@in_place
def _follow_lines(
    skyline: Skyline, starts: Floats, ends: Floats, weigh: bool, totals: Floats
) -> None:
    for i in range(len(totals)):
        start = (starts[i, 0], starts[i, 1], starts[i, 2])
        totals[i] = obstruction(skyline, start, (ends[i, 0], ends[i, 1], ends[i, 2]), weigh)


@in_place
def _find_inside(skyline: Skyline, points: Floats, found: Ints) -> None:
    for i in range(len(points)):
        spot = (points[i, 0], points[i, 1], points[i, 2])
        for b in range(_first_to_reach(skyline.blocks, spot[0]), len(skyline.blocks)):
            if skyline.blocks[b].west > spot[0]:
                break
            if _is_inside(skyline.blocks[b], skyline.walls, spot):
                found[i] = skyline.blocks[b].number
