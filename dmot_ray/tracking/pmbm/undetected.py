"""The Poisson intensity of the objects that no sensor has detected, on a grid over the area.

Each step, the intensity u of a cell becomes p u + b, for a survival probability p and births b.
Each scan multiplies it by 1 - D, where D is its detection probability over the cell. Such objects
are taken to stay in their cell, and to move about within it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.points import position_entry
from dmot_ray.models.sight import clearness
from dmot_ray.models.state import X, Y, on_the_ground
from dmot_ray.numerics.compile import leaf
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.prediction import in_view_of
from dmot_ray.tracking.tables import Station, Tables

_ACROSS_A_VIEW = 6  # Cells.
_ALONG_A_SIDE = 8, 256


class Undetected(NamedTuple):
    """The grid.

    Attributes:
        cells: (along x, along y) each with its own middle and spread, and u as its weight. Its
            `in_view` is the most that any scan has seen of it.
        corner: The lowest x and y.
        widths: Of a cell, along x and y.
    """

    cells: Table[Table[Gaussian]]
    corner: Floats
    widths: Floats

    @staticmethod
    def over(limits: Sequence[tuple[float, float]], view: float, state: int) -> "Undetected":
        """Return an empty grid for views of some usual width, and for states of some size."""
        low, high = np.array(limits, np.float64).T
        counts = np.clip(np.ceil(_ACROSS_A_VIEW * (high - low)[:2] / view), *_ALONG_A_SIDE)
        widths = (high - low) / np.append(counts, 1)[: len(low)]
        cells = Gaussian.table((int(counts[0]), int(counts[1])), state=state)
        places = [*np.indices(cells.shape), 0]
        for axis, width in enumerate(widths):
            entry = position_entry(axis)
            cells["mean"][..., entry] = low[axis] + (places[axis] + 0.5) * width
            cells["covariance"][..., entry, entry] = width**2 / 12
        return Undetected(cells, low[:2].copy(), widths[:2].copy())

    def cells_at(self, states: Floats) -> tuple[Ints, Ints]:
        """Return the nearest cell to each of some states, along x and along y."""
        places = (on_the_ground(states) - self.corner) / self.widths
        along_x, along_y = np.clip(places, 0, np.array(self.cells.shape) - 1).astype(np.int64).T
        return along_x, along_y


@leaf
def _index(grid: Undetected, axis: int, coordinate: float) -> int:
    """Return the nearest cell along an axis."""
    place = (coordinate - grid.corner[axis]) / grid.widths[axis]
    return math.floor(min(max(place, 0.0), grid.cells.shape[axis] - 1))


@leaf
def _chance(lmb: Tables, station: Station, gaussian: Gaussian) -> float:
    """Return the detection probability of a Gaussian that is in view."""
    sight = station.instrument.sight
    if sight.shadowed or sight.detection_range < np.inf:
        return float(station.detection_probability * clearness(sight, lmb.skyline, gaussian))
    return station.detection_probability


@leaf
def first_detections(
    lmb: Tables, grid: Undetected, station: Station, mixture: Table[Gaussian]
) -> float:
    """Return the mean of u D over the Gaussians of a track that a measurement would start."""
    total = 0.0
    for c in range(len(mixture)):
        part = mixture[c]
        cell = grid.cells[_index(grid, 0, part.mean[X])][_index(grid, 1, part.mean[Y])]
        total += part.weight * cell.weight * _chance(lmb, station, part)
    return total


@leaf
def thin(lmb: Tables, grid: Undetected, station: Station) -> None:
    """Leave what a sensor's scan has missed."""
    bounds = station.bounds
    for i in range(_index(grid, 0, bounds[0, 0]), _index(grid, 0, bounds[1, 0]) + 1):
        for j in range(_index(grid, 1, bounds[0, 1]), _index(grid, 1, bounds[1, 1]) + 1):
            cell = grid.cells[i][j]
            in_view = in_view_of(station, lmb.corners, cell)
            if in_view > 0.0:
                cell.in_view = max(cell.in_view, in_view)
                cell.weight *= 1.0 - in_view * _chance(lmb, station, cell)
