"""The garbage collector's pace, in processes that are ours alone."""

import atexit
import gc


def collect_less_often() -> None:
    """Spare a third of the time of importing numba, Ray or MLflow, which make little garbage."""
    gc.set_threshold(100_000, 2, 2)
    atexit.register(gc.freeze)  # A last collection of all those modules takes seconds.


def keep_what_is_loaded() -> None:
    """Leave all present objects out of later collections, each of which they would cost 0.2 s."""
    gc.freeze()
