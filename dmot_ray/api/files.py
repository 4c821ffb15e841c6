"""Fusing and scoring users' own tables. Neither needs Ray."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl

from dmot_ray.config.fusion import METHOD_LENGTHS, Fusion
from dmot_ray.config.keys import plain, set_key
from dmot_ray.config.loading import allow_local_plugins, validate
from dmot_ray.config.metrics import Metrics
from dmot_ray.config.scaling import USUAL_ERROR, method_lengths
from dmot_ray.config.world import Data
from dmot_ray.errors import InputError
from dmot_ray.io.formats.writing import check_target, write_blocks
from dmot_ray.io.tracks.comparing import Steps, comparable
from dmot_ray.io.tracks.local_estimates import LocalEstimates, history_of
from dmot_ray.io.tracks.states import TableSource, read_in_metres, space_of_table
from dmot_ray.io.tracks.stepping import estimates_on_steps
from dmot_ray.methods.custom import method_of, method_plugin
from dmot_ray.metrics.disagreement import sensor_error
from dmot_ray.metrics.node_run import Referee
from dmot_ray.metrics.registry import SCORES, TGOSPA
from dmot_ray.metrics.scoring import score_nodes
from dmot_ray.models.history import History
from dmot_ray.plugins import check_dimensions, load_class
from dmot_ray.sections import MAX_LENGTH, Positive
from dmot_ray.studies.progress import Terminal

Decimal = Literal[".", ","] | None
DateOrder = Literal["dmy", "mdy"] | None
_NEED_MORE = ("label_agreement", "anees")  # Of several nodes, and of covariances.
_FAR_OFF = 3  # Times the errors for which the defaults are made, or that part of them.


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
    time_unit: float | None = None,
    length_unit: str | float | None = None,
    columns: Mapping[str, str] | None = None,
    delimiter: str | None = None,
    no_id: str | None = None,
    dimensions: int = 2,
    quiet: bool = False,
) -> pl.DataFrame:
    """Fuse local estimates, as one node would that hears them all.

    Args:
        estimates: A file or a table of `step, node, birth_step, birth_index, x, vx, y, vy`. A
            `track` column may replace the births, and velocities may be absent. With `time` in
            place of `step`, each node may report at its own times.
        method: Any that fuses tracks, or a plug-in.
        settings: Values of dotted keys of `fusion`, such as `{"fusion.dbscan.eps": 50}`.
        out: A `.csv` or `.parquet` file to write the tracks to.
        dt: Seconds in a step. By default it is found from the velocities, or else 1; with
            times, it is the middle node's usual interval.
        node: The node that fuses, for `local-only` and `tc-ospa2`; by default the first.
        encoding: Of a file that is neither Unicode nor Windows-1252.
        decimal: The decimal mark, where the file leaves it open.
        date_order: Whether day or month comes first, where dates leave it open.
        time_unit: Seconds in a unit of `time`, where its name states none.
        length_unit: The same for x and y: `m`, `km`, `ft`, a number of metres, or `degrees`.
        columns: The column of any role that is not recognised, as in `{"track": "uuid"}`.
        delimiter: What parts the cells of a line, if it is not recognised.
        no_id: The id of rows that belong to no track, or `none`; by default -1.
        dimensions: With 3, tables have heights, and distances are in space.
        quiet: Print nothing.

    Returns:
        `step, track, x, vx, y, vy`, with tracks numbered from 0 as they appear; `time`, in
        seconds, if the estimates have it in place of steps; and `lat, lon` if they are in degrees.
        In space there are also `z, vz`, and with degrees `height`.
    """
    from dmot_ray.models.streams import StreamKey

    fusion, terminal = _fusion(method, settings or {}), Terminal(quiet=quiet)
    allow_local_plugins()
    entry = method_of(fusion, method)
    if entry.own_filter or fusion.share_covariances:
        needs = "raw measurements" if entry.own_filter else "covariances"
        raise InputError(
            f"{method} with these settings needs {needs}, so it runs only in `dmot run`."
        )
    if dt is not None and not 0 < dt <= MAX_LENGTH:
        raise InputError(f"--dt {dt}: it must be above 0, in seconds.")
    if out is not None:
        check_target(Path(out), estimates)
    data = _reading(
        encoding=encoding, decimal=decimal, date_order=date_order, time_unit=time_unit,
        length_unit=length_unit, columns=columns, delimiter=delimiter, no_id=no_id,
    )  # fmt: skip
    [read], frame = read_in_metres({"estimates": estimates}, data, terminal.say, dimensions)
    if not fusion.built_in(method):
        name, group = method_plugin(fusion, method)
        check_dimensions(load_class(name, group), dimensions, name)
    table, seconds, origin, ticks = estimates_on_steps(read, dt, terminal.say)
    if (
        table["node"].n_unique() > 1
        and table.n_unique(["step", "node"]) == table["step"].n_unique()
    ):
        terminal.say(
            "No two nodes have a step in common, so nothing is fused. Are they on one clock?"
        )
    local = LocalEstimates(table)
    fusion = _scaled(fusion, settings or {}, local, terminal)
    space = local.space
    fuser = entry.make_fuser(fusion, seconds, StreamKey(node=local.node_number(node)), space)
    with terminal.compilation():
        steps, batches = [], []
        for step, inbox in local.inboxes():
            steps.append(step)
            batches.append(fuser.fuse(inbox))
    fused = History.of(batches, space)
    _, first, label = np.unique(fused.labels, return_index=True, return_inverse=True)
    keys = {
        "step": np.array(steps, np.int64)[fused.steps],
        "track": np.argsort(np.argsort(first))[label],
    }
    tracks = pl.DataFrame({**keys, **space.columns(fused.states)}, nan_to_null=True)
    tracks = tracks.sort("step", "track")
    if ticks:
        first_tick, ticks_in_step = ticks
        tracks = tracks.with_columns(pl.col("step") * ticks_in_step + first_tick)
    if origin is not None:
        tracks = tracks.with_columns(time=(origin + pl.col("step") * seconds).round(9))
    if frame:
        lon, lat, *height = frame.degrees(tracks.select(space.axis_names).to_numpy()).T
        tracks = tracks.with_columns(
            lat=lat, lon=lon, **dict(zip(["height"], height, strict=False))
        )
    if shared := tracks.select("step", "track").is_duplicated().sum():
        terminal.say(
            f"{shared:,} rows share a step and a label with another, as the paper prints it."
        )
    if out is not None:
        write_blocks(Path(out), [tracks])
    return tracks


def _scaled(
    fusion: Fusion, settings: Mapping[str, Any], local: LocalEstimates, terminal: Terminal
) -> Fusion:
    """Scale the method's length to the estimates, if it is `fit` or its default is far off."""
    [name] = fusion.methods
    method = fusion.built_in(name)
    for section in METHOD_LENGTHS.keys() & set(method.reads if method else ()):
        own, key = getattr(fusion, section), METHOD_LENGTHS[section]
        asked = getattr(own, key) == "fit"
        if key in own.model_fields_set and not asked:
            break
        error = sensor_error(inbox for _, inbox in local.inboxes()) or USUAL_ERROR
        if asked or not 1 / _FAR_OFF < error / USUAL_ERROR < _FAR_OFF:
            fitting = fusion.model_copy(update={section: own.model_copy(update={key: "fit"})})
            dotted = f"fusion.{section}.{key}"
            length = method_lengths(fitting, error)[dotted]
            terminal.say(f"The nodes differ by about {error:.2g} m, so {dotted} is {length:g}.")
            return _fusion(name, {**settings, dotted: length})
    return fusion


