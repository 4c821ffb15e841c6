"""`dmot track`: detections in, tracks out."""

import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import logs
import numpy as np
import polars as pl
import pytest
import yaml
from helpers import ROOT, rngs
from hypothesis import given, settings

import dmot_ray
from dmot_ray.api.piping import Pipe, PipedTracker, opened_tracker

slow = pytest.mark.slow
CAMERA = {
    "kind": "position", "position": [0, 0], "view": {"range": 400}, "noise_std": 0.5,
    "detection_probability": 0.9, "clutter_rate": 0.5,
}  # fmt: skip
CONFIG = {
    "dt": 0.5,
    "area": {"x": [-400, 400], "y": [-400, 400]},
    "sensors": [{**CAMERA, "recorded": name} for name in "ab"],
    "tracker": logs.GIVEN["tracker"],
}
LOG = logs.two_cameras().filter(pl.col("time") < 8).sort("time", maintain_order=True).drop("score")


class Dripping(io.BufferedIOBase):
    """Bytes that come in pieces of some sizes."""

    def __init__(self, content, sizes):
        self._file, self._sizes = io.BytesIO(content), sizes

    def read1(self, size=-1):
        return self._file.read(self._sizes())


def piped(content, config=CONFIG, sizes=lambda: 1 << 16, lateness=0.0, sensors=None):
    return through(PipedTracker(config, lateness=lateness), content, sizes, sensors)


def through(tracker, content, sizes=lambda: 1 << 16, sensors=None, *, to_the_end=True):
    content = content.encode() if isinstance(content, str) else content
    out, said = io.StringIO(), []
    pipe = Pipe(tracker, out, said.append, "csv", sensors)
    pipe.run(Dripping(content, sizes), "stdin", to_the_end=to_the_end)
    return out.getvalue(), said


def table(text):
    return pl.read_csv(text.encode())


@pytest.fixture(scope="module")
def clean():
    return piped(LOG.write_csv())[0]


def test_a_log_gives_the_tracks_of_its_objects(clean):
    tracks = table(clean)
    assert tracks.columns == ["time", "track", "x", "vx", "y", "vy"]
    assert dmot_ray.score(logs.truth(8), tracks, gate=3)["mota"] > 0.9


@settings(max_examples=3)
@given(rng=rngs)
def test_the_tracks_do_not_depend_on_how_the_bytes_come(clean, rng):
    assert piped(LOG.write_csv(), sizes=lambda: int(rng.integers(1, 600)))[0] == clean


