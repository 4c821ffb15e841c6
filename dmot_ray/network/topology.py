"""Which nodes have a link."""

from collections.abc import Sequence

import numpy as np

from dmot_ray.numerics.types import Bools, Floats, Ints


def nearest_nodes(positions: Floats, centre: int, count: int | None) -> Bools:
    """Mark `centre` and the nodes nearest to it, `count` in all; None marks every node."""
    distances = np.hypot.reduce(positions - positions[centre], axis=1)
    distances[centre] = -1
    marked = np.zeros(len(positions), np.bool_)
    marked[np.argsort(distances, kind="stable")[:count]] = True
    return marked


def find_links(
    positions: Floats,
    connected: Bools,
    topology: str,
    radio_range: float | None,
    listed: Sequence[tuple[int, int]],
) -> Ints:
    """Return the (links, 2) pairs of connected nodes that hear each other, lower id first."""
    if topology == "full":
        pairs = np.flatnonzero(connected)[np.column_stack(np.triu_indices(connected.sum(), 1))]
        return np.asarray(pairs, np.int64)
    if topology == "radio":
        from scipy.spatial import KDTree

        pairs = KDTree(positions).query_pairs(radio_range, output_type="ndarray")
    else:
        pairs = np.array(listed, np.int64).reshape(-1, 2)
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    return np.asarray(pairs[connected[pairs].all(axis=1)], np.int64)
