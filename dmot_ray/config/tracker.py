"""Settings of the trackers."""

from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from dmot_ray.config.places import Place
from dmot_ray.errors import suggest
from dmot_ray.plugins import built_in_or_plugin
from dmot_ray.sections import (
    Auto,
    Fit,
    NonNegative,
    Positive,
    PositiveOrAuto,
    Probability,
    RunLength,
    Section,
    listed,
)

MOTION_MODELS = ("constant-velocity", "constant-turn", "imm")
TRACKER_SCALES = ("acceleration_std", "birth_position_std", "birth_speed_std")
"""The keys of `tracker` that can be fitted to any data, and that a plug-in tracker may ask for."""
TURN_SCALES = ("turn_acceleration_std", "birth_turn_rate_std")
Lesson = Literal["motion", "detection", "clutter", "noise"]


def _lessons(value: Any) -> Any:
    value = listed(value) if isinstance(value, str) else value
    for name in value if isinstance(value, list | tuple) else ():
        if name not in (known := get_args(Lesson)):
            raise ValueError(f"'{name}' cannot be learnt. {suggest(str(name), known)}")
    return value


class Imm(Section):
    """Interacting multiple models. The manoeuvring one turns, and has the tracker's own noise."""

    quiet_share: float = Field(default=0.03, ge=1e-4, le=1)
    """What `acceleration_std` is multiplied by for the straight and the still model."""
    memory: Positive = 20.0
    """The mean time, in s, after which an object draws its model anew. It may draw the same."""
    shares: tuple[Positive, NonNegative, NonNegative] = (0.3, 0.6, 0.1)
    """How often the manoeuvring, the straight and the still model are drawn, also at birth."""


