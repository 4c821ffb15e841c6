"""The unit of each column of numbers: the one in its name, else an option's, else a guess."""

import math
import re
from collections.abc import Mapping

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.cells.spelling import Spelling
from dmot_ray.io.cells.units import (
    ANGLES,
    ARCS,
    DEGREES,
    HEIGHTS,
    LENGTHS,
    SHARES,
    SPEEDS,
    TIMES,
    unit_of,
    words_of,
)
from dmot_ray.io.tables.schemas import COVARIANCES, SPREADS

_DEGREE = math.pi / 180
_TURN = 2 * math.pi
_LENGTH_OF = {"vx": "x", "vy": "x", "vz": "z", "range_rate": "range", "speed": ""}


def _codes(angles: pl.Series) -> pl.Series:
    """Mark the radians that are codes, as -999: beyond two turns, and a turn from all others."""
    values = angles.drop_nulls().unique().sort()
    gaps = values.diff().fill_null(math.inf), values.diff(-1).abs().fill_null(math.inf)
    apart = (values.abs() > 2 * _TURN) & (gaps[0] > _TURN) & (gaps[1] > _TURN)
    return angles.is_in(values.filter(apart & (len(values) > 1)).implode()).fill_null(False)


class Scales:
    """Brings the columns of one file to m, m/s, degrees of the globe, and anticlockwise radians.

    Attributes:
        axes: The roles of the two coordinates, east first; none if there are only angles.
        geographic: Whether those are longitude and latitude, whatever their names.
        assumed: The names of the columns whose unit nothing states, by role.
        told: Each unit in words.
    """

    def __init__(self, names: Mapping[str, str], spelling: Spelling, where: str) -> None:
        self._names, self._spelling, self._where = names, spelling, where
        self._sizes: dict[str, float] = {}
        self.axes: tuple[str, ...] = ()
        self.geographic = False
        self.assumed: dict[str, str] = {}
        self.told: list[str] = []
        if "x" in names:
            self._set_plane()
        elif names.keys() & {"lat", "polyline"}:
            self.axes, self.geographic = ("lon", "lat"), True
            self._sizes.update({r: unit_of(names.get(r, ""), ARCS) or 1.0 for r in self.axes})
            self.told.append(f"lat and lon in {_in_words(self._sizes['lat'], 'degrees')}")
        if "z" in names:
            self._set_height()
        if "range" in names:
            size = self._length("range")
            self._sizes["range"] = 1.0 if size in (None, DEGREES) else size
            self.told.append(f"range in {_in_words(self._sizes['range'], 'm')}")
        for role in names.keys() & _LENGTH_OF.keys():
            stated = unit_of(names[role], SPEEDS)
            like = "" if self.geographic and role in ("vx", "vy", "vz") else _LENGTH_OF[role]
            self._sizes[role] = stated or self._sizes.get(like, 1.0)
            if role == "speed" and not stated:
                self.assumed[role] = names[role]
        if "vx" in names:
            self.told.append(f"vx and vy in {_in_words(self._sizes['vx'], 'm/s')}")
        if "delivery" in names:
            self._sizes["delivery"] = unit_of(names["delivery"], SHARES) or 1.0
            self.told.append(f"delivery {'as a share' if self._sizes['delivery'] == 1 else 'in %'}")
        if "latency" in names:
            self._sizes["latency"] = unit_of(names["latency"], TIMES) or 1.0
            self.told.append(f"latency in {_in_words(self._sizes['latency'], 's')}")
        for role in names.keys() & {"bearing", "heading"}:
            self._set_angle(role)
        if "elevation" in names:
            self._set_elevation()
        if "range_rate" in names:
            self.told.append(
                f"range_rate in {_in_words(self._sizes['range_rate'], 'm/s')}, outwards"
            )
        for role in names.keys() & SPREADS.keys():
            self._set_spread(role)
        for role in names.keys() & set(COVARIANCES):
            self._sizes[role] = math.prod(self._metres(axis) for axis in role[-2:])

    def _metres(self, role: str) -> float:
        """Return the size of a length's unit; that of a degree's error is taken as 1 m."""
        return 1.0 if self.geographic and role in "xy" else self._sizes.get(role, 1.0)

    def _set_height(self) -> None:
        name = self._names["z"]
        stated = unit_of(name, HEIGHTS)
        if stated is not None and not stated > 0:
            raise InputError(f"{self._where}: the unit of '{name}' is not that of a height.")
        self._sizes["z"] = stated or self._metres("x")
        guess = f" (assumed; --z '{name} (ft)' says feet)" * (self.geographic and not stated)
        self.told.append(f"height in {_in_words(self._sizes['z'], 'm')}{guess}")

    def _set_elevation(self) -> None:
        """With no unit of its own, an elevation has that of the bearing."""
        name = self._names["elevation"]
        stated = _stated_angle(name)
        self._sizes["elevation"] = size = stated or abs(self._sizes.get("bearing", 1.0))
        unit = "degrees" if size == _DEGREE else _in_words(size, "radians")
        self.told.append(f"elevation in {unit} above the horizontal")

    def _set_spread(self, role: str) -> None:
        """With no unit of its own, a standard deviation has that of what it is about."""
        names = self._names
        of = SPREADS[role] or ("x" if self.axes else "range" if "range" in names else "bearing")
        units = {"bearing": ANGLES, "elevation": ANGLES, "range_rate": SPEEDS}.get(of, LENGTHS)
        stated = unit_of(names[role], units) or 0.0
        self._sizes[role] = stated if stated > 0 else abs(self._metres(of))

    def _length(self, role: str) -> float | None:
        stated, given = unit_of(self._names[role], LENGTHS), self._spelling.length_unit
        if stated is not None and math.isnan(stated) and given is None:
            raise InputError(
                f"{self._where}: how long is the unit of '{self._names[role]}'? Give it in metres "
                "with --length-unit (1852 for nautical miles)."
            )
        return given if stated is None or math.isnan(stated) else stated

    def _set_plane(self) -> None:
        x, y = map(self._length, "xy")
        x, y = x or y, y or x
        if (x == DEGREES) != (y == DEGREES):
            both = " and ".join(f"'{self._names[role]}'" for role in "xy")
            raise InputError(f"{self._where}: of {both}, one is in degrees.")
        self.axes, self.geographic = ("x", "y"), x == DEGREES
        self._sizes.update(x=abs(x or 1), y=abs(y or 1))
        if self.geographic:
            self.told.append("x as the longitude and y as the latitude")
        elif x:
            self.told.append(f"x and y in {_in_words(x, 'm')}")
        else:
            self.assumed["x"] = self._names["x"] or "x"
            self.told.append("x and y in m (assumed; --length-unit)")

    def _set_angle(self, role: str) -> None:
        name, option = self._names[role], self._spelling.angles
        stated = _stated_angle(name)
        size = stated or (_DEGREE if option in ("degrees", "compass") else 1.0)
        said = set(words_of(name))
        compass = "compass" in (option, *said) and not said & {"ccw", "anticlockwise"}
        clockwise = compass or bool(said & {"cw", "clockwise"})
        self._sizes[role] = -size if clockwise else size
        self._from_north = compass and role == "heading"
        unit = "degrees" if size == _DEGREE else _in_words(size, "radians")
        start = "the sensor's heading" if role == "bearing" else "north" if compass else "x"
        guess = "" if option else " (--angles)" if stated else " (assumed; --angles)"
        sense = "clockwise" if clockwise else "anticlockwise"
        self.told.append(f"{role} in {unit} {sense} from {start}{guess}")
        if not stated and not option:
            self.assumed[role] = name

    def __call__(self, values: pl.Series) -> pl.Series:
        """Convert the numbers of the role that is the series' name."""
        role, size = values.name, self._sizes.get(values.name, 1.0)
        if (
            role == "elevation"
            and (values.abs() * size > math.pi / 2 + 0.01).sum() > len(values) / 20
        ):
            raise InputError(
                f"{self._where}: '{self._names[role]}' goes up to {values.abs().max()!s}, past "
                "straight up. If it is in degrees, say --angles degrees; if it is a height, name "
                "it with --z, and say --elevation none."
            )
        if role not in ("bearing", "heading"):
            return values * size
        wide = (values.abs() > 2 * math.pi + 0.1).mean()
        if role in self.assumed and isinstance(wide, float) and wide > 0.05:
            most = f"'{self.assumed[role]}' goes up to {values.abs().max()!s}"
            raise which_angles(f"{self._where}: {most}, a lot for radians")
        angles = values * size
        return angles.set(_codes(angles), None) + (math.pi / 2 if self._from_north else 0)


def _stated_angle(name: str) -> float | None:
    stated = unit_of(name, ANGLES) or (_DEGREE if re.search(r"(?i)deg|°", name) else None)
    return stated or (1.0 if name.lower().endswith("rad") else None)


def which_angles(doubt: str) -> InputError:
    """Return the question about angles that are hardly radians."""
    return InputError(
        f"{doubt}. Say what it is with --angles degrees (anticlockwise from x), compass (degrees "
        "clockwise from north) or radians."
    )


def _in_words(size: float, unit: str) -> str:
    return unit if math.isclose(size, 1) else f"units of {size:g} {unit}"
