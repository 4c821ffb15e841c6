"""Dealing nodes out to regions, which make their own scans and score their own tracks."""

import gc
import pickle
import types
import weakref
from collections import Counter

import numpy as np
import pytest
from helpers import ROUGH, rngs
from hypothesis import given
from hypothesis import strategies as st

import dmot_ray
from dmot_ray import Estimates, load_config
from dmot_ray.config.network import Network
from dmot_ray.methods import METHODS
from dmot_ray.methods.adapters.inboxes import Inboxes
from dmot_ray.methods.adapters.interface import Mail
from dmot_ray.methods.kinds import Channel
from dmot_ray.models.history import History
from dmot_ray.models.labels import pack_label
from dmot_ray.models.state import PLANE
from dmot_ray.network.envelopes import Arrivals
from dmot_ray.network.topology import find_links
from dmot_ray.network.wire import encode
from dmot_ray.simulation.coordinator import Coordinator
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.hosts import LocalHosts, deal_nodes
from dmot_ray.simulation.node import InlineHosts
from dmot_ray.simulation.run import Run
from dmot_ray.simulation.shell import Shell


@given(rngs, st.integers(1, 300), st.integers(1, 40))
def test_each_node_is_in_one_region_and_their_sizes_are_even(rng, nodes, regions):
    dealt = deal_nodes(rng.uniform(0, 1000, (nodes, 2)), regions)
    assert sorted(np.concatenate(dealt)) == list(range(nodes))
    assert all((np.diff(ids) > 0).all() for ids in dealt)
    sizes = list(map(len, dealt))
    assert (len(sizes), max(sizes) - min(sizes) <= 1) == (min(nodes, regions), True)


def test_a_region_has_few_others_in_range_however_many_there_are():
    places = np.argwhere(np.ones((100, 100))).astype(float)
    links = find_links(places, np.ones(len(places), bool), "radio", 1.5, ())
    region_of = np.empty(len(places), int)
    for region, ids in enumerate(deal_nodes(places, 400)):
        region_of[ids] = region
    pairs = np.unique(np.vstack([region_of[links], region_of[links[:, ::-1]]]), axis=0)
    assert np.bincount(pairs[:, 0]).max() <= 40


class Order(dmot_ray.Metric):
    """Depends on the order in which the nodes' parts come."""

    scope = "nodes"

    def score(self, run):
        return run.node, len(run.tracks.steps), run.steps

    def merge(self, parts):
        return np.full(parts[0][2], sum(k * (node + n) for k, (node, n, _) in enumerate(parts)))


def assert_same_tables(one, many):
    assert set(one) == set(many) >= {"steps", "tracks", "estimates", "sensors", "detections"}
    for name in set(one) - {"timing"}:
        for whole, joined in zip(one[name], many[name], strict=True):
            for column in (each for each in whole if not each.endswith("_ms")):
                np.testing.assert_equal(joined[column], whole[column], f"{name}.{column}")


def test_every_table_is_the_same_in_many_regions():
    settings = {
        "steps": 16,
        "fusion": {"at": "all", "methods": "cdp-wgl,ms-lmb"},
        "network": {**ROUGH, "topology": "radio", "range": 300},
        "metrics": {"radius": 400, "visible_only": True, "custom": {"order": {"metric": Order}}},
    }
    experiment = Experiment.of([(0, load_config("hetero-35", settings))])
    one, many = (Coordinator(InlineHosts(count)).run(experiment, 0) for count in (1, 11))
    assert 0 < np.nanmean(one["steps"][0]["label_agreement"]) < 1
    assert_same_tables(one, many)


class Counting(InlineHosts):
    def __init__(self, count):
        super().__init__(count)
        self.advances = Counter()

    def call(self, method, arguments, shared=()):
        self.advances.update(list(arguments) if method == "advance" else [])
        return super().call(method, arguments, shared)


