"""A connection to Ray: to a private instance on loopback, or to a cluster."""

import contextlib
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from dmot_ray.errors import InputError
from dmot_ray.runtime.addresses import TIMEOUT, TOKEN_HELP, check_listening
from dmot_ray.runtime.embedded import private_instance
from dmot_ray.runtime.overrides import environment

_ALWAYS = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000",
    "RAY_AIR_NEW_OUTPUT": "0",
}


def has_session() -> bool:
    """Say whether the calling program has connected to Ray itself."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextlib.contextmanager
def ray_session(address: str | None) -> Iterator[None]:
    """Connect for the length of a block. The program's own connection is used, and left open."""
    with environment(_ALWAYS):
        if has_session():
            yield
        else:
            with _joined(address) if address else _embedded():
                yield


@contextlib.contextmanager
def _initialised(**options: Any) -> Iterator[None]:
    import ray

    on_terminate = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
        yield
    finally:
        ray.shutdown()
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)


@contextlib.contextmanager
def _embedded() -> Iterator[None]:
    with private_instance() as options, _initialised(**options):
        yield


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    from ray._private.services import canonicalize_bootstrap_address

    if address == "auto":
        try:
            address = canonicalize_bootstrap_address("auto") or ""
        except ConnectionError as error:
            raise InputError("--address auto: no Ray cluster runs on this machine.") from error
    check_listening(address, "auto or HOST:6379")
    _check_head(address)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(_initialised(address=address))
        except (ConnectionError, RuntimeError) as error:
            raise InputError(f"cannot join the Ray cluster at {address}: {error}") from error
        yield


def _check_head(address: str) -> None:
    """Refuse, within seconds, a server that is no Ray head or does not take our token."""
    import grpc
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
    from ray._private.grpc_utils import init_grpc_channel
    from ray.core.generated import gcs_service_pb2, gcs_service_pb2_grpc

    try:
        ensure_token_if_auth_enabled()
    except ConnectionError as error:
        raise InputError(
            f"there is no token for the Ray cluster at {address}. {TOKEN_HELP}"
        ) from error
    try:
        with init_grpc_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            head = gcs_service_pb2_grpc.NodeInfoGcsServiceStub(channel)
            head.GetClusterId(gcs_service_pb2.GetClusterIdRequest(), timeout=TIMEOUT)  # type: ignore[attr-defined]
    except grpc.RpcError as error:
        if error.code() in (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED):
            raise InputError(
                f"the Ray cluster at {address} refused the token. {TOKEN_HELP}"
            ) from error
        raise InputError(
            f"what answers at {address} is no Ray head, whose port is usually 6379."
        ) from error
