"""Joining many small arrays."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_DTYPE = operator.attrgetter("dtype")


def joined(arrays: Sequence[NDArray[Any]], dtype: DTypeLike) -> NDArray[Any]:
    """Return the entries of some arrays, one after another, as a new vector.

    For a hundred arrays of a few numbers, this takes a third of the time of `np.concatenate`.
    """
    try:
        [given] = set(map(_DTYPE, arrays))
        return np.frombuffer(b"".join(arrays), given).astype(dtype)  # type: ignore[arg-type]
    except (ValueError, TypeError, AttributeError):  # Mixed types, or not plain arrays.
        return np.concatenate(arrays, None, dtype=dtype)
