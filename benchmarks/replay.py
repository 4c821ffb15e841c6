"""Replaying a million generated detections, against a tenth as many."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.timing import Row, measure

_SENSORS, _OBJECTS, _FALSE, _LIFE = 4, 12, 2, 300
_DETECTION = 0.875


def _write(folder: Path, detections: int) -> None:
    """Write four sensors at 10 Hz that watch a dozen objects circle, each for 30 s."""
    rng = np.random.default_rng(0)
    steps = round(detections / _SENSORS / (_DETECTION * _OBJECTS + _FALSE))
    step, slot = np.divmod(np.arange(steps * _OBJECTS), _OBJECTS)
    label = (step + slot * _LIFE // _OBJECTS) // _LIFE * _OBJECTS + slot
    centres = rng.uniform(-80, 80, (label.max() + 1, 2)) @ (1, 1j)
    places = centres[label] + 15 * np.exp(1j * (step / 100 + label))
    folder.mkdir()
    truth = {"time": step / 10, "id": label, "x": places.real, "y": places.imag}
    pl.DataFrame(truth).write_csv(folder / "truth.csv", float_precision=3)
    parts = []
    for sensor in range(_SENSORS):
        seen = rng.random(len(step)) < _DETECTION
        true = places[seen] + rng.normal(0, 0.3, (seen.sum(), 2)) @ (1, 1j)
        points = np.append(true, rng.uniform(-95, 95, (_FALSE * steps, 2)) @ (1, 1j))
        times = np.append(step[seen], rng.integers(steps, size=_FALSE * steps)) / 10
        columns = {"time": times, "sensor": sensor, "x": points.real, "y": points.imag}
        parts.append(pl.DataFrame(columns))
    pl.concat(parts).sort("time").write_csv(folder / "detections.csv", float_precision=3)


def rows() -> Iterator[Row]:
    """Yield the time and peak memory of `own-detections`: reading, fitting, running, report."""
    with tempfile.TemporaryDirectory() as scratch:
        used = []
        for detections in (10_000, 100_000, 1_000_000):  # The first fills the kernel cache.
            _write(folder := Path(scratch, str(detections)), detections)
            options = ["--detections", str(folder), "--placement", "inline", "--no-mlflow"]
            used.append(measure(["run", "own-detections", *options]))
    few, many = (f"{each.seconds:.0f} s, {each.root:.2f} GiB" for each in used[1:])
    yield Row(
        "`own-detections` on 1,000,000 generated detections, inline",
        f"100,000: {few}",
        many,
        f"{used[2].seconds / used[1].seconds:.1f}× the time",
    )
