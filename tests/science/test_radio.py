"""The radio beneath any method: against closed forms, and against its plain version."""

import math

import numpy as np
import pytest
from helpers import envelopes, rngs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path

from dmot_ray.config.radio import Radio
from dmot_ray.network.envelopes import Envelopes
from dmot_ray.network.forwarding import Forwarding
from dmot_ray.network.radio.links import RadioLinks, RadioSettings
from dmot_ray.network.radio.signals import delivery_at, fading_reach, snr_for
from dmot_ray.network.radio.standards import STANDARDS
from dmot_ray.network.reach import fixed_reach, open_distances
from dmot_ray.network.schedule import Event, Schedule
from dmot_ray.network.topology import find_links
from dmot_ray.numerics.hashing import mix, uniform
from dmot_ray.reference import radio as plain

ZIGBEE = STANDARDS["ieee802154"]
PAIR, HIDDEN, CLIQUE = [(0, 1)], [(0, 1), (1, 2)], [(0, 1), (1, 2), (0, 2)]


def linked(pairs):
    return fixed_reach(np.max(pairs) + 1, np.array(pairs, np.int64))


def placed(places, fading_db=0.0, key=0):
    """Nodes with a range of 100 m; `places` may be a function of the step."""
    at = places if callable(places) else lambda _: np.array(places, float)
    nodes = len(at(0))

    def apart(step, ends):
        return open_distances(at(step))(step, ends)

    pairs = find_links(at(0), np.ones(nodes, bool), "full", None, ())
    return fading_reach(nodes, pairs, apart, 100.0, fading_db, key, moving=callable(places))


def radio(reach, standard=ZIGBEE, schedule=None, **settings):
    given = RadioSettings(radio=standard, **settings)
    return RadioLinks(
        reach, np.ones(reach.nodes, bool), schedule or Schedule(reach.nodes), given, 1
    )


def play(links, steps, sizes, **address):
    """Return each step's arrivals."""
    return [links.carry(envelopes(step, sizes, **address))[0] for step in range(steps)]


def count(arrivals, receiver):
    return sum(int((each.receivers == receiver).sum()) for each in arrivals)


@pytest.mark.parametrize(
    ("kind", "size", "seconds"),
    [
        # A mean backoff of 3.5 slots of 320 µs, 128 to listen, 192 to turn, and 117 bytes.
        ("ieee802154", 100, (3.5 * 320 + 128 + 192 + 117 * 32) * 1e-6),
        # DIFS, 7.5 slots and one more; 20 µs of preamble, and 347 symbols of 4 µs.
        ("wifi", 1000, (34 + 8.5 * 9 + 20 + 347 * 4) * 1e-6),
        # Semtech's formula: 12.25 + 8 + 5 x 33 symbols of 1.024 ms.
        ("lora", 100, 185.25 * 1.024e-3),
    ],
)
def test_one_link_takes_its_standards_time_for_a_packet(kind, size, seconds):
    links = radio(linked(PAIR), STANDARDS[kind], dt=100.0, deadline=100.0, latency=0.001)
    play(links, 500, [size, 0])
    assert links.air_use().latency == pytest.approx(seconds + 0.001, rel=0.015)


def test_a_long_message_is_cut_up_and_pays_overhead_for_each_packet():
    _, traffic = radio(linked(PAIR)).carry(envelopes(0, [2 * 116 + 1, 0]))
    assert (traffic.sent, traffic.transmitted) == (233, 233 + 3 * 17)


def test_a_long_message_is_lost_with_any_part():
    links = radio(linked(PAIR), loss=0.2)
    assert count(play(links, 1000, [3 * 116, 0]), 1) / 1000 == pytest.approx(0.8**3, abs=0.04)
    assert links.air_use().delivery == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("load", [0.1, 0.5, 1.0])
@pytest.mark.slow
def test_lora_has_the_throughput_of_aloha(load):
    senders, lora = 200, STANDARDS["lora"]._replace(duty_cycle=1.0)
    dt = senders * lora.seconds(100) / load
    star = linked([(0, k + 1) for k in range(senders)])
    links = radio(star, lora, dt=dt, deadline=dt, spread=1.0)
    arrived = count(play(links, 50, [0] + [100] * senders), 0)
    throughput = load * arrived / (50 * senders)
    assert throughput == pytest.approx(load * math.exp(-2 * load), rel=0.08)


@pytest.mark.slow
def test_a_duty_cycle_limits_the_time_on_the_air():
    links = radio(linked(PAIR), STANDARDS["lora"])
    play(links, 2000, [50, 0])
    assert links.air_use().busy[0] == pytest.approx(0.01, rel=0.02)


