"""When a recorded sensor scanned. Most logs leave out the scans in which it saw nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.errors import InputError
from dmot_ray.io.tracks.timed import Rate, filled_in, rate_of
from dmot_ray.models.scans import ON_TIME
from dmot_ray.numerics.types import Bools, Floats, Ints

MAX_SCANS = 10_000_000


class Timetable(NamedTuple):
    """One sensor's scans.

    Attributes:
        times: (scans,) ascending, empty scans included.
        of_row: (rows,) the scan of each row of its detections.
        period: The usual seconds between two; 0 if it has only one.
        rule: Where the empty scans come from: `listed`, `regular` or `none`.
        silent: The beats at which it is taken not to have scanned.
    """

    times: Floats
    of_row: Ints
    period: float
    rule: str
    silent: int


def _scan_starts(times: Floats, period: float | None) -> Floats:
    """Return the first time of each scan, where each detection of a scan may have its own time."""
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if period:  # A pause of half a period ends a scan, and so does a whole period with no pause.
        starts = distinct[np.append(True, gaps > period / 2)]
        own = starts[np.searchsorted(starts, distinct, "right") - 1]
        turn = np.floor((distinct - own) / period + ON_TIME)
        return np.asarray(distinct[np.append(True, (gaps > period / 2) | (np.diff(turn) > 0))])
    ranked = np.sort(gaps)
    whole = len(times) > 1.5 * len(distinct)  # Times that hold several rows are scans already.
    if whole or len(ranked) < 8 or (jumps := ranked[1:] / ranked[:-1]).max() < 5:
        return distinct
    starts = distinct[np.append(True, gaps > ranked[jumps.argmax()])]
    usual = np.median(np.diff(starts))
    off_beat = np.abs(np.diff(starts) / usual - 1)
    steady = np.mean(off_beat < 0.2) > 0.5
    inner = ranked[: jumps.argmax() + 1]
    if np.mean(np.abs(inner / np.median(inner) - 1) < 0.1) > 0.9:
        # Rows on a beat of their own are more likely scans, in spells of seeing something.
        steady = np.mean(off_beat < 0.05) > 0.8
    return starts if steady and len(starts) >= 4 else distinct


def _nearest(ascending: Floats, times: Floats) -> Ints:
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, times)


def _lists_scans(pose_times: Floats, starts: Floats, period: float) -> bool:
    """Say whether the rows of `sensors` are scans: they hold all of them, and at their rate."""
    if len(pose_times) < 2:
        return False
    usual = np.median(np.diff(pose_times))
    listed = np.abs(pose_times[_nearest(pose_times, starts)] - starts) <= ON_TIME * usual
    return bool(listed.mean() >= 0.95 and usual > 0.6 * period)


def _every_beat(starts: Floats, period: float, span: tuple[float, float]) -> Floats:
    if (span[1] - span[0]) / period > MAX_SCANS:
        raise InputError(
            f"a scan every {period:g} s for {span[1] - span[0]:g} s is past the limit of "
            f"{MAX_SCANS:,} scans. Give --start and --end, or set sensors.N.scan_period."
        )
    return filled_in(starts, period, *span)


def _silent(beats: Floats, starts: Floats, counts: Ints) -> Bools:
    """Mark the beats of the gaps in which a sensor was more likely off than seeing nothing.

    Four objects are hardly all missed at once, and two do not both vanish for ten scans.
    """
    before, after = np.searchsorted(starts, beats, "right") - 1, np.searchsorted(starts, beats)
    recent = np.convolve(np.pad(counts, 2, "edge"), np.ones(3) / 3, "valid")
    ending = np.where(before < 0, np.inf, recent[np.maximum(before, 0)])
    resuming = np.where(after < len(starts), recent[np.minimum(after, len(starts) - 1) + 2], np.inf)
    objects, length = np.minimum(ending, resuming), np.bincount(after)[after]
    return np.asarray((before != after) & ((objects > 3.9) | ((objects > 1.9) & (length > 10))))


def common_gaps(detected: Sequence[Floats], period: float) -> Floats:
    """Return (gaps, 2) the short spells in which the log of all sensors has no row.

    Four sensors hardly all miss an object at once, and all find it again.

    Args:
        detected: The times of each sensor's detections, ascending.
        period: The longest of their periods.
    """
    times = np.unique(np.concatenate(detected))
    lengths = np.diff(times)
    is_gap = (lengths > 1.25 * period) & (lengths < 10.5 * period)
    gaps = np.column_stack([times[:-1][is_gap], times[1:][is_gap]])
    before = sum(
        own.searchsorted(gaps[:, 0], "right") > own.searchsorted(gaps[:, 0] - period)
        for own in detected
    )
    after = sum(
        own.searchsorted(gaps[:, 1] + period) > own.searchsorted(gaps[:, 1]) for own in detected
    )
    return np.asarray(gaps[np.minimum(before, after) >= 4])


def make_timetable(
    times: Floats,
    marked_empty: int,
    pose_times: Floats,
    span: tuple[float, float],
    period: float | None,
    rule: str,
) -> Timetable:
    """Find a sensor's scans.

    Args:
        times: Of its rows of detections, ascending.
        marked_empty: How many of those rows stand for an empty scan.
        pose_times: Of its rows of `sensors`, ascending.
        span: The first and the last time of the whole recording.
        period: Its `scan_period`, if that is given.
        rule: `detections.empty_scans`.
    """
    starts = _scan_starts(times, period)
    of_row = np.searchsorted(starts, times, "right") - 1
    rate = Rate(period, regular=True) if period else rate_of(np.diff(starts))
    if automatic := rule == "auto":
        skipped = (starts[-1] - starts[0]) / (rate.period or 1) + 1 - len(starts)
        rule = "regular" if rate.regular and marked_empty <= skipped / 2 else "none"
        rule = "listed" if _lists_scans(pose_times, starts, rate.period) else rule
    scans, silent = starts, 0
    if rule == "listed" and len(pose_times) > 1:
        rate = rate if period else rate_of(np.diff(pose_times))
        unused = np.abs(starts[_nearest(starts, pose_times)] - pose_times) > rate.period / 4
        scans = np.union1d(starts, pose_times[unused])
    elif rule == "regular" and rate.period:
        beats = _every_beat(starts, rate.period, span)
        scans = beats[~_silent(beats, starts, np.bincount(of_row))] if automatic else beats
        silent = len(beats) - len(scans)
    return Timetable(scans, np.searchsorted(scans, starts)[of_row], rate.period, rule, silent)
