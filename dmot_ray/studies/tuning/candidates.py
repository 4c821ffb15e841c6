"""From the values of a trial to the runs that score it."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from dmot_ray.config.fitting import with_values
from dmot_ray.config.limits import check_limits
from dmot_ray.config.loading import load_config
from dmot_ray.config.study import Config
from dmot_ray.config.sweep import sweep_points
from dmot_ray.config.tracker import TRACKER_SCALES
from dmot_ray.config.tune import Tune
from dmot_ray.config.unread import refuse_unread
from dmot_ray.errors import InputError
from dmot_ray.models.replay import Replay
from dmot_ray.simulation.experiment import Experiment, shared_part
from dmot_ray.simulation.run import RunInput
from dmot_ray.studies.planning.plan import Plan, make_plan
from dmot_ray.studies.planning.revisions import versions_of
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.work import Case
from dmot_ray.studies.tuning.space import key_in_force, one_method, usual_space, value_of

SEED_SHIFT = 1000
"""The search runs on the config's seed plus this. The confirmation has the config's own."""
_OF_READING = ("detections", "dt", "area")
_SHORTEST_PIECE = 20  # Steps.


def plan_tuning(config: Config, terminal: Terminal) -> Plan:
    """Read a tuning's data, fill in its space, and check both ends of each range."""
    plan = make_plan(config := one_method(config), terminal)
    if not (config.tune or Tune()).space:
        space = {key: span.model_dump() for key, span in usual_space(plan.points[0].config).items()}
        plan = dataclasses.replace(plan, config=load_config(config, {"tune.space": space}))
    every = versions_of(list(Candidates(plan).extremes()), plan.config.plugin_folders)
    return dataclasses.replace(plan, versions=plan.versions._replace(shipment=every.shipment))


class Candidates:
    """Makes the config and the cases of any values in a plan's space.

    Recorded detections are the same under every seed. So the search has the first half of a
    recording and the confirmation the second, and each half is cut into pieces that count as runs.

    Attributes:
        tune: The plan's section.
        rereads: Whether a searched key changes what is taken from users' files.
        pieces: Of each half of recorded detections; 0 for a simulation.
        searched: The number of cases in the search; `confirmed` is that in the confirmation.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._fitted, self.tune = (
            plan,
            plan.points[0].config,
            plan.config.tune or Tune(),
        )
        recorded, self.pieces = plan.recorded(0), 0
        read = [*_OF_READING]
        if isinstance(recorded, Replay):  # Each sensor has fitted values of its own.
            groups = self._fitted.sensors
            read += ["sensors", *(f"tracker.{key}" for group in groups for key in group.tracker)]
        touched = (f"{key}.".startswith(f"{each}.") for key in self.tune.space for each in read)
        self.rereads = recorded is not None and any(touched)
        if isinstance(recorded, Replay):
            self.pieces = min(self.tune.runs, self._fitted.steps // (2 * _SHORTEST_PIECE))
            if not recorded.truth:
                raise InputError("a tuning needs a truth to score against; give it with --data.")
            if self.pieces < 2:
                raise InputError(
                    f"the recording has {self._fitted.steps} steps, and a tuning needs "
                    f"{4 * _SHORTEST_PIECE}: two pieces to search on, and two to confirm on."
                )
        self.searched, self.confirmed = (
            self.pieces or self.tune.runs,
            self.pieces or plan.config.runs,
        )

    @property
    def start(self) -> dict[str, Any]:
        """The values that the searched keys have in the config."""
        return {key: value_of(self._fitted, key) for key in self.tune.space}

    def config(self, values: Mapping[str, Any]) -> Config:
        """Return the config with some values, as a user can run it.

        Of a fit to files, the cut-off is kept, since another would change the score itself. So are
        the filter's scales, which were the start of the search.
        """
        kept = ["metrics.cutoff", *(f"tracker.{key}" for key in TRACKER_SCALES)]
        fitted = {key: value_of(self._fitted, key) for key in kept if self.pieces or self.rereads}
        return load_config(self._plan.config, {**fitted, **values, "tune": None})

    def _point(self, values: Mapping[str, Any]) -> Config:
        """Return the config with some values, checked, and with the start's fit where it holds."""
        [(_, point)] = sweep_points(self.config(values))
        refuse_unread([point])
        if self.pieces:
            return point if self.rereads else with_values(self._fitted, values)
        return self._plan.fitted(point)

    def extremes(self) -> Iterator[Config]:
        """Yield the start, and the config at each end of each range.

        Raises:
            InputError: For a key that is unknown, goes out of bounds, or changes nothing.
        """
        own_goal = self._plan.own_metrics.get(self.tune.metric)
        if own_goal and own_goal.sign == self.tune.sign:
            key = "maximise" if own_goal.better == "higher" else "minimise"
            raise InputError(
                f"{self.tune.metric} is better when {own_goal.better}: use tune.{key}."
            )
        yield self._fitted
        for key, span in self.tune.space.items():
            if (own := key_in_force(self._plan.config, key)) != key:
                raise InputError(f"tune.space: every sensor has its own '{key}'; search '{own}'.")
            try:
                ends = [self._point({key: end}) for end in span.ends]
            except InputError as error:
                raise InputError(f"tune.space: {error}") from error
            runs = [(shared_part(each), Experiment.of([(0, each)])) for each in ends]
            work = [(shared, each.channels, each.lanes) for shared, each in runs]
            if all(each == work[0] for each in work):
                raise InputError(f"tune.space: '{key}' has no effect on {self.tune.method}.")
            yield from ends

    def _prepared(self, values: Mapping[str, Any]) -> tuple[Config, RunInput]:
        if self.rereads:
            plan = make_plan(self.config(values), Terminal(quiet=True))
            return plan.points[0].config, plan.recorded(0)
        point = self._point(values)
        check_limits(point, 1, [lane.method for lane in Experiment.of([(0, point)]).lanes])
        return point, self._plan.recorded(0)

    def cases(self, values: Mapping[str, Any], *, fresh: bool) -> list[Case]:
        """Return the case of each run of the search, or of the `fresh` ones of the confirmation."""
        config, recorded = self._prepared(values)
        seed = config.seed if fresh else (config.seed + SEED_SHIFT) % 2**63
        config = with_values(config, {"seed": seed, "keep_runs": 0})
        if not isinstance(recorded, Replay):
            case = Case(Experiment.of([(0, config)]), recorded)
            return [case] * (self.confirmed if fresh else self.searched)
        edges = [config.steps * k // (2 * self.pieces) for k in range(2 * self.pieces + 1)]
        pieces = itertools.pairwise(edges[self.pieces :] if fresh else edges[: self.pieces + 1])
        return [
            Case(
                Experiment.of([(0, with_values(config, {"steps": high - low}))]),
                recorded.between(low, high, config.dt),
            )
            for low, high in pieces
        ]
