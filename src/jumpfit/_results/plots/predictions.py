"""The numbers behind the plots of paths and checks, which the report also puts in tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr
from scipy.special import ndtri

from jumpfit._arrays import Floats, Mask
from jumpfit._data.data import Series
from jumpfit._data.dates import Times, days_since, is_dated
from jumpfit._data.sheet import as_text
from jumpfit._data.times import labels
from jumpfit._errors import JumpfitError, suggest
from jumpfit._model.likelihood import distributions
from jumpfit._model.model import Model
from jumpfit._model.parts import Events
from jumpfit._results.plots.canvas import LEVELS

if TYPE_CHECKING:
    from jumpfit._results.fit import Fit

Horizon = Iterable[Any] | xr.Dataset | Literal[False] | None
"""The times of a forecast, or one already made; None for a short one; False for none."""
Selection = str | int | Iterable[str | int] | None
"""The names of one or more series; None for all."""

CHECK_RUNS = 2000
SURPRISE = float(ndtri(0.975))
_AHEAD, _MOST_STEPS = 0.25, 200
"""How far the default forecast goes, as a share of the time that the data cover."""


def select(fit: Fit, series: Selection) -> list[Series]:
    if series is None:
        return list(fit.data.series)
    known = {one.name: one for one in fit.data.series if one.name is not None}
    if not known:
        raise JumpfitError("series was given, but the model has no `series` column. Leave it out.")
    is_one = isinstance(series, str) or not isinstance(series, Iterable)
    given: Any = [series] if is_one else series
    names = list(dict.fromkeys(map(as_text, given)))
    if not names:
        raise JumpfitError("series is empty. Name at least one, or leave it out to see them all.")
    for name in names:
        if name not in known:
            raise JumpfitError(f"series: the data have no series '{name}'. {suggest(name, known)}")
    return [known[name] for name in names]


def event_columns(model: Model) -> set[str]:
    return {entry.column for entry in model.observations if isinstance(entry, Events)}


def hidden_names(model: Model) -> list[str]:
    return [*model.species, *(n for n in model.derived if n not in model.derived_parameters)]


def _counters_in(model: Model, name: str, is_column: bool) -> set[str]:
    """The kinds of counter that a column or a derived value uses."""
    if is_column:
        distribution = distributions(model.observations).get(name)
        expressions = distribution.arguments if distribution else ()
    else:
        expressions = (model.derived[name],) if name in model.derived else ()
    return {c.kind for c in model.counters if any(c.name in expr.names for expr in expressions)}


def _of_series(runs: xr.Dataset, series: Series) -> xr.Dataset:
    """The runs at the rows of one series."""
    if series.name is None:
        return runs
    return runs.sel(series=series.name, time=labels(series, series.times))


@dataclass(frozen=True)
class Band:
    times: Times
    quantiles: Floats
    """On (level, time)."""

    @classmethod
    def of(cls, times: Times, draws: Floats, kept: Mask | slice = slice(None)) -> Band:
        """From draws on (run, time). Quantiles of counts are counts."""
        return cls(times[kept], np.quantile(draws, LEVELS, axis=0, method="inverted_cdf")[:, kept])


@dataclass(frozen=True)
class Track:
    """One column or hidden state of one series, through the data and beyond them."""

    past: Band
    future: Band | None
    is_joined: bool
    """Whether the forecast carries on from the last row with no gap or change of interval."""
    values: Floats | None = None
    """The data, at the series' own times."""

    @property
    def onward(self) -> Band | None:
        """The forecast as it is drawn: from the last row, if it carries on from there."""
        past, future = self.past, self.future
        if future is None or not self.is_joined:
            return future
        times = np.concatenate([past.times[-1:], future.times])
        return Band(times, np.hstack([past.quantiles[:, -1:], future.quantiles]))


