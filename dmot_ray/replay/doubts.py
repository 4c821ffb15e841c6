"""Signs that a recording's clocks, angles or frames are not what they were taken for."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.cells.times import format_moment
from dmot_ray.io.tables.scales import which_angles
from dmot_ray.models.unscented import wrap_angle
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.replay.nodes import RecordedNode

_DAY = 86_400
_SCANS_TRIED = 200
_FEW = 50
_SWEEP = 0.05  # In rad from scan to scan.
_SIDEWAYS = 12  # A degree that is taken for a radian makes moves across the sight 57 times longer.


def check_clocks(times: Mapping[str, Floats], dated: bool, account: Account) -> None:
    """Warn of sensors that all end before the others begin; refuse them if that is days before."""
    spans = sorted((own[0], own[-1], name) for name, own in times.items())
    starts, ends = np.array([span[:2] for span in spans]).T
    gaps = starts[1:] - np.maximum.accumulate(ends)[:-1]
    pause = max(np.diff(own).max(initial=0) for own in times.values())
    if not len(gaps) or gaps.max() <= 2 * pause or not pause:
        return
    late = int(gaps.argmax()) + 1
    early, later = (
        f"'{name}' from {format_moment(start, dated and start > 3e8)} to "
        f"{format_moment(end, dated and end > 3e8)}"
        for start, end, name in (spans[int(ends[:late].argmax())], spans[late])
    )
    text = f"the sensors have no time in common: {early}, and {later}. Are they on one clock?"
    if gaps.max() > max(_DAY, 1000 * (ends - starts).max()):
        raise InputError(text)
    account.warn(text)


def _successors(node: RecordedNode) -> Ints:
    """Return (n, 2) the rows of some detections, each with the nearest of the next scan."""
    places = node.positions()
    edges = np.searchsorted(node.scans, np.unique(node.scans)[: _SCANS_TRIED + 1])
    scans = np.split(np.arange(len(places)), edges[1:])[:_SCANS_TRIED]
    found = [np.empty((0, 2), np.int64)]
    for now, then in itertools.pairwise(scans):
        now, then = now[:100], then[:1000]
        nearest = then[np.linalg.norm(places[then] - places[now, None], axis=2).argmin(axis=1)]
        found.append(np.column_stack([now, nearest]))
    return np.concatenate(found)


def _moves(node: RecordedNode) -> Floats:
    """Return (n, 3) for detections and the nearest of the next scan: along, across, and angle."""
    distances, azimuths = node.column("range"), node.column("azimuth")
    now, then = _successors(node).T
    along = distances[then] - distances[now]
    angle = wrap_angle(azimuths[then] - azimuths[now])
    return np.abs(np.column_stack([along, angle * distances[now], angle]))


def check_rates(node: RecordedNode, account: Account) -> None:
    """Doubt range rates that are not how fast the ranges change, as with another sign or unit."""
    pairs, rates = _successors(node), node.column("range_rate")
    first, second = rates[pairs.T]
    now, then = pairs[np.abs(second - first) < 0.3 * np.abs(first)].T  # As an object's are alike.
    if len(now) < _FEW:
        return
    times, ranges = node.times[node.scans], node.column("range")
    ratios = (ranges[then] - ranges[now]) / (times[then] - times[now]) / rates[now]
    margin = 2 / math.sqrt(len(now))  # Four standard errors of the median's rank.
    low, ratio, high = np.quantile(ratios, [0.5 - margin, 0.5, 0.5 + margin])
    if high < 0.6 or low > 1.6:
        account.warn(
            f"the ranges of '{node.name}' change by about {ratio:.2g} times its range rates, which "
            "must be in m/s, or a unit that their name states, and positive outwards. To do "
            "without them, say --column range_rate=none."
        )


def check_radians(node: RecordedNode, bearings: Floats, column: str, account: Account) -> None:
    """Doubt bearings that were taken as radians with nothing to say so.

    Radians keep to one turn, and objects seldom whirl about a sensor. Both together are a question,
    and whirling alone is a warning.
    """
    low, high = np.quantile(bearings, [0.02, 0.98])
    odd = high - low > 2 * math.pi + 0.1 or (low < -0.3 < 0.3 < high and max(-low, high) > 3.3)
    doubt = f"the bearings '{column}' of '{node.name}' go from {low:.3g} to {high:.3g}"
    if not node.locates:
        if odd and not node.moves:
            account.warn(f"{doubt}, which is odd for radians. If they are not, give --angles.")
        return
    if len(moves := _moves(node)) < 4 or np.median(moves[:, 0]) == 0:  # Ranges may be in bins.
        return
    along, across, angle = np.median(moves, axis=0)
    if across > (_SIDEWAYS if odd or angle > _SWEEP else 2 * _SIDEWAYS) * along:
        doubt += ", and as radians they move almost only across the line of sight"
        if odd:
            raise which_angles(doubt)
        account.warn(f"{doubt}. If they are degrees, say --angles degrees.")
