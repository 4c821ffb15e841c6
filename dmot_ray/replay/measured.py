"""What one sensor's rows measure, and any noise that they state."""

from typing import NamedTuple

import numpy as np
import polars as pl

from dmot_ray.config.sensors import SensorGroup
from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.detections.rows import EMPTY, KINDS
from dmot_ray.numerics.types import Floats

_SOURCES = {"x": "a", "y": "b", "z": "c", "range": "a", "azimuth": "b"}
_STDS = {"x": "std_x", "y": "std_y", "z": "std_z", "azimuth": "bearing_std"}
_CAN_BE_TAKEN_AS = {
    "position": ("position", "range-bearing", "radar"),
    "range-bearing": ("range-bearing", "radar", "bearing", "angles", "range"),
    "bearing": ("bearing", "angles"),
    "range": ("range",),
}
_NEEDED = {"radar": "range_rate", "angles": "elevation"}
_UNLIKE = "detections dropped: not what most of their sensor's measure"


class Measured(NamedTuple):
    """A sensor's rows of one kind, with its empty scans; and the rest as `RecordedNode` has it.

    Positions may be followed by a range rate, until they are put into polar form. With
    `by_height`, the entry of the elevation holds a height, until the sensor's place is known.
    """

    rows: pl.DataFrame
    columns: tuple[str, ...]
    values: Floats
    noise: Floats | None
    by_height: bool


def _mostly_has(rows: pl.DataFrame, column: str) -> bool:
    real = rows.filter(pl.col("kind") != EMPTY)
    return column in rows.columns and real[column].count() > len(real) / 2


def _columns(held: str, rows: pl.DataFrame, group: SensorGroup, dimensions: int) -> tuple[str, ...]:
    """Return what is used of rows of a kind: all that they have, unless the config says less."""
    kind = group.kind
    has_rate = _mostly_has(rows, "range_rate") and kind in ("auto", "radar", "range")
    if held == "position":
        return (*"xyz"[:dimensions], *["range_rate"] * has_rate)
    is_ranged = held != "bearing" and kind not in ("bearing", "angles")
    is_aimed = held != "range" and kind != "range"
    is_raised = _mostly_has(rows, "elevation") and group.elevation and kind != "bearing"
    used = {
        "range": is_ranged,
        "range_rate": is_ranged and has_rate,
        "azimuth": is_aimed,
        "elevation": is_aimed and is_raised,
    }
    return tuple(name for name, is_used in used.items() if is_used)


def _cells(rows: pl.DataFrame, *names: str) -> Floats:
    """Return the first of some columns that each row has; 0 if it has none."""
    present = [name for name in names if name in rows.columns]
    cells = rows.with_columns(pl.coalesce(*present, pl.lit(0.0)).alias("cell"))["cell"]
    return cells.to_numpy().astype(np.float64)


def _stated_noise(rows: pl.DataFrame, columns: tuple[str, ...], account: Account) -> Floats | None:
    """Return the covariance that each row states, from standard deviations or its entries."""
    has_lengths = not {"x", "range"}.isdisjoint(columns)
    if not any("std" in name or name.startswith("cov_") for name in rows.columns):
        return None
    noise = np.zeros((len(rows), len(columns), len(columns)))
    for i, name in enumerate(columns):
        is_general = name in ("x", "y", "z", "range") or (not has_lengths and name != "range_rate")
        std = _cells(rows, _STDS.get(name, f"{name}_std"), *["std"] * is_general)
        noise[:, i, i] = np.sign(std) * std**2
        for j, other in enumerate(columns[: i + 1]):
            stated = _cells(rows, f"cov_{other}{name}")
            noise[:, i, j] = noise[:, j, i] = np.where(stated != 0, stated, noise[:, i, j])
    is_bad = ~(np.abs(noise) < 1e16).all(axis=(1, 2))
    noise[is_bad] = 0.0
    is_bad |= np.linalg.eigvalsh(noise)[:, 0] < -1e-6 * np.abs(noise).max(axis=(1, 2))
    account.count(
        "detections given the usual noise: their own is below 0, or endless", is_bad.sum()
    )
    noise[is_bad] = 0.0
    return noise if noise.any() else None


def measured_by(
    name: str, rows: pl.DataFrame, group: SensorGroup, dimensions: int, account: Account
) -> Measured:
    """Return what most of a sensor's rows measure."""
    kind = pl.col("kind")
    number = int(np.bincount(rows["kind"].to_numpy(), minlength=EMPTY)[:EMPTY].argmax())
    held = KINDS[number]
    rows = account.drop(rows, _UNLIKE, ~kind.is_in([number, EMPTY, *_also(held, group.kind)]))
    if group.kind not in ("auto", *_CAN_BE_TAKEN_AS[held]):
        held = "angles" if held == "bearing" and _mostly_has(rows, "elevation") else held
        raise InputError(
            f"the sensor '{name}' is of kind {group.kind} in the config, but its detections are of "
            f"kind {held}. Say that, or kind: auto."
        )
    by_height = held == "range-bearing" and group.kind in ("auto", "radar", "range-bearing")
    by_height &= _mostly_has(rows, "z") and not _mostly_has(rows, "elevation")
    rows = rows.with_columns(elevation="z") if by_height else rows
    columns = _columns(held, rows, group, dimensions)
    needed = _NEEDED.get(group.kind) or ("range_rate" if group.range_rate else None)
    if needed and needed not in columns:
        raise InputError(
            f"the sensor '{name}' is of kind {group.kind} in the config, but its detections are of "
            f"kind {held}, with no {needed}. Name that column with --column {needed}=NAME, or "
            "say kind: auto."
        )
    sources = [_SOURCES.get(column, column) for column in columns]
    rows = account.drop(
        rows, _UNLIKE, pl.any_horizontal(pl.col(sources).is_null()) & (kind != EMPTY)
    )
    real = rows.filter(kind != EMPTY)
    values = np.array(real.select(sources).to_numpy(), np.float64, order="C")
    noise = _stated_noise(real, columns, account)
    return Measured(rows, columns, values, noise, by_height and "elevation" in columns)


def _also(held: str, wanted: str) -> list[int]:
    """Return the other kind of row that has all that is wanted of a sensor's usual ones."""
    lesser = {"bearing": "bearing", "angles": "bearing", "range": "range"}.get(wanted)
    return [KINDS.index(lesser)] if lesser and held == "range-bearing" else []
