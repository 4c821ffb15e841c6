"""A results folder, opened for reading. This runs no code of the study's, and loads no plug-in."""

import functools
import io
import json
import os
import warnings
from collections.abc import Callable
from typing import Any

import polars as pl

from dmot_ray.config.loading import validate
from dmot_ray.config.study import Config
from dmot_ray.config.yaml_text import parse_yaml
from dmot_ray.errors import InputError, suggest
from dmot_ray.metrics.registry import KEY_COLUMNS, METRICS, Quantity
from dmot_ray.sections import MAX_NODES
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.stored.contents import Contents
from dmot_ray.studies.stored.frames import swept_columns, with_keys
from dmot_ray.studies.stored.gathering import Gathering
from dmot_ray.studies.stored.journal import Journal
from dmot_ray.studies.stored.means import blocks_of, tails_of, with_tails
from dmot_ray.studies.stored.pieces import runs_done
from dmot_ray.studies.stored.tables import (
    KEPT_COLUMNS,
    OF_A_GROUP,
    TABLES,
    TIMING_COLUMNS,
    intervals,
    own_metrics,
    split_by_method,
    values_label,
)

FORMAT_VERSION = 10
REFERENCE = "reference.parquet"
Choice = Callable[[pl.LazyFrame], pl.LazyFrame]
_MANIFEST_KEYS = {"format_version", "study_id", "created", "status", "points", "groups", "failures"}
_OPTIONAL = {**KEPT_COLUMNS, "timing": {**TIMING_COLUMNS, "methods": str, "machine": str}}


class StoredStudy:
    """The tables, the manifest and the config in a results folder. `Results` adds figures."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self._folder = folder = Folder(location)
        if "manifest.json" not in folder.names():
            raise InputError(f"{folder}: is not a results folder: it has no manifest.json.")
        try:
            self.manifest: dict[str, Any] = json.loads(folder.read("manifest.json"))
            if "tuning_format" in self.manifest:
                raise InputError(f"{folder}: holds a tuning, and not a study; `Tuning` opens it.")
            if (version := self.manifest["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{folder}: has format {version}; upgrade dmot-ray to open it.")
            if missing := _MANIFEST_KEYS - set(self.manifest):
                raise KeyError(min(missing))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{folder}: its manifest.json is damaged: {error!r}.") from error
        self._own_metrics = own_metrics(self.manifest)
        self.config: Config = self._stored_config()
        try:
            self._contents = Contents.of(self.manifest, self.config.runs)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{folder}: its manifest.json is damaged: {error!r}.") from error
        self._made: dict[str, pl.DataFrame] = {}
        self._warns = not self.finished

    def _stored_config(self) -> Config:
        """The manifest has the config that was run, since users edit `config.yaml`."""
        if "config" in self.manifest:
            where = f"{self._folder}/manifest.json"
            return validate(Config, self.manifest["config"], where, stored=True)
        where = f"{self._folder}/config.yaml"
        data = parse_yaml(self._folder.read("config.yaml").decode(errors="replace"), where)
        return validate(Config, data, where, stored=True)

    def __repr__(self) -> str:
        state = "" if self.finished else f", unfinished: {progress_text(self)}"
        return f"<Results of {self.config.name!r} in {self.location!r}{state}>"

    @property
    def finished(self) -> bool:
        """False while the study runs, and after it was stopped."""
        return bool(self.manifest["status"] != "running")

    @functools.cached_property
    def _journal(self) -> Journal:
        return Journal(self._folder, METRICS | self._own_metrics)

    @property
    def location(self) -> str:
        """The folder's path or URI, with no credentials."""
        return str(self._folder)

    def table(self, name: str) -> pl.DataFrame:
        """Read a table. One that the study did not keep has no rows.

        The tables are summary, tails, steps, curves and timing; and of the kept runs truth,
        estimates, tracks, covariances, sensors, links, detections, poses, terrain, receptions,
        loads and learnt.
        """
        if self._warns:
            self._warns = False
            warnings.warn(unfinished_note(self), stacklevel=2)
        return self._read(name, lambda table: table)

    def _read(self, name: str, choose: Choice) -> pl.DataFrame:
        if name not in TABLES:
            raise InputError(f"there is no table '{name}'. {suggest(name, TABLES)}")
        file = f"{name}.parquet"
        if not self.finished:
            if name not in self._made:
                self._made[name] = Gathering(self._journal, self._contents).table(name)
            made = self._made[name]
            return choose(made.lazy() if made.width else _empty(name)).collect()
        if name == "tails" and not self._folder.has(file):
            return choose(self._tails_from_steps.lazy()).collect()
        if not self._folder.has(file) and (name in _OPTIONAL or self.manifest["failures"]):
            return choose(_empty(name)).collect()
        try:
            return choose(pl.scan_parquet(io.BytesIO(self._folder.read(file)))).collect()
        except (pl.exceptions.PolarsError, OSError) as error:
            raise InputError(f"{self._folder}: {file} is damaged: {error}") from error

    @functools.cached_property
    def _tails_from_steps(self) -> pl.DataFrame:
        """Formats 1 to 7 do not store them."""
        metrics = with_tails(METRICS | self._own_metrics)
        wanted = pl.selectors.by_name(*KEY_COLUMNS, *metrics, require_all=False)
        steps = self._read("steps", lambda table: table.select(wanted))
        tails = tails_of(blocks_of(steps, metrics), metrics).sort("point", maintain_order=True)
        return with_keys(tails, swept_columns(self.manifest["points"]))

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


