"""A node's scans as whole numbers.

A scan is a head, any lag and pose, and its measurements. The head is four times their number, plus
1 if there is a lag and 2 if there is a pose. Measurements are in halves of their noise, which adds
2% to its variance; each but the first is the difference from the one before.
"""

from collections.abc import Sequence

import numpy as np

from dmot_ray.algorithms.mesh.packing import Bytes, packed, unpack_all
from dmot_ray.models.scans import Scan
from dmot_ray.numerics.compile import kernel
from dmot_ray.numerics.types import Floats, Ints

_PER_NOISE = 2
_PER_STEP = 8000  # Of a lag.
_PER_POSE = np.array([1e3, 1e3, 1e5, 1e3])  # Millimetres, and hundredths of a milliradian.
_HAS_LAG, _HAS_POSE, _EACH = 1, 2, 4


def scan_bytes(scans: Sequence[Scan], noise_std: Floats, dt: float) -> Bytes:
    """Return the bytes of a step's scans."""
    numbers: list[float] = []
    for _, lag, pose, measurements in scans:
        ticks = min(round(lag / dt * _PER_STEP), _PER_STEP - 1)
        numbers.append(_EACH * len(measurements) + _HAS_LAG * bool(ticks) + _HAS_POSE * bool(pose))
        if ticks:
            numbers.append(ticks)
        if pose:
            numbers += np.rint(_PER_POSE[: len(pose)] * pose).tolist()
        if len(measurements):
            counts = np.rint(measurements * (_PER_NOISE / noise_std))
            counts[1:] -= counts[:-1].copy()
            numbers += counts.ravel().tolist()
    return packed(np.array(numbers, np.int64))


def scans_in(
    messages: list[Bytes],
    nodes: Sequence[int],
    noises: Sequence[Floats],
    dt: float,
    dimensions: int = 2,
) -> list[list[Scan]]:
    """Return the scans that each of some messages holds whole, given its node and its noise."""
    numbers, message_of = unpack_all(messages)
    widths = np.fromiter(map(len, noises), np.int64, len(noises))
    units = _PER_POSE[: dimensions + 1]
    values, rows = _parse(numbers, message_of, np.concatenate(noises), widths, len(units))
    found: list[list[Scan]] = [[] for _ in messages]
    for message, ticks, posed, first, end in rows.tolist():
        pose = tuple((numbers[first - len(units) : first] / units).tolist()) if posed else None
        measurements = values[first:end].reshape(-1, len(noises[message]))
        found[message].append(Scan(nodes[message], ticks * dt / _PER_STEP, pose, measurements))
    return found


@kernel
def _parse(
    numbers: Ints, message_of: Ints, noises: Floats, widths: Ints, pose: int
) -> tuple[Floats, Ints]:
    """Return measurements in the places of their numbers, and a row for each scan.

    A row has its message, its lag, whether it has a pose, and where its measurements start and end.
    """
    values = np.empty(len(numbers))
    rows = np.empty((len(numbers), 5), np.int64)
    count = place = noise = 0
    for message, width in enumerate(widths):
        stop = place
        while stop < len(numbers) and message_of[stop] == message:
            stop += 1
        while place < stop:
            size, flags = divmod(numbers[place], _EACH)
            has_lag = flags & _HAS_LAG
            first = place + 1 + has_lag + (pose if flags & _HAS_POSE else 0)
            end = first + size * width
            if not (0 <= size <= stop and end <= stop):
                break
            for entry in range(width):
                total = 0
                for k in range(first + entry, end, width):
                    total += numbers[k]
                    values[k] = total * (noises[noise + entry] / _PER_NOISE)
            rows[count] = (
                message,
                numbers[place + 1] if has_lag else 0,
                flags & _HAS_POSE,
                first,
                end,
            )
            count += 1
            place = end
        place = stop
        noise += width
    return values, rows[:count]
