"""A study's tables: what each holds, and which of its values are the best."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import polars as pl

from dmot_ray.methods import METHODS, PAPERS_BASELINE, PAPERS_METHOD, method_named
from dmot_ray.metrics.intervals import Interval, mean_interval
from dmot_ray.report.cautions import cautions, other_revisions
from dmot_ray.report.entries import Entry, entries, paired, study_names
from dmot_ray.report.growth import COSTS, costs, growth_laws
from dmot_ray.report.marks import with_bars, with_best
from dmot_ray.report.style import QUANTITIES, failure_note, has_truth, is_replay, metric_note
from dmot_ray.report.table import Table
from dmot_ray.studies.stored.results import Results, progress_text
from dmot_ray.studies.stored.tables import (
    SHARES,
    value_text,
)

_ANEES = " ANEES is 1 where covariances fit the errors, and above 1 where they are too small."


class _Swept(NamedTuple):
    exact: Any
    shown: Any


class Tables:
    """Makes the tables of one study, or of several side by side."""

    def __init__(self, studies: Sequence[Results]) -> None:
        self.entries, self._several = entries(studies), len(studies) > 1
        self._axes = list(dict.fromkeys(axis for study in studies for axis in study.config.sweep))
        notes = [metric_note(study) for study in studies]
        if len(set(notes)) > 1:
            notes = [
                f"{name}: {note}" for name, note in zip(study_names(studies), notes, strict=True)
            ]
        self._note = " ".join(dict.fromkeys(notes))
        self._scored, self._replayed = any(map(has_truth, studies)), any(map(is_replay, studies))
        self._studies = dict(zip(study_names(studies), studies, strict=True))
        failed = any(map(failure_note, studies))
        self._marks = " INCOMPLETE: some runs failed." * failed + "".join(
            f" UNFINISHED: {name} has {progress_text(study)}."
            for name, study in self._studies.items()
            if not study.finished
        )
        self._note += self._marks
        self.cautions = [
            line.replace("WARNING:", f"WARNING: in {name},", self._several)
            for name, study in self._studies.items()
            for line in cautions(study)
        ]
        self.cautions += other_revisions(self._studies)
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
            "method": entry.method,
        }

    def _table(
        self,
        name: str,
        title: str,
        note: str,
        labels: dict[str, str],
        rows: list[tuple[dict[str, Any], dict[str, Any]]],
    ) -> Table:
        """Build a table from each row's keys, and its cells: intervals, or plain numbers."""
        cells, numbers = [], []
        for keys, values in rows:
            texts, row = [], {key: _exact(value) for key, value in keys.items()}
            for key, value in values.items():
                if isinstance(value, Interval):
                    texts.append(value.text(QUANTITIES[key].digits, signed=name == "differences"))
                    row.update({key: value.mean, f"{key}_ci95": value.half_width})
                else:
                    texts.append(_plain_text(key, value))
                    row[key] = value
            cells.append(
                [
                    *(value_text(v.shown) if isinstance(v, _Swept) else v for v in keys.values()),
                    *texts,
                ]
            )
            numbers.append(row)
        names = list(rows[0][0]) if rows else []
        header = [key if key in self._swept else key.capitalize() for key in names] + list(
            labels.values()
        )
        frame = pl.DataFrame(numbers, infer_schema_length=None, strict=False).fill_nan(None)
        points = [
            [value for key, value in keys.items() if key in ("study", *self._swept)]
            for keys, _ in rows
        ]
        breaks = frozenset(k for k in range(1, len(rows)) if points[k] != points[k - 1])
        table = Table(name, title, f"{self._note} {note}".strip(), len(names), header, cells, frame)
        return table._replace(breaks=breaks if len(breaks) < len(rows) - 1 else frozenset())

    @property
    def _swept(self) -> list[str]:
        return [axis.partition(",")[0].strip() for axis in self._axes]

    def _of_means(self, name: str, title: str, note: str, metrics: Sequence[str]) -> Table:
        rows = [
            (self._keys(e), {metric: e.means[metric] for metric in metrics}) for e in self.entries
        ]
        labels = {key: QUANTITIES[key].label for key in metrics}
        return with_best(self._table(name, title, note, labels, rows), self.entries, metrics)

    def _methods_with(self, metric: str) -> set[str]:
        return {entry.method for entry in self.entries if entry.means[metric].count}

    def main(self) -> Table:
        """The errors and the time of each method, with intervals."""
        metrics = ["ospa", "ospa2", *(SHARES if self._replayed else ["cardinality_error"])]
        metrics = [*(metrics if self._scored else ["tracks", "bytes_per_step"]), "fusing_ms"]
        metrics += ["label_agreement"] * bool(self._methods_with("label_agreement"))
        metrics += ["anees"] * (len(self._methods_with("anees")) > 1)
        labels = {metric: QUANTITIES[metric].label for metric in metrics}
        short = {"cardinality_error": "Card. error", "tracks": "Tracks in a step"}
        labels = {key: short.get(key, text) for key, text in labels.items()}
        methods = {entry.method for entry in self.entries}
        labels.update({"speed_up": "Speed-up"} if PAPERS_BASELINE in methods else {})
        labels.update({"runs": "Runs"} if self._marks else {})
        rows = []
        for group in self._points:
            fusing = {
                e.method: e.means["fusing_ms"].mean
                for e in group
                if method_named(e.method).distributed
            }
            for entry in group:
                values: dict[str, Any] = {metric: entry.means[metric] for metric in metrics}
                speed_up = fusing.get(PAPERS_BASELINE, math.nan) / (
                    fusing.get(entry.method) or math.nan
                )
                values.update({"speed_up": speed_up} if "speed_up" in labels else {})
                values.update({"runs": len(entry.runs)} if self._marks else {})
                rows.append((self._keys(entry), values))
        note = f"Speed-up is against {PAPERS_BASELINE}." * ("speed_up" in labels)
        if self._replayed and self._scored:
            note = f"MOTA, IDF1 and HOTA are shares, of which 1 is the best. {note}"
        if not all(name in METHODS and METHODS[name].track_level for name in methods):
            note += " A method that has a filter of its own is timed with it."
        note += _ANEES * ("anees" in metrics)
        ours = (name for name in sorted(methods) if method_named(name).ours)
        aside = " ".join(f"The method {name} is not from the paper of Chen et al." for name in ours)
        table = self._table("results", "Results", " ".join(note.split()), labels, rows)
        table = with_bars(with_best(table, self.entries, metrics), self.entries, metrics)
        numbers = table.numbers
        if "speed_up" not in labels and rows:  # Programs that read the file may rely on the column.
            numbers = numbers.with_columns(speed_up=pl.lit(None, pl.Float64))
        return table._replace(
            numbers=numbers,
            aside=aside,
            cautions=tuple(self.cautions),
        )

    def _pairs(self, every: bool) -> Iterator[tuple[Entry, Entry]]:
        for group in self._points:
            reference = next((entry for entry in group if entry.method == PAPERS_METHOD), group[0])
            if every:
                yield from ((b, a) for a, b in itertools.combinations(group, 2))
            else:
                yield from ((entry, reference) for entry in group if entry is not reference)
        first = [entry for entry in self.entries if entry.study == self.entries[0].study]
        for entry in self.entries[len(first) :]:
            yield from (
                (entry, a) for a in first if (a.method, a.values) == (entry.method, entry.values)
            )

    def differences(self, *, every_pair: bool = False) -> Table:
        """Paired differences from `cdp-wgl`, or of every pair; and from the first study."""
        compared = ["ospa", "ospa2"] * self._scored + ["fusing_ms"]
        rows = [
            (
                {
                    **self._keys(entry),
                    "minus": other.method + f" of {other.study}" * (other.study != entry.study),
                },
                {metric: paired(entry.runs, other.runs, metric) for metric in compared},
            )
            for entry, other in self._pairs(every_pair)
        ]
        labels = {metric: f"Δ {QUANTITIES[metric].label}" for metric in compared}
        note = "Runs are paired. Below 0 is better; an interval without 0 is significant at 5%."
        return self._table("differences", "Paired differences", note, labels, rows)

    def details(self) -> Table:
        """The components of the errors, and the counts."""
        metrics = [name for name in QUANTITIES if name.startswith(("ospa_", "ospa2_"))]
        metrics += ["gospa", "label_switches", "fragmentations"]
        metrics += ["cardinality_error"] if self._replayed else SHARES
        note = "MOTA, IDF1 and HOTA are shares, of which 1 is the best." * (not self._replayed)
        if self._methods_with("anees"):
            metrics, note = [*metrics, "anees"], note + _ANEES
        table = self._of_means("details", "Errors in detail", note.strip(), metrics)
        return table if self._scored else table._replace(rows=[])

    def traffic(self) -> Table:
        """The bytes of the real messages, beside the formulas of Chen et al."""
        note = (
            "Sent counts each message once; with relays, also once for each node that passes it "
            "on. The three formulas of Chen et al. (arXiv:2401.00605), in bytes per step, take "
            "every node to hold as many tracks as the busiest."
        )
        return self._of_means(
            "traffic", "Bandwidth", note, [name for name in QUANTITIES if "bytes" in name]
        )

    def costs(self) -> Table:
        """What a run takes at each sweep point, with all its methods."""
        rows, shared = [], False
        timings = {name: costs(study) for name, study in self._studies.items()}
        for entry, *_ in self._points:
            if (runs := timings[entry.study].get(entry.point)) is not None:
                keys = {key: text for key, text in self._keys(entry).items() if key != "method"}
                sizes = {
                    key: runs[key].max() for key in ("nodes", "cores", "actors") if key not in keys
                }
                means = {key: mean_interval(runs[key].to_numpy()) for key in COSTS}
                rows.append((keys, {**sizes, **means}))
                shared |= bool((runs["shared_by"] > 1).any())
        labels = {
            key: QUANTITIES[key].label if key in COSTS else key.capitalize()
            for key in (rows[0][1] if rows else ())
        }
        note = (
            "One run with all its methods and its scoring, without start-up or compilation. The "
            "peak memory is that of its processes together, Python and its libraries included; "
            "idle is what they held before their first run."
        )
        note += (
            " Points that share their local filters run as one, and each shows the whole." * shared
        )
        table = self._table("costs", "Time and memory", "", labels, rows)
        return table._replace(note=note + self._marks)

    def growth(self) -> Table:
        """The exponents of a study that sweeps the number of nodes."""
        rows = [
            (
                {
                    **({"study": name} if self._several else {}),
                    "quantity": QUANTITIES[law.metric].label,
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
