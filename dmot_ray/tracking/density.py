"""The labelled multi-Bernoulli density with Gaussian mixtures, as stacked arrays."""

from typing import NamedTuple

import numpy as np

from dmot_ray.numerics.compile import kernel
from dmot_ray.numerics.types import Floats, Ints


class Density(NamedTuple):
    """Track t owns components `start[t]` to `start[t + 1]`, heaviest first.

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

    @staticmethod
    def empty(size: int) -> "Density":
        """Return a density with no track, for states of `size` entries."""
        none, start = np.empty(0, np.int64), np.zeros(1, np.int64)
        means, covariances = np.empty((0, size)), np.empty((0, size, size))
        return Density(none, np.empty(0), start, np.empty(0), means, covariances)

    def above(self, existence: float) -> "Density":
        """Return the tracks whose existence is above a level."""
        kept = self.existence > existence
        if kept.all():
            return self
        sizes = np.diff(self.start)
        start, rows = np.append(0, sizes[kept].cumsum()), np.repeat(kept, sizes)
        mixtures = (self.weights[rows], self.means[rows], self.covariances[rows])
        return Density(self.labels[kept], self.existence[kept], start, *mixtures)


def position_std(density: Density) -> Floats:
    """Return each track's root mean square distance from the position that it reports, in m."""
    owner = np.repeat(np.arange(len(density.labels)), np.diff(density.start))
    gaps = (density.means - density.means[density.start[owner]])[:, 0:3:2]
    squares = density.covariances[:, 0, 0] + density.covariances[:, 2, 2] + (gaps**2).sum(axis=1)
    return np.sqrt(np.bincount(owner, density.weights * squares, len(density.labels)))


@kernel
def survive(existence: Floats, start: Ints, weights: Floats, chance: Floats, scale: float) -> None:
    """Apply, in place, a survival probability of `scale * chance` for each component."""
    for t in range(len(existence)):
        total = 0.0
        for c in range(start[t], start[t + 1]):
            total += weights[c] * chance[c]
        existence[t] *= scale * min(total, 1.0)
        if total > 0.0:
            for c in range(start[t], start[t + 1]):
                weights[c] *= chance[c] / total


@kernel
def confirmed(
    labels: Ints, existence: Floats, start: Ints, means: Floats, covariances: Floats, level: float
) -> tuple[Ints, Floats, Floats]:
    """Return the label and the heaviest Gaussian (x, vx, y, vy) of each track above `level`."""
    count = 0
    for t in range(len(labels)):
        count += existence[t] > level
    kept, states, spread = np.empty(count, np.int64), np.empty((count, 4)), np.empty((count, 4, 4))
    row = 0
    for t in range(len(labels)):
        if existence[t] > level:
            kept[row] = labels[t]
            for i in range(4):
                states[row, i] = means[start[t], i]
                for j in range(4):
                    spread[row, i, j] = covariances[start[t], i, j]
            row += 1
    return kept, states, spread
