"""Run 0 of a study as pictures: the map, and the decision graph of density peaks."""

import itertools
import math
from collections.abc import Iterator
from operator import methodcaller
from typing import Any

import numpy as np
import polars as pl

from dmot_ray.fusion.cdp import DensityPeaks
from dmot_ray.methods import METHODS, PAPERS_METHOD, YARDSTICK, method_named
from dmot_ray.models.estimates import Estimates, Inbox
from dmot_ray.models.labels import pack_label
from dmot_ray.report.charts import Chart, Series, shown_points, step_seconds
from dmot_ray.report.mistakes import FALSE, judged, reach_of
from dmot_ray.report.style import LABEL_COLOURS, MISTAKE_COLOURS, point_label, point_title
from dmot_ray.studies.stored.earth import clock_at, frame_at, input_at
from dmot_ray.studies.stored.lags import title_at
from dmot_ray.studies.stored.pairing import stored_settings
from dmot_ray.studies.stored.results import StoredStudy, first_run

_MOST_ROWS = 400_000
_MOST_LINKS = 20_000
_MOST_DOTS = 20_000
_MOST_RINGS = 10_000
_WARM_UP = 15
_SHARED = ("truth", "detections", "poses")
Path = list[float | None]


def _joined(paths: list[list[float]], digits: int) -> Path:
    """Return several paths as one, with a break after each."""
    return [value for path in paths for value in (*(round(each, digits) for each in path), None)]


def _outlines(terrain: pl.DataFrame, digits: int) -> dict[str, list[Any]]:
    """Return the `kind`, the `top` and the closed `x` and `y` of each ring."""
    closed = {
        axis: pl.concat_list(own := pl.col(f"outline_{axis}"), own.list.first()).list.eval(
            pl.element().round(digits)
        )
        for axis in "xy"
    }
    return terrain.head(_MOST_RINGS).select("kind", "top", **closed).to_dict(as_series=False)


