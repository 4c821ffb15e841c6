"""Every use of a private part of Ray. No other module may have one.

Any release of Ray may move these parts. What happens then depends on the hook's purpose:

- A *guard* keeps the private Ray on loopback, behind its token, and from calling outside. If it
  cannot be set, Ray is not started.
- A *shortcut* only saves time or noise. If it cannot be set, Ray goes its own, slower way.
"""

import contextlib
import functools
import importlib
import logging
from collections.abc import Iterator
from importlib import metadata
from typing import Any, Literal

from dmot_ray.errors import StudyError

_MOVED = (ImportError, AttributeError, TypeError)


def _find(path: str) -> Any:
    """Return what `module:dotted.name` names."""
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    return functools.reduce(getattr, names.split("."), found) if names else found


@contextlib.contextmanager
def _replaced(owner: str, name: str, value: Any) -> Iterator[None]:
    """Replace an attribute, which must exist, for the length of a block."""
    found = _find(owner)
    before = getattr(found, name)
    setattr(found, name, value)
    try:
        yield
    finally:
        setattr(found, name, before)


def _nothing(*_: object, **__: object) -> None:
    """Stand in for a function that is not wanted."""


# Guards


@contextlib.contextmanager
def _guard(purpose: str) -> Iterator[None]:
    try:
        yield
    except _MOVED as error:
        raise StudyError(
            f"this dmot-ray cannot make Ray {metadata.version('ray')} {purpose}, so it has not "
            f"started it ({error}). Upgrade dmot-ray or install an older Ray; or use --placement "
            "inline, or a cluster of your own with --address."
        ) from error


@contextlib.contextmanager
def guarded_head() -> Iterator[None]:
    """Guard a Ray that is started inside the block, whose token is in the environment."""
    with contextlib.ExitStack() as stack:
        with _guard("stay on loopback"):  # Ray reads its variable for this at import only.
            stack.enter_context(
                _replaced("ray._private.ray_constants", "ENABLE_RAY_CLUSTER", False)
            )
        with _guard("leave out its API server, which calls cloud metadata addresses"):
            stack.enter_context(_replaced("ray._private.node:Node", "start_api_server", _nothing))
        with _guard("take a token of its own"):
            tokens = _find("ray._raylet:AuthenticationTokenLoader").instance()
            tokens.reset_cache()
            stack.callback(tokens.reset_cache)
            in_force = tokens.has_token()
        if not in_force:
            raise StudyError(
                "Ray has been imported with token authentication off, so a private Ray would be "
                "open to all users of this machine. Set RAY_AUTH_MODE=token before the program "
                "starts, or call ray.init() yourself, or use the placement `inline`."
            )
        yield


# Shortcuts


@contextlib.contextmanager
def _shortcuts(*changes: tuple[str, str, Any]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for change in changes:
            with contextlib.suppress(*_MOVED):
                stack.enter_context(_replaced(*change))
        yield


def lean_head() -> contextlib.AbstractContextManager[None]:
    """Leave out the autoscaler and the log monitor, which `ray.init` has no switch for."""
    node = "ray._private.node:Node"
    return _shortcuts((node, "start_monitor", _nothing), (node, "start_log_monitor", _nothing))


def lean_tune() -> contextlib.AbstractContextManager[None]:
    """Keep Tune from importing MLflow, and from starting Python twice for each trial.

    It does the first for its usage statistics, and the second to hand on environment variables.
    """
    cache = "ray.tune.execution.class_cache"
    return _shortcuts(
        ("ray.air._internal.usage", "tag_callbacks", _nothing),
        (cache, "DEFAULT_ENV_VARS", {}),
        (cache, "ENV_VARS_TO_PROPAGATE", set()),
    )


def impatient(client: type, short: float) -> type:
    """Return a class of Jobs API clients that gives up on a silent server."""

    class Impatient(client):  # type: ignore[misc]
        def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
            options.setdefault("timeout", (short, short if endpoint == "/api/version" else 120))
            return super()._do_request(method, endpoint, **options)

    return Impatient


def quiet_uploads() -> None:
    """Keep the Jobs API's client from telling of each upload."""
    for name in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
        logging.getLogger(name).setLevel(logging.ERROR)


def local_cluster() -> str | None:
    """Return the address that `auto` stands for, if that can be told without joining.

    Raises:
        ConnectionError: If no cluster runs on this machine.
    """
    with contextlib.suppress(*_MOVED):
        return str(_find("ray._private.services:canonicalize_bootstrap_address")("auto"))
    return None


def knock(address: str, seconds: float) -> Literal["no token", "refused", "no head"] | None:
    """Say why a cluster cannot be joined, which `ray.init` takes minutes to find out."""
    import grpc

    try:
        setup = "ray._private.authentication.authentication_token_setup"
        _find(f"{setup}:ensure_token_if_auth_enabled")(create_token_if_missing=False)
        opened = _find("ray._private.grpc_utils:init_grpc_channel")
        stub = _find("ray.core.generated.gcs_service_pb2_grpc:NodeInfoGcsServiceStub")
        request = _find("ray.core.generated.gcs_service_pb2:GetClusterIdRequest")()
        with opened(address, [("grpc.enable_http_proxy", 0)]) as channel:
            stub(channel).GetClusterId(request, timeout=seconds)
    except _MOVED:
        pass
    except grpc.RpcError as error:
        denied = (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED)
        return "refused" if error.code() in denied else "no head"
    except _find("ray.exceptions:AuthenticationError"):
        return "no token"
    return None
