"""The means of a run, and their sums over a study. NumPy adds, in an order that nothing changes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from dmot_ray.metrics.intervals import half_widths
from dmot_ray.metrics.registry import KEY_COLUMNS, Quantity
from dmot_ray.numerics.types import Floats
from dmot_ray.studies.stored.frames import Block, frame_of

_KEYS = KEY_COLUMNS[:3]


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
    columns = {key: [block[key] for block in blocks] for key in _KEYS}
    kinds = dict(zip(_KEYS, (pl.Int64, pl.String, pl.Int64), strict=True))
    return pl.DataFrame(
        {**columns, **dict(zip(metrics, means, strict=True))},
        schema_overrides=kinds,
        nan_to_null=True,
    )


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
    return frame_of(curve_of(block, metrics) for block in steps)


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
