"""How far apart a series' rows are, in spite of rounding, daylight saving and unequal months."""

from dataclasses import dataclass

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.data import Series
from jumpfit._data.times import add_months, days_since, whole_months
from jumpfit._model.model import Model

_HOUR = 1.01 / 24
"""In days, with a little to spare."""
_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 10
"""A time such as 0.5 is taken to be exact to its second decimal at least."""
LARGEST_ROUNDING = 10.0**-_FEWEST_DECIMALS
_MOST_ROUNDING = 0.25
"""Of a period. Times that are coarser than this cannot show whether they are on its grid."""
_SHORTEST_MONTH = 28
MOSTLY = 0.7
"""The share of intervals that must be alike for rows to have a rhythm."""


def _last_digit(values: Floats) -> Floats:
    """Return the unit of each number's last decimal, or its precision if it was a float32."""
    units = np.full(len(values), 10.0**-_MOST_DECIMALS)
    with np.errstate(over="ignore", invalid="ignore"):
        for decimals in reversed(range(_MOST_DECIMALS)):
            is_short = np.abs(values - values.round(decimals)) <= 4 * np.spacing(np.abs(values))
            units[is_short] = 10.0**-decimals
        narrow = values.astype(np.float32)
        return np.where(narrow == values, np.maximum(np.spacing(np.abs(narrow)), units), units)


def rounding(series: Series, earlier: Floats, later: Floats, period: float) -> Floats:
    """Return how far each interval may be from a whole number of periods by rounding alone.

    It is just short of the last digit, so that 1.01 is not a rounding of 1.
    """
    units = np.minimum(_last_digit(earlier), _last_digit(later))
    units = np.where(units < 1, np.minimum(units, LARGEST_ROUNDING), 0) * (1 - 1e-3)
    if series.origin is not None and period >= _SHORTEST_MONTH:
        units = np.maximum(units, 1 - 1e-3)
    if series.zone is not None:
        days = later - earlier
        off = np.abs(days - days.round())
        units = np.where((days > 0.9) & (off > 0) & (off < _HOUR), _HOUR, units)
    return np.asarray(np.minimum(units, _MOST_ROUNDING * period))


def moved_to_rows(times: Floats, moments: Floats) -> Floats:
    """Return the moments, with those that a row was rounded down from moved to that row.

    Only a moment whose decimals do not end, as a twelfth's do not, can have been rounded.
    """
    rows = times[(times.searchsorted(moments, "right") - 1).clip(0)]
    units = np.where((units := _last_digit(rows)) < 1, np.minimum(units, LARGEST_ROUNDING), 0)
    is_endless = _last_digit(moments) <= 10.0**-_MOST_DECIMALS
    gaps = np.diff(moments, prepend=-np.inf, append=np.inf)
    units = np.minimum(units, _MOST_ROUNDING * np.minimum(gaps[:-1], gaps[1:]))
    return np.where(is_endless & (moments - rows < units), rows, moments)


def whole_periods(series: Series, earlier: Floats, later: Floats, period: float) -> Floats:
    """Return the periods in each interval, or NaN if they are not whole but for rounding.

    The period may be the one that was rounded, as 0.143 is, if it has three figures.
    """
    lengths, slack = later - earlier, rounding(series, earlier, later, period)
    with np.errstate(over="ignore", invalid="ignore"):
        counts = np.rint(lengths / period)
        unit = _last_digit(np.array([period]))[0]
        own = max(unit / 2 * (period >= 100 * unit and unit < 1), 1e-9 * period)
        slack = np.minimum(slack + counts * own, _MOST_ROUNDING * period)
        return np.where(np.abs(lengths - counts * period) <= slack, counts, np.nan)


@dataclass(frozen=True)
class Spacing:
    """The usual interval between some times of a series."""

    length: float
    months: int = 0
    """The same in calendar months, if all the times are whole months apart."""

    @classmethod
    def of(cls, series: Series, times: Floats) -> "Spacing | None":
        """Return the median interval, or None if the times are all one."""
        if len(times := np.unique(times)) < 2:
            return None
        length = float(np.quantile(np.diff(times), 0.5, method="lower"))
        if series.zone is not None and length > 0.9 and abs(length - round(length)) < _HOUR:
            length = float(round(length))
        months = whole_months(series.clock.to_times(times))
        if months is None or (np.diff(times) == _SHORTEST_MONTH).all():
            return cls(length)
        return cls(length, int(np.quantile(np.diff(months), 0.5, method="lower")))

    @classmethod
    def of_rows(cls, series: Series) -> "Spacing | None":
        """Return that of the rows, or the interval from the start if there is only one."""
        return cls.of(series, series.times) or cls.of(series, np.append(series.times, series.start))

    @classmethod
    def of_counts(cls, model: Model, series: Series) -> "Spacing | None":
        """Return that of the reports if all counting is from one to the next, else of the rows."""
        kinds = {counter.kind for counter in model.counters}
        if "count_since_report" in kinds and "count" not in kinds:
            column = next(counter.column for counter in model.counters if counter.column)
            return cls.of_reports(series, model.columns.index(column))
        return cls.of_rows(series)

    @classmethod
    def of_reports(cls, series: Series, column: int) -> "Spacing | None":
        reported = np.flatnonzero(~np.isnan(series.values[:, column]))
        return cls.of_rows(series.take(reported)) or cls.of_rows(series)

    def steps(self, series: Series, times: Floats) -> Floats:
        """Return the intervals between increasing times as multiples of this one."""
        if self.months and (months := whole_months(series.clock.to_times(times))) is not None:
            return np.diff(months) / self.months
        ratios, earlier, later = np.diff(times) / self.length, times[:-1], times[1:]
        # The usual interval was measured between rounded times too.
        slack = 1.01 * ratios.round() * rounding(series, earlier, later, self.length)
        slack = np.minimum(slack, _MOST_ROUNDING * self.length)
        is_whole = np.abs(ratios - ratios.round()) * self.length <= slack + 1e-6 * self.length
        return np.where(is_whole & (ratios > 0.5), ratios.round(), ratios)

    def is_kept_by(self, series: Series) -> bool:
        """Tell whether most of a series' rows are this far apart."""
        steps = self.steps(series, np.unique(series.times))
        return not steps.size or bool(np.mean(steps == 1) >= MOSTLY)

    def after(self, series: Series, time: float, steps: Floats | list[int]) -> Floats:
        """Return the times that are so many intervals after one, or before it."""
        if self.months and series.origin is not None:
            date = series.clock.to_times(np.array([time]))[0]
            return days_since(
                series.origin, add_months(date, np.multiply(steps, self.months).astype(int))
            )
        # Without the rounding, steps of 0.1 would come to 0.30000000000000004.
        times = time + self.length * np.asarray(steps, float)
        tidy = times.round(9 - int(np.floor(np.log10(self.length))))
        return np.where(np.asarray(steps) == 0, time, tidy if series.origin is None else times)
