"""How a plan continues the study that a folder holds, or why it cannot."""

import dataclasses
import secrets
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.config.loading import flat
from dmot_ray.config.sweep import own_runs
from dmot_ray.errors import InputError
from dmot_ray.numerics.types import Ints
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.planning.revisions import changes
from dmot_ray.studies.running.matching import (
    FREE_KEYS,
    ONLY_GROWS,
    Matcher,
    changed_keys,
)
from dmot_ray.studies.stored.code import stored_revisions
from dmot_ray.studies.stored.contents import Contents, Edition, Slot
from dmot_ray.studies.stored.results import StoredStudy, contents_of
from dmot_ray.studies.stored.tables import values_label


class Growth(NamedTuple):
    """A plan, fitted to what its folder has.

    Attributes:
        plan: With each point's runs, and the stored revisions of the methods that will not run.
        contents: Of the study from now on.
        least: The runs that each point had when the study was last finished.
        tentative: The `methods` and `points` added since it was last complete, which may still
            be given up.
        notes: What the user should know before it runs.
    """

    plan: Plan
    contents: Contents
    least: list[int]
    tentative: dict[str, list[Any]]
    notes: list[str]


def _refuse(study: StoredStudy, reasons: Sequence[str]) -> InputError:
    lines = "\n  ".join(list(dict.fromkeys(reasons))[:20])
    if any(line.startswith(("metrics.", "metric ")) for line in reasons):
        lines += "\n`dmot rescore` gives the same runs under other metrics."
    return InputError(
        f"{study.location}: holds another study. Give a new --out, or mend:\n  {lines}"
    )


def _edition(study: StoredStudy, plan: Plan, saved: Collection[Slot]) -> Edition:
    """Return what becomes of a study's points and methods. Only tentative ones can be given up."""
    matcher = Matcher(study, plan)
    tentative = _tentative(study)
    dropped = sorted(set(tentative["methods"]) - plan.methods)
    methods = defaultdict(list)
    for point, method in saved:
        if method not in dropped:
            methods[point].append(method)
    points: list[int | None] = [None] * len(matcher.stored)
    reasons = []
    for point in sorted(range(len(points)), key=lambda point: point in tentative["points"]):
        points[point], why = matcher.find(point, methods[point])
        if (number := points[point]) is not None:
            now = plan.points[number].config.fusion.methods
            lost = [name for name in methods[point] if name not in now]
            reasons += [f"fusion.methods lacks {name}; {ONLY_GROWS}" for name in lost]
        elif point not in tentative["points"]:
            reasons += why
    if reasons:
        raise _refuse(study, reasons)
    return Edition(points, dropped)


def _with_runs(study: StoredStudy, plan: Plan, was: Mapping[int, int]) -> Plan:
    """Give each point its runs. `was` has the stored number of each point that is not new."""
    before = study.config
    had = contents_of(study).runs
    values = [point.values for point in plan.points]
    named = own_runs(plan.config, values)
    named_before = own_runs(before, study.manifest["points"])
    usual = before.runs if plan.others_keep and named else plan.config.runs
    reasons = []
    most = max((had[old] for old in was.values() if old not in named_before), default=0)
    if study.finished and usual < most:
        reasons.append(f"runs is {most} there and {usual} here; it may only grow")
    runs = [named.get(point, usual) for point in range(len(values))]
    for point, old in was.items():
        if point in named and study.finished and named[point] < had[old]:
            there = f"at {values_label(values[point])} is {had[old]} there"
            reasons.append(f"runs {there} and {named[point]} here; it may only grow")
        elif point not in named and plan.others_keep:
            runs[point] = had[old]
        elif point not in named and old in named_before:
            runs[point] = max(runs[point], named_before[old])
    if reasons:
        raise _refuse(study, reasons)
    return plan.with_runs(usual, runs)


def _lacking(contents: Contents, saved: Mapping[Slot, Ints]) -> set[str]:
    """Return the methods that lack any of their runs."""
    return {
        slot.method
        for slots in contents.slots or ()
        for slot in slots
        if not np.isin(np.arange(contents.runs[slot.point]), saved.get(slot, ())).all()
    }


def changed_code(study: StoredStudy, plan: Plan, begun: Collection[str]) -> dict[str, str]:
    """Say how the code has changed, of the methods that have `begun` and of what all share."""
    changed = changes(study.manifest, plan.versions) if begun else {}
    return {key: line for key, line in changed.items() if key in begun or key not in plan.methods}


