"""New tracks: at the measurements that no track explains, or else at fixed points.

A measurement that is unexplained with probability u starts a track with existence

    r = u min(r_max, expected births / sum of all u).

Capping before multiplying by u stops a scan with no clutter from cloning its well-explained tracks.
In a region with false alarms of its own, u is multiplied by the share of the others.
"""

from dmot_ray.models.banks import into_banks
from dmot_ray.models.labels import pack_label
from dmot_ray.models.measuring import Measurement, place_birth
from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.points import position_entry
from dmot_ray.models.views import depth_in_view
from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.tracking.tables import Bernoulli, Rules, Station, Tables
from dmot_ray.tracking.workspace import Workspace

_label = leaf(pack_label)


@leaf
def _start(track: Bernoulli, gaussian: Gaussian, station: Station, rules: Rules) -> None:
    """Give a track the sensor's next label, and one Gaussian at the origin."""
    track.label = _label(station.step, station.node, station.births)
    track.size = 1
    gaussian.weight = 1.0
    for i in range(len(gaussian.mean)):
        for j in range(len(gaussian.mean)):
            gaussian.covariance[i, j] = 0.0
        gaussian.mean[i] = 0.0
        gaussian.covariance[i, i] = rules.birth_variance[i]


@leaf
def start_at(lmb: Tables, track: Bernoulli, station: Station, measurement: Measurement) -> None:
    """Give a track the sensor's next label, and the mixture that a measurement starts."""
    rules, mixture = lmb.rules[0], lmb.mixtures[track.slot]
    _start(track, mixture[0], station, rules)
    size = place_birth(station.instrument, measurement, mixture)
    track.size = into_banks(mixture, size, rules.modes)


@leaf
def unexplained_share(measurement: Measurement) -> float:
    """Return u."""
    return max(1.0 - measurement.explained, 0.0) * measurement.plain


@leaf
def _at_measurements(lmb: Tables, work: Workspace, station: Station) -> None:
    rules = lmb.rules[0]
    count = work.counts[0].measurements
    total = 1e-300
    for j in range(count):
        total += unexplained_share(work.measurements[j])
    for j in range(count):
        unexplained = unexplained_share(work.measurements[j])
        track = lmb.tracks[lmb.used[0]]
        track.existence = unexplained * min(rules.birth_existence, rules.birth_rate / total)
        if track.existence > rules.prune_existence:
            start_at(lmb, track, station, work.measurements[j])
            lmb.used[0] += 1
        station.births += 1


@leaf
def _at_points(lmb: Tables, station: Station) -> None:
    rules = lmb.rules[0]
    corners = lmb.corners[station.corners[0] : station.corners[1]]
    for k in range(len(lmb.birth_points) if rules.birth_existence > rules.prune_existence else 0):
        x, y = lmb.birth_points[k, 0], lmb.birth_points[k, 1]
        if depth_in_view(station.wedge, corners, x, y) >= 0.0:
            track = lmb.tracks[lmb.used[0]]
            gaussian = lmb.mixtures[track.slot][0]
            _start(track, gaussian, station, rules)
            track.existence = rules.birth_existence
            for axis in range(len(rules.axes)):
                gaussian.mean[position_entry(axis)] = lmb.birth_points[k, axis]
            track.size = into_banks(lmb.mixtures[track.slot], track.size, rules.modes)
            lmb.used[0] += 1
            station.births += 1


@in_place
def add_births(lmb: Tables, work: Workspace, row: int) -> None:
    """End a scan by adding the tracks that it starts, after all the others."""
    station = lmb.stations[row]
    if station.starts_tracks and len(lmb.birth_points):
        _at_points(lmb, station)
    elif station.starts_tracks:
        _at_measurements(lmb, work, station)
    station.scans += 1
