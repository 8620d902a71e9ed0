"""Series that differ, and priors that use other parameters, against quadrature."""

import json
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jumpfit as jf
from jumpfit._model.prior_families import PRIORS
from jumpfit._samplers.pooling import nested, proposing, sites
from jumpfit._samplers.tuning import is2
from jumpfit._samplers.tuning import pooling as tuning
from jumpfit._samplers.weights import moments

SECTIONS = {
    "start": 0,
    "series": "site",
    "species": {"X": 0},
    "parameters": {
        "level": "Gamma(4, rate=1)",
        "shape": "LogNormal(1.5, 1.5)",
        "own[site]": "Gamma(shape, rate=shape)",
    },
    "reactions": {"arrive": "0 -> X @ level * own"},
    "observations": {"n": "count(arrive)"},
    "derived": {"rate": "level * own[site]"},
}
COUNTS = np.array([2, 9, 4, 5, 1, 4])
TABLE = pd.DataFrame({"site": list("abcdef"), "time": 1, "n": COUNTS})


def model_with(**parameters):
    return jf.Model(**SECTIONS | {"parameters": SECTIONS["parameters"] | parameters})


def answer():
    """Given the shared parameters, each series' prior is conjugate."""
    level, shape = np.geomspace(0.3, 30, 300)[:, None, None], np.geomspace(0.01, 1e4, 300)[:, None]
    logs = stats.nbinom.logpmf(COUNTS, shape, shape / (shape + level)).sum(axis=2, keepdims=True)
    logs += (
        stats.gamma.logpdf(level, 4) + np.log(level) + stats.norm.logpdf(np.log(shape), 1.5, 1.5)
    )
    weights, own = special.softmax(logs), (shape + COUNTS) / (shape + level)
    means = [(weights * level).sum(), (weights * np.log(shape)).sum(), *(weights * own).sum((0, 1))]
    return np.array(means), special.logsumexp(logs) + np.log(np.log(100) * np.log(1e6) / 299**2)


def distances(fit):
    inference, values = fit.inference, fit.inference.flat_values.copy()
    values[:, 1] = np.log(values[:, 1])
    size = inference.diagnostics.get("ess") or inference.statistics["ess"][:8].min()
    mean, sd = moments(values, inference.weights)
    return np.abs(mean - answer()[0]) / sd * np.sqrt(size)


@pytest.fixture(scope="module")
def fit():
    return jf.fit(model_with(), TABLE, seed=1, filter="exact")


def test_the_posterior_and_the_evidence_are_right_in_a_funnel(fit):
    summary = fit.summary()
    assert distances(fit).max() < 4 and (summary.mcse <= 0.05 * summary.sd).all()
    assert abs(fit.log_evidence - answer()[1]) < 4 * fit.log_evidence_se <= 0.2


@pytest.fixture(scope="module")
def noisy_fit():
    return jf.fit(model_with(), TABLE, seed=1, filter="bootstrap")


def test_so_they_are_by_nested_draws_with_a_noisy_filter(noisy_fit):
    summary = noisy_fit.summary()
    assert noisy_fit.route[-1] == "nested importance sampling"
    assert distances(noisy_fit).max() < 4 and (summary.mcse <= 0.05 * summary.sd).all()
    assert abs(noisy_fit.log_evidence - answer()[1]) < 4 * noisy_fit.log_evidence_se <= 0.2


def test_a_planted_choice_of_inner_draws_at_random_is_caught(monkeypatch, noisy_fit):
    """The fault inflates its own errors, so it is judged by those of a sound fit."""
    monkeypatch.setattr(nested, "_by_weight", lambda rng, logs: np.zeros(logs[:, 0].shape, int))
    monkeypatch.setattr(tuning, "WIDE_SHARE", 0.5)
    means = jf.fit(model_with(), TABLE, seed=1, filter="bootstrap").summary()["mean"][2:8]
    assert (abs(means - answer()[0][2:]) / noisy_fit.summary().mcse[2:8]).max() > 4


def test_the_draws_correct_a_proposal_from_sites_that_err(monkeypatch):
    def efficiency():
        inference = jf.fit(model_with(), TABLE, seed=1, filter="bootstrap", tolerance=0.1).inference
        return inference.diagnostics["ess"] / len(inference.weights)

    monkeypatch.setattr(tuning, "CHAIN_RUNS", np.inf)  # However poor they are, chains cost more.
    sound = proposing.Marginal.log_density
    monkeypatch.setattr(
        proposing.Marginal, "log_density", lambda self, at: sound(self, at) + 1.2 * at[:, 1]
    )
    corrected = efficiency()
    monkeypatch.setattr(proposing, "_correction", lambda *_: lambda points: 0)
    assert corrected > 1.3 * efficiency()