@dataclass(frozen=True)
class Paths:
    fit: Fit
    states: xr.Dataset
    forecast: xr.Dataset | None
    excuse: str = ""
    """Why the default forecast could not be made."""

    @classmethod
    def of(cls, fit: Fit, forecast: Horizon, runs: int, seed: int | None) -> Paths:
        seed, ahead, excuse = fit.seed if seed is None else seed, None, ""
        if isinstance(forecast, xr.Dataset):
            ahead = _checked_forecast(fit, forecast)
        elif forecast is not None and forecast is not False:
            ahead = fit.forecast(forecast, runs=runs, seed=seed)
        states = fit.states(runs=runs, seed=seed)
        if forecast is None and (times := default_times(fit)) is not None:
            try:
                ahead = fit.forecast(times, runs=runs, seed=seed)
            except JumpfitError as error:  # A population may explode soon after the data end.
                excuse = str(error)
        return cls(fit, states, ahead, excuse)

    def state(self, series: Series, name: str) -> Track:
        past = _of_series(self.states, series)[name].to_numpy()
        future = None if self.forecast is None else self._ahead(series)[name].to_numpy()
        return self._track(series, past, future, _counters_in(self.fit.model, name, False))

    def column(self, series: Series, name: str) -> Track:
        """An `events` column is added up."""
        model = self.fit.model
        k = model.columns.index(name)
        values = series.values[:, k]
        past = _of_series(self.states, series)["observed"].to_numpy()[..., k]
        future = None
        if self.forecast is not None:
            future = self._ahead(series)["observed"].to_numpy()[..., k]
        if name in event_columns(model):
            values = np.nancumsum(values)
            past = values[None]
            future = None if future is None else values[-1] + future.cumsum(axis=1)
        return self._track(series, past, future, _counters_in(model, name, True), values)

    def _ahead(self, series: Series) -> xr.Dataset:
        assert self.forecast is not None
        if series.name is None:
            return self.forecast
        # Numbers are days since each series' own start, so dated series may differ in times.
        ahead = self.forecast.sel(series=series.name)
        return ahead.isel(time=ahead["observed"][0, :, 0].notnull().to_numpy())

    def _track(
        self,
        series: Series,
        past: Floats,
        future: Floats | None,
        counters: set[str],
        values: Floats | None = None,
    ) -> Track:
        """Leaves out counts over part of an interval, or over an odd one, which would mislead."""
        rows = np.ones(len(series.times), bool)
        if "count_since_report" in counters and values is not None:
            rows = ~np.isnan(values)
        before = Band.of(labels(series, series.times), past, rows)
        if future is None:
            return Track(before, None, False, values)
        times = self._ahead(series)["time"].to_numpy()
        seen = np.concatenate([[series.start], series.times[rows]])
        gaps = np.diff(series.clock.to_t(times, "forecast"), prepend=seen[-1])
        kept, is_joined = gaps > 0, bool(rows.any())
        if counters - {"total"}:
            kept[0] &= len(gaps) == 1 or _alike(gaps[0], gaps[1])
            is_joined = (
                is_joined and bool(kept.any()) and _alike(gaps[kept][0], seen[-1] - seen[-2])
            )
        return Track(before, Band.of(times, future, kept), is_joined, values)


def _checked_forecast(fit: Fit, runs: xr.Dataset) -> xr.Dataset:
    model, everything = fit.model, fit.data.series
    dims = ("run", *("series",) * bool(model.series), "time", "column")
    is_whole = (
        {"observed", *hidden_names(model)} <= set(runs)
        and runs["observed"].dims == dims
        and runs["observed"].size > 0
        and tuple(runs["column"].to_numpy()) == model.columns
        and all(one.name is None or one.name in runs["series"] for one in everything)
    )
    ends = np.concatenate([labels(one, one.times[-1:]) for one in everything])
    if not (
        is_whole
        and is_dated(times := runs["time"].to_numpy()) == is_dated(ends)
        and times[0] >= ends.min()
    ):
        raise JumpfitError(
            "forecast is a dataset, but not a whole one from this fit's `forecast`. Pass what "
            "that returns, or the times."
        )
    return runs


