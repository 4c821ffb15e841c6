"""The means and tails of a run, and sums over a study. NumPy adds, in an order that is fixed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from dmot_ray.metrics.intervals import half_widths
from dmot_ray.metrics.registry import KEY_COLUMNS, METRICS, Quantity
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.studies.stored.frames import Block, frame_of
from dmot_ray.studies.stored.tables import with_every_metric

_KEYS = KEY_COLUMNS[:3]
TAILS = {"median": "Median", "p95": "95th percentile", "worst_node": "Worst node"}
"""What follows a metric's name in the table `tails`, and its label."""
_WITH_TAILS = ("ospa", "ospa2", "gospa", "cardinality_error", "fusing_ms")


def blocks_of(steps: pl.DataFrame, metrics: Mapping[str, Quantity]) -> list[Block]:
    """Take a table of steps apart into the blocks that it was made of."""
    if not len(steps):
        return []
    parts = with_every_metric(steps, metrics).partition_by(_KEYS, as_dict=True)
    return [
        {name: part[name].to_numpy() for name in ("step", "node", *metrics)}
        | dict(zip(_KEYS, key, strict=True))
        for key, part in parts.items()
    ]


def _row_of_each(blocks: Sequence[Block], columns: Mapping[str, Floats]) -> pl.DataFrame:
    keys = {key: [block[key] for block in blocks] for key in _KEYS}
    kinds = dict(zip(_KEYS, (pl.Int64, pl.String, pl.Int64), strict=True))
    return pl.DataFrame({**keys, **columns}, schema_overrides=kinds, nan_to_null=True)


def summary_of(steps: Iterable[Block], metrics: Mapping[str, Quantity]) -> pl.DataFrame:
    """Return a row of `summary` for each block of `steps` that has any: one method in one run."""
    is_total = np.array([each.scope == "total" for each in metrics.values()])
    blocks = [block for block in steps if len(block["step"])]
    means = np.full((len(metrics), len(blocks)), np.nan)
    for place, block in enumerate(blocks):
        values = np.array([block[name] for name in metrics], np.float64)
        known = ~np.isnan(values)
        counts = known.sum(axis=1)
        shares = np.where(is_total, len(np.unique(block["node"])), counts)
        totals = np.where(known, values, 0.0).sum(axis=1)
        np.divide(totals, shares, out=means[:, place], where=counts > 0)
    return _row_of_each(blocks, dict(zip(metrics, means, strict=True)))


def with_tails(metrics: Mapping[str, Quantity]) -> dict[str, Quantity]:
    """Return those of some metrics that have tails: the main ones, and all the user's own."""
    return {n: each for n, each in metrics.items() if n in _WITH_TAILS or n not in METRICS}


def _percentile(ordered: Floats, share: float) -> float:
    """Interpolate as `np.quantile` does, which takes far longer for a few values."""
    below, part = divmod(share * (len(ordered) - 1), 1)
    low = ordered[int(below)]
    return float(low + part * (ordered[min(int(below) + 1, len(ordered) - 1)] - low))


def _tail(values: Floats, node: Ints, quantity: Quantity) -> tuple[float, float, float]:
    """Return the `TAILS` of one metric in one run.

    The percentiles are over all steps of all nodes. A metric that only a whole run has gives one
    value for each node.
    """
    known = ~np.isnan(values)
    if not known.any():
        return np.nan, np.nan, np.nan
    counts = np.bincount(node[known])
    of_nodes = np.bincount(node[known], values[known])[counts > 0].astype(np.float64)
    if quantity.scope != "total":
        of_nodes /= counts[counts > 0]
    ordered = np.sort(of_nodes if quantity.scope in ("run", "total") else values[known])
    worst = {"lower": of_nodes.max(), "higher": of_nodes.min(), None: np.nan}[quantity.better]
    return _percentile(ordered, 0.5), _percentile(ordered, 0.95), worst


