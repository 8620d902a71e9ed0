"""The twisted filter: unbiased whatever ψ is, and quiet where ψ is good."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import reference
from known import ANSWERS, errors_off, files
from scipy import stats

import jumpfit as jf
from jumpfit._data.reading import read_data
from jumpfit._filters import smoothing
from jumpfit._filters.approximation import Approximation
from jumpfit._filters.base import Batch, log_likelihoods
from jumpfit._filters.problem import Problem
from jumpfit._filters.twisted import TwistedFilter
from jumpfit._kernel.guides import psi
from jumpfit._kernel.processes.jump import event_loop

SEIR = {
    "start": 0,
    "species": {"S": 12, "E": 1, "I": 1},
    "reactions": {
        "infection": "S + I -> E + I @ 0.09",
        "onset": "E -> I @ 0.7",
        "removal": "I -> 0 @ 0.4",
    },
    "observations": {"cases": "Binomial(count(onset), 0.7)"},
}
TABLE = {"time": range(1, 9), "cases": [0, np.nan, np.nan, 1, 3, 0, 2, 1]}


@pytest.fixture(scope="module")
def truth():
    model = jf.Model(**SEIR)
    return reference.log_likelihood(model, read_data(model, TABLE), {})


def estimates(state_particles=8, repeats=20_000, **changes):
    model = jf.Model(**SEIR | changes)
    return jf.log_likelihood(
        model, TABLE, filter="twisted", state_particles=state_particles, repeats=repeats, seed=1
    )


def test_it_is_unbiased_with_few_particles(truth):
    assert abs(errors_off(estimates(), truth, worst_error=0.01)) < 4


def test_forced_firings_weighed_for_too_long_a_time_fail_that(truth, monkeypatch):
    whole = event_loop.log_room
    monkeypatch.setattr(
        event_loop, "log_room", lambda s, counts, left: whole(s, counts, left * 1.02)
    )
    assert abs(errors_off(estimates(name="a kernel of its own"), truth, worst_error=0.01)) > 4


@pytest.mark.parametrize("moments", [np.nan, 1e14, 3])
def test_a_smoother_that_goes_astray_costs_only_variance(truth, monkeypatch, moments):
    sound = smoothing.Smoother.initial_moments
    monkeypatch.setattr(smoothing.Smoother, "initial_moments", lambda *a: sound(*a) + moments)
    found = estimates(state_particles=256, repeats=3000)
    assert not np.isnan(found).any()
    assert abs(errors_off(found, truth)) < 4


def batch(theta, count):
    return Batch(
        np.tile(theta, (count, 1)), np.arange(count, dtype=np.uint64), np.zeros(1, np.int64)
    )


def test_it_goes_on_from_any_row_and_no_result_depends_on_the_rest_of_its_batch(truth):
    model = jf.Model(**SEIR)
    filter, many = (
        TwistedFilter(Problem(model, read_data(model, TABLE)), "twisted", 16),
        batch([], 8000),
    )
    states, first = filter.advance(many, {}, (0,), (4,))
    total = log_likelihoods(first) + log_likelihoods(filter.advance(many, states, (4,), (8,))[1])
    assert abs(errors_off(total.ravel(), truth, worst_error=0.02)) < 4
    alone = replace(many, theta=many.theta[-1:], keys=many.keys[-1:])
    assert filter.advance(alone, {}, (0,), (4,))[1] == first[-1:]


def test_the_approximate_likelihood_is_the_kalman_filters_where_that_is_nearly_exact():
    model = jf.Model(
        start=0,
        species={"X": "Poisson(4000)"},
        reactions={"arrive": "0 -> X @ 2000", "leave": "X -> 0 @ 0.5"},
        observations={"y": "Normal(X, 30)"},
    )
    values, mean, variance, expected, kept = [4050, 3920, 3990, 4100], 4000, 4000, 0, np.exp(-0.5)
    for y in values:
        variance = kept**2 * variance + mean * kept * (1 - kept) + 4000 * (1 - kept)
        mean, spread = kept * mean + 4000 * (1 - kept), variance + 900
        expected -= ((y - mean) ** 2 / spread + np.log(2 * np.pi * spread)) / 2
        mean, variance = mean + variance / spread * (y - mean), variance * 900 / spread
    problem = Problem(model, read_data(model, {"time": [1, 2, 3, 4], "y": values}))
    found = Approximation(problem, "approximation", 1).advance(batch([], 1), {}, (0,), (4,))[1]
    assert log_likelihoods(found) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("case", ["abakaliki", "eyam", "sir-1000"])
def test_known_cases(case):
    answer = ANSWERS[case]
    found = jf.log_likelihood(
        *files(case), answer["at"], filter="twisted", state_particles=64, repeats=400, seed=1
    )
    assert abs(errors_off(found, answer["log_likelihood"])) < 4


@pytest.mark.parametrize(
    ("values", "exact"),
    [((0.2, 0.15, 0.1, 0.13), -418.83), ((0.27, 0.39, 0.095, 0.0856), -429.204)],
)
def test_kikwit(shared, values, exact):
    params = dict(zip(["beta", "q", "sigma", "gamma"], values, strict=True))
    found = jf.log_likelihood(
        *files("kikwit", shared / "cases"),
        params,
        filter="twisted",
        state_particles=256,
        repeats=150,
        seed=1,
    )
    assert found.var() < 0.2
    assert abs(errors_off(found, exact, truth_error=0.005)) < 4


@pytest.mark.parametrize(
    ("observed", "reaction", "chance"),
    [
        ("Normal(2, 1)", "0 -> X @ 1", stats.norm.pdf(1)),
        ("Normal(Still, 1)", "0 -> X @ 1", stats.norm.pdf(1)),
        ("Binomial(count(r), 0.5)", "Still -> Still @ 1", stats.poisson.pmf(3, 1)),
    ],
    ids=["no count is seen", "one that never changes", "a reaction that changes nothing"],
)
def test_networks_with_little_to_smooth(observed, reaction, chance):
    model = jf.Model(
        start=0,
        species={"X": 0, "Still": 2},
        reactions={"r": reaction},
        observations={"y": observed},
    )
    found = jf.log_likelihood(model, {"time": [1], "y": [3]}, filter="twisted", seed=1)
    assert found == pytest.approx(np.log(chance), abs=1e-5)


def lies_low(found, truth, truth_error=0):
    """Whether the mean log is further down than a log-normal estimate of that variance would be."""
    return truth - found.mean() > found.var() + 4 * np.hypot(stats.sem(found), truth_error)


def test_an_outbreak_that_runs_to_its_end():
    folder, at = Path(__file__).parents[1] / "faults/inputs", {"b": 2, "latent": 10, "prod": 3.8}
    found = jf.log_likelihood(
        *files("fade-out", folder), at, filter="twisted", state_particles=128, repeats=40, seed=1
    )
    assert not lies_low(found, -138.02, 0.05)
    assert abs(errors_off(found, -138.02, truth_error=0.05, worst_error=0.2)) < 4


def ending_outbreak(seed, **changes):
    """A random outbreak with stages, whose last susceptibles go long before its last row."""
    rng = np.random.default_rng(seed)
    size, stages = rng.choice([40, 1200]), rng.integers(2, 5)
    model = jf.Model(
        start=0,
        species={"S": int(size), "E": 0, "I": 4},
        reactions={
            "infection": f"S -> E @ {rng.uniform(4, 7) / size} * I",
            "onset": f"E -> I @ Erlang(stages={stages}, mean={rng.uniform(2, 5)})",
            "recovery": "I -> 0 @ 1 / 3",
        },
        observations={"cases": "count(onset)"},
        **changes,
    )
    return model, jf.simulate(model, range(1, 51), seed=seed).observed.isel(run=0).to_pandas()


def is_too_low(model, table):
    options = {"state_particles": 256, "repeats": 16, "seed": 1}
    found, other = (
        jf.log_likelihood(model, table, filter=name, **options)
        for name in ("twisted", "guided-lna")
    )
    return lies_low(found, other.mean(), stats.sem(other))


@pytest.mark.parametrize("seed", range(4))
def test_its_level_holds_in_random_outbreaks_that_end(seed):
    assert not is_too_low(*ending_outbreak(seed))


@pytest.mark.thorough
def test_roots_that_bend_a_conserved_sum_fail_that(monkeypatch):
    monkeypatch.setattr(psi, "conserved_sums", lambda *_: [])
    assert any(is_too_low(*ending_outbreak(seed, name="its own kernel")) for seed in range(4))


@pytest.mark.thorough
def test_hagelloch(shared):
    at, options = {"b": 2, "latent": 10, "prod": 3.8}, {"state_particles": 2048, "repeats": 24}
    found = jf.log_likelihood(
        *files("hagelloch", shared / "cases"), at, filter="twisted", seed=1, **options
    )
    assert abs(errors_off(found, -211.17, truth_error=0.2, worst_error=0.3)) < 4