def _alike(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=0.2)


def default_times(fit: Fit) -> Times | None:
    """A quarter as far again as the data go, in their own steps so that counts stay comparable.

    None if the series end too far apart for one set of times to suit them all.
    """
    everything = fit.data.series
    reach = _AHEAD * max(series.times[-1] - series.start for series in everything)
    ends = np.concatenate([labels(series, series.times[-1:]) for series in everything])
    spread = np.ptp(days_since(ends[0], ends) if is_dated(ends) else ends)
    if not reach or spread > reach:
        return None
    gaps = np.concatenate([_gaps(fit.model, series) for series in everything])
    step = float(np.quantile(gaps[gaps > 0], 0.5, method="lower"))
    if not any(_counters_in(fit.model, column, True) - {"total"} for column in fit.model.columns):
        step = _round_step(max(step, reach / 40))
    latest = everything[int(ends.argmax())]
    steps = np.arange(spread == 0, min(math.ceil(reach / step), _MOST_STEPS) + 1)
    times = latest.times[-1] + step * steps
    # Without this, steps of 0.1 would come to 0.30000000000000004.
    tidy = times.round(9 - math.floor(math.log10(step)))
    return labels(latest, np.where(steps > 0, tidy, times))


def _round_step(step: float) -> float:
    """To two figures, unless it is whole already."""
    return step if step.is_integer() else float(math.ceil(step) if step > 1 else f"{step:.2g}")


def _gaps(model: Model, series: Series) -> Floats:
    """Between the rows; or between reports, if all the counting is from one to the next."""
    times, kinds = series.times, {counter.kind for counter in model.counters}
    if "count_since_report" in kinds and "count" not in kinds:
        column = next(counter.column for counter in model.counters if counter.column)
        reported = ~np.isnan(series.values[:, model.columns.index(column)])
        times = times[reported] if (times[reported] > series.start).any() else times
    return np.diff(times, prepend=series.start)


@dataclass(frozen=True)
class Check:
    """One column of one series, against what the rows before each value foretold."""

    series: Series
    column: str
    values: Floats
    predicted: Band
    scores: Floats
    """The chance of a value at least as far out on its side, as a normal deviate."""
    is_events: bool

    @property
    def is_outside(self) -> Mask:
        return np.abs(self.scores) > SURPRISE


def check_rows(fit: Fit, series: Iterable[Series], seed: int | None) -> Iterator[Check]:
    runs = fit.one_step_ahead(runs=CHECK_RUNS, seed=fit.seed if seed is None else seed)
    events = event_columns(fit.model)
    for one in series:
        observed = _of_series(runs, one)["observed"].to_numpy()
        for k, column in enumerate(fit.model.columns):
            draws, values = observed[..., k], one.values[:, k]
            values = np.nan_to_num(values) if column in events else values
            # Rows after one that no filter survived have no predictions.
            rows = ~np.isnan(values) & ~np.isnan(draws).any(axis=0)
            predicted = Band.of(labels(one, one.times), draws, rows)
            scores = normal_scores(draws[:, rows], values[rows], column in events)
            yield Check(one, column, values[rows], predicted, scores, column in events)


def normal_scores(draws: Floats, values: Floats, are_events: bool = False) -> Floats:
    """Ties count for the value, so a count at the median scores 0 and none is flagged unfairly.

    For events, `draws` are firings since the row before, and what is judged is the wait: it is
    at least as long as the one seen when there are none.
    """
    ties = np.isclose(draws, values, rtol=1e-9, atol=0)
    at_most = (draws == 0) if are_events else (draws < values) | ties
    at_least = (draws > values) | ties
    below, above = ((side.sum(axis=0) + 1) / (len(draws) + 1) for side in (at_most, at_least))
    return np.asarray(ndtri(np.minimum(below, 0.5)) - ndtri(np.minimum(above, 0.5)))
