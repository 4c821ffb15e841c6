"""The filter of `ms-pmbm`: Python's part of a step, about the kernels of this package."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.mixtures import Gaussian
from dmot_ray.models.scans import Scan
from dmot_ray.numerics.compile import ZERO
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.grid import Grid, enter_tracks, find_near
from dmot_ray.tracking.lmb import MotionOver, as_numbers
from dmot_ray.tracking.multi_sensor import ManySensors
from dmot_ray.tracking.pmbm.branching import branch_in_turn
from dmot_ray.tracking.pmbm.forest import Branch, Forest, Limits, Spare, Store
from dmot_ray.tracking.pmbm.tidying import tidy
from dmot_ray.tracking.pmbm.undetected import Undetected
from dmot_ray.tracking.settings import LmbSettings
from dmot_ray.tracking.smoothing import EARLIER, NO_MOMENT
from dmot_ray.tracking.steps import ScanRows
from dmot_ray.tracking.updater import Member

_LONGEST = (
    100  # Steps of births that gather where no sensor looks, unless more were there at first.
)


class Births(NamedTuple):
    """The objects that the filter expects, to the square or cubic metre.

    Attributes:
        each_step: The new ones.
        at_first: Those of the first step.
        limits: Of the area, along each axis.
    """

    each_step: float
    at_first: float
    limits: Sequence[tuple[float, float]]

    @staticmethod
    def steady(each_step: float, survival: float) -> float:
        """Return how many there are in the long run."""
        return each_step / max(1 - survival, 1 / _LONGEST)


class MultiSensorPmbm(ManySensors):
    """The trajectory PMBM filter (García-Fernández, Svensson, Williams, Xia and Granström, 2020).

    It takes one scan after the other. Its tracks are those of the heaviest hypothesis, and so are
    the trajectories that it revises.
    """

    def __init__(
        self,
        *,
        motion: MotionOver,
        dt: float,
        settings: LmbSettings,
        members: Mapping[int, Member],
        births: Births,
        limits: Table[Limits],
    ) -> None:
        super().__init__(motion, dt, settings)
        self._take_members(members)
        self._births = births
        self._most = max(births.at_first, _LONGEST * births.each_step)
        self._state_size = len(self._whole_step.noise)
        self._unseen = Undetected.over(births.limits, 2 * self._width, self._state_size)
        self._unseen.cells["weight"] = births.at_first
        has_runs = any(member.settings.miss_length for member in members.values())
        self._forest = Forest(
            branches=Branch.table(0),
            store=Store.empty(0, 0),
            free=np.empty(0, np.int64),
            spare=Spare.table(1),
            limits=limits,
            detected=np.empty((0, len(members) if has_runs else 0)),
        )
        self._fit_branches()
        self._has_begun = False
        # For the last steps, the newest first: each cell's share of objects that are older.
        self._older: deque[Floats] = deque(maxlen=EARLIER)
        self._young = np.ones(self._unseen.cells.shape)  # The rest, in the present step.

    @property
    def _branches(self) -> Any:
        return self._forest.branches[: self.size]

    def estimates(self, above: float | None = None) -> Estimates:
        """Return the likely branches of the heaviest hypothesis."""
        tracks = self._updater.tables.tracks[: self.size]
        marginal = tracks["existence"].copy()
        tracks["existence"] = self._branches["existence"] * self._branches["is_best"]
        found = super().estimates(above)
        tracks["existence"] = marginal
        return found

    def _fit_branches(self) -> None:
        """Give each row of the tracks a branch."""
        forest = self._forest
        if more := len(self._updater.tables.tracks) - len(forest.branches):
            branches = Branch.table(len(forest.branches) + more)
            branches["near"] = -1
            branches[: len(forest.branches)] = forest.branches
            detected = np.pad(forest.detected, ((0, more), (0, 0)))
            self._forest = forest._replace(branches=branches, detected=detected)

    def _predict(self, seconds: float, scans: Sequence[Scan], watching: Ints) -> Grid:
        self._grid = super()._predict(seconds, scans, watching)
        self._fit_branches()
        self._pass(seconds)
        self._has_begun = True
        return self._grid

    def _coast(self, seconds: float) -> None:
        super()._coast(seconds)
        self._pass(seconds)

    def _pass(self, seconds: float) -> None:
        """Follow a prediction with each branch's own existence, and with the undetected objects."""
        if not seconds:
            return
        self._take_existence()
        if self._has_begun:
            cells = self._unseen.cells
            born = self._births.each_step * seconds / self._dt
            later = self._survival(seconds) * cells["weight"] + born
            self._young += (1 - self._young) * born / np.maximum(later, 1e-300)
            cells["weight"] = np.minimum(later, self._most)

    def _take_existence(self) -> None:
        marginal = self._updater.tables.tracks["existence"][: self.size]
        weights = np.clip(self._branches["weight"], 1e-300, 1.0)
        self._branches["existence"] = np.minimum(marginal / weights, 1.0)

    def _drop(self, level: float) -> None:
        """Branches keep their rows, and the faint ones go when the step ends."""
        if level >= 1:
            self._updater.tables.tracks["existence"] = 0.0
            self._take_existence()

    def _after_scans(self, grid: Grid) -> None:
        """Nothing is sorted."""

    def _branch(self, step: int, rows: Table[ScanRows], values: Floats, expected: bool) -> int:
        """Update with some scans, and return how many were done. If not all, make more room."""
        updater = self._updater
        tables = updater.tables, updater.room.work, self._forest, self._unseen, self._grid
        done = branch_in_turn(*tables, step, rows, values, expected)
        if done < len(rows):
            self._make_room()
        return done

    def _make_room(self) -> None:
        updater = self._updater
        _, rows, entries = self._forest.spare[0].item()  # type: ignore[attr-defined]
        if rows < 0:
            updater.room.more_edges()
            return
        self._forest = self._forest._replace(store=self._forest.store.with_room(rows, entries))
        updater.make_room(rows)
        self._fit_branches()
        self._grid = Grid.empty(len(updater.tables.tracks), side=self._side, width=self._width)
        enter_tracks(updater.tables, self._grid, updater.room.work.near[:0], ZERO)

    def _update_in_one_call(self, step: int, scans: Sequence[Scan], grid: Grid) -> None:
        rows, values = self._as_rows(scans)
        while len(rows):
            rows = rows[self._branch(step, rows, values, False) :]

    def _update_by_stages(self, step: int, scan: Scan, grid: Grid) -> None:
        updater = self._updater
        row = updater.rows[scan.node]
        measured = as_numbers(scan.measurements)
        updater.place(row, scan.pose)
        done = 0
        while not done:
            find_near(updater.tables, self._grid, updater.room.work, row)
            near = updater.near
            if chain := updater.miss_chain(row):
                last = np.nan_to_num(self._forest.detected[near["track"], row], nan=chain.usual)
                near["chance"] = chain.chances(last)
            updater.expect(row, step, measured)
            done = self._branch(step, *self._as_rows([scan]), True)
        if updater.biased:
            updater.note_sightings(row, step * self._dt - scan.lag, measured, updater.edges)

    def _end_step(self, step: int) -> None:
        old = self._forest.store
        store = Store.empty(max(len(old.clusters), self.size), len(old.weights))
        self._moments = Gaussian.table(self.size, state=self._state_size)
        tidy(self._updater.tables, self._forest, store, self._moments)
        branches = self._branches
        is_free = branches["weight"] == 0
        if self._past:
            self._past.believe(branches["moment"][is_free & branches["is_best"]])
        branches["is_best"] &= ~is_free
        free = np.flatnonzero(is_free)[::-1].copy()
        self._forest.spare["free"] = len(free)
        self._forest = self._forest._replace(store=store, free=free)

    def _last_moments(self, step: int) -> Ints:
        return np.array(self._branches["moment"])

    def _remember(self, step: int) -> None:
        assert self._past
        tracks, branches = self._updater.tables.tracks[: self.size], self._branches
        rows = np.flatnonzero(tracks["existence"] > 0)
        in_view = self._unseen.cells["in_view"] if self._settings.end_outside_view else 1.0
        self._older.appendleft((1 - self._young) * in_view)
        self._young = np.zeros_like(self._young)
        cells = self._unseen.cells_at(self._moments["mean"][rows])
        earlier = np.zeros((len(rows), EARLIER))
        earlier[:, : len(self._older)] = np.cumprod([each[cells] for each in self._older], 0).T
        earlier[branches["moment"][rows] != NO_MOMENT] = 0.0
        branches["moment"][rows] = self._past.add(
            step,
            tracks["label"][rows],
            branches["moment"][rows],
            self._moments[rows],
            noise_factor=self._noise_factor,
            believed=False,
            earlier=earlier,
        )

    def _heads(self) -> Ints:
        return np.array(self._branches["moment"][self._branches["is_best"]])

    def _open_ends(self) -> Ints:
        return np.array(self._branches["moment"][self._branches["weight"] > 0])
