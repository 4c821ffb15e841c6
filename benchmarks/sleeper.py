"""A fuser that sleeps in place of computing, so that a core which is only declared can run it."""

import os
import time
from pathlib import Path

from dmot_ray import Estimates, Inbox

_LONGEST_WAIT = 10.0


class Sleeper:
    """Sleeps once in a run, and reports the estimates of node 0, some way off.

    Each process notes in a file of `folder` when it came, and when each of its sleeps began. Until
    all `workers` have come it sleeps longer, so that the first do not use up the work.
    """

    def __init__(self, folder: str, workers: int, seconds: float, shift: float) -> None:
        self._folder = Path(folder)
        self._workers = workers
        self._seconds = seconds
        self._shift = shift

    def fuse(self, inbox: Inbox) -> Estimates:
        """Return the tracks of a step."""
        if inbox.step == 0:
            self._sleep()
        own = inbox.nodes == 0
        states = inbox.states[own]
        states[:, 0] += self._shift
        return Estimates(inbox.labels[own], states)

    def _sleep(self) -> None:
        with (self._folder / str(os.getpid())).open("a", buffering=1) as notes:
            if not notes.tell():
                print(time.time(), file=notes)
            latest = time.time() + _LONGEST_WAIT
            while len(os.listdir(self._folder)) < self._workers and time.time() < latest:
                time.sleep(0.1)
            print(time.time(), file=notes)
        time.sleep(self._seconds)
