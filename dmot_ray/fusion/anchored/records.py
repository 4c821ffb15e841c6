"""The tables that an anchored fuser keeps. Variances are per axis."""

from typing import Annotated

from dmot_ray.fusion.anchored.statistics import Centre, Mean
from dmot_ray.models.points import Point
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats

FRESH, COASTING, GONE = range(3)
"""The states of a local track: updated by a measurement, merely predicted, or not sent."""
BESIDE = 3
"""The origin of an anchor that began beside a reported one.

The origins 0, 1 and 2 stand for a local track first sent 1, 2 or more steps after its birth.
"""
LEVELS = 5
"""The smoothers of an anchor. The first does not smooth."""
AGES = 6
"""The classes of local tracks by their sightings: 1, 2 to 3, 4 to 7, and so on."""
SIDES = 8
"""Of the polygon that stands for a node's view."""


class State(Record):
    """A position and a velocity, with their variances."""

    position: Point
    velocity: Point
    position_variance: float
    velocity_variance: float


class LocalTrack(Record):
    """A local track.

    Attributes:
        label: Its own, and `node` its sender.
        sent: Its last estimate, as of the step `made`; the variances are 0 unless they were shared.
        made: That step.
        tick: When that estimate arrived.
        now: That estimate at the present step, less its node's bias.
        counts: Whether it was in its node's last message, and that is recent enough to use.
        fresh: Whether it has just arrived, updated by a measurement.
        state: `FRESH`, `COASTING` or `GONE` in its node's last message; `before` in the one before.
        jump: How far its last estimate lay from its own prediction.
        steady: Whether that jump has just come, and the track is no longer new.
        sightings: Its fresh estimates so far, `age` their class, and `seen` the step of the last.
        begun: The step of its birth, from its label.
        anchor: Its anchor, or -1; `bond` is the log odds of that against the next best.
        home: The anchor that it has mostly had, or -1; `votes` is that anchor's lead.
        spent: Whether its label names no anchor any more, because it has moved home.
    """

    label: int
    node: int
    made: int
    tick: int
    state: int
    before: int
    anchor: int
    home: int
    counts: bool
    fresh: bool
    steady: bool
    spent: bool
    sent: State
    now: State
    jump: Point
    sightings: int
    begun: int
    age: int
    seen: int
    bond: float
    votes: int


class Smoother(Record):
    """A Kalman filter at constant velocity, and the covariance of its position and velocity."""

    state: State
    covariance: float


class Anchor(Record):
    """A fused track.

    Attributes:
        state: What is reported, with the variances of the plain mean of its estimates.
        smoothers: From the one that does not smooth to the slowest.
        position: The mean of its estimates, weighted by precision; so is `velocity`.
        fresh: The same mean of the positions of the fresh ones, whose number is `hits`.
        holders: The number of its estimates.
        sightings: The number of fresh estimates that it has ever had.
        alive: The chance that its object exists; `ended` that it did. Or else it never did.
        standing: The log odds that it is an object and not a ghost; `vote` is this step's.
        shadow: The log odds in this step that it is a local tracker's twin of a senior anchor.
        origin: Up to `BESIDE`; `lone` is whether it began with one estimate.
        born: The tick at which it was founded.
        idle: Steps since its last fresh estimate, which came from the node `spotter`.
        period: The longest of the nodes that hold it, or last did.
        first_alike: The tick since which it has been like a senior anchor, up to `last_alike`.
        label: Its name, or -1.
        reported: Whether it has ever been reported; `shown` is whether it is now.
        faint: Whether it has been seen again after misses that had it taken for ended.
        dead: Whether it is deleted at the end of this step.
    """

    state: State
    smoothers: Annotated[Table[Smoother], LEVELS]
    position: Centre
    velocity: Centre
    fresh: Centre
    hits: int
    sightings: int
    holders: int
    alive: float
    ended: float
    standing: float
    vote: float
    shadow: float
    origin: int
    lone: bool
    born: int
    idle: int
    spotter: int
    period: int
    first_alike: int
    last_alike: int
    label: int
    reported: bool
    shown: bool
    faint: bool
    dead: bool


class Noise(Record):
    """What is learnt of errors in position, or in velocity, at one age or of one node.

    An estimate's variance is the product of `jump` and `factor`, both of its age and of its node.

    Attributes:
        jumps: The log variance of the jumps of fresh estimates; a node's is relative.
        excess: The log of the variance of errors over that of jumps, from disagreement.
        jump: The present estimate from `jumps`, no longer a log; so is `factor` from `excess`.
    """

    jumps: Mean
    excess: Mean
    jump: float
    factor: float


