"""The program that writes to MLflow; `process.py` starts it, and says what to write."""

import contextlib
import functools
import hashlib
import json
import logging
import os
import queue
import signal
import sys
import threading
import time

import polars as pl

from dmot_ray.errors import InputError, StudyError
from dmot_ray.metrics.registry import KEY_COLUMNS
from dmot_ray.mlflow_view.names import study_key
from dmot_ray.mlflow_view.process import tracking_uri
from dmot_ray.mlflow_view.runs import StudyRuns
from dmot_ray.mlflow_view.store import Store
from dmot_ray.mlflow_view.tuning import log_tuning
from dmot_ray.mlflow_view.view import page_of
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.stored.pieces import runs_done, summary_rows
from dmot_ray.studies.stored.results import (
    StoredStudy,
    contents_of,
    folder_of,
    journal_of,
    open_results,
)
from dmot_ray.studies.stored.tuning import Tuning, is_tuning
from dmot_ray.text import redact

_LEAST_PAUSE = 3.0  # Seconds between updates.
_REST = 30  # Times the CPU time of an update, so that the study keeps its cores.
_LONGEST_CLAIM = 70  # Seconds. On an object store, that of a dead writer lasts for a minute.
Order = tuple[str, str]


def _tell(kind: str, text: str = "") -> None:
    with contextlib.suppress(OSError):  # The driver may be dead.
        os.write(sys.stdout.fileno(), json.dumps([kind, redact(text)]).encode() + b"\n")


def _read_orders(orders: queue.Queue[Order]) -> None:
    with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
        for line in lines:
            orders.put(tuple(json.loads(line)))
    orders.put(("stopped", ""))


@functools.cache
def _store() -> Store:
    return Store(functools.partial(_tell, "note"))


class _Claim(contextlib.ExitStack):
    """The sole right to write a folder to this store. It lasts until the block ends."""

    def __init__(self, folder: Folder) -> None:
        super().__init__()
        self._folder = folder
        self._held = folder.local is not None and not os.access(folder.local, os.W_OK)

    def take(self, seconds: float = 0) -> bool:
        """Try for some time to get it, and say whether it is ours."""
        store = hashlib.sha256(redact(tracking_uri()).encode()).hexdigest()[:8]
        deadline = time.monotonic() + seconds
        while not self._held:
            try:
                self.enter_context(self._folder.locked("sync", store))
                self._held = True
            except InputError:
                if time.monotonic() >= deadline:
                    break
                time.sleep(1)
        return self._held


class _Tally:
    """The summary of the runs that a study has saved; each is read once."""

    def __init__(self, results: StoredStudy) -> None:
        self._contents = contents_of(results)
        self._journal = journal_of(results)
        self._read: set[str] = set()
        self.summary = pl.DataFrame()
        self.done = 0

    def catch_up(self) -> None:
        self._journal.refresh()
        new = [entry for entry in self._journal if entry.name not in self._read]
        if new:
            rows = pl.concat(
                [self.summary, *(summary_rows(entry, self._contents) for entry in new)],
                how="diagonal",
                rechunk=True,
            )
            self.summary = rows.unique(KEY_COLUMNS[:3], maintain_order=True)
            self._read |= {entry.name for entry in new}
            self.done = runs_done(self._journal, self._contents)


def _follow(results: StoredStudy, claim: _Claim, orders: queue.Queue[Order]) -> str:
    """Show a study as it runs, and return the next order. A failure is tried again later."""
    tally, runs, told = _Tally(results), None, False
    while True:
        began = time.process_time()
        try:
            if claim.take():
                tally.catch_up()
                with _store().writing():
                    runs = runs or StudyRuns(_store(), results)
                    runs.log_progress(tally.summary, tally.done, go_on=orders.empty)
                if not told:
                    _tell("page", runs.page)
                    told = True
        except Exception:
            runs = None  # Someone may have deleted them.
        with contextlib.suppress(queue.Empty):
            kind, _ = orders.get(timeout=max(_REST * (time.process_time() - began), _LEAST_PAUSE))
            if kind == "stopped" and claim.take():
                with _store().writing():
                    (runs or StudyRuns(_store(), results)).mark_stopped()
            return kind


def _copy(results: StoredStudy, claim: _Claim, orders: queue.Queue[Order]) -> None:
    if not claim.take(_LONGEST_CLAIM * results.finished):
        if results.finished:
            raise StudyError("another sync is working on this folder")
        # The study's own writer keeps it up to date.
        _tell("page", page_of(_store().experiment(results.config.name), study_key(results)))
        return
    with _store().writing():
        runs = StudyRuns(_store(), results)
        if results.finished:
            runs.log_results()
        else:
            (tally := _Tally(results)).catch_up()
            runs.log_progress(tally.summary, tally.done)
            if not folder_of(results).has_driver():
                runs.mark_stopped()
    orders.get()  # It comes when the report is written.
    if results.finished:
        with _store().writing():
            runs.finish()
    _tell("page", runs.page)


def _copy_tuning(tuning: Tuning, claim: _Claim, orders: queue.Queue[Order]) -> None:
    orders.get()  # It comes when the report is written.
    if not claim.take(_LONGEST_CLAIM):
        raise StudyError("another sync is working on this folder")
    with _store().writing():
        _tell("page", log_tuning(_store(), tuning))


def _serve() -> None:
    orders = queue.Queue[Order]()
    threading.Thread(target=_read_orders, args=(orders,), daemon=True).start()
    with contextlib.suppress(Exception):  # While Ray starts. A failure shows again when it counts.
        _store()
    _tell("ready")
    kind, location = orders.get()
    if kind == "stopped":
        return
    with _Claim(Folder(location)) as claim:
        if kind == "follow":
            kind = _follow(open_results(location), claim, orders)
        if kind == "copy" and is_tuning(location):
            _copy_tuning(Tuning(location), claim, orders)
        elif kind == "copy":
            _copy(open_results(location), claim, orders)


def main() -> None:
    """Open the store, and do as standard input says."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The driver's end is noted in MLflow first.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    logging.disable(logging.WARNING)
    try:
        _serve()
    except Exception as error:
        _tell("failed", " ".join(str(error).split())[:400] or repr(error))
        sys.exit(1)
