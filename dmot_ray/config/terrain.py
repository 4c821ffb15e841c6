"""Settings of what stands in the area: obstacles, and regions with false alarms of their own."""

from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Discriminator, Field, PrivateAttr, Tag, model_validator

from dmot_ray.config.keys import as_section
from dmot_ray.config.places import Outline
from dmot_ray.sections import MAX_CLUTTER, Point, Positive, Section

MAX_LISTED = 2_000
_USUAL_LOSS = 15.0
Loss = Annotated[float, Field(ge=0, le=300)]


class Obstacle(Section):
    """A building or a wall, with upright sides and a flat top."""

    vertices: Outline
    """Its corners, in order around it, each as `[x, y]` in m or as `{lat, lon}`."""
    height: Positive | None = None
    """Of its top above the ground, in m. If it is unset, or in a plane, nothing sees over it."""
    loss_db: Loss = _USUAL_LOSS
    """By how much it weakens a link of `network.topology: radio` that passes through it."""


class Footprint(NamedTuple):
    """An obstacle of a file: its outer ring and those of any courtyards, as the file has them."""

    name: str
    rings: tuple[tuple[Point, ...], ...]
    in_degrees: bool
    height: float | None
    loss_db: float | None


class ObstacleFile(Section):
    """The polygons of a GeoJSON file. docs/space.md gives the rules."""

    path: str = Field(min_length=1)
    """The file. A relative path starts from the config file."""
    height: Positive | None = None
    """The height of the features that state none, in m. If unset, it is the median of the
    others."""
    loss_db: Loss = _USUAL_LOSS
    """The loss of the features that have no property `loss_db`."""
    _footprints: tuple[Footprint, ...] | None = PrivateAttr(default=None)

    @property
    def footprints(self) -> tuple[Footprint, ...] | None:
        """What it holds, once the study has read it."""
        return self._footprints

    def holding(self, footprints: tuple[Footprint, ...]) -> "ObstacleFile":
        """Return it with what it holds."""
        file = self.model_copy()
        file._footprints = footprints
        return file


def _form_of(value: Any) -> str:
    return "file" if isinstance(value, dict | ObstacleFile) else "list"


Obstacles = Annotated[
    Annotated[tuple[Obstacle, ...], Field(max_length=MAX_LISTED), Tag("list")]
    | Annotated[ObstacleFile, Tag("file")],
    Discriminator(_form_of),
    BeforeValidator(lambda value: () if value is None else as_section(value)),
]


class ClutterRegion(Section):
    """A polygon with false alarms of its own, such as a lake with birds or a road with traffic."""

    vertices: Outline
    """Its corners, in order around it, each as `[x, y]` in m or as `{lat, lon}`."""
    clutter_rate: float = Field(ge=0, le=MAX_CLUTTER)
    """The mean number of its false alarms in a scan of a sensor that sees all of it. They add to
    the sensor's own, and a sensor that sees a part gets that share."""
    z: Point | None = None
    """With `dimensions: 3`, its lowest and highest z, in m. If unset, they are the area's."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.z and self.z[0] >= self.z[1]:
            raise ValueError("z must be [low, high] with low < high")
        return self
