"""Ends a private Ray's processes and deletes its folder, even after its driver was killed.

Ray's agents outlive a killed driver. So this file also runs as a small
program beside the driver, and waits for the end of a pipe whose other end the driver holds.
"""

import contextlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator

import psutil

_ROUNDS = 5  # A process may start another while it is being ended.


def _belongs(process: psutil.Process, folder: str) -> bool:
    """Say whether a process is of the Ray that lives in a folder.

    Each is started with the folder among its arguments. Agents and workers overwrite those with a
    title, and are then known by their logs.
    """
    words = process.cmdline()
    if words and words[0].startswith("ray::"):
        inside = os.path.realpath(folder) + os.sep
        return any(file.path.startswith(inside) for file in process.open_files())
    return any(folder in word for word in words)


def _processes_of(folder: str) -> list[psutil.Process]:
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.pid != os.getpid() and _belongs(process, folder):
                found += [process, *process.children(recursive=True)]
    return found


def _sweep(folder: str) -> None:
    for _ in range(_ROUNDS):
        if not (processes := _processes_of(folder)):
            break
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()
    shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def swept(folder: str) -> Iterator[None]:
    """Sweep away the Ray that lives in a folder when the block ends, or this process does."""
    with subprocess.Popen(
        [sys.executable, "-P", __file__, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # A signal to the driver's whole group must not reach it.
    ) as sweeper:
        try:
            yield
        finally:
            sweeper.kill()
            _sweep(folder)


if __name__ == "__main__":
    sys.stdin.buffer.read()
    _sweep(sys.argv[1])
