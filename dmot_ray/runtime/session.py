"""A connection to Ray: to a private instance on loopback, or to a cluster."""

import contextlib
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from dmot_ray.errors import InputError
from dmot_ray.runtime import hooks
from dmot_ray.runtime.addresses import JOINING_HELP, TIMEOUT, TOKEN_HELP, check_listening
from dmot_ray.runtime.embedded import private_instance
from dmot_ray.runtime.variables import environment, token_mode

_ALWAYS = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_TRAIN_COUNT_PREEMPTION_AS_FAILURE": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # The default of later Rays; 2.55 warns of it.
    "MLFLOW_DISABLE_TELEMETRY": "true",  # Tune may import MLflow.
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000",
    "RAY_AIR_NEW_OUTPUT": "0",
}


def has_session() -> bool:
    """Say whether the calling program has connected to Ray itself; refuse Ray Client."""
    if "ray" not in sys.modules or not sys.modules["ray"].is_initialized():
        return False
    from ray.util.client import num_connected_contexts

    if num_connected_contexts():
        raise InputError(f"this program is connected by ray://, but {JOINING_HELP}")
    return True


@contextlib.contextmanager
def ray_session(address: str | None, cores: int | None = None) -> Iterator[None]:
    """Connect for the length of a block. The program's own connection is used, and left open."""
    with environment(_ALWAYS):
        if has_session():
            yield
        else:
            with _joined(address) if address else _embedded(cores):
                yield


def _on_terminate(handler: Any) -> None:
    if threading.current_thread() is threading.main_thread() and handler is not None:
        signal.signal(signal.SIGTERM, handler)


@contextlib.contextmanager
def _initialised(**options: Any) -> Iterator[None]:
    import ray

    before = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
        # Ray has put a handler in C++ above Python's, which dumps the stack as after a crash.
        _on_terminate(before if callable(before) else signal.getsignal(signal.SIGTERM))
        yield
    finally:
        ray.shutdown()
        _on_terminate(before)


@contextlib.contextmanager
def _embedded(cores: int | None) -> Iterator[None]:
    with private_instance(cores) as options, _initialised(**options):
        yield


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    with environment(token_mode()), contextlib.ExitStack() as stack:
        try:
            address = (hooks.local_cluster() or address) if address == "auto" else address
        except ConnectionError as error:
            raise InputError("--address auto: no Ray cluster runs on this machine.") from error
        if address != "auto":
            _check_head(address)
        try:
            stack.enter_context(_initialised(address=address))
        except (ConnectionError, RuntimeError) as error:
            raise InputError(f"cannot join the Ray cluster at {address}: {error}") from error
        yield


def _check_head(address: str) -> None:
    """Refuse, within seconds, a server that is no Ray head or does not take our token."""
    check_listening(address, "auto or HOST:6379")
    reasons = {
        "no token": f"there is no token for the Ray cluster at {address}. {TOKEN_HELP}",
        "refused": f"the Ray cluster at {address} refused the token. {TOKEN_HELP}",
        "no head": f"what answers at {address} is no Ray head, whose port is usually 6379.",
    }
    if fault := hooks.knock(address, TIMEOUT):
        raise InputError(reasons[fault])
