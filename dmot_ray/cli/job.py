"""The two programs that `dmot submit` and `dmot jobs fetch` run on a cluster's head.

This file is uploaded with the job, and started by `job.sh`. It needs only the standard library
until it has checked that the cluster has the client's version of the package. Fetching works
between versions, and so takes from the cluster's package nothing but `studies.folder`.
"""

import base64
import json
import os
import sys
from pathlib import Path
from typing import Any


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
    sys.path.insert(0, str(Path("plugins").absolute()))
    from dmot_ray.cli.main import main

    return main(
        ["run-planned", ".", results_location(request["out"]), *["--tune"] * request["tune"]]
    )


def _listing(folder: Any, manifest: bytes) -> dict[str, int]:
    """Return the sizes of the files to send, the manifest first. The study may be running.

    A run's steps are written last. So the other files of each run whose steps were there at a
    first look are all there at a second.
    """
    first, sizes = folder.sizes(), folder.sizes()
    del sizes["manifest.json"]
    running = json.loads(manifest)["status"] == "running"
    whole = {name.partition(".")[0] for name in first if name.endswith(".steps.parquet")}
    return {"manifest.json": len(manifest)} | {
        name: size
        for name, size in sizes.items()
        if not running or name == "config.yaml" or name.partition(".")[0] in whole
    }


def _send(request: dict[str, Any], offset: int) -> int:
    """Print a piece of one stream: a line of JSON that lists the files, then the files.

    The request for a later piece brings that list back, as the folder may have grown meanwhile.
    """
    from dmot_ray.studies.folder import Folder

    folder, end = Folder(results_location(request["out"])), offset + request["piece"]
    if not folder.has("manifest.json"):
        print(f"the cluster has no results in {folder}.")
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
    for low in range(0, len(piece), 45_000):
        print(f"data:{base64.b64encode(piece[low : low + 45_000]).decode()}")
    return 0


if __name__ == "__main__":
    asked = json.loads(Path("request.json").read_text())
    sys.exit(_run(asked) if sys.argv[1] == "run" else _send(asked, int(sys.argv[2])))
