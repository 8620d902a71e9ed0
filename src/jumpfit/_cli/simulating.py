"""`jumpfit simulate`: runs as a table that `fit` reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from jumpfit._api import simulation
from jumpfit._cli.arguments import check_outputs, parameters
from jumpfit._cli.output import say, warn
from jumpfit._cli.ranges import parse_range
from jumpfit._cli.tables import Columns, deliver, join, unused
from jumpfit._data.covariates import value_at
from jumpfit._data.data import Covariate, Data, Series
from jumpfit._data.schedules import read_schedule
from jumpfit._model.model import Model
from jumpfit._model.parts import Events
from jumpfit._model.unknowns import draw, name_in
from jumpfit._results.datasets import hidden_names, own_rows
from jumpfit._results.labelling import picked
from jumpfit._runs.arguments import parameter_values, seed_or_new, whole
from jumpfit._tables.periods import weeks_under


def simulate(
    model: str,
    times: str,
    assignments: list[str] | None,
    runs: int,
    seed: int | None,
    states: bool,
    output: str | None,
    as_json: bool,
    threads: int | None,
    max_events: int | None,
    **tables: Any,
) -> None:
    check_outputs({"-o": output}, {"model": model, "covariates": tables["covariates"]})
    loaded, params = Model.load(model), parameters(assignments)
    moments = parse_range(times, weeks_under(loaded.time or "") or "ISO")
    runs, seed = whole("runs", runs), seed_or_new(seed)
    schedule = read_schedule(loaded, moments, **tables)
    warn(schedule.warnings)
    given = parameter_values(loaded, params, schedule.names)
    params = {name: value for name, value in given.items() if name not in loaded.per_series} | {
        name_in(loaded, name, series): value
        for name in loaded.own_priors
        for series, value in zip(schedule.names, given.get(name, ()), strict=False)
        if not np.isnan(value)
    }

    def batch(count: int, seed: int) -> xr.Dataset:
        limits: dict[str, Any] = {"threads": threads, "max_events": max_events}
        return simulation.simulate(
            loaded, moments, params=params, runs=count, seed=seed, **limits, **tables
        )

    layout = _Layout(loaded, schedule, runs, states or not loaded.columns)
    drawn = [name for name in loaded.priors if name not in (*params, *loaded.per_series)]
    shared = layout.runs_are_series or loaded.snapshots or runs == 1
    if shared and runs > 1:
        # Series and individuals share their parameters, so those are drawn once.
        once = draw(loaded, np.random.default_rng([1, seed]), 1, len(schedule.series), given)
        params |= {name: float(once[name][0, 0]) for name in drawn}
        for name in loaded.own_priors if loaded.snapshots else ():
            pairs = zip(schedule.names, once[name][0].tolist(), strict=True)
            params |= {name_in(loaded, name, series): value for series, value in pairs}
    batches = [batch(count, seed) for count, seed in _batches(loaded, runs, seed)]

    known = {**loaded.fixed, **params}
    known |= {name: float(picked(loaded, batches[0], name)[0]) for name in drawn if shared}
    values = {name: known[name] for name in loaded.parameters if name in known}
    say(_origin(seed, {name: values.get(name) for name in drawn}))
    if lost := [name for name in loaded.covariates if not layout.holds(name)]:
        say(f"{', '.join(lost)} changes between rows, so give fit the same --covariates.")
    table = join(list(layout.parts(batches, [*drawn * (not shared), *loaded.own_priors])))
    deliver(table, output, as_json, {"seed": seed, "params": values})


def _batches(model: Model, runs: int, seed: int) -> list[tuple[int, int]]:
    """Sizes and seeds. Only a run on its own has a row for each firing of an `events` column."""
    if runs > 1 and any(isinstance(observation, Events) for observation in model.observations):
        return [(1, int(key)) for key in np.random.default_rng(seed).integers(2**63, size=runs)]
    return [(runs, seed)]


def _origin(seed: int, drawn: dict[str, float | None]) -> str:
    listed = ", ".join(
        name if value is None else f"{name} = {value:.6g}" for name, value in drawn.items()
    )
    return f"Simulated with seed {seed}." + f" Drawn from the priors: {listed}." * bool(drawn)


@dataclass(frozen=True)
class _Layout:
    model: Model
    schedule: Data
    runs: int
    with_states: bool

    @property
    def runs_are_series(self) -> bool:
        """A model with `series` needs that column, even if no covariates name the series."""
        is_unnamed = self.schedule.series[0].name is None
        return self.model.series is not None and is_unnamed and not self.model.snapshots

    def holds(self, name: str) -> bool:
        """Whether a covariate's values at the rows give its whole path."""
        kind = self.model.covariates[name]
        for series in self.schedule.series:
            path, times = series.covariates[name], series.times
            probes = np.clip([*path.times, series.start], series.start, times[-1])
            rebuilt = Covariate(times, value_at(path, kind, times))
            if not np.allclose(
                value_at(rebuilt, kind, probes), value_at(path, kind, probes), 1e-12, 0
            ):
                return False
        return True

    def parts(self, batches: list[xr.Dataset], varying: list[str]) -> Iterator[Columns]:
        """`varying` are the parameters that differ from run to run."""
        held = [n for n in self.model.covariates if n not in self.model.columns and self.holds(n)]
        for before, batch in enumerate(batches):
            batch = batch.assign_coords(run=batch["run"] + before)
            for series in self.schedule.series:
                paths = batch if series.name is None else batch.sel(series=series.name)
                yield self._columns(own_rows(self.model, paths), series, held, varying)

    def _columns(
        self, paths: xr.Dataset, series: Series, covariates: list[str], varying: list[str]
    ) -> Columns:
        model, times = self.model, paths["time"].to_numpy()
        shape = (paths.sizes["run"], len(times))
        numbers = paths["run"].to_numpy()[:, None]
        columns: dict[str, Any] = {model.time or "time": times}
        if model.series:
            columns[model.series] = (
                numbers + 1 if self.runs_are_series else np.array(series.name or "1", object)
            )
        observed = paths["observed"].transpose("column", "run", "time").to_numpy()
        columns |= zip(model.columns, observed, strict=True)
        t = series.clock.to_t(times, "times")
        columns |= {
            name: value_at(series.covariates[name], model.covariates[name], t)
            for name in covariates
        }
        if self.runs > 1 and not self.runs_are_series:
            columns = {unused("run", columns, "_number"): numbers, **columns}
        if self.with_states:
            for name in [*hidden_names(model), *varying]:
                values = (
                    picked(model, paths, name)
                    .transpose("run", ...)
                    .to_numpy()
                    .reshape(shape[0], -1)
                )
                columns[unused(name, [*columns, *model.covariates], "_state")] = values
        return {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
