"""The registry of the built-in methods. Nothing outside this package asks what kind one is.

A method is a module here, whose `METHODS` has its entry, and one line of `_MODULES`. An entry names
its class, and does not import it, so that a config loads no kernel.
"""

import importlib

from dmot_ray.methods.kinds import Method, TrackLevel

_MODULES = (
    "cdp",
    "dbscan",
    "meanshift",
    "tc_ospa2",
    "ms_lmb",
    "ms_pmbm",
    "anchored",
    "flood",
    "density",
    "gossip",
    "sink",
    "mesh",
    "local_only",
)
METHODS: dict[str, Method] = {
    name: method
    for module in _MODULES
    for name, method in importlib.import_module(f"{__name__}.{module}").METHODS.items()
}
OWN_SETTINGS = {each.settings.key: each.settings for each in METHODS.values() if each.settings}
"""The sections of `fusion` that the methods bring."""
FIRST_RELEASED = frozenset({
    "cdp-wgl", "cdp-unweighted", "dbscan-wgl", "dbscan-unweighted", "meanshift-wgl",
    "meanshift-unweighted", "tc-ospa2", "ms-lmb", "anchored", "local-only",
})  # fmt: skip
"""The names that no plug-in ever had. A plug-in that has any other built-in name keeps it."""
PAPERS_METHOD = "cdp-wgl"
PAPERS_BASELINE = "tc-ospa2"
YARDSTICK = "ms-lmb"
"""Those against which the paper, and so a report, measures the others."""


def method_named(name: str) -> Method:
    """Return a built-in method's entry; for any other name, what is taken of every plug-in."""
    return METHODS.get(name, TrackLevel())
