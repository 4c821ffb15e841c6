"""A private Ray: on loopback, with a home of its own, and no process that we do not use."""

import contextlib
import importlib
import os
import secrets
import site
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from dmot_ray.numerics.cache import cache_root
from dmot_ray.runtime.overrides import do_nothing, environment, replaced

_LONGEST_TEMP = 35  # Ray puts sockets under it, whose paths may have 107 bytes.
_LEAN = {
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_idle_worker_killing_time_threshold_ms": "60000",  # The first workers wait for Tune.
}


@contextlib.contextmanager
def private_instance() -> Iterator[dict[str, Any]]:
    """Yield the options of `ray.init`. Start Ray, and shut it down, inside the block."""
    parent = None if len(tempfile.gettempdir()) <= _LONGEST_TEMP - 14 else "/tmp"
    with tempfile.TemporaryDirectory(
        prefix="dmot-", dir=parent, ignore_cleanup_errors=True
    ) as home:
        # Without this file in its home, a Ray head asks the cloud metadata addresses where it is.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        private = {
            "HOME": home,
            "PYTHONUSERBASE": site.getuserbase(),
            "NUMBA_CACHE_DIR": str(cache_root()),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On any system, this binds Ray to loopback.
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_ADDRESS": None,
            "RAY_DISABLE_IMPORT_WARNING": "1",
        }
        with environment({**private, **_LEAN}), _lean_head():
            _forget_token()
            store = min(psutil.virtual_memory().available // 10, 2 << 30)
            try:
                yield {
                    "address": "local",
                    "include_dashboard": False,
                    "num_gpus": 0,
                    "object_store_memory": max(store, 80 << 20),
                    "_temp_dir": home,
                }
            finally:
                _end_stragglers(home)
                _forget_token()


@contextlib.contextmanager
def _lean_head() -> Iterator[None]:
    """Leave out the autoscaler, the log monitor and the API server, which `ray.init` cannot."""
    from ray._private import node, ray_constants

    unused = dict.fromkeys(("start_monitor", "start_log_monitor", "start_api_server"), do_nothing)
    # The loopback variable is read at import, which may have come earlier.
    ray_constants.ENABLE_RAY_CLUSTER = False
    try:
        with replaced(node.Node, **unused):
            yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = sys.platform == "linux"


def _forget_token() -> None:
    importlib.import_module("ray._raylet").AuthenticationTokenLoader.instance().reset_cache()


def _end_stragglers(home: str) -> None:
    """End this instance's processes that outlive its shutdown; they alone have its private home."""
    ours = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.pid != os.getpid() and any(home in word for word in process.cmdline()):
                ours += [process, *process.children(recursive=True)]
    for process in ours:
        with contextlib.suppress(psutil.Error):
            process.kill()
