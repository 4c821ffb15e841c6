"""Users' tables as the arrays that fusers and metrics take."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from dmot_ray.errors import InputError, suggest
from dmot_ray.io.tracks.states import space_of_table
from dmot_ray.models.estimates import Estimates, Inbox
from dmot_ray.models.history import History
from dmot_ray.models.labels import MAX_INDEX, MAX_NODE, MAX_STEP, pack_label
from dmot_ray.numerics.types import Floats

MAX_SPAN = 5_000_000
_IDLE_STEPS = 30  # A fuser is called for so many steps with no estimate; the rest are skipped.


def step_range(tables: Sequence[pl.DataFrame]) -> tuple[int, int]:
    """Return the first step of any of some tables, and the number of steps to the last."""
    ends = [int(table["step"][row]) for table in tables if len(table) for row in (0, -1)]
    if ends and max(ends) - min(ends) >= MAX_SPAN:
        raise InputError(
            f"the steps go from {min(ends):,} to {max(ends):,}, past the limit of {MAX_SPAN:,}. "
            "`step` counts steps; it is not a timestamp."
        )
    return (min(ends), max(ends) - min(ends) + 1) if ends else (0, 0)


def _states(table: pl.DataFrame) -> Floats:
    return np.array(table.select(space_of_table(table).names).to_numpy(), np.float64, order="C")


def natural_order(ids: pl.Series) -> pl.Series:
    """Return the distinct ids: numbers by value, then the others as text."""
    distinct = ids.unique().to_frame("id")
    return distinct.sort(pl.col("id").cast(pl.Float64, strict=False), "id", nulls_last=True)["id"]


def numbered(ids: pl.Series) -> pl.Series:
    """Return each id's place in the natural order."""
    order = natural_order(ids)
    return ids.replace_strict(order, range(len(order)), return_dtype=pl.Int64).cast(pl.Int64)


def history_of(table: pl.DataFrame) -> History:
    """Return a table of tracks or truth, whose steps count from 0."""
    table = table.with_columns(numbered(table["track"])).sort("step", "track")
    return History(
        table["step"].to_numpy().copy(), table["track"].to_numpy().copy(), _states(table)
    )


class LocalEstimates:
    """A table of estimates. A track with no birth columns is born where it first appears."""

    def __init__(self, table: pl.DataFrame) -> None:
        self._nodes = natural_order(table["node"]).to_list()
        self.space = space_of_table(table)
        self._first = step_range([table])[0]
        table = table.with_columns(numbered(table["node"]))
        if "track" in table.columns:
            table = table.with_columns(birth_index=numbered(table["track"]))
            table = table.with_columns(birth_step=pl.col("step").min().over("node", "birth_index"))
        # Births keep their distance from the steps, unless they are on another scale altogether.
        origin = int(np.min(table["birth_step"].to_numpy(), initial=self._first))
        born = pl.col("birth_step") - origin
        if self._first - origin > MAX_SPAN or (table["birth_step"] - origin > MAX_STEP).any():
            born, origin = pl.col("birth_step").rank("dense").cast(pl.Int64) - 1, self._first
        self._first = origin
        self._table = table.select(
            "step",
            "node",
            *self.space.names,
            born=born,
            index=pl.col("birth_index").rank("dense").over("birth_step", "node").cast(pl.Int64) - 1,
        )
        if len(self._nodes) > MAX_NODE or (self._table["index"] > MAX_INDEX).any():
            raise InputError(
                f"the limits are {MAX_NODE:,} nodes, and {MAX_INDEX:,} births of one in a step."
            )

    def node_number(self, name: str | int | None) -> int:
        """Return the number that a node of the table has in labels; by default the first's."""
        if name is not None and str(name) not in self._nodes:
            raise InputError(
                f"--node {name}: it has no estimate. {suggest(str(name), self._nodes[:30])}"
            )
        return 0 if name is None else self._nodes.index(str(name))

    def inboxes(self) -> Iterator[tuple[int, Inbox]]:
        """Yield each step of the table, and its inbox with steps counted from 0."""
        table = self._table
        labels = pack_label(*(table[name].to_numpy() for name in ("born", "node", "index")))
        everything, senders = Estimates(labels, _states(table)), np.arange(len(self._nodes))
        steps, starts = np.unique(table["step"].to_numpy() - self._first, return_index=True)
        stride, starts = int(np.gcd.reduce(np.diff(steps))) or 1, np.append(starts, len(table))
        for number, step in enumerate(steps.tolist()):
            rows = everything.take(np.arange(starts[number], starts[number + 1]))
            yield self._first + step, Inbox.on_time(step, rows, senders)
            following = int(steps[min(number + 1, len(steps) - 1)])
            for idle in range(step + stride, following, stride)[:_IDLE_STEPS]:
                yield self._first + idle, Inbox.on_time(idle, Estimates.empty(self.space), senders)