class Noises(Record):
    """The noise in position and that in velocity."""

    position: Noise
    velocity: Noise


class Habits(Record):
    """What is learnt both of each node and of all together.

    Attributes:
        hits: How often a track on an object is fresh, by its state in the message before.
        reports: How often an object in view has a track.
    """

    hits: Annotated[Table[Mean], GONE + 1]
    reports: Mean


class Pace(Record):
    """When a node scans.

    Attributes:
        scans: How often its message has an estimate that jumps.
        period: The steps from one scan to the next that follow from this.
        since_scan: Steps since it scanned, or should have.
        since_jump: Its messages since an estimate jumped; `last_gap` is that between the last two.
        followed: Whether its message of this step has a known track, and one that `jumped`.
        rested: Whether that message follows no scan.
    """

    scans: Mean
    period: int
    since_scan: int
    since_jump: int
    last_gap: int
    followed: bool
    jumped: bool
    rested: bool


class Node(Record):
    """A sender.

    Attributes:
        heard: The tick of its last message, if it is `known`.
        noises: Relative to those of all nodes.
        pace: Of its scans.
        habits: What else is learnt of it.
        offsets: Its estimates less the fused positions; `squares` has their squares, per axis.
        bias: The part of their mean that is not chance, and `bias_variance` its uncertainty.
        reach: The furthest that its estimates have been in each direction, if it `has_view`.
    """

    heard: int
    known: bool
    noises: Noises
    pace: Pace
    habits: Habits
    offsets: Centre
    squares: Mean
    bias: Point
    bias_variance: float
    reach: Annotated[Floats, SIDES]
    has_view: bool


class Network(Record):
    """What the arrivals of messages have shown.

    Attributes:
        senders: The number of nodes ever heard.
        gaps: How often a message follows a few lost ones.
        returns: How many senders come back from a long silence in a step.
        uneven: Whether a message has been lost or late, so that nodes may hear different things.
        renaming: The tick at which all anchors are named anew, after a cut has healed.
    """

    senders: int
    gaps: Mean
    returns: Mean
    uneven: bool
    renaming: int


class Clock(Record):
    """The time.

    Attributes:
        step: The present step, and `elapsed` the steps since the last call.
        tick: The number of calls so far.
        dt: Seconds in a step.
        period: The steps from one scan of a usual node to its next.
    """

    step: int
    elapsed: int
    tick: int
    dt: float
    period: int


class Rhythm(Record):
    """When the nodes scan, all taken together.

    Attributes:
        updates: How often an estimate shows a jump; `beats` how often that comes at a steady rate.
        scans: How often a message has an estimate that jumps.
    """

    updates: Mean
    beats: Mean
    scans: Mean


class Errors(Record):
    """The errors of all nodes' estimates.

    Attributes:
        ages: The noise of local tracks, by their class of age.
        jumps: The log variance of all jumps in position, and `jump` that variance.
        variances: The same for the errors of estimates, with `variance`.
        crowding: The first guess at that variance, if the scene began as a crowd; else 0.
    """

    ages: Annotated[Table[Noises], AGES]
    jumps: Mean
    jump: float
    variances: Mean
    variance: float
    crowding: float


class Scene(Record):
    """Where the estimates are, and how fast.

    Attributes:
        places: Their mean place; `spread` is their squared distance from it, per axis.
        speeds: Their squared speed, per axis.
    """

    places: Centre
    spread: Mean
    speeds: Mean


class Smoothing(Record):
    """How the objects move, and so how much to smooth.

    Attributes:
        manoeuvres: The product of two nodes' jumps on one object, which is its own doing.
        manoeuvre: The variance that this adds to a position in a step.
        gain: The share of their disagreement that local trackers lose in one update.
        losses: How badly each smoother predicts, and `level` the best.
    """

    manoeuvres: Mean
    manoeuvre: float
    gain: Mean
    losses: Annotated[Floats, LEVELS]
    level: int


class Lives(Record):
    """How objects begin and end, and how the nodes follow them.

    Attributes:
        habits: Of all nodes together.
        endings: How often an object ends.
        births: How often a new anchor proves real, by its origin.
    """

    habits: Habits
    endings: Mean
    births: Annotated[Table[Mean], BESIDE + 1]


class Learnt(Record):
    """All that is learnt of the whole scene. A stage is given only the parts that it needs."""

    network: Network
    rhythm: Rhythm
    errors: Errors
    scene: Scene
    smoothing: Smoothing
    lives: Lives


Tracks = Table[LocalTrack]
Anchors = Table[Anchor]
Nodes = Table[Node]
