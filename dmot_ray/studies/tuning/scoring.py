"""What the scores of a trial's runs say: whether it goes on, and what it came to."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from dmot_ray.config.tune import Tune
from dmot_ray.numerics.types import Floats
from dmot_ray.studies.stored.tuning import Scores, Trial

ALSO_KEPT = ("ospa", "ospa2", "mota", "idf1")
"""Beside the tuned score, and the user's own metrics."""
LEAST_RUNS = 2
"""No trial is stopped before it has had so many."""
_SURE = 0.9  # The confidence at which a trial counts as worse.


def losses(scores: Sequence[Scores], tune: Tune) -> Floats:
    """Return each run's tuned score, with the sign that makes less better; NaN where undefined."""
    return tune.sign * np.array([each[tune.metric] for each in scores], np.float64)


def is_worse(differences: Floats) -> bool:
    """Say whether paired differences are above 0, by a one-sided t-test."""
    differences = differences[~np.isnan(differences)]
    if (count := len(differences)) < LEAST_RUNS:
        return False
    error = differences.std(ddof=1) / math.sqrt(count)
    return bool(differences.mean() > stdtrit(count - 1, _SURE) * error)


def is_beaten(scores: Sequence[Scores], rival: Sequence[Scores], tune: Tune) -> bool:
    """Say whether a trial's first runs are plainly worse than the same runs of a rival."""
    return bool(rival) and is_worse(losses(scores, tune) - losses(rival[: len(scores)], tune))


def ended_trial(
    number: int, values: dict[str, Any], scores: list[Scores], rival: Sequence[Scores], tune: Tune
) -> Trial:
    """Return a trial that has had all its runs, or has been beaten by a rival that had."""
    own = losses(scores, tune)
    if np.isnan(own).all():
        cause = f"{tune.metric} is not defined in any run"
        return Trial(number, values, scores, None, "failed", cause)
    if len(scores) >= len(rival):
        return Trial(number, values, scores, float(np.nanmean(own)), "complete")
    others = losses(rival, tune)
    loss = np.nanmean(others) + np.nanmean(own - others[: len(own)])
    return Trial(number, values, scores, float(loss), "stopped")
