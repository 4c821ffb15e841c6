"""Sending a planned study to a cluster, and bringing its results back. No disk is shared."""

import contextlib
import json
import os
import re
import secrets
import tempfile
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

import dmot_ray
from dmot_ray.config.sweep import sweep_points
from dmot_ray.errors import InputError, StudyError
from dmot_ray.metrics.registry import METRICS
from dmot_ray.numerics.types import Ints
from dmot_ray.runtime.jobs import JobsClient
from dmot_ray.runtime.loaded import UNPACKED
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan, save_plan
from dmot_ray.studies.running.growing import grow
from dmot_ray.studies.running.writer import growth_of, mark_outdated
from dmot_ray.studies.stored.code import is_plain_path
from dmot_ray.studies.stored.contents import Slot
from dmot_ray.studies.stored.journal import Journal
from dmot_ray.studies.stored.pieces import saved_runs
from dmot_ray.studies.stored.results import StoredStudy, contents_of, journal_of, open_results
from dmot_ray.studies.stored.tuning import Tuning, is_tuning
from dmot_ray.text import redact

MAX_UPLOAD = 95 << 20
_PIECE = 24_000_000  # Bytes of results that one job brings back.
_FILE_NAME = re.compile(r"((runs|report)/)?\w[\w.-]*")
_HEADS = ("manifest.json", "config.yaml")
_SENT = "folder"  # In a job's upload, the files of the sender's results folder.


def _is_ours(name: str) -> bool:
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
        sizes = {name: size for name, size in folder.sizes().items() if _is_ours(name)}
        names = [
            name for name in sizes.keys() - self.on_cluster if name.startswith(("runs/", "code/"))
        ]
        if sum(sizes[name] for name in names) > MAX_UPLOAD:
            raise InputError(
                f"{folder}: its runs have over {MAX_UPLOAD >> 20} MiB, which is more than a job "
                "can take along. Copy the folder to the cluster, or to a URI that both can reach."
            )
        if self.latest == self.here:
            names += _HEADS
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


def _is_ahead(out: str, here: str, copy: StoredStudy | Tuning) -> bool:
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


@contextlib.contextmanager
def look_at(out: str, here: str | None, client: JobsClient) -> Iterator[Copies]:
    """Ask a cluster what it has in a folder, and set that beside any copy that is `here`."""
    if redact(out) != out:
        raise InputError("--out holds credentials; set them on the cluster instead.")
    if here and Folder(here).has_driver():
        raise InputError(f"{here}: another driver is working on it. Wait for that, or stop it.")
    with _staged(out, unique=secrets.token_hex(8)) as staged:
        found = json.loads(client.output_of("sh dmot_job.sh look", staged))
    names = frozenset(found["names"])
    if "manifest.json" not in names:
        if foreign := sorted(
            name for name in names if not _is_ours(name) or (not here and name != "config.yaml")
        ):
            raise InputError(
                f"the cluster's {out} holds other files, such as {foreign[0]}. Give a new --out."
            )
        yield Copies(here, here, names)
        return
    with tempfile.TemporaryDirectory(prefix="dmot-cluster-") as scratch:
        for name in _HEADS:
            Path(scratch, name).write_bytes(found["texts"].get(name, "").encode())
        try:
            theirs = (Tuning if is_tuning(scratch) else StoredStudy)(scratch)
            is_ahead = bool(here and _is_ahead(out, here, theirs))
            yield Copies(here, here if is_ahead else scratch, names)
        except InputError as error:
            raise InputError(str(error).replace(scratch, f"the cluster's {out}")) from error


def take_in(upload: Path, out: str) -> None:
    """On the cluster, add to a results folder the files that a job has brought along."""
    sent = Folder(upload / _SENT)
    if not (names := sorted(sent.sizes(), key=_turn)):
        return
    folder = Folder(out)
    with folder.locked():
        for name in names:
            content = sent.read(name)
            if name == "manifest.json":  # The tables at the top are not sent.
                content = json.dumps(_as_running(json.loads(content))).encode()
            folder.write(name, content)


