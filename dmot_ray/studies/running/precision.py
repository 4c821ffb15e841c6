"""The rule by which `precision` ends a sweep point's runs.

The intervals are looked at only after fixed numbers of runs, and each look takes the first so many
runs, whichever ended first. So the rule stops at the same place on any number of cores.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from dmot_ray.metrics.intervals import mean_interval
from dmot_ray.numerics.types import Floats

FIRST_LOOK = 20
"""With fewer, a spread that is small by chance would end too many points too soon."""
_BATCH = 10


def next_look(runs: int, most: int) -> int:
    """Return the runs of the look after that at so many: 20, 30, ... 80, 100, 120, 150, ...

    A batch is about a quarter of the runs so far, so that a long study can fill many cores.
    """
    look = FIRST_LOOK
    while look <= runs:
        look += max(look // (4 * _BATCH), 1) * _BATCH
    return min(look, most)


def is_precise(methods: Iterable[Floats], half_widths: Sequence[float]) -> bool:
    """Say whether the (runs, metrics) scores of each method have intervals that are so narrow.

    A metric that a method has in no run is no reason to go on.
    """
    return all(
        np.isnan(scores).all() or mean_interval(scores).half_width <= wanted
        for table in methods
        for scores, wanted in zip(table.T, half_widths, strict=True)
    )
