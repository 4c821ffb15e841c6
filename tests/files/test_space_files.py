"""Heights, angles, ranges, stated noise and obstacles in users' files and configs."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pyproj
import pytest

from dmot_ray import InputError, import_trajectories, load_config, score
from dmot_ray.io.detections.recording import read_log
from dmot_ray.io.obstacles import read_obstacles
from dmot_ray.models.frames import Frame
from dmot_ray.models.sensors import polar_form
from dmot_ray.replay.finding import find_nodes
from dmot_ray.scenario.layout import lay_out
from dmot_ray.scenario.terrain import terrain_of
from dmot_ray.studies.planning.plan import load_plan, make_plan, save_plan
from dmot_ray.studies.progress import Terminal

SPACE = {"dimensions": 3, "sensors": [{"position": [0, 0, 0]}]}
SQUARE = [[-10, -10], [10, -10], [10, 10], [-10, 10]]
BOW_TIE = [[0, 0], [10, 10], [10, 0], [0, 10]]
ZURICH = {"lat": 47.4, "lon": 8.5}
BLOCK = [[8.501, 47.4], [8.502, 47.4], [8.502, 47.401], [8.501, 47.401], [8.501, 47.4]]


def planned(config, **settings):
    return make_plan(load_config(config, settings), Terminal(quiet=True))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sensors.0.position": [0, 0]}, r"position has 2 numbers, and dimensions is 3. Add z"),
        ({"dimensions": 2}, r"position has 3 numbers, and dimensions is 2"),
        ({"area": {"x": [0, 9]}}, "area has no z, and dimensions is 3"),
        ({"area.z": [5, 5]}, r"z must be \[low, high\]"),
        ({"sensors.0.path": {"waypoints": [[9, 9]], "speed": 1}}, "waypoints.0 has 2 numbers"),
        ({"tracker.birth_points": [[1, 2]]}, "birth_points.0 has 2 numbers"),
        ({"dimensions": 2, "sensors": [{"random": 2}], "area.z": [0, 9]}, "area.z is about height"),
        ({"dimensions": 2, "sensors": [{"random": 2, "kind": "angles"}]}, "or kind: bearing"),
        ({"dimensions": 4}, "dimensions: '4' is not allowed; it must be 2 or 3"),
        ({"sweep.dimensions": [2, 3]}, "cannot be swept"),
        ({"sensors.0.view.elevation_deg": [30, 10]}, "low < high"),
        ({"sensors.0.elevation": False}, "no effect without .* kind: radar"),
        ({"sensors.0.height": 5}, "no effect without grid or random"),
        ({"sensors.0.falloff": {}}, "give detection_range, noise_range or both"),
        ({"obstacles": [{"vertices": BOW_TIE}]}, "obstacles.0.vertices: the polygon's edges cross"),
        ({"clutter_regions": [{"vertices": BOW_TIE, "clutter_rate": 1}]}, "edges cross"),
        ({"obstacles": [{"vertices": [[0, 0, 1], [1, 0, 1], [0, 1, 1]]}]}, "no height of its own"),
        ({"obstacles": [{"vertices": SQUARE, "height": 9}]}, r"node 0, at \[0, 0, 0\], is inside"),
        (
            {
                "obstacles": [{"vertices": SQUARE}],
                "sensors.0": {
                    "position": [-30, 0, 0],
                    "path": {"waypoints": [[30, 0, 0]], "speed": 1},
                },
            },
            "path: it leads through the inside of an obstacle",
        ),
        ({"obstacles": "missing.geojson"}, "missing.geojson cannot be read"),
        ({"sensors.0.position": ZURICH}, "is in degrees, so the config needs an origin"),
        ({"origin": [-122.4, 37.8]}, "origin: a latitude is between .* swapped"),
        ({"origin": ZURICH, "sensors.0.position": {"lat": 8.5, "lon": 47.4}}, "swapped"),
        ({"origin": ZURICH, "data.centre": [1, 2]}, "origin and data.centre both say"),
    ],
)
def test_a_mistake_about_space_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        planned(SPACE, **settings)


def test_a_sensor_may_stand_on_a_roof():
    roof = {"obstacles": [{"vertices": SQUARE, "height": 9}], "sensors.0.position": [0, 0, 9]}
    assert planned(SPACE, **roof).points[0].config.node_count == 1


def test_sensors_are_placed_by_degrees_and_stand_on_the_curved_ground():
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(8.5, 47.4, 90, 100_000)
    sensors = [{"position": {"lat": lat, "lon": lon, "height": 1400}}]
    sensors.append({"grid": {"rows": 1, "columns": 1}, "height": 10})
    area = {"x": [0, 200_000], "y": [-1, 1], "z": [0, 9]}
    given = {"origin": {**ZURICH, "height": 400}, "sensors": sensors, "area": area}
    by_degrees, on_a_grid = (site.position for site in lay_out(load_config(SPACE, given), 0))
    assert by_degrees == pytest.approx((100_018, 0, 1000 - 783), abs=2)
    assert on_a_grid == pytest.approx((100_000, 0, 10 - 783), abs=2)


def feature(*rings, **properties):
    geometry = {"type": "Polygon", "coordinates": list(rings)}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def map_of(*features, encoding="utf-8", **more):
    content = {"type": "FeatureCollection", "features": list(features), **more}
    Path("map.geojson").write_text(json.dumps(content, indent=1), encoding)
    return Path("map.geojson")


@pytest.mark.parametrize(
    ("properties", "height"),
    [
        ({"height": 12}, 12),
        ({"height": "12,5 m"}, 12.5),
        ({"Height (ft)": 100}, 30.48),
        ({"height": "100'"}, 30.48),
        ({"height": None, "building:levels": "4"}, 12),
        ({"height": "tall"}, None),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_map_states_heights_in_many_ways(properties, height, encoding):
    [footprint], _ = read_obstacles(map_of(feature(BLOCK, **properties), encoding=encoding))
    assert footprint.height == pytest.approx(height)
    assert footprint.in_degrees


def test_a_map_comes_into_the_frame_and_travels_with_the_plan():
    road = {"type": "Feature", "geometry": {"type": "LineString", "coordinates": BLOCK}}
    further = np.add(BLOCK, (0.01, 0)).tolist()
    path = map_of(feature(BLOCK, height=20, loss_db=6), road, feature(further))
    plan = planned(SPACE, origin=ZURICH, obstacles=str(path))
    assert "1 features left out: not polygons" in plan.obstacles()[0]["account"]
    Path("sent").mkdir()
    save_plan(plan, Path("sent"))
    path.unlink()
    terrain = terrain_of(load_plan(Path("sent")).points[0].config)
    np.testing.assert_allclose(terrain.outlines[0][0][0], (75.5, 0), atol=0.1)
    np.testing.assert_allclose(terrain.tops, 20, atol=0.1)
    assert terrain.skyline.blocks["loss_db"].tolist() == [6, 15]


def test_a_map_may_be_in_a_named_system_or_in_the_studys_metres():
    swiss = pyproj.Transformer.from_crs(4326, 2056, always_xy=True).transform(*np.transpose(BLOCK))
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::2056"}}
    [footprint], _ = read_obstacles(map_of(feature(np.transpose(swiss).tolist()), crs=crs))
    np.testing.assert_allclose(footprint.rings[0], BLOCK[:-1], atol=1e-7)
    [footprint], _ = read_obstacles(map_of(feature(SQUARE)))
    assert not footprint.in_degrees


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ([feature(BLOCK), feature(BOW_TIE)], "feature 2: the polygon's edges cross, at 5 5"),
        ([feature([each[::-1] for each in BLOCK])], "swapped"),
        ([feature([[lat, -122.4 + lon / 1e3] for lon, lat in BLOCK])], "swapped"),
        ([feature([[1, 2], [3, "x"], [5, 1]])], "no GeoJSON feature with a readable polygon"),
        ([feature([[1, 2], [3, 4]])], "three or more corners"),
        ([], "has no polygon"),
    ],
)
def test_a_mistake_in_a_map_is_named(features, message):
    with pytest.raises(InputError, match=message):
        planned(SPACE, origin=ZURICH, obstacles=str(map_of(*features)))


def flight(**heights):
    times = np.arange(20) * 10.0
    table = {"id": "A1", "time": times, "lat": 52 + times / 1000, "lon": 1.0, **heights}
    return pl.DataFrame(table)


def heights_of(path, **settings):
    account = import_trajectories(path, "out.csv", {"dimensions": 3, "origin": [52, 1], **settings})
    points = pl.read_csv("out.csv").select("x", "y", "z").to_numpy()
    return Frame(52, 1, 0, 3).degrees(points)[:, 2], "\n".join(account)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("altitude", 3048),
        ("alt_ft", 10_000),
        ("Altitude (feet)", 10_000),
        ("flight_level", 100),
        ("FL", 100),
    ],
)
def test_heights_are_read_in_the_unit_that_their_name_states(column, value):
    flight(**{column: value}).write_csv("flight.csv")
    np.testing.assert_allclose(heights_of("flight.csv")[0], 3048, atol=0.01)


def test_heights_come_from_gpx_geojson_and_geometries():
    rows = flight(z=500.0)
    points = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><ele>{z}</ele>'
        f"<time>2024-01-01T00:{t // 60:02.0f}:{t % 60:02.0f}Z</time></trkpt>"
        for _, t, lat, lon, z in rows.rows()
    )
    Path("flight.gpx").write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")
    line = {"type": "LineString", "coordinates": rows.select("lon", "lat", "z").rows()}
    own = {"id": "A1", "coordTimes": rows["time"].to_list()}
    Path("flight.geojson").write_text(json.dumps({"geometry": line, "properties": own}))
    wkt = pl.format("POINT Z ({} {} {})", "lon", "lat", "z")
    rows.select("id", "time", geometry=wkt).write_csv("flight.csv")
    for name, unit in (("gpx", None), ("geojson", None), ("csv", "degrees")):
        found = heights_of(f"flight.{name}", **{"data.length_unit": unit})[0]
        np.testing.assert_allclose(found, 500, atol=0.01)


def test_zeros_and_spikes_among_heights_are_mended_and_a_landing_is_not():
    true = np.maximum(1500 - 100.0 * np.arange(20), 0)
    given = true.copy()
    given[[0, 5, 6]] = 0
    given[10] = 9000
    flight(altitude=given).write_csv("flight.csv")
    found, account = heights_of("flight.csv")
    np.testing.assert_allclose(found[1:], true[1:], atol=0.01)
    assert "3 heights replaced: 0, which stands for unknown" in account
    assert "1 heights replaced: far from" in account


def test_heights_that_look_like_feet_are_doubted():
    flight(alt_baro=35_000).write_csv("flight.csv")
    assert "If the heights are in feet" in heights_of("flight.csv")[1]


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (flight(), {}, "has no column z.* every position needs a height"),
        (flight(z=1), {"origin": [1, 52]}, "swapped"),
        (flight(z=1).with_columns(lat=pl.col("lat") + 70), {}, "swapped"),
        (flight(z=1), {"dimensions": 2, "data.z": "z"}, "a plane has no z"),
    ],
)
def test_a_mistake_in_a_table_with_heights_is_named(table, settings, message):
    table.write_csv("flight.csv")
    with pytest.raises(InputError, match=message):
        heights_of("flight.csv", **settings)


def test_scores_are_in_space_only_if_that_is_asked_for():
    truth = pl.DataFrame({"step": [0, 1], "track": 1, "x": 5.0, "y": 0.0, "z": 0.0})
    tracks = truth.with_columns(x=8.0, z=4.0)
    assert score(truth, tracks, quiet=True)["ospa"] == pytest.approx(3)
    assert score(truth, tracks, dimensions=3, quiet=True)["ospa"] == pytest.approx(5)
    with pytest.raises(InputError, match="has no column z"):
        score(truth, tracks.drop("z"), dimensions=3)


def node_of(detections, sensor=None, dimensions=3, **settings):
    Path("log").mkdir(exist_ok=True)
    pl.DataFrame({"time": [0.0, 1, 2], "sensor": "a", **detections}).write_csv("log/detections.csv")
    pose = sensor or {"x": 0.0, "y": 0.0, "z": 0.0, "heading": 0.0}
    pl.DataFrame({"sensor": ["a"], **pose}).write_csv("log/sensors.csv")
    given = {"detections.path": "log", "dimensions": dimensions, **settings}
    config = load_config("own-detections", given)
    log = read_log(config)
    [node], _ = find_nodes(config, log, log.account)
    return node


@pytest.mark.parametrize(
    ("columns", "dimensions", "kind", "values"),
    [
        ({"x": 1, "y": 2, "z_ft": 10}, 3, "position", [1, 2, 3.048]),
        ({"x": 1, "y": 2, "z": 3}, 2, "position", [1, 2]),
        ({"bearing": 0.1, "elevation": 0.2}, 3, "angles", [0.1, 0.2]),
        ({"bearing_deg": 90, "el": 45}, 3, "angles", [np.pi / 2, np.pi / 4]),
        ({"bearing": 0.1, "elevation": 0.2}, 2, "bearing", [0.1]),
        ({"range_km": 2}, 2, "range", [2000]),
        ({"range": 5, "radial_velocity": -1}, 3, "range", [5, -1]),
        ({"range": 5, "doppler": -1, "rr": 2, "sd": 3, "xx": 1, "yy": 1}, 2, "range", [5]),
        (
            {"range": 6096, "az": 0.1, "flight_level": 100},
            3,
            "range-bearing",
            [6096, 0.1, np.pi / 6],
        ),
        ({"range": 5, "bearing": 0.1}, 3, "range-bearing", [5, 0.1]),
        ({"range": 5, "bearing": 0.1, "range_rate (knots)": 3600}, 2, "radar", [5, 1852, 0.1]),
        ({"range": 5, "az": 0.1, "el": 0.2, "range_rate": 3}, 3, "radar", [5, 3, 0.1, 0.2]),
        ({"x": 0, "y": 4, "range_rate": 3}, 2, "radar", [4, 3, np.pi / 2]),
    ],
)
def test_a_sensors_kind_follows_from_its_columns(columns, dimensions, kind, values):
    node = node_of(columns, dimensions=dimensions)
    assert node.kind == kind
    np.testing.assert_allclose(node.rows()[0], values)


def test_a_flight_level_beside_a_range_is_a_height_above_the_round_earth():
    site = {"lat": 52.0, "lon": 1.0, "height": 80.0, "heading": 0.0}
    node = node_of({"range_km": 200, "bearing": 0.3, "flight_level": 300}, site, origin=[52.5, 0])
    assert Frame(52.5, 0, 0, 3).degrees(node.positions())[0, 2] == pytest.approx(9144, abs=15)


@pytest.mark.parametrize(
    ("columns", "stated", "noise"),
    [
        ({"x": 1, "y": 2, "std": 3}, "std", [3, 3]),
        ({"x_km": 1, "y_km": 2, "sigma_x": 0.002, "y_std (m)": 5}, "std", [2, 5]),
        ({"x": 1, "y": 2, "cov_xx": 4, "cov_xy": 3, "cov_yy": 9}, "covariance", [2, 3, 0.495]),
        ({"range": 9, "bearing_deg": 5, "std": 2, "bearing_std": 90}, "std", [2, np.pi / 2]),
        ({"bearing": 0.1, "std": 0.02}, "std", [0.02]),
        ({"x": 1, "y": 2, "std": [-1, None, 3]}, "std", [0, 0]),
    ],
)
def test_a_detection_may_state_its_own_noise(columns, stated, noise):
    node = node_of(columns, dimensions=2)
    assert node.stated_noise == stated
    np.testing.assert_allclose(node.rows()[0, len(node.columns) :], noise)


def test_a_stated_covariance_turns_with_its_sensor():
    own = {"x": 1, "y": 0, "std_x": 2, "std_y": 5}
    pose = {"x": 0, "y": 0, "heading": np.pi / 2}
    node = node_of(own, pose, 2, **{"detections.frame": "sensor"})
    np.testing.assert_allclose(node.noise[0], np.diag([25, 4]), atol=1e-9)


def test_a_far_sensors_angles_are_from_its_own_north_and_horizon():
    place = {"lat": 48.0, "lon": 10.0, "height": 500.0}
    target = np.array([[10.3, 48.2, 9000.0]])
    own = polar_form(Frame(48.0, 10.0, 500.0, 3).metres(target))
    seen = {"range": own["range"][0], "bearing": own["azimuth"][0], "el": own["elevation"][0]}
    node = node_of(seen, {**place, "heading": 0.0}, origin=ZURICH)
    np.testing.assert_allclose(
        node.positions()[:1], Frame(47.4, 8.5, 0, 3).metres(target), atol=0.01
    )


@pytest.mark.parametrize(
    ("columns", "pose", "settings", "message"),
    [
        ({"x": 1, "y": 2}, None, {}, "has no column z"),
        ({"x": 1, "y": 2, "range": 4}, None, {}, "has no column z"),
        ({"bearing": 0.1, "el": 0.2}, {"x": 0, "y": 0}, {}, "sensors.csv: has no column z"),
        ({"bearing": 0.1, "elevation": 30}, None, {}, "past straight up"),
        ({"bearing": 0.1}, None, {"sensors.0.kind": "angles"}, "with no elevation"),
    ],
)
def test_a_mistake_in_a_recording_in_space_is_named(columns, pose, settings, message):
    with pytest.raises(InputError, match=message):
        node_of(columns, pose, **settings)


def test_a_camera_that_sees_something_in_spells_keeps_its_frames():
    spells = [start + np.arange(100) / 25 for start in (0, 11, 21, 33, 42.4, 54)]
    node = node_of({"time": np.concatenate(spells), "bearing": 0.1, "elevation": 0.2})
    assert node.period == pytest.approx(0.04)
    assert np.bincount(node.scans).max() == 1
