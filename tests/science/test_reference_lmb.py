"""The compiled filters give what the plain one does, track by track and Gaussian by Gaussian."""

import numpy as np
import pytest
from helpers import rngs, simulate
from hypothesis import given, settings
from hypothesis import strategies as st

from dmot_ray import SensorModel, load_config
from dmot_ray.filters import make_central_filter, make_motion, make_tracker
from dmot_ray.models.labels import pack_label
from dmot_ray.models.motion import ConstantVelocity
from dmot_ray.models.scans import Scan
from dmot_ray.models.sensors import PolarSensor
from dmot_ray.models.streams import StreamKey
from dmot_ray.models.views import View
from dmot_ray.reference import lmb as plain
from dmot_ray.scenario.layout import Mount, lay_out
from dmot_ray.tracking.density import Density

MOVE, OBSERVE = np.kron(np.eye(2), [[1, 1], [0, 1]]), np.eye(4)[::2]
BIRTH = np.diag([144.0] * 4)


class Camera(SensorModel):
    """The built-in position sensor, as a plug-in."""

    noise_std = np.full(2, 10.0)

    def measure(self, states):
        return states[:, ::2].copy()

    def locate(self, measurements):
        return measurements @ OBSERVE


def random_tracks(rng, count, spread):
    def gaussian(centre, weight):
        root = rng.normal(0, 4, (4, 4))
        return plain.Gaussian(weight, centre + rng.normal(0, 8, 4), root @ root.T + np.eye(4))

    centres = rng.normal(0, [spread, 5, spread, 5], (count, 4))
    weights = [np.sort(rng.dirichlet(np.ones(rng.integers(1, 4))))[::-1] for _ in centres]
    return [
        plain.Bernoulli(t, rng.uniform(0.05, 0.95), [gaussian(centre, w) for w in weights[t]])
        for t, centre in enumerate(centres)
    ]


def as_density(tracks):
    start = np.cumsum([0, *(len(track.mixture) for track in tracks)])
    parts = map(np.array, zip(*(g for track in tracks for g in track.mixture), strict=True))
    labels, existence, _ = zip(*tracks, strict=True)
    return Density(np.array(labels), np.array(existence), start, *parts)


def in_view(sensor, gaussian):
    return sensor.view.probability(gaussian.mean[None], gaussian.covariance[None])[0]


def plain_update(tracks, node, scan, sensor, detection, tracker):
    model = plain.LinearSensor(OBSERVE, 100 * np.eye(2), detection, 20 / sensor.view.area)
    updated, unexplained = plain.update(tracks, scan, model, tracker.gate)
    limits = (tracker.prune_component, tracker.merge_distance, tracker.max_components)
    found = [  # A mixture about which the scan says nothing is not reduced again.
        new._replace(mixture=plain.reduce(new.mixture, *limits))
        if any(map(detection, old.mixture))
        else new
        for old, new in zip(tracks, updated, strict=True)
    ]
    born = plain.birth_existences(unexplained, tracker.birth_rate, tracker.birth_existence)
    for j, (existence, z) in enumerate(zip(born, scan, strict=True)):
        mixture = [plain.Gaussian(1.0, z @ OBSERVE, BIRTH)]
        found.append(plain.Bernoulli(pack_label(1, node, j), existence, mixture))
    return [track for track in found if track.existence > tracker.prune_existence]


