"""Trajectory GOSPA (García-Fernández, Rahmathullah and Svensson, 2020), as a linear programme.

At step k, object i is assigned to track j with a weight W_ijk. The weights of an object sum to at
most 1, and so do those of a track. In units of c^p, the cost is

    (objects' rows + tracks' rows) / 2  -  sum W_ijk (1 - (d_ijk / c)^p)
                                        +  (gamma / c)^p / 2  sum |W_ijk - W_ij(k+1)|,

where the first sum is over the pairs that are closer than c. Three facts make the programme small:

- A couple of an object and a track that are never close needs no weight. So couples fall into
  groups that share no object and no track.
- Over a run of steps in which a couple is not close, its least weight can stand for all.
- Over a run in which it is close and has no close rival, its greatest weight can.

So there is one variable for each such *spell* of a couple.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dmot_ray.errors import InputError
from dmot_ray.metrics.node_run import NodeRun, by_label
from dmot_ray.metrics.pairs import Matches
from dmot_ray.numerics.types import Floats, Ints

_NAMES = ("tgospa", *(f"tgospa_{part}" for part in ("localisation", "missed", "false", "switches")))
MAX_SPELLS = 40_000
MAX_TERMS = 1_500_000
"""Of one group: its variables, and the terms of its constraints."""
_BATCH = 2000  # Small groups are solved together, up to about so many spells.


class _Spells(NamedTuple):
    """The variables, by couple and then in order of time. A couple's spells cover the whole run.

    Attributes:
        couple: Its number.
        objects: The couple's object, as `tracks` has its track.
        start: The first step.
        steps: The number of steps in which the couple is close: all of them, or none.
        errors: The sum of (d / c)^p over those.
    """

    couple: Ints
    objects: Ints
    tracks: Ints
    start: Ints
    steps: Ints
    errors: Floats

    def take(self, rows: Ints) -> "_Spells":
        return _Spells._make(column[rows] for column in self)


def trajectory_scores(run: NodeRun) -> dict[str, float]:
    """Return the metric and its parts, each as (cost / steps)^(1 / p); NaN with no switch cost."""
    if run.switch_cost is None:
        return dict.fromkeys(_NAMES, math.nan)
    matches = run.once(by_label)
    half_switch = (run.switch_cost / run.cutoff) ** run.order / 2
    spells = _spells(matches, run.order, run.steps)
    weights = np.ones(len(spells.couple))
    for rows in list(_batches(spells, run.steps)):
        weights[rows] = _solve(spells.take(rows), half_switch, run.steps)
    assigned = weights @ spells.steps
    parts = [
        weights @ spells.errors,
        (len(matches.both.truth.ids) - assigned) / 2,
        (len(matches.both.tracks.ids) - assigned) / 2,
        half_switch * np.abs(np.diff(weights))[np.diff(spells.couple) == 0].sum(),
    ]
    costs = np.maximum(np.array([sum(parts), *parts]), 0.0)
    metres = run.cutoff * (costs / run.steps) ** (1 / run.order)
    return dict(zip(_NAMES, metres.tolist(), strict=True))


def _spells(matches: Matches, order: float, steps: int) -> _Spells:
    truth, tracks = matches.both.truth, matches.both.tracks
    first, column, distance = matches.pairs
    row = np.repeat(np.arange(len(truth.ids)), np.diff(first))
    has_rival = (np.diff(first)[row] > 1) | (np.bincount(column)[column] > 1)
    codes, couple = np.unique(
        truth.ids[row] * tracks.distinct + tracks.ids[column], return_inverse=True
    )
    # A moment is a couple at a step. A spare step between couples keeps their runs apart.
    span = steps + 1
    close = couple * span + truth.steps[row]
    calm = close[~has_rival]
    going_on = calm[np.isin(calm - 1, calm)]
    starts = np.setdiff1d(
        np.concatenate([np.arange(len(codes)) * span, close, close + 1]), going_on
    )
    starts = starts[starts % span < steps]
    spell = starts.searchsorted(close, "right") - 1
    return _Spells(
        couple=starts // span,
        objects=codes[starts // span] // max(tracks.distinct, 1),
        tracks=codes[starts // span] % max(tracks.distinct, 1),
        start=starts % span,
        steps=np.bincount(spell, minlength=len(starts)),
        errors=np.bincount(spell, distance**order, len(starts)).astype(np.float64),
    )


def _batches(spells: _Spells, steps: int) -> Iterator[Ints]:
    """Yield the spells of whole groups. A group of one couple needs no solver, and is left out."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not len(spells.couple):
        return
    offset = spells.objects.max() + 1
    size = offset + spells.tracks.max() + 1
    links = coo_array((spells.steps + 1, (spells.objects, offset + spells.tracks)), (size, size))
    group = connected_components(links, directed=False)[1][spells.objects]
    _refuse_large(spells, group, steps)
    is_contested = np.bincount(group, spells.start == 0) > 1
    batch = (np.bincount(group) * is_contested).cumsum() // _BATCH
    rows = np.flatnonzero(is_contested[group])
    rows = rows[np.argsort(batch[group[rows]], kind="stable")]
    if len(rows):
        yield from np.split(rows, np.flatnonzero(np.diff(batch[group[rows]])) + 1)


