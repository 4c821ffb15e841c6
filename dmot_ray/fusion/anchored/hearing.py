"""What a node can tell about the network from who it hears, and when."""

import math

from dmot_ray.fusion.anchored.records import Model, Nodes
from dmot_ray.fusion.anchored.statistics import add, shrunk
from dmot_ray.numerics.compile import leaf
from dmot_ray.numerics.types import Ints


@leaf
def _beyond_chance(count: float, expected: float, gate: float) -> bool:
    """Say whether a Poisson count is too high for its mean, by Chernoff's bound."""
    if count <= expected:
        return False
    return expected == 0 or count - expected - count * math.log(count / expected) < math.log(
        1 - gate
    )


@leaf
def listen(nodes: Nodes, senders: Ints, ages: Ints, model: Model) -> bool:
    """Note who is heard, and say whether a cut has healed.

    It has if many senders come back at once, after a silence that losses do not explain.
    """
    constants, network = model.constants, model.network
    loss = min(max(shrunk(network.gaps, 0.0, 1.0), 1 - constants.gate), constants.gate)
    silence = max(constants.pickup, math.log(1 - constants.gate) / math.log(loss))
    returned = 0.0
    for node in senders:
        gap = model.tick - nodes[node].heard - 1 if nodes[node].known else 0
        network.senders += not nodes[node].known
        add(network.gaps, 0 < gap <= constants.pickup, 1.0)
        returned += gap > silence
        network.uneven |= gap > 0
        nodes[node].heard, nodes[node].known = model.tick, True
    for age in ages:
        network.uneven |= age > 0
    healed = returned >= constants.cut_off * network.senders and _beyond_chance(
        returned, shrunk(network.returns, 0.0, 1.0), constants.gate
    )
    add(network.returns, 0.0 if healed else returned, 1.0)
    return healed
