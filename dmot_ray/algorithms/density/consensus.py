"""A node that filters its scans, agrees on the density with its neighbours, and feeds it back."""

import bisect
import itertools
from collections.abc import Sequence
from typing import cast

import numpy as np

from dmot_ray.algorithms.base import NodeAlgorithm
from dmot_ray.algorithms.density.copies import Copy, Scratch, as_bernoullis, fill
from dmot_ray.algorithms.density.matching import match_copies
from dmot_ray.algorithms.density.rounds import (
    Contributor,
    Rules,
    Surroundings,
    begin_step,
    choose_news,
    fuse_groups,
    weigh,
)
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.messages import Message, Received
from dmot_ray.models.scans import Scan
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.state import positions_of
from dmot_ray.network.wire import from_triangles, to_triangles
from dmot_ray.numerics.records import Table, as_bytes
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.lmb import LmbFilter

_AS_THEY_ARE = ("label", "existence", "mean", "weight")
_OF_EYE = ("x", "y", "z", "low", "high", "shadowed")
_KEEN = 0.2  # The detection probability from which on a sensor's look counts in full.
_IN_FULL = np.ones(1)
_NO_VIEW = np.empty(0)
_FOR_EVER = 1 << 40


def _eye_of(sensor: Sensor) -> Floats:
    """Return what others need to know of a sensor that does not see all within its outline."""
    if sensor.view.heights is None and not len(sensor.obstacles.blocks):
        return _NO_VIEW
    return np.array(sensor.sight_fields[1 : 1 + len(_OF_EYE)], np.float64)


def metropolis_weights(degree: int, degrees: Ints) -> tuple[Floats, float]:
    """Return w_ij = 1 / (1 + max(d_i, d_j)) of the neighbours that were heard, and w_ii.

    A neighbour that was not heard is taken to have the node's own degree, and its share goes to
    nobody. Given to the node itself, it would drown those that were heard.
    """
    others = 1 / (1 + np.maximum(degrees, max(degree, len(degrees))))
    return others, 1 - others.sum() - max(degree - len(degrees), 0) / (1 + degree)


