"""The node interface: what is sent, what arrives, what it costs, and what it cannot touch."""

import numpy as np
import pytest
from helpers import ROUGH, assert_same, simulate
from hypothesis import given, settings
from hypothesis import strategies as st

import dmot_ray
from dmot_ray import Estimates, Inbox, InputError, NodeAlgorithm, load_config
from dmot_ray.methods import METHODS
from dmot_ray.methods.kinds import Algorithm
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.node import InlineHosts
from dmot_ray.testing import check_node_algorithm

LINE = {"topology": "explicit", "links": [[0, 1], [1, 2], [2, 3]]}
ALGORITHMS = [name for name, method in METHODS.items() if isinstance(method, Algorithm)]
LOG = []


class Probe(NodeAlgorithm):
    """Sends its step and round in 12 bytes, and writes down every call."""

    def __init__(self, node, silent=()):
        self.node, self.silent = node, silent

    def message(self):
        stamp = np.array([self.node, self.step, self.round], np.int32)
        return None if self.node in self.silent else {"stamp": stamp}

    def sense(self, step, scans, neighbours):
        self.step, self.round = step, 0
        LOG.append(("sense", self.node, step, [each.node for each in scans], neighbours.tolist()))
        return self.message()

    def receive(self, arrived):
        for sender, age, message in arrived:
            assert message["stamp"].tolist() == [sender, self.step - age, self.round]
        LOG.append(("receive", self.node, self.step, self.round, [each[:2] for each in arrived]))
        self.round += 1
        return self.message()

    def tracks(self):
        LOG.append(("tracks", self.node, self.step))
        return Estimates.empty()


class FloodedProbe(Probe):
    floods = True


def probe(network, rounds=1, steps=3, kind="Probe", options=None, hosts=1, **more):
    LOG.clear()
    custom = {"mine": {"algorithm": f"{__name__}:{kind}", "options": options or {}}}
    fusion = {"methods": ["mine"], "custom": custom, "rounds": rounds}
    given = {"steps": steps, "network": network, "fusion": fusion, **more}
    return simulate("quickstart", given, hosts=hosts)["mine"]


def arrivals(node):
    return [each[2:] for each in LOG if each[:2] == ("receive", node)]


def test_a_step_is_sense_then_the_rounds_then_tracks():
    probe(LINE, rounds=2, steps=2)
    assert [each for each in LOG if each[1] == 1] == [
        call
        for step in range(2)
        for call in [
            ("sense", 1, step, [1], [0, 2]),
            *(("receive", 1, step, each, [(0, 0), (2, 0)]) for each in range(2)),
            ("tracks", 1, step),
        ]
    ]


def test_bytes_are_counted_for_every_round_and_relay():
    near = probe(LINE, rounds=3, options={"silent": [3]})
    assert set(near["bytes_per_step"]) == set(near["transmitted_bytes"]) == {3 * 3 * 20}
    assert near["delivered_bytes"][near["step"] == 0].tolist() == [60, 120, 60, 60]
    flooded = probe(LINE, kind="FloodedProbe")
    assert set(flooded["bytes_per_step"]) == {4 * 20}
    assert set(flooded["transmitted_bytes"]) == {(3 + 2 + 2 + 3) * 20}  # The ends pass nothing on.
    assert set(flooded["delivered_bytes"]) == {3 * 20}


def test_only_a_flood_goes_beyond_the_neighbours_and_each_link_delays_it():
    probe({**LINE, "delay": 1}, steps=4, kind="FloodedProbe")
    assert [heard for _, _, heard in arrivals(0)] == [
        [],
        [(1, 1)],
        [(1, 1), (2, 2)],
        [(1, 1), (2, 2), (3, 3)],
    ]
    probe({**LINE, "hop_limit": 2}, kind="FloodedProbe")
    assert arrivals(0)[0][2] == [(1, 0), (2, 0)]
    probe({**LINE, "hop_limit": 2})
    assert arrivals(0)[0][2] == [(1, 0)]


def test_rounds_lose_messages_independently_and_share_one_budget():
    probe({"loss": 0.5}, rounds=2, steps=200)
    heard = np.array([(1, 0) in each for _, _, each in arrivals(0)]).reshape(-1, 2)
    assert heard.mean(axis=0) == pytest.approx([0.5, 0.5], abs=0.1)
    assert np.mean(heard[:, 0] == heard[:, 1]) == pytest.approx(0.5, abs=0.1)
    probe({"byte_budget": 45}, rounds=3, steps=2)
    assert [len(each) for _, _, each in arrivals(0)] == [3, 3, 0] * 2


