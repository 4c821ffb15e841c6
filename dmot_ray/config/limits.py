"""Limits on products of settings, which no single key's range can hold."""

import math
from collections.abc import Iterable

from dmot_ray.config.fusion import Send
from dmot_ray.config.sensors import SensorGroup
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError
from dmot_ray.methods.kinds import Method

MAX_LINKS = 2_000_000
MAX_LISTENING = 10_000_000
MAX_TRACK_ROWS = 200_000_000
MAX_SCAN_ROWS = 1_000_000
MAX_SCANS_IN_A_STEP = 20_000
MAX_POSES = 20_000_000
MAX_STEP_ROWS = 500_000_000
MAX_STUDY_RUNS = 1_000_000


def scans_per_step(config: Config, group: SensorGroup) -> float:
    """Return how often one node of a group scans in a step, on average."""
    return config.dt / group.scan_period if group.scan_period else 1.0


def expected_links(config: Config) -> float:
    """Return about how many links the network has."""
    network, nodes = config.network, config.network.connected or config.node_count
    if network.table:
        return len(network.measured.senders) / 2 if network.measured else 0
    if network.topology == "explicit":
        return len(network.links)
    share = math.pi * network.farthest**2 / math.prod(config.field.size)
    return nodes * (nodes - 1) / 2 * (min(share, 1) if network.topology == "radio" else 1)


def _share_within(config: Config, further: int) -> float:
    """Return the share of the area that a message can reach, and so many hops `further`."""
    network = config.network
    if network.linked_by != "radio" or not network.hop_limit:
        return 1.0
    reached = math.pi * ((network.hop_limit + further) * (network.range or 0)) ** 2
    return min(reached / math.prod(config.field.size), 1)


def expected_tracks(config: Config) -> float:
    """Return about how many tracks one fusing node holds at most."""
    objects = (config.data.max_objects or 100) if config.data.path else config.objects.count
    objects = 1 if config.detections.path else objects  # Their own limits hold the tracks.
    return objects * _share_within(config, further=1)


def check_limits(config: Config, points: int, methods: Iterable[Method] = ()) -> None:
    """Refuse a sweep point that could not be held in memory.

    Args:
        config: The point's.
        points: How many the study has.
        methods: The entries of those of its plug-ins that have been loaded.
    """
    built_in = filter(None, map(config.fusion.built_in, config.fusion.methods))
    links_listed = any(method.needs_neighbours for method in (*built_in, *methods))
    nodes, fusing = config.node_count, len(config.fusing_nodes)
    outputs = config.steps * fusing * len(config.fusion.methods)
    imperfect = not config.network.is_perfect or config.fusion.send != Send()
    scans = clutter = 0.0
    for group in () if config.detections.path else config.sensors:
        rate = group.count(*config.field.size) * scans_per_step(config, group)
        scans += rate
        clutter += rate * (
            group.ghosts + (0 if group.clutter_rate == "auto" else group.clutter_rate)
        )
    moving = sum(group.count(*config.field.size) for group in config.sensors if group.path)
    sizes = {
        "links; use network.topology: radio with a shorter range": (
            expected_links(config) * (imperfect or links_listed),
            MAX_LINKS,
        ),
        "pairs of a fusing node and a node that it hears on an imperfect network; list fewer in "
        "fusion.at, or set network.hop_limit": (
            nodes * _share_within(config, further=0) * fusing * imperfect,
            MAX_LISTENING,
        ),
        "pairs of nodes that a node algorithm's messages can join; set network.hop_limit": (
            nodes * nodes * (links_listed and not config.network.hop_limit),
            MAX_LISTENING,
        ),
        "runs at all sweep points together; lower runs": (points * config.runs, MAX_STUDY_RUNS),
        "true states in a run (steps x objects); lower one": (
            config.steps * (0 if config.data.path else config.objects.count),
            MAX_TRACK_ROWS,
        ),
        "false alarms in a step; lower clutter_rate": (clutter, MAX_SCAN_ROWS),
        "scans in a step; raise scan_period, or lower dt": (scans, MAX_SCANS_IN_A_STEP),
        "poses in a run (steps x moving nodes); lower one": (config.steps * moving, MAX_POSES),
        "fused states in a run (steps x fusing nodes x methods x objects); lower one": (
            outputs * max(expected_tracks(config), 1),
            MAX_TRACK_ROWS,
        ),
        "rows of steps.parquet (runs x sweep points x steps x fusing nodes x methods); lower one": (
            outputs * points * config.runs,
            MAX_STEP_ROWS,
        ),
    }
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise InputError(f"past the limit of {limit:,}: about {size:,.0f} {what}.")
