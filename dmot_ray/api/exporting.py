"""One run's tracks in the user's own terms: ids, times, and places on the Earth."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import polars as pl

from dmot_ray.config.loading import validate
from dmot_ray.config.places import Degrees
from dmot_ray.errors import InputError, suggest
from dmot_ray.io.formats.geojson import write_geojson
from dmot_ray.io.formats.writing import check_target, write_blocks
from dmot_ray.models.frames import Frame
from dmot_ray.models.history import History
from dmot_ray.report.mistakes import followed, history_of, reach_of
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.stored.earth import Clock, clock_at, frame_at, input_at
from dmot_ray.studies.stored.lags import lag_at, lag_text
from dmot_ray.studies.stored.pairing import stored_settings
from dmot_ray.studies.stored.results import StoredStudy, kept_rows

Table = Literal["tracks", "truth"]
_GEOJSON = (".geojson", ".json")
_STUDYS_OWN = (".parquet", ".json")
_ISO = "%Y-%m-%dT%H:%M:%S%.fZ"


def _check_run(study: StoredStudy, run: int, point: int) -> None:
    points = len(study.manifest["points"])
    if not 0 <= point < points:
        raise InputError(f"there is no point {point}; the study has {points}, counted from 0.")
    done = set(study.summary.filter(point=point)["run"]) if len(study.summary) else set()
    if run not in done:
        raise InputError(f"there is no run {run}; the point has {len(done)}, counted from 0.")
    if run >= study.config.keep_runs:
        raise InputError(
            f"run {run} has only its scores, as keep_runs is {study.config.keep_runs}. Run the "
            f"study with --set keep_runs={run + 1} to keep its tracks."
        )


def _chosen(what: str, wanted: Any, there: Sequence[Any]) -> Any:
    if wanted is not None and wanted not in there:
        raise InputError(f"--{what} {wanted}: {suggest(str(wanted), list(map(str, there[:30])))}")
    return there[0] if wanted is None else wanted


def _tracks(
    study: StoredStudy, run: int, point: int, method: str | None, node: int | str | None
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Return one method's tracks at one node, and the columns that say which those are."""
    methods = study.summary.filter(point=point)["method"].unique(maintain_order=True).to_list()
    whose = {"method": _chosen("method", method, methods)}
    nodes = kept_rows(study, "steps", run, point, **whose)["node"].unique().sort().to_list()
    sensors = kept_rows(study, "sensors", run, point)
    names = dict(sensors["node", "sensor"].rows()) if "sensor" in sensors.columns else {}
    named = {str(number): number for number in nodes} | {names[n]: n for n in nodes if n in names}
    whose["node"] = named[_chosen("node", None if node is None else str(node), list(named))]
    rows = kept_rows(study, "tracks", run, point, **whose)
    if lag := lag_at(study, point, whose["method"]):
        whose["lag"] = lag_text(lag)
    return rows, whose | ({"sensor": names[whose["node"]]} if names else {})


def _ids(labels: np.ndarray, names: Sequence[str]) -> pl.Series:
    """Return the user's ids of some objects; their numbers, if they are simulated."""
    numbers = pl.Series(labels, dtype=pl.Int64).replace(-1, None)
    return pl.Series(names, dtype=pl.String).gather(numbers) if names else numbers


def _times(steps: np.ndarray, clock: Clock) -> pl.Series:
    seconds = clock.start + clock.step * steps
    if not clock.dated:
        return pl.Series(seconds.round(9))
    return pl.Series(np.rint(1e6 * seconds).astype(np.int64)).cast(pl.Datetime("us", "UTC"))


def _degrees(frame: Frame, history: History) -> dict[str, np.ndarray]:
    lon, lat, *heights = frame.degrees(history.positions).T
    degrees = {"lat": lat.round(9), "lon": lon.round(9)}
    return degrees | ({"height": heights[0].round(4)} if heights else {})


