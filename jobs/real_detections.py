"""Run every method on the four sets of real detections, and print docs/real-detections.md's tables.

The folder holds one folder for each sequence, whose name starts with that of its preset.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

import dmot_ray

PRESETS = ("cmc", "v2v4real", "autoferry", "mrclam")
METHODS = ["ms-lmb", "gossip-lmb", "flood-lmb", "gci-lmb", "aa-lmb", "anchored", "tc-ospa2"]
METHODS += [
    f"{family}-{graph}"
    for family in ("cdp", "dbscan", "meanshift")
    for graph in ("wgl", "unweighted")
]
SCORES = ("mota", "idf1", "hota", "ospa")
HOLD = 5  # Steps, as in the preset `lossy-network`.

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("presets", nargs="*", default=PRESETS)
parser.add_argument("--out", type=Path, default=Path("results/real-detections"))
parser.add_argument("--loss", type=float, default=0.3, help="of the lossy network")


def by_node(results: dmot_ray.Results) -> pl.DataFrame:
    """Return the scores and the rows of truth of each sweep point, method and node."""
    groups = results.table("steps").group_by("point", "method", "node", maintain_order=True)
    return groups.agg(pl.col(SCORES).mean(), pl.col("objects").sum())


def sequence_rows(preset: str, path: Path, out: Path, loss: float) -> Iterator[pl.DataFrame]:
    """Yield a row for each method, and for each sensor alone."""
    settings: dict[str, Any] = {"detections.path": path, "placement": "inline", "keep_runs": 0}
    settings |= {"fusion.methods": [*METHODS, "local-only"]}
    settings |= {"sweep.network.loss": [0, loss], "network.hold": HOLD}
    folder = out / f"{path.name}-{preset}"
    results = dmot_ray.run_study(preset, settings, out=folder, mlflow=False, quiet=True)
    groups = results.manifest["inputs"][0]["fitted"]["sensors"]
    nodes, names = by_node(results), pl.Series([group["recorded"][0] for group in groups])
    alone = pl.col("method") == "local-only"
    fused = nodes.filter(~alone).group_by("point", "method", maintain_order=True).mean()
    yield fused.select("point", *SCORES, "objects", row=pl.format("`{}`", "method"))
    single = nodes.filter(alone, point=0)
    yield single.select(
        "point", *SCORES, "objects", row="sensor " + names.gather(single["node"]) + " alone"
    )


def table(rows: pl.DataFrame, loss: float) -> Iterator[str]:
    """Yield the lines of a set's table; `all` weights the sequences by their rows of truth."""
    weighted = (
        (pl.col(name) * pl.col("objects")).sum() / pl.col("objects").sum() for name in SCORES
    )
    pooled = rows.group_by("point", "row").agg(*weighted)
    sequences = rows["sequence"].unique(maintain_order=True).to_list()
    sequences = sequences if len(sequences) > 1 else []

    def pair(found: pl.DataFrame) -> str:
        return (
            " / ".join(f"{100 * found[name][0]:.1f}" for name in SCORES[:2]) if len(found) else ""
        )

    header = ["", *sequences, "all", "HOTA", "OSPA (m)", f"all, {loss:.0%} loss"]
    yield f"| {' | '.join(header)} |\n| --- |{' ---: |' * (len(header) - 1)}"
    for name in rows["row"].unique(maintain_order=True):
        whole = pooled.filter(point=0, row=name)
        cells = [pair(rows.filter(point=0, row=name, sequence=each)) for each in sequences]
        cells += [pair(whole), f"{100 * whole['hota'][0]:.1f}"]
        cells.append(f"{whole['ospa'][0]:.2f}")
        cells.append("" if "ms-lmb" in name else pair(pooled.filter(point=1, row=name)))
        yield f"| {name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    given = parser.parse_args()
    for each in given.presets:
        paths = sorted(given.folder.glob(f"{each}*"), key=lambda path: (len(path.name), path.name))
        if not paths:
            parser.error(f"{given.folder} has no folder whose name starts with {each}")
        parts = [
            part.cast({"objects": pl.Float64}).with_columns(sequence=pl.lit(path.name))
            for path in paths
            for part in sequence_rows(each, path, given.out, given.loss)
        ]
        print(f"\n{each}\n", *table(pl.concat(parts), given.loss), sep="\n", flush=True)
