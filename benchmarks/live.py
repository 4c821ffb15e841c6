"""A live tracker: the time for one scan, and its memory over a million."""

import time
from collections.abc import Iterator

import numpy as np
import psutil

from benchmarks.timing import Row
from dmot_ray import LiveTracker
from dmot_ray.numerics.types import Floats

_OBJECTS, _DT, _LIFE = 20, 0.1, 2000
_SENSOR = {"position": [0, 0], "view": {"range": 1500}, "noise_std": 3, "clutter_rate": 2}
_CONFIG = {"dt": _DT, "sensors": [{**_SENSOR, "detection_probability": 0.9}]}


def _scans(count: int) -> Iterator[tuple[float, Floats]]:
    """Yield scans of objects that fly in circles, and of which one at a time is replaced."""
    rng = np.random.default_rng(0)
    centres, phases = rng.uniform(-800, 800, (_OBJECTS, 2)), rng.uniform(0, 7, _OBJECTS)
    for step in range(count):
        if step % (_LIFE // _OBJECTS) == 0:
            centres[rng.integers(_OBJECTS)] = rng.uniform(-800, 800, 2)
        angles = phases + 0.1 * _DT * step
        places = centres + 100 * np.column_stack([np.cos(angles), np.sin(angles)])
        seen = rng.normal(places, 3)[rng.random(_OBJECTS) < 0.9]
        yield step * _DT, np.vstack([seen, rng.uniform(-1000, 1000, (rng.poisson(2), 2))])


def _milliseconds(tracker: LiveTracker, *, asking: bool) -> Floats:
    taken = []
    for when, scan in _scans(10_000):
        began = time.perf_counter()
        tracker.add(when, 0, scan)
        if asking:
            tracker.tracks()
        taken.append(time.perf_counter() - began)
    return np.asarray(1000 * np.quantile(taken[100:], [0.5, 0.99]))


def rows() -> Iterator[Row]:
    """Yield the median and the 99th percentile of each kind of use, and then the memory."""
    several = {"tracker.motion": "imm", "tracker.learn": True}
    for work, settings, asking in (
        ("`add`", {}, False),
        ("`add` and `tracks`", {}, True),
        ("`add`, with `imm` and `learn`", several, False),
    ):
        median, most = _milliseconds(LiveTracker(_CONFIG, settings), asking=asking)
        usual, ratio = f"its median: {median:.2f} ms", f"{most / median:.1f}×"
        yield Row(f"{work}: the 99th percentile", usual, f"{most:.2f} ms", ratio)
    tracker, memory = LiveTracker(_CONFIG), []
    for number, (when, scan) in enumerate(_scans(1_000_000), 1):
        tracker.add(when, 0, scan)
        if number in (10_000, 1_000_000):
            memory.append(psutil.Process().memory_info().rss / 2**20)
    early, late = memory
    yield Row(
        "memory after a million scans",
        f"after 10,000: {early:.1f} MiB",
        f"{late:.1f} MiB",
        f"{late / early:.3f}×",
    )
