"""`jumpfit.fit`."""

import os
import time
from typing import Any

from jumpfit._data.reading import Table, read_data
from jumpfit._filters.problem import Problem
from jumpfit._model.model import Model, as_model
from jumpfit._results.fit import Fit, warned
from jumpfit._runs.fitting import checked_settings, infer
from jumpfit._runs.resources import Resources


def fit(
    model: Model | str | os.PathLike[str],
    data: Table,
    *,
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
    """The exact posterior and evidence of a model, given a table of data.

    Args:
        method: "smc2", "pmmh" or "da-mcmc".
        filter: "auto", "bootstrap", "guided", "guided-ratio", "guided-lna", "alive" or "exact".
        preset: "classic" runs the paper's Algorithm 2 with the paper's settings.
        tolerance: The Monte Carlo error wanted for each posterior mean, in posterior SDs, and
            for the log evidence, in nats.
        particles: Pins the number of parameter particles, whatever error that leaves.
        state_particles: Pins the size of each particle filter.
        chains: The number of MCMC chains.
        seed: The same seed gives the same result, whatever `threads` or `client`.
        checkpoint: A file from which the same call carries on after being stopped.
        client: A Dask client, or a scheduler's address, on which to run the filters.
        progress: Whether to show progress. By default, on a terminal or in a notebook.
        covariates: A table of covariates, if they are not in `data`.
        threads: By default, as many as the process has cores.
        max_events: The most firings of one path between two rows.
        max_time: Seconds after which to return the best answer so far, with its real error.
        preweight: δ, to turn on the paper's preweight at power 1/δ.
        iterations: Pins the draws of each MCMC chain.
        ess_threshold: The share of the particles below which their ESS sets off a move.
        acceptance_threshold: The rate below which the classic preset doubles `state_particles`.
        pmmh_start: Starts SMC² from PMMH on this many rows. There is then no evidence.
        update_fraction: The share of infection times that "da-mcmc" moves in each sweep.
        day_first: Settles dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",", if the table leaves it in doubt.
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
    model = as_model(model)
    table = read_data(model, data, covariates=covariates, day_first=day_first, decimal=decimal)
    inference = infer(Problem(model, table), settings, resources)
    return warned(Fit(model, table, settings, inference, time.monotonic() - began))
