"""Which tracks of a kept run follow which objects, and where that changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from dmot_ray.metrics.node_run import Referee
from dmot_ray.models.history import History
from dmot_ray.models.state import StateSpace

FALSE = -1


def history_of(rows: pl.DataFrame, space: StateSpace) -> History:
    """Return some rows of the table `truth` or `tracks`, which are in order of steps."""
    states = np.empty((0, space.size)) if rows.is_empty() else rows.select(space.names).to_numpy()
    keys = (rows[name].to_numpy().copy() for name in ("step", "track"))
    return History(next(keys), next(keys), np.array(states, np.float64, order="C"))


def reach_of(settings: Mapping[str, Any]) -> float:
    """Return the distance within which a track follows an object, from a point's dotted keys."""
    return float(settings["metrics.gate"] or settings["metrics.cutoff"])


def followed(truth: History, tracks: History, reach: float, space: StateSpace) -> np.ndarray:
    """Return the label of the object that OSPA matches to each row of the tracks, or `FALSE`."""
    labels = np.full(len(tracks.steps), FALSE)
    if len(truth.steps) and len(tracks.steps):
        steps = int(max(truth.steps[-1], tracks.steps[-1])) + 1
        referee = Referee(truth=truth, steps=steps, cutoff=reach, space=space, shared_labels=True)
        partners = referee.run_of(tracks).partners
        labels[partners[partners >= 0]] = truth.labels[partners >= 0]
    return labels


def judged(
    truth: pl.DataFrame, tracks: pl.DataFrame, reach: float, space: StateSpace
) -> pl.DataFrame:
    """Return one node's tracks with the `object` of each row, and whether it is a `switch`."""
    objects = followed(history_of(truth, space), history_of(tracks, space), reach, space)
    is_other = pl.col("track").diff().over("object").fill_null(0) != 0
    return tracks.with_columns(object=objects).with_columns(
        switch=(is_other & (pl.col("object") != FALSE)).cast(pl.Int8)
    )
