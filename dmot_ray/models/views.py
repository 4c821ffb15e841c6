"""Fields of view: circles, sectors and polygons.

In space, that is a view's outline on the ground. A polygon then sees all that is above or below it,
and a circle or a sector is part of a ball, between two elevations.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from dmot_ray.models.obstacles import segment_distance
from dmot_ray.models.state import X, Y, on_the_ground
from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Bools, Floats

REACH = 3.0
_OF_WEDGE = 5
_SLICES = 400
_DIAGONAL = np.array([[-1.0, -1.0], [1.0, 1.0]])
_NO_CORNERS = np.empty((0, 2))


def directions(angles: Floats) -> Floats:
    """Return the (n, 2) unit vectors at some angles from the x axis."""
    return np.column_stack([np.cos(angles), np.sin(angles)])


def turned(points: Floats, angles: Floats | float) -> Floats:
    """Turn points anticlockwise about the z axis, by one angle or by one each."""
    cos = np.cos(angles)
    sin = np.sin(angles)
    x, y, *z = points.T
    return np.column_stack([cos * x - sin * y, sin * x + cos * y, *z])


class Wedge(Record):
    """A disc or a sector: its centre and radius in m, and half its opening angle in rad.

    The cosines and sines are those of its heading, and of that half angle.
    """

    x: float
    y: float
    radius: float
    half: float
    heading_cos: float
    heading_sin: float
    half_cos: float
    half_sin: float


class Heights(NamedTuple):
    """What a view in space has beside its outline.

    Attributes:
        z: Of the sensor, in m.
        low: The lowest elevation that it sees, in rad; as `high` is the highest.
        floor: The lowest z of objects and false alarms; as `ceiling` is the highest. The sensor
            also sees what is outside them.
    """

    z: float
    low: float
    high: float
    floor: float
    ceiling: float


@functools.lru_cache(maxsize=256)
def _ball_volume(radius: float, low: float, high: float, floor: float, ceiling: float) -> float:
    """Return the volume of one radian of a ball, within some elevations and heights.

    At each height that is a ring, between the cones of the two elevations and inside the ball.
    """
    z = floor + (ceiling - floor) * (np.arange(_SLICES) + 0.5) / _SLICES
    flattest = np.maximum(np.where(z > 0, low, -high), 1e-9)
    steepest = np.maximum(np.where(z > 0, high, -low), 1e-9)
    outer = np.minimum(radius**2 - z**2, (z / np.tan(flattest)) ** 2)
    inner = (z / np.tan(steepest)) ** 2
    return float(np.maximum(outer - inner, 0).mean() / 2 * (ceiling - floor))


@dataclasses.dataclass(frozen=True)
class View:
    """The region a sensor sees. Build one with `circle`, `sector` or `polygon`.

    Attributes:
        area: In square metres.
        bounds: (2, 2) the lowest and the highest x, y in m.
        heights: None in a plane.
    """

    area: float
    bounds: Floats
    _wedge: Floats  # x, y, radius, heading, half the opening angle
    _vertices: Floats  # (k, 2); empty unless a polygon
    heights: Heights | None = None

    @staticmethod
    def circle(centre: tuple[float, ...], radius: float) -> "View":
        """Return a disc."""
        return View.sector(centre, radius, 0.0, 2 * math.pi)

    @staticmethod
    def sector(centre: tuple[float, ...], radius: float, heading: float, width: float) -> "View":
        """Return a wedge `width` rad wide about `heading`, anticlockwise from the x axis."""
        wedge = np.array([*centre[:2], radius, heading, width / 2], np.float64)
        rim = wedge[:2] + radius * _DIAGONAL
        if width < math.pi / 2:  # A tight box, or sampling in a narrow beam would take for ever.
            angles = heading + width / 2 * np.array([-1, 1])
            tips = radius / math.cos(width / 2) * directions(angles)
            corners = wedge[:2] + np.vstack([tips, [0, 0]])
            rim = np.array([corners.min(axis=0), corners.max(axis=0)])
        return View(radius**2 * width / 2, rim, wedge, _NO_CORNERS)

    @staticmethod
    def polygon(vertices: Floats) -> "View":
        """Return the inside of (k, 2) corners whose edges do not cross."""
        vertices = np.array(vertices, np.float64, order="C")
        x, y = (vertices - vertices[0]).T
        following = np.arange(1 - len(x), 1)
        area = abs(float((x * y[following] - y * x[following]).sum())) / 2
        bounds = np.array([vertices.min(axis=0), vertices.max(axis=0)])
        return View(area, bounds, np.zeros(5), vertices)

    @staticmethod
    def from_numbers(numbers: Floats) -> "View":
        """Return the view whose `numbers` these are."""
        if len(numbers) != _OF_WEDGE:
            return View.polygon(np.reshape(numbers, (-1, 2)))
        x, y, radius, heading, half = numbers.tolist()
        return View.sector((x, y), radius, heading, 2 * half)

    def raised(self, heights: Heights) -> "View":
        """Return the view in space that has this outline.

        Floor and ceiling are brought within its reach. If it has nothing between them, they are
        replaced by its own lowest and highest points.
        """
        if not len(self._vertices):
            z, low, high, floor, ceiling = heights
            bottom = z + self.radius * min(math.sin(low), 0.0)
            top = z + self.radius * max(math.sin(high), 0.0)
            if max(floor, bottom) < min(ceiling, top):
                bottom, top = max(floor, bottom), min(ceiling, top)
            heights = Heights(z, low, high, bottom, top)
        return dataclasses.replace(self, heights=heights)

    @property
    def radius(self) -> float:
        """Of a circle or a sector, in m; 0 for a polygon."""
        return float(self._wedge[2])

    @property
    def opening(self) -> tuple[float, float]:
        """The heading and the whole opening angle, in rad; a polygon is open all round."""
        heading, half = self._wedge[3:].tolist()
        return heading, 2 * half or 2 * math.pi

    @property
    def size(self) -> float:
        """What false alarms spread over: the area, or in space the volume in cubic metres."""
        if self.heights is None:
            return self.area
        z, low, high, floor, ceiling = self.heights
        if len(self._vertices):
            return self.area * (ceiling - floor)
        return self.opening[1] * _ball_volume(self.radius, low, high, floor - z, ceiling - z)

    @property
    def numbers(self) -> Floats:
        """For a message: x, y, radius, heading and half the opening; or x, y of every corner."""
        return np.array(self._vertices.ravel() if len(self._vertices) else self._wedge)

    def contains(self, positions: Floats) -> Bools:
        """Say which of (n, 2) positions are in its outline, or which of (n, 3) are in view."""
        inside = self._depths(np.asarray(positions)[:, :2]) >= 0.0
        if self.heights is None or np.shape(positions)[1] == 2 or len(self._vertices):
            return inside
        x, y, z = (positions - np.append(self._wedge[:2], self.heights.z)).T
        ground = np.hypot(x, y)
        elevation = np.arctan2(z, ground)
        inside &= np.hypot(ground, z) <= self.radius
        return np.asarray(
            inside & (self.heights.low <= elevation) & (elevation <= self.heights.high)
        )

    def _depths(self, positions: Floats) -> Floats:
        depths = np.empty(len(positions))
        _find_depths(*self.border, np.array(positions, np.float64, order="C"), depths)
        return depths

    @functools.cached_property
    def border(self) -> tuple[Table[Wedge], Floats]:
        """The view as kernels take it: a wedge, or else the (k, 2) corners of a polygon."""
        x, y, radius, heading, half = self._wedge.tolist()
        wedge = Wedge.table(1)
        angles = (math.cos(heading), math.sin(heading), math.cos(half), math.sin(half))
        wedge[0] = (x, y, radius, half, *angles)
        return wedge, self._vertices

    def probability(self, means: Floats, covariances: Floats) -> Floats:
        """Return the chance that each Gaussian state is in its outline, taken as straight."""
        chances = self._depths(on_the_ground(means))
        _to_chances(chances, covariances[:, X, X] + covariances[:, Y, Y])
        return chances

    def _cut_to(self, heights: Heights) -> "View":
        """Return the outline, no deeper than its elevations reach between floor and ceiling."""
        z, low, high, floor, ceiling = heights
        if len(self._vertices) or low <= 0.0 <= high:
            return self
        flattest, rise = (low, ceiling - z) if low > 0.0 else (high, floor - z)
        depth = min(self.radius * math.cos(flattest), rise / math.tan(flattest))
        return View.sector(tuple(self._wedge[:2]), depth, *self.opening)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw (count, dimensions) positions evenly from the view."""
        low, high = self.bounds
        if self.heights:
            low, high = self._cut_to(self.heights).bounds
            low, high = np.append(low, self.heights.floor), np.append(high, self.heights.ceiling)
        size = high - low
        share = self.size / math.prod(size.tolist())
        found = [np.empty((0, len(size)))]
        while (missing := count - sum(map(len, found))) > 0:
            tries = min(int(1.2 * missing / share) + 8, 1_000_000)
            points = low + rng.random((tries, len(size))) * size
            found.append(points[self.contains(points)])
        return np.concatenate(found)[:count]

    def outline(self) -> Floats:
        """Return (k, 2) points of the closed border, for drawing."""
        corners = self._vertices
        if not len(corners):
            radius, heading, half = self._wedge[2:]
            angles = heading + np.linspace(-half, half, 33)
            corners = self._wedge[:2] + radius * directions(angles)
            if half < math.pi:
                corners = np.vstack([self._wedge[:2], corners])
        return np.vstack([corners, corners[0]])


