"""Calls to MLflow that outlast a passing fault, end in bounded time, and explain a refusal.

MLflow's client repeats a request by itself if that can do no harm; `process.py` says how often.
It does not repeat one that creates or renames, since a server or a proxy may answer with an error
after the write was done. `write_once` repeats those, once it has seen that they were not.
"""

import contextlib
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from dmot_ray.errors import StudyError
from dmot_ray.mlflow_view.process import mlflow_environment
from dmot_ray.runtime.variables import environment

_PAUSES = (1, 2, 4, 8, 15)  # Seconds.
_SLOWEST_UPLOAD = 20_000  # Bytes in a second.
_PASSING = ("INTERNAL_ERROR", "TEMPORARILY_UNAVAILABLE", "DEADLINE_EXCEEDED")  # Any 5xx, or none.
_CURES = {
    "PERMISSION_DENIED": (
        "it denies access. Set MLFLOW_EXPERIMENT_NAME to a new name, or to an experiment that you "
        "may edit, and unset MLFLOW_EXPERIMENT_ID"
    ),
    "UNAUTHENTICATED": (
        "it wants a valid login. Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or "
        "MLFLOW_TRACKING_TOKEN"
    ),
}
Result = TypeVar("Result")


class _Overdue(BaseException):
    """Ends a call. It is no `Exception`, which the client would catch in order to try again."""


def _interrupt(*_: object) -> None:
    raise _Overdue


@contextlib.contextmanager
def time_limit(upload: int = 0) -> Iterator[None]:
    """End a block after twice the time that one request may take, and that of `upload` bytes.

    The client only counts its tries. It would wait for a silent server in each, and for as long as
    a `Retry-After` asks. Only the main thread has an alarm, and Windows has none.
    """
    if not hasattr(signal, "alarm") or threading.current_thread() is not threading.main_thread():
        yield
        return
    timeout = int(mlflow_environment()["MLFLOW_HTTP_REQUEST_TIMEOUT"])
    seconds = 2 * timeout + upload // _SLOWEST_UPLOAD
    before = signal.signal(signal.SIGALRM, _interrupt)
    try:
        signal.alarm(seconds)
        yield
    except _Overdue:
        raise StudyError(
            f"it has not served a request within {seconds} s. If it is merely slow, raise "
            "MLFLOW_HTTP_REQUEST_TIMEOUT"
        ) from None
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)


def is_denial(error: MlflowException) -> bool:
    """Say whether the server knows the user, and does not allow them this."""
    return bool(error.error_code == "PERMISSION_DENIED")


def _upload_size(method: str, arguments: tuple[Any, ...]) -> int:
    return os.path.getsize(arguments[1]) if method == "log_artifact" else 0


class _Limited:
    """A client whose calls have a time limit, and whose refusals name their cure."""

    def __init__(self, client: MlflowClient) -> None:
        self._client = client

    def __getattr__(self, method: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            try:
                with time_limit(_upload_size(method, arguments)):
                    return getattr(self._client, method)(*arguments, **options)
            except MlflowException as error:
                if cure := _CURES.get(error.error_code):
                    error.args = (f"{cure}. It said: {error}",)
                raise

        return call


def limited(client: MlflowClient) -> MlflowClient:
    """Return a client whose calls have a time limit, and whose refusals name their cure."""
    return cast(MlflowClient, _Limited(client))


def check_reachable(client: MlflowClient) -> None:
    """Fail at once if nothing is at a server's address. Any other fault may pass."""
    try:
        with environment({"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0"}):
            client.search_experiments(max_results=1)
    except MlflowException as error:
        cause: BaseException | None = error
        while cause:
            if isinstance(cause, ConnectionRefusedError | socket.gaierror | TimeoutError):
                raise StudyError(
                    f"it does not answer ({cause}). Start it, or correct MLFLOW_TRACKING_URI"
                ) from error
            cause = cause.__cause__ or cause.__context__


def write_once(write: Callable[[], Result], find: Callable[[], Result | None]) -> Result:
    """Do a write that must not be done twice. `find` returns its result, if it has been done."""
    for pause in _PAUSES:
        try:
            return write()
        except MlflowException as error:
            if error.error_code not in _PASSING:
                raise
        time.sleep(pause)
        if (found := find()) is not None:
            return found
    return write()


def write_again_if_lost(write: Callable[[], object]) -> None:
    """Do a write that the client does not repeat, although that would do no harm."""
    write_once(write, lambda: None)
