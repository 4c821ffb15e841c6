"""Agreeing on the names of tracks, by a vote among the sensors that see each.

A node's filter labels a track after the measurement that started it, which differs between nodes
that have heard different scans. So a track also has a name, which is what the node reports. Each
node *claims* the names of the tracks in its view, and every node gives a track the name with the
most claims; of equal ones, the oldest. A track that nobody has claimed is named after its label.
"""

import itertools
import operator
from collections.abc import Callable, Sequence

import numpy as np

from dmot_ray.algorithms.gossip.voting import Claims, Named, elect, match_claims
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.messages import Message
from dmot_ray.models.state import (
    PLANE,
    StateSpace,
    position_covariances,
    positions_of,
    velocity_covariances,
)
from dmot_ray.numerics.gates import normal_gate
from dmot_ray.numerics.joining import joined
from dmot_ray.numerics.types import Ints

_NAMES, _PLACES = operator.itemgetter("names"), operator.itemgetter("places")

Heard = Sequence[tuple[int, Message]]
"""For each speaker, the steps since it saw what it claims; and its `names` and `places`."""


class Names:
    """The names that one node has for its tracks.

    Args:
        dt: Seconds in a step.
        gate_probability: That a claim's place lies within the gate about the right track.
        memory: Steps for which a track that is no longer confirmed keeps its name.
        space: That of the states.
    """

    def __init__(
        self, dt: float, gate_probability: float, memory: int, space: StateSpace = PLANE
    ) -> None:
        self._dt = dt
        self._gate = normal_gate(gate_probability, space.dimensions)
        self._memory = memory
        self._space = space
        self._known: dict[int, tuple[int, int]] = {}  # By label: its name, and its last step.
        self._last = Estimates.empty(space)
        self._last_labels: list[int] = []

    def __len__(self) -> int:
        """Return the number of names that are remembered."""
        return len(self._known)

    def give(
        self, step: int, found: Estimates, heard: Heard, waits: Callable[[int], bool]
    ) -> Estimates:
        """Return the filter's tracks under their names.

        Args:
            step: The present one.
            found: The confirmed tracks, under the filter's labels.
            heard: The claims, the node's own among them.
            waits: Says of a row of `found` whether it should wait for a name, and not be reported.
        """
        labels = found.labels.tolist()
        kept = np.empty(0, np.int64)
        if labels and found.covariances is not None:
            names = np.array([self._known.get(label, _UNKNOWN)[0] for label in labels], np.int64)
            tracks = Named(
                names,
                found.states,
                position_covariances(found.covariances).copy(),
                velocity_covariances(found.covariances).copy(),
            )
            if names.min() < 0:
                self._inherit(tracks, labels)
            names = self._vote(tracks, heard)
            for row in np.flatnonzero(names < 0).tolist():
                names[row] = -1 if waits(row) else _first_free(labels[row], names)
            found = found._replace(labels=names)
            kept = np.flatnonzero(names >= 0)
        self._last = found.take(kept)
        self._last_labels = [labels[row] for row in kept.tolist()]
        self._remember(step)
        return self._last

    def last(self) -> tuple[Ints, Ints]:
        """Return the labels of the tracks that were given last, and their names."""
        return np.array(self._last_labels, np.int64), self._last.labels

    def _inherit(self, tracks: Named, labels: list[int]) -> None:
        """Pass on the names of the tracks to which a late scan has given another label."""
        present = set(labels)
        new = np.flatnonzero(tracks.names < 0)
        if gone := [k for k, label in enumerate(self._last_labels) if label not in present]:
            own = {
                "names": self._last.labels[gone],
                "places": positions_of(self._last.states[gone]),
            }
            tracks.names[new] = self._vote(Named._make(part[new] for part in tracks), [(1, own)])

    def _vote(self, tracks: Named, heard: Heard) -> Ints:
        if not heard:
            return tracks.names
        ages, messages = zip(*heard, strict=True)
        claimed = list(map(_NAMES, messages))
        places = joined(list(map(_PLACES, messages)), np.float64)
        claims = Claims(
            names=joined(claimed, np.int64),
            places=places.reshape(-1, self._space.dimensions),
            start=np.array([0, *itertools.accumulate(map(len, claimed))]),
            seconds=self._dt * np.array(ages, np.float64),
        )
        about = match_claims(tracks, claims, self._gate, self._space.axes)
        return elect(tracks.names, about, claims.names)

    def _remember(self, step: int) -> None:
        names = self._last.labels.tolist()
        taken = set(names)
        oldest = step - self._memory
        self._known = {k: v for k, v in self._known.items() if v[0] not in taken and v[1] >= oldest}
        self._known.update(zip(self._last_labels, zip(names, itertools.repeat(step)), strict=True))


_UNKNOWN = (-1, 0)


def _first_free(label: int, names: Ints) -> int:
    return next(name for name in itertools.count(label) if name not in names)
