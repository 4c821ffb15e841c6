"""Two copies of one results folder, here and on a cluster: which of them has gone further."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dmot_ray.config.sweep import sweep_points
from dmot_ray.errors import InputError
from dmot_ray.metrics.registry import METRICS
from dmot_ray.numerics.types import Ints
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.running.growing import grow
from dmot_ray.studies.running.writer import growth_of
from dmot_ray.studies.stored.code import is_plain_path
from dmot_ray.studies.stored.contents import Slot
from dmot_ray.studies.stored.journal import Journal
from dmot_ray.studies.stored.pieces import saved_runs
from dmot_ray.studies.stored.results import StoredStudy, contents_of, journal_of, open_results
from dmot_ray.studies.stored.tuning import Tuning, is_tuning

MAX_UPLOAD = 95 << 20
_FILE_NAME = re.compile(r"((runs|report)/)?\w[\w.-]*")
HEADS = ("manifest.json", "config.yaml")


def is_ours(name: str) -> bool:
    """Say whether a results folder can have a file of some name."""
    return bool(_FILE_NAME.fullmatch(name)) or (name.startswith("code/") and is_plain_path(name))


class Copies(NamedTuple):
    """The folders that a job's `out` names, here and on the cluster.

    Attributes:
        here: This machine's, if it has one.
        latest: That of the two which has grown the furthest. Of the cluster's, it is a passing
            folder with only the manifest and the config.
        on_cluster: The names of the files there.
    """

    here: str | None = None
    latest: str | None = None
    on_cluster: frozenset[str] = frozenset()

    def check(self, plan: Plan) -> None:
        """Refuse a plan that cannot continue them, as far as this machine can tell."""
        if self.latest and self.latest == self.here:
            growth_of(open_results(self.here), plan)
        elif self.latest:
            study = open_results(self.latest)
            has_runs = any(name.startswith("runs/") for name in self.on_cluster)
            grow(study, plan, _probably_saved(study) if has_runs else {})

    def to_send(self) -> Iterator[tuple[str, bytes]]:
        """Yield the files that the cluster lacks, and from which a study goes on."""
        if not self.here:
            return
        folder = Folder(self.here)
        sizes = {name: size for name, size in folder.sizes().items() if is_ours(name)}
        names = [
            name for name in sizes.keys() - self.on_cluster if name.startswith(("runs/", "code/"))
        ]
        if sum(sizes[name] for name in names) > MAX_UPLOAD:
            raise InputError(
                f"{folder}: its runs have over {MAX_UPLOAD >> 20} MiB, which is more than a job "
                "can take along. Copy the folder to the cluster, or to a URI that both can reach."
            )
        if self.latest == self.here:
            names += HEADS
        yield from ((name, folder.read(name)) for name in names)


def _probably_saved(study: StoredStudy) -> dict[Slot, Ints]:
    """Return the runs of each slot, as far as a manifest tells. The job itself looks at them."""
    least = study.manifest.get("least_runs") or [0] * len(study.manifest["points"])
    counts = contents_of(study).runs if study.finished else [max(count, 1) for count in least]
    tentative = study.manifest.get("tentative", {}).get("methods", ())
    return {
        Slot(point, method): np.arange(counts[point])
        for point, (_, config) in enumerate(sweep_points(study.config, stored=True))
        for method in config.fusion.methods
        if method not in tentative
    }


def _editions(manifest: dict[str, Any]) -> tuple[str, set[str]]:
    """Return a study's present edition, and all that it has had."""
    present = manifest.get("edition", "")
    return present, {present, *manifest.get("earlier_editions", ())}


def has_gone_further(out: str, here: str, copy: StoredStudy | Tuning) -> bool:
    """Say whether this machine's copy has grown past the cluster's; refuse two that have parted."""
    local = (Tuning if is_tuning(here) else StoredStudy)(here)
    own = local.manifest
    theirs = copy.manifest
    if own["study_id"] != theirs.get("study_id"):
        raise InputError(f"{here} and the cluster's {out} are different studies. Give a new --out.")
    own_edition, own_past = _editions(own)
    their_edition, their_past = _editions(theirs)
    if own_edition == their_edition and isinstance(local, StoredStudy):
        assert isinstance(copy, StoredStudy)
        return local.finished and sum(contents_of(local).runs) > sum(contents_of(copy).runs)
    if own_edition in their_past:
        return False
    if their_edition not in own_past:
        raise InputError(
            f"{here} and the cluster's {out} have each grown in their own way. Copy {here} to a "
            "new name, and give that as --out."
        )
    return True


def as_running(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return a manifest of a copy that is not whole yet. Its points keep the runs that they had."""
    is_finished = manifest["status"] != "running" and "runs" in manifest
    least = {"least_runs": manifest["runs"]} if is_finished else {}
    return {**manifest, **least, "status": "running"}


def has_all_runs(copy: str, other: str) -> bool:
    """Say whether one copy of a study or a tuning has every run that another has."""
    if is_tuning(other):
        own, theirs = (
            {task for entry in Journal(Folder(each), METRICS) for task in entry.tasks}
            for each in (copy, other)
        )
        return own >= theirs
    study = open_results(copy)
    contents = contents_of(study)
    journal = journal_of(open_results(other))
    if not all(contents.knows(entry.edition) for entry in journal):
        return False
    had = saved_runs(journal_of(study), contents)
    wanted = saved_runs(journal, contents).items()
    return all(slot in had and np.isin(runs, had[slot]).all() for slot, runs in wanted)
