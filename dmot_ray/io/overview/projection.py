"""From the degrees of users' tables to metres."""

from collections.abc import Callable, Sequence

import polars as pl

from dmot_ray.config.places import Degrees
from dmot_ray.models.frames import Frame


def frame_for(
    origin: Degrees | None,
    middle: tuple[float, float],
    dimensions: int,
    say: Callable[[str], None],
) -> Frame:
    """Return the frame about an origin, or else the `middle` of the data; and say where it is."""
    frame = Frame(*middle, 0.0, dimensions)
    if origin:
        frame = origin.frame(dimensions)
        frame.refuse_swapped(*middle, "the middle of the data")
    say(f"x = y = 0 is at latitude {frame.lat:g}, longitude {frame.lon:g}.")
    return frame


def placed(
    frame: Frame, table: pl.DataFrame, axes: Sequence[str], rows: pl.Expr | bool = True
) -> pl.DataFrame:
    """Return a table with its longitudes, latitudes and any heights in metres, in some `rows`."""
    if not len(table):
        return table
    metres = frame.metres(table.select(list(axes)).to_numpy()).T
    pairs = zip(axes, map(pl.Series, metres), strict=True)
    return table.with_columns(pl.when(rows).then(v).otherwise(a).alias(a) for a, v in pairs)
