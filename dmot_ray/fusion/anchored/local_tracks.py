"""Following each local track from message to message, and bringing it to the present."""

import math
from typing import NamedTuple

from dmot_ray.fusion.anchored.constants import Rules
from dmot_ray.fusion.anchored.pace import are_noisy
from dmot_ray.fusion.anchored.records import (
    AGES,
    COASTING,
    FRESH,
    GONE,
    Clock,
    Errors,
    LocalTrack,
    Node,
    Nodes,
    Noise,
    Rhythm,
    Scene,
    Tracks,
)
from dmot_ray.fusion.anchored.statistics import (
    TINY,
    add,
    add_point,
    log_variance,
    middle,
    shrunk,
    square_per_axis,
)
from dmot_ray.models.labels import STEP_SHIFT
from dmot_ray.models.points import (
    Point,
    position_at,
    put,
    square,
    velocity_at,
    zero_like,
)
from dmot_ray.models.state import (
    Axes,
)
from dmot_ray.numerics.compile import inlined, leaf
from dmot_ray.numerics.types import Floats, Ints

_RESOLUTION = 1e-10  # Numbers that differ by this share are equal but for rounding.


class News(NamedTuple):
    """The estimates of a step.

    Attributes:
        rows: (n,) that of each one's local track.
        states: (n, size) as of the present.
        variances: (n, 2) of position and of velocity, if they are shared; else it has no rows.
        ages: (n,) in steps.
        axes: Of the states.
    """

    rows: Ints
    states: Floats
    variances: Floats
    ages: Ints
    axes: Axes


@leaf
def drop_silent(present: Ints, tick: int, memory: int, tracks: Tracks) -> tuple[int, int]:
    """Close up the tracks that were sent within `memory` ticks, or are `present` a tick later.

    Returns their number, and that of the present labels that have none. Both ascend by label.
    """
    kept = known = i = 0
    for t in range(len(tracks)):
        label = tracks[t].label
        while i < len(present) and present[i] < label:
            i += 1
        is_present = i < len(present) and present[i] == label
        i += is_present
        if tick - tracks[t].tick <= memory + is_present:
            if kept < t:
                tracks[kept] = tracks[t]
            kept += 1
            known += is_present
    return kept, len(present) - known


@leaf
def take_in(present: Ints, count: int, blank: LocalTrack, tracks: Tracks, rows: Ints) -> None:
    """Give each `present` label its row, where the first `count` tracks make way for the new ones.

    The table has just enough rows for all.
    """
    old = count - 1
    i = len(present) - 1
    for t in range(len(tracks) - 1, -1, -1):
        if i < 0:
            break
        rows[i] = t
        if old < 0 or tracks[old].label < present[i]:
            tracks[t] = blank
            _begin(present[i], tracks[t])
        else:
            if old < t:
                tracks[t] = tracks[old]
            old -= 1
        i -= tracks[t].label == present[i]


@inlined
def _begin(label: int, track: LocalTrack) -> None:
    track.label = label
    track.begun = label >> STEP_SHIFT
    track.anchor = track.home = -1


@inlined
def _coasts(
    moved: Point, old: Point, new: Point, seconds: float, usual: float, gate: float
) -> bool:
    """Say whether a track kept its speed and, as even in a turn, moved by its mean velocity."""
    aside = moved - 0.5 * seconds * (new + old)
    faster = seconds * (math.sqrt(square(new)) - math.sqrt(square(old)))
    return max(square(aside), faster * faster) <= gate * (usual + gate * square(moved))


@inlined
def _learn_jump(of_node: Noise, of_age: Noise, size: float) -> None:
    """Learn from the log variance of a jump."""
    add(of_age.jumps, size - math.log(of_node.jump or 1.0), 1.0)
    add(of_node.jumps, size - of_age.jumps.total / of_age.jumps.weight, 1.0)


@inlined
def _follow(
    position: Point,
    velocity: Point,
    seconds: float,
    rules: Rules,
    track: LocalTrack,
    node: Node,
    errors: Errors,
    rhythm: Rhythm,
) -> None:
    """Take the next estimate of a known track, so many seconds on, and learn from its jump."""
    sent = track.sent
    age = errors.ages[track.age]
    moved = position - sent.position
    if math.isnan(velocity.x):
        velocity = (1 / seconds) * moved
    if not math.isnan(sent.velocity.x):
        usual = node.noises.position.jump * age.position.jump if errors.jumps.weight else 0.0
        coasts = _coasts(moved, sent.velocity, velocity, seconds, usual, 1 - rules.gate)
        add(rhythm.updates, not coasts, 1.0)
        node.pace.followed = True
        if not coasts:
            node.pace.jumped = True
            put(track.jump, moved - seconds * sent.velocity)
            track.steady = track.sightings >= rules.pickup
            size = log_variance(track.jump)
            add(errors.jumps, size, 1.0)
            _learn_jump(node.noises.position, age.position, size)
            _learn_jump(node.noises.velocity, age.velocity, log_variance(velocity - sent.velocity))
        elif are_noisy(rhythm, rules):
            track.state = COASTING
    put(sent.velocity, velocity)


