"""Columns of point geometries as longitudes and latitudes, or as x and y."""

from typing import Any

import numpy as np
import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.numerics.types import Floats

WGS84 = "OGC:CRS84"
HEIGHT = "geometry z"
"""The name of the column that has the third coordinate of a geometry."""


def point_coordinates(cells: pl.Series, where: str) -> Floats:
    """Return (n, 3) coordinates of WKB, WKT or GeoArrow points; NaN where there is none."""
    import shapely

    if cells.dtype == pl.Struct and {"x", "y"} <= set(cells.struct.fields):
        axes = cells.struct.unnest()
        axes = axes if "z" in axes.columns else axes.with_columns(z=None)
        return axes.select("x", "y", "z").cast(pl.Float64).to_numpy()
    if cells.dtype not in (pl.Binary, pl.String, pl.Null):
        raise not_points(where)
    read = shapely.from_wkb if cells.dtype == pl.Binary else shapely.from_wkt
    shapes = read(np.array(cells.to_list(), object), on_invalid="ignore")
    if (shapely.get_type_id(shapes) > shapely.GeometryType.POINT).any():
        raise not_points(where)
    shapes[shapely.is_empty(shapes)] = None
    return np.column_stack([shapely.get_x(shapes), shapely.get_y(shapes), shapely.get_z(shapes)])


def not_points(where: str) -> InputError:
    """Return the error for lines or areas."""
    return InputError(
        f"{where}: holds lines or areas with no time for each vertex. Export it as points, each "
        "with an id and a time."
    )


def in_degrees(coordinates: Floats, crs: Any, where: str) -> Floats:
    """Return (n, 2) coordinates of a reference system, x first, as longitudes and latitudes."""
    import pyproj

    if crs == WGS84:
        return coordinates
    try:
        change = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except (pyproj.exceptions.ProjError, TypeError) as error:
        raise InputError(
            f"{where}: its reference system is unknown: {str(crs)[:80]}. Export it in WGS 84."
        ) from error
    return np.column_stack(change.transform(*coordinates.T.copy()))
