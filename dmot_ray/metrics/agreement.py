"""How far the fusing nodes agree on labels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.metrics.node_run import NodeRun, by_label
from dmot_ray.numerics.types import Floats, Ints


class GivenLabels(NamedTuple):
    """The labels that some nodes give to the objects that they track.

    Attributes:
        rows: (n,) of the whole truth, each an object at a step.
        truth_steps: (n,) the step of each.
        labels: (n,) no row has one twice.
        nodes: (n,) how many give that row that label.
        steps: Of the run.
    """

    rows: Ints
    truth_steps: Ints
    labels: Ints
    nodes: Ints
    steps: int


def given_labels(run: NodeRun) -> dict[str, GivenLabels]:
    """Return a node's part."""
    matches = run.once(by_label)
    tracked = matches.partners >= 0
    labels = matches.both.labels[matches.partners[tracked]]
    rows = run._referee.scored_rows()[tracked]
    part = GivenLabels(rows, run.truth.steps[tracked], labels, np.ones_like(rows), run.steps)
    return {"label_agreement": part}


def pooled_labels(parts: Sequence[GivenLabels]) -> GivenLabels:
    """Return one part for all the nodes of several."""
    if len(parts) == 1:
        return parts[0]
    *columns, steps = zip(*parts, strict=True)
    rows, truth_steps, labels, nodes = map(np.concatenate, columns)
    order = np.lexsort((labels, rows))
    is_first = np.ones(len(order), np.bool_)
    is_first[1:] = (np.diff(rows[order]) != 0) | (np.diff(labels[order]) != 0)
    first = order[is_first]
    counts = np.bincount(is_first.cumsum() - 1, nodes[order]).astype(np.int64)
    return GivenLabels(rows[first], truth_steps[first], labels[first], counts, steps[0])


def label_agreement(parts: Sequence[GivenLabels]) -> Floats:
    """Return, for each step, the share of node pairs tracking an object that label it alike.

    It is NaN where no object is tracked by two nodes.
    """
    rows, truth_steps, _, alike, steps = pooled_labels(parts)
    tracking = np.bincount(rows, alike)[rows]
    pairs = np.bincount(truth_steps, alike * (tracking - 1) / 2, steps)
    agreeing = np.bincount(truth_steps, alike * (alike - 1) / 2, steps)
    return np.asarray(np.divide(agreeing, pairs, out=np.full(steps, np.nan), where=pairs > 0))
