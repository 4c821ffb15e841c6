"""Each stage of anchored fusion alone, on tables that are made by hand."""

import functools
import math

import numpy as np
import pytest
from scipy import stats

from dmot_ray.fusion.anchored import (
    coverage,
    existence,
    hearing,
    learning,
    local_tracks,
    merging,
    naming,
    numbering,
    pace,
    pairing,
    smoothing,
)
from dmot_ray.fusion.anchored.constants import CONSTANTS, rules_of
from dmot_ray.fusion.anchored.records import (
    COASTING,
    FRESH,
    GONE,
    Anchor,
    Clock,
    Learnt,
    LocalTrack,
    Node,
)
from dmot_ray.models.labels import pack_label
from dmot_ray.numerics.compile import kernel
from dmot_ray.numerics.ordering import join_keys

RULES = rules_of(2)[0]
WIDE = pairing.Background(room=1e6, speeds=100.0)


@functools.cache
def compiled(stage):
    def alone(*arguments):
        return stage(*arguments)

    return kernel(alone)


def run(stage, *arguments):
    return compiled(stage)(*arguments)


def table(record, rows, axes=2, **columns):
    made = record.table(rows, axes=axes)
    for name, values in columns.items():
        made[name] = values
    return made


def blank():
    return table(Learnt, 1)[0]


def clock(step):
    return Clock.single(step=step, elapsed=1, tick=step, dt=1.0, period=1)[0]


def place(states, xs, variance=25.0):
    """Put some states at rest along the x axis."""
    states["position"]["x"] = xs
    states["position_variance"] = variance
    states["velocity_variance"] = 1.0


def fresh_tracks(xs, nodes, tick, anchor=-1):
    tracks = table(LocalTrack, len(xs), node=nodes, tick=tick, made=tick, anchor=anchor, home=-1)
    tracks["counts"] = tracks["fresh"] = True
    place(tracks["now"], xs)
    return tracks


def old_anchors(xs, spare=0):
    anchors = table(Anchor, len(xs) + spare)
    place(anchors["state"][: len(xs)], xs)
    anchors["alive"][: len(xs)] = 1.0
    return anchors


@pytest.mark.parametrize(("away", "healed"), [(10, True), (1, False)])
def test_hearing_sees_a_cut_heal_when_many_come_back_at_once(away, healed):
    nodes, network = table(Node, 40), blank()["network"]
    for tick in range(31):
        senders = np.arange(away if 20 <= tick < 30 else 0, 40)
        run(hearing.listen, senders, np.zeros(0, np.int64), tick, RULES, nodes, network)
    assert network["renaming"] == (37 if healed else 0)
    assert network["uneven"]
    assert network["senders"] == 40


def test_tracks_come_and_go_in_place_as_in_a_table_of_keys():
    rng = np.random.default_rng(0)
    every = pack_label(*np.divmod(np.arange(40), 4), 0)
    tracks, [unused], count = table(LocalTrack, 40), table(LocalTrack, 1), 0
    keys = seen = np.empty(0, np.int64)
    for tick in range(200):
        present, memory = every[rng.random(40) < rng.choice([0, 0.2, 0.9])], int(rng.integers(4))
        ages = np.append(tracks["sightings"][:count], 0)
        keys, seen, source, slot = join_keys(keys, seen, present, tick, memory)
        known, new = run(local_tracks.drop_silent, present, tick, memory, tracks[:count])
        count, rows = known + new, np.full(len(present), -1)
        run(local_tracks.take_in, present, known, unused, tracks[:count], rows)
        assert tracks["label"][:count].tolist() == keys.tolist()
        assert rows.tolist() == slot.tolist()
        assert tracks["sightings"][:count].tolist() == ages[source].tolist()
        tracks["tick"][rows] = tick
        tracks["sightings"][:count] += 1
    run(numbering.place_tracks, np.arange(4), np.arange(count), tracks)
    assert (pack_label(tracks["begun"], tracks["node"], 0)[:count] == keys).all()


