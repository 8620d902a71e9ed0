import numpy as np
import pytest
from known import files

import jumpfit as jf
from jumpfit._data.reading import read_data
from jumpfit._filters import choice
from jumpfit._filters.base import OUTCOME
from jumpfit._filters.noise import noise_variance
from jumpfit._filters.particle import ParticleFilter
from jumpfit._filters.problem import Problem
from jumpfit._runs import estimating
from jumpfit._runs.checking import cautions
from jumpfit._samplers.adaptation.trials import Goal, choose, try_out
from jumpfit._samplers.tuning import filters as tuning


@pytest.mark.parametrize(("most_work", "largest"), [(100, 32), (1e5, 100), (np.inf, 256)])
def test_no_filter_is_tried_that_there_is_no_time_to_use(most_work, largest):
    model_file, table = files("abakaliki")
    model, tried = jf.Model.load(model_file), []

    def measure(filter):
        """Hopeless below 256 state particles, each of which takes 1,000 work."""
        tried.append(size := filter.state_particles)
        outcomes = np.zeros(1, OUTCOME)
        outcomes["work"] = 1000 * size
        return np.arange(5)[None] * (10.0 if size < 256 else 0.1), outcomes

    filter = ParticleFilter(Problem(model, read_data(model, table)), "bootstrap", 32)
    choose(try_out(filter, measure), [], [], measure, Goal(1.0), False, most_work)
    assert max(tried) == largest


SQUARE_WAVE = jf.Model(
    start=0,
    species={"X": 0},
    parameters={"k": "Gamma(10, rate=1)"},
    reactions={"arrive": "0 -> X @ where(t - 7*floor(t/7) < 5, k, 0)"},
    observations={"cases": "count(arrive)"},
)
WEEK = {"time": [7], "cases": [50]}


def dead_share(seeds, **options):
    estimates = [
        jf.log_likelihood(SQUARE_WAVE, WEEK, {"k": 10}, repeats=100, seed=seed, **options)
        for seed in seeds
    ]
    return np.mean(np.isinf(estimates))


@pytest.mark.parametrize(
    "options", [{}, {"state_particles": 128}, {"filter": "bootstrap"}], ids=str
)
def test_log_likelihood_keeps_no_filter_that_often_dies(options):
    assert dead_share(range(10), **options) < at_most(tuning.LIKELIHOOD_DEAD, 1000)


def test_deaths_set_the_size_where_the_variance_would_allow_many(monkeypatch):
    """One bootstrap path in 18 has the right count, so 32 of them all die one time in six."""
    limit = at_most(tuning.LIKELIHOOD_DEAD, 1000)
    monkeypatch.setattr(tuning, "LIKELIHOOD_VARIANCE", 1)
    assert dead_share(range(10), filter="bootstrap") < limit
    monkeypatch.setattr(estimating, "_surviving", lambda trial, measure: trial)
    assert dead_share(range(10), filter="bootstrap") > limit


def at_most(share, runs):
    return share + 4 * np.sqrt(share / runs)


@pytest.mark.parametrize("options", [{}, {"state_particles": 64}], ids=str)
def test_a_fit_keeps_no_filter_that_often_dies(options):
    fit = jf.fit(SQUARE_WAVE, WEEK, seed=1, tolerance=0.1, **options)
    size = {"state_particles": fit.state_particles}
    assert dead_share([1, 2], filter=fit.filter, **size) < at_most(tuning.OFTEN_DEAD, 200)
    assert abs(fit.summary()["mean"].k - 10) < 4 * fit.summary().mcse.k


def test_a_filter_that_often_dies_loses_to_a_far_costlier_one():
    problem = Problem(SQUARE_WAVE, read_data(SQUARE_WAVE, WEEK))
    cheap, costly = (ParticleFilter(problem, name, 32) for name in ("guided", "bootstrap"))

    def measure(filter):
        outcomes = np.zeros(1, OUTCOME)
        outcomes["work"] = 1e4 if filter == cheap else 1e6
        return np.array([[0, 0, -np.inf if filter == cheap else 0.0]]), outcomes

    best = choose(try_out(cheap, measure), [costly], [], measure, Goal(1.0), pinned=True)
    assert best.filter == costly


def test_no_one_picks_guided_lna_for_a_model_too_large_for_it(monkeypatch):
    monkeypatch.setattr(choice, "_LARGEST_FOR_LNA", 0)
    names, run = set(), ParticleFilter.run
    monkeypatch.setattr(ParticleFilter, "run", lambda f, *a: names.add(f.name) or run(f, *a))
    model, table = jf.Model.load(files("abakaliki")[0]), {"time": [1, 2], "remaining": [118, 119]}
    assert list(cautions(Problem(model, read_data(model, table))))
    with pytest.raises(jf.FitError, match="Every particle died"):
        jf.fit(model, table, seed=1, particles=50)
    assert names and "guided-lna" not in names


@pytest.mark.parametrize(
    "sections",
    [
        {"reactions": {"die": "X -> 0 @ k * (1 + sin(t) / 2)"}},
        {"interventions": {"cull": {"at": 2.5, "set": {"X": "min(X, 3)"}}}},
    ],
    ids=["varying", "intervention"],
)
def test_auto_takes_the_exact_filter_where_it_wins(sections):
    """There are few states, and rows so unlikely that particles would have to be many."""
    plain = {"species": {"X": 8}, "parameters": {"k": 0.01}, "reactions": {"die": "X -> 0 @ k"}}
    model = jf.Model(start=0, observations={"x": "Normal(X, 0.3)"}, **plain | sections)
    table = {"time": [1, 2, 3, 4], "x": [3.1, 2.9, 0.2, 0]}
    exact = jf.log_likelihood(model, table, filter="exact")
    assert (jf.log_likelihood(model, table, repeats=2, seed=1) == exact).all()


def test_a_trial_at_one_point_seldom_ranks_two_filters_wrongly():
    """With variances of 4.5 and 1.2, as on measles in a small town. F(15, 15) gives 0.7 %."""
    normals = np.random.default_rng(0).standard_normal((1000, 2, 1, tuning.LIKELIHOOD_REPEATS))
    wrong = [noise_variance(a * 4.5**0.5) < noise_variance(b * 1.2**0.5) for a, b in normals]
    assert np.mean(wrong) < 0.007 + 4 * np.sqrt(0.007 / 1000)
