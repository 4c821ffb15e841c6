"""Measure strong and weak scaling over cores and placements, on this machine or on a cluster.

    python jobs/scaling.py --out scaling
    ray job submit --working-dir . -- python jobs/scaling.py --out /ABSOLUTE/DIR

Each measurement is a study of its own under --out, so the same command resumes. Numbers of cores
that the machines do not have are projected, and marked so. docs/scaling.md has the method.
"""

import argparse
import io
import logging
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
import pyarrow.fs
from matplotlib.figure import Figure

import dmot_ray
from dmot_ray.runtime.machine import this_machine

MOST_NODES = 10_000
MOST_RUNS = 100_000
SHARES = {"runs": 8, "packed": 100, "actor-per-node": 8}  # The runs, or the nodes, of each core.
WAYS = {
    "runs": "whole runs side by side, each in one actor",
    "packed": "one run, its nodes packed into an actor on each core",
    "actor-per-node": "one run, with an actor for each node",
}


class Case(NamedTuple):
    """One measurement. Strong scaling keeps the work, and weak scaling the work of each core."""

    scaling: str
    way: str
    cores: int
    nodes: int
    runs: int


def cases(way: str, counts: list[int]) -> Iterator[Case]:
    """Yield a way's measurements.

    The fixed work is that of the most cores, as far as one core can do it in minutes and one
    machine can hold its actors.
    """
    fixed = min(max(counts), {"runs": 64, "packed": 32, "actor-per-node": 4}[way])
    for cores in counts:
        for scaling, share in (("strong", fixed), ("weak", cores)):
            if way == "runs":
                case = Case(scaling, way, cores, 100, SHARES[way] * share)
            else:
                case = Case(scaling, way, cores, SHARES[way] * share, 1)
            if cores <= (case.runs if way == "runs" else case.nodes):
                yield case


def reach(way: str) -> int:
    """Return the most cores that a way can use."""
    return (MOST_RUNS if way == "runs" else MOST_NODES) // SHARES[way]


def cores_at_hand(wanted: list[int], wait: float) -> int:
    """Return the cores there are. A cluster is joined, and asked to grow for as long as it does."""
    if not os.environ.get("RAY_ADDRESS"):
        return this_machine().cpus
    import ray

    ray.init(logging_level=logging.ERROR, log_to_driver=False)
    groups = [ray.util.placement_group([{"CPU": 1}]) for _ in range(max(wanted))]
    have, grown = 0, time.monotonic()
    while have < max(wanted) and time.monotonic() - grown < wait:
        if (now := int(ray.cluster_resources().get("CPU", 0))) > have:
            have, grown = now, time.monotonic()
        time.sleep(1)
    for group in groups:
        ray.util.remove_placement_group(group)
    return have


def measure(case: Case, repeat: int, given: argparse.Namespace) -> dict[str, Any]:
    """Run a case; return the seconds from its first run's start to its last one's end."""
    settings: dict[str, Any] = {
        "name": f"{case.way}-{case.nodes}-nodes-{case.runs}-runs-{case.cores}-cores-{repeat}",
        "placement": "auto" if case.way == "runs" else case.way,
        **{"nodes": case.nodes, "runs": case.runs, "cores": case.cores, "keep_runs": 0},
        **{"fusion.methods": given.methods, "sweep": {}},
    }
    root, mark, query = given.out.partition("?")
    out = f"{root.rstrip('/')}/{settings['name']}{mark}{query}"
    print(f"{settings['name']} ...", flush=True)
    timing = dmot_ray.run_study(given.config, settings, out=out, mlflow=False, quiet=True).table(
        "timing"
    )
    starts, ends = timing["started"], timing["started"] + timing["wall_s"]
    changes = pl.DataFrame(
        {"at": pl.concat([starts, ends]), "by": pl.concat([timing["cores"], -timing["cores"]])}
    )
    return {
        **case._asdict(),
        "cores_used": changes.sort("at", "by")["by"].cum_sum().max(),
        "actors": timing["actors"].max(),
        "seconds": ends.to_numpy().max() - starts.to_numpy().min(),
    }


def with_efficiency(measured: pl.DataFrame) -> pl.DataFrame:
    """Add the speed-up over one core, in work done a second, and its share of the ideal one."""
    alone = pl.col("seconds").filter(pl.col("cores") == 1).first().over("scaling", "way")
    ratio = alone / pl.col("seconds")
    speed_up = pl.when(pl.col("scaling") == "weak").then(ratio * pl.col("cores")).otherwise(ratio)
    return measured.with_columns(speed_up=speed_up, efficiency=speed_up / pl.col("cores"))


