"""`jumpfit.backtest`."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from jumpfit._api.fitting import fit
from jumpfit._data.data import Data
from jumpfit._data.origins import read_origins
from jumpfit._data.reading import Table, read_data
from jumpfit._errors import FitWarning, JumpfitError, suggest
from jumpfit._files import FilePath, check_writable
from jumpfit._model.model import Model, as_model
from jumpfit._results.fit import refuse_impossible_counts
from jumpfit._results.judging.backtesting import Backtest, check_model, run_backtest
from jumpfit._runs.arguments import whole
from jumpfit._runs.fitting import checked_settings
from jumpfit._runs.fixing import with_params
from jumpfit._runs.resources import Resources

if TYPE_CHECKING:
    import pandas as pd


def backtest(
    model: Model | str | os.PathLike[str],
    data: Table,
    origins: Iterable[Any],
    *,
    horizons: int = 4,
    runs: int = 2000,
    report: FilePath | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Forecast from past origins, each from the rows up to it alone, and score the forecasts.

    Covariates after an origin are taken as known.

    Parameters
    ----------
    model : Model or path
        The model, or its TOML or SBML file.
    data : path, data frame or mapping of columns
        All the rows, those after the origins included.
    origins : iterable
        Numbers, dates or periods. Each needs a row at or before it, and one after it.
    horizons : int, default 4
        How many of the next rows to forecast.
    runs : int, default 2000
        The number of paths in each forecast.
    report : path, optional
        An HTML file in which to show the forecasts, their coverage and their scores.
    **options
        Any keyword of `fit`. With `checkpoint`, later origins add .2, .3, ... to its name.

    Returns
    -------
    pandas.DataFrame
        A row for each `origin`, `horizon`, `time` and `column`, with any `series` and labels,
        whose cell is neither empty nor censored. It has `observed`, `median`, `wis` (the weighted
        interval score at the forecast hubs' 23 quantiles), `crps`, `in_50`, `in_90`,
        `baseline_wis` (of the last value, spread by the past changes and their negatives) and the
        quantiles `q5`, `q25`, `q75` and `q95`. Its `attrs` hold the `seed`, `notes` and `warnings`.

    Raises
    ------
    DataError
        If a table is wrong, or an origin is outside the data or has no row after it.
    ModelError
        If the model is wrong, or has snapshots or an `events` column.
    FitError
        If the model cannot explain the rows up to some origin.
    JumpfitError
        If another argument is unusable.

    Warns
    -----
    FitWarning
        For each warning of a fit, with the origins at which it came.

    Examples
    --------
    >>> import jumpfit as jf
    >>> model = jf.Model(
    ...     species={"X": 30},
    ...     parameters={"mu": "Gamma(4, rate=20)"},
    ...     reactions={"decay": "X -> 0 @ mu"},
    ...     observations={"left": "X"},
    ... )
    >>> data = {"time": range(6), "left": [30, 25, 19, 16, 13, 11]}
    >>> scores = jf.backtest(model, data, [2, 3], horizons=2, seed=1)
    >>> scores["time"].tolist(), bool(scores["wis"].mean() < scores["baseline_wis"].mean())
    ([3.0, 4.0, 4.0, 5.0], True)
    """
    if report is not None:
        check_writable(report)
    result = scored(model, data, lambda table: origins, horizons, runs, options)
    if report is not None:
        from jumpfit._results.report.backtest import write_backtest

        write_backtest(result, report)
    for warning in result.warnings:
        warnings.warn(warning, FitWarning, stacklevel=2)
    return result.to_frame()


def scored(
    model: Model | str | os.PathLike[str],
    data: Table,
    origins: Callable[[Data], Iterable[Any]],
    horizons: int,
    runs: int,
    options: dict[str, Any],
) -> Backtest:
    keywords = inspect.signature(fit).parameters.values()
    defaults = {key.name: key.default for key in keywords if key.kind is key.KEYWORD_ONLY}
    for name in options.keys() - defaults.keys():
        hint = suggest(name, [*defaults, "horizons", "runs", "report"])
        raise JumpfitError(f"backtest has no keyword '{name}'. {hint}")
    given = defaults | options
    resources = Resources(
        *(given.pop(name) for name in ("threads", "client", "checkpoint", "progress"))
    )
    tables = {name: given.pop(name) for name in ("covariates", "day_first", "decimal")}
    params = given.pop("params")
    given["seed"] = resources.recorded_seed() if given["seed"] is None else given["seed"]
    settings, horizons, runs = (
        checked_settings(**given),
        whole("horizons", horizons),
        whole("runs", runs),
    )
    check_model(model := with_params(as_model(model), params))
    refuse_impossible_counts(model, table := read_data(model, data, **tables))
    moments = read_origins(table, origins(table), horizons, tables["day_first"])
    return run_backtest(model, table, moments, horizons, runs, settings, resources)
