"""Compiling or loading an experiment's kernels before anything is timed, by rehearsing it.

A rehearsal is a few steps of the real loop, on one node of each kind. No plug-in method or tracker
plays in one: those are only set up.

Run as a module, with a pickled experiment on standard input, it rehearses in reverse order; the
process that started it goes forwards, and they meet in the middle of the shared cache.
"""

import contextlib
import importlib
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock

from dmot_ray.config.loading import load_config
from dmot_ray.config.network import Network
from dmot_ray.config.radio import Radio
from dmot_ray.config.sensors import SensorGroup
from dmot_ray.config.study import Config, plugin_names
from dmot_ray.garbage import collect_less_often
from dmot_ray.methods import METHODS
from dmot_ray.methods.adapters.interface import Lane
from dmot_ray.methods.kinds import Channel
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.history import History
from dmot_ray.models.state import StateSpace, states_of
from dmot_ray.numerics.cache import cache_root, compiled_mark
from dmot_ray.numerics.compile import on_compile
from dmot_ray.numerics.types import Floats
from dmot_ray.scenario.layout import groups_of, lay_out, make_view, reach_of
from dmot_ray.simulation.experiment import Experiment, Output
from dmot_ray.simulation.hosts import LocalHosts
from dmot_ray.simulation.region import Region
from dmot_ray.simulation.run import Run
from dmot_ray.simulation.shell import Shell
from dmot_ray.tracking.base import Tracker

_STEPS = 5
_AT_THE_ORIGIN = {
    "grid": None,
    "random": None,
    "path": None,
    "recorded": (),
    "stated_noise": "none",
}
_REAL = re.compile(r"\b\d+\.\d+")  # For the kernels, it matters only whether such a number is 0.
_done: set[str] = set()


class StandIn(Tracker):
    """A local tracker that needs no kernel: three tracks, of which one ends in each later step."""

    supported_dimensions = (2, 3)

    def __init__(self, *, dimensions: int) -> None:
        self._space = StateSpace(dimensions)

    def update(self, step: int, scan: Floats) -> Estimates:
        """Return made-up tracks."""
        labels = np.arange(min(_STEPS - 1 - step, 3))
        states = states_of(np.outer(100.0 * labels + step * step, np.ones(self._space.dimensions)))
        return Estimates(labels, states, np.tile(np.eye(self._space.size), (len(labels), 1, 1)))


