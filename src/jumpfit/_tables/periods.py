"""Weeks, months and quarters, whose time is the instant at which they end; and durations."""

import datetime as dt
import re
from typing import Literal, NamedTuple

from jumpfit._tables.sheet import Cell, Period, name_key

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
Unit = Literal["week", "month", "quarter"]
Weeks = Literal["ISO", "CDC"]
"""ISO's begin on Monday, and the CDC's (MMWR weeks) on Sunday. In both, week 1 has 4 January."""

_YEAR, _GAP = r"(?P<year>\d{4})", r"[-/.,_ ]{0,2}"
_WEEK, _QUARTER = r"(?:w|wk|week) ?(?P<number>\d\d?)", r"q(?P<number>\d)"
_NAME = r"(?P<number>[a-z]{3,9})"
_FORMS: list[tuple[Unit, re.Pattern[str]]] = [
    ("week", re.compile(_YEAR + _GAP + _WEEK)),
    ("week", re.compile(_WEEK + r"[-/, ]{1,2}" + _YEAR)),
    ("quarter", re.compile(_YEAR + _GAP + _QUARTER)),
    ("quarter", re.compile(_QUARTER + _GAP + _YEAR)),
    ("month", re.compile(_YEAR + r"(?:[-/]|-?m|年)(?P<number>\d\d?)月?")),
    ("month", re.compile(r"(?P<number>\d\d?)[-/]" + _YEAR)),
    ("month", re.compile(_YEAR + _GAP + _NAME)),
    ("month", re.compile(_NAME + _GAP + _YEAR)),
]
_SPAN = re.compile(r"\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)")
_DURATION = re.compile(
    r"(-?\d+(?:\.\d+)?(?:e[+-]?\d\d?)?) days?(?:,? \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?))?"
)


class Numbered(NamedTuple):
    """A period by its number within its year."""

    unit: Unit
    year: int
    number: int
    weeks: Weeks = "ISO"

    @property
    def beginning(self) -> dt.datetime | None:
        """None if the calendar has no such period."""
        try:
            if self.unit == "week" and self.weeks == "CDC":
                first = _first_sunday(self.year) + dt.timedelta(weeks=self.number - 1)
                return first if self.number > 0 and first < _first_sunday(self.year + 1) else None
            if self.unit == "week":
                return dt.datetime.fromisocalendar(self.year, self.number, 1)
            month = self.number if self.unit == "month" else 3 * self.number - 2
            return dt.datetime(self.year, month, 1)
        except (ValueError, OverflowError):
            return None

    @property
    def end(self) -> dt.datetime | None:
        following = self.following() if self.beginning else None
        return following.beginning if following else None

    def following(self) -> "Numbered":
        within_year = self._replace(number=self.number + 1)
        return within_year if within_year.beginning else self._replace(year=self.year + 1, number=1)

    def __str__(self) -> str:
        forms = {"week": "{:04}-W{:02}", "month": "{:04}-{:02}", "quarter": "{:04}-Q{}"}
        return forms[self.unit].format(self.year, self.number)


def _first_sunday(year: int) -> dt.datetime:
    fourth = dt.datetime(year, 1, 4)
    return fourth - dt.timedelta(days=fourth.isoweekday() % 7)


def weeks_under(header: str) -> Weeks | None:
    """Return whose weeks a column has, if its header says."""
    key = name_key(header)
    if re.search(r"(?<![a-z])iso(?:_|week|year|wk|$)", key):
        return "ISO"
    is_cdc = re.search(
        r"mmwr|cdc_?(?:year_?)?w|epi(?:demiologic(?:al)?)?_?(?:year_?)?(?:week|wk)", key
    )
    return "CDC" if is_cdc else None


def tidied(text: str) -> str:
    return " ".join(re.sub("[‐‑–−]", "-", text.lower()).split())


def month_number(text: str) -> int | None:
    """Of digits, or of an English name or its beginning."""
    named = (number for number, name in enumerate(MONTHS, 1) if name.startswith(text))
    return int(text) if text.isdecimal() else next(named, None)


def to_numbered(cell: Cell, weeks: Weeks = "ISO") -> Numbered | None:
    """The period that a cell is spelled like, which may not be in the calendar."""
    if not isinstance(cell, str) or len(cell) > 20:
        return None
    text = tidied(cell)
    for unit, form in _FORMS:
        if (match := form.fullmatch(text)) and (n := month_number(match["number"])) is not None:
            return Numbered(unit, int(match["year"]), n, weeks)
    return None


def period_end(cell: Cell, weeks: Weeks) -> dt.datetime | None:
    if isinstance(cell, Period):
        return cell.end
    if isinstance(cell, str) and (match := _SPAN.fullmatch(cell)):  # as pandas writes a week
        try:
            return dt.datetime.fromisoformat(match[1]) + dt.timedelta(days=1)
        except (ValueError, OverflowError):
            return None
    numbered = to_numbered(cell, weeks)
    return numbered.end if numbered else None


def duration_in_days(cell: Cell) -> float | None:
    """Of text such as "7 days" or "0 days 12:00:00"."""
    if not isinstance(cell, str) or len(cell) > 60 or not (match := _DURATION.fullmatch(cell)):
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return days + (3600 * hours + 60 * minutes + seconds) / 86_400
