"""New rows joined to the data of a fit, with a list of whatever changes the past."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.clock import Clock
from jumpfit._data.covariates import spliced, value_at
from jumpfit._data.data import Covariate, Data, Series, as_censoring
from jumpfit._data.reading.covariates import CovariateTable, covariates_in
from jumpfit._data.reading.observations import (
    clock_for,
    inline_covariates,
    read_observations,
    to_data,
    to_series,
)
from jumpfit._data.reading.request import Spelling
from jumpfit._data.reading.rows import Rows
from jumpfit._data.reading.series import with_series_joined
from jumpfit._data.times import is_dated, spell
from jumpfit._errors import DataError
from jumpfit._model.model import Model
from jumpfit._tables.loading import Table
from jumpfit._text import counted, listed

_TELLING = 10
"""With fewer rows that would differ by chance, a likeness between two tables tells nothing."""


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
    known = {series.name: series for series in old.series}
    spelling = Spelling(day_first, decimal, old.series[0].clock.beginning, old.weeks)
    records = with_series_joined(
        read_observations(model, new, spelling, old),
        old.names,
        lambda name, rows: _contradicts(model, known[name], rows),
    )
    names = list(dict.fromkeys([*known, *records.series]))
    table = CovariateTable.read(model, covariates, spelling, records.time_column, names)
    inline = inline_covariates(model, records, table)
    merged: list[Series] = []
    revisions: list[str] = []
    warnings: list[str] = []
    for name, before in known.items():
        after = _extend(model, before, records.series.get(name), inline, table, warnings)
        merged.append(after)
        revisions += _revisions(model, before, after)
    for name, rows in records.series.items():
        if name not in known:
            _check_like(old.series[0].clock, rows)
            clock = clock_for(model, rows)
            found = covariates_in(rows, inline, clock) | table.of(name, clock)
            table.check_complete(model, name, found)
            merged.append(to_series(model, name, rows, clock, found))
    warnings += _held_covariates(model, old, merged, {*inline, *table.names})
    data = to_data(model, records, table, merged, warnings)
    return Merged(replace(data, time_column=old.time_column, periods=old.periods), tuple(revisions))


def _contradicts(model: Model, old: Series, rows: Rows) -> bool:
    """Tell whether rows differ from a series' own at half or more of the times that both have.

    A grown table in another spelling repeats the old rows, and another plot does not. New
    individuals of a known condition differ from the old ones as a matter of course.
    """
    _check_like(old.clock, rows)
    clock = old.clock.following(rows.stamps)
    clock = replace(clock, start=min(clock.start, clock.read(rows.stamps, rows.places[0])[0]))
    earlier, later = _by_time(old), _by_time(to_series(model, old.name, rows, clock, {}))
    agree = [sorted(earlier[time]) == sorted(later[time]) for time in earlier.keys() & later.keys()]
    return bool(agree) and 2 * sum(agree) <= len(agree) and not model.snapshots


def _check_like(clock: Clock, rows: Rows) -> None:
    if is_dated(rows.written) != (clock.origin is not None):
        kind = "numbers" if clock.origin is None else "dates"
        raise DataError(
            f"{rows.places[0]}: the time is {spell(rows.written[0])}, but the earlier rows have "
            f"{kind}. Use {kind} here too."
        )


def _extend(
    model: Model,
    old: Series,
    rows: Rows | None,
    inline: tuple[str, ...],
    table: CovariateTable,
    warnings: list[str],
) -> Series:
    if rows is not None:
        _check_like(old.clock, rows)
        old = replace(old, zone=old.clock.following(rows.stamps).zone)
        first = old.clock.read(rows.stamps, rows.places[0])[:1]
        if model.start is None and first[0] < old.start:
            old = _rebased(old, Clock.starting(old.clock.to_times(first)[0], old.zone))
    paths = dict(old.covariates)
    for name, new in table.of(old.name, old.clock).items():
        # Within its span a table is the whole story: a lockdown moved leaves no old value behind.
        times = paths[name].times
        paths[name] = spliced(paths[name], (times < new.times[0]) | (times > new.times[-1]), new)
    if rows is None:
        return replace(old, covariates=paths)
    times = old.clock.read(rows.stamps, rows.places[0])
    for name, new in covariates_in(rows, inline, old.clock).items():
        paths[name] = spliced(paths[name], ~np.isin(paths[name].times, times), new)
    given = to_series(model, old.name, rows, old.clock, paths)
    return _with_individuals(old, given, warnings) if model.snapshots else _join(old, given)


def _rebased(series: Series, clock: Clock) -> Series:
    """The same rows, counted from an earlier start."""

    def recount(t: Floats) -> Floats:
        return clock.to_t(series.clock.to_times(t), series.places[0])

    paths = {name: Covariate(recount(c.times), c.values) for name, c in series.covariates.items()}
    times = recount(series.times)
    return replace(series, start=clock.start, origin=clock.origin, times=times, covariates=paths)


def _end_to_end(old: Series, new: Series) -> Series:
    return replace(
        new,
        times=np.concatenate([old.times, new.times]),
        values=np.concatenate([old.values, new.values]),
        places=old.places + new.places,
        censoring=as_censoring(np.concatenate([old.relations, new.relations])),
    )


def _with_individuals(old: Series, new: Series, warnings: list[str]) -> Series:
    """Rows are new individuals, unless they begin with all the old ones of their times."""
    theirs = _by_time(new)
    pairs = [(rows, theirs[time]) for time, rows in _by_time(old).items() if time in theirs]
    if all(a == b[: len(a)] or sorted(a) == sorted(b) for a, b in pairs):
        return _join(old, new)
    # How many of the old rows differ from the new ones in their places, and would by chance.
    changed = sum(x != y for a, b in pairs for x, y in zip_longest(a, b[: len(a)]))
    by_chance = sum(len(a) - sum(n**2 for n in Counter(a).values()) / len(a) for a, _ in pairs)
    is_within = all(Counter(a) <= Counter(b) for a, b in pairs)
    if by_chance > _TELLING and (is_within or changed < by_chance / 4):
        warnings.append(
            f"{new.places[0]} and on: these rows were taken as new individuals, but they hold all "
            "or nearly all of those already fitted. If they are the old table, reordered or "
            "corrected, those now count twice: fit it afresh."
        )
    both = _end_to_end(old, new)
    return both.take(np.argsort(both.times, kind="stable"))


def _join(old: Series, new: Series) -> Series:
    """The rows of both, and the new ones where both have a time.

    Replicates that were there before keep their order, and more of them come after those.
    """
    both = _end_to_end(old, new)
    count, keys = len(old.times), list(zip(both.times.tolist(), both.readings(), strict=True))
    twins: dict[object, list[int]] = {}
    for row in reversed(range(count)):
        twins.setdefault(keys[row], []).append(row)
    ranks = np.arange(len(keys))
    for row in range(count, len(keys)):
        if twins.get(keys[row]):
            ranks[row] = twins[keys[row]].pop()
    order = np.lexsort([ranks, both.times])
    return both.take(order[(order >= count) | ~np.isin(both.times[order], new.times)])


def _by_time(series: Series) -> dict[float, list[tuple[str, ...]]]:
    rows: dict[float, list[tuple[str, ...]]] = {}
    for time, reading in zip(series.times.tolist(), series.readings(), strict=True):
        rows.setdefault(time, []).append(reading)
    return rows


def _revisions(model: Model, old: Series, new: Series) -> Iterator[str]:
    old = old if old.clock == new.clock else _rebased(old, new.clock)
    whose = "" if old.name is None else f" of series '{old.name}'"
    earlier = _by_time(old)
    for time, after in _by_time(new).items():
        if model.snapshots or time > old.times[-1] or (before := earlier.get(time, [])) == after:
            continue
        place, at = new.places[new.times.searchsorted(time)], new.clock.spell(time)
        if not before:
            yield f"{place}: the row{whose} at {at} is new, but before the last row already fitted."
        elif len(before) == len(after) == 1 and not model.replicates:
            changes = [
                f"'{name}' was {was or 'empty'} and is now {now or 'empty'}"
                for name, was, now in zip(model.columns, before[0], after[0], strict=True)
                if was != now
            ]
            yield f"{place}: the row{whose} at {at} has changed: {listed(changes)}."
        else:
            yield (
                f"{place}: the replicates{whose} at {at} have changed: "
                f"{counted(len(before), 'row')} before, of which "
                f"{(Counter(before) & Counter(after)).total()} are among the {len(after)} now. The "
                "rows given for a time replace all its old ones."
            )
    # A stationary start is at the covariates' values just before it.
    first = math.nextafter(old.start - 1e-300, -math.inf) if model.stationary else old.start
    for name, kind in model.covariates.items():
        paths = old.covariates[name], new.covariates[name]
        if change := _first_change(*paths, kind, first, old.times[-1]):
            time, was, now = change
            when = f"at {new.clock.spell(time)}" if time >= old.start else "just before the start"
            yield (
                f"The covariate '{name}'{whose} has changed over the rows already fitted: "
                f"{when} it was {was:.12g} and is now {now:.12g}."
            )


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
