"""The posterior that a PMBM filter holds, from every partition of all measurements at once.

A part is the measurements of one object, with at most one of each scan. A part of one measurement
may also be a false alarm. Objects move straight, and sensors measure positions and see everything.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.linalg import det, inv
from numpy.typing import NDArray

Array = NDArray[np.float64]
Part = dict[int, int]
"""The measurement that it has of some scans, by their numbers."""


class Look(NamedTuple):
    """A scan: its step, its (n, dimensions) measurements, and p_D, R and k of its sensor."""

    step: int
    measurements: Array
    detection: float
    noise: Array
    clutter: float


class Model(NamedTuple):
    """F, Q, H and p_S; the intensities of objects at step 0 and of births; and P at birth."""

    motion: Array
    process_noise: Array
    picks: Array
    survival: float
    at_first: float
    each_step: float
    birth_covariance: Array


class Outcome(NamedTuple):
    """A part's weight, the probability that its object is alive at the end, and its mean then."""

    weight: float
    existence: float
    mean: Array


def partitions(looks: Sequence[Look]) -> Iterator[list[Part]]:
    """Yield every partition."""
    every = [(k, j) for k, look in enumerate(looks) for j in range(len(look.measurements))]

    def extended(parts: list[Part], done: int) -> Iterator[list[Part]]:
        if done == len(every):
            yield parts
            return
        k, j = every[done]
        yield from extended([*parts, {k: j}], done + 1)
        for n, part in enumerate(parts):
            if k not in part:
                yield from extended([*parts[:n], {**part, k: j}, *parts[n + 1 :]], done + 1)

    return extended([], 0)


def undetected(looks: Sequence[Look], model: Model, scan: int) -> float:
    """Return the intensity of the objects that all scans before one have missed."""
    intensity = model.at_first
    for before, look in itertools.pairwise(looks[: scan + 1]):
        intensity *= 1 - before.detection
        if look.step > before.step:
            intensity = model.survival * intensity + model.each_step
    return intensity


def outcome(part: Part, looks: Sequence[Look], model: Model) -> Outcome:
    """Follow one part through the scans, with the weights of its being alive and being gone."""
    first = min(part)
    f, h = model.motion, model.picks
    mean, spread = h.T @ looks[first].measurements[part[first]], model.birth_covariance
    alive = undetected(looks, model, first) * looks[first].detection
    gone = looks[first].clutter
    for k in range(first + 1, len(looks)):
        look = looks[k]
        if look.step > looks[k - 1].step:
            mean, spread = f @ mean, f @ spread @ f.T + model.process_noise
            gone += alive * (1 - model.survival)
            alive *= model.survival
        if k not in part:
            alive *= 1 - look.detection
            continue
        s = h @ spread @ h.T + look.noise
        gap = look.measurements[part[k]] - h @ mean
        gain = spread @ h.T @ inv(s)
        mean, spread = mean + gain @ gap, spread - gain @ s @ gain.T
        alive *= look.detection * np.exp(-gap @ inv(s) @ gap / 2) / np.sqrt(det(2 * np.pi * s))
        gone = 0.0
    return Outcome(alive + gone, alive / (alive + gone), mean)


def posterior(looks: Sequence[Look], model: Model) -> list[tuple[float, list[Outcome]]]:
    """Return the probability and the outcomes of each partition, the likeliest first."""
    every = [[outcome(part, looks, model) for part in parts] for parts in partitions(looks)]
    weights = np.array([np.prod([each.weight for each in own]) for own in every])
    return [(weights[k] / weights.sum(), every[k]) for k in np.argsort(-weights)]
