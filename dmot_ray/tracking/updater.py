"""A filter's state in the form in which it is worked on, and a scan's update stage by stage.

The stages are those of `steps.py`. Between them runs what only Python can: plug-in and unscented
models, regions of clutter, the memory of misses, the learner of biases, and the solvers of large
groups.
"""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dmot_ray.models.estimates import Estimates
from dmot_ray.models.loci import most_cells
from dmot_ray.models.measuring import BEARING, PLUG_IN, POLAR, STRETCHES
from dmot_ray.models.scans import Pose, SensorAt
from dmot_ray.models.sensors import Sensor
from dmot_ray.models.state import StateSpace, positions_of
from dmot_ray.numerics.records import Table
from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.agility import NOT_LEARNT, Agility
from dmot_ray.tracking.association import NO_ROOM, SOME_LARGE, Edge, solve_small_groups
from dmot_ray.tracking.bias import (
    Biases,
    BiasPrior,
    SightingArrays,
    Sightings,
    after_window,
    bias_basis,
    with_sensors,
)
from dmot_ray.tracking.births import add_births
from dmot_ray.tracking.clutter_map import hold_mapped, mapped_in, raise_clutter
from dmot_ray.tracking.correction import correct
from dmot_ray.tracking.density import Density
from dmot_ray.tracking.feedback import bernoullis_of, put_back
from dmot_ray.tracking.gating import expect, gate
from dmot_ray.tracking.large_groups import Solver, solve_large_groups
from dmot_ray.tracking.lessons import NO_LESSONS, hold_learnt, learn_from_scan, learnt_of
from dmot_ray.tracking.misses import (
    NONE_DETECTED,
    MissChain,
    after_births,
    after_joining,
    after_scan,
    detection_chances,
)
from dmot_ray.tracking.settings import LmbSettings
from dmot_ray.tracking.splits import as_one, find_splits
from dmot_ray.tracking.state import FilterState, Scanned
from dmot_ray.tracking.tables import Bernoulli, Rules, make_tables, place_station
from dmot_ray.tracking.workspace import Near, shared_room


class Member(NamedTuple):
    """A sensor whose scans a filter takes.

    Attributes:
        sensor_at: Gives it at any pose.
        settings: The filter's, with what differs for its scans.
        key: Gives the number that seeds the association of its scans.
        period: Steps from one scan to the next, at least 1.
    """

    sensor_at: SensorAt
    settings: LmbSettings
    key: Callable[[], int]
    period: int = 1


