"""The constants of anchored fusion, and the parts that an ablation can switch off."""

import math
from collections.abc import Collection
from typing import Annotated

from dmot_ray.fusion.anchored.records import LEVELS
from dmot_ray.numerics.gates import normal_gate, student_gate
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats


class Constants(Record):
    """Probabilities, gates and times, the same in every scenario. Times are in steps.

    Attributes:
        gate: The chance that an estimate lies within the gate about its object.
        switch: The chance that a local track passes to another object in one step.
        wild: The chance that an estimate's velocity says nothing about its object.
        real: The chance that a local track follows an object, if it is sent a step after its birth.
        real_beside: The same chance for one that begins beside a reported anchor.
        false_hit: The chance that a track with no object is updated, over that of one with.
        ghost: The chance that a node holds a lasting track where there is no object.
        confirm: The chance of being real at which an anchor is first reported.
        cut_off: The chance that a node is behind a cut, for the smallest cut that is looked for.
        pickup: The time that a node takes to start a track on an object in its view.
        patience: The time for which an anchor, or a silent node's estimate, outlives its news.
        naming: The time for which a local track is remembered, and a new name may change.
        prior: The time of observation that a prior is worth.
        memory: The time over which what has been learnt fades.
        longest_smoothing: The time scale of the slowest smoother.
    """

    gate: float = 0.999
    switch: float = 0.01
    wild: float = 0.5
    real: float = 0.8
    real_beside: float = 0.1
    false_hit: float = 0.1
    ghost: float = 0.1
    confirm: float = 0.75
    cut_off: float = 0.1
    pickup: float = 3.0
    patience: float = 6.0
    naming: float = 12.0
    prior: float = 4.0
    memory: float = 100.0
    longest_smoothing: float = 16.0


class Without(Record):
    """The parts that are switched off. docs/anchored.md says what each does."""

    memory: bool
    velocity: bool
    weights: bool
    smoothing: bool
    existence: bool
    merging: bool
    reconciling: bool
    bias: bool
    coverage: bool


CONSTANTS = {name: getattr(Constants, name) for name in Constants.__annotations__}


class Rules(Constants):
    """The constants, with what follows from them in some dimensions.

    Attributes:
        without: The parts that are switched off.
        freedom: The degrees of freedom of Student's distribution, which errors follow.
        peak: Its density at 0, for a variance of 1.
        student_gate: The squared distance, in variances, beyond which two places are two objects.
        normal_gate: The same for a Gaussian error.
        log_switch: The log of `switch`, and `log_ghost` that of `ghost`.
        time_scales: Of the smoothers, in scans.
    """

    without: Without
    freedom: int
    peak: float
    student_gate: float
    normal_gate: float
    log_switch: float
    log_ghost: float
    time_scales: Annotated[Floats, LEVELS]


def rules_of(dimensions: int, without: Collection[str] = ()) -> Table[Rules]:
    """Return the rules, with some parts switched off."""
    freedom = round(2 * CONSTANTS["prior"])
    peak = math.lgamma((freedom + dimensions) / 2) - math.lgamma(freedom / 2)
    rules = Rules.single(
        None,
        freedom=freedom,
        peak=math.exp(peak) / (math.pi * freedom) ** (dimensions / 2),
        student_gate=student_gate(CONSTANTS["gate"], dimensions, freedom),
        normal_gate=normal_gate(CONSTANTS["gate"], dimensions),
        log_switch=math.log(CONSTANTS["switch"]),
        log_ghost=math.log(CONSTANTS["ghost"]),
        time_scales=[CONSTANTS["longest_smoothing"] ** (k / (LEVELS - 1)) for k in range(LEVELS)],
        **CONSTANTS,
    )
    for part in without:
        rules["without"][part] = True
    return rules
