"""A study's figures as the metrics of MLflow."""

import math
from collections.abc import Iterable

import polars as pl

from dmot_ray.metrics.intervals import Interval
from dmot_ray.metrics.registry import TIMES
from dmot_ray.report.entries import Entry, spread_of_runs
from dmot_ray.report.growth import Law
from dmot_ray.report.pairs import Difference
from dmot_ray.studies.stored.tables import intervals

_NOT_LOGGED = ("objects", "delivered_bytes")  # Of the curves.
_MOST_POINTS = 500
Value = tuple[str, float, int]
"""A metric's key, value and step."""


def _with_intervals(means: dict[str, Interval], step: int) -> list[Value]:
    values = []
    for name, interval in means.items():
        values += [(name, interval.mean, step), (f"{name}_ci95", interval.half_width, step)]
    return values


def mean_values(runs: pl.DataFrame, step: int) -> list[Value]:
    """Return the mean of each metric over some runs, with its interval."""
    return [*_with_intervals(intervals(runs), step), ("runs", float(len(runs)), step)]


def tail_values(entry: Entry, tails: dict[str, Interval]) -> list[Value]:
    """Return an entry's medians, 95th percentiles and worst nodes."""
    values = _with_intervals({f"tails/{name}": interval for name, interval in tails.items()}, 0)
    for metric in (name for name in entry.means if f"{name}_median" in tails):
        spread = spread_of_runs(entry, metric).items()
        values += [(f"tails/{metric}_{name}", value, 0) for name, value in spread]
    return values


def difference_values(difference: Difference) -> list[Value]:
    """Times from different machines are left out, as a number in MLflow can bear no mark."""
    shown = {
        f"diff/{name}": interval
        for name, interval in difference.values.items()
        if difference.is_timed_alike or name not in TIMES
    }
    return [*_with_intervals(shown, 0), ("diff/runs", float(difference.runs), 0)]


def curve_values(curve: pl.DataFrame) -> list[Value]:
    """Return the means over time, thinned."""
    curve = curve.gather_every(math.ceil(len(curve) / _MOST_POINTS))
    return [
        (f"by_step/{name}", value, step)
        for name in curve.columns
        if f"{name}_ci95" in curve.columns and name not in _NOT_LOGGED
        for step, value in curve.select("step", name).drop_nulls().rows()
    ]


def growth_values(laws: Iterable[Law]) -> tuple[list[Value], list[Value]]:
    """Return the exponents, and the curves against the number of nodes, which is their step."""
    exponents, curves = list[Value](), list[Value]()
    for law in laws:
        exponents.append((f"exponent/{law.metric}", law.exponent, 0))
        sizes = zip(law.nodes, law.means, strict=True)
        curves += [(f"by_nodes/{law.metric}", y.mean, nodes) for nodes, y in sizes]
    return exponents, curves
