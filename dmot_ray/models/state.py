"""The layout of a state. Nothing else knows which entry is what.

A state is x, vx, y, vy, then z, vz in space, and then whatever a motion model adds. The positions
and velocities are its *kinematic* part, which is all that estimates and the truth hold. A filter's
states may be longer, so their dimensions are passed as a `StateSpace`, and never read off a width.
"""

import functools
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dmot_ray.numerics.types import Floats

Model = TypeVar("Model")
ORDER = 2
"""Entries for each axis: a position, and then its velocity."""
X, VX, Y, VY, Z, VZ = range(3 * ORDER)
Axes = tuple[int, ...]
"""The numbers of the axes. A kernel that takes them is compiled for just so many."""


@dataclass(frozen=True)
class StateSpace:
    """The kinematic states of a plane, or of space."""

    dimensions: int

    @functools.cached_property
    def size(self) -> int:
        """The number of positions and velocities."""
        return ORDER * self.dimensions

    @functools.cached_property
    def axes(self) -> Axes:
        """The axes, as kernels take them."""
        return tuple(range(self.dimensions))

    @property
    def axis_names(self) -> tuple[str, ...]:
        """The names of the positions."""
        return ("x", "y", "z")[: self.dimensions]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all entries, which are the columns of tables."""
        return tuple(name for axis in self.axis_names for name in (axis, f"v{axis}"))

    @property
    def spread_names(self) -> tuple[str, ...]:
        """The names of the entries of a position's covariance, row by row: `xx`, `xy`, ..."""
        return tuple(row + column for row in self.axis_names for column in self.axis_names)

    @functools.cached_property
    def lengths(self) -> dict[str, int]:
        """The lengths of the named axes of records."""
        return {"axes": self.dimensions, "kinematic": self.size}

    def columns(self, states: Floats) -> dict[str, Floats]:
        """Return a copy of (n, size) states, by the name of each entry."""
        return dict(zip(self.names, states.T.copy(), strict=True))

    def zeros(self, count: int) -> Floats:
        """Return states at rest at the origin."""
        return np.zeros((count, self.size))

    def kinematic(self, states: Floats) -> Floats:
        """Return a view of a filter's states without a motion model's own entries."""
        return states[..., : self.size]

    def kinematic_covariances(self, covariances: Floats) -> Floats:
        """Return the same view of their covariances."""
        return covariances[..., : self.size, : self.size]

    def on_each_axis(self, block: Floats | list[list[float]]) -> Floats:
        """Return I (x) B: a matrix B over one position and its velocity, applied to every axis."""
        return np.asarray(np.kron(np.eye(self.dimensions), block), np.float64)

    def straight(self, seconds: float) -> Floats:
        """Return F, which takes a state straight on for some seconds."""
        return np.eye(self.size) + seconds * _rates(self.size)

    def repeated(self, position: float, velocity: float) -> list[float]:
        """Return the state that has one value in every position, and another in every velocity."""
        return [position, velocity] * self.dimensions


PLANE = StateSpace(2)
SPACE = StateSpace(3)


@functools.cache
def _rates(size: int) -> Floats:
    """Return the matrix that gives the rate of change of a kinematic state that goes straight."""
    return StateSpace(size // ORDER).on_each_axis([[0, 1], [0, 0]])


def space_of(model: object) -> StateSpace:
    """Return the space of a motion or sensor model. One that states none is planar."""
    stated = getattr(model, "state_space", None)
    return stated if isinstance(stated, StateSpace) else PLANE


def in_space(model: Model, space: StateSpace) -> Model:
    """Return a user's motion or sensor model, which has been told of any space but the plane."""
    if space != PLANE:
        object.__setattr__(model, "state_space", space)  # It may be a frozen dataclass.
    return model


def positions_of(states: Floats) -> Floats:
    """Return a view of the positions in kinematic states."""
    return states[..., X::ORDER]


def velocities_of(states: Floats) -> Floats:
    """Return a view of the velocities in kinematic states."""
    return states[..., VX::ORDER]


def position_covariances(covariances: Floats) -> Floats:
    """Return a view of the covariances of the positions, in those of kinematic states."""
    return covariances[..., X::ORDER, X::ORDER]


def velocity_covariances(covariances: Floats) -> Floats:
    """Return the same view of those of the velocities."""
    return covariances[..., VX::ORDER, VX::ORDER]


def on_the_ground(states: Floats) -> Floats:
    """Return a view of x and y, which is what views and maps see of any states."""
    return states[..., X : Y + 1 : ORDER]


def states_of(positions: Floats, velocities: Floats | float = 0.0) -> Floats:
    """Return the kinematic states at (n, dimensions) positions; by default at rest."""
    states = np.empty((len(positions), ORDER * positions.shape[1]))
    positions_of(states)[:] = positions
    velocities_of(states)[:] = velocities
    return states


def moved_on(states: Floats, seconds: Floats | float) -> Floats:
    """Return kinematic states some seconds later. One with no known velocity stays."""
    moved = states.copy()
    positions_of(moved)[:] += np.reshape(seconds, (-1, 1)) * np.nan_to_num(velocities_of(states))
    return moved


def moved_covariances(covariances: Floats, seconds: Floats) -> Floats:
    """Return F P F' for kinematic states that go straight for (n,) seconds, with no noise."""
    size = covariances.shape[1]
    motion = np.eye(size) + seconds[:, None, None] * _rates(size)
    return motion @ covariances @ motion.transpose(0, 2, 1)