@pytest.mark.parametrize("is_capped", [True, False])
def test_a_false_peak_far_out_does_not_take_the_draws(monkeypatch, is_capped):
    """Candidates are chosen by the sites' forecast, here spoilt beyond its reach."""
    sound = proposing.Marginal.log_density

    def log_density(self, points):
        return sound(self, points) + 100 * (
            self.shape.squared_length(points - self.shape.mean) > 500
        )

    def look(nest, propose, count):
        points, _ = propose(1000)
        raise StopIteration(len(np.unique(points, axis=0)))

    monkeypatch.setattr(proposing.Marginal, "log_density", log_density)
    monkeypatch.setattr(nested.Nest, "draw", look)
    monkeypatch.setattr(tuning, "UNCAPPED_SHARE", tuning.UNCAPPED_SHARE if is_capped else 1)
    with pytest.raises(StopIteration) as distinct:
        jf.fit(model_with(), TABLE, seed=1, filter="bootstrap")
    assert (distinct.value.value > 900) == is_capped


@pytest.mark.parametrize("restarts", [1, 0])
def test_nested_draws_start_again_after_one_huge_weight(monkeypatch, restarts):
    sound, calls = nested.Nest.draw, []

    def draw(self, propose, count):
        nest, draws = sound(self, propose, count)
        calls.append(count)
        draws.log_weights[0] += 20 * (len(calls) == 2)
        return nest, draws

    def give_up(warm):
        raise StopIteration

    monkeypatch.setattr(nested.Nest, "draw", draw)
    monkeypatch.setattr(is2, "MOST_RESTARTS", restarts)
    monkeypatch.setattr("jumpfit._samplers.pooling.warming.WarmUp.settle", give_up)
    with nullcontext() if restarts else pytest.raises(StopIteration):
        fit = jf.fit(model_with(), TABLE, seed=1, filter="bootstrap", tolerance=0.1)
        assert distances(fit).max() < 4


@pytest.mark.thorough
def test_chains_and_then_the_evidence_take_over_if_nested_draws_cost_too_much(monkeypatch):
    monkeypatch.setattr(tuning, "WARM_UP_RUNS", 0)
    monkeypatch.setattr(tuning, "CHAIN_RUNS", 0)
    fit = jf.fit(model_with(), TABLE, seed=1, filter="bootstrap", tolerance=0.05)
    assert "r_hat" in fit.summary() and distances(fit).max() < 4
    assert abs(fit.log_evidence - answer()[1]) < 4 * fit.log_evidence_se


def test_nested_draws_are_saved_plotted_and_forecast(noisy_fit, tmp_path):
    noisy_fit.save(tmp_path / "sites.nc")
    again = jf.load(tmp_path / "sites.nc")
    pd.testing.assert_frame_equal(again.summary(), noisy_fit.summary())
    again.report(path := tmp_path / "sites.html")
    assert "independent ones" in path.read_text("utf-8")
    draws = again.forecast([2], runs=4000, seed=1)["observed"].sel(series="b")
    row = again.summary().loc["rate[b]"]
    assert abs(draws.mean() - row["mean"]) < 4 * np.hypot(draws.std() / 63, row.mcse)


@pytest.mark.filterwarnings("ignore::jumpfit.FitWarning")
def test_a_planted_loss_of_the_joint_moves_jacobian_is_caught(monkeypatch):
    zero = property(lambda self: np.zeros(self.mean.shape[:-1]))
    monkeypatch.setattr(sites.Conditional, "log_volume", zero)
    fit = jf.fit(model_with(), TABLE, seed=1, filter="exact", method="pmmh", iterations=60)
    assert distances(fit).max() > 4


def test_results_are_by_series(fit):
    assert list(fit.summary().index[1:4]) == ["shape", "own[a]", "own[b]"]
    posterior, states = fit.posterior, fit.states(runs=20, seed=1)
    assert posterior["own"].dims == ("chain", "draw", "series") and list(posterior.series) == list(
        "abcdef"
    )
    assert np.allclose(posterior["rate"], posterior["level"] * posterior["own"])
    assert states["own"].dims == ("run", "series") and (states["X"][:, :, 0] == COUNTS).all()


