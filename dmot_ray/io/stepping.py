"""Tables of estimates, tracks or truth that have times, brought onto steps."""

import statistics
from collections.abc import Callable

import numpy as np
import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.local_estimates import MAX_SPAN, numbered
from dmot_ray.io.tables import MAX_ROWS, STATE
from dmot_ray.io.timed import Paths, filled_in, rate_of
from dmot_ray.models.scans import ON_TIME, steps_and_lags
from dmot_ray.numerics.types import Floats

_LATE = 1.5  # After so many of its node's intervals, a track's next report is overdue.


def _check_steps(seconds: float, dt: float, mend: str) -> None:
    if seconds / dt >= MAX_SPAN:
        raise InputError(
            f"the times cover {seconds:g} s, past the limit of {MAX_SPAN:,} steps of {dt:g} s. "
            + mend
        )


def by_step_or_time(tables: list[pl.DataFrame], say: Callable[[str], None]) -> list[pl.DataFrame]:
    """Drop the steps of tables whose times show that equal steps are not one moment."""
    if not all({"step", "time"} <= set(table.columns) for table in tables):
        return tables
    time, both = pl.col("time"), pl.concat([table.select("step", "time") for table in tables])
    steps = both.group_by("step").agg(first=time.min(), last=time.max()).sort("step").to_numpy()
    if len(steps) < 2:
        return tables
    length = np.median(np.diff(steps[:, 1]) / np.diff(steps[:, 0]))
    apart = np.mean(steps[:, 2] - steps[:, 1] > 1.01 * length) > 0.25
    overlap = max(table["time"].to_numpy().min(initial=np.inf) for table in tables) <= min(
        table["time"].to_numpy().max(initial=-np.inf) for table in tables
    )
    timed = [table.drop("step").sort("time", maintain_order=True) for table in tables]
    if not (apart and overlap) or any(table.drop(STATE).is_duplicated().any() for table in timed):
        return tables
    say(
        "Rows with the same step have different times, so the times are used and the steps are not."
    )
    return timed


def reports_on_steps(table: pl.DataFrame, dt: float | None) -> tuple[pl.DataFrame, float, float]:
    """Return estimates by step, the time of step 0, and the seconds in a step.

    At each step, a track stands where its newest report and its velocity put it. With no velocity,
    it goes straight to its next report. A track whose next report does not come has ended.
    """
    if not len(table):
        return table.rename({"time": "step"}).cast({"step": pl.Int64}), 0.0, dt or 1.0
    track = [
        name for name in ("node", "track", "birth_step", "birth_index") if name in table.columns
    ]
    origin, time = table["time"][0], pl.col("time")
    table = table.with_columns(time - origin).with_columns(
        gap=(time.shift(-1) - time).over(track),
        **{
            f"d{axis}": pl.col(f"v{axis}").fill_nan(None)
            .fill_null((pl.col(axis).diff() / time.diff()).shift(-1).forward_fill().over(track))
            .fill_null(0)
            for axis in "xy"
        },
    )  # fmt: skip
    periods = {
        node: rate_of(rows["gap"].drop_nulls().to_numpy()).period
        for (node,), rows in table.select("node", "gap").group_by("node")
    }
    dt = dt or statistics.median_low([each for each in periods.values() if each] or [1.0])
    _check_steps(table["time"][-1], dt, "Give a longer --dt.")
    period = table["node"].replace_strict({node: each or dt for node, each in periods.items()})
    times, gaps = table["time"].to_numpy(), table["gap"].fill_null(np.inf).to_numpy()
    held = np.where(gaps <= _LATE * period.to_numpy(), gaps, np.minimum(gaps, period.to_numpy()))
    first, lags = steps_and_lags(times, dt)
    ended = held < gaps  # The last report before an end is used, even if it is over before a step.
    following = steps_and_lags(times + np.minimum(gaps, times[-1] + dt), dt)[0]
    end = np.where(ended, np.maximum(steps_and_lags(times + held, dt)[0], first + 1), following)
    counts = np.minimum(np.minimum(end, following), first[-1] + 1) - first
    if counts.sum() > MAX_ROWS:
        raise InputError(f"steps of {dt:g} s give over {MAX_ROWS:,} estimates; give a longer --dt.")
    row = np.repeat(np.arange(len(counts)), counts)
    later = np.arange(len(row)) - (counts.cumsum() - counts)[row]
    age = pl.Series(lags[row] + later * dt)
    table = table[row].with_columns(
        *(pl.col(axis) + age * pl.col(f"d{axis}") for axis in "xy"), step=first[row] + later
    )
    return table.select("step", *track, *STATE).sort("step", maintain_order=True), origin, dt


def _paths(table: pl.DataFrame, origin: float) -> Paths:
    table = table.with_columns(numbered(table["track"])).sort("track", "time")
    times, positions = table["time"].to_numpy() - origin, table.select("x", "y").to_numpy()
    return Paths(table["track"].to_numpy(), times, positions.copy())


def _frames(paths: Paths, period: float, end: float) -> Floats:
    """Return a table's own times and the beats that it skips; an even grid if its ids differ."""
    times = np.unique(paths.times)
    if len(times) > 1 and np.quantile(np.diff(times), 0.25) < period / 2:
        times = times[:1]
    return filled_in(times, period, 0.0, end)


def on_common_steps(
    truth: pl.DataFrame, tracks: pl.DataFrame, say: Callable[[str], None]
) -> list[pl.DataFrame]:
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
    _check_steps(every[-1], period, "Score a part of them.")
    frames = _frames(sparse, period, every[-1]) if len(sparse.times) else every
    if (
        not np.isclose(true.rate.period, found.rate.period, rtol=0.25)
        and len(truth)
        and len(tracks)
    ):
        say(f"The tables differ in rate, so both are taken every {period:g} s.")
    stepped = []
    for paths, bridge in ((true, true.bridge(period)), (found, found.bridge(0.0))):
        try:
            step, track, positions = paths.at(frames, ON_TIME * period, bridge, MAX_ROWS)
        except OverflowError:
            raise InputError(f"a table would have more than {MAX_ROWS:,} rows.") from None
        columns = {"step": step, "track": track, "x": positions[:, 0], "y": positions[:, 1]}
        stepped.append(pl.DataFrame(columns).with_columns(vx=np.nan, vy=np.nan))
    return stepped