def assert_same(density, tracks, tolerance):
    tracks = {track.label: track for track in tracks if track.existence > 1e-5}
    assert sorted(density.labels[density.existence > 1e-5]) == sorted(tracks)
    for t, label in enumerate(density.labels):
        if track := tracks.get(label):
            rows = np.arange(*density.start[t : t + 2])
            rows = rows[np.argsort(-density.weights[rows], kind="stable")]
            expected = as_density(
                [track._replace(mixture=sorted(track.mixture, key=lambda g: -g[0]))]
            )
            assert density.existence[t] == pytest.approx(track.existence, rel=tolerance)
            for ours, theirs in zip(density[3:], expected[3:], strict=True):
                np.testing.assert_allclose(ours[rows], theirs, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("kind", ["position", f"{__name__}:Camera"], ids=["built-in", "plug-in"])
@pytest.mark.parametrize("ends", [True, False])
@given(rng=rngs, count=st.integers(1, 4), measured=st.integers(0, 4), most=st.integers(1, 6))
def test_a_nodes_step_is_the_plain_one(kind, ends, rng, count, measured, most):
    group = {"kind": kind, "position": [0, 0], "view": {"range": 60}, "clutter_rate": 20}
    tracker = {"end_outside_view": ends, "max_components": most, "birth_rate": 0.06}
    config = load_config({"sensors": [{**group, "detection_probability": 0.8}], "tracker": tracker})
    [site], noise = lay_out(config, 0), make_motion(config.tracker, 1.0).noise
    made, sensor = make_tracker(config, site, StreamKey()), Mount(config, site)(None)
    tracks, scan = random_tracks(rng, count, 25), rng.normal(0, 25, (measured, 2))
    made.density = as_density(tracks)
    reported = made.advance(1, [Scan(0, 0.0, None, scan)])

    def survival(gaussian):
        return 0.95 * (in_view(sensor, gaussian) if ends else 1)

    def detection(gaussian):
        return 0.8 if ends else 0.2 + 0.6 * in_view(sensor, gaussian)

    tracks = [plain.predict(track, MOVE, noise, survival) for track in tracks]
    tracks = plain_update(tracks, 0, scan, sensor, detection, config.tracker)
    assert_same(made.density, tracks, 1e-6)
    confirmed = [track for track in tracks if track.existence > 0.5]
    assert reported.labels.tolist() == [track.label for track in confirmed]
    np.testing.assert_allclose(
        reported.states.ravel(), np.ravel([t.mixture[0].mean for t in confirmed]), atol=1e-6
    )


@settings(max_examples=25)
@given(rng=rngs, count=st.integers(1, 4))
def test_the_centres_step_is_the_plain_one_for_each_sensor_in_turn(rng, count):
    """The plain filter has no grid: every track meets every scan."""
    views = [
        {"range": 90},
        {"shape": "sector", "range": 200, "heading_deg": 200, "width_deg": 70},
        {"shape": "polygon", "vertices": [[-50, 0], [90, -20], [0, 150]]},
        {"range": 30},
    ]
    group = {"clutter_rate": 20, "detection_probability": 0.8}
    groups = [{**group, "position": rng.normal(0, 50, 2).tolist(), "view": view} for view in views]
    config = load_config({"sensors": groups})
    sites, noise = lay_out(config, 0), make_motion(config.tracker, 1.0).noise
    made, sensors = make_central_filter(config, 0, sites), [Mount(config, s)(None) for s in sites]
    tracks = random_tracks(rng, count, 70)
    scans = [sensor.view.sample(rng.integers(2), rng) for sensor in sensors]
    made.density = as_density(tracks)
    made.advance(1, {n: [Scan(n, 0.0, None, scan)] for n, scan in enumerate(scans)})

    def survival(gaussian):
        return 0.95 * max(in_view(sensor, gaussian) for sensor in sensors)

    tracks = [plain.predict(track, MOVE, noise, survival) for track in tracks]
    for node, (sensor, scan) in enumerate(zip(sensors, scans, strict=True)):
        detection = lambda gaussian, sensor=sensor: 0.8 * in_view(sensor, gaussian)  # noqa: E731
        tracks = plain_update(tracks, node, scan, sensor, detection, config.tracker)
    assert_same(made.density, tracks, 1e-6)


class Straight(ConstantVelocity):
    """Built-in models as plug-ins, which take the way through Python."""


class OwnRadar(PolarSensor):
    def __init__(self, position):
        noise_std = {"range": 10, "range_rate": 2, "azimuth": np.radians(2)}
        view = View.circle(position, 700)
        super().__init__(position=position, noise_std=noise_std, view=view, clutter_speed=50)


def test_the_stages_one_by_one_give_what_the_single_call_does():
    radar = {"position": [0, 0], "view": {"range": 700}, "clutter_rate": 3}
    own = {"noise_std": 10, "range_rate_std": 2, "azimuth_std_deg": 2, "clutter_speed": 50}
    settings = {"steps": 25, "fusion.methods": "local-only,ms-lmb"}
    whole = simulate("quickstart", {**settings, "sensors": [{**radar, "kind": "radar", **own}]})
    settings |= {"sensors": [{**radar, "kind": f"{__name__}:OwnRadar"}]}
    staged = simulate("quickstart", {**settings, "tracker.motion": f"{__name__}:Straight"})
    for method, found in whole.items():
        assert found["tracks"].max() > 4
        np.testing.assert_allclose(staged[method]["ospa2"], found["ospa2"], rtol=1e-9)
