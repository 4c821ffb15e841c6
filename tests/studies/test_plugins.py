import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import simulate, study

import dmot_ray
from dmot_ray import Estimates, InputError, MotionModel, SensorModel, Tracker, testing


class Drifting(MotionModel):
    def __init__(self, dt, drag=1.0):
        self.dt, self.drag, self.noise = dt, drag, np.diag([8.0, 25, 8, 25])

    def move(self, states):
        moved = states * [1, self.drag, 1, self.drag]
        moved[:, ::2] += self.dt * states[:, 1::2]
        return moved


class RangeBearing(SensorModel):
    angles = (1,)

    def __init__(self, position):
        self.position, self.noise_std = np.array(position), np.array([5, 0.01])

    def measure(self, states):
        x, y = (states[:, ::2] - self.position).T
        return np.column_stack([np.hypot(x, y), np.arctan2(y, x)])

    def locate(self, measurements):
        distance, bearing = measurements.T
        states = np.zeros((len(measurements), 4))
        states[:, ::2] = self.position + (distance * [np.cos(bearing), np.sin(bearing)]).T
        return states


class Doppler(RangeBearing):
    """Range, range rate and azimuth, with nothing but `measure` and `locate`."""

    angles = (2,)

    def __init__(self, position):
        self.position, self.noise_std = np.array(position), np.array([5, 1, 0.01])

    def measure(self, states):
        distance, bearing = super().measure(states).T
        rate = np.cos(bearing) * states[:, 1] + np.sin(bearing) * states[:, 3]
        return np.column_stack([distance, rate, bearing])

    def locate(self, measurements):
        states = super().locate(measurements[:, ::2])
        rate, bearing = measurements[:, 1:].T
        states[:, 1::2] = (rate * [np.cos(bearing), np.sin(bearing)]).T
        return states


class WholeState(SensorModel):
    noise_std = np.array([8.0, 2, 8, 2])

    def measure(self, states):
        return states.copy()

    def locate(self, measurements):
        return measurements.copy()


class RangeOnly(SensorModel):
    noise_std = np.array([5.0])

    def measure(self, states):
        return np.hypot(states[:, :1], states[:, 2:3])

    def locate(self, measurements):
        return measurements * [1, 0, 0, 0]


class AlongX(SensorModel):
    noise_std = np.array([5.0, 1])

    def measure(self, states):
        return states[:, :2].copy()

    def locate(self, measurements):
        return np.pad(measurements, ((0, 0), (0, 2)))


class Swamped(RangeBearing):
    def clutter_density(self, measurements):
        return np.full(len(measurements), 1e20)


class Vandal:
    def fuse(self, inbox):
        inbox.states[:] = 0
        return Estimates.empty()


class SameLabel:
    def fuse(self, inbox):
        return Estimates(0 * inbox.labels, inbox.states)


class Forgetful(Tracker):
    def update(self, step, scan):
        return Estimates(10 * step + np.arange(len(scan)), np.insert(scan, [1, 2], 0, axis=1))


class Lumper:
    def cluster(self, inbox):
        return np.zeros(len(inbox.labels), int)


class InPlace(Drifting):
    def move(self, states):
        states[:, ::2] += states[:, 1::2]
        return states


class Lost(RangeBearing):
    def locate(self, measurements):
        return np.ones((len(measurements), 4))


def importable(plugin):
    Path("my_plugins.py").write_text(Path(__file__).read_text())
    return f"my_plugins:{plugin.__name__}"


@pytest.mark.parametrize(
    ("check", "plugin", "options"),
    [
        (testing.check_tracker, "lmb", {}),
        (testing.check_tracker, "stonesoup", {}),
        (testing.check_clusterer, "sklearn.cluster:DBSCAN", {"eps": 30, "min_samples": 2}),
        (
            testing.check_clusterer,
            "sklearn.cluster:AgglomerativeClustering",
            {"n_clusters": None, "distance_threshold": 60},
        ),
        (testing.check_motion_model, "constant-velocity", {}),
        (testing.check_motion_model, "constant-turn", {}),
        (testing.check_motion_model, Drifting, {"drag": 0.9}),
        (testing.check_sensor_model, "position", {}),
        (testing.check_sensor_model, "radar", {}),
        (testing.check_sensor_model, RangeBearing, {}),
        (testing.check_sensor_model, Doppler, {}),
        (testing.check_sensor_model, WholeState, {}),
        (testing.check_sensor_model, "bearing", {}),
    ],
)
def test_good_parts_keep_their_contracts(check, plugin, options):
    check(plugin, **options)


