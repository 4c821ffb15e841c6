"""The units that the name of a column may state, as in `x (km)`, `time_ms` or `speedKnots`."""

import math
import re
import unicodedata
from collections.abc import Mapping

from dmot_ray.errors import InputError

Units = Mapping[str, float]
"""For each spelling of a unit, its size in SI units; NaN if the name alone does not tell."""

DEGREES = -1.0
"""In place of a length's size: x is a longitude and y a latitude."""


def _table(sizes: Mapping[str, float]) -> Units:
    return {name: size for names, size in sizes.items() for name in names.split()}


FOOT, KNOT = 0.3048, 1852 / 3600
LENGTHS = _table({
    "m metre metres meter meters": 1, "km kilometre kilometres kilometer kilometers": 1000,
    "cm centimetres centimeters": 0.01, "mm millimetres millimeters": 0.001, "dm": 0.1,
    "um μm micron microns": 1e-6, "ft foot feet": FOOT, "ftus usft": 1200 / 3937,
    "yd yds yard yards": 3 * FOOT, "in inch inches": FOOT / 12, "mi mile miles": 5280 * FOOT,
    "nmi nauticalmiles": 1852, "nm px pix pixel pixels": math.nan,
    "deg degree degrees": DEGREES,
})  # fmt: skip
HEIGHTS = {**LENGTHS, **_table({"fl flightlevel flightlevels": 100 * FOOT})}
TIMES = _table({
    "s sec secs second seconds": 1, "ms msec msecs millis millisec millisecond milliseconds": 1e-3,
    "us μs usec usecs μsec micros microsec microsecond microseconds": 1e-6, "deciseconds": 0.1,
    "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds": 1e-9,
    "min mins minute minutes": 60, "h hr hrs hour hours": 3600, "d days": 86_400,
})  # fmt: skip
SPEEDS = _table({
    "ms mps ms1 metressecond meterssecond": 1, "kmh kph kmph kmhr kmh1": 1 / 3.6, "kms": 1000,
    "kn kt kts knot knots": KNOT, "mph": 5280 * FOOT / 3600, "fts ftsec fps": FOOT, "cms": 0.01,
    "mms": 0.001, "fpm ftmin feetmin feetminute": FOOT / 60, "feetsecond": FOOT,
})  # fmt: skip
ARCS = _table({
    "deg degs degree degrees dd decimaldegrees": 1, "rad radian radians": 180 / math.pi,
    "e5": 1e-5, "e6": 1e-6, "e7": 1e-7, "semicircles": 180 / 2**31,
})  # fmt: skip
"""Of latitudes and longitudes, in degrees."""
ANGLES = _table({
    "rad radian radians": 1, "mrad": 1e-3, "deg degs degree degrees": math.pi / 180,
    "gon": math.pi / 200,
})  # fmt: skip
SHARES = _table({"percent pct perc percentage": 0.01})
UNITS = {
    **{"length": LENGTHS, "time": TIMES, "speed": SPEEDS, "arc": ARCS, "angle": ANGLES},
    **{"duration": TIMES, "share": SHARES, "height": HEIGHTS, "spread": {**ANGLES, **LENGTHS}},
}
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")


def words_of(text: str) -> list[str]:
    """Return the words of a name such as `speedKnots` or `x (km)`, in lower case."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text)).casefold()
    text = re.sub(r"(time|stamp)([muμn]s(?:ec)?\b)", r"\1 \2", text.replace("°", " deg "))
    text = text.replace("%", " percent ")
    return [word for word in re.findall(r"[^\W_]+", text) if word != "per"]


def split_unit(name: str, units: Units) -> tuple[str, float | None]:
    """Return a column's name with no unit, spaces or punctuation, and the size of its unit."""
    words = words_of(_BRACKETS.sub(" ", name))
    for inside in map(words_of, _BRACKETS.findall(name)):
        for spelling in ("".join(inside), *(word for word in inside if word != "in")):
            if spelling in units:
                return "".join(words), units[spelling]
    for count in (3, 2, 1):
        stem, spelling = words[:-count], "".join(words[-count:])
        if spelling in units and spelling != "in" and (stem or len(spelling) > 1):
            return "".join(stem[:-1] if stem[-1:] == ["in"] else stem), units[spelling]
    return "".join(words), None


def unit_of(name: str, units: Units) -> float | None:
    """Return the size of the unit that a column's name states, if it states one."""
    return split_unit(name, units)[1]


def parse_length_unit(given: str | float | None) -> float | None:
    """Return the metres that `--length-unit` stands for, or `DEGREES`."""
    if given is None:
        return None
    try:
        size = float(given)
        size = size if 1e-30 < size < 1e8 else math.nan
    except ValueError:
        size = LENGTHS.get(str(given).strip().casefold(), math.nan)
    if math.isnan(size):
        raise InputError(
            f"--length-unit {given}: give m, km, cm, mm, ft, yd, mi, nmi, degrees, or the metres "
            "in one unit."
        )
    return size
