"""A fit's numbers in plain arrays and dicts, so that printing them needs no pandas or xarray."""

from __future__ import annotations

from typing import Any

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._model.unknowns import reported
from jumpfit._results.record import FitRecord
from jumpfit._samplers import weights as weighing

Rows = dict[str, dict[str, float]]
"""A table, by the row's name and then by the column's."""

_LEAST_DRAWS, _DRAWS_PER_EFFECTIVE_DRAW = 4000, 10


def summary_rows(fit: FitRecord) -> Rows:
    """From the weighted draws, which are a little more exact than those of `posterior`."""
    values, weights = reported(fit.model, fit.inference.flat_values), fit.inference.weights
    numbers = [
        *weighing.moments(values, weights),
        *weighing.quantiles(values, weights, [0.025, 0.5, 0.975]),
    ]
    columns = dict(zip(("mean", "sd", "q2.5", "q50", "q97.5"), numbers, strict=True))
    columns |= fit.inference.statistics
    return {
        name: {statistic: float(column[k]) for statistic, column in columns.items()}
        for k, name in enumerate(fit._names)
    }


def equal_draws(fit: FitRecord) -> dict[str, Floats]:
    """Equally weighted, on (chain, draw). They are the same at every call.

    Copies of a draw stay side by side, so that a tool that judges draws by their autocorrelation
    sees how few are distinct.
    """
    inference = fit.inference
    values = inference.values
    if inference.log_weights is not None:
        rng = np.random.default_rng(fit.seed)
        wanted = _DRAWS_PER_EFFECTIVE_DRAW * inference.effective_draws
        count = max(_LEAST_DRAWS, 1000 * int(wanted / 1000 + 1))
        values = values[:, weighing.systematic(rng, inference.weights, count)]
    draws = reported(fit.model, values)
    return {name: draws[..., k].copy() for k, name in enumerate(fit._names)}


def history_columns(fit: FitRecord) -> dict[str, Any]:
    """The sampler's history, with each step's series and time as the data have them."""
    columns: dict[str, Any] = dict(fit._steps)
    series, rows = (columns.pop(key).astype(int) for key in ("series", "row"))
    labels = [one.labels for one in fit.data.series]
    times = np.array([labels[k][row] for k, row in zip(series, rows, strict=True)])
    names = {"series": [fit.data.series[k].name for k in series]} if fit.model.series else {}
    return {**names, "time": times, **columns}
