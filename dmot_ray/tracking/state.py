"""A filter's whole state, as one record of named arrays.

Settings, models and random keys are no part of it: they follow from the config. So a filter that is
built from the same config, and given this record, goes on exactly as the one that it came from.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from dmot_ray.numerics.types import Floats, Ints
from dmot_ray.tracking.agility import AgilityState
from dmot_ray.tracking.bias import Biases, SightingArrays
from dmot_ray.tracking.clutter_map import Mapped
from dmot_ray.tracking.density import Density
from dmot_ray.tracking.lessons import Learnt
from dmot_ray.tracking.misses import Detected


class Scanned(NamedTuple):
    """What each of a filter's sensors has done. A sensor's row is its place here.

    Attributes:
        nodes: (sensors,) ids.
        steps: (sensors,) that of the last scan.
        scans: (sensors,) how many it made in that step.
        births: (sensors,) how many labels those scans used up.
        moved: (k,) the rows of the sensors that are not where the config puts them.
        poses: (k, dimensions + 1) where those are.
    """

    nodes: Ints
    steps: Ints
    scans: Ints
    births: Ints
    moved: Ints
    poses: Floats


class FilterState(NamedTuple):
    """All that a filter has made of its scans. Nothing writes to its arrays.

    Attributes:
        step: (1,) that of the last `advance`; empty if the caller keeps the time.
        density: The tracks.
        scanned: The sensors.
        detected: The memory of misses.
        biases: What is learnt of them.
        sightings: The measurements that wait to be compared, to learn more of them.
        learnt: Of the sensors' other figures.
        agility: What is learnt of the process noise.
        mapped: Where false alarms gather.
    """

    step: Ints
    density: Density
    scanned: Scanned
    detected: Detected
    biases: Biases
    sightings: SightingArrays
    learnt: Learnt
    agility: AgilityState
    mapped: Mapped

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return every array by its dotted name, as `numpy.savez` takes them."""
        return dict(_flattened(self, ""))

    @staticmethod
    def of(arrays: Mapping[str, NDArray[Any]]) -> "FilterState":
        """Return the state whose `arrays` these are."""
        state: FilterState = _assembled(FilterState, arrays, "")
        return state


def _flattened(record: Any, prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in record._asdict().items():
        if isinstance(value, np.ndarray):
            yield prefix + name, value
        else:
            yield from _flattened(value, f"{prefix}{name}.")


def _assembled(kind: Any, arrays: Mapping[str, NDArray[Any]], prefix: str) -> Any:
    fields = {}
    for name, inner in get_type_hints(kind).items():
        if hasattr(inner, "_fields"):
            fields[name] = _assembled(inner, arrays, f"{prefix}{name}.")
        else:
            fields[name] = arrays[prefix + name]
    return kind(**fields)
