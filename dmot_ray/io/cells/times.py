"""Times as they are spelt in different places, as seconds since 1970 in UTC."""

import contextlib
import datetime
import math
from collections.abc import Mapping

import numpy as np
import polars as pl

from dmot_ray.config.world import Data
from dmot_ray.errors import InputError
from dmot_ray.io.account import Account
from dmot_ray.io.cells.digits import REMARKS, digit_form, spelt_out
from dmot_ray.io.cells.midnight import DAY, DayWatch
from dmot_ray.io.cells.numbers import NumberReader
from dmot_ray.io.cells.spelling import MisreadError, Spelling
from dmot_ray.io.cells.units import TIMES, unit_of

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_HOURS_EAST = {
    "z ut utc gmt wet": 0, "bst west cet mez": 1, "cest mesz eet sast": 2, "eest msk eat": 3,
    "hkt sgt awst": 8, "jst kst": 9, "acst": 9.5, "aest": 10, "acdt": 10.5, "aedt": 11, "nzst": 12,
    "nzdt": 13, "brt": -3, "edt": -4, "est cdt": -5, "cst mdt": -6, "mst pdt": -7, "pst akdt": -8,
    "akst": -9, "hst": -10,
}  # fmt: skip
_ZONES = {name: float(hours) for names, hours in _HOURS_EAST.items() for name in names.split()}
_MOMENT = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?:(?<a>\d{1,4}|[a-z]{3,9})(?<mark>[-/., 年]+)(?<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., 月]+(?<c>\d{1,4})日?)?[t, _]*"
    r"(?:(?<hour>\d{1,2})[:.](?<minute>\d{2})(?:[:.](?<second>\d{2}(?:[.,]\d+)?))?)?"
    r" ?(?<half>[ap])?(?:\.?m\.?)? ?(?<zone>[a-z]{1,5})? ?"
    r"(?:(?<sign>[-+])(?<shift>\d{1,2}):?(?<shift_minute>\d{2})?)?$"
)
WEEK = 7 * DAY
_ROUNDED = r"^\d[.,]\d{1,5}E\+(0?[6-9]|[1-9]\d)$"  # By a spreadsheet.
_ROUNDED_UNIX = r"(?i)^1[.,]\d{1,7}e\+?(0?9|12|15|18)$"
_DIGIT_DATE = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)$"
_COMPACT = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[t _]?([0-2]\d)([0-5]\d)([0-5]\d)"


def could_be_times(cells: pl.Series) -> pl.Series:
    """Mark the cells that look like a date or a time of day."""
    if cells.dtype != pl.String:
        return pl.repeat(cells.dtype.is_temporal(), len(cells), eager=True)
    return cells.str.contains(r"\d[-/:.年 ]+\w+[-/:.,月 ]+\d|\d:\d|\d{8}|\d, \d{4}")


def _refuse_rounded(cells: pl.Series, where: str) -> None:
    first = cells.drop_nulls().head(200)
    if not len(first) or first.dtype not in (pl.String, pl.Float32):
        return
    text = first.cast(pl.String)
    coarse = first.dtype == pl.Float32 and (first > 3e8).all()
    if coarse or text.str.contains(_ROUNDED).any() or text.str.contains(_ROUNDED_UNIX).all():
        raise InputError(
            f"{where}: a program or a spreadsheet rounded its times to a few digits, as in "
            f"{text[0]}. Export it again with all of them, or name another column with --time."
        )


