"""A study's tables: what each holds, and which of its values are the best."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import polars as pl

from dmot_ray.methods import METHODS, PAPERS_BASELINE, method_named
from dmot_ray.metrics.intervals import Interval, mean_interval
from dmot_ray.metrics.registry import METRICS, SCORES, TGOSPA, TIMES, Quantity
from dmot_ray.report import significance
from dmot_ray.report.cautions import cautions
from dmot_ray.report.entries import Entry, entries, spread_of_runs, study_names, tails_of
from dmot_ray.report.growth import costs, growth_laws
from dmot_ray.report.pairs import Difference, Pairs, difference_of
from dmot_ray.report.significance import LEVEL, MARK, corrected
from dmot_ray.report.style import (
    QUANTITIES,
    RUN_COSTS,
    custom_metrics,
    failure_note,
    has_truth,
    is_replay,
    metric_note,
)
from dmot_ray.report.versions import Machines, other_revisions, version_note
from dmot_ray.studies.stored.lags import lag_text
from dmot_ray.studies.stored.means import TAILS, with_tails
from dmot_ray.studies.stored.results import StoredStudy, progress_text
from dmot_ray.studies.stored.tables import (
    value_text,
)

_SHARES = ("mota", "idf1", "hota")
_BYTES = (
    "bytes_per_step",
    "transmitted_bytes",
    "refused_bytes",
    "delivered_bytes",
    *(name for name in METRICS if name.startswith("formula_bytes")),
)
_OF_RADIO = ("airtime", "delivery", "latency_s")
_OF_SHARES = "MOTA, IDF1 and HOTA are shares, of which 1 is the best."
_ANEES = "ANEES is 1 where covariances fit the errors, and above 1 where they are too small."
_UNDEFINED = Interval(math.nan, math.nan, 0)
_TIMED_ON = "timed_on"
_TIMED_ALIKE = "timed_alike"

Cell = tuple[int, int]


class ReportTable(NamedTuple):
    """A titled table, whose first `keys` columns say what a row is about.

    Attributes:
        name: Of its files.
        note: Says how to read it, wherever it is shown.
        numbers: The same with all their digits, for CSV.
        best: The row and column of each best value, and `best_note` what that means.
        bars: By cell, its value as a share of the column's largest.
        breaks: The rows that begin another sweep point or study.
        significant: The cells that are marked, as its note explains.
        repeats: For each row that the sweep does not change, the later rows that are the same.
        aside: A remark that does not belong in a published caption.
        cautions: Lines that say why its figures may mean nothing.
    """

    name: str
    title: str
    note: str
    keys: int
    header: list[str]
    rows: list[list[str]]
    numbers: pl.DataFrame
    best: frozenset[Cell] = frozenset()
    best_note: str = ""
    bars: Mapping[Cell, float] = MappingProxyType({})
    breaks: frozenset[int] = frozenset()
    aside: str = ""
    cautions: tuple[str, ...] = ()
    significant: frozenset[Cell] = frozenset()
    repeats: Mapping[int, Sequence[int]] = MappingProxyType({})

    def text(self) -> str:
        """Return aligned plain text."""
        marked = {column for _, column in self.significant}
        rows = [
            [
                cell + (MARK if (r, c) in self.significant else " " * (c in marked))
                for c, cell in enumerate(row)
            ]
            for r, row in enumerate(self.rows)
        ]
        widths = [max(map(len, column)) for column in zip(self.header, *rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if index < self.keys else cell.rjust(width)
                for index, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in (self.header, ["-" * width for width in widths], *rows)
        ]
        return "\n".join([*lines, f"{self.note} {self.aside}".strip(), *self.cautions])


class _Swept(NamedTuple):
    exact: Any
    shown: Any


class _Figure(NamedTuple):
    """A cell that is shown otherwise than its column's name says."""

    exact: Any
    shown: str


Row = tuple[dict[str, Any], dict[str, Any]]
"""What it is about, and its cells."""


