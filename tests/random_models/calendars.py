"""The ways in which a table's rows may be timed."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

SUNDAY = dt.date(2026, 12, 6)
"""It begins the CDC's week 49, in a year that has 52 of those and 53 of ISO's."""


@dataclass(frozen=True)
class Calendar:
    start: object
    """As the model has it."""
    header: str
    unit: Fraction
    """The usual time between rows."""
    exact: Callable[[int], Fraction]
    """The `t` of the k-th row, before any rounding. Row 0 is at the start."""
    spellings: Callable[[int], list]
    """The ways to write that row's time, the usual one first."""
    decimals: int | None = None
    is_even: bool = True
    are_periods: bool = False

    @property
    def is_dated(self):
        return isinstance(self.start, dt.date)

    def t(self, k):
        return float(
            self.exact(k) if self.decimals is None else round(self.exact(k), self.decimals)
        )

    def date(self, t):
        return self.start + dt.timedelta(days=float(t))


def _numbers(start, unit, exact=None, **more):
    exact = exact or (lambda k: start + k * unit)
    made = Calendar(start, "time", unit, exact, lambda k: [made.t(k)], **more)
    return made


def _dates(days):
    def spellings(k):
        date = SUNDAY + dt.timedelta(days=days * k)
        return [date.isoformat(), f"{date:%d %b %Y}", f"{date:%Y/%m/%d}"]

    return Calendar(SUNDAY, "week_ending", Fraction(days), lambda k: Fraction(days * k), spellings)


def _weeks(start, header, first, last, forms):
    def spellings(k):
        year, week = (
            (2026, first + k - 1) if first + k - 1 <= last else (2027, first + k - 1 - last)
        )
        return [form.format(year, week) for form in forms]

    return Calendar(
        start, header, Fraction(7), lambda k: Fraction(7 * k), spellings, are_periods=True
    )


def _months():
    def first_day(k):
        return dt.date(2023 + (10 + k) // 12, (10 + k) % 12 + 1, 1)

    return Calendar(
        first_day(0),
        "month",
        Fraction(31),
        lambda k: Fraction((first_day(k) - first_day(0)).days),
        lambda k: [f"{first_day(k - 1):%Y-%m}", f"{first_day(k - 1):%b %Y}"],
        are_periods=True,
    )


CALENDARS = {
    "whole numbers": _numbers(0, Fraction(1)),
    "quarters of a unit": _numbers(0, Fraction(1, 4)),
    "uneven times": _numbers(3, Fraction(1), lambda k: 3 + k + Fraction(k % 3, 4), is_even=False),
    "rounded times": _numbers(2015, Fraction(1, 12), decimals=3),
    "days": _dates(1),
    "weekly dates": _dates(7),
    "ISO weeks": _weeks(SUNDAY + dt.timedelta(8), "week", 51, 53, ["{}-W{:02}", "{} week {}"]),
    "CDC weeks": _weeks(SUNDAY + dt.timedelta(7), "epiweek", 50, 52, ["{}-W{:02}", "{}{:02}"]),
    "months": _months(),
}