@pytest.mark.parametrize(("aside", "state"), [(0.0, COASTING), (3.0, FRESH)])
def test_observing_tells_a_track_that_coasts_from_one_that_jumps(aside, state):
    tracks, nodes, learnt = table(LocalTrack, 1), table(Node, 1), blank()
    learnt["rhythm"]["updates"] = (10, 10)
    for step, y in enumerate((0.0, aside)):
        nodes["heard"] = step
        states, row = np.array([[10.0 * step, 10, y, 0]]), np.zeros(1, np.int64)
        news = local_tracks.News(row, states, np.empty((0, 2)), row, (0, 1))
        given = (tracks, nodes, learnt["errors"], learnt["rhythm"])
        run(local_tracks.observe, news, clock(step), RULES, *given)
    assert tracks["state"] == state
    assert tracks["jump"][0].tolist() == (0, aside)
    assert learnt["errors"]["jumps"]["weight"] == (state == FRESH)


def test_a_late_estimate_is_moved_on_less_its_bias_and_grows_less_certain():
    [track], [node], learnt = table(LocalTrack, 1, made=3, seen=3), table(Node, 1), blank()
    track["sent"] = ((100, 0), (10, 0), 0, 0)
    node["bias"] = (0, 2)
    for kind, variance in (("position", 16), ("velocity", 1)):
        node["noises"][kind]["jump"] = node["noises"][kind]["factor"] = 1
        learnt["errors"]["ages"][kind]["jump"] = variance
        learnt["errors"]["ages"][kind]["factor"] = 1
    given = (node, learnt["errors"], learnt["scene"], 0.5, clock(5), RULES)
    run(local_tracks.bring_to_present, *given, track)
    assert track["now"].tolist() == ((120, -2), (10, 0), (4 + 2 * 1) ** 2 + 2 * 0.5, 1)


def test_the_pace_of_a_node_that_scans_every_third_step_is_learnt():
    nodes, rhythm, rested = table(Node, 1), blank()["rhythm"], []
    rhythm["updates"] = (10, 30)
    for tick in range(60):
        nodes["heard"] = tick
        nodes["pace"]["followed"] = True
        nodes["pace"]["jumped"] = tick % 3 == 0
        period = run(pace.keep_pace, tick, RULES, table(LocalTrack, 0), nodes, rhythm)
        rested.append(nodes["pace"]["rested"].item())
    assert period == 3
    assert rested[-6:] == [False, True, True] * 2


@pytest.mark.parametrize(("offset", "share"), [(20.0, 1.0), (0.1, 0.0)])
def test_only_offsets_beyond_chance_become_biases_and_those_add_up_to_nothing(offset, share):
    nodes, errors = table(Node, 2), blank()["errors"]
    errors["variance"] = 25
    nodes["offsets"]["weight"] = nodes["squares"]["weight"] = 100
    nodes["offsets"]["total"]["x"] = [100 * offset, -100 * offset]
    nodes["squares"]["total"] = 100 * (25 + offset**2 / 2)
    run(learning.estimate_biases, errors, RULES, nodes)
    assert nodes["bias"]["x"] / offset == pytest.approx([share, -share], abs=0.01)


def test_the_first_guess_at_the_noise_is_from_the_gap_between_two_nodes():
    tracks, learnt = table(LocalTrack, 4, node=[0, 1, 0, 1]), blank()
    tracks["sent"]["position"]["x"] = [0, 6, 1000, 1006]
    learnt["scene"]["spread"] = (1e5, 1)
    given = (tracks, learnt["scene"], 1.0, RULES, table(Node, 2), learnt["errors"])
    run(learning.estimate_noises, *given)
    assert learnt["errors"]["variance"] == pytest.approx(6**2 / 4)


