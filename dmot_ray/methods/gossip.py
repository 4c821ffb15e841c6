"""`gossip-lmb`, our method for nodes that share their scans."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from dmot_ray.methods.flood import Flood
from dmot_ray.methods.kinds import Algorithm, OwnSettings
from dmot_ray.sections import Probability, listed


class Gossip(Flood):
    """Gossip of scans and labels. docs/gossip.md describes the method."""

    repeats: int = Field(default=2, ge=0, le=10)
    """The most times that a node sends a scan again, in its next messages."""
    residual_loss: Probability = 0.05
    """A node repeats a scan until the probability that all copies are lost is at most this."""
    prune_share: float = Field(default=0.05, ge=0, lt=1)
    """A track is deleted when its existence probability falls to this share of a new track's."""
    gate_probability: float = Field(default=0.999, gt=0, lt=1)
    """Sets the size of the gate in which two nodes' tracks are compared: the probability that
    another node's position for the same track lies inside it."""
    without: Annotated[tuple[Literal["names", "waiting"], ...], BeforeValidator(listed)] = ()
    """Parts of the method to switch off, to measure what each contributes."""


METHODS = {
    "gossip-lmb": Algorithm(
        description=(
            "Nodes share scans, repeat them against loss, and vote on labels; not from the paper"
        ),
        colour="#e011c5",
        code="algorithms.gossip.node:GossipLmb",
        settings=OwnSettings("gossip", Gossip),
        ours=True,
        smooths=True,
        revision=2,
        cost=(250, 3),
    )
}
