import cmath
import math
import typing

import numpy as np
import pytest
from helpers import fuser, simulate
from hypothesis import given
from hypothesis import strategies as st

from dmot_ray import Estimates, Inbox
from dmot_ray.fusion.anchored.constants import CONSTANTS
from dmot_ray.methods.anchored import Part
from dmot_ray.models.labels import pack_label

BOTH = {"fusion.methods": "cdp-wgl,anchored"}
SOME = [0, 27, 45, 84]


def seen(step, rng, *sightings):
    """Build an inbox from (birth step, node, index, true state) of each local track."""
    labels = np.array([pack_label(*each[:3]) for each in sightings], np.int64)
    states = np.reshape([each[3] for each in sightings], (-1, 4)) + rng.normal(
        0, [5, 1, 5, 1], (len(labels), 4)
    )
    return Inbox.on_time(step, Estimates(labels, states), np.arange(40))


def east(step):
    return [10.0 * step - 200, 10, 0, 0]


def test_a_label_outlives_the_local_tracks_and_a_short_silence():
    made, rng, labels = fuser("anchored"), np.random.default_rng(0), []
    for step in range(60):
        turn = step // 10  # Every ten steps two other nodes take over, with no overlap.
        sightings = [(10 * turn, 2 * turn + k, 0, east(step)) for k in range(2)]
        labels += made.fuse(
            seen(step, rng, *([] if 27 <= step < 30 else sightings))
        ).labels.tolist()
    assert set(labels) == {pack_label(0, 0, 0)}
    assert len(labels) >= 55


def test_crossing_objects_keep_their_labels():
    made, rng = fuser("anchored"), np.random.default_rng(0)
    for step in range(40):
        paths = [east(step), [0, 0, 10.0 * step - 200, 10]]
        tracks = made.fuse(
            seen(step, rng, *((0, node, k, paths[k]) for node in range(3) for k in range(2)))
        )
    assert tracks.labels[np.argsort(-tracks.states[:, 0])].tolist() == [
        pack_label(0, 0, k) for k in range(2)
    ]


def test_objects_that_a_node_sees_as_two_are_never_merged():
    made, rng = fuser("anchored"), np.random.default_rng(0)
    counts = [
        len(
            made.fuse(
                seen(step, rng, *((0, node, k, east(step)) for node in range(3) for k in range(2)))
            ).labels
        )
        for step in range(20)
    ]
    assert counts[3:] == [2] * 17


def test_a_track_ends_with_its_object():
    made, rng = fuser("anchored"), np.random.default_rng(0)
    counts = [
        len(
            made.fuse(
                seen(step, rng, *((0, node, 0, east(step)) for node in range(3 * (step < 20))))
            ).labels
        )
        for step in range(40)
    ]
    assert counts[19] == 1
    assert not any(counts[23:])
    assert len(made) == 0


def test_memory_is_bounded():
    made, rng, sizes = fuser("anchored"), np.random.default_rng(0), []
    for step in range(1000):
        made.fuse(
            seen(
                step,
                rng,
                *((step, node, 0, rng.uniform(-1e4, 1e4, 4) * [1, 0, 1, 0]) for node in range(5)),
            )
        )
        sizes.append(len(made))
    assert max(sizes[500:]) <= max(sizes[:100]) + 10


def crowd(seed, steps=15):
    """Return the inboxes of four nodes that each report most of twelve objects."""
    rng = np.random.default_rng(seed)
    starts = rng.uniform(-1, 1, (12, 4)) * [200, 10, 200, 10]
    inboxes = []
    for step in range(steps):
        states = starts + step * starts[:, [1, 1, 3, 3]] * [1, 0, 1, 0]
        reports = [(0, node, k, states[k]) for node in range(4) for k in range(12)]
        inboxes.append(seen(step, rng, *(each for each in reports if rng.random() < 0.8)))
    return inboxes


def turned(states, factor):
    points = (states[:, :2] + 1j * states[:, 2:]) * factor
    return np.hstack([points.real, points.imag])


@given(st.integers(0, 1000), st.integers(1, 7), st.sampled_from([1e-3, 1, 1e3]))
def test_neither_units_nor_the_axis_of_the_index_change_a_track(seed, eighths, scale):
    factor = cmath.rect(scale, eighths * math.pi / 4)  # Views are octagons.
    plain, other = fuser("anchored"), fuser("anchored")
    for inbox in crowd(seed):
        expected = plain.fuse(inbox)
        estimates = Estimates(inbox.labels, turned(inbox.states, factor))
        found = other.fuse(Inbox.on_time(inbox.step, estimates, inbox.senders))
        np.testing.assert_array_equal(found.labels, expected.labels)
        np.testing.assert_allclose(turned(found.states, 1 / factor), expected.states, atol=1e-6)
    assert len(expected.labels) >= 10


def test_an_inbox_whose_labels_do_not_ascend_is_refused():
    received = Inbox.on_time(0, Estimates(pack_label(0, np.arange(2), 0), np.zeros((2, 4))))
    with pytest.raises(ValueError, match="must ascend"):
        fuser("anchored").fuse(received._replace(labels=received.labels[::-1].copy()))


def test_memory_follows_the_nodes_that_are_heard_and_not_their_ids():
    def held(nodes):
        own = fuser("anchored")
        for step, senders in enumerate((nodes[2:], nodes)):
            labels = pack_label(0, np.array(senders), 0)
            own.fuse(Inbox.on_time(step, Estimates(labels, np.zeros((len(labels), 4)))))
        return sum(each.nbytes for each in vars(own).values() if isinstance(each, np.ndarray))

    assert held([5000, 7000, 9999]) == held([1, 2, 3])


