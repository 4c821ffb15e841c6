"""The values of the keys left as `auto`, from the detections alone.

Tracklets give a first guess (`guessing`). The central filter then tracks a stretch of the
recording a few times, and each round corrects every sensor's figures (`refining`). The last tracks
also show how objects come and go (`lives`). A key that is given keeps its value throughout.
"""

import dataclasses
import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.config.fitting import keys_to_fit, process_noise, scaled, with_values
from dmot_ray.config.scaling import rounded
from dmot_ray.config.sensors import SensorGroup, ViewShape
from dmot_ray.config.study import Config
from dmot_ray.config.world import Area
from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.replay.agreement import check_agreement
from dmot_ray.replay.concrete import group_settings
from dmot_ray.replay.crossing import find_crossings
from dmot_ray.replay.guessing import (
    Guess,
    SensorFit,
    allow_for_misses,
    first_guess,
    given_tracklets,
)
from dmot_ray.replay.linking import Scales
from dmot_ray.replay.lives import Matched, has_fixed_sources, mean_lifetime, views_come_back
from dmot_ray.replay.nodes import RecordedNode, needs_crossings
from dmot_ray.replay.refining import (
    Meetings,
    allow_for_correlation,
    errs_along_sight,
    meet,
    refine,
    refine_long_misses,
    score_threshold,
    tracks_and_matches,
    while_alive,
    widening_for,
)
from dmot_ray.replay.views import fit_area, fit_view
from dmot_ray.sections import MAX_CLUTTER

_ROUNDS = 3
_MOST_DETECTIONS, _MOST_SCANS, _LEAST_PERIODS = 30_000, 6_000, 40
_DOUBTED_SHARE = 0.4  # The first round tracks without this share of the lowest scores.
_FEW = 0.4  # Of the detections.
_DOUBLINGS, _WIDENINGS = 3, 5
_MENDED = 0.1  # The share of the tracks that a doubling must save.
_USUAL_ENDING = 0.02  # The share of objects that end in a step, until their lifetime is known.
_COASTING_ROUNDS = 2
_CROSSINGS = 4  # Objects that outlast the views live for so many crossings of the area.
_USUAL_LIVES = {
    "survival_probability": 1 - _USUAL_ENDING, "end_outside_view": True, "fixed_sources": False,
}  # fmt: skip
_OF_LIVES = tuple(_USUAL_LIVES)
_GEOMETRY = ("steps", "dt", "area", "kind", "shape", "central_birth")
"""Keys that need no idea of the noise or the motion."""


class Fit(NamedTuple):
    """The nodes, some now of another kind; values by dotted key; and each node's own values."""

    nodes: list[RecordedNode]
    shared: dict[str, Any]
    own: list[dict[str, Any]]


def _stretch(nodes: Sequence[RecordedNode]) -> list[RecordedNode]:
    """Return the nodes over the busiest stretch of time that is quick to track, from time 0."""
    times = np.sort(np.concatenate([node.times[node.scans] for node in nodes]))
    share = min(_MOST_DETECTIONS / len(times), _MOST_SCANS / sum(len(n.times) for n in nodes))
    if share >= 1:
        return list(nodes)
    span = max(node.times[-1] for node in nodes if len(node.times))
    length = max(share * span, _LEAST_PERIODS * statistics.median(node.period for node in nodes))
    start = times[np.argmax(np.searchsorted(times, times + length) - np.arange(len(times)))]
    return [node.during(start, start + length) for node in nodes]


def _one_two_five(value: float) -> float:
    """Return the nearest of ... 0.5, 1, 2, 5, 10 ..., so that like recordings get one cut-off."""
    decade = 10.0 ** math.floor(math.log10(value))
    return rounded(
        min((each * decade for each in (1, 2, 5, 10)), key=lambda x: abs(math.log(x / value)))
    )


def unread_noise(node: RecordedNode) -> str | None:
    """Return the key of a noise that a sensor does not have: that of lengths, or of angles."""
    if "azimuth" not in node.columns:
        return "azimuth_std_deg"
    return None if node.locates else "noise_std"


