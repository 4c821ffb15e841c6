"""A recording of detections, with its sensors' poses and its truth, in metres and seconds."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from dmot_ray.config.study import Config
from dmot_ray.config.world import Data, Detections
from dmot_ray.errors import InputError, suggest
from dmot_ray.io.account import Account
from dmot_ray.io.cells.ids import as_recorded, look_alikes
from dmot_ray.io.cells.names import counts_frames, plain
from dmot_ray.io.cells.spelling import Spelling, settled
from dmot_ray.io.cells.times import window_of
from dmot_ray.io.detections.rows import detections_of, poses_of
from dmot_ray.io.formats.sources import Progress, open_sources
from dmot_ray.io.overview import plausibility, survey
from dmot_ray.io.overview.projection import frame_for, placed
from dmot_ray.io.tables.reader import TableReader, joined
from dmot_ray.io.tables.schemas import DETECTIONS, SENSORS, TRAJECTORIES
from dmot_ray.io.tracks.local_estimates import natural_order
from dmot_ray.models.frames import Frame
from dmot_ray.sections import MAX_NODES

MAX_ROWS = 10_000_000
OUTSIDE = "detections left out: outside the time window"
_TABLE_NAMES = {
    "sensors": re.compile(r"sensors?(poses?|positions?)?|poses?"),
    "truth": re.compile(r".*truth|gt"),
    "detections": re.compile(r".*detections?.*"),
}
_STRAY_SHARE = 0.01
_OF_POSES = set(SENSORS.used) - set(DETECTIONS.used)


class Log(NamedTuple):
    """What was read.

    Attributes:
        detections: By sensor, in natural order: what `detections_of` gives, in time order.
        poses: By sensor: `t`, `a`, `b`, in space `c`, and `heading`, in time order.
        truth: `id`, `t` and the same position, if there is any.
        start: The start of the window, if one was given.
        dated: Whether the times are dates.
        account: What was chosen, and what was dropped and why.
        open_bearings: The name of the bearings' column, if nothing says that they are radians.
        frame: That into which its degrees were brought, if it has any.
    """

    detections: dict[str, pl.DataFrame]
    poses: dict[str, pl.DataFrame]
    truth: pl.DataFrame | None
    start: float | None
    dated: bool
    account: Account
    open_bearings: str
    frame: Frame | None


def spelling_of(config: Config) -> Spelling:
    """Return what a config says of how its detections are written."""
    return Spelling.of(config.data, config.dimensions)._replace(angles=config.detections.angles)


def read_log(config: Config, progress: Progress | None = None) -> Log:
    """Read the detections of a config; its `data` has the window, the spellings and any truth."""
    return settled(lambda spelling: _read(config, spelling, progress), spelling_of(config))


def _sort_files(path: Path, account: Account) -> dict[str, set[str]]:
    """Return the files of each table. If none is called `detections`, all that are left are."""
    stems = {source.name: plain(source.stem) for source in open_sources(path)}
    if len(stems) == 1:
        return {"detections": set(stems), "sensors": set(), "truth": set()}
    files = {}
    for table, pattern in _TABLE_NAMES.items():
        files[table] = {name for name, stem in stems.items() if pattern.fullmatch(stem)}
        stems = {name: stem for name, stem in stems.items() if name not in files[table]}
    if files["detections"]:
        for name in sorted(stems)[:10]:
            account.note(
                f"Skipped {Path(name).name}: it is not named detections, sensors or truth."
            )
    files["detections"] = files["detections"] or set(stems)
    if not files["detections"]:
        raise InputError(f"{path}: has no table of detections, such as detections.csv.")
    for names in files.values():
        if len({Path(name).name for name in names}) < len(names):
            raise InputError(
                f"{path}: holds several recordings, such as {Path(min(names)).parent.name}. Name "
                "one of them, or sweep detections.path."
            )
    return files


def _collect(blocks: Iterable[pl.DataFrame], key: str, where: object) -> pl.DataFrame:
    """Join blocks, with the ids in `key` held once each."""
    return joined((block.cast({key: pl.Categorical}) for block in blocks), MAX_ROWS, where)


def columns_named(data: Data, settings: Detections) -> tuple[dict[str, str], ...]:
    """Return the user's columns: of detections, of sensors, and those that sensors may share."""
    named = {**data.columns_of("detections", unmarked=True), **settings.named_columns}
    own = {role: name for role, name in named.items() if role not in _OF_POSES}
    used = {role for role, name in own.items() if name != "none"}
    if used & {"range", "bearing"} and not used & {"x", "y", "lat", "lon"}:
        own.update(x="none", lat="none")
    of_poses = {role: name for role, name in named.items() if role in _OF_POSES}
    shared = {role: name for role, name in named.items() if role in SENSORS.used}
    return own, {**of_poses, **data.columns_of("sensors")}, shared


