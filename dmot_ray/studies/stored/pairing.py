"""Which sweep points of two studies can be compared, and whether their runs are paired."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from dmot_ray.config.keys import PATH_KEYS, REFERENCE_KEYS
from dmot_ray.config.loading import flat
from dmot_ray.config.study import Config
from dmot_ray.config.sweep import sweep_points
from dmot_ray.studies.stored.code import Revisions, stored_revisions
from dmot_ray.studies.stored.results import StoredStudy

MACHINE = "on machine"  # No metric can have this name.
UNKNOWN_MACHINE = "not recorded"
_OF_SIMULATION = (
    "seed",
    "steps",
    "dt",
    "area",
    "objects",
    "sensors",
    "obstacles",
    "clutter_regions",
)
_OF_RECORDINGS = ("steps", "dt")
_OF_METHODS = ("fusion", "tracker")
_DATA = "the data"


class Setting(NamedTuple):
    """What one sweep point of a study ran on. Each field has values by dotted key.

    Attributes:
        scenario: All that decides the truth and the scans, with the seed.
        scoring: The rules of the built-in metrics.
        custom: By the name of each of the user's metrics, its class, options and revision.
        swept: The keys that the study sweeps.
        every: The whole config.
    """

    scenario: dict[str, Any]
    scoring: dict[str, Any]
    custom: dict[str, Any]
    swept: dict[str, Any]
    every: dict[str, Any]

    def unlike(self, other: "Setting") -> tuple[str, ...]:
        """Return the user's metrics that have one name at two points, and are not the same."""
        return tuple(
            name for name, own in self.custom.items() if other.custom.get(name, own) != own
        )

    def answers_to(self, other: "Setting") -> bool:
        """Say whether it is at the same place of its sweep as a point of another study.

        A sweep over a method's own settings is compared with the one setting that the other has.
        """
        own = [key for key in self.swept if key.partition(".")[0] not in _OF_METHODS]
        keys = {*own, *other.swept} - {"fusion.methods"}
        if keys & {*PATH_KEYS} and self.scenario.get(_DATA) != other.scenario.get(_DATA):
            return False
        return all(self.every.get(key) == other.every.get(key) for key in keys - {"data.path"})


def differing(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Return the keys that have other values in two mappings."""
    return [key for key in {**one, **other} if one.get(key) != other.get(key)]


def _setting(
    config: Config, values: Mapping[str, Any], data: Mapping[str, Any], revisions: Revisions
) -> Setting:
    every = flat(config)
    fitted = data.get("fitted", {})
    every |= {key: value for key, value in fitted.items() if key in every and key != "origin"}
    sections = (
        "dimensions",
        "origin",
        *(_OF_RECORDINGS if config.detections.path else _OF_SIMULATION),
    )
    scenario = {
        key: value
        for key, value in every.items()
        if key.partition(".")[0] in sections and not {"tracker", "assumed"} & {*key.split(".")}
    }
    scenario[_DATA] = data.get("truth_sha256")
    scoring = {
        key: value
        for key, value in every.items()
        if key.startswith("metrics.") and key.count(".") == 1 and key not in REFERENCE_KEYS
    }
    roots = tuple(f"{key}." for key in values)
    swept = {key: value for key, value in every.items() if f"{key}.".startswith(roots)}
    custom = {
        name: (each.metric, each.options, revisions.get(f"metric {each.metric}"))
        for name, each in config.metrics.custom.items()
    }
    return Setting(scenario, scoring, custom, swept, every)


def settings_of(
    config: Config, inputs: Sequence[Mapping[str, Any]], revisions: Revisions
) -> list[Setting]:
    """Return that of each sweep point of a study, given its manifest's `inputs` and `revisions`."""
    data = {point: each for each in inputs for point in each["points"]}
    points = enumerate(sweep_points(config, stored=True))
    return [
        _setting(own, values, data.get(number, {}), revisions) for number, (values, own) in points
    ]


def stored_settings(study: StoredStudy) -> list[Setting]:
    """Return those of a stored study."""
    return settings_of(study.config, study.manifest["inputs"], stored_revisions(study.manifest))


def placement_of(study: StoredStudy) -> str:
    """Return the placements that a study's runs have had."""
    timing = study.table("timing")
    used = timing["placement"].drop_nulls() if "placement" in timing.columns else ()
    return " and ".join(sorted(set(used))) or study.config.placement


def with_machines(summary: pl.DataFrame, timing: pl.DataFrame) -> pl.DataFrame:
    """Add to a study's summary the `MACHINE` that made each row."""
    if not len(summary) or "machine" not in timing.columns:
        return (
            summary.with_columns(pl.lit(UNKNOWN_MACHINE).alias(MACHINE))
            if len(summary)
            else summary
        )
    made = timing.select(
        "point", "run", pl.col("machine").alias(MACHINE), method=pl.col("methods").str.split(",")
    )
    made = made.explode("method", empty_as_null=True).unique(["point", "run", "method"])
    joined = summary.join(made, on=["point", "run", "method"], how="left", maintain_order="left")
    return joined.with_columns(pl.col(MACHINE).fill_null(UNKNOWN_MACHINE))