def test_there_are_at_most_fifteen_constants():
    assert len(CONSTANTS) <= 15


def square_of_objects(step):
    return [[x + step, 1, y, 0] for x in (-300, 300) for y in (-300, 300)]


@pytest.mark.parametrize(("without", "tracks"), [([], 4), (["coverage"], 5)])
def test_one_ghost_is_outvoted_by_three_nodes_that_see_nothing(without, tracks):
    made, rng = fuser("anchored", anchored={"without": without}), np.random.default_rng(0)
    for step in range(30):
        objects = list(enumerate(square_of_objects(step)))
        sightings = [(0, node, k, state) for node in range(4) for k, state in objects]
        ghosts = [(10, 3, 0, [0, 0, 0, 0])] * (step > 10)
        found = made.fuse(seen(step, rng, *sightings, *ghosts))
    assert len(found.labels) == tracks


def test_an_object_that_only_one_node_can_see_is_kept():
    made, rng = fuser("anchored"), np.random.default_rng(0)
    for step in range(30):
        objects = list(enumerate(square_of_objects(step)))
        sightings = [(0, node, k, state) for node in range(4) for k, state in objects]
        found = made.fuse(seen(step, rng, *sightings, (0, 3, 4, [900, 0, 0, 0])))
    assert len(found.labels) == 5


def error_of_a_lone_object(without, offsets):
    """Return the error on an object of the last node alone. All nodes see four others."""
    made, rng = fuser("anchored", anchored={"without": without}), np.random.default_rng(0)
    errors, lone = [], np.array([900.0, 0, 0, 0])
    for step in range(60):
        objects = list(enumerate(np.array(square_of_objects(step))))
        sightings = [(0, n, k, x + each) for n, each in enumerate(offsets) for k, x in objects]
        found = made.fuse(seen(step, rng, *sightings, (0, len(offsets) - 1, 4, lone + offsets[-1])))
        errors.append(np.linalg.norm((found.states - lone)[:, ::2], axis=1).min())
    return np.mean(errors[30:])


def test_a_bias_is_learnt_where_views_overlap_and_mended_where_they_do_not():
    offsets = np.array([[-5, 0, 0, 0]] * 4 + [[20, 0, 0, 0]])
    assert error_of_a_lone_object([], offsets) < 6
    assert error_of_a_lone_object(["bias"], offsets) > 17


def test_errors_that_last_are_learnt_from_disagreement_though_tracks_hardly_jump():
    made, rng, counts = fuser("anchored"), np.random.default_rng(0), []
    errors = rng.normal(0, 5, (4, 4, 4)) * [1, 0, 1, 0]
    labels = np.array([pack_label(0, node, k) for node in range(4) for k in range(4)])
    for step in range(60):
        errors = 0.98 * errors + rng.normal(0, 1, errors.shape) * [1, 0.1, 1, 0.1]
        states = (square_of_objects(step) + errors).reshape(-1, 4)
        inbox = Inbox.on_time(step, Estimates(labels, states), np.arange(4))
        counts.append(len(made.fuse(inbox).labels))
    assert counts[10:] == [4] * 50


def test_the_first_estimates_of_distant_objects_are_not_taken_for_one():
    rng = np.random.default_rng(0)
    sightings = [(0, node, 0, state) for node, state in enumerate(square_of_objects(0))]
    assert len(fuser("anchored").fuse(seen(1, rng, *sightings)).labels) == 4


def test_it_halves_the_track_error_of_cdp_wgl():
    runs = [simulate("hetero-35", BOTH, run) for run in range(3)]
    for metric, share in (("ospa", 0.85), ("ospa2", 0.5)):
        ours, theirs = (
            np.mean([run[method][metric] for run in runs]) for method in ("anchored", "cdp-wgl")
        )
        assert ours < share * theirs


def test_nodes_agree_on_a_perfect_network():
    for block in simulate("hetero-35", {**BOTH, "fusion.at": SOME}).values():
        assert np.nanmin(block["label_agreement"]) == 1


def test_nodes_mostly_agree_under_loss_and_delay():
    settings = {**BOTH, "fusion.at": SOME, "network": {"loss": 0.2, "delay": 1}}
    runs = [simulate("hetero-35", settings, run) for run in range(4)]
    assert np.nanmean([run["anchored"]["label_agreement"] for run in runs]) > 0.9
    assert np.mean([run["anchored"]["ospa2"] for run in runs]) < 40


def test_nodes_agree_again_after_a_partition_heals():
    def agreement(without):
        settings = {"fusion": {"methods": "anchored", "at": SOME, "anchored": {"without": without}}}
        settings["network.partitions"] = [{"start": 20, "steps": 15, "share": 0.5}]
        blocks = [simulate("hetero-35", settings, run)["anchored"] for run in range(3)]
        return np.mean([block["label_agreement"][block["step"] == 44] for block in blocks])

    assert agreement([]) > 0.95
    assert agreement(["reconciling"]) < 0.9


@pytest.mark.parametrize("part", typing.get_args(Part))
def test_each_part_can_be_switched_off(part):
    settings = {"fusion.methods": "anchored", "steps": 40, "network.loss": 0.2}
    settings["sensors.*.bias_std"] = 15
    whole, ablated = (
        simulate("hetero-35", {**settings, "fusion.anchored.without": each})["anchored"]
        for each in ([], [part])
    )
    assert not np.array_equal(whole["ospa2"], ablated["ospa2"])
