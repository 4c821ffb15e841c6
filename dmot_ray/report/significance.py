"""Which of many differences are significant, by Holm's correction within each metric."""

import math
from collections.abc import Sequence

import numpy as np

from dmot_ray.numerics.types import Floats
from dmot_ray.report.pairs import Difference

LEVEL = 0.05
MARK = "*"


def holm(p_values: Floats) -> Floats:
    """Return p-values that allow for their own number (Holm, 1979). NaN does not count."""
    adjusted = np.full(len(p_values), np.nan)
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    raised = p_values[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(raised), 1.0)
    return adjusted


def corrected(differences: Sequence[Difference], metric: str) -> list[float]:
    """Return each difference's p-value in a metric, or NaN if it has none."""
    p_values = [each.p_values.get(metric, math.nan) for each in differences]
    return list(holm(np.array(p_values, np.float64)).tolist())


def note(what: str, count: int) -> str:
    """Say what the mark means, among so many differences."""
    correction = f", with Holm's correction for the {count:,} differences in each metric"
    return f"{MARK} marks {what} at {LEVEL:.0%} in a two-sided t-test{correction * (count > 1)}."