def _scales(config: Config, nodes: Sequence[RecordedNode], guess: Guess) -> dict[str, Any]:
    """Return the values of the keys of `tracker` and `metrics` that do not depend on the node."""
    pairs = zip(nodes, guess.sensors, strict=True)
    noises = [fit.noise_std for node, fit in pairs if unread_noise(node) != "noise_std"]
    noise = statistics.median(noises or [guess.scales.noise])
    cutoff = _one_two_five(6 * noise)
    limit = None if all(node.locates for node in nodes) else cutoff
    ending = -math.expm1(-guess.dt / guess.lifetime) if guess.lifetime else _USUAL_ENDING
    return {
        "acceleration_std": rounded(process_noise(config, guess.scales.acceleration, guess.dt)),
        "birth_position_std": rounded(1.2 * noise),
        "birth_speed_std": rounded(guess.scales.speed),
        "bias_std": rounded(guess.bias_std),
        "cutoff": cutoff,
        "max_position_std": limit,
        "survival_probability": round(1 - min(rounded(ending), 0.5), 12),
        "end_outside_view": not guess.coasts,
        "fixed_sources": guess.fixed_sources,
    }


def _in_degrees(angle_std: float, correlation: float) -> float:
    return rounded(min(math.degrees(angle_std * widening_for(correlation)), 90))


def _along_with_auto(node: RecordedNode, fit: SensorFit) -> dict[str, Any]:
    """Return the keys that are fitted where another is `auto`, unless they have been changed."""
    group = node.group
    values: dict[str, Any] = {}
    if fit.elevation_std and not group.azimuth_std_deg:
        values["elevation_std_deg"] = _in_degrees(fit.elevation_std, fit.correlation)
    if fit.rate_std and not group.noise_std:
        fastest = np.abs(node.column("range_rate")).max(initial=fit.rate_std)
        values.update(range_rate_std=rounded(fit.rate_std), clutter_speed=rounded(fastest))
    usual = SensorGroup.model_fields
    return {
        key: value for key, value in values.items() if getattr(group, key) == usual[key].default
    }


def _of_sensor(fit: SensorFit) -> dict[str, Any]:
    return {
        "noise_std": rounded(fit.noise_std * fit.widening[0]),
        "azimuth_std_deg": _in_degrees(fit.angle_std * fit.widening[1], fit.correlation),
        "detection_probability": rounded(fit.detection_probability),
        "clutter_rate": rounded(min(max(fit.clutter_rate, 0.01), MAX_CLUTTER)),
        "min_score": fit.min_score,
        "miss_length": fit.miss_length and rounded(fit.miss_length),
    }


def _values(config: Config, nodes: list[RecordedNode], area: Area, guess: Guess | None) -> Fit:
    """Return what each key that is `auto` stands for, as far as is known."""
    common = {
        "miss_length": None,
        "central_birth": True,
        **_USUAL_LIVES,
        **(_scales(config, nodes, guess) if guess else {}),
    }
    shared: dict[str, Any] = (
        {"area": area.model_dump(mode="json", exclude_none=True)} if config.area == "auto" else {}
    )
    for key in keys_to_fit(config):
        if key.startswith(("tracker.", "metrics.")) and (name := key.partition(".")[2]) in common:
            shared[key] = common[name]
    ranged, own = any(node.locates for node in nodes), []
    for number, node in enumerate(nodes):
        known = {**common, **(_of_sensor(guess.sensors[number]) if guess else {})}
        known["central_birth"] = node.locates or not ranged
        given = node.group.model_dump(mode="json")
        values = {
            key: known[key] for key, value in given.items() if value == "auto" and key in known
        }
        values.update(_along_with_auto(node, guess.sensors[number]) if guess else {})
        if node.group.view.shape == "auto":
            now = {**given, **values}
            is_ray = unread_noise(node) == "noise_std"
            angle_std = math.radians(now["azimuth_std_deg"]) if is_ray else 0.0
            noise_std = 0.0 if is_ray else now["noise_std"]
            view = fit_view(node.scoring(now["min_score"]), area, noise_std, angle_std)
            values["view"] = ViewShape(**view).model_dump(mode="json")
        changes = {
            key: known[key]
            for key, value in {**config.tracker.model_dump(mode="json"), **given["tracker"]}.items()
            if value == "auto" and (key in given["tracker"] or known[key] != common[key])
        }
        own.append({**values, **({"tracker": changes} if changes else {})})
    return Fit(nodes, shared, own)