def test_forgetting_lowers_every_weight_and_keeps_every_mean():
    def means(record):
        if {"total", "weight"} <= set(record.dtype.names or ()):
            yield record
        for name in record.dtype.names or ():
            yield from means(record[name])

    nodes, learnt = table(Node, 2), table(Learnt, 1)
    every = [*means(nodes), *means(learnt)]
    for mean in every:
        mean["total"], mean["weight"] = 6, 2
    run(learning.forget, 0.5, nodes, learnt[0])
    assert len(every) > 20
    for mean in every:
        assert (mean["weight"] == 1).all()
        assert (mean["total"] == np.full((), 3, mean["total"].dtype)).all()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_likeness_of_two_places_is_students_density_times_the_room(dimensions):
    [track], [rules] = table(LocalTrack, 1, dimensions), rules_of(dimensions, ["velocity"])
    track["jump"] = gap = (3, 4, 5)[:dimensions]
    found = run(pairing.same_object, track["jump"], 25.0, track["jump"], 1.0, WIDE, rules)
    errors = stats.multivariate_t(shape=25 * np.eye(dimensions), df=rules["freedom"], seed=0)
    assert found == pytest.approx(errors.pdf(gap) * WIDE.room)
    inside = np.square(errors.rvs(200_000)).sum(axis=1) < 25 * rules["student_gate"]
    assert inside.mean() == pytest.approx(CONSTANTS["gate"], abs=3e-4)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_likeness_of_two_velocities_counts_half(dimensions):
    [track] = table(LocalTrack, 1, dimensions)
    track["jump"] = gap = (3, 4, 5)[:dimensions]
    given = (track["jump"], 25.0, track["jump"], 9.0, WIDE)
    both = run(pairing.same_object, *given, rules_of(dimensions)[0])
    places = run(pairing.same_object, *given, rules_of(dimensions, ["velocity"])[0])
    of_one, of_any = (
        stats.multivariate_t(shape=variance * np.eye(dimensions), df=RULES["freedom"]).pdf(gap)
        for variance in (9, 9 + 2 * WIDE.speeds)
    )
    assert both / places == pytest.approx(math.sqrt(0.5 + 0.5 * of_one / of_any))


@pytest.mark.parametrize("born", [0, 5])
def test_the_quick_gate_passes_all_that_may_gain_and_little_else(born):
    [anchor], [other] = old_anchors([0]), fresh_tracks([20], [1], tick=5)
    anchor["born"] = born
    run(pairing.enter, other, anchor, 1)
    tracks = fresh_tracks(np.linspace(-100, 100, 2001), 0, tick=5)
    gains = np.array([run(pairing._gain, each, 2.0, anchor, WIDE, 5, RULES) for each in tracks])
    passed = np.array([run(pairing._may_reach, each, 2.0, anchor, 5, RULES) for each in tracks])
    assert passed[np.isfinite(gains)].all()
    assert passed.sum() == pytest.approx(np.isfinite(gains).sum(), rel=0.01)


def test_pairing_gives_an_anchor_one_estimate_of_each_node_and_founds_others():
    tracks = fresh_tracks([3, 1, 2, 500], nodes=[0, 0, 1, 1], tick=5)
    anchors = old_anchors([0], spare=4)
    anchors["sightings"][0] = 10
    assert run(pairing.pair, table(Node, 2), WIDE, clock(5), RULES, tracks, anchors, 1) == 3
    assert tracks["anchor"].tolist() == [1, 0, 0, 2]
    assert anchors["holders"][:3].tolist() == [2, 1, 1]


@pytest.mark.parametrize(("nodes", "merged"), [([0, 1], True), ([0, 0], False)])
def test_two_close_anchors_merge_unless_one_node_sees_both(nodes, merged):
    tracks = fresh_tracks([0, 2], nodes, tick=5, anchor=[0, 1])
    anchors = old_anchors([0, 2])
    run(merging.merge, WIDE, False, 5, RULES, tracks, anchors)
    assert anchors["dead"].tolist() == [False, merged]
    assert tracks["anchor"].tolist() == [0, 0 if merged else 1]
    assert (anchors["shadow"][1] > 0) != merged


def test_a_smoother_is_a_kalman_filter_at_constant_velocity():
    anchors, learnt = old_anchors([0]), blank()
    learnt["errors"]["variance"] = 32.0
    slow = anchors["smoothers"][0, 1]
    slow["state"] = ((0, 0), (10, 0), 9, 4)
    run(smoothing.predict, learnt["errors"], learnt["scene"], 0.0, clock(5), RULES, anchors)
    tracks = fresh_tracks([14], [0], tick=5, anchor=0)
    run(pairing.enter, tracks[0], anchors[0], 1)
    run(smoothing.correct, tracks, np.arange(1), 1, 5, RULES, anchors[0])
    f, q = np.array([[1, 1], [0, 1]]), 32 / 2**4 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    p = f @ np.diag([9, 4]) @ f.T + q
    expected = np.array([10, 10]) + p[0] / (p[0, 0] + 25) * (14 - 10)
    state = anchors["state"][0]
    assert [state["position"]["x"], state["velocity"]["x"]] == pytest.approx(expected)


