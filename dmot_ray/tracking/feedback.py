"""A filter's tracks as single Gaussians, and fused ones put back in their place."""

import numpy as np

from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.state import StateSpace
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.density import Bernoullis
from dmot_ray.tracking.prediction import drop_tracks
from dmot_ray.tracking.tables import Bernoulli, Tables


def _moments(
    tables: Tables, tracks: Table[Bernoulli], heaviest: bool = False
) -> tuple[Floats, Floats]:
    """Return m = sum w_c m_c and P = sum w_c (P_c + (m_c - m)(m_c - m)') of each mixture.

    With `heaviest`, they are those of its first Gaussian, or its first bank, alone.
    """
    slots, sizes = (
        tracks["slot"],
        np.full(len(tracks), tables.modes) if heaviest else tracks["size"],
    )
    means = tables.mixtures["mean"][slots, 0]
    covariances = tables.mixtures["covariance"][slots, 0]
    if len(several := np.flatnonzero(sizes > 1)):
        parts: Table[Gaussian] = tables.mixtures[slots[several]]
        weights = parts["weight"] * (np.arange(parts.shape[1]) < sizes[several, None])
        if heaviest:
            weights /= weights.sum(axis=1, keepdims=True)
        means[several] = mean = np.einsum("tc,tci->ti", weights, parts["mean"])
        gaps = parts["mean"] - mean[:, None]
        spreads = parts["covariance"] + gaps[..., :, None] * gaps[..., None, :]
        covariances[several] = np.einsum("tc,tcij->tij", weights, spreads)
    return means, covariances


def bernoullis_of(tables: Tables, space: StateSpace, heaviest: bool) -> Bernoullis:
    """Return all tracks, over their kinematic states."""
    tracks = tables.tracks[: tables.used.item()]
    means, covariances = _moments(tables, tracks, heaviest)
    return Bernoullis(
        labels=tracks["label"].copy(),
        existence=tracks["existence"].copy(),
        means=space.kinematic(means).copy(),
        covariances=space.kinematic_covariances(covariances).copy(),
    )


def _with_other_entries(
    means: Floats, covariances: Floats, fused: Bernoullis, space: StateSpace
) -> tuple[Floats, Floats]:
    """Give states the fused density of their kinematic part x, and keep that of the rest e given x.

    With A = P_ex P_xx^-1:  m_e += A (m' - m_x),  P_ex = A P',  P_ee += A (P' - P_xx) A'.
    """
    x = slice(space.size)
    e = slice(space.size, None)
    own = covariances[:, x, x].copy()
    slope = covariances[:, e, x] @ np.linalg.pinv(own, hermitian=True)
    means[:, e] += np.einsum("tex,tx->te", slope, fused.means - means[:, x])
    means[:, x] = fused.means
    covariances[:, e, e] += slope @ (fused.covariances - own) @ slope.transpose(0, 2, 1)
    covariances[:, e, x] = slope @ fused.covariances
    covariances[:, x, e] = covariances[:, e, x].transpose(0, 2, 1)
    covariances[:, x, x] = fused.covariances
    return means, covariances


def _check(fused: Bernoullis, size: int) -> None:
    count = len(fused.labels)
    shapes = [np.shape(part) for part in fused]
    if shapes != [(count,), (count,), (count, size), (count, size, size)]:
        needed = f"(n,), (n,), (n, {size}), (n, {size}, {size})"
        raise ValueError(f"fused tracks need the shapes {needed}: {shapes}")
    fused.check_labels()
    if len(set(fused.labels.tolist())) < count:
        raise ValueError("two fused tracks have the same label")
    if not ((fused.existence >= 0) & (fused.existence <= 1 + 1e-9)).all():
        raise ValueError("a fused track's existence is not between 0 and 1")
    if not np.isfinite(fused.means.sum() + fused.covariances.sum()):
        raise ValueError("a fused track's mean or covariance is not finite")
    if (fused.covariances.diagonal(axis1=1, axis2=2) < 0).any():
        raise ValueError("a fused track has a negative variance")


def _mode_probabilities(tables: Tables, tracks: Table[Bernoulli]) -> Floats:
    """Return (tracks, models) the probability of each motion model, over all of a track's banks."""
    weights = tables.mixtures["weight"][tracks["slot"]]
    weights *= np.arange(weights.shape[1]) < tracks["size"][:, None]
    banks = weights.reshape(len(tracks), weights.shape[1] // tables.modes, tables.modes)
    return np.asarray(banks.sum(axis=1))


def put_back(tables: Tables, space: StateSpace, fused: Bernoullis, drop: Ints | None) -> None:
    """Do what `LmbFilter.feed_back` says, in tables that have room for it."""
    _check(fused, space.size)
    tracks, mixtures = tables.tracks, tables.mixtures
    used = tables.used.item()
    row_of = dict(zip(tracks["label"][:used].tolist(), range(used), strict=True))
    for label in () if drop is None else np.asarray(drop).tolist():
        if label in row_of:
            tracks["existence"][row_of[label]] = 0.0
    rows = np.array([row_of.get(label, -1) for label in fused.labels.tolist()], np.int64)
    new = np.flatnonzero(rows < 0)
    rows[new] = used + np.arange(len(new))
    tables.used[0] = used + len(new)
    slots = tracks["slot"][rows]
    means, covariances = fused.means, fused.covariances
    at_birth = tables.rules["birth_variance"][0]
    if len(at_birth) > space.size:
        tracks["size"][rows[new]] = 1
        mixtures["mean"][slots[new], 0] = 0.0
        mixtures["covariance"][slots[new], 0] = np.diag(at_birth)
        means, covariances = _with_other_entries(*_moments(tables, tracks[rows]), fused, space)
    modes = tables.modes
    weights = np.ones((len(rows), 1))
    if modes > 1:  # Each model starts from the fused Gaussian, and stays as likely as it was.
        weights = _mode_probabilities(tables, tracks[rows])
        weights[new] = tables.rules["modes"]
    tracks["label"][rows] = fused.labels
    tracks["size"][rows] = modes
    tracks["existence"][rows] = np.minimum(fused.existence, 1.0)
    mixtures["weight"][slots, :modes] = weights
    mixtures["mean"][slots, :modes] = means[:, None]
    mixtures["covariance"][slots, :modes] = covariances[:, None]
    drop_tracks(tables, 0.0)
