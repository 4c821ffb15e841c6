"""Run the presets of which the manual has a table, and print those tables.

The same --out resumes, and holds each study's report and figures.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

import dmot_ray

Run = Callable[[str, str, dict[str, Any]], pl.DataFrame]
"""From a study's name, its preset and its settings, to its means."""

PUBLISHED = {
    "hetero-35": {
        "tc-ospa2": (21.81, 49.50),
        "dbscan-unweighted": (20.85, 53.14),
        "dbscan-wgl": (20.86, 50.98),
        "meanshift-unweighted": (20.80, 52.02),
        "meanshift-wgl": (20.78, 50.23),
        "cdp-unweighted": (18.96, 50.59),
        "cdp-wgl": (18.86, 46.03),
        "ms-lmb": (16.46, 26.47),
    },
    "taxi-sf": {
        "tc-ospa2": (29.72, 50.28),
        "dbscan-unweighted": (29.12, 55.74),
        "dbscan-wgl": (29.29, 52.53),
        "meanshift-unweighted": (29.21, 60.43),
        "meanshift-wgl": (29.28, 56.61),
        "cdp-unweighted": (28.71, 53.64),
        "cdp-wgl": (28.66, 49.88),
        "ms-lmb": (22.90, 29.77),
    },
}
"""The OSPA and OSPA(2) in the tables of Chen et al."""

AS_PUBLISHED = {"metrics.norm": "manhattan", "fusion.dbscan.engine": "compiled"}
LOSSES = {
    0: "A delay of 1 step, and no loss",
    0.2: "The same, with `loss: 0.2`",
    0.4: "`loss: 0.4`",
    0.6: "`loss: 0.6`",
}


def line(*cells: str) -> str:
    """Return a row of a table."""
    return f"| {' | '.join(cells)} |"


def quoted(names: Iterable[str]) -> list[str]:
    """Return names as code."""
    return [f"`{name}`" for name in names]


def with_interval(row: dict[str, Any], metric: str) -> str:
    """Return a mean with its 95% interval."""
    return f"{row[metric]:.2f} ± {row[f'{metric}_ci95']:.2f}"


def errors(means: pl.DataFrame, method: str) -> list[str]:
    """Return a method's OSPA / OSPA(2) at each sweep point."""
    own = means.filter(method=method).sort("point")
    return [f"{ospa:.1f} / {ospa2:.1f}" for ospa, ospa2 in own["ospa", "ospa2"].rows()]


def widest(*studies: pl.DataFrame) -> str:
    """Return the largest half-width of any error's 95% interval, as the last row of a table."""
    width = max(each["ospa_ci95", "ospa2_ci95"].to_numpy().max() for each in studies)
    return line("*Widest 95% interval of all*", f"±{width:.1f} m")


def beside_the_paper(run: Run, preset: str, settings: dict[str, Any]) -> Iterator[str]:
    """Yield our errors and the published ones."""
    yield line("method", "OSPA", "paper", "OSPA(2)", "paper")
    for row in run(preset, preset, AS_PUBLISHED | settings).rows(named=True):
        theirs = [f"{each:.2f}" for each in PUBLISHED[preset].get(row["method"], ())] or ["", ""]
        ours = [with_interval(row, metric) for metric in ("ospa", "ospa2")]
        yield line(f"`{row['method']}`", ours[0], theirs[0], ours[1], theirs[1])


def densities(run: Run) -> Iterator[str]:
    """Yield the rules for densities, on the runs of the paper's first table."""
    yield line("method", "OSPA", "OSPA(2)", "ANEES", "bytes a step")
    settings = AS_PUBLISHED | {"fusion.methods": "gci-lmb,aa-lmb"}
    for row in run("densities", "hetero-35", settings).rows(named=True):
        ours = [with_interval(row, metric) for metric in ("ospa", "ospa2")]
        yield line(
            f"`{row['method']}`", *ours, f"{row['anees']:.2f}", f"{row['bytes_per_step']:,.0f}"
        )


