"""The rows of the table of nodes: one for node 0 and for each that has been heard, by rising id.

A row for every id would take memory and time as the square of a network's size, if all its nodes
fuse and each hears only a few. `LocalTrack.node` and `Anchor.spotter` hold rows, and not ids.
"""

import numpy as np

from dmot_ray.fusion.anchored.records import Anchors, Nodes, Tracks
from dmot_ray.models.labels import MAX_NODE, NODE_SHIFT
from dmot_ray.numerics.compile import helper, leaf
from dmot_ray.numerics.ordering import lower_bound
from dmot_ray.numerics.types import Ints


@leaf
def _row_of(node: int, ids: Ints) -> int:
    """Return a node's row, or -1."""
    row = lower_bound(ids, node)
    return row if row < len(ids) and ids[row] == node else -1


@leaf
def find_rows(senders: Ints, ids: Ints, rows: Ints) -> int:
    """Write each sender's row, or -1; return how many have none."""
    missing = 0
    row = 0
    for i in range(len(senders)):
        while row + 1 < len(ids) and ids[row] < senders[i]:
            row += 1
        rows[i] = row if ids[row] == senders[i] else -1
        missing += rows[i] < 0
    return missing


@helper
def admit(
    senders: Ints, ids: Ints, old: Nodes, new: Nodes, tracks: Tracks, anchors: Anchors
) -> Ints:
    """Copy the `old` rows into blank `new` ones, with gaps for new senders; return the ids."""
    merged = np.empty(len(new), np.int64)
    moved_to = np.empty(len(ids), np.int64)
    i = k = 0
    for row in range(len(new)):
        if k < len(ids) and (i == len(senders) or ids[k] <= senders[i]):
            merged[row] = ids[k]
            if len(old):  # In the first step, even node 0 has no row yet.
                new[row] = old[k]
            moved_to[k] = row
            k += 1
        else:
            merged[row] = senders[i]
        if i < len(senders) and senders[i] == merged[row]:
            i += 1
    for t in range(len(tracks)):
        tracks[t].node = moved_to[tracks[t].node]
    for a in range(len(anchors)):
        anchors[a].spotter = moved_to[anchors[a].spotter]
    return merged


@leaf
def place_tracks(ids: Ints, present: Ints, tracks: Tracks) -> None:
    """Give the tracks of an inbox, which are in the rows `present`, the rows of their nodes."""
    for t in present:
        tracks[t].node = _row_of((tracks[t].label >> NODE_SHIFT) & MAX_NODE, ids)
        if tracks[t].node < 0:
            raise ValueError("an inbox has an estimate of a node that was never among its senders")
