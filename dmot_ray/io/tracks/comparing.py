"""The steps at which a table of tracks is compared with the truth."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
import polars as pl

from dmot_ray.errors import InputError, suggest
from dmot_ray.io.tracks.local_estimates import numbered, step_range
from dmot_ray.io.tracks.states import MAX_ROWS, space_of_table
from dmot_ray.io.tracks.stepping import by_step_or_time, check_steps
from dmot_ray.io.tracks.timed import Paths, filled_in, rate_of
from dmot_ray.models.scans import ON_TIME
from dmot_ray.models.state import states_of
from dmot_ray.numerics.types import Floats, Ints

Steps = Literal["auto", "all", "truth", "tracks", "either"]
Say = Callable[[str], None]


def comparable(
    truth: pl.DataFrame, tracks: pl.DataFrame, steps: Steps, say: Say
) -> tuple[list[pl.DataFrame], int]:
    """Return both tables at the steps to score, numbered from 0; and how many those are."""
    if steps not in get_args(Steps):
        raise InputError(f"--steps {steps}: {suggest(str(steps), get_args(Steps))}")
    tables = by_step_or_time([truth, tracks], say)
    counted = all("step" in table.columns for table in tables)
    tables = tables if counted else _on_common_steps(tables[0], tables[1], say)
    true, found = (table["step"].unique().sort().to_numpy() for table in tables)
    chosen = {"truth": true, "tracks": found, "either": np.union1d(true, found)}.get(steps)
    if steps == "all":
        chosen = _every(1, tables)
    elif chosen is None:
        chosen = _counted_steps(tables, true, found, say) if counted else _every(1, tables)
        chosen = _without_a_void(chosen, np.union1d(true, found), say)
    scored = pl.col("step").is_in(pl.Series(chosen, dtype=pl.Int64).implode())
    kept = (table.filter(scored) for table in tables)
    tables = [each.with_columns(step=np.searchsorted(chosen, each["step"])) for each in kept]
    return tables, len(chosen)


def _every(stride: int, tables: list[pl.DataFrame], through: int | None = None) -> Ints:
    """Return every so many steps from the tables' first to their last, in line with `through`."""
    first, count = step_range(tables)
    start = first if through is None else first + (through - first) % stride
    return np.arange(start, first + count, stride)


def _skipping(table: pl.DataFrame, steps: Ints) -> tuple[int, int]:
    """Return the usual gap between the `steps` of a table, and the divisor of all those gaps.

    Both are 1 unless ids live through the gaps, and those are too long or too even for chance.
    """
    if not table["track"].is_duplicated().any():
        return 1, 1
    gaps = np.diff(steps)
    usual, stride = int(np.quantile(gaps, 0.25, method="lower")), int(np.gcd.reduce(gaps))
    evident = (
        usual >= 10
        or (usual > 2 and len(gaps) > 2)
        or (gaps.min() > 1 and len(gaps) > 7)
        or (stride > 1 and len(gaps) > 1)
    )
    return (usual, stride) if evident else (1, 1)


def _counted_steps(tables: list[pl.DataFrame], true: Ints, found: Ints, say: Say) -> Ints:
    """Return all steps, but for those that the truth was never meant to have."""
    every = _every(1, tables)
    if len(true) and len(found) and not len(np.intersect1d(true, found)):
        say(
            f"The truth, at steps {true[0]:,} to {true[-1]:,}, and the tracks, at {found[0]:,} to "
            f"{found[-1]:,}, have no step in common, so every error is the cut-off. Count both "
            "from the same start, or give both a column `time`."
        )
        return np.union1d(true, found)
    (gap, stride), (found_gap, found_stride) = map(_skipping, tables, (true, found))
    if found_stride > 1 and found_gap > 1.5 * gap:
        say(
            f"The tracks come only every {found_gap:,} steps, and the objects of the others count "
            "as missed; --steps tracks scores only theirs."
        )
    _mention_gaps_of_truth(tables[0], true, found, say)
    if gap == 1:
        return every
    chosen = _every(stride, tables, int(true[0])) if stride == gap else true
    say(
        f"The truth comes about every {gap:,} steps, so only {len(chosen):,} of the "
        f"{len(every):,} are scored; --steps all scores the others too."
    )
    return chosen


