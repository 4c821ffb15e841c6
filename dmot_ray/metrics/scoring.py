"""Scoring the fusing nodes of a run by every metric, built in or a user's."""

import functools
import importlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.metrics.base import Metric, quantity_of
from dmot_ray.metrics.node_run import NodeRun
from dmot_ray.metrics.registry import SCORES, Quantity
from dmot_ray.numerics.types import Floats

Parts = dict[str, dict[int, Any]]
"""By metric across nodes, what each node gives to its merge. A pooled part has one of their ids."""


class Scorer(NamedTuple):
    """One metric, ready to be worked out: for each node, and then for all if its scope is that."""

    quantity: Quantity
    score: Callable[[NodeRun], Any]
    merge: Callable[[Sequence[Any]], Any]


@functools.cache
def _named(path: str) -> Any:
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)


def _built_in(name: str, quantity: Quantity) -> Scorer:
    function = _named(quantity.function)
    merge = _named(quantity.merge) if quantity.merge else list
    return Scorer(quantity, lambda run: run.once(function)[name], merge)


def _checked(values: Any, shape: tuple[int, ...], metric: Metric) -> Floats:
    if values is None:
        return np.full(shape, np.nan)
    name = type(metric).__name__
    wanted = f"one number for each of the {shape[0]} steps" if shape else "one number"
    rule = f"{name}, whose scope is '{metric.scope}', must return {wanted}"
    try:
        numbers = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{rule}, not {type(values).__name__}") from None
    if numbers.shape != shape:
        raise ValueError(f"{rule}, not the shape {numbers.shape}")
    if np.isinf(numbers).any():
        raise ValueError(f"{name} returned an infinite value, which has no mean; NaN is left out")
    return numbers


def _custom(name: str, metric: Metric, steps: int) -> Scorer:
    """A user's metric gets a copy of each run, and what it returns is checked."""
    shape = () if metric.scope == "run" else (steps,)

    def score(run: NodeRun) -> Any:
        found = metric.score(run.copy())
        return found if metric.scope == "nodes" else _checked(found, shape, metric)

    return Scorer(
        quantity_of(metric, name), score, lambda parts: _checked(metric.merge(parts), shape, metric)
    )


def _scorers(steps: int, custom: Mapping[str, Metric]) -> dict[str, Scorer]:
    scorers = {name: _built_in(name, quantity) for name, quantity in SCORES.items()}
    return scorers | {name: _custom(name, metric, steps) for name, metric in custom.items()}


def score_region(
    runs: Iterable[NodeRun], steps: int, custom: Mapping[str, Metric], *, has_truth: bool
) -> tuple[dict[str, Floats], Parts]:
    """Return each metric's (nodes, steps) values, and the parts of those across nodes.

    The value of a whole run stands at every step. Those across nodes are NaN until they are merged.
    """
    scorers = _scorers(steps, custom)
    found: dict[str, list[Any]] = {
        name: [] for name, each in scorers.items() if has_truth or not each.quantity.needs_truth
    }
    nodes = []
    for run in runs:
        nodes.append(run.node)
        for name, own in found.items():
            own.append(scorers[name].score(run))
    values = {name: np.full((len(nodes), steps), np.nan) for name in scorers}
    parts: Parts = {}
    for name, own in found.items() if nodes else ():
        quantity = scorers[name].quantity
        if quantity.scope != "nodes":
            values[name][:] = np.reshape(own, (len(nodes), -1))
        elif quantity.pool:
            parts[name] = {nodes[0]: _named(quantity.pool)(own)}
        else:
            parts[name] = dict(zip(nodes, own, strict=True))
    return values, parts


def merge_regions(
    regions: Sequence[Parts], steps: int, custom: Callable[[], Mapping[str, Metric]]
) -> dict[str, Floats]:
    """Return the (steps,) values of the metrics across nodes; `custom` builds the user's."""
    parts: Parts = {}
    for region in regions:
        for name, own in region.items():
            parts.setdefault(name, {}).update(own)
    scorers = _scorers(steps, custom() if parts.keys() - SCORES.keys() else {})
    return {
        name: scorers[name].merge([own[node] for node in sorted(own)])
        for name, own in parts.items()
    }


def score_nodes(runs: Iterable[NodeRun], steps: int) -> dict[str, Floats]:
    """Return each built-in metric's (nodes, steps) values, where some nodes are all that fuse."""
    values, parts = score_region(runs, steps, {}, has_truth=True)
    for name, merged in merge_regions([parts], steps, dict).items():
        values[name][:] = merged
    return values
