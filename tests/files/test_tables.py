import io
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from forms import FORMS
from polars.testing import assert_frame_equal

import dmot_ray

ESTIMATES = "step,node,track,x,vx,y,vy\n" + "".join(
    f"{step},{node},{name},{10.0 * step + node + (step % 2) / 4},10.0,{y - node / 2},0.0\n"
    for step in range(6)
    for node in range(2)
    for name, y in (("Zoë", 0.5), ("b", 1500.5))
)
TRUTH = "step,track,x,y\n" + "".join(
    f"{s},Zoë,{10.0 * s},0.25\n{s},b,{10.0 * s},1500.0\n" for s in range(6)
)


def written(content, name="table.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_tables_as_people_save_them(form):
    tracks = dmot_ray.fuse(written(form(ESTIMATES)))
    assert_frame_equal(tracks, dmot_ray.fuse(written(ESTIMATES)))
    assert tracks.row(0) == (0, 0, 0.5, 10, 0.25, 0)
    assert (
        dmot_ray.score(written(form(TRUTH)), tracks)["ospa"]
        == dmot_ray.score(written(TRUTH), tracks)["ospa"]
        < 1
    )


@pytest.mark.parametrize("out", ["tracks.csv", "new/tracks.parquet"])
def test_fuse_and_score_from_the_command_line(dmot, out):
    pl.read_csv(written(ESTIMATES)).write_parquet("estimates.parquet")
    assert "2 tracks in 12 rows" in dmot("fuse", "estimates.parquet", "--out", out).out
    assert "Euclidean norm, c = 100 m" in dmot("score", written(TRUTH), out).out
    printed = pl.read_csv(io.StringIO(dmot("fuse", "estimates.parquet").out))
    assert printed.columns == ["step", "track", "x", "vx", "y", "vy"]
    assert dmot_ray.score(out, printed)["ospa2"] == 0


def test_a_table_with_only_a_header():
    assert dmot_ray.fuse(written("step,node,track,x,y\n"), out="tracks.csv").is_empty()
    assert dmot_ray.score(written(TRUTH), "tracks.csv")["ospa"] == 100


def test_the_step_length_is_found_from_the_velocities():
    slow = pl.read_csv(written(ESTIMATES)).with_columns(pl.col("vx") / 5)
    assert_frame_equal(dmot_ray.fuse(slow, "anchored"), dmot_ray.fuse(slow, "anchored", dt=5))


def test_steps_may_start_anywhere_and_ids_stay_apart():
    table = pl.DataFrame(
        {
            "step": 1_700_000_000,
            "node": "cam",
            "track": ["1", "01", "1.0"],
            "x": [0.0, 1, 2],
            "y": 0.0,
        }
    )
    tracks = dmot_ray.fuse(table)
    assert tracks["step"].to_list() == [1_700_000_000] * 3
    assert np.array_equal(np.sort(tracks["x"]), [0, 1, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("step,track,x\n0,1,2\n", "has no column y"),
        ("step,track,x,y\n0,a,1,2\n0,a,3,4\n", "lines 2 and 3: step 0, track a comes twice"),
        ("step,track,x,y\n0,a,1,2\n1,a,,4\n", "line 3: x is blank"),
        ("step,track,x,y\n0,a,inf,2\n", "line 2: x is 'inf'"),
        ("step,track,x,y\n0.5,a,1,2\n", "whole number"),
        ("step,track,x,y\n0,1.37E+18,1,2\n", "a spreadsheet rounded it"),
        ("step,track,x,y\n0,a,1,5,2,5\n", "more cells than the header"),
        ("step;track;x;y\n0;a;1,234;5\n", "--decimal"),
        ("step,track,x (px),y (px)\n0,a,1,2\n", "--length-unit"),
        ("step,track,x,y\n0,a,1,2\n9000000000,a,1,2\n", "not a timestamp"),
        ("step,track,x,y\n" + "9" * 3_000_000, "a line of over"),
        (b"PAR1 and no more", "not a whole Parquet file"),
        (bytes(range(256)) * 9, "is not text"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_a_bad_table_exits_with_2_and_one_message(dmot, content, message):
    code, out, err = dmot("score", written(TRUTH, "truth.csv"), written(content))
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "table.csv"], "is the file being read"),
        (["--out", "tracks.xlsx"], ".csv or .parquet"),
        (["--method", "ms-lmb"], "raw measurements"),
        (["--method", "anchord"], "Did you mean 'anchored'?"),
        (["--method", "os:getcwd"], "must be a class"),
        (["--dt", "0"], "above 0"),
    ],
)
def test_bad_options_of_fuse(dmot, options, message):
    code, _, err = dmot("fuse", written(ESTIMATES), *options)
    assert (code, Path("table.csv").read_text()) == (2, ESTIMATES)
    assert message in err


POINTS = pl.DataFrame({"step": [0, 1], "node": 0, "track": "a", "x": [0.0, 9], "y": 0.0})


@pytest.mark.parametrize("convert", ["lazy", "to_pandas", "to_arrow"])
def test_any_data_frame_is_a_table(convert):
    shifted = getattr(POINTS.with_columns(y=3.0), convert)()
    assert dmot_ray.score(POINTS, shifted)["ospa"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dmot_ray.score(POINTS, POINTS, cutoff="auto"), r"'auto' is not.*<= 1e\+08\.$"),
        (lambda: dmot_ray.score(POINTS, [1, 2]), "tracks: give a path or a data frame"),
        (lambda: dmot_ray.fuse(POINTS, settings={"fusion.methods": "anchored"}), "use --method"),
        (lambda: dmot_ray.fuse(POINTS, settings={"fusion": {"at": 0}}), "use --node"),
    ],
)
def test_an_argument_that_would_mislead_is_refused(call, message):
    with pytest.raises(dmot_ray.InputError, match=message):
        call()
