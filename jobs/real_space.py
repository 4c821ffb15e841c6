"""Track the real recordings of docs/space.md, and print their scores.

The folder holds `detections/drone3`, `detections/uwb` and `other/OpenSky_Plane_States.csv`. Each
half of a recording of detections is a study of its own, with the preset `own-detections`.
"""

import argparse
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyproj
from numpy.typing import NDArray
from scipy.optimize import least_squares

import dmot_ray

METHODS = ["ms-lmb", "gossip-lmb", "mesh-lmb"]
FOLLOWED = 1.0
"""A track within so many metres follows the object. Any other is a ghost."""
CLOSE = 5000.0
"""Aircraft cross if they are within so many metres on the ground."""
_LATEST = 0.05  # Seconds between a detection and an instant that it counts for.
Floats = NDArray[np.float64]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("sets", nargs="*", default=("drone3", "uwb", "opensky"))
parser.add_argument("--out", type=Path, default=Path("results/real-space"))


class Instants(NamedTuple):
    """Times of the truth at which enough sensors see the object, and the error of each alone."""

    times: Floats
    errors: Floats


def _at(rows: pl.DataFrame, times: Floats, columns: list[str]) -> Floats:
    """Return some columns, joined by lines, at some times; NaN without near rows around."""
    own = rows["time"].to_numpy()
    after = np.clip(np.searchsorted(own, times), 1, len(own) - 1)
    is_near = np.maximum(np.abs(own[after] - times), np.abs(times - own[after - 1])) <= _LATEST
    values = np.column_stack([np.interp(times, own, rows[name]) for name in columns])
    return np.where(is_near[:, None], values, np.nan)


def triangulated(folder: Path) -> Instants:
    """Return the errors of the points nearest to all cameras' rays, where there are two or more."""
    truth = pl.read_csv(folder / "truth.csv")
    detections = pl.read_csv(folder / "detections.csv")
    times = truth["time"].to_numpy()
    normal, pull = np.zeros((len(times), 3, 3)), np.zeros((len(times), 3))
    for camera in pl.read_csv(folder / "sensors.csv").iter_rows(named=True):
        rows = detections.filter(sensor=camera["sensor"])
        bearing, elevation = _at(rows, times, ["bearing", "elevation"]).T
        azimuth = bearing + camera["heading"]
        level = np.cos(elevation)
        ray = np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])
        across = np.nan_to_num(np.eye(3) - ray[:, :, None] * ray[:, None])
        normal += across
        pull += across @ [camera[axis] for axis in "xyz"]
    seen = np.trace(normal, axis1=1, axis2=2) > 3
    points = np.linalg.solve(normal[seen], pull[seen, :, None])[:, :, 0]
    errors = np.linalg.norm(points - truth.select("x", "y", "z").to_numpy()[seen], axis=1)
    return Instants(times[seen], errors)


def _range_errors(point: Floats, anchors: Floats, ranges: Floats) -> Floats:
    return np.asarray(np.linalg.norm(anchors - point, axis=1) - ranges)


def trilaterated(folder: Path) -> Instants:
    """Return the errors of least squares on the ranges of each instant, in the plane."""
    anchors = pl.read_csv(folder / "sensors.csv").sort("sensor").select("x", "y").to_numpy()
    truth = pl.read_csv(folder / "truth.csv")
    scans = pl.read_csv(folder / "detections.csv").group_by("time").agg("sensor", "range")
    both = truth.join(scans, on="time").filter(pl.col("sensor").list.len() > 2).sort("time")
    errors = []
    for row in both.iter_rows(named=True):
        given = (anchors[row["sensor"]], np.array(row["range"]))
        point = least_squares(_range_errors, anchors.mean(axis=0), args=given).x
        errors.append(np.hypot(point[0] - row["x"], point[1] - row["y"]))
    return Instants(both["time"].to_numpy(), np.array(errors))


