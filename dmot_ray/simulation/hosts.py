"""Where the regions of a run live, and which nodes each of them gets."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from dmot_ray.numerics.types import Floats, Ints

Arguments = tuple[Any, ...]
WORTH_A_CALL = 25
"""So many steps of one node take about as long as a round trip to an actor."""
_DISTRICT = 4  # Regions that share one part of the area.


class Hosts(Protocol):
    """The regions of a run, wherever they live."""

    def __len__(self) -> int:
        """Return the number of regions."""
        ...

    def call(
        self, method: str, arguments: Mapping[int, Arguments], shared: Arguments = ()
    ) -> Callable[[], list[Any]]:
        """Call a method of some regions, each with the `shared` arguments and then its own.

        The result waits for their answers, which are in the order of `arguments`.
        """
        ...


class LocalHosts(list[Any]):
    """Regions in this process."""

    def call(
        self, method: str, arguments: Mapping[int, Arguments], shared: Arguments = ()
    ) -> Callable[[], list[Any]]:
        """Call the regions one after another."""
        results = [getattr(self[n], method)(*shared, *own) for n, own in arguments.items()]
        return lambda: results


def deal_nodes(positions: Floats, regions: int) -> list[Ints]:
    """Return the ids of each region's nodes, ascending.

    The area is halved again and again, so that a region has few others within the range of its
    radios. The few regions of each part then take its nodes in turns, which evens out their work.
    """

    def deal(ids: Ints, count: int) -> list[Ints]:
        if count <= _DISTRICT:
            return [np.sort(ids)[turn::count].copy() for turn in range(count)]
        longer_side = np.ptp(positions[ids], axis=0).argmax()
        ids = ids[positions[ids, longer_side].argsort(kind="stable")]
        half = count // 2
        cut = len(ids) * half // count
        return deal(ids[:cut], half) + deal(ids[cut:], count - half)

    return deal(np.arange(len(positions)), min(regions, len(positions)))
