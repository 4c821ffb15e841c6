"""Whole runs in space, and with sensors that measure less than a position."""

import numpy as np
import pytest
from helpers import ROUGH, assert_same, simulate, study

from dmot_ray import (
    Estimates,
    Fuser,
    InputError,
    Metric,
    MotionModel,
    NodeAlgorithm,
    Scan,
    SensorModel,
    Tracker,
    load_config,
    preview,
    testing,
)
from dmot_ray.filters import make_central_filter
from dmot_ray.methods import METHODS
from dmot_ray.models.history import History
from dmot_ray.models.state import SPACE, moved_on, states_of
from dmot_ray.scenario.layout import Mount, lay_out
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.node import InlineHosts

pytestmark = pytest.mark.slow
BOX = {"x": [-500, 500], "y": [-500, 500], "z": [30, 400]}
BASE = {
    "dimensions": 3,
    "steps": 60,
    "area": BOX,
    "objects": {"count": 6, "speed": [4, 8], "acceleration_std": 0.1},
    "tracker": {"acceleration_std": 1, "birth_speed_std": 6},
    "fusion": {"at": [0], "methods": ["ms-lmb"]},
    "metrics": {"cutoff": 30},
}
WIDE = {"view": {"range": 1500}, "grid": {"rows": 2, "columns": 2}}
MIXED = [
    {**WIDE, "noise_std": 5},
    {"kind": "radar", "position": [0, 0, 5], "view": {"range": 900, "elevation_deg": [0, 80]}},
    {
        "kind": "range-bearing",
        "path": {"waypoints": [[-300, 0, 10], [300, 0, 200]], "speed": 8},
        "view": {"shape": "sector", "range": 900},
    },
]


@pytest.mark.parametrize("method", [name for name in METHODS if name != "local-only"])
def test_every_method_keeps_apart_objects_that_differ_only_in_height(method):
    first = states_of(np.array([[-200.0, 50, 60], [-200, 50, 260]]), np.array([6.0, 1, 0]))
    truth = History.of([Estimates(np.arange(2), moved_on(first, k)) for k in range(60)], SPACE)
    config = load_config({**BASE, "sensors": MIXED}, {"fusion.methods": method})
    [steps] = Coordinator(InlineHosts()).run(Experiment.of([(0, config)]), 0, truth)["steps"]
    assert np.median(steps["tracks"]) == 2
    assert np.median(steps["ospa"]) < 9


def test_results_in_space_do_not_depend_on_the_regions():
    settings = {"fusion": {"at": "all", "methods": list(METHODS)}, "network": ROUGH, "steps": 25}
    settings["metrics"] = {"radius": 600, "visible_only": True}
    one, three = (simulate({**BASE, "sensors": MIXED}, settings, hosts=n) for n in (1, 3))
    for method in METHODS:
        assert_same(one[method], three[method])


@pytest.mark.parametrize(
    "tracker", [{"motion": "constant-turn"}, {"filter": "ukf"}, {"kind": "stonesoup"}]
)
def test_other_local_trackers_work_in_space(tracker):
    settings = {"tracker": tracker, "fusion.methods": "cdp-wgl"}
    [steps] = simulate({**BASE, "sensors": MIXED}, settings).values()
    assert np.median(steps["ospa"]) < 9


@pytest.mark.parametrize(
    ("sensors", "objects", "most"),
    [
        ({"kind": "angles", "azimuth_std_deg": 0.1, "clutter_rate": 2}, 8, 2),
        ({"kind": "radar", "elevation": False, "noise_std": 2, "azimuth_std_deg": 0.5}, 8, 5),
        ({"kind": "range", "noise_std": 1, "grid": {"rows": 3, "columns": 3}}, 3, 3),
        ({"kind": "range", "range_rate": True, "noise_std": 1, "grid": {"about": 9}}, 3, 3),
    ],
)
@pytest.mark.parametrize("method", ["ms-lmb", "gossip-lmb", "mesh-lmb"])
def test_sensors_locate_together_what_none_can_alone(sensors, objects, most, method):
    settings = {"objects.count": objects, "fusion.methods": method}
    [steps] = simulate({**BASE, "sensors": [{**WIDE, **sensors}]}, settings).values()
    assert steps["ospa"][10:].mean() < most
    assert steps["mota"][0] > 0.9


def test_rings_cross_in_a_plane():
    sensors = [{**WIDE, "kind": "range", "noise_std": 1, "grid": {"rows": 2, "columns": 3}}]
    flat = {**BASE, "dimensions": 2, "area": {}, "sensors": sensors}
    [steps] = simulate({**flat, "area": {"x": BOX["x"], "y": BOX["y"]}}, {}).values()
    assert steps["ospa"][10:].mean() < 2


