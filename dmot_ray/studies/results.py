"""A results folder, opened for reading. This runs no code of the study's, and loads no plug-in."""

import functools
import io
import json
import os
from collections.abc import Callable
from typing import Any

import polars as pl

from dmot_ray.config.base import MAX_NODES
from dmot_ray.config.loading import validate
from dmot_ray.config.study import Config
from dmot_ray.config.yaml_text import parse_yaml
from dmot_ray.errors import InputError, suggest
from dmot_ray.metrics.intervals import Interval, mean_interval
from dmot_ray.studies.folder import Folder

FORMAT_VERSION = 2
_SINCE_FORMAT_2 = ("mota", "idf1", "hota")
_STATE = dict.fromkeys(("x", "vx", "y", "vy"), float)
_RUN = {"point": int, "run": int}
_KEPT_COLUMNS: dict[str, dict[str, Any]] = {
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
    "sensors": {
        **_RUN,
        **{"node": int, "kind": str, "x": float, "y": float},
        **dict.fromkeys(("view_x", "view_y"), list[float]),
    },
    "links": {**_RUN, "node": int, "neighbour": int},
    "detections": {
        **_RUN,
        **{"step": int, "node": int},
        **dict.fromkeys(("time", "x", "y", "bearing"), float),
    },
    "poses": {**_RUN, "step": int, "node": int, **dict.fromkeys(("x", "y", "heading"), float)},
}
KEPT_TABLES = tuple(_KEPT_COLUMNS)
TABLES = ("summary", "steps", "curves", *KEPT_TABLES)
Choice = Callable[[pl.LazyFrame], pl.LazyFrame]
_MANIFEST_KEYS = {"format_version", "study_id", "created", "status", "points", "groups", "failures"}


def value_text(value: Any) -> str:
    """Return a swept value as it is shown."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


class Results:
    """What a study stored.

    Attributes:
        manifest: Versions, inputs, sweep points, status and failures; docs/results-folder.md.
        config: The config that reruns the study.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self._folder = folder = Folder(location)
        if "manifest.json" not in folder.names():
            raise InputError(f"{folder}: is not a results folder: it has no manifest.json.")
        try:
            self.manifest: dict[str, Any] = json.loads(folder.read("manifest.json"))
            if (version := self.manifest["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{folder}: has format {version}; upgrade dmot-ray to open it.")
            if missing := _MANIFEST_KEYS - set(self.manifest):
                raise KeyError(min(missing))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{folder}: its manifest.json is damaged: {error!r}.") from error
        where = f"{folder}/config.yaml"
        data = parse_yaml(folder.read("config.yaml").decode(errors="replace"), where)
        self.config: Config = validate(Config, data, where, stored=True)

    def __repr__(self) -> str:
        return f"<Results of {self.config.name!r} in {self.location!r}>"

    @property
    def location(self) -> str:
        """The folder's path or URI, with no credentials."""
        return str(self._folder)

    def table(self, name: str) -> pl.DataFrame:
        """Read summary, steps, curves, truth, estimates, tracks, sensors, links, detections, poses.

        A table that the study did not keep has no rows.
        """
        return self._read(name, lambda table: table)

    def _read(self, name: str, choose: Choice) -> pl.DataFrame:
        if name not in TABLES:
            raise InputError(f"there is no table '{name}'. {suggest(name, TABLES)}")
        file = f"{name}.parquet"
        if self.manifest["status"] == "running":
            raise InputError(
                f"{self._folder}: the study has not finished. If it was stopped, go on with: "
                f"dmot run {self._folder}/config.yaml --out {self._folder} (a smaller --runs ends "
                "it sooner)"
            )
        if not self._folder.has(file) and (name in KEPT_TABLES or self.manifest["failures"]):
            return choose(pl.LazyFrame(schema=_KEPT_COLUMNS.get(name))).collect()
        try:
            return choose(pl.scan_parquet(io.BytesIO(self._folder.read(file)))).collect()
        except (pl.exceptions.PolarsError, OSError) as error:
            raise InputError(f"{self._folder}: {file} is damaged: {error}") from error

    @functools.cached_property
    def summary(self) -> pl.DataFrame:
        """A row for each sweep point, method and run."""
        return self.table("summary")

    def means(self) -> pl.DataFrame:
        """Return a row for each sweep point and method: `runs`, each mean, and its `_ci95`."""
        rows = []
        for (point, method), runs in split_by_method(self.summary).items():
            row = {**runs.row(0, named=True), "point": point, "method": method, "runs": len(runs)}
            for metric, interval in intervals(runs).items():
                row[metric], row[f"{metric}_ci95"] = interval[:2]
            del row["run"]
            rows.append(row)
        return pl.DataFrame(rows, infer_schema_length=None).fill_nan(None)


def folder_of(results: Results) -> Folder:
    """Return the folder behind some results."""
    return results._folder


def first_run(results: Results, name: str, choose: Choice = lambda table: table) -> pl.DataFrame:
    """Read a choice from run 0 of a kept table; of `tracks`, each point's first fusing node's."""
    own: list[pl.Expr] = [pl.col("run") == 0]
    if name == "tracks":
        nodes = results._read(name, lambda table: table.group_by("point").agg(pl.col("node").min()))
        pairs = nodes["point"] * MAX_NODES + nodes["node"]
        own.append((pl.col("point") * MAX_NODES + pl.col("node")).is_in(set(pairs)))
    return results._read(name, lambda table: choose(table.filter(own)))


def split_by_method(table: pl.DataFrame) -> dict[tuple[int, str], pl.DataFrame]:
    """Split a table by sweep point and method: points in order, methods as they come."""
    parts = table.partition_by("point", "method", as_dict=True) if len(table) else {}
    return {(int(key[0]), str(key[1])): parts[key] for key in sorted(parts, key=lambda key: key[0])}


def with_every_metric(table: pl.DataFrame) -> pl.DataFrame:
    """Return a table of steps or runs, with nulls for the metrics that its format did not have."""
    missing = [name for name in _SINCE_FORMAT_2 if name not in table.columns] if len(table) else []
    return table.with_columns(pl.lit(None, pl.Float64).alias(name) for name in missing)


def intervals(runs: pl.DataFrame) -> dict[str, Interval]:
    """Return the mean over some rows of the summary, of each of its metrics."""
    metrics = runs.columns[runs.columns.index("run") + 1 :]
    return {metric: mean_interval(runs[metric].to_numpy()) for metric in metrics}


def point_label(results: Results, point: int) -> str:
    """Return a sweep point as `key=value, ...`."""
    return ", ".join(
        f"{key}={value_text(value)}" for key, value in results.manifest["points"][point].items()
    )
