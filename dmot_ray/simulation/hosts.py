"""The node hosts of a run, as its coordinator sees them."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from dmot_ray.simulation.node import NodeHost


class Hosts(Protocol):
    """Some node hosts, wherever they live."""

    def __len__(self) -> int:
        """Return the number of hosts."""
        ...

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> Callable[[], list[Any]]:
        """Call a method of the first hosts, each with its arguments; the result waits for all."""
        ...


class InlineHosts:
    """Hosts in this process."""

    def __init__(self, count: int = 1) -> None:
        self._hosts = [NodeHost() for _ in range(count)]

    def __len__(self) -> int:
        """Return the number of hosts."""
        return len(self._hosts)

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> Callable[[], list[Any]]:
        """Call the hosts one after another."""
        pairs = zip(self._hosts, arguments, strict=False)
        results = [getattr(host, method)(*each) for host, each in pairs]
        return lambda: results
