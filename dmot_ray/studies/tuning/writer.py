"""The writing side of a tuning's folder: its config and manifest, and the right to add runs."""

import datetime
import json
import math
import time
import uuid
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import dmot_ray
from dmot_ray.config.keys import PATH_KEYS, REFERENCE_KEYS
from dmot_ray.config.loading import config_yaml, flat
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.planning.revisions import changes
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.matching import as_before, as_it_began, changed_keys
from dmot_ray.studies.running.writer import mark_outdated
from dmot_ray.studies.stored.tuning import TUNING_FORMAT, Scores, Trial, Tuning, is_tuning
from dmot_ray.studies.tuning.candidates import SEED_SHIFT, Candidates

_FREE_KEYS = (
    "runs",
    "placement",
    "cores",
    "retries",
    "description",
    "keep_runs",
    "plugin_folders",
    "keep_code",
    "precision.",
    "tune.trials",
    *REFERENCE_KEYS,
    *PATH_KEYS,
)
_SAVE_EVERY = 2.0  # Seconds.
_LIBRARIES = ("numpy", "numba", "optuna", "ray")


def _refuse_another(stored: Tuning, plan: Plan) -> None:
    free = (*_FREE_KEYS, *as_before(stored.config, plan))
    found = changed_keys(flat(stored.config), flat(plan.config), free)
    if any(trial.state != "failed" for trial in stored.tried) or stored.folder.names("runs"):
        found += changes(stored.manifest, plan.versions).values()
    if not found and stored.manifest["inputs"] != _digests(plan):
        found.append("the data differs")
    if plan.config.tune and any(trial.number >= plan.config.tune.trials for trial in stored.tried):
        found.append(f"tune.trials is {stored.settings.trials} there; it may only grow")
    if found:
        lines = "\n  ".join(found[:20])
        raise InputError(
            f"{stored.location}: holds another tuning. Give a new --out, or mend:\n  {lines}"
        )


def _digests(plan: Plan) -> list[dict[str, str]]:
    data = [{key: each[key] for key in ("sha256", "truth_sha256")} for each in plan.inputs()]
    data += [{"sha256": each["sha256"]} for each in plan.obstacles()]
    return data + [{key: each[key] for key in ("sha256", "links_sha256")} for each in plan.links()]


def as_begun_in(
    location: str | None, config: Config, settings: Mapping[str, Any] | None, terminal: Terminal
) -> Config:
    """Return a config `as_it_began`, if a folder holds a tuning."""
    if location is None or not is_tuning(location):
        return config
    return as_it_began(Tuning(location).config, config, settings, terminal.say)


def earlier_tuning(folder: Folder, plan: Plan) -> Tuning | None:
    """Return the tuning that a folder holds, if any; refuse one that the plan cannot continue."""
    names = folder.names()
    if not names or (
        names == ["config.yaml"]
        and folder.read(names[0]).decode(errors="replace") == config_yaml(plan.config)
    ):
        return None
    if "manifest.json" not in names:
        raise InputError(f"{folder}: holds other files, such as {names[0]}. Give a new --out.")
    _refuse_another(stored := Tuning(folder.given), plan)
    return stored


class TuningWriter:
    """Writes a tuning into a folder that the caller has locked.

    The manifest may lag a moment behind the journal, from which a resumed tuning makes that good.

    Attributes:
        trials: Those that have ended, by number.
        confirmed: The scores of `start` and of `best` on the fresh runs so far, by run.
    """

    def __init__(self, folder: Folder, plan: Plan, candidates: Candidates) -> None:
        self._folder = folder
        self._config = plan.config
        self._next_save = math.inf
        stored = earlier_tuning(folder, plan)
        before: dict[str, Any] = stored.manifest if stored else {}
        self.trials = {trial.number: trial for trial in (stored.tried if stored else ())}
        kept = before.get("confirmation", {})
        self._confirming: dict[str, Any] | None = kept.get("values")
        self.confirmed: dict[str, dict[int, Scores]] = {
            name: {
                int(k): each
                for k, each in kept.get(name, {}).items()
                if int(k) < candidates.confirmed
            }
            for name in ("start", "best")
        }
        self._head = {
            "tuning_format": TUNING_FORMAT,
            "study_id": before.get("study_id", uuid.uuid4().hex),
            "created": before.get(
                "created", datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            ),
            "versions": {
                "dmot-ray": dmot_ray.__version__,
                **{name: metadata.version(name) for name in _LIBRARIES},
            },
            "revisions": plan.versions.revisions,
            "metrics": {name: each._asdict() for name, each in plan.own_metrics.items()},
            "inputs": _digests(plan),
            "search_seed": (plan.config.seed + SEED_SHIFT) % 2**63,
            "pieces": candidates.pieces,
            "start": candidates.start,
        }

    def begin(self) -> None:
        """Write the config, and mark the tuning as running."""
        mark_outdated(self._folder)
        self._folder.write("config.yaml", config_yaml(self._config).encode())
        self.save()

    def choose(self, values: dict[str, Any]) -> None:
        """Say which values are the best. Fresh runs of any others no longer count."""
        if values != self._confirming:
            self._confirming, self.confirmed["best"] = values, {}

    def add(self, trial: Trial) -> None:
        """Record a trial that has ended."""
        self.trials[trial.number] = trial
        if time.monotonic() > self._next_save:
            self.save()

    def save(self, status: str = "running") -> None:
        """Write the manifest."""
        confirmed = {name: dict(sorted(own.items())) for name, own in self.confirmed.items()}
        record = {
            "status": status,
            "trials": [trial._asdict() for _, trial in sorted(self.trials.items())],
            "confirmation": {"values": self._confirming, **confirmed},
        }
        self._folder.write(
            "manifest.json", json.dumps(self._head | record, allow_nan=False).encode()
        )
        self._next_save = time.monotonic() + _SAVE_EVERY
