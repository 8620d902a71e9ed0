"""The result of a fit, and what can be done with it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from jumpfit._data.counts import impossible_count
from jumpfit._data.data import Data
from jumpfit._data.merging import merge
from jumpfit._data.reading import Table
from jumpfit._errors import FitError, FitWarning
from jumpfit._files import FilePath
from jumpfit._filters.problem import Problem
from jumpfit._model.model import Model
from jumpfit._results import text
from jumpfit._results.record import FitRecord
from jumpfit._results.summary import history_columns, summary_rows
from jumpfit._runs.arguments import seed_or_new, whole
from jumpfit._runs.fitting import infer, infer_more
from jumpfit._runs.resources import Resources

# pandas, xarray, matplotlib and HDF5 are imported by the methods that need them, so that a fit
# from the command line does not wait for them.
if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from jumpfit._results.paths import Selection
    from jumpfit._results.plots.predictions import Horizon


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitRecord):
    """A posterior, with the model, the data and the settings that gave it.

    It is made by `fit`, `load` or `Fit.update`, is immutable, and prints as a table.

    Attributes
    ----------
    model : Model
        What was fitted.
    data, settings, inference
        The rows as they were read, the options, and the sampler's own output.
    seconds : float
        The wall time of the fit, or of its latest update.
    notes : tuple of str
        What the latest update did, how much a stepped model depends on its step, and why series
        that differ have no evidence, if they have none.

    Examples
    --------
    >>> import jumpfit as jf
    >>> model = jf.Model(
    ...     species={"X": 30},
    ...     parameters={"mu": "Gamma(4, rate=20)"},
    ...     reactions={"decay": "X -> 0 @ mu"},
    ...     observations={"left": "X"},
    ... )
    >>> fit = jf.fit(model, {"time": [0, 1, 2], "left": [30, 25, 19]}, seed=1)
    >>> fit.posterior["mu"].dims
    ('chain', 'draw')
    >>> fit.states(runs=10, seed=1)["X"].sel(time=1).values.tolist() == [25] * 10
    True
    >>> fit.forecast([3, 4], runs=10, seed=1)["observed"].shape
    (10, 2, 1)
    >>> fit.update({"time": [3], "left": [16]}, seed=2).notes
    ('Took in 1 new row.',)
    """

    @property
    def posterior(self) -> xr.Dataset:
        """Equally weighted draws of each inferred parameter and derived value, on (chain, draw)."""
        from jumpfit._results.datasets import posterior_dataset

        return posterior_dataset(self)

    def summary(self) -> pd.DataFrame:
        """Summarise the posterior of each inferred parameter and derived value.

        Returns
        -------
        pandas.DataFrame
            By name: `mean`, `sd`, `q2.5`, `q50`, `q97.5` and `mcse`, the Monte Carlo error of the
            mean. MCMC adds `r_hat`, `ess` and `act`, the autocorrelation time.
        """
        import pandas as pd

        return pd.DataFrame.from_dict(summary_rows(self), orient="index")

    @property
    def history(self) -> pd.DataFrame:
        """The sampler and the posterior after each row, as a DataFrame.

        A fit that found its posterior without a sequential pass makes one when this is first asked
        for, which may take longer than the fit did. It is empty for data augmentation, for
        snapshots and for series that differ.
        """
        import pandas as pd

        if not self._steps:
            return pd.DataFrame(
                columns=["time", "ess", "acceptance", "state_particles", "log_evidence"]
            )
        return pd.DataFrame(history_columns(self))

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
        """Take in more rows, with the same settings.

        Parameters
        ----------
        data : path, data frame or mapping of columns
            Later rows, new series, new individuals, or the whole grown table.
        seed : int, optional
            The same seed gives the same result. By default one is drawn.
        covariates : path, data frame or mapping of columns, optional
            New values, which replace the old ones between their own first and last times.
        threads : int, optional
            By default, as many as the process may use.
        checkpoint : path, optional
            A file from which the same call carries on after being stopped.
        client : distributed.Client or str, optional
            A Dask client, or a scheduler's address, on which to run the filters.
        progress : bool, optional
            Whether to show progress. By default, on a terminal or in a notebook.
        day_first : bool, optional
            Settles dates such as 01/02/2024.
        decimal : {".", ","}, optional
            The decimal mark, if a table leaves it open.

        Returns
        -------
        Fit
            A new fit, whose `notes` say what was done. This one is unchanged.

        Raises
        ------
        DataError
            If a table is wrong or ambiguous.
        FitError
            If the model cannot explain the new rows.
        JumpfitError
            If another argument is unusable.

        Warns
        -----
        FitWarning
            If an old row was revised, so that the fit starts afresh; and for each of the new
            fit's `warnings`.
        """
        began = time.monotonic()
        merged = merge(
            self.model, self.data, data, covariates=covariates, day_first=day_first, decimal=decimal
        )
        refuse_impossible_counts(self.model, merged.data)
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
            return noted(replace(self, data=merged.data), "There were no new rows.")
        updated = Fit(self.model, merged.data, settings, inference, time.monotonic() - began)
        return warned(noted(updated, note))

    def states(
        self,
        *,
        runs: int = 1000,
        series: Selection = None,
        seed: int | None = None,
        threads: int | None = None,
    ) -> xr.Dataset:
        """Draw hidden paths at the data's times, given all the data.

        With snapshots, each run has a new individual at each time.

        Parameters
        ----------
        runs : int, default 1000
            The number of paths.
        series : str or list of str, optional
            The series to give. By default, all.
        seed : int, optional
            The same seed gives the same result. By default one is drawn.
        threads : int, optional
            By default, as many as the process may use.

        Returns
        -------
        xarray.Dataset
            Laid out as by `simulate`. A time that replicates share comes once.

        Raises
        ------
        FitError
            If no particle filter survives the data, so that paths cannot be drawn.
        JumpfitError
            If an argument is unusable, or the paths would not fit in memory.
        """
        from jumpfit._results import paths

        return paths.at_the_rows(paths.states, self, series, runs, seed, threads)

    def forecast(
        self,
        times: Iterable[Any],
        *,
        runs: int = 1000,
        params: Mapping[str, float] | None = None,
        new_series: int | str | Iterable[str] | None = None,
        covariates: Table | None = None,
        seed: int | None = None,
        threads: int | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
    ) -> xr.Dataset:
        """Draw paths from the last row on. With snapshots, draw new individuals at any times.

        Parameters
        ----------
        times : iterable
            Numbers, dates or periods, none of them before the last row.
        runs : int, default 1000
            The number of paths.
        params : mapping of str to float, optional
            Values that parameters take from the last row on, in place of their draws.
        new_series : int, str or list of str, optional
            The number or the names of series not yet seen, to forecast in place of the data's. Each
            runs from `start`, with its own parameters drawn from the common distribution.
        covariates : path, data frame or mapping of columns, optional
            Future values, which replace the old ones from their first time on.
        seed : int, optional
            The same seed gives the same result. By default one is drawn.
        threads : int, optional
            By default, as many as the process may use.
        day_first : bool, optional
            Settles dates such as 01/02/2024.
        decimal : {".", ","}, optional
            The decimal mark, if a table leaves it open.

        Returns
        -------
        xarray.Dataset
            Laid out as by `simulate`. A count covers the time since the one before, and the first
            that since the last row. At the last row's own time it is the count that was seen.

        Raises
        ------
        DataError
            If `times` or `covariates` is wrong.
        ModelError
            If `params` names no parameter, or a path explodes.
        FitError
            If no particle filter survives the data, so that paths cannot be drawn.

        Warns
        -----
        FitWarning
            If the first count covers a longer time than the rest, or `params` can have no effect.
        """
        from jumpfit._results import datasets, paths

        schedule = paths.schedule_for(
            self, times, new_series, covariates=covariates, day_first=day_first, decimal=decimal
        )
        datasets.check_layout(self.model, schedule.series, whole("runs", runs))
        ahead = paths.forecast(self, schedule, runs, seed := seed_or_new(seed), threads, params)
        for warning in paths.forecast_warnings(self, schedule, params):
            warnings.warn(warning, FitWarning, stacklevel=2)
        return datasets.to_dataset(self.model, ahead, seed)

    def one_step_ahead(
        self,
        *,
        runs: int = 500,
        series: Selection = None,
        seed: int | None = None,
        threads: int | None = None,
    ) -> xr.Dataset:
        """Predict each row from those at earlier times, with parameters from the whole posterior.

        Parameters
        ----------
        runs : int, default 500
            The number of draws at each time. They are independent from one time to the next.
        series : str or list of str, optional
            The series to give. By default, all.
        seed : int, optional
            The same seed gives the same result. By default one is drawn.
        threads : int, optional
            By default, as many as the process may use.

        Returns
        -------
        xarray.Dataset
            `observed`, laid out as by `simulate`. A time that replicates share comes once.

        Raises
        ------
        FitError
            If no particle filter survives the data, so that paths cannot be drawn.
        JumpfitError
            If an argument is unusable, or the draws would not fit in memory.
        """
        from jumpfit._results import paths

        return paths.at_the_rows(paths.one_step_ahead, self, series, runs, seed, threads)

    def plot_posterior(self) -> Figure:
        """Plot each marginal posterior against its prior.

        Returns
        -------
        matplotlib.figure.Figure
            With a forest plot of values that differ by label or by series, and the most strongly
            correlated pairs below.
        """
        from jumpfit._results import plots

        return plots.plot_posterior(self)

    def plot_history(self) -> Figure:
        """Plot each value's mean and 95 % interval as the rows came in.

        Returns
        -------
        matplotlib.figure.Figure
            From MCMC, as the chains ran.
        """
        from jumpfit._results import plots

        return plots.plot_history(self)

    def plot_diagnostics(self) -> Figure:
        """Plot how the sampler fared.

        Returns
        -------
        matplotlib.figure.Figure
            The ESS, acceptance rate, state particles and evidence by row; or MCMC's traces.
        """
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
        """Plot the data over predictive bands, with the hidden states and a forecast.

        Parameters
        ----------
        forecast : iterable, xarray.Dataset or False, optional
            The times of a forecast, a result of `forecast`, or False for none. By default it
            goes a quarter as far again as the data.
        series : str or list of str, optional
            The series to show. By default, all.
        runs : int, default 500
            The number of paths behind the bands.
        seed : int, optional
            By default the fit's own, so that the same fit gives the same picture.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each observed column and each hidden state. With snapshots, the data's
            histogram over the predicted one, for each time and series.

        Raises
        ------
        FitError
            If no particle filter survives the data, so that paths cannot be drawn.
        JumpfitError
            If `series` or `forecast` does not suit this fit.
        """
        from jumpfit._results import plots

        return plots.plot_fit(self, forecast=forecast, series=series, runs=runs, seed=seed)

    def plot_checks(self, *, series: Selection = None, seed: int | None = None) -> Figure:
        """Plot each row against its prediction from those before, to show where the model fails.

        Parameters
        ----------
        series : str or list of str, optional
            The series to show. By default, all.
        seed : int, optional
            By default the fit's own, so that the same fit gives the same picture.

        Returns
        -------
        matplotlib.figure.Figure
            Each value's prediction and its normal score. Of several series, only the scores.

        Raises
        ------
        FitError
            If no particle filter survives the data, so that paths cannot be drawn.
        JumpfitError
            If the data have no such series.
        """
        from jumpfit._results import plots

        return plots.plot_checks(self, series=series, seed=seed)

    def report(
        self, path: FilePath, *, forecast: Horizon = None, threads: int | None = None
    ) -> None:
        """Write the results, the plots and the checks as one HTML file that works offline.

        Parameters
        ----------
        path : path
            The file, which is replaced if it exists.
        forecast : iterable, xarray.Dataset or False, optional
            The times of a forecast, a result of `forecast`, or False for none. By default it
            goes a quarter as far again as the data.
        threads : int, optional
            By default, as many as the process may use.

        Raises
        ------
        JumpfitError
            If the file cannot be written, or `forecast` does not suit this fit.
        """
        from jumpfit._results.report import write_report

        write_report(self, path, forecast=forecast, threads=threads)

    def save(self, path: FilePath) -> None:
        """Write one netCDF file, from which `load` gives this fit back.

        Parameters
        ----------
        path : path
            The file, which is replaced whole or not at all.

        Raises
        ------
        JumpfitError
            If the file cannot be written.
        """
        from jumpfit._results import storage

        storage.save(self, path)

    def to_datatree(self) -> xr.DataTree:
        """Give the fit in the form that ArviZ takes.

        Returns
        -------
        xarray.DataTree
            The groups `posterior`, `observed_data`, `sampler` and, if there is one, `history`.
        """
        from jumpfit._results import storage

        return storage.to_datatree(self)

    def __repr__(self) -> str:
        return text.as_text(self)

    def _repr_html_(self) -> str:
        return text.as_html(self)


def load(path: FilePath) -> Fit:
    """Open a saved fit. It needs no other file, and no code in the file is run.

    Parameters
    ----------
    path : path
        A file that `Fit.save` or `jumpfit fit -o` wrote, in this release or an earlier one.

    Returns
    -------
    Fit
        With the same seed, it updates and forecasts exactly as the unsaved one does.

    Raises
    ------
    JumpfitError
        If the file is missing, damaged, not a saved fit, or from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import jumpfit as jf
    >>> model = jf.Model(
    ...     species={"X": 30},
    ...     parameters={"mu": "Gamma(4, rate=20)"},
    ...     reactions={"decay": "X -> 0 @ mu"},
    ...     observations={"left": "X"},
    ... )
    >>> fit = jf.fit(model, {"time": [0, 1, 2], "left": [30, 25, 19]}, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "decay.nc"))
    ...     again = jf.load(pathlib.Path(folder, "decay.nc"))
    >>> again.log_evidence == fit.log_evidence
    True
    """
    from jumpfit._results import storage

    record = storage.load(path)
    return Fit(**{field.name: getattr(record, field.name) for field in fields(record)})


def refuse_impossible_counts(model: Model, data: Data) -> None:
    """A sampler would only find that every particle dies there, and could not say why."""
    if message := impossible_count(model, data):
        raise FitError(message)


def noted(fit: Fit, *notes: str) -> Fit:
    """With these notes, and those that any such fit has."""
    return replace(fit, notes=(*notes, *fit._standing_notes))


def warned(fit: Fit) -> Fit:
    """Raises the fit's warnings at the user's call."""
    for warning in fit.warnings:
        warnings.warn(warning, FitWarning, stacklevel=3)
    return fit