def scans_as_json():
    for (time, sensor), rows in LOG.group_by("time", "sensor", maintain_order=True):
        yield json.dumps({"t": time, "camera": sensor, "found": rows.select("x", "y").to_dicts()})


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(LOG.write_ndjson(), id="json"),
        pytest.param("\n".join(scans_as_json()), id="a scan to a line"),
        pytest.param(LOG.write_csv(line_terminator="\r\n").encode("utf-16"), id="windows"),
        pytest.param(LOG.write_csv(separator=";", decimal_comma=True), id="decimal commas"),
        pytest.param("Harbour log\n\n" + LOG.write_csv() + "\n,,,\n", id="a title"),
        pytest.param("# time sensor x y\n{starting}\n" + LOG.write_csv(), id="a comment"),
        pytest.param("sensor log, time 12:00\n" + LOG.write_ndjson(), id="a banner"),
        pytest.param(
            LOG.with_columns(pl.col("time") * 1000).rename({"time": "time_ms"}).write_csv(), id="ms"
        ),
    ],
)
def test_a_log_reads_alike_however_it_is_saved(clean, content):
    assert piped(content)[0] == clean


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("2.0,a,abc,1", "no readable measurement"),
        ("soon,a,1,1", "no readable time"),
        ("2.0,c,1,1", "there is no sensor 'c'"),
        ("2.0,a,1,2,3,4", "more cells than the header has"),
        ("2.0,a,1e300,1", "no place on Earth"),
        ("2.0,a,nan,1", "no readable measurement"),
        ("9e8,a,1,1", "steps"),
        ("250,a,1,1", "its time is far from"),
        ("6.0,c,1,1", "there is no sensor 'c'"),
        ("x" * 1_100_000, "over 1,000,000 characters"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_line_is_reported_and_skipped(clean, line, reason):
    lines = LOG.write_csv().splitlines()
    at = next(k for k, each in enumerate(lines) if each.startswith("2.5"))
    out, said = piped("\n".join([*lines[:at], line, *lines[at:]]))
    assert out == clean
    [message] = [each for each in said if "skipped" in each]
    assert message.startswith(f"Line {at + 1} is skipped")
    assert reason in message


@pytest.mark.parametrize(
    "line",
    ['{"time": 2', "[1, 2]", '{"time": 2, "sensor": "a", "x": 1}', "[" * 100_000, "{}"],
    ids=len,
)
def test_a_bad_line_of_json_is_skipped(clean, line):
    lines = LOG.write_ndjson().splitlines()
    out, said = piped("\n".join([*lines[:20], line, *lines[20:]]))
    assert out == clean
    assert sum(each.startswith("Line 21 is skipped") for each in said) == 1


@pytest.mark.parametrize(
    "line", ["1.7e12,a,abc,1", "1700000000000,a,1,1", "500,a,1,1", "2024-01-02 10:00:00,a,1,1"]
)
def test_a_bad_first_line_settles_nothing(clean, line):
    header, rest = LOG.write_csv().split("\n", 1)
    out, said = piped(f"{header}\n{line}\n{rest}", sizes=lambda: 40)
    assert out == clean
    assert sum(each.startswith("Line 2 is skipped") for each in said) == 1


def test_whole_numbers_at_the_start_do_not_settle_the_decimal_mark():
    log = LOG.with_columns(pl.col("x", "y").round(3))
    header, rest = log.write_csv(separator=";", decimal_comma=True).split("\n", 1)
    empty = ["-1;a;;", "-1;b;;", "-1;b;;", "-0,5;a;;"]
    with_commas = piped("\n".join([header, *empty, rest]), sizes=lambda: 30)[0]
    assert with_commas == piped(log.write_csv().replace("\n", "\n-1,a,,\n", 1))[0]


def test_times_of_day_go_on_through_midnight_and_open_dates_are_refused(clean):
    moments = pl.from_epoch((86_396 + pl.col("time")) * 1000, "ms").dt
    out = piped(LOG.with_columns(time=moments.to_string("%T%.3f")).write_csv())[0]
    assert table(out).with_columns(pl.col("time") - 86_396).equals(table(clean))
    with pytest.raises(dmot_ray.InputError, match="--date-order"):
        piped(LOG.with_columns(time=moments.to_string("02/03/2024 %T%.3f")).write_csv())


def test_only_the_lines_of_the_window_count():
    out = piped(LOG.write_csv(), CONFIG | {"data": {"start": "2", "end": "5"}})[0]
    assert out == piped(LOG.filter(pl.col("time").is_between(2, 5)).write_csv())[0]


def test_a_sweep_with_a_time_for_each_row_gets_a_warning():
    config = CONFIG | {"sensors": [each | {"scan_period": 0.5} for each in CONFIG["sensors"]]}
    swept = LOG.with_columns(pl.col("time") + 0.001 * pl.int_range(pl.len()).over("time"))
    for log, is_warned in ((LOG, False), (swept, True)):
        assert ("rows of a sweep" in " ".join(piped(log.write_csv(), config)[1])) == is_warned


def test_the_manuals_config_with_a_named_sensor_can_be_run():
    text = (ROOT / "docs/live.md").read_text().split("```yaml\n")[1].split("```")[0]
    log = "time,sensor,x,y\n" + "".join(f"{k / 2},pier,{k},9\n" for k in range(9))
    assert table(piped(log, yaml.safe_load(text))[0])["x"][-1] == pytest.approx(8, abs=1)


def test_further_sensors_of_the_config_join_a_saved_tracker():
    PipedTracker(CONFIG | {"sensors": CONFIG["sensors"][:1]}).save("state")
    assert opened_tracker(CONFIG, {}, 0.0, "state").sensors == ["a", "b"]


def test_a_saved_tracker_keeps_a_sensor_that_the_config_lacks(clean):
    one = CONFIG | {"sensors": CONFIG["sensors"][:1]}
    tracker = dmot_ray.LiveTracker(one)
    tracker.add_sensor("b", **CAMERA)
    tracker.save("state")
    assert through(opened_tracker(one, {"runs": 7}, 0.0, "state"), LOG.write_csv())[0] == clean


@pytest.mark.parametrize("lag", [0, "all"])
def test_the_steps_that_wait_in_a_state_can_be_had_with_no_further_line(lag):
    config = CONFIG | {"fusion": {"lag": lag}}
    log = LOG.with_columns(time=pl.from_epoch((pl.col("time") * 1000 + 1.7e12).cast(int), "ms"))
    first, _ = through(tracker := PipedTracker(config), log.write_csv(), to_the_end=False)
    tracker.save("state")
    header, *rest = through(opened_tracker(config, {}, 0.0, "state"), "")[0].splitlines(True)
    assert first.startswith(header)
    assert first + "".join(rest) == piped(log.write_csv(), config)[0]


@pytest.mark.parametrize("time", ["-1", "-.5", ".0", "+0"])
def test_the_first_row_may_be_an_empty_scan_with_any_time(time):
    header, rows = LOG.write_csv().split("\n", 1)
    assert "Skipped: 0 bad" in piped(f"{header}\n{time},a,,\n{rows}")[1][-1]


def test_a_scan_that_lists_bare_numbers_is_told_what_to_list():
    said = piped(LOG.write_ndjson() + '{"time": 8, "sensor": "a", "detections": [[9, 7]]}')[1]
    assert any("'detections' must list objects" in each for each in said)


def test_an_empty_scan_is_evidence_in_either_form():
    times = np.arange(8, 12, 0.5)
    as_csv = LOG.write_csv() + "".join(f"{t},{name},,\n" for t in times for name in "ab")
    as_json = LOG.write_ndjson() + "".join(
        f'{{"time": {t}, "sensor": "a"}}\n{{"time": {t}, "sensor": "b", "n": 7, "found": []}}\n'
        for t in times
    )
    assert piped(as_json)[0] == piped(as_csv)[0]
    assert piped(as_json.replace('"found": []', '"detections": null'))[0] == piped(as_csv)[0]
    assert table(piped(as_csv)[0])["time"].max() < 9
    assert table(piped(LOG.write_csv() + "11.5,a,,\n")[0])["time"].max() >= 11


def test_late_lines_are_taken_within_the_lateness_and_else_counted():
    delayed = LOG.sort(pl.col("time") + (pl.col("sensor") == "b") * 1.2, maintain_order=True)
    in_order, late = (piped(each.write_csv(), lateness=1.5) for each in (LOG, delayed))
    assert late[0] == in_order[0]
    assert "and 0 scans" in late[1][-1]
    said = piped(delayed.write_csv())[1]
    assert "and 15 scans that came too late" in said[-1]
    assert sum("the first that comes too late" in each for each in said) == 1


def test_a_row_may_say_where_its_sensor_is():
    rows = logs.detections("radar", np.arange(0, 10, 0.5), clutter=0).drop("score")
    pose = logs.course(rows["time"])
    log = logs.seen_from(rows, pose).with_columns(
        **dict(zip(("sensor_x", "sensor_y", "heading"), pose, strict=True))
    )
    radar = {**CAMERA, "kind": "range-bearing", "azimuth_std_deg": 0.4, "recorded": "radar"}
    out = piped(log.write_csv(), CONFIG | {"sensors": [radar]})[0]
    assert dmot_ray.score(logs.truth(10), table(out), gate=3)["mota"] > 0.8
    first = pl.int_range(pl.len()) == log["time"].search_sorted(5)
    for wrong in (900.0, 1e200):
        spoilt = log.with_columns(sensor_x=pl.when(first).then(wrong).otherwise("sensor_x"))
        tracks = table(piped(spoilt.write_csv(), CONFIG | {"sensors": [radar]})[0])
        assert dmot_ray.score(logs.truth(10), tracks, gate=3)["mota"] > 0.8


def test_a_sensor_follows_the_path_in_its_config():
    times = np.arange(0, 20, 0.5)
    log = pl.DataFrame({"time": times + 500, "sensor": "car", "range": 30.0, "bearing_rad": 0.0})
    path = {"waypoints": [[0, 0], [0, 200]], "speed": 4}
    car = {"kind": "range-bearing", "recorded": "car", "path": path, "azimuth_std_deg": 1}
    out = piped(log.write_csv(), CONFIG | {"sensors": [{**CAMERA, "position": None, **car}]})[0]
    np.testing.assert_allclose(table(out)["x", "y"].row(-1), (0, 30 + 4 * 19.5), atol=1)


def test_dates_and_degrees_go_in_and_come_out():
    log = LOG.select(
        time=pl.from_epoch((1.7e9 + pl.col("time")) * 1000, "ms").dt.to_string("%FT%T%.3fZ"),
        sensor="sensor",
        lat=pl.col("y") / 110_574,
        lon=pl.col("x") / 111_319.5,
    )
    first = table(piped(log.write_csv(), CONFIG | {"origin": [0, 0]})[0]).row(0, named=True)
    assert first["time"].startswith("2023-11-14T22:13:2")
    assert first["lat"] == pytest.approx(first["y"] / 110_574, abs=1e-7)
    assert "need the config's origin" in " ".join(piped(log.head(2).write_csv())[1])


@pytest.fixture
def command():
    Path("live.yaml").write_text(yaml.safe_dump(CONFIG))
    return [sys.executable, "-m", "dmot_ray", "track", "live.yaml"]


@slow
def test_tracks_come_before_the_stream_ends_and_a_stopped_pipe_goes_on(command, clean):
    first, second = LOG.filter(pl.col("time") <= 4), LOG.filter(pl.col("time") > 4)
    command += ["--state", "state.npz"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        process.stdin.write(first.write_csv())
        process.stdin.flush()
        early = [line for line in clean.splitlines(True) if not line[0].isdigit() or line < "4"]
        assert [process.stdout.readline() for _ in early] == early
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 0
    rest = subprocess.check_output(command, input=second.write_csv() + "12,a,,\n", text=True)
    assert "".join([*early, *rest.splitlines(True)[1:]]).startswith(clean)
    refused = subprocess.run([*command, "--set", "dt=1"], input="", capture_output=True, text=True)
    assert (refused.returncode, "another dt" in refused.stderr) == (2, True)


@slow
def test_the_command_says_what_waits_and_which_filter_runs(command, clean):
    command += ["--state", "state.npz", "--set", "fusion.methods=ms-pmbm"]
    first = subprocess.run(command, input=LOG.write_csv(), capture_output=True, text=True)
    assert "wait in state.npz, for the next call or for --flush" in first.stderr
    assert "those of ms-lmb; ms-pmbm cannot be run live" in first.stderr
    rest = subprocess.check_output([*command, "--flush"], input="", text=True)
    assert first.stdout + rest.split("\n", 1)[1] == clean


@slow
def test_a_stream_that_is_no_table_is_refused(command):
    for content, message in (("hello\n", "neither a header"), ("time,sensor\n1,a\n", "no column")):
        done = subprocess.run(command, input=content, capture_output=True, text=True)
        assert (done.returncode, message in done.stderr) == (2, True), done.stderr


@slow
@pytest.mark.parametrize("config", ["own-detections", logs.GIVEN], ids=["fitted", "given"])
def test_a_replays_folder_and_its_log_give_its_tracks(no_report, config):
    tables = logs.mixed()
    periods = {"camera": (0, 40, 0.5), "radar": (0.3, 39.5, 0.8), "ears": (0.1, 39.5, 0.2)}
    empty = [
        pl.DataFrame({"time": np.arange(*own).round(4), "sensor": name})
        for name, own in periods.items()
    ]
    tables["detections"] = pl.concat([tables["detections"], *empty], how="diagonal").sort("time")
    given = {"detections.path": logs.saved(**tables), "detections.empty_scans": "none"}
    given |= {"fusion.methods": "ms-lmb", "placement": "inline", "runs": 1}
    replay = dmot_ray.run_study(config, given, out="replay", mlflow=False, quiet=True)
    out, _ = piped(Path("log/detections.csv").read_text(), "replay", sensors="log/sensors.csv")
    columns = ["time", "x", "vx", "y", "vy"]
    found, expected = (
        each.select(columns).sort(columns) for each in (table(out), replay.table("tracks"))
    )
    assert len(expected) > 200
    np.testing.assert_allclose(found, expected, atol=1e-9)
    said = piped(Path("log/detections.csv").read_text(), "replay")[1]
    assert any("'radar' moved in the recording, and has no pose" in each for each in said)
