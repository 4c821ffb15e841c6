"""What a row of the tables `detections` and `sensors` stands for."""

import math
from collections.abc import Sequence

import polars as pl

from dmot_ray.io.account import Account
from dmot_ray.io.tables.schemas import COVARIANCES, SPREADS
from dmot_ray.sections import MAX_LENGTH

KINDS = ("position", "range-bearing", "bearing", "range")
EMPTY = len(KINDS)
"""The `kind` of a row with a time and a sensor alone, which stands for an empty scan."""
EXTRAS = ("c", "z", "elevation", "range_rate", *SPREADS, *COVARIANCES)
"""The columns that a block of detections has only if its file does.

`z` is a height beside a range and a bearing.
"""


def _with_blank(block: pl.DataFrame, *roles: str) -> pl.DataFrame:
    absent = (role for role in roles if role not in block.columns)
    return block.with_columns(pl.lit(None, pl.Float64).alias(role) for role in absent)


def poses_of(block: pl.DataFrame) -> pl.DataFrame:
    """Return `sensor`, `t`, the position and `heading`: that of the x axis, under a quaternion."""
    block = _with_blank(block, "heading", "qw", "qx", "qy", "qz")
    w, x, y, z = pl.col("qw"), pl.col("qx").fill_null(0), pl.col("qy").fill_null(0), pl.col("qz")
    yaw = pl.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    axes = [axis for axis in "abc" if axis in block.columns]
    return block.select("sensor", "t", *axes, pl.col("heading").fill_null(yaw))


def detections_of(
    block: pl.DataFrame, account: Account, beside: Sequence[str] = ()
) -> pl.DataFrame:
    """Return `sensor`, `t`, `kind`, `a`, `b`, `score`, any `EXTRAS`, and the columns `beside`.

    `a` and `b` are a position, or else range and bearing, with 0 for what is not measured.
    """
    extras = [name for name in EXTRAS if name in block.columns]
    block = _with_blank(block, "a", "b", "range", "bearing", "score")
    a, b, distance, bearing, kind = map(pl.col, ("a", "b", "range", "bearing", "kind"))
    blank = pl.all_horizontal(pl.col("a", "b", "range", "bearing", "score").is_null())
    measured = (
        pl.when(pl.all_horizontal(pl.col("^[abc]$").is_not_null()))
        .then(0)
        .when((distance + bearing).is_not_null())
        .then(1)
        .when(bearing.is_not_null())
        .then(2)
        .when(distance.is_not_null() & ~pl.col("garbled"))
        .then(3)
        .when(blank & ~pl.col("garbled"))
        .then(EMPTY)
    )
    block = block.with_columns(kind=measured.cast(pl.Int8))
    block = account.drop(block, "detections dropped: no readable measurement", kind.is_null())
    off = kind.is_in([1, 3]) & ~distance.is_between(0, MAX_LENGTH)
    block = account.drop(block, "detections dropped: a range below 0, or past any on Earth", off)
    if "elevation" in extras:
        off = (pl.col("elevation").abs() > math.pi / 2 + 1e-6).fill_null(False)
        block = account.drop(block, "detections dropped: an elevation past straight up", off)
    return block.select(
        "sensor",
        "t",
        "kind",
        pl.when(kind == 0).then(a).otherwise(distance.fill_null(0)).alias("a"),
        pl.when(kind == 0).then(b).otherwise(bearing.fill_null(0)).alias("b"),
        "score",
        *extras,
        *beside,
    )