def _empty(name: str) -> pl.LazyFrame:
    return pl.LazyFrame(schema=_OPTIONAL.get(name))


def open_results(location: str | os.PathLike[str]) -> StoredStudy:
    """Open results for a caller that itself says when they are unfinished."""
    results = StoredStudy(location)
    results._warns = False
    return results


def progress_text(results: StoredStudy) -> str:
    """Say how many of an unfinished study's runs are saved."""
    contents = results._contents
    return f"{runs_done(results._journal, contents):,} of {contents.total:,} runs"


def unfinished_note(results: StoredStudy) -> str:
    """Say that a study is unfinished, if it is, and how to go on."""
    if results.finished:
        return ""
    return (
        f"UNFINISHED: {results.config.name} has {progress_text(results)}, and its figures are of "
        f"those alone. If it was stopped, go on with: dmot run {results.location}/config.yaml "
        f"--out {results.location} (a smaller --runs ends it sooner)"
    )


def folder_of(results: StoredStudy) -> Folder:
    """Return the folder behind some results."""
    return results._folder


def contents_of(results: StoredStudy) -> Contents:
    """Return which runs some results consist of."""
    return results._contents


def journal_of(results: StoredStudy) -> Journal:
    """Return the saved runs of some results, as they were when this was first asked."""
    return results._journal


def own_metrics_of(results: StoredStudy) -> dict[str, Quantity]:
    """Return the user's own metrics in some results."""
    return results._own_metrics


def first_run(
    results: StoredStudy, name: str, choose: Choice = lambda table: table
) -> pl.DataFrame:
    """Read a choice from run 0 of a kept table; of `tracks`, each point's first fusing node's."""
    own: list[pl.Expr] = [pl.col("run") == 0]
    if name == "tracks":
        nodes = results._read(name, lambda table: table.group_by("point").agg(pl.col("node").min()))
        pairs = nodes["point"] * MAX_NODES + nodes["node"]
        own.append((pl.col("point") * MAX_NODES + pl.col("node")).is_in(set(pairs)))
    return results._read(name, lambda table: choose(table.filter(own)))


def kept_rows(results: StoredStudy, name: str, run: int, point: int, **keys: Any) -> pl.DataFrame:
    """Read the rows of one run at one sweep point, and with some other values, from a table."""
    if name in OF_A_GROUP:
        point = next(group[0] for group in results.manifest["groups"] if point in group)
    return results._read(name, lambda table: table.filter(run=run, point=point, **keys))


def fitted_at(results: StoredStudy, point: int) -> dict[str, Any]:
    """Return the values that `auto` stood for at a sweep point, by dotted key."""
    inputs = [each for each in results.manifest["inputs"] if point in each["points"]]
    return dict(inputs[0].get("fitted", {})) if inputs else {}


def point_label(results: StoredStudy, point: int) -> str:
    """Return a sweep point as `key=value, ...`."""
    return values_label(results.manifest["points"][point])
