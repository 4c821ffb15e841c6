"""A study made ready to run: its sweep points, their data, and the experiments they form."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from dmot_ray.config.fitting import (
    auto_keys,
    fitted_values,
    given_error,
    keys_to_fit,
    scaled,
    with_values,
)
from dmot_ray.config.limits import check_limits
from dmot_ray.config.loading import validate
from dmot_ray.config.scaling import are_read, scaled_values
from dmot_ray.config.study import Config, PointRuns, plugin_names
from dmot_ray.config.sweep import SweepPoint, own_runs, sweep_points
from dmot_ray.config.unread import refuse_unread
from dmot_ray.errors import InputError
from dmot_ray.filters import asks_for_sensor
from dmot_ray.io.account import WARNING
from dmot_ray.io.detections.recording import Log, read_log
from dmot_ray.io.formats.sources import digest
from dmot_ray.methods.custom import method_of
from dmot_ray.metrics.registry import Quantity
from dmot_ray.models.history import History
from dmot_ray.models.replay import Replay
from dmot_ray.plugins import check_dimensions, load_class
from dmot_ray.replay.recorded import Recorded, load_recorded
from dmot_ray.runtime.loaded import unpacked_folders
from dmot_ray.runtime.shipping import Shipment, folders_of
from dmot_ray.sections import MAX_RUNS
from dmot_ray.simulation.experiment import Experiment, shared_part
from dmot_ray.simulation.faults import Fault
from dmot_ray.studies.planning.cautions import Caution, caution_line, foresee
from dmot_ray.studies.planning.links import LinkTables, accounts
from dmot_ray.studies.planning.reference import Reference, check_reference, read_reference
from dmot_ray.studies.planning.revisions import Versions, versions_of
from dmot_ray.studies.planning.terrain import ObstacleFiles, check_terrain
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.stored.code import stored_code
from dmot_ray.studies.stored.contents import Contents, Slot
from dmot_ray.studies.stored.pairing import settings_of
from dmot_ray.studies.stored.results import REFERENCE
from dmot_ray.tracking.base import Tracker

# Points that share a run also share its memory: at most so many fusing nodes times points.
_MOST_SHARED = 1000
_OF_LOGS = {"data", "detections", "dimensions", "origin"}


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that is needed to run a study, with no further look at its data files.

    Attributes:
        config: As the user gave it, with the folders of its plug-ins.
        recordings: The selected objects or detections, by what decided their selection.
        digests: The SHA-256 of each data file, by its path.
        points: With every `auto` fitted.
        groups: The numbers of the points that share each experiment.
        versions: Of its code. Plug-ins are imported, which shows any mistake at once.
        tables: Of measured links.
        maps: Its files of obstacles.
        reference: The method of another study that it is compared with, if any.
        others_keep: Whether the points that `point_runs` does not name keep the runs they have.
        least_runs: In a new folder, those at each point before `precision` may end it.
        idle: The methods that will not run, as their stored runs are of other code.
    """

    config: Config
    recordings: dict[str, Recorded]
    digests: dict[str, str]
    points: list[SweepPoint]
    groups: list[list[int]]
    versions: Versions
    tables: LinkTables
    maps: ObstacleFiles
    _recording_of: list[str]
    _swept: list[Config]
    reference: Reference | None = None
    others_keep: bool = False
    least_runs: tuple[int, ...] = ()
    idle: frozenset[str] = frozenset()

    @property
    def plugins(self) -> Shipment:
        """What workers need of them."""
        return self.versions.shipment

    @property
    def as_given(self) -> list[Config]:
        """The configs of its points before anything was fitted."""
        return self._swept[: len(self.points)]

    @functools.cached_property
    def runs(self) -> list[int]:
        """The most that each point gets."""
        named = own_runs(self.config, [point.values for point in self.points])
        return [named.get(point, self.config.runs) for point in range(len(self.points))]

    @property
    def methods(self) -> set[str]:
        """Those at any of its points."""
        return {method for point in self.points for method in point.config.fusion.methods}

    def with_runs(self, usual: int, runs: Sequence[int]) -> "Plan":
        """Return it with so many `runs` at each point, and a config that says so."""
        own = [
            PointRuns(at=point.values, runs=count)
            for point, count in zip(self.points, runs, strict=True)
            if count != usual and point.values
        ]
        usual = usual if self.points[0].values else runs[0]
        config = self.config.model_copy(update={"runs": usual, "point_runs": tuple(own)})
        return dataclasses.replace(self, config=config, others_keep=False)

    def with_stored(self, manifest: Mapping[str, Any], keys: Collection[str]) -> "Plan":
        """Return it with the revisions that a manifest has of some code, which will not run."""
        versions = self.versions.keeping(manifest, keys)
        return dataclasses.replace(self, versions=versions, idle=self.idle | set(keys))

    def experiment(self, group: int, slots: Collection[Slot] | None = None) -> Experiment:
        """Return what one run of a group simulates, for all its slots or only for some."""
        points = []
        for point in self.groups[group]:
            config = self.points[point].config
            methods = config.fusion.methods
            if own := tuple(name for name in methods if slots is None or (point, name) in slots):
                fusion = config.fusion.model_copy(update={"methods": own})
                points.append((point, config.model_copy(update={"fusion": fusion})))
        return Experiment.of(points)

    def slots(self, group: int) -> list[Slot]:
        """Return those of a group, in the order of the tables' rows."""
        whole = self.experiment(group)
        outputs = sorted(whole.outputs, key=lambda output: output.lane)
        return [Slot(each.point, whole.lanes[each.lane].name) for each in outputs]

    def running(self) -> list[tuple[Experiment, History | Replay | None]]:
        """Return the experiment and the data of each group, without the idle methods."""
        found = []
        for group in range(len(self.groups)):
            if slots := {slot for slot in self.slots(group) if slot.method not in self.idle}:
                found.append((self.experiment(group, slots), self.recorded(group)))
        return found

    def contents(self) -> Contents:
        """Return which runs it consists of, as the first edition of a study."""
        slots = [self.slots(group) for group in range(len(self.groups))]
        return Contents([point.values for point in self.points], self.groups, self.runs, slots)

    def node_counts(self) -> list[int]:
        """Return the number of nodes of each group."""
        return [self.points[group[0]].config.node_count for group in self.groups]

    def recording(self, point: int) -> Recorded | None:
        """Return a point's recorded objects or detections, if it has any."""
        return self.recordings.get(self._recording_of[point])

    def recorded(self, group: int) -> History | Replay | None:
        """Return what a group's runs take from users' files."""
        recording = self.recording(self.groups[group][0])
        return recording.content if recording else None

    def fitted(self, config: Config) -> Config:
        """Return a config with its `auto` fitted to the trajectories of this plan's first point."""
        recording = self.recording(0)
        return self.maps.put_into(self.tables.put_into(_concrete(config, recording, self._swept)))

    @functools.cached_property
    def own_metrics(self) -> dict[str, Quantity]:
        """What the user's own metrics are. They must be the same columns at every point."""
        sections = {repr(each.config.metrics.custom): each.config.metrics for each in self.points}
        try:
            first, *others = (each.own_quantities() for each in sections.values())
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"a metric cannot be set up: {Fault.of(error).cause}") from error
        if any(list(each.items()) != list(first.items()) for each in others):
            raise InputError(
                "metrics.custom: every sweep point needs the same metrics, with the same labels, "
                "units and scopes. Their options may differ."
            )
        if taken := first.keys() & self.points[0].values.keys():
            raise InputError(f"metrics.custom: '{min(taken)}' is the name of a swept key's column.")
        return first

    @functools.cached_property
    def cautions(self) -> list[Caution]:
        """Why its figures may mean nothing."""
        groups = ((points, self.recorded(group)) for group, points in enumerate(self.groups))
        found = foresee([point.config for point in self.points], groups)
        if "survival_probability" in self.config.tracker.model_fields_set:  # It was meant.
            found = [caution for caution in found if caution.about != "rates"]
        for key, recorded in self.recordings.items():
            points = [number for number, each in enumerate(self._recording_of) if each == key]
            doubts = (line for line in recorded.account if line.startswith(WARNING))
            found += [Caution("data", line.removeprefix(WARNING), points) for line in doubts]
        for each in self.links():
            doubts = (line for line in each["account"] if line.startswith(WARNING))
            found += [
                Caution("data", line.removeprefix(WARNING), each["points"]) for line in doubts
            ]
        return found

    def links(self) -> list[dict[str, Any]]:
        """Describe each selection of measured links, for the manifest."""
        return self.tables.described(point.config for point in self.points)

    def obstacles(self) -> list[dict[str, Any]]:
        """Describe each file of obstacles, for the manifest."""
        return self.maps.described(point.config for point in self.points)

    def files(self) -> dict[str, Any]:
        """Return the keys of the manifest that describe users' files."""
        return {"inputs": self.inputs(), "links": self.links(), "obstacles": self.obstacles()}

    def caution_lines(self) -> list[str]:
        """Return the cautions as users read them."""
        return [caution_line(each, [p.values for p in self.points]) for each in self.cautions]

    def inputs(self) -> list[dict[str, Any]]:
        """Describe each selection from the data, for the manifest."""
        described = []
        for key, recorded in self.recordings.items():
            points = [number for number, each in enumerate(self._recording_of) if each == key]
            config = self.points[points[0]].config
            path, *others = _paths(config)
            described.append({
                "file": Path(path).name,
                "sha256": self.digests[path],
                **({"truth_file_sha256": self.digests[others[0]]} if others else {}),
                "truth_sha256": _content_digest(recorded.content),
                **_digest_of_detections(recorded.content),
                "points": points,
                "fitted": _fitted(self.config, recorded, self._swept),
                "scaled": _scaled(self._swept[points[0]], recorded, self._swept),
                "account": recorded.account,
                "track_ids": recorded.names,
                "clock": recorded.clock,
            })  # fmt: skip
        return described


