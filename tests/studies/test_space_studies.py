"""Studies in space from end to end: recordings, real data, `dmot export`, and the pictures."""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, scans_of, study

import dmot_ray
from dmot_ray import InputError, Results, export, load_config
from dmot_ray.cli.main import main
from dmot_ray.models.frames import Frame
from dmot_ray.scenario.layout import Mount, lay_out
from dmot_ray.scenario.truth import simulate_truth

slow = pytest.mark.slow
FLAT = {"steps": 12, "runs": 2, "fusion.methods": "cdp-wgl,local-only"}


@slow
def test_export_gives_the_users_ids_dates_and_degrees():
    times = np.arange(30) * 10
    rows = [
        {"name": name, "time": 1.7e9 + t, "lat": 41 + t / 1e4, "lon": lon}
        for name, lon in (("=cmd()", -8.6), ("007", -8.58))
        for t in times
    ]
    pl.DataFrame(rows).write_csv("ships.csv")
    results = study({"data.path": "ships.csv", "runs": 1, "dt": 10}, config="own-data")
    truth = export(results, table="truth").filter(track="007")
    assert truth["time"].dt.epoch("s").to_list() == (1.7e9 + times[:20]).tolist()
    np.testing.assert_allclose(
        truth.select("lat", "lon"), np.c_[41 + times / 1e4, 0 * times - 8.58][:20], atol=1e-8
    )
    assert main(["export", results.location, "--out", "tracks.csv", "--method", "anchored"]) == 0
    tracks = pl.read_csv("tracks.csv", infer_schema=False)
    assert set(tracks["object"].drop_nulls()) == {"'=cmd()", "'007"}
    assert tracks["time"][-1] == "2023-11-14T22:16:30Z"
    assert set(tracks["method"]) == {"anchored"}


def test_an_exported_table_in_degrees_is_read_with_its_heights_and_not_its_z():
    stored = ROOT / "tests/stored/format-9"
    for name in ("truth.geojson", "truth.csv"):
        export(stored, name, table="truth")
    assert dmot_ray.score("truth.geojson", "truth.csv", dimensions=3, quiet=True)["ospa"] < 0.05


@slow
def test_geojson_has_a_line_for_each_track_and_reads_back():
    results = study({**FLAT, "origin": [47.4, 8.5]})
    exported = export(results, "tracks.geojson")
    features = json.loads(Path("tracks.geojson").read_text())["features"]
    assert {each["properties"]["track"] for each in features} == set(exported["track"])
    longest = max(features, key=lambda each: len(each["properties"].get("coordTimes", ())))
    assert longest["geometry"]["coordinates"][0] == pytest.approx([8.5, 47.4], abs=0.02)
    dmot_ray.import_trajectories("tracks.geojson", "back.csv", {"origin": [47.4, 8.5]})
    back = (
        pl.read_csv("back.csv")
        .join(exported, on="track")
        .filter(pl.col("x") - pl.col("x_right") < 1e-3)
    )
    assert len(back) >= 0.9 * len(exported)


@slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"out": "t.geojson"}, "has no origin. Say where x = y = 0 is with --origin"),
        ({"out": "t.kml"}, "must end in .geojson"),
        ({"out": "stored/tracks.parquet"}, "are its own"),
        ({"run": 1}, "keep_runs is 1"),
        ({"run": 5}, "there is no run 5"),
        ({"point": 3}, "there is no point 3"),
        ({"method": "cdp"}, "Did you mean 'cdp-wgl'"),
        ({"node": 99}, "--node 99"),
        ({"origin": [122, 37]}, "swapped"),
    ],
)
def test_a_mistake_in_an_export_is_named(options, message, flat_study):
    Path("stored").symlink_to(flat_study)
    with pytest.raises(InputError, match=message):
        export("stored", **options)


@pytest.fixture(scope="module")
def flat_study(tmp_path_factory):
    return study(FLAT, tmp_path_factory.mktemp("flat") / "out").location


@pytest.mark.parametrize("number", range(1, 11))
def test_the_folders_of_all_formats_can_be_exported(number):
    stored = Results(ROOT / f"tests/stored/format-{number}")
    exported = export(stored)
    whose = exported.select("method", "node").row(0, named=True)
    assert (
        exported["x"].to_list()
        == stored.table("tracks").filter(run=0, point=0, **whose)["x"].to_list()
    )


