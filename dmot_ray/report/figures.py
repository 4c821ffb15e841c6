"""Charts as Matplotlib figures, as wide as one column of an article, and as files."""

import io
import textwrap
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, LogLocator

from dmot_ray.report.charts import Chart, Series

_DASHES = {"solid": "-", "dash": "--", "dot": ":", "dashdot": "-."}
_MARKERS: dict[str, Any] = {  # By Plotly's name.
    **{"circle": "o", "square": "s", "diamond": "D", "pentagon": "p", "star": "*", "cross": "P"},
    **{"triangle-up": "^", "triangle-down": "v", "triangle-left": "<", "triangle-right": ">"},
    **{
        "x": "X",
        "hexagon": "h",
        "hexagon2": "H",
        "octagon": "8",
        "diamond-tall": "d",
        "hexagram": (6, 1, 0),
        "star-square": (4, 1, 45),
    },
}
# TrueType fonts are what publishers ask for.
_STYLE = {"pdf.fonttype": 42, "font.size": 7.5, "svg.hashsalt": "dmot"}
_WIDTH, _LINE, _LETTERS = 3.4, 0.125, 64  # In inches; and the small letters that fit across.
_MOST_BANDS = 6
_MOST_NUMBERED = 12


class ShownFigure(Figure):
    """A figure that a notebook shows even if `pyplot` has never been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=150)
        return content.getvalue()


def literal(text: str) -> str:
    """Return text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def _plot(axes: Axes, series: Series, chart: Chart, *, turn: float, band: bool) -> Line2D:
    """Draw a series. A line with only a few markers has them shifted by its `turn`, from 0 to 1."""
    x = [literal(v) if isinstance(v, str) else np.nan if v is None else v for v in series.x]
    y, gap = np.array(series.y, np.float64), max(len(x) // 5, 1)
    [line] = axes.plot(
        x,
        y,
        color=series.colour,
        ls="" if series.mode == "markers" else _DASHES[series.dash],
        lw=0.6 * series.width,
        marker="" if series.mode == "lines" else _MARKERS[series.marker.removesuffix("-open")],
        mfc="none" if series.marker.endswith("-open") else series.colour,
        mew=0.5,
        ms=2.2 * min(series.width, 1.6) + 1.1 * max(series.width - 1.6, 0),
        markevery=(int(turn * gap), gap) if series.mode == "signed" else None,
    )
    if series.spread is not None and (band or series.labels):
        spread = np.array(series.spread, np.float64)
        lower = np.maximum(y - spread, y / 3 if chart.log_y else np.where(y < 0, -np.inf, 0))
        upper = np.minimum(y + spread, chart.ceiling or np.inf)
        if series.labels:
            axes.vlines(x, lower, upper, color=series.colour, lw=0.5)
        else:
            axes.fill_between(x, lower, upper, color=series.colour, alpha=0.15, lw=0)
    return line


def _number_markers(chart: Chart) -> tuple[dict[str, int], str]:
    """Return a number for each label of a marker, and the words that explain those."""
    labels = dict.fromkeys(label for each in chart.series for label in each.labels or () if label)
    if len(labels) > _MOST_NUMBERED:
        return {}, "A method has a marker for each sweep point."
    numbers = {label: number for number, label in enumerate(labels, 1)}
    return numbers, "".join(f"{number}: {label}. " for label, number in numbers.items())


def _short(value: float, _: object = None) -> str:
    """Return a number of a logarithmic axis in few letters."""
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:.10g}{letter}"
    return f"{value:.10g}"


def _scale(axes: Axes, chart: Chart) -> None:
    axes.set(
        xlabel=literal(textwrap.fill(chart.x_label, 50)),
        ylabel=literal(textwrap.fill(chart.y_label, 32)),
    )
    if chart.log_x:
        axes.set_xscale("log")
    if chart.log_y:
        axes.set_yscale("log")
    for axis, log in ((axes.xaxis, chart.log_x), (axes.yaxis, chart.log_y)):
        low, high = axis.get_view_interval()
        if log:
            axis.set_major_formatter(_short)
            axis.set_minor_locator(LogLocator(subs=(2, 5)) if high > 5 * low else AutoLocator())
            axis.set_minor_formatter(_short if high < 100 * low else "")
    if chart.to_scale:
        axes.set_aspect("equal")
    else:
        axes.grid(color="#e5e5e5", lw=0.5)
    if any(
        isinstance(value, str) and len(value) > 8 for each in chart.series for value in each.x[:9]
    ):
        axes.tick_params("x", labelrotation=30, labelrotation_mode="xtick")


def figure_of(chart: Chart) -> ShownFigure:
    """Draw a chart, with its title above, and its legend and its note below."""
    labels = [": ".join(filter(None, (s.name, s.remark))) for s in chart.series if s.name]
    columns = max(min(_LETTERS // (max(map(len, labels), default=0) + 7), 4), 1)
    labels = [textwrap.fill(label, _LETTERS - 8) for label in labels]
    numbers, meanings = _number_markers(chart)
    title = textwrap.wrap(chart.title, 52)
    note = textwrap.wrap(f"{meanings} {chart.note}".strip(), _LETTERS)
    rows = -(-sum(label.count("\n") + 1 for label in labels) // columns) + len(note)
    height = (3.4 if chart.to_scale else 2.2) + _LINE * (rows + len(title))
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure, below = ShownFigure((_WIDTH, height)), _LINE * rows / height
        figure.set_layout_engine("tight", pad=0.3, rect=(0, below + 0.02, 1, 1))
        axes, count = figure.add_subplot(), len(chart.series)
        banded = sum(series.spread is not None for series in chart.series) <= _MOST_BANDS
        lines = [
            _plot(axes, series, chart, turn=k / count, band=banded)
            for k, series in enumerate(chart.series)
        ]
        for series in chart.series:
            for x, y, label in zip(series.x, series.y, series.labels or (), strict=False):
                if label in numbers and y is not None:
                    look: dict[str, Any] = {"textcoords": "offset points", "color": series.colour}
                    axes.annotate(str(numbers[label]), (x, y), (2, 2), size=5, **look)
        _scale(axes, chart)
        axes.set_title(literal("\n".join(title)), size=7.5)
        legend = figure.legend(
            [line for line, series in zip(lines, chart.series, strict=True) if series.name],
            map(literal, labels),
            loc="lower center",
            bbox_to_anchor=(0.5, _LINE * len(note) / height),
            ncols=columns,
            frameon=False,
            fontsize=6.5,
            **{"borderpad": 0, "borderaxespad": 0.2, "labelspacing": 0.35, "columnspacing": 1.0},
        )
        for handle in legend.get_lines():
            handle.set(linewidth=1.0, markersize=3.5)
        figure.text(0.01, 0.005, literal("\n".join(note)), size=6.5, color="#52606d", va="bottom")
    return figure


def draw(chart: Chart, kind: str) -> bytes:
    """Return a chart as a `pdf` or `svg` file."""
    return file_of(figure_of(chart), kind)


def file_of(figure: Figure, kind: str) -> bytes:
    """Return a figure as a `pdf`, `svg` or `png` file, which has no date in it."""
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore")  # Such as of a glyph that the font lacks.
        figure.savefig(content := io.BytesIO(), format=kind, metadata=undated, dpi=150)
    return content.getvalue()