def chain_throughput(hops, offered):
    """Return the share of the bit rate that gets through a chain, with next to no time wasted."""
    quick = STANDARDS["wifi"]._replace(bitrate=1e5, overhead=0, mtu=100, ack_bytes=1)
    dt = quick.seconds(100) / offered
    line = linked([(k, k + 1) for k in range(hops)])
    links = radio(line, quick, dt=dt, deadline=dt, spread=0.0, queue_time=10 * dt, max_age=100)
    row_of = np.full(hops + 1, -1)
    row_of[hops] = 0
    links.forwarding = Forwarding(np.ones(hops + 1, bool), row_of, np.arange(1, hops + 2)[None])
    return offered * count(play(links, 300, [100] + [0] * hops, hops=99, to=hops), hops) / 300


@pytest.mark.parametrize(("hops", "share"), [(1, 1), (2, 1 / 2), (3, 1 / 3), (6, 1 / 3)])
@pytest.mark.slow
def test_a_chain_carries_its_share_of_the_bit_rate(hops, share):
    assert chain_throughput(hops, 0.9 * share) == pytest.approx(0.9 * share, rel=0.03)
    assert chain_throughput(hops, 1.3 * share) < share


def test_neighbours_wait_for_each_other_and_hidden_senders_collide():
    shares = [
        count(play(radio(linked(pairs), spread=0.002), 500, [116, 0, 116]), 1) / 1000
        for pairs in (CLIQUE, HIDDEN)
    ]
    assert shares[0] > 0.85
    assert shares[1] < 0.1


@pytest.mark.parametrize("kind", list(STANDARDS))
def test_the_much_stronger_of_two_packets_survives(kind):
    reach = placed([[-90, 0], [0, 0], [10, 0]])
    deaf = STANDARDS[kind]._replace(listens=0, least_window=1, duty_cycle=1.0)
    arrivals = play(radio(reach, deaf, spread=1e-5), 100, [100, 0, 100])
    assert [each.senders[each.receivers == 1].tolist() for each in arrivals] == [[2]] * 100


def test_delivery_falls_with_distance_through_one_half_at_the_range():
    arrivals = play(radio(placed([[0, 0], [70, 0], [0, 100], [-125, 0]])), 1000, [50, 0, 0, 0])
    shares = [count(arrivals, node) / 1000 for node in (1, 2, 3)]
    assert shares == pytest.approx([1, 0.5, 0], abs=0.04)


@given(st.floats(0.001, 0.999))
def test_a_strength_can_be_found_for_any_delivery(delivery):
    assert delivery_at(snr_for(np.array(delivery))) == pytest.approx(delivery)


def test_fading_has_its_spread_and_differs_by_direction():
    places = np.random.default_rng(0).uniform(0, 100, (60, 2))
    reach = placed(places, 3.0)
    fades = np.zeros((60, 60))
    fades[reach.senders, reach.receivers] = 10 * np.log10(
        reach.at(0).snr / placed(places).at(0).snr
    )
    there, back = (each[np.triu_indices(60, 1)] for each in (fades, fades.T))
    assert (there.mean(), there.std()) == pytest.approx((0, 3), abs=0.2)
    assert abs(np.corrcoef(there, back)[0, 1]) < 0.1


def test_several_hops_happen_within_a_step_and_what_misses_the_deadline_is_late():
    line = linked([(k, k + 1) for k in range(6)])
    links = radio(line, latency=0.1, spread=0.0, deadline=0.35)
    first, second = play(links, 2, [20] + [0] * 6, hops=99)
    assert sorted(first.receivers) == [1, 2, 3]
    assert sorted(second.receivers[second.ages == 1]) == [4, 5, 6]


def test_a_late_message_keeps_its_round_and_one_that_is_too_old_is_dropped():
    def ages(latency):
        links = radio(linked(PAIR), latency=latency, spread=0.0, rounds=2, max_age=2)
        sent = (
            envelopes(step, [20 * (step == round_ == 0), 0], round_=round_)
            for step in range(5)
            for round_ in range(2)
        )
        return [(*each[:2], age) for each in sent for age in links.carry(each)[0].ages]

    assert [ages(latency) for latency in (0.4, 0.6, 1.6, 2.6)] == [
        [(0, 0, 0)], [(1, 0, 1)], [(2, 0, 2)], [],
    ]  # fmt: skip


def test_a_packet_that_waits_too_long_is_dropped_and_the_node_is_told():
    links = radio(linked(PAIR), ZIGBEE.at_rate(9600), queue_time=2.0, spread=0.0)
    traffic = [links.carry(envelopes(step, [20 * 116, 0]))[1] for step in range(10)]
    queued, dropped, busy = traffic[-1].readings[0]
    assert 116 * 20 <= queued <= 116 * 40
    assert dropped == traffic[-1].refused / 116 > 10
    assert 0.6 < busy < 0.8
    assert links.air_use().delivery < 0.45


