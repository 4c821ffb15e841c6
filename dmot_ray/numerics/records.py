"""Tables of records, through which kernels read and write fields by name.

A subclass of `Record` declares the fields, and is never instantiated: a record is a row of a NumPy
structured array. A kernel writes `track.existence`, and Python `tracks["existence"]` for the whole
column. The shape of an array field is part of its type, so the compiler unrolls loops over it.
"""

import functools
from typing import Any, Protocol, Self, TypeVar, get_args, get_type_hints, overload

import numpy as np

Row = TypeVar("Row", covariant=True)
_SCALARS = {float: np.float64, int: np.int64, bool: np.bool_}
_DTYPES: dict[np.dtype[Any], np.dtype[Any]] = {}


class Table(Protocol[Row]):
    """A structured array, as the type checker should see it."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""

    def __len__(self) -> int:
        """Return the number of rows."""

    @overload
    def __getitem__(self, key: int) -> Row: ...
    @overload
    def __getitem__(self, key: str) -> Any: ...
    @overload
    def __getitem__(self, key: slice | np.ndarray | tuple[Any, ...]) -> Self: ...

    def __setitem__(self, key: Any, value: Any) -> None:
        """Set rows or a column."""


class Record:
    """The fields of a table: numbers, other records, or arrays as `Annotated[Floats, axis, ...]`.

    An array of records is `Annotated[Table[Row], axis]`. An axis is a length, or a name whose
    length is given when a table is made.
    """

    @classmethod
    def fields(cls, lengths: dict[str, int]) -> dict[str, Any]:
        """Return the type of each field, where the named axes have some lengths."""
        return get_type_hints(cls, include_extras=True)

    @classmethod
    def dtype(cls, **axes: int) -> np.dtype[Any]:
        """Return the type of a row, with which a kernel can make a table for its own use.

        A table that outlives a call should come from Python: numba is slow to recognise its own.
        """
        return _dtype(cls, **axes)  # type: ignore[arg-type]

    @classmethod
    def table(cls, rows: int | tuple[int, int], **axes: int) -> Any:
        """Return a table of zeros."""
        return np.zeros(rows, _dtype(cls, **axes))  # type: ignore[arg-type]

    @classmethod
    def single(cls, axes: dict[str, int] | None = None, /, **fields: Any) -> Table[Self]:
        """Return a table of one row, which is how Python hands a record to a kernel."""
        table: Table[Self] = cls.table(1, **axes or {})
        for name, value in fields.items():
            table[name] = value
        return table


@functools.cache
def _dtype(record: type[Record], **axes: int) -> np.dtype[Any]:
    fields: list[tuple[Any, ...]] = []
    for name, hint in record.fields(axes).items():
        if hint in _SCALARS:
            fields.append((name, _SCALARS[hint]))
        elif isinstance(hint, type):
            fields.append((name, _dtype(hint, **axes)))
        else:
            array, *shape = get_args(hint)
            inner = get_args(array)[-1]
            [scalar] = get_args(inner) or [_dtype(inner, **axes)]
            fields.append((name, scalar, tuple(axes.get(axis, axis) for axis in shape)))
    made = np.dtype(fields, align=True)
    return _DTYPES.setdefault(made, made)  # Numba looks the same object up much sooner.


def as_bytes(table: Any) -> Any:
    """Return a view of a table through which it is copied at once, and not field by field."""
    return table.view(np.uint8)


def copy_of(table: Table[Row]) -> Table[Row]:
    """Return a copy of a table whose rows lie one after the other."""
    return as_bytes(table).copy().view(table.dtype)  # type: ignore[attr-defined, no-any-return]
