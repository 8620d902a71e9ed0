"""Forecasts from past origins, each from the rows up to it alone, scored against what came."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.data import Data, Series
from jumpfit._data.origins import Origin
from jumpfit._errors import FitError, ModelError
from jumpfit._files import as_path
from jumpfit._filters.problem import Problem
from jumpfit._model.model import Model
from jumpfit._model.parts import Events
from jumpfit._results import paths
from jumpfit._results.judging import scores
from jumpfit._results.record import FitRecord
from jumpfit._runs.fitting import infer, infer_more
from jumpfit._runs.resources import Resources
from jumpfit._runs.simulating import Runs
from jumpfit._samplers.settings import Settings
from jumpfit._text import listed

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = {
    "horizon": ("horizon", "{}"),
    "forecasts": ("forecasts", "{:,}"),
    "wis": ("WIS", "{:#.4g}"),
    "baseline_wis": ("baseline WIS", "{:#.4g}"),
    "relative_wis": ("relative WIS", "{:.2f}"),
    "crps": ("CRPS", "{:#.4g}"),
    "in_50": ("in 50 %", "{:.2f}"),
    "in_90": ("in 90 %", "{:.2f}"),
}
_BOUNDS = {"q5": 0.05, "q25": 0.25, "q75": 0.75, "q95": 0.95}
OWN_BASELINE = (
    "The relative WIS is against jumpfit's own baseline, and is not a hub's own figure: a hub has "
    "another baseline, and compares models in pairs."
)


@dataclass(frozen=True)
class Backtest:
    model: Model
    data: Data
    rows: list[dict[str, Any]]
    seed: int
    warnings: list[str]

    @property
    def notes(self) -> list[str]:
        names = list(self.model.covariates)
        return [
            f"The covariates ({listed(names)}) are taken as known after each origin, as a real "
            "forecast would not have them."
        ] * bool(names)

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(self.rows)
        frame.attrs = {
            "seed": self.seed,
            "notes": self.notes,
            "baseline": OWN_BASELINE,
            "warnings": self.warnings,
        }
        return frame

    def by_horizon(self) -> list[dict[str, Any]]:
        """Means, and last those of all the horizons."""
        horizons = sorted({row["horizon"] for row in self.rows})
        groups = {h: [row for row in self.rows if row["horizon"] == h] for h in horizons}
        return [_means(h, rows) for h, rows in (*groups.items(), ("all", self.rows))]

    def summary(self) -> list[list[str]]:
        """Those means as a table of text, with its header."""
        return [
            [title for title, _ in _SHOWN.values()],
            *(
                [form.format(row[key]) for key, (_, form) in _SHOWN.items()]
                for row in self.by_horizon()
            ),
        ]


def _means(horizon: int | str, rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    means = {
        key: float(np.mean([row[key] for row in rows])) for key in ("wis", "crps", "in_50", "in_90")
    }
    pairs = np.array([(row["wis"], row["baseline_wis"]) for row in rows])
    pairs = pairs[~np.isnan(pairs[:, 1])]
    own, baseline = pairs.mean(axis=0) if len(pairs) else (np.nan, np.nan)
    relative = float(own / baseline) if baseline else np.nan
    return {
        "horizon": horizon,
        "forecasts": len(rows),
        **means,
        "baseline_wis": float(baseline),
        "relative_wis": relative,
    }


def check_model(model: Model) -> None:
    if model.snapshots:
        raise ModelError(
            "A backtest forecasts a series' next rows, and with snapshots no individual has any. "
            "To judge such models, use compare and the report's histograms."
        )
    for observation in (o for o in model.observations if isinstance(o, Events)):
        raise ModelError(
            f"A backtest must know the next rows' times, and those of events(...) in column "
            f"'{observation.column}' are the data. Sum them by day, and observe "
            f"count({observation.reaction})."
        )


def run_backtest(
    model: Model,
    data: Data,
    origins: Iterable[Origin],
    horizons: int,
    runs: int,
    settings: Settings,
    resources: Resources,
) -> Backtest:
    """Each origin has its own seed, whatever follows it, and its own checkpoint."""
    rows: list[dict[str, Any]] = []
    told: dict[str, list[str]] = {warning: [] for warning in data.warnings}
    fit: FitRecord | None = None
    for k, origin in enumerate(origins):
        checkpoint = resources.checkpoint and checkpoint_of(resources.checkpoint, k)
        own = replace(resources, checkpoint=checkpoint, began=time.monotonic())
        try:
            fit = _fit_until(
                model, data, origin, replace(settings, seed=settings.seed + k), own, fit
            )
        except FitError as error:
            raise FitError(f"At the origin {origin.label}: {error}") from error
        for warning in fit.warnings:
            told.setdefault(warning, []).append(origin.label)
        ahead = origin.rows_after(data, horizons)
        with paths.predicting(
            fit, runs, sum(ahead.lengths), fit.seed, resources.threads
        ) as predictor:
            blind = (replace(s, values=s.values * 0, censoring=None) for s in ahead.series)
            forecasts = predictor.forecast(
                replace(ahead, series=tuple(blind)), runs, {}, as_reported=True
            )
        for future, forecast in zip(ahead.series, forecasts, strict=True):
            past = fit.data.series[fit.data.names.index(future.name)]
            rows += _scored(model, origin, past, future, forecast)
    warnings = [f"At the origin {listed(at)}: {text}" if at else text for text, at in told.items()]
    return Backtest(model, data, rows, settings.seed, warnings)


def checkpoint_of(path: Any, origin: int) -> Path:
    whole = as_path(path)
    return whole.with_name(f"{whole.name}.{origin + 1}") if origin else whole


def _fit_until(
    model: Model,
    data: Data,
    origin: Origin,
    settings: Settings,
    resources: Resources,
    old: FitRecord | None,
) -> FitRecord:
    """As `Fit.update` would, if there is an earlier fit."""
    known = origin.rows_until(data, old.data.names if old else [])
    problem = Problem(model, known)
    if old is None:
        inference = infer(problem, settings, resources)
    elif known.lengths == old.data.lengths:
        inference = old.inference
    else:
        seen = old.data.lengths + (0,) * (len(known.series) - len(old.data.series))
        inference = infer_more(problem, settings, resources, old.inference, seen)
    return FitRecord(model, known, settings, inference, 0)


def _scored(
    model: Model, origin: Origin, past: Series, future: Series, forecast: Runs
) -> Iterator[dict[str, Any]]:
    """A cell that is empty or censored cannot be scored, and has no row."""
    horizons = np.unique(future.times, return_inverse=True)[1] + 1
    labels = {
        name: {
            axis: d.labels[k] for axis, d, k in zip(array.axes, array.dimensions, at, strict=True)
        }
        for array in model.column_arrays.values()
        for at, name in array.members.items()
    }
    for row, k in np.argwhere(~np.isnan(future.values) & (future.relations == 0)):
        column, observed, draws = (
            model.columns[k],
            float(future.values[row, k]),
            forecast.observed[:, row, k],
        )
        at = dict(zip(scores.HUB_LEVELS, quantiles := scores.hub_quantiles(draws), strict=True))
        steps = len(np.unique(future.times[: row + 1][~np.isnan(future.values[: row + 1, k])]))
        figures = {
            "observed": observed,
            "median": at[0.5],
            "wis": scores.weighted_interval_score(quantiles, observed),
            "crps": scores.ranked_probability_score(draws, observed),
            "in_50": bool(at[0.25] <= observed <= at[0.75]),
            "in_90": bool(at[0.05] <= observed <= at[0.95]),
            "baseline_wis": _baseline_score(_history(past, k), steps, observed),
            **{name: at[level] for name, level in _BOUNDS.items()},
        }
        keys = {"origin": origin.time, "horizon": int(horizons[row]), "time": future.labels[row]}
        keys |= {"series": future.name} if model.series else {}
        keys["column"] = column
        yield (
            keys
            | {a + "_" * (a in keys | figures): x for a, x in labels.get(column, {}).items()}
            | figures
        )


def _history(series: Series, column: int) -> Floats:
    """One value for each time that has any."""
    is_known = ~np.isnan(series.values[:, column]) & (series.relations[:, column] == 0)
    times = np.unique(series.times[is_known], return_inverse=True)[1]
    return np.bincount(times, series.values[is_known, column]) / np.bincount(times)


def _baseline_score(past: Floats, steps: int, observed: float) -> float:
    if not len(past):
        return np.nan
    quantiles = scores.flat_baseline(past, steps, 0 if past.min() >= 0 else -np.inf)
    return scores.weighted_interval_score(quantiles, observed)