class StudyTables:
    """Makes the tables of one study, or of several side by side.

    A `reference` takes the place of their `metrics.reference`.
    """

    def __init__(self, studies: Sequence[StoredStudy], reference: str | None = None) -> None:
        self.entries = entries(studies)
        self._pairs = Pairs(studies, self.entries, reference)
        self._shown_pairs = self._pairs.shown()
        self._machines = Machines([*self.entries, *(pair.other for pair in self._shown_pairs)])
        self._several = len(studies) > 1
        self._custom = custom_metrics(studies)
        self._quantities = QUANTITIES | self._custom
        self._axes = list(dict.fromkeys(axis for study in studies for axis in study.config.sweep))
        notes = [metric_note(study) for study in studies]
        if len(set(notes)) > 1:
            notes = [
                f"{name}: {note}" for name, note in zip(study_names(studies), notes, strict=True)
            ]
        self._has_lags = any(entry.lag for entry in self.entries)
        if self._has_lags:
            notes.append("A method with a lag has revised its tracks by later scans.")
        self._note = " ".join(dict.fromkeys(notes))
        self._scored = any(map(has_truth, studies))
        self._replayed = any(map(is_replay, studies))
        self._studies = dict(zip(study_names(studies), studies, strict=True))
        failed = any(map(failure_note, studies))
        self._marks = " INCOMPLETE: some runs failed." if failed else ""
        self._marks += "".join(
            f" UNFINISHED: {name} has {progress_text(study)}."
            for name, study in self._studies.items()
            if not study.finished
        )
        self._note = " ".join(filter(None, [self._note + self._marks, version_note(self._studies)]))
        self.cautions = [
            line.replace("WARNING:", f"WARNING: in {name},", self._several)
            for name, study in self._studies.items()
            for line in cautions(study)
        ]
        self.cautions += [*other_revisions(self._studies), *self._pairs.obstacles]
        self._is_timed_apart = bool(Machines(self.entries))
        if self._is_timed_apart:
            self.cautions.append(f"NOTE: {self._machines.note}")
        self._points = [
            list(group) for _, group in itertools.groupby(self.entries, lambda e: e[:2])
        ]

    def _keys(self, entry: Entry) -> dict[str, Any]:
        swept = {
            key: _Swept(entry.values.get(key, ""), entry.shown.get(key, "")) for key in self._swept
        }
        return {
            **({"study": entry.study} if self._several else {}),
            **swept,
            "method": _Swept(entry.method, entry.title) if entry.lag else entry.method,
        }

    def _version(self, entry: Entry) -> dict[str, str | None]:
        """Return the columns of an export that say which code gave a row, and with what lag."""
        code = {"code_version": entry.version or None, "code_revision": entry.revision or None}
        return {**code, "lag": lag_text(entry.lag)} if self._has_lags else code

    def _table(
        self,
        name: str,
        title: str,
        note: str,
        labels: dict[str, str],
        rows: list[Row],
    ) -> ReportTable:
        """Build a table from each row's keys and cells. Cells with no label are only exported."""
        cells = []
        for keys, values in rows:
            texts = [self._text(key, values[key], name.endswith("differences")) for key in labels]
            cells.append(
                [
                    *(value_text(v.shown) if isinstance(v, _Swept) else v for v in keys.values()),
                    *texts,
                ]
            )
        names = list(rows[0][0]) if rows else []
        header = [key if key in self._swept else key.capitalize() for key in names] + list(
            labels.values()
        )
        points = [
            [value for key, value in keys.items() if key in ("study", *self._swept)]
            for keys, _ in rows
        ]
        breaks = frozenset(k for k in range(1, len(rows)) if points[k] != points[k - 1])
        table = ReportTable(
            name, title, f"{self._note} {note}".strip(), len(names), header, cells, _numbers(rows)
        )
        return table._replace(breaks=breaks if len(breaks) < len(rows) - 1 else frozenset())

    def _text(self, key: str, value: Any, signed: bool) -> str:
        if isinstance(value, Interval):
            return value.text(self._quantities[key].digits, signed=signed)
        return value.shown if isinstance(value, _Figure) else _plain_text(key, value)

    @property
    def _swept(self) -> list[str]:
        return [axis.partition(",")[0].strip() for axis in self._axes]

    def _of_means(self, name: str, title: str, note: str, metrics: Sequence[str]) -> ReportTable:
        rows = [
            (self._keys(e), {**{m: e.means[m] for m in metrics}, **self._version(e)})
            for e in self.entries
        ]
        shown = {key: self._quantities[key] for key in metrics}
        labels = {key: quantity.title for key, quantity in shown.items()}
        return with_best(self._table(name, title, note, labels, rows), self.entries, shown)

    def _methods_with(self, metric: str) -> set[str]:
        return {entry.method for entry in self.entries if entry.means[metric].count}

    def _main_metrics(self) -> list[str]:
        metrics = ["tracks"]
        if self._scored:
            metrics = ["ospa", "ospa2", *(_SHARES if self._replayed else ["cardinality_error"])]
        if self._methods_with("tgospa"):
            metrics += ["gospa", "tgospa"]
        metrics += [*self._custom, "fusing_ms", "bytes_per_step"]
        if self._methods_with("label_agreement"):
            metrics.append("label_agreement")
        if self._methods_with("airtime"):
            metrics += _OF_RADIO
        elif len(self._methods_with("anees")) > 1:
            metrics.append("anees")
        return metrics

    def _main_note(self, metrics: Sequence[str], methods: set[str]) -> str:
        notes = []
        if self._replayed and self._scored:
            notes.append(_OF_SHARES)
        if PAPERS_BASELINE in methods:
            notes.append(f"Speed-up is against {PAPERS_BASELINE}.")
        if any(name not in METHODS or METHODS[name].own_filter for name in methods):
            notes.append("A method that has a filter of its own is timed with it.")
        if "anees" in metrics:
            notes.append(_ANEES)
        return " ".join([*notes, *self._timed_later])

    @functools.cached_property
    def _timed_later(self) -> list[str]:
        """A note if the methods of any run were not all timed side by side."""
        timings = (study.table("timing") for study in self._studies.values())
        if not any(each["point", "run"].is_duplicated().any() for each in timings):
            return []
        return [
            "Some methods were added later, and timed under another load than the others, so their "
            "times compare only roughly."
        ]

    def main(self) -> ReportTable:
        """The errors and the time of each method, with intervals."""
        shown = {metric: self._quantities[metric] for metric in self._main_metrics()}
        short = {"cardinality_error": "Card. error", "tracks": "Tracks in a step"}
        labels = {metric: short.get(metric, quantity.title) for metric, quantity in shown.items()}
        methods = {entry.method for entry in self.entries}
        if PAPERS_BASELINE in methods:
            labels["speed_up"] = "Speed-up"
        if self._marks or len({len(entry.runs) for entry in self.entries}) > 1:
            labels["runs"] = "Runs"
        if self._is_timed_apart:
            labels[_TIMED_ON] = "Timed on"
        rows = []
        for group in self._points:
            rivals = (entry for entry in group if method_named(entry.method).distributed)
            timed = {entry.method: entry for entry in rivals}
            for entry in group:
                values = {
                    **entry.means,
                    "speed_up": _speed_up(timed.get(PAPERS_BASELINE), timed.get(entry.method)),
                    "runs": len(entry.runs),
                    _TIMED_ON: _Figure("; ".join(entry.machines), self._machines.of(entry)),
                }
                cells = {key: values[key] for key in labels}
                rows.append((self._keys(entry), {**cells, **self._version(entry)}))
        table = self._table(
            "results", "Results", self._main_note(list(shown), methods), labels, rows
        )
        table = with_bars(with_best(table, self.entries, shown), self.entries, list(shown))
        table = self._with_leads(table, list(shown))._replace(repeats=self._repeats(list(shown)))
        numbers = table.numbers
        if "speed_up" not in labels and rows:  # Programs that read the file may rely on the column.
            numbers = numbers.with_columns(speed_up=pl.lit(None, pl.Float64))
        ours = [name for name in sorted(methods) if method_named(name).ours]
        aside = f"Not from the paper of Chen et al.: {', '.join(ours)}." if ours else ""
        return table._replace(numbers=numbers, aside=aside, cautions=tuple(self.cautions))

    def _with_leads(self, table: ReportTable, metrics: Sequence[str]) -> ReportTable:
        """Mark the errors that differ significantly from those of their reference."""
        rows = {
            (entry.study, entry.point, entry.method): row for row, entry in enumerate(self.entries)
        }
        own = self._pairs.with_references()  # They come first among the differences.
        cells = frozenset(
            (rows[entry.study, entry.point, entry.method], column)
            for column, metric in enumerate(metrics, table.keys)
            if metric in (*SCORES, *self._custom)
            for (entry, *_), p in zip(own, corrected(self._differences, metric), strict=False)
            if p <= LEVEL
        )
        if not cells:
            return table
        references = " or ".join(dict.fromkeys(pair.minus for pair in own))
        note = significance.note(
            f"a difference from {references} that is significant", len(self._differences)
        )
        return table._replace(significant=cells, note=f"{table.note} {note}")

    def _repeats(self, metrics: Sequence[str]) -> dict[int, list[int]]:
        """Find the methods that have the same results at all points of a study's sweep."""
        rows: dict[tuple[str, str], list[int]] = {}
        for row, entry in enumerate(self.entries):
            rows.setdefault((entry.study, entry.method), []).append(row)
        seeded = [name for name in metrics if name not in TIMES]
        return {
            first: later
            for first, *later in rows.values()
            if len(later) + 1
            == len(self._studies[self.entries[first].study].manifest["points"])
            > 1
            and all(
                self.entries[k].runs[seeded].equals(self.entries[first].runs[seeded]) for k in later
            )
        }

    @functools.cached_property
    def _differences(self) -> list[Difference]:
        return list(map(difference_of, self._shown_pairs))

    def _difference_row(self, difference: Difference) -> Row:
        entry, other, is_paired, _ = difference.pair
        runs = str(difference.runs) if is_paired else "unpaired"
        if is_paired and not difference.is_plain:
            runs += f" (of {len(entry.runs)} and {len(other.runs)})"
        both = [self._machines.of(each) for each in (entry, other)]
        machines = "the same" if difference.is_timed_alike else " and ".join(both)
        values = {name: difference.values.get(name, _UNDEFINED) for name in self._compared}
        facts = {
            "runs": _Figure(difference.runs if is_paired else None, runs),
            "paired": is_paired,
            _TIMED_ALIKE: _Figure(difference.is_timed_alike, machines),
            **self._version(entry),
            **{f"minus_{key}": value for key, value in self._version(other).items()},
        }
        return {**self._keys(entry), "minus": difference.pair.minus}, {**values, **facts}

    @property
    def _headline(self) -> list[str]:
        errors = ["ospa", "ospa2"] if self._scored else []
        if self._methods_with("tgospa"):
            errors.append("tgospa")
        return [*errors, *self._custom, "fusing_ms"]

    @property
    def _compared(self) -> list[str]:
        return list(dict.fromkeys([*self._headline, *METRICS]))

    def difference_numbers(self, *, every_pair: bool = False) -> pl.DataFrame:
        """Return the differences in every metric: of the pairs that are shown, or of all."""
        found = list(map(difference_of, self._pairs.every())) if every_pair else self._differences
        numbers = _numbers([self._difference_row(each) for each in found])
        return numbers.with_columns(
            pl.Series(f"{metric}_p_holm", corrected(found, metric), pl.Float64).fill_nan(None)
            for metric in (self._headline if found else ())
        )

    def _difference_table(self, name: str, title: str, metrics: Sequence[str]) -> ReportTable:
        found = self._differences
        labels = {metric: f"Δ {self._quantities[metric].title}" for metric in metrics}
        if not all(each.is_plain for each in found):
            labels["runs"] = "Shared runs"
        quantities = [self._quantities[metric] for metric in metrics]
        others = [each.label for each in quantities if each.better != "lower"]
        unless = f", except in {', '.join(others)}" if others else ""
        notes = [
            _pairing_note(found),
            f"Below 0 is better{unless}.",
            significance.note("what is significant", len(found)),
        ]
        if set(TIMES) & set(metrics):
            notes += self._timed_later
        copies = (each.pair for each in found if each.pair.other.study not in self._studies)
        notes += dict.fromkeys(f"The reference is {pair.other_in_full}." for pair in copies)
        if set(TIMES) & set(metrics) and not all(each.is_timed_alike for each in found):
            labels[_TIMED_ALIKE] = "Timed on"
            notes.append(self._machines.note)
        if not all(each.pair.is_paired for each in found):
            title = title.replace("Paired d", "D")
        rows = [self._difference_row(each) for each in found]
        table = self._table(name, title, " ".join(notes), labels, rows)
        cells = frozenset(
            (row, column)
            for column, metric in enumerate(metrics, table.keys)
            for row, p in enumerate(corrected(found, metric))
            if p <= LEVEL
        )
        return table._replace(significant=cells)

    def differences(self) -> ReportTable:
        """The differences from the reference, and from the first study, in the main metrics."""
        return self._difference_table("differences", "Paired differences", self._headline)

    def further_differences(self) -> ReportTable:
        """The same in each other metric in which any pair differs."""
        metrics = [
            name
            for name in self._compared[len(self._headline) :]
            if any(abs(each.values.get(name, _UNDEFINED).mean) > 0 for each in self._differences)
        ]
        title = "Paired differences in the other metrics"
        table = self._difference_table("further-differences", title, metrics)
        return table if metrics else table._replace(rows=[])

    def tails(self) -> ReportTable:
        """The median, the 95th percentile and the worst node. Its file has further metrics."""
        found = {name: tails_of(study) for name, study in self._studies.items()}
        quantities = with_tails(METRICS | self._custom)
        rows: dict[str, list[Row]] = {name: [] for name in quantities}
        for entry, (name, quantity) in itertools.product(self.entries, quantities.items()):
            own = found[entry.study].get((entry.point, entry.method), {})
            if own.get(f"{name}_median", _UNDEFINED).count:
                means = {tail: own[f"{name}_{tail}"] for tail in TAILS}
                cells = {key: _Figure(v, v.text(quantity.digits)) for key, v in means.items()}
                for key, value in spread_of_runs(entry, name).items():
                    cells[key] = _Figure(value, f"{value:.{quantity.digits}f}")
                keys = {"metric": _Swept(name, quantity.title), **self._keys(entry)}
                rows[name].append((keys, {**cells, **self._version(entry)}))
        labels = {**TAILS, "runs_median": "Median run", "runs_p95": "95th percentile of runs"}
        note = (
            "The median and the 95th percentile are over the steps and fusing nodes of a run, and "
            "the worst node is the one with the worst mean in that run. The last two columns are "
            "over the runs' means."
        )
        shown = [row for name in self._headline[:-1] for row in rows.get(name, ())]
        table = self._table("tails", "The tail and the worst node", note, labels, shown)
        return table._replace(numbers=_numbers([row for own in rows.values() for row in own]))

    def details(self) -> ReportTable:
        """The components of the errors, and the counts."""
        elsewhere = {*self._main_metrics(), "objects", "tracks", "label_agreement", "anees"}
        if not self._methods_with("tgospa"):
            elsewhere.update(TGOSPA)
        metrics = [name for name in SCORES if name not in elsewhere]
        notes = [] if self._replayed else [_OF_SHARES]
        if self._methods_with("anees"):
            metrics.append("anees")
            notes.append(_ANEES)
        table = self._of_means("details", "Errors in detail", " ".join(notes), metrics)
        return table if self._scored else table._replace(rows=[])

    def traffic(self) -> ReportTable:
        """The bytes of the real messages, beside the formulas of Chen et al."""
        note = (
            "Sent counts each message once; with relays, also once for each node that passes it "
            "on. The three formulas of Chen et al. (arXiv:2401.00605), in bytes per step, take "
            "every node to hold as many tracks as the busiest."
        )
        return self._of_means("traffic", "Bandwidth", note, _BYTES)

    def radio(self) -> ReportTable:
        """What each method does to the air, where there is a radio."""
        note = (
            "Airtime is the share of time in which the busiest node finds the air in use. Delivery "
            "is the share of the intended receptions of packets that happened. Latency is the mean "
            "time that a message took, of those that arrived whole."
        )
        table = self._of_means("radio", "Radio", note, (*_OF_RADIO, "transmitted_bytes"))
        return table if self._methods_with("airtime") else table._replace(rows=[])

    def costs(self) -> ReportTable:
        """What a run takes at each sweep point, with all its methods."""
        rows = []
        shared = False
        is_in_parts = False
        timings = {name: costs(study) for name, study in self._studies.items()}
        for entry, *_ in self._points:
            if (runs := timings[entry.study].get(entry.point)) is not None:
                keys = {key: text for key, text in self._keys(entry).items() if key != "method"}
                sizes = {
                    key: runs[key].max() for key in ("nodes", "cores", "actors") if key not in keys
                }
                means = {key: mean_interval(runs[key].to_numpy()) for key in RUN_COSTS}
                rows.append((keys, {**sizes, **means}))
                shared |= bool((runs["shared_by"] > 1).any())
                is_in_parts |= bool((runs["parts"] > 1).any())
        labels = {
            key: QUANTITIES[key].title if key in RUN_COSTS else key.capitalize()
            for key in (rows[0][1] if rows else ())
        }
        note = (
            "One run with all its methods and its scoring, without start-up or compilation. The "
            "peak memory is that of its processes together, Python and its libraries included; "
            "idle is what they held before their first run."
        )
        if shared:
            note += " Points that share their local filters run as one, and each shows the whole."
        if is_in_parts:
            note += (
                " Methods that were added later ran the local filters again, which counts twice."
            )
        if self._is_timed_apart:
            note += f" {self._machines.note}"
        table = self._table("costs", "Time and memory", "", labels, rows)
        return table._replace(note=note + self._marks)

    def growth(self) -> ReportTable:
        """The exponents of a study that sweeps the number of nodes."""
        rows = [
            (
                {
                    **({"study": name} if self._several else {}),
                    "quantity": QUANTITIES[law.metric].title,
                    "of": law.name or "a whole run",
                },
                {"exponent": law.exponent, "late_exponent": law.late_exponent},
            )
            for name, study in self._studies.items()
            for law in growth_laws(study)
        ]
        labels = {"exponent": "Exponent", "late_exponent": "At the three largest sizes"}
        note = (
            "The k of a least-squares fit of a × nodes^k to the logarithms of the means. 1 is "
            "linear growth and 0 is none. Fixed costs lower it at small sizes."
        )
        table = self._table("growth", "Growth with the number of nodes", "", labels, rows)
        return table._replace(note=note + self._marks)