def _as_running(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return a manifest of a copy that is not whole yet. Its points keep the runs that they had."""
    is_finished = manifest["status"] != "running" and "runs" in manifest
    least = {"least_runs": manifest["runs"]} if is_finished else {}
    return {**manifest, **least, "status": "running"}


@contextlib.contextmanager
def _staged(out: str, **more: object) -> Iterator[Path]:
    """Yield a folder to upload, with the job's program and request."""
    uri = os.environ.get("MLFLOW_TRACKING_URI", "")
    shareable = uri.startswith(("http://", "https://")) and redact(uri) == uri
    request = {"version": dmot_ray.__version__, "out": out, "mlflow": uri if shareable else ""}
    with tempfile.TemporaryDirectory(prefix="dmot-job-") as scratch:
        for name in ("job.py", "job.sh"):  # Read as text, since a checkout may have CRLF.
            program = resources.files("dmot_ray").joinpath("cli", name).read_text(encoding="utf-8")
            Path(scratch, f"dmot_{name}").write_bytes(program.encode())
        Path(scratch, "request.json").write_text(json.dumps({**request, **more}))
        yield Path(scratch)


def send(plan: Plan, out: str, client: JobsClient, copies: Copies, *, tune: bool) -> str:
    """Start a study or a tuning on a cluster, and return the job's id."""
    shipment = plan.plugins
    if shipment.classes:
        raise InputError(f"to submit the plug-in {min(shipment.classes)}, move it into a module.")
    with _staged(out, tune=tune) as folder:
        save_plan(plan, folder)
        shipment.write(folder / f"{UNPACKED}sent")
        for name, content in copies.to_send():
            Folder(folder / _SENT).write(name, content)
        if sum(path.stat().st_size for path in folder.rglob("*")) > MAX_UPLOAD:
            raise InputError(
                f"the selected data is over {MAX_UPLOAD >> 20} MiB, with any files and runs that "
                "go along; lower data.max_objects or steps, or give --start and --end."
            )
        return client.submit(
            "sh dmot_job.sh run", folder, {"dmot.name": plan.config.name, "dmot.out": out}
        )


def _download(out: str, client: JobsClient, stream: IO[bytes]) -> None:
    """Write the stream of `cli/job.py` to a file, piece by piece."""
    sizes, length = None, _PIECE
    while length == _PIECE:
        # Ray would give an equal request the folder of an earlier job, which has used it up.
        with _staged(out, sizes=sizes, piece=_PIECE, unique=secrets.token_hex(8)) as staged:
            offset = stream.seek(0, os.SEEK_END)
            length = stream.write(client.output_of(f"sh dmot_job.sh send {offset}", staged))
        stream.seek(0)
        if not sizes and (line := stream.readline()).endswith(b"\n"):
            sizes = json.loads(line)


def _turn(name: str) -> tuple[bool, bool]:
    """Order files so that a copy which is cut short claims no more than it has.

    The manifest comes last. Where a run is several files, its steps say that it is whole.
    """
    return name == "manifest.json", ".steps." in name


def _refuse_to_lose_runs(local: Folder, names: list[str], content: Callable[[str], bytes]) -> None:
    """Refuse a copy that has gone on by itself, past what the cluster's files have."""
    if not {f"runs/{name}" for name in local.names("runs")}.difference(names):
        return
    with tempfile.TemporaryDirectory() as scratch:
        for name in (name for name in names if name.startswith("runs/") or name in _HEADS):
            Folder(scratch).write(name, content(name))
        if not _has_all_runs(scratch, local.given):
            raise InputError(
                f"{local}: has more runs than the cluster's copy. Fetch to a new --out."
            )


def _has_all_runs(copy: str, other: str) -> bool:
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


def bring_back(out: str, target: str, client: JobsClient) -> None:
    """Copy a results folder from a cluster. The target must be new, or an earlier copy of it."""
    if redact(out) != out:
        raise InputError("--folder holds credentials; set them on the cluster instead.")
    local = Folder(target)
    opened = Tuning if is_tuning(target) else StoredStudy
    earlier = opened(target).manifest["study_id"] if "manifest.json" in local.names() else None
    with tempfile.TemporaryFile() as stream:
        _download(out, client, stream)
        end = stream.seek(0, os.SEEK_END)
        stream.seek(0)
        sizes: dict[str, int] = json.loads(stream.readline())
        starts, position = {}, stream.tell()
        for name, size in sizes.items():
            starts[name], position = position, position + size
        if position != end:
            raise StudyError(f"{out} changed while it was being fetched; fetch it again.")
        names = list(filter(_is_ours, sizes))  # Others are not a study's.

        def content(name: str) -> bytes:
            stream.seek(starts[name])
            return stream.read(sizes[name])

        manifest = json.loads(content("manifest.json"))
        if local.names() and earlier != manifest["study_id"]:
            raise InputError(f"{local}: holds other files. Fetch to a new --out.")
        with local.locked():
            _refuse_to_lose_runs(local, names, content)
            mark_outdated(local)
            local.write("manifest.json", json.dumps(_as_running(manifest)).encode())
            for name in sorted(names, key=_turn):
                local.write(name, content(name))