def projected(measured: pl.DataFrame, counts: list[int]) -> Iterator[dict[str, Any]]:
    """Yield Amdahl's law beyond the measurements: efficiency = 1 / (1 + s (cores - 1)).

    The serial share s is that of the largest measurement (Karp and Flatt), and at least 0.
    """
    largest = measured.filter(pl.col("cores") == pl.col("cores").max().over("scaling", "way"))
    for row in largest.filter(pl.col("cores") > 1).drop_nulls("efficiency").iter_rows(named=True):
        serial = max((1 / row["efficiency"] - 1) / (row["cores"] - 1), 0)
        for cores in (count for count in counts if row["cores"] < count <= reach(row["way"])):
            efficiency = 1 / (1 + serial * (cores - 1))
            keys = {"scaling": row["scaling"], "way": row["way"], "cores": cores}
            yield {
                **keys,
                "speed_up": cores * efficiency,
                "efficiency": efficiency,
                "source": "projection",
            }


def draw(table: pl.DataFrame) -> bytes:
    """Return speed-up and efficiency against cores as a PDF; projections are dotted."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for row, scaling in zip(figure.subplots(2, 2), ("strong", "weak"), strict=True):
        for axes, column in zip(row, ("speed_up", "efficiency"), strict=True):
            for (way,), line in table.filter(scaling=scaling).group_by("way", maintain_order=True):
                known, colour = line.filter(source="measured"), f"C{list(WAYS).index(str(way))}"
                axes.plot(line["cores"], line[column], ":", color=colour)
                axes.plot(known["cores"], known[column], "o-", color=colour, label=way)
            axes.plot([], [], "k:", label="projection, not measured")
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter("{x:g}")
            label = "Speed-up" if column == "speed_up" else "Efficiency"
            axes.set(xlabel="Cores", ylabel=label, title=f"{scaling.capitalize()} scaling")
        row[0].set_yscale("log", base=2)
        row[0].yaxis.set_major_formatter("{x:g}")
        row[1].set_ylim(bottom=0)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(content := io.BytesIO(), format="pdf")
    return content.getvalue()


def save(out: str, files: dict[str, bytes]) -> None:
    """Write files into a folder or a URI."""
    system, root = pyarrow.fs.FileSystem.from_uri(
        out if "://" in out else Path(out).absolute().as_uri()
    )
    for name, content in files.items():
        with system.open_output_stream(f"{root.rstrip('/')}/{name}") as stream:
            stream.write(content)


def main(given: argparse.Namespace) -> None:
    """Measure, project, print and save."""
    counts, rows = sorted({1, *given.cores}), []
    have = cores_at_hand(counts, given.wait)
    print(f"There are {have} cores; more than that are projected.", flush=True)
    for repeat in range(given.repeats):  # In turns, so that a drift of speed hits all alike.
        for way in given.ways:
            possible = [count for count in counts if count <= min(max(have, 1), reach(way))]
            for case in cases(way, possible):
                try:
                    rows.append(measure(case, repeat, given))
                except dmot_ray.InputError as error:  # Such as of more actors than fit.
                    if not rows:
                        raise
                    print(f"Left out: {error}")
    medians = (
        pl.DataFrame(rows)
        .group_by(Case._fields, maintain_order=True)
        .agg(pl.col("cores_used", "actors").min(), pl.col("seconds").median())
    )
    short = pl.col("cores_used") < pl.col("cores")
    for way, cores in medians.filter(short).select("way", "cores").unique().rows():
        print(f"Left out: {way} was not given all of {cores} cores.")
    measured = with_efficiency(medians.filter(~short).drop("cores_used")).with_columns(
        source=pl.lit("measured")
    )
    table = pl.concat([measured, pl.DataFrame(projected(measured, counts))], how="diagonal_relaxed")
    table = table.sort("scaling", pl.col("way").cast(pl.Enum(list(WAYS))), "cores")
    save(given.out, {"scaling.csv": table.write_csv().encode(), "scaling.pdf": draw(table)})
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=160):
        pl.Config.set_tbl_formatting("ASCII_MARKDOWN").set_tbl_hide_column_data_types()
        pl.Config.set_tbl_hide_dataframe_shape()
        print(table.with_columns(pl.selectors.float().round(2)).cast(pl.String).fill_null(""))
    print(*(f"{way}: {WAYS[way]}." for way in given.ways), sep="\n")


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("config", nargs="?", default="network-size", help="any that `nodes` can resize")
parser.add_argument("--out", default="scaling", help="a folder that outlives the job, or a URI")
parser.add_argument("--cores", type=int, nargs="+", default=[2**power for power in range(11)])
parser.add_argument("--ways", nargs="+", choices=WAYS, default=list(WAYS))
parser.add_argument("--methods", default="cdp-wgl,anchored")
parser.add_argument("--repeats", type=int, default=3, help="of each measurement, for its median")
parser.add_argument("--wait", type=float, default=120, help="seconds for a cluster to grow further")

if __name__ == "__main__":
    try:
        main(parser.parse_args())
    except (dmot_ray.InputError, dmot_ray.StudyError) as error:
        parser.exit(2 if isinstance(error, dmot_ray.InputError) else 1, f"Error: {error}\n")
