"""OSPA (Schuhmacher et al., 2008), OSPA(2) (Beard et al., 2020) and GOSPA.

All three need only the pairs closer than the cut-off c: such a pair saves 1 - (d/c)^p against
leaving both unmatched, and the best assignment is the one that saves most.
"""

import math
from typing import NamedTuple

import numpy as np

from dmot_ray.metrics.pairs import Indexed, Pairs, close_pairs, index_history
from dmot_ray.models.history import History
from dmot_ray.numerics.compile import kernel, leaf
from dmot_ray.numerics.matching import match, matching_workspace
from dmot_ray.numerics.ordering import filled, group_members, zeros
from dmot_ray.numerics.types import Floats, Ints

STEP_METRICS = (
    "ospa",
    "ospa_localisation",
    "ospa_cardinality",
    "ospa2",
    "ospa2_localisation",
    "ospa2_cardinality",
    "gospa",
    "cardinality_error",
    "label_switches",
    "fragmentations",
    "objects",
    "tracks",
)
COUNTS = ("label_switches", "fragmentations")
"""The metrics that add up over a run; the others are averaged."""
OF_LABELS = ("ospa2", "ospa2_localisation", "ospa2_cardinality", *COUNTS)
"""The metrics that follow labels from step to step; the others see only positions."""


class Scores(NamedTuple):
    """The metrics of one history of tracks.

    Attributes:
        values: (metrics, steps), in the order of `STEP_METRICS`.
        labels: For each row of the truth, the label of the track matched to it, or -1.
    """

    values: Floats
    labels: Ints


class Scorer:
    """Scores any number of histories of tracks against one truth, on positions alone."""

    def __init__(
        self, truth: History, steps: int, *, cutoff: float, order: float, window: int, norm: str
    ) -> None:
        self._steps, self._window, self._manhattan = steps, window, norm == "manhattan"
        self._cutoff, self._order = float(cutoff), float(order)
        self._truth, self._truth_states = index_history(truth, steps), truth.states

    def _match(self, found: Indexed, states: Floats) -> tuple[Pairs, Ints, Floats, Floats]:
        truth, reach = self._truth, (self._cutoff, self._manhattan)
        pairs = close_pairs(truth.start, self._truth_states, found.start, states, *reach)
        gain = 1.0 - pairs.distance**self._order
        return pairs, *_match_steps(truth, found, pairs.first, pairs.column, gain)

    def partners(self, tracks: History) -> Ints:
        """Return, for each row of the truth, the row of the track matched to it, or -1."""
        return self._match(index_history(tracks, self._steps), tracks.states)[1]

    def __call__(self, tracks: History) -> Scores:
        """Score every step."""
        truth, found = self._truth, index_history(tracks, self._steps)
        pairs, partner, saved, changes = self._match(found, tracks.states)
        saved2, objects2, tracks2 = _match_windows(truth, found, pairs, self._order, self._window)
        objects, count = np.diff(truth.start), np.diff(found.start)
        gospa = np.maximum((objects + count) / 2 - saved, 0) ** (1 / self._order)
        values = [
            *self._components(saved, objects, count),
            *self._components(saved2, objects2, tracks2),
            self._cutoff * gospa,
            np.abs(objects - count),
            *changes.reshape(2, -1),
            objects,
            count,
        ]
        return Scores(np.array(values, np.float64), np.append(tracks.labels, -1)[partner])

    def _components(self, saved: Floats, objects: Ints, tracks: Ints) -> Floats:
        """Return the total, its localisation part and its cardinality part."""
        localisation = np.maximum(np.minimum(objects, tracks) - saved, 0)
        cardinality = np.abs(objects - tracks)
        parts = np.array([localisation + cardinality, localisation, cardinality])
        larger = np.maximum(np.maximum(objects, tracks), 1)
        return np.asarray(self._cutoff * (parts / larger) ** (1 / self._order))


