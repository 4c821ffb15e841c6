"""MLflow in a process of its own, so that it can neither hold up a study nor call outside."""

import contextlib
import json
import os
import select
import subprocess
import sys
from pathlib import Path

from dmot_ray.errors import StudyError
from dmot_ray.text import redact

_QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
# MLflow's own retry could create a run twice; a later sync finds what is there instead.
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "30"}
_OPENING_SECONDS = 60
_PROGRAM = """
from dmot_ray.garbage import collect_less_often
collect_less_often()
from dmot_ray.studies.mlflow_view import main
main()
"""


def tracking_uri() -> str:
    """Return `MLFLOW_TRACKING_URI`, or else `mlflow.db` in the current folder."""
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{Path('mlflow.db').absolute()}"


def mlflow_environment() -> dict[str, str]:
    """Return the environment for a process that loads MLflow."""
    return {**_IMPATIENT, **os.environ, **_QUIET}


class MlflowWriter:
    """The one writer of a study. It loads MLflow and opens the store as soon as it is made."""

    def __init__(self) -> None:
        self._location = ""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=mlflow_environment(),
        )

    def __enter__(self) -> "MlflowWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        with contextlib.suppress(OSError, ValueError):
            self._process.communicate()

    def begin(self, location: str) -> None:
        """Start to copy a results folder, whose report may still be on its way."""
        assert self._process.stdin
        self._location = location
        with contextlib.suppress(OSError):  # `finish` tells why the process has ended.
            self._process.stdin.write(json.dumps(location).encode() + b"\n")

    def finish(self) -> None:
        """Wait until the folder is in MLflow, report included."""
        reason = "it does not answer"
        assert self._process.stdout
        if select.select([self._process.stdout], [], [], _OPENING_SECONDS)[0]:
            said = self._process.communicate()[0].decode()
            if not self._process.returncode:
                return
            reason = said.partition("failed:")[2].strip() or "its process ended"
        raise StudyError(
            redact(
                f"MLflow at {tracking_uri()} was not updated: {reason.rstrip('.')}. Nothing is "
                f"lost: `dmot sync {self._location}` fills it in later."
            )
        )
