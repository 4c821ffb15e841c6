"""Mending the heights of one object's fixes, which receivers get wrong more often than places."""

import numpy as np

from dmot_ray.io.account import Account
from dmot_ray.numerics.types import Bools, Floats

_WINDOW = 7  # Fixes.
_UNUSUAL = 10  # Times the object's usual change of height from fix to fix.
_STEEP = 0.3  # Of the usual distance between its fixes.
_LEAST_LEAP = 30.0  # In m; a receiver's own error is smaller.


def _zeros_for_unknown(heights: Floats, leap: float) -> Bools:
    """Mark the runs of exactly 0 into which, or out of which, an object leaps."""
    is_zero = heights == 0
    run = np.append(0, np.diff(is_zero).cumsum())
    leaps = np.flatnonzero(np.diff(is_zero) & (np.abs(np.diff(heights)) > leap))
    return np.asarray(is_zero & np.isin(run, [*run[leaps], *run[leaps + 1]]))


def mended_heights(times: Floats, points: Floats, heights: Floats, account: Account) -> Floats:
    """Return heights in which those that cannot be true are replaced from the ones beside them.

    Args:
        times: Of the fixes, rising.
        points: Their places on the ground, in m.
        heights: In m.
        account: Is told how many are replaced.
    """
    from scipy.ndimage import median_filter

    known = heights[heights != 0]
    if len(known) < 3:
        return heights
    leap = max(_UNUSUAL * float(np.median(np.abs(np.diff(known)))), _LEAST_LEAP)
    is_good = ~_zeros_for_unknown(heights, leap)
    account.count("heights replaced: 0, which stands for unknown", int(np.sum(~is_good)))
    stride = float(np.median(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    own = heights[is_good]
    middle = median_filter(np.pad(own, _WINDOW, "reflect", reflect_type="odd"), _WINDOW)
    is_spike = np.abs(own - middle[_WINDOW:-_WINDOW]) > max(leap, _STEEP * stride)
    account.count("heights replaced: far from those before and after", is_spike.sum())
    is_good[is_good] = ~is_spike
    return np.interp(times, times[is_good], heights[is_good]) if is_good.any() else heights
