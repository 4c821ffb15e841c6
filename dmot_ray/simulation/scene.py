"""The tables from which a kept run is drawn: truth, tracks, estimates, sensors and detections."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dmot_ray.config.study import Config
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.history import History
from dmot_ray.models.labels import label_births, label_nodes
from dmot_ray.models.scans import Scan
from dmot_ray.models.sensors import PolarSensor, SensorModel, column_names_of
from dmot_ray.models.state import StateSpace, positions_of, space_of
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.scenario.layout import Mount, Site, make_view
from dmot_ray.scenario.movement import Movement
from dmot_ray.scenario.terrain import terrain_of

Columns = dict[str, Any]
"""By name, an array or a list."""
_PILE = 10_000  # So many small arrays are joined into one, to keep a long run's memory low.
_ORDERS = {
    "estimates": ("step", "birth_step", "node", "birth_index"),
    "sensors": ("node",),
    "detections": ("step", "node"),
}


def joined(regions: Sequence[Columns], keys: Sequence[str]) -> Columns:
    """Join the rows of some regions, each in the order of some keys, into that order."""
    if len(regions) == 1:
        return regions[0]
    order = np.lexsort([np.concatenate([each[key] for each in regions]) for key in keys[::-1]])
    columns: Columns = {}
    for name, first in regions[0].items():
        if isinstance(first, list):
            values = [value for each in regions for value in each[name]]
            columns[name] = [values[row] for row in order.tolist()]
        else:
            columns[name] = np.concatenate([each[name] for each in regions])[order]
    return columns


def _states(config: Config, origin: float | None, steps: Ints, states: Floats) -> Columns:
    """Return the columns of some states; of recorded detections, also their times."""
    columns: Columns = config.state_space.columns(states)
    if origin is not None:
        columns["time"] = np.round(origin + steps * config.dt, 9)
    return columns


def history_columns(config: Config, origin: float | None, history: History) -> Columns:
    """Return the columns of the truth, or of a node's tracks."""
    steps, labels, states = history
    return {"step": steps, "track": labels, **_states(config, origin, steps, states)}


def spread_columns(space: StateSpace, tracks: Columns, spreads: Floats) -> Columns:
    """Return the covariances that go with the columns of a node's tracks."""
    names = space.spread_names
    entries = spreads.reshape(-1, len(names)).T.copy()
    keys = {name: tracks[name] for name in ("node", "step", "track")}
    return {**keys, **dict(zip(names, entries, strict=True))}


def pose_columns(movement: Movement) -> Columns:
    """Return those of the nodes that move."""
    moving = movement.moving
    step, slot = np.divmod(np.arange(len(movement.poses) * len(moving)), len(moving))
    poses = movement.poses.reshape(len(step), -1).T.copy()
    columns = dict(zip(("x", "y", "heading", "z"), poses, strict=False))
    return {"step": step, "node": moving[slot], **columns}


def terrain_columns(config: Config) -> Columns:
    """Return a row for each ring of an obstacle, and for each region of clutter."""
    terrain = terrain_of(config)
    rows = [
        ("courtyard" if place else "obstacle", ring, top)
        for rings, top in zip(terrain.outlines, terrain.tops.tolist(), strict=True)
        for place, ring in enumerate(rings)
    ]
    rows += [("clutter", patch.region.outline()[:-1], np.inf) for patch in terrain.patches]
    kinds, rings, tops = zip(*rows, strict=True)
    return {
        "kind": list(kinds),
        "top": np.where(np.isfinite(tops), tops, np.nan),
        "outline_x": [ring[:, 0].tolist() for ring in rings],
        "outline_y": [ring[:, 1].tolist() for ring in rings],
    }


def _seen(model: SensorModel, measurements: Floats) -> dict[str, Floats]:
    """Return where some measurements are; or what they are, if that is less than a position."""
    measurements = measurements[:, : len(model.noise_std)]
    names = column_names_of(model)
    if names == ("azimuth",) or (isinstance(model, PolarSensor) and not model.fixes_a_place):
        found = dict(zip(names, measurements.T, strict=True))
        return {"bearing" if name == "azimuth" else name: own for name, own in found.items()}
    places = positions_of(model.locate(measurements.copy()))
    found = dict(zip(space_of(model).axis_names, places.T, strict=False))
    if isinstance(model, PolarSensor) and "elevation" not in names:
        found.pop("z", None)
    return found