def test_a_folder_of_format_9_opens_whole():
    stored = Results(ROOT / "tests/stored/format-9")
    assert stored.table("terrain")["top"].max() == pytest.approx(44, abs=0.1)
    assert {"z", "vz"} < set(stored.table("tracks").columns)
    assert stored.table("detections")["elevation"].count() > 0
    assert export(stored)["height"].min() > 400


def record(config, folder, stated=None):
    """Write a simulated run as a recording. `stated` gives the noise of some rows."""
    truth = simulate_truth(config, 0)
    sites = lay_out(config, 0)
    models = [Mount(config, site)(None).model for site in sites]
    rows = [
        {
            "time": step * config.dt,
            "sensor": node,
            **dict(zip(models[node].column_names, z, strict=True)),
        }
        for step, scans in enumerate(scans_of(config, truth))
        for node, _, _, measured in scans
        for z in measured.tolist()
    ]
    axes = config.state_space.axis_names
    Path(folder).mkdir()
    detections = pl.DataFrame(rows, infer_schema_length=None)
    (stated(detections) if stated else detections).write_csv(f"{folder}/detections.csv")
    places = pl.DataFrame([site.position for site in sites], axes, orient="row")
    places.with_row_index("sensor").write_csv(f"{folder}/sensors.csv")
    true = pl.DataFrame(truth.positions, axes)
    true.with_columns(time=truth.steps * config.dt, id=truth.labels).write_csv(
        f"{folder}/truth.csv"
    )


def replayed(folder, dimensions, **settings):
    given = {"detections.path": folder, "dimensions": dimensions, "metrics.cutoff": 20}
    given |= {"fusion.methods": "ms-lmb", "placement": "inline", **settings}
    return dmot_ray.run_study("own-detections", given, mlflow=False, quiet=True)


def scene(sensor, count=3, dimensions=3):
    area = {"x": [-400, 400], "y": [-400, 400], **({"z": [40, 200]} if dimensions == 3 else {})}
    return load_config({
        "dimensions": dimensions, "steps": 200, "dt": 0.5, "area": area,
        "objects": {"count": count, "speed": [4, 8], "manoeuvres": {"stop": 0}},
        "sensors": [{"grid": {"rows": 2, "columns": 3}, "view": {"range": 1200}, **sensor}],
    })  # fmt: skip


@slow
@pytest.mark.parametrize(
    ("sensor", "count", "dimensions", "fitted"),
    [
        ({"kind": "angles", "azimuth_std_deg": 0.2}, 3, 3, {"azimuth_std_deg": 0.2}),
        ({"kind": "angles", "azimuth_std_deg": 0.1, "clutter_rate": 4}, 1, 3, {"clutter_rate": 4}),
        ({"kind": "range", "noise_std": 1, "clutter_rate": 0.3}, 2, 2, {"noise_std": 1}),
        ({"kind": "radar", "noise_std": 2, "range_rate_std": 0.4}, 3, 3, {"range_rate_std": 0.4}),
        ({"kind": "radar", "elevation": False, "noise_std": 2}, 3, 3, {"elevation": False}),
        ({"kind": "position", "noise_std": 3}, 3, 3, {"noise_std": 3}),
    ],
)
def test_auto_finds_the_sensors_of_a_simulated_recording(sensor, count, dimensions, fitted):
    record(scene(sensor, count, dimensions), "log")
    results = replayed("log", dimensions)
    groups = results.manifest["inputs"][0]["fitted"]["sensors"]
    assert {group["kind"] for group in groups} == {sensor["kind"]}
    for key, value in fitted.items():
        assert np.median([group[key] for group in groups]) == pytest.approx(float(value), rel=0.6)
    assert results.summary["mota"].item() > 0.85


@slow
@pytest.mark.parametrize("factor", [1, -1, 30])
def test_range_rates_of_another_sign_or_unit_get_a_warning(factor):
    config = scene({"kind": "radar", "noise_std": 2, "azimuth_std_deg": 0.2}, dimensions=2)
    record(config, "log", lambda rows: rows.with_columns(pl.col("range_rate") * factor))
    account = " ".join(replayed("log", 2).manifest["inputs"][0]["account"])
    assert ("times its range rates" in account) == (factor != 1)