def _paths(config: Config) -> list[str]:
    return [path for path in (config.detections.path, config.data.path) if path]


def _arrays(content: History | Replay) -> dict[str, np.ndarray]:
    return content.arrays() if isinstance(content, Replay) else content._asdict()


def _content_digest(content: History | Replay) -> str:
    hashed = hashlib.sha256()
    for part in _arrays(content).values():
        hashed.update(part.tobytes())
    return hashed.hexdigest()


def _digest_of_detections(content: History | Replay) -> dict[str, str]:
    if isinstance(content, History):
        return {}
    return {"detections_sha256": _content_digest(content._replace(truth=None))}


def _fitted(config: Config, recorded: Recorded, swept: Sequence[Config]) -> dict[str, Any]:
    """Return what each `auto` stands for. `swept` has the configs of all the study's points."""
    if isinstance(recorded.content, Replay):
        return recorded.fitted
    errors = [given_error(each, recorded.fitted) or recorded.fitted["noise"] for each in swept]
    return fitted_values(config, recorded.fitted, max(errors))


def _scaled(config: Config, recorded: Recorded, swept: Sequence[Config]) -> dict[str, Any]:
    """Return what each `fit` that is read stands for."""
    values = scaled_values(with_values(config, _fitted(config, recorded, swept)))
    return {key: values[key] for key in are_read(config, values)}


