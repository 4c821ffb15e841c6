"""The finished runs in a results folder, from which all its tables are made."""

import io
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.stored.tables import own_metrics


class Task(NamedTuple):
    """One run of one group of sweep points."""

    run: int
    group: int

    def file(self, table: str) -> str:
        """Return the name of one of its tables in the folder."""
        return f"runs/{self.run:06}-{self.group:03}.{table}.parquet"


def finished_tasks(folder: Folder, runs: int) -> set[Task]:
    """Return the saved tasks. Runs past a lowered `runs` stay, and count once it grows again."""
    saved = (re.fullmatch(r"(\d+)-(\d+)\.steps\.parquet", name) for name in folder.names("runs"))
    return {Task(int(found[1]), int(found[2])) for found in saved if found and int(found[1]) < runs}


class SavedRuns:
    """Some finished tasks of a study.

    Attributes:
        points: The swept values of each point.
        groups: The number of groups of points.
        tasks: In order.
        own_metrics: The user's.
    """

    def __init__(self, folder: Folder, manifest: dict[str, Any], tasks: Iterable[Task]) -> None:
        self.folder, self.tasks = folder, sorted(tasks)
        self.own_metrics = own_metrics(manifest)
        self.points: list[dict[str, Any]] = manifest["points"]
        self.groups, self._names = len(manifest["groups"]), set(folder.names("runs"))

    def parts(self, name: str) -> Iterator[pl.DataFrame]:
        """Yield one table of each task that has it."""
        for task in self.tasks:
            if task.file(name).removeprefix("runs/") in self._names:
                yield self._read(task, name)

    def _read(self, task: Task, name: str) -> pl.DataFrame:
        try:
            return pl.read_parquet(io.BytesIO(self.folder.read(task.file(name))))
        except (pl.exceptions.PolarsError, OSError) as error:
            raise InputError(
                f"{self.folder}: {task.file(name)} is damaged. Delete {task.file('steps')}, and "
                "the same command runs it again."
            ) from error
