"""Small trajectory files, and what importing them gives."""

import datetime
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

import dmot_ray

START = datetime.datetime(2018, 6, 21, 13, 0, tzinfo=datetime.UTC)
FIXES = [
    (
        name,
        START + datetime.timedelta(seconds=10 * k),
        round(lat + 0.001 * k, 3),
        round(-8.6 + east * k, 3),
    )
    for name, lat, east in (("Zoë", 41.1, 0.001), ("b", 41.2, -0.001))
    for k in range(12)
]


def table(spell=lambda time: f"{time:%Y-%m-%dT%H:%M:%S}", fixes=FIXES):
    return "id,time,lat,lon\n" + "".join(
        f"{name},{spell(time)},{lat},{lon}\n" for name, time, lat, lon in fixes
    )


def imported(content, name="in.csv", **data):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    settings = {
        key if key in ("dt", "steps", "area") else f"data.{key}": value
        for key, value in data.items()
    }
    account = dmot_ray.import_trajectories(name, "out.parquet", settings, quiet=True)
    return pl.read_parquet("out.parquet"), "\n".join(account)


def assert_clean(content, name="in.csv", **data):
    truth, account = imported(content, name, **data)
    assert_frame_equal(truth, imported(table(), "clean.csv")[0])
    return account


def metres(rows):
    return "id,t,x,y\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
