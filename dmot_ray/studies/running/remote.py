"""Sending a planned study to a cluster, and bringing its results back. No disk is shared."""

import contextlib
import json
import os
import secrets
import tempfile
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path
from typing import IO

import dmot_ray
from dmot_ray.errors import InputError, StudyError
from dmot_ray.runtime.jobs import JobsClient
from dmot_ray.runtime.loaded import UNPACKED
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan, save_plan
from dmot_ray.studies.running.copies import (
    HEADS,
    MAX_UPLOAD,
    Copies,
    as_running,
    has_all_runs,
    has_gone_further,
    is_ours,
)
from dmot_ray.studies.running.writer import mark_outdated
from dmot_ray.studies.stored.results import StoredStudy
from dmot_ray.studies.stored.tuning import Tuning, is_tuning
from dmot_ray.text import redact

_PIECE = 24_000_000  # Bytes of results that one job brings back.
_SENT = "folder"  # In a job's upload, the files of the sender's results folder.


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
            name for name in names if not is_ours(name) or (not here and name != "config.yaml")
        ):
            raise InputError(
                f"the cluster's {out} holds other files, such as {foreign[0]}. Give a new --out."
            )
        yield Copies(here, here, names)
        return
    with tempfile.TemporaryDirectory(prefix="dmot-cluster-") as scratch:
        for name in HEADS:
            Path(scratch, name).write_bytes(found["texts"].get(name, "").encode())
        try:
            theirs = (Tuning if is_tuning(scratch) else StoredStudy)(scratch)
            is_ahead = bool(here and has_gone_further(out, here, theirs))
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
                content = json.dumps(as_running(json.loads(content))).encode()
            folder.write(name, content)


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
        for name in (name for name in names if name.startswith("runs/") or name in HEADS):
            Folder(scratch).write(name, content(name))
        if not has_all_runs(scratch, local.given):
            raise InputError(
                f"{local}: has more runs than the cluster's copy. Fetch to a new --out."
            )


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
        names = list(filter(is_ours, sizes))  # Others are not a study's.

        def content(name: str) -> bytes:
            stream.seek(starts[name])
            return stream.read(sizes[name])

        manifest = json.loads(content("manifest.json"))
        if local.names() and earlier != manifest["study_id"]:
            raise InputError(f"{local}: holds other files. Fetch to a new --out.")
        with local.locked():
            _refuse_to_lose_runs(local, names, content)
            mark_outdated(local)
            local.write("manifest.json", json.dumps(as_running(manifest)).encode())
            for name in sorted(names, key=_turn):
                local.write(name, content(name))