@settings(max_examples=15)
@given(st.integers(0, 2), st.integers(0, 3), st.integers(1, 3), st.integers(1, 4))
def test_with_no_loss_every_message_arrives_exactly_once(delay, jitter, rounds, hosts):
    probe({"delay": delay, "jitter": jitter}, rounds, steps=10, hosts=hosts)
    for node in range(4):
        got = [(step - age, r, n) for step, r, heard in arrivals(node) for n, age in heard]
        early = sorted(each for each in got if each[0] < 5)
        assert early == [
            (s, r, n) for s in range(5) for r in range(rounds) for n in range(4) if n != node
        ]
        assert all(h == sorted(h, key=lambda a: (a[0], -a[1])) for _, _, h in arrivals(node))


def test_a_node_that_is_off_is_not_called_and_not_heard():
    probe({"outages": [{"start": 1, "steps": 2, "nodes": [2]}]}, steps=4)
    assert [each[2] for each in LOG if each[:2] == ("sense", 2)] == [0, 3]
    assert [[n for n, _ in heard] for _, _, heard in arrivals(0)] == [
        [1, 2, 3],
        [1, 3],
        [1, 3],
        [1, 2, 3],
    ]


def test_neighbours_follow_nodes_that_move():
    sensors = [{"position": [0, 0]}, {"path": {"waypoints": [[0, 0], [900, 0]], "speed": 100}}]
    probe({"topology": "radio", "range": 250}, steps=5, sensors=sensors)
    assert [each[4] for each in LOG if each[:2] == ("sense", 0)] == [[1], [1], [1], [], []]
    assert [len(heard) for _, _, heard in arrivals(0)] == [1, 1, 1, 0, 0]


class Vandal(Probe):
    """Spoils all that it can reach."""

    def __init__(self, node, lmb, tracker):
        super().__init__(node)
        self.lmb, self.tracker = lmb, tracker

    def sense(self, step, scans, neighbours):
        for scan in scans:
            scan.measurements[:] += 50
        neighbours[:] = 0
        self.lmb.advance(step, scans)
        self.tracker.advance(step, scans)
        self.sent = super().sense(step, scans, neighbours)
        return self.sent

    def receive(self, arrived):
        self.sent["stamp"][:] = -1
        for _, _, message in arrived:
            with pytest.raises(ValueError, match="read-only"):
                message["stamp"][0] = -1
            with pytest.raises(TypeError):
                message["other"] = 0
        return super().receive(arrived)


@pytest.mark.parametrize("network", [{}, ROUGH])
def test_adding_a_method_changes_no_other(network):
    settings = {"steps": 20, "network": network, "fusion.rounds": 2}
    together = simulate(
        "quickstart", {**settings, "fusion.methods": [f"{__name__}:Vandal", *METHODS]}
    )
    for method in (*ALGORITHMS, "cdp-wgl", "ms-lmb"):
        alone = simulate("quickstart", {**settings, "fusion.methods": [method]})
        assert_same(alone[method], together[method])


@pytest.mark.parametrize("method", [name for name in ALGORITHMS if name != "sink-lmb"])
def test_a_nodes_result_does_not_depend_on_who_else_is_scored(method):
    settings = {"steps": 20, "network": ROUGH, "fusion.methods": method}
    every, one = (simulate("quickstart", {**settings, "fusion.at": at}) for at in ("all", [2]))
    assert (
        every[method]["ospa"][every[method]["node"] == 2].tolist() == one[method]["ospa"].tolist()
    )


class TrackLevel(NodeAlgorithm):
    """A track-level method, from public names alone."""

    floods = True

    def __init__(self, node, tracker):
        self.node, self.tracker, self.fuser = node, tracker, Nearest()

    def sense(self, step, scans, neighbours):
        self.step, self.own = step, Estimates(*self.tracker.advance(step, scans)[:2])
        return {"labels": self.own.labels, "states": self.own.states}

    def receive(self, arrived):
        heard = [Estimates(each["labels"], each["states"]) for _, _, each in arrived]
        self.inbox = Inbox.on_time(self.step, Estimates.stack([self.own, *heard]))

    def tracks(self):
        return self.fuser.fuse(self.inbox)


class Nearest:
    def fuse(self, inbox):
        close = np.linalg.norm(inbox.positions[:, None] - inbox.positions, axis=2) < 50
        first = np.unique(close.argmax(axis=1)) if len(close) else np.empty(0, int)
        return Estimates(inbox.labels[first], inbox.states[first])


@pytest.mark.parametrize("network", [{}, {**ROUGH, "delay": 0, "jitter": 0, "hold": 0, **LINE}])
def test_track_level_fusion_is_one_case_of_the_interface(network):
    methods = [f"{__name__}:{name}" for name in ("Nearest", "TrackLevel")]
    found = simulate("quickstart", {"steps": 25, "network": network, "fusion.methods": methods})
    assert_same(*found.values())
    assert found[methods[0]]["ospa"].mean() < 70


