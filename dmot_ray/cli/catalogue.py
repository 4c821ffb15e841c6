"""The presets and the methods, grouped by the question that each answers."""

import textwrap
from collections.abc import Iterator, Mapping

from dmot_ray.config.loading import list_presets
from dmot_ray.methods import METHODS

PRESETS = {
    "Where do I start?": "quickstart",
    "How do the methods do on my own data?": "own-detections own-data",
    "Which method suits my radio, or links that fail?": (
        "radio-mesh lossy-network node-failures baselines"
    ),
    "What if the sensors are flawed or move, or objects fly or meet?": (
        "flawed-sensors moving-sensors drones air-traffic coalescence"
    ),
    "How do error and cost grow with the network?": "network-size large-network",
    "How do the methods do on public real detections?": "cmc v2v4real autoferry mrclam",
    "Do the results of Chen et al. hold?": (
        "hetero-35 hetero-50 as-printed scalability sensitivity graph-weight taxi-sf taxi-porto"
    ),
}
_NAME_WIDTH = 22


def _group(question: str, described: Mapping[str, str], width: int) -> Iterator[str]:
    yield f"\n  {question}"
    for name, text in described.items():
        first = f"    {name:{_NAME_WIDTH}}"
        yield textwrap.fill(text, width, initial_indent=first, subsequent_indent=" " * len(first))


def catalogue(width: int) -> Iterator[str]:
    """Yield the lines of `dmot list`, for a terminal of some width."""
    presets = list_presets()
    yield "Presets (dmot run NAME)"
    for question, names in PRESETS.items():
        yield from _group(question, {name: presets[name] for name in names.split()}, width)
    yield "\nMethods (--methods NAME,NAME)"
    ordered = sorted(METHODS.items(), key=lambda each: (not each[1].ours, not each[1].own_filter))
    for question in dict.fromkeys(method.question for _, method in ordered):
        own = {name: each.description for name, each in ordered if each.question == question}
        yield from _group(question, own, width)
