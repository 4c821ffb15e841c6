"""Trackers and fusers from their settings."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.config import nodes
from dmot_ray.config.fusion import METHODS, CustomMethod, Fusion
from dmot_ray.config.plugins import build, load_class
from dmot_ray.fusion.anchored.fuser import AnchoredFuser
from dmot_ray.fusion.base import Clusterer, Fuser, LocalOnly
from dmot_ray.fusion.cdp import DensityPeaks
from dmot_ray.fusion.clusterers import Dbscan, EstimatorClusterer, MeanShift
from dmot_ray.fusion.consensus import ClusterFuser
from dmot_ray.fusion.label_graph import LabelGraph
from dmot_ray.fusion.track_consensus import TrackConsensus
from dmot_ray.models.motion import ConstantTurn, ConstantVelocity, MotionModel
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.streams import Purpose, stream
from dmot_ray.simulation.adapters import PluginClusterer, PluginFuser, PluginTracker
from dmot_ray.tracking.base import Tracker
from dmot_ray.tracking.lmb import LmbFilter, LmbSettings


class Birthplace(NamedTuple):
    """Where and when a tracker or fuser starts, which keys its random stream."""

    seed: int = 0
    run: int = 0
    node: int = 0
    step: int = 0

    def stream(self, purpose: Purpose) -> np.random.Generator:
        """Return the stream for a purpose."""
        return stream(self.seed, self.run, self.node, purpose, self.step)


def make_motion(settings: nodes.Tracker, dt: float) -> MotionModel:
    """Return the motion model that a tracker assumes."""
    if settings.motion == "constant-velocity":
        return ConstantVelocity(dt=dt, acceleration_std=settings.acceleration_std)
    if settings.motion == "constant-turn":
        return ConstantTurn(
            dt=dt,
            acceleration_std=settings.acceleration_std,
            turn_acceleration_std=settings.turn_acceleration_std,
            birth_turn_rate_std=settings.birth_turn_rate_std,
            unscented=settings.filter == "ukf",
        )
    model: MotionModel = build(
        load_class(settings.motion, "motions"),
        settings.motion_options,
        dt=dt,
        acceleration_std=settings.acceleration_std,
    )
    return model


def lmb_settings(settings: nodes.Tracker) -> LmbSettings:
    """Return the part of a tracker's settings that the filter itself reads."""
    names = [field.name for field in dataclasses.fields(LmbSettings)]
    return LmbSettings(**{name: getattr(settings, name) for name in names})


def make_tracker(settings: nodes.Tracker, sensor: Sensor, dt: float, where: Birthplace) -> Tracker:
    """Return a node's local tracker."""
    motion, rng = make_motion(settings, dt), where.stream(Purpose.TRACKER)
    offered: dict[str, Any] = {"node": where.node, "sensor": sensor, "motion": motion, "rng": rng}
    if settings.kind == "lmb":
        return LmbFilter(settings=lmb_settings(settings), **offered)
    found = load_class(settings.kind, "trackers")
    offered.update({name: getattr(settings, name) for name in nodes.TRACKER_SCALES})
    return PluginTracker(build(found, settings.options, dt=dt, **offered), where.node)


def method_settings(method: str, fusion: Fusion) -> Fusion:
    """Return `fusion` with all that a method does not read at its default.

    Sweep points with equal results of this function can share the method's work.
    """
    family, _, graph = method.partition("-")
    if method not in METHODS:
        read = ["custom", "w_max", "label_memory", "one_per_node"]
    elif family in ("cdp", "dbscan", "meanshift", "tc"):
        read = [family, "label_memory"]
        read += ["w_max"] * (graph == "wgl") + ["one_per_node"] * (
            family in ("dbscan", "meanshift")
        )
    else:
        read = ["anchored"] * (family == "anchored")
    return Fusion.model_construct(**{key: getattr(fusion, key) for key in read})


def make_fuser(method: str, fusion: Fusion, dt: float, where: Birthplace) -> Fuser:
    """Return one node's fuser for any method but `ms-lmb`."""
    family, _, graph = method.partition("-")
    w_max, one_per_node = fusion.w_max if graph == "wgl" else 0, fusion.one_per_node
    clusterer: Clusterer
    if method not in METHODS:
        custom = fusion.custom.get(method) or CustomMethod.model_construct(fuser=method)
        return _make_plugin(custom, fusion, dt, where)
    if method == "local-only":
        return LocalOnly(node=where.node)
    if method == "anchored":
        return AnchoredFuser(dt=dt, without=fusion.anchored.without)
    if family == "cdp":
        clusterer = DensityPeaks(dt=dt, distance=fusion.cdp.distance, window=fusion.cdp.window)
    elif family == "dbscan":
        eps, compiled = fusion.dbscan.eps or None, fusion.dbscan.engine == "compiled"
        clusterer = Dbscan(dt=dt, eps=eps, one_per_node=one_per_node, compiled=compiled)
    elif family == "meanshift":
        clusterer = MeanShift(bandwidth=fusion.meanshift.bandwidth, one_per_node=one_per_node)
    else:
        clusterer = TrackConsensus(node=where.node, **fusion.tc.model_dump())
    return ClusterFuser(clusterer, LabelGraph(w_max=w_max, memory=fusion.label_memory))


def _make_plugin(custom: CustomMethod, fusion: Fusion, dt: float, where: Birthplace) -> Fuser:
    rng = where.stream(Purpose.FUSER)
    offered = {"node": where.node, "dt": dt, "rng": rng, "random_state": int(rng.integers(2**31))}
    if custom.fuser:
        return PluginFuser(build(load_class(custom.fuser, "fusers"), custom.options, **offered))
    made = build(load_class(str(custom.clusterer), "clusterers"), custom.options, **offered)
    if not hasattr(made, "cluster"):
        made = EstimatorClusterer(made, one_per_node=fusion.one_per_node)
    graph = LabelGraph(w_max=fusion.w_max, memory=fusion.label_memory)
    return ClusterFuser(PluginClusterer(made), graph)
