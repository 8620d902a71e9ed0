"""Weeks, months and days that were saved as numbers, such as 202053, which are no times."""

import datetime as dt
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jumpfit._data.times import Times, is_dated, spell
from jumpfit._errors import DataError
from jumpfit._tables.sheet import name_key

_YEARS = range(1500, 2200)
_CALENDAR_NAME = re.compile(r"week|wk|month|date|period|mmwr|yyyy|ymd")


class Code(NamedTuple):
    unit: str
    digits: int
    quarter: int
    """In units. A step as short as this across a new year is no coincidence."""
    position: Callable[[int], int | None]
    """How many units a number is from a fixed point of the calendar, if it is such a code."""
    written: Callable[[str], str]


def _day(number: int) -> int | None:
    try:
        return dt.date(number // 10_000, number // 100 % 100, number % 100).toordinal()
    except ValueError:
        return None


def _day_of_year(number: int) -> int | None:
    year, day = divmod(number, 1000)
    return dt.date(year, 1, 1).toordinal() + day - 1 if 1 <= day <= 366 else None


def _month(number: int) -> int | None:
    year, month = divmod(number, 100)
    return 12 * year + month if 1 <= month <= 12 else None


def _week(number: int) -> int | None:
    year, week = divmod(number, 100)
    return dt.date(year, 1, 4).toordinal() // 7 + week if 1 <= week <= 53 else None


_CODES = (
    Code("day", 8, 92, _day, lambda n: f"{n[:4]}-{n[4:6]}-{n[6:]}"),
    Code("day", 7, 92, _day_of_year, lambda n: str(dt.date.fromordinal(_day_of_year(int(n)) or 1))),
    Code("month", 6, 3, _month, lambda n: f"{n[:4]}-{n[4:]}"),
    Code("week", 6, 13, _week, lambda n: f"{n[:4]}-W{n[4:]}"),
)


def refuse_calendar_codes(place: str, name: str, times: Times, near: object = None) -> None:
    """Refuse numbers that spell periods, where their differences would be the wrong intervals.

    Within one year, 202010 and 202011 are as good as 10 and 11, and are let through. `name` is
    the column's, and `near` a date with which the times must go, if there is one.
    """
    if is_dated(times):
        return
    # Under such a name, 2020.53 is a week too. Under another it is a share of the year.
    scale = 100 if re.search("week|month", name_key(name)) and times.max() < _YEARS.stop else 1
    scaled = np.unique(times) * scale
    if not 1e5 <= scaled[0] <= scaled[-1] < 1e8 or np.abs(scaled - scaled.round()).max() > 1e-6:
        return
    numbers = scaled.round().astype(np.int64)
    is_named = bool(_CALENDAR_NAME.search(name_key(name)))
    is_weekly = "week" in name_key(name)
    for code in _CODES:
        if not np.isin(numbers // 10 ** (code.digits - 4), _YEARS).all():
            continue
        positions = [code.position(number) for number in numbers.tolist()]
        if None in positions or (code.unit == "month" and is_weekly):
            continue
        steps, jumps = np.diff(np.array(positions)), np.diff(numbers)
        wraps = steps != jumps
        usual = max(2 * steps[~wraps].max(initial=0), code.quarter)
        if not is_named:
            wraps &= steps <= usual
        if wraps.any():
            k = int(wraps.argmax())
            before, after, apart = (spell(n / scale) for n in (*numbers[k : k + 2], jumps[k]))
            cause = f"As numbers, {before} and {after} are {apart} apart"
            raise _refusal(place, code, int(numbers[k]), scale, cause)
        if near is not None:
            cause = "Beside a start that is a date, they would be days since then"
            raise _refusal(place, code, int(numbers[0]), scale, cause)


def _refusal(place: str, code: Code, number: int, scale: int, cause: str) -> DataError:
    time = spell(number / scale)
    return DataError(
        f"{place}: times such as {time} look like codes for {code.unit}s of the calendar, "
        f"which begin with the year. {cause}. Write {time} as {code.written(str(number))} (a "
        "week is 2020-W53, a month 2020-11 and a day 2020-12-31), and give `start` as a date. "
        + "If they are the CDC's weeks, call their column 'mmwr_week'. " * (code.unit == "week")
        + "If they are plain numbers after all, subtract one constant from the times and `start`."
    )
