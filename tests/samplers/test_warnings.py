"""A test that raises each warning, for those that no test of a hard posterior raises."""

import numpy as np
import pytest

import jumpfit as jf
from jumpfit._samplers.is2 import stage
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.tuning import is2, mcmc

ARRIVALS = jf.Model(
    start=0,
    species={"X": 0},
    parameters={"a": "Gamma(2, rate=1)"},
    reactions={"arrive": "0 -> X @ a"},
    observations={"n": "count(arrive)"},
)
COUNTS = {"time": range(1, 7), "n": [5, 3, 6, 4, 7, 5]}
DEATHS = jf.Model(
    start=0,
    series="site",
    species={"X": 6},
    parameters={"k": "Gamma(2, rate=4)"},
    reactions={"die": "X -> 0 @ k"},
    observations={"x": "X", "seen": "Poisson(X + 1)"},
)
RISING = {"site": list("aabb"), "time": [1, 2, 1, 2], "x": [5, 3, 4, 5], "seen": [4, 4, 4, 4]}


@pytest.mark.parametrize("filter", ["auto", "bootstrap", "exact"])
def test_a_likelihood_of_zero_names_the_row_and_the_column(filter):
    message = r"zero.*row 4.*\(time 2\): column 'x' is 5, but the model predicts from \d to 4\. "
    with pytest.warns(jf.FitWarning, match=message):
        estimates = jf.log_likelihood(DEATHS, RISING, {"k": 0.3}, filter=filter, repeats=3, seed=1)
    assert (estimates == -np.inf).all()


def test_the_classic_preset_says_that_it_ignores_the_tolerance():
    table = RISING | {"x": [5, 3, 4, 2]}
    with pytest.warns(jf.FitWarning, match='tolerance = 0.01 is ignored by preset="classic"'):
        jf.fit(DEATHS, table, preset="classic", particles=200, tolerance=0.01, seed=1)


def warnings_of(*arguments, **options):
    with pytest.warns(jf.FitWarning):
        return " ".join(jf.fit(*arguments, seed=1, **options).warnings)


def test_a_few_heavy_draws():
    assert "A few draws carry much of the weight" in warnings_of(ARRIVALS, COUNTS, particles=20)


def test_draws_that_stop_at_their_limit(monkeypatch):
    monkeypatch.setattr(is2, "LEAST_EFFICIENCY", 1)
    told = warnings_of(ARRIVALS, COUNTS, filter="bootstrap", state_particles=8, tolerance=0.015)
    assert "The draws were stopped with Monte Carlo errors of up to" in told


def test_final_draws_that_miss_what_the_pass_found(monkeypatch):
    """The planted fault is a proposal that has nothing near the posterior."""

    def astray(context, samples):
        narrow = Student(np.array([np.log(2.0)]), np.array([[0.01]]))
        return Proposal(context.space, narrow, [narrow], np.array([1, 1e-300]))

    monkeypatch.setattr(stage, "fit_proposal", astray)
    assert "The sequential pass found a log evidence" in warnings_of(
        ARRIVALS, COUNTS, particles=100
    )


def test_chains_that_agree_but_stop_short(monkeypatch):
    monkeypatch.setattr(mcmc, "MOST_RUNS", 0)
    told = warnings_of(ARRIVALS, COUNTS, method="pmmh", tolerance=0.01)
    assert "The chains stopped after 500 iterations" in told


def test_particles_that_descend_from_a_few():
    told = warnings_of(ARRIVALS, COUNTS, preset="classic", particles=20, acceptance_threshold=0)
    assert "The particles descend from about" in told
