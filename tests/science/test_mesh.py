"""Relays and routes, which the nodes find from nothing but what they hear."""

import numpy as np
import pytest
from helpers import envelopes, rngs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path

from dmot_ray.network.ideal import IdealLinks, LinkSettings
from dmot_ray.network.measured import MeasuredLinks
from dmot_ray.network.mesh.layer import Mesh
from dmot_ray.network.radio.links import RadioLinks, RadioSettings
from dmot_ray.network.radio.standards import STANDARDS
from dmot_ray.network.reach import fixed_reach, moving_reach, open_distances
from dmot_ray.network.schedule import Event, Schedule
from dmot_ray.network.topology import find_links

GRID = np.array([divmod(k, 7) for k in range(49)], float)
MEDIA = ["ideal", "radio"]


def pairs_within(places, distance):
    return find_links(places, np.ones(len(places), bool), "radio", distance, ())


def mesh(reach, *, backbone=True, outages=(), medium="ideal", **rules):
    """Return a mesh, and the medium beneath it."""
    every, schedule = np.ones(reach.nodes, bool), Schedule(reach.nodes, outages)
    if medium == "ideal":
        links = IdealLinks(reach, every, schedule, LinkSettings(**rules), 1)
    else:
        fast = RadioSettings(radio=STANDARDS["wifi"].at_rate(1e9), bundles=backbone, **rules)
        links = RadioLinks(reach, every, schedule, fast, 1)
    late = 5 if medium == "radio" else rules.get("longest_delay", 0)
    made = Mesh(
        links, every, schedule, backbone=backbone, restless=reach.varies, longest_delay=late
    )
    made.up = schedule.up
    return made, links


def play(made, steps, senders=1, **address):
    """Return each step's arrivals, and its bytes on the air."""
    address = {"hops": 99, **address}
    carried = [made.carry(envelopes(k, 40 * made.up(k) * senders, **address)) for k in range(steps)]
    return [each[0] for each in carried], np.array([each[1].transmitted for each in carried])


def hops_between(pairs, nodes, on=True):
    linked = np.zeros((nodes, nodes), bool)
    linked[tuple(pairs.T)] = True
    on = np.broadcast_to(on, nodes)
    return shortest_path(linked & on & on[:, None], directed=False, unweighted=True)


def reachable(hops):
    return sorted(map(tuple, np.argwhere((hops > 0) & (hops < np.inf))))


def heard(arrivals):
    return sorted(zip(arrivals.senders, arrivals.receivers, strict=True))


@settings(max_examples=25)
@given(rngs, st.floats(0.2, 0.6))
def test_the_backbone_reaches_all_that_flooding_would_before_and_after_failures(rng, distance):
    pairs = pairs_within(rng.random((16, 2)), distance)
    off = rng.choice(16, 3, replace=False)
    made, _ = mesh(fixed_reach(16, pairs), outages=[Event(3, 20, off)])
    arrivals, _ = play(made, 35)
    whole, cut = (reachable(hops_between(pairs, 16, made.up(k))) for k in (0, 3))
    assert [heard(each) == whole for each in arrivals[:3] + arrivals[27:]] == [True] * 11
    assert [heard(each) == cut for each in arrivals[9:20]] == [True] * 11


@pytest.mark.slow
def test_on_a_grid_it_takes_under_a_third_of_floodings_bytes_with_its_upkeep():
    reach = fixed_reach(49, pairs_within(GRID, 1.5))
    (made, links), (flooded, _) = mesh(reach), mesh(reach, backbone=False)
    sent, flood = play(made, 75)[1], play(flooded, 75)[1]
    relays = links.forwarding.relays.sum()
    assert flood.tolist() == [49 * 49 * 40] * 75
    assert sent.sum() < flood.sum() / 3
    upkeep = sent - 40 * (49 + 48 * relays)
    assert upkeep[0] > 10 * upkeep[1:].max()
    assert upkeep[1:].min() > 0


