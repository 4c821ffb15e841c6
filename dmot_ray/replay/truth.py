"""The truth of a replay, at the times of its steps."""

import numpy as np
import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.tracks.timed import Paths
from dmot_ray.models.history import History
from dmot_ray.models.scans import ON_TIME
from dmot_ray.models.state import states_of
from dmot_ray.replay.recorded import MAX_TRUTH_ROWS


def truth_on_steps(
    fixes: pl.DataFrame,
    origin: float,
    dt: float,
    steps: int,
    max_gap: float | None,
    account: Account,
) -> tuple[History, list[str]]:
    """Return the truth with labels from 0 in order of first appearance, and each label's id.

    Unlike a trajectory that is to be simulated, it is taken as it is: nothing is smoothed or cut,
    and an object that returns after a gap keeps its id. Velocities are unknown.
    """
    if not len(fixes):
        raise account.error("no row of the truth is left.")
    fixes = fixes.cast({"id": pl.String}).sort(fixes.columns)
    fixes = account.drop(
        fixes,
        "rows of truth dropped: a second one of an id and time",
        ~pl.struct("id", "t").is_first_distinct(),
    )
    ids, times = fixes["id"].rle_id().to_numpy().astype(np.int64), fixes["t"].to_numpy() - origin
    paths, end = Paths(ids, times, fixes.select("^[abc]$").to_numpy().copy()), (steps - 1) * dt
    frames = dt * np.arange(steps, dtype=np.float64)
    try:
        step, label, positions = paths.at(
            frames, ON_TIME * dt, max_gap or paths.bridge(dt), MAX_TRUTH_ROWS
        )
    except OverflowError:
        raise InputError(
            f"the truth has over {MAX_TRUTH_ROWS:,} objects × steps; give --start and --end."
        ) from None
    if not len(step):
        raise InputError(
            f"the truth, from {times.min() + origin:.15g} to {times.max() + origin:.15g} s, has no "
            f"object at any step, from {origin:.15g} to {origin + end:.15g} s. Are both on one "
            "clock? If its rows are far apart, set data.max_gap."
        )
    outside = (times < -dt) | (times > end + dt)
    account.count("rows of truth left out: outside the time window", outside.sum())
    account.count("objects of the truth that are at no step", ids[-1] + 1 - len(np.unique(label)))
    if step[-1] - step[0] < 0.9 * (steps - 1):
        account.note(
            f"The truth covers only steps {step[0]:,} to {step[-1]:,}; at the others every track "
            "counts as false. --start and --end choose a window."
        )
    present, first, label = np.unique(label, return_index=True, return_inverse=True)
    states = states_of(positions, np.nan)
    names = fixes["id"].unique(maintain_order=True).gather(present[np.argsort(first)]).to_list()
    return History(step, np.argsort(np.argsort(first))[label], states), names
