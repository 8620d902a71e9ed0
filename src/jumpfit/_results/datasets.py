"""Posterior draws and simulated runs as xarray datasets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jumpfit._data.data import Series
from jumpfit._model.language.expressions import Name, compute
from jumpfit._model.language.rounding import at_instants
from jumpfit._model.model import Model
from jumpfit._model.sections import RESERVED
from jumpfit._model.unknowns import arrays_with_series, name_in
from jumpfit._results.labelling import gathered, picked
from jumpfit._results.record import FitRecord
from jumpfit._results.summary import equal_draws
from jumpfit._runs.arguments import check_memory
from jumpfit._runs.simulating import Runs

_BYTES_WHILE_JOINING = 16
"""For each number, which is laid out on all the times and then copied."""


def posterior_dataset(fit: FitRecord) -> xr.Dataset:
    draws = xr.Dataset(gathered(fit.model, equal_draws(fit), ("chain", "draw"), fit._arrays))
    return draws.assign_coords({name: np.arange(draws.sizes[name]) for name in ("chain", "draw")})


def hidden_names(model: Model) -> list[str]:
    """What a dataset holds on (run, time): species, processes, and derived values that move."""
    totals = {stage: species for species, stages in model.stages.items() for stage in stages}
    constant = set(model.derived_parameters)
    moving = (name for name in model.derived if name not in constant)
    species = (totals.get(name, name) for name in model.species)
    return list(dict.fromkeys([*species, *model.processes, *moving]))


def own_rows(model: Model, runs: xr.Dataset) -> xr.Dataset:
    """Of one series, which was laid out on the times of them all."""
    return runs.isel(time=picked(model, runs, hidden_names(model)[0])[0].notnull().to_numpy())


def _hidden_values(model: Model, runs: Runs) -> dict[str, Any]:
    values = {}
    for name in hidden_names(model):
        value = runs.values.get(name)
        if name in model.derived:
            value = compute(at_instants(model.derived[name]), runs.values)
            value = np.broadcast_to(value, runs.observed.shape[:2]).copy()
        is_count = name in model.species or name in model.stages
        values[name] = np.asarray(value, np.int64 if is_count else None)
    return values


def of_one_series(model: Model, runs: Runs) -> xr.Dataset:
    """Return what changes in time, on the series' own rows."""
    dims, coordinates = ("run", "time"), {"run": np.arange(len(runs.observed))}
    variables: dict[str, Any] = {"observed": ((*dims, "column"), runs.observed)}
    taken = {*model.arrays, *model.parameters, *hidden_names(model), *model.derived, *RESERVED}
    arrays = {base: array for base, array in model.column_arrays.items() if base not in taken}
    columns = dict(zip(model.columns, np.moveaxis(runs.observed, 2, 0), strict=True))
    members = {name: columns[name] for a in arrays.values() for name in a.members.values()}
    variables |= gathered(model, members, dims, arrays)
    if runs.values:
        variables |= gathered(model, _hidden_values(model, runs), dims)
    labels = {"time": runs.series.labels, "column": list(model.columns)}
    return xr.Dataset(variables, coordinates | labels)


def each_time_once(runs: Runs) -> Runs:
    """Let the first of the replicates at a time stand for them all."""
    rows = np.unique(runs.series.times, return_index=True)[1]
    if len(rows) == (length := len(runs.series.times)):
        return runs
    values = {n: x[..., rows] if x.shape[-1] == length else x for n, x in runs.values.items()}
    return Runs(runs.series.take(rows), values, runs.observed[:, rows])


def check_layout(model: Model, series: Sequence[Series], runs: int) -> None:
    """Refuse a dataset that would be mostly the empty times of other series, and too large."""
    times = len(np.unique(np.concatenate([one.labels for one in series])))
    if times > max(len(one.times) for one in series):
        size = _BYTES_WHILE_JOINING * (len(hidden_names(model)) + len(model.columns))
        fix = (
            "A dataset has every series on the times of them all. Ask for fewer runs, or for some "
            "series at a time; the command line and the report need no such dataset"
        )
        counts = {"runs": runs, "series": len(series), "times": times}
        check_memory(size * runs * len(series) * times, counts, fix)


def to_dataset(model: Model, series: Sequence[Runs], seed: int) -> xr.Dataset:
    """Series are put on all their times together, with NaN where one has no row."""
    parts = [of_one_series(model, runs) for runs in series]
    dataset = parts[0]
    if series[0].series.name is not None:
        names = xr.DataArray([runs.series.name for runs in series], dims="series", name="series")
        dataset = xr.concat(parts, names, join="outer").transpose("run", "series", ...)
    if series[0].values:
        arrays = arrays_with_series(model, [runs.series.name for runs in series])
        dataset = dataset.assign(gathered(model, _constants(model, series), ("run",), arrays))
    return dataset.assign_attrs(seed=str(seed))


def _constants(model: Model, series: Sequence[Runs]) -> dict[str, Any]:
    """The parameters and what is derived from them alone, on run."""
    constants = {}
    for name in (*model.parameters, *model.derived_parameters):
        for runs in series if name in model.per_series else series[:1]:
            value = compute(model.derived.get(name, Name(name)), runs.values)
            by_run = np.broadcast_to(value, (len(runs.observed), 1))[:, 0].copy()
            constants[name_in(model, name, runs.series.name)] = by_run
    return constants
