"""Finding a study's runs in its journal, in the order of its tables.

Most runs were made whole, and lie in long stretches of a batch. One to which methods or points were
added later is a patch of several saved tasks.
"""

import abc
import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from dmot_ray.numerics.types import Ints
from dmot_ray.studies.stored.contents import Contents, Slot
from dmot_ray.studies.stored.journal import Entry, Journal
from dmot_ray.studies.stored.tables import OF_A_GROUP


class Slicer:
    """Reads one table of tasks that come in the order of their runs, and each entry only once."""

    def __init__(self, table: str) -> None:
        self.table = table
        self._open: dict[Entry, pl.DataFrame] = {}
        self._run = -1

    def frame(self, entry: Entry, first: int, stop: int) -> pl.DataFrame:
        """Return the rows of some tasks of an entry."""
        if (run := entry.tasks[first].run) > self._run:
            self._run = run
            self._open = {e: rows for e, rows in self._open.items() if e.tasks[-1].run >= run}
        whole = self._open[entry] if entry in self._open else entry.frame(self.table)
        rows = entry.rows(self.table)
        if rows is None or stop - first == len(rows):
            return whole
        self._open[entry] = whole
        return whole.slice(sum(rows[:first]), sum(rows[first:stop]))


class Piece(abc.ABC):
    """Some runs of a study that follow each other in its tables."""

    @abc.abstractmethod
    def holders(self, table: str) -> list[Entry]:
        """Return its entries that have a table."""

    @abc.abstractmethod
    def frame(self, slicer: Slicer) -> pl.DataFrame:
        """Return its rows of a table that it has, with the points as they are numbered now."""

    def copyable_rows(self, table: str) -> int:
        """Return its rows of a table, if they are all those of one entry as it is; or else 0."""
        return 0


def _signed(timing: pl.DataFrame, entry: Entry, slots: Sequence[Slot]) -> pl.DataFrame:
    """Say in some rows of `timing` which methods each ran, and on what machine."""
    methods = defaultdict(list)
    for point, method in slots:
        methods[point].append(method)
    names = [",".join(methods[point]) for point in timing["point"]]
    return timing.with_columns(
        methods=pl.Series(names, dtype=pl.String), machine=pl.lit(entry.machine, pl.String)
    )


class Stretch(Piece):
    """The tasks from `first` up to `stop` of an entry, each of which is a whole run as it is."""

    def __init__(self, entry: Entry, first: int) -> None:
        self.entry = entry
        self.first = first
        self.stop = first + 1

    def holders(self, table: str) -> list[Entry]:
        """Return its entry, if that has a table."""
        return [self.entry] if self.entry.has(table) else []

    def frame(self, slicer: Slicer) -> pl.DataFrame:
        """Return its rows of a table."""
        rows = slicer.frame(self.entry, self.first, self.stop)
        if slicer.table != "timing":
            return rows
        groups = {task.group for task in self.entry.tasks[self.first : self.stop]}
        slots = dict.fromkeys(slot for group in sorted(groups) for slot in self.entry.slots(group))
        return _signed(rows, self.entry, list(slots))

    def copyable_rows(self, table: str) -> int:
        """Return its rows of a table, if it is all of its entry and that knows their number."""
        is_whole = self.stop - self.first == len(self.entry.tasks)
        return sum(self.entry.rows(table) or ()) if is_whole else 0


class Source(NamedTuple):
    """What one saved task gives to one run of a group.

    Attributes:
        entry: Which has the task.
        place: Of the task there.
        slots: What each of those that it gives is now, by what the entry calls it.
    """

    entry: Entry
    place: int
    slots: dict[Slot, Slot]

    def has(self, table: str) -> bool:
        """Say whether the task has rows of a table."""
        if not self.entry.has(table):
            return False
        rows = self.entry.rows(table)
        return rows is None or rows[self.place] > 0

    def by_slot(self, slicer: Slicer) -> dict[Slot, pl.DataFrame]:
        """Return its rows of a table that has a column `method`."""
        if not self.has(slicer.table) or not len(rows := self.rows(slicer)):
            return {}
        parts = rows.partition_by("point", "method", as_dict=True)
        return {
            now: _at(parts[saved], now.point) for saved, now in self.slots.items() if saved in parts
        }

    def by_point(self, slicer: Slicer) -> dict[int, pl.DataFrame]:
        """Return its rows of a table that has some for each point."""
        parts = self.rows(slicer).partition_by("point", as_dict=True)
        points = {saved.point: now.point for saved, now in self.slots.items()}
        return {now: _at(parts[saved,], now) for saved, now in points.items() if (saved,) in parts}

    def rows(self, slicer: Slicer) -> pl.DataFrame:
        """Return all the task's rows of a table, as they are saved."""
        return slicer.frame(self.entry, self.place, self.place + 1)


def _at(rows: pl.DataFrame, point: int) -> pl.DataFrame:
    return rows.clone().replace_column(0, pl.Series("point", np.full(len(rows), point)))


