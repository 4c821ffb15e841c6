"""Which of a stored study's results are of revised tracks, and the mark that says so."""

import math

from dmot_ray.config.keys import dotted_items
from dmot_ray.studies.stored.results import StoredStudy


def lag_at(study: StoredStudy, point: int, method: str) -> float:
    """Return the seconds for which a method has revised its tracks, which may be infinite."""
    fusion = study.config.fusion
    lag = dict(dotted_items(study.manifest["points"][point])).get("fusion.lag", fusion.lag)
    built_in = fusion.built_in(method)
    return built_in.lag(fusion.model_copy(update={"lag": lag})) if built_in else 0.0


def lag_text(lag: float) -> str:
    """Return a lag as the config has it."""
    return "all" if math.isinf(lag) else f"{lag:g}"


def marked(method: str, lag: float) -> str:
    """Return a method's name, with any lag."""
    if not lag:
        return method
    return f"{method} (lag {lag_text(lag)}{'' if math.isinf(lag) else ' s'})"


def title_at(study: StoredStudy, point: int, method: str) -> str:
    """Return a method's name at a sweep point, with any lag."""
    return marked(method, lag_at(study, point, method))
