"""A study made ready to run: its sweep points, their data, and the experiments they form."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dmot_ray.config.fitting import auto_keys, fitted_values, with_values
from dmot_ray.config.limits import check_limits
from dmot_ray.config.loading import validate
from dmot_ray.config.plugins import load_class
from dmot_ray.config.study import Config, plugin_names
from dmot_ray.config.sweep import SweepPoint, sweep_points
from dmot_ray.config.unread import refuse_unread
from dmot_ray.errors import InputError
from dmot_ray.io.recorded import Recorded, load_recorded
from dmot_ray.io.sources import digest
from dmot_ray.models.history import History
from dmot_ray.runtime.shipping import Shipment, pack
from dmot_ray.simulation.experiment import Experiment, shared_part
from dmot_ray.studies.progress import Voice

# Points that share a run also share its memory: at most so many fusing nodes times points.
_MOST_SHARED = 1000


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that is needed to run a study, with no further look at its data files.

    Attributes:
        config: As the user gave it.
        recordings: The selected objects, by what decided their selection.
        digests: The SHA-256 of each data file, by its path.
        points: With every `auto` fitted.
        groups: The numbers of the points that share each experiment.
        plugins: Imported, which shows any mistake at once, and packed for workers.
    """

    config: Config
    recordings: dict[str, Recorded]
    digests: dict[str, str]
    points: list[SweepPoint]
    groups: list[list[int]]
    plugins: Shipment
    _recording_of: list[str]

    def experiment(self, group: int) -> Experiment:
        """Return what one run of a group simulates."""
        return Experiment.of([(point, self.points[point].config) for point in self.groups[group]])

    def recording(self, point: int) -> Recorded | None:
        """Return a point's recorded objects, if it has any."""
        return self.recordings.get(self._recording_of[point])

    def truth(self, group: int) -> History | None:
        """Return a group's recorded truth, if it has one."""
        recording = self.recording(self.groups[group][0])
        return recording.truth if recording else None

    def inputs(self) -> list[dict[str, Any]]:
        """Describe each selection from the data, for the manifest."""
        described = []
        for key, recorded in self.recordings.items():
            points = [number for number, each in enumerate(self._recording_of) if each == key]
            path = str(self.points[points[0]].config.data.path)
            truth = hashlib.sha256(b"".join(part.tobytes() for part in recorded.truth)).hexdigest()
            described.append({
                "file": Path(path).name,
                "sha256": self.digests[path],
                "truth_sha256": truth,
                "points": points,
                "fitted": fitted_values(self.config, recorded.fitted),
                "account": recorded.account,
                "track_ids": recorded.names,
            })  # fmt: skip
        return described


def _selection_key(config: Config) -> str:
    return config.model_dump_json(include={"data", "area", "steps", "dt"})


def make_plan(config: Config, voice: Voice) -> Plan:
    """Check every point of a study, then read its data."""
    points = sweep_points(config)
    refuse_unread(point.config for point in points)
    for _, point in points:
        if point.data.source and not point.data.path:
            raise InputError(f"{config.name} needs --data PATH: {point.data.source}.")
        if not point.data.path and (waiting := auto_keys(point)):
            raise InputError(f"{waiting[0]}: auto needs data to fit to; give --data, or a value.")
    recordings: dict[str, Recorded] = {}
    digests: dict[str, str] = {}
    for _, point in points:
        if point.data.path and (key := _selection_key(point)) not in recordings:
            with voice.bar("Reading", "MB", 1e6) as progress:
                recordings[key] = load_recorded(point, progress)
            path = Path(point.data.path)
            digests[point.data.path] = digests.get(point.data.path) or digest(path)
            fitted = fitted_values(point, recordings[key].fitted)
            lines = [f"Fitted {name}: {value}" for name, value in fitted.items()]
            voice.say("\n  ".join([f"{path.name}:", *recordings[key].account, *lines]))
    return _assemble(config, points, recordings, digests)


def _assemble(
    config: Config,
    points: list[SweepPoint],
    recordings: dict[str, Recorded],
    digests: dict[str, str],
) -> Plan:
    keys = [_selection_key(point.config) for point in points]
    for number, (values, point) in enumerate(points):
        if keys[number] in recordings:
            fitted = with_values(point, fitted_values(point, recordings[keys[number]].fitted))
            check_limits(fitted, len(points))
            points[number] = SweepPoint(values, fitted)
    names = {name for point in points for name in plugin_names(point.config)}
    plugins = pack(load_class(*name) for name in sorted(names))
    return Plan(config, recordings, digests, points, list(_groups(points)), plugins, keys)


def _groups(points: list[SweepPoint]) -> Iterator[list[int]]:
    alike: dict[str, list[int]] = {}
    for number, point in enumerate(points):
        alike.setdefault(repr(shared_part(point.config)), []).append(number)
    for numbers in alike.values():
        size = max(_MOST_SHARED // max(len(points[n].config.fusing_nodes) for n in numbers), 1)
        yield from (numbers[low : low + size] for low in range(0, len(numbers), size))


def save_plan(plan: Plan, folder: Path) -> None:
    """Write a plan as JSON and plain arrays, to be sent to a cluster."""
    recordings = [[key, *recorded[1:]] for key, recorded in plan.recordings.items()]
    content = {"config": plan.config.model_dump(mode="json"), "digests": plan.digests}
    (folder / "plan.json").write_text(json.dumps({**content, "recordings": recordings}))
    for number, recorded in enumerate(plan.recordings.values()):
        np.savez_compressed(folder / f"truth-{number}.npz", *recorded.truth)


def load_plan(folder: Path) -> Plan:
    """Read what `save_plan` wrote."""
    content, recordings = json.loads((folder / "plan.json").read_text()), {}
    for number, (key, *rest) in enumerate(content["recordings"]):
        with np.load(folder / f"truth-{number}.npz", allow_pickle=False) as arrays:
            recordings[key] = Recorded(History(*arrays.values()), *rest)
    config = validate(Config, content["config"])
    return _assemble(config, sweep_points(config), recordings, content["digests"])
