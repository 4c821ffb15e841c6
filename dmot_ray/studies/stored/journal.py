"""The finished runs in `runs/` of a folder. A study or a tuning resumes from them alone."""

import abc
import contextlib
import heapq
import io
import itertools
import json
import re
import secrets
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import IO, NamedTuple

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.metrics.registry import Quantity
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.stored.batches import INDEX, Task
from dmot_ray.studies.stored.frames import Block, parquet_of
from dmot_ray.studies.stored.means import curves_of, summary_of
from dmot_ray.studies.stored.tables import split_by_method, with_every_metric

_BATCH = re.compile(r"\d+-\d+-\w+\.zip")
_SINGLE_RUN = re.compile(r"((\d+)-(\d+))\.steps\.parquet")
_DAMAGE = (zipfile.BadZipFile, pl.exceptions.PolarsError, KeyError, TypeError, ValueError)


class Entry(abc.ABC):
    """Some runs that were saved together.

    Attributes:
        name: Of the file whose presence says that they are done.
        tasks: In order.
    """

    name: str
    tasks: list[Task]
    _folder: Folder

    @abc.abstractmethod
    def has(self, table: str) -> bool:
        """Say whether any of its runs has a table."""

    @abc.abstractmethod
    def content(self, table: str) -> bytes:
        """Return a table as a Parquet file."""

    @abc.abstractmethod
    def rows(self, table: str) -> list[int] | None:
        """Return how many rows of a table each task has, if that is known without reading it."""

    def frame(self, table: str) -> pl.DataFrame:
        """Read a table."""
        with self._checked():
            return pl.read_parquet(io.BytesIO(self.content(table)), parallel="none")

    def columns(self, table: str) -> pl.DataFrame:
        """Return a table without its rows."""
        with self._checked():
            return pl.DataFrame(schema=pl.read_parquet_schema(io.BytesIO(self.content(table))))

    @contextlib.contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (*_DAMAGE, OSError) as error:
            raise InputError(
                f"{self._folder}: runs/{self.name} is damaged, or a file that belongs to it. "
                "Delete it, and the same command makes its runs again."
            ) from error


class _Batch(Entry):
    """A file of `encode_batch`, whose `content` may be at hand."""

    def __init__(self, folder: Folder, name: str, content: bytes | None = None) -> None:
        self._folder = folder
        self.name = name
        with self._checked():
            index = json.loads(self._member(INDEX, content))
            self.tasks = [Task(int(run), int(group)) for run, group in index["tasks"]]
            self._rows: dict[str, list[int]] = dict(index["rows"])

    def _member(self, name: str, content: bytes | None = None) -> bytes:
        source: IO[bytes] = io.BytesIO(content) if content else self._folder.open(self._path)
        with source, zipfile.ZipFile(source) as archive:
            return archive.read(name)

    @property
    def _path(self) -> str:
        return f"runs/{self.name}"

    def has(self, table: str) -> bool:
        return table in self._rows

    def content(self, table: str) -> bytes:
        with self._checked():
            return self._member(f"{table}.parquet")

    def rows(self, table: str) -> list[int]:
        return self._rows[table]


class _SingleRun(Entry):
    """A run of the formats 1 to 6, which have a file for each of its tables, and no means."""

    def __init__(
        self, folder: Folder, found: re.Match[str], names: set[str], metrics: Mapping[str, Quantity]
    ) -> None:
        self._folder = folder
        self.name = found[0]
        self.tasks = [Task(int(found[2]), int(found[3]))]
        self._stem = found[1]
        self._names = names
        self._metrics = metrics

    def has(self, table: str) -> bool:
        return table in ("summary", "curves") or f"{self._stem}.{table}.parquet" in self._names

    def content(self, table: str) -> bytes:
        if table in ("summary", "curves"):
            return parquet_of(self.frame(table))
        return self._folder.read(f"runs/{self._stem}.{table}.parquet")

    def rows(self, table: str) -> None:
        return None

    def frame(self, table: str) -> pl.DataFrame:
        if table == "summary":
            return summary_of(self._blocks(), self._metrics)
        if table == "curves":
            blocks = self._blocks()
            return curves_of(blocks, self._metrics) if blocks else pl.DataFrame()
        return super().frame(table)

    def _blocks(self) -> list[Block]:
        parts = split_by_method(with_every_metric(self.frame("steps"), self._metrics))
        return [
            {column.name: column.to_numpy() for column in part.drop("method")}
            | {"point": point, "method": method, "run": self.tasks[0].run}
            for (point, method), part in parts.items()
        ]


