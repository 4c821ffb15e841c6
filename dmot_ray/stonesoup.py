"""A bridge to Stone Soup, in both directions. It needs the extra: `pip install ".[stonesoup]"`."""

import datetime
from typing import Any

import numpy as np
import polars as pl
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater

from dmot_ray.errors import InputError
from dmot_ray.io.tracks.states import TableSource, read_table
from dmot_ray.io.trajectories.selecting import distinct_names
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.sensors import PolarSensor, Sensor
from dmot_ray.models.state import ORDER, StateSpace, X, positions_of
from dmot_ray.models.unscented import unscented_transform
from dmot_ray.numerics.types import Floats
from dmot_ray.tracking.base import Tracker

__all__ = ["StoneSoupTracker", "to_ground_truth", "to_tracks"]

_EPOCH = datetime.datetime(2000, 1, 1)


def _fixes_a_place(sensor: Sensor, dimensions: int) -> bool:
    """Say whether a measurement has a place. A bearing in a plane has the middle of its ray."""
    needed = {"range", "azimuth", "elevation"} if dimensions == 3 else {"azimuth"}
    return not isinstance(sensor.model, PolarSensor) or needed <= set(sensor.model.column_names)


class StoneSoupTracker(Tracker):
    """Stone Soup's Kalman tracker with global nearest neighbours, as a node's local tracker.

    Name it as `tracker.kind: stonesoup`. For another of Stone Soup's trackers, override `build`.
    Each measurement reaches it as a position, with the covariance that the sensor has there.

    Args:
        sensor: The node's.
        dt: Seconds in a step.
        acceleration_std: Process noise, in m/s²; in a study, the key of `tracker`.
        birth_speed_std: Of a new track on each axis, in m/s; likewise.
        gate: The Mahalanobis distance within which a measurement may update a track.
        confirm_after: Measurements that confirm a track.
        delete_after: Steps without one that end it.
        dimensions: Of the study.
    """

    supported_dimensions: tuple[int, ...] = (2, 3)

    def __init_subclass__(cls, **options: Any) -> None:
        """Keep a class with a `build` of its own to the plane, unless it declares more."""
        super().__init_subclass__(**options)
        if "build" in vars(cls) and "supported_dimensions" not in vars(cls):
            cls.supported_dimensions = (2,)

    def __init__(
        self,
        *,
        sensor: Sensor,
        dt: float,
        acceleration_std: float = 5.0,
        birth_speed_std: float = 12.0,
        gate: float = 3.5,
        confirm_after: int = 3,
        delete_after: int = 3,
        dimensions: int = 2,
    ) -> None:
        if not _fixes_a_place(sensor, dimensions):
            raise InputError(
                "Stone Soup's tracker takes each measurement for a position, and one of "
                f"{', '.join(sensor.model.column_names)} is none. Use tracker.kind: lmb."
            )
        self._space = StateSpace(dimensions)
        self._model, self._dt = sensor.model, dt
        self._settings = (acceleration_std, birth_speed_std, gate, confirm_after, delete_after)
        self._tracker = self.build()
        self._labels: dict[str, int] = {}
        self._born = 0

    def build(self) -> Any:
        """Return a Stone Soup tracker with `update_tracker`, for states x, vx, y, vy, any z, vz."""
        acceleration_std, birth_speed_std, gate, confirm_after, delete_after = self._settings
        motion = CombinedLinearGaussianTransitionModel(
            [ConstantVelocity(acceleration_std**2)] * self._space.dimensions
        )
        updater, deleter = KalmanUpdater(None), UpdateTimeStepsDeleter(delete_after)
        hypothesiser = DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), gate)
        parts = {
            "deleter": deleter,
            "data_associator": GNNWith2DAssignment(hypothesiser),
            "updater": updater,
        }
        prior = GaussianState(
            np.zeros(self._space.size), np.diag(self._space.repeated(0, birth_speed_std**2))
        )
        initiator = MultiMeasurementInitiator(prior_state=prior, min_points=confirm_after, **parts)
        return MultiTargetTracker(initiator=initiator, detector=None, **parts)

    def follow(self, sensor: Sensor) -> None:
        """Take the sensor as it stands at the next scan."""
        self._model = sensor.model

    def update(self, step: int, scan: Floats) -> Estimates:
        """Take the (n, m) measurements of a step, and return the confirmed tracks."""
        time, detections = _EPOCH + datetime.timedelta(seconds=step * self._dt), set()
        size = self._space.size
        if len(scan):
            noise = np.tile(np.diag(np.square(self._model.noise_std)), (len(scan), 1, 1))
            means, spreads, _ = unscented_transform(
                lambda z: positions_of(self._model.locate(z)), scan, noise
            )
            for mean, spread in zip(means, spreads, strict=True):
                model = LinearGaussian(size, tuple(range(X, size, ORDER)), spread)
                detections.add(Detection(mean, time, measurement_model=model))
        # Stone Soup's sets have no fixed order, and its ids are random: number by position.
        found = self._tracker.update_tracker(time, detections)[1]
        tracks = sorted(found, key=lambda track: float(np.ravel(track.mean)[X]))
        labels = {}
        for track in tracks:
            labels[track.id] = self._labels.get(track.id, self._born)
            self._born += track.id not in self._labels
        self._labels = labels
        states = np.array(
            [self._space.kinematic(np.ravel(track.mean)) for track in tracks], np.float64
        )
        covariances = np.array(
            [self._space.kinematic_covariances(track.covar) for track in tracks], np.float64
        )
        return Estimates(
            np.array(list(labels.values()), np.int64),
            states.reshape(-1, self._space.size),
            covariances.reshape(-1, self._space.size, self._space.size),
        )


def _paths(
    table: TableSource,
    path: Any,
    state: Any,
    dt: float,
    start: datetime.datetime,
    dimensions: int | None,
) -> set[Any]:
    dimensions = dimensions or (3 if "vz" in getattr(table, "columns", ()) else 2)
    names = StateSpace(dimensions).names
    states = read_table(table, "tracks", dimensions).with_columns(pl.col(names).fill_nan(0))
    if "step" not in states.columns:
        raise InputError("the table has no column step, which Stone Soup's paths are made from.")
    # SIAP needs a state at every time of a track, so one with a gap goes on as `id#2`.
    resumes = (pl.col("step").diff() != 1).fill_null(True)
    states = states.with_columns(part=resumes.cum_sum().over("track"))
    paths, parts = set(), states.partition_by("track", "part")
    for name, rows in zip(distinct_names([each["track"][0] for each in parts]), parts, strict=True):
        times = (start + datetime.timedelta(seconds=step * dt) for step in rows["step"])
        points = [
            state(row, timestamp=time)
            for row, time in zip(rows.select(names).rows(), times, strict=True)
        ]
        paths.add(path(points, id=name))
    return paths


def to_tracks(
    table: TableSource,
    *,
    dt: float = 1.0,
    start: datetime.datetime = _EPOCH,
    dimensions: int | None = None,
) -> set[Any]:
    """Return one run's, method's and node's tracks as Stone Soup `Track`s; step 0 is at `start`.

    Unless `dimensions` says so, only a data frame with a column `vz` is taken to be in space.
    """
    return _paths(table, Track, State, dt, start, dimensions)


def to_ground_truth(
    table: TableSource,
    *,
    dt: float = 1.0,
    start: datetime.datetime = _EPOCH,
    dimensions: int | None = None,
) -> set[Any]:
    """Return one run's truth as a Stone Soup `GroundTruthPath` for each object."""
    return _paths(table, GroundTruthPath, GroundTruthState, dt, start, dimensions)