class DensityConsensus(NodeAlgorithm):
    """`gci-lmb` if it is given `absent_existence`, which only that rule needs; else `aa-lmb`.

    The keys of `fusion.gci` describe the options.
    """

    def __init__(
        self,
        *,
        node: int,
        lmb: LmbFilter,
        rounds: int,
        hop_limit: int,
        max_age: int,
        end_outside_view: bool,
        min_existence: float,
        gaussian: str,
        distance: str,
        unmatched_cost: float,
        patience: int,
        late_weight: float,
        confirm_existence: float,
        absent_existence: float | None = None,
    ) -> None:
        self._node = node
        self._lmb = lmb
        self._space = lmb.state_space
        self._rounds = rounds
        room = Scratch.single(self._space.lengths)
        self._matching = (distance == "kl", float(unmatched_cost), room)
        self._level = confirm_existence
        self._heaviest = gaussian == "heaviest"
        self._late_weight = late_weight
        self._patience = patience if end_outside_view else _FOR_EVER
        self._rules = Rules.single(
            self._space.lengths,
            geometric=absent_existence is not None,
            min_existence=min_existence,
            absent_existence=absent_existence or 0.0,
            hop_limit=hop_limit,
            patience=self._patience,
            memory=self._patience + 2 * (max_age + 1),
        )
        self._row_type = Copy.dtype(**self._space.lengths)
        self._tracks = self._table(0)

    def _table(self, rows: int) -> Table[Copy]:
        return cast("Table[Copy]", np.zeros(rows, self._row_type))

    def sense(self, step: int, scans: Sequence[Scan], neighbours: Ints) -> Message:
        """Filter the node's own scans, and send the posterior."""
        self._lmb.advance(step, scans)
        own = self._lmb.bernoullis(heaviest=self._heaviest)
        sensor = self._lmb.sensor
        view = sensor.view
        self._step = self._rules["step"] = step
        self._rounds_left = self._rounds
        self._degree = len(neighbours)
        self._own_labels = own.labels
        self._look = min(self._lmb.sensor.detection_probability / _KEEN, 1.0) ** 2
        look = self._look if scans else 0.0
        # A sensor that starts no tracks would lack a new one even if it had detected the object.
        self._view = view.numbers if look and self._lmb.settings.central_birth else _NO_VIEW
        self._eye = _eye_of(sensor)
        before = self._tracks
        self._tracks = self._table(len(own.labels))
        fill(self._tracks, own)
        in_view = sensor.sees(positions_of(own.means)) & (self._look > 0)
        begin_step(self._tracks, before, in_view, look, self._rules)
        return self._message()

    def _message(self) -> Message:
        news = self._tracks[choose_news(self._tracks, self._rules)]
        return {
            **{name: news[name] for name in _AS_THEY_ARE},
            "covariance": to_triangles(news["covariance"], self._space),
            "seen": news["seen"].astype(np.int32),
            "hops": news["hops"].astype(np.int16),
            "view": self._view,
            **({"look": np.array([self._look])} if 0 < self._look < 1 else {}),
            **({"eye": self._eye} if len(self._eye) and len(self._view) else {}),
            "degree": np.array([self._degree], np.int16),
        }

    def receive(self, arrived: Sequence[Received]) -> Message | None:
        """Fuse the node's density with the newest of each neighbour."""
        newest = list({each.sender: each for each in arrived}.values())
        own = bisect.bisect([each.sender for each in newest], self._node)
        self._rules["own"] = own
        self._rounds_left -= 1
        copies = self._copies(newest, own)
        sources, views = self._sources(newest, own)
        weigh(copies, sources, self._rules)
        labels = match_copies(copies, len(sources), *self._matching)
        fused = self._table(len(labels))
        around = Surroundings(views, self._lmb.sensor.obstacles)
        self._tracks = fused[: fuse_groups(copies, labels, sources, around, self._rules, fused)]
        return self._message() if self._rounds_left else None

    def _copies(self, newest: Sequence[Received], own: int) -> Table[Copy]:
        """Return the neighbours' tracks, predicted to the present, and then the node's own."""
        sizes = [len(each.message["label"]) for each in newest]
        copies = self._table(sum(sizes) + len(self._tracks))
        theirs = copies[: sum(sizes)]
        mine = copies[sum(sizes) :]
        as_bytes(mine)[:] = as_bytes(self._tracks)
        mine["source"] = own
        if not len(theirs):
            return copies
        full = [each.message for each, size in zip(newest, sizes, strict=True) if size]
        for name in (*_AS_THEY_ARE, "seen", "hops"):
            theirs[name] = np.concatenate([message[name] for message in full])
        triangles = np.concatenate([each["covariance"] for each in full])
        theirs["covariance"] = from_triangles(triangles, self._space)
        theirs["source"] = np.repeat([k + (k >= own) for k in range(len(sizes))], sizes)
        ages = [each.age for each in newest]
        for age in set(ages) - {0}:
            rows = np.flatnonzero(np.repeat(ages, sizes) == age)
            late = self._lmb.predicted(as_bernoullis(theirs).take(rows), age)
            theirs["existence"][rows], theirs["mean"][rows], theirs["covariance"][rows] = late[1:]
        return copies

    def _sources(self, newest: Sequence[Received], own: int) -> tuple[Table[Contributor], Floats]:
        """Return the nodes that take part, in the order of their ids, and their views."""
        degrees = np.array([each.message["degree"].item() for each in newest], np.int64)
        others, own_weight = metropolis_weights(self._degree, degrees)
        views = [each.message["view"] for each in newest]
        weights = (others * self._late_weight ** np.array([each.age for each in newest])).tolist()
        views.insert(own, self._view)
        weights.insert(own, own_weight)
        sources = Contributor.table(len(views), **self._space.lengths)
        ends = [0, *itertools.accumulate(map(len, views))]
        sources["weight"] = weights
        sources["start"] = ends[:-1]
        sources["stop"] = ends[1:]
        looks = [each.message.get("look", _IN_FULL)[0] for each in newest]
        sources["look"] = [*looks[:own], self._look, *looks[own:]]
        eyes = [each.message.get("eye", _NO_VIEW) for each in newest]
        for row, eye in enumerate([*eyes[:own], self._eye, *eyes[own:]]):
            if len(eye):
                sources["is_limited"][row] = True
                for name, number in zip(_OF_EYE, eye.tolist(), strict=True):
                    sources["sight"][name][row] = number
        return sources, np.concatenate(views)

    def tracks(self) -> Estimates:
        """Make the fused density the next prior, and report its tracks of which there is news."""
        tracks = self._tracks
        ended = set(self._own_labels.tolist()).difference(tracks["label"].tolist())
        self._lmb.feed_back(as_bernoullis(tracks[tracks["fused"]]), np.array([*ended], np.int64))
        found = self._lmb.estimates(self._level)
        stale = set(tracks["label"][self._step - tracks["news"] > self._patience].tolist())
        return found.take(np.flatnonzero([label not in stale for label in found.labels.tolist()]))
