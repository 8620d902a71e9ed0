"""New rows joined to the data of a fit, with a list of whatever changes the past."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.clock import Clock
from jumpfit._data.covariates import CovariateTable, covariates_in, spliced, value_at
from jumpfit._data.data import Covariate, Data, Series
from jumpfit._data.dates import is_dated, spell
from jumpfit._data.reading import (
    clock_for,
    inline_covariates,
    read_observations,
    to_data,
    to_series,
)
from jumpfit._data.records import Rows, Spelling
from jumpfit._data.tables import Table
from jumpfit._errors import DataError
from jumpfit._model.model import Model
from jumpfit._text import listed


@dataclass(frozen=True)
class Merged:
    data: Data
    """The old series in their old order, then any new ones."""
    revisions: tuple[str, ...]
    """What changes the past, in words. With none, each old series is a prefix of its new self."""


def merge(
    model: Model,
    old: Data,
    new: Table,
    *,
    covariates: Table | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Merged:
    """Join later rows, new series or the whole grown table to `old`, whose other rows are kept."""
    spelling = Spelling(day_first, decimal, old.series[0].clock.beginning)
    records = read_observations(model, new, spelling, old.time_column)
    table = CovariateTable.read(model, covariates, spelling, records.time_column)
    inline = inline_covariates(model, records, table)
    known = {series.name: series for series in old.series}
    merged: list[Series] = []
    revisions: list[str] = []
    for name, before in known.items():
        after = _extend(model, before, records.series.get(name), inline, table)
        merged.append(after)
        revisions += _revisions(model, before, after)
    for name, rows in records.series.items():
        if name not in known:
            _check_like(old.series[0].clock, rows)
            clock = clock_for(model, rows)
            found = covariates_in(rows, inline, clock) | table.of(name, clock)
            table.check_complete(model, name, found)
            merged.append(to_series(model, name, rows, clock, found))
    warnings = _held_covariates(model, old, merged, {*inline, *table.names})
    data = to_data(model, records, table, merged, warnings)
    return Merged(replace(data, time_column=old.time_column), tuple(revisions))


def _check_like(clock: Clock, rows: Rows) -> None:
    if is_dated(rows.times) != (clock.origin is not None):
        kind = "numbers" if clock.origin is None else "dates"
        raise DataError(
            f"{rows.places[0]}: the time is {spell(rows.times[0])}, but the earlier rows have "
            f"{kind}. Use {kind} here too."
        )


def _extend(
    model: Model, old: Series, rows: Rows | None, inline: tuple[str, ...], table: CovariateTable
) -> Series:
    if rows is not None:
        _check_like(old.clock, rows)
        if model.start is None and old.clock.to_t(rows.times[:1], rows.places[0])[0] < old.start:
            old = _rebased(old, Clock.starting(rows.times[0]))
    paths = dict(old.covariates)
    for name, new in table.of(old.name, old.clock).items():
        # Within its span a table is the whole story: a lockdown moved leaves no old value behind.
        times = paths[name].times
        paths[name] = spliced(paths[name], (times < new.times[0]) | (times > new.times[-1]), new)
    if rows is None:
        return replace(old, covariates=paths)
    times = old.clock.to_t(rows.times, rows.places[0])
    for name, new in covariates_in(rows, inline, old.clock).items():
        paths[name] = spliced(paths[name], ~np.isin(paths[name].times, times), new)
    return _join(old, to_series(model, old.name, rows, old.clock, paths))


def _rebased(series: Series, clock: Clock) -> Series:
    """The same rows, counted from an earlier start."""

    def recount(t: Floats) -> Floats:
        return clock.to_t(series.clock.to_times(t), series.places[0])

    paths = {name: Covariate(recount(c.times), c.values) for name, c in series.covariates.items()}
    times = recount(series.times)
    return replace(series, start=clock.start, origin=clock.origin, times=times, covariates=paths)


def _join(old: Series, new: Series) -> Series:
    """The rows of both, and the new one where both have a time."""
    times, picked = np.unique(np.concatenate([new.times, old.times]), return_index=True)
    values = np.concatenate([new.values, old.values])[picked]
    places = new.places + old.places
    return replace(new, times=times, values=values, places=tuple(places[i] for i in picked))


def _revisions(model: Model, old: Series, new: Series) -> Iterator[str]:
    old = old if old.clock == new.clock else _rebased(old, new.clock)
    whose = "" if old.name is None else f" of series '{old.name}'"
    past = int(np.searchsorted(new.times, old.times[-1], side="right"))
    was_at = np.searchsorted(old.times, new.times[:past])
    is_inserted = old.times[was_at] != new.times[:past]
    before, after = old.values[was_at], new.values[:past]
    differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
    for row in np.flatnonzero(is_inserted | differs.any(axis=1)):
        subject = f"{new.places[row]}: the row{whose} at {new.clock.spell(new.times[row])}"
        if is_inserted[row]:
            yield f"{subject} is new, but before the last row already fitted."
            continue
        changes = [
            f"'{model.columns[i]}' was {_value(before[row, i])} and is now {_value(after[row, i])}"
            for i in np.flatnonzero(differs[row])
        ]
        yield f"{subject} has changed: {listed(changes)}."
    for name, kind in model.covariates.items():
        paths = old.covariates[name], new.covariates[name]
        if change := _first_change(*paths, kind, old.start, old.times[-1]):
            time, was, now = change
            yield (
                f"The covariate '{name}'{whose} has changed over the rows already fitted: at "
                f"{new.clock.spell(time)} it was {was:.12g} and is now {now:.12g}."
            )


def _value(value: float) -> str:
    return "empty" if np.isnan(value) else spell(value)


def _first_change(
    old: Covariate, new: Covariate, kind: str, start: float, end: float
) -> tuple[float, float, float] | None:
    """A time at which two paths differ, and their values. Between these times they cannot."""
    times = np.unique(np.clip(np.concatenate([old.times, new.times, [start, end]]), start, end))
    before, after = value_at(old, kind, times), value_at(new, kind, times)
    # One more point on the same straight line changes nothing but the rounding.
    slack = 1e-14 * np.abs(before).max() if kind == "linear" else 0
    if not (changed := np.flatnonzero(np.abs(after - before) > slack)).size:
        return None
    return times[changed[0]], before[changed[0]], after[changed[0]]


def _held_covariates(model: Model, old: Data, merged: list[Series], given: set[str]) -> list[str]:
    """Warnings of covariates that were kept up to date with the rows, and now are not."""
    return [
        f"The covariate '{name}' was not given with the new rows, so it keeps its last value."
        for name in model.covariates
        if name not in given
        and any(
            before.covariates[name].times[-1] == before.times[-1] < after.times[-1]
            for before, after in zip(old.series, merged, strict=False)
        )
    ]
