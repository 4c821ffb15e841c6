"""Charts of what the filters of run 0 have learnt, over time."""

import itertools
from collections.abc import Iterator

import polars as pl

from dmot_ray.report.charts import Chart, Series, shown_points, step_seconds
from dmot_ray.report.style import LABEL_COLOURS, point_label, point_title
from dmot_ray.studies.stored.results import StoredStudy, first_run
from dmot_ray.studies.stored.tables import split_by_method

_TITLES = {
    "acceleration_factor": "Factor on acceleration_std",
    "detection_probability": "Detection probability",
    "clutter_rate": "False alarms in a scan",
    "noise_std": "Noise of a length (m)",
    "range_rate_std": "Noise of a range rate (m/s)",
    "azimuth_std_deg": "Noise of a bearing (°)",
    "elevation_std_deg": "Noise of an elevation (°)",
}
_MOST_SENSORS = 8  # More are drawn by their kind.


def learnt_charts(results: StoredStudy) -> Iterator[tuple[str, dict[str, list[Chart]]]]:
    """Yield the label of each shown sweep point whose filters learn, and its charts by method."""
    shown = pl.col("point").is_in(shown_points(results))
    tables = split_by_method(first_run(results, "learnt", lambda table: table.filter(shown)))
    sensors = first_run(results, "sensors")
    for point, keys in itertools.groupby(tables, lambda key: key[0]):
        first = next(group[0] for group in results.manifest["groups"] if point in group)
        names = _names(sensors.filter(point=first))
        charts = {}
        for _, method in keys:
            rows = tables[point, method].join(names, on="node", maintain_order="left")
            rows = rows.with_columns(time=pl.col("step") * step_seconds(results, point))
            title = ": ".join(filter(None, (point_title(results, point), method)))
            charts[method] = [_chart(rows, name, title) for name in _TITLES if rows[name].count()]
        yield point_label(results, point), charts


def _names(sensors: pl.DataFrame) -> pl.DataFrame:
    """Return each node with the name of its line."""
    if len(sensors) > _MOST_SENSORS:
        return sensors.select("node", name=pl.format("{} (mean)", "kind"))
    if "sensor" in sensors.columns:
        return sensors.select("node", name="sensor")
    return sensors.select("node", name=pl.format("node {}", "node"))


def _chart(rows: pl.DataFrame, figure: str, title: str) -> Chart:
    means = rows.group_by("name", "time", maintain_order=True).agg(pl.col(figure).mean())
    lines = means.partition_by("name", as_dict=True).items()
    series = [
        Series(str(name), colour, line["time"].to_list(), line[figure].to_list())
        for ((name,), line), colour in zip(lines, itertools.cycle(LABEL_COLOURS))
        if line[figure].count()
    ]
    if figure == "acceleration_factor" and all(each.y == series[0].y for each in series):
        series = [series[0]._replace(name="all tracks", colour="#334e68")]
    return Chart(f"learnt-{figure}", "Time (s)", _TITLES[figure], series, title=title)
