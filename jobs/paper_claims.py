"""Test the paper's claims under each reading of it, and print docs/paper-claims.md's tables.

A reading is a rule for labels that are claimed twice, and an assignment to cluster centres.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
from scipy import stats

import dmot_ray

FAMILIES = ("cdp", "dbscan", "meanshift")
METHODS = ["tc-ospa2", *(f"{f}-{graph}" for f in FAMILIES for graph in ("unweighted", "wgl"))]
RULES = ("keep", "first-free", "as-printed")
ASSIGNMENTS = ("constrained", "nearest-centre")
SETTINGS = {
    "metrics.norm": "manhattan",
    "keep_runs": 0,
    "fusion.methods": METHODS,
    "fusion.dbscan.engine": "compiled",  # The same clusters, sooner.
    "sweep": {
        "fusion.labels": RULES,
        "fusion.cdp.assignment": ASSIGNMENTS,
        "fusion.one_per_node": [True, False],
    },
}
# Each is a metric and a method, less any other method in the same run.
FIGURES = [
    *(("ospa2", f"{family}-wgl", f"{family}-unweighted") for family in FAMILIES),
    ("ospa2", "cdp-wgl", None),
    ("ospa2", "cdp-unweighted", None),
    ("ospa2", "tc-ospa2", None),
    *(("ospa2", "cdp-wgl", other) for other in ("tc-ospa2", "dbscan-wgl", "meanshift-wgl")),
    ("ospa", "cdp-wgl", None),
    *(("ospa", "cdp-wgl", other) for other in ("tc-ospa2", "dbscan-wgl", "meanshift-wgl")),
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/paper-claims"))
parser.add_argument("--runs", type=int, default=100)
parser.add_argument("--sf", metavar="PATH", help="the cabspotting folder, for taxi-sf")
parser.add_argument("--porto", metavar="PATH", help="Porto's train.csv, for taxi-porto")


def scenarios(sf: str | None, porto: str | None) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Yield each scenario's name, its preset and its own settings."""
    yield "hetero-35", "hetero-35", {}
    yield "hetero-50", "hetero-50", {}
    yield "hetero-35-agile", "hetero-35", {"objects.acceleration_std": 5}
    for preset, path in (("taxi-sf", sf), ("taxi-porto", porto)):
        if path:
            yield preset, preset, {"data.path": path}


def figure(runs: pl.DataFrame, metric: str, method: str, other: str | None) -> str:
    """Return a mean, or a paired difference, with its 95% interval."""
    values = runs.filter(method=method).sort("run")[metric].to_numpy()
    if other:
        values = values - runs.filter(method=other).sort("run")[metric].to_numpy()
    width = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{values.mean():{'+' if other else ''}.2f} ± {width:.2f}"


def table(summaries: dict[str, pl.DataFrame], chosen: tuple[str, str, str | None]) -> Iterator[str]:
    """Yield the lines of one figure's table: a row for each reading, a column for each scenario."""
    yield f"| labels | assignment | {' | '.join(summaries)} |"
    yield f"| --- | --- |{' ---: |' * len(summaries)}"
    for assignment in ASSIGNMENTS:
        for rule in RULES:
            # The printed assignment lets a cluster hold a node twice; so then may the others'.
            reading = {
                "fusion.labels": rule,
                "fusion.cdp.assignment": assignment,
                "fusion.one_per_node": assignment == "constrained",
            }
            cells = (figure(runs.filter(**reading), *chosen) for runs in summaries.values())
            yield f"| `{rule}` | `{assignment}` | {' | '.join(cells)} |"


if __name__ == "__main__":
    given = parser.parse_args()
    if given.runs < 2:
        parser.error("an interval needs --runs 2 or more")
    found = {
        name: dmot_ray.run_study(
            preset, {**SETTINGS, **own, "runs": given.runs}, out=given.out / name, mlflow=False
        ).summary
        for name, preset, own in scenarios(given.sf, given.porto)
    }
    for each in FIGURES:
        title = f"{each[0]}: {' - '.join(filter(None, each[1:]))}"
        print(f"\n{title}\n", *table(found, each), sep="\n")
