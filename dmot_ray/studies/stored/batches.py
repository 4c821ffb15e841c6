"""A batch of finished runs, as the worker that made them encodes it for the folder.

It is a zip file, without compression, of Parquet tables and an index. The driver stores it as it
comes, so a run costs the driver next to nothing.
"""

import io
import itertools
import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from dmot_ray.metrics.registry import Quantity
from dmot_ray.studies.stored.frames import (
    Block,
    frame_of,
    parquet_of,
    rows_of,
    swept_columns,
    with_keys,
)
from dmot_ray.studies.stored.means import curve_of, summary_of, tails_of

INDEX = "index.json"
Tables = Mapping[str, Sequence[Block]]
"""Those of one run, by name."""


class Task(NamedTuple):
    """One run of one group: of methods at sweep points, or of searched values in a tuning."""

    run: int
    group: int


class Form(NamedTuple):
    """What a batch is to hold.

    Attributes:
        metrics: All of them, in the order of their columns.
        points: The swept values of each point; None to keep only the summary.
        edition: Of the study.
    """

    metrics: dict[str, Quantity]
    points: list[dict[str, Any]] | None
    edition: str = ""


def _frames(runs: list[Tables], form: Form) -> Iterator[tuple[str, pl.DataFrame, list[int]]]:
    """Yield each table's name, its rows, and how many of them each run has."""
    steps = [block for tables in runs for block in tables["steps"]]
    counts = [sum(len(block["step"]) > 0 for block in tables["steps"]) for tables in runs]
    yield "summary", summary_of(steps, form.metrics), counts
    if form.points is None:
        return
    yield "tails", tails_of(steps, form.metrics), counts
    runs = [
        {**tables, "curves": [curve_of(block, form.metrics) for block in tables["steps"]]}
        for tables in runs
    ]
    for name in dict.fromkeys(name for tables in runs for name in tables):
        blocks = [tables.get(name, []) for tables in runs]
        frame = frame_of(block for own in blocks for block in own)
        if name == "steps":  # As the folder's own table has them, which can then copy the bytes.
            frame = with_keys(frame, swept_columns(form.points))
        yield name, frame, [sum(map(rows_of, own)) for own in blocks]


def encode_batch(
    made: Mapping[Task, Tables],
    form: Form,
    machine: str,
    copied: Mapping[str, pl.DataFrame] | None = None,
) -> bytes:
    """Return the file of some runs, made on a `machine`. A single run may have `copied` tables."""
    tasks = sorted(made)
    outputs = {
        task.group: [(block["point"], block["method"]) for block in made[task]["steps"]]
        for task in tasks
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        rows = {}
        whole = [(name, frame, [len(frame)]) for name, frame in (copied or {}).items()]
        for name, frame, counts in itertools.chain(_frames([made[t] for t in tasks], form), whole):
            archive.writestr(f"{name}.parquet", parquet_of(frame))
            rows[name] = counts
        index = {"tasks": tasks, "outputs": outputs, "rows": rows, "machine": machine}
        archive.writestr(INDEX, json.dumps({**index, "edition": form.edition}))
    return content.getvalue()
