"""The garbage collector's pace, in processes that are ours alone."""

import atexit
import gc


def collect_less_often() -> None:
    """Spare a third of the time of importing numba, Ray or MLflow, which make little garbage."""
    gc.set_threshold(100_000, 2, 2)
    atexit.register(gc.freeze)  # A last collection of all those modules takes seconds.
