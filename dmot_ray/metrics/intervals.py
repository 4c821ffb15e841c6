"""Means over Monte Carlo runs, with their confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dmot_ray.numerics.types import Floats


class Interval(NamedTuple):
    """A mean, half the width of its 95% Student interval, and the number of values behind it.

    The mean is NaN with no value, and the half-width with fewer than two.
    """

    mean: float
    half_width: float
    count: int  # type: ignore[assignment]

    def text(self, digits: int = 2, *, signed: bool = False) -> str:
        """Return `mean ± half-width`, as far as they are defined."""
        if not self.count:
            return "-"
        mean = f"{self.mean:{'+' if signed else ''}.{digits}f}"
        return mean if self.count < 2 else f"{mean} ± {self.half_width:.{digits}f}"


def _student(freedom: ArrayLike) -> Floats:
    """Return the 97.5th percentile of Student's t."""
    from scipy.special import stdtrit  # Workers never need it, and it takes half a second to load.

    return np.asarray(stdtrit(freedom, 0.975))


def half_widths(deviations: ArrayLike, counts: ArrayLike) -> Floats:
    """Return the half-widths of 95% intervals from sample standard deviations."""
    counts = np.asarray(counts, np.float64)
    counts = np.where(counts > 1, counts, np.nan)
    return np.asarray(_student(counts - 1) * np.asarray(deviations) / np.sqrt(counts))


def mean_interval(values: ArrayLike) -> Interval:
    """Summarise the defined values; NaN stands for a run in which the figure is undefined."""
    defined = np.asarray(values, np.float64)
    defined = defined[~np.isnan(defined)]
    if len(defined) < 2:
        return Interval(float(defined[0]) if len(defined) else math.nan, math.nan, len(defined))
    half_width = half_widths(defined.std(ddof=1), len(defined))
    return Interval(float(defined.mean()), float(half_width), len(defined))


def mean_intervals(table: Floats) -> list[Interval]:
    """Return `mean_interval` of each column, but for rounding."""
    known = ~np.isnan(table)
    counts = known.sum(axis=0)
    means = np.where(known, table, 0).sum(axis=0) / np.where(counts > 0, counts, np.nan)
    squares = np.where(known, (table - means) ** 2, 0).sum(axis=0)
    widths = half_widths(np.sqrt(squares / np.maximum(counts - 1, 1)), counts)
    return list(map(Interval, means.tolist(), widths.tolist(), counts.tolist()))


def p_value(interval: Interval, freedom: float | None = None) -> float:
    """Return the two-sided p-value of a mean of 0. Values that are all equal give no test."""
    from scipy.special import stdtr

    if not interval.half_width > 1e-12 * abs(interval.mean):
        return math.nan
    freedom = freedom or interval.count - 1
    statistic = interval.mean / interval.half_width * _student(freedom)
    return float(2 * stdtr(freedom, -abs(statistic)))


def unpaired_difference(first: Floats, second: Floats) -> tuple[Interval, float]:
    """Return the difference of two independent samples' means, with Welch's interval and p."""
    samples = [each[~np.isnan(each)] for each in (first, second)]
    counts = np.array([len(each) for each in samples])
    if not counts.min():
        return Interval(math.nan, math.nan, 0), math.nan
    difference = float(samples[0].mean() - samples[1].mean())
    if counts.min() < 2:
        return Interval(difference, math.nan, 1), math.nan
    variances = np.array([each.var(ddof=1) for each in samples]) / counts  # Of the means.
    if not variances.any():
        return Interval(difference, 0.0, int(counts.min())), math.nan
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    half_width = _student(freedom) * math.sqrt(variances.sum())
    interval = Interval(difference, float(half_width), int(counts.min()))
    return interval, p_value(interval, freedom)
