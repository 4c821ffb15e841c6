"""Points, and their places in a state, as kernels see them.

A point adds, subtracts and scales as a vector does. Each function here has a planar and a spatial
version. The compiler picks one by the types of its arguments, so a kernel is written once, and a
planar study compiles only planar code.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from numba import types

from dmot_ray.models.state import ORDER, VX, VY, VZ, Axes, X, Y, Z
from dmot_ray.numerics.compile import define_operator, inlined, one_of
from dmot_ray.numerics.records import Record
from dmot_ray.numerics.types import Floats, Ints

AxesField = Annotated[Ints, "axes"]
"""The field by which a record tells a kernel its dimensions. Only its length counts."""


class Point(Record):
    """A place or a vector. As a record's field it is set with `put`, and read where it lies."""

    x: float
    y: float

    @classmethod
    def fields(cls, lengths: dict[str, int]) -> dict[str, Any]:
        """Return x and y, and z in space."""
        return dict.fromkeys(_Spatial._fields[: lengths["axes"]], float)

    if TYPE_CHECKING:

        def __add__(self, other: "Point") -> "Point": ...
        def __sub__(self, other: "Point") -> "Point": ...
        def __rmul__(self, factor: float) -> "Point": ...


class _Planar(NamedTuple):
    x: float
    y: float


class _Spatial(NamedTuple):
    x: float
    y: float
    z: float


def _point_dimensions(kind: Any) -> int:
    """Return the dimensions of a point's numba type, and 0 for any other type."""
    fields = tuple(getattr(kind, "fields", ()))
    is_value = getattr(kind, "instance_class", None) in (_Planar, _Spatial)
    is_field = isinstance(kind, types.Record) and fields in (_Planar._fields, _Spatial._fields)
    return len(fields) if is_value or is_field else 0


def _by_points(*kinds: Any) -> int:
    return _point_dimensions(kinds[-1])


def _by_axes(*kinds: Any) -> int:
    return len(kinds[-1])


def _by_field(*kinds: Any) -> int:
    return int(kinds[-1].shape[0])


def _of_points(planar: Callable[..., Any], spatial: Callable[..., Any]) -> Any:
    """Return a function whose last argument is a point."""
    return one_of({2: planar, 3: spatial}, _by_points)


def _of_axes(planar: Callable[..., Any], spatial: Callable[..., Any]) -> Any:
    """Return a function whose last argument is `Axes`."""
    return one_of({2: planar, 3: spatial}, _by_axes)


def by_dimensions(planar: Callable[..., Any], spatial: Callable[..., Any]) -> Any:
    """Return a function for kernels whose last argument is a record's `AxesField`."""
    return one_of({2: planar, 3: spatial}, _by_field)


def dtype_by_axes(record: type[Record]) -> Callable[[Axes], Any]:
    """Return a function for kernels, which gives the type of a record that has points."""
    planar = record.dtype(axes=2)
    spatial = record.dtype(axes=3)
    return _of_axes(lambda _: planar, lambda _: spatial)  # type: ignore[no-any-return]


define_operator(
    operator.add,
    {
        2: lambda a, b: _Planar(a.x + b.x, a.y + b.y),
        3: lambda a, b: _Spatial(a.x + b.x, a.y + b.y, a.z + b.z),
    },
    _by_points,
)
define_operator(
    operator.sub,
    {
        2: lambda a, b: _Planar(a.x - b.x, a.y - b.y),
        3: lambda a, b: _Spatial(a.x - b.x, a.y - b.y, a.z - b.z),
    },
    _by_points,
)
define_operator(
    operator.mul,
    {
        2: lambda k, a: _Planar(k * a.x, k * a.y),
        3: lambda k, a: _Spatial(k * a.x, k * a.y, k * a.z),
    },
    _by_points,
)

