"""Learning each node's noise and bias from how its estimates differ from the others'."""

import math

from dmot_ray.fusion.anchored.constants import Rules
from dmot_ray.fusion.anchored.records import (
    AGES,
    BESIDE,
    LEVELS,
    Anchor,
    Errors,
    Habits,
    Learnt,
    LocalTrack,
    Node,
    Nodes,
    Noise,
    Noises,
    Scene,
    Tracks,
)
from dmot_ray.fusion.anchored.statistics import (
    TINY,
    Centre,
    add,
    add_point,
    ball_volume,
    cube_volume,
    fade,
    fade_points,
    log_variance,
    middle,
    shrunk,
    square_per_axis,
)
from dmot_ray.models.points import (
    Point,
    dimensions_of,
    put,
    square,
    zero_like,
)
from dmot_ray.numerics.compile import helper, inlined, leaf
from dmot_ray.numerics.ordering import (
    select,
    zeros,
)

_SAMPLE = 256  # The most estimates whose nearest neighbours are sought for the first guess.
_SAME = 1e-6  # Of the variance.
_CROWD = 0.025  # The squared gap between objects over the scene's, if a node sees about ten.


@inlined
def _learn_excess(value: Point, variance: float, of_all: Centre, own: Noise, pooled: Noise) -> None:
    """Compare an estimate with the mean of the others. The less precise side takes the blame."""
    others = of_all.weight - 1 / variance
    if others > 0:
        apart = value - (1 / others) * (of_all.total - (1 / variance) * value)
        expected = variance + 1 / others
        if square(apart) < _SAME * expected:  # One feed under two names tells nothing of errors.
            return
        excess = log_variance(apart) - math.log(expected)
        add(own.excess, excess + math.log(own.factor), variance / expected)
        add(pooled.excess, excess + math.log(pooled.factor), variance / expected)


@leaf
def learn_from(track: LocalTrack, anchor: Anchor, node: Node, errors: Errors) -> None:
    """Learn from a fresh estimate of an anchor that other nodes have fresh estimates of too."""
    if not errors.jumps.weight:
        return
    now = track.now
    own = node.noises
    pooled = errors.ages[track.age]
    add(errors.variances, math.log(now.position_variance), 1.0)
    _learn_excess(now.position, now.position_variance, anchor.fresh, own.position, pooled.position)
    if not math.isnan(track.sent.velocity.x):
        _learn_excess(
            now.velocity, now.velocity_variance, anchor.velocity, own.velocity, pooled.velocity
        )
    if anchor.reported:
        offset = now.position + node.bias - middle(anchor.fresh)
        add_point(node.offsets, offset, 1.0)
        add(node.squares, square_per_axis(offset), 1.0)


@leaf
def squared_side(scene: Scene) -> float:
    """Return the size of the scene. Places spread evenly over a square have 1 / 12 as variance."""
    return 12 * shrunk(scene.spread, 0.0, TINY)