class Tracker(Section):
    """The local tracker of every node. The centralised filter `ms-lmb` has these settings too.

    A group of sensors can override them in `sensors.N.tracker`. Of such overrides, `ms-lmb` reads
    only `miss_length`, `bias_std`, `azimuth_bias_std_deg` and `central_birth`.
    """

    kind: Annotated[str, AfterValidator(built_in_or_plugin("trackers", ("lmb",)))] = "lmb"
    """`lmb`, the built-in labelled multi-Bernoulli filter, or the name of a plug-in."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments of a plug-in tracker."""
    motion: Annotated[str, AfterValidator(built_in_or_plugin("motions", MOTION_MODELS))] = (
        "constant-velocity"
    )
    """`constant-velocity`, `constant-turn`, `imm` or a plug-in. With `imm`, each track has a
    manoeuvring, a straight and a still model, and weighs them by how well they predict. A
    plug-in tracker is then given `constant-velocity`."""
    imm: Imm = Imm()
    """The models of `motion: imm`."""
    motion_options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments of a plug-in motion model."""
    learn: Annotated[bool | tuple[Lesson, ...], BeforeValidator(_lessons)] = False
    """What a filter learns as it runs, starting from the configured values: the process noise
    (`motion`), and each sensor's `detection` probability, `clutter` rate and `noise`. With `true`
    it learns all four."""
    fixed_sources: bool | Auto = True
    """Where `clutter` is learnt, whether something that never moves, and that only one sensor
    locates, is taken for a false source. Say false if objects may stand still from the start, in
    one sensor's view. `auto` compares such tracks with those that recorded sensors share."""
    filter: Literal["ekf", "ukf"] = "ekf"
    """The extended or the unscented Kalman filter, for the turn model and for sensors that measure
    angles. The EKF is compiled; the UKF runs in NumPy. The turns of `imm` always use the EKF."""
    acceleration_std: PositiveOrAuto = 5.0
    """The process noise that the filter assumes. With `constant-velocity` and `imm` it is the root
    of the spectral density of white acceleration, in m/s^1.5: in t seconds the velocity changes by
    this times √t, whatever the step. With `constant-turn` it is in m/s²: the standard deviation of
    an acceleration that is drawn anew for each step. At a `dt` of 1 s the two are alike."""
    vertical_share: float = Field(default=1.0, gt=0, le=100)
    """With `dimensions: 3`, what `acceleration_std` and `birth_speed_std` are multiplied by along
    z. About 0.1 suits aircraft."""
    turn_acceleration_std: NonNegative | Fit = 0.05235987755982988
    """Process noise of the turn rate, drawn anew for each step, in rad/s² (π/60). `fit`, the
    default on your own data, scales that by `acceleration_std` over `birth_speed_std` and `dt`."""
    survival_probability: Annotated[float, Field(gt=0, le=1)] | Auto = 0.95
    """The probability that an object survives from one step to the next. `auto` follows from how
    long the tracks of recorded detections last."""
    mean_lifetime: Positive | None = None
    """The mean life of an object, in s. If it is set, `survival_probability` is not read, and is
    exp(−`dt` / this), so that the model is the same at any `dt`."""
    birth_rate: Positive = 0.5
    """The number of births that a node expects in a scan. It is shared among the measurements that
    no track explains."""
    births_per_second: Positive | None = None
    """The same in a second. If it is set, `birth_rate` is not read."""
    birth_existence: float = Field(default=0.03, gt=0, le=1)
    """The largest existence probability of a new track."""
    birth_points: tuple[Place, ...] = Field(default=(), max_length=1000)
    """Fixed places, each written as a sensor's `position` is, where a track is born at every step
    with `birth_existence`. If there are none, tracks are born at the measurements that no track
    explains."""
    birth_position_std: PositiveOrAuto = 12.0
    """Standard deviation of a new track's position, in m. For sensors of ranges or angles it
    follows from the measurement noise instead, but for a radar in a plane."""
    birth_speed_std: PositiveOrAuto = 12.0
    """Standard deviation of a new track's velocity on each axis, in m/s."""
    birth_turn_rate_std: NonNegative | Fit = 0.1
    """Standard deviation of a new track's turn rate, in rad/s. `fit`, the default on your own data,
    scales that by `acceleration_std` over `birth_speed_std`."""
    confirm_existence: Probability = 0.5
    """A track is reported while its existence probability is above this."""
    prune_existence: float = Field(default=1e-5, ge=1e-12, le=0.5)
    """A track is deleted when its existence probability falls to this."""
    end_outside_view: bool | Auto = True
    """If true, a track ends when it leaves the sensor's view. If false, it coasts there: it is
    predicted on with no measurements. With `auto` it coasts if the views of recorded sensors often
    leave a place and come back to it."""
    detection_outside_view: Probability = 0.2
    """The detection probability assumed of a track that coasts outside the view."""
    association: Literal["gibbs", "murty", "belief-propagation"] = "gibbs"
    """Tracks that compete for measurements form a group. This key chooses how measurements are
    associated with tracks in a group that is larger than `exact_limit`."""
    max_hypotheses: int = Field(default=1000, ge=1, le=100_000)
    """For one such group, the number of sweeps of the Gibbs sampler, or of best hypotheses that
    Murty's algorithm finds."""
    exact_limit: int = Field(default=8, ge=0, le=14)
    """A group with at most this number of tracks, or of measurements, is solved exactly."""
    weak_ratio: float = Field(default=0.05, ge=0, le=0.2)
    """A group too large to solve exactly is first split at the pairs of a track and a measurement
    whose odds are below this. Those pairs are solved to first order."""
    gate: Positive = 25.0
    """The squared Mahalanobis distance within which a measurement may belong to a track."""
    max_components: int = Field(default=5, ge=1, le=100)
    """The most Gaussians in the mixture of one track. Sensors that measure less than a position
    raise it to as many as their new tracks have, but for `bearing` in a plane."""
    prune_component: float = Field(default=1e-5, ge=0, le=0.01)
    """A Gaussian is deleted from a track's mixture if its weight is below this."""
    merge_distance: NonNegative = 4.0
    """Gaussians within this squared Mahalanobis distance are merged."""
    max_position_std: Positive | Auto | None = None
    """A track is reported only while the uncertainty of its x and y, as a root mean square
    distance, is within this, in m. If unset, there is no such limit; but where a sensor measures
    only `angles` or only a `range`, or in space a `bearing`, it is 3 to 10 times the sensors'
    usual error."""
    miss_length: RunLength | Auto | None = None
    """The mean length of a streak of misses that the filter assumes, in scans. If unset, it assumes
    that misses are independent."""
    bias_std: NonNegative | Auto = 0.0
    """The expected size of a sensor's bias, in m. If it is above 0, `ms-lmb` learns each sensor's
    bias from the other sensors."""
    azimuth_bias_std_deg: float = Field(default=0.0, ge=0, le=90)
    """The expected size of a sensor's bias in bearing and in elevation, in degrees. If it is above
    0, `ms-lmb` learns that bias too."""
    central_birth: bool | Auto = True
    """Whether a sensor's measurements start tracks in `ms-lmb` and in node algorithms, or only
    update them. With `auto`, bearings start tracks only where no sensor measures more."""

    def learns(self, what: Lesson) -> bool:
        """Say whether something is learnt."""
        return self.learn if isinstance(self.learn, bool) else what in self.learn