@leaf
def observe(
    news: News,
    clock: Clock,
    rules: Rules,
    tracks: Tracks,
    nodes: Nodes,
    errors: Errors,
    rhythm: Rhythm,
) -> None:
    """Enter a step's estimates in their tracks, and add their jumps to `errors` and `rhythm`."""
    for t in range(len(tracks)):
        track = tracks[t]
        track.fresh = track.steady = False
        if nodes[track.node].heard == clock.tick:
            track.before = track.state
            track.state = GONE
    for i in range(len(news.rows)):
        track = tracks[news.rows[i]]
        made = clock.step - news.ages[i]
        position = position_at(news.states, i, news.axes)
        velocity = velocity_at(news.states, i, news.axes)
        if not math.isnan(velocity.x):  # The inbox has moved it to the present.
            position = position - news.ages[i] * clock.dt * velocity
        track.state = FRESH
        track.tick = clock.tick
        if not track.sightings:
            put(track.sent.velocity, velocity)
            track.before = FRESH
        elif made > track.made:
            seconds = (made - track.made) * clock.dt
            _follow(position, velocity, seconds, rules, track, nodes[track.node], errors, rhythm)
        put(track.sent.position, position)
        track.made = made
        track.fresh = track.state == FRESH
        if len(news.variances):
            track.sent.position_variance = news.variances[i, 0]
            track.sent.velocity_variance = news.variances[i, 1]
        if track.fresh:
            track.sightings += 1
            track.seen = made
            track.age += track.age < AGES - 1 and track.sightings == 2 << track.age


@leaf
def survey(tracks: Tracks, scene: Scene) -> None:
    """Add the places and speeds of the fresh estimates to the `scene`."""
    for t in range(len(tracks)):
        sent = tracks[t].sent
        if tracks[t].fresh:
            add_point(scene.places, sent.position, 1.0)
            add(scene.spread, square_per_axis(sent.position - middle(scene.places)), 1.0)
            if not math.isnan(sent.velocity.x):
                add(scene.speeds, square_per_axis(sent.velocity), 1.0)


@leaf
def bring_to_present(
    node: Node,
    errors: Errors,
    scene: Scene,
    manoeuvre: float,
    clock: Clock,
    rules: Rules,
    track: LocalTrack,
) -> None:
    """Set a track's estimate for this step, less its node's bias, and its variances."""
    now, sent = track.now, track.sent
    own = node.noises
    age = errors.ages[track.age]
    of_position = age.position.factor * own.position.factor
    of_velocity = age.velocity.factor * own.velocity.factor
    now.position_variance = of_position * age.position.jump * own.position.jump
    now.velocity_variance = of_velocity * age.velocity.jump * own.velocity.jump
    if rules.without.weights:
        now.position_variance = errors.variance
    put(now.velocity, sent.velocity)
    if math.isnan(sent.velocity.x):
        put(now.velocity, zero_like(sent.velocity))
        now.velocity_variance += shrunk(scene.speeds, 0.0, TINY)
    late = (clock.step - track.made) * clock.dt
    put(now.position, sent.position - node.bias + late * now.velocity)
    # A tracker's errors in position and in velocity point the same way, so their sizes add.
    unseen = clock.step - track.seen
    drift = unseen * clock.dt * math.sqrt(now.velocity_variance)
    now.position_variance = (math.sqrt(now.position_variance) + drift) ** 2 + unseen * manoeuvre
    if sent.position_variance > 0 and not rules.without.weights:
        now.position_variance = of_position * sent.position_variance
        now.velocity_variance = of_velocity * max(sent.velocity_variance, TINY)
        if track.tick < clock.tick:
            silence = (clock.step - track.tick) * clock.dt
            now.position_variance += silence**2 * now.velocity_variance
    rounding = _RESOLUTION**2 * (square(now.position) + clock.dt**2 * square(now.velocity))
    now.position_variance = max(now.position_variance, rounding)
    now.velocity_variance = max(now.velocity_variance, rounding / clock.dt**2)
