"""A study's runs under other metrics: scored from the kept tracks, or else left to be simulated."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from dmot_ray.errors import InputError, StudyError
from dmot_ray.metrics.registry import METRICS, SCORES
from dmot_ray.metrics.scoring import merge_regions
from dmot_ray.models.history import History
from dmot_ray.models.state import StateSpace
from dmot_ray.simulation.experiment import Experiment, Output
from dmot_ray.simulation.faults import Fault
from dmot_ray.simulation.run import world_of
from dmot_ray.simulation.scores import Judge, NodeTracks
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.planning.revisions import changes
from dmot_ray.studies.running.matching import Data
from dmot_ray.studies.running.writer import FolderWriter
from dmot_ray.studies.stored.batches import Form, Task, encode_batch
from dmot_ray.studies.stored.code import stored_code
from dmot_ray.studies.stored.contents import Slot
from dmot_ray.studies.stored.frames import Block
from dmot_ray.studies.stored.journal import Journal
from dmot_ray.studies.stored.pieces import Patch, Slicer, Source, patches, saved_runs
from dmot_ray.studies.stored.results import StoredStudy, contents_of, folder_of, journal_of
from dmot_ray.studies.stored.tables import KEPT_TABLES, with_every_metric

_MEASURED = [name for name in METRICS if name not in SCORES]
_NOT_KEPT = "the folder lacks its tracks in some runs (see keep_runs)"
_TOLD = "it is told metrics.radius, so its tracks change with that"
_REFITTED = "other values are fitted for `auto` now"
_NO_COVARIANCES = "the folder lacks its covariances"


def _node_tracks(
    steps: pl.DataFrame, tables: Mapping[str, pl.DataFrame], space: StateSpace
) -> Iterator[NodeTracks]:
    """Yield what each node in some rows of `steps` reported, from its rows of the kept `tables`."""
    by_node = {name: rows.partition_by("node", as_dict=True) for name, rows in tables.items()}
    tracks = by_node.get("tracks", {})
    covariances = by_node.get("covariances", {})
    for key, own in steps.partition_by("node", as_dict=True).items():
        history = History.of([], space)
        spreads = None
        if key in tracks:
            rows = tracks[key]
            states = np.array(rows.select(space.names).to_numpy(), order="C")
            history = History(np.array(rows["step"]), np.array(rows["track"]), states)
        if key in covariances:
            entries = np.array(covariances[key].select(space.spread_names).to_numpy(), order="C")
            spreads = entries.reshape(-1, space.dimensions, space.dimensions)
        on = np.array(own["step"])
        yield NodeTracks(int(key[0]), history, spreads, on, own["fusing_ms"].to_numpy())


def _scored(
    judge: Judge,
    experiment: Experiment,
    output: Output,
    steps: pl.DataFrame,
    tables: Mapping[str, pl.DataFrame],
) -> dict[str, Any]:
    """Return one slot's `steps` with new scores, and with the costs that were measured then."""
    at_a_node = experiment.lanes[output.lane].method.at_a_node
    if not at_a_node:  # With a radius, each fusing node has had a copy of the centre's rows.
        steps = steps.filter(pl.col("node") == pl.col("node").min())
    steps = with_every_metric(steps)
    config = output.config
    columns, parts = judge.score(output, list(_node_tracks(steps, tables, config.state_space)))
    step = columns["step"]
    merged = merge_regions([parts], config.steps, config.metrics.built)
    columns |= {name: values[step] for name, values in merged.items()}
    rows = np.arange(len(step)) if at_a_node else np.searchsorted(steps["step"].to_numpy(), step)
    costs = {name: steps[name].to_numpy()[rows] for name in _MEASURED}
    return {"step": step, "node": columns["node"], **dict.fromkeys(METRICS), **columns, **costs}


