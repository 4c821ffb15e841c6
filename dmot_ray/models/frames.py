"""Between degrees on the Earth and a study's metres, in which x is east and y north.

A plane is the azimuthal equidistant projection about the origin, which has no seam at the date
line. Space is the true local frame: straight axes east, north and up at the origin. Lines of sight
are straight in it, and the ground falls away below z = 0, by 785 m in 100 km.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmot_ray.errors import InputError
from dmot_ray.numerics.types import Floats

_FAR = 100_000.0  # In m. Nearer places are not suspected of having their degrees swapped.


def _local_axes(lon: Floats, lat: Floats) -> Floats:
    """Return (n, 3, 3) whose rows are east, north and up, along the Earth's own axes."""
    lon, lat = np.radians(lon), np.radians(lat)
    east = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros(len(lon))])
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.stack([east, np.cross(up, east), up], axis=1)


@functools.lru_cache(maxsize=8)
def _transformer(frame: "Frame") -> Any:
    import pyproj

    centre = f"+lat_0={frame.lat!r} +lon_0={frame.lon!r} +ellps=WGS84"
    steps = [f"+proj=aeqd {centre}"]
    if frame.dimensions == 3:
        steps = ["+proj=cart +ellps=WGS84", f"+proj=topocentric {centre} +h_0={frame.height!r}"]
    steps.insert(0, "+proj=unitconvert +xy_in=deg +xy_out=rad")
    return pyproj.Transformer.from_pipeline(" +step ".join(["+proj=pipeline", *steps]))


@dataclass(frozen=True)
class Frame:
    """The metres about an origin, whose height is in m above the ellipsoid of WGS 84."""

    lat: float
    lon: float
    height: float = 0.0
    dimensions: int = 2

    def _through(self, points: Floats, direction: str) -> Floats:
        if not len(points):
            return np.empty((0, self.dimensions))
        columns = np.array(points, np.float64).T.tolist()
        return np.column_stack(_transformer(self).transform(*columns, direction=direction))

    def metres(self, degrees: Floats) -> Floats:
        """Return the points at (n, dimensions) longitudes, latitudes and, in space, heights."""
        return self._through(degrees, "FORWARD")

    def degrees(self, points: Floats) -> Floats:
        """Return the longitudes, latitudes and, in space, heights of (n, dimensions) points."""
        return self._through(points, "INVERSE")

    def ground(self, places: Floats) -> Floats:
        """Return the z of the ground, which has the origin's height, at (n, 2) x and y in space."""
        z = np.zeros(len(places))
        for _ in range(3):
            z -= self.degrees(np.column_stack([places, z]))[:, 2] - self.height
        return z

    def turns(self, points: Floats) -> Floats:
        """Return (n, 3, 3) what takes a vector from east, north and up at each point to x, y, z."""
        lon, lat, _ = self.degrees(points).T
        [own] = _local_axes(np.array([self.lon]), np.array([self.lat]))
        return np.asarray(own @ _local_axes(lon, lat).transpose(0, 2, 1))

    def refuse_swapped(self, lat: float, lon: float, what: str) -> None:
        """Refuse a place far from the origin that would be near it with its degrees swapped."""
        import pyproj

        if abs(lon) > 90:
            return
        globe = pyproj.Geod(ellps="WGS84")
        given = globe.inv(self.lon, self.lat, lon, lat)[2]
        swapped = globe.inv(self.lon, self.lat, lat, lon)[2]
        if given > max(_FAR, 10 * swapped):
            raise InputError(
                f"{what}, at latitude {lat:g} and longitude {lon:g}, is {given / 1000:,.0f} km "
                f"from the origin, at latitude {self.lat:g} and longitude {self.lon:g}. Are "
                "latitude and longitude swapped in one of them?"
            )
