"""MLflow in a process of its own, so that it can neither hold up a study nor call outside.

The two sides speak in lines of JSON. This side sends a folder, then that its tables are written,
then that its report is; if it ends sooner, the study was stopped. `writer.py` is the other side.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from dmot_ray.errors import StudyError
from dmot_ray.text import redact

DEFAULT_PORT = 5001 if sys.platform == "darwin" else 5000  # On macOS, 5000 is AirPlay's.
_QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
# The pauses between the tries are of 0, 2, 4, 8 and 16 s; MLflow's defaults take four minutes.
_IMPATIENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "5",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}
_OWN_SCHEMES = ("sqlite", "postgresql", "mysql", "mssql", "file", "")
_OPENING_SECONDS, _PARTING_SECONDS = 60, 5
_PROGRAM = """
from dmot_ray.garbage import collect_less_often
collect_less_often()
from dmot_ray.mlflow_view.writer import main
main()
"""


def tracking_uri() -> str:
    """Return `MLFLOW_TRACKING_URI`, or else `mlflow.db` in the current folder."""
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{Path('mlflow.db').absolute()}"


def is_server(uri: str) -> bool:
    """Say whether a store serves its own pages."""
    return uri.startswith(("http://", "https://"))


def is_databricks(uri: str) -> bool:
    """Say whether a store is a Databricks workspace."""
    return uri.partition("://")[0] == "databricks"


def is_hosted(uri: str) -> bool:
    """Say whether a store is a vendor's service, whose pages are at an address of its own."""
    driver = urlsplit(uri).scheme.partition("+")[0]
    on_drive = len(driver) == 1  # Such as C:, on Windows.
    return is_databricks(uri) or not (is_server(uri) or on_drive or driver in _OWN_SCHEMES)


def store_file(uri: str) -> Path | None:
    """Return the file of a SQLite store."""
    scheme, _, path = uri.partition(":///")
    return Path(path).absolute() if scheme == "sqlite" else None


def mlflow_environment() -> dict[str, str]:
    """Return the environment for a process that loads MLflow."""
    return {**_IMPATIENT, **os.environ, **_QUIET}


def link_line(page: str) -> str:
    """Say where one of MLflow's pages is."""
    uri = tracking_uri()
    shown = redact(uri)
    if is_server(uri):
        return f"MLflow: {shown.replace('***@', '').rstrip('/')}/{page}"
    if is_hosted(uri):
        experiment = re.sub(r"#/experiments/([^/]*)/.*", r"\1", page)
        return f"MLflow: {shown}, in the experiment with the id {experiment}"
    return f"MLflow: {shown}, which `dmot ui` opens at\n  http://127.0.0.1:{DEFAULT_PORT}/{page}"


class MlflowWriter:
    """The one writer of a study. It loads MLflow and opens the store as soon as it is made.

    Attributes:
        page: The study's, within MLflow's site, once it has one.
    """

    def __init__(self, say: Callable[[str], None]) -> None:
        self.page, self._say, self._reason = "", say, "its process ended"
        self._live, self._opened = False, threading.Event()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=mlflow_environment(),
        )
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def __enter__(self) -> "MlflowWriter":
        return self

    def __exit__(self, *_: object) -> None:
        assert self._process.stdin
        assert self._process.stdout
        try:
            self._process.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_PARTING_SECONDS * self._opened.is_set())
        finally:
            self._process.kill()
            self._process.wait()
            self._listener.join()
            self._process.stdout.close()

    def _listen(self) -> None:
        for line in self._process.stdout or ():
            with contextlib.suppress(ValueError, TypeError):  # A plug-in of MLflow's may print.
                kind, text = json.loads(line)
                self._opened.set()
                if kind == "page":
                    self.page = text
                if kind == "note" or (kind == "page" and self._live):
                    self._say(link_line(text) if kind == "page" else text)
                if kind == "failed":
                    self._reason = text
        self._opened.set()

    def _send(self, kind: str, text: str = "") -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # `finish` tells why the process has ended.
            self._process.stdin.write(json.dumps([kind, text]).encode() + b"\n")

    def follow(self, location: str) -> None:
        """Show a study's progress and running means from now on, and say where."""
        self._live = True
        self._send("follow", location)

    def copy(self, location: str) -> None:
        """Start to copy a results folder as it is, though its report may still be on its way."""
        self._live = False
        self._send("copy", location)

    def finish(self) -> None:
        """Wait until the folder is in MLflow, report included."""
        self._send("finish")
        if not self._opened.wait(_OPENING_SECONDS):
            self._reason = "it does not answer"
        else:
            code = self._process.wait()
            self._listener.join()
            if not code:
                return
        reason = self._reason.rstrip(".")
        raise StudyError(redact(f"MLflow at {tracking_uri()} was not updated: {reason}."))