def test_forecasts_of_a_series_seen_and_of_a_new_one(fit):
    seen = fit.forecast([2], runs=4000, seed=1)["observed"].sel(series="b")
    new = fit.forecast([1], new_series="z", runs=4000, seed=1)["observed"].sel(series="z")
    for draws, name in ((seen, "rate[b]"), (new, "level")):
        row = fit.summary().loc[name]
        assert abs(draws.mean() - row["mean"]) < 4 * np.hypot(draws.std() / 63, row.sd / 15)
    stopped = fit.forecast([2], params={"own[b]": 0}, runs=50, seed=1)["observed"].sum(
        ["run", "time", "column"]
    )
    assert (stopped == 0).values.tolist() == [name == "b" for name in "abcdef"]


def test_threads_do_not_change_the_draws_and_an_update_takes_a_new_series():
    one, two = (
        jf.fit(model_with(), TABLE[:3], seed=1, tolerance=0.3, threads=n, filter="guided")
        for n in (1, 3)
    )
    assert np.array_equal(one.inference.values, two.inference.values)
    assert list(one.update(TABLE[3:4], seed=2).posterior.series) == list("abcd")


def test_series_that_share_nothing_are_fitted_too():
    model = jf.Model(**SECTIONS | {"parameters": {"level": 1, "own[site]": "Gamma(2, rate=0.5)"}})
    fit = jf.fit(model, TABLE, seed=1, tolerance=0.1, filter="exact")
    summary = fit.summary()[:6]
    assert (abs(summary["mean"] - (2 + COUNTS) / 1.5) < 4 * summary.mcse).all()
    assert (
        abs(fit.log_evidence - stats.nbinom.logpmf(COUNTS, 2, 1 / 3).sum())
        < 4 * fit.log_evidence_se
    )


def test_an_evidence_that_costs_too_much_is_none_with_the_reason(monkeypatch, fit):
    monkeypatch.setattr(tuning, "EVIDENCE_SHARE", 0)
    monkeypatch.setattr(tuning, "CHEAP_EVIDENCE", 0)
    without = jf.fit(model_with(), TABLE, seed=1, tolerance=0.3, filter="exact")
    assert without.log_evidence is None and "no evidence" in without.notes[0]
    with pytest.raises(jf.JumpfitError, match=r"'b' cannot be ranked\. There is no evidence"):
        jf.compare({"a": fit, "b": without})


def test_the_likelihood_takes_one_value_for_all_or_one_for_each():
    def at(**params):
        return jf.log_likelihood(model_with(), TABLE, {"level": 4} | params, filter="exact")[0]

    own = np.array([1, 2, 1, 1, 1, 1])
    assert at(own=1) == pytest.approx(stats.poisson.logpmf(COUNTS, 4).sum())
    expected = pytest.approx(stats.poisson.logpmf(COUNTS, 4 * own).sum())
    assert at(own=own) == expected and at(**{"own[b]": 2, "own": 1}) == expected
    with pytest.raises(jf.ModelError, match=r"needs a value for own\[b\], own\[c\]"):
        at(**{"own[a]": 1})


def test_simulated_series_draw_their_own_values():
    world = jf.simulate(model_with(), [1], params={"shape": 3}, series=500, runs=2, seed=1)
    assert world["level"].shape == (2,) and world["observed"].shape == (2, 500, 1, 1)
    assert stats.kstest(world["own"].values.ravel(), stats.gamma(3, scale=1 / 3).cdf).pvalue > 1e-3


def test_a_prior_may_use_parameters_without_series():
    parameters = {
        "level": "Gamma(3, rate=top)",
        "top": "Gamma(2 * two, rate=4)",
        "own": 1,
        "two": 2,
    }
    model = jf.Model(**SECTIONS | {"parameters": parameters})
    fit, grid = jf.fit(model, TABLE, seed=1), np.linspace(0.01, 15, 3000)
    weights = stats.betaprime.pdf(grid, 3, 4, scale=4) * stats.poisson.pmf(
        COUNTS[:, None], grid
    ).prod(axis=0)
    row = fit.summary().loc["level"]
    assert abs(row["mean"] - weights @ grid / weights.sum()) < 4 * row.mcse
    assert (
        abs(fit.log_evidence - np.log(weights.sum() * np.diff(grid)[0])) < 4 * fit.log_evidence_se
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"shape": "Gamma(level, rate=1)", "level": "Gamma(shape, rate=1)"}, "level needs shape"),
        ({"shape": "Gamma(own, rate=1)"}, "differs between them"),
        ({"shape": "Gamma(X, rate=1)"}, "'X' is neither"),
        ({"shape": "Gamma(levle, rate=1)"}, "Did you mean 'level'"),
        ({"size[site]": [1, 2]}, r"\[covariates\]"),
        ({"level": -1, "shape": "Gamma(level, rate=1)"}, "not a distribution"),
    ],
)
def test_mistakes_among_priors_are_named(parameters, message):
    with pytest.raises(jf.ModelError, match=message):
        model_with(**parameters)


