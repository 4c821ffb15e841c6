"""The room in which one scan is filtered. All filters of a thread use the same, scan after scan."""

import functools
import threading
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from dmot_ray.models.measuring import Measurement, Projection
from dmot_ray.models.mixtures import Gaussian, Merging
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.association import Edge, Vertex


class Counts(Record):
    """How many rows of each table the present scan uses."""

    near: int
    measurements: int
    edges: int


class Near(Record):
    """A track that meets the scan.

    Attributes:
        track: Its row among the filter's tracks.
        chance: Its detection probability, if it is in view.
        detected: D, its detection probability over all its Gaussians.
        first_edge: Its edges run from this one to just before `end_edge`.
        associated: The probability that it gave one of the measurements.
        unseen: What is left, times r / (1 - r D). It was missed with probability unseen (1 - D).
        existence: r before the scan.
        size: Its number of Gaussians then.
    """

    track: int
    chance: float
    detected: float
    first_edge: int
    end_edge: int
    associated: float
    unseen: float
    existence: float
    size: int


class Likelihood(Projection):
    """What one Gaussian of such a track makes of a measurement z.

    Attributes:
        detection: D_c.
        white: W, with S^-1 = W' W.
        peak: w_c D_c N(h(m); h(m), S).
        gap: The residual z - h(m).
        gain: G = W H P, so that the Kalman gain is G' W.
    """

    detection: float
    white: Annotated[Floats, "measured", "measured"]
    peak: float
    gap: Annotated[Floats, "measured"]
    gain: Annotated[Floats, "measured", "state"]


class Workspace(NamedTuple):
    """The tables of one scan.

    Attributes:
        counts: One row.
        near: The tracks that meet the scan.
        likelihoods: (near, Gaussians).
        measurements: The scan.
        edges: The pairs of a track and a measurement in its gate.
        shares: (edges, Gaussians) the weights of the track's Gaussians, if the pair is right.
        vertices: One for each near track, and then for each measurement.
        sums: For the exact association.
        pool: A track's posterior Gaussians, before they are reduced.
        merging: One row.
    """

    counts: Table[Counts]
    near: Table[Near]
    likelihoods: Table[Table[Likelihood]]
    measurements: Table[Measurement]
    edges: Table[Edge]
    shares: Floats
    vertices: Table[Vertex]
    sums: Floats
    pool: Table[Gaussian]
    merging: Table[Merging]


class Report(NamedTuple):
    """Room for the confirmed tracks: their labels, kinematic states and covariances.

    `combined` is room for the moments of one bank.
    """

    labels: Ints
    states: Floats
    covariances: Floats
    combined: Table[Gaussian]


class Room:
    """A workspace that grows when a scan needs more, for filters with tables of one shape.

    Attributes:
        work: Nothing in it outlives a scan.
        report: Nor in this a step.
        tracks: How many tracks, and how many measurements, there is room for.
        local_step: That kernel's code for tables of this shape, once a filter has needed it.
    """

    def __init__(self, gaussians: int, lengths: dict[str, int]) -> None:
        self._gaussians = gaussians
        self._lengths = lengths
        self._edges = 256
        self._sums = 4096
        self.tracks = 0
        self.local_step: Callable[..., int] | None = None
        self.make_room(64)

    def make_room(self, tracks: int) -> None:
        """Start a new workspace, with room for so many tracks and as many measurements."""
        self.tracks = max(tracks, self.tracks)
        axes = self._lengths
        width = self._gaussians
        self.work = Workspace(
            counts=Counts.table(1),
            near=Near.table(self.tracks),
            likelihoods=Likelihood.table((self.tracks, width), **axes),
            measurements=Measurement.table(self.tracks, **axes),
            edges=Edge.table(self._edges),
            shares=np.zeros((self._edges, width)),
            vertices=Vertex.table(2 * self.tracks),
            sums=np.zeros(self._sums),
            pool=Gaussian.table((self.tracks + 1) * width, state=axes["state"]),
            merging=Merging.table(1, **axes),
        )
        size = axes["kinematic"]
        self.report = Report(
            labels=np.zeros(self.tracks, np.int64),
            states=np.zeros((self.tracks, size)),
            covariances=np.zeros((self.tracks, size, size)),
            combined=Gaussian.table(1, state=axes["state"]),
        )

    def more_edges(self) -> None:
        """Double the room for edges, in the middle of a scan."""
        self._edges *= 2
        shares = np.zeros((self._edges, self._gaussians))
        self.work = self.work._replace(edges=Edge.table(self._edges), shares=shares)

    def more_sums(self) -> None:
        """Double the room for the exact association, in the middle of a scan."""
        self._sums *= 2
        self.work = self.work._replace(sums=np.zeros(self._sums))


@functools.lru_cache(maxsize=16)
def _room(thread: int, gaussians: int, **lengths: int) -> Room:
    return Room(gaussians, lengths)


def shared_room(gaussians: int, lengths: dict[str, int]) -> Room:
    """Return this thread's room for filters with tables of one shape."""
    return _room(threading.get_ident(), gaussians, **lengths)
