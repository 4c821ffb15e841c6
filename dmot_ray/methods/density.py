"""`gci-lmb` and `aa-lmb`, the field's two rules of consensus on densities."""

import dataclasses
from typing import Literal

from pydantic import Field

from dmot_ray.methods.kinds import Algorithm, OwnSettings
from dmot_ray.sections import MAX_STEPS, Positive, Probability, Section


class DensityFusion(Section):
    """What the two rules of density fusion have in common."""

    min_existence: Probability = 0.005
    """A track is sent while its existence probability is at least this."""
    confirm_existence: Probability = 0.3
    """A fused track is reported while its existence probability is above this."""
    distance: Literal["mahalanobis", "kl"] = "mahalanobis"
    """The distance by which tracks with different labels are matched. `mahalanobis` is half the
    squared Mahalanobis distance under the sum of their covariances, and `kl` is their symmetric
    Kullback-Leibler divergence."""
    unmatched_cost: Positive = 2.5
    """The cost of leaving a track unmatched. Two tracks can match at a distance of up to twice
    this."""
    patience: int = Field(default=2, ge=0, le=MAX_STEPS)
    """The number of steps for which a node goes on reporting a track without hearing that any
    sensor has it in view."""
    late_weight: float = Field(default=0.3, ge=0.01, le=1)
    """A late message's weight is multiplied by this for each step of its age."""


class Aa(DensityFusion):
    """The arithmetic average of LMB densities."""

    gaussian: Literal["heaviest", "moments"] = "heaviest"
    """A track is sent as one Gaussian: the `heaviest` of its mixture, or one with the mixture's
    mean and covariance (`moments`)."""


class Gci(DensityFusion):
    """Generalised covariance intersection of LMB densities."""

    gaussian: Literal["heaviest", "moments"] = "moments"
    """A track is sent as one Gaussian: the `heaviest` of its mixture, or one with the mixture's
    mean and covariance (`moments`)."""
    absent_existence: float = Field(default=0.001, gt=0, lt=1)
    """The existence probability that a node is taken to give to a track which lies in its view, and
    which it does not send."""


_CONSENSUS = Algorithm(
    code="algorithms.density.consensus:DensityConsensus",
    shared=("rounds",),
    revision=2,
    cost=(250, 3),
)
METHODS = {
    "gci-lmb": dataclasses.replace(
        _CONSENSUS,
        description=(
            "Consensus on LMB densities by generalised covariance intersection, with feedback"
        ),
        colour="#8c510a",
        settings=OwnSettings("gci", Gci),
    ),
    "aa-lmb": dataclasses.replace(
        _CONSENSUS,
        description="Consensus on LMB densities by their arithmetic average, with feedback",
        colour="#8f9a00",
        settings=OwnSettings("aa", Aa),
        crosses_rays=False,  # An average of rays is no crossing.
    ),
}
