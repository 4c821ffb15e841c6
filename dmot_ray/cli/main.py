"""The entry point: all commands, and how their errors reach the user."""

import io
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

from typer import Exit, Option, Typer

import dmot_ray
from dmot_ray.cli import cluster, files, live, single_runs, studies, tuning
from dmot_ray.errors import InputError, StudyError
from dmot_ray.garbage import collect_less_often
from dmot_ray.text import printable

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _commands in (studies.app, single_runs.app, tuning.app, files.app, live.app, cluster.app):
    app.add_typer(_commands)


def _version(asked: bool) -> None:
    if asked:
        print(f"dmot-ray {dmot_ray.__version__}")
        raise Exit


@app.callback()
def _dmot(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Monte Carlo studies of distributed multi-object tracking. Try: dmot run quickstart."""


def _print_any_text() -> None:
    """Write UTF-8 to files and pipes, and escapes for what a terminal's encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(
                encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace"
            )


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0, 1 for a study that failed, 2 for a mistake, or 128 + a signal."""
    collect_less_often()
    _print_any_text()
    if sys.platform == "win32":
        from dmot_ray.runtime.machine import system_warning

        print(f"Warning: {system_warning()}", file=sys.stderr)
        warnings.filterwarnings("ignore", "On Windows")  # As `run_study` would say it again.
    terminated: list[int] = []

    def terminate(number: int, _: object) -> None:
        terminated.append(128 + number)  # Inside a call of Ray's, the exit's own code is lost.
        sys.exit(terminated[0])

    signal.signal(signal.SIGTERM, terminate)
    try:
        app(arguments, prog_name="dmot")
    except SystemExit as ended:
        return terminated[0] if terminated else int(ended.code or 0)
    except (InputError, StudyError, OSError) as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0
