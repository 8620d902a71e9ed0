"""Fits, paths, predictions and messages, for censored cells and for rows that share a time."""

import numpy as np
import pytest
from scipy import special, stats

import jumpfit as jf
from jumpfit._execution.pool import Pool
from jumpfit._execution.threads import Threads
from jumpfit._filters.problem import Problem
from jumpfit._runs.predicting import Predictor
from jumpfit._samplers.context import Context
from jumpfit._samplers.space import Space

RATES = np.linspace(0.001, 20, 4000)


def arrivals(observations, prior="Gamma(2, rate=0.5)"):
    return jf.Model(
        start=0,
        replicates=True,
        species={"X": 0},
        parameters={"a": prior},
        reactions={"arrive": "0 -> X @ a"},
        observations=observations,
    )


def assert_mean(draws, mean, sd, effective):
    assert (abs(np.mean(np.asarray(draws), axis=0) - mean) < 4 * sd / np.sqrt(effective)).all()


@pytest.mark.parametrize("options", [{}, {"filter": "alive"}, {"filter": "exact"}], ids=str)
def test_a_fit_to_censored_cells_with_its_paths_and_predictions(options):
    table = {"time": [1, 2, 3, 4], "n": ["<3", 5, ">=6", 4]}
    fit = jf.fit(arrivals({"n": "count(arrive)"}), table, seed=1, **options)
    law = stats.poisson(RATES)
    log_mass = law.logcdf(2) + law.logpmf(5) + law.logsf(5) + law.logpmf(4)
    log_mass += stats.gamma.logpdf(RATES, 2, scale=2) + np.log(RATES[1] - RATES[0])
    found = fit.summary().loc["a"]
    assert abs(found["mean"] - special.softmax(log_mass) @ RATES) < 4 * found.mcse
    assert abs(fit.log_evidence - special.logsumexp(log_mass)) < 4 * fit.log_evidence_se
    counts = np.diff(fit.states(runs=200, seed=1).X, prepend=0)
    assert set(counts[:, 0]) == {0, 1, 2} and counts[:, 2].min() == 6 < counts[:, 2].max()
    # Each prediction is a Poisson count at one of 32 draws of the rate.
    error = np.hypot(np.sqrt(found["mean"] / 500), found.sd / np.sqrt(32))
    assert_mean(fit.one_step_ahead(runs=500, seed=1).observed, found["mean"], error, 1)


def test_replicates_are_predicted_from_the_earlier_readings_of_their_state():
    observations = {"n": "count_since_report(arrive)", "seen": "Poisson(X)"}
    model = arrivals(observations, "Uniform(3.999, 4.001)")
    table = {"time": [1, 1, 2, 2], "n": [9, np.nan, 2, np.nan], "seen": [np.nan, 7, np.nan, 12]}
    fit = jf.fit(model, table, seed=1)
    # The public method keeps only the first prediction at each time.
    problem, rng = Problem(model, fit.data), np.random.default_rng(1)
    context = Context(problem, fit.settings, Space.of(model), Pool(Threads(1)), rng)
    ahead = Predictor(context, fit.inference).one_step_ahead(1000)[0].observed
    assert (ahead[:, [1, 3], 0] == [9, 2]).all()
    assert_mean(ahead[:, [1, 3], 1], [9, 11], np.sqrt([9, 11]), 1000)
    # The last reading at each time has no `n`, but the first has, so the count starts again.
    assert_mean(ahead[:, [0, 2], 0], 4, 2, 1000)
    assert_mean(fit.forecast([3], runs=1000, seed=1).observed[:, 0, 0], 4, 2, 1000)
    assert set(np.unique(fit.states(runs=50, seed=1).X)) == {9, 11}


@pytest.mark.parametrize(
    ("times", "cells", "message"),
    [
        ([1, 2], [6, "<5"], r"\(time 2\): column 'x' is <5, but the model predicts from 6 to"),
        ([1, 1], [6, 7], "replicate of the row before: column 'x' is 7, but the model predicts 6"),
        ([1, 1], [6, ">6"], "column 'x' is >6, but the model predicts 6"),
    ],
)
def test_an_impossible_cell_is_quoted_as_it_was_written(times, cells, message):
    options = {"filter": "bootstrap", "state_particles": 200, "seed": 1}
    with pytest.warns(jf.FitWarning, match=message):
        jf.log_likelihood(arrivals({"x": "X"}), {"time": times, "x": cells}, {"a": 4}, **options)


@pytest.mark.parametrize(
    ("times", "cells"), [([1, 2, 2, 90], [1, 1, 1, 0]), ([1, 2, 3, 90], [1, "<2", 1, 0])]
)
def test_data_augmentation_refuses_tied_or_censored_removals(times, cells):
    model = jf.Model(
        start=0,
        replicates=True,
        species={"S": 4, "I": 1},
        parameters={"beta": "Gamma(2, rate=4)", "gamma": "Gamma(2, rate=2)"},
        reactions={"infection": "S + I -> 2 I @ beta", "removal": "I -> 0 @ gamma"},
        observations={"removed": "events(removal)"},
    )
    with pytest.raises(jf.DataError, match=r"cannot (have replicates|be censored)"):
        jf.fit(model, {"time": times, "removed": cells}, method="da-mcmc", seed=1)