@leaf
def read_view(numbers: Floats, wedge: Wedge) -> None:
    """Set a wedge from a view's `numbers`. Those of a polygon give it the radius 0."""
    wedge.radius = 0.0
    if len(numbers) == _OF_WEDGE:
        wedge.x = numbers[0]
        wedge.y = numbers[1]
        wedge.radius = numbers[2]
        wedge.half = numbers[4]
        wedge.heading_cos, wedge.heading_sin = math.cos(numbers[3]), math.sin(numbers[3])
        wedge.half_cos, wedge.half_sin = math.cos(wedge.half), math.sin(wedge.half)


@leaf
def _depth_in_wedge(wedge: Wedge, x: float, y: float) -> float:
    x, y = x - wedge.x, y - wedge.y
    depth = wedge.radius - math.sqrt(x * x + y * y)
    if wedge.half >= math.pi:
        return depth
    cos, sin = wedge.heading_cos, wedge.heading_sin
    x, y = cos * x + sin * y, abs(cos * y - sin * x)
    side = segment_distance(x, y, wedge.radius * wedge.half_cos, wedge.radius * wedge.half_sin)
    return min(depth, side) if math.atan2(y, x) <= wedge.half else -side


@leaf
def depth_in_view(wedge: Wedge, corners: Floats, x: float, y: float) -> float:
    """Return the distance to a view's border: positive inside, negative outside."""
    if len(corners) == 0:
        return _depth_in_wedge(wedge, x, y)
    nearest = np.inf
    inside = False
    for i in range(len(corners)):
        px, py = x - corners[i, 0], y - corners[i, 1]
        dx, dy = corners[i - 1, 0] - corners[i, 0], corners[i - 1, 1] - corners[i, 1]
        nearest = min(nearest, segment_distance(px, py, dx, dy))
        if (corners[i, 1] > y) != (corners[i - 1, 1] > y) and px < dx * py / dy:
            inside = not inside
    return nearest if inside else -nearest


@leaf
def chance_in_view(depth: float, variance: float) -> float:
    """Return Phi(depth / sigma), from the sum 2 sigma^2 of the variances in x and y.

    Beyond `REACH` times the root of that sum, it is exactly 0 or 1.
    """
    depth /= math.sqrt(max(variance, 1e-300))
    if abs(depth) > REACH:
        return 1.0 if depth > 0 else 0.0
    return 0.5 * math.erfc(-depth)


@in_place
def _find_depths(wedge: Table[Wedge], corners: Floats, positions: Floats, depths: Floats) -> None:
    for i in range(len(positions)):
        depths[i] = depth_in_view(wedge[0], corners, positions[i, 0], positions[i, 1])


@in_place
def _to_chances(depths: Floats, variances: Floats) -> None:
    for i in range(len(depths)):
        depths[i] = chance_in_view(depths[i], variances[i])