class TimeReader:
    """Reads the times of one data set.

    Dates such as 01/06/2018 are taken day first until another date tells; `finish` refuses them
    if none has. With points, as in 01.06.2018, the day always comes first.

    Attributes:
        dated: Whether the times are dates, and not just seconds.
        bare: Whether they are numbers whose unit nothing tells, and that are taken as seconds.
    """

    def __init__(self, spelling: Spelling, account: Account) -> None:
        self._spelling, self._account, self._day = spelling, account, DayWatch()
        self._order, self._doubt, self._where = spelling.date_order, "", ""
        self._unit: float | None = None
        self._named_unit: float | None = None
        self._names: Mapping[str, str] = {}
        self._form = ""
        self._zones: dict[str, str] = {}  # A cell of each.
        self.dated = self.bare = self._of_day = self._new = False

    def next_file(self, names: Mapping[str, str], where: str) -> None:
        """Find the unit anew, as files need not share one. `names` has each role's column."""
        self._names, self._where, self._new = names, where, True
        self._named_unit = unit_of(names["time"], TIMES)
        self._unit = self._spelling.time_unit
        if self._named_unit and self._spelling.open_times:
            self._unit = None

    @property
    def told(self) -> str:
        """The unit in words."""
        if self._unit is None:
            return "time as dates" if self.dated else "time as times of day"
        unit = "s" if self._unit == 1 else f"units of {self._unit:g} s"
        since = " since 1970" if self.dated else ""
        return f"time in {unit}{since}{' (assumed; --time-unit)' if self.bare else ''}"

    def of_block(self, block: pl.DataFrame, numbers: NumberReader) -> pl.Series:
        """Return the seconds of a block's `time`, with its `date`, `week` and `fraction`."""
        seconds = self._of_cells(block, numbers).cast(pl.Float64)
        if "fraction" in block.columns:
            name = self._names["fraction"]
            seconds += (
                part := numbers(block["fraction"]).fill_null(0) * (unit_of(name, TIMES) or 1)
            )
            if (part > 1).any():
                raise InputError(f"{self._where}: give the unit, as in fraction='{name} (ms)'.")
        if "week" in block.columns and (weeks := numbers(block["week"])).count():
            if (first := self._spelling.first_week) is None:
                raise MisreadError(first_week=weeks.min())
            self._account.note(f"Times count from the start of week {first:g}.")
            seconds += WEEK * ((weeks - first + 512) % 1024 - 512)  # Receivers count to 1023.
        return seconds

    def _of_cells(self, block: pl.DataFrame, numbers: NumberReader) -> pl.Series:
        cells, where, day_starts = block["time"], self._where, self._spelling.day_starts
        if self._new and len(cells):
            known = bool(self._unit or self._named_unit)
            found = digit_form(cells, self._names["time"], unit_known=known)
            if found or self._form != "hhmmss" or known:  # A short file may not show that form.
                self._form = found
            self._account.note(REMARKS.get(self._form, ""))
            self._new = False
        cells = spelt_out(cells, self._form) if self._form else cells
        if "date" in block.columns and cells.cast(pl.String).str.contains(r"^\d\d?:\d\d").any():
            dates = block["date"].cast(pl.String).str.replace(_DIGIT_DATE, "$1-$2-$3")
            if not dates.str.contains(r"^\d+$").any():  # Six digits may be in any order.
                cells = dates + " " + cells.cast(pl.String)
        _refuse_rounded(cells, where)
        self._of_day = cells.dtype == pl.Time
        seconds = self._read(cells, numbers, where)
        latest = np.nan_to_num(seconds.cast(pl.Float64).to_numpy()).max(initial=0)
        counted = self._unit == 1 and latest <= DAY and not self._of_day  # Perhaps since midnight.
        if self._of_day or (counted and (day_starts is not None or latest > 0.9 * DAY)):
            return self._past_midnight(seconds.cast(pl.Float64), block)
        return seconds

    def _past_midnight(self, seconds: pl.Series, block: pl.DataFrame) -> pl.Series:
        if (day_starts := self._spelling.day_starts) is not None:
            self._account.note("The times of day run through midnight, into a second day.")
            return seconds + DAY * (seconds < day_starts).cast(pl.Float64)
        owners = [
            name
            for name in ("id", "sensor", "node", "track", "sender", "receiver")
            if name in block.columns
        ]
        self._day.add(
            seconds.to_numpy(), block.select(owners).hash_rows().to_numpy(), spelt=self._of_day
        )
        return seconds

    def _read(self, cells: pl.Series, numbers: NumberReader, where: str) -> pl.Series:
        """Return seconds; null where a cell is blank or no time."""
        if cells.dtype in (pl.Datetime, pl.Date):
            self.dated = True
            return _seconds(cells.dt.epoch("us"), 1e6)
        if cells.dtype == pl.Time:
            return _seconds(cells.cast(pl.Int64), 1e9)
        if cells.dtype == pl.Duration:
            return _seconds(cells.dt.total_microseconds(), 1e6)
        sample = cells.drop_nulls().head(200)
        if cells.dtype.is_numeric() or cells.dtype.is_nested():
            return self._counted(numbers(cells))
        cells, sample = cells.cast(pl.String), sample.cast(pl.String)
        spelt = sample.str.contains(_COMPACT).sum() + numbers(sample).null_count()
        if 2 * spelt <= len(sample):
            return self._counted(numbers(cells))
        distinct = cells.unique(maintain_order=True).drop_nulls()
        return cells.replace_strict(distinct, self._spelt(distinct, where), default=None)

    def _counted(self, values: pl.Series) -> pl.Series:
        if self._spelling.time_unit and not self._named_unit and not self._spelling.open_times:
            raise MisreadError(open_times=True)
        typical = values.abs().median()
        if self._unit is None and isinstance(typical, float):
            named = self._named_unit
            units = [1, 1e-3, 1e-6, 1e-9] if named in (None, 1) else [named]
            since_1970 = [unit for unit in units if 3e8 <= typical * unit < 5e9 and unit <= 1]
            self._unit, self.dated = (since_1970 or units)[0], bool(since_1970)
            self.bare = not since_1970 and named is None
        unit = self._unit or 1
        return values * unit if unit >= 1 else _seconds(values, 1 / unit)

    def _spelt(self, cells: pl.Series, where: str) -> pl.Series:
        text = cells.str.to_lowercase().str.replace_all(r"\s+", " ")
        text = text.str.replace(_COMPACT, "$1-$2-$3 $4:$5:$6")
        parts = text.str.extract_groups(_MOMENT).struct.unnest().with_columns(cell=cells)

        def number(name: str) -> pl.Expr:
            return pl.col(name).cast(pl.Int64, strict=False)

        def month_name(name: str) -> pl.Expr:
            return pl.col(name).str.head(3).replace_strict(_MONTHS, range(1, 13), default=None)

        a, b, c = map(number, "abc")
        year_first = (pl.col("a").str.len_chars() == 4) & a.is_not_null()
        is_open = ~year_first & a.is_not_null() & b.is_not_null()
        self._settle(parts.filter(is_open).select("cell", "mark", a=a, b=b), where)
        swap = month_name("a").is_not_null() | (is_open & (self._order == "mdy"))
        short = pl.when(c < 70).then(c + 2000).when(c < 100).then(c + 1900).otherwise(c)
        date = pl.format(
            "{}-{}-{}",
            pl.when(year_first).then(a).otherwise(short),
            pl.when(swap)
            .then(a.fill_null(month_name("a")))
            .otherwise(b.fill_null(month_name("b"))),
            pl.when(year_first).then(c).when(swap).then(b).otherwise(a),
        ).str.to_date("%Y-%m-%d", strict=False)
        dated = parts["a"].null_count() < len(parts) / 2
        self.dated, self._of_day = self.dated or dated, not dated
        if not dated and len(parts) and parts["second"].is_null().all():
            self._account.note(
                "The times are taken as hours and minutes. If they are minutes and seconds, call "
                "their column `time (mm:ss)`."
            )
        self._note_zones(parts.filter(pl.col("hour").is_not_null(), pl.col("sign").is_null()))
        hour = number("hour").fill_null(0) if dated else number("hour")
        half = pl.col("half")
        hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
        minute = number("minute").fill_null(0)
        second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
        shift = 60 * number("shift").fill_null(0) + number("shift_minute").fill_null(0)
        shift = pl.when(pl.col("sign") == "-").then(-shift).otherwise(shift)
        named = pl.col("zone").fill_null("z").replace_strict(_ZONES, default=0.0)
        beside_offset = pl.col("sign").is_not_null()  # As in 10:00 CEST+02.
        shift += 60 * pl.when(beside_offset).then(0).otherwise(named)
        whole = (date.dt.epoch("s") if dated else 0) + 3600 * hour + 60 * (minute - shift)
        valid = (hour <= 24) & (minute < 60) & (second < 61)
        return parts.select(pl.when(valid).then(whole + second)).to_series()

    def _note_zones(self, parts: pl.DataFrame) -> None:
        """An unknown zone shifts all times alike, and so does no harm if it is the only one."""
        zones = parts.select(pl.col("zone").fill_null("z"), "cell").unique("zone", keep="first")
        self._zones = {**dict(zones.iter_rows()), **self._zones}
        for zone, cell in sorted(self._zones.items()):
            if zone not in _ZONES and len(self._zones) > 1:
                raise InputError(
                    f"{self._where}: the time zone of '{cell}' is unknown, and other rows have "
                    "another. Write it as an offset, such as +01:00."
                )
            if hours := _ZONES.get(zone):
                self._account.note(f"{zone.upper()} is taken as UTC{hours:+g}.")
            elif hours is None:
                self._account.note(f"The zone of '{cell}' is unknown, and is taken as UTC.")

    def _settle(self, dates: pl.DataFrame, where: str) -> None:
        day_first, month_first = dates.filter(pl.col("a") > 12), dates.filter(pl.col("b") > 12)
        if self._order is None and len(month_first) and not len(day_first):
            if self._doubt:
                raise MisreadError(date_order="mdy")
            self._order = "mdy"
        elif self._order is None and (len(day_first) or (dates["mark"] == ".").any()):
            self._order = "dmy"
        wrong = month_first if self._order == "dmy" else day_first
        if len(wrong):
            raise InputError(
                f"{where}: '{wrong['cell'][0]}' does not fit the order {self._order} of the other "
                "dates, or of --date-order."
            )
        differing = dates.filter(pl.col("a") != pl.col("b"))
        if len(differing) and not self._doubt:
            self._doubt = f"{where}: '{differing['cell'][0]}'"

    def finish(self) -> None:
        """Refuse dates whose order nothing has settled; start again if a second day has shown."""
        if (start := self._day.day_starts(self._where)) is not None:
            raise MisreadError(day_starts=start)
        self.refuse_open_order()

    @property
    def of_day(self) -> bool:
        """Whether the last block had times of day, with no date."""
        return self._of_day

    def refuse_open_order(self) -> None:
        """Refuse the dates so far, if their day may come first or second."""
        if self._doubt and self._order is None:
            raise InputError(
                f"{self._doubt} may have the day or the month first. Say which with "
                "--date-order dmy or mdy (in a config, data.date_order)."
            )


def _seconds(counts: pl.Series, per_second: float) -> pl.Series:
    return pl.Series(counts.name, counts.cast(pl.Float64).to_numpy() / per_second, nan_to_null=True)


def window_of(data: Data) -> tuple[float | None, float]:
    """Return the time at which a config starts, if it says, and that at which it ends."""
    start = None if data.start is None else moment_of(data.start, "data.start")
    end = math.inf if data.end is None else moment_of(data.end, "data.end")
    if start is not None and end <= start:
        raise InputError(f"data.end: {data.end} is not after data.start, {data.start}.")
    return start, end


def moment_of(text: str, key: str) -> float:
    """Return a setting, written as an ISO date or in seconds, in seconds."""
    with contextlib.suppress(ValueError):
        if abs(seconds := float(text)) < 1e15:
            return seconds
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{key}: '{text}' is neither seconds nor like 2020-06-30T12:00.") from None
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def format_moment(seconds: float, dated: bool) -> str:
    """Return a time as `data.start` takes it."""
    if dated and 0 <= seconds < 2e11:
        moment = datetime.datetime.fromtimestamp(seconds, datetime.UTC)
        return moment.isoformat().replace("+00:00", "Z")
    return f"{seconds:.15g}"
