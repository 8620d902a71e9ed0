"""The master equation against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import jumpfit as jf
from jumpfit._filters.master import growing, solving

COUNTS = np.array([0, 0, 1, 3, 3, 7, 12, 30])
GENE = {
    "snapshots": True,
    "stationary": True,
    "species": {"Off": 1, "On": 0, "M": 0},
    "parameters": {"on": 1.0, "off": 2.0, "k": 20.0},
    "reactions": {
        "on": "Off -> On @ on",
        "off": "On -> Off @ off",
        "make": "On -> On + M @ k",
        "decay": "M -> 0 @ 1",
    },
    "observations": {"y": "M"},
}


def arrivals(rate="k", **more):
    sections = {
        "snapshots": True,
        "start": 0,
        "species": {"M": 0},
        "parameters": {"k": "Gamma(2, rate=0.3)"},
        "reactions": {"make": f"0 -> M @ {rate}", "decay": "M -> 0 @ 1"},
        "observations": {"y": "M"},
    }
    return jf.Model(**sections | more)


def exact(model, table, params=None, **options):
    return jf.log_likelihood(model, table, params, filter="exact", **options)[0]


def beta_poisson(counts, on, off, k):
    levels, weights = special.roots_sh_jacobi(150, on + off - 1, on)
    return np.log(stats.poisson.pmf(counts[:, None], k * levels) @ weights / weights.sum()).sum()


@pytest.mark.parametrize("params", [(1, 2, 20), (0.2, 40, 300), (30, 0.5, 90), (2, 300, 1e3)])
def test_a_switching_gene_is_beta_poisson(params):
    given = dict(zip(GENE["parameters"], params, strict=True))
    found = exact(jf.Model(**GENE), {"y": COUNTS}, given)
    assert found == pytest.approx(beta_poisson(COUNTS, *params), abs=1e-5)


def test_a_box_that_may_not_grow_is_wrong_and_says_so(monkeypatch):
    model, given = jf.Model(**GENE), {"k": 60}
    monkeypatch.setattr(growing.Ladder, "most_work", 0)
    monkeypatch.setattr(growing, "_raised", lambda cap, rungs: 10**9)
    monkeypatch.setattr("jumpfit._filters.master.snapshots._Sample.fits_a_box", lambda *_: True)
    with pytest.warns(jf.FitWarning, match="Truncating the master equation"):
        found = exact(model, {"y": COUNTS}, given)
    assert abs(found - beta_poisson(COUNTS, 1, 2, 60)) > 0.01


def test_bursts_are_negative_binomial():
    reactions = {"make": "0 -> Geometric(mean=4) M @ k", "decay": "M -> 0 @ 1"}
    found = exact(arrivals(reactions=reactions, stationary=True), {"y": COUNTS}, {"k": 1.5})
    assert found == pytest.approx(stats.nbinom.logpmf(COUNTS, 1.5, 1 / 5).sum(), abs=1e-5)


def test_negative_binomial_bursts_add_up_to_a_compound_poisson_count():
    reactions = {"make": "0 -> NegativeBinomial(mean=4, size=0.5) M @ k"}
    found = exact(arrivals(reactions=reactions), {"time": [1] * 3, "y": [1, 6, 30]}, {"k": 1.5})
    bursts = np.arange(1, 60)
    chances = stats.nbinom.pmf([[1], [6], [30]], bursts / 2, 1 / 9) @ stats.poisson.pmf(bursts, 1.5)
    assert found == pytest.approx(np.log(chances).sum(), abs=1e-5)


@pytest.mark.parametrize(
    ("rate", "function"),
    [
        ("k", lambda t: 1),
        ("k * (t < 1.5)", lambda t: t < 1.5),
        ("k * (1 + sin(3 * t))", lambda t: 1 + np.sin(3 * t)),
    ],
)
def test_a_time_course_is_poisson(rate, function):
    times = np.array([0.5, 0.5, 1, 2, 2, 4, 4, 4])
    means = [
        integrate.quad(lambda s, t=t: 9 * function(s) * np.exp(s - t), 0, t, points=[min(1.5, t)])[
            0
        ]
        for t in times
    ]
    found = exact(arrivals(rate), {"time": times, "y": COUNTS}, {"k": 9})
    assert found == pytest.approx(
        stats.poisson.logpmf(COUNTS, means).sum(), abs=1e-3 if "sin" in rate else 1e-6
    )


def test_a_fast_switch_is_squared_and_agrees_with_steps(monkeypatch):
    model = jf.Model(**GENE | {"stationary": False, "start": 0})
    table, fast = {"time": [3] * 8, "y": COUNTS}, {"on": 1e4, "off": 1e4}
    squared, sound = [], solving._exponential
    monkeypatch.setattr(solving, "_exponential", lambda *a: squared.append(1) or sound(*a))
    found = exact(model, table, fast)
    monkeypatch.setattr(solving, "_LARGEST_SQUARED", 0)
    assert squared and found == pytest.approx(exact(model, table, fast), abs=1e-6)


def test_conditions_start_from_the_rates_just_before_the_start():
    model = arrivals("k * dose", stationary=True, series="well", covariates={"dose": "step"})
    doses = {"well": ["a", "a", "b"], "time": [-1, 0, 0], "dose": [1, 3, 2]}
    table = {"well": ["a", "a", "b"], "time": [0, 1, 1], "y": [4, 9, 7]}
    means = [4, 12 - 8 * np.exp(-1), 8]
    found = exact(model, table, {"k": 4}, covariates=doses)
    assert found == pytest.approx(stats.poisson.logpmf(table["y"], means).sum(), abs=1e-6)


def test_two_species_with_noise_and_empty_and_censored_cells():
    model = arrivals(
        stationary=True,
        species={"U": 0, "M": 0},
        parameters={"k": 6, "p": "Beta(2, 2)"},
        reactions={"make": "0 -> U @ k", "splice": "U -> M @ 2", "decay": "M -> 0 @ 0.5"},
        observations={"u": "U", "y": "Binomial(M, p)"},
    )
    table = {"u": [2, None, 5], "y": ["3", "6", "<2"]}
    expected = stats.poisson.logpmf([2, 5, 3, 6], [3, 3, 3.6, 3.6]).sum()
    expected += stats.poisson.logcdf(1, 3.6)
    assert exact(model, table, {"p": 0.3}) == pytest.approx(expected, abs=1e-6)


def test_each_closed_class_keeps_its_share():
    model = arrivals(
        stationary=True,
        species={"Stem": 1, "A": 0, "M": 0},
        reactions={
            "to_a": "Stem -> A @ 1",
            "to_nothing": "Stem -> 0 @ 3",
            "make": "A -> A + M @ k",
            "decay": "M -> 0 @ 1",
        },
    )
    expected = np.log(stats.poisson.pmf(COUNTS, 8) / 4 + 0.75 * (COUNTS == 0)).sum()
    assert exact(model, {"y": COUNTS}, {"k": 8}) == pytest.approx(expected, abs=1e-6)


def test_random_first_counts_and_continuous_noise():
    model = arrivals(species={"M": "Poisson(k)"}, observations={"y": "Normal(10 * M, 4)"})
    values, counts = np.array([312.5, 270.1, 455.0]), np.arange(200)
    expected = np.log(
        stats.norm.pdf(values[:, None], 10 * counts, 4) @ stats.poisson.pmf(counts, 30)
    )
    assert exact(model, {"time": [0, 1, 1], "y": values}, {"k": 30}) == pytest.approx(
        expected.sum(), abs=1e-6
    )


def test_a_hazard_that_turns_negative_is_an_error_only_within_reach():
    reactions = {"make": "0 -> M @ hazard(k - M)", "decay": "M -> 0 @ 1"}
    model = arrivals(reactions=reactions, stationary=True)
    assert exact(model, {"y": [2]}, {"k": 6}) == pytest.approx(stats.binom.logpmf(2, 6, 0.5))
    with pytest.raises(jf.ModelError, match=r"make: the hazard is -0\.5"):
        exact(model, {"y": [2]}, {"k": 6.5})


@pytest.mark.parametrize("snapshots", [True, False])
def test_a_model_with_no_stationary_distribution_is_refused(snapshots):
    model = arrivals(reactions={"make": "0 -> M @ k"}, stationary=True, snapshots=snapshots)
    with pytest.raises(jf.ModelError, match="start earlier"):
        jf.fit(model, {"time": [0], "y": [3]}, seed=1)
    with pytest.raises(jf.ModelError, match="start earlier"):
        jf.simulate(model, [0], runs=50, seed=1)


def is_unbiased(estimates, truth):
    ratios = np.exp(estimates - truth)
    return abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios))


def test_what_the_equation_cannot_take_is_simulated_for_each_individual():
    halving = {"halve": {"at": [1], "set": {"M": "Binomial(M, 0.5)"}}}
    model, table = (
        arrivals(stationary=True, interventions=halving),
        {"time": [0, 1, 1], "y": [5, 2, 4]},
    )
    estimates = jf.log_likelihood(model, table, {"k": 6}, filter="bootstrap", repeats=300, seed=1)
    assert is_unbiased(estimates, stats.poisson.logpmf(table["y"], [6, 3, 3]).sum())
    assert not is_unbiased(estimates, stats.poisson.logpmf(table["y"], 6).sum())
    with pytest.raises(jf.JumpfitError, match=r"'halve' is an intervention.*random subset"):
        jf.fit(model, {"time": [1] * 400, "y": [2] * 400})


@pytest.mark.parametrize("filter", ["bootstrap", "guided", "twisted"])
def test_a_series_starts_from_the_stationary_distribution(filter):
    table, noisy = {"time": [0.2, 1, 2], "y": [9, 4, 6]}, {"y": "Poisson(M + 0.1)"}
    model = arrivals(snapshots=False, stationary=True, observations=noisy)
    written = arrivals(snapshots=False, species={"M": "Poisson(k)"}, observations=noisy)
    estimates = jf.log_likelihood(model, table, {"k": 6}, filter=filter, repeats=300, seed=1)
    assert is_unbiased(estimates, exact(written, table, {"k": 6}))


def test_each_simulated_row_is_another_individual():
    cells = jf.simulate(arrivals(stationary=True), [0, 0, 1], params={"k": 6}, runs=4000, seed=1)[
        "M"
    ]
    assert np.abs(cells.mean("run") - 6).max() < 4 * np.sqrt(6 / 4000)
    assert np.abs(np.corrcoef(cells.T) - np.eye(3)).max() < 4 / np.sqrt(4000)


@pytest.fixture(scope="module")
def fit():
    return jf.fit(arrivals(stationary=True), {"y": COUNTS[:6]}, seed=1)


def is_conjugate(fit, counts):
    shape, rate, row = 2 + sum(counts), 0.3 + len(counts), fit.summary().loc["k"]
    evidence = special.gammaln(shape) - shape * np.log(rate) + 2 * np.log(0.3)
    evidence -= special.gammaln(np.add(counts, 1)).sum()
    is_near = abs(fit.log_evidence - evidence) < 4 * fit.log_evidence_se
    return is_near and abs(row["mean"] - shape / rate) < 4 * row.mcse


def test_a_fit_has_the_conjugate_posterior_and_forecasts_new_individuals(fit):
    assert is_conjugate(fit, COUNTS[:6]) and not is_conjugate(fit, COUNTS[:5])
    cells = fit.forecast([0, 5], runs=4000, seed=1)["observed"]
    assert np.abs(cells.mean("run") - 16 / 6.3).max() < 4 * cells.std() / np.sqrt(4000)
    assert fit.history.empty and fit.states(runs=5, seed=1)["M"].shape == (5, 1)


def test_an_update_takes_new_individuals_or_the_grown_table(fit):
    assert is_conjugate(fit.update({"y": [5, 0]}, seed=2), [*COUNTS[:6], 5, 0])
    assert is_conjugate(fit.update({"y": [*COUNTS[:6], 5]}, seed=2), [*COUNTS[:6], 5])
    assert fit.update({"y": COUNTS[5::-1]}).notes == ("There were no new rows.",)


def test_an_update_that_seems_to_repeat_the_old_individuals_warns():
    counts = np.random.default_rng(1).poisson(6, 40)
    fit = jf.fit(arrivals(stationary=True), {"y": counts}, seed=1, tolerance=0.2)
    with pytest.warns(jf.FitWarning, match="now count twice"):
        fit.update({"y": [counts[0] + 1, *counts[1:]]}, seed=2)


def test_compare_tells_a_gene_that_switches_from_one_that_does_not():
    priors = {"on": "LogNormal(0, 1)", "off": "LogNormal(0, 1)", "k": "LogNormal(2.5, 0.7)"}
    models = {
        "switching": jf.Model(**GENE | {"parameters": priors}),
        "steady": arrivals(stationary=True),
    }
    for truth, source in (("switching", jf.Model(**GENE)), ("steady", models["steady"])):
        cells = jf.simulate(source, [0] * 300, params={"k": 12}, seed=1)["M"][0].to_numpy()
        fits = {
            name: jf.fit(model, {"y": cells}, seed=1, tolerance=0.2)
            for name, model in models.items()
        }
        assert jf.compare(fits).index[0] == truth


def test_no_stray_column_is_taken_for_the_time(tmp_path):
    model, expected = arrivals(stationary=True), stats.poisson.logpmf([3, 5], 4).sum()
    assert exact(model, pd.DataFrame({"cell": [-7, 2], "y": [3, 5]}), {"k": 4}) == pytest.approx(
        expected
    )
    (path := tmp_path / "cells.csv").write_text("cell,y\na,3\nb,5\nTotal,8\n")
    with pytest.raises(jf.DataError, match="line 4 is a totals row"):
        exact(model, path, {"k": 4})


def test_a_count_that_no_state_gives_is_named():
    model = arrivals(
        stationary=True, observations={"y": "2 * M"}, parameters={"k": "Uniform(1, 3)"}
    )
    with pytest.raises(jf.FitError, match=r"row 2 .*column 'y' is 3"):
        jf.fit(model, {"y": [2, 3, 4]}, seed=1)