class Rehearsal(NamedTuple):
    """One part of an experiment, at a small scale.

    Attributes:
        groups: One node of each takes part.
        lane: The method that runs; by default the one that fuses nothing.
        covariances: Whether the nodes share them.
        filters: Whether the configured local trackers run, or stand-ins.
        solvers: Whether those solve even small groups as they would large ones.
        links: Whether messages are lost.
        radio: Whether there is one.
        scored: Whether the run is.
        played: Whether there are any steps, or the nodes are only set up.
    """

    groups: Sequence[SensorGroup]
    lane: Lane | None = None
    covariances: bool = False
    filters: bool = False
    solvers: bool = True
    links: bool = False
    radio: bool = False
    scored: bool = False
    played: bool = True

    def key(self, config: Config) -> str:
        """Return what is equal for rehearsals that need the same kernels."""
        sensors = [(each.kind, each.options, each.tracker) for each in self.groups]
        terrain = config.dimensions, bool(config.obstacles), bool(config.clutter_regions)
        text = repr((sensors, terrain, config.tracker, self.lane and self.lane[1:], self[2:]))
        if not self.played:
            return text
        return _REAL.sub(lambda number: str(bool(float(number[0]))), text)

    def perform(self, config: Config) -> None:
        """Do it, with the settings of an experiment's config."""
        experiment = self._experiment(self._miniature(config))
        if not self.played:
            Region(experiment, 0, range(experiment.config.node_count), {}).switch(0, set())
            return
        run = Run(LocalHosts([Shell()]), experiment, 0, _objects_in_view(experiment.config))
        run.start()
        for _ in run.steps():
            pass
        if self.scored:
            run.finish()
        else:
            run.report()

    def _tracker(self, config: Config, group: SensorGroup) -> dict[str, Any]:
        """Return a group's own keys of `tracker`. With no exact association, the solvers run."""
        own = {**group.tracker, "exact_limit": 0} if self.solvers else dict(group.tracker)
        if self.played and not (self.filters and config.tracker_of(group).kind == "lmb"):
            own |= {"kind": "dmot_ray.simulation.warmup:StandIn", "options": {}}
        return own

    def _miniature(self, config: Config) -> Config:
        sensors = []
        for group in self.groups:
            view = group.view.model_copy(update={"range": reach_of(config, group)})
            own: dict[str, Any] = {"view": view, "tracker": self._tracker(config, group)}
            if self.played:
                own |= {"detection_probability": 0.99, "clutter_rate": 1.0, "ghosts": 0.0}
            own["position"] = (0.0,) * config.dimensions
            sensors.append(group.model_copy(update=own | _AT_THE_ORIGIN))
        if self.played and len(sensors) == 1:
            sensors *= 2
        changes = {
            "sensors": tuple(sensors),
            "nodes": None,
            "steps": _STEPS,
            "keep_runs": 0,
            "tracker": config.tracker.model_copy(update={"exact_limit": 0} if self.solvers else {}),
            "network": Network(burst_loss=0.1 * self.links, radio=Radio() if self.radio else None),
            "metrics": config.metrics.model_copy(update={"custom": {}, "radius": None}),
        }
        return config.model_copy(update=changes)

    def _experiment(self, config: Config) -> Experiment:
        idle = METHODS["local-only"]
        lane = self.lane or Lane(0, "local-only", idle.narrowed(config.fusion), idle)
        channel = lane.method.channel(Channel(config.network, (0,), self.covariances))
        return Experiment(config, [channel], [lane._replace(channel=0)], [Output(0, config, 0)])


def _objects_in_view(config: Config) -> History:
    rng = np.random.default_rng(0)
    places = np.concatenate([make_view(config, site).sample(1, rng) for site in lay_out(config, 0)])
    still = Estimates(np.arange(len(places)), states_of(places))
    return History.of([still] * _STEPS, config.state_space)


def _of_region(experiment: Experiment, ids: Sequence[int]) -> Iterator[Rehearsal]:
    """Yield those of some nodes' trackers and scores, and of the lanes in which they work."""
    config = experiment.config
    nodes = set(ids)
    every = _distinct(config.sensors)
    own = _distinct(groups_of(config, ids))
    may_wait = len(ids) == 1 and (_has_solvers(config, every) or _has_solvers(config, own))
    yield Rehearsal(own, filters=True, solvers=not may_wait)
    yield Rehearsal(own, played=False)
    if any(not nodes.isdisjoint(channel.listeners) for channel in experiment.channels):
        yield Rehearsal(every[:1], scored=True)
    for lane in experiment.lanes:
        channel = experiment.channels[lane.channel]
        if nodes.isdisjoint(lane.method.workers(channel, config.node_count)):
            continue
        groups = every if lane.method.own_filter else every[:1]
        if (method := lane.method.stand_in) is not None:
            yield Rehearsal(groups, lane._replace(method=method), channel.covariances)
        if method is not lane.method:
            yield Rehearsal(groups, lane, channel.covariances, played=False)


def _has_solvers(config: Config, groups: Sequence[SensorGroup]) -> bool:
    """Say whether the cache has the filters' solvers.

    They take a tenth of the memory of an actor with one node, which seldom needs them. It can then
    load them when it does.
    """
    return compiled_mark(Rehearsal(groups, filters=True).key(config)).exists()


def _of_coordinator(experiment: Experiment) -> Iterator[Rehearsal]:
    """Yield those of the network."""
    networks = [channel.network for channel in experiment.channels]
    if any(not (each.is_perfect or each.radio) for each in networks):
        yield Rehearsal(experiment.config.sensors[:1], links=True)
    if any(each.radio for each in networks):
        yield Rehearsal(experiment.config.sensors[:1], links=True, radio=True)


