"""Compare `own-detections` with the presets made by hand, and print its tables in the docs.

`own-detections` is given only the cut-off. Its newer settings were chosen on one part of the
sequences, and the other part was held out.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import dmot_ray


class Set(NamedTuple):
    """Sequences of one kind: their preset, their cut-off in m, and the two parts."""

    preset: str
    cutoff: float
    chosen_on: tuple[str, ...]
    held_out: tuple[str, ...]


SETS = {
    "People, 4 cameras": Set("cmc", 1, ("cmc2-frcnn",), ("cmc1-frcnn", "cmc2-fairmot")),
    "People, 7 cameras": Set("cmc", 1, ("wildtrack until 49.75",), ("wildtrack from 50",)),
    "Cars": Set(
        "v2v4real", 2, ("v2v4real-0", "v2v4real-3", "v2v4real-7"), ("v2v4real-1", "v2v4real-5")
    ),
    "Boats": Set("autoferry", 20, ("autoferry-2", "autoferry-13"), ("autoferry-4", "autoferry-17")),
    "Robots": Set("mrclam", 1, ("mrclam6 until 392",), ("mrclam6 from 392",)),
}
METHODS = ["cdp-wgl", "tc-ospa2", "anchored", "gossip-lmb", "ms-lmb"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="with a folder for each sequence")


def scores(config: str, folder: Path, sequence: str, settings: dict[str, Any]) -> pl.DataFrame:
    """Return each method's scores on a sequence, or on a part of it, and the rows of truth."""
    name, *window = sequence.split()
    given = {"detections.path": folder / name, "placement": "inline", "keep_runs": 0, **settings}
    if window:
        given[{"from": "data.start", "until": "data.end"}[window[0]]] = float(window[1])
    with tempfile.TemporaryDirectory() as temporary:
        out = Path(temporary, "study")
        study = dmot_ray.run_study(config, given, out=out, mlflow=False, quiet=True)
        rows = study.table("steps").filter(method="ms-lmb")["objects"].sum()
        return study.summary.select("method", "mota", "idf1", rows=pl.lit(rows))


def cell(rows: pl.DataFrame, method: str = "ms-lmb") -> str:
    """Return MOTA / IDF1 in %, with the sequences weighted by their rows of truth."""
    own = rows.filter(method=method)
    weights = own["rows"].to_numpy()
    means = (100 * np.average(own[name].to_numpy(), weights=weights) for name in ("mota", "idf1"))
    return " / ".join(f"{mean:.1f}" for mean in means)


def lines(folder: Path) -> Iterator[str]:
    """Yield the table of `ms-lmb`, and then that of all methods on the held-out part."""
    by_method = ["", f"| held out | {' | '.join(f'`{name}`' for name in METHODS)} |"]
    yield "| set | part | its preset | `own-detections` | sequences |"
    for title, (preset, cutoff, *parts) in SETS.items():
        for part, sequences in zip(("chosen on", "held out"), parts, strict=True):
            alone = {"fusion.methods": "ms-lmb", "metrics.cutoff": cutoff}
            every = alone | {"fusion.methods": METHODS} if part == "held out" else alone
            by_hand = pl.concat(scores(preset, folder, each, alone) for each in sequences)
            own = [scores("own-detections", folder, each, every) for each in sequences]
            each = ", ".join(sequences)
            yield f"| {title} | {part} | {cell(by_hand)} | {cell(pl.concat(own))} | {each} |"
        by_method.append(f"| {title} | {' | '.join(cell(pl.concat(own), m) for m in METHODS)} |")
    yield from by_method


if __name__ == "__main__":
    for line in lines(parser.parse_args().folder):
        print(line, flush=True)
