"""What runs cost, and how error and cost grow with the number of nodes."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from dmot_ray.metrics.intervals import Interval, mean_interval
from dmot_ray.report.style import short_values
from dmot_ray.studies.stored.lags import lag_at, marked
from dmot_ray.studies.stored.results import StoredStudy
from dmot_ray.studies.stored.tables import split_by_method, value_text

_OF_METHODS = ("ospa", "ospa2", "bytes_per_step", "fusing_ms")
_OF_RUNS = ("wall_s", "steps_per_s", "peak_mib", "added_mib")
_LARGEST = 3
Lines = dict[str, dict[int, int]]


class Law(NamedTuple):
    """A quantity at several sizes of a network, and the k of its fit by a × nodesᵏ.

    Attributes:
        metric: The quantity.
        method: Whose it is; empty for a cost of the whole run.
        setting: The other swept keys' values.
        nodes: Ascending.
        means: At each size.
        lag: The method's.
    """

    metric: str
    method: str
    setting: str
    nodes: list[int]
    means: list[Interval]
    lag: float = 0.0

    @property
    def title(self) -> str:
        """The method, with any lag."""
        return marked(self.method, self.lag)

    @property
    def name(self) -> str:
        """The method and the setting."""
        return ", ".join(filter(None, (self.title, self.setting)))

    def fit(self, sizes: int | None = None) -> tuple[float, float]:
        """Return a and k, by least squares on the logarithms at the largest `sizes`, or at all."""
        x, y = np.array(self.nodes, np.float64), np.array([each.mean for each in self.means])
        x, y = (values[y > 0][-(sizes or len(y)) :] for values in (x, y))
        if len(x) < 2:
            return math.nan, math.nan
        slope, level = np.polyfit(np.log(x), np.log(y), 1)
        return math.exp(level), float(slope)

    @property
    def exponent(self) -> float:
        """The k of all sizes."""
        return self.fit()[1]

    @property
    def late_exponent(self) -> float:
        """The k of the three largest sizes, at which fixed costs count least."""
        return self.fit(_LARGEST)[1]


def costs(results: StoredStudy) -> dict[int, pl.DataFrame]:
    """Return the timing of each sweep point's runs, with the columns of `RUN_COSTS`.

    A run to which methods were added later has the sum of its parts' times, and counts its `parts`.
    """
    runs = results.table("timing").group_by("point", "run", maintain_order=True)
    timing = runs.agg(
        pl.col("wall_s", "cpu_s").sum(),
        pl.col("nodes", "steps", "cores", "actors", "shared_by").max(),
        pl.col("peak_bytes", "idle_bytes").get(pl.col("peak_bytes").arg_max()),
        parts=pl.len(),
    ).with_columns(
        steps_per_s=pl.col("steps") / pl.col("wall_s"),
        peak_mib=pl.col("peak_bytes") / 2**20,
        added_mib=(pl.col("peak_bytes") - pl.col("idle_bytes")) / 2**20,
    )
    return {int(part["point"][0]): part for part in timing.sort("point").partition_by("point")}


def size_axis(results: StoredStudy) -> str | None:
    """Return the first axis of the sweep along which each value has its own number of nodes."""
    return _size_sweep(results)[0]


def _size_sweep(results: StoredStudy) -> tuple[str | None, Lines]:
    if results.config.sweep:
        sizes = results.table("timing").select("point", "nodes").unique().sort("point").rows()
        for axis in results.config.sweep:
            if lines := _lines(results, axis, sizes):
                return axis, lines
    return None, {}


def _lines(results: StoredStudy, axis: str, sizes: list[tuple[int, int]]) -> Lines:
    """Return the points by their nodes, for each setting of the other axes, if no size repeats."""
    own, lines = {key.strip() for key in axis.split(",")}, Lines()
    shown = short_values(results.manifest["points"])
    for point, nodes in sizes:
        values = shown[point].items()
        setting = ", ".join(f"{key}={value_text(value)}" for key, value in values if key not in own)
        if lines.setdefault(setting, {}).setdefault(nodes, point) != point:
            return {}
    return {key: dict(sorted(line.items())) for key, line in lines.items() if len(line) > 1}


def growth_laws(results: StoredStudy) -> Iterator[Law]:
    """Yield, quantity by quantity, the laws of a study that sweeps the number of nodes."""
    if not (lines := _size_sweep(results)[1]):
        return
    tables = {(point, ""): runs for point, runs in costs(results).items()}
    scores = split_by_method(results.summary)
    methods = dict.fromkeys(method for _, method in scores)
    tables.update(scores)
    for metric in (*_OF_METHODS, *_OF_RUNS):
        for setting, line in lines.items():
            for method in methods if metric in _OF_METHODS else [""]:
                runs = {n: tables[p, method] for n, p in line.items() if (p, method) in tables}
                means = [mean_interval(each[metric].to_numpy()) for each in runs.values()]
                lag = lag_at(results, min(line.values()), method)
                law = Law(metric, method, setting, list(runs), means, lag)
                if not math.isnan(law.exponent):
                    yield law
