"""A study's settings as MLflow's parameters, and a name that tells it from others."""

import hashlib
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from dmot_ray.config.keys import EXECUTION_KEYS, PATH_KEYS, REFERENCE_KEYS, dotted_items
from dmot_ray.report.versions import plugin_versions
from dmot_ray.studies.stored.results import StoredStudy
from dmot_ray.studies.stored.tables import value_text
from dmot_ray.studies.stored.tuning import Tuning
from dmot_ray.text import redact

MOST_SETTINGS = 2000
_MOST_NAMED = 3
_INDEX = re.compile(r"(?<=\.)\d+(?=\.)")
Params = Mapping[str, str]


def study_key(results: StoredStudy | Tuning) -> str:
    """Return a study's id, as it is safe in a filter or an address."""
    return re.sub(r"\W", "", str(results.manifest["study_id"]), flags=re.ASCII)


def safe_key(key: str) -> str:
    """Return a key without the signs that MLflow refuses."""
    return re.sub(r"[^\w.\- ]", "_", key)[:200]


def as_params(values: Mapping[str, Any]) -> dict[str, str]:
    """Return values as MLflow stores them."""
    return {safe_key(key): redact(value_text(value))[:6000] for key, value in values.items()}


def settings_of(results: StoredStudy) -> dict[str, str]:
    """Return all that decides a study's results. Of very many, the last are held as a digest."""
    dumped = results.config.model_dump(mode="json", exclude=set(EXECUTION_KEYS))
    items = [item for item in dotted_items(dumped) if item[0] not in (*PATH_KEYS, *REFERENCE_KEYS)]
    items += [(f"code.{key}", text) for key, text in plugin_versions(results).items()]
    inputs = [
        each for key in ("inputs", "links", "obstacles") for each in results.manifest.get(key, ())
    ]
    if files := dict.fromkeys(each["file"] for each in inputs):
        items.append(("files", ", ".join(files)))
    items.sort(key=lambda item: item[0].startswith("sensors."))
    settings, rest = dict(items[:MOST_SETTINGS]), items[MOST_SETTINGS:]
    if rest:
        digest = hashlib.sha256(repr(rest).encode()).hexdigest()[:12]
        settings["further_settings"] = f"{len(rest):,} in config.yaml, digest {digest}"
    return as_params(settings)


def distinct_names(name: str, studies: Sequence[Params]) -> list[str]:
    """Name some studies by the settings in which they differ; equal ones get a number."""
    keys = dict.fromkeys(key for each in studies for key in each)
    # A section that is null in one study and a mapping in another is told by the mapping's keys.
    sections = {key.rpartition(".")[0] for key in keys}
    columns = {
        key: tuple(each.get(key, "unset") for each in studies)
        for key in keys
        if key not in sections
    }
    differing = {key: values for key, values in columns.items() if len(set(values)) > 1}
    for key, values in list(differing.items()):  # Such as the noise of every sensor.
        pattern = _INDEX.sub("*", key)
        alike = (
            [each for each in columns if _INDEX.sub("*", each) == pattern]
            if key in differing
            else []
        )
        if len(alike) > 1 and all(columns[each] == values for each in alike):
            differing = {k: v for k, v in differing.items() if k not in alike} | {pattern: values}
    shown = list(itertools.islice(differing.items(), _MOST_NAMED))
    names: list[str] = []
    for number in range(len(studies)):
        parts = [f"{key}={values[number][:40]}" for key, values in shown]
        parts += ["..."] * (len(differing) > len(shown))
        names.append(f"{name} {', '.join(parts)}".strip()[:240])
    return [
        each + (f" ({count})" if (count := names[: number + 1].count(each)) > 1 else "")
        for number, each in enumerate(names)
    ]
