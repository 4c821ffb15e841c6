"""From distance to the strength of a signal, and from that to the errors in a packet."""

import math

import numpy as np

from dmot_ray.network.radio.standards import PATH_LOSS_EXPONENT
from dmot_ray.network.reach import Distances, Quality, Reach, both_ways, link_draws
from dmot_ray.numerics.compile import inlined
from dmot_ray.numerics.types import Floats, Ints

AUDIBLE = 10 ** (-5 / 10)
"""The least signal over noise and interference at which a radio notices a packet."""
_PACKET_BITS = 1000  # A link's delivery is that of a packet of this size, whatever is sent.
_BEST_DELIVERY = 0.999  # A link of unknown strength is taken as no stronger than this needs.
_TABLE_END = 4.0  # Above this ratio, fewer than one bit in 10^16 is wrong.
_TABLE_STEPS = 2048


def bit_error_rate(sinr: Floats) -> Floats:
    """Return that of O-QPSK with 16 chip sequences (IEEE 802.15.4-2006, annex E.4.1.8)."""
    terms = [(-1) ** k * math.comb(16, k) * np.exp(20 * sinr * (1 / k - 1)) for k in range(2, 17)]
    return np.asarray(8 / 15 / 16 * np.sum(terms, axis=0))


_RATIOS = np.linspace(0, _TABLE_END, _TABLE_STEPS + 1)
_HAZARDS = -np.log1p(-bit_error_rate(_RATIOS))


@inlined
def hazard(sinr: float) -> float:
    """Return minus the logarithm of the chance that one bit is right."""
    if sinr >= _TABLE_END:
        return 0.0
    place = sinr * (_TABLE_STEPS / _TABLE_END)
    below = int(place)
    return float(_HAZARDS[below] + (place - below) * (_HAZARDS[below + 1] - _HAZARDS[below]))


def delivery_at(snr: Floats) -> Floats:
    """Return the chance that a packet arrives, with nothing else on the air."""
    chance = np.exp(-_PACKET_BITS * np.interp(snr, _RATIOS, _HAZARDS, right=0.0))
    return np.where(snr >= AUDIBLE, chance, 0.0)


def snr_for(delivery: Floats) -> Floats:
    """Return the signal over noise that gives a delivery."""
    hazards = -np.log(np.clip(delivery, 1e-30, _BEST_DELIVERY)) / _PACKET_BITS
    return np.where(delivery > 0, np.interp(-hazards, -_HAZARDS, _RATIOS), 0.0)


_AT_RANGE = float(snr_for(np.array(0.5)))


def fading_reach(
    nodes: int,
    pairs: Ints,
    distances: Distances,
    radio_range: float,
    fading_db: float,
    key: int,
    *,
    moving: bool,
) -> Reach:
    """Return links whose power falls with distance, times a log-normal factor each way."""
    senders, receivers = both_ways(pairs)
    ends = np.column_stack([senders, receivers])
    codes = senders * nodes + receivers
    radii = np.sqrt(-2 * np.log1p(-link_draws(codes, key, 0)))  # Box and Muller's method.
    normal = radii * np.cos(2 * np.pi * link_draws(codes, key, 1))
    fading = 10 ** (fading_db * normal / 10)

    def at(step: int) -> Quality:
        distance = distances(step, ends) / radio_range
        snr = _AT_RANGE * fading / np.maximum(distance, 0.01) ** PATH_LOSS_EXPONENT
        return Quality(delivery_at(snr), distance <= 1, snr=snr)

    if moving:
        return Reach(nodes, senders, receivers, at, varies=True)
    fixed = at(0)
    return Reach(nodes, senders, receivers, lambda _: fixed, varies=False)
