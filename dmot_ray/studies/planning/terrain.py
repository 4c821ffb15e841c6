"""A study's files of obstacles, each read once; and the mistakes that a terrain can show."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.config.space import places_in_degrees
from dmot_ray.config.study import Config
from dmot_ray.config.terrain import Footprint, ObstacleFile
from dmot_ray.errors import InputError
from dmot_ray.io.formats.sources import digest
from dmot_ray.io.obstacles import read_obstacles
from dmot_ray.models.scans import Course, places_of
from dmot_ray.scenario.layout import lay_out
from dmot_ray.scenario.terrain import needed_frame, terrain_of


class _Read(NamedTuple):
    sha256: str
    account: list[str]
    footprints: tuple[Footprint, ...]


class ObstacleFiles:
    """The polygons of a study's files."""

    def __init__(self) -> None:
        self._read: dict[str, _Read] = {}
        self._holding: dict[str, ObstacleFile] = {}

    def put_into(self, config: Config) -> Config:
        """Return a config with the polygons of any file that it names."""
        if not isinstance(file := config.obstacles, ObstacleFile):
            return config
        if file.path not in self._read:
            footprints, account = read_obstacles(Path(file.path))
            self._read[file.path] = _Read(digest(Path(file.path)), account, footprints)
        # All points then share one object, and with it their terrain.
        own = file.holding(self._read[file.path].footprints)
        own = self._holding.setdefault(file.model_dump_json(), own)
        return config.model_copy(update={"obstacles": own})

    def described(self, points: Iterable[Config]) -> list[dict[str, Any]]:
        """Describe each file, for the manifest."""
        found: dict[str, dict[str, Any]] = {}
        for number, config in enumerate(points):
            if isinstance(file := config.obstacles, ObstacleFile):
                sha256, account, _ = self._read[file.path]
                entry = {"file": Path(file.path).name, "sha256": sha256, "account": account}
                found.setdefault(file.path, {**entry, "points": []})["points"].append(number)
        return list(found.values())

    def save(self, folder: Path) -> None:
        """Write the polygons, if there are any."""
        if self._read:
            (folder / "obstacles.json").write_text(json.dumps(self._read))

    @staticmethod
    def load(folder: Path) -> "ObstacleFiles":
        """Read what `save` wrote."""
        files = ObstacleFiles()
        path = folder / "obstacles.json"
        saved = json.loads(path.read_text()) if path.exists() else {}
        for name, (sha256, account, rows) in saved.items():
            files._read[name] = _Read(sha256, account, tuple(Footprint(*row) for row in rows))
        return files


def _check_degrees(config: Config) -> None:
    """Refuse degrees that have no origin, or that are swapped."""
    places = [(key, place.lat, place.lon) for key, place in places_in_degrees(config)]
    for first in terrain_of(config).footprints[:1] if config.obstacles else ():
        if first.in_degrees:
            places.append((first.name, first.rings[0][0][1], first.rings[0][0][0]))
    for key, lat, lon in places:
        needed_frame(config, key).refuse_swapped(lat, lon, key)


def _check_sites(config: Config, courses: dict[int, Course]) -> None:
    """Refuse a sensor inside an obstacle, and a path of its own that leads through one."""
    terrain = terrain_of(config)
    sites = lay_out(config, 0, courses)
    mend = "Move it out, or above the top." if config.dimensions == 3 else "Move it out."
    inside = terrain.skyline.around(np.array([site.position for site in sites]))
    for node in np.flatnonzero(inside >= 0).tolist():
        place = ", ".join(f"{number:.6g}" for number in sites[node].position)
        raise InputError(
            f"sensors.{config.sensors.index(sites[node].group)}: node {node}, at [{place}], is "
            f"inside an obstacle ({terrain.footprints[inside[node]].name}). {mend}"
        )
    for site in sites:
        if site.group.path and site.course and not (site.group.grid or site.group.random):
            places = places_of(site.course.poses)
            if terrain.skyline.hides(places[:-1], places[1:]).any():
                raise InputError(
                    f"sensors.{config.sensors.index(site.group)}.path: it leads through the inside "
                    f"of an obstacle. {mend}"
                )


def check_terrain(config: Config, courses: dict[int, Course]) -> None:
    """Refuse a config, with no `auto` left, whose places do not fit together."""
    _check_degrees(config)
    if config.obstacles:
        _check_sites(config, courses)