class Scene:
    """The kept tables of a study's run 0, with the tracks of one fusing node.

    Args:
        results: The study.
        only: The one sweep point to show, in place of an even spread.
        name: Of the study, for the titles, if it is among others.
    """

    def __init__(self, results: StoredStudy, only: int | None = None, name: str = "") -> None:
        self._results = results
        self._name = name
        self._first_of = {
            point: group[0] for group in results.manifest["groups"] for point in group
        }
        sensors, shown = (
            first_run(results, "sensors"),
            shown_points(results) if only is None else [only],
        )
        self.points = [point for point in shown if self._first_of[point] in set(sensors["point"])]
        owners = {"tracks": self.points}
        owners.update({name: [self._first_of[point] for point in self.points] for name in _SHARED})
        rows = sum(self._count_rows(name, points) for name, points in owners.items())
        self._stride = stride = math.ceil((rows + 1) / _MOST_ROWS)
        self._tables = {"sensors": sensors, "links": first_run(results, "links")}
        self._tables["terrain"] = first_run(results, "terrain")
        for name, points in owners.items():
            wanted = pl.col("point").is_in(points) & (pl.col("step") % stride == 0)
            self._tables[name] = first_run(results, name, methodcaller("filter", wanted))
        self._settings = stored_settings(results)

    def _title(self, point: int) -> str:
        return ": ".join(filter(None, (self._name, point_title(self._results, point))))

    def _counts(self, point: int) -> pl.DataFrame:
        """Return the scored `tracks` of each `method` and `node`, summed over the steps."""
        return first_run(
            self._results,
            "steps",
            lambda t: (
                t.filter(point=point)
                .group_by("method", "node", maintain_order=True)
                .agg(pl.col("tracks").sum())
            ),
        )

    def _errors(self, point: int, node: int | None) -> dict[str, list[float | None]]:
        """Return each method's OSPA at each step that is shown, as the study has scored it."""
        own = pl.col("point") == point, pl.col("node") == node, pl.col("step") % self._stride == 0
        rows = first_run(
            self._results, "steps", lambda t: t.filter(*own).select("method", "step", "ospa")
        )
        found: dict[str, list[float | None]] = {}
        for method, step, error in rows.drop_nulls().iter_rows():
            errors = found.setdefault(method, [])
            errors += [None] * (step // self._stride - len(errors))
            errors.append(float(f"{error:.4g}"))
        return found

    def _numbers(self, point: int) -> dict[str, list[int]]:
        """Return each method's labels in the order in which they appear, as `export` has them."""
        labels = first_run(
            self._results,
            "tracks",
            lambda t: t.filter(point=point).select("method", "track").unique(maintain_order=True),
        )
        return dict(labels.group_by("method").agg("track").iter_rows())

    def _count_rows(self, name: str, points: list[int]) -> int:
        counts = first_run(self._results, name, lambda table: table.group_by("point").len())
        by_point = dict(counts.rows())
        return sum(by_point.get(point, 0) for point in points)

    def _table(self, name: str, point: int) -> pl.DataFrame:
        table = self._tables[name]
        own = name in ("tracks", "links")
        return (
            table.filter(pl.col("point") == (point if own else self._first_of[point]))
            if len(table)
            else table
        )

    def maps(self) -> list[dict[str, Any]]:
        """Return the data of the page's map, for each sweep point that it shows."""
        return [self._map(point) for point in self.points]

    def _map(self, point: int) -> dict[str, Any]:
        sensors, tracks, links = (
            self._table(name, point) for name in ("sensors", "tracks", "links")
        )
        extent = np.ptp(np.concatenate(sensors["view_x"].to_list()))
        digits = max(4 - math.floor(math.log10(extent)), 0)

        in_space = "z" in sensors.columns
        frame = frame_at(self._results, point) if in_space else None

        def listed(table: pl.DataFrame, *columns: str | pl.Expr) -> dict[str, Any]:
            places = pl.col("^(x|y|z|height|range)$").round(digits)
            return table.select("step", *columns, places).to_dict(as_series=False)

        def paths(table: pl.DataFrame, *columns: str) -> dict[str, Any]:
            # Where several bear one label in a step, lines would run to and fro between them.
            dots = table.select("track", "step").is_duplicated().any()
            if in_space and len(table):
                points = table.select("x", "y", "z").to_numpy()
                table = table.with_columns(
                    height=(frame.degrees(points) if frame else points)[:, 2]
                )
            return {**listed(table.sort("track", "step"), "track", *columns), "dots": dots}

        truth, settings = self._table("truth", point), self._settings[point].every
        counts = self._counts(point)
        node = next(itertools.chain(tracks["node"], counts["node"].sort()), None)
        trackless = counts.filter(pl.col("node").eq_missing(node), tracks=0)["method"]
        methods = dict.fromkeys([*tracks["method"].unique(maintain_order=True), *trackless])
        errors = self._errors(point, node) if methods and len(truth) else {}
        numbers, dt = self._numbers(point), step_seconds(self._results, point)
        reach = reach_of(settings) if len(truth) else 0.0

        def of_method(method: str) -> dict[str, Any]:
            rows, labels = tracks.filter(method=method), numbers.get(method, [])
            rows = judged(truth, rows, reach, self._results.config.state_space)
            number = pl.col("track").replace_strict(labels, range(len(labels)))
            return {
                "method": method,
                "title": title_at(self._results, point, method),
                "labels": list(map(str, labels)),  # Too long for JavaScript's numbers.
                "errors": errors.get(method, []),
                **paths(rows.with_columns(number), "object", "switch"),
            }

        views = pl.col("view_x", "view_y").list.eval(pl.element().round(digits))
        known = [name for name in ("z", "sensor", "view_moves") if name in sensors.columns]
        links = links.select(pl.exclude("point", "run")).head(_MOST_LINKS)
        return {
            "label": point_label(self._results, point),
            "title": self._title(point),
            "dt": dt,
            "clock": clock_at(self._results, point, dt)._asdict(),
            "names": list(input_at(self._results, point).get("track_ids", ())),
            "reach": reach,
            "scores_part": bool(settings["metrics.visible_only"] or settings["metrics.radius"]),
            "stride": self._stride,
            "replay": "sensor" in known,
            "node": node,
            "sensors": sensors.select("node", "kind", "x", "y", views, *known).to_dict(
                as_series=False
            ),
            "in_space": in_space,
            "height_label": "Height (m)" if frame else "z (m)",
            "terrain": _outlines(self._table("terrain", point), digits),
            "poses": listed(self._table("poses", point), "node", pl.col("heading").round(3)),
            "links": links.to_dict(as_series=False),
            "detections": listed(
                self._table("detections", point), "node", pl.col("bearing").round(4)
            ),
            "truth": paths(truth),
            "tracks": list(map(of_method, methods)),
        }

    def decision_graph(self) -> Chart | None:
        """Return (rho, delta) of all estimates at the fullest step, if the study uses CDP."""
        if not self.points or not any(
            "cdp" in method_named(each).reads for each in self._results.summary["method"].unique()
        ):
            return None
        own = pl.col("point") == self._first_of[self.points[-1]]
        steps = first_run(
            self._results, "estimates", lambda table: table.filter(own).select("step")
        )
        if not len(steps):
            return None
        fullest = int(np.bincount(steps["step"].to_numpy()).argmax())
        recent = own & pl.col("step").is_between(fullest - _WARM_UP, fullest)
        estimates = first_run(self._results, "estimates", methodcaller("filter", recent))
        space = self._results.config.state_space
        peaks = DensityPeaks(dt=step_seconds(self._results, self.points[-1]), space=space)
        for step in range(max(fullest - _WARM_UP, 0), fullest + 1):
            rows = estimates.filter(step=step)
            labels = pack_label(
                *(rows[name].to_numpy() for name in ("birth_step", "node", "birth_index"))
            )
            states = np.array(rows.select(space.names).to_numpy(), np.float64, order="C")
            rho, delta, threshold = peaks.decide(Inbox.on_time(step, Estimates(labels, states)))
        delta = np.clip(
            delta, threshold / 1000, max(delta[np.isfinite(delta)].max(initial=0), 2 * threshold)
        )
        series = [
            Series(
                name,
                colour,
                rho[chosen].tolist(),
                delta[chosen].tolist(),
                mode="markers",
                marker=marker,
            )
            for name, colour, marker, chosen in (
                ("centres", "#d5301e", "diamond", delta > threshold),
                ("members", "#0072b2", "circle", delta <= threshold),
            )
        ]
        series.append(Series("threshold", "#555555", [0, rho.max()], [threshold] * 2, dash="dash"))
        return Chart(
            "decision-graph",
            f"Density ρ (weighted neighbours), step {fullest}",
            "δ (m)",
            series,
            log_y=True,
            title=self._title(self.points[-1]),
        )


def _lines(paths: dict[str, list[Any]], colours: int) -> Iterator[tuple[Path, Path]]:
    table = pl.DataFrame({name: paths[name] for name in ("step", "track", "x", "y")})
    for colour in range(colours if len(table) else 0):
        whole = (
            table.filter(pl.col("track") % colours == colour)
            .group_by("track", maintain_order=True)
            .agg("x", "y")
        )
        yield _joined(whole["x"].to_list(), 9), _joined(whole["y"].to_list(), 9)


def _backdrop(data: dict[str, Any]) -> Iterator[Series]:
    """Yield the sensors as they are at step 0, their courses, and any recorded detections."""
    sensors, links, poses, seen = (
        data[name] for name in ("sensors", "links", "poses", "detections")
    )
    x, y = (_joined(sensors[f"view_{axis}"], 9) for axis in "xy")
    yield Series("views", "#cdd9e5", x, y, width=0.5)
    terrain = data["terrain"]
    for name, colour, is_clutter in (
        ("obstacles", "#8c7f6d", False),
        ("clutter regions", "#c98a12", True),
    ):
        rows = [k for k, kind in enumerate(terrain["kind"]) if (kind == "clutter") == is_clutter]
        if rows:
            x, y = (_joined([terrain[axis][k] for k in rows], 9) for axis in "xy")
            yield Series(name, colour, x, y, dash="dot" if is_clutter else "solid", width=0.9)
    ends = [
        (node, other)
        for row, (node, other) in enumerate(zip(links["node"], links["neighbour"], strict=True))
        if "start" not in links or not links["start"][row]
    ]
    x, y = (_joined([[sensors[axis][end] for end in pair] for pair in ends], 9) for axis in "xy")
    yield Series("links" * bool(ends), "#b5d6b0", x, y, width=0.5)
    if data["replay"]:
        every = len(seen["x"]) // _MOST_DOTS + 1
        x, y = seen["x"][::every], seen["y"][::every]
        yield Series("detections", "#f2dcb3", x, y, mode="markers", width=0.4)
    courses = {**poses, "track": poses["node"]}
    for x, y in _lines(courses, 1):
        yield Series("sensors' courses", "#829ab1", x, y, dash="dot", width=0.7)
    yield Series("sensors", "#829ab1", sensors["x"], sensors["y"], mode="markers", width=0.8)


def map_charts(data: dict[str, Any]) -> Iterator[Chart]:
    """Yield the whole run as a still map, for the paper's method and ours or else the first."""
    wanted = [PAPERS_METHOD]
    wanted += [
        name
        for name, each in METHODS.items()
        if each.ours or (name == YARDSTICK and data["replay"])
    ]
    chosen = [each for each in data["tracks"] if each["method"] in wanted]
    for tracks in chosen or data["tracks"][:1]:
        chart = map_chart(data, tracks)
        yield chart if chosen else chart._replace(name="map")
        if data["in_space"]:
            chart = height_chart(data, tracks)
            yield chart if chosen else chart._replace(name="height")


def _paths(truth: dict[str, Any], tracks: dict[str, Any]) -> Iterator[Series]:
    for x, y in _lines(truth, 1):
        yield Series("truth", "#bbbbbb", x, y, width=3.5)
    for colour, (x, y) in zip(LABEL_COLOURS, _lines(tracks, len(LABEL_COLOURS)), strict=False):
        name = f"{tracks['title']}, by label" * (colour == LABEL_COLOURS[0])
        mode, width = ("markers", 0.4) if tracks["dots"] else ("lines", 1.0)
        yield Series(name, colour, x, y, mode=mode, width=width)


def _mistakes(truth: dict[str, Any], tracks: dict[str, Any]) -> Iterator[Series]:
    """Yield the rows of the truth that no track follows, the false rows, and the switches."""
    objects = pl.DataFrame({name: truth[name] for name in ("step", "track", "x", "y")})
    rows = pl.DataFrame({name: tracks[name] for name in ("step", "object", "switch", "x", "y")})
    if not len(objects):
        return
    rows = rows.cast({"step": pl.Int64, "object": pl.Int64})  # With no row, they have no type.
    missed = objects.join(rows, left_on=["step", "track"], right_on=["step", "object"], how="anti")
    for name, marker, own in (
        ("missed", "circle-open", missed),
        ("false", "x", rows.filter(object=FALSE)),
        ("switches", "diamond-open", rows.filter(switch=1)),
    ):
        if len(own):
            x, y = own["x"].to_list(), own["y"].to_list()
            yield Series(
                name, MISTAKE_COLOURS[name], x, y, mode="markers", width=1.0, marker=marker
            )


def map_chart(data: dict[str, Any], tracks: dict[str, Any]) -> Chart:
    """Return the whole run as a still map, with one method's tracks."""
    series = [*_backdrop(data), *_paths(data["truth"], tracks), *_mistakes(data["truth"], tracks)]
    name = f"map-{tracks['method']}"
    return Chart(name, "x (m)", "y (m)", series, to_scale=True, title=data["title"])


def height_chart(data: dict[str, Any], tracks: dict[str, Any]) -> Chart:
    """Return the heights of the objects, and of one method's tracks, over time."""
    truth, own = (
        {**each, "x": [data["dt"] * step for step in each["step"]], "y": each.get("height", [])}
        for each in (data["truth"], tracks)
    )
    name = f"height-{tracks['method']}"
    return Chart(name, "Time (s)", data["height_label"], [*_paths(truth, own)], title=data["title"])
