"""Settings of the scores."""

from typing import Literal

from pydantic import Field

from dmot_ray.config.base import (
    MAX_STEPS,
    Positive,
    PositiveOrAuto,
    Section,
)


class Metrics(Section):
    """OSPA, OSPA(2), GOSPA, MOTA, IDF1 and HOTA, on positions."""

    cutoff: PositiveOrAuto = 100.0
    """The cut-off c of OSPA, OSPA(2) and GOSPA, in m. A larger error counts as c."""
    order: float = Field(default=1.0, ge=1, le=4)
    """The order p of OSPA, OSPA(2) and GOSPA."""
    window: int = Field(default=10, ge=1, le=MAX_STEPS)
    """The number of steps over which OSPA(2) compares tracks."""
    norm: Literal["euclidean", "manhattan"] = "euclidean"
    """The distance between two positions. The paper's tables probably use `manhattan`."""
    gate: Positive | None = None
    """The distance within which MOTA and IDF1 match a track to an object, in m. If unset, it is
    `cutoff`."""
    visible_only: bool = False
    """Score only the objects that some connected sensor has in view. A track within `gate` of an
    object out of view counts neither for nor against its method."""
