"""Reports and tables of studies. Those of an unfinished one say so."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from dmot_ray.errors import InputError
from dmot_ray.report.tables import StudyTables
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.stored.results import StoredStudy, folder_of, open_results, unfinished_note

Study = StoredStudy | str | os.PathLike[str]


def opened(studies: Sequence[Study] | Study) -> list[StoredStudy]:
    """Return the results of one study or of several."""
    listed = [studies] if isinstance(studies, StoredStudy | str | os.PathLike) else studies
    if not listed:
        raise InputError("name at least one results folder.")
    return [each if isinstance(each, StoredStudy) else open_results(each) for each in listed]


def results_table(studies: Sequence[Study] | Study, *, reference: str | None = None) -> str:
    """Return the table of means and intervals, as aligned text.

    A study that sweeps the number of nodes also gets its costs, and their exponents. Where
    `reference` or `metrics.reference` names a method, the differences from it follow.
    """
    results = opened(studies)
    tables, unfinished = (
        StudyTables(results, reference),
        list(filter(None, map(unfinished_note, results))),
    )
    if not (main := tables.main()).rows:
        return "\n".join(unfinished) or "No run has succeeded."
    sizes = [tables.costs(), growth] if (growth := tables.growth()).rows else []
    if reference or any(each.config.metrics.reference for each in results):
        sizes += [table for table in [tables.differences()] if table.rows]
    return "\n\n".join([*(table.text() for table in (main, *sizes)), *unfinished])


def write_report(
    studies: Sequence[Study] | Study,
    *,
    out: str | os.PathLike[str] | None = None,
    figures: Literal["pdf", "svg"] = "pdf",
    reference: str | None = None,
) -> str:
    """Write the report of a study, or one that compares several; return where the page is.

    Args:
        studies: Results, or their folders.
        out: The page, ending in `.html`; its tables and figures go to a folder of the same name
            beside it. By default `report.html` in the study's folder, or `comparison.html` here.
        figures: The format of the figure files.
        reference: The method from which differences are taken, in place of `metrics.reference`.
    """
    from dmot_ray.report.page import report_files

    results = opened(studies)
    if figures not in ("pdf", "svg"):
        raise InputError(f"figures: '{figures}' is neither pdf nor svg.")
    own = folder_of(results[0]) if len(results) == 1 else None
    return write_page(report_files(results, figures, reference), own, out)


def write_page(
    files: Iterable[tuple[str, bytes]], own: Folder | None, out: str | os.PathLike[str] | None
) -> str:
    """Write a page and its files to `out`, or else to their `own` folder. Return where it is."""
    if out is None and own:
        folder, page = own, Path("report.html")
    else:
        page = Path("comparison.html" if out is None else out)
        page = page if page.suffix.lower() in (".html", ".htm") else page / "report.html"
        folder = Folder(page.parent)
    for name, content in files:
        folder.write(f"{page.stem}/{name}" if name else page.name, content)
    return f"{folder}/{page.name}".removeprefix("./")