@pytest.mark.parametrize("medium", MEDIA)
def test_it_mends_itself_within_three_steps_of_a_relays_failure(medium):
    line = fixed_reach(6, np.array([(0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (2, 3), (4, 5)]))
    made, links = mesh(line, medium=medium)
    play(made, 1)
    [middle] = np.flatnonzero(links.forwarding.relays[2:4]) + 2
    made, _ = mesh(line, medium=medium, outages=[Event(10, 99, np.array([middle]))])
    across = [(0, 5) in heard(each) for each in play(made, 17)[0]]
    assert across == [True] * 10 + [False] * 2 + [True] * 5


@pytest.mark.slow
def test_heavy_loss_is_not_taken_for_failures():
    made, links = mesh(fixed_reach(49, pairs_within(GRID, 1.5)), loss=0.4)
    sent = play(made, 60, senders=np.zeros(49, int) + (np.arange(49) == 0))[1]
    assert links.forwarding.relays.sum() <= 17
    assert sent[30:].mean() < 1500


def test_a_relay_with_nothing_to_say_still_shows_that_it_is_there():
    made, links = mesh(fixed_reach(3, np.array([(0, 1), (1, 2)])))
    arrivals, sent = play(made, 40, senders=np.array([1, 0, 0]))
    assert links.forwarding.relays.tolist() == [False, True, False]
    assert np.median(sent) == 2 * 40 + 8
    assert all((0, 2) in heard(each) for each in arrivals)


def test_messages_to_neighbours_cost_no_upkeep():
    made, _ = mesh(fixed_reach(49, pairs_within(GRID, 1.5)))
    assert play(made, 3, hops=1)[1].tolist() == [49 * 40] * 3


@pytest.mark.slow
def test_a_backbone_that_is_first_needed_later_is_ready_then():
    made, links = mesh(fixed_reach(49, pairs_within(GRID, 1.5)))
    relays = []
    for step in range(70):
        made.carry(envelopes(step, [40] * 49, hops=99 if step >= 60 else 1))
        relays.append(links.forwarding.relays.sum())
    assert max(relays[60:]) == relays[60] < 16


def test_it_follows_a_node_that_moves():
    def places(step):
        return np.array([[0, 0], [1, 0], [2, 0], [3, 0], [0 if step < 5 else 4, 0.1]], float)

    every_pair = pairs_within(places(0), 99)
    made, _ = mesh(
        moving_reach(5, every_pair, lambda k, ends: open_distances(places(k))(k, ends), 1.05)
    )
    assert [len(each.ages) for each in play(made, 20)[0]][10:] == [20] * 10


def test_late_hellos_do_no_harm():
    made, _ = mesh(fixed_reach(49, pairs_within(GRID, 1.5)), delay=1, longest_delay=20)
    assert len(play(made, 25)[0][-1].ages) == 49 * 48


def measured(rows, nodes):
    senders, receivers, delivery = np.array(sorted(rows)).T
    zeros = np.zeros(len(rows))
    links = MeasuredLinks("", senders.astype(int), receivers.astype(int), zeros, delivery, zeros)
    return links.reach(np.ones(nodes, bool), 1.0)


@pytest.mark.parametrize("shortcut", [(0.4, 0.4), (0.0, 1.0)])
@pytest.mark.parametrize("address", [{}, {"to": 2}])
def test_a_poor_or_one_way_link_is_not_relied_on(shortcut, address):
    good = [(0, 1, 1), (1, 0, 1), (1, 2, 1), (2, 1, 1)]
    made, _ = mesh(measured([*good, (0, 2, shortcut[0]), (2, 0, shortcut[1])], 3))
    assert all((0, 2) in heard(each) for each in play(made, 40, np.array([1, 1, 0]), **address)[0])


def test_a_poor_link_is_used_where_there_is_no_other():
    rows = [(0, 1, 1), (1, 0, 1), (1, 2, 0.6), (2, 1, 0.6)]
    made, _ = mesh(measured(rows, 3))
    assert np.mean([(0, 2) in heard(each) for each in play(made, 300)[0]]) == pytest.approx(
        0.6, abs=0.1
    )


@settings(max_examples=20)
@given(rngs, st.booleans())
def test_a_message_for_one_node_takes_a_shortest_path_and_reaches_no_other(rng, backbone):
    pairs = pairs_within(GRID[:28], 1.5)
    sender, target = rng.choice(28, 2, replace=False)
    made, _ = mesh(fixed_reach(28, pairs), backbone=backbone)
    sizes = 10_000 * (np.arange(28) == sender)
    arrivals, traffic = [made.carry(envelopes(k, sizes, hops=99, to=target)) for k in range(2)][1]
    assert heard(arrivals) == [(sender, target)]
    assert traffic.transmitted // 10_000 == hops_between(pairs, 28)[sender, target]


@pytest.mark.parametrize("medium", MEDIA)
def test_routes_go_round_a_failure(medium):
    ring = fixed_reach(6, np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (0, 5)]))
    made, _ = mesh(ring, backbone=False, medium=medium, outages=[Event(10, 99, np.array([1]))])
    arrivals, _ = play(made, 19, np.arange(6) == 0, to=2)
    assert [len(each.ages) for each in arrivals] == [1] * 10 + [0] * 3 + [1] * 6


def test_a_new_target_is_found_by_flooding_until_its_routes_have_spread():
    made, _ = mesh(fixed_reach(49, pairs_within(GRID, 1.5)), backbone=False)
    sizes = 10_000 * (np.arange(49) == 0)
    carried = [made.carry(envelopes(k, sizes, hops=99, to=48 if k else 1)) for k in range(16)]
    assert [len(arrivals.ages) for arrivals, _ in carried] == [1] * 16
    assert [carried[k][1].transmitted // 10_000 for k in (1, 15)] == [48, 6]


def test_routes_to_a_dead_target_stop_costing_hellos():
    reach = fixed_reach(49, pairs_within(GRID, 1.5))
    made, links = mesh(reach, backbone=False, outages=[Event(2, 999, np.array([24]))])
    play(made, 25, np.arange(49) == 0, to=24)
    assert (links.forwarding.next_hops[0, made.up(2)] == -1).all()


def test_on_ideal_links_a_message_for_one_node_is_tried_four_times():
    made, _ = mesh(fixed_reach(2, np.array([(0, 1)])), loss=0.5)
    arrivals, sent = play(made, 2000, np.array([1, 0]), hops=1, to=1)
    assert np.mean([len(each.ages) for each in arrivals]) == pytest.approx(15 / 16, abs=0.02)
    assert sent.mean() / 40 == pytest.approx(15 / 8, abs=0.07)


def test_a_long_detour_becomes_a_route_once_a_flooded_message_has_found_the_target():
    ring = fixed_reach(14, np.array([(k, (k + 1) % 14) for k in range(14)]))
    made, links = mesh(ring, backbone=False, outages=[Event(3, 99, np.array([1]))])
    arrivals, _ = play(made, 45, np.arange(14) == 0, to=2)
    assert links.forwarding.next_hops[0, 0] == 13
    assert all(len(each.ages) for each in arrivals[12:])
