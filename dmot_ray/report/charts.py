"""What each chart shows, over time, over swept keys, over bytes and over the number of nodes."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from dmot_ray.methods import method_named
from dmot_ray.metrics.registry import Quantity
from dmot_ray.report.entries import Entry, study_names
from dmot_ray.report.growth import Law, growth_laws, size_axis
from dmot_ray.report.style import (
    QUANTITIES,
    custom_metrics,
    is_replay,
    key_label,
    method_colour,
    method_marker,
    point_label,
    point_title,
    values_in_words,
)
from dmot_ray.studies.stored.lags import title_at
from dmot_ray.studies.stored.pairing import stored_settings
from dmot_ray.studies.stored.results import StoredStudy, fitted_at
from dmot_ray.studies.stored.tables import split_by_method, value_text

MAX_POINTS_SHOWN = 12
_MOST_STEPS = 600
_OVER_TIME = ("ospa", "ospa2", "tracks", "fusing_ms", "label_agreement", "delivered_bytes")
_OF_NETWORK = ("delivered_bytes", "airtime", "delivery", "latency_s")
_NETWORK_KEYS = ("network", "fusion.send", "fusion.deadline")
_DASHES = ("solid", "dash", "dot", "dashdot")


class _Curve(NamedTuple):
    """One method's means over time. `prefix` names its study, if there are several."""

    prefix: str
    method: str
    title: str
    dash: str
    rows: pl.DataFrame


_ALIKE = 0.003  # Curves coincide if they differ by less than this share of a chart's height.


class Series(NamedTuple):
    """A line, markers, or both.

    Attributes:
        name: In the legend; empty for none.
        spread: The half-widths of 95% intervals, if any.
        mode: `lines`, `markers`, `lines+markers`, or `signed`: a line with only a few markers.
        remark: What only this chart says of it, such as an exponent.
        labels: What each marker is of. With these, intervals are bars, and not a band.
    """

    name: str
    colour: str
    x: list[Any]
    y: list[float | None]
    spread: list[float | None] | None = None
    dash: str = "solid"
    mode: str = "lines"
    width: float = 1.6
    marker: str = "circle"
    remark: str = ""
    labels: list[str] | None = None

    def styled_as(self, method: str, dash: str = "") -> "Series":
        """Return it with a method's colour and marker, and its kind of line unless one is given."""
        look = (method_colour(method), method_marker(method), dash or method_named(method).dash)
        return self._replace(colour=look[0], marker=look[1], dash=look[2])


class Chart(NamedTuple):
    """A chart. `name` is safe in a file name, and `title` says which sweep point it is of.

    No interval is drawn above its `ceiling`, the most that its quantity can be.
    """

    name: str
    x_label: str
    y_label: str
    series: list[Series]
    log_x: bool = False
    log_y: bool = False
    to_scale: bool = False
    title: str = ""
    note: str = ""
    ceiling: float | None = None

    @property
    def has_values(self) -> bool:
        """Whether there is anything to draw."""
        return any(value is not None for each in self.series for value in each.y)

    def with_twins_shown(self) -> "Chart":
        """Name the curves that coincide in a note, and draw the lower ones wider."""
        heights = [np.array(each.y, np.float64) for each in self.series]
        if self.log_y:
            heights = [np.log(np.where(each > 0, each, np.nan)) for each in heights]
        known = np.concatenate([each[~np.isnan(each)] for each in heights])
        near = _ALIKE * np.ptp(known) if len(known) else 0
        groups = list[list[int]]()
        for k, own in enumerate(heights):
            twins = (
                group
                for group in groups
                if self.series[group[0]].x == self.series[k].x
                and np.allclose(heights[group[0]], own, rtol=0, atol=near, equal_nan=True)
            )
            if group := next(twins, None):
                group.append(k)
            elif not np.isnan(own).all():
                groups.append([k])
        series = list(self.series)
        groups = [group for group in groups if len(group) > 1]
        for group in groups:
            for depth, k in enumerate(reversed(group)):
                series[k] = series[k]._replace(width=series[k].width + min(1.6 * depth, 3.2))
        same = "; ".join(", ".join(series[k].name for k in group) for group in groups)
        note = f"{self.note} On top of each other: {same}." if groups else self.note
        return self._replace(series=series, note=note.strip())


