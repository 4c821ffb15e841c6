"""The report of studies: one self-contained page, and its tables and figures as files."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from dmot_ray.config.loading import config_yaml
from dmot_ray.report.air import air_maps
from dmot_ray.report.charts import Chart, over_bytes, over_nodes, over_sweep, over_time
from dmot_ray.report.entries import Entry, study_names
from dmot_ray.report.figures import draw
from dmot_ray.report.html import page, plain, table_files
from dmot_ray.report.learnt import learnt_charts
from dmot_ray.report.scene import Scene, map_charts
from dmot_ray.report.settings import differing_settings
from dmot_ray.report.style import (
    LABEL_COLOURS,
    MISTAKE_COLOURS,
    failure_note,
    has_truth,
    method_colour,
)
from dmot_ray.report.tables import StudyTables
from dmot_ray.studies.stored.code import stored_code
from dmot_ray.studies.stored.results import StoredStudy, unfinished_note
from dmot_ray.text import redact

ByMethod = tuple[str, dict[str, list[Chart]]]


def whole_charts(
    studies: Sequence[StoredStudy], entries: Sequence[Entry]
) -> dict[str, list[Chart]]:
    """Return the charts that span all sweep points, by their section of the page."""
    sized = list(over_nodes(studies))
    priced = [] if sized else list(over_bytes(entries))
    return {"sized": sized, "swept": list(over_sweep(studies, entries)), "bytes": priced}


def _by_point(
    names: Sequence[str],
    studies: Sequence[StoredStudy],
    charts_of: Callable[[StoredStudy], Iterator[ByMethod]],
) -> list[ByMethod]:
    """Return the charts of each sweep point, under a label that tells the studies apart."""
    return [
        (", ".join(filter(None, (name * (len(studies) > 1), label))), charts)
        for name, study in zip(names, studies, strict=True)
        for label, charts in charts_of(study)
    ]


def _to_choose_from(points: Sequence[ByMethod]) -> list[dict[str, Any]]:
    return [
        {"label": label, "methods": [{"method": m, "charts": plain(c)} for m, c in own.items()]}
        for label, own in points
    ]


def report_files(
    studies: Sequence[StoredStudy], figures: str, reference: str | None = None
) -> Iterator[tuple[str, bytes]]:
    """Yield the page, named `""`, and then each other file with its name."""
    tables = StudyTables(studies, reference)
    names = study_names(studies)
    made = [
        differing_settings(studies),
        *(tables.main(), tables.growth(), tables.costs(), tables.differences(), tables.tails()),
        *(tables.details(), tables.further_differences(), tables.radio(), tables.traffic()),
    ]
    shown = {table.name: table for table in made if table.rows}
    whole, timed = whole_charts(studies, tables.entries), over_time(studies)
    shown_names = names if len(studies) > 1 else [""]
    scenes = [Scene(study, name=name) for name, study in zip(shown_names, studies, strict=True)]
    maps = [
        {**each, "label": ", ".join(filter(None, (name, each["label"])))}
        for name, scene in zip(shown_names, scenes, strict=True)
        for each in scene.maps()
    ]
    decision = list(filter(None, [scenes[0].decision_graph()]))
    air = _by_point(names, studies, air_maps)
    learnt = _by_point(names, studies, learnt_charts)
    data = {
        "air": _to_choose_from(air),
        "learnt": _to_choose_from(learnt),
        **{section: plain(charts) for section, charts in whole.items()},
        "timed": [{"label": label, "charts": plain(charts)} for label, charts in timed.items()],
        "decision": plain(decision),
        "maps": maps,
        "colours": LABEL_COLOURS,
        "mistakes": MISTAKE_COLOURS,
    }
    notes = (note(study) for note in (unfinished_note, failure_note) for study in studies)
    configs = (redact(config_yaml(study.config)) for study in studies)
    content = page(
        "study.html",
        ["layers.js", "story.js", "map.js", "space.js", "study.js"],
        data,
        title=" and ".join(names),
        studies=list(zip(names, studies, configs, strict=True)),
        failures=[*filter(None, notes), *tables.cautions],
        tables=shown,
        is_scored=any(map(has_truth, studies)),
        code={
            name: stored_code(study.manifest) for name, study in zip(names, studies, strict=True)
        },
        colours={entry.title: method_colour(entry.method) for entry in tables.entries},
    )
    yield "", content
    for name, table in shown.items():
        pairs = tables.difference_numbers(every_pair=True) if name == "differences" else None
        yield from table_files(table, pairs)
    # Of a sweep, these are of the last point and the maps of the air of the first, as titles say.
    last = [*next(reversed(timed.values()), []), *(map_charts(maps[-1]) if maps else ()), *decision]
    last += itertools.chain(*air[0][1].values()) if air else ()
    last += next(iter(learnt[-1][1].values())) if learnt else ()
    for chart in [*(chart for charts in whole.values() for chart in charts), *last]:
        yield f"{chart.name}.{figures}", draw(chart, figures)
