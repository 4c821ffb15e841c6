"""The programs that `dmot submit` and `dmot jobs fetch` run on a cluster's head.

This file is uploaded with the job, and started by `job.sh`. It needs only the standard library
until it has checked that the cluster has the client's version of the package. Fetching works
between versions, and so takes from the cluster's package nothing but `studies.folder`.
"""

import base64
import difflib
import json
import os
import signal
import sys
import time
from pathlib import Path
from typing import Any

_COLLECTED_WITHIN = 120  # Seconds. The client asks for the log at least every five.


def results_location(out: str) -> str:
    """Put a relative folder under `DMOT_RESULTS`: a job's own folder does not outlive it."""
    if "://" in out or os.path.isabs(os.path.expanduser(out)):
        return os.path.expanduser(out)
    root, mark, query = os.environ.get("DMOT_RESULTS", "~/dmot-results").partition("?")
    return f"{os.path.expanduser(root).rstrip('/')}/{out}{mark}{query}"


def _run(request: dict[str, Any]) -> int:
    from dmot_ray import __version__ as version

    if version != request["version"]:
        print(
            f"Error: the cluster has dmot-ray version {version}, and the client has "
            f"{request['version']}. Install the same on both."
        )
        return 2
    if request["mlflow"]:
        os.environ.setdefault("MLFLOW_TRACKING_URI", request["mlflow"])
    sys.path.insert(0, str(Path("dmot-plugins-sent").absolute()))
    from dmot_ray.cli.main import main

    return main(
        ["run-planned", ".", results_location(request["out"]), *["--tune"] * request["tune"]]
    )


def _by_stem(sizes: dict[str, int]) -> dict[str, dict[str, int]]:
    """Group the saved runs' files. Those that belong together are named alike up to a dot."""
    groups: dict[str, dict[str, int]] = {}
    for name, size in sizes.items():
        if name.startswith("runs/"):
            groups.setdefault(name.partition(".")[0], {})[name] = size
    return groups


def _is_written_first(name: str) -> bool:
    return name in ("config.yaml", "reference.parquet") or name.startswith("code/")


def _listing(folder: Any, manifest: bytes) -> dict[str, int]:
    """Return the sizes of the files to send, the manifest first. The study may be running.

    A look at a folder may miss a file, and yet see one that was written later. So of a running
    study only those groups of files are sent that are the same at two looks.
    """
    sizes = folder.sizes()
    if json.loads(manifest)["status"] == "running":
        earlier = _by_stem(sizes)
        sizes = {name: size for name, size in sizes.items() if _is_written_first(name)}
        for stem, files in _by_stem(folder.sizes()).items():
            if files == earlier.get(stem):
                sizes.update(files)
    sizes.pop("manifest.json", None)
    return {"manifest.json": len(manifest), **sizes}


def _nearest(root: Any, out: str) -> str:
    """Name the folders under `DMOT_RESULTS` that were most probably meant."""
    names = difflib.get_close_matches(out, root.names(), n=10, cutoff=0)
    return f" The nearest names in {root} are: {', '.join(names)}." if names else ""


def _hand_over(piece: bytearray) -> None:
    """Print bytes, and take them out of the log again once the client has stopped this job."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        for low in range(0, len(piece), 45_000):
            print(f"data:{base64.b64encode(piece[low : low + 45_000]).decode()}")
        print("end", flush=True)
        time.sleep(_COLLECTED_WITHIN)
    finally:
        os.ftruncate(sys.stdout.fileno(), 0)


def _send(request: dict[str, Any], offset: int) -> int:
    """Print a piece of one stream: a line of JSON that lists the files, then the files.

    The request for a later piece brings that list back, as the folder may have grown meanwhile.
    """
    from dmot_ray.studies.folder import Folder

    os.remove("request.json")  # Ray keeps a job's folder, and this may list very many files.
    folder, end = Folder(results_location(request["out"])), offset + request["piece"]
    if not folder.has("manifest.json"):
        hint = _nearest(Folder(results_location("")), request["out"])
        print(f"the cluster has no results in {folder}.{hint}")
        return 1
    manifest = folder.read("manifest.json")  # Once, since the study may end at any moment.
    sizes = request.get("sizes") or _listing(folder, manifest)
    listing = json.dumps(sizes).encode() + b"\n"
    piece, position = bytearray(listing[offset:end]), len(listing)
    for name, size in sizes.items():
        low, high = max(offset - position, 0), min(end - position, size)
        if low < high:
            piece += (
                manifest[low:high]
                if name == "manifest.json"
                else folder.read(name, low, high - low)
            )
        position += size
    _hand_over(piece)
    return 0


def _look(request: dict[str, Any]) -> int:
    """Print, as JSON, the names of a folder's files, and any manifest and config."""
    from dmot_ray.studies.folder import Folder

    os.remove("request.json")
    folder = Folder(results_location(request["out"]))
    names = list(folder.sizes())
    heads = [name for name in ("manifest.json", "config.yaml") if name in names]
    texts = {name: folder.read(name).decode(errors="replace") for name in heads}
    _hand_over(bytearray(json.dumps({"names": names, "texts": texts}).encode()))
    return 0


if __name__ == "__main__":
    asked = json.loads(Path("request.json").read_text())
    if sys.argv[1] == "send":
        sys.exit(_send(asked, int(sys.argv[2])))
    sys.exit(_run(asked) if sys.argv[1] == "run" else _look(asked))