def _concrete(config: Config, recorded: Recorded | None, swept: Sequence[Config]) -> Config:
    return scaled(with_values(config, _fitted(config, recorded, swept)) if recorded else config)


def _selection_key(config: Config) -> str:
    """Return all that decides what is taken from the files, and what is fitted to it."""
    keys: dict[str, Any] = dict.fromkeys(
        ("data", "area", "steps", "dt", "dimensions", "origin"), True
    )
    if config.detections.path:
        keys.update(detections=True, sensors=True, tracker=True, metrics={"cutoff"})
        keys.update(obstacles=True, clutter_regions=True)
    return config.model_dump_json(include=keys)


def _refuse_missing_files(config: Config) -> None:
    if config.detections.path:
        return
    if config.detections.source:
        raise InputError(f"{config.name} needs --detections PATH: {config.detections.source}.")
    if config.data.source and not config.data.path:
        raise InputError(f"{config.name} needs --data PATH: {config.data.source}.")
    for index, group in enumerate(config.sensors):
        if group.recorded:
            raise InputError(f"sensors.{index}.recorded needs --detections PATH.")
    if waiting := sorted(set(keys_to_fit(config)) - set(auto_keys(config))):
        raise InputError(f"{waiting[0]}: auto needs --detections to fit to; give that, or a value.")
    if not config.data.path and (waiting := auto_keys(config)):
        raise InputError(f"{waiting[0]}: auto needs data to fit to; give --data, or a value.")


