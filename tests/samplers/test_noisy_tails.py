"""A posterior with a long tail of fast rates, where filters are noisiest and slowest."""

import numpy as np
import pytest
from scipy import linalg, stats

import jumpfit as jf
from jumpfit._samplers.adaptation import tuner
from jumpfit._samplers.is2 import stage

MODEL = jf.Model(
    start=0,
    species={"A": 10, "B": 10},
    parameters={"k": "LogNormal(0.5, 1)"},
    reactions={"bind": "A -> B @ k", "unbind": "B -> A @ k"},
    observations={"a": "Normal(A, 1)"},
)
TABLE = {"time": range(1, 21), "a": np.random.default_rng(1).binomial(20, 0.5, 20)}


@pytest.fixture(scope="module")
def true_mean():
    counts, logs = np.arange(21), np.linspace(-5, 6.5, 100)
    generator = np.diag(counts[1:], -1) + np.diag(20 - counts[:-1], 1) - 20 * np.eye(21)

    def likelihood(k):
        transition, mass = linalg.expm(k * generator), counts == 10
        for seen in TABLE["a"]:
            mass = (mass @ transition) * stats.norm.pdf(seen, counts)
        return mass.sum()

    weights = stats.norm.pdf(logs, 0.5) * list(map(likelihood, np.exp(logs)))
    return np.average(np.exp(logs), weights=weights)


def errors_off(true_mean, **options):
    found = jf.fit(MODEL, TABLE, **options).summary().loc["k"]
    return (found["mean"] - true_mean) / found.mcse


@pytest.mark.filterwarnings("ignore::jumpfit.FitWarning")
def test_the_tuner_leaves_a_filter_that_cannot_see_the_tail(true_mean, monkeypatch):
    choose = tuner.choose
    # With no other filter, the trials at the particles keep method 1.
    monkeypatch.setattr(tuner, "choose", lambda first, _, *rest: choose(first, [], *rest))
    assert abs(errors_off(true_mean, seed=1, tolerance=0.1)) < 4
    monkeypatch.setattr(stage, "missed_tail", lambda *_: None)
    assert errors_off(true_mean, seed=1, tolerance=0.1) < -4


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "pmmh", "iterations": 300}, {"preset": "classic", "particles": 1000}],
    ids=str,
)
def test_a_named_filter_that_cannot_see_the_tail_is_found_out(options):
    with pytest.warns(jf.FitWarning) as caught:
        jf.fit(MODEL, TABLE, filter="guided", state_particles=100, seed=1, **options)
    assert any("k may be cut short" in str(warning.message) for warning in caught)


def test_a_named_filter_that_sees_it_is_right(true_mean):
    assert abs(errors_off(true_mean, filter="bootstrap", seed=1)) < 4


def test_the_exact_filter_does_not_lose_the_tail_to_roulette(true_mean):
    errors = [errors_off(true_mean, filter="exact", seed=seed) for seed in range(4)]
    assert abs(sum(errors)) < 4 * np.sqrt(len(errors))
