"""Each gets the right answer, or a warning or an error that says what is wrong."""

import warnings

import numpy as np
import pandas as pd
import pytest
from known import files
from scipy import special, stats

import jumpfit as jf
from jumpfit._samplers.tuning import is2
from jumpfit._samplers.tuning import warnings as thresholds

COUNTS = np.array([5, 3, 6, 4, 7, 2, 5, 4, 3, 6])
TABLE = {"time": range(1, 11), "n": COUNTS}


def arrivals(rate, observed="count(arrive)", **parameters):
    return jf.Model(
        start=0,
        species={"X": 0},
        parameters=parameters,
        reactions={"arrive": f"0 -> X @ {rate}"},
        observations={"n": observed},
    )


def check(fit, grids, log_prior, rate):
    """Against quadrature on an even grid, for Poisson counts at this rate."""
    terms = special.xlogy(COUNTS.sum(), rate) - 10 * rate - special.gammaln(COUNTS + 1).sum()
    log_mass = log_prior + terms
    assert abs(fit.log_evidence - special.logsumexp(log_mass)) < 4 * fit.log_evidence_se
    for name, grid in grids.items():
        found = fit.summary().loc[name]
        assert abs(found["mean"] - (special.softmax(log_mass) * grid).sum()) < 4 * found.mcse


def test_two_modes():
    fit = jf.fit(arrivals("a^2", a="Normal(0.5, 2)"), TABLE, seed=1)
    a, step = np.linspace(-6, 6, 4001, retstep=True)
    check(fit, {"a": a}, stats.norm.logpdf(a, 0.5, 2) + np.log(step), a**2)


def test_a_ridge_on_which_only_a_product_is_known():
    fit = jf.fit(arrivals("a * b", a="LogNormal(0, 1)", b="Uniform(0, 10)"), TABLE, seed=1)
    (log_a, da), (b, db) = (
        np.linspace(-3, 7, 1500, retstep=True),
        np.linspace(0, 10, 4001, retstep=True),
    )
    a, b = np.meshgrid(np.exp(log_a), (b[1:] + b[:-1]) / 2)
    check(fit, {"a": a, "b": b}, stats.norm.logpdf(np.log(a)) + np.log(da * db / 10), a * b)


@pytest.mark.parametrize("observed", ["count(arrive)", "Binomial(count(arrive), 1)"])
def test_a_prior_ten_thousand_times_too_wide(observed):
    fit = jf.fit(arrivals("a", observed, a="Uniform(0, 50000)"), TABLE, seed=1)
    a, step = np.linspace(0, 20, 4001, retstep=True)
    check(fit, {"a": a}, np.log(step / 50000), a)


def test_a_prior_far_from_the_data():
    fit = jf.fit(arrivals("a", a="LogNormal(-4, 0.3)"), TABLE, seed=1)
    log_a, step = np.linspace(-6, 4, 4001, retstep=True)
    check(
        fit, {"a": np.exp(log_a)}, stats.norm.logpdf(log_a, -4, 0.3) + np.log(step), np.exp(log_a)
    )


@pytest.mark.thorough
def test_fifteen_unknown_parameters():
    names, rng = [f"k{j}" for j in range(15)], np.random.default_rng(1)
    model = jf.Model(
        start=0,
        species={"X": 0},
        parameters=dict.fromkeys(names, "Gamma(2, rate=1)"),
        reactions={f"r{k}": f"0 -> X @ {k}" for k in names},
        observations={f"n{k}": f"events(r{k})" for k in names},
    )
    which = rng.choice(15, 150, p=np.arange(1, 16) / 120)
    table = {"time": np.sort(rng.uniform(0, 5, 150))} | {
        f"n{k}": 1 * (which == j) for j, k in enumerate(names)
    }
    shape, rate = 2 + np.bincount(which, minlength=15), 1 + table["time"][-1]
    fit = jf.fit(model, table, seed=1)
    assert (abs(fit.summary()["mean"] - shape / rate) < 4 * fit.summary().mcse).all()
    evidence = (special.gammaln(shape) - shape * np.log(rate)).sum()
    assert abs(fit.log_evidence - evidence) < 4 * fit.log_evidence_se


