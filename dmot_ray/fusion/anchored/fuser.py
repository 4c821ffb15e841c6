"""One step of anchored fusion, as a sequence of stages.

A stage's arguments are all that it knows: first what it only reads, and then what it updates.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from dmot_ray.fusion.anchored.constants import Rules, rules_of
from dmot_ray.fusion.anchored.coverage import take_votes, widen_view
from dmot_ray.fusion.anchored.existence import decide, update_chances
from dmot_ray.fusion.anchored.hearing import listen
from dmot_ray.fusion.anchored.learning import estimate_biases, estimate_noises, forget, learn_from
from dmot_ray.fusion.anchored.local_tracks import (
    News,
    bring_to_present,
    drop_silent,
    observe,
    survey,
    take_in,
)
from dmot_ray.fusion.anchored.merging import merge
from dmot_ray.fusion.anchored.naming import forget_names, name, vote_for_home
from dmot_ray.fusion.anchored.numbering import admit, find_rows, place_tracks
from dmot_ray.fusion.anchored.pace import are_noisy, keep_pace
from dmot_ray.fusion.anchored.pairing import background_of, pair
from dmot_ray.fusion.anchored.records import (
    GONE,
    Anchor,
    Anchors,
    Clock,
    Learnt,
    LocalTrack,
    Node,
    Nodes,
    Tracks,
)
from dmot_ray.fusion.anchored.smoothing import (
    best_level,
    correct,
    estimate_manoeuvre,
    judge,
    predict,
    take_means,
)
from dmot_ray.models.estimates import Estimates, Inbox
from dmot_ray.models.points import (
    dimensions_of,
    dtype_by_axes,
    put_state,
)
from dmot_ray.models.state import (
    ORDER,
    PLANE,
    Axes,
    StateSpace,
    positions_of,
    velocities_of,
)
from dmot_ray.numerics.compile import ZERO, helper, kernel
from dmot_ray.numerics.ordering import (
    filled,
    group_members,
)
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints

_NONE_STATED = np.empty((0, 2))
_SPARE = 8  # Rows.
_node_dtype = dtype_by_axes(Node)
_track_dtype = dtype_by_axes(LocalTrack)
_anchor_dtype = dtype_by_axes(Anchor)


class Rows(Record):
    """Numbers of rows, of the tables that have some to spare."""

    tracks: int
    anchors: int


class Setting(Record):
    """All of a fuser that is not a table.

    Attributes:
        rules: The constants.
        clock: The time.
        learnt: Of the whole scene.
        used: The rows that hold something.
        blank: What a new local track starts from.
    """

    rules: Rules
    clock: Clock
    learnt: Learnt
    used: Rows
    blank: LocalTrack


class AnchoredFuser:
    """Keeps fused tracks, the anchors, from step to step, and pairs each node's estimates to them.

    Args:
        dt: Seconds in a step.
        without: Parts to switch off, for an ablation.
        space: That of the states.
    """

    def __init__(
        self, *, dt: float, without: Collection[str] = (), space: StateSpace = PLANE
    ) -> None:
        self._axes = space.axes
        self._setting = Setting.single(space.lengths, rules=rules_of(space.dimensions, without))
        self._setting["clock"]["dt"] = dt
        self._setting["clock"]["period"] = 1
        self._setting["learnt"]["network"]["renaming"] = -1
        # The tables are held as plain words, which pass to and from a kernel sooner than records.
        self._nodes = self._tracks = self._anchors = np.empty(0, np.int64)
        self._ids = np.zeros(1, np.int64)  # Of the nodes, row by row.

    def __len__(self) -> int:
        """Return the number of anchors and local tracks held."""
        return int(sum(self._setting["used"].item()))

    def fuse(self, inbox: Inbox) -> Estimates:
        """Return the tracks of this step."""
        step, labels, states, covariances, ages, senders = inbox
        variances = _NONE_STATED if covariances is None else _variances(covariances)
        labels, states, self._ids, self._nodes, self._tracks, self._anchors = _step(
            step,
            labels,
            states,
            variances,
            ages,
            senders,
            self._axes,
            self._setting,
            self._ids,
            self._nodes,
            self._tracks,
            self._anchors,
        )
        return Estimates(labels, states)


def _variances(covariances: Floats) -> Floats:
    """Return (n, 2) the variances per axis of position and of velocity."""
    diagonal = np.einsum("nii->ni", covariances)
    positions = positions_of(diagonal)
    both = np.column_stack([positions.sum(axis=1), velocities_of(diagonal).sum(axis=1)])
    return np.asarray(both / positions.shape[1])


@kernel
def _step(
    step: int,
    labels: Ints,
    states: Floats,
    variances: Floats,
    ages: Ints,
    senders: Ints,
    axes: Axes,
    settings: Table[Setting],
    ids: Ints,
    node_words: Ints,
    track_words: Ints,
    anchor_words: Ints,
) -> tuple[Ints, Floats, Ints, Ints, Ints, Ints]:
    """Take a step. Return the labels and states that are shown, the ids, and the tables."""
    for i in range(1, len(labels)):
        if labels[i] < labels[i - 1]:
            raise ValueError("the labels of an inbox must ascend")
    setting = settings[0]
    used = setting.used
    nodes: Any = node_words.view(_node_dtype(axes))
    tracks: Any = track_words.view(_track_dtype(axes))
    anchors: Any = anchor_words.view(_anchor_dtype(axes))

    memory = int(setting.rules.naming) * setting.clock.period
    known, new = drop_silent(labels, setting.clock.tick, memory, tracks[: used.tracks])
    used.tracks = known + new
    heard = np.empty(len(senders), np.int64)
    missing = find_rows(senders, ids, heard)
    if len(ids) + missing > len(nodes):
        node_words = _resized(node_words, nodes.itemsize, ZERO, len(ids) + missing)
        wider: Any = node_words.view(_node_dtype(axes))
        ids = admit(senders, ids, nodes, wider, tracks[:known], anchors[: used.anchors])
        find_rows(senders, ids, heard)
    if not used.tracks <= len(tracks) <= 2 * (used.tracks + _SPARE):
        ample = used.tracks + used.tracks // 4 + _SPARE
        track_words = _resized(track_words, tracks.itemsize, known, ample)
    most = used.anchors + len(labels) + 1  # Each estimate may found one; the last row stays blank.
    if most > len(anchors):
        anchor_words = _resized(anchor_words, anchors.itemsize, used.anchors, most + most // 8)
    nodes = node_words.view(nodes.dtype)
    tracks = track_words.view(tracks.dtype)[: used.tracks]
    anchors = anchor_words.view(anchors.dtype)

    rows = np.empty(len(labels), np.int64)
    take_in(labels, known, setting.blank, tracks, rows)
    place_tracks(ids, rows, tracks)
    _prepare(News(rows, states, variances, ages, axes), step, heard, setting, tracks, nodes)
    count = _associate(setting, nodes, tracks, anchors, used.anchors)
    _update(setting, tracks, anchors[:count], nodes)
    shown_labels, shown_states = _report(nodes, setting, tracks, anchors[:count])
    used.anchors = _drop_the_dead(tracks, anchors, count)
    setting.clock.tick += 1
    return shown_labels, shown_states, ids, node_words, track_words, anchor_words


@helper
def _resized(words: Ints, row_bytes: int, kept: int, rows: int) -> Ints:
    """Return a table of so many rows: the first `kept` of another, and then blank ones."""
    width = row_bytes // words.itemsize
    resized = filled(rows * width, ZERO)
    for i in range(kept * width):
        resized[i] = words[i]
    return resized


@helper
def _prepare(
    news: News, step: int, senders: Ints, setting: Setting, tracks: Tracks, nodes: Nodes
) -> None:
    """Read the messages, and give every estimate that counts its place and variances."""
    rules = setting.rules
    clock = setting.clock
    learnt = setting.learnt
    clock.elapsed = step - clock.step
    clock.step = step
    listen(senders, news.ages, clock.tick, rules, nodes, learnt.network)
    observe(news, clock, rules, tracks, nodes, learnt.errors, learnt.rhythm)
    survey(tracks, learnt.scene)
    clock.period = keep_pace(clock.tick, rules, tracks, nodes, learnt.rhythm)
    estimate_noises(tracks, learnt.scene, clock.dt, rules, nodes, learnt.errors)
    if not rules.without.bias:
        estimate_biases(learnt.errors, rules, nodes)
    estimate_manoeuvre(learnt.errors, clock.period, rules, learnt.smoothing)
    forget(1 - 1 / (rules.memory * clock.period), nodes, learnt)
    manoeuvre = learnt.smoothing.manoeuvre
    for t in range(len(tracks)):
        track = tracks[t]
        track.counts = track.state != GONE and clock.tick - track.tick <= rules.patience
        if track.counts:
            node = nodes[track.node]
            bring_to_present(node, learnt.errors, learnt.scene, manoeuvre, clock, rules, track)


@helper
def _associate(setting: Setting, nodes: Nodes, tracks: Tracks, anchors: Anchors, count: int) -> int:
    """Predict, pair and merge; return the number of anchors."""
    rules = setting.rules
    clock = setting.clock
    learnt = setting.learnt
    background = background_of(learnt.scene, count)
    predict(learnt.errors, learnt.scene, learnt.smoothing.manoeuvre, clock, rules, anchors[:count])
    count = pair(nodes, background, clock, rules, tracks, anchors, count)
    for a in range(count):
        take_means(anchors[a])
    if not rules.without.merging:
        lossy = learnt.network.gaps.total > 0
        merge(background, lossy, clock.tick, rules, tracks, anchors[:count])
    return count


@helper
def _update(setting: Setting, tracks: Tracks, anchors: Anchors, nodes: Nodes) -> None:
    """Update the anchors' states and chances, and learn from their estimates."""
    rules = setting.rules
    clock = setting.clock
    learnt = setting.learnt
    anchor_of = filled(len(tracks), -1)
    for t in range(len(tracks)):
        anchor_of[t] = tracks[t].anchor
    first, members = group_members(anchor_of, len(anchors))
    for a in range(len(anchors)):
        own = members[first[a] : first[a + 1]]
        judge(anchors[a], tracks, own, learnt.errors, rules, learnt.smoothing)
        correct(tracks, own, learnt.smoothing.level, clock.tick, rules, anchors[a])
    if not rules.without.smoothing:
        learnt.smoothing.level = best_level(learnt.smoothing)
    take_votes(tracks, clock.tick, rules, anchors, nodes, learnt.lives.habits.reports)
    noisy = are_noisy(learnt.rhythm, rules)
    for a in range(len(anchors)):
        if not anchors[a].dead:
            own = members[first[a] : first[a + 1]]
            update_chances(tracks, own, noisy, clock, rules, anchors[a], nodes, learnt.lives)
            decide(tracks, own, nodes, clock.tick, rules, anchors[a], learnt.lives)
    for t in range(len(tracks)):
        track = tracks[t]
        if track.fresh:
            vote_for_home(clock.period, rules, track)
            if anchors[track.anchor].shown:
                widen_view(track.now.position, nodes[track.node])
            if anchors[track.anchor].hits > 1:
                learn_from(track, anchors[track.anchor], nodes[track.node], learnt.errors)


