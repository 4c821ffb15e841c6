"""Keys that are set to no effect, which would pass for a result."""

from collections.abc import Iterable, Iterator

from dmot_ray.config.sensors import FLAWS, SENSOR_KINDS
from dmot_ray.config.study import Config
from dmot_ray.config.tracker import MOTION_MODELS
from dmot_ray.errors import InputError
from dmot_ray.methods import METHODS
from dmot_ray.sections import Section

_OF_SIMULATED_OBJECTS = ("speed_up", "smoothing", "max_speed", "stay_inside", "min_travel")


def _changed(section: Section, name: str) -> bool:
    field = type(section).model_fields[name]
    return bool(getattr(section, name) != field.get_default(call_default_factory=True))


def _conditional(config: Config) -> Iterator[tuple[str, Section, str, bool]]:
    """Yield each key that is not always read, its section, what it needs, and if that holds."""
    network, replayed = config.network, bool(config.detections.path)
    fusion = config.fusion
    in_space = config.dimensions == 3
    yield "tracker.vertical_share", config.tracker, "dimensions: 3", in_space
    yield "data.z", config.data, "dimensions: 3", in_space
    yield "network.range", network, "network.topology: radio", network.topology == "radio"
    yield "network.links", network, "network.topology: explicit", network.topology == "explicit"
    yield "fusion.deadline", config.fusion, "network.radio", network.radio is not None
    smooths = any(each and each.smooths for each in map(fusion.built_in, fusion.methods))
    needs = "one of the methods " + ", ".join(name for name in METHODS if METHODS[name].smooths)
    yield "fusion.lag", fusion, needs, smooths
    if network.radio:
        needs = "network.topology: radio"
        yield "network.radio.fading_db", network.radio, needs, network.topology == "radio"
    for name, _ in config.detections:
        if name in ("z", "elevation") and replayed:
            yield f"detections.{name}", config.detections, "dimensions: 3", in_space
        else:
            yield f"detections.{name}", config.detections, "--detections", replayed
    for name in _OF_SIMULATED_OBJECTS:
        needs = "simulated scans; the truth of detections is taken as it is"
        yield f"data.{name}", config.data, needs, not replayed
    for index, group in enumerate(config.sensors):
        key, tracker = f"sensors.{index}", config.tracker_of(group)
        yield f"{key}.options", group, "a plug-in as kind", group.kind not in SENSOR_KINDS
        columns = group.columns(config.dimensions)
        is_open = group.kind == "auto"
        for name in ("range_rate_std", "clutter_speed"):
            needs = "kind: radar, or kind: range with range_rate: true"
            yield f"{key}.{name}", group, needs, "range_rate" in columns or is_open
        yield f"{key}.range_rate", group, "kind: range", group.kind == "range"
        needs = "dimensions: 3, and kind: radar or range-bearing"
        has_choice = group.kind in ("radar", "range-bearing", "auto")
        yield f"{key}.elevation", group, needs, in_space and has_choice
        raised = "elevation" in columns or (in_space and is_open)
        needs = "a sensor that measures elevation"
        yield f"{key}.elevation_std_deg", group, needs, raised
        yield f"{key}.assumed.elevation_std_deg", group.assumed, needs, raised
        laid_out = bool(group.grid or group.random)
        yield f"{key}.height", group, "grid or random; a position has its own z", laid_out
        yield f"{key}.stated_noise", group, "--detections", replayed
        angular = "azimuth" in columns or is_open
        needs = "kind: radar, range-bearing, bearing or angles"
        yield f"{key}.azimuth_std_deg", group, needs, angular or not group.azimuth_std_deg
        yield f"{key}.assumed.azimuth_std_deg", group.assumed, needs, angular
        ranged, needs = group.kind not in ("bearing", "angles"), "a kind that measures a length"
        yield f"{key}.bias_std", group, needs, ranged
        ranged &= group.kind in SENSOR_KINDS
        yield f"{key}.assumed.noise_std", group.assumed, f"{needs}, and is built in", ranged
        for name in ("min_score", "object_size", "range_is_depth"):
            yield f"{key}.{name}", group, "--detections", replayed
        sized = group.view.shape not in ("area", "auto")
        yield f"{key}.view.range", group.view, "shape: circle or sector", sized
        for name in ("heading_deg", "width_deg"):
            yield f"{key}.view.{name}", group.view, "shape: sector", group.view.shape == "sector"
        for name, needs, holds in (
            ("options", "a plug-in as kind", tracker.kind != "lmb"),
            ("imm", "motion: imm", tracker.motion == "imm" or replayed),  # Its preset sets some.
            ("motion_options", "a plug-in as motion", tracker.motion not in MOTION_MODELS),
        ):
            yield f"{key}." * (name in group.tracker) + f"tracker.{name}", tracker, needs, holds


def _refuse_flaws_of_recordings(config: Config) -> None:
    for index, group in enumerate(config.sensors if config.detections.path else ()):
        for name in (name for name in FLAWS if getattr(group, name)):
            instead = f" To make the filters expect it, set tracker.{name}."
            raise InputError(
                f"sensors.{index}.{name} spoils simulated scans, and has no effect on recorded "
                f"ones.{instead * (name in type(config.tracker).model_fields)}"
            )


def refuse_unread(points: Iterable[Config]) -> None:
    """Refuse a key that is changed from its default, and that no sweep point reads."""
    needed, read = {}, set()
    for config in points:
        for key, section, needs, holds in _conditional(config):
            if holds:
                read.add(key)
            elif _changed(section, key.rpartition(".")[2]):
                needed[key] = needs
        _refuse_flaws_of_recordings(config)
    for key, needs in needed.items():
        if key not in read:
            raise InputError(
                f"{key} has no effect without {needs}. Set that, or leave the key out."
            )