def test_a_small_region_that_takes_no_message_runs_ahead_and_gives_the_same():
    settings = {"steps": 30, "fusion": {"at": [2], "methods": "anchored,ms-lmb"}, "network": ROUGH}
    experiment = Experiment.of([(0, load_config("quickstart", settings))])
    hosts = Counting(4)
    one, many = (Coordinator(each).run(experiment, 0) for each in (InlineHosts(), hosts))
    assert hosts.advances == {0: 2, 1: 2, 2: 30, 3: 2}
    assert_same_tables(one, many)


@given(
    rngs, st.sampled_from([1, 127, 128, 129, 2**15, 2**31, 2**40]), st.sampled_from([0, 5, 2000])
)
def test_arrivals_come_through_a_pickle_unchanged(rng, most, count):
    columns = rng.choice([-most, -1, 0, most], (4, count))
    for sent, found in zip(columns, pickle.loads(pickle.dumps(Arrivals(*columns))), strict=False):
        np.testing.assert_array_equal(found, sent, strict=True)


def reachable(root):
    """Yield all that an object refers to, by any chain that leads through no module or class."""
    seen, waiting = set(), [root]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or issubclass(type(item), type | types.ModuleType | weakref.ProxyType):
            continue
        seen.add(id(item))
        yield item
        if isinstance(item, types.FunctionType):
            waiting += [item.__closure__, item.__defaults__]
        else:
            waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)


@pytest.mark.parametrize("regions", [1, 2])
def test_nothing_in_a_region_leads_to_the_truth(regions):
    config = load_config("quickstart", {"steps": 4, "fusion.methods": list(METHODS)})
    hosts = LocalHosts(Shell() for _ in range(regions))
    run = Run(hosts, Experiment.of([(0, config)]), 0, None)
    run.start()
    assert len(list(run.steps())) == 4

    def truths(root):
        return [
            item
            for item in reachable(root)
            if isinstance(item, History)
            or (isinstance(item, np.ndarray) and np.may_share_memory(item, run.truth.states))
        ]

    assert truths(hosts[0])
    assert not truths(hosts[0].region)


@given(rngs, st.integers(0, 3))
def test_inboxes_equal_those_of_listeners_that_each_keep_their_own_books(rng, hold):
    nodes, listeners = 6, np.array([1, 2, 5])
    channel = Channel(Network(loss=0.1, jitter=2, hold=hold), (1, 2, 5), covariances=False)
    inboxes = Inboxes(channel, listeners, nodes, 1.0, PLANE)
    sent, newest, heard_at = [], {}, {}
    for step in range(8):
        makers = rng.integers(nodes, size=rng.integers(12))
        labels = pack_label(rng.integers(3, size=len(makers)), makers, np.arange(len(makers)))
        sent.append((makers, Estimates(labels, np.zeros((len(makers), 4)))))
        came = np.argwhere(rng.random((nodes, 3, min(step, 2) + 1)) < 0.3)
        senders, rows, ages = came[came[:, 0] != listeners[came[:, 1]]].T
        payloads = {
            age: {0: encode(sent[step - age][1], PLANE, covariances=False).tobytes()}
            for age in range(min(step, 2) + 1)
        }
        mail = Mail(Arrivals(senders, 0 * senders, ages, listeners[rows]), payloads)
        found = inboxes.deliver(step, mail, np.arange(nodes), sent[-1][1])

        own = [(node, node, 0) for node in listeners]
        for listener, sender, age in [*zip(listeners[rows], senders, ages, strict=True), *own]:
            if step - age > newest.get((listener, sender), -1):
                newest[listener, sender] = step - age
                heard_at[listener, sender] = step
        for listener, inbox in zip(listeners, found.inboxes(step, with_held=True), strict=True):
            taken = [n for n in range(nodes) if heard_at.get((listener, n), -9) + hold >= step]
            expected = sorted(
                (label, step - newest[listener, sender])
                for sender in taken
                for makers, estimates in [sent[newest[listener, sender]]]
                for label in estimates.labels[makers == sender]
            )
            assert inbox.senders.tolist() == taken
            assert list(zip(inbox.labels, inbox.ages, strict=True)) == expected
