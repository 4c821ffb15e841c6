"""Which methods are compared, within studies and across them, and by how much they differ."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.errors import InputError, suggest
from dmot_ray.methods import PAPERS_METHOD
from dmot_ray.metrics.intervals import Interval, mean_intervals, p_value, unpaired_difference
from dmot_ray.metrics.registry import TIMES
from dmot_ray.report.entries import Entry, reference_entries, study_names
from dmot_ray.studies.stored.pairing import MACHINE, Setting, differing, stored_settings
from dmot_ray.studies.stored.results import StoredStudy


class Pair(NamedTuple):
    """An entry, and the `other` that is taken from it. Their runs may have had the same scenes.

    The user's metrics that are `unlike` have one name on both sides, and do not compare.
    """

    entry: Entry
    other: Entry
    is_paired: bool = True
    unlike: tuple[str, ...] = ()

    @property
    def minus(self) -> str:
        """The other's name."""
        is_here = self.other.study == self.entry.study
        return self.other.title if is_here else f"{self.other.title} of {self.other.study}"

    @property
    def other_in_full(self) -> str:
        """The same, with its version and revision."""
        version = f"version {self.other.version}, " if self.other.version else ""
        return f"{self.minus} ({version}revision {self.other.revision})"


class Difference(NamedTuple):
    """A pair's difference in each metric.

    Attributes:
        pair: What is compared.
        runs: How many both have, if they are paired; or else 0.
        values: By metric.
        is_timed_alike: Whether the times on both sides are from the same machines.
        p_values: By metric, with no correction; NaN where there is no test.
    """

    pair: Pair
    runs: int
    values: dict[str, Interval]
    is_timed_alike: bool
    p_values: dict[str, float]

    @property
    def is_plain(self) -> bool:
        """Whether it is over all the runs of both, and so is the difference of their means."""
        return self.runs == len(self.pair.entry.runs) == len(self.pair.other.runs)


def difference_of(pair: Pair) -> Difference:
    """Take the differences run by run if the runs are paired, and else those of the means.

    Times are tested only within one study and on the same machines, as a study's runs share
    whatever else its machine was doing.
    """
    entry, other, is_paired, unlike = pair
    metrics = [name for name in entry.means if name in other.means and name not in unlike]
    own = entry.runs.select(metrics).to_numpy()
    theirs = other.runs.select(metrics).to_numpy()
    if is_paired:
        shared, rows, other_rows = np.intersect1d(
            entry.runs["run"].to_numpy(), other.runs["run"].to_numpy(), return_indices=True
        )
        runs = len(shared)
        tests = [(each, p_value(each)) for each in mean_intervals(own[rows] - theirs[other_rows])]
        alike = entry.runs[MACHINE].gather(rows).equals(other.runs[MACHINE].gather(other_rows))
    else:
        runs = 0
        tests = [unpaired_difference(own[:, k], theirs[:, k]) for k in range(len(metrics))]
        alike = entry.machines == other.machines
    untested = () if alike and entry.study == other.study else TIMES
    named = dict(zip(metrics, tests, strict=True))
    values = {name: interval for name, (interval, _) in named.items()}
    p_values = {name: math.nan if name in untested else p for name, (_, p) in named.items()}
    return Difference(pair, runs, values, alike, p_values)


class _Counterpart(NamedTuple):
    """The entries at a point of another study, by method, and how a point's compare with them."""

    methods: dict[str, Entry]
    is_paired: bool
    unlike: tuple[str, ...]

    def pair(self, entry: Entry, method: str) -> Pair:
        return Pair(entry, self.methods[method], self.is_paired, self.unlike)