@helper
def _usual_gaps(tracks: Tracks) -> tuple[float, float]:
    """Return the median squared gap to another node's nearest estimate, and to the node's own."""
    count = min(len(tracks), _SAMPLE)
    if not count:
        return math.inf, math.inf
    nearest, own = zeros(count), zeros(count)
    for t in range(count):
        nearest[t] = own[t] = math.inf
        for u in range(len(tracks)):
            apart = square(tracks[u].sent.position - tracks[t].sent.position)
            if tracks[u].node != tracks[t].node:
                nearest[t] = min(nearest[t], apart)
            elif u != t:
                own[t] = min(own[t], apart)
    return select(nearest, count, count // 2), select(own, count, count // 2)


@helper
def _guess_jump(tracks: Tracks, scene: Scene, dt: float, rules: Rules, errors: Errors) -> None:
    """Guess the noise before any track has jumped, from how near other nodes' estimates lie.

    If they lie no nearer than chance would put them, there are two cases. In a crowd that several
    nodes see, they are still nearer than a node's own, and the noise may be as large as its gaps.
    Otherwise the nodes see different objects, and it is at most the way made in a few steps.
    """
    dimensions = dimensions_of(scene.places.total)
    gap, spacing = _usual_gaps(tracks)
    variance = gap / (2 * dimensions)  # Of two estimates, on every axis.
    covered = ball_volume(gap, dimensions) * len(tracks)
    by_chance = covered > rules.ghost * cube_volume(squared_side(scene), dimensions)
    errors.crowding = 0.0
    if by_chance and gap < spacing < _CROWD * squared_side(scene):
        variance = errors.crowding = spacing / (2 * dimensions)
    elif by_chance and scene.speeds.total:
        way = shrunk(scene.speeds, 0.0, TINY) * (rules.pickup * dt) ** 2
        variance = min(variance, way)
    errors.jump = max(variance, TINY) if variance < math.inf else 1.0


@leaf
def _set_noise(noise: Noise, jump: float, factor: float, weight: float) -> None:
    noise.jump = math.exp(shrunk(noise.jumps, math.log(jump), weight))
    noise.factor = math.exp(shrunk(noise.excess, math.log(factor), weight))


@inlined
def _set_relative_noise(noise: Noise, weight: float) -> None:
    """Do the same with priors of 1, at which a node stays until something is learnt of it."""
    noise.jump = math.exp(shrunk(noise.jumps, 0.0, weight)) if noise.jumps.total else 1.0
    noise.factor = math.exp(shrunk(noise.excess, 0.0, weight)) if noise.excess.total else 1.0


@helper
def estimate_noises(
    tracks: Tracks, scene: Scene, dt: float, rules: Rules, nodes: Nodes, errors: Errors
) -> None:
    """Estimate the noise of each age, with the age before as its prior, and that of each node."""
    if errors.jumps.weight:
        errors.jump = math.exp(errors.jumps.total / errors.jumps.weight)
    else:
        _guess_jump(tracks, scene, dt, rules, errors)
    errors.variance = math.exp(shrunk(errors.variances, math.log(errors.jump), rules.prior))
    first = errors.ages[0]
    for noise, guess in ((first.position, errors.jump), (first.velocity, errors.jump / dt**2)):
        jump = math.exp(noise.jumps.total / noise.jumps.weight) if noise.jumps.weight else guess
        _set_noise(noise, jump, max(errors.crowding / errors.jump, 1.0), rules.prior)
    for age in range(1, len(errors.ages)):
        now = errors.ages[age]
        before = errors.ages[age - 1]
        _set_noise(now.position, before.position.jump, before.position.factor, rules.prior)
        _set_noise(now.velocity, before.velocity.jump, before.velocity.factor, rules.prior)
    for n in range(len(nodes)):
        _set_relative_noise(nodes[n].noises.position, rules.prior)
        _set_relative_noise(nodes[n].noises.velocity, rules.prior)


@inlined
def _chance_offset(node: Node, usual: float, lasting: float) -> float:
    """Return the variance of a node's mean offset about its bias, if errors last so many steps."""
    count = node.offsets.weight
    scatter = node.squares.total - count * square_per_axis(middle(node.offsets))
    variance = (max(scatter, 0.0) + lasting * usual) / (count + lasting)
    return variance * lasting / max(count, lasting)


@leaf
def estimate_biases(errors: Errors, rules: Rules, nodes: Nodes) -> None:
    """Shrink each node's mean offset by how much the nodes' offsets exceed chance."""
    if not len(nodes):
        return
    excess = weight = 0.0
    for n in range(len(nodes)):
        offsets = nodes[n].offsets
        if offsets.weight:
            by_chance = _chance_offset(nodes[n], errors.variance, rules.prior)
            excess += offsets.weight * (square_per_axis(middle(offsets)) - by_chance)
            weight += offsets.weight
    variance = max(excess, 0.0) / max(weight, TINY)
    total = zero_like(nodes[0].bias)
    count = 0
    for n in range(len(nodes)):
        node = nodes[n]
        share = 0.0
        if node.offsets.weight:
            share = variance / (variance + _chance_offset(node, errors.variance, rules.prior))
            count += 1
        put(node.bias, share * middle(node.offsets))
        node.bias_variance = (1 - share) * variance
        total = total + node.bias
    for n in range(len(nodes)):  # A bias that all share cannot be seen, and is taken to be 0.
        if nodes[n].offsets.weight:
            put(nodes[n].bias, nodes[n].bias - (1 / count) * total)


@inlined
def _fade_noises(noises: Noises, kept: float) -> None:
    for noise in (noises.position, noises.velocity):
        fade(noise.jumps, kept)
        fade(noise.excess, kept)


@inlined
def _fade_habits(habits: Habits, kept: float) -> None:
    for state in range(len(habits.hits)):
        fade(habits.hits[state], kept)
    fade(habits.reports, kept)


@leaf
def forget(kept: float, nodes: Nodes, learnt: Learnt) -> None:
    """Keep a share of the weight of all that has been learnt."""
    for n in range(len(nodes)):
        _fade_noises(nodes[n].noises, kept)
        _fade_habits(nodes[n].habits, kept)
        fade(nodes[n].pace.scans, kept)
        fade_points(nodes[n].offsets, kept)
        fade(nodes[n].squares, kept)
    for age in range(AGES):
        _fade_noises(learnt.errors.ages[age], kept)
    _fade_habits(learnt.lives.habits, kept)
    fade_points(learnt.scene.places, kept)
    for mean in (
        learnt.network.gaps,
        learnt.network.returns,
        learnt.rhythm.updates,
        learnt.rhythm.beats,
        learnt.rhythm.scans,
        learnt.errors.jumps,
        learnt.errors.variances,
        learnt.scene.spread,
        learnt.scene.speeds,
        learnt.smoothing.manoeuvres,
        learnt.smoothing.gain,
        learnt.lives.endings,
    ):
        fade(mean, kept)
    for origin in range(BESIDE + 1):
        fade(learnt.lives.births[origin], kept)
    for level in range(LEVELS):
        learnt.smoothing.losses[level] *= kept
