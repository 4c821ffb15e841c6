"""A fusion rule that reports the estimates of node 0, some way off."""

from pathlib import Path

from dmot_ray import Estimates


class Shifted:
    def __init__(self):
        self.shift = float(Path("shift.txt").read_text())

    def fuse(self, inbox):
        own = inbox.nodes == 0
        return Estimates(inbox.labels[own], inbox.states[own] + self.shift)
