"""Rows with times and no observations, for simulations and forecasts."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.clock import Clock
from jumpfit._data.counts import long_first_count
from jumpfit._data.covariates import continued
from jumpfit._data.data import Covariate, Data, Series
from jumpfit._data.delays import check_spacing
from jumpfit._data.reading.codes import refuse_calendar_codes
from jumpfit._data.reading.covariates import CovariateTable
from jumpfit._data.reading.dates import read_dates, to_fields
from jumpfit._data.reading.request import Spelling
from jumpfit._data.reading.time_column import as_weeks, read_durations
from jumpfit._data.spacing import Spacing
from jumpfit._data.times import Stamps, is_dated, spell
from jumpfit._errors import DataError
from jumpfit._model.model import Model
from jumpfit._model.parts import Events
from jumpfit._tables.limits import MAX_ROWS, check_size
from jumpfit._tables.loading import Table, as_list
from jumpfit._tables.numerals import read_numbers
from jumpfit._tables.periods import Weeks, to_numbered, weeks_under
from jumpfit._tables.sheet import Sheet, as_text, is_missing, to_cell


def read_schedule(
    model: Model,
    times: Iterable[Any],
    *,
    covariates: Table | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    series: int | str | Iterable[str] | None = None,
    weeks: Weeks | None = None,
    spacing: Spacing | None = None,
) -> Data:
    """Empty rows at `times`: for these series, for each that the covariates name, or for one.

    With a `spacing`, rows are added between them, so that no count covers longer than that.
    """
    may_repeat = model.times_may_repeat and not any(
        isinstance(o, Events) for o in model.observations
    )
    weeks = weeks or weeks_under(model.time or "") or "ISO"
    moments = read_moments(times, Spelling(day_first, None, model.start, weeks), may_repeat)
    clock = Clock.of(model, moments)
    t = _on_clock(clock, moments, model.time or "")
    if t[0] < clock.start:
        raise DataError(
            f"times: {clock.spell(t[0])} is before the model's start, {clock.spell(clock.start)}. "
            "Begin there or later, or make `start` earlier."
        )
    names = [] if series is None else _series_names(model, series)
    spelling = Spelling(day_first, decimal, clock.beginning, weeks)
    table = CovariateTable.read(model, covariates, spelling, series=names)
    names = names or table.series_names
    check_size("times, over all the series,", len(t) * len(names), 1)
    check_spacing(model, empty := _empty_series(model, clock, t, spacing))
    made = []
    for name in names:
        found = table.of(name, clock)
        table.check_complete(model, name, found)
        made.append(replace(empty, name=name, covariates=found))
    warnings = (*table.warnings, *long_first_count(model, empty))
    return Data(model.time or "time", model.columns, tuple(made), table.notes, warnings)


def _series_names(model: Model, series: Any) -> list[str | None]:
    if model.series is None:
        raise DataError('The model has no series. Name their column in it, as in series = "herd".')
    if (
        isinstance(series, Integral)
        and not isinstance(series, bool)
        and 0 < int(series) <= MAX_ROWS
    ):
        return [str(k + 1) for k in range(int(series))]
    is_list = isinstance(series, Iterable) and not isinstance(series, str)
    given = as_list("series", series) if is_list else [series] * isinstance(series, str)
    names: list[str | None] = [as_text(to_cell(name)) for name in given]
    if not names or not all(names) or len(set(names)) < len(names):
        raise DataError(
            f"series must be their number, from 1 to {MAX_ROWS:,}, or their names, each once."
        )
    return names


def future_schedule(
    model: Model,
    data: Data,
    times: Iterable[Any],
    *,
    covariates: Table | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    spacing: Spacing | None = None,
) -> Data:
    """Empty rows at `times` for each series of `data`, starting from its last row.

    With snapshots they are of new individuals, and so start from the start. `spacing` is as for
    `read_schedule`.
    """
    spelling = Spelling(day_first, decimal, data.series[0].clock.beginning, data.weeks)
    moments = read_moments(times, spelling)
    check_size("times, over all the series,", len(moments.written) * len(data.series), 1)
    _check_ahead(data, moments, model.snapshots)
    table = CovariateTable.read(model, covariates, spelling, data.time_column, data.names)
    table.check_series([old.name for old in data.series])
    series: list[Series] = []
    uneven: list[str] = []
    for old in data.series:
        clock = Clock(float(old.times[-1]), old.origin, old.zone)
        paths: dict[str, Covariate] = dict(old.covariates)
        for name, new in table.of(old.name, clock).items():
            paths[name] = continued(paths[name], new, model.covariates[name], clock.start)
        clock = old.clock if model.snapshots else clock
        empty = _empty_series(model, clock, _on_clock(clock, moments, data.time_column), spacing)
        check_spacing(model, empty, old)
        series.append(replace(empty, name=old.name, covariates=paths, began=old.start))
        uneven += long_first_count(model, empty, old)
    warnings = (*table.warnings, *uneven[:1])
    return Data(data.time_column, model.columns, tuple(series), table.notes, warnings)


def read_moments(
    times: Iterable[Any], spelling: Spelling, may_repeat: bool = False, role: str = "times"
) -> Stamps:
    cells = as_list(role, times)
    if not cells:
        raise DataError(f"{role} is empty. Give at least one time, as in range(101).")
    column = Sheet(role, [""], [cells], range(1, len(cells) + 1), "item").column(0)
    for position, cell in enumerate(column.cells):
        if is_missing(cell):
            raise DataError(f"{column.place(position)} is missing. Give a number or a date.")
    if spelling.weeks == "CDC" and spelling.near is not None:
        column = as_weeks(column, spelling)
    if to_fields(column.cells[0]) or to_numbered(column.cells[0]):
        moments = read_dates(column, spelling, [])
        # NumPy's dates have no zone, and are what a result's `time` holds.
        moments = replace(moments, is_on_clock=all(isinstance(c, np.datetime64) for c in cells))
    elif (days := read_durations(column)) is not None:
        moments = Stamps(days)
    else:
        moments = Stamps(read_numbers(column, ".", "a time")[0])
    moments = moments[np.argsort(moments.instants, kind="stable")]
    instants = moments.instants
    if not may_repeat and (repeats := moments.written[1:][instants[1:] == instants[:-1]]).size:
        raise DataError(f"{role}: {spell(repeats[0])} is given twice. Give each time once.")
    return moments


def _on_clock(clock: Clock, moments: Stamps, column: str) -> Floats:
    t = clock.read(moments, "times")
    if not is_dated(moments.written):
        with_start = np.append(t, clock.start) if clock.origin is None else t
        refuse_calendar_codes("times", column, with_start, clock.origin)
    return t


def _empty_series(model: Model, clock: Clock, t: Floats, spacing: Spacing | None = None) -> Series:
    if spacing is not None and not model.snapshots:
        given = _empty_series(model, clock, t)
        counts = np.ceil(spacing.steps(given, np.append(clock.start, t))).astype(int)
        check_size("times, with those between them,", int(counts.sum()), 1)
        pairs = zip(t, counts.clip(1), strict=True)
        t = np.concatenate([spacing.after(given, time, [*range(1 - n, 1)]) for time, n in pairs])
    values = np.full((len(t), len(model.columns)), np.nan)
    places = tuple(f"time {spell(time)}" for time in clock.to_times(t))
    return Series(None, clock.start, t, values, places, origin=clock.origin, zone=clock.zone)


def _check_ahead(data: Data, moments: Stamps, from_start: bool) -> None:
    for one in data.series if from_start else ():
        if one.clock.read(moments, "times")[0] < one.start:
            raise DataError(
                f"times: {spell(moments.written[0])} is before the start, "
                f"{one.clock.spell(one.start)}. Begin there or later."
            )
    leads = [one.clock.read(moments, "times")[0] - one.times[-1] for one in data.series]
    if min(leads) < 0 and not from_start:
        latest = data.series[int(np.argmin(leads))]
        last = latest.clock.spell(latest.times[-1])
        if latest.origin is not None and not is_dated(moments.written):
            last += f" (day {spell(latest.times[-1])})"
        whose = "" if latest.name is None else f" of series '{latest.name}'"
        raise DataError(
            f"times: {spell(moments.written[0])} is before the last row{whose}, at {last}. A "
            "forecast begins there or later; for earlier times, use `states`."
        )
