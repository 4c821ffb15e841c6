"""Misses that come in runs, as when one object hides behind another.

Whether a sensor detects an object is a Markov chain. With a mean run of L misses and a long-run
detection probability D,

    P(detection | miss) = 1 / L,        P(miss | detection) = (1 - D) / (D L).

So a track needs one more number for each sensor: the chance that its last scan there was a
detection. A first miss then counts heavily against the track, and each further one little.
"""

from typing import NamedTuple

import numpy as np

from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.workspace import Near


class MissChain(NamedTuple):
    """A sensor's chance of a detection: after a miss, after a detection, and in the long run."""

    after_miss: float
    after_hit: float
    usual: float

    @staticmethod
    def of(probability: float, miss_length: float) -> "MissChain":
        """Return the chain. Runs too short for the probability are made as long as it needs."""
        after_miss = min(1 / miss_length, probability / max(1 - probability, 1e-12))
        after_hit = 1 - after_miss * (1 - probability) / max(probability, 1e-12)
        return MissChain(after_miss, after_hit, probability)

    def chances(self, last: Floats) -> Floats:
        """Return the chances of a detection, from those that the last scan had one."""
        return np.asarray(self.after_miss + (self.after_hit - self.after_miss) * last)


class Detected(NamedTuple):
    """The chance that a sensor detected a track in its last scan, for the tracks that met it.

    Attributes:
        sensors: (n,) rows of the filter's sensors, ascending.
        labels: (n,)
        chances: (n,)
    """

    sensors: Ints
    labels: Ints
    chances: Floats

    def of_sensor(self, row: int) -> slice:
        """Return where one sensor's tracks are."""
        return slice(*self.sensors.searchsorted((row, row + 1)).tolist())

    def replaced(self, old: slice, row: int, labels: Ints, chances: Floats) -> "Detected":
        """Return the same with some tracks of one sensor in the place of the `old` ones."""
        new = (np.full(len(labels), row), labels, chances)
        return Detected._make(
            np.concatenate([column[: old.start], own, column[old.stop :]])
            for column, own in zip(self, new, strict=True)
        )


NONE_DETECTED = Detected(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def detection_chances(detected: Detected, row: int, chain: MissChain, labels: Ints) -> Floats:
    """Return a sensor's detection probability of each of some tracks, if it is in view."""
    own = detected.of_sensor(row)
    known = dict(zip(detected.labels[own].tolist(), detected.chances[own].tolist(), strict=True))
    last = np.array([known.get(label, chain.usual) for label in labels.tolist()])
    return chain.chances(last)


def after_scan(detected: Detected, row: int, labels: Ints, near: Table[Near]) -> Detected:
    """Find the posterior of the chain of each track that met a scan, given that the track exists.

    Out of view the chain runs on unobserved, so that part of a track keeps its chance.
    """
    associated = near["associated"]
    alive = associated + near["unseen"] * np.maximum(1.0 - near["detected"], 0.0)
    hit = associated + near["unseen"] * np.maximum(near["chance"] - near["detected"], 0.0)
    return detected.replaced(detected.of_sensor(row), row, labels, hit / np.maximum(alive, 1e-300))


def after_joining(detected: Detected, labels: Ints, label: int) -> Detected:
    """Let a track have been detected by each sensor as surely as any of some tracks was."""
    chances = detected.chances.copy()
    own = np.isin(detected.labels, labels)
    for sensor in np.unique(detected.sensors[own]).tolist():
        rows = own & (detected.sensors == sensor)
        chances[rows] = chances[rows].max()
    return detected._replace(labels=np.where(own, label, detected.labels), chances=chances)


def after_births(detected: Detected, row: int, labels: Ints) -> Detected:
    """Add the tracks that a sensor's last scan started, and so detected."""
    if not len(labels):
        return detected
    end = detected.of_sensor(row).stop
    return detected.replaced(slice(end, end), row, labels, np.ones(len(labels)))
