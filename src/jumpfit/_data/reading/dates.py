"""Dates as people write them. The order of day and month is settled once for a whole column."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jumpfit._arrays import Floats
from jumpfit._data.reading.request import Spelling
from jumpfit._data.times import Dates, Stamps, days_since, spell
from jumpfit._tables.periods import MONTHS, Weeks, month_number, period_end, tidied, to_numbered
from jumpfit._tables.sheet import Cell, Column, Period, name_key, shown

ORDER_OPTION = "day_first=True or False (--day-first or --month-first on the command line)"
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? | at )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/. 年] ?(\d\d?|[a-z]{3,9})[-/. 月] ?(\d\d?)[.日]?")
_WEEK_DAY = re.compile(r"(\d{4})-w(\d\d)-([1-7])")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY_NAME = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})[-/., ]*(\d{4}|\d\d)")
_NAME_DAY = re.compile(r"([a-z]{3,9})[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/., ]+(\d{4}|\d\d)")


class Written(NamedTuple):
    """A date's fields. If it is `swappable`, `day` is just the one that was written first."""

    year: int
    month: int
    day: int
    clock: dt.timedelta = dt.timedelta()
    offset: dt.timedelta | None = None
    swappable: bool = False
    has_century: bool = True
    ends_period: bool = False

    def moment(self, day_first: bool, near_year: int) -> dt.datetime | None:
        """The local time, if there is such a date."""
        swap = self.swappable and not day_first
        month, day = (self.day, self.month) if swap else (self.month, self.day)
        earliest = near_year - 50
        year = self.year if self.has_century else earliest + (self.year - earliest) % 100
        try:
            return dt.datetime(year, month, day) + self.clock
        except (ValueError, OverflowError):
            return None


def to_fields(cell: Cell, weeks: Weeks = "ISO") -> Written | None:
    """The fields of a cell that is spelled like a date, or of the end of a period."""
    if not isinstance(cell, Period) and (fields := _date_fields(cell)):
        return fields
    end = period_end(cell, weeks)
    fields = _date_fields(end)
    return fields._replace(ends_period=True) if fields else None


def _date_fields(cell: Cell) -> Written | None:
    if isinstance(cell, dt.datetime):
        seconds = 3600 * cell.hour + 60 * cell.minute + cell.second
        clock = dt.timedelta(seconds=seconds, microseconds=cell.microsecond)
        return Written(cell.year, cell.month, cell.day, clock, cell.utcoffset())
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text = _WEEKDAY.sub("", tidied(cell))
    if not (match := _CLOCK.search(text)):
        return _calendar_fields(text)
    date = _calendar_fields(text[: match.start()])
    hour, minute = int(match["hour"]), int(match["minute"])
    second = float((match["second"] or "0").replace(",", "."))
    if date is None or hour > (12 if match["half"] else 24) or minute > 59 or second >= 61:
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    clock = dt.timedelta(hours=hour, minutes=minute, seconds=second)
    return date._replace(clock=clock, offset=_offset(match["zone"]))


def _calendar_fields(text: str) -> Written | None:
    if match := _WEEK_DAY.fullmatch(text):
        try:
            return Written(*dt.date.fromisocalendar(*map(int, match.groups())).timetuple()[:3])
        except ValueError:
            return None
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match.groups()
    elif match := _YEAR_LAST.fullmatch(text):
        day, _, month, year = match.groups()
    elif match := _DAY_NAME.fullmatch(text):
        day, month, year = match.groups()
    elif match := _NAME_DAY.fullmatch(text):
        month, day, year = match.groups()
    else:
        return None
    if (number := month_number(month)) is None:
        return None
    swappable = match.re is _YEAR_LAST
    return Written(int(year), number, int(day), swappable=swappable, has_century=len(year) == 4)


def _offset(zone: str | None) -> dt.timedelta | None:
    if zone is None or zone.isalpha():
        return dt.timedelta() if zone else None
    digits = zone[1:].replace(":", "")
    offset = dt.timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return -offset if zone[0] == "-" else offset


def read_dates(column: Column, spelling: Spelling, notes: list[str]) -> Stamps:
    """Read a column of dates. A two-digit year is put in the century round the start."""
    day_first, near, weeks, dates = spelling.day_first, spelling.near, spelling.weeks, []
    for position, cell in enumerate(column.cells):
        if (fields := to_fields(cell, weeks)) is None:
            raise column.error(position, _why_no_date(cell, weeks))
        dates.append(fields)
    # 1969 to 2068 is the POSIX rule.
    near_year = 2019 if near is None else 1970 + int(near.astype("datetime64[Y]").astype(int))
    if day_first is None:
        day_first = _settle_order(column, dates, near_year)
    moments = [date.moment(day_first, near_year) for date in dates]
    order = "day" if day_first else "month"
    if None in moments:
        position = moments.index(None)
        how = f" with the {order} first" if dates[position].swappable else ""
        raise column.error(position, f"is not a date in the calendar{how}. Correct it.")
    if any(date.swappable for date in dates):
        notes.append(f"Dates have the {order} first.")
    local = np.array(moments, dtype="datetime64[us]")
    if short := [position for position, date in enumerate(dates) if not date.has_century]:
        notes.append(f"{shown(column.cells[short[0]])} is read as {spell(local[short[0]])}.")
    if periods := [position for position, date in enumerate(dates) if date.ends_period]:
        period, end = shown(column.cells[periods[0]]), spell(local[periods[0]])
        notes.append(f"A period's time is its end: {period} ends as {end} begins.")
        notes += ["Weeks are the CDC's, from Sunday to Saturday."] * (weeks == "CDC")
    zone = getattr(column.cells[0], "tzinfo", None)
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's, or pytz's
    return Stamps(local, _offsets(column, dates), name, periods=weeks if periods else None)