def test_a_message_for_one_node_is_tried_until_it_is_acknowledged():
    links = radio(linked(CLIQUE), loss=0.5)
    arrivals = play(links, 1000, [20, 0, 0], to=1)
    assert count(arrivals, 1) / 1000 == pytest.approx(1 - 0.5**4, abs=0.025)
    assert count(arrivals, 2) == 0
    tries = sum(0.75**k for k in range(4))
    assert links.air_use().transmitted[0] / 1000 == pytest.approx(37 * tries, rel=0.04)


def test_outages_partitions_and_movement_cut_links_for_their_time():
    schedule = Schedule(2, [Event(1, 2, np.array([1]))], [Event(3, 4, np.array([0]))])
    reach = placed(lambda step: np.array([[0, 0], [500 if step == 5 else 50, 0.0]]))
    links = radio(reach, schedule=schedule)
    assert [len(each.ages) for each in play(links, 7, [20, 0])] == [1, 0, 1, 0, 1, 0, 1]
    assert links.air_use().delivery == 1


def test_relays_put_several_messages_into_a_packet():
    star = linked([(0, k) for k in range(1, 9)])

    def relayed(bundles):
        links = radio(star, bundles=bundles, spread=0.03)
        links.forwarding.relays[1:] = False
        arrivals = play(links, 50, [0] + [12] * 8, hops=2)
        return links.air_use().transmitted[0] / count(arrivals, 0)

    assert relayed(False) == 12 + 17
    assert relayed(True) < 22


def test_a_radios_times_stretch_with_its_symbols():
    slow = Radio(bitrate=25_000, mtu=50).standard
    assert (slow.slot, slow.mtu, slow.overhead) == pytest.approx((3.2e-3, 50, 17))
    assert Radio(kind="wifi", bitrate=54e6).standard.slot == 9e-6


@settings(max_examples=40)
@given(rngs, st.sampled_from(list(STANDARDS)), st.booleans(), st.sampled_from([0.3, 30.0]))
def test_the_kernel_equals_its_plain_version(rng, kind, bundles, queue_time):
    nodes, standard = (
        7,
        STANDARDS[kind].at_rate(20_000)._replace(mtu=60, duty_cycle=float(rng.choice([1, 0.5]))),
    )
    reach = placed(rng.uniform(0, 220, (nodes, 2)), 3.0, key=int(rng.integers(99)))
    times = {"dt": 999.0, "deadline": 999.0, "spread": 0.0003, "latency": 0.002}
    links = radio(reach, standard, **times, bundles=bundles, queue_time=queue_time)
    snr, delivery = np.zeros((2, nodes, nodes))
    snr[reach.senders, reach.receivers] = reach.at(0).snr
    delivery[reach.senders, reach.receivers] = reach.at(0).delivery
    before = shortest_path(delivery > 0.5, directed=False, return_predecessors=True)[1]
    next_hops = np.where((before < 0) | (rng.random(before.shape) < 0.2), -1, before).astype(int)
    links.forwarding = Forwarding(rng.random(nodes) < 0.7, np.arange(nodes), next_hops)
    senders = np.sort(rng.integers(nodes, size=10))
    targets = np.where(rng.random(10) < 0.5, -1, (senders + rng.integers(1, nodes, 10)) % nodes)
    sizes, hops = rng.integers(9, 150, 10), rng.integers(1, 5, 10)
    arrivals, traffic = links.carry(Envelopes(0, 0, senders, np.arange(10), sizes, hops, targets))

    rules = links._rules
    messages = {
        plain.Message(
            *each[["handed", "sender", "size", "hops"]].tolist(),
            None if each["target"] < 0 else each["target"],
        ): each["number"]
        for each in links._world.messages
    }
    twin = plain.Network(
        snr=snr,
        delivery=delivery,
        relays=links.forwarding.relays,
        route=lambda node, target: None if next_hops[target, node] < 0 else next_hops[target, node],
        rules=rules,
        own_draw=lambda node, n: uniform(mix(rules.key, node), n),
        relay_draw=lambda node, n: uniform(mix(rules.key + 2, node), n),
        reception_draw=lambda sender, n, node: uniform(mix(mix(rules.key + 1, sender), n), node),
    )
    with np.errstate(over="ignore"):
        twin.run(list(messages))
    assert traffic.transmitted == twin.transmitted
    assert sorted(zip(arrivals.numbers, arrivals.receivers, strict=True)) == sorted(
        (messages[message], node) for message, node in twin.arrivals
    )
    latencies = [time - message.handed for (message, _), time in twin.arrivals.items()]
    assert np.nan_to_num(links.air_use().latency) * len(latencies) == pytest.approx(sum(latencies))


def test_tables_that_grow_change_nothing():
    def outcome(margin):
        links = radio(placed(np.random.default_rng(0).uniform(0, 300, (20, 2))))
        links._margin = margin
        arrivals = play(links, 30, [150] * 20, hops=9)
        return [np.array(each[:4]).tolist() for each in arrivals], links.air_use().delivery

    assert outcome(20) == outcome(200_000)
