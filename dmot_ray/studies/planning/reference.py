"""The method from which a study's paired differences are taken, here or in another study."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from dmot_ray.config.study import Config
from dmot_ray.config.sweep import methods_of
from dmot_ray.errors import InputError, suggest
from dmot_ray.studies.stored.code import stored_code, stored_revisions
from dmot_ray.studies.stored.lags import lag_at, lag_text
from dmot_ray.studies.stored.pairing import (
    Setting,
    differing,
    placement_of,
    stored_settings,
    with_machines,
)
from dmot_ray.studies.stored.results import open_results


class Reference(NamedTuple):
    """A method of another study.

    Attributes:
        about: For the manifest: its `study`, `method`, `version` and `revision`, and in `points`
            the point there that each of this study's is paired with, or None.
        runs: Its rows of that study's summary.
    """

    about: dict[str, Any]
    runs: pl.DataFrame


def check_reference(config: Config) -> None:
    """Refuse a reference that is to be among a study's own methods, and is not."""
    name = config.metrics.reference
    methods = methods_of(config) if name else []
    if config.metrics.reference_study and not name:
        raise InputError("metrics.reference_study needs metrics.reference, one of its methods.")
    if name and name not in methods and not config.metrics.reference_study:
        raise InputError(
            f"metrics.reference: '{name}' is not among fusion.methods. {suggest(name, methods)} If "
            "it is another study's, give that study's folder as metrics.reference_study."
        )


def _obstacles(own: Setting, other: Setting) -> list[str]:
    found = [*differing(own.scenario, other.scenario), *differing(own.scoring, other.scoring)]
    return found or ([] if own.answers_to(other) else ["the swept values"])


def _counterpart(own: Setting, theirs: Mapping[int, Setting]) -> int | None:
    answering = (point for point, each in theirs.items() if own.answers_to(each))
    return next((point for point in answering if not _obstacles(own, theirs[point])), None)


def read_reference(config: Config, own: Sequence[Setting]) -> Reference | None:
    """Read the reference of a study that has it in another, for its `own` sweep points."""
    name = config.metrics.reference
    if not name or not config.metrics.reference_study:
        return None
    try:
        other = open_results(config.metrics.reference_study)
    except InputError as error:
        raise InputError(
            f"metrics.reference_study: {error} Give the place where that study is now, or set "
            "both it and metrics.reference to null."
        ) from error
    methods = set(other.summary.get_column("method", default=[]))
    if name not in methods:
        raise InputError(
            f"metrics.reference: {other.location} has no run of '{name}'. "
            + suggest(name, sorted(methods))
        )
    runs = with_machines(other.summary, other.table("timing")).filter(pl.col("method") == name)
    every = stored_settings(other)
    theirs = {point: every[point] for point in runs["point"].unique().sort()}
    points = [_counterpart(each, theirs) for each in own]
    if all(point is None for point in points):
        keys = min((_obstacles(own[0], each) for each in theirs.values()), key=len)
        raise InputError(
            f"metrics.reference_study: no run of {other.location} can be paired with this study's, "
            f"as they differ in {', '.join(keys[:10])}."
        )
    code = stored_code(other.manifest).get(name)
    about = {
        "study": other.location.partition("?")[0].rstrip("/").rpartition("/")[2],
        "study_id": other.manifest["study_id"],
        "method": name,
        "version": code.version if code else "",
        "revision": str(stored_revisions(other.manifest).get(name, "")),
        "points": points,
        "placement": placement_of(other),
    }
    lags = [lag_at(other, point, name) for point in range(len(other.manifest["points"]))]
    if any(lags):
        about["lags"] = list(map(lag_text, lags))
    pairs = [(own[n], theirs[point]) for n, point in enumerate(points) if point is not None]
    unlike = {metric for one, other_one in pairs for metric in one.unlike(other_one)}
    return Reference(about, runs.drop(*other.manifest["points"][0], *unlike))
