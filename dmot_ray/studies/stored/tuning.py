"""The folder of a tuning, opened for reading. Its manifest has all its results."""

import json
import os
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from dmot_ray.config.loading import validate
from dmot_ray.config.study import Config
from dmot_ray.config.tune import Tune
from dmot_ray.config.yaml_text import parse_yaml
from dmot_ray.errors import InputError
from dmot_ray.metrics.intervals import Interval, mean_interval
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.stored.tables import value_text

TUNING_FORMAT = 2
Scores = dict[str, float | None]
"""Of one run, by metric; None where a metric is undefined."""


class Trial(NamedTuple):
    """One setting that was tried.

    Attributes:
        number: From 0, which is the config as it stands and has no `values`.
        values: By dotted key.
        scores: Of each of the common runs that it got.
        loss: The mean of the tuned score, with the sign that makes less better. For a trial that
            was stopped, it is the best trial's, plus their mean difference. None if it failed.
        state: `complete`, `stopped` or `failed`.
        cause: Why it failed.
    """

    number: int
    values: dict[str, Any]
    scores: list[Scores]
    loss: float | None
    state: str
    cause: str = ""


def best_of(trials: list[Trial]) -> Trial:
    """Return the complete trial of least loss; of equal ones, the first."""
    complete = (trial for trial in trials if trial.state == "complete")
    return min(complete, key=lambda trial: (trial.loss, trial.number))


def is_tuning(location: str | os.PathLike[str]) -> bool:
    """Say whether a folder holds a tuning."""
    folder = Folder(location)
    try:
        return "manifest.json" in folder.names() and "tuning_format" in json.loads(
            folder.read("manifest.json")
        )
    except (ValueError, TypeError, RecursionError):
        return False


class Tuning:
    """What `tune` has stored: its trials, the best settings, and their confirmation.

    Attributes:
        config: The one that was tuned, with only the tuned method and the whole `tune` section.
        location: The folder's path or URI.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.folder = folder = Folder(location)
        if not is_tuning(location):
            raise InputError(f"{folder}: holds no tuning, or its manifest.json is damaged.")
        self.location, self.manifest = str(folder), json.loads(folder.read("manifest.json"))
        try:
            if (version := self.manifest["tuning_format"]) > TUNING_FORMAT:
                raise InputError(f"{folder}: has format {version}; upgrade dmot-ray to open it.")
            self.tried = sorted(Trial(**each) for each in self.manifest["trials"])
            self._confirmed, self._status = self.manifest["confirmation"], self.manifest["status"]
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder}: its manifest.json is damaged: {error!r}.") from error
        where = f"{folder}/config.yaml"
        data = parse_yaml(folder.read("config.yaml").decode(errors="replace"), where)
        self.config: Config = validate(Config, data, where, stored=True)
        self.settings: Tune = self.config.tune or Tune()

    def __repr__(self) -> str:
        state = "" if self.finished else ", unfinished"
        return f"<Tuning of {self.settings.method} in {self.location!r}{state}>"

    @property
    def finished(self) -> bool:
        """False while it runs, and after it was stopped."""
        return bool(self._status == "complete")

    @property
    def best(self) -> dict[str, Any]:
        """The best values so far, by dotted key; empty if no trial has beaten the start."""
        return best_of(self.tried).values if self.tried else {}

    def trials(self) -> pl.DataFrame:
        """Return a row for each trial: its `state`, `runs`, `score` and values."""
        rows = []
        for number, values, scores, loss, state, _ in self.tried:
            values = values if number else self.manifest["start"]
            score = None if loss is None else self.settings.sign * loss
            row = {"trial": number, "state": state, "runs": len(scores), "score": score}
            for key, span in self.settings.space.items():
                value = values.get(key)
                number_or_none = value if isinstance(value, int | float) else None
                row[key] = value_text(value) if span.choice else number_or_none
            rows.append(row)
        return pl.DataFrame(rows, infer_schema_length=None, strict=False)

    def confirmation(self) -> pl.DataFrame:
        """Return a row for each score on the fresh runs: `start`, `best` and their paired `change`.

        Each is a mean, and has the half-width of its 95% interval in a column that ends in `_ci95`.
        """
        rows = []
        for metric, intervals in self.intervals().items():
            row: dict[str, Any] = {"metric": metric, "runs": intervals[2].count}
            for name, interval in zip(("start", "best", "change"), intervals, strict=True):
                row[name], row[f"{name}_ci95"] = interval[:2]
            rows.append(row)
        return pl.DataFrame(rows).fill_nan(None)

    def intervals(self) -> dict[str, tuple[Interval, Interval, Interval]]:
        """Return what `confirmation` has, the tuned score first; nothing until it has finished."""
        if not self.finished:
            return {}
        found, runs = (
            {},
            [self._confirmed[name] for name in ("start", "best" if self.best else "start")],
        )
        for metric in dict.fromkeys([self.settings.metric, *runs[0]["0"]]):
            start, best = (
                np.array([each[str(k)][metric] for k in range(len(each))], float) for each in runs
            )
            if (change := mean_interval(best - start)).count:
                found[metric] = (mean_interval(start), mean_interval(best), change)
        return found
