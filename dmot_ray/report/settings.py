"""The table of the settings in which some studies differ."""

import os
from collections.abc import Sequence
from typing import Any

import polars as pl

from dmot_ray.config.keys import PATH_KEYS, dotted_items
from dmot_ray.report.entries import study_names
from dmot_ray.report.style import rounded
from dmot_ray.report.tables import ReportTable
from dmot_ray.report.versions import file_digests, plugin_versions
from dmot_ray.studies.stored.results import StoredStudy
from dmot_ray.studies.stored.tables import value_text

_IDLE = (
    *("name", "description", "retries", "keep_runs", "tune"),
    *("keep_code", "plugin_folders", "point_runs"),
)
_PATHS = (*PATH_KEYS, "metrics.reference_study")
_MOST_ROWS, _LONGEST = 40, 80


def _settings(study: StoredStudy) -> dict[str, Any]:
    found = dict(dotted_items(study.config.model_dump(mode="json", exclude=set(_IDLE))))
    inputs = [*study.manifest["inputs"], *study.manifest.get("links", ())]
    found["SHA-256 of the data"] = ", ".join(sorted({each["sha256"][:12] for each in inputs}))
    found.update({key: os.path.basename(found[key]) for key in _PATHS if found.get(key)})
    found.update({f"sweep.{key}": values for key, values in found.pop("sweep")})
    found.update({f"code of {key}": text for key, text in plugin_versions(study).items()})
    for name, digests in file_digests(study).items():
        found[f"SHA-256 of {name}"] = ", ".join(digest[:12] for digest in digests)
    return found


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        value = ", ".join(value)
    text = "-" if value is None or value == "" else value_text(rounded(value, digits))
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def differing_settings(studies: Sequence[StoredStudy]) -> ReportTable:
    """Return a row for each key that can change a result or a time, and that differs."""
    settings, names = [_settings(study) for study in studies], study_names(studies)
    rows = []
    for key in dict.fromkeys(key for each in settings for key in each):
        values = [each.get(key) for each in settings]
        if any(value != values[0] for value in values):
            short = [_cell(value, 4) for value in values]
            rows.append([key, *(short if len(set(short)) > 1 else (_cell(v, 17) for v in values))])
    numbers = pl.DataFrame(rows, ["setting", *(f"in {name}" for name in names)], orient="row")
    note = "A dash stands for a key that is not set. All other settings are the same."
    if len(rows) > _MOST_ROWS:
        note = f"These are the first {_MOST_ROWS} of {len(rows):,}; settings.csv has them all."
    header = ["Setting", *names]
    return ReportTable(
        "settings", "Settings that differ", note, len(header), header, rows[:_MOST_ROWS], numbers
    )