def test_the_smoother_that_predicts_the_measurements_best_is_chosen():
    [anchor], learnt = old_anchors([0]), blank()
    anchor["reported"] = learnt["errors"]["jump"] = 1
    anchor["smoothers"]["state"]["position"]["x"] = [9, 7, 5.5, 3, 1]
    tracks = fresh_tracks([5], [0], tick=5, anchor=0)
    tracks["steady"] = True
    run(smoothing.judge, anchor, tracks, np.arange(1), learnt["errors"], RULES, learnt["smoothing"])
    assert run(smoothing.best_level, learnt["smoothing"]) == 2


def test_only_a_silent_node_that_sees_the_place_votes_against_an_anchor():
    nodes, anchors = table(Node, 2, heard=9), old_anchors([0, 500])
    nodes["pace"]["period"] = anchors["holders"] = 1
    corners = table(LocalTrack, 4, jump=[(-50, -50), (50, -50), (50, 50), (-50, 50)])
    for corner in corners["jump"]:
        run(coverage.widen_view, corner, nodes[1])
    tracks = fresh_tracks([0, 500], [0, 0], tick=9, anchor=[0, 1])
    reports = blank()["lives"]["habits"]["reports"]
    run(coverage.take_votes, tracks, 9, RULES, anchors, nodes, reports)
    assert np.exp(anchors["vote"]) == pytest.approx([0.5 / 0.1, 1 / 0.1])


@pytest.mark.parametrize(("hit", "ratio"), [(True, 10), (False, 0.5 / 0.95)])
def test_a_hit_or_a_miss_changes_an_anchors_chance_by_bayes_rule(hit, ratio):
    [anchor], nodes = table(Anchor, 1, alive=0.5, holders=1), table(Node, 1)
    nodes["pace"]["period"] = 1
    tracks = fresh_tracks([0], [0], tick=5, anchor=0)
    tracks["fresh"], tracks["seen"] = hit, 4
    given = (tracks, np.arange(1), True, clock(5), RULES, anchor, nodes, blank()["lives"])
    run(existence.update_chances, *given)
    prior = 0.5 * (1 - 1 / CONSTANTS["memory"])
    assert anchor["alive"] == pytest.approx(prior * ratio / (prior * ratio + 1 - prior))


@pytest.mark.parametrize(
    ("fields", "shown", "dead"),
    [
        ({"alive": 0.8, "hits": 1}, True, False),
        ({"alive": 0.6, "hits": 1}, False, False),
        ({"alive": 0.6, "holders": 1, "reported": True}, True, False),
        ({"alive": 0.8, "vote": -99}, False, False),
        ({"alive": 0.8, "idle": 3}, False, True),
    ],
)
def test_an_anchor_is_shown_if_likely_and_no_ghost_and_dies_when_idle(fields, shown, dead):
    [anchor] = table(Anchor, 1, standing=1, **fields)
    given = (table(LocalTrack, 0), np.arange(0), table(Node, 0), 5, RULES)
    run(existence.decide, *given, anchor, blank()["lives"])
    assert (anchor["shown"], anchor["dead"]) == (shown, dead)


def test_an_anchor_keeps_its_name_or_takes_the_oldest_free_label_that_is_at_home_in_it():
    anchors = table(Anchor, 3, label=[16, -1, -1], reported=[True, False, False])
    tracks = table(LocalTrack, 4, home=[1, 1, 1, 2], state=[GONE, FRESH, FRESH, FRESH])
    tracks["spent"][3] = True
    tracks["label"] = [16, 32, 48, 64]
    run(naming.name, tracks, blank()["network"], 5, RULES, anchors)
    assert anchors["label"].tolist() == [16, 32, 65]
