"""Each anchor's state: Kalman filters on the mean of its estimates, and the choice of one."""

import math

import numpy as np

from dmot_ray.fusion.anchored.constants import Rules
from dmot_ray.fusion.anchored.records import (
    LEVELS,
    Anchor,
    Anchors,
    Clock,
    Errors,
    Scene,
    Smoother,
    Smoothing,
    Tracks,
)
from dmot_ray.fusion.anchored.statistics import (
    TINY,
    add,
    add_point,
    clear,
    middle,
    shrunk,
)
from dmot_ray.models.points import (
    Point,
    dimensions_of,
    dot,
    put,
    square,
    zero_like,
)
from dmot_ray.numerics.compile import helper, inlined, leaf
from dmot_ray.numerics.types import Ints


@leaf
def estimate_manoeuvre(errors: Errors, period: int, rules: Rules, smoothing: Smoothing) -> None:
    """Set the variance that an object's own manoeuvres add to its position in a step."""
    smoothing.manoeuvre = max(shrunk(smoothing.manoeuvres, errors.jump, rules.prior), 0.0) / period


@inlined
def _predict_smoother(seconds: float, noise: float, smoother: Smoother) -> None:
    """Move on by white noise in acceleration, which adds `noise` to the variance of velocity."""
    state = smoother.state
    put(state.position, state.position + seconds * state.velocity)
    state.position_variance += seconds * (
        2 * smoother.covariance + seconds * (state.velocity_variance + noise / 3)
    )
    smoother.covariance += seconds * (state.velocity_variance + noise / 2)
    state.velocity_variance += noise


@helper
def predict(
    errors: Errors, scene: Scene, manoeuvre: float, clock: Clock, rules: Rules, anchors: Anchors
) -> None:
    """Move the anchors on. A smoother's process noise is that which gives it its time scale."""
    seconds = clock.elapsed * clock.dt
    noises = np.empty(LEVELS)
    for level in range(1, LEVELS):
        scale = clock.period * rules.time_scales[level]
        noises[level] = clock.elapsed * errors.variance / (scale**4 * clock.dt**2)
    for a in range(len(anchors)):
        anchor = anchors[a]
        for level in range(1, LEVELS):
            _predict_smoother(seconds, noises[level], anchor.smoothers[level])
        state = anchor.state
        plain = anchor.smoothers[0].state
        if anchor.born == clock.tick - 1 and not square(state.velocity):  # None is known yet.
            state.velocity_variance += shrunk(scene.speeds, 0.0, TINY)
        put(plain.position, plain.position + seconds * plain.velocity)
        put(state.position, state.position + seconds * state.velocity)
        spread = math.sqrt(state.position_variance) + seconds * math.sqrt(state.velocity_variance)
        state.position_variance = spread**2 + clock.elapsed * manoeuvre
        state.velocity_variance += clock.elapsed * manoeuvre / clock.dt**2
        clear(anchor.position)
        clear(anchor.velocity)
        clear(anchor.fresh)
        anchor.holders = anchor.hits = 0
        anchor.shadow = 0.0


@inlined
def take_means(anchor: Anchor) -> None:
    """Put an anchor at the mean of its estimates, if it has any."""
    if anchor.holders:
        state = anchor.state
        put(state.position, middle(anchor.position))
        put(state.velocity, middle(anchor.velocity))
        state.position_variance = 1 / anchor.position.weight
        state.velocity_variance = 1 / anchor.velocity.weight


@inlined
def _correct(position: Point, variance: float, smoother: Smoother) -> None:
    state = smoother.state
    error = position - state.position
    total = state.position_variance + variance
    of_position = state.position_variance / total
    of_velocity = smoother.covariance / total
    put(state.position, state.position + of_position * error)
    put(state.velocity, state.velocity + of_velocity * error)
    state.position_variance = of_position * variance
    state.velocity_variance = max(state.velocity_variance - of_velocity * smoother.covariance, 0.0)
    smoother.covariance = of_velocity * variance


@leaf
def judge(
    anchor: Anchor,
    tracks: Tracks,
    members: Ints,
    errors: Errors,
    rules: Rules,
    smoothing: Smoothing,
) -> None:
    """Learn from the steady estimates of an anchor, and score each smoother's prediction.

    Errors of estimates last, so to predict the next estimate one would not smooth at all. Errors of
    measurements do not. A tracker of gain K jumps by K times its measurement's distance from its
    prediction, which gives the measurement back.
    """
    jumps = predictions = measured = zero_like(anchor.state.position)
    count = weight = products = 0.0
    gain = min(max(shrunk(smoothing.gain, 1.0, rules.prior * errors.jump), TINY), 1.0)
    for t in members:
        track = tracks[t]
        if track.steady:
            prediction = track.now.position - track.jump
            precision = 1 / track.now.position_variance
            products += dot(track.jump, jumps)
            jumps = jumps + track.jump
            predictions = predictions + prediction
            measured = measured + precision * (prediction + (1 / gain) * track.jump)
            weight += precision
            count += 1
    if count > 1:
        pairs = count * (count - 1) / 2
        add(smoothing.manoeuvres, products / (pairs * dimensions_of(jumps)), 1.0)
        for t in members:
            if tracks[t].steady:
                aside = tracks[t].now.position - tracks[t].jump - (1 / count) * predictions
                smoothing.gain.total -= dot(tracks[t].jump - (1 / count) * jumps, aside)
                smoothing.gain.weight += square(aside)
    if count and anchor.reported:
        for level in range(LEVELS):
            error = (1 / weight) * measured - anchor.smoothers[level].state.position
            smoothing.losses[level] += math.sqrt(square(error) * weight)


@leaf
def correct(
    tracks: Tracks, members: Ints, level: int, tick: int, rules: Rules, anchor: Anchor
) -> None:
    """Update an anchor's smoothers with its estimates, and give it the state of one `level`.

    A smoother that has lost the estimates starts again.
    """
    take_means(anchor)
    for t in members:
        if tracks[t].fresh:
            add_point(anchor.fresh, tracks[t].now.position, 1 / tracks[t].now.position_variance)
            anchor.hits += 1
    if anchor.holders:
        anchor.smoothers[0].state = anchor.state
    if anchor.hits:
        gate = rules.normal_gate * anchor.state.position_variance
        for slower in range(1, LEVELS):
            smoother = anchor.smoothers[slower]
            _correct(middle(anchor.fresh), 1 / anchor.fresh.weight, smoother)
            lost = square(smoother.state.position - anchor.state.position) > gate
            if lost or anchor.born == tick:
                smoother.state = anchor.state
                smoother.covariance = 0.0
    put(anchor.state.position, anchor.smoothers[level].state.position)
    put(anchor.state.velocity, anchor.smoothers[level].state.velocity)


@leaf
def best_level(smoothing: Smoothing) -> int:
    """Return the smoother that has predicted best."""
    best = 0
    for level in range(LEVELS):
        if smoothing.losses[level] < smoothing.losses[best]:
            best = level
    return best