def test_an_argument_that_turns_invalid_is_refused_with_its_values():
    model = model_with(shape="Normal(1, 1)")
    for call in (
        lambda: jf.fit(model, TABLE, seed=1),
        lambda: jf.simulate(model, [1], runs=99, seed=1),
    ):
        with pytest.raises(jf.ModelError, match=r"own: Gamma.* at shape = -\d"):
            call()


EXAMPLES = {
    **dict.fromkeys(["Gamma", "InverseGamma", "Beta"], (2, 3)),
    **dict.fromkeys(["Exponential", "HalfNormal", "HalfCauchy"], (2,)),
    **dict.fromkeys(["LogNormal", "LogitNormal", "Uniform", "LogUniform"], (0.5, 2)),
    "Normal": (0, 1, 1, 3),
    "StudentT": (3, 0, 1, 1, 3),
    "DiscreteUniform": (1, 1000),
}


@pytest.mark.parametrize("name", PRIORS)
def test_every_prior_takes_arrays_and_knows_its_quantiles(name):
    names = PRIORS[name].arguments
    entry = f"{name}({', '.join(f'{key}=x{k}' for k, key in enumerate(names))})"
    fixed = {f"x{k}": value for k, value in enumerate(EXAMPLES[name])}
    prior = model_with(**fixed, level=entry).priors["level"]
    given = {key: np.full(5000, float(value)) for key, value in fixed.items()}
    draws = prior.sample(np.random.default_rng(1), 5000, given)
    assert np.allclose(prior.log_density(draws, given), prior.at(fixed).log_density(draws))
    assert abs(np.mean(draws < prior.quantile(0.2, given)) - 0.2) < 4 * 0.4 / np.sqrt(5000)


@pytest.mark.parametrize("own", ["R", "R[site]"])
def test_a_wild_draw_that_overflows_does_not_end_a_fit(monkeypatch, own):
    model = jf.Model(
        start=0,
        step=1,
        series="site",
        species={"X": 5},
        parameters={own: "LogNormal(-2, 1)"},
        reactions={"birth": "X -> 2 X @ R", "death": "X -> 0 @ 0.1"},
        observations={"n": "NegativeBinomial(mean=X + 1, size=3)"},
    )
    table, options = (
        {"site": ["a"] * 2, "time": [60, 80], "n": [9, 14]},
        {"seed": 1, "tolerance": 0.2},
    )
    assert 0.05 < jf.fit(model, table, **options).summary()["mean"].iloc[0] < 0.15
    with pytest.raises(jf.ModelError, match="passes the limit"):
        jf.log_likelihood(model, table, {"R": 3})


def test_the_report_and_the_plots_show_the_common_distribution(fit, tmp_path):
    figure = replace(fit).plot_posterior()
    assert any("common distribution" in text.get_text() for text in figure.legends[0].texts)
    fit.report(path := tmp_path / "sites.html")
    assert "For each site" in path.read_text("utf-8") and "own[f]" in path.read_text("utf-8")


@pytest.mark.parametrize("case", ["sox2", "myc", "herds"])
def test_known_answers(shared, case):
    folder, tolerance = shared / "cases" / case, 0.1 if case == "herds" else 0.05
    known = json.loads((folder / "answer.json").read_text())[case]
    fit = jf.fit(folder / "model.toml", folder / "data.csv", seed=1, tolerance=tolerance)
    logs, weights = np.log(fit.inference.flat_values), fit.inference.weights
    assert list(fit.summary().index) == known["names"]
    size = fit.inference.diagnostics.get("ess") or fit.summary().ess.min()
    error = np.sqrt(1 / size + 1 / known.get("effective_draws", np.inf))
    assert (np.abs(weights @ logs - known["mean"]) < 4 * error * np.array(known["sd"])).all()
    assert abs(fit.log_evidence - known["log_evidence"]) < 4 * np.hypot(fit.log_evidence_se, 0.01)
