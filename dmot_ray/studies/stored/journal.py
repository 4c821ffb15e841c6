"""The finished runs in `runs/` of a folder. A study or a tuning resumes from them alone."""

import abc
import contextlib
import functools
import io
import json
import re
import secrets
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.metrics.registry import Quantity
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.stored.batches import INDEX, Task
from dmot_ray.studies.stored.contents import Slot
from dmot_ray.studies.stored.means import FROM_STEPS, blocks_of

_BATCH = re.compile(r"\d+-\d+-\w+\.zip")
_SINGLE_RUN = re.compile(r"((\d+)-(\d+))\.steps\.parquet")
_DAMAGE = (zipfile.BadZipFile, pl.exceptions.PolarsError, KeyError, TypeError, ValueError)


class Entry(abc.ABC):
    """Some runs that were saved together.

    Attributes:
        name: Of the file whose presence says that they are done.
        tasks: In order.
        edition: Of the study when they were saved.
        machine: The kind of CPU that made them, if that is recorded.
    """

    name: str
    tasks: list[Task]
    edition = ""
    machine: str | None = None
    _folder: Folder
    _metrics: Mapping[str, Quantity]

    @abc.abstractmethod
    def slots(self, group: int) -> list[Slot]:
        """Return what its tasks of a group have worked out, in the order of their rows."""

    @abc.abstractmethod
    def _stores(self, table: str) -> bool: ...

    @abc.abstractmethod
    def content(self, table: str) -> bytes:
        """Return a table that it stores, as a Parquet file."""

    @abc.abstractmethod
    def rows(self, table: str) -> list[int] | None:
        """Return how many rows of a table each task has, if that is known without reading it."""

    def has(self, table: str) -> bool:
        """Say whether any of its runs has a table."""
        return self._stores("steps" if table in FROM_STEPS else table) or self._stores(table)

    def frame(self, table: str) -> pl.DataFrame:
        """Read a table. One that an earlier format did not store is worked out from the steps."""
        if table in FROM_STEPS and not self._stores(table):
            return FROM_STEPS[table](blocks_of(self.frame("steps"), self._metrics), self._metrics)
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

    def __init__(
        self, folder: Folder, name: str, metrics: Mapping[str, Quantity], content: bytes = b""
    ) -> None:
        self._folder = folder
        self._metrics = metrics
        self.name = name
        with self._checked():
            index = json.loads(self._member(INDEX, content))
            self.tasks = [Task(int(run), int(group)) for run, group in index["tasks"]]
            self.edition = str(index.get("edition", ""))
            self.machine = str(index["machine"]) or None
            self._rows: dict[str, list[int]] = dict(index["rows"])
            self._slots = {
                int(group): _shared(tuple(Slot(int(point), str(name)) for point, name in slots))
                for group, slots in dict(index["outputs"]).items()
            }

    def _member(self, name: str, content: bytes = b"") -> bytes:
        source: IO[bytes] = io.BytesIO(content) if content else self._folder.open(self._path)
        with source, zipfile.ZipFile(source) as archive:
            return archive.read(name)

    @property
    def _path(self) -> str:
        return f"runs/{self.name}"

    def slots(self, group: int) -> list[Slot]:
        return self._slots[group]

    def _stores(self, table: str) -> bool:
        return table in self._rows

    def content(self, table: str) -> bytes:
        with self._checked():
            return self._member(f"{table}.parquet")

    def rows(self, table: str) -> list[int]:
        return self._rows["summary" if table == "tails" else table]


@functools.lru_cache(maxsize=4096)
def _shared(slots: tuple[Slot, ...]) -> list[Slot]:
    """Return one list for all the batches that have the same slots."""
    return list(slots)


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

    @functools.cached_property
    def _slots(self) -> list[Slot]:
        with self._checked():
            keys = pl.read_parquet(io.BytesIO(self.content("steps")), columns=list(Slot._fields))
        return _shared(tuple(Slot(*key) for key in keys.unique(maintain_order=True).rows()))

    def slots(self, group: int) -> list[Slot]:
        return self._slots

    def _stores(self, table: str) -> bool:
        return f"{self._stem}.{table}.parquet" in self._names

    def content(self, table: str) -> bytes:
        return self._folder.read(f"runs/{self._stem}.{table}.parquet")

    def rows(self, table: str) -> None:
        return None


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
                self._entries[name] = _Batch(self.folder, name, self.metrics)
            elif found := _SINGLE_RUN.fullmatch(name):
                self._entries[name] = _SingleRun(self.folder, found, names, self.metrics)

    def add(self, content: bytes) -> Entry:
        """Save a file of `encode_batch`."""
        batch = _Batch(self.folder, "", self.metrics, content)
        run, group = batch.tasks[0]
        batch.name = f"{run:06}-{group:03}-{secrets.token_hex(4)}.zip"
        self.folder.write(f"runs/{batch.name}", content)
        self._entries[batch.name] = batch
        return batch
