"""A private Ray: on loopback, with a token of its own, and no process that we do not use."""

import contextlib
import secrets
import tempfile
from collections.abc import Iterator
from typing import Any

from dmot_ray.numerics.cache import cache_root
from dmot_ray.runtime import hooks
from dmot_ray.runtime.machine import this_machine
from dmot_ray.runtime.sweeper import swept
from dmot_ray.runtime.variables import environment

_LONGEST_TEMP = 35  # Ray puts sockets under it, whose paths may have 107 bytes.
_LEAN = {
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_idle_worker_killing_time_threshold_ms": "60000",  # The first workers wait for Tune.
}


@contextlib.contextmanager
def private_instance(cores: int | None) -> Iterator[dict[str, Any]]:
    """Yield the options of `ray.init`. Start Ray, and shut it down, inside the block."""
    parent = None if len(tempfile.gettempdir()) <= _LONGEST_TEMP - 14 else "/tmp"
    private = {
        "NUMBA_CACHE_DIR": str(cache_root()),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On any system, this binds Ray to loopback.
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_AUTH_TOKEN_PATH": None,
        "RAY_ENABLE_K8S_TOKEN_AUTH": None,
        "RAY_ADDRESS": None,
        "RAY_DISABLE_IMPORT_WARNING": "1",
    }
    machine = this_machine()
    with (
        tempfile.TemporaryDirectory(prefix="dmot-", dir=parent, ignore_cleanup_errors=True) as temp,
        swept(temp),
        environment({**private, **_LEAN}),
        hooks.guarded_head(),
        hooks.lean_head(),
    ):
        yield {
            "address": "local",
            "include_dashboard": False,
            "num_cpus": min(machine.cpus, cores or machine.cpus),
            "num_gpus": 0,
            "object_store_memory": max(min(int(machine.memory) // 10, 2 << 30), 80 << 20),
            "_temp_dir": temp,
        }
