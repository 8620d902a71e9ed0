"""Between a table's times, which may be dates, and the model's `t`."""

from dataclasses import dataclass

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.dates import Times, days_after, days_since, is_dated, spell
from jumpfit._errors import DataError

_MAX_DAYS = 3_000_000


@dataclass(frozen=True)
class Clock:
    """Where one series begins."""

    start: float
    origin: np.datetime64 | None = None

    @classmethod
    def starting(cls, time: float | np.datetime64) -> "Clock":
        if isinstance(time, np.datetime64):
            return cls(0.0, time.astype("datetime64[us]"))
        return cls(float(time))

    @property
    def beginning(self) -> float | np.datetime64:
        """The start as a table would have it."""
        return self.start if self.origin is None else self.origin

    def to_t(self, times: Times, place: str) -> Floats:
        """Numbers are `t` already: with dates, days since the origin."""
        if not is_dated(times):
            if self.origin is not None and np.abs(times).max(initial=0) > _MAX_DAYS:
                raise DataError(
                    f"{place}: {spell(np.abs(times).max())} days from {spell(self.origin)} is "
                    "off the calendar. Give dates, or days since that date."
                )
            return times
        if self.origin is None:
            raise DataError(
                f"{place}: {spell(times[0])} is a date, but time is counted in numbers, from "
                f"{spell(self.start)}. Use numbers here, or dates for `start` and in every table."
            )
        return days_since(self.origin, times)

    def to_times(self, t: Floats) -> Times:
        return t if self.origin is None else days_after(self.origin, t)

    def spell(self, t: float) -> str:
        return spell(self.to_times(np.array([t], dtype=np.float64))[0])