def _readers(data: Data, spelling: Spelling, settings: Detections) -> list[TableReader]:
    """Return the readers of detections, sensors and truth, each with its own account."""
    own, of_poses, shared = columns_named(data, settings)
    truth = {**data.named_columns, **data.columns_of("truth")}
    return [
        TableReader(DETECTIONS, spelling, Account(), own),
        TableReader(SENSORS, spelling, Account(), of_poses, shared),
        TableReader(TRAJECTORIES, spelling, Account(), truth),
    ]


def read_poses(config: Config, path: Path, say: Callable[[str], None]) -> dict[str, pl.DataFrame]:
    """Read a table `sensors` by itself, into the `poses` of a `Log`."""

    def read(spelling: Spelling) -> dict[str, pl.DataFrame]:
        reader = _readers(config.data, spelling, config.detections)[1]
        poses = _collect(map(poses_of, reader.read(path)), "sensor", path)
        if reader.geographic and not config.anchor:
            raise InputError(f"{path}: is in degrees, which needs the config's origin.")
        if reader.geographic:
            frame = _frame(config, {"sensors": poses}, reader.account)
            poses = placed(frame, poses, reader.axes)
        found = _by_sensor(poses, "rows of sensors dropped: repeated", reader.account)
        for line in reader.account.lines():
            say(f"Sensors: {line}")
        return found

    return settled(read, spelling_of(config))


def _frame(config: Config, tables: dict[str, pl.DataFrame], account: Account) -> Frame:
    """Return the frame of some tables in degrees. With no origin, it is about the first."""
    middles = {name: survey.middle([table]) for name, table in tables.items() if len(table)}
    if not config.anchor and middles.keys() <= {"truth"}:
        raise InputError("the truth is in degrees, and no sensor is; give origin.")
    first = next(iter(middles.values()))
    frame = frame_for(config.anchor, first, config.dimensions, account.note)
    for name, middle in middles.items():
        frame.refuse_swapped(*middle, f"the middle of the table {name}")
    return frame


