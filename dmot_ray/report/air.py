"""Maps of the air: each link's delivery, and each node's load."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from dmot_ray.numerics.types import Floats
from dmot_ray.report.charts import Chart, Series, shown_points
from dmot_ray.report.style import point_label, point_title
from dmot_ray.studies.stored.results import StoredStudy, first_run
from dmot_ray.studies.stored.tables import split_by_method

_DELIVERIES = (0.0, 0.25, 0.5, 0.75, 0.9, 1.0)
_LINK_COLOURS = ("#a50026", "#f46d43", "#fdc777", "#91bfdb", "#3b6db3")
_AIRTIMES = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0)
_NODE_COLOURS = ("#c3c9d0", "#9aa5b1", "#697785", "#3e4c59", "#101820")
_MOST_LINKS = 100_000  # In all the maps of a study. A map that has too many keeps its busiest.


def air_maps(results: StoredStudy) -> Iterator[tuple[str, dict[str, list[Chart]]]]:
    """Yield the label of each shown sweep point that has a radio, and by method its run 0."""
    points = shown_points(results)

    def of_run_0(name: str) -> pl.DataFrame:
        return first_run(results, name, lambda table: table.filter(pl.col("point").is_in(points)))

    loads = split_by_method(of_run_0("loads"))
    if not loads:
        return
    receptions = of_run_0("receptions")
    sensors = first_run(results, "sensors")
    for point, keys in itertools.groupby(loads, lambda key: key[0]):
        first = next(group[0] for group in results.manifest["groups"] if point in group)
        places = sensors.filter(point=first).sort("node").select("x", "y").to_numpy()
        charts = {}
        for _, method in keys:
            links = receptions.filter(point=point, method=method)
            links = links.top_k(_MOST_LINKS // len(loads), by=["meant", "sender", "receiver"])
            airtimes = loads[point, method].sort("node")["airtime"].to_numpy()
            series = [*_links(links.sort("sender", "receiver"), places), *_nodes(airtimes, places)]
            title = ": ".join(filter(None, (point_title(results, point), method)))
            name = f"air-{_safe(method)}"
            charts[method] = [Chart(name, "x (m)", "y (m)", series, to_scale=True, title=title)]
        yield point_label(results, point), charts


def _safe(method: str) -> str:
    return "".join(sign if sign.isalnum() or sign in "-_" else "_" for sign in method)[:80]


def _classes(values: Floats, edges: Sequence[float]) -> Iterator[tuple[int, str, np.ndarray]]:
    """Yield the number, the name and the members of each class that has any."""
    numbers = np.searchsorted(edges[1:-1], values, "right")
    for number in np.unique(numbers).tolist():
        yield number, f"{edges[number]:g} to {edges[number + 1]:g}", numbers == number


def _links(links: pl.DataFrame, places: Floats) -> Iterator[Series]:
    """Draw each direction of a link from its middle to its receiver."""
    ends = places[links["receiver"].to_numpy()]
    middles = (places[links["sender"].to_numpy()] + ends) / 2
    halves = np.stack([middles, ends, np.full_like(ends, np.nan)], axis=1).round(3)
    deliveries = (links["received"] / links["meant"]).to_numpy()
    for number, name, members in _classes(deliveries, _DELIVERIES):
        x, y = (
            [v if v == v else None for v in axis]
            for axis in halves[members].reshape(-1, 2).T.tolist()
        )
        yield Series(f"delivery {name}", _LINK_COLOURS[number], x, y, width=2.0)


def _nodes(airtimes: Floats, places: Floats) -> Iterator[Series]:
    small = min(1.0, (100 / len(places)) ** 0.5)
    for number, name, members in _classes(airtimes, _AIRTIMES):
        x, y = places[members].T.tolist()
        width = small * (1.6 + 0.9 * number)
        yield Series(f"airtime {name}", _NODE_COLOURS[number], x, y, mode="markers", width=width)
