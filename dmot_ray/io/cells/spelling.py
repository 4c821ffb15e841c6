"""What settles a file that can be read in two ways, and reading again once the file has told."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from dmot_ray.config.world import Data
from dmot_ray.io.cells.units import parse_length_unit

Read = TypeVar("Read")


class Spelling(NamedTuple):
    """How a file is written. What is None is left to the file.

    Attributes:
        encoding: Of its text.
        decimal: The decimal mark.
        date_order: `dmy` or `mdy`.
        time_unit: Seconds in a unit of numeric times.
        length_unit: Metres in a unit of lengths, or `DEGREES`.
        delimiter: Between the cells of a text.
        no_id: The id that stands for no object.
        angles: `radians`, `degrees` or `compass`.
        day_starts: Times of day with no date that are earlier than this, in s, are of the next day.
        first_week: The week from whose start times of the week count.
        open_times: Whether some table's times state no unit, so that `time_unit` is about those.
        graded: Whether a column `conf` has turned out to hold scores, and not flags.
        dimensions: Of its positions. Only a user can say that heights are wanted.
    """

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_unit: float | None = None
    length_unit: float | None = None
    delimiter: str | None = None
    no_id: str | None = None
    angles: str | None = None
    day_starts: float | None = None
    first_week: float | None = None
    open_times: bool = False
    graded: bool = False
    dimensions: int = 2

    @staticmethod
    def of(data: Data, dimensions: int = 2) -> "Spelling":
        """Return what a config says."""
        said = data.model_dump(include=set(Spelling._fields))
        said["length_unit"] = parse_length_unit(data.length_unit)
        return Spelling(**said, dimensions=dimensions)


class MisreadError(Exception):
    """A file has shown that its earlier rows were read wrongly.

    Attributes:
        found: The fields of `Spelling` that it has settled, which were None.
    """

    def __init__(self, **found: Any) -> None:
        self.found = found


def settled(read: Callable[[Spelling], Read], spelling: Spelling) -> Read:
    """Call a reader, and again each time that its file settles more of the spelling."""
    while True:
        try:
            return read(spelling)
        except MisreadError as error:
            spelling = spelling._replace(**error.found)