def by_network(
    run: Run, name: str, settings: dict[str, Any], cells: Callable[[pl.DataFrame], list[str]]
) -> Iterator[str]:
    """Yield a row for each loss of `lossy-network`, and one for `node-failures`."""
    lossy = run(f"{name}-lossy", "lossy-network", settings)
    for loss, title in LOSSES.items():
        yield line(title, *cells(lossy.filter(pl.col("network.loss") == loss)))
    failures = run(f"{name}-failures", "node-failures", settings)
    yield line("`node-failures`", *cells(failures))
    yield widest(lossy, failures)


def gossip(run: Run) -> Iterator[str]:
    """Yield the errors and the label agreement of the distributed filters."""
    methods = ["gossip-lmb", "flood-lmb", "aa-lmb", "gci-lmb"]

    def cells(means: pl.DataFrame) -> list[str]:
        rows = (means.filter(method=method).row(0, named=True) for method in methods)
        return ["{ospa:.1f} / {ospa2:.1f} / {label_agreement:.2f}".format(**row) for row in rows]

    yield line("network", *quoted(methods))
    yield from by_network(run, "gossip", {"runs": 3, "fusion.methods": methods}, cells)


def hold(run: Run) -> Iterator[str]:
    """Yield the OSPA(2) of the track-level methods, without `hold` and with it."""
    columns = [("cdp-wgl", 0), ("cdp-wgl", 5), ("tc-ospa2", 0), ("tc-ospa2", 5), ("anchored", 5)]

    def cells(means: pl.DataFrame) -> list[str]:
        rows = (means.filter(method=name, **{"network.hold": steps}) for name, steps in columns)
        return [f"{row['ospa2'].item():.1f}" for row in rows]

    yield line("network", "`cdp-wgl`", "with `hold`", "`tc-ospa2`", "with `hold`", "`anchored`")
    yield from by_network(run, "hold", {"sweep.network.hold": [0, 5]}, cells)


def radio(run: Run) -> Iterator[str]:
    """Yield each method's errors at each bit rate."""
    methods = ["ms-lmb", "mesh-lmb", "sink-lmb", "gossip-lmb", "flood-lmb", "anchored", "cdp-wgl"]
    methods += ["meanshift-wgl", "tc-ospa2", "aa-lmb"]
    means = run("radio", "radio-mesh", {"fusion.methods": methods})
    rates = means.sort("point")["network.radio.bitrate"].unique(maintain_order=True)
    yield line("bit/s", *(f"{rate:,.0f}" for rate in rates))
    for method in methods:
        yield line(f"`{method}`", *errors(means, method))
    yield widest(means)


def flaws(run: Run) -> Iterator[str]:
    """Yield each method's errors at each size of the sensors' biases."""
    means = run("flaws", "flawed-sensors", {})
    unaware = {"tracker.bias_std": 0, "tracker.azimuth_bias_std_deg": 0, "fusion.methods": "ms-lmb"}
    unlearnt = run("flaws-unlearnt", "flawed-sensors", unaware)
    yield line("method", "bias 0 m", "5 m", "10 m", "20 m")
    yield line("`ms-lmb`, learning the biases", *errors(means, "ms-lmb"))
    yield line("`ms-lmb`, not learning them", *errors(unlearnt, "ms-lmb"))
    for method in ("anchored", "tc-ospa2", "cdp-wgl"):
        yield line(f"`{method}`", *errors(means, method))
    yield widest(means, unlearnt)


TABLES: dict[str, Callable[[Run], Iterator[str]]] = {
    "simulated": lambda run: beside_the_paper(run, "hetero-35", {}),
    "taxis": lambda run: beside_the_paper(run, "taxi-sf", {"data.path": given.sf}),
    "densities": densities,
    "gossip": gossip,
    "hold": hold,
    "radio": radio,
    "flaws": flaws,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("table", choices=TABLES)
parser.add_argument("--sf", metavar="PATH", help="the cabspotting folder, for the table taxis")
parser.add_argument("--placement", default="auto")
parser.add_argument("--out", type=Path, default=Path("results/presets"))


def means_of(name: str, preset: str, settings: dict[str, Any]) -> pl.DataFrame:
    """Run a study, and return its means."""
    own = settings | {"placement": given.placement}
    return dmot_ray.run_study(preset, own, out=given.out / name, mlflow=False, quiet=True).means()


if __name__ == "__main__":
    given: argparse.Namespace = parser.parse_args()
    for each in TABLES[given.table](means_of):
        print(each, flush=True)