def _read(config: Config, spelling: Spelling, progress: Progress | None) -> Log:
    data, settings = config.data, config.detections
    reader, pose_reader, truth_reader = _readers(data, spelling, settings)
    path, account = Path(str(settings.path)), reader.account
    start, high = window_of(data)
    low = -math.inf if start is None else start
    files, t = _sort_files(path, account), pl.col("t")
    near = t.is_between(low - 3600, high + 3600).fill_null(True)

    blocks = (detections_of(b, account) for b in reader.read(path, progress, files["detections"]))
    inside = (account.drop(block, OUTSIDE, ~t.is_between(low, high)) for block in blocks)
    detections = _collect(_chosen(inside, settings, account), "sensor", path)
    if not len(detections):
        raise account.error(f"{path}: no detection is left.")
    if reader.assumed.time and counts_frames(reader.assumed.time):
        account.note("A frame is taken as 1 s; --time-unit sets its length.")

    if settings.heading and not files["sensors"]:
        raise InputError(f"{path}: --heading names a column of the table sensors, which it lacks.")
    blocks = (poses_of(b).filter(near) for b in pose_reader.read(path, None, files["sensors"]))
    poses = _collect(blocks, "sensor", path)
    account.notes += [f"Sensors: {line}" for line in pose_reader.account.lines()]

    truth = None
    if data.path or files["truth"]:
        origin, only = Path(data.path or path), None if data.path else files["truth"]
        rows = truth_reader.read(origin, None, only)
        columns = ["id", "t", *reader.axes]
        truth = _collect((b.filter(near).select(columns) for b in rows), "id", origin)
        truth_reader.account.note(look_alikes(truth["id"]) if len(truth) else "")
        account.notes += [f"Truth: {line}" for line in truth_reader.account.lines()]

    units = {each.geographic for each in (reader, pose_reader, truth_reader)} - {None}
    if len(units) > 1:
        raise InputError(f"{path}: some tables are in degrees and some in metres; use one for all.")
    frame = None
    if units == {True}:
        tables = {"detections": detections.filter(kind=0), "sensors": poses}
        frame = _frame(config, tables | ({} if truth is None else {"truth": truth}), account)
        if reader.geographic:
            detections = placed(frame, detections, reader.axes, pl.col("kind") == 0)
        poses = placed(frame, poses, reader.axes)
        truth = None if truth is None else placed(frame, truth, reader.axes)
    detections = _without_strays(detections, account)
    if reader.assumed.length:
        points = detections.filter(kind=0).select("a", "b").to_numpy()
        plausibility.refuse_degrees(points, None, str(path))
    if len(poses) and pose_reader.assumed.length:
        plausibility.refuse_degrees(poses.select("a", "b").to_numpy(), None, f"{path}: sensors")
    by_sensor = _by_sensor(detections, "detections dropped: repeated", account)
    poses_by_sensor = _by_sensor(poses, "rows of sensors dropped: repeated", account)
    account.note(look_alikes(pl.Series([*by_sensor, *poses_by_sensor], dtype=pl.String)))
    idle = poses_by_sensor.keys() - by_sensor.keys() if settings.sensors == "all" else ()
    for name in sorted(idle)[:3]:
        account.note(f"The sensor {name[:40]!r} has a pose, and no detection.")
    dated, open_bearings = reader.times.dated, reader.assumed.bearing
    return Log(by_sensor, poses_by_sensor, truth, start, dated, account, open_bearings, frame)


def _chosen(
    blocks: Iterator[pl.DataFrame], settings: Detections, account: Account
) -> Iterator[pl.DataFrame]:
    """Yield the rows of the sensors that are wanted."""
    wanted, found = None if settings.sensors == "all" else settings.sensors, set[str]()
    for block in blocks:
        found.update(block["sensor"].unique())
        if len(found) > MAX_NODES:
            raise InputError(
                f"{settings.path}: has more than {MAX_NODES:,} sensors. Is the right column "
                "taken for them? --sensor names another."
            )
        rule = "detections left out: not of detections.sensors"
        kept = [as_recorded(name, found) for name in wanted or found]
        yield account.drop(block, rule, ~pl.col("sensor").is_in(kept))
    for name in sorted({as_recorded(n, found) for n in wanted or ()} - found) if found else ():
        raise InputError(f"detections.sensors: there is no '{name}'. {suggest(name, found)[:500]}")


def _without_strays(detections: pl.DataFrame, account: Account) -> pl.DataFrame:
    """Drop the few rows whose clock was not set, which would stretch the run beyond use."""
    times = detections["t"].to_numpy()
    low = np.quantile(times, _STRAY_SHARE, method="higher")
    high = np.quantile(times, 1 - _STRAY_SHARE, method="lower")
    if low >= high:
        return detections
    stray = ~pl.col("t").is_between(low - 100 * (high - low), high + 100 * (high - low))
    return account.drop(detections, "detections dropped: a time far from all the others", stray)


def _by_sensor(table: pl.DataFrame, rule: str, account: Account) -> dict[str, pl.DataFrame]:
    """Split a table, each part in an order that does not depend on the file's, with no repeats."""
    if not len(table):
        return {}
    parts = table.partition_by("sensor", as_dict=True, include_key=False)
    found = {}
    for name in natural_order(pl.Series([key[0] for key in parts], dtype=pl.String)):
        part = parts.pop((name,))
        part = part.sort(part.columns)
        found[name] = account.drop(part, rule, ~pl.struct(pl.all()).is_first_distinct())
    return found
