"""Settings of the scores."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from dmot_ray.metrics.base import Metric, quantity_of
from dmot_ray.metrics.registry import KEY_COLUMNS, METRICS, Quantity
from dmot_ray.plugins import build, built_in_or_plugin, load_class
from dmot_ray.sections import (
    MAX_STEPS,
    Positive,
    PositiveOrAuto,
    Section,
)

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,59}")
_TAKEN = {*KEY_COLUMNS, "runs", "study", "minus", "speed_up", "progress", "time", "cardinality"}


class CustomMetric(Section):
    """A metric of your own. docs/plugins.md says how to write one."""

    metric: Annotated[str, AfterValidator(built_in_or_plugin("metrics", ()))]
    """A subclass of `dmot_ray.Metric`, as `module:Class` or an entry point."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments of the class."""


class Metrics(Section):
    """OSPA, OSPA(2), GOSPA, trajectory GOSPA, MOTA, IDF1 and HOTA, on positions."""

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
    switch_cost: Positive | None = None
    """The cost γ of a switch of tracks in trajectory GOSPA, in m. If it is set, that metric is
    worked out, with `cutoff` and `order`."""
    visible_only: bool = False
    """Score only the objects that some connected sensor has in view. A track within `gate` of an
    object out of view counts neither for nor against its method."""
    radius: Positive | None = None
    """Score each node only on the objects within this distance of it, in m. A track that follows an
    object further off, or that is further off itself and follows none, does not count."""
    reference: str | None = None
    """The method from which paired differences are taken. If unset, it is `cdp-wgl`, or else the
    first method."""
    reference_study: str | None = None
    """The results folder of another study that has the method `reference`, on the same scenario
    and seed. Its scores are copied into this study's folder."""
    custom: dict[str, CustomMetric] = Field(default_factory=dict, max_length=50)
    """Your own metrics, by the name of each one's column: letters, digits and `_`."""

    @model_validator(mode="after")
    def _free_names(self, info: ValidationInfo) -> Self:
        for name in self.custom:
            if not _NAME.fullmatch(name):
                raise ValueError(
                    f"custom: the name '{name}' must begin with a letter, and have up to 60 "
                    "letters, digits and _"
                )
            stored = (info.context or {}).get("stored")  # A later release may have taken the name.
            others = {each.lower() for each in self.custom if each != name}
            taken = _TAKEN | others | set(() if stored else METRICS)
            if name.lower() in taken or name.endswith("_ci95"):  # Some systems' files ignore case.
                raise ValueError(f"custom: '{name}' is the name of another column")
        return self

    def built(self) -> dict[str, Metric]:
        """Import and make the user's own metrics."""
        return {
            name: build(load_class(each.metric, "metrics"), each.options)
            for name, each in self.custom.items()
        }

    def own_quantities(self) -> dict[str, Quantity]:
        """Return what the tables need to know of them."""
        return {name: quantity_of(metric, name) for name, metric in self.built().items()}
