"""Turning trajectory files into truth tables."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dmot_ray.config.keys import Assignments
from dmot_ray.config.loading import load_config
from dmot_ray.errors import InputError, StudyError
from dmot_ray.io.formats.writing import check_target
from dmot_ray.io.trajectories.importing import write_truth
from dmot_ray.studies.progress import Terminal

_BASE = {"steps": "auto", "dt": "auto", "area": "auto", "sensors": [{"random": 1}]}
_KEYS = ("data", "dt", "steps", "area", "dimensions", "origin")


def import_trajectories(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    quiet: bool = False,
) -> list[str]:
    """Write any trajectory file as a truth table: `step, track, x, vx, y, vy`, and any `z, vz`.

    Args:
        path: A table, a GPX file, a cabspotting folder, or an archive of such.
        out: A `.csv` or `.parquet` file.
        settings: Values of `dt`, `steps`, `area`, `dimensions`, `origin` and the keys of `data`,
            such as `data.id`. By default a step is the usual interval of the fixes, and all time
            and space is taken.
        quiet: Show no progress bar.

    Returns:
        Lines that say what was chosen, and what was dropped and why.
    """
    if other := [key for key in settings or () if key.partition(".")[0] not in _KEYS]:
        raise InputError(
            f"'{other[0]}' has no effect on an import; dt, steps, area, dimensions, origin and "
            "data.* do."
        )
    config = load_config(_BASE, Assignments([*(settings or {}).items(), ("data.path", path)]))
    check_target(Path(out), path)
    with Terminal(quiet=quiet).bar("Reading", "MB", 1e6) as progress:
        try:
            return write_truth(config, Path(out), progress)
        except OSError as error:
            raise StudyError(f"cannot write {error.filename or out}: {error.strerror}.") from error