@helper
def _report(
    nodes: Nodes, setting: Setting, tracks: Tracks, anchors: Anchors
) -> tuple[Ints, Floats]:
    """Name the anchors, and return the labels and states of those that are shown."""
    count = len(anchors)
    rules = setting.rules
    clock = setting.clock
    network = setting.learnt.network
    if clock.tick == network.renaming:
        forget_names(nodes, tracks, anchors)
    name(tracks, network, clock.tick, rules, anchors)
    labels = np.empty(count, np.int64)
    states = np.empty((count, ORDER * dimensions_of(setting.blank.jump)))
    shown = 0
    for a in range(count):
        anchor = anchors[a]
        if anchor.shown and anchor.label >= 0 and not anchor.dead:
            anchor.reported = True
            labels[shown] = anchor.label
            put_state(states, shown, anchor.state.position, anchor.state.velocity)
            shown += 1
    return labels[:shown], states[:shown]


@helper
def _drop_the_dead(tracks: Tracks, anchors: Anchors, count: int) -> int:
    """Close up the living anchors, and return their number."""
    place = filled(count, -1)
    kept = 0
    for a in range(count):
        if not anchors[a].dead:
            if kept < a:
                anchors[kept] = anchors[a]
            place[a] = kept
            kept += 1
    for a in range(kept, count):
        anchors[a] = anchors[len(anchors) - 1]
    for t in range(len(tracks)):
        track = tracks[t]
        track.anchor = place[track.anchor] if track.anchor >= 0 else -1
        track.home = place[track.home] if track.home >= 0 else -1
    return kept
