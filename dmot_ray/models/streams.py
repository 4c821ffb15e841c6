"""Random streams keyed by seed, run, node and purpose, so that none depends on another."""

import enum
from typing import NamedTuple

import numpy as np


class Purpose(enum.IntEnum):
    """What a stream is for. The numbers are part of every published result: never change them."""

    TRUTH = 0
    LAYOUT = 1
    SCANS = 2
    TRACKER = 3
    NETWORK = 4
    CENTRE = 5
    FUSER = 6
    FLAWS = 7
    PATCHES = 8


def stream(seed: int, run: int, node: int, purpose: Purpose, part: int = 0) -> np.random.Generator:
    """Return an independent generator. `part` splits a purpose further, such as by restart."""
    key = (run, node, int(purpose), part)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


class StreamKey(NamedTuple):
    """Where and when a tracker or a fuser starts, which keys its random streams."""

    seed: int = 0
    run: int = 0
    node: int = 0
    step: int = 0

    def stream(self, purpose: Purpose) -> np.random.Generator:
        """Return the stream for a purpose."""
        return stream(self.seed, self.run, self.node, purpose, self.step)


def kernel_key(rng: np.random.Generator) -> int:
    """Draw a key for the counter-based random numbers of the kernels."""
    return int(rng.integers(1 << 61))