def _mention_gaps_of_truth(truth: pl.DataFrame, true: Ints, found: Ints, say: Say) -> None:
    """Say where tracks count as false because the truth may be only a part."""
    if len(true) and np.sum((found < true[0]) | (found > true[-1])) > max(0.1 * len(found), 5):
        say(
            f"The truth covers only steps {true[0]:,} to {true[-1]:,}, and at the others every "
            "track counts as false; --steps truth leaves those out."
        )
    ranked = truth.with_columns(pl.col("step").rank("dense"))
    skips = ranked.select(pl.col("step").diff().over("track") > 1).to_series()
    if skips.sum() > max(skips.count() / 2, 3):
        say(
            "Each object of the truth skips steps, and counts as absent from them. If its rows are "
            "key frames, call the steps of both tables `time`, and it is interpolated."
        )


def _without_a_void(chosen: Ints, filled: Ints, say: Say) -> Ints:
    """A step with no object and no track has no error. Most of a mean must not be made of those."""
    filled = np.intersect1d(chosen, filled)
    empty = f"{len(chosen) - len(filled):,} of the {len(chosen):,} steps are in neither table"
    if len(filled) < len(chosen) / 2:
        say(f"{empty}, and are left out; --steps all counts them as free of error.")
        return filled
    if len(filled) < len(chosen):
        say(f"{empty}, and count as free of error; --steps either leaves them out.")
    return chosen


def _paths(table: pl.DataFrame, origin: float) -> Paths:
    table = table.with_columns(numbered(table["track"])).sort("track", "time")
    times = table["time"].to_numpy() - origin
    positions = table.select(space_of_table(table).axis_names).to_numpy()
    return Paths(table["track"].to_numpy(), times, positions.copy())


def _frames(paths: Paths, period: float, end: float) -> Floats:
    """Return a table's own times and the beats that it skips; an even grid if its ids differ."""
    times = np.unique(paths.times)
    if len(times) > 1 and np.quantile(np.diff(times), 0.25) < period / 2:
        times = times[:1]
    return filled_in(times, period, 0.0, end)


def _on_common_steps(truth: pl.DataFrame, tracks: pl.DataFrame, say: Say) -> list[pl.DataFrame]:
    """Return both tables at the times of the one with the lower rate; the truth's, if they tie."""
    tables = {"truth": truth, "tracks": tracks}
    if lacking := [name for name, table in tables.items() if "time" not in table.columns]:
        raise InputError(
            f"the {lacking[0]} table has only steps, and the other only times. Give both the same."
        )
    spans = [(table["time"].min(), table["time"].max()) for table in (truth, tracks) if len(table)]
    lows, highs = np.array(spans or [(0, 0)], np.float64).T
    if lows.max() > highs.min():
        raise InputError(
            f"the truth, from {lows[0]:.15g} to {highs[0]:.15g} s, and the tracks, from "
            f"{lows[1]:.15g} to {highs[1]:.15g} s, have no time in common. Are both on one clock?"
        )
    true, found = (_paths(table, lows.min()) for table in (truth, tracks))
    sparse = found if found.rate.period > 1.25 * true.rate.period or not len(truth) else true
    every = np.unique(np.concatenate([true.times, found.times, [0.0]]))
    period = sparse.rate.period or rate_of(np.diff(every)).period or 1.0
    check_steps(every[-1], period, "Score a part of them.")
    frames = _frames(sparse, period, every[-1]) if len(sparse.times) else every
    if len(truth) and len(tracks) and not np.isclose(true.rate.period, found.rate.period, 0.25):
        say(f"The tables differ in rate, so both are taken every {period:g} s.")
    stepped = []
    for paths, bridge in ((true, true.bridge(period)), (found, found.bridge(0.0))):
        try:
            step, track, positions = paths.at(frames, ON_TIME * period, bridge, MAX_ROWS)
        except OverflowError:
            raise InputError(f"a table would have more than {MAX_ROWS:,} rows.") from None
        states = space_of_table(truth).columns(states_of(positions, np.nan))
        stepped.append(pl.DataFrame({"step": step, "track": track, **states}))
    return stepped