class _Reader:
    """Reads the files of sweep points, and holds only once what several of them share."""

    def __init__(self, terminal: Terminal, swept: Sequence[Config]) -> None:
        self._terminal, self._swept, self._said = terminal, swept, set[str]()
        self._log: dict[str, Log] = {}  # The last one only.
        self._contents: dict[str, History | Replay] = {}

    def read(self, config: Config) -> Recorded:
        with self._terminal.bar("Reading", "MB", 1e6) as progress:
            if not config.detections.path:
                recorded = load_recorded(config, progress)
            elif (key := config.model_dump_json(include=_OF_LOGS)) not in self._log:
                self._log = {key: read_log(config, progress)}
        if config.detections.path:
            from dmot_ray.replay.preparing import prepare

            with self._terminal.compilation():
                recorded = prepare(config, *self._log.values())
        fitted = {} if config.detections.path else _fitted(config, recorded, self._swept)
        fitted = {**fitted, **_scaled(config, recorded, self._swept)}
        lines = [line for line in recorded.account if not line.startswith(WARNING)]  # Cautions.
        lines += [
            f"Fitted {k}: {v:g}" if isinstance(v, float) else f"Fitted {k}: {v}"
            for k, v in fitted.items()
            if k != "origin"
        ]
        if (text := "\n  ".join([f"{Path(_paths(config)[0]).name}:", *lines])) not in self._said:
            self._terminal.say(text)
            self._said.add(text)
        content = self._contents.setdefault(_content_digest(recorded.content), recorded.content)
        return recorded._replace(content=content)


def make_plan(config: Config, terminal: Terminal, whole: Sequence[Config] = ()) -> Plan:
    """Check every point of a study, then read its data. `whole` has a sweep that it is part of."""
    points = sweep_points(config)
    swept = [*whole] or [point.config for point in points]
    for _, point in points:
        _refuse_missing_files(point)
    refuse_unread(point.config for point in points)
    for _, point in points:
        for name, group in sorted(plugin_names(point)):
            check_dimensions(load_class(name, group), point.dimensions, name)
    maps = ObstacleFiles()
    reader, recordings = _Reader(terminal, swept), dict[str, Recorded]()
    for _, point in points:
        if _paths(point) and (key := _selection_key(point)) not in recordings:
            recordings[key] = reader.read(maps.put_into(point))
    paths = {path for _, point in points for path in _paths(point)}
    digests = {path: digest(Path(path)) for path in paths}
    plan = _assemble(config, points, recordings, digests, LinkTables({}), maps, whole)
    for account in accounts(plan.links() + plan.obstacles()):
        terminal.say(account)
    return plan


def plan_study(config: Config, terminal: Terminal, *, others_keep: bool = False) -> Plan:
    """Make the plan of a whole study, with what it is compared with."""
    check_reference(config)
    plan = make_plan(config, terminal)
    reference = None
    if config.metrics.reference_study:
        own = settings_of(config, plan.inputs(), plan.versions.revisions)
        reference = read_reference(config, own)
    return dataclasses.replace(plan, reference=reference, others_keep=others_keep)


def plan_of_one_run(
    config: Config, point: int, run: int, terminal: Terminal
) -> tuple[Config, History | Replay | None]:
    """Return a sweep point's config with every `auto` fitted, and what it takes from files."""
    points = sweep_points(config)
    if not 0 <= point < len(points):
        raise InputError(f"there is no point {point}; the study has {len(points)}, counted from 0.")
    if not 0 <= run < MAX_RUNS:
        raise InputError(f"there is no run {run}; runs are counted from 0 to {MAX_RUNS - 1:,}.")
    plan = make_plan(points[point].config, terminal, [each.config for each in points])
    return plan.points[0].config, plan.recorded(0)


def _assemble(
    config: Config,
    points: list[SweepPoint],
    recordings: dict[str, Recorded],
    digests: dict[str, str],
    tables: LinkTables,
    maps: ObstacleFiles,
    whole: Sequence[Config] = (),
) -> Plan:
    swept = [point.config for point in points] + [*whole]
    keys = [_selection_key(point.config) for point in points]
    for number, (values, point) in enumerate(points):
        recorded = recordings.get(keys[number])
        point = maps.put_into(tables.put_into(_concrete(point, recorded, swept)))
        points[number] = SweepPoint(values, point)
        methods = [method_of(point.fusion, name) for name in point.fusion.methods]
        check_limits(point, len(points), methods)
        content = recorded and recorded.content
        courses = content.courses if isinstance(content, Replay) else {}
        check_terrain(point, courses)
        _refuse_trackers_that_cannot_follow(point, courses)
    names = {name for point in points for name in plugin_names(point.config)}
    classes = [load_class(*name) for name in sorted(names)]
    lasting = folders_of(classes) - set(unpacked_folders())
    folders = dict.fromkeys([*config.plugin_folders, *sorted(map(str, lasting))])
    config = config.model_copy(update={"plugin_folders": tuple(folders)})
    groups = list(_groups(points))
    versions = versions_of([point.config for point in points], config.plugin_folders)
    plan = Plan(config, recordings, digests, points, groups, versions, tables, maps, keys, swept)
    _check_runs(plan)
    _ = plan.own_metrics  # A mistake in one is refused now.
    return plan


