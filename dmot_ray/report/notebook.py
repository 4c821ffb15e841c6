"""What `Results` shows in a notebook."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from dmot_ray.errors import InputError, suggest
from dmot_ray.report.charts import over_time
from dmot_ray.report.entries import entries
from dmot_ray.report.figures import figure_of
from dmot_ray.report.html import fragment
from dmot_ray.report.page import whole_charts
from dmot_ray.report.scene import Scene, map_chart
from dmot_ray.report.style import failure_note
from dmot_ray.report.tables import StudyTables
from dmot_ray.studies.stored.results import StoredStudy, unfinished_note


def as_html(studies: Sequence[StoredStudy]) -> str:
    """Return the main table, with its notes."""
    table = StudyTables(studies).main()
    own = [note(study) for study in studies for note in (unfinished_note, failure_note)]
    notes = filter(None, [*own, *table.cautions])
    return fragment("notebook.html", table=table, failures=list(notes), colours={})


def _checked(results: StoredStudy, point: int | None) -> int:
    count = len(results.manifest["points"])
    if point is not None and not 0 <= point < count:
        raise InputError(f"there is no point {point}; the study has {count}, counted from 0.")
    return count - 1 if point is None else point


def charts(results: StoredStudy, point: int | None) -> dict[str, Figure]:
    """Return the report's charts by name; those over time are of one sweep point."""
    groups = whole_charts([results], entries([results])) | over_time(
        [results], _checked(results, point)
    )
    return {chart.name: figure_of(chart) for group in groups.values() for chart in group}


def map_of(results: StoredStudy, method: str | None, point: int | None) -> Figure:
    """Return run 0 on the map, with the tracks of one method."""
    maps = Scene(results, _checked(results, point)).maps()
    if not maps:
        raise InputError("the study has not kept run 0; it needs keep_runs of at least 1.")
    methods, found = (
        results.summary["method"].unique(maintain_order=True).to_list(),
        maps[0]["tracks"],
    )
    method = methods[0] if method is None else method
    if method not in methods:
        raise InputError(f"the study has no method '{method}'. {suggest(method, methods)}")
    none = {"method": method, "dots": False, **dict.fromkeys(("step", "track", "x", "y"), ())}
    return figure_of(map_chart(maps[0], next((t for t in found if t["method"] == method), none)))
