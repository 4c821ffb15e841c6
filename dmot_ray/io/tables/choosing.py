"""Which column of a table has which role: by the user's word, or by its name and its content."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from dmot_ray.errors import InputError, suggest
from dmot_ray.io.cells.names import plain, tail
from dmot_ray.io.cells.numbers import NO_VALUE, NumberReader
from dmot_ray.io.cells.times import WEEK, could_be_times
from dmot_ray.io.cells.units import TIMES, UNITS, split_unit, unit_of, words_of
from dmot_ray.io.formats.geometry import HEIGHT
from dmot_ray.io.formats.table import RawTable
from dmot_ray.io.tables.schemas import LOCAL_HEIGHTS, Schema

_FLAGGED = (
    *("id", "time", "lat", "lon", "x", "y", "z"),
    *("sensor", "range", "bearing", "elevation", "score", "heading"),
)
_OPTIONS = {"track": "--id", "node": "--sensor", **{role: f"--{role}" for role in _FLAGGED}}
_OF_AIRCRAFT = {"icao24", "icao", "hex", "hexident", "squawk", "groundspeed"}
_RANGE = re.compile(r"(?i)(range|dist)(?!.*rate)")
_MEANINGFUL = re.compile(
    r"\b([vq]?[xyzw]|lat|lon|(lat|long|alt)itude|alt|height|depth|elev(ation)?|azimuth|bearing|"
    r"range|yaw|heading|pitch|roll|quat\w*|orientation|rotation|(time)?stamp|time|week|"
    r"n(ano)?secs?|valid|ignored?|flag|q[0-3]|rot|tilt|pan|frac\w*|doppler|flight level)\b"
)


class Columns:
    """The columns of one table, by role.

    Args:
        table: The open table.
        schema: What it should have.
        given: The user's column for some roles: a name, perhaps with a unit added in brackets; a
            number from 1; `none`; or, for ids and sensors, `file`.
        several: Whether there are several files, of which each may then be one sensor's.
        time_unit: As the user gave it.

    Attributes:
        index: Of each role's column.
        names: Of each role's column, with the unit that is stated for it.
    """

    def __init__(
        self, table: RawTable, schema: Schema, given: Mapping[str, str],
        *, several: bool, time_unit: float | None,
    ) -> None:  # fmt: skip
        self._table, self._schema, self._header = table, schema, table.header
        self._cells, self._time_unit = functools.cache(self._sample), time_unit
        self._misfits: dict[int, str] = {}
        self._given = {role: self._named(role, name) for role, name in given.items()}
        self.index: dict[str, int] = {}
        named = {role for role, index in self._given.items() if index is not None}
        if named & {"lat", "lon"} and named & {"x", "y"}:
            raise InputError("give --lat and --lon, or --x and --y, but not both.")
        per_file = [role for role, name in given.items() if name == "file" not in self._header]
        lacking = [need for need in schema.needs if need not in per_file and not self._take(need)]
        if several and schema.name == "detections" and "sensor" in lacking:
            lacking.remove("sensor")
        if lacking:
            raise self._lack(lacking)
        for choice in schema.may_have:
            self._take(choice, optional=True)
        if "bearing" in self.index and not self.index.keys() & {"range", "x", "lat"}:
            self._ask_for_range()
        if "z" in schema.used and "z" not in self.index:
            self._refuse_flat()
        if len(set(self.index.values())) < len(self.index):
            raise InputError(f"{table.name}: one column is named for two of {', '.join(given)}.")
        self.names = {role: self._header[index] for role, index in self.index.items()}
        self.names.update({r: given[r] for r in self.index if given.get(r, " ")[-1] in ")]"})

    def _refuse_flat(self) -> None:
        """Refuse x and y with no height, beside the angles or ranges that were taken instead."""
        for axes in (("x", "y"), ("lat", "lon")) if "geometry" not in self.index else ():
            if all(self._find(role, optional=True) for role in axes):
                raise self._lack([" ".join((*axes, "z"))])

    def _ask_for_range(self) -> None:
        for name in () if "range" in self._given else filter(_RANGE.match, self._header):
            raise InputError(
                f"{self._table.name}: is '{name}' the range? If so, name it with --range. If not, "
                "say --range none."
            )

    def _option(self, role: str) -> str:
        if self._schema.name == "links":
            return f"network.table.{'' if '.' in role else 'columns.'}{role}=NAME"
        if self._schema.name == "sensors" and role != "heading":
            return f"--column sensors.{role}=NAME"
        return _OPTIONS.get(role, f"--column {role}=NAME")

    def _named(self, role: str, name: str) -> int | None:
        header, said = self._header, f"{self._table.name}: {self._option(role)} {name}"
        said = said.replace("=NAME ", "=")
        if role in self._schema.spare:
            raise InputError(f"{said}: a plane has no {role}; it needs dimensions 3.")
        if role not in self._schema.used:
            raise InputError(f"{said}: it has no such role. {suggest(role, self._schema.used)}")
        if name in header:
            return header.index(name)
        if name == "none" or (name == "file" and role in ("id", "sensor")):
            return None
        if name.isdecimal() and not 1 <= int(name) <= len(header):
            raise InputError(f"{said}: its columns go 1 to {len(header)}.")
        for index in [int(name) - 1] if name.isdecimal() else self._called(role, [plain(name)]):
            return index
        hint = suggest(name, header) if any(header) else "It has no header: give numbers from 1."
        raise InputError(f"{said}: there is no such column. {hint}")

    def _called(self, role: str, names: list[str], *, optional: bool = False) -> Iterator[int]:
        """Yield the columns that have one of some plain names, in the order of the names."""
        units = UNITS.get(self._schema.roles[role].kind, {})
        whole = [plain(cell) for cell in self._header]
        bare = [split_unit(re.sub(r"(?i)_c?cw$", "", cell), units)[0] for cell in self._header]
        ends = [split_unit(tail(cell), units)[0] for cell in self._header]
        for forms in ([whole, bare], [ends]):
            for name in filter(None, names):
                if whole.count(name) > 1 and not optional:
                    twice = f"two columns are called '{self._header[whole.index(name)]}'"
                    raise InputError(f"{self._table.name}: {twice}; rename or remove one.")
                if whole.count(name) < 2:
                    yield from (i for form in forms for i, cell in enumerate(form) if cell == name)

    def _sample(self, index: int) -> pl.Series:
        cells = self._table.sample(index).drop_nulls()
        return cells.filter(~cells.str.contains(NO_VALUE)) if cells.dtype == pl.String else cells

    def _numbers(self, index: int) -> pl.Series:
        return NumberReader("", ".")(self._cells(index))

    def _fit(self, role: str, index: int) -> float:
        """Return the share of a column's first cells that suit a role; a little, if it has none."""
        kind = self._schema.roles[role].kind
        if role == "consider":
            values = set(self._numbers(index))
            return float(1 in values and values <= {0, 1})
        if role == "week" and not self._counts_weeks(index):
            return 0.0
        if kind in ("text", "flag"):
            return 1.0
        if not len(cells := self._cells(index)):
            return 0.1
        if kind == "id":
            return 1.0
        suited = self._numbers(index).is_not_null()
        if kind == "time":
            suited |= could_be_times(cells)
        if not suited.any():
            self._misfits[index] = f"'{self._header[index]}' holds {str(cells[0])[:40]!r}"
        return int(suited.sum()) / len(cells)

    def _counts_weeks(self, index: int) -> bool:
        """Say whether a column has GPS weeks, and the time is that of the week."""
        if (time := self.index.get("time")) is None:
            return False
        named = re.search(r"(?i)gps|gnss|tow|of.?week", self._header[time] + self._header[index])
        seconds = self._numbers(time) * (self._time_unit or unit_of(self._header[time], TIMES) or 1)
        within = seconds.is_between(0, WEEK + 1).fill_null(False).all()
        return within and bool(named or self._numbers(index).is_between(900, 9999).all())

    def _is_fraction(self, index: int, time: int) -> bool:
        """Say whether a column has what the whole seconds of another leave, as ROS's `nanosec`."""
        stem, size = split_unit(self._header[index], TIMES)
        own_stem, own_size = split_unit(self._header[time], TIMES)
        if not size or size >= 1 or own_size not in (None, 1) or stem not in ("", "frac", own_stem):
            return False
        whole = (
            not self._cells(time)
            .cast(pl.String)
            .str.contains(r"(^[-+]?\d*|:\d\d)[.,]0*[1-9]")
            .any()
        )
        return whole and (self._numbers(index) * size).is_between(0, 1, "left").all()

    def _find(
        self, role: str, *, optional: bool, beside: Sequence[str] = ()
    ) -> tuple[bool, int] | None:
        """Return whether the best column for a role clearly suits it, and that column."""
        if role in self._given:
            return None if (index := self._given[role]) is None else (True, index)
        names, plains = self._schema.roles[role].names.split(), set(map(plain, self._header))
        if "track" in names and plains & _OF_AIRCRAFT:  # There, `track` is a heading.
            names = sorted(names, key=lambda name: name == "track")
        if role == "z" and "x" not in beside:
            names = sorted(names, key=lambda name: name in LOCAL_HEIGHTS.split())
        if role == "visible" and "locationlat" in plains:
            names = ["visible"]
        free = set(range(len(self._header))) - {*self.index.values(), *self._given.values()}
        if role == "fraction" and (time := self.index.get("time")) is not None:
            return next(((True, i) for i in sorted(free) if self._is_fraction(i, time)), None)
        doubtful = None
        for index in self._called(role, names, optional=optional):
            if index not in free or (role == "time" and self._is_part(index, free)):
                continue
            if (fit := self._fit(role, index)) >= 0.5:
                return True, index
            if not doubtful and (fit or (self._schema.strict and not optional)):
                doubtful = False, index  # Of a strict table, the bad cell is then named.
        return doubtful

    def _is_part(self, index: int, others: set[int]) -> bool:
        stem = split_unit(self._header[index], TIMES)[0]
        alike = (i for i in others if split_unit(self._header[i], TIMES)[0] == stem)
        return any(self._is_fraction(index, other) for other in alike)

    def _alternatives(self, choice: str) -> list[list[str]]:
        every = [each.split() for each in choice.split("|")]
        named = [each for each in every if any(self._given.get(r) is not None for r in each)]
        return named or every

    def _take(self, choice: str, *, optional: bool = False) -> bool:
        """Take the first alternative that is all there, and rather one that clearly suits."""
        alternatives, best = self._alternatives(choice), None
        if any(self.index.keys() >= set(roles) for roles in alternatives):
            return True
        for roles in alternatives:
            tried = {r: self._find(r, optional=optional, beside=roles) for r in roles}
            found = {role: each for role, each in tried.items() if each}
            clear = all(suits for suits, _ in found.values())
            if len(found) == len(roles) and (clear or not best):
                best = found
                if clear:
                    break
        self.index.update({role: index for role, (_, index) in (best or {}).items()})
        return bool(best)

    def _lack(self, needs: list[str]) -> InputError:
        def missing(roles: list[str]) -> list[str]:
            return [role for role in roles if not self._find(role, optional=True)]

        roles, options = [], []
        for need in needs:
            ways = [w for w in self._alternatives(need) if w[0] not in ("polyline", "geometry")]
            ways = [way for way in ways if way != ["range"]] or ways
            ways.sort(key=lambda way: way[0] not in ("x", "step", "track"))
            roles += missing(max(ways, key=lambda way: len(way) - len(missing(way))))
            first, *others = (" and ".join(map(self._option, way)) for way in ways)
            options.append(f"{first} (or {', or '.join(others)})" if others else first)
        table = self._table
        shown = re.sub(r"\s+", " ", ", ".join(table.first_row or table.header))[:400]
        sentences = [
            f"{table.name}: has no column {', '.join(roles)}; name the columns for "
            f"{', '.join(options)}, by name or by number from 1",
            f"It has no header, and starts: {shown}" if table.first_row else f"It has: {shown}",
            *(f"{misfit}, which does not suit" for misfit in self._misfits.values()),
        ]
        if roles == ["z"]:
            sentences.append("With dimensions 3, every position needs a height")
        if self._schema.name != "sensors":
            alone = [role for role in ("id", "sensor") if role in roles]
            sentences += [f"If each file has only one {r}, say --{r} file" for r in alone]
        return InputError(". ".join(sentences) + ".")

    def others(self) -> list[str]:
        """Return the names of the columns that have no role."""
        return [name for index, name in enumerate(self._header) if index not in self.index.values()]

    def unused(self) -> list[str]:
        """Return the names of the columns that look meaningful, and have no role."""
        spare = (
            self._find(role, optional=True, beside=[*self.index]) for role in self._schema.spare
        )
        suspects = {found[1] for found in spare if found} | self._misfits.keys()
        return [
            name
            for index, name in enumerate(self._header)
            if index not in self.index.values()
            and name != HEIGHT
            and (index in suspects or _MEANINGFUL.search(" ".join(words_of(name))))
        ]

    def remarks(self) -> Iterator[str]:
        """Say which columns are used, and which are not though they look meaningful."""
        named = (f"{r} = {self._header[i] or f'column {i + 1}'}" for r, i in self.index.items())
        yield f"Columns: {', '.join(named)}."
        if unused := self.unused():
            listed = ", ".join(f"'{name[:40]}'" for name in unused[:12])
            yield f"Not used: {listed}. --column ROLE=NAME gives a column a role."
        if (
            "y" in self.index
            and "z" in self._schema.spare
            and (height := self._find("z", optional=True, beside=("x", "y")))
        ):
            columns = self.index["x"], self.index["y"], height[1]
            x, y, z = (np.std([*self._numbers(i).drop_nulls()] or [0.0]) for i in columns)
            name, flat = self._header[height[1]], "x" if x < y else "y"
            if 10 * min(x, y) < z:
                yield f"{flat} varies far less than '{name}'. If it is up, say --{flat} {name}."
