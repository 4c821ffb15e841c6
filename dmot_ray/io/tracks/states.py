"""Users' tables of estimates, tracks and truth, in metres about one origin."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import polars as pl

from dmot_ray.config.world import Data
from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.cells.ids import look_alikes
from dmot_ray.io.cells.names import plain
from dmot_ray.io.cells.spelling import Spelling, settled
from dmot_ray.io.overview import survey
from dmot_ray.io.overview.plausibility import SAMPLE_ROWS, Motion, refuse_degrees
from dmot_ray.io.overview.projection import frame_for, placed
from dmot_ray.io.tables.reader import TableReader, joined
from dmot_ray.io.tables.schemas import states_schema
from dmot_ray.models.frames import Frame
from dmot_ray.models.state import PLANE, SPACE, StateSpace

MAX_ROWS = 20_000_000
_KEYS = ("step", "time", "node", "birth_step", "birth_index", "track")
_ROLES = {"id": "track", "sensor": "node"}  # Of the options.


class ArrowTable(Protocol):
    """A data frame of polars, pandas or pyarrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object:
        """Export the table."""


TableSource = str | os.PathLike[str] | ArrowTable | pl.LazyFrame


def space_of_table(table: pl.DataFrame) -> StateSpace:
    """Return the space of a table that has been read, or that a study has kept."""
    return SPACE if "z" in table.columns else PLANE


class States(NamedTuple):
    """A table of estimates, tracks or truth, as it was read.

    Attributes:
        table: By `step`, or else by `time` in seconds. Ids are text, and unknown velocities NaN.
        where: Its name, for messages.
        reader: What read it.
        account: What was chosen in reading it.
    """

    table: pl.DataFrame
    where: str
    reader: TableReader
    account: Account

    @property
    def motion(self) -> Motion:
        """How its first rows move, by its steps or else its times."""
        rows = self.table.head(SAMPLE_ROWS)
        key = rows.drop("step", "time", *SPACE.names, strict=False).hash_rows()
        clock = "step" if "step" in rows.columns else "time"
        return Motion.of(rows.select("vx", "vy", key=key, t=clock, a="x", b="y"))


def _origin(source: TableSource, what: str) -> Path | pl.DataFrame:
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if isinstance(source, pl.LazyFrame):
        return source.collect()
    if not hasattr(source, "__arrow_c_stream__"):
        raise InputError(f"{what}: give a path or a data frame, not a {type(source).__name__}.")
    try:
        return pl.DataFrame(source)
    except (ValueError, TypeError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{what}: the data frame cannot be read: {error}") from error


def _read(
    origin: Path | pl.DataFrame, what: str, data: Data, spelling: Spelling, *, degrees: bool
) -> States:
    where, account = what if isinstance(origin, pl.DataFrame) else str(origin), Account()
    own, shared = (
        {_ROLES.get(role, role): name for role, name in data.columns_of(table).items()}
        for table in (what, "")
    )
    # A column that is named for both tables of a score need be in only one.
    firm = {r: n for r, n in shared.items() if what == "estimates" or n.isdecimal()}
    schema = states_schema(what, degrees=degrees)
    reader = TableReader(schema, spelling, account, {**firm, **own}, shared)
    texts = ("time", "date", "week", "fraction")
    rows = joined((b.drop(texts, strict=False) for b in reader.read(origin)), MAX_ROWS, where)
    rows = rows.rename({"a": "x", "b": "y", "c": "z"}, strict=False)
    space = space_of_table(rows)
    if "time" in reader.columns.index and not rows["t"].has_nulls():
        rows = rows.rename({"t": "time"})
    # Beside an x in degrees, a vx may be in degrees or in metres a second.
    speeds = [f"v{axis}" for axis in space.axis_names]
    if not set(speeds) <= set(rows.columns) or (reader.geographic and "x" in reader.columns.index):
        rows = rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in speeds)
    known = pl.all_horizontal(pl.col(speeds).is_not_null())
    rows = rows.with_columns(pl.when(known).then(pl.col(speeds)).otherwise(float("nan")))
    keys = [role for role in _KEYS if role in rows.columns]
    _check_unique(rows, [r for r in keys if r != "time" or "step" not in keys], where)
    table = rows.select(*keys, *space.names).sort(keys[0], maintain_order=True)
    for ids in table.select(pl.col(pl.String)):
        account.note(look_alikes(ids))
    return States(table, where, reader, account)


