"""Keys that are set to no effect, which would pass for a result."""

from collections.abc import Iterable, Iterator

from dmot_ray.config.base import Section
from dmot_ray.config.nodes import MOTION_MODELS, SENSOR_KINDS
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError


def _changed(section: Section, name: str) -> bool:
    field = type(section).model_fields[name]
    return bool(getattr(section, name) != field.get_default(call_default_factory=True))


def _conditional(config: Config) -> Iterator[tuple[str, Section, str, bool]]:
    """Yield each key that is not always read, its section, what it needs, and if that holds."""
    network = config.network
    yield "network.range", network, "network.topology: radio", network.topology == "radio"
    yield "network.links", network, "network.topology: explicit", network.topology == "explicit"
    for index, group in enumerate(config.sensors):
        key, tracker = f"sensors.{index}", config.tracker_of(group)
        yield f"{key}.options", group, "a plug-in as kind", group.kind not in SENSOR_KINDS
        for name in ("range_rate_std", "azimuth_std_deg", "clutter_speed"):
            yield f"{key}.{name}", group, "kind: radar", group.kind == "radar"
        for name in ("heading_deg", "width_deg"):
            yield f"{key}.view.{name}", group.view, "shape: sector", group.view.shape == "sector"
        for name, needs, holds in (
            ("options", "a plug-in as kind", tracker.kind != "lmb"),
            ("motion_options", "a plug-in as motion", tracker.motion not in MOTION_MODELS),
        ):
            yield f"{key}." * (name in group.tracker) + f"tracker.{name}", tracker, needs, holds


def refuse_unread(points: Iterable[Config]) -> None:
    """Refuse a key that is changed from its default, and that no sweep point reads."""
    needed, read = {}, set()
    for config in points:
        for key, section, needs, holds in _conditional(config):
            if holds:
                read.add(key)
            elif _changed(section, key.rpartition(".")[2]):
                needed[key] = needs
    for key, needs in needed.items():
        if key not in read:
            raise InputError(
                f"{key} has no effect without {needs}. Set that, or leave the key out."
            )
