"""GPX tracks and SUMO's floating car data as tables."""

import re
from collections.abc import Iterator, Mapping
from xml.parsers import expat

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.io.formats.delimited import MAX_LINE
from dmot_ray.io.formats.sources import Source
from dmot_ray.io.formats.table import BLOCK, RawTable

_MAX_DEPTH = 100


class _XmlTable(RawTable):
    """Streams elements to `_open` and `_close`, which make the rows."""

    kind: str

    def __init__(self, source: Source, encoding: str | None) -> None:
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", source.head)
        if not encoding and declared and not declared[1].lower().startswith(b"utf"):
            encoding = declared[1].decode()
        self.name, self._source, self._encoding = source.name, source, encoding
        self._path: list[str] = []
        self._rows: list[tuple[str | int | None, ...]] = []
        self._text = ""
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
        parser.CharacterDataHandler = self._characters
        parser.EntityDeclHandler = self._refuse_entity

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(f"{self.name}: declares XML entities, which {self.kind} does not use.")

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(tag.rpartition(":")[2].lower())
        self._text = ""
        if len(self._path) > _MAX_DEPTH:
            raise InputError(f"{self.name}: is nested more than {_MAX_DEPTH} deep.")
        self._open({key.lower(): value.strip() for key, value in attributes.items()})

    def _characters(self, text: str) -> None:
        if len(self._text) < 1000:
            self._text += text[:1000]

    def _leave(self, _: str) -> None:
        self._close()
        self._path.pop()

    def _open(self, attributes: dict[str, str]) -> None:
        raise NotImplementedError

    def _close(self) -> None:
        """Finish the innermost element, whose text is now known."""

    def _add(self, *cells: str | None) -> None:
        self._rows.append((*cells, self._parser.CurrentLineNumber))

    def _take(self, columns: Mapping[str, int]) -> pl.DataFrame:
        schema = {**dict.fromkeys(self.header, pl.String), "line": pl.Int64}
        rows, self._rows = pl.DataFrame(self._rows, schema=schema, orient="row"), []
        chosen = {role: self.header[index] for role, index in columns.items()}
        return rows.select("line", **chosen).with_columns(ragged=False)

    def sample(self, index: int) -> pl.Series:
        """Return no cells, as the format says what each column holds."""
        return pl.Series(dtype=pl.String)

    def blocks(self, columns: Mapping[str, int], rows: int = BLOCK) -> Iterator[pl.DataFrame]:
        """Yield the named columns, as text."""
        fed = 0
        try:
            for piece in self._source.text(self._encoding):
                content = piece if fed else piece.lstrip()
                self._parser.Parse(content, False)
                fed += len(content.encode())
                if fed - self._parser.CurrentByteIndex > 10 * MAX_LINE:
                    raise InputError(f"{self.name}: has a tag of over {10 * MAX_LINE:,} bytes.")
                yield self._take(columns)
            self._parser.Parse("", True)
        except expat.ExpatError as error:
            raise InputError(f"{self.name}: is not whole {self.kind}: {error}.") from error
        yield self._take(columns)


class GpxTable(_XmlTable):
    """Each `trk` is one object, whatever its name; its `trkpt`s are the rows."""

    kind = "GPX"
    remark = "Read as GPX: each track is an object."

    def __init__(self, source: Source, encoding: str | None) -> None:
        super().__init__(source, encoding)
        self.header = ["id", "time", "lat", "lon", "gpx track", "ele"]
        self._point: dict[str, str] = {}
        self._track, self._tracks = "", 0

    def _open(self, attributes: dict[str, str]) -> None:
        if self._path[-1] == "trk":
            self._track, self._tracks = self._source.stem, self._tracks + 1
        elif self._path[-1] == "trkpt":
            self._point = attributes

    def _close(self) -> None:
        if self._path[-2:] == ["trk", "name"]:
            self._track = self._text.strip() or self._track
        elif self._path[-2:] in (["trkpt", "time"], ["trkpt", "ele"]):
            self._point[self._path[-1]] = self._text.strip()
        elif self._path[-1] == "trkpt":
            cells = map(self._point.get, ("time", "lat", "lon"))
            self._add(self._track, *cells, f"{self.name} {self._tracks}", self._point.get("ele"))


class SumoTable(_XmlTable):
    """A row for each vehicle, person or container of each `timestep`.

    A run with `--fcd-output.geo` has degrees in x and y, and says so in the comment at its top.
    """

    kind = "SUMO output"

    def __init__(self, source: Source, encoding: str | None) -> None:
        super().__init__(source, encoding)
        in_degrees = re.search(rb'(?i)<fcd-output.geo value="(true|t|1|yes|on|x)"', source.head)
        axes = ("lon", "lat") if in_degrees else ("x", "y")
        self.header, self._time = ["id", "time (s)", *axes, "speed (m/s)", "z"], ""

    def _open(self, attributes: dict[str, str]) -> None:
        if self._path[-1] == "timestep":
            self._time = attributes.get("time", "")
        elif self._path[-2:-1] == ["timestep"]:
            cells = map(attributes.get, ("x", "y", "speed"))
            self._add(attributes.get("id"), self._time, *cells, attributes.get("z", "0"))
