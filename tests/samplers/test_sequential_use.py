"""Updating, hidden states and forecasts, against exact answers."""

import numpy as np
import pandas as pd
import pytest
import reference
from known import ANSWERS, distances, files
from scipy import special, stats

import jumpfit as jf
from jumpfit._data.reading import read_data
from jumpfit._samplers.tuning import is2
from jumpfit._samplers.tuning import predictions as tuning


@pytest.mark.thorough
@pytest.mark.parametrize("filter", ["auto", "exact"])
def test_a_day_at_a_time_through_a_file_gives_the_whole_posterior(tmp_path, filter):
    table = pd.read_csv(files("abakaliki")[1])
    jf.fit(files("abakaliki")[0], table[:40], seed=1, filter=filter).save(tmp_path / "fit.nc")
    first = fit = jf.load(tmp_path / "fit.nc")
    before, redraws = first.summary(), 0
    for day in range(40, 77):
        fit = fit.update(table[day : day + 1], seed=day)
        redraws += fit.inference.diagnostics["likelihoods"] > 100
    assert (distances(fit, ANSWERS["abakaliki"]) < 3).all()
    assert (fit.summary().mcse <= 0.05 * fit.summary().sd).all() and fit.log_evidence_se <= 0.05
    assert list(fit.history.time) == list(range(1, 78)) and redraws < 8
    assert first.summary().equals(before)


def test_a_revised_row_is_named_and_refitted():
    table = pd.read_csv(files("abakaliki")[1])[:20]
    fit = jf.fit(files("abakaliki")[0], table, seed=1)
    table.loc[12, "remaining"] = 118
    with pytest.warns(jf.FitWarning, match="revised.*13"):
        revised = fit.update(table, seed=2)
    assert revised.posterior.identical(jf.fit(files("abakaliki")[0], table, seed=2).posterior)


MODEL = jf.Model(
    start=0,
    species={"S": 9, "I": "DiscreteUniform(1, 3)"},
    parameters={"beta": "Gamma(4, rate=30)", "gamma": 0.5},
    reactions={"infection": "S + I -> 2 I @ beta", "removal": "I -> 0 @ gamma"},
    observations={"cases": "Binomial(count_since_report(removal), 0.7)"},
)
TABLE = {"time": [1, 2, 3, 4, 5], "cases": [0, np.nan, 4, 2, np.nan]}


@pytest.fixture(scope="module")
def posterior():
    """Gauss-Laguerre nodes for beta, and their posterior weights."""
    nodes, weights = special.roots_genlaguerre(12, 3)
    data = read_data(MODEL, TABLE)
    logs = [reference.log_likelihood(MODEL, data, {"beta": node / 30}) for node in nodes]
    return data, nodes / 30, special.softmax(np.log(weights) + logs)


def assert_matches(paths, moments, weights, effective_runs):
    for name in ("S", "I"):
        mean = weights @ [m.mean[name] for m in moments]
        sd = np.sqrt(weights @ [m.square[name] for m in moments] - mean**2)
        assert (abs(paths[name].mean("run") - mean) < 4 * sd / np.sqrt(effective_runs)).all()
        np.testing.assert_allclose(paths[name].std("run"), sd, rtol=8 / np.sqrt(effective_runs))


@pytest.mark.thorough
@pytest.mark.parametrize(
    "options",
    [{"filter": "guided"}, {"filter": "exact"}, {"method": "pmmh", "iterations": 1500}],
    ids=str,
)
def test_states_and_forecasts_are_exact(posterior, options):
    data, betas, weights = posterior
    fit = jf.fit(MODEL, TABLE, seed=1, tolerance=0.02, **options)
    smoothed = [reference.smoothed_means(MODEL, data, {"beta": beta}) for beta in betas]
    assert_matches(fit.states(runs=6000, seed=1), smoothed, weights, 1500)
    ahead = [reference.forecast_means(MODEL, data, {"beta": beta}, [6, 8]) for beta in betas]
    forecast = fit.forecast([6, 8], runs=6000, seed=1)
    assert_matches(forecast, ahead, weights, 1500)
    # The last cell was empty, so the next report also covers the day before.
    [counter] = MODEL.counters
    cases = forecast.observed[:, 0, 0]
    expected = 0.7 * weights @ [m.mean[counter.name][0] for m in ahead]
    assert abs(cases.mean() - expected) < 4 * cases.std() / np.sqrt(1500)


def test_a_what_if_changes_the_future_and_not_the_past():
    fit = jf.fit(MODEL, TABLE, seed=1)
    usual, stopped = (
        fit.forecast([5, 9], seed=1, params=p) for p in (None, {"beta": 0, "gamma": 0})
    )
    assert (stopped.I[:, 0] == usual.I[:, 0]).all() and (stopped.I[:, 1] == stopped.I[:, 0]).all()


def share_of_equal_pairs(paths):
    counts = np.unique(paths, axis=0, return_counts=True)[1]
    return (counts * (counts - 1)).sum() / (len(paths) * (len(paths) - 1))


def test_states_do_not_collapse_to_one_ancestor(monkeypatch):
    """500 runs come from filters with an ESS of at least 250. Even if each filter's paths had all
    merged, two runs would then share their early path with a chance of at most 1 / 250."""
    fit = jf.fit(*files("abakaliki"), seed=1)
    states, others = (fit.states(runs=500, seed=seed) for seed in (1, 2))
    assert (pd.read_csv(files("abakaliki")[1]).remaining.values == states.S + states.I).all()
    early, independent = states.I.values[:, :30], others.I.values[:, :30]
    # Paths from another call are independent of these, and are equal only by coincidence.
    limit = 1 / 250 + (early[:, None] == independent).all(axis=2).mean()
    assert share_of_equal_pairs(early) < limit
    monkeypatch.setattr(is2, "LEAST_DRAWS", 10)
    monkeypatch.setattr(tuning, "RUNS_PER_FILTER", 50)
    assert share_of_equal_pairs(fit.states(runs=500, seed=1).I[:, :30]) > limit


def test_one_step_ahead_draws_come_from_the_predictive():
    model = jf.Model(
        species={"X": 40},
        parameters={"k": "Uniform(0.2999, 0.3001)"},
        reactions={"die": "X -> 0 @ k"},
        observations={"x": "X"},
    )
    fit = jf.fit(model, {"time": [0, 1, 2], "x": [40, 34, 20]}, seed=1)
    draws, law = (
        fit.one_step_ahead(runs=2000, seed=1).observed[:, 1:, 0],
        stats.binom([40, 34], np.exp(-0.3)),
    )
    assert (abs(draws.mean("run") - law.mean()) < 4 * law.std() / np.sqrt(2000)).all()


def test_a_loose_fit_is_updated_without_drawing_again():
    table = pd.read_csv(files("abakaliki")[1])
    fit = jf.fit(files("abakaliki")[0], table[:30], seed=1, particles=200, state_particles=64)
    assert fit.update(table[:31], seed=1).inference.diagnostics["likelihoods"] == 0
