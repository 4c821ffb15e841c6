"""Tables of estimates, tracks or truth that have times, brought onto steps."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.overview.plausibility import check_stated_speeds
from dmot_ray.io.tracks.local_estimates import MAX_SPAN
from dmot_ray.io.tracks.states import MAX_ROWS, States, space_of_table
from dmot_ray.io.tracks.timed import rate_of
from dmot_ray.models.scans import ON_TIME, steps_and_lags

_LATE = 1.5  # After so many of its node's intervals, a track's next report is overdue.


class Stepped(NamedTuple):
    """Estimates on steps that all nodes share.

    Attributes:
        table: By `step`.
        seconds: In a step.
        origin: The time of step 0, if the user's table has times in place of steps.
        ticks: If its steps are a finer clock: the tick of step 0, and the ticks in a step.
    """

    table: pl.DataFrame
    seconds: float
    origin: float | None
    ticks: tuple[int, int] | None


def check_steps(seconds: float, dt: float, mend: str) -> None:
    """Refuse a stretch of time that needs too many steps, with advice on how to `mend` it."""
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
    keys = (table.drop(space_of_table(table).names) for table in timed)
    if not (apart and overlap) or any(own.is_duplicated().any() for own in keys):
        return tables
    say(
        "Rows with the same step have different times, so the times are used and the steps are not."
    )
    return timed


def estimates_on_steps(read: States, dt: float | None, say: Callable[[str], None]) -> Stepped:
    """Bring estimates onto steps that all nodes share; `dt` is the user's length of a step."""
    [table] = by_step_or_time([read.table], say)
    if "step" not in table.columns:
        check_stated_speeds(read._replace(table=table).motion, read.reader.assumed, read.where)
        table, origin, seconds = reports_on_steps(table, dt)
        if dt is None:
            say(f"The nodes report about every {seconds:g} s, the step; --dt sets another.")
        return Stepped(table, seconds, origin, None)
    seconds = dt or seconds_in_step(table)
    if dt is None and seconds != 1:
        say(f"The velocities say that a step is {seconds:g} s; --dt sets another value.")
    if not (ticks := _ticks_between_reports(table)):
        return Stepped(table, seconds, None, None)
    say(f"The nodes report at different steps, so they are fused every {ticks:,} step(s).")
    first = table["step"][0]
    timed = table.with_columns(time=(pl.col("step") - first) * seconds).drop("step")
    table = reports_on_steps(timed, ticks * seconds)[0]
    return Stepped(table, ticks * seconds, None, (first, ticks))


def _ticks_between_reports(table: pl.DataFrame) -> int:
    """Return the middle node's interval, in steps, if the nodes do not report at the same steps.

    Then `step` is a clock, such as of milliseconds. Otherwise the result is 0.
    """
    stride = int(np.gcd.reduce(np.diff(table["step"].unique().sort().to_numpy())))
    gap = pl.col("gap")
    gaps = table.select("node", gap=pl.col("step").diff().over(_track_columns(table))).drop_nulls()
    nodes = gaps.group_by("node").agg(
        usual=gap.quantile(0.5, "lower"),
        least=gap.min(),
        steady=(gap % gap.min() == 0).all(),
        count=pl.len(),
    )
    slow = nodes.filter(pl.col("least") > stride)
    all_slow = 0 < len(slow) == len(nodes) and slow["count"].sum() >= 2
    if not all_slow and slow.filter("steady", pl.col("count") >= 4).is_empty():
        return 0
    return int(statistics.median_low(nodes["usual"]))


def _track_columns(table: pl.DataFrame) -> list[str]:
    names = ("node", "track", "birth_step", "birth_index")
    return [name for name in names if name in table.columns]


def seconds_in_step(table: pl.DataFrame) -> float:
    """Return the step, in s, by which the velocities best explain the moves; 1 if near."""
    lapse = pl.col("step").diff()
    axes = space_of_table(table).axis_names
    speeds = [f"v{axis}" for axis in axes]
    sums = (
        table.filter(pl.col("vx").is_not_nan())
        .group_by(_track_columns(table))
        .agg(
            *((pl.col(axis).last() - pl.col(axis).first()) for axis in axes),
            *((lapse * (pl.col(v) + pl.col(v).shift()) / 2).sum().alias(v) for v in speeds),
        )
    )
    moved, expected = sums.select(axes).to_numpy(), sums.select(speeds).to_numpy()
    agreement = float(np.sum(moved * expected))
    if agreement <= 0.8 * np.sqrt(np.sum(moved**2) * np.sum(expected**2)):
        return 1.0
    seconds = agreement / float(np.sum(expected**2))
    return 1.0 if 0.8 < seconds < 1.25 else float(f"{seconds:.2g}")


def reports_on_steps(table: pl.DataFrame, dt: float | None) -> tuple[pl.DataFrame, float, float]:
    """Return estimates by step, the time of step 0, and the seconds in a step.

    At each step, a track stands where its newest report and its velocity put it. With no velocity,
    it goes straight to its next report. A track whose next report does not come has ended.
    """
    if not len(table):
        return table.rename({"time": "step"}).cast({"step": pl.Int64}), 0.0, dt or 1.0
    space = space_of_table(table)
    axes = space.axis_names
    track, origin, time = _track_columns(table), table["time"][0], pl.col("time")
    table = table.with_columns(time - origin).with_columns(
        gap=(time.shift(-1) - time).over(track),
        **{
            f"d{axis}": pl.col(f"v{axis}").fill_nan(None)
            .fill_null((pl.col(axis).diff() / time.diff()).shift(-1).forward_fill().over(track))
            .fill_null(0)
            for axis in axes
        },
    )  # fmt: skip
    periods = {
        node: rate_of(rows["gap"].drop_nulls().to_numpy()).period
        for (node,), rows in table.select("node", "gap").group_by("node")
    }
    dt = dt or statistics.median_low([each for each in periods.values() if each] or [1.0])
    check_steps(table["time"][-1], dt, "Give a longer --dt.")
    period = table["node"].replace_strict({node: each or dt for node, each in periods.items()})
    times, gaps = table["time"].to_numpy(), table["gap"].fill_null(np.inf).to_numpy()
    held = np.where(gaps <= _LATE * period.to_numpy(), gaps, np.minimum(gaps, period.to_numpy()))
    first, lags = steps_and_lags(times, dt)
    # Where the log stops before a next report is due, nothing says that the track has ended.
    held = np.where(np.isinf(gaps) & (times + held > times[-1] + ON_TIME * dt), held + dt, held)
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
        *(pl.col(axis) + age * pl.col(f"d{axis}") for axis in axes), step=first[row] + later
    )
    return table.select("step", *track, *space.names).sort("step", maintain_order=True), origin, dt