def _check_unique(rows: pl.DataFrame, key: list[str], where: str) -> None:
    repeated = rows.filter(pl.struct(key).is_duplicated())
    if len(repeated):
        twins = repeated.join(repeated.head(1), on=key, how="semi").sort("line")
        first, second = twins.head(2).to_dicts()
        named = ", ".join(f"{role} {first[role]}" for role in key)
        raise InputError(
            f"{where}, lines {first['line']} and {second['line']}: {named} comes twice. An id is "
            "unique within a step or a time; of a table with several runs, methods or nodes, "
            "keep one. `dmot rescore` scores a whole study anew."
        )


def read_in_metres(
    sources: Mapping[str, TableSource], data: Data, say: Callable[[str], None], dimensions: int = 2
) -> tuple[list[States], Frame | None]:
    """Read some of `estimates`, `tracks` and `truth`; and return the frame of any degrees."""
    if dimensions not in (2, 3):
        raise InputError(f"--dimensions {dimensions}: it must be 2 or 3.")
    origins = {what: _origin(source, what) for what, source in sources.items()}

    def read_all(spelling: Spelling) -> list[States]:
        for degrees in (False, True):
            read = [_read(o, what, data, spelling, degrees=degrees) for what, o in origins.items()]
            if len({each.reader.geographic for each in read}) == 1:
                return read
        raise InputError(
            f"of {' and '.join(each.where for each in read)}, one is in degrees and one in "
            "metres. Give both in the same."
        )

    read = settled(read_all, Spelling.of(data, dimensions))
    used = {plain(name) for each in read for name in each.reader.columns.names.values()}
    for role, name in data.columns_of("").items():
        if plain(name) not in {*used, "none"} and not name.isdecimal() and len(read) > 1:
            raise InputError(f"neither table has a column '{name}' that can be the {role}.")
    for each in read:
        if each.reader.assumed.length:
            refuse_degrees(each.motion.positions, each.motion.stride, each.where)
    for each in read:
        for line in each.account.lines():
            say(f"{each.where}: {line}")
    if not read[0].reader.geographic:
        return read, None
    middles = [survey.middle([each.table.select(a="x", b="y")]) for each in read if len(each.table)]
    for other in middles[1:]:
        Frame(*middles[0]).refuse_swapped(*other, f"the middle of {read[-1].where}")
    middle = survey.middle(each.table.select(a="x", b="y") for each in read)
    frame = frame_for(None, middle, dimensions, say)
    return [each._replace(table=_in_frame(frame, each.table)) for each in read], frame


def _in_frame(frame: Frame, table: pl.DataFrame) -> pl.DataFrame:
    """Return a table in metres. In space, its velocities were east, north and up where it was."""
    table = placed(frame, table, space_of_table(table).axis_names)
    if frame.dimensions == 2 or not len(table):
        return table
    speeds = ["vx", "vy", "vz"]
    turns = frame.turns(table.select(SPACE.axis_names).to_numpy())
    turned = np.einsum("nij,nj->in", turns, table.select(speeds).to_numpy())
    return table.with_columns(map(pl.Series, speeds, turned))


def read_table(source: TableSource, what: str, dimensions: int = 2) -> pl.DataFrame:
    """Read one table in metres, with no options, no remarks and no question about its unit."""
    [read], _ = read_in_metres({what: source}, Data(length_unit="m"), lambda _: None, dimensions)
    return read.table