@kernel
def _match_steps(
    truth: Indexed, tracks: Indexed, first: Ints, column: Ints, gain: Floats
) -> tuple[Ints, Floats, Floats]:
    """Return each truth row's matched row; each step's saving; its switches, then its breaks."""
    start, step_of, object_of, objects = truth
    rows, steps = len(step_of), len(start) - 1
    chosen, saved, changes = filled(rows, -1), zeros(steps), zeros(2 * steps)
    match(rows, first, column, gain, chosen, matching_workspace(len(tracks.steps)))
    last_track, lost = filled(objects, -1), filled(objects, 0)
    for row in range(rows):
        step, which, edge = step_of[row], object_of[row], chosen[row]
        if edge >= 0:
            saved[step] += gain[edge]
            chosen[row] = column[edge]
            if last_track[which] >= 0:
                changes[step] += last_track[which] != tracks.ids[column[edge]]
                changes[steps + step] += lost[which]
            last_track[which] = tracks.ids[column[edge]]
        lost[which] = edge < 0
    return chosen, saved, changes


@leaf
def _slide(history: Indexed, step: int, window: int, low: Ints, high: Ints) -> int:
    """Move each id's range of rows on to the window ending at `step`; return the change in ids."""
    start, _, ids, _ = history
    change = 0
    for row in range(start[step], start[step + 1]):
        change += low[ids[row]] == high[ids[row]]
        high[ids[row]] += 1
    if step >= window:
        for row in range(start[step - window], start[step - window + 1]):
            low[ids[row]] += 1
            change -= low[ids[row]] == high[ids[row]]
    return change


@kernel
def _match_windows(
    truth: Indexed, tracks: Indexed, pairs: Pairs, order: float, window: int
) -> tuple[Floats, Ints, Ints]:
    """Return each window's saving, and how many objects and tracks it holds.

    Two tracks are compared over the steps of the window in which either exists.
    """
    first, column, distance = pairs
    steps = len(truth.start) - 1
    low, object_rows = group_members(truth.ids, truth.distinct)
    track_low, track_rows = group_members(tracks.ids, tracks.distinct)
    high, track_high = low.copy(), track_low.copy()
    saved, objects, count = zeros(steps), filled(steps, 0), filled(steps, 0)
    start, chosen = filled(truth.distinct + 1, 0), filled(truth.distinct, -1)
    partner, gain = np.empty(len(column), np.int64), np.empty(len(column))
    closeness, workspace = zeros(tracks.distinct), matching_workspace(tracks.distinct)
    for step in range(steps):
        objects[step] = objects[step - 1] + _slide(truth, step, window, low, high)
        count[step] = count[step - 1] + _slide(tracks, step, window, track_low, track_high)
        rows = edges = 0
        for row in range(truth.start[max(step - window + 1, 0)], truth.start[step + 1]):
            a = truth.ids[row]
            if row != object_rows[low[a]]:
                continue
            for k in range(low[a], high[a]):
                for edge in range(first[object_rows[k]], first[object_rows[k] + 1]):
                    b = tracks.ids[column[edge]]
                    if closeness[b] == 0.0:
                        partner[edges] = b
                        edges += 1
                    gap = distance[edge] if order == 1.0 else math.pow(distance[edge], order)
                    closeness[b] += max(1.0 - gap, 1e-300)
            for edge in range(start[rows], edges):
                b, either = partner[edge], 0
                i, j = low[a], track_low[b]
                while i < high[a] and j < track_high[b]:
                    lead = truth.steps[object_rows[i]] - tracks.steps[track_rows[j]]
                    i, j, either = i + (lead <= 0), j + (lead >= 0), either + 1
                gain[edge] = closeness[b] / (either + high[a] - i + track_high[b] - j)
                closeness[b] = 0.0
            rows += 1
            start[rows] = edges
        match(rows, start, partner, gain, chosen, workspace)
        for row in range(rows):
            if chosen[row] >= 0:
                saved[step] += gain[chosen[row]]
    return saved, objects, count
