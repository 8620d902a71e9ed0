"""A user's table, read as a model's data."""

from collections.abc import Iterable, Sequence

import numpy as np

from jumpfit._data.checks import rules, uncensored
from jumpfit._data.clock import Clock
from jumpfit._data.counts import count_warnings
from jumpfit._data.data import Covariate, Data, Series, as_censoring
from jumpfit._data.delays import check_spacing
from jumpfit._data.reading.codes import refuse_calendar_codes
from jumpfit._data.reading.covariates import CovariateTable, covariate_arrays, covariates_in
from jumpfit._data.reading.records import Records, read_records
from jumpfit._data.reading.request import Request, Spelling
from jumpfit._data.reading.rows import Rows
from jumpfit._data.reading.series import with_series_joined
from jumpfit._data.times import is_dated, spell
from jumpfit._errors import DataError
from jumpfit._model.model import Model
from jumpfit._model.parts import Events
from jumpfit._tables.loading import Table


def read_data(
    model: Model,
    data: Table | Data,
    *,
    covariates: Table | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Data:
    """Read and check a table. `day_first` and `decimal` settle one that is ambiguous."""
    if isinstance(data, Data):
        return data
    spelling = Spelling(day_first, decimal, model.start)
    records = with_series_joined(read_observations(model, data, spelling))
    clocks = {name: clock_for(model, rows) for name, rows in records.series.items()}
    spelling = Spelling(
        day_first, decimal, next(iter(clocks.values())).beginning, records.periods or "ISO"
    )
    table = CovariateTable.read(model, covariates, spelling, records.time_column, list(clocks))
    inline = inline_covariates(model, records, table)
    series = []
    for name, rows in records.series.items():
        found = covariates_in(rows, inline, clocks[name]) | table.of(name, clocks[name])
        table.check_complete(model, name, found)
        series.append(to_series(model, name, rows, clocks[name], found))
    return to_data(model, records, table, series)


def read_observations(
    model: Model, table: Table, spelling: Spelling, earlier: Data | None = None
) -> Records:
    """The observed columns, checked, and any covariates beside them."""
    is_timed = earlier and any((one.times > one.start).any() for one in earlier.series)
    start = 0.0 if spelling.start is None else spelling.start
    if not model.columns:
        raise DataError(
            "The model has no [observations], so it cannot be compared with data. Say how each "
            'column arises, as in cases = "Poisson(I)".'
        )
    request = Request(
        "data",
        required=model.columns,
        optional=[name for name in model.covariates if name not in model.columns],
        rules=rules(model),
        uncensored=uncensored(model),
        replicates=model.times_may_repeat,
        snapshots=model.snapshots,
        untimed=None if is_timed else start,
        time=model.time,
        series=model.series,
        usual_time=earlier.time_column if earlier else None,
        usual_weeks=earlier.periods if earlier else None,
        time_matters=not model.stationary or _changes_in_time(model),
        arrays={**covariate_arrays(model), **model.column_arrays},
    )
    records = read_records(table, request, spelling)
    for rows in records.series.values():
        refuse_calendar_codes(rows.places[0], records.time_column, rows.written, spelling.near)
    return records


def _changes_in_time(model: Model) -> bool:
    """Tell whether a process that has settled may be seen differently later."""
    uses_time = any("t" in reaction.rate.names for reaction in model.reactions)
    return uses_time or bool(model.covariates or model.interventions or model.counters)


def inline_covariates(model: Model, records: Records, table: CovariateTable) -> tuple[str, ...]:
    """The covariates to take from the data. A table of their own comes first."""
    return tuple(n for n in model.covariates if n in records.names and n not in table.names)


def clock_for(model: Model, rows: Rows) -> Clock:
    clock = Clock.of(model, rows.stamps)
    # Beside a dated start, numbers might be days, weeks or years.
    if clock.origin is not None and not is_dated(rows.written):
        raise DataError(
            f"{rows.places[0]}: the time {spell(rows.written[0])} is a number, but the start is a "
            f"date, {spell(clock.origin)}. Use dates for both or numbers for both. If this column "
            "is not the time, name the right one with `time` in the model."
        )
    return clock


def to_series(
    model: Model, name: str | None, rows: Rows, clock: Clock, covariates: dict[str, Covariate]
) -> Series:
    times = clock.read(rows.stamps, rows.places[0])
    values = np.column_stack([rows.columns[column] for column in model.columns])
    # A row before the start may still give a covariate its history.
    early = int(np.searchsorted(times, clock.start))
    observed = np.flatnonzero(~np.isnan(values[:early]).all(axis=1))
    if observed.size or early == len(times):
        row = observed[0] if observed.size else 0
        raise DataError(
            f"{rows.places[row]}: the time {spell(rows.written[row])} is before the model's start, "
            f"{clock.spell(clock.start)}. Remove the row, or make `start` earlier."
        )
    for observation in model.observations:
        if isinstance(observation, Events):
            column = values[:, model.columns.index(observation.column)]
            column[np.isnan(column)] = 0
            if (shared := np.flatnonzero(np.diff(times[early:]) == 0) + early).size:
                raise DataError(
                    f"{rows.places[shared[0] + 1]}: the time {spell(rows.written[shared[0]])} is "
                    f"given twice, but the events in column '{observation.column}' cannot have "
                    "replicates. Keep one row for each time."
                )
    ordered = {key: covariates[key] for key in model.covariates if key in covariates}
    censoring = as_censoring(np.column_stack([rows.relations[column] for column in model.columns]))
    whole = Series(
        name, clock.start, times, values, rows.places, ordered, clock.origin, censoring, clock.zone
    )
    return whole.take(np.arange(early, len(times))) if early else whole


def to_data(
    model: Model,
    records: Records,
    table: CovariateTable,
    series: Sequence[Series],
    warnings: Iterable[str] = (),
) -> Data:
    for one in series:  # The step that wraps round may be from `start`, or from an earlier table.
        if one.origin is None:
            refuse_calendar_codes(
                records.source, records.time_column, np.append(one.times, one.start)
            )
        check_spacing(model, one)
    notes = [*records.notes, *table.notes]
    notes += [
        f"The covariate '{name}' is taken from the covariates table, not from the data."
        for name in table.names
        if name in records.names
    ]
    empty = [
        f"Column '{name}' has no values, so it tells the fit nothing."
        for k, name in enumerate(model.columns)
        if all(np.isnan(one.values[:, k]).all() for one in series)
    ]
    warnings = (
        *records.warnings,
        *table.warnings,
        *warnings,
        *empty,
        *count_warnings(model, series),
    )
    return Data(
        records.time_column, model.columns, tuple(series), tuple(notes), warnings, records.periods
    )
