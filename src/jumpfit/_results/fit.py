"""The result of a fit, and what can be done with it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jumpfit._data.data import Data
from jumpfit._data.merging import merge
from jumpfit._data.reading import Table
from jumpfit._data.schedules import future_schedule
from jumpfit._errors import FitWarning
from jumpfit._execution.pool import Pool
from jumpfit._files import FilePath
from jumpfit._filters.problem import Problem
from jumpfit._model.model import Model
from jumpfit._results import text
from jumpfit._results.summary import equal_draws, summary_rows
from jumpfit._runs.arguments import parameter_values, seed_or_new, whole
from jumpfit._runs.fitting import infer, infer_more
from jumpfit._runs.predicting import Predictor
from jumpfit._runs.resources import Resources, open_threads
from jumpfit._runs.simulating import check_size
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.particles import Context
from jumpfit._samplers.settings import Settings
from jumpfit._samplers.space import Space

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from jumpfit._results.plots.predictions import Horizon, Selection


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A posterior, with the model, the data and the settings that gave it. Immutable."""

    model: Model
    data: Data
    settings: Settings
    inference: Inference
    seconds: float
    """The wall time of the fit, or of its latest update."""
    notes: tuple[str, ...] = ()
    """What the latest update did."""

    @property
    def seed(self) -> int:
        return self.settings.seed

    @property
    def filter(self) -> str | None:
        """The filter behind the final draws."""
        return self.inference.filter

    @property
    def state_particles(self) -> int | None:
        return self.inference.state_particles

    @property
    def log_evidence(self) -> float | None:
        return self.inference.log_evidence

    @property
    def log_evidence_se(self) -> float | None:
        return self.inference.log_evidence_se

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust this fit."""
        return list(self.inference.warnings)

    @property
    def posterior(self) -> xr.Dataset:
        """Equally weighted draws of each inferred parameter and derived value."""
        import xarray as xr

        draws = xr.Dataset({name: (("chain", "draw"), v) for name, v in equal_draws(self).items()})
        return draws.assign_coords({name: np.arange(size) for name, size in draws.sizes.items()})

    def summary(self) -> pd.DataFrame:
        """By name: mean, sd, quantiles and `mcse`; from MCMC also `r_hat`, `ess` and `act`."""
        import pandas as pd

        return pd.DataFrame.from_dict(summary_rows(self), orient="index")

    @property
    def history(self) -> pd.DataFrame:
        """The sampler and the posterior after each row, in the order in which they were taken."""
        import pandas as pd

        columns: dict[str, Any] = dict(self.inference.history)
        if not columns:
            return pd.DataFrame(
                columns=["time", "ess", "acceptance", "state_particles", "log_evidence"]
            )
        series, rows = (columns.pop(key).astype(int) for key in ("series", "row"))
        labels = [one.labels for one in self.data.series]
        times = [labels[k][row] for k, row in zip(series, rows, strict=True)]
        names = {"series": [self.data.series[k].name for k in series]} if self.model.series else {}
        return pd.DataFrame({**names, "time": times, **columns})

    def update(
        self,
        data: Table,
        *,
        seed: int | None = None,
        covariates: Table | None = None,
        threads: int | None = None,
        checkpoint: FilePath | None = None,
        client: Any = None,
        progress: bool | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
    ) -> Fit:
        """A new fit that has also seen later rows or new series. The whole grown table works too.

        If an old row has been revised, this says which, and fits afresh.
        """
        began = time.monotonic()
        merged = merge(
            self.model, self.data, data, covariates=covariates, day_first=day_first, decimal=decimal
        )
        resources = Resources(threads, client, checkpoint, progress)
        settings = replace(
            self.settings, seed=seed_or_new(resources.recorded_seed() if seed is None else seed)
        )
        problem = Problem(self.model, merged.data)
        seen = self.data.lengths + (0,) * (len(problem.end) - len(self.data.series))
        added = sum(problem.end) - sum(seen)
        if merged.revisions:
            listed = " ".join(merged.revisions[:5])
            more = f" And {len(merged.revisions) - 5} more." * (len(merged.revisions) > 5)
            note = f"Earlier data were revised, so the fit started afresh. {listed}{more}"
            warnings.warn(note, FitWarning, stacklevel=2)
            inference = infer(problem, settings, resources)
        elif added:
            note = f"Took in {added:,} new row{'s' * (added > 1)}."
            inference = infer_more(problem, settings, resources, self.inference, seen)
        else:
            return replace(self, data=merged.data, notes=("There were no new rows.",))
        return warned(
            Fit(self.model, merged.data, settings, inference, time.monotonic() - began, (note,))
        )

    @contextmanager
    def _predictor(
        self, runs: int, rows: int, seed: int, threads: int | None
    ) -> Iterator[Predictor]:
        problem = Problem(self.model, self.data)
        check_size(problem.network, whole("runs", runs), rows)
        with open_threads(threads) as executor:
            rng = np.random.default_rng(seed)
            context = Context(problem, self.settings, Space.of(self.model), Pool(executor), rng)
            yield Predictor(context, self.inference)

    def states(
        self, *, runs: int = 1000, seed: int | None = None, threads: int | None = None
    ) -> xr.Dataset:
        """Hidden paths at the data's times, given all the data, laid out as by `simulate`."""
        from jumpfit._results.datasets import to_dataset

        seed = seed_or_new(seed)
        with self._predictor(runs, sum(self.data.lengths), seed, threads) as predictor:
            return to_dataset(self.model, predictor.states(int(runs)), seed)

    def forecast(
        self,
        times: Iterable[Any],
        *,
        runs: int = 1000,
        params: Mapping[str, float] | None = None,
        covariates: Table | None = None,
        seed: int | None = None,
        threads: int | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
    ) -> xr.Dataset:
        """Paths from the last row on, laid out as by `simulate`. `params` hold from that row."""
        from jumpfit._results.datasets import to_dataset

        seed, what_if = seed_or_new(seed), parameter_values(self.model, params)
        schedule = future_schedule(
            self.model,
            self.data,
            times,
            covariates=covariates,
            day_first=day_first,
            decimal=decimal,
        )
        with self._predictor(runs, sum(schedule.lengths), seed, threads) as predictor:
            return to_dataset(self.model, predictor.forecast(schedule, int(runs), what_if), seed)

    def one_step_ahead(
        self, *, runs: int = 500, seed: int | None = None, threads: int | None = None
    ) -> xr.Dataset:
        """Draws of `observed` at each row, given only the rows before it and the posterior."""
        from jumpfit._results.datasets import to_dataset

        seed = seed_or_new(seed)
        with self._predictor(runs, sum(self.data.lengths), seed, threads) as predictor:
            return to_dataset(self.model, predictor.one_step_ahead(int(runs)), seed)

    def plot_posterior(self) -> Figure:
        """Each marginal against its prior, and the pairs."""
        from jumpfit._results import plots

        return plots.plot_posterior(self)

    def plot_history(self) -> Figure:
        """Each parameter's mean and interval as the rows came in."""
        from jumpfit._results import plots

        return plots.plot_history(self)

    def plot_diagnostics(self) -> Figure:
        """How the sampler fared."""
        from jumpfit._results import plots

        return plots.plot_diagnostics(self)

    def plot_fit(
        self,
        *,
        forecast: Horizon = None,
        series: Selection = None,
        runs: int = 500,
        seed: int | None = None,
    ) -> Figure:
        """The data over predictive bands, with the hidden states and a forecast.

        `forecast` is a list of times, a result of `forecast`, or False for none. By default it
        goes a quarter as far again as the data. `series` is a name, or several.
        """
        from jumpfit._results import plots

        return plots.plot_fit(self, forecast=forecast, series=series, runs=runs, seed=seed)

    def plot_checks(self, *, series: Selection = None, seed: int | None = None) -> Figure:
        """Each row against its prediction from the rows before, to show where the model fails."""
        from jumpfit._results import plots

        return plots.plot_checks(self, series=series, seed=seed)

    def report(self, path: FilePath, *, forecast: Horizon = None) -> None:
        """Writes one HTML file that works offline."""
        from jumpfit._results.report import write_report

        write_report(self, path, forecast=forecast)

    def save(self, path: FilePath) -> None:
        """Writes one netCDF file, whole or not at all, from which `load` gives this fit back."""
        from jumpfit._results import storage

        storage.save(self, path)

    def to_datatree(self) -> xr.DataTree:
        """What ArviZ takes: the groups `posterior`, `observed_data`, `sampler` and `history`."""
        from jumpfit._results import storage

        return storage.to_datatree(self)

    def __repr__(self) -> str:
        return text.as_text(self)

    def _repr_html_(self) -> str:
        return text.as_html(self)


def load(path: FilePath) -> Fit:
    """The fit that `Fit.save` wrote. It needs no other file, and no code in the file is run."""
    from jumpfit._results import storage

    return storage.load(path)


def warned(fit: Fit) -> Fit:
    """Raises the fit's warnings at the user's call."""
    for warning in fit.warnings:
        warnings.warn(warning, FitWarning, stacklevel=3)
    return fit
