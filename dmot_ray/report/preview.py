"""A scenario before it is run: its layout, what its sensors cover, and how they are linked."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from dmot_ray.config.study import Config
from dmot_ray.models.history import History
from dmot_ray.models.replay import Replay
from dmot_ray.network.topology import nearest_nodes
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.report.coverage import Raster
from dmot_ray.report.figures import ShownFigure, literal
from dmot_ray.report.style import LABEL_COLOURS
from dmot_ray.scenario.layout import Mount, lay_out
from dmot_ray.scenario.movement import Movement
from dmot_ray.scenario.terrain import terrain_of
from dmot_ray.scenario.truth import simulate_truth
from dmot_ray.studies.planning.air import Demand, air_lines, demands
from dmot_ray.studies.planning.cautions import foresee

_MOST_DRAWN = 20_000
_MOST_NAMED = 20
_HOLE = "#f6c9c4"
_COVERED = LinearSegmentedColormap.from_list("covered", ["#fbfdff", "#c3dbee", "#5b9bd0"])
_SHADOW = "#5f5f5f"
_MARKERS = "o^sDvP"


def _percent(share: float) -> str:
    """Return a share that reads 0% or 100% only if it is."""
    if 0.995 <= share < 1:
        return f"{math.floor(1000 * share) / 10:g}%"
    return "under 1%" if 0 < share <= 0.005 else f"{share:.0%}"


class Coverage(NamedTuple):
    """What the connected sensors see. In space, the area is its whole box.

    Attributes:
        once: The share of the area that some sensor has in view at step 0, and not hidden.
        twice: The share that two or more have.
        mean: The mean number of sensors that see a place.
        objects: The share of all objects' steps that are in some view; None with no objects.
    """

    once: float
    twice: float
    mean: float
    objects: float | None


class Connectivity(NamedTuple):
    """How the connected nodes are linked at step 0.

    Attributes:
        nodes: Their number.
        links: That of the pairs that hear each other.
        parts: That of the groups which no link joins.
        degrees: The least and the most neighbours of a node.
        heard: The other nodes whose messages can reach the first fusing node.
        hops: The links that the furthest of those messages crosses.
    """

    nodes: int
    links: int
    parts: int
    degrees: tuple[int, int]
    heard: int
    hops: int


class Preview:
    """One run of a scenario, before it is run. Get one from `preview`; `str` gives its figures."""

    def __init__(self, config: Config, run: int, recorded: History | Replay | None) -> None:
        self._config, self._run, self._recorded = config, run, recorded
        if isinstance(recorded, Replay):
            self._sites, self._truth = lay_out(config, run, recorded.courses), recorded.truth
        else:
            self._sites, self._truth = lay_out(config, run), recorded or simulate_truth(config, run)
        self._movement, network = Movement(config, self._sites), config.network
        self._sensors = [Mount(config, site)(None) for site in self._sites]
        places, self._first = self._movement.start, config.fusing_nodes[0]
        self._connected = nearest_nodes(places, self._first, network.connected)
        self._links: Ints | None = None  # All pairs, which are too many to list.
        if network.linked_by != "full":
            self._links = self._movement.links(network, self._connected)

    @functools.cached_property
    def _raster(self) -> Raster:
        sensors = [self._sensors[node] for node in np.flatnonzero(self._connected)]
        return Raster.of(self._config.field, sensors)

    @property
    def _is_uneven(self) -> bool:
        """Whether the outlines of the views do not tell what is seen."""
        config = self._config
        return bool(config.field.z or config.obstacles or any(g.falloff for g in config.sensors))

    @functools.cached_property
    def coverage(self) -> Coverage:
        """Has the shares `once`, `twice` and `objects`, and the `mean` number of views."""
        seen = self._raster.in_sight
        truth, objects = self._truth, None
        if truth and len(truth.steps):
            objects = float(self._movement.visible(truth, self._connected).mean())
        return Coverage(
            float((seen > 0).mean()), float((seen > 1).mean()), float(seen.mean()), objects
        )

    @functools.cached_property
    def _hops(self) -> Floats:
        """The links from each node to the first fusing one; infinite if its messages never come."""
        every = len(self._sites)
        if self._links is None:
            return np.where(self._connected, 1.0 * (np.arange(every) != self._first), np.inf)
        hops = shortest_path(self._graph, directed=False, unweighted=True, indices=self._first)
        return np.where(hops <= self._config.network.hops(every), hops, np.inf)

    @functools.cached_property
    def _graph(self) -> Any:
        assert self._links is not None
        shape = (len(self._sites),) * 2
        return coo_array((np.ones(len(self._links)), self._links.T), shape=shape).tocsr()

    @property
    def _cut_off(self) -> Ints:
        return np.flatnonzero(self._connected & np.isinf(self._hops))

    @functools.cached_property
    def connectivity(self) -> Connectivity:
        """Has the numbers of `nodes`, `links`, `parts`, `heard` nodes and `hops`, and `degrees`."""
        every, nodes = len(self._sites), int(self._connected.sum())
        if self._links is None:
            others = nodes - 1
            return Connectivity(
                nodes, nodes * others // 2, 1, (others, others), others, min(others, 1)
            )
        parts = len(set(connected_components(self._graph, directed=False)[1][self._connected]))
        degrees = np.bincount(self._links.ravel(), minlength=every)[self._connected]
        hops = self._hops[np.isfinite(self._hops)]
        extremes = (int(degrees.min()), int(degrees.max()))
        return Connectivity(
            nodes, len(self._links), parts, extremes, len(hops) - 1, int(hops.max())
        )

    @functools.cached_property
    def air(self) -> dict[str, Demand]:
        """By method, what a short trial asked of the radio: `airtime`, `duty`, and if it `fits`."""
        recorded = self._recorded if isinstance(self._recorded, Replay) else self._truth
        return demands(self._config, self._run, recorded) if self._config.network.radio else {}

    def __str__(self) -> str:
        config, seen, linked = self._config, self.coverage, self.connectivity
        objects = len(np.unique(self._truth.labels)) if self._truth else 0
        at_first = " at step 0" * bool(len(self._movement.moving))
        degrees = " to ".join(f"{each:,}" for each in dict.fromkeys(linked.degrees))
        lines = [
            f"Scenario:     {config.name}, run {self._run}: {len(self._sites):,} node(s), "
            f"{objects:,} object(s), {config.steps:,} steps of {config.dt:g} s",
            f"Coverage:     {_percent(seen.once)} of the area is in view{at_first}, and "
            f"{_percent(seen.twice)} in two views or more; a place is in {seen.mean:.1f} views on "
            "average",
        ]
        if config.obstacles:
            lost = 1 - self._raster.in_sight.sum() / max(self._raster.in_view.sum(), 1)
            lines.append(
                f"Shadows:      {len(terrain_of(config).footprints):,} obstacle(s) take "
                f"{_percent(lost)} of the views, and hide {_percent(self._raster.shadowed)} of the "
                "area from every sensor"
            )
        if self._is_uneven:
            chance = _percent(self._raster.detected.mean())
            lines.append(
                f"Detection:    a scan of all sensors finds an object with a chance of {chance}"
            )
        if seen.objects is not None:
            lines.append(f"Objects:      in some view for {_percent(seen.objects)} of their time")
        lines += [
            f"Connectivity: {linked.nodes:,} node(s) in {linked.parts:,} part(s), with "
            f"{linked.links:,} link(s){at_first}; a node has {degrees} neighbour(s)",
            f"Fusion:       node {self._first} can hear {linked.heard:,} other node(s), over up to "
            f"{linked.hops:,} hop(s)",
        ]
        if cut_off := self._cut_off.tolist():
            named = ", ".join(map(str, cut_off[:_MOST_NAMED])) + ", ..." * bool(
                cut_off[_MOST_NAMED:]
            )
            lines.append(f"Cut off:      node {self._first} cannot hear node(s) {named}")
        lines += air_lines(config, self.air)
        cautions = foresee([config], [([0], self._recorded)])
        return "\n".join([*lines, *(f"WARNING: {each.text}" for each in cautions)])

    __repr__ = __str__

    def _repr_png_(self) -> bytes:
        return self._draw()._repr_png_()

    def figure(self) -> Figure:
        """Return the map, as a Matplotlib figure. Where views overlap, it is darker."""
        return self._draw()

    def _draw(self) -> ShownFigure:
        if not self._config.field.z:
            figure = ShownFigure((7 + self._is_uneven, 7.4), layout="constrained")
            self._draw_map(figure.add_subplot())
        else:
            figure = ShownFigure((8, 9.6), layout="constrained")
            above, beside = figure.subplots(2, 1, height_ratios=(3.6, 1))
            self._draw_map(above)
            self._draw_heights(beside)
        figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
        return figure

    def _draw_views(self, axes: Axes, small: float) -> None:
        """Shade the views; or where they are uneven, the places by how many sensors see them."""
        outlines = [self._sensors[node].view.outline() for node in np.flatnonzero(self._connected)]
        shade = (0.2, 0.45, 0.7, 0.0 if self._is_uneven else 0.25 / max(self.coverage.mean, 2))
        axes.add_collection(
            PolyCollection(outlines, fc=shade, ec="#9fb3c8", lw=0.4 * small, label="views")
        )
        raster, area = self._raster, self._config.field
        where = f" at z = {raster.heights[0]:.4g} m" if area.z else ""
        placed: dict[str, Any] = {"extent": (*area.x, *area.y), "origin": "lower", "zorder": 0}
        if (unseen := (raster.in_view == 0)[:, :, 0].T).any():
            axes.imshow(np.ma.masked_equal(unseen, False), cmap=ListedColormap([_HOLE]), **placed)
            axes.fill([], [], color=_HOLE, label=f"in no view{where}")
        if not self._is_uneven:
            return
        expected = np.ma.masked_equal(raster.expected[:, :, 0].T, 0)
        image = axes.imshow(expected, cmap=_COVERED, vmin=0, **placed)
        label = f"Detections of an object{where}, in one scan of each sensor"
        axes.figure.colorbar(image, ax=axes, label=label, shrink=0.7)
        hidden = ((raster.in_view > 0) & (raster.in_sight == 0))[:, :, 0].T
        if hidden.any():
            axes.imshow(np.ma.masked_equal(hidden, False), cmap=ListedColormap([_SHADOW]), **placed)
            axes.fill([], [], color=_SHADOW, label=f"hidden from all{where}")

    def _draw_terrain(self, axes: Axes) -> None:
        terrain = terrain_of(self._config)
        if terrain.outlines:
            rings = [own[0] for own in terrain.outlines]
            axes.add_collection(
                PolyCollection(rings, fc="#8c7f6d", ec="#4a4237", lw=0.5, label="obstacles")
            )
            yards = [ring for own in terrain.outlines for ring in own[1:]]
            axes.add_collection(PolyCollection(yards, fc="white", ec="#4a4237", lw=0.5))
        if regions := [patch.region.outline() for patch in terrain.patches]:
            look: dict[str, Any] = {"fc": "none", "ec": "#c98a12", "hatch": "..", "lw": 0.8}
            axes.add_collection(PolyCollection(regions, label="clutter regions", **look))

    def _draw_heights(self, axes: Axes) -> None:
        config, truth = self._config, self._truth
        if truth and len(truth.steps):
            curves = np.column_stack([config.dt * truth.steps, truth.positions[:, 2]])
            axes.add_collection(LineCollection(self._by_object(curves), colors=LABEL_COLOURS, lw=1))
        for z in config.field.z or ():
            axes.axhline(z, color="#52606d", ls="--", lw=0.8)
        axes.set(xlabel="Time (s)", ylabel="z (m)", xlim=(0, config.dt * config.steps))

    def _draw_map(self, axes: Axes) -> None:
        config = self._config
        places = self._movement.start[:, :2]
        small = min(1.0, (100 / len(places)) ** 0.5)
        self._draw_views(axes, small)
        self._draw_terrain(axes)
        corner, size = (config.field.x[0], config.field.y[0]), config.field.size
        axes.add_patch(
            Rectangle(corner, *size, fill=False, ec="#52606d", ls="--", lw=0.8, label="area")
        )
        if self._links is not None and len(self._links):
            links = list(places[self._links[:_MOST_DRAWN]])
            axes.add_collection(
                LineCollection(links, color="#4f9d57", lw=0.7 * small, label="links")
            )
        if len(self._movement.moving):
            courses = list(self._movement.poses[:, :, :2].swapaxes(0, 1))
            axes.add_collection(
                LineCollection(courses, color="#243b53", ls=":", label="sensors' courses")
            )
        if self._truth and len(self._truth.steps):
            paths = self._by_object(self._truth.positions[:, :2])
            axes.add_collection(LineCollection(paths, colors=LABEL_COLOURS, lw=1.4 * small))
            axes.plot(
                *np.transpose([path[0] for path in paths]),
                "k.",
                ms=4 * small,
                label="objects' starts",
            )
        kinds = np.array([site.group.kind for site in self._sites])
        for k, kind in enumerate(dict.fromkeys(kinds.tolist())):
            marker, own = _MARKERS[k % len(_MARKERS)], places[kinds == kind].T
            axes.plot(
                *own,
                marker,
                c="#243b53",
                mfc="white",
                ms=6 * small,
                label=literal(f"{kind} sensors"),
            )
        axes.plot(*places[self._first], "*", c="#d5301e", ms=11, label=f"fusing node {self._first}")
        if len(self._cut_off):
            look: dict[str, Any] = {"mfc": "none", "c": "#d5301e", "ms": 13 * small}
            axes.plot(*places[self._cut_off].T, "o", label="cut off from it", **look)
        for node, place in enumerate(places if len(places) <= 30 else ()):
            axes.annotate(str(node), tuple(place), (5, 5), textcoords="offset points", size=8)
        axes.set(
            xlabel="x (m)",
            ylabel="y (m)",
            aspect="equal",
            title=literal(f"{config.name}, run {self._run}"),
        )
        low, high = (
            np.vstack([places, corner]).min(0),
            np.vstack([places, np.add(corner, size)]).max(0),
        )
        margin = 0.12 * (high - low).max()
        axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))

    def _by_object(self, rows: Floats) -> list[Floats]:
        """Split an array that has a row for each of the truth."""
        assert self._truth
        order = np.argsort(self._truth.labels, kind="stable")
        return np.split(rows[order], np.flatnonzero(np.diff(self._truth.labels[order])) + 1)