@pytest.mark.parametrize(
    ("check", "plugin", "rule"),
    [
        (testing.check_fuser, SameLabel, "same label"),
        (testing.check_fuser, Vandal, "0 tracks for 3 clear objects"),
        (testing.check_clusterer, Lumper, "1 tracks for 3 clear objects"),
        (testing.check_tracker, Forgetful, "keep an object's label"),
        (testing.check_motion_model, InPlace, "unchanged"),
        (testing.check_sensor_model, Lost, "explain the measurements"),
        (testing.check_sensor_model, RangeOnly, "needs its own clutter_density"),
        (testing.check_sensor_model, AlongX, "needs its own clutter_density"),
        (testing.check_sensor_model, Swamped, "makes no track.*Write clutter_density"),
    ],
)
def test_the_contracts_catch_bad_parts(check, plugin, rule):
    with pytest.raises(AssertionError, match=rule):
        check(plugin)


def test_the_default_clutter_density_holds_one_alarm_for_each_square_metre():
    model, rng = Doppler((0, 0)), np.random.default_rng(0)
    measurements = rng.uniform([100, -3, 0], [200, 3, 1], (20_000, 3))
    sector = (200**2 - 100**2) / 2
    assert model.clutter_density(measurements).mean() * 600 == pytest.approx(sector, rel=0.03)


def test_a_sensor_that_fixes_no_place_is_refused_before_a_study():
    with pytest.raises(InputError, match="RangeOnly do not fix a place"):
        study({"sensors": [{"kind": importable(RangeOnly), "position": [0, 0]}]})


@pytest.mark.parametrize(
    "sensor", [RangeBearing, Doppler, pytest.param(WholeState, marks=pytest.mark.slow)]
)
def test_own_models_track_in_a_network(sensor):
    sensors = [
        {
            "kind": importable(sensor),
            "grid": {"rows": 2, "columns": 2},
            "view": {"range": 600},
        }
    ]
    found = simulate(
        "quickstart", {"steps": 30, "sensors": sensors, "tracker.motion": importable(Drifting)}
    )
    assert found["anchored"]["ospa"].mean() < 20


def test_a_plugin_cannot_disturb_the_other_methods():
    alone, beside = (
        simulate("quickstart", {"steps": 10, "fusion.methods": each})["cdp-wgl"]
        for each in (["cdp-wgl"], [importable(Vandal), "cdp-wgl"])
    )
    assert np.array_equal(alone["ospa"], beside["ospa"])


def test_a_scikit_learn_clusterer_equals_the_built_in_dbscan():
    custom = {
        "mine": {"clusterer": "sklearn.cluster:DBSCAN", "options": {"eps": 30, "min_samples": 1}}
    }
    found = simulate(
        "quickstart",
        {
            "steps": 20,
            "fusion": {"methods": ["mine", "dbscan-wgl"], "custom": custom, "one_per_node": False},
        },
    )
    assert np.array_equal(found["mine"]["ospa2"], found["dbscan-wgl"]["ospa2"])


def test_a_fuser_by_entry_point(monkeypatch):
    Path("rule-1.dist-info").mkdir()
    Path("rule-1.dist-info/METADATA").write_text("Name: rule\nVersion: 1\n")
    Path("rule-1.dist-info/entry_points.txt").write_text(
        f"[dmot_ray.fusers]\nnothing = {importable(Vandal)}\n"
    )
    monkeypatch.syspath_prepend(Path().absolute())
    assert not simulate("quickstart", {"steps": 5, "fusion.methods": "nothing"})["nothing"][
        "tracks"
    ].any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fusion.methods": "nowhere:Rule"}, "cannot load the plug-in 'nowhere:Rule'"),
        ({"tracker.kind": "builtins:dict"}, "subclass of dmot_ray.Tracker"),
        ({"tracker": {"kind": "stonesoup", "options": {"gait": 3}}}, "options of StoneSoupTracker"),
    ],
)
def test_a_wrong_plugin_is_refused_before_any_run(settings, message):
    with pytest.raises(InputError, match=message):
        study(settings)


