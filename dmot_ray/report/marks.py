"""What makes a table of means readable at a glance: its best values, and bars."""

from collections.abc import Sequence

from dmot_ray.methods import method_named
from dmot_ray.report.entries import Entry
from dmot_ray.report.style import QUANTITIES
from dmot_ray.report.table import Cell, Table
from dmot_ray.studies.stored.tables import SHARES


def with_best(table: Table, entries: Sequence[Entry], metrics: Sequence[str]) -> Table:
    """Mark the best values of a table that has a row for each entry.

    The rivals are the distributed methods at one sweep point; if that is one, all its points.
    """
    rivals: dict[object, list[int]] = {}
    for row, entry in enumerate(entries):
        if method_named(entry.method).distributed:
            rivals.setdefault(entry[:2], []).append(row)
    groups = list(rivals.values())
    if all(len(group) == 1 for group in groups):
        groups = [[row for [row] in groups]]
    best = set[Cell]()
    for column, metric in enumerate(metrics, table.keys):
        quantity, means = QUANTITIES[metric], [entry.means[metric] for entry in entries]
        for group in groups if quantity.better else ():
            scores = {
                r: quantity.better * round(means[r].mean, quantity.digits)
                for r in group
                if means[r].count
            }
            top = max(scores.values(), default=0)
            winners = [row for row, score in scores.items() if score == top]
            if len(winners) <= min(max(len(scores) / 2, 2), len(scores) - 1):  # No wide tie.
                best |= {(row, column) for row in winners}
    note = "Bold marks the best distributed method" + " of each block" * (len(groups) > 1)
    note = note if len(groups) == len(rivals) else "Bold marks the best row"
    return table._replace(best=frozenset(best), best_note=f"{note}." * bool(best))


def with_bars(table: Table, entries: Sequence[Entry], metrics: Sequence[str]) -> Table:
    """Give each error of such a table a bar, as long as its share of the largest."""
    bars: dict[Cell, float] = {}
    for column, metric in enumerate(metrics, table.keys):
        if metric in ("ospa", "ospa2", *SHARES):
            means = {
                r: e.means[metric].mean for r, e in enumerate(entries) if e.means[metric].mean > 0
            }
            largest = 1 if metric in SHARES else max(means.values(), default=1)
            bars |= {(row, column): mean / largest for row, mean in means.items()}
    return table._replace(bars=bars)