def _frame(study: StoredStudy, point: int, origin: Sequence[float] | None) -> Frame | None:
    frame = frame_at(study, point)
    if origin is None:
        return frame
    if frame:
        raise InputError(
            f"--origin: the study has its own, at latitude {frame.lat:g}, longitude {frame.lon:g}."
        )
    if len(origin) not in (2, 3):
        raise InputError("--origin: give the latitude, the longitude and perhaps a height.")
    given = dict(zip(Degrees.model_fields, origin, strict=False))
    return validate(Degrees, given, "--origin").frame(study.config.dimensions)


def _write(path: Path, rows: pl.DataFrame) -> None:
    if path.suffix.lower() != ".parquet" and rows["time"].dtype == pl.Datetime:
        rows = rows.with_columns(pl.col("time").dt.to_string(_ISO))
    if path.suffix.lower() in _GEOJSON:
        write_geojson(path, rows)
    else:
        write_blocks(path, [rows])


def export(
    results: StoredStudy | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    table: Table = "tracks",
    run: int = 0,
    point: int = 0,
    method: str | None = None,
    node: int | str | None = None,
    origin: Sequence[float] | None = None,
    quiet: bool = True,
) -> pl.DataFrame:
    """Return the tracks of a kept run with the user's ids and times, and in degrees if it can.

    Args:
        results: Some results, or their folder.
        out: A `.geojson`, `.csv` or `.parquet` file to write them to.
        table: `tracks`, or the `truth`.
        run: Which run, from 0. It must be among the first `keep_runs`.
        point: Which point of the sweep, from 0.
        method: By default the first.
        node: A fusing node, by its recorded sensor's id or its number; by default the first.
        origin: The latitude, longitude and any height of x = y = 0, if the study has none.
        quiet: Print nothing.

    Returns:
        `step`, `time`, `track`, and with an origin `lat`, `lon` and in space `height`; and the
        state. Tracks are numbered as they appear. They also have `method`, `node`, any `sensor`,
        and with a truth the id of the `object` that each row follows. Those of a method with a
        `fusion.lag` are the revised ones, and have the column `lag`.
    """
    study = results if isinstance(results, StoredStudy) else StoredStudy(results)
    _chosen("table", table, get_args(Table))
    _check_run(study, run, point)
    frame = _frame(study, point, origin)
    path = None if out is None else Path(out)
    if path:
        check_target(path, None, _GEOJSON)
        if path.resolve().parent == Path(study.location).resolve() and path.suffix in _STUDYS_OWN:
            raise InputError(f"{path}: such files of a results folder are its own; give another.")
        if path.suffix.lower() in _GEOJSON and frame is None:
            raise InputError(
                f"{path}: GeoJSON is in degrees, and the study has no origin. Say where x = y = 0 "
                "is with --origin LAT,LON, or write a .csv in metres."
            )
    space = study.config.state_space
    settings = stored_settings(study)[point].every
    names = input_at(study, point).get("track_ids", ())
    history = truth = history_of(kept_rows(study, "truth", run, point), space)
    columns: dict[str, Any] = {"track": _ids(truth.labels, names)}
    whose: dict[str, Any] = {}
    if table == "tracks":
        rows, whose = _tracks(study, run, point, method, node)
        history = history_of(rows, space)
        _, first, label = np.unique(history.labels, return_index=True, return_inverse=True)
        columns = {"track": np.argsort(np.argsort(first))[label]}
        if len(truth.steps):
            columns["object"] = _ids(followed(truth, history, reach_of(settings), space), names)
    elif not len(truth.steps):
        raise InputError(f"{study.location}: has no truth.")
    times = _times(history.steps, clock_at(study, point, settings["dt"]))
    columns = {"step": history.steps, "time": times, **columns}
    columns |= {**(_degrees(frame, history) if frame else {}), **space.columns(history.states)}
    exported = pl.DataFrame(columns, nan_to_null=True)
    exported = exported.with_columns(pl.lit(value).alias(name) for name, value in whose.items())
    if path:
        _write(path, exported)
        source = f" of {whose['method']} at node {whose['node']}" if whose else " of the truth"
        source += f", revised with the lag {whose['lag']}" if "lag" in whose else ""
        count = f"{exported['track'].n_unique():,} track(s){source}"
        Terminal(quiet=quiet).say(f"{path}: {count}, in {len(exported):,} rows.")
    return exported