def _check_idle(
    study: StoredStudy, plan: Plan, changed: Mapping[str, str], begun: set[str], lacking: set[str]
) -> None:
    """A method that has changed keeps its runs, and can get no more.

    That is allowed only beside a method that was added after the change, so that a plain repeat
    with edited code is never answered with the old code's figures.
    """
    excused = plan.methods if plan.methods - begun else set(study.manifest.get("idle", ()))
    if refused := [key for key in changed if key in lacking or key not in excused]:
        cures = _cures(refused, _tentative(study)["methods"], plan)
        raise _refuse(study, [*(changed[key] for key in refused), *cures])


def _tentative(study: StoredStudy) -> dict[str, list[Any]]:
    return dict(study.manifest.get("tentative", {"methods": [], "points": []}))


def _cures(changed: Sequence[str], tentative: Collection[str], plan: Plan) -> Iterator[str]:
    if any(key in plan.versions.code for key in changed):
        yield (
            "(--stored-code goes on with the code that the folder keeps. A new version of a method "
            "can be added under another name, while the old one needs no more runs.)"
        )
    for key in (key for key in changed if key in tentative):
        yield f"(Leave {key} out of fusion.methods once to give up its unfinished runs.)"


def _is_same_work(study: StoredStudy, plan: Plan) -> bool:
    free = set(FREE_KEYS) - {"fusion.methods"}
    same_config = not changed_keys(flat(study.config), flat(plan.config), free)
    stored = stored_revisions(study.manifest)
    same_code = all(stored.get(key) == own for key, own in plan.versions.revisions.items())
    same_points = study.manifest["points"] == [point.values for point in plan.points]
    return same_config and same_code and same_points


def fresh(plan: Plan) -> Growth:
    """Return the start of a study in an empty folder."""
    least = list(plan.least_runs or [0] * len(plan.points))
    return Growth(plan, plan.contents(), least, {"methods": [], "points": []}, [])


def grow(study: StoredStudy, plan: Plan, saved: Mapping[Slot, Ints]) -> Growth:
    """Fit a plan to a study that has `saved` some runs of each slot.

    Raises:
        InputError: If a mean would mix two settings or two versions, or lose runs.
    """
    if plan.reference and plan.reference.about["study_id"] == study.manifest["study_id"]:
        raise InputError("metrics.reference_study is this study itself; leave the key out.")
    before = contents_of(study)
    change = _edition(study, plan, saved)
    was = {now: old for old, now in enumerate(change.points) if now is not None}
    plan = _with_runs(study, plan, was)
    earlier = {name: each.followed_by(change) for name, each in before.earlier.items()}
    earlier[before.edition] = change
    contents = dataclasses.replace(plan.contents(), edition=secrets.token_hex(4), earlier=earlier)
    renumbered = ((contents.present(before.edition, slot), runs) for slot, runs in saved.items())
    kept = {slot: runs for slot, runs in renumbered if slot}

    floors = before.runs if study.finished else study.manifest.get("least_runs")
    least = [
        min(floors[was[point]], runs) if floors and point in was else 0
        for point, runs in enumerate(contents.runs)
    ]
    begun = {slot.method for slot in kept}
    listed = plan.methods
    open_ = _tentative(study)
    tentative: dict[str, list[Any]] = {
        "methods": sorted(name for name in listed if name not in begun or name in open_["methods"]),
        "points": [p for p in range(len(least)) if p not in was or was[p] in open_["points"]],
    }
    idle = changed_code(study, plan, begun)
    if idle and plan.config.precision:  # An idle method holds each point to the runs that it has.
        runs = [had or most for had, most in zip(least, contents.runs, strict=True)]
        contents = dataclasses.replace(contents, runs=runs)
    _check_idle(study, plan, idle, begun, _lacking(contents, kept))
    plan = plan.with_stored(study.manifest, idle)
    if _is_same_work(study, plan):
        contents = dataclasses.replace(contents, edition=before.edition, earlier=before.earlier)
    notes = [
        f"WARNING: {line}. It is not run again, so its figures are still those of the earlier code."
        for line in idle.values()
    ]
    return Growth(plan, contents, least, tentative, notes)
