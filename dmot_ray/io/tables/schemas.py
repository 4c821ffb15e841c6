"""The roles that a column can have, and those that each of the users' tables needs."""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from dmot_ray.io.cells.names import FRAMES

Measure = Literal[
    "length", "height", "spread", "arc", "angle", "speed", "duration", "share", "number"
]  # fmt: skip
Kind = Literal["id", "time", "count", "flag", "text"] | Measure


class Role(NamedTuple):
    """What a column's cells must be, and its usual plain names, the likeliest first."""

    kind: Kind
    names: str


_TIMES = (
    "timestamp basedatetime datetime timestamputc datetimeutc timeutc utctime gpstime unixtime "
    "epoch time times timestampms timestampus timestampns timems timeus timens timesec ts t utc "
    "seconds"
)
_RARE_TIMES = (
    "globaltime timeposition positiontime epochtime unixtimestamp simtime timesteptime elapsed "
    "elapsedtime recordedat observedat fixtime dateandtime datetimegmt gmt millis stamp "
    "headerstamp sec secs tvsec tow itow gpstow timeofweek gpsseconds"
)
_OBJECTS = (
    "tripid trackid trajectoryid trajid track trajectory mmsi icao24 icao hexident hex "
    "individuallocalidentifier taglocalidentifier flightid objectid object targetid vehicleid "
    "vesselid shipid taxiid cabid pedestrianid pedid personid agentid animalid tagid deviceid "
    "userid uid tid id trip vehicle taxi pedestrian person agent animal individual tag birdname "
    "bird device callsign label name"
)
_SENSORS = (
    "sensor sensorid sensorname node nodeid camera cameraid cam camid station stationid observer "
    "source robot device deviceid"
)
_AXIS = "# #m pos# #pos position# #center #centre {0}ing {0} utm{0}ing utm# local# #coord vehicle#"
_ARC = (
    "{0} {1} {2}location{3} {0}deg {1}deg decimal{1} gps{1} gps{0} location{0} location{1} "
    "{1}wgs84 position{3}"
)
LOCAL_HEIGHTS = "z zm posz zpos positionz zposition zcenter zcentre localz zcoord"
"""The names that go with x and y. Beside degrees, any other name of a height comes first."""
_HEIGHTS = (
    f"{LOCAL_HEIGHTS} geometryz geoaltitude altgeom gpsaltitude gpsalt heightaboveellipsoid "
    "ellipsoidheight altitude alt altitudemsl altmsl heightabovemsl height up baroaltitude altbaro "
    "flightlevel fl"
)
_STD = "#std std# #sigma sigma# #sd sd# #stddev"
SPREADS = {
    **{"std": "", "std_x": "x", "std_y": "y", "std_z": "z", "range_std": "range"},
    **{"bearing_std": "bearing", "elevation_std": "elevation", "range_rate_std": "range_rate"},
}
"""The roles of standard deviations, each with that of its measurement; `std` is of any length."""
COVARIANCES = ("cov_xx", "cov_xy", "cov_yy", "cov_xz", "cov_yz", "cov_zz")
ROLES: Mapping[str, Role] = {
    "id": Role("id", _OBJECTS),
    "track": Role("id", f"track trackid id label object objectid {_OBJECTS}"),
    "sensor": Role("id", _SENSORS),
    "node": Role("id", f"node nodeid {_SENSORS}"),
    # OpenSky repeats a stale position under a new `time`.
    "time": Role("time", f"lastposupdate {_TIMES} {FRAMES} date {_RARE_TIMES}"),
    "date": Role("text", "date day utcdate dateutc gpsdate"),
    "week": Role("count", "gpsweek gnssweek week weeknumber wn"),
    "fraction": Role("number", ""),  # Of a second. Its name is that of the time, in a finer unit.
    "step": Role("count", f"step timestep frame k {FRAMES}"),
    "birth_step": Role("count", "birthstep"),
    "birth_index": Role("count", "birthindex"),
    "x": Role("length", _AXIS.format("east").replace("#", "x")),
    "y": Role("length", _AXIS.format("north").replace("#", "y")),
    "z": Role("height", f"{_HEIGHTS} ele elevation elev"),
    "lat": Role("arc", _ARC.format("lat", "latitude", "", "lat")),
    "lon": Role("arc", _ARC.format("lon", "longitude", "long lng ", "long")),
    "south": Role("text", "ns latdir latitudedirection lathemisphere"),
    "west": Role("text", "ew londir longitudedirection lonhemisphere"),
    "polyline": Role("text", "polyline"),
    "geometry": Role("text", "geometry geom wkt"),
    **{f"v{a}": Role("speed", f"v{a} v{a}ms vel{a} {a}velocity velocity{a}") for a in "xy"},
    "vz": Role("speed", "vz vzms velz zvelocity velocityz vertrate verticalrate climbrate"),
    "speed": Role("speed", "speed groundspeed sog speedoverground velocity vvel vehiclespeed"),
    "range": Role("length", "range rangem distance distancem dist rho r"),
    "bearing": Role(
        "angle",
        "bearing bearingrad bearingdeg azimuth azimuthrad azimuthdeg az angle anglerad angledeg "
        "theta",
    ),
    "elevation": Role("angle", "elevation elevationrad elevationdeg elev el elevationangle"),
    # Not `doppler`, which may be in Hz, and is often positive for what comes nearer.
    "range_rate": Role("speed", "rangerate radialvelocity radialspeed"),
    "std": Role("spread", "std sigma stddev noisestd positionstd posstd"),
    **{
        role: Role("speed" if "rate" in role else "spread", _STD.replace("#", of.replace("_", "")))
        for role, of in SPREADS.items()
        if of
    },
    "bearing_std": Role("spread", f"{_STD.replace('#', 'bearing')} {_STD.replace('#', 'azimuth')}"),
    **{
        role: Role("number", f"cov{a}{b} c{a}{b} p{a}{b} r{a}{b}" + f" var{a} {a}var" * (a == b))
        for role, a, b in ((each, *each[-2:]) for each in COVARIANCES)
    },
    "heading": Role(
        "angle",
        "heading headingrad headingdeg yaw yawrad yawdeg orientation psi theta azimuth azimuthdeg "
        "bearing bearingdeg direction mountyaw sensoryaw yawangle boresight hdg",
    ),
    **{f"q{a}": Role("number", f"q{a} quat{a} quaternion{a} orientation{a}") for a in "wxyz"},
    "score": Role("number", "score confidence conf probability prob"),
    "sender": Role(
        "id", "sender src source from tx transmitter senderid srcid txid fromnode txnode"
    ),
    "receiver": Role(
        "id", "receiver dst destination dest to rx receiverid dstid rxid tonode rxnode"
    ),
    "delivery": Role("share", "delivery pdr prr deliveryratio deliveryrate packetdeliveryratio"),
    "latency": Role("duration", "latency delay meanlatency avglatency latencymean meandelay"),
    "scene": Role("text", "caseid sceneid scenarioid recordingid"),
    "part": Role("text", "gpxtrack"),  # It tells objects apart, whatever their ids.
    "outlier": Role("flag", "manuallymarkedoutlier outlier isoutlier invalid isinvalid"),
    "filtered": Role("flag", "algorithmmarkedoutlier"),
    "imported": Role("flag", "importmarkedoutlier"),
    "ignore": Role("flag", "ignore ignored dontcare"),
    "valid": Role("flag", "valid isvalid"),
    "visible": Role("flag", ""),  # Only Movebank's is a flag. Elsewhere it is about a camera.
    "consider": Role("flag", "consider conf confidence"),  # MOTChallenge's, if only 0 and 1.
}
BAD_IF_TRUE = ("outlier", "filtered", "imported", "ignore")
BAD_IF_FALSE = ("valid", "visible", "consider")
_FLAGS = (*BAD_IF_TRUE, *BAD_IF_FALSE)
_DATES = ("date", "week", "fraction")


