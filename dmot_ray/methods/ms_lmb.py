"""`ms-lmb`, the fusion centre against which the other methods are measured."""

from dmot_ray.methods.kinds import Central

METHODS = {
    "ms-lmb": Central(
        description="Centralised multi-sensor LMB on raw measurements: the yardstick",
        colour="#222222",
        code="filters:make_central_filter",
        smooths=True,
    )
}
