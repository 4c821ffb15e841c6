"""A filter's tracks, each step's given out once it may no longer be revised."""

import math

import numpy as np

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.scans import ON_TIME
from dmot_ray.numerics.types import Ints
from dmot_ray.tracking.multi_sensor import ManySensors
from dmot_ray.tracking.smoothing import Revised

_EVERY = 64  # Steps, after which a past that is never given out is cleared of what cannot count.


class Reviser:
    """Follows a filter from its first step.

    Args:
        tracker: It is told to keep its past.
        lag: In s, or infinite.
        dt: Seconds in a step.

    Attributes:
        past: The filter's.
        done: The last step that has been given out; None before the first is done.
    """

    def __init__(self, tracker: ManySensors, lag: float, dt: float) -> None:
        self._tracker = tracker
        self._lag = lag if math.isinf(lag) else math.floor(lag / dt + ON_TIME)
        self._names: dict[int, int] = {}
        self.past = tracker.keep_past()
        self.done: int | None = None

    def name(self, labels: Ints, names: Ints) -> None:
        """Let some tracks be given out under other labels, at all steps that are still open."""
        self._names.update(zip(labels.tolist(), names.tolist(), strict=True))

    def after(self, step: int, *, is_last: bool = False) -> Revised:
        """Return the steps that are settled, now that the filter has done one."""
        done = step - 1 if self.done is None else self.done
        self.done = step if is_last else int(max(step - self._lag, done))
        if self.done == done and step % _EVERY:
            return Revised(np.empty(0, np.int64), Estimates.empty(self._tracker.state_space))
        found = self._named(self._tracker.revised(range(done + 1, self.done + 1)))
        if self._names and not step % _EVERY:
            kept = set(self.past.moments["label"].tolist())
            self._names = {label: name for label, name in self._names.items() if label in kept}
        return found

    def _named(self, found: Revised) -> Revised:
        """Of two tracks of a step with one name, the later takes the next that is free."""
        if not self._names:
            return found
        taken: dict[tuple[int, int], None] = {}
        for step, label in zip(found.steps.tolist(), found.tracks.labels.tolist(), strict=True):
            name = self._names.get(label, label)
            while (step, name) in taken:
                name += 1
            taken[step, name] = None
        names = np.array([name for _, name in taken], np.int64)
        return Revised(found.steps, found.tracks._replace(labels=names))