def _check_runs(plan: Plan) -> None:
    """Hold the points that have their own number of runs to the limits of the whole study."""
    mean = -(-sum(plan.runs) // len(plan.runs))
    for _, point in plan.points if mean > plan.config.runs else ():
        check_limits(point.model_copy(update={"runs": mean}), len(plan.points))


def _refuse_trackers_that_cannot_follow(config: Config, moving: Collection[int]) -> None:
    for index, group in enumerate(config.sensors):
        if (group.path or index in moving) and (name := config.tracker_of(group).kind) != "lmb":
            found: Any = load_class(name, "trackers")
            if asks_for_sensor(found) and getattr(found, "follow", None) in (None, Tracker.follow):
                raise InputError(
                    f"sensors.{index} moves, and the tracker '{name}' asks for its sensor but "
                    "cannot follow it. Give it a method follow(self, sensor)."
                )


def _groups(points: list[SweepPoint]) -> Iterator[list[int]]:
    alike: dict[str, list[int]] = {}
    for number, point in enumerate(points):
        alike.setdefault(repr(shared_part(point.config)), []).append(number)
    for numbers in alike.values():
        size = max(_MOST_SHARED // max(len(points[n].config.fusing_nodes) for n in numbers), 1)
        yield from (numbers[low : low + size] for low in range(0, len(numbers), size))


def save_plan(plan: Plan, folder: Path) -> None:
    """Write a plan as JSON and plain arrays, to be sent to a cluster."""
    recordings = []
    for key, recorded in plan.recordings.items():
        name = f"recorded-{_content_digest(recorded.content)}.npz"
        recordings.append([key, name, *recorded[1:]])
        if not (folder / name).exists():
            np.savez_compressed(folder / name, allow_pickle=False, **_arrays(recorded.content))
    content: dict[str, Any] = {
        "config": plan.config.model_dump(mode="json"),
        "digests": plan.digests,
    }
    content |= {"recordings": recordings, "links": plan.tables.save(folder)}
    content["code"] = {key: each.for_manifest() for key, each in plan.versions.code.items()}
    content |= {"others_keep": plan.others_keep, "least_runs": plan.least_runs}
    plan.maps.save(folder)
    if plan.reference:
        content["reference"] = plan.reference.about
        plan.reference.runs.write_parquet(folder / REFERENCE)
    (folder / "plan.json").write_text(json.dumps(content))


def sent_config(folder: Path) -> Config:
    """Return the config of what `save_plan` wrote. No plug-in is loaded."""
    return validate(Config, json.loads((folder / "plan.json").read_text())["config"])


def load_plan(folder: Path) -> Plan:
    """Read what `save_plan` wrote."""

    @functools.cache
    def stored(name: str) -> History | Replay:
        with np.load(folder / name, allow_pickle=False) as arrays:
            return Replay.of_arrays(dict(arrays)) if "origin" in arrays else History(**arrays)

    content = json.loads((folder / "plan.json").read_text())
    recordings = {key: Recorded(stored(name), *rest) for key, name, *rest in content["recordings"]}
    config = sent_config(folder)
    tables = LinkTables.load(folder, content["links"])
    maps = ObstacleFiles.load(folder)
    plan = _assemble(config, sweep_points(config), recordings, content["digests"], tables, maps)
    reference = None
    if "reference" in content:
        reference = Reference(content["reference"], pl.read_parquet(folder / REFERENCE))
    return dataclasses.replace(
        plan,
        versions=plan.versions.with_commits(stored_code(content)),
        reference=reference,
        others_keep=content["others_keep"],
        least_runs=tuple(content["least_runs"]),
    )
