"""The LMB prediction: each Gaussian moves, and a track lives on as far as it survives.

    r <- r sum_c w_c p_c,        w_c <- w_c p_c / sum_c w_c p_c,

where p_c is the survival probability; with `end_outside_view`, times the chance of being in view.
"""

from typing import Any

from dmot_ray.models.banks import by_modes
from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.motion import (
    Motion,
    MotionModel,
    compiled_motion,
    predict_gaussian,
    standing_still,
)
from dmot_ray.models.sight import chance_within
from dmot_ray.models.state import StateSpace
from dmot_ray.models.switching import Switching, SwitchingMotion, predict_bank
from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.numerics.records import Table, copy_of
from dmot_ray.numerics.types import Floats
from dmot_ray.tracking.tables import Station, Tables, swap_tracks

AnyMotion = Table[Motion] | Table[Switching]


def compiled_for_filter(model: MotionModel) -> AnyMotion | None:
    """Return a model as `move` takes it; None if only Python can apply it."""
    return model.record() if isinstance(model, SwitchingMotion) else compiled_motion(model)


def still_for_filter(like: MotionModel) -> AnyMotion:
    """Return the motion that leaves the tracks of some model as they are."""
    if not isinstance(like, SwitchingMotion):
        return standing_still(like)
    still = like.record()
    still["models"]["seconds"] = 0.0
    return still


def modes_of(model: MotionModel) -> tuple[float, ...]:
    """Return the probability of each of a model's modes, for a new track."""
    return tuple(model.shares.tolist()) if isinstance(model, SwitchingMotion) else (1.0,)


def with_more_noise(motion: AnyMotion, factor: float, space: StateSpace) -> AnyMotion:
    """Return a copy whose noise of position and velocity is multiplied by a factor."""
    scaled: Any = copy_of(motion)
    models = scaled["models"] if "models" in scaled.dtype.names else scaled
    models["noise"][..., : space.size, : space.size] *= factor
    return scaled  # type: ignore[no-any-return]


def _predict_each(mixture: Table[Gaussian], motion: Motion, _: Floats) -> None:
    for c in range(len(mixture)):
        predict_gaussian(mixture[c], motion)


def _predict_banks(mixture: Table[Gaussian], switching: Switching, modes: Floats) -> None:
    for first in range(0, len(mixture), len(modes)):
        predict_bank(mixture[first : first + len(modes)], switching)


_predict = by_modes(_predict_each, _predict_banks)


@in_place
def move(lmb: Tables, motion: AnyMotion) -> None:
    """Predict every Gaussian, which no sensor has then been found to see."""
    for t in range(lmb.used[0]):
        mixture = lmb.mixtures[lmb.tracks[t].slot][: lmb.tracks[t].size]
        _predict(mixture, motion[0], lmb.rules[0].modes)
        for c in range(len(mixture)):
            mixture[c].in_view = 0.0


@leaf
def in_view_of(station: Station, corners: Floats, gaussian: Gaussian) -> float:
    """Return the chance that a Gaussian is in a sensor's view, taking the border as straight."""
    own = corners[station.corners[0] : station.corners[1]]
    sight = station.instrument.sight
    return float(chance_within(sight, station.wedge, own, gaussian, sight.axes))


@in_place
def survive(lmb: Tables, probability: float, only_in_view: bool) -> None:
    """Apply a survival probability; with `only_in_view`, times each Gaussian's `in_view`."""
    for t in range(lmb.used[0]):
        track = lmb.tracks[t]
        total = 0.0
        mixture = lmb.mixtures[track.slot]
        for c in range(track.size):
            total += mixture[c].weight * (mixture[c].in_view if only_in_view else 1.0)
        track.existence *= probability * min(total, 1.0)
        for c in range(track.size if total > 0.0 else 0):
            mixture[c].weight *= (mixture[c].in_view if only_in_view else 1.0) / total


@in_place
def drop_tracks(lmb: Tables, level: float) -> None:
    """Drop the tracks whose existence is no more than `level`. The others keep their order."""
    kept = 0
    for t in range(lmb.used[0]):
        if lmb.tracks[t].existence > level:
            swap_tracks(lmb.tracks[kept], lmb.tracks[t])
            kept += 1
    lmb.used[0] = kept
