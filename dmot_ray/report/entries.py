"""The rows of a report: each method at each sweep point of each study."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from dmot_ray.config.loading import flat
from dmot_ray.errors import InputError
from dmot_ray.metrics.intervals import Interval
from dmot_ray.report.style import custom_metrics, rounded, short_values
from dmot_ray.studies.stored.code import stored_code, stored_revisions
from dmot_ray.studies.stored.lags import lag_at, marked
from dmot_ray.studies.stored.pairing import (
    MACHINE,
    UNKNOWN_MACHINE,
    placement_of,
    stored_settings,
    with_machines,
)
from dmot_ray.studies.stored.results import REFERENCE, StoredStudy, folder_of
from dmot_ray.studies.stored.tables import intervals, split_by_method, value_text, with_every_metric

_STAMPED = re.compile(r"-\d{8}-\d{6}")  # As the default name of a folder is.
_LONGEST_VALUE = 24


class Entry(NamedTuple):
    """One method at one sweep point of one study.

    Attributes:
        study: Its name in the report.
        point: The number of the sweep point.
        values: The swept ones.
        shown: The same with fewer digits.
        method: Its name.
        runs: Its rows of the summary, with the column `MACHINE`.
        means: Of each metric.
        version: The user's name for its version, if there is one.
        revision: The digest of its code, or the number of a built-in method's revision.
        machines: The kinds on which it was timed.
        lag: The seconds for which it has revised its tracks.
        scoring: Equal for entries that were scored by the same rules.
    """

    study: str
    point: int
    values: dict[str, Any]
    shown: dict[str, Any]
    method: str
    runs: pl.DataFrame
    means: dict[str, Interval]
    version: str
    revision: str
    machines: tuple[str, ...]
    lag: float = 0.0
    scoring: str = ""

    @property
    def title(self) -> str:
        """The method, with any lag."""
        return marked(self.method, self.lag)


def _of_runs(study: str, runs: pl.DataFrame) -> dict[str, Any]:
    """Return the fields of an entry that follow from its runs.

    Nothing says that two studies whose machines are not recorded had the same.
    """
    runs = runs.with_columns(
        pl.col(MACHINE).replace(UNKNOWN_MACHINE, f"{UNKNOWN_MACHINE} in {study}")
    )
    machines = tuple(sorted(set(runs[MACHINE])))
    return {"runs": runs, "means": intervals(runs.drop(MACHINE)), "machines": machines}


def _placed(runs: pl.DataFrame, placement: str) -> pl.DataFrame:
    """Name the placement with the machine, as times depend on both."""
    return runs.with_columns(pl.col(MACHINE) + f", placement {placement}") if len(runs) else runs


def _by_settings(studies: Sequence[StoredStudy]) -> list[str]:
    """Return each study's name, with its value of the first key that tells them all apart."""
    settings = [flat(study.config) for study in studies]
    for key in settings[0]:
        texts = [value_text(rounded(each.get(key), 6)) for each in settings]
        if len(set(texts)) == len(texts) and max(map(len, texts)) <= _LONGEST_VALUE:
            return [f"{s.config.name} {key}={t}" for s, t in zip(studies, texts, strict=True)]
    return [study.config.name for study in studies]


def study_names(studies: Sequence[StoredStudy]) -> list[str]:
    """Return a different name for each study. A folder's name serves only if a user chose it."""
    names = [study.config.name for study in studies]
    if len(set(names)) == len(names):
        return names
    folders = [study.location.rstrip("/").rpartition("/")[2] for study in studies]
    numbered = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    told = _by_settings(studies) if any(map(_STAMPED.search, folders)) else folders
    return told if len(set(told)) == len(told) else numbered


def entries(studies: Sequence[StoredStudy]) -> list[Entry]:
    """Return every entry of some studies, with the methods in one order at all sweep points."""
    found = []
    custom = custom_metrics(studies)
    placements = [placement_of(study) for study in studies]
    for name, study, placement in zip(study_names(studies), studies, placements, strict=True):
        summary = with_machines(with_every_metric(study.summary, custom), study.table("timing"))
        if len(set(placements)) > 1:
            summary = _placed(summary, placement)
        parts = split_by_method(summary)
        settings = stored_settings(study)
        revisions = stored_revisions(study.manifest)
        code = stored_code(study.manifest)
        methods = list(dict.fromkeys(method for _, method in parts))
        shown = short_values(study.manifest["points"])
        for point, method in sorted(parts, key=lambda key: (key[0], methods.index(key[1]))):
            entry = Entry(
                study=name,
                point=point,
                values=study.manifest["points"][point],
                shown=shown[point],
                method=method,
                version=code[method].version if method in code else "",
                revision=str(revisions.get(method, "")),
                lag=lag_at(study, point, method),
                scoring=repr(settings[point].scoring),
                **_of_runs(name, parts[point, method]),
            )
            found.append(entry)
    return found


def reference_entries(study: StoredStudy, named: Mapping[str, StoredStudy]) -> dict[int, Entry]:
    """Return, by a study's sweep point, the copy that it has of its reference in another study.

    That study gets a name that none of some `named` ones has.
    """
    about = study.manifest.get("reference")
    if not about or not folder_of(study).has(REFERENCE):
        return {}
    name = about["study"] + (" (reference)" if about["study"] in named else "")
    try:
        table = pl.read_parquet(io.BytesIO(folder_of(study).read(REFERENCE)))
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(f"{study.location}: {REFERENCE} is damaged: {error}") from error
    if "placement" in about and about["placement"] != placement_of(study):
        table = _placed(table, about["placement"])
    parts = split_by_method(table)
    method = about["method"]
    fields = {key: about[key] for key in ("method", "version", "revision")}
    lags = [math.inf if lag == "all" else float(lag) for lag in about.get("lags", ())]
    return {
        own: Entry(
            name,
            theirs,
            {},
            {},
            lag=lags[theirs] if lags else 0.0,
            **fields,
            **_of_runs(name, parts[theirs, method]),
        )
        for own, theirs in enumerate(about["points"])
        if (theirs, method) in parts
    }


def tails_of(study: StoredStudy) -> dict[tuple[int, str], dict[str, Interval]]:
    """Return, by sweep point and method, the mean over the runs of each column of `tails`."""
    return {key: intervals(runs) for key, runs in split_by_method(study.table("tails")).items()}


def spread_of_runs(entry: Entry, metric: str) -> dict[str, float]:
    """Return the median and the 95th percentile of a metric's means in an entry's runs."""
    runs = entry.runs[metric].drop_nulls().to_numpy()
    found = np.quantile(runs, [0.5, 0.95]).tolist() if len(runs) else [math.nan] * 2
    return dict(zip(("runs_median", "runs_p95"), found, strict=True))