def with_best(
    table: ReportTable, entries: Sequence[Entry], metrics: Mapping[str, Quantity]
) -> ReportTable:
    """Mark the best values of a table that has a row for each entry.

    The rivals are the distributed methods with one lag at one sweep point; if that is one, all
    its points that are scored alike.
    """
    rivals: dict[object, list[int]] = {}
    for row, entry in enumerate(entries):
        if method_named(entry.method).distributed:
            rivals.setdefault((*entry[:2], entry.lag), []).append(row)
    groups = list(rivals.values())
    has_lags = len({entries[row].lag for group in groups for row in group}) > 1
    is_scored_alike = len({entry.scoring for entry in entries}) <= 1
    if all(len(group) == 1 for group in groups) and is_scored_alike and not has_lags:
        groups = [[row for [row] in groups]]
    best = set[Cell]()
    for column, (metric, quantity) in enumerate(metrics.items(), table.keys):
        means = [entry.means[metric] for entry in entries]
        for group in groups if quantity.better else ():
            if metric in TIMES and len({entries[row].machines for row in group}) > 1:
                continue
            scores = {
                r: quantity.sign * round(means[r].mean, quantity.digits)
                for r in group
                if means[r].count
            }
            top = max(scores.values(), default=0)
            winners = [row for row, score in scores.items() if score == top]
            if len(winners) <= min(max(len(scores) / 2, 2), len(scores) - 1):  # No wide tie.
                best |= {(row, column) for row in winners}
    note = "Bold marks the best distributed method."
    if len(groups) != len(rivals):
        note = "Bold marks the best row."
    elif has_lags:
        note = "Bold marks the best distributed method of each block, among those with one lag."
    elif len(groups) > 1:
        note = "Bold marks the best distributed method of each block."
    return table._replace(best=frozenset(best), best_note=note if best else "")