@slow
def test_radars_without_elevation_find_objects_far_above_them():
    sensor = {"kind": "range-bearing", "elevation": False, "noise_std": 2, "azimuth_std_deg": 0.2}
    record(scene(sensor), "log")
    found = replayed("log", 3).manifest["inputs"][0]
    assert "no detection tells a height" in " ".join(found["account"])
    assert found["fitted"]["area"]["z"][1] > 200
    assert found["fitted"]["tracker.bias_std"] == 0


@slow
@pytest.mark.parametrize("method", ["ms-lmb", "gossip-lmb", "mesh-lmb", "aa-lmb", "anchored"])
def test_detections_that_state_their_noise_are_weighed_by_it(method):
    def spoil(rows):
        rng = np.random.default_rng(0)
        std = rng.choice([0.3, 6.0], len(rows))
        noisy = {axis: rows[axis] + std * rng.normal(size=len(rows)) for axis in "xy"}
        return rows.with_columns(**noisy, std=std)

    record(scene({"noise_std": 0.01, "clutter_rate": 0.2}, dimensions=2), "log", spoil)
    settings = {"fusion.methods": method, "sensors.0.noise_std": 4.2, "tracker.acceleration_std": 1}
    used = replayed("log", 2, **settings).summary["ospa"].item()
    unused = (
        replayed("log", 2, **settings, **{"data.columns": {"std": "none"}}).summary["ospa"].item()
    )
    assert used < 0.7 * unused


@pytest.fixture
def job():
    sys.path.insert(0, str(ROOT / "jobs"))
    import real_space

    yield real_space
    sys.path.remove(str(ROOT / "jobs"))


@slow
def test_a_real_drone_is_followed_better_than_by_triangulating_each_instant(data, job):
    folder = data / "detections/drone3"
    results = replayed(folder, 3, **{"data.start": 352, "metrics.cutoff": "auto"})
    alone = job.triangulated(folder)
    later = alone.times > 352
    found = job.figures(results.table("tracks"), results.table("truth"), alone.times[later])
    assert found["median"] < 0.9 * np.median(alone.errors[later])
    assert found["followed"] > 0.93
    assert found["ghost"] < 2  # The longest is the drone's own track, over 1 m off.


@slow
def test_a_real_tag_is_followed_better_than_by_least_squares(data, job):
    folder = job.one_tag(data / "detections/uwb", 0, Path("tag"))
    results = replayed(folder, 2, **{"data.start": 67.4})
    alone = job.trilaterated(folder)
    later = alone.times > 67.4
    found = job.figures(results.table("tracks"), results.table("truth"), alone.times[later])
    assert found["median"] < min(np.median(alone.errors[later]), 0.16)
    assert found["followed"] > 0.99


@slow
def test_real_aircraft_need_only_the_dimensions_and_come_back_in_their_own_degrees(data):
    path = data / "other/OpenSky_Plane_States.csv"
    options = ["--data", str(path), "--dimensions", "3", "--runs", "1", "--placement", "inline"]
    assert main(["run", "own-data", *options, "--no-mlflow", "--out", "out"]) == 0
    own = pl.read_csv(path, schema_overrides={"icao24": str}).filter(icao24="452057")
    rows = export("out", method="anchored").filter(object="452057")
    seconds = rows["time"].dt.epoch("ms") / 1000
    given = [
        np.interp(seconds, own["lastposupdate"], own[c]) for c in ("lon", "lat", "geoaltitude")
    ]
    frame = Frame(52, -2, 0, 3)
    gaps = frame.metres(rows.select("lon", "lat", "height").to_numpy()) - frame.metres(
        np.transpose(given)
    )
    assert len(rows) > 50
    assert np.median(np.linalg.norm(gaps, axis=1)) < 200


