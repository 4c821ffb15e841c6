"""A table as LaTeX that needs no package, and fits a two-column article."""

import bisect
import itertools
import math
import re
import textwrap
from collections.abc import Iterator

from dmot_ray.report.significance import MARK
from dmot_ray.report.style import key_label
from dmot_ray.report.tables import ReportTable

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
    **{"±": r"$\pm$", "×": r"$\times$", "−": "$-$", "Δ": r"$\Delta$", "\n": " "},
    **{"²": "$^2$", "ρ": r"$\rho$", "δ": r"$\delta$", "*": "$^*$", '"': "''"},
}
# In points: the narrower of the standard class and IEEE's, and 8-point type with room to spare.
_COLUMN, _PAGE, _PADDING = 228.0, 466.0, 6.0
_NARROW, _WIDE = " .,:;()/-ijlft|!", "mw±×−Δ%&@#<>=+"
_LONGEST_KEY, _MOST_LINES = 22, 48


def _escaped(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in text)


def _width(text: str) -> float:
    return sum(3.0 if c in _NARROW else 7.0 if c in _WIDE or c.isupper() else 4.5 for c in text)


def _stacked(lines: list[str], side: str) -> str:
    if len(lines) < 2:
        return _escaped("".join(lines))
    inner = r"\\".join(map(_escaped, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{inner}\end{{tabular}}"


class _Column:
    """A column whose heading is folded to the width of its cells, and whose long keys are too."""

    def __init__(self, table: ReportTable, index: int) -> None:
        is_key, heading = index < table.keys, table.header[index]
        heading = key_label(heading) if is_key and heading in table.numbers.columns else heading
        self.side, texts = "l" if is_key else "r", [row[index] for row in table.rows]
        texts = texts if is_key else [re.sub(r"^-(?=\d)", "−", text) for text in texts]
        self.folded = [textwrap.wrap(t, _LONGEST_KEY) if is_key else [t] for t in texts]
        lines = [line for cell in self.folded for line in cell]
        room = max(*map(len, lines), *map(len, heading.split()), 0)
        head = textwrap.wrap(heading, min(room, _LONGEST_KEY))
        self.width = max(map(_width, [*head, *lines])) + _PADDING
        self.heading = _stacked(head, self.side)
        self.cells = [_stacked(cell, self.side) for cell in self.folded]
        for row in (row for row, column in table.best if column == index):
            mean, *rest = self.cells[row].split(" ", 1)
            self.cells[row] = " ".join([rf"\textbf{{{mean}}}", *rest])
        if marked := {row for row, column in table.significant if column == index}:
            self.width += _width(MARK)
            for row in range(len(self.cells)):
                self.cells[row] += "$^*$" if row in marked else r"\phantom{$^*$}"


def _side_by_side(keys: list[_Column], values: list[_Column]) -> list[list[_Column]]:
    """Deal the values evenly into the fewest parts that fit a page, each with the keys."""
    for count in range(1, len(values) + 1):
        size = math.ceil(len(values) / count)
        parts = [keys + values[low : low + size] for low in range(0, len(values), size)]
        if all(sum(column.width for column in part) <= _PAGE for part in parts):
            return parts
    return [[*keys, column] for column in values] or [keys]


def _pages(table: ReportTable, keys: list[_Column]) -> Iterator[range]:
    """Yield the rows of each part that fits a page's height, ending at a break where it can."""
    heights = [max((len(key.folded[r]) for key in keys), default=1) for r in range(len(table.rows))]
    low = 0
    while low < len(heights):
        fitting = sum(total <= _MOST_LINES for total in itertools.accumulate(heights[low:]))
        high = low + max(fitting, 1)
        if high < len(heights):
            high = max((row for row in table.breaks if low < row <= high), default=high)
        yield range(low, high)
        low = high


def _float(table: ReportTable, columns: list[_Column], rows: range, caption: str) -> Iterator[str]:
    kind = "table" if sum(column.width for column in columns) <= _COLUMN else "table*"
    yield from (rf"\begin{{{kind}}}", r"\centering", caption, r"\smallskip\footnotesize")
    yield rf"\setlength{{\tabcolsep}}{{{_PADDING / 2:g}pt}}"
    yield rf"\begin{{tabular}}{{{''.join(column.side for column in columns)}}}"
    yield r"\hline"
    yield " & ".join(column.heading for column in columns) + r" \\"
    for row in rows:
        yield from [r"\hline"] * (row == rows[0] or row in table.breaks)
        yield " & ".join(column.cells[row] for column in columns) + r" \\"
    yield from (r"\hline", r"\end{tabular}", rf"\end{{{kind}}}", "")


def _without_repeats(table: ReportTable) -> ReportTable:
    """Put the rows that the sweep does not change once, in a last block, unless one is the best."""
    bold = {row for row, _ in table.best}
    once = {row: later for row, later in table.repeats.items() if bold.isdisjoint([row, *later])}
    gone = {*once, *itertools.chain(*once.values())}
    kept = [row for row in range(len(table.rows)) if row not in gone]
    if not once or not kept:
        return table
    place = {old: new for new, old in enumerate(kept)}
    is_swept = [
        k < table.keys and name in table.numbers.columns for k, name in enumerate(table.header)
    ]
    last = [
        ["any" if swept else cell for swept, cell in zip(is_swept, table.rows[row], strict=True)]
        for row in once
    ]
    return table._replace(
        rows=[*(table.rows[row] for row in kept), *last],
        best=frozenset((place[row], column) for row, column in table.best),
        significant=frozenset((place[r], column) for r, column in table.significant if r in place),
        breaks=frozenset(bisect.bisect_left(kept, row) for row in (*table.breaks, len(table.rows))),
        note=f"{table.note} The sweep does not change the last block, which has no marks.",
    )


def latex(table: ReportTable) -> str:
    """Return one float, or several if the table is wider or longer than a page."""
    table = _without_repeats(table)
    columns = [_Column(table, index) for index in range(len(table.header))]
    keys = columns[: table.keys]
    said = " ".join(filter(None, [f"{table.title}.", table.note, table.best_note, *table.cautions]))
    captions = itertools.chain(
        [rf"\caption{{{_escaped(said)}}}\label{{tab:{table.name}}}"],
        itertools.repeat(rf"\caption{{{_escaped(table.title)}, continued.}}"),
    )
    parts = itertools.product(_side_by_side(keys, columns[table.keys :]), _pages(table, keys))
    floats = (_float(table, *part, caption) for part, caption in zip(parts, captions, strict=False))
    return "\n".join(itertools.chain.from_iterable(floats))
