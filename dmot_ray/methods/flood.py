"""`flood-lmb`, the centre's filter at every node."""

from pydantic import Field

from dmot_ray.methods.kinds import Algorithm, OwnSettings
from dmot_ray.sections import MAX_STEPS, Section


class Flood(Section):
    """Flooding of raw scans: every node filters the scans of all the nodes that it hears."""

    silence: int = Field(default=5, ge=0, le=MAX_STEPS)
    """The number of steps for which the tracks in a sensor's view are kept alive while nothing is
    heard from that sensor."""


METHODS = {
    "flood-lmb": Algorithm(
        description="Every node runs the multi-sensor LMB on the scans that are flooded to it",
        colour="#4d6a8a",
        code="algorithms.flood:FloodLmb",
        settings=OwnSettings("flood", Flood),
        all_filter=False,
        smooths=True,
        revision=2,
        cost=(150, 10),
    )
}