def _trial(config: Config, fit: Fit, sample: Sequence[RecordedNode], dt: float) -> Config:
    """Return a config of plain nodes that tracks the sample."""
    steps = math.ceil(max(node.times[-1] for node in sample if len(node.times)) / dt) + 1
    groups = [group_settings(node, own) for node, own in zip(sample, fit.own, strict=True)]
    plain = {"fusion.at": [0], "sweep": {}, "steps": steps, "dt": dt, "sensors": groups}
    plain["tracker.learn"] = ["clutter"] if config.tracker.learns("clutter") else False
    return scaled(with_values(config, {**fit.shared, **plain}))


def _fill_in_absent(sample: Sequence[RecordedNode], fits: list[SensorFit]) -> None:
    """Give a sensor with no detection in the sample the figures of the middle one of its kind."""
    for number, node in enumerate(sample):
        if not len(node.scans) and not fits[number].is_crossed:
            pairs = zip(sample, fits, strict=True)
            alike = [
                own for other, own in pairs if len(other.scans) and other.columns == node.columns
            ]
            alike = sorted(alike, key=lambda own: own.noise_std) or [fits[number]]
            fits[number] = alike[len(alike) // 2]


def _is_open_bearing(node: RecordedNode) -> bool:
    return unread_noise(node) == "noise_std" and not node.group.azimuth_std_deg


def _wide_enough(
    guess: Guess, found: list[Meetings], tracked: Callable[[Guess], list[Meetings]]
) -> tuple[Guess, list[Meetings]]:
    """Widen the noise of bearings for as long as their rays then meet clearly better.

    A sensor's own jitter is far below what sensors disagree by, and the rays alone cannot show
    that. With too little noise there is no track, or one for each pair of sensors.
    """
    for _ in range(_WIDENINGS):
        sensors = [
            dataclasses.replace(own, angle_std=3 * own.angle_std, least=(3 * own.angle_std,) * 2)
            for own in guess.sensors
        ]
        scales = guess.scales._replace(noise=3 * guess.scales.noise)
        again = tracked(wider := guess._replace(sensors=sensors, scales=scales))
        (tracks, matches), (fewer, more) = map(tracks_and_matches, (found, again))
        if matches and more <= (1 + _MENDED) * matches and fewer >= (1 - _MENDED) * tracks:
            break
        guess, found = wider, again
    return guess, found


def _more_agile(
    guess: Guess, found: list[Meetings], tracked: Callable[[Guess], list[Meetings]]
) -> tuple[Guess, list[Meetings]]:
    """Double the acceleration for as long as that mends broken tracks.

    The likeliest acceleration is that of the calm majority. Objects that stop and start break
    their tracks under it, and so do errors that all sensors share.
    """
    for _ in range(_DOUBLINGS):
        scales = guess.scales._replace(acceleration=2 * guess.scales.acceleration)
        again = tracked(bolder := guess._replace(scales=scales))
        (tracks, matches), (fewer, more) = map(tracks_and_matches, (found, again))
        if fewer > (1 - _MENDED) * tracks or tracks - fewer < 2 or more < matches:
            break
        guess, found = bolder, again
    return guess, found


def _lives(
    config: Config,
    guess: Guess,
    sample: Sequence[RecordedNode],
    found: list[Meetings],
    trial: Callable[[Guess], Config],
) -> Guess:
    """Find how objects come and go. If tracks then coast, count the misses again.

    Rays and rings alone tell nothing of that, as a false track of theirs can last too.
    """
    noises = [own.noise_std for n, own in zip(sample, guess.sensors, strict=True) if n.locates]
    matched = Matched.of(sample, found)
    if not noises or not len(matched.first):
        return guess
    tried = trial(guess)
    lifetime = mean_lifetime(matched, tried.steps * guess.dt, max(n.period for n in sample))
    guess = guess._replace(lifetime=lifetime, fixed_sources=has_fixed_sources(matched, max(noises)))
    is_open = any(key.endswith("end_outside_view") for key in keys_to_fit(config))
    if not is_open or not views_come_back(tried, sample):
        return guess
    # Tracks then break far sooner than objects end.
    crossing = max(tried.field.size) / guess.scales.speed
    guess = guess._replace(lifetime=_CROSSINGS * crossing, coasts=True)
    for _ in range(_COASTING_ROUNDS):
        found = meet(with_values(trial(guess), {"tracker.confirm_existence": 0.5}), sample)
        for node, own, meetings in zip(sample, guess.sensors, found, strict=True):
            refine_long_misses(node, own, meetings)
    return guess


def _given_scales(config: Config, node: RecordedNode) -> Scales:
    tracker, noise = config.tracker_of(node.group), node.group.noise_std
    if node.kind in ("range-bearing", "radar") and len(node.scans):
        across = math.radians(node.group.azimuth_std_deg) * float(np.median(node.column("range")))
        noise = max(noise, across)
    return Scales(noise, tracker.birth_speed_std, tracker.acceleration_std)


def _say_what_is_explained(
    sample: Sequence[RecordedNode], fits: Sequence[SensorFit], account: Account
) -> None:
    pairs = [(n.scoring(own.min_score), own) for n, own in zip(sample, fits, strict=True)]
    detections = sum(len(node.scans) for node, _ in pairs)
    share = max(
        1 - sum(len(n.times) * own.clutter_rate for n, own in pairs) / max(detections, 1), 0
    )
    text = f"{share:.0%} of the detections, and takes the rest for clutter."
    if share >= _FEW:
        account.note(f"The fitted model explains {text}")
    else:
        cure = "If they are not, give noise_std and tracker.acceleration_std."
        account.warn(f"the fitted model explains only {text} {cure}")


def fit(config: Config, nodes: list[RecordedNode], dt: float, account: Account) -> Fit:
    """Fit all that is `auto` in a config, but the step and the number of steps."""
    waiting = [key for key in keys_to_fit(config) if key.rpartition(".")[2] not in _GEOMETRY]
    if all("azimuth" not in node.columns for node in nodes):
        waiting = [key for key in waiting if not key.endswith("azimuth_std_deg")]
    scoring = [node.scoring(node.group.min_score) for node in nodes]
    crossings = None
    if needs_crossings(nodes) and (waiting or config.area == "auto"):
        crossings = find_crossings(scoring, dt)
    if crossings and not config.tracker.bias_std:
        crossings = crossings.with_offsets()
    area = config.area
    if area == "auto":
        area = fit_area(nodes, crossings.points if crossings else None, account)
    sample = _stretch(scoring)
    guess = first_guess(sample, crossings, area, dt) if waiting else None
    needed = [key for key in waiting if not key.endswith(_OF_LIVES)]
    if guess is None and needed:
        raise InputError(
            "no sensor's detections line up from scan to scan, so nothing can be fitted to them. "
            f"Check the columns that were taken, or give values for {', '.join(needed)}."
        )
    if guess is None:
        scales = [_given_scales(config, node) for node in sample]
        points = given_tracklets(sample, scales, dt)
        check_agreement(sample, points, [each.noise for each in scales], account)
        return _values(config, nodes, area, None)
    if crossings:
        allow_for_misses(scoring, guess.sensors, crossings)
    choosing = [
        node.group.min_score == "auto" and not np.isnan(node.scores).all() for node in sample
    ]
    for node, own, chooses in zip(sample, guess.sensors, choosing, strict=True):
        own.min_score = float(np.nanquantile(node.scores, _DOUBTED_SHARE)) if chooses else None

    def trial(guess: Guess) -> Config:
        return _trial(config, _values(config, nodes, area, guess), sample, dt)

    def tracked(guess: Guess) -> list[Meetings]:
        return while_alive(meet(trial(guess), sample))

    for turn in range(_ROUNDS):
        found = tracked(guess)
        if not (turn or crossings) and sum(map(_is_open_bearing, sample)) == len(sample) > 1:
            guess, found = _wide_enough(guess, found, tracked)
        if turn == _ROUNDS - 1 and any(key.endswith(".acceleration_std") for key in waiting):
            guess, found = _more_agile(guess, found, tracked)
        for number, meetings in enumerate(found):
            node, own = sample[number], guess.sensors[number]
            if choosing[number]:
                own.min_score = score_threshold(node, own, meetings)
            polar = not turn and node.group.kind == "auto" and errs_along_sight(node, meetings)
            refine(node, own, meetings)
            if polar:
                sample[number] = node.in_polar_form()
                nodes = [*nodes[:number], nodes[number].in_polar_form(), *nodes[number + 1 :]]
    if config.detections.correlated_errors:
        for node, own, meetings in zip(sample, guess.sensors, found, strict=True):
            allow_for_correlation(node, own, meetings)
    if any(key.endswith(_OF_LIVES) for key in waiting):
        guess = _lives(config, guess, sample, found, trial)
    _say_what_is_explained(sample, guess.sensors, account)
    check_agreement(sample, guess.points, [own.noise_std for own in guess.sensors], account)
    _fill_in_absent(sample, guess.sensors)
    return _values(config, nodes, area, guess)
