"""MLflow's own pages, served on loopback."""

import contextlib
import os
import socket
import sys
import tempfile
import threading
import time
import webbrowser
from collections.abc import Iterator
from importlib import metadata
from typing import IO

import psutil

from dmot_ray.errors import InputError, StudyError
from dmot_ray.mlflow_view.names import study_key
from dmot_ray.mlflow_view.pages import landing_page
from dmot_ray.mlflow_view.process import (
    DEFAULT_PORT,
    is_hosted,
    is_server,
    mlflow_environment,
    store_file,
    tracking_uri,
)
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.stored.results import StoredStudy
from dmot_ray.studies.stored.tuning import Tuning, is_tuning
from dmot_ray.text import redact


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _announce(url: str, browser: bool) -> None:
    print(redact(url), flush=True)
    if browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def _free_port(port: int | None) -> int:
    """Return the port that was asked for, or else the first free one from the default on."""
    if port is None:
        port = next(each for each in range(DEFAULT_PORT, 65536) if not _listening(each))
    if not 0 < port < 65536 or _listening(port):
        raise InputError(f"--port {port} is in use or out of range; choose another.")
    return port


def _page(port: int, results: StoredStudy | Tuning | None) -> str:
    study = study_key(results) if results else None
    try:
        page = landing_page(port, study, is_tuning=isinstance(results, Tuning))
    except (OSError, ValueError):
        return ""
    if results and not page:
        raise InputError(f"this store does not have the study: `dmot sync {results.location}`.")
    return page or ""


@contextlib.contextmanager
def _server(uri: str, port: int, log: IO[bytes]) -> Iterator[psutil.Popen]:
    """Yield MLflow's server once it listens or has failed. It ends with the block."""
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--host=127.0.0.1", f"--port={port}"]
    command += ["--workers", "1", "--uvicorn-opts", "--log-level warning"]
    command += ["--app-name=dmot"] * bool(metadata.entry_points(group="mlflow.app", name="dmot"))
    settings = {**mlflow_environment(), "MLFLOW_BACKEND_STORE_URI": uri}
    server = psutil.Popen(command, env=settings, stdout=log, stderr=log)
    family: list[psutil.Process] = [server]
    try:
        while server.poll() is None and not _listening(port):
            time.sleep(0.2)
        with contextlib.suppress(psutil.Error):
            family += server.children(recursive=True)
        yield server
    finally:
        with contextlib.suppress(psutil.Error):
            family += server.children(recursive=True)
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.kill()


def serve_ui(
    *, port: int | None = None, browser: bool = True, study: str | os.PathLike[str] | None = None
) -> None:
    """Serve the MLflow store until interrupted. Of a store that is a server, print the address.

    Args:
        port: On 127.0.0.1; by default the first free one from 5000, or on macOS from 5001.
        browser: Open the page in a browser.
        study: The folder of the study or the tuning to open; by default the latest study.
    """
    uri = tracking_uri()
    results: StoredStudy | Tuning | None = None
    if study is not None:
        results = Tuning(study) if is_tuning(study) else StoredStudy(study)
    if is_server(uri):
        if results:
            raise InputError(f"on a server, `dmot sync {results.location}` prints a study's link.")
        print(redact(uri))
        if browser:
            webbrowser.open(uri)
        return
    if is_hosted(uri):
        raise InputError(
            f"MLFLOW_TRACKING_URI is {redact(uri)}, a service with pages of its own. Open those, "
            "or unset it to serve the store in this folder."
        )
    if (file := store_file(uri)) and not file.exists():
        raise InputError(
            f"there is no MLflow store at {uri}. Go to the folder where you ran a study, or fill "
            "one with `dmot sync DIR`."
        )
    port = _free_port(port)
    Terminal().say(f"Serving {uri}; Ctrl-C stops it.")
    with tempfile.TemporaryFile() as log, _server(uri, port, log) as server:
        if server.poll() is None:
            _announce(f"http://127.0.0.1:{port}/{_page(port, results)}", browser)
        if server.wait():
            log.seek(0)
            last = "\n".join(log.read().decode(errors="replace").splitlines()[-5:])
            raise StudyError(f"the MLflow server ended with an error:\n{last}")
