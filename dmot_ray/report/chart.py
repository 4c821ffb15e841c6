"""A chart as plain data, which both the page and the figure files draw."""

from typing import Any, NamedTuple

import numpy as np

from dmot_ray.report.style import method_colour, method_dash, method_marker

_ALIKE = 0.003  # Curves coincide if they differ by less than this share of a chart's height.


class Series(NamedTuple):
    """A line, markers, or both.

    Attributes:
        name: In the legend; empty for none.
        spread: The half-widths of 95% intervals, if any.
        mode: `lines`, `markers`, `lines+markers`, or `signed`: a line with only a few markers.
        remark: What only this chart says of it, such as an exponent.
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

    def styled_as(self, method: str, dash: str = "") -> "Series":
        """Return it with a method's colour and marker, and its kind of line unless one is given."""
        look = (method_colour(method), method_marker(method), dash or method_dash(method))
        return self._replace(colour=look[0], marker=look[1], dash=look[2])


class Chart(NamedTuple):
    """A chart. `name` is safe in a file name, and `title` says which sweep point it is of."""

    name: str
    x_label: str
    y_label: str
    series: list[Series]
    log_x: bool = False
    log_y: bool = False
    to_scale: bool = False
    title: str = ""
    note: str = ""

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
        near, groups = _ALIKE * np.ptp(known) if len(known) else 0, list[list[int]]()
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
        series, groups = list(self.series), [group for group in groups if len(group) > 1]
        for group in groups:
            for depth, k in enumerate(reversed(group)):
                series[k] = series[k]._replace(width=series[k].width + min(1.6 * depth, 3.2))
        same = "; ".join(", ".join(series[k].name for k in group) for group in groups)
        return self._replace(series=series, note=f"On top of each other: {same}." * bool(groups))
