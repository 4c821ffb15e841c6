"""Run the jobs that the manual's pages name, and write their tables into those pages.

A comment such as `<!-- python jobs/filters.py learning -->` stands above each measured table.
The table gets the rows of the first one with its header that this job prints. In the comment,
DATA stands for the folder of test data, and OUT for an empty folder under build/jobs. A table
never loses rows in this way: delete those that a job no longer measures.
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

ROOT = Path(__file__).parents[1]
_TABLE = r"(?P<header>\|.*)\n(?P<rule>\|[ :|-]+\n)?+(?P<rows>(?:\|.*\n)+)"
MEASURED = re.compile(rf"(?m)^(?P<comment><!-- python (?P<job>.*) -->)\n{_TABLE}")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("pages", nargs="*", type=Path, help="such as docs/filters.md; by default, all")
parser.add_argument("--data", default=os.environ.get("DMOT_TEST_DATA"), help="the test data")


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")]


def _tables(output: str) -> Iterator[re.Match[str]]:
    """Find the tables that a job printed. Ray's warnings can come between their rows."""
    return re.finditer(f"(?m)^{_TABLE}", re.sub(r"(?m)^[^|\n].*\n", "", output + "\n"))


def rewritten(page: str, output_of: Callable[[str], str]) -> str:
    """Return a page whose measured tables have the rows that their jobs print."""

    def replaced(old: re.Match[str]) -> str:
        rows = old["rows"].count("\n")
        for new in _tables(output_of(old["job"])):
            if _cells(new["header"]) == _cells(old["header"]) and new["rows"].count("\n") >= rows:
                return f"{old['comment']}\n{old['header']}\n{old['rule']}{new['rows']}"
        raise SystemExit(f"python {old['job']} printed no table of {rows} rows for {old['header']}")

    return MEASURED.sub(replaced, page)


def run(job: str, data: str | None) -> str:
    """Run a job, and return what it prints. It resumes nothing that older code has begun."""
    if "DATA" in job and not data:
        raise SystemExit(f"python {job} needs the test data: give --data, or set DMOT_TEST_DATA")
    out = ROOT / "build/jobs" / re.sub(r"\W+", "-", job).strip("-")
    shutil.rmtree(out, ignore_errors=True)
    places = {"DATA": os.path.abspath(data or ""), "OUT": str(out)}
    words = [re.sub("^(DATA|OUT)", lambda name: places[name[0]], w) for w in shlex.split(job)]
    print(f"python {job}", flush=True)
    printed = subprocess.check_output([sys.executable, *words], text=True, cwd=ROOT)
    print(printed, flush=True)
    return printed


if __name__ == "__main__":
    given = parser.parse_args()
    once = cache(partial(run, data=given.data))
    for path in given.pages or sorted((ROOT / "docs").glob("*.md")):
        path.write_text(rewritten(path.read_text(), once))
