"""Times without observations, for simulations and forecasts, and times as the user writes them."""

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jumpfit._arrays import Floats
from jumpfit._data.clock import Clock
from jumpfit._data.covariates import CovariateTable, continued
from jumpfit._data.data import Covariate, Data, Series
from jumpfit._data.dates import Times, days_after, days_since, read_dates, spell, to_fields
from jumpfit._data.numerals import read_numbers
from jumpfit._data.records import Spelling
from jumpfit._data.sheet import MAX_ROWS, Sheet, check_size, is_missing, shown
from jumpfit._data.tables import Table, as_list
from jumpfit._errors import DataError
from jumpfit._model.model import Model

_NUMBER = r"[+-]?(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][+-]?\d{1,2})?"
_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?"
_RANGE = r"({0}) *: *({0})(?: *: *({1}))?"


def labels(series: Series, times: ArrayLike) -> Times:
    """Values of `t` as the user knows them: dates if the series has dates."""
    return series.clock.to_times(np.asarray(times, dtype=np.float64))


def label(series: Series, t: float) -> str:
    """One value of `t`, for a message."""
    return series.clock.spell(t)


def read_schedule(
    model: Model,
    times: Iterable[Any],
    *,
    covariates: Table | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Data:
    """Empty rows at `times`, for one series or for each that the covariates name."""
    moments = _read_moments(times, Spelling(day_first, start=model.start))
    clock = Clock.starting(moments[0] if model.start is None else model.start)
    t = clock.to_t(moments, "times")
    if t[0] < clock.start:
        raise DataError(
            f"times: {clock.spell(t[0])} is before the model's start, {clock.spell(clock.start)}. "
            "Begin there or later, or make `start` earlier."
        )
    table = CovariateTable.read(model, covariates, Spelling(day_first, decimal, clock.beginning))
    check_size("times, over all the series,", len(t) * len(table.series_names), 1)
    empty = _empty_series(model, clock, t)
    series = []
    for name in table.series_names:
        found = table.of(name, clock)
        table.check_complete(model, name, found)
        series.append(replace(empty, name=name, covariates=found))
    return Data(model.time or "time", model.columns, tuple(series), table.notes, table.warnings)


def future_schedule(
    model: Model,
    data: Data,
    times: Iterable[Any],
    *,
    covariates: Table | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Data:
    """Empty rows at `times` for each series of `data`, starting from its last row."""
    spelling = Spelling(day_first, decimal, data.series[0].clock.beginning)
    moments = _read_moments(times, spelling)
    check_size("times, over all the series,", len(moments) * len(data.series), 1)
    _check_ahead(data, moments)
    table = CovariateTable.read(model, covariates, spelling, data.time_column)
    table.check_series([old.name for old in data.series])
    series = []
    for old in data.series:
        clock = Clock(float(old.times[-1]), old.origin)
        paths: dict[str, Covariate] = dict(old.covariates)
        for name, new in table.of(old.name, clock).items():
            paths[name] = continued(paths[name], new, model.covariates[name], clock.start)
        empty = _empty_series(model, clock, clock.to_t(moments, "times"))
        series.append(replace(empty, name=old.name, covariates=paths))
    return Data(data.time_column, model.columns, tuple(series), table.notes, table.warnings)


def _read_moments(times: Iterable[Any], spelling: Spelling) -> Times:
    cells = as_list("times", times)
    if not cells:
        raise DataError("times is empty. Give at least one time, as in range(101).")
    column = Sheet("times", [""], [cells], range(1, len(cells) + 1), "item").column(0)
    for position, cell in enumerate(column.cells):
        if is_missing(cell):
            raise DataError(f"{column.place(position)} is missing. Give a number or a date.")
    moments: Times
    if to_fields(column.cells[0]):
        moments = np.sort(read_dates(column, spelling.day_first, spelling.near, []))
    else:
        moments = np.sort(read_numbers(column, "."))
    if (repeats := moments[1:][moments[1:] == moments[:-1]]).size:
        raise DataError(f"times: {spell(repeats[0])} is given twice. Give each time once.")
    return moments


def _empty_series(model: Model, clock: Clock, t: Floats) -> Series:
    values = np.full((len(t), len(model.columns)), np.nan)
    places = tuple(f"time {spell(time)}" for time in clock.to_times(t))
    return Series(None, clock.start, t, values, places, origin=clock.origin)


def _check_ahead(data: Data, moments: Times) -> None:
    leads = [one.clock.to_t(moments[:1], "times")[0] - one.times[-1] for one in data.series]
    if min(leads) < 0:
        latest = data.series[int(np.argmin(leads))]
        last = label(latest, latest.times[-1])
        if latest.origin is not None and moments.dtype.kind == "f":
            last += f" (day {spell(latest.times[-1])})"
        whose = "" if latest.name is None else f" of series '{latest.name}'"
        raise DataError(
            f"times: {spell(moments[0])} is before the last row{whose}, at {last}. A forecast "
            "begins there or later; for earlier times, use `states`."
        )


def parse_range(text: str) -> list[float | str]:
    """Times from the command line: "0:100:1", "1,2,5" or "2024-03-01:2024-04-01:7"."""
    times: list[float | str] = []
    for item in map(str.strip, text.replace("−", "-").split(",")):
        if re.fullmatch(_NUMBER, item):
            times.append(float(item))
        elif match := re.fullmatch(_RANGE.format(_NUMBER, _NUMBER), item):
            times += _steps(item, *(Fraction(part or 1) for part in match.groups()))
        elif match := re.fullmatch(_RANGE.format(_DATE, _NUMBER), item):
            times += _date_steps(item, match[1], match[2], Fraction(match[3] or 1))
        elif to_fields(item):
            times.append(item)
        else:
            raise DataError(
                f"times: {shown(item)} is not a time or a range. Write FIRST:LAST:STEP, as in "
                "0:100:1 or 2024-03-01:2024-04-01:7, or a list such as 1,2,5."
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


def _date_steps(item: str, first: str, last: str, step: Fraction) -> list[str]:
    try:
        ends = np.array([dt.datetime.fromisoformat(end) for end in (first, last)], "datetime64[us]")
    except ValueError as error:
        raise DataError(f"times: {shown(item)} is not in the calendar: {error}.") from None
    span = Fraction(round(days_since(ends[0], ends)[1] * 86_400), 86_400)
    days = np.array(_steps(item, Fraction(0), span, step))
    return [spell(date) for date in days_after(ends[0], days)]
