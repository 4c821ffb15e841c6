"""Whether each method's traffic can fit the air, from a few steps on a radio that is never full."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dmot_ray.config.study import Config
from dmot_ray.methods.adapters.sending import SendPlan
from dmot_ray.models.history import History
from dmot_ray.models.replay import Replay
from dmot_ray.network.radio.standards import Standard
from dmot_ray.network.reach import both_ways
from dmot_ray.network.topology import nearest_nodes
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.faults import Fault
from dmot_ray.simulation.hosts import LocalHosts
from dmot_ray.simulation.run import Run, RunInput
from dmot_ray.simulation.shell import Shell
from dmot_ray.studies.planning.costs import run_seconds

_STEPS = 12  # The first half, in which nodes introduce themselves and tracks begin, is not counted.
_FASTER = 1e4
_TOO_LONG_SECONDS = 20.0
_ROOMY = 0.15  # The airtime up to which about nine packets in ten arrive, if nodes listen first.
_ROOMY_UNHEEDING = 0.05  # The same for ALOHA, of which exp(-2 x airtime) arrive.


class Demand(NamedTuple):
    """What a method would ask of the radio, if nothing were lost.

    Attributes:
        airtime: The share of the time up to the deadline for which some node or its
            neighbours would be sending, at the place where that is most.
        duty: The share of all time for which the node that sends most would be sending.
        fits: Whether neither exceeds what there is.
        untried: Why it was not tried, if so; the shares are then NaN.
    """

    airtime: float
    duty: float
    fits: bool
    untried: str = ""


def demands(config: Config, run: int, recorded: RunInput) -> dict[str, Demand]:
    """Try each distributed method on the steps of a run that have the most objects."""
    cycle = SendPlan.of(config.fusion.send, config.dt).longest_silence + 1
    steps = min(2 * cycle * -(-_STEPS // (2 * cycle)), config.steps)
    part = _busiest_part(recorded, steps, config)
    network = config.network
    assert network.radio
    real = network.radio.standard
    fast = network.radio.model_copy(
        update={
            **{"kind": "ieee802154", "bitrate": _FASTER * real.bitrate, "duty_cycle": 1.0},
            **{"mtu": real.mtu, "overhead": real.overhead},
        }
    )
    network = network.model_copy(update={"radio": fast, "outages": (), "partitions": ()})
    trial = config.model_copy(update={"steps": steps, "keep_runs": 0, "network": network})
    found: dict[str, Demand] = {}
    for exchange in Experiment.of([(0, trial)]).exchanges:
        if names := [lane.name for lane in exchange.lanes.values() if lane.method.distributed]:
            fusion = config.fusion.model_copy(update={"methods": (names[0],)})
            demand = _demand(trial.model_copy(update={"fusion": fusion}), run, part, real)
            found |= dict.fromkeys(names, demand)
    return found


def _busiest_part(recorded: RunInput, steps: int, config: Config) -> RunInput:
    if isinstance(recorded, Replay):
        first = (config.steps - steps) // 2
        return recorded.between(first, first + steps, config.dt)
    assert isinstance(recorded, History)
    counts = np.bincount(recorded.steps, minlength=config.steps)
    first = int(np.convolve(counts, np.ones(steps), "valid").argmax())
    part = recorded.where((first <= recorded.steps) & (recorded.steps < first + steps))
    return part._replace(steps=part.steps - first)


def _demand(trial: Config, run: int, recorded: RunInput, radio: Standard) -> Demand:
    experiment = Experiment.of([(0, trial)])
    if run_seconds(experiment, recorded) > _TOO_LONG_SECONDS:
        return Demand(np.nan, np.nan, False, "it would take too long; preview fewer nodes")
    try:
        sent, pairs = _bytes_in_a_step(experiment, run, recorded)
    except Exception as error:  # The study itself reports a plug-in's fault in full.
        return Demand(np.nan, np.nan, False, Fault.of(error).cause)
    own = 8 * sent / radio.bitrate
    senders, receivers = both_ways(pairs)
    around = own + np.bincount(receivers, own[senders], len(own))
    airtime = float(around.max()) / (trial.fusion.deadline or trial.dt)
    duty = float(own.max()) / trial.dt
    return Demand(airtime, duty, airtime <= 1 and duty <= radio.duty_cycle)


def _bytes_in_a_step(experiment: Experiment, run: int, recorded: RunInput) -> tuple[Floats, Ints]:
    """Return what each node puts on the air in the later steps, and the pairs that have a link."""
    config = experiment.config
    playing = Run(LocalHosts([Shell()]), experiment, run, recorded)
    playing.start()
    totals = [np.zeros(config.node_count, np.int64)]
    totals += [use.transmitted for _ in playing.steps() for use in playing.air_use() if use]
    skipped = config.steps // 2
    places = playing.movement.start
    connected = nearest_nodes(places, config.fusing_nodes[0], config.network.connected)
    sent = np.subtract(totals[-1], totals[skipped], dtype=np.float64) / (config.steps - skipped)
    return sent, playing.movement.links(config.network, connected)


def air_lines(config: Config, found: Mapping[str, Demand]) -> list[str]:
    """Return some demands in words."""
    if not (config.network.radio and found):
        return []
    radio = config.network.radio.standard
    roomy = _ROOMY if radio.listens else _ROOMY_UNHEEDING
    lines = [
        f"Radio:        {config.network.radio.kind} at {radio.bitrate:,.0f} bit/s. In the fullest "
        "steps, the busiest neighbourhood would need this share of the air:"
    ]
    for name, (airtime, duty, fits, untried) in found.items():
        enough = radio.bitrate * max(airtime / roomy, duty / radio.duty_cycle)
        if not fits:
            verdict = "does not fit"
        elif airtime > roomy:
            verdict = "fits, but packets will collide"
        else:
            verdict = "fits"
        if duty > radio.duty_cycle and radio.duty_cycle < 1:
            verdict += f", as a node would send for {duty:.1%} of the time"
        said = f"{airtime:>5.0%}  {verdict}; it has room from {float(f'{enough:.2g}'):,.0f} bit/s"
        lines.append(
            f"  {name:<{max(map(len, found))}}  {f'not tried: {untried}' if untried else said}"
        )
    return lines
