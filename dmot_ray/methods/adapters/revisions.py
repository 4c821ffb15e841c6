"""What a method with a lag makes of a node's tracks, over a whole run."""

import numpy as np

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.state import StateSpace
from dmot_ray.numerics.compile import working_ns
from dmot_ray.tracking.multi_sensor import ManySensors
from dmot_ray.tracking.revising import Reviser
from dmot_ray.tracking.smoothing import Revised


class Revision:
    """Collects one node's revised tracks, from each filter that it has had.

    Attributes:
        reviser: That of its present filter.
        closing_ns: The time that revising has taken outside of the steps.
    """

    def __init__(self, lag: float, dt: float, space: StateSpace) -> None:
        self._lag = lag
        self._dt = dt
        self._space = space
        self._parts: list[Revised] = []
        self._step: int | None = None
        self.closing_ns = 0

    def follow(self, tracker: ManySensors) -> None:
        """Begin with a new filter."""
        self.reviser = Reviser(tracker, self._lag, self._dt)

    def after(self, step: int, *, is_last: bool = False) -> None:
        """Take what the filter's latest step has settled."""
        self._step = None if is_last else step
        if len((found := self.reviser.after(step, is_last=is_last)).steps):
            self._parts.append(found)

    def close(self) -> None:
        """Settle the remaining steps by what the filter knows now, as it ends."""
        began = working_ns()
        if self._step is not None:
            self.after(self._step, is_last=True)
        self.closing_ns += working_ns() - began

    def settled(self) -> Revised:
        """Return all the tracks that have been settled."""
        steps = np.concatenate([np.empty(0, np.int64), *(part.steps for part in self._parts)])
        return Revised(steps, Estimates.stack([part.tracks for part in self._parts], self._space))