dot: Callable[[Point, Point], float] = _of_points(
    lambda a, b: a.x * b.x + a.y * b.y,
    lambda a, b: a.x * b.x + a.y * b.y + a.z * b.z,
)
manhattan_length: Callable[[Point], float] = _of_points(
    lambda a: abs(a.x) + abs(a.y),
    lambda a: abs(a.x) + abs(a.y) + abs(a.z),
)
dimensions_of: Callable[[Point], int] = _of_points(lambda _: 2, lambda _: 3)
zero_like: Callable[[Point], Point] = _of_points(
    lambda _: _Planar(0.0, 0.0),
    lambda _: _Spatial(0.0, 0.0, 0.0),
)
position_at: Callable[[Floats, int, Axes], Point] = _of_axes(
    lambda states, row, _: _Planar(states[row, X], states[row, Y]),
    lambda states, row, _: _Spatial(states[row, X], states[row, Y], states[row, Z]),
)
velocity_at: Callable[[Floats, int, Axes], Point] = _of_axes(
    lambda states, row, _: _Planar(states[row, VX], states[row, VY]),
    lambda states, row, _: _Spatial(states[row, VX], states[row, VY], states[row, VZ]),
)
point_at: Callable[[Floats, int, Axes], Point] = _of_axes(
    lambda points, row, _: _Planar(points[row, 0], points[row, 1]),
    lambda points, row, _: _Spatial(points[row, 0], points[row, 1], points[row, 2]),
)
coordinate: Callable[[int, Point], float] = _of_points(
    lambda axis, a: (a.x, a.y)[axis],
    lambda axis, a: (a.x, a.y, a.z)[axis],
)


def _put_planar(field: Any, value: Any) -> None:
    field.x = value.x
    field.y = value.y


def _put_spatial(field: Any, value: Any) -> None:
    field.x = value.x
    field.y = value.y
    field.z = value.z


put: Callable[[Point, Point], None] = _of_points(_put_planar, _put_spatial)


def _planar_mahalanobis(p: Floats, k: float, q: Floats, g: Any) -> Any:
    xx = p[0, 0] + k * q[0, 0]
    xy = p[0, 1] + k * q[0, 1]
    yy = p[1, 1] + k * q[1, 1]
    return (g.x * g.x * yy - 2 * g.x * g.y * xy + g.y * g.y * xx) / (xx * yy - xy * xy)


def _spatial_mahalanobis(p: Floats, k: float, q: Floats, g: Any) -> Any:
    """Take out x, and then y, as in Cholesky's factoring."""
    xx = p[0, 0] + k * q[0, 0]
    xy = p[0, 1] + k * q[0, 1]
    xz = p[0, 2] + k * q[0, 2]
    yy = p[1, 1] + k * q[1, 1] - xy * xy / xx
    yz = p[1, 2] + k * q[1, 2] - xy * xz / xx
    zz = p[2, 2] + k * q[2, 2] - xz * xz / xx - yz * yz / yy
    y = g.y - xy / xx * g.x
    z = g.z - xz / xx * g.x - yz / yy * y
    return g.x * g.x / xx + y * y / yy + z * z / zz


mahalanobis_square: Callable[[Floats, float, Floats, Point], float] = _of_points(
    _planar_mahalanobis, _spatial_mahalanobis
)
"""Gives g' (P + k Q)^-1 g, from P, k, Q and a gap g."""


@inlined
def square(point: Point) -> float:
    """Return the squared length."""
    return dot(point, point)


@inlined
def position_entry(axis: int) -> int:
    """Return where a state has its position along an axis."""
    return X + ORDER * axis


@inlined
def velocity_entry(axis: int) -> int:
    """Return where a state has its velocity along an axis."""
    return VX + ORDER * axis


@inlined
def put_state(states: Floats, row: int, position: Point, velocity: Point) -> None:
    """Set a row of kinematic states."""
    for axis in range(dimensions_of(position)):
        states[row, position_entry(axis)] = coordinate(axis, position)
        states[row, velocity_entry(axis)] = coordinate(axis, velocity)
