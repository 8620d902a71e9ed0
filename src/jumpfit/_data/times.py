"""Times, which are numbers or dates, and their arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpfit._arrays import Floats
from jumpfit._tables.periods import Weeks

Dates = NDArray[np.datetime64]
Times = NDArray[Any]
"""Floats, or dates."""

_DAY = 86_400_000_000  # microseconds, which unlike nanoseconds reach back to the plague years


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times as a table has them, before a `Clock` has dealt with their time zones."""

    written: Times
    offsets: NDArray[np.timedelta64] | None = None
    """From UTC, if the times have a zone."""
    zone_name: str | None = None
    """Such as "Europe/Berlin", if the table knows it."""
    is_on_clock: bool = False
    """Whether the dates are given as results label them, so that no zone is to be applied."""
    periods: Weeks | None = None
    """If the times are the ends of periods: whose numbers weeks have."""

    @classmethod
    def joined(cls, parts: Sequence["Stamps"]) -> "Stamps":
        """Return parts of one column, end to end."""
        offsets = [part.offsets for part in parts if part.offsets is not None]
        written = np.concatenate([part.written for part in parts])
        return replace(
            parts[0], written=written, offsets=np.concatenate(offsets) if offsets else None
        )

    def __getitem__(self, rows: Any) -> "Stamps":
        offsets = None if self.offsets is None else self.offsets[rows]
        return replace(self, written=self.written[rows], offsets=offsets)

    @property
    def instants(self) -> Times:
        """What to sort and compare by: with a zone, the times in UTC."""
        return self.written if self.offsets is None else self.written - self.offsets

    @property
    def are_midnights(self) -> bool:
        return bool((self.written == self.written.astype("datetime64[D]")).all())


def is_dated(times: Times) -> bool:
    return bool(times.dtype.kind == "M")


def days_since(origin: np.datetime64, dates: Dates) -> Floats:
    elapsed = dates.astype("datetime64[us]") - origin.astype("datetime64[us]")
    return np.asarray(elapsed.astype(np.int64) / _DAY, dtype=np.float64)


def days_after(origin: np.datetime64, days: Floats) -> Dates:
    whole = np.floor(days)
    elapsed = whole.astype(np.int64) * _DAY + np.rint((days - whole) * _DAY).astype(np.int64)
    return np.asarray(origin.astype("datetime64[us]") + elapsed.astype("timedelta64[us]"))


def spell(time: float | np.datetime64) -> str:
    """A time or date as briefly as it can be written exactly."""
    if isinstance(time, np.datetime64):
        text = str(time.astype("datetime64[us]")).removesuffix(".000000").removesuffix(":00")
        return text.removesuffix("T00:00").replace("T", " ")
    return repr(float(time)).removesuffix(".0")


def add_months(date: np.datetime64, months: Any) -> Dates:
    """For a date that `whole_months` accepts: the same day of other months, or their last."""
    shift = np.timedelta64(int(_is_last_of_month(date)), "D")
    month = (date + shift).astype("datetime64[M]")
    return np.asarray((month + np.asarray(months, "timedelta64[M]")) + (date - month))


def whole_months(times: Times) -> Floats | None:
    """The months since the first, if all are on one day of the month or all are on its last."""
    if not is_dated(times):
        return None
    shift = np.timedelta64(int(_is_last_of_month(times[0])), "D")
    months = (times + shift).astype("datetime64[M]")
    if np.ptp(times - months):
        return None
    return np.asarray((months - months[0]).astype(np.float64))


def _is_last_of_month(date: np.datetime64) -> bool:
    next_day = date + np.timedelta64(1, "D")
    return bool(next_day.astype("datetime64[M]") != date.astype("datetime64[M]"))
