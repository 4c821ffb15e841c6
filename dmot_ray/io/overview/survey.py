"""What a data set is like as a whole: its pace, its busiest time and its middle.

Everything is counted in integers, so no result depends on the order of rows or buckets.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from dmot_ray.io.account import Account
from dmot_ray.io.overview.spool import Fixes, Spool
from dmot_ray.numerics.types import Floats, Ints

EARTH_RADIUS = 6_371_008.8
ORBITAL_SPEED = 12_000.0
"""In m/s. Nothing that stays near the Earth is faster."""
_BYPASSED = 20_000  # Fixes of each bucket.


class Pace(NamedTuple):
    """The first and last time, the median interval (s), and a fast and the median move (m/s).

    A fast move is at the 95th percentile.
    """

    first: float
    last: float
    interval: float
    fast: float
    usual: float

    @property
    def jump(self) -> float:
        """The speed above which a move is no move, but an error."""
        return min(5 * self.fast, max(ORBITAL_SPEED, 100 * self.usual)) or np.inf


def points(fixes: Fixes | dict[str, Floats], geographic: bool) -> Floats:
    """Return (n, 2) or (n, 3) points in m, between which straight distances are true enough.

    Of degrees they are on the ground, as their heights are mended apart.
    """
    if not geographic:
        names = fixes if isinstance(fixes, dict) else fixes.dtype.names or ()
        return np.column_stack([fixes[axis] for axis in "abc" if axis in names])
    lon, lat = np.radians(fixes["a"]), np.radians(fixes["b"])
    flat = np.cos(lat)
    return np.asarray(
        EARTH_RADIUS * np.column_stack([flat * np.cos(lon), flat * np.sin(lon), np.sin(lat)])
    )


class _Tally:
    """Counts positive values to three significant digits, for quantiles in little memory."""

    def __init__(self) -> None:
        self._counts = np.zeros(40_000, np.int64)

    @staticmethod
    def _bins(values: Floats) -> Ints:
        decade = np.floor(np.log10(values))
        bins = 1000 * (decade + 20) + np.minimum(np.rint(values / 10 ** (decade - 2)), 1000) - 1
        return np.asarray(bins, np.int64)

    def add(self, values: Floats) -> None:
        bins = self._bins(values[(values > 1e-19) & (values < 1e19)])
        self._counts += np.bincount(bins, minlength=len(self._counts))

    def quantile(self, share: float) -> float:
        if not self._counts.any():
            return 0.0
        decade, digits = divmod(
            int(np.searchsorted(self._counts.cumsum(), share * self._counts.sum())), 1000
        )
        return float(f"{digits + 1}e{decade - 22}")

    def share_above(self, value: float) -> float:
        [first] = self._bins(np.array([value]))
        return float(self._counts[first:].sum() / self._counts.sum())


def _speeds(fixes: Fixes, places: Floats) -> Floats:
    """Return each fix's lowest speed to the next three, of which some may be another object's."""
    lowest = np.full(len(fixes), np.inf)
    for lag in (1, 2, 3):
        seconds = fixes["t"][lag:] - fixes["t"][:-lag]
        within = np.flatnonzero((fixes["key"][lag:] == fixes["key"][:-lag]) & (seconds > 0))
        moved = np.linalg.norm(places[lag:] - places[:-lag], axis=1)
        lowest[within] = np.minimum(lowest[within], moved[within] / seconds[within])
    return lowest


def _bypassing_speeds(fixes: Fixes, places: Floats, lowest: Floats) -> Floats:
    """Return the `lowest` speeds, or those from before each fix to after it if they are lower.

    That passes by stray fixes. Those near an object's ends cannot be passed, and are left out.
    """
    keys, times, rows = fixes["key"], fixes["t"], np.arange(len(fixes))
    speeds = lowest.copy()
    for back, ahead in itertools.product((1, 2, 3), repeat=2):
        before, after = np.maximum(rows - back, 0), np.minimum(rows + ahead, rows[-1])
        own = (keys[before] == keys[after]) & (times[after] > times[before])
        moved = np.linalg.norm(places[after[own]] - places[before[own]], axis=1)
        speeds[own] = np.minimum(speeds[own], moved / (times[after] - times[before])[own])
    before, after = (
        rows - np.searchsorted(keys, keys),
        np.searchsorted(keys, keys, "right") - rows - 1,
    )
    central = (before > 0) & (before <= after) & (after <= before + 1)
    return np.asarray(speeds[central | ((before >= 2) & (after >= 3))])


def sort_and_survey(spool: Spool, geographic: bool, account: Account) -> Pace:
    """Sort each bucket by object and time, drop repeated fixes, and measure the pace."""
    intervals, speeds, bypassing, first, last = _Tally(), _Tally(), _Tally(), np.inf, -np.inf
    for path, fixes in spool.buckets():
        order = pl.DataFrame({name: fixes[name] for name in spool.columns}).select(
            pl.arg_sort_by(spool.columns)
        )
        fixes = fixes.take(order.to_series().to_numpy())
        repeated = np.append(False, fixes[1:] == fixes[:-1])
        account.count("fixes dropped: repeated", repeated.sum())
        fixes = fixes[~repeated]
        fixes.tofile(path)
        intervals.add(np.diff(fixes["t"])[fixes["key"][1:] == fixes["key"][:-1]])
        places = points(fixes, geographic)
        speeds.add(lowest := _speeds(fixes, places))
        bypassing.add(_bypassing_speeds(*(each[:_BYPASSED] for each in (fixes, places, lowest))))
        first, last = min(first, fixes["t"].min()), max(last, fixes["t"].max())
    fast, past_strays = speeds.quantile(0.95), bypassing.quantile(0.95)
    # Where over 5% of the fixes are stray, they are themselves the fast moves.
    if fast > 20 * past_strays > 0 and speeds.share_above(20 * past_strays) < 0.4:
        fast = past_strays
    return Pace(float(first), float(last), intervals.quantile(0.5), fast, speeds.quantile(0.5))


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


def middle(places: Iterable[Fixes | pl.DataFrame]) -> tuple[float, float]:
    """Return the latitude and longitude, to 0.001°, under the mean of places `a` and `b`."""
    total = np.zeros(3, np.int64)
    for part in places:
        spots = points({axis: np.asarray(part[axis]) for axis in "ab"}, geographic=True)
        total += np.rint(spots).astype(np.int64).sum(axis=0)
    x, y, z = total.astype(np.float64)
    latitude, longitude = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return round(float(latitude), 3), round(float(longitude), 3)
