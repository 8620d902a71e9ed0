"""Values at which the model cannot run have no weight in a fit, draw by draw and path by path."""

import numpy as np
import pytest
from scipy import integrate, stats

import jumpfit as jf
from jumpfit._data.reading import read_data
from jumpfit._execution.pool import Pool
from jumpfit._execution.threads import Threads
from jumpfit._filters.base import log_likelihoods
from jumpfit._filters.particle import ParticleFilter
from jumpfit._filters.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::jumpfit.FitWarning")
TABLE = {"time": [1, 2], "n": [1, 2]}


def arrivals(prior, **more):
    sections = {
        "start": 0,
        "species": {"X": 0},
        "parameters": {"a": prior},
        "reactions": {"arrive": "0 -> X @ a"},
        "observations": {"n": "count(arrive)"},
    }
    return jf.Model(**sections | more)


def truncated(bound):
    """The evidence and the mean, if the prior Normal(1, 1) counts only from 0 to the bound."""

    def moment(power):
        def density(a):
            return a**power * stats.norm.pdf(a, 1) * stats.poisson.pmf(TABLE["n"], a).prod()

        return integrate.quad(density, 0, bound)[0]

    return np.log(moment(0)), moment(1) / moment(0)


@pytest.mark.parametrize(
    "options",
    [{}, {"filter": "exact"}, {"filter": "twisted"}, {"preset": "classic"}, {"method": "pmmh"}],
    ids=str,
)
def test_a_prior_that_reaches_invalid_values_is_cut_off_there(options):
    model = arrivals("Normal(1, 1)", species={"X": 0, "Y": "round(2.5 - a)"})
    options = {"state_particles": 100} | options if "preset" in options else options
    fit, (evidence, mean) = jf.fit(model, TABLE, seed=1, **options), truncated(3)
    found = fit.summary().loc["a"]
    assert abs(found["mean"] - mean) < 4 * found.mcse
    assert fit.log_evidence is None or abs(fit.log_evidence - evidence) < 4 * fit.log_evidence_se


def test_a_posterior_near_such_values_is_warned_of_and_has_paths_and_a_report(tmp_path):
    model = arrivals("Normal(1, 1)", species={"X": 0, "Y": "round(1.5 - a)"})
    fit = jf.fit(model, TABLE, seed=1).update({"time": [3], "n": [2]}, seed=2)
    [warning] = fit.warnings
    assert "cannot run" in warning and "[species] Y" in warning and "parameters a = 2." in warning
    assert fit.states(runs=50, seed=1)["X"].sel(time=3).values.tolist() == [5] * 50
    fit.report(tmp_path / "fit.html", threads=1)
    assert "cannot run" in (tmp_path / "fit.html").read_text("utf-8")


def test_a_stationary_start_at_such_values_ends_neither_a_fit_nor_its_paths():
    reactions = {"arrive": "0 -> X @ a", "leave": "X -> 0 @ 1"}
    model = arrivals("Normal(1, 1)", stationary=True, reactions=reactions)
    fit = jf.fit(model, TABLE, seed=1, tolerance=0.1)
    found = fit.summary().loc["a"]
    assert abs(found["mean"] - truncated(np.inf)[1]) < 4 * found.mcse
    assert (fit.states(runs=50, seed=1)["observed"].squeeze() == TABLE["n"]).all()


def test_a_posterior_far_from_them_is_not():
    table = {"time": range(1, 9), "n": [2, 3, 1, 2, 2, 4, 1, 2]}
    assert not jf.fit(arrivals("Normal(1, 1)"), table, seed=1).warnings


def test_a_prior_that_is_mostly_invalid_is_an_error():
    with pytest.raises(jf.ModelError, match=r"arrive: the .* is -\d.* at \d\d% of the prior"):
        jf.fit(arrivals("Normal(-1, 1)"), TABLE, seed=1)


def test_simulations_and_likelihoods_still_raise():
    model = arrivals("Normal(1, 1)")
    with pytest.raises(jf.ModelError, match="arrive"):
        jf.simulate(model, [1], params={"a": -1})
    with pytest.raises(jf.ModelError, match="arrive"):
        jf.log_likelihood(model, TABLE, {"a": -1})


BAD = "where(X > 2, {}, 1)"
FAULTS = {
    "negative hazard": {"reactions": {"other": f"0 -> Y @ {BAD.format(-1)}"}},
    "infinite hazard": {"reactions": {"other": "0 -> Y @ 1 / max(3 - X, 0)"}},
    "undefined hazard": {"reactions": {"other": "0 -> Y @ sqrt(2 - X)"}},
    "hazard in time": {"reactions": {"other": f"0 -> Y @ (2 + sin(t)) * {BAD.format(-1)}"}},
    "chance": {"observations": {"u": f"Binomial(0, {BAD.format(2)})"}},
    "assignment": {"interventions": {"act": {"when": "X > 2", "set": {"Y": "2 - X"}}}},
    "first count": {
        "species": {"X": "Poisson(2)", "Y": "2 - X"},
        "reactions": {"arrive": "0 -> Y @ a"},
    },
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("kind", ["jump", "steps", "loops", "steps in loops"])
def test_only_the_paths_that_meet_them_lose_their_weight(fault, kind, monkeypatch):
    """A path fails once X passes 2, and the row says nothing, so the likelihood is P(X ≤ 2)."""
    if "loops" in kind:
        monkeypatch.setattr(
            "jumpfit._kernel.network.Network.suits_loops",
            fault != "hazard in time" and (fault != "assignment" or "steps" in kind),
        )
    sections = {
        "species": {"X": 0, "Y": 0},
        "parameters": {"a": 2},
        "reactions": {"arrive": "0 -> X @ where(t < 1, a, 0)"},
        "observations": {"u": "Binomial(0, 1)"},
    }
    sections = {
        key: sections.get(key, {}) | FAULTS[fault].get(key, {}) for key in sections | FAULTS[fault]
    }
    model = jf.Model(start=0, step=0.5 if "steps" in kind else None, **sections)
    problem = Problem(model, read_data(model, {"time": [2], "u": [0]}))
    filter = ParticleFilter(problem, "bootstrap", 1000, tolerates_invalid=True)
    keys = np.arange(20, dtype=np.uint64)
    outcomes = Pool(Threads(1)).advance(filter, np.full((20, 1), 2.0), keys, problem.end)[1]
    chance = stats.poisson.cdf(2, 2)
    error = np.sqrt(chance * (1 - chance) / 20_000)
    assert abs(np.exp(log_likelihoods(outcomes)).mean() - chance) < 4 * error
    assert outcomes["invalid"].all()