def one_tag(folder: Path, tag: int, out: Path) -> Path:
    """Write the recording of one of the tags, and return its folder."""
    out.mkdir(parents=True, exist_ok=True)
    pl.read_csv(folder / "detections.csv").filter(tag=tag).write_csv(out / "detections.csv")
    pl.read_csv(folder / "truth.csv").filter(id=tag).write_csv(out / "truth.csv")
    shutil.copyfile(folder / "sensors.csv", out / "sensors.csv")
    return out


def _with_errors(tracks: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    axes = [axis for axis in "xyz" if axis in truth.columns]
    squares = pl.sum_horizontal((pl.col(axis) - pl.col(f"{axis}_right")) ** 2 for axis in axes)
    return tracks.join(truth, on="step").with_columns(error=squares.sqrt())


def _longest_ghost(rows: pl.DataFrame) -> int:
    """Return the most steps in a row in which one track does not follow the object."""
    nearest = pl.col("error") == pl.col("error").min().over("step")
    ghosts = rows.filter(~nearest | (pl.col("error") > FOLLOWED)).sort("track", "step")
    spells = ghosts.select("track", spell=pl.col("step") - pl.int_range(pl.len()))
    return max(spells.group_by("track", "spell").len()["len"].to_list(), default=0)


def figures(tracks: pl.DataFrame, truth: pl.DataFrame, times: Floats) -> dict[str, float]:
    """Return a method's errors and its share followed at some times, and its ghosts at any."""
    rows = _with_errors(tracks, truth)
    clock = truth["time"].to_numpy()
    steps = truth["step"].to_numpy()[np.searchsorted((clock[1:] + clock[:-1]) / 2, times)]
    nearest = rows.group_by("step").agg(pl.col("error").min())
    errors = nearest.filter(pl.col("step").is_in(steps.tolist()))["error"].to_numpy()
    return {
        "median": float(np.median(errors)),
        "p95": float(np.quantile(errors, 0.95)),
        "followed": float(np.sum(errors <= FOLLOWED) / len(set(steps.tolist()))),
        "ghost": _longest_ghost(rows) * float(np.median(np.diff(clock))),
        "labels": tracks["track"].n_unique(),
    }


def _run(config: str, settings: dict[str, Any], out: Path) -> dmot_ray.Results:
    shutil.rmtree(out, ignore_errors=True)
    settings = {"placement": "inline", **settings}
    return dmot_ray.run_study(config, settings, out=out, mlflow=False, quiet=True)


def halves(folder: Path, dimensions: int, alone: Instants, out: Path) -> Iterator[str]:
    """Yield the rows of a recording's table."""
    times = pl.read_csv(folder / "detections.csv")["time"].to_numpy()
    middle = (times.min() + times.max()) / 2
    for half, start, end in (("first", times.min(), middle), ("second", middle, times.max())):
        within = (start <= alone.times) & (alone.times <= end)
        median, p95 = np.quantile(alone.errors[within], [0.5, 0.95])
        yield f"| {half} | each instant alone | {median:.3f} | {p95:.3f} | | | | |"
        for method in METHODS:
            settings = {"detections.path": folder, "dimensions": dimensions}
            settings |= {"data.start": start, "data.end": end, "fusion.methods": method}
            began = time.perf_counter()
            results = _run("own-detections", settings, out / f"{folder.name}-{half}-{method}")
            pace = (end - start) / (time.perf_counter() - began)
            own = figures(results.table("tracks"), results.table("truth"), alone.times[within])
            cells = "{median:.3f} | {p95:.3f} | {followed:.1%} | {ghost:.2f} | {labels}".format(
                **own
            )
            yield f"| {half} | `{method}` | {cells} | {pace:.1f} |"


def crossings(truth: pl.DataFrame, ground: float) -> pl.DataFrame:
    """Return the step at which each two aircraft are nearest, if that is within `ground` m."""
    pairs = truth.join(truth, on="step", suffix="_2").filter(pl.col("track") < pl.col("track_2"))
    apart = ((pl.col("x") - pl.col("x_2")) ** 2 + (pl.col("y") - pl.col("y_2")) ** 2).sqrt()
    pairs = pairs.with_columns(apart=apart, above=(pl.col("z") - pl.col("z_2")).abs())
    nearest = pairs.sort("apart").unique(["track", "track_2"], keep="first")
    return nearest.filter(pl.col("apart") < ground, pl.col("above") > 150)


def _stay_apart(exported: pl.DataFrame, names: list[str], met: pl.DataFrame) -> int:
    """Count the crossings around which each aircraft keeps one track of its own."""
    kept = 0
    for step, *both in met.select("step", "track", "track_2").iter_rows():
        around = exported.filter(pl.col("step").is_between(step - 5, step + 5))
        own = [set(around.filter(object=names[each])["track"]) for each in both]
        kept += len(own[0]) == len(own[1]) == 1 and own[0] != own[1]
    return kept


def _off_the_file(exported: pl.DataFrame, file: pl.DataFrame) -> tuple[Floats, Floats]:
    """Return how far exported rows are from their aircraft's own degrees, and from its heights."""
    ground, height = [], []
    for (name,), rows in exported.drop_nulls("object").group_by("object"):
        own = file.filter(icao24=str(name).partition("#")[0]).sort("lastposupdate")
        seconds = rows["time"].dt.epoch("ms").to_numpy() / 1000
        lon, lat, z = (
            np.interp(seconds, own["lastposupdate"], own[column])
            for column in ("lon", "lat", "geoaltitude")
        )
        given = rows.select("lon", "lat").to_numpy().T
        ground.append(pyproj.Geod(ellps="WGS84").inv(lon, lat, *given)[2])
        height.append(np.abs(rows["height"].to_numpy() - z))
    return np.concatenate(ground), np.concatenate(height)


def aircraft(path: Path, out: Path) -> Iterator[str]:
    """Yield the rows of the aircraft's table."""
    file = pl.read_csv(path, schema_overrides={"icao24": pl.String})
    radars = {"sensors.0.kind": "radar", "sensors.0.azimuth_std_deg": 0.1}
    for name, changes in (("as it is", {}), ("with radars", radars)):
        settings = {"data.path": path, "dimensions": 3, "runs": 1, **changes}
        settings["fusion.methods"] = ["ms-lmb", "anchored", "cdp-wgl"]
        results = _run("own-data", settings, out / f"opensky-{name.replace(' ', '-')}")
        names = results.manifest["inputs"][0]["track_ids"]
        met = crossings(results.table("truth"), CLOSE)
        for method, idf1 in results.means().select("method", "idf1").iter_rows():
            exported = dmot_ray.export(results, method=method)
            ground, height = map(np.median, _off_the_file(exported, file))
            apart = f"{_stay_apart(exported, names, met)} of {len(met)}"
            yield f"| {name} | `{method}` | {idf1:.3f} | {apart} | {ground:.0f} | {height:.0f} |"
    truth = dmot_ray.export(results, table="truth").rename({"track": "object"})
    ground, height = map(np.median, _off_the_file(truth, file))
    yield f"| | the truth | | | {ground:.2f} | {height:.2f} |"


def tables(folder: Path, sets: list[str], out: Path) -> Iterator[str]:
    """Yield the lines of each set's table."""
    head = "| half | | median (m) | 95% (m) | followed | longest ghost (s) | labels | × real time |"
    if "drone3" in sets:
        path = folder / "detections/drone3"
        yield from ("\ndrone3\n", head)
        yield from halves(path, 3, triangulated(path), out)
    if "uwb" in sets:
        path = one_tag(folder / "detections/uwb", 0, out / "uwb")
        yield from ("\nuwb\n", head)
        yield from halves(path, 2, trilaterated(path), out)
    if "opensky" in sets:
        yield "\nOpenSky\n\n| `own-data` | | IDF1 | stay apart | off the file (m) | in height (m) |"
        yield from aircraft(folder / "other/OpenSky_Plane_States.csv", out)


if __name__ == "__main__":
    arguments = parser.parse_args()
    for line in tables(arguments.folder, arguments.sets, arguments.out):
        print(line, flush=True)