def test_track_level_methods_keep_one_round_trip_and_share_over_rounds(monkeypatch):
    calls, call = [], InlineHosts.call
    monkeypatch.setattr(InlineHosts, "call", lambda *given: calls.append(given[1]) or call(*given))
    simulate("quickstart", {"steps": 5, "fusion": {"rounds": 3, "methods": "cdp-wgl,flood-lmb"}})
    assert calls == ["start", *["advance"] * 5, "finish"]
    calls.clear()
    methods = {"fusion.methods": "cdp-wgl,flood-lmb,aa-lmb", "steps": 5}
    points = [(n, load_config("quickstart", {**methods, "fusion.rounds": n})) for n in (2, 3)]
    experiment = Experiment.of(points)
    Coordinator(InlineHosts()).run(experiment, 0)
    assert [lane.name for lane in experiment.lanes] == ["cdp-wgl", "flood-lmb", *["aa-lmb"] * 2]
    assert calls.count("exchange") == 2 * 5


@pytest.mark.parametrize("method", ALGORITHMS)
def test_built_in_algorithms_keep_the_contract(method):
    check_node_algorithm(method)


class Honest(TrackLevel):
    def tracks(self):
        return self.own


class Mixed(Honest):
    def tracks(self):
        spread = np.tile(100 * np.eye(4), (len(self.own.labels), 1, 1))
        return self.own._replace(covariances=spread if self.node < 3 else None)


def test_anees_does_not_depend_on_whose_host_has_a_node_without_covariances():
    settings = {"steps": 15, "fusion.methods": f"{__name__}:Mixed"}
    [one], [two] = (simulate("quickstart", settings, hosts=n).values() for n in (1, 2))
    assert_same(one, two)
    assert set(one["node"][~np.isnan(one["anees"])]) == {0, 1, 2}


@pytest.mark.parametrize("method", ["flood-lmb", "gossip-lmb"])
def test_a_description_gets_through_a_budget_that_it_does_not_fit_together_with_a_scan(method):
    sensors = [{"position": [x, 0], "view": {"range": 800}} for x in (-250, 0, 250)]
    settings = {
        "sensors": sensors,
        "objects.birth_steps": [0],
        "steps": 30,
        "fusion.methods": method,
    }
    free, tight, alone = (
        simulate("quickstart", {**settings, "network": each})[method]["ospa"].reshape(3, -1)[:, 8:]
        for each in ({}, {"byte_budget": 200}, {"loss": 1})
    )
    assert tight.mean() < (free.mean() + alone.mean()) / 2


def breaking(**members):
    return type("Broken", (Honest,), members)


def _whisper(self, step, scans, neighbours):
    Honest.board = [*getattr(Honest, "board", [])[-2:], len(scans and scans[0].measurements)]
    return Honest.sense(self, step, scans, neighbours)


def _overhear(self):
    return Estimates(self.own.labels, self.own.states + 1e-3 * (self.step > 2) * sum(Honest.board))


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"receive": lambda *_: [np.zeros(2)], "tracks": Honest.tracks}, "a dict of arrays"),
        ({"receive": lambda *_: {"text": "abc"}}, "only arrays of numbers"),
        ({"receive": lambda *_: {"rows": [[1], [1, 2]]}}, "not an array"),
        ({"tracks": lambda _: None}, "must return Estimates"),
        ({"tracks": lambda _: Estimates.empty()}, "0 tracks for 3"),
        ({"tracks": lambda s: s.own.moved(np.random.rand(len(s.own.labels)))}, "repeat itself"),  # noqa: NPY002
        ({"sense": _whisper, "tracks": _overhear}, "global or class variables"),
    ],
)
def test_the_contract_names_what_is_broken(members, words):
    check_node_algorithm(Honest)
    with pytest.raises(AssertionError, match=words):
        check_node_algorithm(breaking(**members))


def test_a_plug_in_keeps_a_name_that_was_built_in_later():
    custom = {"aa-lmb": {"fuser": f"{__name__}:Nearest"}}
    fusion = {"methods": ["aa-lmb", f"{__name__}:Nearest"], "custom": custom}
    assert_same(*simulate("quickstart", {"steps": 10, "fusion": fusion}).values())


def test_what_cannot_run_a_node_algorithm_says_so():
    for method in ("gci-lmb", f"{__name__}:Probe"):
        with pytest.raises(InputError, match="needs raw measurements"):
            dmot_ray.fuse("estimates.csv", method=method)
        with pytest.raises(InputError, match="past the limit"):
            dmot_ray.describe_study(
                "network-size", {"sweep.nodes": [4000], "fusion.methods": method}
            )
    custom = {"mine": {"algorithm": f"{__name__}:Nearest"}}
    with pytest.raises(InputError, match=r"must be a dmot_ray\.NodeAlgorithm"):
        dmot_ray.describe_study("quickstart", {"fusion": {"methods": "mine", "custom": custom}})
