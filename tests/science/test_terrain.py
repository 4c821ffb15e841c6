"""Obstacles, falloff and regions of clutter: in the scans, in the filters, and on the air."""

import numpy as np
import pytest
import shapely
from helpers import rngs, scans_of
from hypothesis import given, settings

from dmot_ray import Estimates, load_config
from dmot_ray.filters import make_tracker
from dmot_ray.methods.kinds import Channel
from dmot_ray.models.history import History
from dmot_ray.models.obstacles import Skyline
from dmot_ray.models.state import moved_on, states_of
from dmot_ray.models.streams import StreamKey
from dmot_ray.scenario.description import Catalogue
from dmot_ray.scenario.layout import Mount, lay_out
from dmot_ray.scenario.movement import Movement
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.links import Links
from dmot_ray.simulation.node import InlineHosts

SQUARE = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
WALL = {"vertices": [[-15, 95], [15, 95], [15, 105], [-15, 105]]}
WATCHER = {"position": [0, 0], "view": {"range": 900}, "noise_std": 2, "clutter_rate": 0.1}


def going(starts, velocities, steps):
    first = states_of(np.array(starts, float), np.array(velocities, float))
    return History.of([Estimates(np.arange(len(first)), moved_on(first, k)) for k in range(steps)])


def star(rng):
    angles = (np.arange(7) + rng.random(7)) * 2 * np.pi / 7
    return (
        rng.uniform(-50, 50, 2) + rng.uniform(3, 15, (7, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    )


@given(rngs)
@settings(max_examples=25)
def test_lines_pass_through_obstacles_as_shapely_has_it(rng):
    rings, tops, losses = [star(rng) for _ in range(8)], rng.uniform(5, 30, 8), rng.uniform(1, 9, 8)
    starts, ends = rng.uniform((-60, -60, 0), (60, 60, 35), (2, 40, 3))
    expected = np.zeros(40)
    for k, (start, end) in enumerate(zip(starts, ends, strict=True)):
        line = shapely.LineString([start[:2], end[:2]])
        for ring, top, loss in zip(rings, tops, losses, strict=True):
            over = shapely.get_coordinates(line.intersection(shapely.Polygon(ring)))
            shares = np.linalg.norm(over - start[:2], axis=1) / line.length
            expected[k] += loss * (start[2] + shares * (end[2] - start[2]) < top).any()
    skyline = Skyline.of([[ring] for ring in rings], tops, losses)
    np.testing.assert_allclose(skyline.losses(starts, ends), expected)
    np.testing.assert_array_equal(skyline.hides(starts, ends), expected > 0)


def test_a_sensor_on_a_wall_or_a_roof_sees_out_and_not_through():
    skyline = Skyline.of([[10 * SQUARE]], [20], [0])
    ends = np.array([[50.0, 0, 5], [-50, 0, 5], [-50, 0, 100]])
    assert skyline.hides(np.array([10.0, 0, 5]), ends).tolist() == [False, True, True]
    assert skyline.hides(np.array([9.0, 0, 21]), ends).tolist() == [False, True, False]
    assert skyline.around(np.array([[10.0, 0, 5], [0, 0, 21], [0, 0, 19]])).tolist() == [-1, -1, 0]


def test_a_courtyard_is_open_to_the_sky():
    skyline = Skyline.of([[10 * SQUARE, 4 * SQUARE]], [20], [0])
    ends = np.array([[2.0, 2, 1], [0, 0, 99], [50, 0, 30]])
    assert skyline.around(np.zeros((1, 3))).tolist() == [-1]
    assert skyline.hides(np.zeros(3), ends).tolist() == [False, False, True]


def passing(**sensor):
    """An object goes behind a wall for 12 steps."""
    config = load_config({
        "steps": 50, "obstacles": [WALL], "sensors": [{**WATCHER, **sensor}],
        "tracker": {"acceleration_std": 0.1, "survival_probability": 0.99},
    })  # fmt: skip
    return config, going([[-125, 200]], [[5, 0]], 50)


def followed(config, truth):
    tracker = make_tracker(config, lay_out(config, 0)[0], StreamKey())
    return [tracker.advance(k, scans).labels for k, scans in enumerate(scans_of(config, truth))]


@pytest.mark.parametrize("path", [None, {"waypoints": [[0, 1]], "speed": 0.1}])
def test_an_obstacle_hides_objects_from_fixed_and_moving_sensors(path):
    config, truth = passing(detection_probability=1, clutter_rate=0, path=path)
    missed = [k for k, [scan] in enumerate(scans_of(config, truth)) if not len(scan.measurements)]
    assert missed == list(range(19, 32))


def test_a_track_lives_on_behind_a_known_building_and_not_behind_an_unknown_one():
    known = followed(*passing())
    assert all(len(labels) == 1 for labels in known[5:32])
    assert len(set(np.concatenate(known))) == 1
    unknown = followed(*passing(assumed={"obstacles": False}))
    assert not any(map(len, unknown[24:32]))
    assert len(set(np.concatenate(unknown))) == 2


@pytest.mark.parametrize("method", ["gci-lmb", "aa-lmb", "ms-lmb", "gossip-lmb", "mesh-lmb"])
def test_a_sensor_in_a_shadow_does_not_count_against_what_another_sees(method):
    sensors = [WATCHER, {**WATCHER, "position": [0, 400], "detection_probability": 1}]
    config = load_config({
        "steps": 20, "obstacles": [WALL], "sensors": sensors, "fusion": {"methods": [method]},
    })  # fmt: skip
    truth = going([[0, 200]], [[0.5, 0]], 20)
    [steps] = Coordinator(InlineHosts()).run(Experiment.of([(0, config)]), 0, truth)["steps"]
    assert (steps["tracks"][steps["step"] >= 8] == 1).all()


def test_detection_and_noise_fall_off_as_stated():
    falloff = {"detection_range": 400, "noise_range": 200, "noise_power": 1}
    sensor = {**WATCHER, "clutter_rate": 0, "detection_probability": 0.8, "falloff": falloff}
    config = load_config({"steps": 2000, "sensors": [sensor]})
    truth = going([[400, 0], [-100, 0]], np.zeros((2, 2)), 2000)
    seen = np.concatenate([scan.measurements for [scan] in scans_of(config, truth)])
    far, near = seen[seen[:, 0] > 0], seen[seen[:, 0] < 0]
    assert (len(far) / 2000, len(near) / 2000) == pytest.approx((0.4, 0.8), abs=0.03)
    assert (far[:, 1].std(), near[:, 1].std()) == pytest.approx((6, 3), rel=0.07)


@pytest.mark.parametrize("tracker", [{}, {"filter": "ukf"}])
def test_a_filter_that_knows_the_falloff_is_consistent_far_out(tracker):
    def anees(**assumed):
        falloff = {"detection_range": 600, "noise_range": 300}
        sensor = {**WATCHER, "kind": "range-bearing", "azimuth_std_deg": 0.2, "falloff": falloff}
        config = load_config({
            "steps": 200, "sensors": [{**sensor, "assumed": assumed}],
            "fusion": {"methods": ["ms-lmb"]}, "tracker": {"acceleration_std": 0.01, **tracker},
        })  # fmt: skip
        truth = going([[500, 0], [0, 500], [-500, 0]], np.zeros((3, 2)), 200)
        [steps] = Coordinator(InlineHosts()).run(Experiment.of([(0, config)]), 0, truth)["steps"]
        return np.nanmean(steps["anees"]), steps["cardinality_error"].mean()

    known, unknown = anees(), anees(falloff=False)
    assert 0.4 < known[0] < 1.6
    assert unknown[0] > 3
    assert known[1] < unknown[1] / 2


def pond(**assumed):
    region = {"vertices": (40 * SQUARE + 300).tolist(), "clutter_rate": 6}
    sensor = {**WATCHER, "assumed": assumed}
    return load_config({"steps": 100, "clutter_regions": [region], "sensors": [sensor]})


def test_a_region_adds_its_share_of_false_alarms_and_changes_nothing_else():
    def alarms(config):
        return np.concatenate([s.measurements for [s] in scans_of(config, History.of([]))])

    plain = alarms(load_config(pond(), {"clutter_regions": []}))
    assert set(map(tuple, plain)) < set(map(tuple, alarms(pond())))
    assert len(alarms(pond())) - len(plain) == pytest.approx(600, rel=0.15)
    half = {"shape": "polygon", "vertices": [[0, 0], [300, 0], [300, 500], [0, 500]]}
    assert len(alarms(load_config(pond(), {"sensors.0.view": half}))) == pytest.approx(300, rel=0.2)


def test_a_filter_that_knows_a_region_makes_no_tracks_of_it():
    known, unknown = (
        sum(map(len, followed(pond(clutter_regions=told), History.of([]))))
        for told in (True, False)
    )
    assert unknown > 200
    assert known < 5


def test_random_sensors_stand_clear_of_obstacles():
    block = {"vertices": (900 * SQUARE).tolist()}
    config = load_config({"obstacles": [block], "sensors": [{"random": 50}]})
    assert all(np.abs(site.position).max() > 900 for site in lay_out(config, 0))


@pytest.mark.parametrize(("loss_db", "linked"), [(8, True), (10, False)])
def test_an_obstacle_shortens_the_range_of_a_link(loss_db, linked):
    """With an exponent of 3, half the range leaves 9 dB to spare."""
    config = load_config({
        "obstacles": [{**WALL, "loss_db": loss_db}], "network": {"topology": "radio", "range": 400},
        "sensors": [{"position": place} for place in ([0, 0], [0, 200], [200, 0])],
    })  # fmt: skip
    movement = Movement(config, lay_out(config, 0))
    drawn = Links(config, 0, Channel(config.network, (0,), False), movement).drawn.tolist()
    assert drawn == [[0, 1]] * linked + [[0, 2], [1, 2]]


def test_an_obstacle_lowers_the_delivery_of_a_radio():
    def delivery(obstacles):
        config = load_config({
            "steps": 20, "obstacles": obstacles, "fusion": {"methods": ["flood-lmb"]},
            "network": {"topology": "radio", "range": 400, "radio": {"fading_db": 0}},
            "sensors": [{"position": place, "clutter_rate": 0} for place in ([0, 0], [0, 200])],
        })  # fmt: skip
        run = Coordinator(InlineHosts()).run(Experiment.of([(0, config)]), 0, History.of([]))
        return run["steps"][0]["delivered_bytes"].sum()

    assert delivery([{**WALL, "loss_db": 3}]) == delivery([]) > 0
    assert delivery([{**WALL, "loss_db": 20}]) == 0


def test_a_description_tells_all_that_the_filters_believe():
    config = load_config("drones", {"sensors.1.assumed": {"falloff": False, "obstacles": False}})
    catalogue = Catalogue(config)
    for site in lay_out(config, 0)[:2]:
        own = Mount(config, site, believed=True)(None)
        told = Mount(config, catalogue.read(catalogue.describe(site)), believed=True)(None)
        assert told.sight_fields == own.sight_fields
        assert (told.patches, told.view.size) == (own.patches, own.view.size)
        np.testing.assert_array_equal(told.model.noise_std, own.model.noise_std)
