"""Which runs a study consists of, and which saved runs stand for them.

The unit of stored work is one run of one method at one sweep point. A batch numbers the points as
the study did when it was saved. So a study that grows begins a new edition, and its manifest says
what has become of the points of each earlier one. No saved file is ever rewritten.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple


class Slot(NamedTuple):
    """One method at one sweep point."""

    point: int
    method: str


class Edition(NamedTuple):
    """What has become of an earlier state of a study.

    Attributes:
        points: The present number of each of its points; None for one that was given up.
        dropped: Its methods that were given up.
    """

    points: list[int | None]
    dropped: list[str]

    def followed_by(self, later: "Edition") -> "Edition":
        """Return it after one more change."""
        points = [None if point is None else later.points[point] for point in self.points]
        return Edition(points, sorted({*self.dropped, *later.dropped}))


@dataclasses.dataclass(frozen=True)
class Contents:
    """What counts in a study.

    Attributes:
        points: The swept values of each.
        groups: The points that share their truth, scans and local estimates.
        runs: How many count at each point.
        slots: Of each group, in the order of the tables' rows. Formats 1 to 7 do not say.
        edition: The name of the present one.
        earlier: The other editions, by name.
    """

    points: list[dict[str, Any]]
    groups: list[list[int]]
    runs: list[int]
    slots: list[list[Slot]] | None = None
    edition: str = ""
    earlier: Mapping[str, Edition] = dataclasses.field(default_factory=dict)

    @staticmethod
    def of(manifest: Mapping[str, Any], runs: int) -> "Contents":
        """Read a manifest. Before format 8, every point has the config's `runs`."""
        points = manifest["points"]
        if "slots" not in manifest:
            return Contents(points, manifest["groups"], [runs] * len(points))
        return Contents(
            points,
            manifest["groups"],
            [int(count) for count in manifest["runs"]],
            [[Slot(*slot) for slot in own] for own in manifest["slots"]],
            manifest["edition"],
            {name: Edition(**each) for name, each in manifest["earlier_editions"].items()},
        )

    def for_manifest(self) -> dict[str, Any]:
        """Return what `of` reads."""
        return {
            "points": self.points,
            "groups": self.groups,
            "runs": self.runs,
            "slots": self.slots,
            "edition": self.edition,
            "earlier_editions": {name: each._asdict() for name, each in self.earlier.items()},
        }

    @functools.cached_property
    def group_of(self) -> dict[int, int]:
        """That of each point."""
        return {point: group for group, points in enumerate(self.groups) for point in points}

    @property
    def total(self) -> int:
        """The runs of all groups together."""
        return sum(max(self.runs[point] for point in points) for points in self.groups)

    def knows(self, edition: str) -> bool:
        """Say whether the study is of an edition, or has grown out of it."""
        return edition == self.edition or edition in self.earlier

    def present(self, edition: str, saved: Slot) -> Slot | None:
        """Return the slot to which some rows of an edition belong now, if any."""
        if edition == self.edition:
            return saved
        earlier = self.earlier.get(edition)
        if not earlier or saved.method in earlier.dropped:
            return None
        point = earlier.points[saved.point]
        return None if point is None else Slot(point, saved.method)

    def wanted(self, group: int, run: int) -> list[Slot] | None:
        """Return the slots of a group that have a run, in order, if they are known."""
        if self.slots is None:
            return None
        return [slot for slot in self.slots[group] if run < self.runs[slot.point]]
