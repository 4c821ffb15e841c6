"""The names, units and colours that every table and plot shares."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dmot_ray.config.keys import dotted_items
from dmot_ray.methods import METHODS, method_named
from dmot_ray.metrics.registry import METRICS, Quantity
from dmot_ray.studies.stored.results import StoredStudy, contents_of, own_metrics_of
from dmot_ray.studies.stored.tables import value_text, values_label
from dmot_ray.text import span_text

RUN_COSTS = {
    "wall_s": Quantity("Time of a run", "s", 3),
    "cpu_s": Quantity("CPU time", "s", 3),
    "steps_per_s": Quantity("Steps a second", "", 1),
    "peak_mib": Quantity("Peak memory", "MiB", 0),
    "added_mib": Quantity("Memory above idle", "MiB", 1),
}
QUANTITIES = METRICS | RUN_COSTS
_UNITS = {
    "bit/s": "bitrate",
    "dB": "fading_db capture_db",
    "m": "eps bandwidth range cutoff noise_std birth_position_std min_travel bias_std radius "
    "resolution threshold",
    "steps": "steps delay jitter max_age hold window burst_length label_memory patience silence",
    "per step": "rounds",
    "s": "dt smoothing max_gap scan_period clock_offset_std deadline lag period latency queue_time",
    "scans": "miss_length",
    "nodes": "connected random",
    "objects": "count max_objects",
    "probability": "loss burst_loss detection_probability survival_probability birth_existence",
    "per scan": "clutter_rate",
    "bytes/step": "byte_budget",
    "m/s": "birth_speed_std range_rate_std",
    "m/s²": "acceleration_std",
}
_WORDS = {  # By the end of a key. Any other key is spelt out as it is.
    "network.loss": "message loss",
    "radio.bitrate": "bit rate",
    "radio.kind": "radio",
    "fading_db": "fading",
    "network.range": "radio range",
    "network.connected": "connected nodes",
    "network.hold": "hold of a last message",
    "view.range": "range of the views",
    "objects.count": "number of objects",
    "objects.acceleration_std": "objects' acceleration noise",
    "acceleration_std": "assumed acceleration noise",
    "noise_std": "measurement noise",
    "bias_std": "sensor bias",
    "azimuth_std_deg": "azimuth noise (degrees)",
    "clock_offset_std": "clock offset",
    "birth_position_std": "position spread at birth",
    "birth_speed_std": "speed spread at birth",
    "birth_existence": "existence at birth",
    "confirm_existence": "existence to confirm",
    "clutter_rate": "false alarms",
    "dbscan.eps": "DBSCAN radius",
    "meanshift.bandwidth": "mean-shift bandwidth",
    "w_max": "weight of a new edge",
    "metrics.cutoff": "OSPA cut-off",
    "fusion.labels": "label rule",
    "without": "parts switched off",
    "path": "data set",
    "dt": "length of a step",
    "random": "number of nodes",
}
_MARKERS = (
    *("circle", "square", "diamond", "triangle-up", "triangle-down", "pentagon", "star"),
    *("cross", "x", "hexagon", "triangle-left", "triangle-right", "diamond-tall", "hexagram"),
    *("star-square", "hexagon2", "octagon"),
)
_PLUGIN_COLOURS = ("#b15928", "#c49a00", "#e7298a", "#17becf", "#393b79", "#637939", "#ad494a")
LABEL_COLOURS = (
    *("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b"),
    *("#e377c2", "#bcbd22", "#17becf", "#393b79", "#e7ba52", "#006d2c"),
)
MISTAKE_COLOURS = {"missed": "#e08a00", "false": "#e0301e", "switches": "#a04be0"}


def custom_metrics(studies: Iterable[StoredStudy]) -> dict[str, Quantity]:
    """Return the users' own metrics in some studies. Of two with one name, the first holds."""
    found: dict[str, Quantity] = {}
    for study in studies:
        found |= {name: each for name, each in own_metrics_of(study).items() if name not in found}
    return found


def method_colour(method: str) -> str:
    """Return a colour that depends on the method's name alone."""
    other = _PLUGIN_COLOURS[zlib.crc32(method.encode()) % len(_PLUGIN_COLOURS)]
    return method_named(method).colour or other


def lighter(colour: str, share: float) -> str:
    """Return a colour with some share of white."""
    return "#" + bytes(round(c + share * (255 - c)) for c in bytes.fromhex(colour[1:])).hex()


def method_marker(method: str) -> str:
    """Return the name that Plotly has for a method's marker. No two built-in ones share theirs."""
    place = list(METHODS).index(method) if method in METHODS else zlib.crc32(method.encode())
    return _MARKERS[place % len(_MARKERS)] + "-open" * (method not in METHODS)