def _reading(**options: Any) -> Data:
    """Return the options on how files are written, as a config has them."""
    try:
        return validate(Data, {k: value for k, value in options.items() if value is not None})
    except InputError as error:
        key, _, cause = str(error).partition(": ")
        raise InputError(f"--{key.replace('_', '-')}: {cause}") from error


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
    switch_cost: float | None = None,
    encoding: str | None = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    length_unit: str | float | None = None,
    time_unit: float | None = None,
    columns: Mapping[str, str] | None = None,
    delimiter: str | None = None,
    no_id: str | None = None,
    steps: Steps = "auto",
    dimensions: int = 2,
    quiet: bool = False,
) -> dict[str, float]:
    """Score tracks against the truth.

    Args:
        truth: A file or a table of `step, track, x, y`. If one table has `time` in place of
            `step`, both are compared at the times of the one that has fewer.
        tracks: The same.
        cutoff: c, in m.
        order: p.
        window: Steps of OSPA(2).
        norm: The base distance.
        gate: The distance within which MOTA and IDF1 match a track, in m; by default the cut-off.
        switch_cost: γ, in m. With it, trajectory GOSPA is worked out too.
        encoding: Of files that are neither Unicode nor Windows-1252.
        decimal: The decimal mark, where the files leave it open.
        date_order: Whether day or month comes first, where dates leave it open.
        length_unit: Of x and y, where their names state none: `m`, `km`, `ft`, a number of metres,
            or `degrees`.
        time_unit: Seconds in a unit of `time`, where its name states none.
        columns: The column of any role that is not recognised, as in `{"truth.track": "person"}`.
        delimiter: What parts the cells of a line, if it is not recognised.
        no_id: The id of rows that belong to no track, or `none`; by default -1.
        steps: Which to score: `all` from the first to the last, or those with a row of the `truth`,
            the `tracks` or `either`. `auto` is all, but for steps that a table evidently skips.
        dimensions: With 3, tables have heights, and distances are in space.
        quiet: Print nothing.

    Returns:
        The means of `ospa`, `ospa2`, their components, `gospa`, `cardinality_error`, `objects` and
        `tracks`; the totals of `label_switches` and `fragmentations`; `steps`; and the shares
        `mota`, `idf1` and `hota`, which are NaN if the truth is empty. With a switch cost, also
        `tgospa` and its four parts.
    """
    given = {"cutoff": cutoff, "order": order, "window": window, "norm": norm, "gate": gate}
    given["switch_cost"] = switch_cost
    metrics = validate(_FixedMetrics, given).model_dump(include=set(given))
    data = _reading(
        encoding=encoding, decimal=decimal, date_order=date_order, time_unit=time_unit,
        length_unit=length_unit, columns=columns, delimiter=delimiter, no_id=no_id,
    )  # fmt: skip
    terminal = Terminal(quiet=quiet)
    said: list[str] = []
    read, _ = read_in_metres({"truth": truth, "tracks": tracks}, data, said.append, dimensions)
    tables, count = comparable(read[0].table, read[1].table, steps, said.append)
    terminal.say("\n".join(said))
    true, found = map(history_of, tables)
    space = space_of_table(tables[0])
    with terminal.compilation():
        run = Referee(truth=true, steps=max(count, 1), space=space, **metrics).run_of(found)
        values = score_nodes([run], run.steps)
    if len(true.steps) and len(found.steps) and (run.partners < 0).all():
        terminal.say(
            "No track is ever within the cut-off of an object. Do the tables have the same origin "
            "and unit?"
        )
    by_step, whole = dict[str, float](), dict[str, float]()
    for name, quantity in SCORES.items():
        if name in TGOSPA and switch_cost is None:
            continue
        [row] = values[name]
        if quantity.scope == "run":
            whole[name] = float(row[0])
        elif quantity.scope == "total":
            by_step[name] = int(row.sum())
        elif name not in _NEED_MORE:
            by_step[name] = float(row.mean())
    return {**by_step, "steps": count, **whole}
