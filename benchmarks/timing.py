"""Measuring calls and whole commands."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import psutil


class Row(NamedTuple):
    """A line of the results."""

    work: str
    baseline: str
    ours: str
    ratio: str


def thread_counts() -> list[int]:
    """Return the numbers of threads with which a peer is tried: one, and one for each core."""
    return sorted({1, psutil.cpu_count() or 1})


def medians(calls: Sequence[Callable[[], object]], repeats: int = 9) -> list[float]:
    """Return each call's median seconds, warm. They take turns, so that drift hits all alike."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, found in zip(calls, times, strict=True):
            began = time.perf_counter()
            call()
            found.append(time.perf_counter() - began)
    return [statistics.median(found[1:]) for found in times]


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Keep this process, and all that it starts, to so many cores."""
    allowed = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, allowed[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


class Usage(NamedTuple):
    """What a command used.

    Attributes:
        seconds: By the wall clock.
        root: The peak GiB of its first process.
        root_cpu: The CPU seconds of that process.
        tree: If watched, the peak GiB of all its processes; shared pages count once (PSS).
    """

    seconds: float
    root: float
    root_cpu: float
    tree: float


def _tree_bytes(process: psutil.Process) -> int:
    held = 0
    for each in (process, *process.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            held += each.memory_full_info().pss
    return held


def measure(
    arguments: Sequence[str],
    *,
    watch: bool = False,
    variables: Mapping[str, str] | None = None,
) -> Usage:
    """Run `dmot` in a scratch folder, on Linux. Watching its tree takes a tenth of a core."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        began = next_look = time.perf_counter()
        command = [sys.executable, "-m", "dmot_ray", *arguments]
        root, cpu, tree = 0, 0.0, 0
        process = psutil.Popen(command, cwd=folder, env=variables, stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                root, cpu = max(root, process.memory_info().rss), sum(process.cpu_times()[:2])
                if watch and (now := time.perf_counter()) > next_look:
                    tree = max(tree, _tree_bytes(process))
                    next_look = now + 10 * (time.perf_counter() - now)
            time.sleep(0.1)
        if process.returncode:
            log.seek(0)
            raise subprocess.SubprocessError(log.read().decode())
        return Usage(time.perf_counter() - began, root / 2**30, cpu, tree / 2**30)
