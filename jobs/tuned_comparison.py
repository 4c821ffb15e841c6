"""Tune every built-in method with the same budget, and print the table of docs/tuning.md.

All search on the same runs, and are confirmed on the same fresh ones. The same --out resumes.
"""

import argparse
from pathlib import Path

import dmot_ray
from dmot_ray.methods import METHODS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("config", nargs="?", default="hetero-35")
parser.add_argument("--nodes", type=int, default=25, help="to which it is resized; 0 leaves it")
parser.add_argument("--trials", type=int, default=30, help="for each method")
parser.add_argument("--runs", type=int, default=30, help="of the confirmation")
parser.add_argument("--placement", default="auto")
parser.add_argument("--out", type=Path, default=Path("results/tuned-comparison"))


def row(method: str, tuning: dmot_ray.Tuning) -> tuple[float, str]:
    """Return a method's OSPA after tuning, and its line of the table."""
    scores = {each["metric"]: each for each in tuning.confirmation().rows(named=True)}
    cells = [
        f"{scores[metric][name]:.1f} ± {scores[metric][f'{name}_ci95']:.1f}"
        for metric in ("ospa", "ospa2")
        for name in ("start", "best")
    ]
    values = ", ".join(f"{value:g}" for value in tuning.best.values()) or "the start"
    return scores["ospa"]["best"], f"| `{method}` | {' | '.join(cells)} | {values} |"


if __name__ == "__main__":
    given, rows = parser.parse_args(), []
    settings = {"runs": given.runs, "placement": given.placement, "tune.trials": given.trials}
    settings |= {"nodes": given.nodes} if given.nodes else {}
    for name in METHODS:
        own = {**settings, "tune.method": name}
        rows.append(row(name, dmot_ray.tune(given.config, own, out=given.out / name, mlflow=False)))
    print("| method | OSPA before | after | OSPA(2) before | after | best values |")
    print("| --- | ---: | ---: | ---: | ---: | --- |")
    print(*(line for _, line in sorted(rows)), sep="\n")
