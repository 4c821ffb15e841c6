"""Fixes parked on disk in buckets of whole objects, so that memory does not grow with a file."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dmot_ray.errors import InputError

Fixes = NDArray[Any]
MAX_BUCKET_FIXES = 5_000_000
_BUCKETS = 64


class Spool:
    """Holds fixes in files of an empty folder, 32 bytes each, and 8 more for a height."""

    def __init__(self, folder: Path, axes: Sequence[str] = "ab") -> None:
        self.columns = ["key", "t", *axes]
        self._fix = np.dtype([(name, "u8" if name == "key" else "f8") for name in self.columns])
        self._paths = [folder / str(number) for number in range(_BUCKETS)]
        self._names = [pl.DataFrame(schema={"key": pl.UInt64, "id": pl.String})]

    def add(self, block: pl.DataFrame) -> None:
        """Append a block of `key`, `id`, `t` and the axes."""
        names = block.select("key", "id").unique("key")
        # A copy, or the names would keep the whole block's text alive.
        self._names.append(names.with_columns(pl.Series("id", names["id"].to_list(), pl.String)))
        if sum(map(len, self._names[1:])) > max(len(self._names[0]), 500_000):
            self._names = [pl.concat(self._names).unique("key")]
        fixes = np.empty(len(block), self._fix)
        for name in self.columns:
            fixes[name] = block[name].to_numpy()
        bucket = (fixes["key"] % _BUCKETS).astype(np.uint8)
        ends = np.cumsum(np.bincount(bucket, minlength=_BUCKETS))
        parts = np.split(fixes.take(np.argsort(bucket, kind="stable")), ends[:-1])
        for path, part in zip(self._paths, parts, strict=True):
            if len(part):
                with path.open("ab") as file:
                    file.write(part.data)
                    if file.tell() > MAX_BUCKET_FIXES * self._fix.itemsize:
                        raise InputError(
                            f"past the limit of {MAX_BUCKET_FIXES:,} fixes of one object or "
                            f"{_BUCKETS * MAX_BUCKET_FIXES:,} in all; give --start and --end."
                        )

    def buckets(self) -> Iterator[tuple[Path, Fixes]]:
        """Yield each bucket's file and fixes. The caller may write the file anew."""
        for path in self._paths:
            if path.exists() and path.stat().st_size:
                yield path, np.fromfile(path, self._fix)

    def between(self, start: float, end: float) -> Iterator[Fixes]:
        """Yield each bucket's fixes in a window of time."""
        return (each[(each["t"] >= start) & (each["t"] <= end)] for _, each in self.buckets())

    @property
    def ids(self) -> pl.Series:
        """Every object's id, once or more."""
        return pl.concat(self._names)["id"]

    def names(self, keys: NDArray[np.uint64]) -> dict[int, str]:
        """Return the ids of some objects."""
        if len(self._names) > 1:
            self._names = [pl.concat(self._names).unique("key")]
        return dict(
            self._names[0].join(pl.DataFrame({"key": keys}), on="key", how="semi").iter_rows()
        )