def shown_points(results: StoredStudy) -> list[int]:
    """Return the sweep points that get charts over time and a map: all, or an even spread."""
    count = len(results.manifest["points"])
    shown = min(count, MAX_POINTS_SHOWN)
    return [round(index * (count - 1) / max(shown - 1, 1)) for index in range(shown)]


def _dashes(settings: int) -> Iterator[str]:
    """Yield a kind of line for each setting. If there is one, the lines tell the methods apart."""
    return iter(_DASHES if settings > 1 else [""])


def _ceiling(metric: str, studies: Sequence[StoredStudy]) -> float | None:
    if metric in ("ospa", "ospa2"):
        cutoffs = [each.every["metrics.cutoff"] for s in studies for each in stored_settings(s)]
        return max((each for each in cutoffs if isinstance(each, float)), default=None)
    return 1.0 if metric in ("mota", "idf1", "label_agreement", "airtime", "delivery") else None


def file_name(metric: str, key: str) -> str:
    """Return the name of the chart of a metric against a config key."""
    return f"{metric}-over-{re.sub(r'[^A-Za-z0-9_.]', '_', key)[:80]}"


def step_seconds(results: StoredStudy, point: int) -> float:
    """Return the length of a step at a sweep point."""
    fitted = fitted_at(results, point).get("dt")
    swept = results.manifest["points"][point].get("dt")
    return float(
        next(each for each in (fitted, swept, results.config.dt) if isinstance(each, int | float))
    )


