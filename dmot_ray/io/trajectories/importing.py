"""A trajectory file as a truth table."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from dmot_ray.config.study import Config
from dmot_ray.io.formats.sources import Progress
from dmot_ray.io.formats.writing import write_blocks
from dmot_ray.io.trajectories.selecting import Recording, Trajectory, distinct_names, longest
from dmot_ray.models.state import StateSpace

_ROWS_AT_ONCE = 1_000_000


def _row_type(size: int) -> np.dtype[Any]:
    return np.dtype([("step", "i8"), ("index", "i8"), ("state", "f8", size)])


def write_truth(config: Config, out: Path, progress: Progress | None) -> list[str]:
    """Write every track of a recording, in step order; return the account of it.

    A `dt` of `auto` is the usual interval of the fixes, and so many `steps` all the time there is.
    """
    data, dt, steps = config.data, config.dt, config.steps
    area = None if config.area == "auto" else config.area
    with (
        Recording(config, progress) as recording,
        tempfile.TemporaryDirectory(prefix="dmot-") as folder,
    ):
        step = dt * data.speed_up or recording.pace.interval
        clock = recording.clock(step, steps, steps) if steps else recording.whole_clock(step)
        tracks = recording.tracks(clock, area)
        if data.max_objects:
            tracks = iter(longest(tracks, data.max_objects, recording.account))
        parked, per_step = Path(folder, "rows"), np.zeros(clock.steps, np.int64)
        keys: list[tuple[int, float, float, str]] = []
        objects: set[int] = set()
        with parked.open("wb") as file:
            for track in tracks:
                objects.add(track.key)
                file.write(_rows(track, len(keys)).data)
                keys.append((track.first, *track.rank[2:]))
                per_step[track.first : track.first + len(track.states)] += 1
        if not keys:
            raise recording.nothing_left("no track is left")
        order = sorted(range(len(keys)), key=keys.__getitem__)
        names = pl.Series(distinct_names([keys[index][-1] for index in order]))
        pages = np.flatnonzero(np.diff(per_step.cumsum() // _ROWS_AT_ONCE)) + 1
        edges = [0, *pages, clock.steps]
        write_blocks(
            out, _in_step_order(parked, edges, np.argsort(order), names, config.state_space)
        )
        return [
            *recording.account.lines(),
            recording.kept(objects),
            f"Kept {len(keys):,} tracks, in {per_step.sum():,} rows.",
        ]


def _rows(track: Trajectory, index: int) -> np.ndarray:
    rows = np.empty(len(track.states), _row_type(track.states.shape[1]))
    rows["step"] = track.first + np.arange(len(rows))
    rows["index"], rows["state"] = index, track.states
    return rows


def _in_step_order(
    parked: Path, edges: list[int], place: np.ndarray, names: pl.Series, space: StateSpace
) -> Iterator[pl.DataFrame]:
    """Yield the parked rows, reading them through once for each range of steps."""
    row = _row_type(space.size)
    for low, high in itertools.pairwise(edges):
        parts = [np.empty(0, row)]
        with parked.open("rb") as file:
            while len(rows := np.fromfile(file, row, _ROWS_AT_ONCE // 4)):
                parts.append(rows[(rows["step"] >= low) & (rows["step"] < high)])
        rows = np.concatenate(parts)
        rows = rows[np.lexsort((place[rows["index"]], rows["step"]))]
        states = space.columns(rows["state"].round(6) + 0.0)
        yield pl.DataFrame(
            {"step": rows["step"], "track": names.gather(place[rows["index"]]), **states}
        )