class Pairs:
    """Chooses the pairs of some studies.

    Within a sweep point, each method is compared with the reference. Each method of a later study
    is also compared with its namesake in the first, and with that study's reference if that was
    chosen by name or there is no namesake.

    Args:
        studies: In order.
        entries: Theirs.
        reference: A method that takes the place of each study's `metrics.reference`.

    Attributes:
        obstacles: Lines that say which studies cannot be compared, once the pairs have been listed.
    """

    def __init__(
        self, studies: Sequence[StoredStudy], entries: Sequence[Entry], reference: str | None = None
    ) -> None:
        self._studies = dict(zip(study_names(studies), studies, strict=True))
        self._points = {
            key: {entry.method: entry for entry in own}
            for key, own in itertools.groupby(entries, lambda each: (each.study, each.point))
        }
        methods = list(dict.fromkeys(entry.method for entry in entries))
        if reference and reference not in methods:
            raise InputError(
                f"reference: there is no method '{reference}'. {suggest(reference, methods)}"
            )
        configured = [each.config.metrics.reference for each in studies]
        common = next(filter(None, configured), None)
        chosen = [reference or own or common for own in configured]
        self._chosen = dict(zip(self._studies, chosen, strict=True))
        self._keepers: dict[str, str] = {}  # Of a study's reference, if that is among these.
        self._copies: dict[str, dict[int, Entry]] = {}
        names = {study.manifest["study_id"]: name for name, study in self._studies.items()}
        for name, study in self._studies.items():
            about = {} if reference else study.manifest.get("reference") or {}
            if about.get("study_id") in names:
                self._keepers[name] = names[about["study_id"]]
            elif about:
                self._copies[name] = reference_entries(study, self._studies)
        self._settings = functools.cache(lambda name: stored_settings(self._studies[name]))
        self.obstacles: dict[str, None] = {}

    def _own_reference(self, study: str, methods: Mapping[str, Entry]) -> str:
        return next(
            name
            for name in (self._chosen[study], PAPERS_METHOD, *methods)
            if name and name in methods
        )

    def _counterpart(self, study: str, point: int, other: str) -> _Counterpart | None:
        """Return the point of another study that a point is compared with."""
        own: Setting = self._settings(study)[point]
        found = [
            (self._points[other, number], each)
            for number, each in enumerate(self._settings(other))
            if (other, number) in self._points and own.answers_to(each)
        ]
        alike = [
            _Counterpart(methods, own.scenario == each.scenario, own.unlike(each))
            for methods, each in found
            if own.scoring == each.scoring
        ]
        best = max(alike, key=lambda each: each.is_paired, default=None)
        if best and best.unlike:
            self._note(study, other, [f"the metric {name}" for name in best.unlike], " in that")
        elif found and not best:
            self._note(study, other, differing(own.scoring, found[0][1].scoring), "")
        return best

    def _note(self, study: str, other: str, causes: Sequence[str], scope: str) -> None:
        line = (
            f"NOTE: {study} and {other} differ in {', '.join(causes)}, so no difference is taken "
            f"between them{scope}. `dmot rescore` scores one like the other."
        )
        self.obstacles[line] = None

    def _with_reference(self, study: str, point: int) -> list[Pair]:
        methods = self._points[study, point]
        if copy := self._copies.get(study, {}).get(point):
            return [Pair(entry, copy) for entry in methods.values()]
        name = self._chosen[study]
        others = [each for each in self._studies if each != study and name not in methods]
        for other in [self._keepers[study]] if study in self._keepers else others:
            if name and (found := self._counterpart(study, point, other)) and name in found.methods:
                return [found.pair(entry, name) for entry in methods.values()]
        reference = methods[self._own_reference(study, methods)]
        return [Pair(entry, reference) for entry in methods.values() if entry is not reference]

    def _with_first_study(self, study: str, point: int) -> Iterator[Pair]:
        first = next(iter(self._studies))
        if study == first or not (found := self._counterpart(study, point, first)):
            return
        reference = self._own_reference(first, found.methods)
        for method, entry in self._points[study, point].items():
            if method in found.methods:
                yield found.pair(entry, method)
            if method not in found.methods or reference == self._chosen[first]:
                yield found.pair(entry, reference)

    def with_references(self) -> list[Pair]:
        """Return each method's pair with its reference."""
        return [pair for key in self._points for pair in self._with_reference(*key)]

    def shown(self) -> list[Pair]:
        """Return those, and the pairs with the first study."""
        across = (pair for key in self._points for pair in self._with_first_study(*key))
        return _distinct([*self.with_references(), *across])

    def every(self) -> list[Pair]:
        """Return every two methods at each point, and those that are shown across studies."""
        within = []
        for (study, _), methods in self._points.items():
            for first, second in itertools.combinations(methods.values(), 2):
                is_turned = second.method == self._chosen[study]
                within.append(Pair(first, second) if is_turned else Pair(second, first))
        return within + [pair for pair in self.shown() if pair.entry.study != pair.other.study]


def _distinct(pairs: Iterable[Pair]) -> list[Pair]:
    found: dict[object, Pair] = {}
    for pair in pairs:
        found.setdefault((pair.entry.study, pair.entry.point, pair.entry.method, pair.minus), pair)
    return list(found.values())