def over_time(studies: Sequence[StoredStudy], only: int | None = None) -> dict[str, list[Chart]]:
    """Return the charts over time by the label of their sweep point; or those of `only` one."""
    titles = {}
    found: dict[str, list[_Curve]] = {}
    for name, study, dash in zip(
        study_names(studies), studies, itertools.cycle(_dashes(len(studies)))
    ):
        shown = shown_points(study) if only is None else [only]
        for (point, method), curve in split_by_method(study.table("curves")).items():
            if point in shown:
                curve = curve.gather_every(-(-len(curve) // _MOST_STEPS))
                curve = curve.with_columns(time=pl.col("step") * step_seconds(study, point))
                prefix = f"{name}: " if len(studies) > 1 else ""
                label = point_label(study, point)
                own = _Curve(prefix, method, title_at(study, point, method), dash, curve)
                found.setdefault(label, []).append(own)
                titles[label] = point_title(study, point)
    drawn = {name: QUANTITIES[name] for name in _OVER_TIME}
    drawn |= {name: each for name, each in custom_metrics(studies).items() if each.curve}
    ceilings = {metric: _ceiling(metric, studies) for metric in drawn}
    return {
        label: list(_time_charts(own, drawn, titles[label], ceilings))
        for label, own in found.items()
    }


def _time_charts(
    curves: list[_Curve],
    drawn: Mapping[str, Quantity],
    title: str,
    ceilings: Mapping[str, float | None],
) -> Iterator[Chart]:
    for metric, quantity in drawn.items():
        series = []
        for prefix, method, name, dash, curve in (c for c in curves if metric in c.rows.columns):
            x, y, spread = (curve[name].to_list() for name in ("time", metric, f"{metric}_ci95"))
            if any(value is not None for value in y):
                series.append(
                    Series(prefix + name, "", x, y, spread, mode="signed").styled_as(method, dash)
                )
        if metric == "tracks":
            truths = {each.prefix: each.rows for each in curves if each.rows["objects"].count()}
            series += [
                Series(
                    f"{prefix}truth",
                    "#000000",
                    curve["time"].to_list(),
                    curve["objects"].to_list(),
                    width=1.0,
                )
                for prefix, curve in truths.items()
            ]
        name = "cardinality" if metric == "tracks" else metric
        chart = Chart(
            f"{name}-over-time", "Time (s)", quantity.title, series, log_y=_is_wide(metric, series)
        )
        if chart.has_values:
            yield chart._replace(title=title, ceiling=ceilings[metric]).with_twins_shown()


def _is_wide(metric: str, series: Sequence[Series]) -> bool:
    """Say whether a cost needs a logarithmic axis, lest one dear method flatten all the others."""
    if metric != "delivered_bytes":
        return metric == "fusing_ms"
    tops = [top for each in series if (top := max(filter(None, each.y), default=0))]
    return bool(tops) and max(tops) > 5 * min(tops)


def over_sweep(studies: Sequence[StoredStudy], entries: Sequence[Entry]) -> Iterator[Chart]:
    """Yield each metric against each swept key, for the first four settings of the other keys."""
    custom = custom_metrics(studies)
    scores = ["ospa", "ospa2", *(["mota", "idf1"] if any(map(is_replay, studies)) else [])]
    sized = [(study, size_axis(study)) for study in studies]
    axes = (axis for study, size in sized for axis in study.config.sweep if axis != size)
    for axis in dict.fromkeys(axes):
        keys = [key.strip() for key in axis.split(",")]
        lines: dict[str, dict[str, list[Entry]]] = {}
        for entry in entries:
            if keys[0] in entry.values:
                others = [values_in_words({k: v for k, v in entry.shown.items() if k not in keys})]
                study = entry.study if len(studies) > 1 else ""
                setting = ", ".join(filter(None, [study, *others]))
                title = entry.method if "fusion.lag" in keys else entry.title
                lines.setdefault(setting, {}).setdefault(title, []).append(entry)
        values = [entry.values[keys[0]] for entry in entries if keys[0] in entry.values]
        numeric = bool(values) and all(type(value) in (int, float) for value in values)
        for metric in (*scores, *custom, "fusing_ms", "label_agreement", *_OF_NETWORK):
            series = [
                _sweep_series(
                    ", ".join(filter(None, (title, setting))), line, keys[0], metric, numeric
                ).styled_as(line[0].method, dash)
                for (setting, methods), dash in zip(
                    lines.items(), _dashes(len(lines)), strict=False
                )
                for title, line in methods.items()
            ]
            wide = 4 if keys[0].endswith("bitrate") else 50
            log_x = numeric and min(values) > 0 and max(values) / min(values) >= wide
            name = file_name(metric, keys[0])
            chart = Chart(
                name,
                key_label(axis),
                (QUANTITIES | custom)[metric].title,
                series,
                log_x,
                _is_wide(metric, series),
                note=_left_out(list(lines)[len(_DASHES) :]),
                ceiling=_ceiling(metric, studies),
            )
            if chart.has_values and (metric not in _OF_NETWORK or axis.startswith(_NETWORK_KEYS)):
                yield chart.with_twins_shown()


def _left_out(settings: Sequence[str]) -> str:
    if not settings:
        return ""
    named = "; ".join(settings[:3]) + (f"; and {len(settings) - 3:,} more" if settings[3:] else "")
    return f"Not drawn, but in the table of results: {named}."


def _priced(name: str, line: Sequence[Entry], metric: str) -> Series:
    """Return a marker for each entry. Those that differ only in the first swept key are joined."""
    pieces: dict[str, dict[tuple[float, float], Entry]] = {}
    for entry in line:
        others = values_in_words(dict(list(entry.shown.items())[1:]))
        place = _bytes_sent(entry), entry.means[metric].mean
        pieces.setdefault(others, {}).setdefault(place, entry)
    is_one = sum(map(len, pieces.values())) == 1
    rows: list[tuple[Any, ...]] = []
    for piece in pieces.values():
        for (size, _), entry in sorted(piece.items()):
            mean, half_width, count = entry.means[metric]
            label = "" if is_one else values_in_words(entry.shown)
            rows.append((size, mean if count else None, half_width if count > 1 else None, label))
        rows.append((None, None, None, ""))
    x, y, spread, labels = map(list, zip(*rows[:-1], strict=True))
    return Series(name, "", x, y, spread, mode="lines+markers", width=2.0, labels=labels)


def _unpriced(name: str, line: Sequence[Entry], metric: str, ends: list[float]) -> Series:
    """Return a level line for each error of a method that sends nothing."""
    errors = sorted({entry.means[metric].mean for entry in line if entry.means[metric].count})
    x = [each for _ in errors for each in (*ends, None)]
    y = [each for error in errors for each in (error, error, None)]
    return Series(f"{name} (0 bytes)", "", x[:-1], y[:-1])


def over_bytes(entries: Sequence[Entry]) -> Iterator[Chart]:
    """Yield each error against the bytes sent: a marker for each method and sweep point.

    The axis of bytes is logarithmic, so a method that sends nothing has level lines.
    """
    lines: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        lines.setdefault((entry.study, entry.title), []).append(entry)
    sizes = [size for size in map(_bytes_sent, entries) if size > 0]
    names = list(dict.fromkeys(study for study, _ in lines))
    dashes = dict(zip(names, itertools.cycle(_dashes(len(names)))))
    for metric in ("ospa", "ospa2") if sizes and len(lines) > 1 else ():
        series = []
        drawn = Counter[tuple[str, str]]()  # A method has a line for each of its lags.
        for (study, title), line in lines.items():
            method = line[0].method
            turn = names.index(study) + drawn[study, method]
            drawn[study, method] += 1
            name = f"{study}: {title}" if len(names) > 1 else title
            if any(map(_bytes_sent, line)):
                own = _priced(name, line, metric).styled_as(method, dashes[study])
                series.append(own._replace(marker=_opened(own.marker, turn)))
            else:
                ends = [min(sizes) / 1.5, max(sizes) * 1.5]
                series.append(_unpriced(name, line, metric, ends).styled_as(method, "dot"))
        labels = QUANTITIES["transmitted_bytes"].title, QUANTITIES[metric].title
        chart = Chart(f"{metric}-over-bytes", *labels, series, log_x=True)
        if chart.has_values:
            yield chart.with_twins_shown()


def _opened(marker: str, turn: int) -> str:
    """Return a marker, as an outline for every second study or lag."""
    return marker.removesuffix("-open") + "-open" if turn % 2 else marker


def _bytes_sent(entry: Entry) -> float:
    """Return the mean bytes of a step, with relays if the study's format has them."""
    with_relays = entry.means["transmitted_bytes"]
    return with_relays.mean if with_relays.count else entry.means["bytes_per_step"].mean


def over_nodes(studies: Sequence[StoredStudy]) -> Iterator[Chart]:
    """Yield error and cost against the number of nodes, on log axes, with each line's exponent."""
    found: dict[str, dict[str, list[Law]]] = {}
    for name, study in zip(study_names(studies), studies, strict=True):
        for law in growth_laws(study):
            setting = ", ".join(filter(None, (name * (len(studies) > 1), law.setting)))
            found.setdefault(law.metric, {}).setdefault(setting, []).append(law)
    for metric, settings in found.items():
        series = [
            each
            for (setting, laws), dash in zip(settings.items(), _dashes(len(settings)), strict=False)
            for law in laws
            for each in _law_series(law, setting, dash)
        ]
        label = QUANTITIES[metric].title
        yield Chart(f"growth-of-{metric}", "Nodes", label, series, True, True).with_twins_shown()


def _law_series(law: Law, setting: str, dash: str) -> Iterator[Series]:
    """Yield the measured means; for a cost of the whole run, also the fitted line."""
    name = ", ".join(filter(None, (law.title or "measured", setting)))
    level, exponent = law.fit()
    y = [each.mean if each.mean > 0 else None for each in law.means]
    spread = [each.half_width if each.count > 1 else None for each in law.means]
    remark = f"exponent {exponent:z.2f}"
    measured = Series(name, "#334e68", law.nodes, y, spread, dash or "solid", "lines+markers")
    if law.method:
        yield measured.styled_as(law.method, dash)._replace(remark=remark)
    else:
        fitted: list[float | None] = [level * nodes**exponent for nodes in law.nodes]
        yield measured
        name = ", ".join(filter(None, ("fit", setting)))
        yield Series(name, "#9aa5b1", law.nodes, fitted, dash="dash", width=1.0, remark=remark)


def _sweep_series(name: str, line: list[Entry], key: str, metric: str, numeric: bool) -> Series:
    line = sorted(line, key=lambda entry: entry.values[key]) if numeric else line
    x = [entry.values[key] if numeric else value_text(entry.shown[key])[:40] for entry in line]
    means = [entry.means[metric] for entry in line]
    y = [each.mean if each.count else None for each in means]
    spread = [each.half_width if each.count > 1 else None for each in means]
    return Series(name, "", x, y, spread, mode="lines+markers")