def _refuse_large(spells: _Spells, group: Ints, steps: int) -> None:
    reaches = (_limits(spells, owner, steps)[1] for owner in (spells.objects, spells.tracks))
    terms = np.bincount(group, sum(reaches))
    sizes = np.bincount(group)
    worst = np.argmax(np.maximum(sizes / MAX_SPELLS, terms / MAX_TERMS))
    if sizes[worst] > MAX_SPELLS or terms[worst] > MAX_TERMS:
        own = spells.take(np.flatnonzero(group == worst))
        raise InputError(
            f"trajectory GOSPA is too large to solve: {len(set(own.objects)):,} objects and "
            f"{len(set(own.tracks)):,} tracks are linked by coming within the cut-off. That makes "
            f"{sizes[worst]:,} variables and {terms[worst]:,.0f} terms, where the limits are "
            f"{MAX_SPELLS:,} and {MAX_TERMS:,}. Lower the cut-off, score fewer steps, or give no "
            "switch cost."
        )


def _limits(spells: _Spells, owner: Ints, steps: int) -> tuple[Ints, Ints]:
    """Return the first constraint that each spell is in, and in how many it is.

    An object, or a track, has one for each step at which a spell of any of its couples starts.
    """
    moments = np.unique(owner * steps + spells.start)
    is_last = np.append(np.diff(spells.couple) != 0, True)
    stop = np.where(is_last, steps, np.roll(spells.start, -1))
    first = moments.searchsorted(owner * steps + spells.start)
    return first, moments.searchsorted(owner * steps + stop) - first


def _solve(spells: _Spells, half_switch: float, steps: int) -> Floats:
    """Return the best weights. Each change of a weight is a rise less a fall, which both cost."""
    from scipy import sparse
    from scipy.optimize import linprog

    count = len(spells.couple)
    before = np.flatnonzero(np.diff(spells.couple) == 0)
    each = sparse.eye(count, format="csr")
    changes = sparse.eye(len(before), format="csr")
    balance = sparse.hstack([each[before + 1] - each[before], -changes, changes])
    sums = []
    for owner in (spells.objects, spells.tracks):
        first, reach = _limits(spells, owner, steps)
        ends = np.append(0, reach.cumsum())
        rows = np.arange(ends[-1]) + np.repeat(first - ends[:-1], reach)
        columns = np.repeat(np.arange(count), reach)
        shape = (rows.max() + 1, balance.shape[1])
        sums.append(sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape))
    limits = sparse.vstack(sums)
    solved = linprog(
        np.append(spells.errors - spells.steps, np.full(2 * len(before), half_switch)),
        A_ub=limits,
        b_ub=np.ones(limits.shape[0]),
        A_eq=balance,
        b_eq=np.zeros(len(before)),
        method="highs-ds",
        options={"dual_feasibility_tolerance": 1e-10},
    )
    if not solved.success:
        raise RuntimeError(f"trajectory GOSPA was not solved: {solved.message}")
    return np.asarray(solved.x[:count].round(12))
