"""`jumpfit.simulate`."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from jumpfit._data.reading import Table
from jumpfit._data.schedules import read_schedule
from jumpfit._execution.pool import Pool
from jumpfit._filters.forward import MAX_SIMULATED_EVENTS, Simulator
from jumpfit._kernel.network import network_of
from jumpfit._model.model import Model, as_model
from jumpfit._results.datasets import to_dataset
from jumpfit._runs.arguments import parameter_values, seed_or_new, whole
from jumpfit._runs.resources import open_threads
from jumpfit._runs.simulating import Runs, check_size, simulate_counts


def simulate(
    model: Model | str | os.PathLike[str],
    times: Iterable[Any],
    *,
    params: Mapping[str, float] | None = None,
    runs: int = 1,
    seed: int | None = None,
    covariates: Table | None = None,
    threads: int | None = None,
    max_events: int | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Exact paths of a model on (run, time), and `observed` data on (run, time, column).

    Parameters that `params` does not give are drawn from their priors for each run. With an
    `events` column, a single run gains a row at each firing, so that it is data for `fit`; in
    several runs that column counts the firings since the previous time.
    """
    model, runs, seed = as_model(model), whole("runs", runs), seed_or_new(seed)
    limit = whole(
        "max_events", MAX_SIMULATED_EVENTS if max_events is None else max_events, most=2**53
    )
    schedule = read_schedule(
        model, times, covariates=covariates, day_first=day_first, decimal=decimal
    )
    network, rng = network_of(model), np.random.default_rng(seed)
    check_size(network, runs, sum(schedule.lengths))
    given = {**model.fixed, **parameter_values(model, params)}
    theta = np.empty((runs, len(model.parameters)))
    for k, name in enumerate(model.parameters):
        theta[:, k] = given[name] if name in given else model.priors[name].sample(rng, runs)

    results = []
    with open_threads(threads) as executor:
        for series in schedule.series:
            simulator = Simulator.of(network, series, limit)
            if network.marked and runs == 1:
                task = partial(simulator.run_marking_events, theta, int(rng.integers(2**63)))
                [(series, counts)] = executor.map([task])
            else:
                counts = simulate_counts(Pool(executor), simulator, theta, rng)
            results.append(Runs.of(network, series, theta, counts, rng))
    return to_dataset(model, results, seed)
