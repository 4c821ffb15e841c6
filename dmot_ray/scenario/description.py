"""A node's sensor as the numbers that it sends, from which another node can filter its scans.

Models' code and plug-ins' options are not sent. All nodes have them, as they would have the same
software, and a description names its model by a number. Likewise all nodes have the map of
obstacles and regions of clutter.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.config.sensors import Assumed, Falloff, SensorGroup, ViewShape
from dmot_ray.config.study import Config
from dmot_ray.numerics.types import Floats
from dmot_ray.scenario.layout import Site, reach_of

_SHAPES = ("circle", "sector", "polygon", "area")
_OF_SENSOR = (
    *("noise_std", "range_rate_std", "azimuth_std_deg", "clutter_speed"),
    *("detection_probability", "clutter_rate", "scan_period"),
)
OF_TRACKER = ("miss_length", "bias_std", "azimuth_bias_std_deg", "central_birth")
"""The keys of a group's own `tracker` that a filter of many sensors reads."""


class _Head(NamedTuple):
    """What comes before the keys of `_OF_SENSOR` and `OF_TRACKER`, and a polygon's corners."""

    model: float
    unscented: float
    shape: float
    range: float
    heading_deg: float
    width_deg: float


class _More(NamedTuple):
    """What follows those keys: the first four in space, and the others if any sensor falls off."""

    z: float = 0.0
    lowest_deg: float = -90.0
    highest_deg: float = 90.0
    elevation_std_deg: float = 0.0
    detection_range: float = 0.0
    detection_power: float = 0.0
    noise_range: float = 0.0
    noise_power: float = 0.0


_OF_SPACE = ("z", "lowest_deg", "highest_deg", "elevation_std_deg")
_USUAL = 3 + len(_Head._fields) + len(_OF_SENSOR) + len(OF_TRACKER)
_OF_MODEL = ("kind", "options", "elevation", "range_rate", "stated_noise")


@functools.cache
def _assumed(obstacles: bool, clutter_regions: bool) -> Assumed:
    return Assumed(obstacles=obstacles, clutter_regions=clutter_regions)


def _model_of(group: SensorGroup) -> dict[str, Any]:
    assumed = _assumed(group.assumed.obstacles, group.assumed.clutter_regions)
    return {"assumed": assumed, **{name: getattr(group, name) for name in _OF_MODEL}}


def _more_of(site: Site, group: SensorGroup) -> _More:
    falloff = {name: value or 0.0 for name, value in group.falloff or ()}
    low, high = group.view.elevation_deg or (-90.0, 90.0)
    return _More((*site.position, 0.0)[2], low, high, group.elevation_std_deg or 0.0, **falloff)


class Catalogue:
    """Writes and reads the descriptions of a study's sensors, as the filters believe them to be."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._models: list[dict[str, Any]] = []
        for model in map(_model_of, config.sensors):
            if model not in self._models:
                self._models.append(model)
        self._more: tuple[str, ...] = _OF_SPACE if config.dimensions == 3 else ()
        if any(group.believed().falloff for group in config.sensors):
            self._more += _More._fields[len(_OF_SPACE) :]
        self._group = functools.cache(self._read_group)

    def describe(self, site: Site) -> Floats:
        """Return 20 numbers; 4 more in space, 4 for a falloff, and 2 for each corner of a polygon.

        What is unset is 0.
        """
        group = site.group.believed()
        tracker = self._config.tracker_of(site.group)
        head = _Head(
            model=self._models.index(_model_of(group)),
            unscented=tracker.filter == "ukf",
            shape=_SHAPES.index(group.view.shape),
            range=reach_of(self._config, group),
            heading_deg=group.view.heading_deg,
            width_deg=group.view.width_deg,
        )
        numbers = [*site.position[:2], site.heading, *head]
        numbers += [getattr(group, key) or 0 for key in _OF_SENSOR]
        numbers += [getattr(tracker, key) or 0 for key in OF_TRACKER]
        more = _more_of(site, group)
        numbers += [getattr(more, name) for name in self._more]
        return np.append(np.array(numbers, np.float64), group.view.vertices)

    def read(self, description: Floats) -> Site:
        """Return the site of the sensor that was described."""
        x, y, heading, *rest = self._checked(np.asarray(description, np.float64)).tolist()
        z = [rest.pop(_USUAL - 3)] if "z" in self._more else []
        return Site((x, y, *z), self._group(tuple(rest)), None, heading)

    def _checked(self, numbers: Floats) -> Floats:
        least = _USUAL + len(self._more)
        if numbers.ndim != 1 or len(numbers) < least or (len(numbers) - least) % 2:
            fault = (
                f"has the shape {numbers.shape}, and not {least} numbers and two for each corner"
            )
        elif not np.isfinite(numbers).all():
            fault = "has a number that is not finite"
        else:
            head = _Head(*numbers[3 : 3 + len(_Head._fields)].tolist())
            known = head.model in range(len(self._models)) and head.shape in range(len(_SHAPES))
            if known and (numbers[3 + len(_Head._fields) : _USUAL] >= 0).all():
                return numbers
            fault = "names no model or view of this study, or has a noise or a rate below 0"
        raise ValueError(f"a sensor's description {fault}; send `description` as it was given")

    def _read_group(self, numbers: tuple[float, ...]) -> SensorGroup:
        given = iter(numbers)
        head = _Head(*(next(given) for _ in _Head._fields))
        own: dict[str, Any] = dict(zip(_OF_SENSOR, given, strict=False))
        tracker: dict[str, Any] = dict(zip(OF_TRACKER, given, strict=False))
        tracker["miss_length"] = tracker["miss_length"] or None
        tracker["central_birth"] = bool(tracker["central_birth"])
        more = _More(**dict(zip((n for n in self._more if n != "z"), given, strict=False)))
        own["elevation_std_deg"] = more.elevation_std_deg or None
        if more.detection_range or more.noise_range:
            falloff = {name: getattr(more, name) or None for name in Falloff.model_fields}
            own["falloff"] = Falloff.model_construct(**falloff)
        view = ViewShape.model_construct(
            elevation_deg=(more.lowest_deg, more.highest_deg),
            shape=_SHAPES[int(head.shape)],
            range=head.range,
            heading_deg=head.heading_deg,
            width_deg=head.width_deg,
            vertices=tuple(zip(given, given, strict=True)),
        )
        tracker["filter"] = "ukf" if head.unscented else "ekf"
        model = self._models[int(head.model)]
        return SensorGroup.model_construct(view=view, tracker=tracker, **model, **own)
