"""Revising a filter's past tracks by what came later.

A track's filtered existence r and Gaussian are kept for each step. Going backwards from a smoothed
existence s' at the next step, and with p its probability of surviving to that,

    s = s' + (1 - s') r (1 - p) / (1 - r p).

So a track gains the steps before it was confirmed, and loses those in which it only coasted. The
share s' of it went on, and has the Gaussian of Rauch, Tung and Striebel (1965):

    m + G (m' - f(m)),        P + G (P' - F P F' - Q) G',        G = P F' (F P F' + Q)^-1.

The rest ended, and has the filtered one. A filter that knows of undetected objects can also say how
likely a new track is to have been there before. It is then taken straight back.

Real false alarms repeat now and then, which the filters' model does not know. Smoothing would join
them into one long track. So a trajectory is left out if, from its first confirmation on, the filter
doubted it more often than not.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from dmot_ray.models.banks import absorb
from dmot_ray.models.estimates import Estimates
from dmot_ray.models.mixtures import Gaussian, copy_gaussian
from dmot_ray.models.motion import MotionModel
from dmot_ray.models.state import X, Y, space_of
from dmot_ray.numerics.compile import in_place, leaf
from dmot_ray.numerics.records import Record, Table, as_bytes
from dmot_ray.numerics.types import Bools, Floats, Ints
from dmot_ray.tracking.settings import LmbSettings

NO_MOMENT = -1
EARLIER = 3
"""The most steps by which a track begins before its first detection."""
_NUDGE = 1e-4
_SPARED = 32  # Steps that are kept whole, as a late scan may take the filter back to them.
_NEGLIGIBLE = 1e-6


class Moment(Record):
    """A track at one step.

    Attributes:
        number: Rises from row to row.
        parent: The number of the same track a step earlier.
        is_believed: Whether it counts if no later moment goes on from it.
        survival: p.
        filtered: Its weight is r.
        predicted: f(m) and F P F' + Q.
        gain: G.
        standing: Its confirmed steps less the others, since the first such; NaN until then.
        earlier: Of a new track, the probability that its object was there 1, 2, ... steps before.
    """

    number: int
    parent: int
    step: int
    label: int
    is_believed: bool
    survival: float
    filtered: Gaussian
    predicted: Gaussian
    gain: Annotated[Floats, "state", "state"]
    standing: float
    earlier: Annotated[Floats, EARLIER]


class Revised(NamedTuple):
    """The tracks of some steps, with the step of each row in ascending order."""

    steps: Ints
    tracks: Estimates


@leaf
def _look_back(moment: Moment, later: Gaussian, out: Gaussian) -> None:
    """Set the Gaussian of a track that went on, from the smoothed one of the next step."""
    gain, predicted, size = moment.gain, moment.predicted, len(out.mean)
    copy_gaussian(moment.filtered, out)
    for i in range(size):
        for k in range(size):
            out.mean[i] += gain[i, k] * (later.mean[k] - predicted.mean[k])
            change = 0.0
            for n in range(size):
                change += gain[i, n] * (later.covariance[n, k] - predicted.covariance[n, k])
            for j in range(size):
                out.covariance[i, j] += change * gain[j, k]


@in_place
def _smooth(
    moments: Table[Moment], parents: Ints, believed: Bools, children: Ints, out: Table[Gaussian]
) -> None:
    """Give each moment its smoothed Gaussian, of weight s. The last row of `out` is room."""
    for i in range(len(moments) - 1, -1, -1):
        moment, child = moments[i], children[i]
        if child < 0 and not believed[i]:
            continue
        r = moment.filtered.weight
        p = moment.survival
        went_on = out[child].weight if child >= 0 else 0.0
        copy_gaussian(moment.filtered, out[i])
        out[i].weight = (1.0 - went_on) * r * (1.0 - p) / max(1.0 - r * p, 1e-300)
        if went_on > _NEGLIGIBLE:
            _look_back(moment, out[child], out[-1])
            absorb(out[i], out[-1], went_on)
        if parents[i] >= 0:
            children[parents[i]] = i


def _slopes(model: MotionModel, means: Floats) -> tuple[Floats, Floats]:
    """Return f(m) and F for (n, d) means."""
    count, size = means.shape
    nudges = _NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    moved = np.reshape(model.move((means[:, None] + nudges).reshape(-1, size)), (count, -1, size))
    slopes = (moved[:, 1 : size + 1] - moved[:, size + 1 :]) / (2 * _NUDGE)
    return moved[:, 0], slopes.transpose(0, 2, 1)


def _flickering(moments: Table[Moment], is_likely: Bools) -> Ints:
    """Return the labels whose standing is below 0 at their last likely moment."""
    labels, last = np.unique(moments["label"][is_likely][::-1], return_index=True)
    return np.asarray(labels[moments["standing"][is_likely][::-1][last] < 0])


class Past:
    """The moments of a filter's tracks, for as long as they may be revised.

    Args:
        motion: Over one step.
        dt: Seconds in a step.
        settings: The filter's.
    """

    def __init__(self, motion: MotionModel, dt: float, settings: LmbSettings) -> None:
        self._dt = dt
        self._motion = motion
        self._settings = settings
        self._space = space_of(motion)
        self._size = len(motion.noise)
        self._table = Moment.table(256, state=self._size)
        self._used = 0
        self._next_number = 0

    @property
    def moments(self) -> Any:
        """Those that are kept, in order of steps. It can be set."""
        return self._table[: self._used]

    @moments.setter
    def moments(self, moments: Table[Moment]) -> None:
        self._hold(moments, 0)
        self._next_number = int(moments["number"].max(initial=-1)) + 1

    def _hold(self, moments: Table[Moment], more: int) -> None:
        self._table = Moment.table(2 * (len(moments) + more) + 256, state=self._size)
        self._used = len(moments)
        as_bytes(self.moments)[:] = as_bytes(moments)

    def _from(self, step: int) -> Any:
        return self.moments[self.moments["step"].searchsorted(step) :]

    def _rows_of(self, numbers: Ints, among: Table[Moment]) -> Ints:
        """Return the row of each number among some moments, or -1."""
        known = np.append(among["number"], np.iinfo(np.int64).max)
        rows = known.searchsorted(numbers)
        return np.where(known[rows] == numbers, rows, -1)

    def rewind(self, step: int) -> None:
        """Forget all that came after a step."""
        self._used -= len(self._from(step + 1))

    def of_labels(self, step: int, labels: Ints) -> Ints:
        """Return the numbers that some labels have at the newest step, if it is that one."""
        newest = self._from(step)
        known = dict(zip(newest["label"].tolist(), newest["number"].tolist(), strict=True))
        return np.array([known.get(label, NO_MOMENT) for label in labels.tolist()], np.int64)

    def add(
        self,
        step: int,
        labels: Ints,
        parents: Ints,
        filtered: Table[Gaussian],
        *,
        noise_factor: float,
        believed: bool,
        earlier: Floats | float = 0.0,
    ) -> Ints:
        """Keep the tracks of the next step, and return their numbers."""
        count = len(labels)
        standing = self._standing(step, parents, filtered["weight"])
        if self._used + count > len(self._table):
            self._hold(self.moments, count)
        new = self._table[self._used : self._used + count]
        self._used += count
        new["number"] = self._next_number + np.arange(count)
        self._next_number += count
        new["parent"] = parents
        new["step"] = step
        new["label"] = labels
        new["is_believed"] = believed
        new["survival"] = self._settings.survival_probability
        new["filtered"] = filtered
        new["standing"] = standing
        new["earlier"] = earlier
        if count:
            self._foresee(new, noise_factor)
        return np.array(new["number"])

    def _standing(self, step: int, parents: Ints, existence: Floats) -> Floats:
        last = self._from(step - 1)
        before = np.append(last["standing"], np.nan)[self._rows_of(parents, last)]
        is_confirmed = existence > self._settings.confirm_existence
        return np.asarray(np.where(is_confirmed, np.nan_to_num(before) + 1, before - 1))

    def _foresee(self, new: Table[Moment], noise_factor: float) -> None:
        noise = np.array(self._motion.noise)
        self._space.kinematic_covariances(noise)[:] *= noise_factor
        means, slopes = _slopes(self._motion, new["filtered"]["mean"])
        cross = slopes @ new["filtered"]["covariance"]
        spread = cross @ slopes.transpose(0, 2, 1) + noise
        new["predicted"]["mean"] = means
        new["predicted"]["covariance"] = spread
        eye = np.eye(self._size)
        solvable = spread * (1 + 1e-12 * eye) + 1e-30 * eye
        new["gain"] = np.linalg.solve(solvable, cross).transpose(0, 2, 1)

    def set_in_view(self, step: int, numbers: Ints, shares: Floats) -> None:
        """Note what share of some tracks of the newest step has stayed in view."""
        newest = self._from(step)
        rows = self._rows_of(numbers, newest)
        survival = self._settings.survival_probability * np.minimum(shares, 1.0)
        newest["survival"][rows[rows >= 0]] = survival[rows >= 0]

    def believe(self, numbers: Ints) -> None:
        """Let the trajectories that end at some moments count for good."""
        rows = self._rows_of(numbers, self.moments)
        self.moments["is_believed"][rows[rows >= 0]] = True

    def _smoothed(self, moments: Table[Moment], now: int, heads: Ints) -> Any:
        believed = moments["is_believed"].copy()
        rows = self._rows_of(heads, moments)
        believed[rows[rows >= 0]] = True
        survival = moments["survival"].copy()
        moments["survival"][moments["step"] == now] = 0.0  # Nothing is known of the next step.
        out = Gaussian.table(len(moments) + 1, state=self._size)
        parents = self._rows_of(moments["parent"], moments)
        _smooth(moments, parents, believed, np.full(len(moments), -1), out)
        moments["survival"] = survival
        return out[:-1]

    def tracks(self, steps: range, now: int, heads: Ints) -> Revised:
        """Return the likely, well-located tracks of some steps, by all steps until `now`.

        `heads` are the last moments of the trajectories that count for the time being.
        """
        moments = self._from(steps.start)
        smoothed = self._smoothed(moments, now, heads)
        level = self._settings.confirm_existence
        chances = np.column_stack([np.ones(len(moments)), moments["earlier"]])
        chances *= smoothed["weight"][:, None]
        chances[np.isin(moments["label"], _flickering(moments, chances[:, 0] > level))] = 0.0
        rows, back = np.nonzero(chances > level)
        when = moments["step"][rows] - back
        tracks = Estimates(
            moments["label"][rows],
            self._space.kinematic(smoothed["mean"])[rows],
            spreads := self._space.kinematic_covariances(smoothed["covariance"])[rows],
        )
        limit = self._settings.max_position_std or np.inf
        is_located = spreads[:, X, X] + spreads[:, Y, Y] <= limit**2
        shown = np.flatnonzero(is_located & (steps.start <= when) & (when < steps.stop))
        shown = shown[np.argsort(when[shown], kind="stable")]
        tracks = tracks.take(shown)
        if back[shown].any():
            tracks = tracks.moved(np.asarray(-self._dt * back[shown], np.float64))
        return Revised(when[shown], tracks)

    def forget(self, before: int, now: int, open_ends: Ints) -> None:
        """Drop the steps before one, and the tracks that have ended and were never likely.

        The trajectories that end at `open_ends` may yet count. It works only when the table is
        nearly full, so it takes little time for each step.
        """
        if self._used < 0.75 * len(self._table):
            return
        moments = self._from(before - _SPARED)
        existence = self._smoothed(moments, now, open_ends[:0])["weight"]
        is_open = (moments["step"] > now - _SPARED) | np.isin(moments["number"], open_ends)
        needed = existence > self._settings.confirm_existence
        _mark_trajectories(
            self._rows_of(moments["parent"], moments), existence > 0, is_open, needed
        )
        self._hold(moments[needed], 0)


@in_place
def _mark_trajectories(parents: Ints, counts: Bools, is_open: Bools, needed: Bools) -> None:
    """Mark all that `counts` after a needed moment, and all before such a one or an open one."""
    for i in range(len(parents)):
        if counts[i] and parents[i] >= 0 and needed[parents[i]]:
            needed[i] = True
    for i in range(len(parents) - 1, -1, -1):
        needed[i] = needed[i] or is_open[i]
        if needed[i] and parents[i] >= 0:
            needed[parents[i]] = True
