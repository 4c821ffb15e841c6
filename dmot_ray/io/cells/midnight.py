"""Times of day with no date, which may run through midnight."""

import numpy as np

from dmot_ray.errors import InputError
from dmot_ray.numerics.types import Floats, Ints

DAY = 86_400
_MINUTES = 1440
_NEAR = 120  # Minutes. Times this close across midnight may follow each other.


def going_on(seconds: Floats, before: float | None) -> Floats:
    """Return times of day that come in a stream as seconds that go on through each midnight."""
    first = seconds[0] if before is None else before % DAY
    unwrapped = np.unwrap(np.append(first, seconds), DAY - 60 * _NEAR, period=DAY)
    return np.asarray(unwrapped[1:] + (before or 0) // DAY * DAY)


class DayWatch:
    """Notes which minutes of the day a file has, and where its rows step back a whole day."""

    def __init__(self) -> None:
        self._seen = np.zeros(_MINUTES, np.bool_)
        self._steps = self._backwards = self._midnights = 0
        self._spelt = False

    def add(self, seconds: Floats, keys: Ints, *, spelt: bool) -> None:
        """Take times in the order of the file, each with the key of its object or sensor.

        Those that are not `spelt` as times of day are numbers, which need not be such times.
        """
        self._spelt |= spelt
        seconds, keys = seconds[np.isfinite(seconds)], keys[np.isfinite(seconds)]
        self._seen[(seconds // 60).astype(np.int64) % _MINUTES] = True
        order = np.argsort(keys, kind="stable")
        own = keys[order][1:] == keys[order][:-1]
        steps = np.diff(seconds[order])[own]
        wraps = steps < 60 * _NEAR - DAY
        self._steps += len(steps)
        self._backwards += int(np.sum((steps < 0) & ~wraps))
        per_key = np.unique(keys[order][1:][own][wraps], return_counts=True)[1]
        self._midnights = max(self._midnights, int(per_key.max(initial=0)))

    def day_starts(self, where: str) -> float | None:
        """Return the time of day before which all times are of a second day, if there is one.

        That is in the longest stretch with no time, if the rows go on from 23:59 to 00:00, or if
        they lie within half a day about midnight.
        """
        if len(minutes := np.flatnonzero(self._seen)) < 2:
            return None
        gaps, over_midnight = np.diff(minutes), minutes[0] + _MINUTES - minutes[-1]
        midnights = self._midnights if self._backwards <= 0.1 * self._steps else 0
        if midnights > 1 or (midnights and gaps.max() < 60):
            raise InputError(
                f"{where}: its times of day have no date, and go on for a day or more. Add a "
                "column `date`."
            )
        if midnights or (self._spelt and gaps.max() > _MINUTES / 2 and over_midnight <= _NEAR):
            return 60.0 * int(minutes[np.argmax(gaps) + 1])
        return None
