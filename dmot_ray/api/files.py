"""Fusing and scoring users' own tables. Neither needs Ray."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl

from dmot_ray.config.base import MAX_LENGTH, Positive
from dmot_ray.config.fusion import Fusion, Metrics
from dmot_ray.config.keys import plain, set_key
from dmot_ray.config.loading import allow_local_plugins, validate
from dmot_ray.errors import InputError
from dmot_ray.io.local_estimates import LocalEstimates, history_of, step_range
from dmot_ray.io.stepping import by_step_or_time, on_common_steps, reports_on_steps
from dmot_ray.io.tables import STATE, Spelling, TableSource, read_states
from dmot_ray.io.writing import check_target, write_blocks
from dmot_ray.metrics.ospa import COUNTS, STEP_METRICS
from dmot_ray.metrics.scoring import RunScorer
from dmot_ray.models.history import History
from dmot_ray.studies.progress import Voice

Decimal = Literal[".", ","] | None
DateOrder = Literal["dmy", "mdy"] | None


class _FixedMetrics(Metrics):
    cutoff: Positive  # There is no data to fit `auto` to.


def fuse(
    estimates: TableSource,
    method: str = "cdp-wgl",
    settings: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    dt: float | None = None,
    node: str | int | None = None,
    encoding: str | None = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    quiet: bool = False,
) -> pl.DataFrame:
    """Fuse local estimates, as one node would that hears them all.

    Args:
        estimates: A file or a table of `step, node, birth_step, birth_index, x, vx, y, vy`. A
            `track` column may replace the births, and velocities may be absent. With `time` in
            place of `step`, each node may report at its own times.
        method: Any but `ms-lmb`, or a plug-in.
        settings: Values of dotted keys of `fusion`, such as `{"fusion.dbscan.eps": 50}`.
        out: A `.csv` or `.parquet` file to write the tracks to.
        dt: Seconds in a step. By default it is found from the velocities, or else 1; with
            times, it is the middle node's usual interval.
        node: The node that fuses, for `local-only` and `tc-ospa2`; by default the first.
        encoding: Of a file that is neither Unicode nor Windows-1252.
        decimal: The decimal mark, where the file leaves it open.
        date_order: Whether day or month comes first, where dates leave it open.
        quiet: Print nothing.

    Returns:
        `step, track, x, vx, y, vy`, with tracks numbered from 0 as they appear; and `time`, in
        seconds, if the estimates have it in place of steps.
    """
    from dmot_ray.simulation.factories import Birthplace, make_fuser

    fusion, voice = _fusion(method, settings or {}), Voice(quiet=quiet)
    if method == "ms-lmb" or fusion.share_covariances:
        needs = "raw measurements" if method == "ms-lmb" else "covariances"
        raise InputError(
            f"{method} with these settings needs {needs}, so it runs only in `dmot run`."
        )
    if dt is not None and not 0 < dt <= MAX_LENGTH:
        raise InputError(f"--dt {dt}: it must be above 0, in seconds.")
    if out is not None:
        check_target(Path(out), estimates)
    table = read_states(estimates, "estimates", Spelling(encoding, decimal, date_order))
    [table], origin = by_step_or_time([table], voice.say), None
    if "step" not in table.columns:
        table, origin, found = reports_on_steps(table, dt)
        if dt is None:
            voice.say(f"The nodes report about every {found:g} s, the step; --dt sets another.")
        dt = found
    local = LocalEstimates(table)
    seconds = dt or local.step_seconds()
    if dt is None and seconds != 1:
        voice.say(f"The velocities say that a step is {seconds:g} s; --dt sets another value.")
    allow_local_plugins()
    fuser = make_fuser(method, fusion, seconds, Birthplace(node=local.node_number(node)))
    with voice.compilation():
        steps, batches = [], []
        for step, inbox in local.inboxes():
            steps.append(step)
            batches.append(fuser.fuse(inbox))
    fused = History.of(batches)
    _, first, label = np.unique(fused.labels, return_index=True, return_inverse=True)
    columns = {
        "step": np.array(steps, np.int64)[fused.steps],
        "track": np.argsort(np.argsort(first))[label],
    }
    tracks = pl.DataFrame(
        {**columns, **dict(zip(STATE, fused.states.T, strict=True))}, nan_to_null=True
    )
    tracks = tracks.sort("step", "track")
    if origin is not None:
        tracks = tracks.with_columns(time=(origin + pl.col("step") * seconds).round(9))
    if out is not None:
        write_blocks(Path(out), [tracks])
    return tracks


def _fusion(method: str, settings: Mapping[str, Any]) -> Fusion:
    data: dict[str, Any] = {"fusion": {}}
    for key, value in settings.items():
        whole = key if key.partition(".")[0] == "fusion" else f"fusion.{key}"
        set_key(data, whole, plain(value, key))
    if not isinstance(data["fusion"], dict):
        raise InputError("fusion: it must be a mapping.")
    for key, option in (("methods", "--method"), ("at", "--node")):
        if key in data["fusion"]:
            raise InputError(f"fusion.{key} has no effect on fusing a file; use {option}.")
    return validate(Fusion, {**data["fusion"], "methods": [method]})


def score(
    truth: TableSource,
    tracks: TableSource,
    *,
    cutoff: float = 100.0,
    order: float = 1.0,
    window: int = 10,
    norm: Literal["euclidean", "manhattan"] = "euclidean",
    gate: float | None = None,
    encoding: str | None = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    quiet: bool = False,
) -> dict[str, float]:
    """Score tracks against the truth, over every step from the first to the last of either.

    Args:
        truth: A file or a table of `step, track, x, y`. If one table has `time` in place of
            `step`, both are compared at the times of the one that has fewer.
        tracks: The same.
        cutoff: c, in m.
        order: p.
        window: Steps of OSPA(2).
        norm: The base distance.
        gate: The distance within which MOTA and IDF1 match a track, in m; by default the cut-off.
        encoding: Of files that are neither Unicode nor Windows-1252.
        decimal: The decimal mark, where the files leave it open.
        date_order: Whether day or month comes first, where dates leave it open.
        quiet: Print nothing.

    Returns:
        The means of `ospa`, `ospa2`, their components, `gospa`, `cardinality_error`, `objects` and
        `tracks`; the totals of `label_switches` and `fragmentations`; `steps`; and the shares
        `mota`, `idf1` and `hota`, which are NaN if the truth is empty.
    """
    given = {"cutoff": cutoff, "order": order, "window": window, "norm": norm, "gate": gate}
    metrics = validate(_FixedMetrics, given).model_dump(exclude={"visible_only"})
    spelling, voice = Spelling(encoding, decimal, date_order), Voice(quiet=quiet)
    tables = [read_states(truth, "truth", spelling), read_states(tracks, "tracks", spelling)]
    tables = by_step_or_time(tables, voice.say)
    if not all("step" in table.columns for table in tables):
        tables = on_common_steps(tables[0], tables[1], voice.say)
    first, steps = step_range(tables)
    true, found = (history_of(table, first) for table in tables)
    with voice.compilation():
        values, _, shares = RunScorer(true, max(steps, 1), **metrics)(found)
    rows = zip(STEP_METRICS, values, strict=True)
    return {
        **{name: int(row.sum()) if name in COUNTS else float(row.mean()) for name, row in rows},
        "steps": steps,
        **shares._asdict(),
    }