def with_bars(table: ReportTable, entries: Sequence[Entry], metrics: Sequence[str]) -> ReportTable:
    """Give each error of such a table a bar, as long as its share of the largest."""
    bars: dict[Cell, float] = {}
    for column, metric in enumerate(metrics, table.keys):
        if metric in ("ospa", "ospa2", *_SHARES):
            means = {
                r: e.means[metric].mean for r, e in enumerate(entries) if e.means[metric].mean > 0
            }
            largest = 1 if metric in _SHARES else max(means.values(), default=1)
            bars |= {(row, column): mean / largest for row, mean in means.items()}
    return table._replace(bars=bars)


def _speed_up(baseline: Entry | None, entry: Entry | None) -> float:
    if not baseline or not entry or baseline.machines != entry.machines:
        return math.nan
    return baseline.means["fusing_ms"].mean / (entry.means["fusing_ms"].mean or math.nan)


def _pairing_note(found: Sequence[Difference]) -> str:
    paired = [each for each in found if each.pair.is_paired]
    notes = []
    if paired:
        notes.append("Runs are paired." if len(paired) == len(found) else "Other runs are paired.")
    if not all(each.is_plain for each in paired):
        notes.append(
            "A difference is over only the runs that both sides have, so it need not be that of "
            "their means."
        )
    if len(paired) < len(found):
        notes.insert(
            0,
            "Rows marked unpaired compare studies with another seed or scenario: they have the "
            "difference of the means, with Welch's interval.",
        )
    return " ".join(notes)


def _numbers(rows: Sequence[Row]) -> pl.DataFrame:
    """Return some rows with all their digits. An interval is a mean and its `_ci95`."""
    numbers = []
    for keys, values in rows:
        row = {key: _exact(value) for key, value in keys.items()}
        for key, cell in values.items():
            value = cell.exact if isinstance(cell, _Figure) else cell
            if isinstance(value, Interval):
                row.update({key: value.mean, f"{key}_ci95": value.half_width})
            else:
                row[key] = value
        numbers.append(row)
    return pl.DataFrame(numbers, infer_schema_length=None, strict=False).fill_nan(None)


def _plain_text(key: str, value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return "-" if math.isnan(value) else f"{'×' * (key == 'speed_up')}{value:z.2f}"


def _exact(key: object) -> object:
    """Return a key as a file has it: a swept number as a number, with all its digits."""
    if not isinstance(key, _Swept):
        return key
    text = value_text(key.exact)
    try:
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    except ValueError:
        return text
