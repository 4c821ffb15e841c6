"""The tables of a results folder: their columns, and ways to take them apart."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.metrics.intervals import Interval, mean_interval
from dmot_ray.metrics.registry import METRICS, Quantity
from dmot_ray.models.state import PLANE
from dmot_ray.tracking.settings import LEARNT_FIGURES

_STATE = dict.fromkeys(PLANE.names, float)
_RUN = {"point": int, "run": int}
KEPT_COLUMNS: dict[str, dict[str, Any]] = {
    "truth": {**_RUN, "step": int, "track": int, **_STATE},
    "estimates": {
        **_RUN,
        "step": int,
        "node": int,
        "birth_step": int,
        "birth_index": int,
        **_STATE,
    },
    "tracks": {
        "point": int,
        "method": str,
        **_RUN,
        "node": int,
        "step": int,
        "track": int,
        **_STATE,
    },
    "covariances": {
        **{"point": int, "method": str, **_RUN, "node": int, "step": int, "track": int},
        **dict.fromkeys(PLANE.spread_names, float),
    },
    "sensors": {
        **_RUN,
        **{"node": int, "kind": str, "x": float, "y": float},
        **dict.fromkeys(("view_x", "view_y"), list[float]),
    },
    "links": {**_RUN, "node": int, "neighbour": int},
    "receptions": {
        **{"point": int, "method": str, **_RUN},
        **dict.fromkeys(("sender", "receiver", "meant", "received"), int),
    },
    "loads": {
        **{"point": int, "method": str, **_RUN},
        **{"node": int, "airtime": float, "transmitted_bytes": float},
    },
    "learnt": {
        **{"point": int, "method": str, **_RUN, "step": int, "node": int},
        **dict.fromkeys(LEARNT_FIGURES, float),
    },
    "detections": {
        **_RUN,
        **{"step": int, "node": int},
        **dict.fromkeys(("time", "x", "y", "bearing"), float),
    },
    "poses": {**_RUN, "step": int, "node": int, **dict.fromkeys(("x", "y", "heading"), float)},
    "terrain": {
        **{**_RUN, "kind": str, "top": float},
        **dict.fromkeys(("outline_x", "outline_y"), list[float]),
    },
}
KEPT_TABLES = tuple(KEPT_COLUMNS)
OF_A_GROUP = ("truth", "estimates", "sensors", "detections", "poses", "terrain")
"""The kept tables that a group of sweep points has once, under the first of them."""
TIMING_COLUMNS: dict[str, Any] = {
    **_RUN,
    **{"nodes": int, "cores": int, "actors": int, "wall_s": float, "cpu_s": float},
    **{"peak_bytes": int, "idle_bytes": int, "steps": int, "placement": str},
    **{"started": float, "shared_by": int},
}
TABLES = ("summary", "tails", "steps", "curves", "timing", *KEPT_TABLES)


def value_text(value: Any) -> str:
    """Return a swept value as it is shown."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def split_by_method(table: pl.DataFrame) -> dict[tuple[int, str], pl.DataFrame]:
    """Split a table by sweep point and method: points in order, methods as they come."""
    parts = table.partition_by("point", "method", as_dict=True) if len(table) else {}
    return {(int(key[0]), str(key[1])): parts[key] for key in sorted(parts, key=lambda key: key[0])}


def with_every_metric(table: pl.DataFrame, others: Iterable[str] = ()) -> pl.DataFrame:
    """Return a table of steps or runs, with nulls for built-in and other metrics that it lacks."""
    missing = [name for name in {**METRICS, **dict.fromkeys(others)} if name not in table.columns]
    if not len(table):
        return table
    return table.with_columns(pl.lit(None, pl.Float64).alias(name) for name in missing)


def own_metrics(manifest: Mapping[str, Any]) -> dict[str, Quantity]:
    """Return the user's own metrics in a study or a tuning. No code of theirs is needed."""
    try:
        own = {name: Quantity(**each) for name, each in manifest.get("metrics", {}).items()}
        for each in own.values():
            _ = f"{each.title} {each.sign:.{each.digits}f}"
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"the metrics in its manifest.json are damaged: {error!r}.") from error
    return own


def intervals(runs: pl.DataFrame) -> dict[str, Interval]:
    """Return the mean over some rows of the summary, of each of its metrics."""
    metrics = runs.columns[runs.columns.index("run") + 1 :]
    return {metric: mean_interval(runs[metric].to_numpy()) for metric in metrics}


def values_label(values: Mapping[str, Any]) -> str:
    """Return the swept values of a point as `key=value, ...`."""
    return ", ".join(f"{key}={value_text(value)}" for key, value in values.items())
