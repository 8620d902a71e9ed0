"""What it takes to repeat a fit: its files, its command and its settings."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.data import Series, spell_cell
from jumpfit._data.times import spell
from jumpfit._results.record import FitRecord
from jumpfit._results.text import route_in_words
from jumpfit._text import csv_line
from jumpfit._version import __version__


def facts(fit: FitRecord) -> dict[str, str]:
    inference = fit.inference
    chains, draws = inference.values.shape[:2]
    sample = f"{draws:,} in each of {chains:,} chains" if chains > 1 else f"{draws:,}"
    if inference.log_weights is not None:
        sample += f", worth {inference.effective_draws:,.0f} independent ones"
    size = f", with {fit.state_particles:,} state particles" if fit.state_particles else ""
    rows = {
        "Method": route_in_words(fit),
        "Filter": fit.filter and fit.filter + size,
        "Draws": sample,
        "Seed": str(fit.seed),
        "Latest update took" if fit._was_updated else "Took": f"{fit.seconds:,.1f} s",
        "Report by": f"jumpfit {__version__}",
    }
    return {name: value for name, value in rows.items() if value}


def _keywords(fit: FitRecord) -> dict[str, Any]:
    """Those that are not at their defaults."""
    values = {field: getattr(fit.settings, field.name) for field in fields(fit.settings)}
    keywords = {field.name: value for field, value in values.items() if value != field.default}
    return keywords | ({"covariates": "covariates.csv"} if fit.model.covariates else {})


def command(fit: FitRecord) -> str:
    options = (f"--{name.replace('_', '-')} {value}" for name, value in _keywords(fit).items())
    return f"jumpfit fit model.toml data.csv {' '.join(options)}"


def call(fit: FitRecord) -> str:
    keywords = (f"{name}={json.dumps(value)}" for name, value in _keywords(fit).items())
    return f'jumpfit.fit("model.toml", "data.csv", {", ".join(keywords)})'


def files(fit: FitRecord) -> dict[str, str]:
    """By name. The tables hold what the fit read, and none of the columns that it ignored."""
    model, data = fit.model, fit.data
    keys = [*filter(None, [model.series]), data.time_column]
    rows = (row for series in data.series for row in _rows(series, series.times, series.readings()))
    texts = {"model.toml": model.to_toml(), "data.csv": _csv([*keys, *data.columns], rows)}
    if names := list(model.covariates):
        rows = (row for series in data.series for row in _covariate_rows(series, names))
        texts["covariates.csv"] = _csv([*keys, *names], rows)
    return texts


def _rows(series: Series, times: Floats, cells: Iterable[Iterable[str]]) -> Iterator[list[str]]:
    for time, row in zip(series.clock.to_times(times), cells, strict=True):
        yield [*filter(None, [series.name]), spell(time), *row]


def _covariate_rows(series: Series, names: Sequence[str]) -> Iterator[list[str]]:
    paths = [series.covariates[name] for name in names]
    times = np.unique(np.concatenate([path.times for path in paths]))
    values = np.full((len(times), len(paths)), np.nan)
    for k, path in enumerate(paths):
        values[times.searchsorted(path.times), k] = path.values
    return _rows(series, times, (map(spell_cell, row) for row in values))


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(map(csv_line, [header, *rows]))