def test_one_camera_reports_no_track_and_the_study_says_why():
    camera = {"kind": "angles", "position": [0, 0, 0], "view": {"range": 900}}
    settings = {"fusion.methods": "ms-lmb,cdp-wgl,aa-lmb"}
    found = simulate({**BASE, "sensors": [camera]}, settings)
    assert max(each["tracks"].mean() for each in found.values()) < 0.5
    said = str(preview({**BASE, "sensors": [camera]}, settings))
    assert "no node can locate an object by itself, so cdp-wgl, aa-lmb will" in said


def test_two_tracks_that_have_shared_out_the_cameras_become_one():
    camera = {"kind": "angles", "view": {"range": 900}, "azimuth_std_deg": 0.1, "clutter_rate": 0}
    sensors = [{**camera, "position": place} for place in ([-200, 0, 0], [200, 0, 0])]
    config = load_config({**BASE, "sensors": sensors}, {"tracker.miss_length": 200})
    sites = lay_out(config, 0)
    centre = make_central_filter(config, 0, sites)
    models = [Mount(config, site)(None).model for site in sites]
    true = states_of(np.array([[0.0, 300, 100]]))
    for step in range(40):  # The second camera starts 15 m off, and drifts onto the object.
        off = states_of(np.array([[0, 0, max(15.0 - step, 0)]]))
        seen = [models[0].measure(true), models[1].measure(true + off)]
        tracks = centre.advance(step, {n: [Scan(n, 0.0, None, seen[n])] for n in (0, 1)})
    assert (centre.density.existence > 0.5).sum() == 1
    np.testing.assert_allclose(tracks.states, true, atol=1)


class Flat(Fuser):
    def fuse(self, inbox):
        own = inbox.nodes == 0
        return Estimates(inbox.labels[own], inbox.states[own])


class Own(Flat):
    supported_dimensions = (2, 3)


class Drift(MotionModel):
    supported_dimensions = (2, 3)

    def __init__(self, dt, dimensions):
        self.dt, self.noise = dt, np.eye(2 * dimensions)

    def move(self, states):
        return moved_on(states, self.dt)


class Offsets(SensorModel):
    supported_dimensions = (2, 3)

    def __init__(self, position):
        self.position, self.noise_std = np.array(position), np.full(len(position), 4.0)

    def measure(self, states):
        return states[:, ::2] - self.position

    def locate(self, measurements):
        return states_of(measurements + self.position)


class Alone(NodeAlgorithm):
    supported_dimensions = (2, 3)

    def __init__(self, lmb):
        self.lmb = lmb

    def sense(self, step, scans, neighbours):
        self.found = self.lmb.advance(step, scans)

    def receive(self, arrived):
        pass

    def tracks(self):
        return self.found


class Top(Metric):
    supported_dimensions = 3

    def score(self, run):
        return run.truth.positions[:, 2].max()


class Blind(Tracker):
    def update(self, step, scan):
        return Estimates.empty()


def test_plug_ins_that_declare_space_run_there_and_meet_their_contracts():
    settings = {
        "fusion.methods": [Own, Alone],
        "tracker.motion": Drift,
        "metrics.custom": {"top": {"metric": Top}},
        "steps": 40,
    }
    summary = study(settings, config={**BASE, "sensors": [{**WIDE, "kind": Offsets}]}).summary
    assert summary["ospa"].max() < 10
    assert summary["top"].min() > 100
    testing.check_motion_model(Drift)
    testing.check_sensor_model(Offsets)
    testing.check_node_algorithm(Alone)
    testing.check_tracker("stonesoup")


def test_a_false_declaration_fails_the_contract():
    class Boastful(Drift):
        def __init__(self, dt):
            super().__init__(dt, 2)

    with pytest.raises(AssertionError, match=r"noise must be \(6, 6\)"):
        testing.check_motion_model(Boastful)


@pytest.mark.parametrize(
    ("settings", "name"), [({"fusion.methods": [Flat]}, "Flat"), ({"tracker.kind": Blind}, "Blind")]
)
def test_a_plug_in_that_does_not_declare_space_is_refused_by_name(settings, name):
    with pytest.raises(InputError, match=f"{name}' does not declare .* dimensions: 3"):
        study(settings, config={**BASE, "sensors": [WIDE]})


@pytest.mark.parametrize(("preset", "most"), [("drones", 2.5), ("air-traffic", 120)])
def test_the_presets_in_space_are_tracked(preset, most):
    found = simulate(preset, {"fusion.methods": "ms-lmb,gossip-lmb,local-only"})
    assert found["ms-lmb"]["ospa"].mean() < most < found["local-only"]["ospa"].mean()
    assert found["gossip-lmb"]["idf1"][0] > 0.9
