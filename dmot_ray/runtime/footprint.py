"""The memory that importing some modules adds to an actor, measured in a fresh process.

Run as a module, it reads the modules and the plug-ins from standard input, and prints the bytes.
"""

import contextlib
import functools
import importlib
import pickle
import subprocess
import sys
from collections.abc import Set

import psutil

from dmot_ray.runtime.shipping import Shipment

_IN_EVERY_ACTOR = "dmot_ray.simulation.node"


def import_bytes(modules: Set[str], plugins: Shipment) -> int:
    """Return what some modules take, beyond what every node actor has; 0 if that cannot be told."""
    return _measured(pickle.dumps((sorted(modules), plugins))) if modules else 0


@functools.lru_cache(maxsize=8)
def _measured(request: bytes) -> int:
    command = [sys.executable, "-P", "-m", __name__]
    said = subprocess.run(command, input=request, capture_output=True, check=False).stdout.split()
    return max(int(said[-1]), 0) if said and said[-1].isdigit() else 0


def _own_bytes() -> int:
    """Return this process's memory, without the files that it could share with others."""
    memory = psutil.Process().memory_info()
    return int(memory.rss - getattr(memory, "shared", 0))


def _main() -> None:
    modules, plugins = pickle.load(sys.stdin.buffer)
    importlib.import_module(_IN_EVERY_ACTOR)
    before = _own_bytes()
    plugins.install()
    for name in modules:
        with contextlib.suppress(Exception):  # The study itself reports a plug-in's fault.
            importlib.import_module(name)
    print(f"\n{_own_bytes() - before}")


if __name__ == "__main__":
    _main()