class Patch(Piece):
    """One run of a group, from any number of saved tasks.

    Attributes:
        run: Its number.
        group: That of the group.
        sources: No two give the same slot.
    """

    def __init__(self, contents: Contents, run: int, group: int) -> None:
        self.run = run
        self.group = group
        self.sources: list[Source] = []
        self._contents = contents

    @property
    def slots(self) -> list[Slot]:
        """Those that it has."""
        return [slot for source in self.sources for slot in source.slots.values()]

    @property
    def is_complete(self) -> bool:
        """Whether it has every slot that it should."""
        wanted = self._contents.wanted(self.group, self.run)
        return wanted is None or len(wanted) == len(self.slots)

    @property
    def is_as_saved(self) -> bool:
        """Whether it is one task, whose rows need no change."""
        entry, place, slots = self.sources[0]
        if len(self.sources) > 1 or entry.edition != self._contents.edition:
            return False
        wanted = self._contents.wanted(self.group, self.run) or list(slots)
        has_first = min(wanted).point == self._contents.groups[self.group][0]
        return has_first and entry.slots(entry.tasks[place].group) == wanted

    def holders(self, table: str) -> list[Entry]:
        """Return its entries that have rows of a table."""
        return [source.entry for source in self.sources if source.has(table)]

    def frame(self, slicer: Slicer) -> pl.DataFrame:
        """Return its rows of a table, in the order that a run made whole has them in."""
        sources = [source for source in self.sources if source.has(slicer.table)]
        if slicer.table in OF_A_GROUP:
            return _at(sources[0].rows(slicer), self._contents.groups[self.group][0])
        if slicer.table == "links":
            links = {p: rows for each in sources for p, rows in each.by_point(slicer).items()}
            parts = [links[point] for point in sorted(links)]
        elif slicer.table == "timing":
            parts = [
                _signed(rows, each.entry, list(each.slots.values()))
                for each in sources
                for rows in each.by_point(slicer).values()
            ]
        else:
            found = {s: rows for each in sources for s, rows in each.by_slot(slicer).items()}
            order = self._contents.wanted(self.group, self.run) or list(found)
            parts = [found[slot] for slot in order if slot in found]
        return pl.concat(parts or [sources[0].rows(slicer).clear()], how="diagonal_relaxed")


def _present_slots(entry: Entry, group: int, contents: Contents) -> dict[Slot, Slot]:
    slots = ((saved, contents.present(entry.edition, saved)) for saved in entry.slots(group))
    return {saved: now for saved, now in slots if now}


def patches(journal: Journal, contents: Contents) -> Iterator[Patch]:
    """Yield each run of each group that has anything saved, by run and then by group."""
    entries = sorted(journal, key=lambda entry: entry.name)
    listed = [
        zip(entry.tasks, itertools.repeat(number), itertools.count())
        for number, entry in enumerate(entries)
    ]
    for run, tasks in itertools.groupby(heapq.merge(*listed), lambda each: each[0].run):
        found: dict[int, Patch] = {}
        taken = set[Slot]()
        for task, number, place in tasks:
            given: dict[int, dict[Slot, Slot]] = defaultdict(dict)
            for saved, now in _present_slots(entries[number], task.group, contents).items():
                if run < contents.runs[now.point] and now not in taken:
                    given[contents.group_of[now.point]][saved] = now
                    taken.add(now)
            for group, slots in given.items():
                patch = found.setdefault(group, Patch(contents, run, group))
                patch.sources.append(Source(entries[number], place, slots))
        yield from (found[group] for group in sorted(found))


def pieces(journal: Journal, contents: Contents) -> list[Piece]:
    """Return all that a study has saved, with as much as can be in stretches."""
    found: list[Piece] = []
    for patch in patches(journal, contents):
        entry, place, _ = patch.sources[0]
        last = found[-1] if found else None
        if not patch.is_as_saved:
            found.append(patch)
        elif isinstance(last, Stretch) and last.entry is entry and last.stop == place:
            last.stop += 1
        else:
            found.append(Stretch(entry, place))
    return found


def runs_done(journal: Journal, contents: Contents) -> int:
    """Return how many of a study's `total` runs are saved with all their methods and points."""
    return sum(patch.is_complete for patch in patches(journal, contents))


def saved_runs(journal: Journal, contents: Contents) -> Mapping[Slot, Ints]:
    """Return the runs of each slot that has any. Those past a lowered `runs` are among them."""
    found = defaultdict(list)
    for entry in journal:
        runs, groups = np.array(entry.tasks).T
        for group in np.unique(groups).tolist():
            own = runs[groups == group]
            for slot in _present_slots(entry, group, contents).values():
                found[slot].append(own)
    return {slot: np.unique(np.concatenate(parts)) for slot, parts in found.items()}


def summary_rows(entry: Entry, contents: Contents) -> pl.DataFrame:
    """Return those rows of an entry's summary that count, with the points as numbered now."""
    rows = entry.frame("summary")
    slots = (contents.present(entry.edition, Slot(*key)) for key in rows["point", "method"].rows())
    points = [
        slot.point if slot and run < contents.runs[slot.point] else None
        for slot, run in zip(slots, rows["run"], strict=True)
    ]
    return rows.with_columns(point=pl.Series(points, dtype=pl.Int64)).drop_nulls("point")