class Schema(NamedTuple):
    """One kind of table. Each entry has alternatives, the best first, as in `lat lon | x y`.

    Attributes:
        name: For messages, and for options such as `--column sensors.x=east`.
        needs: What the table must have.
        may_have: What is read if it is there.
        spare: What is recognised, and said to be unused, in a plane.
        strict: Whether a bad row is an error, or else is dropped and counted.
        blanks: Those of the needed roles that a row may leave blank.
        roles: Their usual names.
    """

    name: str
    needs: tuple[str, ...]
    may_have: tuple[str, ...]
    spare: tuple[str, ...] = ("z",)
    strict: bool = False
    blanks: tuple[str, ...] = ()
    roles: Mapping[str, Role] = ROLES

    @property
    def used(self) -> list[str]:
        """Every role that can be read."""
        return [*dict.fromkeys(" ".join(self.needs + self.may_have).replace("|", " ").split())]

    def in_space(self) -> "Schema":
        """Return it with a height for each position, and all else that is spare in a plane."""
        if not self.spare:
            return self
        needs, may_have = (
            tuple(re.sub(r"\b(lat lon|x y|geometry)\b", r"\1 z", each) for each in choices)
            for choices in (self.needs, self.may_have)
        )
        needs = tuple(need.replace("polyline | ", "") for need in needs)
        needs = tuple(need.replace("geometry z", "geometry z | geometry") for need in needs)
        needs = tuple(
            need.replace("range bearing", "range bearing z | range bearing") for need in needs
        )
        may_have += tuple(role for role in self.spare if role != "z")
        blanks = (*self.blanks, "z", "elevation") if self.blanks else ()
        return self._replace(needs=needs, may_have=may_have, spare=(), blanks=blanks)


