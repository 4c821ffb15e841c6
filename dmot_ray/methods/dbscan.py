"""The paper's baselines that cluster by DBSCAN."""

from typing import Literal

from dmot_ray.methods.kinds import Clustering, OwnSettings
from dmot_ray.sections import Fit, PositiveOrAuto, Section


class Dbscan(Section):
    """Clustering by DBSCAN."""

    eps: PositiveOrAuto | Fit = 30.0
    """The radius of a neighbourhood, in m. `auto` chooses it from the estimates at every step.
    `fit`, the default on your own data, is 3 times the sensors' error."""
    engine: Literal["scikit-learn", "compiled"] = "scikit-learn"
    """Which implementation runs. Both give the same clusters."""


_DBSCAN = Clustering(
    description="DBSCAN",
    code="fusion.clusterers:Dbscan",
    settings=OwnSettings("dbscan", Dbscan, length="eps", search=(3, 5)),
    shared=("one_per_node",),
    cost=(700, 5),
    libraries=("sklearn.cluster",),
)
METHODS = {
    "dbscan-wgl": _DBSCAN.variant("weighted", "#00795a"),
    "dbscan-unweighted": _DBSCAN.variant("unweighted", "#66c2a5"),
}