def tails_of(steps: Iterable[Block], metrics: Mapping[str, Quantity]) -> pl.DataFrame:
    """Return a row of `tails` for each row of `summary_of`."""
    blocks = [block for block in steps if len(block["step"])]
    columns: dict[str, Floats] = {}
    for name, quantity in with_tails(metrics).items():
        found = [_tail(np.asarray(block[name]), block["node"], quantity) for block in blocks]
        own = np.reshape(found, (-1, len(TAILS))).T.copy()
        columns |= {f"{name}_{tail}": values for tail, values in zip(TAILS, own, strict=True)}
    return _row_of_each(blocks, columns)


def curve_of(block: Block, metrics: Mapping[str, Quantity]) -> Block:
    """Return the mean over the nodes at each step, of a block of `steps`."""
    step = block["step"]
    steps = int(step.max(initial=-1)) + 1
    curve = {**{key: block[key] for key in _KEYS}, "step": np.arange(steps)}
    for name in (name for name, each in metrics.items() if each.curve):
        known = ~np.isnan(block[name])
        nodes = np.bincount(step, known, steps)
        totals = np.bincount(step, np.where(known, block[name], 0.0), steps)
        curve[name] = totals / np.where(nodes > 0, nodes, np.nan)
    return curve


def curves_of(steps: Iterable[Block], metrics: Mapping[str, Quantity]) -> pl.DataFrame:
    """Return `curve_of` each of some blocks, as one frame."""
    curves = [curve_of(block, metrics) for block in steps]
    return frame_of(curves) if curves else pl.DataFrame()


FROM_STEPS: dict[str, Callable[[Iterable[Block], Mapping[str, Quantity]], pl.DataFrame]] = {
    "summary": summary_of,
    "tails": tails_of,
    "curves": curves_of,
}
"""The tables of a batch that follow from its steps."""


class Curves:
    """Adds up the curves of runs.

    Args:
        steps: Of each point. Without them, a curve ends at the last step that has a row.
    """

    def __init__(self, steps: Sequence[int] = ()) -> None:
        self._steps = steps
        self._names: list[str] = []
        self._moments: dict[tuple[int, str], Floats] = {}  # Step; count, sum, squares; metric.

    def add(self, curves: pl.DataFrame) -> None:
        """Take in some rows of `curves_of`."""
        self._names = curves.columns[len(_KEYS) + 1 :]
        means = curves.select(self._names).to_numpy()
        known = ~np.isnan(means)
        means = np.where(known, means, 0.0)
        moments = np.stack([known, means, means * means], axis=1)
        starts = np.flatnonzero(curves["step"].to_numpy() == 0)
        keys = zip(*(curves[key].gather(starts).to_list() for key in _KEYS[:2]), strict=True)
        for (point, method), own in zip(keys, np.split(moments, starts[1:]), strict=False):
            self._sums(point, method, len(own))[: len(own)] += own

    def _sums(self, point: int, method: str, seen: int) -> Floats:
        sums = self._moments.get((point, method))
        steps = self._steps[point] if self._steps else seen
        if sums is None or len(sums) < steps:
            longer = self._moments[point, method] = np.zeros((steps, 3, len(self._names)))
            if sums is not None:
                longer[: len(sums)] = sums
            return longer
        return sums

    def frames(self) -> Iterator[pl.DataFrame]:
        """Yield the means and their intervals, for each point and method."""
        for (point, method), sums in sorted(self._moments.items(), key=lambda item: item[0][0]):
            count, total, squares = sums.transpose(1, 2, 0).copy()
            mean = total / np.where(count > 0, count, np.nan)
            spread = np.sqrt(np.maximum(squares - total * mean, 0) / np.maximum(count - 1, 1))
            columns = {"point": point, "method": method, "step": np.arange(mean.shape[1])}
            widths = half_widths(spread, count)
            for name, own_mean, own_width in zip(self._names, mean, widths, strict=True):
                columns |= {name: own_mean, f"{name}_ci95": own_width}
            yield frame_of([columns])
