"""Paths given a fit, as datasets: the hidden past, the future, and each row from those before."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from jumpfit._data.counts import counters_of
from jumpfit._data.data import Data, Series
from jumpfit._data.schedules import future_schedule, read_schedule
from jumpfit._errors import DataError, JumpfitError, suggest
from jumpfit._execution.pool import Pool
from jumpfit._filters.problem import Problem
from jumpfit._kernel.network import network_of
from jumpfit._model.model import Model
from jumpfit._results.datasets import check_layout, each_time_once, hidden_names, to_dataset
from jumpfit._results.labelling import families
from jumpfit._results.record import FitRecord
from jumpfit._runs.arguments import parameter_values, seed_or_new, whole
from jumpfit._runs.predicting import Predictor
from jumpfit._runs.predicting_apart import predictor_for
from jumpfit._runs.resources import open_threads
from jumpfit._runs.simulating import Runs, check_size
from jumpfit._samplers.context import Context
from jumpfit._samplers.space import Space
from jumpfit._tables.names import label_text
from jumpfit._text import listed

Selection = str | int | Iterable[str | int] | None
"""The names of one or more series; None for all."""


@contextmanager
def predicting(
    fit: FitRecord, runs: int, rows: int, seed: int, threads: int | None
) -> Iterator[Predictor]:
    problem = Problem(fit.model, fit.data)
    check_size(problem.network, whole("runs", runs), rows)
    with open_threads(threads) as executor:
        rng = np.random.default_rng(seed)
        context = Context(problem, fit.settings, Space.of(fit.model), Pool(executor), rng)
        yield predictor_for(context, fit.inference)


def _rows_of(fit: FitRecord) -> int:
    is_once = fit.model.snapshots
    return sum(len(np.unique(s.times) if is_once else s.times) for s in fit.data.series)


def states(fit: FitRecord, runs: int, seed: int, threads: int | None = None) -> list[Runs]:
    with predicting(fit, runs, _rows_of(fit), seed, threads) as predictor:
        return list(map(each_time_once, predictor.states(int(runs))))


def one_step_ahead(fit: FitRecord, runs: int, seed: int, threads: int | None = None) -> list[Runs]:
    with predicting(fit, runs, _rows_of(fit), seed, threads) as predictor:
        return list(map(each_time_once, predictor.one_step_ahead(int(runs))))


def at_the_rows(
    draw: Callable[[FitRecord, int, int, int | None], list[Runs]],
    fit: FitRecord,
    series: Selection,
    runs: int,
    seed: int | None,
    threads: int | None,
) -> xr.Dataset:
    """Return `states` or `one_step_ahead` as one dataset, of some series or all."""
    chosen, seed = select(fit, series), seed_or_new(seed)
    check_layout(fit.model, chosen, whole("runs", runs))
    drawn = {each.series.name: each for each in draw(fit, runs, seed, threads)}
    return to_dataset(fit.model, [drawn[one.name] for one in chosen], seed)


def select(fit: FitRecord, series: Selection) -> list[Series]:
    if series is None:
        return list(fit.data.series)
    if fit.data.names == [None]:
        raise JumpfitError("series was given, but the model has no `series` column. Leave it out.")
    is_one = isinstance(series, str) or not isinstance(series, Iterable)
    given: Any = [series] if is_one else series
    found = {name: fit.data.find(name) for name in map(label_text, given)}
    if not found:
        raise JumpfitError("series is empty. Name at least one, or leave it out to see them all.")
    for name in (name for name, one in found.items() if one is None):
        hint = suggest(name, map(str, fit.data.names))
        raise JumpfitError(f"series: the data have no series '{name}'. {hint}")
    return list(dict.fromkeys(filter(None, found.values())))


def schedule_for(
    fit: FitRecord, times: Iterable[Any], new_series: Any = None, **tables: Any
) -> Data:
    """The rows of a forecast: for the series that were seen, or else for new ones."""
    if new_series is None:
        return future_schedule(fit.model, fit.data, times, **tables)
    if isinstance(new_series, Integral) and not isinstance(new_series, bool):
        new_series = [f"new {k + 1}" for k in range(whole("new_series", new_series, most=10**6))]
    schedule = read_schedule(fit.model, times, series=new_series, weeks=fit.data.weeks, **tables)
    for name in (name for name in schedule.names if name in fit.data.names):
        raise DataError(
            f"new_series: the data have a series '{name}'. Choose another name, or leave "
            "new_series out to forecast the series that were seen."
        )
    return schedule


def forecast(
    fit: FitRecord,
    schedule: Data,
    runs: int,
    seed: int,
    threads: int | None = None,
    params: Mapping[str, float] | None = None,
    as_reported: bool = False,
) -> list[Runs]:
    """`as_reported` takes the schedule's empty cells for reports that will not be made."""
    what_if = parameter_values(fit.model, params, schedule.names)
    with predicting(fit, runs, sum(schedule.lengths), seed, threads) as predictor:
        if schedule.names != fit.data.names:
            return predictor.new_series(schedule, int(runs), what_if)
        ahead = predictor.forecast(schedule, int(runs), what_if, as_reported)
    if fit.model.snapshots:
        return ahead
    return [_as_seen(fit.model, *pair) for pair in zip(fit.data.series, ahead, strict=True)]


def forecast_warnings(
    fit: FitRecord, schedule: Data, params: Mapping[str, float] | None
) -> list[str]:
    """Return the schedule's warnings, and one of any `params` that can change nothing."""
    model = fit.model
    if schedule.names != fit.data.names or model.snapshots:  # These run from the start.
        return list(schedule.warnings)
    shown = (model.derived[name].names for name in hidden_names(model) if name in model.derived)
    used = network_of(model).later_inputs.union(*shown)
    given = parameter_values(model, params, schedule.names)
    idle = [base for base, names in families(given, model.arrays).items() if used.isdisjoint(names)]
    told = (
        f"params: {listed(idle)} has no effect on this forecast, which goes on from the last row. "
        "Nothing after the start depends on it. To see another beginning, use simulate."
    )
    return [*schedule.warnings, *[told] * bool(idle)]


def _as_seen(model: Model, past: Series, ahead: Runs) -> Runs:
    """At the last row's own time, a forecast has counted nothing yet, and would show 0.

    A column of counts gets the value that was seen there, if there is just one. Otherwise it is
    NaN, as are derived values that use those counts.
    """
    if ahead.series.times[0] > past.times[-1]:
        return ahead
    last = past.times == past.times[-1]
    cells = past.values[last]
    is_reported = dict(zip(model.columns, ~np.isnan(cells).all(axis=0), strict=True))
    restarted = {
        c.name for c in model.counters if c.kind == "count" or is_reported.get(c.column or "")
    }
    is_one_value = (cells == cells[0]).all(axis=0) & ~past.relations[last].any(axis=0)
    observed, values = ahead.observed.copy(), dict(ahead.values)
    for k, column in enumerate(model.columns):
        if any(counter.name in restarted for counter in counters_of(model, column)):
            observed[:, 0, k] = cells[0, k] if is_one_value[k] else np.nan
    for name in restarted:
        values[name] = values[name].astype(float)
        values[name][:, 0] = np.nan
    return replace(ahead, observed=observed, values=values)