@slow
def test_the_preview_counts_the_shadows():
    block = {"vertices": [[1, -2e3], [2, -2e3], [2, 2e3], [1, 2e3]], "height": 1e4}
    sensor = {"position": [0, 0, 0], "view": {"range": 9000}}
    given = {"dimensions": 3, "sensors": [sensor]}
    assert dmot_ray.preview(given).coverage.once == 1
    found = dmot_ray.preview({**given, "obstacles": [block]})
    assert found.coverage.once == 0.5
    assert "hide 50% of the area from every sensor" in str(found)
    labels = [text.get_text() for text in found.figure().legends[0].get_texts()]
    assert {"obstacles", "hidden from all at z = 20 m"} < set(labels)


@slow
def test_obstacles_far_from_the_area_get_a_warning_and_a_long_wall_does_not():
    def said(x):
        wall = {"vertices": [[x, -1500], [x + 0.2, -1500], [x + 0.2, 1500], [x, 1500]]}
        given = {"area": {"x": [-500, 500], "y": [-500, 500]}, "obstacles": [wall]}
        return str(dmot_ray.preview({**given, "sensors": [{"position": [0, 0]}]}))

    assert "the nearest obstacle is 9,500 m from the area" in said(10_000)
    assert "the nearest obstacle" not in said(100)


@slow
def test_stone_soup_is_refused_where_it_cannot_work_and_gets_the_heights():
    from dmot_ray.stonesoup import StoneSoupTracker, to_tracks

    class Own(StoneSoupTracker):
        def build(self):
            return super().build()

    assert Own.supported_dimensions == (2,)
    with pytest.raises(InputError, match="one of range is none"):
        study({"tracker.kind": "stonesoup", "sensors.0.kind": "range"}, config=scene({}))
    assert {each.ndim for each in to_tracks(export(ROOT / "tests/stored/format-9"))} == {6}


@slow
def test_the_report_shows_heights_and_a_view_that_turns(visit):
    results = study({"runs": 1, "fusion.methods": "ms-lmb"}, config="drones")
    page = visit(f"{results.location}/report.html")
    drawn = "document.getElementById('{}').data.flatMap(t => t.y).filter(y => y !== null)"
    heights = page.evaluate(drawn.format("heights"))
    assert 30 < min(heights) < max(heights) < 135
    before = page.evaluate(drawn.format("space"))
    page.locator("#space").hover()
    page.mouse.down()
    page.mouse.move(300, 300)
    page.mouse.up()
    assert page.input_value("#space-turn") != "30"
    assert page.evaluate(drawn.format("space")) != before
    assert page.evaluate("element('map').data.find(t => t.name === 'obstacle').x.length")
    assert list(Path(results.location).rglob("height*.p*"))


@slow
def test_a_study_in_space_grows_is_rescored_and_runs_on_actors():
    polygon = {"type": "Polygon", "coordinates": [[[50, 50], [90, 50], [90, 90], [50, 50]]]}
    Path("map.geojson").write_text(json.dumps(polygon))
    settings = {"obstacles": "map.geojson", "fusion.methods": "ms-lmb,gossip-lmb"}
    inline = study(settings, "inline", "drones")
    study({**settings, "runs": 1, "placement": "packed"}, "packed", "drones")
    grown = study({**settings, "placement": "packed"}, "packed", "drones")
    assert grown.summary["ospa"].to_list() == inline.summary["ospa"].to_list()
    again = dmot_ray.rescore("inline", {"metrics.cutoff": 20.0001}, out="again", mlflow=False)
    np.testing.assert_allclose(again.summary["ospa"], inline.summary["ospa"], rtol=1e-4)
    Path("map.geojson").write_text(json.dumps(polygon).replace("90", "95"))
    with pytest.raises(InputError, match="the file of obstacles is another"):
        study({**settings, "runs": 3}, "inline", "drones")


@slow
def test_estimates_with_heights_are_fused_in_space():
    rows = [
        {
            "step": k,
            "node": n,
            "track": t,
            "lat": 52 + k / 1e4,
            "lon": 1 + n / 1e5,
            "alt_ft": 1000 * t,
        }
        for k in range(10)
        for n in range(3)
        for t in (1, 2)
    ]
    fused = dmot_ray.fuse(pl.DataFrame(rows), "dbscan-wgl", dimensions=3, quiet=True)
    assert fused.group_by("track").agg(pl.col("height").mean().round()).sort("height")[
        "height"
    ].to_list() == [305, 610]
