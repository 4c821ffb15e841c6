"""What is searched: the method, the keys and their ranges; and which values to try next."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dmot_ray.config.keys import PATH_KEYS, REFERENCE_KEYS
from dmot_ray.config.loading import load_config
from dmot_ray.config.scaling import USUAL_ERROR, sensor_error
from dmot_ray.config.study import Config
from dmot_ray.config.sweep import STUDY_KEYS
from dmot_ray.config.tune import Range, Tune
from dmot_ray.errors import InputError
from dmot_ray.methods import PAPERS_METHOD
from dmot_ray.methods.custom import method_of
from dmot_ray.studies.stored.tuning import Trial

_OF_THE_TASK = (*STUDY_KEYS, *PATH_KEYS, "seed", "steps", "metrics", "data", "fusion.methods")
_RANDOM_TRIALS = 8


def one_method(config: Config) -> Config:
    """Return the config that is tuned: with only the method in question."""
    if config.sweep:
        key = next(iter(config.sweep)).partition(",")[0]
        raise InputError(
            f"a tuning has no sweep. Choose one of its values, as with --set {key}=..."
        )
    if config.runs < 2 and not config.detections.path:
        raise InputError("runs: the confirmation needs at least 2 for an interval.")
    tune, methods = config.tune or Tune(), config.fusion.methods
    for key in tune.space:
        if any(
            f"{key}.".startswith(f"{each}.") or each.startswith(f"{key}.") for each in _OF_THE_TASK
        ):
            raise InputError(
                f"tune.space: '{key}' sets the task or its score, and cannot be tuned."
            )
    method = tune.method or (PAPERS_METHOD if PAPERS_METHOD in methods else methods[0])
    return load_config(
        config, {"fusion.methods": [method], "tune.method": method, **dict.fromkeys(REFERENCE_KEYS)}
    )


def key_in_force(config: Config, key: str) -> str:
    """Return a key, or else the sensors' own if they all override it in the method's filters."""
    section, _, name = key.partition(".")
    local = not method_of(config.fusion, config.fusion.methods[0]).own_filter
    hidden = section == "tracker" and local and all(name in each.tracker for each in config.sensors)
    return f"sensors.*.{key}" if hidden else key


def usual_space(config: Config) -> dict[str, Range]:
    """Return the keys to search if none are named. Lengths range about those of a fitted config."""
    fusion, tracker, space = config.fusion, config.tracker, dict[str, Range]()

    def about(value: float, below: float, above: float) -> Range:
        return Range(log=(float(f"{value / below:.2g}"), float(f"{value * above:.2g}")))

    if tracker.kind == "lmb":
        space["tracker.acceleration_std"] = about(tracker.acceleration_std, 50, 3)
        space["tracker.birth_existence"] = Range(log=(0.001, 0.3))
        space["tracker.confirm_existence"] = Range(uniform=(0.1, 0.95))
    method = method_of(fusion, fusion.methods[0])
    if settings := method.settings:
        own, prefix = getattr(fusion, settings.key), f"fusion.{settings.key}"
        if length := getattr(own, settings.length, 0):
            space[f"{prefix}.{settings.length}"] = about(float(length), *settings.search)
        if hasattr(own, "confirm_existence"):  # Its own threshold takes the place of the filter's.
            space.pop("tracker.confirm_existence", None)
            space[f"{prefix}.confirm_existence"] = Range(uniform=(0.1, 0.95))
    if config.network.radio and not method.own_filter and method.listens:
        error = sensor_error(config) or USUAL_ERROR
        space["fusion.send.period"] = Range(
            choice=tuple(steps * config.dt for steps in (1, 2, 3, 5))
        )
        space["fusion.send.resolution"] = about(error, 10, 1)
        space["fusion.send.threshold"] = about(error, 10, 4)
    if not space:
        raise InputError(
            "tune.space is empty, and the tracker is a plug-in: name the keys to search."
        )
    return {key_in_force(config, key): span for key, span in space.items()}


def value_of(config: Config, key: str) -> Any:
    """Return a dotted key's value; for a `*`, the first item's. None if it is not set."""
    found: Any = config.model_dump(mode="json")
    for part in key.split("."):
        if isinstance(found, list):
            found = found[0 if part == "*" else int(part)]
        else:
            found = found.get(part) if isinstance(found, dict) else None
    return found


def _position(span: Range, value: Any) -> Any:
    """Return a value as Optuna has it, or None if it is outside its range."""
    if span.choice:
        return span.choice.index(value) if value in span.choice else None
    inside = isinstance(value, int | float) and span.ends[0] <= value <= span.ends[1]
    return value if inside and not (span.integer and value % 1) else None


def _distribution(span: Range) -> Any:
    from optuna import distributions

    if span.choice:
        return distributions.CategoricalDistribution(range(len(span.choice)))
    if span.integer:
        return distributions.IntDistribution(*span.integer)
    return distributions.FloatDistribution(span.ends[0], span.ends[1], log=bool(span.log))


def _value(span: Range, position: Any) -> Any:
    if span.choice or span.integer:
        return span.choice[position] if span.choice else position
    low, high = span.ends
    short = float(f"{position:.3g}")
    return (
        short if low <= short <= high and abs(short - position) < (high - low) / 100 else position
    )


@contextlib.contextmanager
def _quiet_optuna() -> Iterator[Any]:
    import optuna

    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield optuna
    finally:
        optuna.logging.set_verbosity(level)


class Adviser:
    """Chooses the values of new trials, by Optuna's tree of Parzen estimators.

    Args:
        space: What is searched.
        start: The values of trial 0.
    """

    def __init__(self, space: Mapping[str, Range], start: Mapping[str, Any]) -> None:
        self._space = space
        self._start = start
        self._study: Any = None
        self._told: list[tuple[int, float]] = []  # The number and the loss of its trials.

    def suggest(self, known: Sequence[Trial], seed: int) -> dict[str, Any]:
        """Return new values.

        They depend on nothing but the arguments, so a search that is resumed goes on as it would
        have. Optuna's study is kept only to spare telling it every trial again.
        """
        distributions = {key: _distribution(span) for key, span in self._space.items()}
        worst = max(trial.loss for trial in known if trial.loss is not None)
        told = [(trial.number, worst if trial.loss is None else trial.loss) for trial in known]
        with _quiet_optuna() as optuna:
            if self._study is None or told[: len(self._told)] != self._told:
                self._study = optuna.create_study()
                self._told = []
            for trial, (_, loss) in list(zip(known, told, strict=True))[len(self._told) :]:
                values = trial.values if trial.number else self._start
                params = {key: _position(span, values[key]) for key, span in self._space.items()}
                if None not in params.values():
                    self._study.add_trial(
                        optuna.create_trial(params=params, distributions=distributions, value=loss)
                    )
            self._told = told
            self._study.sampler = optuna.samplers.TPESampler(
                seed=seed, n_startup_trials=_RANDOM_TRIALS, multivariate=True
            )
            asked = self._study.ask(distributions)
            chosen = asked.params
            self._study.tell(asked, state=optuna.trial.TrialState.FAIL)  # So that it never counts.
        return {key: _value(span, chosen[key]) for key, span in self._space.items()}
