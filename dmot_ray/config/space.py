"""That all of a config is in a plane or all in space, and that its degrees have an origin."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dmot_ray.config.places import Degrees, Place
from dmot_ray.config.terrain import ObstacleFile

if TYPE_CHECKING:
    from dmot_ray.config.study import Config

_TO_SPACE = "Set dimensions: 3, or leave it out"


def _positions(config: "Config") -> Iterator[tuple[str, Place]]:
    """Yield the places that have a height in space, by their keys."""
    for index, group in enumerate(config.sensors):
        if group.position is not None:
            yield f"sensors.{index}.position", group.position
        for number, place in enumerate(group.path.waypoints if group.path else ()):
            yield f"sensors.{index}.path.waypoints.{number}", place
        if "birth_points" in group.tracker:
            for number, place in enumerate(config.tracker_of(group).birth_points):
                yield f"sensors.{index}.tracker.birth_points.{number}", place
    for number, place in enumerate(config.tracker.birth_points):
        yield f"tracker.birth_points.{number}", place


def places_in_degrees(config: "Config") -> Iterator[tuple[str, Degrees]]:
    """Yield those of sensors, and the first of each polygon, by their keys."""
    listed = () if isinstance(config.obstacles, ObstacleFile) else config.obstacles
    places = list(_positions(config))
    places += [(f"obstacles.{k}", each.vertices[0]) for k, each in enumerate(listed)]
    regions = enumerate(config.clutter_regions)
    places += [(f"clutter_regions.{k}", each.vertices[0]) for k, each in regions]
    return ((key, place) for key, place in places if isinstance(place, Degrees))


def _heights(config: "Config") -> Iterator[tuple[str, object]]:
    """Yield the keys that only space has, each with whether it is set."""
    yield "area.z", config.area != "auto" and config.area.z
    for index, region in enumerate(config.clutter_regions):
        yield f"clutter_regions.{index}.z", region.z
    for index, group in enumerate(config.sensors):
        yield f"sensors.{index}.height", group.height
        yield f"sensors.{index}.view.elevation_deg", group.view.elevation_deg
    for key, place in _positions(config):
        if isinstance(place, Degrees):
            yield f"{key}.height", place.height is not None


def check_dimensions(config: "Config") -> None:
    """Refuse heights in a plane, and the lack of them in space."""
    dimensions = config.dimensions
    for key, place in _positions(config):
        if not isinstance(place, Degrees) and len(place) != dimensions:
            mend = "Add z" if dimensions == 3 else "Set dimensions: 3, or leave z out"
            raise ValueError(
                f"{key} has {len(place)} numbers, and dimensions is {dimensions}. {mend}"
            )
    if dimensions == 3:
        if config.area != "auto" and not config.area.z:
            raise ValueError(
                "area has no z, and dimensions is 3. Give the lowest and the highest, as in "
                "area.z: [0, 200]"
            )
        return
    for key, is_set in _heights(config):
        if is_set:
            raise ValueError(f"{key} is about height, and dimensions is 2. {_TO_SPACE}")
    for index, group in enumerate(config.sensors):
        if group.kind == "angles":
            raise ValueError(
                f"sensors.{index}.kind: angles has an elevation, and dimensions is 2. Set "
                "dimensions: 3, or kind: bearing"
            )


def check_origin(config: "Config") -> None:
    """Refuse degrees that nothing could turn into metres, and two origins."""
    origin = config.origin
    centre = config.data.centre
    if origin and centre and (origin.lat, origin.lon) != centre:
        raise ValueError("origin and data.centre both say where x = y = 0 is; keep origin")
    has_data = any(each.path or each.source for each in (config.data, config.detections))
    for key, _ in () if origin or centre or has_data else places_in_degrees(config):
        raise ValueError(
            f"{key} is in degrees, so the config needs an origin: the latitude and longitude of "
            "x = y = 0, as in origin: {lat: 51.5, lon: -0.1}"
        )