class Rescoring:
    """Decides which runs of a study are scored from their tracks, and scores them.

    Args:
        study: It has finished.
        plan: Of its config, with other keys of `metrics`.

    Attributes:
        plan: With the study's runs, and its record of any code that has changed since.
        notes: What the user should know before it starts.

    Raises:
        InputError: If a run has to be simulated again, and its code is no longer the same.
    """

    def __init__(self, study: StoredStudy, plan: Plan) -> None:
        self._study = study
        before = contents_of(study)
        plan = plan.with_runs(plan.config.runs, before.runs)
        self._contents = dataclasses.replace(
            plan.contents(), edition=before.edition, earlier=before.earlier
        )
        self._kept = list(self._kept_tasks())
        found = changes(study.manifest, plan.versions)
        changed = {key: line for key, line in found.items() if not key.startswith("metric ")}
        self._simulated = self._to_simulate(plan)
        self.notes = list(self._settle(changed))
        versions = plan.versions.with_commits(
            {k: code for k, code in stored_code(study.manifest).items() if k not in found}
        )
        self.plan = dataclasses.replace(plan, versions=versions).with_stored(
            study.manifest, changed
        )

    def _kept_tasks(self) -> Iterator[tuple[Patch, Source]]:
        """Yield each saved task that has its tracks."""
        for patch in patches(journal_of(self._study), self._contents):
            if patch.run >= self._study.config.keep_runs:
                return
            yield from ((patch, source) for source in patch.sources)

    def _to_simulate(self, plan: Plan) -> dict[Slot, str]:
        """Return the slots whose tracks cannot be used, and why."""
        old = Data(self._study.manifest)
        new = Data(plan.files())
        found: dict[Slot, str] = {}
        with_spreads = with_every_metric(self._study.summary).drop_nulls("anees")
        spread = set(with_spreads["point", "method"].rows())
        for _, source in self._kept:
            if not source.entry.has("covariances"):
                found |= {slot: _NO_COVARIANCES for slot in source.slots.values() if slot in spread}
        is_other_radius = plan.config.metrics.radius != self._study.config.metrics.radius
        for group in range(len(plan.groups)):
            experiment = plan.experiment(group)
            for point, _, number in experiment.outputs:
                lane = experiment.lanes[number]
                slot = Slot(point, lane.name)
                if other := old.other_content(point, new, point):
                    raise InputError(f"{self._study.location} ran on other data: {other}.")
                if old.other_fit(point, new, point, ["metrics.cutoff"]):
                    found[slot] = _REFITTED
                elif is_other_radius and lane.method.is_told_radius(
                    experiment.channels[lane.channel]
                ):
                    found[slot] = _TOLD
        return found

    def _settle(self, changed: Mapping[str, str]) -> Iterator[str]:
        """Refuse to simulate with code that has changed, and yield a note on what is left out."""
        slots = [slot for own in self._contents.slots or () for slot in own]
        methods = {slot.method for slot in slots}
        of_all = [line for key, line in changed.items() if key not in methods]
        kept = defaultdict[Slot, int](int)
        for _, source in self._kept:
            for slot in source.slots.values():
                kept[slot] += 1
        refusals = {}
        without = set()
        for slot in slots:
            if not (lines := [changed[slot.method]] if slot.method in changed else of_all):
                continue
            is_whole = kept[slot] == self._contents.runs[slot.point]
            reason = self._simulated.get(slot) if is_whole else _NOT_KEPT
            if reason == _NO_COVARIANCES:
                del self._simulated[slot]
                without.add(slot.method)
            elif reason:
                refusals[slot.method] = f"{slot.method}: {reason}; and {lines[0]}"
        if refusals:
            has_code = any(key in stored_code(self._study.manifest) for key in changed)
            cure = "Give --stored-code, or restore the code" if has_code else "Run the study anew"
            raise InputError(
                f"{self._study.location}: some runs would have to be simulated again, and their "
                f"code is no longer the same. {cure}.\n  " + "\n  ".join(refusals.values())
            )
        for method in sorted(without):
            yield (
                f"WARNING: {self._study.location} lacks the covariances of {method}, whose code "
                "has changed since. So its anees is left empty."
            )

    def fill(self, writer: FolderWriter, progress: Callable[[int, int], None]) -> None:
        """Begin the new folder, and save in it every run that can be scored from its tracks."""
        writer.begin(rescored_from=self._study.manifest["study_id"])
        self._copy_code(writer)
        plan, contents, *_ = writer.growth
        journal = Journal(writer.folder, METRICS | plan.own_metrics)
        form = Form(dict(journal.metrics), contents.points, contents.edition)
        done = {slot: set(runs.tolist()) for slot, runs in saved_runs(journal, contents).items()}
        slicers = {name: Slicer(name) for name in ("steps", "timing", *KEPT_TABLES)}
        for count, (whole, source) in enumerate(self._kept, 1):
            slots = {
                saved: now
                for saved, now in source.slots.items()
                if now not in self._simulated and whole.run not in done.get(now, ())
            }
            if slots:
                patch = Patch(contents, whole.run, whole.group)
                patch.sources.append(source._replace(slots=slots))
                journal.add(self._batch(patch, slicers, form))
            progress(count, len(self._kept))

    def _copy_code(self, writer: FolderWriter) -> None:
        folder = folder_of(self._study)
        for key, code in self.plan.versions.code.items():
            if key in self.plan.idle and self.plan.config.keep_code:
                for path in filter(folder.has, (f"{code.folder}/{name}" for name in code.files)):
                    writer.folder.write(path, folder.read(path))

    def _batch(self, patch: Patch, slicers: Mapping[str, Slicer], form: Form) -> bytes:
        try:
            steps = list(self._steps(patch, slicers))
        except InputError:
            raise
        except Exception as error:
            raise StudyError(
                f"run {patch.run} cannot be scored: {Fault.of(error).cause}"
            ) from error
        names = [name for name in ("timing", *KEPT_TABLES) if patch.holders(name)]
        copied = {name: patch.frame(slicers[name]) for name in names}
        machine = patch.sources[0].entry.machine or ""
        return encode_batch({Task(patch.run, patch.group): {"steps": steps}}, form, machine, copied)

    def _steps(self, patch: Patch, slicers: Mapping[str, Slicer]) -> Iterator[Block]:
        [source] = patch.sources
        experiment = self.plan.experiment(patch.group, set(patch.slots))
        world = world_of(experiment.config, patch.run, self.plan.recorded(patch.group))
        judge = Judge(experiment, *world)
        steps = source.by_slot(slicers["steps"])
        kept = {name: source.by_slot(slicers[name]) for name in ("tracks", "covariances")}
        for output in sorted(experiment.outputs, key=lambda each: each.lane):
            slot = Slot(output.point, experiment.lanes[output.lane].name)
            if slot in steps:
                tables = {name: own[slot] for name, own in kept.items() if slot in own}
                columns = _scored(judge, experiment, output, steps[slot], tables)
                yield {**slot._asdict(), "run": patch.run, **columns}
