"""The Pareto k, split R-hat and the mixture fit, against known values."""

import numpy as np
import pytest
from scipy import signal, stats

import jumpfit as jf
from jumpfit._samplers.diagnostics.chains import chain_statistics
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.proposals.normals import fit_mixture
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.space import Space
from jumpfit._samplers.weights import normalised, pareto_k

SPACE = Space.of(
    jf.Model(
        species={"X": 0},
        parameters={"a": "Normal(0, 5)", "b": "Normal(0, 5)"},
        reactions={"arrive": "0 -> X @ a^2 + b^2"},
    )
)


@pytest.mark.parametrize("k", [-0.3, 0.2, 0.5, 0.9, 1.5])
def test_pareto_k_finds_the_shape_of_a_generalised_pareto_tail(k):
    """From a tail of m draws, the estimate has an SD of about (1 + k) / √m."""
    draws = stats.genpareto(k).rvs((20, 40_000), np.random.default_rng(1))
    estimates = [pareto_k(weights / weights.sum()) for weights in draws]
    assert abs(np.mean(estimates) - k) < 4 * (1 + k) / np.sqrt(600 * 20)


def test_pareto_k_of_weights_with_no_tail():
    assert pareto_k(np.full(100, 0.01)) == 0
    assert pareto_k(np.append(np.zeros(99), 1)) == np.inf


def r_hat(chains):
    return chain_statistics(np.array(chains, float)[..., None])["r_hat"][0]


def test_r_hat_and_the_effective_sizes_are_arvizs():
    import arviz

    noise = np.random.default_rng(1).standard_cauchy((4, 2000))
    draws = signal.lfilter([1], [1, -0.8], noise) + np.arange(4)[:, None]
    found = chain_statistics(draws[..., None])
    assert found["r_hat"][0] == pytest.approx(arviz.rhat(draws), rel=1e-9)
    # ArviZ also counts a part of the first negative pair of autocorrelations.
    assert found["ess_bulk"][0] == pytest.approx(arviz.ess(draws, method="bulk"), rel=0.01)
    assert found["ess_tail"][0] == pytest.approx(
        arviz.ess(draws, method="tail", prob=(0.05, 0.95)), rel=0.01
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda noise: noise + np.repeat([0, 2], 2500),
        lambda noise: noise * np.repeat([1, 4], 4)[:, None],
        lambda noise: np.tan(np.pi * (stats.norm.cdf(noise) - 0.5)) + np.repeat([0, 3], 4)[:, None],
    ],
    ids=["a shared drift", "unequal spreads", "a shift under heavy tails"],
)
def test_r_hat_sees_chains_that_have_not_mixed(spoil):
    noise = np.random.default_rng(1).standard_normal((8, 5000))
    assert r_hat(noise) == pytest.approx(1, abs=4 * np.sqrt(2 / 15) / 5000)
    assert r_hat(spoil(noise)) > 1.1


def test_the_autocorrelation_time_of_an_autoregression():
    """It is (1 + ρ) / (1 − ρ). A window of M lags has a relative variance of 4M / draws."""
    noise = np.random.default_rng(1).standard_normal((8, 20_000))
    found = chain_statistics(signal.lfilter([1], [1, -0.8], noise)[..., None])
    error = np.sqrt(4 * 30 / noise.size)
    assert found["act"][0] == pytest.approx(9, rel=4 * error)
    assert found["mcse"][0] == pytest.approx(np.sqrt(9 / 0.36 / noise.size), rel=2 * error)


def test_the_mixture_fit_finds_two_normals_from_weighted_points():
    shares, means = [0.3, 0.7], np.array([[-4, 0], [3, 2]])
    covariances = np.array([[[1, 0.5], [0.5, 1]], [[0.5, 0], [0, 2]]])
    points = np.random.default_rng(1).uniform(-10, 10, (40_000, 2))
    parts = zip(shares, means, covariances, strict=True)
    log_weights = np.log(sum(s * stats.multivariate_normal.pdf(points, m, c) for s, m, c in parts))
    _, found_shares, found = fit_mixture(SPACE, points, log_weights)
    assert len(found) == 2
    ess = 1 / np.square(normalised(log_weights)).sum()
    for k, j in enumerate(np.argsort([component.mean[0] for component in found])):
        error = 4 / np.sqrt(ess * shares[k])
        assert found_shares[j] == pytest.approx(shares[k], abs=error / 2)
        np.testing.assert_allclose(found[j].mean, means[k], atol=error * np.sqrt(2))
        np.testing.assert_allclose(found[j].root @ found[j].root.T, covariances[k], atol=error * 3)


def test_the_mixture_fit_does_not_split_one_normal():
    points = np.random.default_rng(1).standard_normal((2000, 2))
    assert len(fit_mixture(SPACE, points, np.zeros(2000))[2]) == 1


def test_students_density_is_scipys():
    root, points = np.array([[2, 0], [1, 0.5]]), np.random.default_rng(1).normal(0, 5, (20, 2))
    expected = stats.multivariate_t.logpdf(points, [1, -1], root @ root.T, 4)
    np.testing.assert_allclose(Student(np.array([1, -1]), root, 4).log_density(points), expected)


@pytest.mark.parametrize("method", ["sample", "sample_blocks"])
def test_a_proposals_draws_follow_its_density(method):
    """If so, any other density over it has mean 1."""
    rng = np.random.default_rng(1)
    points = rng.standard_normal((600, 2)) + np.repeat([[-3], [3]], 300, axis=0)
    proposal = Proposal.fit(SPACE, points, np.zeros(600), 0.3)
    draws = getattr(proposal, method)(rng, 64_000)
    ratios = np.exp(stats.norm.logpdf(draws, 1, 3).sum(axis=1) - proposal.log_density(draws))
    blocks = ratios.reshape(-1, 32).mean(axis=1)
    assert abs(blocks.mean() - 1) < 4 * stats.sem(blocks) < 0.05