class Updater:
    """Holds all that a filter's `FilterState` records, and updates it with scans.

    Attributes:
        rows: By node, its sensor's place in the following lists and in `tables.stations`.
        members: The sensors' settings.
        sensors: As each stood at its last scan.
        compiled: For each sensor, whether its scans can be filtered with no Python.
        tables: They are replaced when they grow.
        room: Large enough for as many tracks as the tables are.
        agility: The learner of the process noise, if there is one.
        biased: Whether any sensor is expected to have a bias.
        may_split: Whether two tracks can lastingly share out the sensors of one object.
    """

    def __init__(
        self,
        settings: LmbSettings,
        space: StateSpace,
        rules: Table[Rules],
        members: Mapping[int, Member],
        agility: Agility | None,
    ) -> None:
        self._space = space
        self._solver = Solver(*(getattr(settings, name) for name in Solver._fields))
        self.rows = {node: row for row, node in enumerate(members)}
        self.members = list(members.values())
        self.sensors = [member.sensor_at(None) for member in self.members]
        self._priors = [BiasPrior.of(member.settings) for member in self.members]
        self._chains = list(map(_miss_chain, self.sensors, self.members))
        self._lengths = {
            "state": len(rules["birth_variance"][0]),
            "measured": max(
                [space.dimensions + 1, *(len(s.model.noise_std) for s in self.sensors)]
            ),
            **space.lengths,
        }
        self.tables = make_tables(self.sensors, rules, settings.birth_points, self._lengths)
        self.tables.stations["node"] = list(members)
        self.tables.stations["starts_tracks"] = [m.settings.central_birth for m in self.members]
        self._instruments = self.tables.stations["instrument"]
        self._learns = bool(rules["learns_of_sensors"][0])
        self.agility = agility
        if self._learns:
            firsts: dict[object, int] = {}
            alike = [firsts.setdefault(_make_of(s), row) for row, s in enumerate(self.sensors)]
            self.tables.stations["first_alike"] = alike
        self.biased = any(map(any, self._priors))
        self._in_python = [False] * len(members)
        self.compiled = [False] * len(members)
        for row in range(len(members)):
            self._choose_stages(row)
        self._poses: dict[int, Pose] = {}
        self._detected = NONE_DETECTED
        self._sightings: list[Sightings] = []
        self._hold_biases(Biases.none(space))
        kinds = self._instruments["kind"].tolist()
        most = max([settings.max_components, *map(self._cells, self.sensors, kinds)])
        self._kept = most if POLAR in kinds else None  # A locus must outlive an update.
        chained = zip(kinds, self._chains, strict=True)
        self.may_split = any(kind == POLAR and chain for kind, chain in chained)
        self.obey(rules)
        self.grow(16, most * self.tables.modes)

    def obey(self, rules: Table[Rules]) -> None:
        """Take on other rules."""
        if self._kept:
            rules = copy.copy(rules)
            rules["max_components"] = self._kept
        self.tables = self.tables._replace(rules=rules)

    def _choose_stages(self, row: int) -> None:
        projects = self._instruments["projects"][row]
        self._in_python[row] = self.biased or not projects or bool(self.sensors[row].patches)
        self.compiled[row] = not self._in_python[row] and not self._chains[row]

    def _cells(self, sensor: Sensor, kind: int) -> int:
        """Return the most Gaussians of a track that a sensor starts."""
        if kind == POLAR:
            return most_cells(sensor.model.column_names, self._space.dimensions)
        return STRETCHES if kind == BEARING else 1

    def state(self, step: Ints) -> FilterState:
        """Return a copy of the state, as of some step."""
        stations = self.tables.stations
        scanned = Scanned(
            nodes=stations["node"],
            steps=stations["step"].copy(),
            scans=stations["scans"].copy(),
            births=stations["births"].copy(),
            moved=np.array(list(self._poses), np.int64),
            poses=np.array(list(self._poses.values())).reshape(-1, self._space.dimensions + 1),
        )
        sightings = SightingArrays.of(self._sightings, self._space)
        density = self.tables.density()
        agility = self.agility.state(self.tables) if self.agility else NOT_LEARNT
        learnt = learnt_of(stations) if self._learns else NO_LESSONS
        return FilterState(
            step=step,
            density=density,
            scanned=scanned,
            detected=self._detected,
            biases=self._biases,
            sightings=sightings,
            learnt=learnt,
            agility=agility,
            mapped=mapped_in(self.tables),
        )

    def restore(self, state: FilterState) -> None:
        """Take on a state. Sensors that it lacks, which come last, have made no scan."""
        scanned = state.scanned
        stations = self.tables.stations
        known = len(scanned.nodes)
        if scanned.nodes.tobytes() != stations["node"][:known].tobytes():
            raise ValueError("the state is that of a filter with other sensors")
        stations["step"][known:] = -1
        stations["step"][:known] = scanned.steps
        stations["scans"][:known] = scanned.scans
        stations["births"][:known] = scanned.births
        poses = dict(zip(scanned.moved.tolist(), map(tuple, scanned.poses.tolist()), strict=True))
        for row in poses.keys() | self._poses.keys():
            self.place(row, poses.get(row))
        self.hold(state.density)
        self._detected = state.detected
        self._sightings = state.sightings.by_scan() if len(state.sightings.rows) else []
        self._hold_biases(state.biases)
        if self._learns:
            hold_learnt(stations, state.learnt)
            hold_mapped(self.tables, state.mapped)
        if self.agility:
            self.agility.restore(self.tables, state.agility)

    def _hold_biases(self, biases: Biases) -> None:
        self._biases = with_sensors(biases, self.sensors) if self.biased else biases

    def hold(self, density: Density) -> None:
        """Replace the tracks."""
        sizes, modes = np.diff(density.start), self.tables.modes
        if modes > 1 and (sizes % modes).any():
            raise ValueError(f"with tracker.motion: imm, Gaussians come in banks of {modes}")
        self.grow(len(density.labels), sizes.max(initial=1))
        self.tables.hold(density)

    def place(self, row: int, pose: Pose | None) -> None:
        """Put a sensor at a pose; with None, where the config puts it."""
        if pose == self._poses.get(row):
            return
        if pose is None:
            del self._poses[row]
        else:
            self._poses[row] = pose
        self.sensors[row] = self.members[row].sensor_at(pose)
        place_station(self.tables, row, self.sensors[row], self._lengths)
        self._choose_stages(row)

    def grow(self, tracks: int, gaussians: int = 1) -> None:
        """Make room for so many tracks, of so many Gaussians."""
        self.tables = self.tables.with_room(tracks, gaussians)
        tracks, gaussians = self.tables.mixtures.shape
        self.room = shared_room(gaussians, {**self._lengths, "modes": self.tables.modes})
        if self.room.tracks < tracks:
            self.room.make_room(2 * tracks)

    def make_room(self, births: int) -> int:
        """Make room for so many new tracks, and return how many there would then be."""
        needed: int = self.tables.used.item() + births
        if needed > len(self.tables.tracks):
            self.grow(2 * needed)
        return needed

    def estimates(self, count: int) -> Estimates:
        """Return the tracks that `confirm` has just reported."""
        if not count:
            return _no_estimates(self._space)
        labels, states, covariances, _ = self.room.report
        return Estimates(labels[:count].copy(), states[:count].copy(), covariances[:count].copy())

    @property
    def near(self) -> Table[Near]:
        """The tracks that meet the present scan."""
        return self.room.work.near[: self.room.work.counts["near"].item()]

    @property
    def edges(self) -> Table[Edge]:
        """The pairs of those and the measurements in their gates."""
        return self.room.work.edges[: self.room.work.counts["edges"].item()]

    def miss_chain(self, row: int) -> MissChain | None:
        """Return how a sensor's misses come in runs, if they do."""
        chain = self._chains[row]
        if chain and self.tables.rules["learns_detection"][0]:
            # With runs shorter than independent misses make, two tracks could take turns.
            learnt = self.tables.stations["detection_probability"][row]
            length = max(self.members[row].settings.miss_length or 0, 1 / learnt)
            return MissChain.of(learnt, length)
        return chain

    def update(self, row: int, step: int, measured: Floats) -> Table[Edge]:
        """Update the near tracks with the (n, m) measurements of a sensor; return the edges."""
        near = self.near
        chain = self.miss_chain(row)
        tracks = self.tables.tracks[near["track"]]
        if chain:
            near["chance"] = detection_chances(self._detected, row, chain, tracks["label"])
        self.expect(row, step, measured)
        edges = self._associate(row, step, len(near), len(measured))
        correct(self.tables, self.room.work, row)
        if self._learns:
            learn_from_scan(self.tables, self.room.work, row)
        if chain:
            self._detected = after_scan(self._detected, row, tracks["label"], near)
        return edges

    def add_births(self, row: int) -> None:
        """End a scan by adding the tracks that it starts."""
        newest = self.tables.used.item()
        add_births(self.tables, self.room.work, row)
        if self._chains[row]:
            born = self.tables.tracks["label"][newest : self.tables.used.item()]
            self._detected = after_births(self._detected, row, born)

    def start_tracks(self, row: int, step: int, measured: Floats, explained: Floats) -> None:
        """Add the births of a scan whose measurements are explained with some probabilities."""
        self.room.work.counts["near"] = 0
        self.expect(row, step, measured)
        self.room.work.measurements["explained"][: len(measured)] = explained
        self.add_births(row)

    def note_sightings(self, row: int, time: float, measured: Floats, edges: Table[Edge]) -> None:
        """Keep the measurements that an update has probably given to tracks."""
        likely = edges["probability"] > 0.5
        if likely.any():
            labels = self.tables.tracks["label"][self.near["track"][edges["track"][likely]]]
            entries = len(self.sensors[row].model.noise_std)
            own = measured[edges["measurement"][likely], :entries]
            self._sightings.append(Sightings(row, time, self._poses.get(row), labels, own))

    def join_splits(self) -> None:
        """Make one track of any two that have shared out the sensors of one object."""
        if (self.tables.tracks["existence"][: self.tables.used.item()] > 0.5).sum() < 2:
            return
        rules = self.tables.rules
        tracks = bernoullis_of(self.tables, self._space, heaviest=True)
        limits = rules["gate"][0], rules["max_position_std"][0]
        for pair in list(find_splits(tracks, self._detected, self.sensors, *limits)):
            one = as_one(tracks, pair, rules["birth_variance"][0], self._space)
            both = tracks.labels[[pair.kept, pair.dropped]]
            put_back(self.tables, self._space, one, both[both != one.labels])
            self._detected = after_joining(self._detected, both, one.labels.item())

    def learn_biases(self, time: float, level: float) -> None:
        """Compare the sightings so far with the tracks whose existence is above a level."""
        held = bernoullis_of(self.tables, self._space, heaviest=True)
        sure = held.existence > level
        tracks = Estimates(held.labels[sure], held.means[sure])
        sightings = [(s, self._sensor_of(s), self._priors[s.row]) for s in self._sightings]
        self._biases = after_window(self._biases, sightings, tracks, time)
        self._sightings = []

    def _sensor_of(self, scan: Sightings) -> Sensor:
        if scan.pose == self._poses.get(scan.row):
            return self.sensors[scan.row]
        return self.members[scan.row].sensor_at(scan.pose)

    def without_bias(self, row: int, sensor: Sensor, measured: Floats) -> Floats:
        """Return a sensor's measurements less its bias, as far as that is known."""
        if not self.biased:
            return measured
        entries = len(sensor.model.noise_std)
        basis = bias_basis(sensor, self._priors[row], measured[:, :entries])
        corrected = self._biases.corrected(row, basis, measured[:, :entries])
        if sensor.stated_noise == "none":
            return corrected
        return np.hstack([corrected, measured[:, entries:]])

    def expect(self, row: int, step: int, measured: Floats) -> None:
        """Take a sensor's scan, and work out what it expects of each near track."""
        scan = self.without_bias(row, self.sensors[row], measured)
        expect(self.tables, self.room.work, row, step, scan)
        if len(scan) and self._in_python[row]:
            self._expect_in_python(row, scan, self.tables.tracks[self.near["track"]])
        if len(self.tables.maps):
            raise_clutter(self.tables, self.room.work, row)

    def _expect_in_python(self, row: int, scan: Floats, tracks: Table[Bernoulli]) -> None:
        """Fill in what `expect` has left to the sensor's own model, and add the doubt of biases."""
        work = self.room.work
        sensor = self.sensors[row]
        instrument = self._instruments[row : row + 1]
        measurements = work.measurements[: len(scan)]
        if sensor.patches:
            plain = self.tables.stations["clutter"][row]
            measurements["plain"] = plain / (plain + sensor.patch_density(scan))
            measurements["clutter"] /= measurements["plain"]
        if instrument["kind"] == PLUG_IN:
            measurements["clutter"] *= sensor.model.clutter_density(scan)
            measurements["state"] = sensor.model.locate(scan)
        if instrument["projects"] and not self.biased:
            return
        owner, place = self.tables.places(tracks)
        seen = self.near["detected"][owner] > 0.0
        if not seen.any():
            return
        rows = owner[seen], place[seen]
        used = np.flatnonzero(instrument["entry"][0] >= 0)
        if not instrument["projects"]:
            self._project(row, (tracks["slot"][rows[0]], rows[1]), rows, used)
        if self.biased:
            expected = work.likelihoods["expected"][rows][:, used]
            doubt = self._biases.doubt(row, bias_basis(sensor, self._priors[row], expected))
            spread = work.likelihoods["covariance"][rows]
            spread[:, used[:, None], used] += doubt
            work.likelihoods["covariance"][rows] = spread

    def _project(
        self, row: int, gaussians: tuple[Ints, Ints], rows: tuple[Ints, Ints], used: Ints
    ) -> None:
        """Project some Gaussians into the places `used` of some rows of the likelihoods."""
        sensor, mixtures = self.sensors[row], self.tables.mixtures
        likelihoods = self.room.work.likelihoods
        prior = mixtures["mean"][gaussians], mixtures["covariance"][gaussians]
        count = len(rows[0])
        measured = self._lengths["measured"]
        expected = np.zeros((count, measured))
        cross = np.zeros((count, measured, self._lengths["state"]))
        spread = np.tile(np.eye(measured), (count, 1, 1))
        found = sensor.model.project(*prior)
        expected[:, used], spread[:, used[:, None], used], cross[:, used] = found
        noise_std = self._instruments["noise_std"][row, used]
        if self._learns:
            spread[:, used, used] += noise_std**2 - sensor.model.noise_std**2
        if sensor.falloff and sensor.stated_noise == "none":
            worse = sensor.noise_factors(positions_of(self._space.kinematic(prior[0])))
            spread[:, used, used] += np.outer(worse**2 - 1, noise_std**2)
        likelihoods["expected"][rows] = expected
        likelihoods["covariance"][rows] = spread
        likelihoods["cross"][rows] = cross

    def _associate(self, row: int, step: int, tracks: int, measurements: int) -> Table[Edge]:
        """Return the edges between so many near tracks and measurements, with probabilities."""
        room = self.room
        limit = self._solver.exact_limit
        while not gate(self.tables, room.work, row):
            room.more_edges()
        edges = self.edges
        vertices = room.work.vertices[: tracks + measurements]
        done = solve_small_groups(edges, vertices, tracks, limit, room.work.sums)
        while done == NO_ROOM:
            room.more_sums()
            done = solve_small_groups(edges, vertices, tracks, limit, room.work.sums)
        if done == SOME_LARGE:
            earlier = int(self.tables.stations["scans"][row])
            key = self.members[row].key() + step + (earlier << 24)
            solve_large_groups(edges, self._solver, key)
        return edges


_no_estimates = functools.cache(Estimates.empty)


def _miss_chain(sensor: Sensor, member: Member) -> MissChain | None:
    length = member.settings.miss_length
    return MissChain.of(sensor.detection_probability, length) if length else None


def _make_of(sensor: Sensor) -> object:
    """Return what sensors share if they are configured alike."""
    model = sensor.model
    figures = sensor.detection_probability, sensor.clutter_rate, *model.noise_std
    return type(model), tuple(model.angular), figures
