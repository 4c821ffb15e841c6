"""Fields of view: circles, sectors and polygons."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmot_ray.numerics.compile import kernel, leaf
from dmot_ray.numerics.types import Bools, Floats


def turned(points: Floats, angles: Floats | float) -> Floats:
    """Turn (n, 2) points anticlockwise about the origin, by one angle or by one each."""
    cos, sin, (x, y) = np.cos(angles), np.sin(angles), points.T
    return np.column_stack([cos * x - sin * y, sin * x + cos * y])


@dataclass(frozen=True)
class View:
    """The region a sensor sees. Build one with `circle`, `sector` or `polygon`.

    Attributes:
        area: In square metres.
        bounds: (2, 2) the lowest and the highest x, y in m.
    """

    area: float
    bounds: Floats
    _wedge: Floats  # x, y, radius, heading, half the opening angle
    _vertices: Floats  # (k, 2); empty unless a polygon

    @staticmethod
    def circle(centre: tuple[float, float], radius: float) -> "View":
        """Return a disc."""
        return View.sector(centre, radius, 0.0, 2 * math.pi)

    @staticmethod
    def sector(centre: tuple[float, float], radius: float, heading: float, width: float) -> "View":
        """Return a wedge `width` rad wide about `heading`, anticlockwise from the x axis."""
        wedge = np.array([*centre, radius, heading, width / 2], np.float64)
        rim = wedge[:2] + radius * np.array([[-1, -1], [1, 1]])
        if width < math.pi / 2:  # A tight box, or sampling in a narrow beam would take for ever.
            angles = heading + width / 2 * np.array([-1, 1])
            tips = radius / math.cos(width / 2) * np.column_stack([np.cos(angles), np.sin(angles)])
            corners = wedge[:2] + np.vstack([tips, [0, 0]])
            rim = np.array([corners.min(axis=0), corners.max(axis=0)])
        return View(radius**2 * width / 2, rim, wedge, np.empty((0, 2)))

    @staticmethod
    def polygon(vertices: Floats) -> "View":
        """Return the inside of (k, 2) corners whose edges do not cross."""
        vertices = np.array(vertices, np.float64, order="C")
        x, y = (vertices - vertices[0]).T
        area = abs(float(np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)))) / 2
        bounds = np.array([vertices.min(axis=0), vertices.max(axis=0)])
        return View(area, bounds, np.zeros(5), vertices)

    def contains(self, positions: Floats) -> Bools:
        """Say which of (n, 2) positions are in view."""
        return _contains(self._wedge, self._vertices, np.array(positions, np.float64, order="C"))

    def probability(self, means: Floats, covariances: Floats) -> Floats:
        """Return the chance that each Gaussian state is in view, taking the border as straight."""
        return _in_view(self._wedge, self._vertices, means, covariances)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw (count, 2) positions evenly from the view."""
        share = self.area / float(np.prod(self.bounds[1] - self.bounds[0]))
        found = [np.empty((0, 2))]
        while (missing := count - sum(map(len, found))) > 0:
            tries = min(int(1.2 * missing / share) + 8, 1_000_000)
            points = self.bounds[0] + rng.random((tries, 2)) * (self.bounds[1] - self.bounds[0])
            found.append(points[self.contains(points)])
        return np.concatenate(found)[:count]

    def outline(self) -> Floats:
        """Return (k, 2) points of the closed border, for drawing."""
        corners = self._vertices
        if not len(corners):
            radius, heading, half = self._wedge[2:]
            angles = heading + np.linspace(-half, half, 33)
            corners = self._wedge[:2] + radius * np.column_stack([np.cos(angles), np.sin(angles)])
            if half < math.pi:
                corners = np.vstack([self._wedge[:2], corners])
        return np.vstack([corners, corners[0]])


def best_view(views: Sequence[View], means: Floats, covariances: Floats) -> Floats:
    """Return each Gaussian's largest `View.probability`. A view meets only those in its strip."""
    order = np.argsort(means[:, 0])
    means, covariances, best = means[order], covariances[order], np.zeros(len(means))
    reach = 3.01 * math.sqrt(np.max(covariances[:, 0, 0] + covariances[:, 2, 2], initial=1e-6))
    sides = np.reshape([view.bounds[:, 0] for view in views], (-1, 2)) + np.array([-reach, reach])
    for view, (low, high) in zip(views, means[:, 0].searchsorted(sides).tolist(), strict=True):
        strip = best[low:high]
        np.maximum(strip, view.probability(means[low:high], covariances[low:high]), out=strip)
    best[order] = best.copy()
    return best


@leaf
def _segment_distance(x: float, y: float, dx: float, dy: float) -> float:
    """Return the distance of (x, y) from the segment between the origin and (dx, dy)."""
    along = min(1.0, max(0.0, (x * dx + y * dy) / max(dx * dx + dy * dy, 1e-300)))
    x, y = x - along * dx, y - along * dy
    return math.sqrt(x * x + y * y)


@leaf
def _depth(wedge: Floats, vertices: Floats, x: float, y: float) -> float:
    """Return the distance to the border: positive inside, negative outside."""
    if len(vertices) == 0:
        x, y, radius, half = x - wedge[0], y - wedge[1], wedge[2], wedge[4]
        depth = radius - math.sqrt(x * x + y * y)
        if half >= math.pi:
            return float(depth)
        cos, sin = math.cos(wedge[3]), math.sin(wedge[3])
        x, y = cos * x + sin * y, abs(cos * y - sin * x)
        side = _segment_distance(x, y, radius * math.cos(half), radius * math.sin(half))
        return float(min(depth, side)) if math.atan2(y, x) <= half else -side
    nearest, inside = np.inf, False
    for i in range(len(vertices)):
        px, py = x - vertices[i, 0], y - vertices[i, 1]
        dx, dy = vertices[i - 1, 0] - vertices[i, 0], vertices[i - 1, 1] - vertices[i, 1]
        nearest = min(nearest, _segment_distance(px, py, dx, dy))
        if (vertices[i, 1] > y) != (vertices[i - 1, 1] > y) and px < dx * py / dy:
            inside = not inside
    return nearest if inside else -nearest


@kernel
def _contains(wedge: Floats, vertices: Floats, positions: Floats) -> Bools:
    inside = np.empty(len(positions), np.bool_)
    for i in range(len(positions)):
        inside[i] = _depth(wedge, vertices, positions[i, 0], positions[i, 1]) >= 0.0
    return inside


@kernel
def _in_view(wedge: Floats, vertices: Floats, means: Floats, covariances: Floats) -> Floats:
    chance = np.empty(len(means))
    for c in range(len(means)):
        # The root of this sum is sqrt(2) standard deviations along one axis.
        scale = math.sqrt(max(covariances[c, 0, 0] + covariances[c, 2, 2], 1e-300))
        depth = _depth(wedge, vertices, means[c, 0], means[c, 2]) / scale
        if abs(depth) > 3.0:
            chance[c] = 1.0 if depth > 0 else 0.0
        else:
            chance[c] = 0.5 * math.erfc(-depth)
    return chance
