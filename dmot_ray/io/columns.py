"""The usual names of columns, and finding a column by them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from dmot_ray.errors import InputError, suggest

Names = Mapping[str, Sequence[str]]
"""For each role, the plain names that a column may have, the likeliest first."""

_POSITION = {
    "x": "x xm posx xpos positionx xcenter xcentre easting east utmeasting utmx localx xcoord",
    "y": "y ym posy ypos positiony ycenter ycentre northing north utmnorthing utmy localy ycoord",
}
_TIME = (
    "timestamp basedatetime datetime timestamputc datetimeutc timeutc utctime gpstime unixtime "
    "epoch time times timestampms timestampus timestampns timems timeus timens timesec ts t utc "
    "seconds"
)
_TRAJECTORY = {
    "id": "tripid trackid trajectoryid trajid track trajectory mmsi icao24 icao hexident hex "
    "individuallocalidentifier taglocalidentifier flightid objectid object targetid vehicleid "
    "vesselid shipid taxiid cabid pedestrianid pedid personid agentid animalid tagid deviceid "
    "userid uid tid id trip vehicle taxi pedestrian person agent animal individual tag birdname "
    "bird device callsign label name",
    "time": f"{_TIME} frame frameid step date",
    "date": "date day",
    "lat": "lat latitude locationlat latdeg latitudedeg decimallatitude gpslatitude gpslat",
    "lon": "lon longitude long lng locationlong londeg longitudedeg decimallongitude "
    "gpslongitude gpslon",
    "polyline": "polyline",
    **_POSITION,
}
_STATES = {
    "step": "step timestep frame k",
    "time": _TIME,
    "node": "node nodeid sensor sensorid",
    "track": "track trackid id label object objectid",
    "birth_step": "birthstep",
    "birth_index": "birthindex",
    "vx": "vx vxms velx xvelocity",
    "vy": "vy vyms vely yvelocity",
    **_POSITION,
}
_DETECTIONS = {
    "sensor": "sensor sensorid sensorname node nodeid camera cameraid cam camid station stationid "
    "observer source robot device deviceid",
    "range": "range rangem distance distancem dist rho r",
    "bearing": "bearing bearingrad bearingdeg azimuth azimuthrad azimuthdeg az angle anglerad "
    "angledeg theta",
    "heading": "heading headingrad headingdeg yaw yawrad yawdeg orientation psi theta azimuth "
    "azimuthdeg bearing bearingdeg direction",
    "score": "score confidence conf probability prob",
    **{role: _TRAJECTORY[role] for role in ("time", "date", "lat", "lon", "x", "y")},
}
DETECTION_NAMES: Names = {role: names.split() for role, names in _DETECTIONS.items()}
TRAJECTORY_NAMES: Names = {role: names.split() for role, names in _TRAJECTORY.items()}
STATE_NAMES: Names = {role: names.split() for role, names in _STATES.items()}
_OTHER_UNIT = re.compile(
    r"[(\[]\s*(km|cm|mm|ft|feet|mi|nm|km/h|kn|knots|mph)\s*[)\]]", re.IGNORECASE
)
_TIME_UNIT = re.compile(r"(?:[\W_]|time|stamp)([muμn])s(?:ec)?\W*$")


def plain(name: str) -> str:
    """Return a column's name in lower case, with no unit in brackets, spaces or punctuation."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name)


def seconds_in_unit(name: str) -> float | None:
    """Return the unit of time that a column's name ends with, as in `time_ms` or `t (µs)`."""
    found = _TIME_UNIT.search(unicodedata.normalize("NFKC", name).casefold())
    return {"m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}[found[1]] if found else None


def names_degrees(name: str) -> bool:
    """Say whether the name of a column of angles says that they are in degrees."""
    return bool(re.search(r"(?i)deg|°", name))


def find_column(
    header: Sequence[str], role: str, names: Names, where: str, given: str | None = None
) -> int | None:
    """Return the index of the column `given` by name or number, or else of a usual name."""
    cells = [plain(cell) for cell in header]
    if given is not None and given in header:
        return header.index(given)
    if given is not None and given.isdecimal():
        if not 1 <= int(given) <= len(header):
            raise InputError(f"{where}: --{role} {given}: its columns go 1 to {len(header)}.")
        return int(given) - 1
    found = next((name for name in ([plain(given)] if given else names[role]) if name in cells), "")
    if not found:
        if given is None:
            return None
        hint = suggest(given, header) if any(header) else "It has no header: give numbers from 1."
        raise InputError(f"{where}: --{role} {given}: there is no such column. {hint}")
    column = header[cells.index(found)]
    if cells.count(found) > 1:
        raise InputError(f"{where}: two columns are called '{column}'; rename or remove one.")
    if unit := _OTHER_UNIT.search(column):
        raise InputError(f"{where}: '{column}' is in {unit[1]}; convert it to metres and seconds.")
    return cells.index(found)