@pytest.mark.thorough
def test_a_mode_that_wins_only_later_is_not_lost():
    """Until some 30 removals, the data favour everyone having been infected at once."""
    model, table = files("sir-1000")[0], pd.read_csv(files("sir-1000")[1])
    with warnings.catch_warnings():
        # The true mode has a few per cent of the mass here, and nearly all of c2's variance, so the
        # draws may reach their limit first. The fits that follow must not warn.
        warnings.filterwarnings("ignore", "The draws were stopped", jf.FitWarning)
        early = jf.fit(model, table[:15], seed=1, tolerance=0.1)
    assert early.summary()["q50"].c1 > 100
    for fit in (
        early.update(table[:100], seed=1),
        jf.fit(model, table[:100], seed=1, tolerance=0.1),
    ):
        assert fit.summary()["q97.5"].c1 < 0.1


@pytest.mark.thorough
@pytest.mark.parametrize("filter", ["auto", "bootstrap"])
def test_a_gross_outlier_gets_the_right_answer_or_a_warning(filter):
    values = np.where(np.arange(10) == 6, 60, COUNTS)
    model = arrivals("a", "Normal(count(arrive), 1)", a="Gamma(2, rate=0.5)")
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        fit = jf.fit(
            model,
            {"time": range(1, 11), "n": values},
            filter=filter,
            seed=1,
            tolerance=0.2,
            state_particles=None if filter == "auto" else 500,
        )
    a, counts = np.linspace(0.01, 30, 3000), np.arange(100)
    rows = stats.poisson.pmf(counts, a[:, None]) @ stats.norm.pdf(values, counts[:, None])
    mean = special.softmax(np.log(rows).sum(axis=1) + stats.gamma.logpdf(a, 2, scale=2)) @ a
    if abs(fit.summary()["mean"].a - mean) > 4 * fit.summary().mcse.a:
        assert any("(time 7)" in warning for warning in fit.warnings)


@pytest.mark.parametrize("options", [{}, {"preset": "classic", "particles": 500}])
def test_an_impossible_row_is_named_with_what_the_model_predicted(options):
    table = pd.read_csv(files("abakaliki")[1])[:20]
    table.loc[15, "remaining"] = 119
    message = r"time 16\): column 'remaining' is 119, but the model predicts from \d+ to 118.*noise"
    with pytest.raises(jf.FitError, match=message):
        jf.fit(files("abakaliki")[0], table, seed=1, **options)


def test_a_posterior_against_a_bound_is_pointed_out():
    with pytest.warns(jf.FitWarning, match="a piles against its prior's upper bound, 3"):
        jf.fit(arrivals("a", a="Uniform(0, 3)"), TABLE, seed=1)
    assert not jf.fit(arrivals("a", a="Uniform(1, 7)"), TABLE, seed=1).warnings


def test_max_time_returns_the_best_so_far_with_its_real_error(monkeypatch):
    monkeypatch.setattr("jumpfit._samplers.tuning.time_limit.GRACE", 1e6)  # For compiling.
    with pytest.warns(jf.FitWarning) as caught:
        fit = jf.fit(
            arrivals("a", a="Gamma(2, rate=1)"), TABLE, seed=1, tolerance=0.001, max_time=0.001
        )
    assert "max_time ran out" in str(caught[0].message)
    found = fit.summary().loc["a"]
    assert found.mcse > 0.001 * found.sd and abs(found["mean"] - 47 / 11) < 4 * found.mcse


def test_chains_that_have_not_mixed_give_a_warning():
    with pytest.warns(jf.FitWarning, match="have not mixed"):
        jf.fit(*files("abakaliki"), method="pmmh", iterations=12, seed=1)


def test_paths_cut_short_where_it_matters_give_a_warning():
    model = arrivals("a", "Normal(count(arrive), 2)", a="Gamma(2, rate=1)")
    with pytest.warns(jf.FitWarning, match="max_events = 6"):
        jf.fit(model, TABLE, max_events=6, seed=1)


def test_a_row_that_dominates_the_error_is_named():
    values = np.where(np.arange(10) == 6, 17, COUNTS)
    model = arrivals("a", "Normal(count(arrive), 1)", a="Gamma(50, rate=10)")
    options = {"filter": "bootstrap", "state_particles": 1000, "tolerance": 0.2, "seed": 1}
    with pytest.warns(jf.FitWarning, match=r"One row makes .* \(time 7\)"):
        jf.fit(model, {"time": range(1, 11), "n": values}, **options)
    assert not jf.fit(model, TABLE, **options).warnings


def test_a_long_fit_says_how_long_it_will_take(monkeypatch, capsys):
    monkeypatch.setattr(thresholds, "LONG_WAIT", 0)
    monkeypatch.setattr(is2, "ROUND_WORK", 0)
    jf.fit(arrivals("a", a="Gamma(2, rate=1)"), TABLE, seed=1)
    assert "Reaching the tolerance will take about" in capsys.readouterr().err
