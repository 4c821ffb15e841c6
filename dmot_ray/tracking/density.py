"""The labelled multi-Bernoulli density, as stacked arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.numerics.types import Bools, Floats, Ints


class Density(NamedTuple):
    """A Gaussian mixture for each track: t owns `start[t]` to `start[t + 1]`, heaviest first.

    With `tracker.motion: imm` they come in banks of three: manoeuvring, straight and still. The
    heaviest bank is then the first.

    Attributes:
        labels: (tracks,)
        existence: (tracks,) probabilities.
        start: (tracks + 1,)
        weights: (components,) which sum to 1 within a track.
        means: (components, d)
        covariances: (components, d, d)
    """

    labels: Ints
    existence: Floats
    start: Ints
    weights: Floats
    means: Floats
    covariances: Floats


class Bernoullis(NamedTuple):
    """One Gaussian for each track, which is the form in which nodes fuse densities.

    Attributes:
        labels: (n,) integers, each only once.
        existence: (n,) probabilities.
        means: (n, 4) x, vx, y, vy in m and m/s.
        covariances: (n, 4, 4)
    """

    labels: Ints
    existence: Floats
    means: Floats
    covariances: Floats

    def take(self, rows: Ints | Bools) -> "Bernoullis":
        """Return a copy of some rows, given by their numbers or by a mask."""
        return Bernoullis._make(part[rows] for part in self)

    def check_labels(self) -> None:
        """Refuse labels that a narrower type has spoilt, or that are negative."""
        if len(self.labels) and (self.labels.dtype != np.int64 or self.labels.min() < 0):
            raise ValueError(
                "labels must be int64 and not negative: a narrower type loses their birth steps"
            )

    @staticmethod
    def stack(batches: Sequence["Bernoullis"]) -> "Bernoullis":
        """Join one or more batches end to end."""
        return Bernoullis(*map(np.concatenate, zip(*batches, strict=True)))
