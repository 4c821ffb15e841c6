"""Check that this version gives the results of another commit, to 1e-9.

One run is made of every preset, of some settings that no preset has, and of two presets on every
placement. All stored tables are compared, but for times. It exits with 1 if any differs.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import polars as pl
from polars.testing import assert_frame_equal

import dmot_ray
from benchmarks.versions import Variables, versions
from dmot_ray.methods import METHODS
from dmot_ray.studies.stored.tables import TABLES

Case = tuple[str, dict[str, Any]]
"""A preset, and its settings."""

_DATA = {
    "autoferry": ("detections.path", "detections/autoferry-4"),
    "cmc": ("detections.path", "detections/cmc2-frcnn"),
    "graph-weight": ("data.path", "cabspotting"),
    "mrclam": ("detections.path", "detections/mrclam6"),
    "own-data": ("data.path", "porto/train.1k.csv"),
    "own-detections": ("detections.path", "detections/autoferry-2"),
    "taxi-porto": ("data.path", "porto/train.1k.csv"),
    "taxi-sf": ("data.path", "cabspotting"),
    "v2v4real": ("detections.path", "detections/v2v4real-0"),
}
_ROUGH = {
    "loss": 0.2,
    "burst_loss": 0.1,
    "delay": 1,
    "jitter": 1,
    "hop_limit": 2,
    "byte_budget": 900,
    "hold": 2,
    "outages": [{"start": 5, "steps": 4, "nodes": [0]}],
    "partitions": [{"start": 12, "steps": 3, "share": 0.5}],
}
_OTHER_SETTINGS: dict[str, dict[str, Any]] = {
    "all-methods": {},
    "rough": {"network": _ROUGH, "fusion.rounds": 2},
    "few-connected": {"network": {"connected": 3, "outages": _ROUGH["outages"]}},
    "covariances": {"fusion.share_covariances": True, "fusion.cdp.distance": "mahalanobis"},
    "history": {"fusion.cdp.distance": "history", "fusion.dbscan.engine": "compiled"},
    "turns": {"tracker.motion": "constant-turn", "metrics.visible_only": True},
    "unscented": {"tracker": {"motion": "constant-turn", "filter": "ukf"}, "steps": 20},
    "learning": {
        "tracker": {"bias_std": 5, "miss_length": 3, "exact_limit": 1},
        "sensors.0.scan_period": 2.5,
        "sensors.1.scan_period": 0.4,
        "sensors.*.bias_std": 5,
        "network": {"delay": 1, "loss": 0.1},
        "steps": 30,
    },
}
_STUDY = """
import dmot_ray, json, sys
preset, settings, out = json.loads(sys.argv[1])
dmot_ray.run_study(preset, settings, out=out, mlflow=False, quiet=True)
"""


def cases(data: Path | None, known: Collection[str]) -> Iterator[tuple[str, Case]]:
    """Yield each case's name, and the case. Presets that need data are left out without it.

    Only the methods and presets that are `known` to both versions are used.
    """
    methods = [name for name in METHODS if name in known]
    for name, settings in _OTHER_SETTINGS.items():
        yield name, ("quickstart", {"fusion.methods": methods, **settings})
    for preset in (name for name in dmot_ray.list_presets() if name in known):
        if preset not in _DATA:
            yield preset, (preset, {})
        elif data:
            key, path = _DATA[preset]
            yield preset, (preset, {key: str(data.absolute() / path)})
    for placement in ("auto", "packed", "actor-per-node"):
        for preset in ("quickstart", "hetero-35"):
            yield f"{preset}-{placement}", (preset, {"placement": placement})
        rough = {"fusion.methods": methods, **_OTHER_SETTINGS["rough"]}
        yield f"rough-{placement}", ("quickstart", {**rough, "placement": placement})


def _run(case: Case, variables: Variables, out: Path) -> dmot_ray.Results:
    preset, settings = case
    if not (out / "summary.parquet").exists():
        out.parent.mkdir(parents=True, exist_ok=True)  # Ray imports from where it is started.
        request = json.dumps([preset, {"runs": 1, "placement": "inline", **settings}, str(out)])
        command = [sys.executable, "-P", "-W", "ignore", "-c", _STUDY, request]
        subprocess.run(command, env=variables, cwd=out.parent, check=True)
    return dmot_ray.Results(out)


def differences(old: dmot_ray.Results, new: dmot_ray.Results) -> Iterator[str]:
    """Yield a line for each table in which any of the old columns has changed."""
    for name in TABLES:
        before = old.table(name).drop(pl.selectors.contains("_ms"))
        if name != "timing" and (len(before) or name != "covariances"):  # Format 7 has none.
            try:
                after = new.table(name).select(before.columns)
                assert_frame_equal(before, after, rel_tol=1e-9, abs_tol=1e-9)
            except (AssertionError, pl.exceptions.ColumnNotFoundError) as error:
                yield f"{name}: {str(error).splitlines()[0]}"


def main() -> int:
    """Print a line for each case, and return the exit code."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("cases", nargs="*", help="by default, all")
    parser.add_argument("--data", type=Path, help="the folder of public data")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the commit's results")
    given = parser.parse_args()
    changed = False
    with versions(given.commit) as (before, now), tempfile.TemporaryDirectory() as scratch:
        listing = [sys.executable, "-P", "-m", "dmot_ray", "list"]
        lines = subprocess.check_output(listing, env=before, text=True).splitlines()
        every = dict(cases(given.data, [line.split()[0] for line in lines if line.strip()]))
        if unknown := set(given.cases) - set(every):
            parser.error(f"there is no case {min(unknown)}; choose from {', '.join(every)}")
        kept = (given.keep or Path(scratch)).absolute() / given.commit
        for name in given.cases or every:
            old = _run(every[name], before, kept / name)
            new = _run(every[name], now, Path(scratch, "now", name))
            found = list(differences(old, new))
            print(f"{name}: {'; '.join(found) or 'the same'}", flush=True)
            changed |= bool(found)
    return int(changed)


if __name__ == "__main__":
    sys.exit(main())
