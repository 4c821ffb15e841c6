"""What a study will cost, from its config alone.

The unit costs were measured on one core of an AMD EPYC. Expect a factor of two either way.
"""

import math

from dmot_ray.config.limits import expected_links, expected_tracks
from dmot_ray.config.study import Config
from dmot_ray.simulation.experiment import Experiment

# Microseconds for a call, and for each estimate in the inbox.
_FUSING = {"dbscan": (1100, 5.0), "meanshift": (40, 1.8), "local": (10, 0.0)}
_OTHER_FUSING = (40, 0.9)


def _objects(config: Config) -> float:
    """Return how many objects there are in a step, on average."""
    if config.data.path:
        return config.data.max_objects or 100
    objects = config.objects
    crossing = math.hypot(*config.field.size) / max(sum(objects.speed) / 2 * config.dt, 1e-30)
    lives = [min(max(config.steps - birth, 0), crossing) for birth in objects.birth_steps]
    short = sum(min(life, sum(objects.lifetime) / 2) for life in lives)
    total = objects.short_lived * short + (1 - objects.short_lived) * sum(lives)
    return objects.count * total / len(lives) / config.steps


def _load(config: Config) -> tuple[float, float]:
    """Return the estimates of all nodes in a step, and the microseconds of their false alarms."""
    objects, estimates, clutter = _objects(config), 0.0, 0.0
    for group in config.sensors:
        count = group.count(*config.field.size)
        seen = math.pi * group.view.range**2 / math.prod(config.field.size) or 5 / count
        estimates += count * objects * min(seen, 1)
        clutter += count * group.clutter_rate * (15 + 1.5 * group.clutter_rate)
    return estimates, clutter


def run_seconds(experiment: Experiment) -> float:
    """Return the core seconds of one run."""
    config = experiment.config
    estimates, clutter = _load(config)
    filtering = 50 * config.node_count + 10 * estimates + clutter
    step = filtering + 300
    for lane in experiment.lanes:
        network, listeners, _ = experiment.channels[lane.channel]
        share = (network.connected or config.node_count) / config.node_count
        heard = (
            share
            * estimates
            * expected_tracks(config)
            / max(config.data.max_objects or config.objects.count, 1)
        )
        call, each = _FUSING.get(lane.method.partition("-")[0], _OTHER_FUSING)
        step += (
            1.2 * share * filtering
            if lane.method == "ms-lmb"
            else len(listeners) * (call + (each + 0.3) * heard)
        )
    for channel in experiment.channels:
        if not channel.network.is_perfect:
            step += 0.03 * expected_links(config) + 15 * len(channel.listeners)
    return config.steps * step / 1e6


def run_bytes(experiment: Experiment) -> float:
    """Return the memory that one run's own data takes."""
    config = experiment.config
    rows = sum(
        len(experiment.channels[experiment.lanes[output.lane].channel].listeners)
        * (0.7 * expected_tracks(output.config) + 5)
        for output in experiment.outputs
    )
    step = 150 * (rows + _objects(config)) + 100 * _load(config)[0]
    return config.steps * step + 30_000 * config.node_count
