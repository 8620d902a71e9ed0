"""Rows with times and no observations, for simulations and forecasts."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.clock import Clock
from jumpfit._data.covariates import CovariateTable, continued
from jumpfit._data.data import Covariate, Data, Series
from jumpfit._data.dates import Times, read_dates, spell, to_fields
from jumpfit._data.limits import check_size
from jumpfit._data.numerals import read_numbers
from jumpfit._data.records import Spelling
from jumpfit._data.sheet import Sheet, is_missing
from jumpfit._data.tables import Table, as_list
from jumpfit._errors import DataError
from jumpfit._model.model import Model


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
        last = latest.clock.spell(latest.times[-1])
        if latest.origin is not None and moments.dtype.kind == "f":
            last += f" (day {spell(latest.times[-1])})"
        whose = "" if latest.name is None else f" of series '{latest.name}'"
        raise DataError(
            f"times: {spell(moments[0])} is before the last row{whose}, at {last}. A forecast "
            "begins there or later; for earlier times, use `states`."
        )
