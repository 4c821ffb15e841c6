"""Running means that forget, as online expectation maximisation needs (Cappé and Moulines, 2009).

Early observations were made under wrong settings, so the memory grows more slowly than their
number. It also has an end, so that a mean follows what changes.
"""

from dmot_ray.numerics.compile import leaf
from dmot_ray.numerics.records import Record

_LONGEST = 2000.0


class Running(Record):
    """A weighted mean, and all the weight that it has `seen`."""

    mean: float
    seen: float


@leaf
def memory_of(weight: float) -> float:
    """Return how much is remembered of so much weight."""
    return float(min(weight, 3.0 * weight**0.6, _LONGEST))


@leaf
def observe(running: Running, value: float, weight: float, start: float) -> None:
    """Add an observation. The mean's first value, 0, counts as much as `start`."""
    if weight > 0.0:
        running.seen += weight
        share = min(weight / memory_of(start + running.seen), 1.0)
        running.mean += share * (value - running.mean)