def scene_tables(regions: Sequence[Mapping[str, Columns]]) -> Iterator[tuple[str, Columns]]:
    """Yield the name and the columns of each table that the regions' scenes have a part of."""
    for name, keys in _ORDERS.items():
        yield name, joined([each[name] for each in regions], keys)


class Scene:
    """Collects what a region's nodes see, which all points of an experiment share.

    Args:
        config: The experiment's.
        sites: Every node's.
        ids: The region's nodes.
        origin: The time of step 0 in recorded detections; None in a simulation.
    """

    def __init__(
        self, config: Config, sites: Sequence[Site], ids: Sequence[int], origin: float | None
    ) -> None:
        self._config = config
        self._sites = {node: sites[node] for node in ids}
        self._any_moves = any(site.course for site in sites)
        self._origin = origin
        self._mounts = {node: Mount(config, site) for node, site in self._sites.items()}
        self._local: list[Estimates] = []
        self._scans: list[tuple[int, Scan]] = []
        self._detections: list[Floats] = []
        self._of_detections = ["x", "y", "bearing"]
        if config.dimensions == 3:
            self._of_detections += ["z", "elevation"]
        if any(group.kind == "range" for group in config.sensors):
            self._of_detections.append("range")

    def add(self, step: int, scans: Sequence[Scan], estimates: Estimates) -> None:
        """Keep the scans of the nodes that are on in a step, and their estimates."""
        self._local.append(estimates._replace(covariances=None))
        self._scans += [(step, scan) for scan in scans if len(scan.measurements)]
        if len(self._scans) > _PILE:
            self._locate()

    def _locate(self) -> None:
        """Turn the scans so far into rows of step, node, time and what was seen."""
        width = 3 + len(self._of_detections)
        blocks = [np.empty((0, width))]
        for step, (node, lag, pose, measurements) in self._scans:
            rows = np.full((len(measurements), width), np.nan)
            rows[:, :3] = step, node, (self._origin or 0) + step * self._config.dt - lag
            for name, values in _seen(self._mounts[node](pose).model, measurements).items():
                if name in self._of_detections:
                    rows[:, 3 + self._of_detections.index(name)] = values
            blocks.append(rows)
        self._detections.append(np.concatenate(blocks))
        self._scans = []

    def tracks(self, node: int, tracks: History, spreads: Floats | None) -> dict[str, Columns]:
        """Return a node's fused tracks, and any covariances of theirs, by table.

        The tracks are most of a kept run's bytes, and are read-only so that they travel uncopied.
        """
        columns: Columns = {"node": node}
        for name, values in history_columns(self._config, self._origin, tracks).items():
            columns[name] = np.ascontiguousarray(values).view()
            columns[name].flags.writeable = False
        if spreads is None:
            return {"tracks": columns}
        covariances = spread_columns(self._config.state_space, columns, spreads)
        return {"tracks": columns, "covariances": covariances}

    def tables(self) -> dict[str, Columns]:
        """Return its part of each table."""
        self._locate()
        step, node, time, *seen = np.concatenate(self._detections).T.copy()
        whole = {"step": step.astype(np.int64), "node": node.astype(np.int64)}
        return {
            "estimates": self._estimates(),
            "sensors": self._sensors(),
            "detections": {
                **whole,
                "time": time,
                **dict(zip(self._of_detections, seen, strict=True)),
            },
        }

    def _estimates(self) -> Columns:
        steps, labels, states = History.of(self._local, self._config.state_space)
        order = np.lexsort((labels, steps))
        labels = labels[order]
        births = dict(zip(("birth_step", "birth_index"), label_births(labels), strict=True))
        columns = _states(self._config, self._origin, steps, states[order])
        return {"step": steps, "node": label_nodes(labels), **births, **columns}

    def _sensors(self) -> Columns:
        sites = self._sites.values()
        outlines = [make_view(self._config, site).outline() for site in sites]
        positions = np.array([site.position for site in sites]).T.copy()
        columns = {
            "node": np.array(list(self._sites)),
            "kind": [site.group.kind for site in sites],
            **dict(zip(self._config.state_space.axis_names, positions, strict=True)),
            "view_x": [outline[:, 0].tolist() for outline in outlines],
            "view_y": [outline[:, 1].tolist() for outline in outlines],
        }
        if self._origin is not None:
            columns["sensor"] = [site.group.recorded[0] for site in sites]
        if self._any_moves:
            columns["view_moves"] = [
                bool(site.course) and site.group.view.shape != "area" for site in sites
            ]
        return columns