def tasks_in(folder: Folder, name: str, read: Callable[[str], bytes]) -> list[Task]:
    """Return the tasks that a file of a folder says are done, with some way to `read` it."""
    within, _, own = name.partition("/")
    if within != "runs":
        return []
    if found := _SINGLE_RUN.fullmatch(own):
        return [Task(int(found[2]), int(found[3]))]
    return _Batch(folder, own, read(name)).tasks if _BATCH.fullmatch(own) else []


class Stretch(NamedTuple):
    """The tasks from `first` up to `stop` of an entry."""

    entry: Entry
    first: int
    stop: int

    @property
    def is_whole(self) -> bool:
        """Whether they are all that it has."""
        return self.stop - self.first == len(self.entry.tasks)


class Journal:
    """Reads the saved runs of a folder, and adds to them.

    Args:
        folder: Locked by the caller, if it adds any.
        metrics: Those of the study or the tuning.
    """

    def __init__(self, folder: Folder, metrics: Mapping[str, Quantity]) -> None:
        self.folder = folder
        self.metrics = metrics
        self._entries: dict[str, Entry] = {}
        self.refresh()

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries.values())

    def refresh(self) -> None:
        """Take in what another process has saved meanwhile."""
        names = set(self.folder.names("runs"))
        for name in sorted(names - self._entries.keys()):
            if _BATCH.fullmatch(name):
                self._entries[name] = _Batch(self.folder, name)
            elif found := _SINGLE_RUN.fullmatch(name):
                self._entries[name] = _SingleRun(self.folder, found, names, self.metrics)

    def add(self, content: bytes) -> Entry:
        """Save a file of `encode_batch`."""
        batch = _Batch(self.folder, "", content)
        run, group = batch.tasks[0]
        batch.name = f"{run:06}-{group:03}-{secrets.token_hex(4)}.zip"
        self.folder.write(f"runs/{batch.name}", content)
        self._entries[batch.name] = batch
        return batch

    def tasks(self, runs: int) -> set[Task]:
        """Return those that are done. Runs past a lowered `runs` stay, and count once it grows."""
        return {task for entry in self for task in entry.tasks if task.run < runs}

    def stretches(self, runs: int) -> Iterator[Stretch]:
        """Yield the first so many runs in the order of their tasks, each of them once."""
        entries = sorted(self, key=lambda entry: entry.name)
        listed = [
            zip(entry.tasks, itertools.repeat(number), itertools.count())
            for number, entry in enumerate(entries)
        ]
        last_task = None
        held: Stretch | None = None
        for task, number, place in heapq.merge(*listed):
            if task.run >= runs:
                break
            if task == last_task:
                continue
            last_task = task
            if held and held.entry is entries[number] and held.stop == place:
                held = Stretch(held.entry, held.first, place + 1)
                continue
            if held:
                yield held
            held = Stretch(entries[number], place, place + 1)
        if held:
            yield held


class Slicer:
    """Reads a table of some stretches. An entry that they take in parts is read only once."""

    def __init__(self, table: str) -> None:
        self._table = table
        self._open: dict[str, pl.DataFrame] = {}

    def frame(self, stretch: Stretch) -> pl.DataFrame:
        """Return the rows of a stretch."""
        entry, first, stop = stretch
        whole = self._open.pop(entry.name, None)
        if whole is None:
            whole = entry.frame(self._table)
        rows = entry.rows(self._table)
        if rows is None:
            return whole
        if stop < len(rows):
            self._open[entry.name] = whole
        return whole.slice(sum(rows[:first]), sum(rows[first:stop]))
