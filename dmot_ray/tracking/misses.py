"""Misses that come in runs, as when one object hides behind another.

Whether a sensor detects an object is a Markov chain. With a mean run of L misses and a long-run
detection probability D,

    P(detection | miss) = 1 / L,        P(miss | detection) = (1 - D) / (D L).

So a track needs one more number for each sensor: the chance that its last scan there was a
detection. A first miss then counts heavily against the track, and each further one little.
"""

import numpy as np

from dmot_ray.numerics.compile import kernel
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.density import Density


def detection_chances(probability: float, miss_length: float) -> tuple[float, float]:
    """Return the chance of a detection after a miss, and after a detection.

    Runs too short for the detection probability are made as long as it needs.
    """
    after_miss = min(1 / miss_length, probability / max(1 - probability, 1e-12))
    return after_miss, 1 - after_miss * (1 - probability) / max(probability, 1e-12)


class MissMemory:
    """For one sensor, the chance that it detected each track in its last scan."""

    def __init__(self, probability: float, miss_length: float) -> None:
        self._usual = probability
        self._after_miss, self._after_hit = detection_chances(probability, miss_length)
        self._last: dict[int, float] = {}

    def expect(self, prior: Density) -> Floats:
        """Return (tracks,) the detection probability of each, if it is in view."""
        last = np.array([self._last.get(label, self._usual) for label in prior.labels.tolist()])
        return np.asarray(self._after_miss + (self._after_hit - self._after_miss) * last)

    def learn(
        self,
        prior: Density,
        chance: Floats,
        detection: Floats,
        edges: tuple[Ints, Floats],
        newborn: Ints,
    ) -> None:
        """Take a scan's association.

        Args:
            prior: The tracks that met the scan.
            chance: What `expect` gave for them.
            detection: (components,) that chance, times the chance of being in view.
            edges: Each track's first edge, and each edge's probability.
            newborn: The labels of the tracks that the scan started.
        """
        last = _was_detected(prior.existence, prior.start, prior.weights, chance, detection, *edges)
        self._last = dict(zip(prior.labels.tolist(), last.tolist(), strict=True))
        self._last.update(dict.fromkeys(newborn.tolist(), 1.0))


@kernel
def _was_detected(
    existence: Floats,
    start: Ints,
    weights: Floats,
    chance: Floats,
    detection: Floats,
    first: Ints,
    marginal: Floats,
) -> Floats:
    """Return the posterior of each track's chain, given that the track exists.

    Out of view the chain runs on unobserved, so that part of a track keeps its `chance`.
    """
    last = np.empty(len(existence))
    for t in range(len(existence)):
        detected = associated = 0.0
        for c in range(start[t], start[t + 1]):
            detected += weights[c] * detection[c]
        for edge in range(first[t], first[t + 1]):
            associated += marginal[edge]
        unseen = max(1.0 - associated, 0.0) * existence[t]
        unseen /= max(1.0 - existence[t] * detected, 1e-9)
        alive = associated + unseen * max(1.0 - detected, 0.0)
        last[t] = (associated + unseen * max(chance[t] - detected, 0.0)) / max(alive, 1e-300)
    return last
