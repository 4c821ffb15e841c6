"""The trajectory PMBM filter."""

import numpy as np
import pytest
from helpers import rngs, scans_of, simulate
from hypothesis import given, settings

import dmot_ray
from dmot_ray import load_config
from dmot_ray.filters import make_motion, make_pmbm_filter
from dmot_ray.models.scans import Scan
from dmot_ray.reference import pmbm as plain
from dmot_ray.scenario.layout import lay_out
from dmot_ray.scenario.truth import simulate_truth
from dmot_ray.tracking.revising import Reviser

slow = pytest.mark.slow
EXACT = {"hypotheses": 10_000, "prune": 0, "merge_distance": 0}


def made(config):
    return make_pmbm_filter(config, 0, lay_out(config, 0), **dict(config.fusion.pmbm))


def tiny(dimensions):
    """Two sensors that see all of a small area, and a filter that drops nothing."""
    sensors = [
        {"position": [0] * dimensions, "view": {"range": 1000}, "noise_std": noise}
        | {"detection_probability": detection, "clutter_rate": 1000}
        for noise, detection in ((1.0, 0.8), (2.0, 0.6))
    ]
    tracker = {"acceleration_std": 0.7, "birth_position_std": 1.5, "birth_speed_std": 1}
    tracker |= {"survival_probability": 0.9, "gate": 1e4, "prune_existence": 1e-12}
    return load_config({
        "dimensions": dimensions, "area": dict.fromkeys("xyz"[:dimensions], (-50, 50)),
        "sensors": sensors, "tracker": tracker,
        "fusion": {"pmbm": {**EXACT, "births_per_second": 2, "first_objects": 30}},
    })  # fmt: skip


@pytest.mark.parametrize("dimensions", [2, pytest.param(3, marks=slow)])
@settings(max_examples=6, deadline=None)
@given(rng=rngs)
def test_it_equals_the_enumeration_of_all_hypotheses(dimensions, rng):
    config, tracker = tiny(dimensions), made(tiny(dimensions))
    space, looks = config.state_space, []
    counts = rng.permutation([2, 2, 1, 1, 1, 0]).reshape(3, 2)
    for step in range(3):
        scans = {n: rng.normal(0, 2.5, (counts[step, n], dimensions)) for n in (0, 1)}
        found = tracker.advance(step, {n: [Scan(n, 0.0, None, z)] for n, z in scans.items()})
        for sensor, z in ((tracker.sensor(n), z) for n, z in scans.items()):
            figures = np.diag(sensor.model.noise_std**2), sensor.clutter_rate / sensor.view.size
            looks.append(plain.Look(step, z, sensor.detection_probability, *figures))
    model = plain.Model(
        motion=space.straight(1.0),
        process_noise=make_motion(config.tracker, 1.0, space=space).noise,
        picks=np.eye(space.size)[::2],
        survival=0.9,
        at_first=30 / 100**dimensions,
        each_step=2 / 100**dimensions,
        birth_covariance=np.diag(space.repeated(1.5**2, 1.0)),
    )
    every = plain.posterior(looks, model)
    density = tracker.density
    existence = np.repeat(density.existence, np.diff(density.start))
    for power in (0, 1, 2):  # The moments of the intensity of the detected objects.
        expected = sum(w * one.existence * one.mean**power for w, own in every for one in own)
        np.testing.assert_allclose(existence @ density.means**power, expected, rtol=1e-7, atol=1e-9)
    likely = [one.mean.tolist() for one in every[0][1] if one.existence > 0.5]
    np.testing.assert_allclose(sorted(found.states.tolist()), sorted(likely), atol=1e-9)


def test_objects_that_meet_keep_whole_trajectories():
    blocks = simulate("coalescence", {"fusion.methods": "ms-pmbm", "fusion.lag": "all"})
    assert blocks["ms-pmbm"]["tgospa"][0] < 1.8
    assert blocks["ms-pmbm"]["tracks"][[0, 30, 50, 80]].tolist() == [4, 4, 3, 3]


def test_an_object_that_the_first_scan_missed_was_there_all_the_same():
    tracker = made(load_config("coalescence"))
    reviser = Reviser(tracker, np.inf, 1)
    for step in range(30):
        places = [[100.0 + step, 100]] * (step > 0) + [[200.0, 50 + step]] * (step > 19)
        tracker.advance(step, {0: [Scan(0, 0.0, None, np.reshape(places, (-1, 2)))]})
        steps, tracks = reviser.after(step, is_last=step == 29)
    assert [steps[tracks.labels == each][0] for each in np.unique(tracks.labels)] == [0, 20]
    np.testing.assert_allclose(tracks.states[0], [100, 1, 100, 0], atol=0.2)


def test_the_objects_of_a_meeting_are_there_and_one_ends():
    truth = simulate_truth(load_config("coalescence"), 0)
    assert np.bincount(truth.labels).tolist() == [40, 81, 81, 81]
    np.testing.assert_allclose(truth.positions[truth.steps == 40], 150, atol=1.2)
    assert np.ptp(truth.positions[truth.steps == 0], axis=0).min() > 5
    for label in range(4):
        path = truth.states[truth.labels == label]
        assert np.abs(np.diff(path[:, ::2], axis=0) - path[1:, 1::2]).max() < 0.4


@slow
def test_its_memory_stays_bounded_with_a_lag():
    objects = {"count": 300, "birth_steps": list(range(0, 3000, 10)), "short_lived": 1}
    config = load_config("quickstart", {"steps": 3000, "objects": objects})
    tracker, held = made(config), []
    reviser = Reviser(tracker, 5, 1)
    for step, scans in enumerate(scans_of(config, simulate_truth(config, 0))):
        tracker.advance(step, {scan.node: [scan] for scan in scans})
        reviser.after(step)
        held.append((tracker.size, len(reviser.past.moments)))
    assert (np.max(held[2000:], axis=0) < 2 * np.max(held[:1000], axis=0)).all()


@slow
@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("quickstart", {"tracker.motion": "imm", "tracker.learn": True}),
        ("quickstart", {"tracker.motion": "constant-turn", "tracker.filter": "ukf"}),
        ("flawed-sensors", {}),
        ("moving-sensors", {}),
        ("drones", {}),
    ],
)
def test_it_is_about_as_good_as_the_lmb_centre_with_any_model(preset, changes):
    given = {"fusion.methods": "ms-lmb,ms-pmbm", "sweep": {}, **changes}
    for lag in (0, "all"):
        runs = [simulate(preset, given | {"fusion.lag": lag}, run) for run in range(3)]
        lmb, pmbm = (np.mean([each[name]["ospa"].mean() for each in runs]) for name in runs[0])
        assert pmbm < 1.25 * lmb


@slow
def test_the_shared_runs_are_tracked_as_well_as_by_the_published_filter(data):
    runs = [str(path) for path in sorted((data / "coalescence").glob("run-*"))]
    given = {"runs": 1, "placement": "inline", "fusion.methods": "ms-pmbm", "keep_runs": 0}
    given["sweep"] = {"detections.path": runs, "fusion.lag": [0, "all"]}
    results = dmot_ray.run_study("coalescence", given, mlflow=False, quiet=True)
    steps = results.table("steps")
    online, revised = (steps.filter(steps["point"] % 2 == k) for k in (0, 1))
    assert (online["gospa"] ** 2).mean() ** 0.5 < 1.05 * 3.07
    assert (revised["tgospa"] ** 2).mean() ** 0.5 < 1.48
