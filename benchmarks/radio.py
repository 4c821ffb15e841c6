"""The radio beside ns-3's `lr-wpan`, and its cost. It needs g++ and Debian's libns3-dev."""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.timing import Row
from dmot_ray.network.addresses import ANYONE
from dmot_ray.network.envelopes import Envelopes
from dmot_ray.network.radio.links import RadioLinks, RadioSettings
from dmot_ray.network.radio.signals import fading_reach
from dmot_ray.network.radio.standards import STANDARDS
from dmot_ray.network.reach import open_distances
from dmot_ray.network.schedule import Schedule
from dmot_ray.network.topology import find_links
from dmot_ray.numerics.types import Floats

_RANGE = 108.0  # Where a lone link of ns-3 delivers one half.
_PACKET_BYTES = 100
_LIBRARIES = ("lr-wpan", "core", "spectrum", "propagation", "mobility", "network", "antenna")
_DRAIN = 100  # Steps without messages, in which the queues empty as they do in ns-3.


class Case(NamedTuple):
    """Each node broadcasts a message of some packets every second, within the first `spread` s."""

    name: str
    places: Floats
    packets: int
    spread: float

    @property
    def seconds(self) -> int:
        """Enough for about 30,000 packets, but no more than 1,000."""
        return int(np.clip(30_000 // (len(self.places) * self.packets), 10, 1000))

    @property
    def in_range(self) -> np.ndarray:
        """(nodes, nodes) marks the receptions that count."""
        gaps = np.linalg.norm(self.places[:, None] - self.places, axis=2)
        return np.asarray((gaps <= _RANGE) & (gaps > 0))


class Outcome(NamedTuple):
    """Receptions of packets and of whole messages, the latter's mean seconds, and the CPU's."""

    packets: int
    messages: int
    latency: float
    cpu: float


def _grid(side: int) -> Floats:
    return 58.0 * np.array([divmod(k, side) for k in range(side * side)], np.float64)


def _ring(nodes: int) -> Floats:
    angles = 2 * np.pi * np.arange(nodes) / nodes
    return np.column_stack([20 * np.cos(angles), 20 * np.sin(angles)])


def _cases() -> Iterator[Case]:
    hidden = np.array([[-85.0, 0], [0, 0], [85, 0]])
    scattered = np.random.default_rng(0).uniform(0, 350, (30, 2))
    layouts = {
        "clique of 3": (_ring(3), ((1, 0.5), (8, 0.5), (8, 0.1), (8, 0.02), (100, 0.5))),
        "clique of 10": (_ring(10), ((1, 0.5), (8, 0.5), (32, 0.5))),
        "hidden pair": (hidden, ((1, 0.5), (8, 0.5), (8, 0.02), (100, 0.5))),
        "7 by 7 grid": (_grid(7), ((1, 0.5), (4, 0.5), (8, 0.5), (16, 0.5), (64, 0.5))),
        "30 at random": (scattered, ((2, 0.5), (8, 0.5), (8, 0.1), (32, 1.0))),
    }
    for name, (places, loads) in layouts.items():
        yield from (Case(name, places, *load) for load in loads)


@contextlib.contextmanager
def _driver() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "driver")
        source = Path(__file__).with_name("ns3_driver.cc")
        linked = [f"-lns3-{name}" for name in _LIBRARIES]
        subprocess.run(["g++", "-std=c++17", "-O2", source, "-o", program, *linked], check=True)
        yield program


def _in_ns3(program: Path, case: Case) -> Outcome:
    numbers = [case.seconds, case.packets, case.spread, _RANGE, 1, *case.places.ravel().tolist()]
    given = " ".join(map(str, numbers))
    done = subprocess.run([program], input=given, text=True, capture_output=True, check=True)
    packets, messages, latencies, cpu = map(float, done.stdout.split())
    return Outcome(int(packets), int(messages), latencies / max(messages, 1), cpu)


def _in_ours(case: Case, seconds: int, *, only_in_range: bool = True) -> Outcome:
    nodes = len(case.places)
    every = np.ones(nodes, np.bool_)
    pairs = find_links(case.places, every, "radio", 2 * _RANGE, ())
    reach = fading_reach(nodes, pairs, open_distances(case.places), _RANGE, 0.0, 0, moving=False)
    radio = STANDARDS["ieee802154"]._replace(mtu=_PACKET_BYTES)
    settings = RadioSettings(radio=radio, spread=case.spread, queue_time=np.inf, max_age=_DRAIN)
    links = RadioLinks(reach, every, Schedule(nodes), settings, key=1)
    arrived = []
    began = time.thread_time()
    for step in range(seconds + _DRAIN):
        senders = np.arange(nodes if step < seconds else 0)
        ones = np.ones_like(senders)
        sizes = ones * case.packets * _PACKET_BYTES
        arrivals, traffic = links.carry(
            Envelopes(step, 0, senders, 0 * ones, sizes, ones, ANYONE * ones)
        )
        arrived.append(arrivals)
        if step >= seconds and not traffic.transmitted:
            break
    cpu = time.thread_time() - began
    use = links.air_use()
    in_range = case.in_range if only_in_range else np.zeros((0, 0), np.bool_)
    messages = sum(
        in_range[each.senders, each.receivers].sum() for each in arrived if only_in_range
    )
    return Outcome(int(use.received.sum()), int(messages), use.latency, cpu)


def beside_ns3() -> Iterator[Row]:
    """Yield the shares of packets and of messages that arrive, their latency, and the speed."""
    with _driver() as program:
        for case in _cases():
            _in_ours(case, 1)
            theirs = _in_ns3(program, case)
            ours = _in_ours(case, case.seconds)
            meant = case.seconds * case.in_range.sum()
            ns3, own = (
                f"{each.packets / meant / case.packets:.2f}, {each.messages / meant:.2f}, "
                + (f"{1000 * each.latency:.1f} ms" if each.messages >= 30 else "too few")
                for each in (theirs, ours)
            )
            work = f"{case.name}, {case.packets} packets within {case.spread:g} s"
            yield Row(work, ns3, own, f"{theirs.cpu / ours.cpu:.2g} times as fast")


def cost() -> Iterator[Row]:
    """Yield the receptions in a second of CPU, on grids of more and more nodes."""
    first = None
    for side in (7, 14, 32, 100):
        case = Case("", _grid(side), packets=4, spread=0.5)
        _in_ours(case, 1, only_in_range=False)
        ours = _in_ours(case, max(20_000 // side**2, 10), only_in_range=False)
        rate = ours.packets / ours.cpu
        first = first or rate
        work = f"a grid of {side**2:,} nodes, 4 packets each"
        yield Row(work, "", f"{rate:,.0f} receptions a second", f"{rate / first:.2f}")
