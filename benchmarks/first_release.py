"""The same work in this version and in an earlier one, by default release 0.1.0.

The two take turns, so that the machine's drift hits both alike. A run must give the same errors in
both, to the last bit, or the benchmark stops.
"""

import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks.timing import Row, measure
from benchmarks.versions import Variables, versions
from dmot_ray.methods import METHODS

FIRST_RELEASE = "807d155"
SECOND_RELEASE = "ae44ff2"
_HERE = Path(__file__).absolute().parent
_LOSSY = {"fusion.at": "all", "network.loss": 0.2}
_RUNS: list[tuple[str, str, dict[str, Any], int]] = [
    ("a run of `hetero-35` with its nine methods", "hetero-35", {}, 15),
    ("a run of `large-network`", "large-network", {}, 7),
    ("`hetero-35`, all 100 nodes fusing, at 20% loss", "hetero-35", _LOSSY, 3),
    (
        "the same with `cdp-wgl` and `anchored` alone",
        "hetero-35",
        {**_LOSSY, "fusion.methods": "cdp-wgl,anchored"},
        7,
    ),
]
Ask = Callable[[str, dict[str, Any], int | None], dict[str, Any]]


@contextlib.contextmanager
def _process(variables: Variables) -> Iterator[Ask]:
    command, pipe = [sys.executable, "-P", str(_HERE / "one_version.py")], subprocess.PIPE
    with subprocess.Popen(command, env=variables, stdin=pipe, stdout=pipe, text=True) as process:

        def ask(*request: Any) -> Any:
            assert process.stdin
            assert process.stdout
            print(json.dumps(request), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def _row(work: str, pairs: Sequence[Sequence[float]], unit: str = "s") -> Row:
    """Return the medians of some pairs of an old time and a new one, and their ratios."""
    old, new = map(statistics.median, zip(*pairs, strict=True))
    ratios = [before / after for before, after in pairs]
    ratio = f"{statistics.median(ratios):.2f}× faster ({min(ratios):.2f} to {max(ratios):.2f})"
    return Row(work, f"before: {old:.3g} {unit}", f"{new:.3g} {unit}", ratio)


def _runs(both: Sequence[Ask]) -> Iterator[Row]:
    for work, preset, settings, runs in _RUNS:
        for ask in both:
            ask(preset, {**settings, "steps": 5}, 0)
        found = [[ask(preset, settings, run) for ask in both] for run in range(runs)]
        unrevised = [name for name in found[0][0]["errors"] if METHODS[name].revision == 1]
        if any(old["errors"][m] != new["errors"][m] for old, new in found for m in unrevised):
            raise ValueError(f"{work}: the two versions give different errors")
        yield _row(work, [[each["seconds"] for each in pair] for pair in found])
        if not settings and "ms-lmb" in found[0][0]["fusing_ms"]:
            steps = [[each["fusing_ms"]["ms-lmb"] for each in pair] for pair in found]
            yield _row("an `ms-lmb` step in it", steps, "ms")


def runs(commit: str) -> Iterator[Row]:
    """Yield the times of whole runs, inline and warm."""
    with versions(commit) as (old, new), _process(old) as before, _process(new) as after:
        yield from _runs([before, after])


def _compilation(variables: Variables, preset: str) -> float:
    with tempfile.TemporaryDirectory() as empty:
        with _process({**variables, "NUMBA_CACHE_DIR": empty}) as ask:
            seconds: float = ask(preset, {}, None)["seconds"]
        return seconds


def starts(commit: str) -> Iterator[Row]:
    """Yield the times of a first compilation, and of the smallest whole study."""
    with versions(commit) as both:
        pairs = [[_compilation(each, "hetero-35") for each in both] for _ in range(3)]
        yield _row("the first compilation, for `hetero-35`", pairs)
        study = ["run", "quickstart", "--methods=cdp-wgl,cdp-unweighted,anchored,local-only"]
        pairs = [[measure(study, variables=each).seconds for each in both] for _ in range(6)]
        # The first pair fills a cache.
        yield _row("`dmot run quickstart`, with the old methods", pairs[1:])


def whole_study(commit: str, runs: int) -> Iterator[Row]:
    """Yield the time of `hetero-35` as users run it: nine methods on Ray, the report and MLflow."""
    study = ["run", "hetero-35", "--runs"]
    with versions(commit) as both:
        for each in both:
            measure([*study, "2"], variables=each)  # Fills the kernel cache.
        pairs = [
            [measure([*study, str(runs)], variables=v).seconds for v in both] for _ in range(3)
        ]
    yield _row(f"`dmot run hetero-35 --runs {runs}`, the whole command, against {commit}", pairs)
