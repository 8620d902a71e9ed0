import numpy as np
import pandas as pd
import pytest
from known import files
from scipy import stats

import jumpfit as jf


def test_layout_and_draws_from_the_priors():
    sim = jf.simulate(files("abakaliki")[0], range(4), params={"c2": 0.2}, runs=3000, seed=1)
    assert sim.S.dims == sim.I.dims == ("run", "time")
    assert sim.observed.dims == ("run", "time", "column")
    assert (sim.observed.sel(column="remaining") == sim.S + sim.I).all()
    assert (sim.c2 == 0.2).all()
    assert stats.kstest(sim.c1, stats.gamma(10, scale=1e-4).cdf).pvalue > 1e-3
    np.testing.assert_allclose(sim.R0, 120 * sim.c1 / 0.2)


def test_threads_do_not_change_the_result():
    one, five = (
        jf.simulate(files("abakaliki")[0], range(30), runs=700, seed=1, threads=n) for n in (1, 5)
    )
    assert one.identical(five)


def test_a_seasonal_hazard_gives_its_poisson_counts_and_noise():
    model = jf.Model(
        start=0,
        species={"X": 0},
        reactions={"arrive": "0 -> X @ 6 * (1 + sin(7 * t))"},
        observations={
            "seen": "Binomial(count(arrive), 0.25)",
            "a, b": "MultivariateNormal([X, 0], cov=[[1, 0.6], [0.6, 2]])",
        },
    )
    runs, times = 20_000, np.array([0, 0.3, 2])
    sim = jf.simulate(model, times[1:], runs=runs, seed=1)
    means = 0.25 * np.diff(6 * (times - np.cos(7 * times) / 7))
    assert (
        abs(sim.observed.sel(column="seen").mean("run") - means) < 4 * np.sqrt(means / runs)
    ).all()
    noise = [(sim.observed.sel(column="a") - sim.X)[:, 0], sim.observed.sel(column="b")[:, 0]]
    np.testing.assert_allclose(np.cov(noise), [[1, 0.6], [0.6, 2]], atol=4 * 2 * np.sqrt(2 / runs))


def test_one_run_marks_every_event_at_its_time():
    model = jf.Model(
        start=0,
        species={"X": 0},
        reactions={"arrive": "0 -> X @ 30"},
        observations={"came": "events(arrive)"},
    )
    sim = jf.simulate(model, [5, 10], seed=1)
    table = sim.observed.isel(run=0).to_pandas()
    arrivals = table.index[table.came == 1]
    assert len(arrivals) == sim.X[0, -1] and len(table) == len(arrivals) + 2
    assert stats.kstest(np.diff(arrivals), stats.expon(scale=1 / 30).cdf).pvalue > 1e-3
    assert jf.log_likelihood(model, table)[0] == pytest.approx(len(arrivals) * np.log(30) - 300)


def test_dates_and_series_come_from_the_covariates():
    model = jf.Model(
        start="2024-03-01",
        series="pond",
        species={"X": 0},
        reactions={"arrive": "0 -> X @ food"},
        covariates={"food": "step"},
    )
    food = {"date": ["2024-03-01"] * 2, "pond": ["bare", "rich"], "food": [0, 50]}
    sim = jf.simulate(
        model, pd.date_range("2024-03-01", periods=3), covariates=food, runs=2, seed=1
    )
    assert sim.X.dims == ("run", "series", "time") and sim.time[-1] == np.datetime64("2024-03-03")
    assert (sim.X.sel(series="bare") == 0).all() and (sim.X.sel(series="rich")[:, -1] > 50).all()
