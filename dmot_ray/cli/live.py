"""The command that tracks a stream."""

import io
import os
import signal
import sys
from typing import Annotated, Literal

from typer import Argument, Context, Option, Typer

from dmot_ray.cli import options as o
from dmot_ray.text import printable

app = Typer()


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


class _Interruptible(io.BufferedIOBase):
    """Standard input, on which a signal to stop acts between lines, and never within a step."""

    def __init__(self) -> None:
        self._is_waiting = self._is_stopped = False
        self._before = {n: signal.signal(n, self._stop) for n in (signal.SIGINT, signal.SIGTERM)}

    def _stop(self, *_: object) -> None:
        self._is_stopped = True
        if self._is_waiting:
            raise KeyboardInterrupt

    def read1(self, size: int = -1) -> bytes:
        try:
            self._is_waiting = True
            if self._is_stopped:
                raise KeyboardInterrupt
            return sys.stdin.buffer.read1(size)  # type: ignore[union-attr, no-any-return]
        finally:
            self._is_waiting = False

    def close(self) -> None:
        while self._before:
            signal.signal(*self._before.popitem())


@app.command()
@o.reads_streams
def track(
    context: Context,
    config: Annotated[
        str, Argument(help="The results folder of a replay, or a config with nothing left auto.")
    ],
    lateness: Annotated[
        float, Option(help="Seconds by which a line may be older than the newest one.")
    ] = 0.0,
    form: Annotated[
        Literal["auto", "csv", "json"],
        Option("--format", help="Of the tracks; by default that of the detections."),
    ] = "auto",
    sensors: Annotated[
        str | None, Option(metavar="FILE", help="A table of the sensors' poses, as for a replay.")
    ] = None,
    state: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Go on from this file, if it is there, and save to it at the end."
        ),
    ] = None,
    flush: Annotated[
        bool, Option("--flush", help="With --state, close and write the last steps all the same.")
    ] = False,
    assignments: o.Set = None,
) -> None:
    """Track a stream: detections in on standard input, and tracks out, as CSV or JSON lines."""
    from dmot_ray.api.piping import Pipe, opened_tracker
    from dmot_ray.config.fusion import Fusion
    from dmot_ray.methods import YARDSTICK

    tracker = opened_tracker(config, o.settings_from(context.params), lateness, state)
    if YARDSTICK not in (methods := tracker.config.fusion.methods) and methods != Fusion().methods:
        _say(f"The tracks are those of {YARDSTICK}; {', '.join(methods)} cannot be run live.")
    if sys.stdin.isatty():
        _say("Waiting for detections on standard input, as in: dmot track CONFIG < log.csv")
    try:
        with _Interruptible() as stdin:
            pipe = Pipe(tracker, sys.stdout, _say, form, sensors)
            pipe.run(stdin, "stdin", to_the_end=flush or not state)
    except BrokenPipeError:  # Its reader has had enough, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if state:
        tracker.save(state)
        if not flush and tracker.newest is not None:
            _say(f"Steps that may still change wait in {state}, for the next call or for --flush.")
