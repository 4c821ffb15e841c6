"""What a data set is like as a whole: its pace, its busiest time and its middle.

Everything is counted in integers, so no result depends on the order of rows or buckets.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from dmot_ray.io.ledger import Ledger
from dmot_ray.io.spool import Fixes, Spool
from dmot_ray.numerics.types import Floats, Ints

EARTH_RADIUS = 6_371_008.8


class Pace(NamedTuple):
    """The first and last time, the median interval (s), and the 95th percentile of moves (m/s)."""

    first: float
    last: float
    interval: float
    fast: float


def points(fixes: Fixes | dict[str, Floats], geographic: bool) -> Floats:
    """Return (n, 2) or (n, 3) points in m, between which straight distances are true enough."""
    if not geographic:
        return np.column_stack([fixes["a"], fixes["b"]])
    lon, lat = np.radians(fixes["a"]), np.radians(fixes["b"])
    flat = np.cos(lat)
    return np.asarray(
        EARTH_RADIUS * np.column_stack([flat * np.cos(lon), flat * np.sin(lon), np.sin(lat)])
    )


class _Tally:
    """Counts positive values to three significant digits, for quantiles in little memory."""

    def __init__(self) -> None:
        self._counts = np.zeros(40_000, np.int64)

    def add(self, values: Floats) -> None:
        values = values[(values > 1e-19) & (values < 1e19)]
        decade = np.floor(np.log10(values))
        bins = 1000 * (decade + 20) + np.minimum(np.rint(values / 10 ** (decade - 2)), 1000) - 1
        self._counts += np.bincount(bins.astype(np.int64), minlength=len(self._counts))

    def quantile(self, share: float) -> float:
        if not self._counts.any():
            return 0.0
        decade, digits = divmod(
            int(np.searchsorted(self._counts.cumsum(), share * self._counts.sum())), 1000
        )
        return float(f"{digits + 1}e{decade - 22}")


def _speeds(fixes: Fixes, places: Floats) -> Floats:
    """Return each fix's lowest speed to the next three, of which some may be another object's."""
    lowest = np.full(len(fixes), np.inf)
    for lag in (1, 2, 3):
        seconds = fixes["t"][lag:] - fixes["t"][:-lag]
        within = np.flatnonzero((fixes["key"][lag:] == fixes["key"][:-lag]) & (seconds > 0))
        moved = np.linalg.norm(places[lag:] - places[:-lag], axis=1)
        lowest[within] = np.minimum(lowest[within], moved[within] / seconds[within])
    return lowest


def sort_and_survey(spool: Spool, geographic: bool, ledger: Ledger) -> Pace:
    """Sort each bucket by object and time, drop repeated fixes, and measure the pace."""
    intervals, speeds, first, last = _Tally(), _Tally(), np.inf, -np.inf
    for path, fixes in spool.buckets():
        order = pl.DataFrame({name: fixes[name] for name in ("key", "t", "a", "b")}).select(
            pl.arg_sort_by("key", "t", "a", "b")
        )
        fixes = fixes.take(order.to_series().to_numpy())
        repeated = np.append(False, fixes[1:] == fixes[:-1])
        ledger.count("fixes dropped: repeated", repeated.sum())
        fixes = fixes[~repeated]
        fixes.tofile(path)
        intervals.add(np.diff(fixes["t"])[fixes["key"][1:] == fixes["key"][:-1]])
        speeds.add(_speeds(fixes, points(fixes, geographic)))
        first, last = min(first, fixes["t"].min()), max(last, fixes["t"].max())
    return Pace(float(first), float(last), intervals.quantile(0.5), speeds.quantile(0.95))


def busiest_start(spool: Spool, pace: Pace, step: float, steps: int) -> float:
    """Return the start, a whole number of steps after the first fix, of the fullest window."""
    counts = pl.DataFrame(schema={"bin": pl.Int64, "count": pl.Int64})
    width = step * max(steps // 100, 1)
    for _, fixes in spool.buckets():
        bins, count = np.unique(
            ((fixes["t"] - pace.first) // width).astype(np.int64), return_counts=True
        )
        counts = (
            pl.concat([counts, pl.DataFrame({"bin": bins, "count": count})]).group_by("bin").sum()
        )
    bins, count = counts.sort("bin").to_numpy().T
    total = np.append(0, count.cumsum())
    inside = total[np.searchsorted(bins, bins + round(step * steps / width))] - total[:-1]
    return float(pace.first + width * bins[np.argmax(inside)])


def middle(spool: Spool, start: float, end: float) -> tuple[float, float]:
    """Return the latitude and longitude, to 0.001°, under the mean of a window's fixes."""
    total = np.zeros(3, np.int64)
    for _, fixes in spool.buckets():
        inside = fixes[(fixes["t"] >= start) & (fixes["t"] <= end)]
        total += np.rint(points(inside, True)).astype(np.int64).sum(axis=0)
    return place_under(total)


def place_under(point: Floats | Ints) -> tuple[float, float]:
    """Return the latitude and longitude, to 0.001°, in the direction of a point in space."""
    x, y, z = point.astype(np.float64)
    latitude, longitude = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return round(float(latitude), 3), round(float(longitude), 3)
