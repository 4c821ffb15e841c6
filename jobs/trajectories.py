"""Measure the two centres and the lag, and print the tables of docs/trajectories.md.

The folder holds `coalescence` and `detections`.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
from own_detections import SETS, cell, scores

import dmot_ray
from dmot_ray import Results

CENTRES = ["ms-lmb", "ms-pmbm"]
_SEED = 2027  # Nothing was chosen on it.

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("tables", nargs="*", default=("meeting", "network", "real"))


def study(config: str, settings: dict[str, Any], out: str) -> Results:
    """Run a study in this process, so that its methods are timed side by side."""
    given = {"placement": "inline", "keep_runs": 0, **settings}
    return dmot_ray.run_study(config, given, out=Path(out, "study"), mlflow=False, quiet=True)


def _rms(values: pl.Series) -> str:
    return f"{(values**2).to_numpy().mean() ** 0.5:.2f}"


def _reference(folder: Path) -> str:
    """Score the published filter's own output."""
    rules: dict[str, Any] = {"cutoff": 10, "order": 2, "switch_cost": 1, "quiet": True}
    online, whole = [], []
    for run in sorted(folder.glob("run-*")):
        truth = run / "truth.csv"
        tracks = folder / "reference" / f"{run.name}-trajectories.csv"
        whole.append(dmot_ray.score(truth, tracks, **rules)["tgospa"])
        # With a label of its own for each estimate, and no cost to switch, this is GOSPA's RMS.
        estimates = pl.read_csv(folder / "reference" / f"{run.name}-online.csv")
        free: dict[str, Any] = {**rules, "switch_cost": 1e-6}
        online.append(dmot_ray.score(truth, estimates.with_row_index("id"), **free)["tgospa"])
    gospa, tgospa = (_rms(pl.Series(each)) for each in (online, whole))
    return f"| the ten runs | the published filter | {gospa} | | | {tgospa} | |"


def meeting(folder: Path) -> Iterator[str]:
    """Yield the table of four objects that meet: the ten shared runs, and simulated ones."""
    runs = [str(path) for path in sorted((folder / "coalescence").glob("run-*"))]
    lags = {"fusion.lag": [0, 5, "all"]}
    yield "| runs | filter | GOSPA | T-GOSPA | T-GOSPA, lag 5 s | T-GOSPA, lag all | a run (s) |"
    yield _reference(folder / "coalescence")
    for title, settings in (
        ("the ten runs", {"runs": 1, "sweep": {"detections.path": runs, **lags}}),
        ("100 simulated", {"seed": _SEED, "sweep": lags}),
    ):
        with tempfile.TemporaryDirectory() as out:
            steps = study("coalescence", settings, out).table("steps")
        for method in CENTRES:
            own = [steps.filter(pl.col("point") % 3 == k, method=method) for k in range(3)]
            errors = [_rms(own[0]["gospa"]), *(_rms(each["tgospa"]) for each in own)]
            seconds = 81 * own[2]["fusing_ms"].to_numpy().mean() / 1000
            yield f"| {title} | `{method}` | {' | '.join(errors)} | {seconds:.2f} |"


def network(_: Path) -> Iterator[str]:
    """Yield the table of 100 nodes, and of four nodes that watch objects meet."""
    methods = [*CENTRES, "gossip-lmb", "mesh-lmb", "anchored", "cdp-wgl"]
    four = [
        {"position": [x, y], "view": {"shape": "area"}, "noise_std": 2, "clutter_rate": 5}
        | {"detection_probability": 0.7}
        for x in (100, 200)
        for y in (100, 200)
    ]
    meet = {"sensors": four, "tracker.birth_position_std": 2, "fusion.at": [0]}
    yield "| scenario | method | OSPA | OSPA(2) | OSPA, lag 5 s | OSPA(2), lag 5 s | a step (ms) |"
    for preset, more in (("hetero-35", {}), ("coalescence", meet)):
        given = {"runs": 10, "seed": _SEED, "fusion.methods": methods, "metrics.switch_cost": None}
        with tempfile.TemporaryDirectory() as out:
            means = study(preset, {**given, **more, "sweep": {"fusion.lag": [0, 5]}}, out).means()
        for method in methods:
            online, revised = means.filter(method=method).sort("point").iter_rows(named=True)
            errors = [f"{row[name]:.2f}" for row in (online, revised) for name in ("ospa", "ospa2")]
            errors[2:] = errors[2:] if errors[2:] != errors[:2] else ["", ""]
            yield f"| `{preset}` | `{method}` | {' | '.join(errors)} | {online['fusing_ms']:.2f} |"


def real(folder: Path) -> Iterator[str]:
    """Yield MOTA / IDF1 of `own-detections` on the held-out sequences."""
    yield "| held out | `ms-lmb` | with `lag: all` | `ms-pmbm` | with `lag: all` |"
    for title, (_, cutoff, _, sequences) in SETS.items():
        given = {"fusion.methods": CENTRES, "metrics.cutoff": cutoff}
        by_lag = [
            pl.concat(
                scores("own-detections", folder / "detections", each, given | {"fusion.lag": lag})
                for each in sequences
            )
            for lag in (0, "all")
        ]
        yield f"| {title} | {' | '.join(cell(rows, m) for m in CENTRES for rows in by_lag)} |"


if __name__ == "__main__":
    arguments = parser.parse_args()
    for name in arguments.tables:
        table = {"meeting": meeting, "network": network, "real": real}[name]
        print(*table(arguments.folder), "", sep="\n", flush=True)