def _why_no_date(cell: Cell, weeks: Weeks) -> str:
    if (period := to_numbered(cell)) is None:
        return "is not a date, as others are. Write it as 2024-03-31."
    if period.unit == "week" and weeks == "CDC":
        return "is not one of the CDC's weeks. Correct it or, if they are ISO's, rename the column."
    if period.unit == "week":
        return (
            "is not a week of the ISO calendar, whose weeks end on Sunday. Correct it or, if the "
            "weeks are the CDC's, call their column 'mmwr_week'."
        )
    return f"is not a {period.unit} in the calendar. Correct it, or write a date as 2024-03-31."


def _settle_order(column: Column, dates: list[Written], near_year: int) -> bool:
    """Whether the day comes first, if the dates themselves prove it."""
    open_dates = {position: date for position, date in enumerate(dates) if date.swappable}
    _refuse_short_year_first(column, open_dates)
    by_day = next((p for p, date in open_dates.items() if date.day > 12 >= date.month), None)
    by_month = next((p for p, date in open_dates.items() if date.month > 12 >= date.day), None)
    if by_day is not None and by_month is not None:
        raise column.error(
            by_month,
            f"has the month first, but {shown(column.cells[by_day])} ({column.place(by_day)}) has "
            "the day first. Write all the dates one way, best as 2024-03-31.",
        )
    if by_day is not None or by_month is not None:
        return by_month is None
    for position, date in open_dates.items():
        one, other = date.moment(True, near_year), date.moment(False, near_year)
        if one and other and one != other:
            raise column.error(
                position,
                f"could be {one.day} {MONTHS[one.month - 1].title()} or {other.day} "
                f"{MONTHS[other.month - 1].title()}. Say which with {ORDER_OPTION}.",
            )
    return True


def _refuse_short_year_first(column: Column, dates: dict[int, Written]) -> None:
    """In 24-03-01, 24-03-02, ... the year is likelier the field that changes least."""
    short = {position: date for position, date in dates.items() if not date.has_century}
    firsts, lasts = {date.day for date in short.values()}, {date.year for date in short.values()}
    could_be = all(1 <= date.year <= 31 and date.month <= 12 for date in short.values())
    if could_be and len(firsts) < len(lasts):
        raise column.error(
            next(iter(short)),
            "could start or end with its year. Write years with four digits or, if the year is "
            f"last, give the order with {ORDER_OPTION}.",
        )


def _offsets(column: Column, dates: list[Written]) -> NDArray[np.timedelta64] | None:
    offsets = [date.offset for date in dates]
    if None in offsets:
        if not any(offsets) or not any(date.clock for date in dates):
            return None
        raise column.error(
            offsets.index(None), "has no time zone, but others do. Give one to all or to none."
        )
    return np.array(offsets, dtype="timedelta64[us]")


def numbers_as_dates(
    name: str, numbers: Floats, near: np.datetime64 | None, notes: list[str]
) -> Dates | None:
    """Dates that were saved as numbers, where the column's name or a known date calls for dates."""
    if near is None and "date" not in name_key(name).split("_"):
        return None
    if np.all((numbers >= 1500_01_01) & (numbers <= 2999_12_31) & (numbers % 1 == 0)):
        digits = numbers.astype(np.int64).tolist()
        moments = [Written(n // 10_000, n // 100 % 100, n % 100).moment(True, 0) for n in digits]
        if None not in moments:
            notes.append(f"The numbers in '{name}' are read as year, month and day.")
            return np.array(moments, dtype="datetime64[us]")
    # Below 1970 in Excel's count lie today's dates in R's and Stata's, so only `near` can tell.
    earliest = 25_569 if near is None else 10_000
    if np.all((numbers >= earliest) & (numbers < 80_000)):
        # A fraction of a day is saved with too few digits for anything finer than seconds.
        dates = _EXCEL_EPOCH + np.rint(numbers * 86_400).astype("timedelta64[s]")
        if near is None or np.abs(days_since(near, dates)).min() < numbers.min() / 2:
            notes.append(
                f"The numbers in '{name}' are read as Excel's dates: {spell(numbers[0])} is "
                f"{spell(dates[0])}."
            )
            return np.asarray(dates)
    return None
