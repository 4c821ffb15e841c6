"""Mixtures whose components are banks: runs of Gaussians, one for each of several motion models.

A bank is one account of which measurements a track has given. Its weight is the sum of its
Gaussians' weights, and their shares of that sum are the probabilities of the models.
"""

from collections.abc import Callable
from typing import Any

from dmot_ray.models.mixtures import Gaussian, Merging, copy_gaussian
from dmot_ray.numerics.compile import leaf, one_of
from dmot_ray.numerics.linalg import find_whitener, whitened_square
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Floats


def _has_banks(*kinds: Any) -> int:
    return int(kinds[-1].shape[0] > 1)


def by_modes(single: Callable[..., Any], banks: Callable[..., Any]) -> Any:
    """Return a function for kernels whose last argument is a record's field of all the models.

    A filter of one model then compiles nothing that is about banks.
    """
    return one_of({0: single, 1: banks}, _has_banks)


@leaf
def absorb(total: Gaussian, part: Gaussian, weight: float) -> None:
    """Add a Gaussian with some weight to another, by matching the moments of both.

    With its share s of the new weight, and g = m_part - m:
    m += s g,  P = (1 - s) P + s P_part + s (1 - s) g g'.
    """
    if not weight > 0.0:
        return
    total.weight += weight
    share = weight / total.weight
    size = len(total.mean)
    for i in range(size):
        gap = part.mean[i] - total.mean[i]
        for j in range(i + 1):
            apart = share * gap * (part.mean[j] - total.mean[j])
            spread = (1.0 - share) * (total.covariance[i, j] + apart)
            total.covariance[i, j] = total.covariance[j, i] = spread + share * part.covariance[i, j]
    for i in range(size):
        total.mean[i] += share * (part.mean[i] - total.mean[i])


@leaf
def combine(bank: Table[Gaussian], combined: Gaussian) -> None:
    """Set a Gaussian to the weight and the moments of a bank."""
    copy_gaussian(bank[0], combined)
    for k in range(1, len(bank)):
        absorb(combined, bank[k], bank[k].weight)


def _into_banks(mixture: Table[Gaussian], size: int, modes: Floats) -> int:
    for c in range(size - 1, -1, -1):
        for k in range(len(modes) - 1, -1, -1):
            copy_gaussian(mixture[c], mixture[c * len(modes) + k])
            mixture[c * len(modes) + k].weight *= modes[k]
    return size * len(modes)


into_banks = by_modes(lambda mixture, size, modes: size, _into_banks)
"""Makes a bank of each of so many Gaussians, with the models' probabilities; gives the new size."""


@leaf
def weight_of(bank: Table[Gaussian]) -> float:
    """Return the weight of a bank."""
    total = 0.0
    for k in range(len(bank)):
        total += bank[k].weight
    return total


@leaf
def _mean_of(bank: Table[Gaussian], entry: int) -> float:
    total = 0.0
    for k in range(len(bank)):
        total += bank[k].weight * bank[k].mean[entry]
    return float(total / weight_of(bank))


@leaf
def _heaviest(pool: Table[Gaussian], modes: int) -> int:
    top, most = 0, 0.0
    for first in range(0, len(pool), modes):
        weight = weight_of(pool[first : first + modes])
        if weight > most:
            top, most = first, weight
    return top


@leaf
def _is_near(bank: Table[Gaussian], centre: Table[Gaussian], merging: Merging) -> bool:
    for i in range(len(merging.gap)):
        merging.gap[i] = _mean_of(bank, i) - _mean_of(centre, i)
    return bool(whitened_square(merging) <= merging.distance)


@leaf
def _merge_about(
    pool: Table[Gaussian], top: Table[Gaussian], merging: Merging, merged: Table[Gaussian]
) -> None:
    """Merge the banks near one of them, model by model, and take their weight out of the pool."""
    modes = len(top)
    combine(top, merged[0])
    find_whitener(merged[0], merging)
    for k in range(modes):
        copy_gaussian(top[k], merged[k])
        top[k].weight = 0.0
    for first in range(0, len(pool) if merging.distance > 0.0 else 0, modes):
        bank = pool[first : first + modes]
        if weight_of(bank) > 0.0 and _is_near(bank, merged, merging):
            for k in range(modes):
                absorb(merged[k], bank[k], bank[k].weight)
                bank[k].weight = 0.0


@leaf
def _swap(one: Gaussian, other: Gaussian, spent: Gaussian) -> None:
    copy_gaussian(one, spent)
    copy_gaussian(other, one)
    copy_gaussian(spent, other)
    spent.weight = 0.0


@leaf
def reduce_banks(
    pool: Table[Gaussian], merging: Merging, mixture: Table[Gaussian], modes: int
) -> int:
    """Do as `reduce_mixture` does, with whole banks. Return the number of Gaussians."""
    size, kept = 0, 0.0
    while size < merging.most * modes:
        first = _heaviest(pool, modes)
        top = pool[first : first + modes]
        if not weight_of(top) > 0.0:
            break
        merged = mixture[size : size + modes]
        _merge_about(pool, top, merging, merged)
        kept += weight_of(merged)
        if weight_of(merged) > weight_of(mixture[:modes]):
            for k in range(modes):
                _swap(mixture[k], merged[k], top[k])
        size += modes
    for c in range(size):
        mixture[c].weight /= kept
    return size
