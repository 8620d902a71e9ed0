"""The numbers behind the plots of paths, which the report also puts in tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from jumpfit._arrays import Floats, Mask
from jumpfit._data.data import Data, Series
from jumpfit._data.schedules import future_schedule
from jumpfit._data.times import Times, is_dated
from jumpfit._errors import JumpfitError
from jumpfit._model.model import Model
from jumpfit._model.parts import Events
from jumpfit._results import paths
from jumpfit._results.datasets import hidden_names, of_one_series, own_rows
from jumpfit._results.labelling import families, picked
from jumpfit._results.plots.canvas import LEVELS
from jumpfit._results.plots.horizon import counters_in, default_times
from jumpfit._results.record import FitRecord
from jumpfit._runs.arguments import seed_or_new
from jumpfit._runs.simulating import Runs

Horizon = Iterable[Any] | xr.Dataset | Literal[False] | None
"""The times of a forecast, or one already made; None for a short one; False for none."""


def event_columns(model: Model) -> set[str]:
    return {entry.column for entry in model.observations if isinstance(entry, Events)}


def at_each_row(runs: xr.Dataset, series: Series) -> xr.Dataset:
    """Give replicates the runs that they share, from a dataset that has each time once."""
    return runs.isel(time=np.unique(series.times, return_inverse=True)[1])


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
    fit: FitRecord
    states: Mapping[str | None, Runs]
    """By series."""
    forecast: Mapping[str | None, xr.Dataset] | None
    forecast_failure: str = ""
    """Why the default forecast could not be made."""
    newcomer: xr.Dataset | None = None
    """If series differ: a new one, with the times and covariates of the longest."""
    _by_series: dict[Series, xr.Dataset] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        fit: FitRecord,
        forecast: Horizon,
        runs: int,
        seed: int | None,
        threads: int | None = None,
    ) -> Paths:
        seed, ahead, forecast_failure = fit.seed if seed is None else seed_or_new(seed), None, ""

        def run_ahead(schedule: Data) -> dict[str | None, xr.Dataset]:
            # No warning of a long first count is due, since `_track` leaves that count out.
            drawn = paths.forecast(fit, schedule, runs, seed, threads)
            return {each.series.name: of_one_series(fit.model, each) for each in drawn}

        if isinstance(forecast, xr.Dataset):
            ahead = _by_series(fit, _checked_forecast(fit, forecast))
        elif forecast is not None and forecast is not False:
            ahead = run_ahead(future_schedule(fit.model, fit.data, forecast))
        states = {each.series.name: each for each in paths.states(fit, runs, seed, threads)}
        if forecast is None and (times := default_times(fit)) is not None:
            try:
                ahead = run_ahead(future_schedule(fit.model, fit.data, times))
            except JumpfitError as error:  # A population may explode soon after the data end.
                forecast_failure = str(error)
        newcomer = None
        if fit.model.per_series and forecast is not False:
            longest = max(fit.data.series, key=lambda series: len(series.times))
            once = longest.take(np.unique(longest.times, return_index=True)[1])
            unseen = replace(once, name="a new " + max(map(str, fit.data.names), key=len))
            with suppress(JumpfitError):  # The common distribution's tail may explode.
                [newcomer] = run_ahead(replace(fit.data, series=(unseen,))).values()
        return cls(fit, states, ahead, forecast_failure, newcomer)

    def state(self, series: Series, name: str) -> Track:
        model, (before, ahead) = self.fit.model, self._of(series)
        past = picked(model, before, name).to_numpy()
        future = None if ahead is None else picked(model, ahead, name).to_numpy()
        return self._track(series, past, future, counters_in(model, name, False))

    def column(self, series: Series, name: str) -> Track:
        """An `events` column is added up."""
        model = self.fit.model
        k = model.columns.index(name)
        values = series.values[:, k]
        before, ahead = self._of(series)
        past = before["observed"].to_numpy()[..., k]
        future = None if ahead is None else ahead["observed"].to_numpy()[..., k]
        if name in event_columns(model):
            values = np.nancumsum(values)
            past = values[None]
            future = None if future is None else values[-1] + future.cumsum(axis=1)
        return self._track(series, past, future, counters_in(model, name, True), values)

    def _of(self, series: Series) -> tuple[xr.Dataset, xr.Dataset | None]:
        """Its states and its forecast."""
        if series not in self._by_series:
            states = of_one_series(self.fit.model, self.states[series.name])
            self._by_series[series] = at_each_row(states, series)
        return self._by_series[series], self.forecast[series.name] if self.forecast else None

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
        repeats = np.flatnonzero(rows)[1:][np.diff(series.times[rows]) == 0]
        rows[repeats] = False
        before = Band.of(series.labels, past, rows)
        if future is None or (ahead := self._of(series)[1]) is None:
            return Track(before, None, False, values)
        times = ahead["time"].to_numpy()
        seen = np.concatenate([[series.start], series.times[rows]])
        gaps = np.diff(series.clock.to_t(times, "forecast"), prepend=seen[-1])
        kept, is_joined = gaps > 0, bool(rows.any())
        if counters - {"total"}:
            kept[0] &= len(gaps) == 1 or _alike(gaps[0], gaps[1])
            is_joined = (
                is_joined and bool(kept.any()) and _alike(gaps[kept][0], seen[-1] - seen[-2])
            )
        return Track(before, Band.of(times, future, kept), is_joined, values)


def _by_series(fit: FitRecord, runs: xr.Dataset) -> dict[str | None, xr.Dataset]:
    """Numbers are days since each series' own start, so dated ones may differ in their times."""
    if fit.data.names == [None]:
        return {None: runs}
    return {name: own_rows(fit.model, runs.sel(series=name)) for name in fit.data.names}


def _checked_forecast(fit: FitRecord, runs: xr.Dataset) -> xr.Dataset:
    model, everything = fit.model, fit.data.series
    dims = ("run", *("series",) * bool(model.series), "time", "column")
    is_whole = (
        {"observed", *families(hidden_names(model), model.arrays)} <= set(runs)
        and runs["observed"].dims == dims
        and runs["observed"].size > 0
        and tuple(runs["column"].to_numpy()) == model.columns
        and all(one.name is None or one.name in runs["series"] for one in everything)
    )
    ends = np.concatenate([one.labels[-1:] for one in everything])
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