def key_words(key: str) -> str:
    """Return a config key in words, such as "message loss"."""
    known = (words for end, words in _WORDS.items() if f".{key}".endswith(f".{end}"))
    return next(known, key.rpartition(".")[2].replace("_", " "))


def key_label(keys: str) -> str:
    """Return the axis label of swept keys: words, and their unit."""
    last = "cutoff" if keys.endswith("metrics.gate") else keys.rpartition(".")[2]
    unit = next((unit for unit, names in _UNITS.items() if last in names.split()), "")
    words = " and ".join(dict.fromkeys(key_words(key.strip()) for key in keys.split(",")))
    return words[:1].upper() + words[1:] + (f" ({unit})" if unit and unit not in words else "")


def values_in_words(values: Mapping[str, Any]) -> str:
    """Return some swept values as a legend or a title has them."""
    return ", ".join(
        dict.fromkeys(f"{key_words(key)} {value_text(v)}" for key, v in values.items())
    )


def rounded(value: Any, digits: int) -> Any:
    """Return a value of a config, with all its numbers cut to so many significant digits."""
    if isinstance(value, dict):
        return {key: rounded(inner, digits) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(inner, digits) for inner in value]
    if isinstance(value, float) and not value.is_integer():
        return float(f"{value:.{max(digits, len(str(int(abs(value)))))}g}")
    return value


def short_values(points: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return sweep points with four significant digits, or as many as keep them apart."""
    for digits in range(4, 17):
        if len(set(map(repr, short := rounded(list(points), digits)))) == len(points):
            return list(short)
    return list(points)


def point_label(results: StoredStudy, point: int) -> str:
    """Return a sweep point as `key=value, ...`."""
    return values_label(short_values(results.manifest["points"])[point])


def point_title(results: StoredStudy, point: int) -> str:
    """Return a sweep point in words, such as "At message loss 0.2"; nothing with no sweep."""
    words = values_in_words(short_values(results.manifest["points"])[point])
    return f"At {words}" * bool(words)


def has_truth(results: StoredStudy) -> bool:
    """Say whether a study has scores. Only recorded detections can come without a truth."""
    inputs = results.manifest["inputs"]
    return not inputs or any(each["track_ids"] for each in inputs)


def is_replay(results: StoredStudy) -> bool:
    """Say whether a study ran on recorded detections."""
    return any("sensors" in each["fitted"] for each in results.manifest["inputs"])


def metric_note(results: StoredStudy) -> str:
    """Say what a study's figures are."""
    config = results.config
    metrics = config.metrics
    swept = {key for point in results.manifest["points"] for key, _ in dotted_items(point)}
    fitted = {each["fitted"].get("metrics.cutoff", 0) for each in results.manifest["inputs"]}
    low, high = metrics.cutoff or min(fitted, default=0), metrics.cutoff or max(fitted, default=0)
    several = f"c = {low:g} to {high:g} m (fitted to each point's data, so they do not compare)"
    parts = {
        "norm": f"{metrics.norm.capitalize()} norm",
        "cutoff": f"c = {low:g} m" if low == high else several,
        "order": f"p = {metrics.order:g}",
        "window": f"window {metrics.window}",
    }
    parts.update({"gate": f"gate {metrics.gate:g} m"} if metrics.gate else {})
    if metrics.switch_cost:
        parts["switch_cost"] = f"switch cost {metrics.switch_cost:g} m"
    parts.update({"visible_only": "only objects in view"} if metrics.visible_only else {})
    parts.update({"radius": f"within {metrics.radius:g} m of each node"} if metrics.radius else {})
    settings = ", ".join(text for key, text in parts.items() if f"metrics.{key}" not in swept)
    settings = settings if has_truth(results) else "there is no truth, and so no score"
    counts = contents_of(results).runs
    span = span_text(counts)
    runs = f"{span} run{'s' * (max(counts) > 1)}" if results.finished else "the runs so far"
    if config.precision:
        wanted = " and ".join(f"±{width:g} in {name}" for name, width in config.precision.items())
        runs += f" (added until {wanted}, or up to a limit)"
    runs += f", seed {config.seed}" * ("seed" not in swept)
    means = "Means ± 95% intervals over" if max(counts) > 1 else "The results of"
    return f"{means} {runs}; {settings}."


def failure_note(results: StoredStudy) -> str:
    """Name the runs that the means lack, if any."""
    failures = results.manifest["failures"]
    lines = [f"run {each['run']} (seed {each['seed']}): {each['cause']}" for each in failures[:10]]
    name = results.config.name
    head = f"INCOMPLETE: {len(failures):,} run(s) of {name} failed every try, and are in no mean."
    return "\n  ".join([head, *lines]) if failures else ""
