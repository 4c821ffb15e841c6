"""The share of this machine that this process has been given."""

import contextlib
import functools
import math
import os
import platform
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from dmot_ray.runtime.placement import Machine

# Batch systems do not always enforce what they allot: Slurm, PBS, Grid Engine and LSF.
_ALLOTTED_CORES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)


def system_warning() -> str:
    """Say why studies should not run on this operating system, if they should not."""
    return (
        "On Windows, run dmot-ray inside WSL (`wsl --install`). Natively, Ray may not start, and "
        "the clock ticks every 15.6 ms, so that fusing times are wrong."
    ) * (sys.platform == "win32")


def this_machine(root: Path = Path("/")) -> Machine:
    """Return the cores and the free memory that every limit on this process leaves it."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allotted = [count for name in _ALLOTTED_CORES if (count := _variable(name))]
    cpus = max(int(min(visible or 1, *allotted, *_cpu_quotas(root), math.inf)), 1)
    per_core = _variable("SLURM_MEM_PER_CPU") * max(allotted, default=cpus)
    megabytes = _variable("SLURM_MEM_PER_NODE") or per_core or math.inf
    memory = min(psutil.virtual_memory().available, megabytes * 2**20, *_memory_left(root))
    return Machine(cpus, memory)


@functools.cache
def processor_name() -> str:
    """Return the kind of this machine's CPU, on which the times of its runs depend."""
    with contextlib.suppress(OSError):
        if found := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.M):
            return found[1]
    return platform.processor() or platform.machine()


def _variable(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and its parents, of versions 1 and 2."""
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                mount = root / "sys/fs/cgroup" / (controller if controllers else "")
                yield from (mount / each for each in (own, *own.parents))


def _cpu_quotas(root: Path) -> Iterator[float]:
    for group in _groups(root, "cpu"):
        words = _words(group / "cpu.max") or [
            *_words(group / "cpu.cfs_quota_us"),
            *_words(group / "cpu.cfs_period_us"),
        ]
        if len(words) == 2 and all(word.isdecimal() for word in words):
            yield int(words[0]) / int(words[1])


def _memory_left(root: Path) -> Iterator[int]:
    """Yield what each cap leaves. Cached files do not count as used: they make way."""
    for group in _groups(root, "memory"):
        cap = _words(group / "memory.max") or _words(group / "memory.limit_in_bytes")
        if cap and cap[0].isdecimal():
            words = _words(group / "memory.stat")
            used = dict(zip(words[::2], words[1::2], strict=False))
            yield max(int(cap[0]) - int(used.get("anon") or used.get("total_rss") or 0), 0)
