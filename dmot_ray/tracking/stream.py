"""Scans that come one at a time, and perhaps out of order, gathered into a filter's steps."""

import bisect
import math

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.scans import ON_TIME, Scan
from dmot_ray.tracking.multi_sensor import MultiSensorLmb


def _age(scan: Scan) -> float:
    return -scan.lag


class Stream:
    """Holds scans until their step is closed. All sensors count as watching, silent ones too.

    Attributes:
        lmb: The filter, as of the last closed step.
        nodes: How many sensors it knows, numbered from 0.
        closed: The last step that can no longer change.
        waiting: The scans of later steps, by step, oldest first.
    """

    def __init__(self, lmb: MultiSensorLmb, dt: float, nodes: int, closed: int) -> None:
        self._dt = dt
        self.lmb = lmb
        self.nodes = nodes
        self.closed = closed
        self.waiting: dict[int, list[Scan]] = {}

    def step_and_lag(self, seconds: float) -> tuple[int, float]:
        """Do as `steps_and_lags` does, for one time."""
        step = math.ceil(seconds / self._dt - ON_TIME)
        lag = step * self._dt - seconds
        return step, lag if lag > ON_TIME * self._dt else 0.0

    def file(self, step: int, scan: Scan) -> None:
        """Keep a scan of an open step."""
        bisect.insort(self.waiting.setdefault(step, []), scan, key=_age)

    def _advance(self, last: int) -> list[tuple[int, Estimates]]:
        """Filter the open steps up to one, but for those with neither a track nor a scan."""
        found = []
        step = self.closed + 1
        while step <= last:
            if self.lmb.size or step in self.waiting:
                scans: dict[int, list[Scan]] = {node: [] for node in range(self.nodes)}
                for scan in self.waiting.get(step, ()):
                    scans[scan.node].append(scan)
                found.append((step, self.lmb.advance(step, scans)))
                step += 1
            else:
                step = min((later for later in self.waiting if later > step), default=last + 1)
        return found

    def close(self, last: int) -> list[tuple[int, Estimates]]:
        """Close the steps up to one, and return their tracks."""
        if last <= self.closed:
            return []
        found = self._advance(last)
        self.closed = last
        self.waiting = {step: scans for step, scans in self.waiting.items() if step > last}
        return found

    def foresee(self, step: int) -> Estimates:
        """Return the tracks of a step by the scans so far, and leave the open steps open."""
        if step <= self.closed:
            return self.lmb.estimates()
        saved = self.lmb.save()
        try:
            self._advance(step)
            return self.lmb.estimates()
        finally:
            self.lmb.restore(saved)
