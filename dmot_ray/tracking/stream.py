"""Scans that come one at a time, and perhaps out of order, gathered into a filter's steps."""

from collections.abc import Iterator

import numpy as np

from dmot_ray.errors import InputError
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.scans import Scan
from dmot_ray.tracking.multi_sensor import MultiSensorLmb
from dmot_ray.tracking.revising import Reviser
from dmot_ray.tracking.smoothing import Revised


def _by_step(revised: Revised) -> list[tuple[int, Estimates]]:
    steps, tracks = revised
    return [(k, tracks.take(np.flatnonzero(steps == k))) for k in np.unique(steps).tolist()]


class Stream:
    """Holds scans until their step is closed. All sensors count as watching, silent ones too.

    With a lag, closing a step gives the revised tracks of the step that is so much older.

    Attributes:
        reviser: Of the filter, if there is a lag.
        lmb: The filter, as of the last closed step.
        closed: The last step that can no longer change.
        waiting: The scans of later steps, by step, and then by their time and node.
    """

    def __init__(self, lmb: MultiSensorLmb, lag: float, dt: float) -> None:
        self.lmb = lmb
        self.reviser = Reviser(lmb, lag, dt) if lag else None
        self.closed = -1
        self.waiting: dict[int, dict[tuple[float, int], Scan]] = {}

    def file(self, step: int, time: float, scan: Scan, most: int) -> None:
        """Keep a scan of an open step, or add it to an earlier part, up to `most` measurements."""
        scans = self.waiting.setdefault(step, {})
        if earlier := scans.get((time, scan.node)):
            rows = np.concatenate([earlier.measurements, scan.measurements])
            if len(rows) > most:
                raise InputError(f"a scan may have at most {most:,} measurements.")
            scan = scan._replace(pose=scan.pose or earlier.pose, measurements=rows)
        scans[time, scan.node] = scan

    def withdraw(self, step: int, time: float, node: int) -> Scan:
        """Take back a scan that is waiting."""
        scan = self.waiting[step].pop((time, node))
        if not self.waiting[step]:
            del self.waiting[step]
        return scan

    def _advance(self, last: int) -> Iterator[tuple[int, Estimates]]:
        """Filter the open steps up to one, but for those with neither a track nor a scan."""
        step = self.closed + 1
        while step <= last:
            if self.lmb.size or step in self.waiting:
                scans: dict[int, list[Scan]] = {node: [] for node in self.lmb.nodes}
                for _, scan in sorted(self.waiting.get(step, {}).items()):
                    scans[scan.node].append(scan)
                yield step, self.lmb.advance(step, scans)
                step += 1
            else:
                step = min((later for later in self.waiting if later > step), default=last + 1)

    def close(self, last: int) -> list[tuple[int, Estimates]]:
        """Close the steps up to one, and return their tracks."""
        if last <= self.closed:
            return []
        if reviser := self.reviser:
            found = [
                each for step, _ in self._advance(last) for each in _by_step(reviser.after(step))
            ]
            found += _by_step(reviser.after(last))
        else:
            found = list(self._advance(last))
        self.closed = last
        self.waiting = {step: scans for step, scans in self.waiting.items() if step > last}
        return found

    def settle(self) -> list[tuple[int, Estimates]]:
        """Return the closed steps that might still have been revised, for good."""
        return _by_step(self.reviser.after(self.closed, is_last=True)) if self.reviser else []

    def foresee(self, step: int) -> Estimates:
        """Return the tracks of a step by the scans so far, and leave the open steps open."""
        if step <= self.closed:
            return self.lmb.estimates()
        saved = self.lmb.save()
        try:
            list(self._advance(step))
            return self.lmb.estimates()
        finally:
            self.lmb.restore(saved)
