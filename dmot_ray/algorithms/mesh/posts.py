"""Who is best placed to speak of a place: the nearest of the nodes that see it."""

import math
from collections.abc import Sequence

import numpy as np

from dmot_ray.models.sensors import Sensor
from dmot_ray.models.views import Wedge, depth_in_view
from dmot_ray.numerics.compile import in_place, inlined
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Bools, Floats, Ints


class _Post(Record):
    """Where a sensor is, and its view: a wedge, or the corners from `first` to `last`."""

    x: float
    y: float
    wedge: Wedge
    first: int
    last: int


class Posts:
    """The sensors that a node hears.

    Args:
        sensors: Its own, and then the others.
    """

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        wedges, corners = zip(*(each.view.border for each in sensors), strict=True)
        sizes = np.array(list(map(len, corners)))
        self._posts: Table[_Post] = _Post.table(len(sensors))
        self._posts["x"], self._posts["y"] = np.transpose([each.position[:2] for each in sensors])
        self._posts["last"] = sizes.cumsum()
        self._posts["first"] = sizes.cumsum() - sizes
        for row, wedge in enumerate(wedges):
            self._posts["wedge"][row] = wedge[0]
        self._corners = np.concatenate(corners)

    def ranks(self, places: Floats, margins: Floats) -> tuple[Bools, Ints]:
        """Say whether the node sees each of (n, 2) places, and count those that come before it.

        They see the place, and are nearer to it by more than its margin, if the node sees it too.
        """
        seen = np.empty(len(places), np.bool_)
        before = np.zeros(len(places), np.int64)
        _count(self._posts, self._corners, places.copy(), margins.copy(), seen, before)
        return seen, before

    @property
    def spacing(self) -> float:
        """The median distance to the others; 0 if there are none."""
        x = self._posts["x"]
        y = self._posts["y"]
        return float(np.median(np.hypot(x[1:] - x[0], y[1:] - y[0]))) if len(x) > 1 else 0.0


@inlined
def _sees(post: _Post, corners: Floats, x: float, y: float) -> bool:
    return depth_in_view(post.wedge, corners[post.first : post.last], x, y) >= 0.0


@in_place
def _count(
    posts: Table[_Post], corners: Floats, places: Floats, margins: Floats, seen: Bools, before: Ints
) -> None:
    for k in range(len(places)):
        x = places[k, 0]
        y = places[k, 1]
        seen[k] = _sees(posts[0], corners, x, y)
        own = math.hypot(x - posts[0].x, y - posts[0].y) - margins[k] if seen[k] else math.inf
        for other in range(1, len(posts)):
            post = posts[other]
            if math.hypot(x - post.x, y - post.y) < own and _sees(post, corners, x, y):
                before[k] += 1
