"""A record of what a region's filters learn, at some steps of a run that is kept."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from dmot_ray.config.study import Config
from dmot_ray.simulation.scene import Columns
from dmot_ray.tracking.lmb import Lmb

LOCAL = -1
"""Stands for the lanes that fuse the tracks of the nodes' own filters."""
_ROWS, _STEPS = 10_000, (10, 200)  # Of one lane; and the fewest and the most steps noted.


class LearningLog:
    """Notes the filters' figures at evenly spaced steps, and at the last."""

    def __init__(self, config: Config) -> None:
        noted = np.clip(_ROWS // config.node_count, *_STEPS)
        self._steps = {*range(0, config.steps, math.ceil(config.steps / noted)), config.steps - 1}
        self._blocks: dict[int, list[Columns]] = defaultdict(list)

    def add(self, step: int, lane: int, filters: Iterable[object]) -> None:
        """Note those of a lane's filters that learn."""
        for each in filters if step in self._steps else ():
            if isinstance(each, Lmb) and each.settings.learn:
                figures = each.learnt()
                self._blocks[lane].append({"step": np.full(len(figures["node"]), step), **figures})

    def tables(self) -> dict[int, Columns]:
        """Return the rows of each lane, in order of steps and nodes."""
        tables = {}
        for lane, blocks in self._blocks.items():
            columns = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}
            order = np.lexsort((columns["node"], columns["step"]))
            tables[lane] = {name: column[order] for name, column in columns.items()}
        return tables