def test_a_plugin_tracker_gets_the_scales_that_it_asks_for():
    scales = {"acceleration_std": 1.0, "birth_speed_std": 20.0}
    usual, by_key, by_option = (
        simulate("quickstart", {"steps": 8, "tracker": {"kind": "stonesoup", **each}})["anchored"]
        for each in ({}, scales, {"options": scales})
    )
    assert by_key["ospa"].tolist() == by_option["ospa"].tolist() != usual["ospa"].tolist()


def test_the_parts_of_a_track_with_a_gap_get_distinct_ids():
    from dmot_ray.stonesoup import to_tracks

    table = pl.DataFrame({"step": [0, 2, 2], "track": ["a", "a", "a#2"], "x": 0, "y": 0})
    assert {track.id for track in to_tracks(table)} == {"a", "a#2", "a#3"}


def test_stone_soup_trackers_mix_with_lmb_nodes():
    mixed = {
        "steps": 30,
        "sensors.0.tracker.kind": "stonesoup",
        "sensors.2.tracker.kind": "stonesoup",
    }
    found = simulate("quickstart", mixed)
    assert found["local-only"]["tracks"].reshape(4, 30)[:, -1].min() > 0
    assert (
        max(found[method]["ospa"].mean() for method in ("cdp-wgl", "anchored"))
        < 0.6 * found["local-only"]["ospa"].mean()
    )
    assert np.array_equal(
        found["anchored"]["ospa2"], simulate("quickstart", mixed)["anchored"]["ospa2"]
    )


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("order", [1, 2])
def test_ospa_and_gospa_are_stone_soups_and_siap_runs(order):
    from stonesoup.dataassociator.tracktotrack import TrackToTruth
    from stonesoup.measures import Euclidean
    from stonesoup.metricgenerator.manager import MultiManager
    from stonesoup.metricgenerator.ospametric import GOSPAMetric, OSPAMetric
    from stonesoup.metricgenerator.tracktotruthmetrics import SIAPMetrics

    from dmot_ray.stonesoup import to_ground_truth, to_tracks

    results, position = study({"runs": 1}), Euclidean(mapping=(0, 2))
    truth, tracks = results.table("truth"), results.table("tracks").filter(method="cdp-wgl", node=0)
    generators = [
        OSPAMetric(c=100, p=order, measure=position, generator_name="ospa"),
        GOSPAMetric(c=100, p=order, measure=position, generator_name="gospa"),
        SIAPMetrics(position, Euclidean(mapping=(1, 3)), generator_name="siap"),
    ]
    manager, start = (
        MultiManager(generators, TrackToTruth(30, measure=position)),
        datetime.datetime(2020, 1, 1),
    )
    manager.add_data(
        {
            "tracks": to_tracks(tracks, start=start),
            "groundtruth_paths": to_ground_truth(truth, start=start),
        }
    )
    theirs, ours = manager.generate_metrics(), dmot_ray.score(truth, tracks, order=order)
    assert ours["ospa"] == pytest.approx(
        np.mean([each.value for each in theirs["ospa"]["OSPA distances"].value])
    )
    assert ours["gospa"] == pytest.approx(
        np.mean([each.value["distance"] for each in theirs["gospa"]["GOSPA Metrics"].value])
    )
    assert theirs["siap"]["SIAP Completeness"].value > 0.7


def test_a_slow_track_near_the_origin_reaches_stone_soup_in_metres():
    pytest.importorskip("stonesoup")
    from dmot_ray.stonesoup import to_tracks

    steps = np.arange(50)
    table = pl.DataFrame({"step": steps, "track": 1, "x": 8.5 + 1e-4 * steps, "y": 47.3})
    [track] = to_tracks(table, start=datetime.datetime(2020, 1, 1))
    assert track.states[-1].state_vector[::2].ravel().tolist() == pytest.approx([8.5049, 47.3])


def test_every_public_name_exists():
    assert all(getattr(dmot_ray, name).__doc__ for name in dmot_ray.__all__)
