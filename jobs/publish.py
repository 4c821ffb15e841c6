"""Run a job, and write the tables that it prints into the manual.

A printed table takes the place of the rows of the one that has the same header. Tables of one
header are matched in order, and only if the job prints as many as the page has.
"""

import argparse
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
_TABLE = re.compile(r"(?m)^(\|.*)\n(\|[ :|-]+\n)?((?:\|.*\n)+)")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("page", type=Path, help="of docs/, such as filters.md")
parser.add_argument("job", nargs=argparse.REMAINDER, help="what follows `python`")


def _cells(line: str) -> tuple[str, ...]:
    return tuple(cell.strip() for cell in line.split("|"))


def rewritten(page: str, printed: str) -> tuple[str, list[str]]:
    """Return a page with the printed rows, and the printed headers that it does not have."""
    tables = [(_cells(each[1]), each[3]) for each in _TABLE.finditer(printed.rstrip() + "\n")]
    on_page = Counter(_cells(each[1]) for each in _TABLE.finditer(page))
    counts = Counter(header for header, _ in tables)
    rows = {
        header: iter([own for other, own in tables if other == header])
        for header in counts
        if counts[header] == on_page[header]
    }

    def replaced(table: re.Match[str]) -> str:
        if _cells(table[1]) not in rows:
            return table[0]
        return f"{table[1]}\n{table[2] or ''}{next(rows[_cells(table[1])])}"

    return _TABLE.sub(replaced, page), [" | ".join(h).strip() for h in counts if h not in rows]


if __name__ == "__main__":
    arguments = parser.parse_args()
    path = DOCS / arguments.page
    path.read_text()  # A wrong name shows before the job has run.
    print(printed := subprocess.check_output([sys.executable, *arguments.job], text=True))
    text, unused = rewritten(path.read_text(), printed)
    path.write_text(text)
    for header in unused:
        print(f"{arguments.page} has no one place for {header}", file=sys.stderr)
