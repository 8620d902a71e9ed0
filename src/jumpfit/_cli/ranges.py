"""Lists and ranges of times, as the command line gives them."""

import datetime as dt
import re
from fractions import Fraction

import numpy as np

from jumpfit._data.reading.dates import to_fields
from jumpfit._data.times import days_after, days_since, spell
from jumpfit._errors import DataError
from jumpfit._tables.limits import MAX_ROWS, check_size
from jumpfit._tables.periods import Weeks, to_numbered
from jumpfit._tables.sheet import shown

_NUMBER = r"[+-]?(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][+-]?\d{1,2})?"
_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?"
_RANGE = r"({0}) *: *({0})(?: *: *({1}))?"


def parse_range(text: str, weeks: Weeks = "ISO") -> list[float | str]:
    """Such as "0:100:1", "1,2,5", "2024-03-01:2024-04-01:7" or "2020-W50:2021-W03"."""
    times: list[float | str] = []
    for item in map(str.strip, text.replace("−", "-").split(",")):
        if re.fullmatch(_NUMBER, item):
            times.append(float(item))
        elif match := re.fullmatch(_RANGE.format(_NUMBER, _NUMBER), item):
            times += _steps(item, *(Fraction(part or 1) for part in match.groups()))
        elif match := re.fullmatch(_RANGE.format(_DATE, _NUMBER), item):
            times += _date_steps(item, match[1], match[2], Fraction(match[3] or 1))
        elif to_fields(item) or to_numbered(item):
            times.append(item)
        elif periods := _period_steps(item, weeks):
            times += periods
        else:
            raise DataError(
                f"times: {shown(item)} is not a time or a range. Write FIRST:LAST:STEP, as in "
                "0:100:1, 2024-03-01:2024-04-01:7 or 2020-W50:2021-W03, or a list such as 1,2,5."
            )
        check_size("times", len(times), 1)
    return times


def _steps(item: str, first: Fraction, last: Fraction, step: Fraction) -> list[float]:
    if step <= 0 or last < first:
        raise DataError(
            f"times: {shown(item)} is empty. In FIRST:LAST:STEP, LAST must not be before FIRST "
            "and STEP must be above 0."
        )
    count = (last - first) // step + 1
    if count > MAX_ROWS:
        raise DataError(f"times: {shown(item)} has over {MAX_ROWS:,} times. Take longer steps.")
    # One division of whole numbers rounds once, so 0:1:0.1 has 0.3 and not 0.30000000000000004.
    scale = first.denominator * step.denominator
    offset, stride = int(first * scale), int(step * scale)
    return [(offset + stride * index) / scale for index in range(count)]


def _period_steps(item: str, weeks: Weeks) -> list[str]:
    """Nothing unless it is a range of weeks, of months or of quarters, with a whole step."""
    if not (match := re.fullmatch(r"([^:]+):([^:]+)(?:: *(\d{1,9}))?", item)):
        return []
    first, last = to_numbered(match[1], weeks), to_numbered(match[2], weeks)
    if not (first and last and first.unit == last.unit):
        return []
    for period in (first, last):
        if period.end is None:
            raise DataError(f"times: {period} is not in the calendar. Correct it.")
    periods = []
    while first <= last:
        periods.append(str(first))
        first = first.following()
    steps = _steps(item, Fraction(0), Fraction(len(periods) - 1), Fraction(match[3] or 1))
    return [periods[int(step)] for step in steps]


def _date_steps(item: str, first: str, last: str, step: Fraction) -> list[str]:
    try:
        ends = np.array([dt.datetime.fromisoformat(end) for end in (first, last)], "datetime64[us]")
    except ValueError as error:
        raise DataError(f"times: {shown(item)} is not in the calendar: {error}.") from None
    span = Fraction(round(days_since(ends[0], ends)[1] * 86_400), 86_400)
    days = np.array(_steps(item, Fraction(0), span, step))
    return [spell(date) for date in days_after(ends[0], days)]
