"""Checks that the parts of a loaded fit agree, since compiled code takes their shapes on trust."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpfit._arrays import Floats
from jumpfit._data.checks import check_values, rules, uncensored
from jumpfit._data.data import Data, Series
from jumpfit._errors import JumpfitError
from jumpfit._filters.base import Clouds
from jumpfit._filters.choice import FILTERS
from jumpfit._kernel.network import network_of
from jumpfit._model.model import Model
from jumpfit._model.unknowns import inferred_priors
from jumpfit._relations import RELATIONS
from jumpfit._results.record import FitRecord
from jumpfit._runs.arguments import check_filter_memory, whole


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise JumpfitError(complaint)


def check_fit(fit: FitRecord) -> None:
    _check_data(fit.model, fit.data)
    _check_draws(fit)
    _check_history(fit)
    if fit.settings.method == "smc2" and not fit.model.per_series:
        # A fit that time stopped in its search has neither a filter nor likelihoods.
        is_whole = (fit.filter is None) == (fit.inference.log_likelihoods is None)
        require(
            is_whole and fit.inference.log_weights is not None, "it lacks its particles' weights"
        )
    if fit.filter is not None:
        _check_filter(fit)


def _are_times(times: Floats, may_repeat: bool = False) -> bool:
    is_list = times.ndim == 1 and times.size > 0
    in_order = np.greater_equal if may_repeat else np.greater
    return bool(is_list and np.isfinite(times).all() and in_order(np.diff(times), 0).all())


def _are_log_weights(values: NDArray[np.floating[Any]]) -> bool:
    return bool((values < np.inf).all())


def _check_data(model: Model, data: Data) -> None:
    names = [series.name for series in data.series]
    require(data.columns == model.columns, "its data do not have its model's columns")
    require(
        names and len(set(names)) == len(names)
        if model.series and all(isinstance(name, str) for name in names)
        else names == [None],
        "its series are not named as its model needs",
    )
    require(len({s.origin is None for s in data.series}) == 1, "it mixes dates and numbers")
    column_rules = rules(model)
    for series in data.series:
        _check_series(model, series)
        for k, name in enumerate(data.columns):
            values, relations = series.values[:, k], series.relations[:, k]
            require(name not in uncensored(model) or not relations.any(), f"'{name}' is censored")
            tests = column_rules.get(name, ())
            check_values(name, values, relations, tests, series.places.__getitem__)


def _check_series(model: Model, series: Series) -> None:
    times, values = series.times, series.values
    require(
        _are_times(times, model.times_may_repeat) and -np.inf < series.start <= times[0],
        "its times are out of order",
    )
    require(
        values.shape == (len(times), len(model.columns))
        and len(series.places) == len(times)
        and not np.isinf(values).any(),
        "its rows do not match their times",
    )
    require(
        series.relations.shape == values.shape
        and np.isin(series.relations, range(len(RELATIONS))).all(),
        "its censoring does not match its rows",
    )
    require(
        set(series.covariates) == set(model.covariates)
        and all(
            _are_times(c.times) and c.values.shape == c.times.shape and np.isfinite(c.values).all()
            for c in series.covariates.values()
        ),
        "its covariates do not match its model",
    )


def _check_draws(fit: FitRecord) -> None:
    inference, priors = fit.inference, inferred_priors(fit.model, fit.data.names)
    values, count = inference.values, len(fit._names)
    require(
        values.ndim == 3 and values.size and values.shape[2] == len(priors),
        "its draws do not match its model",
    )
    for logs in (inference.log_weights, inference.log_likelihoods):
        require(
            logs is None
            or (
                values.shape[:2] == (1, *logs.shape)
                and _are_log_weights(logs)
                and logs.max() > -np.inf
            ),
            "its weights do not match its draws",
        )
    require(
        np.isfinite(inference.flat_values[inference.weights > 0]).all(), "a draw is not a number"
    )
    require(
        "mcse" in inference.statistics
        and all(c.shape == (count,) for c in inference.statistics.values()),
        "its errors do not match its model",
    )


def _check_history(fit: FitRecord) -> None:
    if history := fit.inference.history:
        series, rows = history["series"], history["row"]
        require(
            series.ndim == 1
            and np.isin(series, range(len(fit.data.series))).all()
            and ((rows >= 0) & (rows < np.array(fit.data.lengths)[series.astype(int)])).all(),
            "its history does not match its data",
        )


def _check_filter(fit: FitRecord) -> None:
    inference, name, size = fit.inference, str(fit.filter), fit.state_particles
    require(name in FILTERS, f"it names an unknown filter, {name!r:.40}")
    require(inference.diagnostics["budget"] > 0, "its filter has no budget")
    require(
        isinstance(size, int) if FILTERS[name].is_random else size is None,
        "its filter has the wrong size",
    )
    counts = len(network_of(fit.model).state)
    if size is not None:
        check_filter_memory(network_of(fit.model), whole("state_particles", size))
    if inference.states is not None:
        require(
            len(inference.states) == len(fit.data.series), "its filters do not match its series"
        )
        for clouds in inference.states.values():
            # The exact filter has as many states as the series' last row leaves possible.
            width = size or max(clouds.counts.shape[2], 1)
            require(
                clouds.counts.shape == (len(inference.flat_values), counts, width)
                and _are_log_weights(clouds.log_weights),
                "its filters' states do not match its model and draws",
            )
            require(_are_states(fit, clouds), "its filters hold negative counts")


def _are_states(fit: FitRecord, clouds: Clouds) -> bool:
    """Only hidden processes are real. A state particle with no weight may hold anything."""
    if clouds.counts.dtype.kind == "u":
        return True
    is_real = np.isin(network_of(fit.model).state, list(fit.model.processes))
    living = clouds.counts.transpose(0, 2, 1)[clouds.log_weights > -np.inf]
    counts = living[:, ~is_real]
    return bool(np.isfinite(living).all() and ((counts >= 0) & (counts % 1 == 0)).all())
