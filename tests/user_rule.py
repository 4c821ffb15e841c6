"""A user's fusion rule in the current folder: a module, its helper, and a file of weights."""

import sys
from pathlib import Path

RULE = """
import dmot_ray
import rule_helper

class Shifted:
    def __init__(self):
        with open("weights/shift.txt") as file:
            self.shift = rule_helper.GAIN * float(file.read())

    def fuse(self, inbox):
        own = inbox.nodes == 0
        return dmot_ray.Estimates(inbox.labels[own], inbox.states[own] + self.shift)
"""


def write_rule(gain=1, shift=5, folder="."):
    """Write its files, as they are found by a Python that has just started."""
    Path(folder, "weights").mkdir(parents=True, exist_ok=True)
    Path(folder, "own_shift.py").write_text(RULE)
    Path(folder, "rule_helper.py").write_text(f"GAIN = {gain}\n")
    Path(folder, "weights/shift.txt").write_text(str(shift))
    forget_rule(folder)


def forget_rule(folder="."):
    for name in ("own_shift", "rule_helper"):
        sys.modules.pop(name, None)
        for cached in Path(folder).glob(f"__pycache__/{name}.*"):
            cached.unlink()
    sys.path_importer_cache.clear()


def entry(version):
    """Return its entry in `fusion.custom`."""
    return {"fuser": "own_shift:Shifted", "version": version, "files": ["weights/shift.txt"]}
