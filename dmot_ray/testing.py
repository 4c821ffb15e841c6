"""The contract of each plug-in interface, as a function to call from your own tests.

Each takes what a config would name (`module:Class`, an entry point or a built-in name) or the class
itself, and the plug-in's options. It raises `AssertionError` with the rule that was broken.
A class that declares `supported_dimensions` is checked in each of them.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from dmot_ray.config.loading import load_config
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.filters import make_motion, make_tracker
from dmot_ray.methods.custom import method_of
from dmot_ray.models.estimates import Estimates, Inbox, checked_estimates
from dmot_ray.models.history import History
from dmot_ray.models.labels import pack_label
from dmot_ray.models.motion import MotionModel
from dmot_ray.models.scans import Scan
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.state import StateSpace, moved_on, positions_of, states_of
from dmot_ray.models.streams import StreamKey
from dmot_ray.models.unscented import wrap_angle
from dmot_ray.numerics.types import Floats
from dmot_ray.plugins import declared_dimensions, load_class
from dmot_ray.scenario.layout import Mount, lay_out
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.node import InlineHosts

__all__ = [
    "check_clusterer",
    "check_fuser",
    "check_motion_model",
    "check_node_algorithm",
    "check_sensor_model",
    "check_tracker",
]

_STEPS = 25
_PLACES = np.array([[-300.0, -200, 60], [250, -250, 150], [100, 350, 100]])
_STARTS = states_of(_PLACES, np.array([[8, 3, 1], [-5, 6, -2], [2, -7, 0]]))
_ONE_SENSOR = {"view": {"range": 1000}, "detection_probability": 0.95}


def _require(holds: object, rule: str) -> None:
    if not holds:
        raise AssertionError(rule)


def _name(plugin: type | str) -> str:
    if isinstance(plugin, str):
        return plugin
    # A class made inside a function has no import path, so it gets one here.
    setattr(sys.modules[__name__], f"_given_{plugin.__name__}", plugin)
    return f"{__name__}:_given_{plugin.__name__}"


def _spaces(plugin: type | str, group: str) -> list[StateSpace]:
    """Return those that a plug-in declares. A built-in name is checked in the plane."""
    try:
        found = load_class(_name(plugin), group)
    except InputError:
        return [StateSpace(2)]
    return [StateSpace(dimensions) for dimensions in declared_dimensions(found)]


def _at(space: StateSpace, x: float = 0.0, y: float = 0.0) -> dict[str, Any]:
    return {**_ONE_SENSOR, "position": [x, y, 0.0][: space.dimensions]}


def _config(space: StateSpace, **sections: Any) -> Config:
    return load_config({"dimensions": space.dimensions, "sensors": [_at(space)], **sections})


def _sensor(config: Config) -> Sensor:
    return Mount(config, lay_out(config, 0)[0])(None)


def _truth(space: StateSpace, step: int = 0) -> Floats:
    return moved_on(space.kinematic(_STARTS), step)


def _checked(call: Callable[[], Any], maker: object, space: StateSpace) -> Estimates:
    try:
        return checked_estimates(call(), maker, space)
    except (TypeError, ValueError) as error:
        raise AssertionError(str(error)) from error


def _are_equal(first: list[Estimates], second: list[Estimates]) -> bool:
    return all(
        np.array_equal(a.labels, b.labels) and np.array_equal(a.states, b.states, equal_nan=True)
        for a, b in zip(first, second, strict=True)
    )


def _check_following(play: Callable[[], list[Estimates]], what: str, space: StateSpace) -> None:
    """Three far-apart objects must end up with one track each, and keep their labels."""
    first = play()
    rule = "must repeat itself: take random numbers from the argument `rng`"
    _require(_are_equal(first, play()), f"{what} {rule}")
    names = []
    for step in range(_STEPS - 5, _STEPS):
        labels, states, _ = first[step]
        _require(len(labels) == 3, f"{what} gave {len(labels)} tracks for 3 clear objects")
        gaps = np.linalg.norm(positions_of(_truth(space, step)[:, None] - states), axis=2)
        _require(gaps.min(axis=1).max() < 40, f"{what} put no track within 40 m of an object")
        names.append(tuple(labels[gaps.argmin(axis=1)]))
    _require(len(set(names)) == 1, f"{what} must keep an object's label from step to step")


def _inboxes(space: StateSpace) -> Iterator[Inbox]:
    """Yield five nodes on three objects; then no estimate, one, and several at one point."""
    rng = np.random.default_rng(0)
    node, index = np.divmod(np.arange(15), 3)
    for step in range(_STEPS):
        states = _truth(space, step)[index] + rng.normal(0, space.repeated(3, 1), (15, space.size))
        yield Inbox.on_time(step, Estimates(pack_label(0, node, index), states))
    for step, count in enumerate((0, 1, 2, 15), _STEPS):
        labels = pack_label(step, node, index)[:count]
        yield Inbox.on_time(step, Estimates(labels, np.full((count, space.size), 4e6)))


def _check_method(fusion: dict[str, Any], what: str, space: StateSpace) -> None:
    settings = _config(space, fusion=fusion).fusion

    def play() -> list[Estimates]:
        fuser = method_of(settings, settings.methods[0]).make_fuser(
            settings, 1.0, StreamKey(), space
        )
        return [_checked(partial(fuser.fuse, inbox), fuser, space) for inbox in _inboxes(space)]

    _check_following(play, what, space)


def check_fuser(plugin: type | str, **options: Any) -> None:
    """Check a fusion rule: clear objects, unique and lasting labels, repeatability, odd inboxes."""
    custom = {"methods": ["mine"], "custom": {"mine": {"fuser": _name(plugin), "options": options}}}
    for space in _spaces(plugin, "fusers"):
        _check_method(custom if options else {"methods": [_name(plugin)]}, "the fuser", space)


def check_clusterer(plugin: type | str, **options: Any) -> None:
    """Check a clusterer in the same way, with the weighted label graph behind it."""
    custom = {"mine": {"clusterer": _name(plugin), "options": options}}
    for space in _spaces(plugin, "clusterers"):
        _check_method({"methods": ["mine"], "custom": custom}, "the clusterer", space)


def check_tracker(plugin: type | str, **options: Any) -> None:
    """Check a local tracker on a position sensor: clear objects, lasting labels, empty scans."""
    for space in _spaces(plugin, "trackers"):
        _check_tracker(_config(space, tracker={"kind": _name(plugin), "options": options}))


def _check_tracker(config: Config) -> None:
    space = config.state_space

    def play() -> list[Estimates]:
        tracker, rng = (
            make_tracker(config, lay_out(config, 0)[0], StreamKey()),
            np.random.default_rng(0),
        )
        scans = [
            rng.permutation(
                positions_of(_truth(space, step)) + rng.normal(0, 5, (3, space.dimensions))
            )
            for step in range(_STEPS)
        ]
        scans[0] = np.empty((0, space.dimensions))
        found = [
            _checked(partial(tracker.advance, step, [Scan(0, 0.0, None, scan)]), tracker, space)
            for step, scan in enumerate(scans + scans[:1] * 30)
        ]
        _require(not len(found[-1].labels), "the tracker must end its tracks within 30 empty scans")
        return found

    _check_following(play, "the tracker", space)


def _on_a_line(
    space: StateSpace, method: dict[str, Any], others: dict[str, Any], **sections: Any
) -> list[Estimates]:
    """Return the tracks of the first of three nodes in a line, which all see the three objects."""
    own = {"detection_probability": 1, "clutter_rate": 0.2}
    sensors = [_at(space) | own, *(_at(space, x, 50) | own | others for x in (100, 200))]
    network = {"topology": "explicit", "links": [[0, 1], [1, 2]], **sections.pop("network", {})}
    fusion = {**method, **sections.pop("fusion", {})}
    config = _config(
        space, steps=_STEPS, sensors=sensors, network=network, fusion=fusion, **sections
    )
    truth = History.of(
        [Estimates(np.arange(3), _truth(space, step)) for step in range(_STEPS)], space
    )
    try:
        tables = Coordinator(InlineHosts()).run(Experiment.of([(0, config)]), 0, truth)
    except (TypeError, ValueError) as error:
        raise AssertionError(str(error)) from error
    rows = tables["tracks"][0]
    found = Estimates(rows["track"], np.column_stack([rows[key] for key in space.names]))
    return [found.take(np.flatnonzero(rows["step"] == step)) for step in range(_STEPS)]


def check_node_algorithm(plugin: type | str, **options: Any) -> None:
    """Check a node algorithm, in the simulator, on three nodes.

    It must follow clear objects with lasting labels, repeat itself, and send only arrays of
    numbers. It must survive a network with every fault, steps with no scan or several, and several
    rounds. And a node must learn nothing of the others but through their messages.
    """
    name = _name(plugin)
    custom = {"methods": ["mine"], "custom": {"mine": {"algorithm": name, "options": options}}}
    method: dict[str, Any] = custom if options or ":" in name else {"methods": [name]}
    for space in _spaces(plugin, "algorithms"):
        _check_algorithm(partial(_on_a_line, space, method), space)


def _check_algorithm(on_a_line: Callable[..., list[Estimates]], space: StateSpace) -> None:
    _check_following(partial(on_a_line, {}), "the algorithm", space)
    faults = {
        "loss": 0.3,
        "delay": 1,
        "jitter": 2,
        "outages": [{"start": 8, "steps": 4, "nodes": 1}],
    }
    for period in (0.4, 2.5):
        on_a_line({"scan_period": period}, network=faults, fusion={"rounds": 3})
    on_a_line({"detection_probability": 0, "clutter_rate": 0}, network={"connected": 1})
    cut_off = [
        on_a_line({"detection_probability": chance}, network={"loss": 1}) for chance in (1, 0)
    ]
    _require(
        _are_equal(*cut_off),
        "with every message lost, a node's tracks still depend on what other nodes see: keep "
        "nothing in global or class variables",
    )


def _check_covariances(matrices: Floats, what: str) -> None:
    _require(np.isfinite(matrices).all(), f"{what} must be finite")
    _require(np.allclose(matrices, np.swapaxes(matrices, -1, -2)), f"{what} must be symmetric")
    least = -1e-9 * np.abs(matrices).max()
    _require(np.linalg.eigvalsh(matrices).min() >= least, f"{what} must be positive semi-definite")


def check_motion_model(plugin: type | str, **options: Any) -> None:
    """Check a motion model: shapes, valid covariances, and `predict` against `move`."""
    for space in _spaces(plugin, "motions"):
        config = _config(space, tracker={"motion": _name(plugin), "motion_options": options})
        _check_motion(make_motion(config.tracker, 1.0, space=space), space)


def _check_motion(model: MotionModel, space: StateSpace) -> None:
    size = space.size + len(model.extra_birth_std)
    _require(
        np.shape(model.noise) == (size, size),
        f"noise must be ({size}, {size}): {space.size} + len(extra_birth_std)",
    )
    _check_covariances(np.asarray(model.noise), "noise")
    states = np.hstack([_truth(space), np.zeros((3, size - space.size))])
    given = states.copy()
    moved = model.move(given)
    _require(np.array_equal(given, states), "move must leave its argument unchanged")
    _require(np.shape(moved) == states.shape, "move must keep the shape of its argument")
    _require(np.shape(model.move(states[:0])) == (0, size), "move must take no states")
    means, covariances = model.predict(states, np.tile(1e-8 * np.eye(size), (3, 1, 1)))
    _require(np.allclose(means, moved, atol=1e-3), "predict must move a certain state as move does")
    _check_covariances(covariances, "the predicted covariance")


def check_sensor_model(plugin: type | str, **options: Any) -> None:
    """Check a sensor model: shapes, `locate` against `measure`, clutter, and that it is tracked."""
    for space in _spaces(plugin, "sensors"):
        _check_sensor(
            _config(space, sensors=[{**_at(space), "kind": _name(plugin), "options": options}])
        )


def _check_sensor(config: Config) -> None:
    space = config.state_space
    starts = _truth(space)
    places = positions_of(starts)
    model = _sensor(config).model
    _require(
        np.ndim(model.noise_std) == 1 and np.min(model.noise_std) > 0,
        "noise_std must be a positive vector",
    )
    size, given = len(model.noise_std), starts.copy()
    measured = model.measure(given)
    _require(np.array_equal(given, starts), "measure must leave its argument unchanged")
    _require(np.shape(measured) == (3, size), f"measure must give (n, {size}), as noise_std has")
    _require(np.shape(model.measure(given[:0])) == (0, size), "measure must take no states")
    located = model.locate(measured)
    _require(np.shape(located) == starts.shape, f"locate must give (n, {space.size}) states")
    _require(
        np.shape(model.locate(measured[:0])) == (0, space.size), "locate must take no measurements"
    )
    errors = model.measure(located) - measured
    errors[:, model.angular] = wrap_angle(errors[:, model.angular])
    _require(
        np.all(np.abs(errors) < model.noise_std),
        "locate must give states that explain the measurements",
    )
    _check_covariances(
        model.project(given, np.tile(np.eye(space.size), (3, 1, 1)))[1], "the innovation covariance"
    )
    try:
        density = model.clutter_density(model.clutter(places.copy(), np.random.default_rng(0)))
    except InputError as error:
        raise AssertionError(str(error)) from error
    _require(
        np.shape(density) == (3,) and np.all(density > 0),
        "clutter_density must be positive, one for each row",
    )
    if np.allclose(positions_of(located), places, atol=1):  # One sensor may be too few if not.
        _require(
            _makes_a_track(config),
            "the filter makes no track of three clear objects. Write clutter_density: the density "
            "of what `clutter` gives, in measurement space, times the view's area in square metres",
        )


def _makes_a_track(config: Config) -> bool:
    model, rng = _sensor(config).model, np.random.default_rng(0)
    space = config.state_space
    tracker = make_tracker(config, lay_out(config, 0)[0], StreamKey())
    for step in range(_STEPS):
        scan = model.measure(_truth(space, step)) + rng.normal(
            0, model.noise_std, (3, len(model.noise_std))
        )
        if len(tracker.advance(step, [Scan(0, 0.0, None, scan)]).labels):
            return True
    return False
