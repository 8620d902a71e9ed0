"""`jumpfit.fit`."""

import os
import time
from collections.abc import Mapping
from typing import Any

from jumpfit._data.reading import Table, read_data
from jumpfit._filters.problem import Problem
from jumpfit._model.model import Model, as_model
from jumpfit._results.fit import Fit, noted, refuse_impossible_counts, warned
from jumpfit._runs.fitting import checked_settings, infer
from jumpfit._runs.fixing import with_params
from jumpfit._runs.resources import Resources


def fit(
    model: Model | str | os.PathLike[str],
    data: Table,
    *,
    params: Mapping[str, Any] | None = None,
    method: str = "smc2",
    filter: str = "auto",
    preset: str | None = None,
    tolerance: float = 0.05,
    particles: int | None = None,
    state_particles: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool | None = None,
    covariates: Table | None = None,
    threads: int | None = None,
    max_events: int | None = None,
    max_time: float | None = None,
    preweight: float | None = None,
    iterations: int | None = None,
    ess_threshold: float | None = None,
    acceptance_threshold: float | None = None,
    pmmh_start: int | None = None,
    update_fraction: float | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Fit:
    """Find the exact posterior and the evidence of a model, given a table of data.

    Parameters
    ----------
    model : Model or path
        The model, or its TOML or SBML file.
    data : path, data frame or mapping of columns
        A column of times, and one for each of the model's observations.
    params : mapping of str to float, optional
        Values at which to fix parameters, whether or not they have priors. `Fit.model` has them.
    method : {"smc2", "pmmh", "da-mcmc"}, default "smc2"
        The sampler. Only "smc2" gives the evidence.
    filter : str, default "auto"
        Or "bootstrap", "guided", "guided-ratio", "guided-lna", "twisted", "alive" or "exact".
    preset : {"classic"}, optional
        Runs Algorithm 2 of [1]_ with that paper's settings.
    tolerance : float, default 0.05
        The Monte Carlo error wanted for each posterior mean, in posterior SDs, and for the log
        evidence, in nats.
    particles : int, optional
        Pins the number of parameter particles, whatever error that leaves.
    state_particles : int, optional
        Pins the size of each particle filter.
    chains : int, optional
        The number of MCMC chains.
    seed : int, optional
        The same seed gives the same result, whatever `threads` or `client`.
    checkpoint : path, optional
        A file from which the same call carries on after being stopped.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, on which to run the filters.
    progress : bool, optional
        Whether to show progress. By default, on a terminal or in a notebook.
    covariates : path, data frame or mapping of columns, optional
        The covariates, if they are not in `data`.
    threads : int, optional
        By default, as many as the process may use.
    max_events : int, optional
        The most firings of one path between two rows. By default, a million.
    max_time : float, optional
        Seconds after which to return the best answer so far, with its real error. It holds to
        within a fifth and two seconds.
    preweight : float, optional
        δ, to turn on the preweight of [1]_ at power 1/δ.
    iterations : int, optional
        Pins the draws of each MCMC chain.
    ess_threshold : float, optional
        The share of the particles below which their ESS sets off a move.
    acceptance_threshold : float, optional
        The rate below which the classic preset doubles `state_particles`.
    pmmh_start : int, optional
        Starts SMC² from PMMH on this many rows. There is then no evidence.
    update_fraction : float, optional
        The share of infection times that "da-mcmc" moves in each sweep.
    day_first : bool, optional
        Settles dates such as 01/02/2024.
    decimal : {".", ","}, optional
        The decimal mark, if a table leaves it open.

    Returns
    -------
    Fit
        The draws and the evidence, with their Monte Carlo errors.

    Raises
    ------
    ModelError
        If the model is wrong, has no prior, or cannot run at most of its prior.
    DataError
        If a table is wrong or ambiguous.
    FitError
        If the model cannot explain the data.
    JumpfitError
        If another argument is unusable, or is of no use to the method.

    Warns
    -----
    FitWarning
        For each reason not to trust the result. They are kept in `Fit.warnings`.

    References
    ----------
    .. [1] A. Golightly and T. Kypraios (2018). Efficient SMC² schemes for stochastic kinetic
       models. Statistics and Computing 28, 1215-1230.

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
    >>> round(float(fit.summary().loc["mu", "mean"]), 1)
    0.2
    """
    began = time.monotonic()
    resources = Resources(threads, client, checkpoint, progress)
    settings = checked_settings(
        seed=resources.recorded_seed() if seed is None else seed,
        method=method,
        filter=filter,
        preset=preset,
        tolerance=tolerance,
        particles=particles,
        state_particles=state_particles,
        chains=chains,
        max_events=max_events,
        max_time=max_time,
        preweight=preweight,
        iterations=iterations,
        ess_threshold=ess_threshold,
        acceptance_threshold=acceptance_threshold,
        pmmh_start=pmmh_start,
        update_fraction=update_fraction,
    )
    model = with_params(as_model(model), params)
    table = read_data(model, data, covariates=covariates, day_first=day_first, decimal=decimal)
    refuse_impossible_counts(model, table)
    inference = infer(Problem(model, table), settings, resources)
    return warned(noted(Fit(model, table, settings, inference, time.monotonic() - began)))
