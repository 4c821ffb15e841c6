"""Where on the Earth, and when, the sweep points of a stored study are."""

import datetime
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from dmot_ray.config.places import Degrees
from dmot_ray.config.sweep import sweep_points
from dmot_ray.models.frames import Frame
from dmot_ray.studies.stored.results import StoredStudy

# Formats 1 to 8 have these facts only in the words of an input's account.
_ORIGIN = re.compile(r"x = y = 0 is at latitude (\S+), longitude (\S+)\.")
_WINDOW = re.compile(r"Window: (\S+) to \S+, in [\d,]+ steps of (\S+) (?:recorded )?s\.")


class Clock(NamedTuple):
    """The user's time of step 0, the user's seconds in a step, and whether those are dates."""

    start: float
    step: float
    dated: bool


def input_at(results: StoredStudy, point: int) -> Mapping[str, Any]:
    """Return what the manifest says of a point's recorded data; nothing, if it has none."""
    return next((each for each in results.manifest["inputs"] if point in each["points"]), {})


def _said(given: Mapping[str, Any], pattern: re.Pattern[str]) -> re.Match[str] | None:
    return next(filter(None, map(pattern.fullmatch, given.get("account", ()))), None)


def frame_at(results: StoredStudy, point: int) -> Frame | None:
    """Return the frame of a sweep point, if its origin is known."""
    config = sweep_points(results.config, stored=True)[point].config
    given = input_at(results, point)
    origin = config.anchor
    if origin is None and "origin" in given.get("fitted", {}):
        origin = Degrees(**given["fitted"]["origin"])
    if origin is None and (said := _said(given, _ORIGIN)):
        origin = Degrees(lat=float(said[1]), lon=float(said[2]))
    return origin.frame(config.dimensions) if origin else None


def clock_at(results: StoredStudy, point: int, dt: float) -> Clock:
    """Return the clock of a sweep point whose steps last `dt` simulated seconds."""
    given = input_at(results, point)
    if "clock" in given:
        return Clock(**given["clock"])
    if not (said := _said(given, _WINDOW)):
        return Clock(0.0, dt, dated=False)
    step = dt * results.config.data.speed_up
    if said[1].endswith("Z"):
        return Clock(datetime.datetime.fromisoformat(said[1]).timestamp(), step, dated=True)
    return Clock(float(said[1]), step, dated=False)