TRAJECTORIES = Schema(
    "trajectories",
    needs=("id", "time", "polyline | lat lon | x y | geometry"),
    may_have=(*_DATES, "vx vy | speed", "south", "west", "scene", "part", *_FLAGS),
)
DETECTIONS = Schema(
    "detections",
    needs=("time", "sensor", "lat lon | x y | range bearing | bearing | range"),
    may_have=(
        *(*_DATES, "lat lon | x y", "range bearing | bearing | range", "south", "west", "score"),
        *("range_rate", "cov_xx cov_yy", "cov_xy"),
        *(role for role, of in SPREADS.items() if of not in ("z", "elevation")),
    ),
    spare=("z", "elevation", "std_z", "elevation_std", "cov_xz", "cov_yz", "cov_zz"),
    blanks=("lat", "lon", "x", "y", "range", "bearing"),
    roles={**ROLES, "z": Role("height", _HEIGHTS)},  # Here an elevation is an angle.
)
SENSORS = Schema(
    "sensors",
    needs=("sensor", "lat lon | x y"),
    may_have=("time", *_DATES, "south", "west", "heading | qw qx qy qz | qw qz"),
)
LINKS = Schema(
    "links",
    needs=("sender", "receiver", "delivery"),
    may_have=("time", *_DATES, "latency"),
    spare=(),
    strict=True,
    roles={**ROLES, "time": Role("time", f"{_TIMES} date {_RARE_TIMES}")},
)


def states_schema(name: str, *, degrees: bool) -> Schema:
    """Return the schema of `estimates`, `tracks` or `truth`; `degrees` prefers lat and lon."""
    who = ("node", "birth_step birth_index | track") if name == "estimates" else ("track",)
    return Schema(
        name,
        needs=("step | time", *who, "lat lon | x y" if degrees else "x y | lat lon"),
        may_have=("time", *_DATES, "vx vy", "south", "west", *(_FLAGS if name == "truth" else ())),
        spare=("z", "vz"),
        strict=True,
        roles={**ROLES, "time": Role("time", f"{_TIMES} {_RARE_TIMES}")},  # Frames are steps.
    )