def _of_all(experiment: Experiment) -> list[Rehearsal]:
    first, *others = _of_region(experiment, range(experiment.config.node_count))
    return [first, *_of_coordinator(experiment), *others]


def _distinct(groups: Sequence[SensorGroup]) -> list[SensorGroup]:
    return list({repr((each.kind, each.options, each.tracker)): each for each in groups}.values())


def _perform(
    config: Config, rehearsals: Iterable[Rehearsal], notify: Callable[[str], None]
) -> None:
    for rehearsal in rehearsals:
        key = rehearsal.key(config)
        if key not in _done:
            with on_compile(notify):
                rehearsal.perform(config)
            _done.add(key)
            with contextlib.suppress(OSError):
                mark = compiled_mark(key)
                mark.parent.mkdir(parents=True, exist_ok=True)
                mark.touch()


def _perform_in_turn(config: Config, rehearsals: Iterable[Rehearsal]) -> None:
    """On a cold machine, let one process compile while the others wait for its results."""
    lock = FileLock(cache_root() / "compiling.lock")
    with contextlib.ExitStack() as held:

        def compiling(_: str) -> None:
            if not lock.is_locked:
                held.enter_context(lock)

        _perform(config, rehearsals, compiling)


def warm_region(experiment: Experiment, ids: Sequence[int]) -> None:
    """Make this process ready to run some nodes."""
    _perform_in_turn(experiment.config, _of_region(experiment, ids))


def warm_coordinator(experiment: Experiment) -> None:
    """Make this process ready to route."""
    _perform_in_turn(experiment.config, _of_coordinator(experiment))
    if any(channel.network.linked_by == "radio" for channel in experiment.channels):
        importlib.import_module("scipy.spatial")  # It finds the links, and takes a second to load.


@contextlib.contextmanager
def _second_compiler(experiment: Experiment) -> Iterator[None]:
    with tempfile.TemporaryFile() as file:
        pickle.dump(experiment, file)
        file.seek(0)
        command = [sys.executable, "-P", "-m", __name__]
        with subprocess.Popen(command, stdin=file, stderr=subprocess.DEVNULL) as helper:
            try:
                yield
            finally:
                helper.kill()


def compile_kernels(experiment: Experiment) -> None:
    """Compile all that an experiment needs, on two cores; plug-ins are set up once, as a check."""
    rehearsals = _of_all(experiment)
    marks = [compiled_mark(each.key(experiment.config)) for each in rehearsals]
    plugins = any(plugin_names(config) for config in experiment.points.values())
    if not plugins and all(mark.exists() for mark in marks):
        return
    with contextlib.ExitStack() as stack:
        helpers: list[None] = []

        def compiling(_: str) -> None:
            if not helpers:
                helpers.append(stack.enter_context(_second_compiler(experiment)))

        _perform(experiment.config, rehearsals, compiling)


def compile_built_ins() -> None:
    """Compile the kernels of every built-in model and method."""
    settings = {
        "fusion.methods": list(METHODS),
        "network.loss": 0.1,
        "sensors.0.tracker": {"motion": "constant-turn", "association": "murty"},
        "sensors.2.tracker": {"association": "belief-propagation", "miss_length": 2},
    }
    others = {
        "fusion.share_covariances": True,
        "fusion.dbscan.engine": "compiled",
        "fusion.labels": "first-free",
        "fusion.cdp.assignment": "nearest-centre",
        "fusion.lag": 2,
        "tracker.bias_std": 1,
        "network.radio.kind": "ieee802154",
    }
    for chosen in (settings, {**settings, **others}):
        compile_kernels(Experiment.of([(0, load_config("quickstart", chosen))]))


if __name__ == "__main__":
    collect_less_often()
    given: Experiment = pickle.load(sys.stdin.buffer)
    for each in reversed(_of_all(given)):
        if each.played:
            each.perform(given.config)
