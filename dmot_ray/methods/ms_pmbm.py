"""`ms-pmbm`, a fusion centre that keeps many hypotheses of whole trajectories."""

from pydantic import Field

from dmot_ray.methods.kinds import Central, OwnSettings
from dmot_ray.sections import NonNegative, Positive, Section


class Pmbm(Section):
    """The trajectory PMBM filter. docs/trajectories.md describes it."""

    births_per_second: Positive | None = None
    """The new objects that it expects in the whole area. If unset, a sensor's view expects as many
    in a scan as the LMB filter starts: `tracker.birth_existence` for each false alarm, or for one
    measurement if there are fewer, up to `tracker.birth_rate`."""
    first_objects: Positive | None = None
    """The objects that it expects at the first step. If unset, they are the births of a mean life,
    of at most 100 steps."""
    hypotheses: int = Field(default=200, ge=1, le=10_000)
    """The most global hypotheses of one cluster of tracks."""
    prune: float = Field(default=1e-4, ge=0, le=0.01)
    """A hypothesis is dropped if its weight is below this share of the heaviest one's."""
    merge_distance: NonNegative = 0.1
    """Hypotheses merge if their tracks are this close, as a squared distance in standard
    deviations. The heavier keeps its past."""


METHODS = {
    "ms-pmbm": Central(
        description="Centralised trajectory PMBM on raw measurements: best where objects meet",
        colour="#7a7a7a",
        settings=OwnSettings("pmbm", Pmbm),
        code="filters:make_pmbm_filter",
        smooths=True,
        times_lmb=6,
    )
}
