"""Parquet files that are joined by their bytes, as two other readers see them."""

import io

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from helpers import rngs
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from dmot_ray.io.formats.row_groups import Joiner


def frame(rng, rows):
    numbers = {
        f"x{k}": np.where(rng.random(rows) < 0.2, np.nan, rng.random(rows)) for k in range(15)
    }
    columns = {
        "run": rng.integers(-3, 1 << 40, rows),
        "method": pl.Series(rng.choice(["a", "é=b"], rows).tolist(), dtype=pl.String),
        "moves": rng.random(rows) < 0.5,
        "view": pl.Series([[0.5] * (k % 3) for k in range(rows)], dtype=pl.List(pl.Float64)),
    }
    return pl.DataFrame(columns | numbers, nan_to_null=True)


def encoded(table, **options):
    table.write_parquet(content := io.BytesIO(), **options)
    return content.getvalue()


@given(rngs, st.lists(st.integers(0, 90), max_size=6), st.booleans())
def test_a_joined_file_has_the_rows_of_its_parts(rng, sizes, statistics):
    parts = [frame(rng, rows) for rows in sizes]
    joiner = Joiner(file := io.BytesIO(), encoded(frame(rng, 3)))
    for part in parts:
        assert joiner.append(encoded(part, statistics=statistics, row_group_size=20))
    joiner.close()
    whole = pl.concat([frame(rng, 0), *parts])
    content = file.getvalue()
    assert_frame_equal(pl.read_parquet(io.BytesIO(content)), whole, check_exact=True)
    assert_frame_equal(pl.from_arrow(pq.read_table(io.BytesIO(content))), whole, check_exact=True)
    chosen = pl.col("run") > 1 << 39
    found = pl.scan_parquet(io.BytesIO(content)).filter(chosen).collect()
    assert_frame_equal(found.sort("run"), whole.filter(chosen).sort("run"))


def test_a_file_with_other_columns_is_not_taken():
    table = frame(np.random.default_rng(0), 5)
    joiner = Joiner(file := io.BytesIO(), encoded(table))
    for other in (table.drop("x3"), table.cast({"run": pl.Float64}), table.rename({"x0": "y"})):
        assert not joiner.append(encoded(other))
    joiner.close()
    assert_frame_equal(pl.read_parquet(io.BytesIO(file.getvalue())), table.clear())
