"""Each safeguard of the default sampler, with the failure that it prevents.

Every test also switches its safeguard off, as a planted fault. The check of a filter's tails is in
`test_noisy_tails.py`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known import files
from scipy import special, stats

import jumpfit as jf
from jumpfit._data.reading import read_data
from jumpfit._execution.pool import Pool
from jumpfit._execution.threads import Threads
from jumpfit._filters.problem import Problem
from jumpfit._samplers.adaptation.proposal import fit_proposal
from jumpfit._samplers.adaptation.trials import Goal, Trial, choose, try_out
from jumpfit._samplers.adaptation.tuner import Tuner
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics import errors
from jumpfit._samplers.is2 import stage
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.is2.draws import Draws
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.proposals.normals import fit_mixture
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.settings import Settings
from jumpfit._samplers.smc2 import refresh
from jumpfit._samplers.smc2.sequential import State, run_pass, step
from jumpfit._samplers.space import Space
from jumpfit._samplers.tuning import filters, is2, proposals, smc2
from jumpfit._samplers.weights import error_of_log_mean

pytestmark = pytest.mark.filterwarnings("ignore::jumpfit.FitWarning")


def arrivals(rate, observed="count(arrive)", **parameters):
    return jf.Model(
        start=0,
        species={"X": 0},
        parameters=parameters,
        reactions={"arrive": f"0 -> X @ {rate}"},
        observations={"n": observed},
    )


def counts(*cells):
    return {"time": range(1, len(cells) + 1), "n": cells}


def context_of(model, table, seed=1, **settings):
    problem, rng = Problem(model, read_data(model, table)), np.random.default_rng(seed)
    return Context(problem, Settings(seed, **settings), Space.of(model), Pool(Threads(1)), rng)


def particles_at(context, points):
    """With the weights of draws from the prior."""
    filter = Tuner.of(context).first_filter()
    return context.evaluate(filter, np.reshape(points, (len(points), -1)), context.problem.end)


def equally_weighted(particles):
    return replace(particles, log_weights=np.zeros(len(particles)))


# Finding the posterior


def holds_the_true_mode(seed):
    """For 20 removals, the data of sir-1000 favour everyone having been infected at once."""
    model, table = jf.Model.load(files("sir-1000")[0]), pd.read_csv(files("sir-1000")[1])[:20]
    context = context_of(model, table, seed)
    points = run_pass(context, State.first(context)).particles.points
    return (context.space.values(points)[:, 0] < 0.1).any()


def test_a_pass_holds_on_to_a_mode_that_the_first_rows_count_against():
    assert all(map(holds_the_true_mode, range(3)))


@pytest.mark.parametrize("share", ["HEATED_SHARE", "DEFENSIVE"])
def test_without_heated_particles_or_defensive_draws_it_loses_that_mode(share, monkeypatch):
    """About half of the passes do, so all of twelve would hold it once in thousands of times."""
    monkeypatch.setattr(smc2, share, 1e-100)
    assert not all(map(holds_the_true_mode, range(12)))


def test_the_first_draws_reach_far_into_the_priors_tails(monkeypatch):
    """The prior has 3e-7 of its mass below −5, and the likelihood gives no hint of it elsewhere."""

    def share_in_the_tail():
        context = context_of(arrivals("where(a < -5, 60, 5)", a="Normal(0, 1)"), counts(60))
        state, rows = State.first(context), next(context.problem.steps((0,)))
        state = replace(state, schedule=replace(state.schedule, is_too_noisy=True))
        particles = step(context, state, rows)[0].particles
        return particles.weights @ (particles.points[:, 0] < -5)

    assert share_in_the_tail() > 0.99
    monkeypatch.setattr(proposals, "AROUND_PRIOR_SHARE", 1e-100)
    assert share_in_the_tail() == 0


TWO_MODES = arrivals("a^2", a="Normal(1.3, 2)"), counts(100, 110, 90, 95)


@pytest.mark.parametrize("fit", [lambda c, p: fit_proposal(c, [p]), refresh.proposal_like])
def test_heated_components_cover_a_mode_with_little_mass(fit, monkeypatch):
    """The mode at −10 has 0.15 % of the mass, which is most of the posterior's variance."""
    context = context_of(*TWO_MODES)
    points = np.repeat([9.8, -9.8], 300) + context.rng.normal(0, 0.3, 600)
    particles = particles_at(context, points)
    log_density = stats.norm.logpdf(abs(points), 9.8, 0.3)
    particles = replace(particles, log_weights=particles.log_targets - log_density)

    def share():
        return np.mean(abs(fit(context, particles).sample(context.rng, 100_000) + 9.8) < 0.5)

    covered = share()
    monkeypatch.setattr(Particles, "heated_weights", property(lambda some: some.log_weights))
    assert covered > 5 * 0.0015 > share()


def test_tempering_follows_a_row_far_from_the_prior(monkeypatch):
    log_a, width = np.linspace(3, 7, 4001, retstep=True)
    log_mass = stats.norm.logpdf(log_a, -1, 0.15) + stats.poisson.logpmf(500, np.exp(log_a))

    def error():
        fit = jf.fit(
            arrivals("a", a="LogNormal(-1, 0.15)"),
            counts(500),
            seed=1,
            particles=300,
            state_particles=16,
        )
        return (
            abs(fit.log_evidence - special.logsumexp(log_mass) - np.log(width))
            / fit.log_evidence_se
        )

    assert error() < 4
    monkeypatch.setattr(smc2, "TEMPER_BELOW", 0)
    assert error() > 4


def test_fresh_draws_replace_particles_that_have_lost_the_mass(monkeypatch):
    """The particles sit in the lesser of two modes, which moves would take many sweeps to leave."""

    def share_in_the_greater():
        context = context_of(arrivals("a^2", a="Normal(3, 2)"), counts(30, 20, 25), particles=2000)
        points = context.rng.normal(-5, 0.3, 2000)
        lost = particles_at(context, points)
        lost = replace(lost, log_weights=lost.log_targets - stats.norm.logpdf(points, -5, 0.3))
        state = State.first(context)
        found = refresh.refresh(context, state.tuner, state.schedule, lost)[1]
        return found.weights @ (found.points[:, 0] > 0)

    assert share_in_the_greater() > 0.99
    monkeypatch.setattr(smc2, "LOST_MASS", np.inf)
    assert share_in_the_greater() < 0.5


def test_moves_repeat_until_the_particles_have_spread(monkeypatch):
    """With so noisy a filter, one sweep leaves most of the copies where they were."""

    def distinct():
        model, options = arrivals("a", a="Gamma(20, rate=4)"), {"state_particles": 8}
        context = context_of(model, counts(5, 3, 6, 4, 7, 2), filter="bootstrap", **options)
        few, state = (
            particles_at(context, context.space.sample_prior(context.rng, 600)),
            State.first(context),
        )
        return len(np.unique(refresh.refresh(context, state.tuner, state.schedule, few)[1].points))

    repeated = distinct()
    monkeypatch.setattr(smc2, "MOST_SWEEPS", 1)
    assert repeated > distinct() + 4 * np.sqrt(600 / 2)


def test_draws_far_beyond_the_prior_are_not_run(monkeypatch):
    def work():
        context = context_of(arrivals("a", a="LogNormal(1, 0.5)"), counts(3), filter="bootstrap")
        particles_at(context, [1, 1, 1, 12])
        return context.work

    usual = work()
    monkeypatch.setattr(proposals, "REMOTE", np.inf)
    assert work() > 10 * usual


# Fitting a proposal


def test_a_few_heavy_weights_do_not_set_a_proposals_shape(monkeypatch):
    space = Space.of(arrivals("a^2 + b^2", a="Normal(0, 1)", b="Normal(0, 1)"))
    points = np.random.default_rng(1).standard_normal((600, 2))

    def least_sd():
        log_weights = np.where(np.arange(600) < 2, 20.0, 0)
        return np.linalg.svd(fit_mixture(space, points, log_weights)[0].root)[1].min()

    assert least_sd() > 0.5
    monkeypatch.setattr(proposals, "ESS_PER_DIMENSION", 0)
    assert least_sd() < 0.01


def test_one_survivor_does_not_collapse_a_proposal(monkeypatch):
    space = Space.of(arrivals("a", a="LogNormal(0, 1)"))

    def sd():
        return Proposal.fit(space, np.array([[1.0], [2]]), np.array([0, -np.inf]), 0.3).overall.root

    assert sd() > 0.5
    monkeypatch.setattr(proposals, "PRIOR_DRAWS", 1)
    assert sd() < 1e-6


def test_a_filters_luck_does_not_pull_the_proposal_aside(monkeypatch):
    context = context_of(arrivals("a", a="LogNormal(0, 1)"), counts(1))
    points = np.append(stats.norm.ppf((np.arange(1999) + 0.5) / 1999), 3)
    lucky = replace(particles_at(context, points), log_weights=np.log(1 + 400 * (points == 3)))
    monkeypatch.setattr(is2, "LEVERAGE", 0)
    assert abs(fit_proposal(context, [lucky]).overall.mean) < 4 / np.sqrt(2000)
    monkeypatch.setattr(is2, "CAPPED_WEIGHTS", 1e-9)
    assert abs(fit_proposal(context, [lucky]).overall.mean) > 4 / np.sqrt(2000)


def test_leaning_toward_a_skewed_tail_lowers_the_error_of_the_mean(monkeypatch):
    """The variance of an importance estimate of a log-normal's mean, by quadrature."""
    context = context_of(arrivals("a", a="LogNormal(0, 1)"), counts(1))
    sample = equally_weighted(particles_at(context, stats.norm.ppf((np.arange(999) + 0.5) / 999)))
    x = np.linspace(-8, 8, 2001)

    def variance():
        density = np.exp(fit_proposal(context, [sample]).log_density(x[:, None]))
        return np.sum((stats.norm.pdf(x) * (np.exp(x) - np.exp(0.5))) ** 2 / density)

    leaning = variance()
    monkeypatch.setattr(is2, "LEVERAGE", 0)
    assert leaning < variance()


# Recovering from a poor search


def after_a_poor_search(seed):
    """A context, and particles that are too narrow for its posterior, whose SDs are 0.6."""
    names = "abcd"
    model = jf.Model(
        start=0,
        species={"X": 0},
        parameters=dict.fromkeys(names, "Gamma(2, rate=1)"),
        reactions={f"r{k}": f"0 -> X @ {k}" for k in names},
        observations={f"n{k}": f"events(r{k})" for k in names},
    )
    table = {"time": [1, 2, 3, 4]} | {f"n{k}": np.eye(4)[j] for j, k in enumerate(names)}
    context = context_of(model, table, seed, tolerance=0.07, state_particles=16)
    found = equally_weighted(particles_at(context, context.rng.normal(0, 0.15, (100, 4))))
    return context, found


def test_the_importance_stage_starts_again_after_a_poor_search(monkeypatch):
    def log_likelihoods_needed(seed):
        context, found = after_a_poor_search(seed)
        stage.sample_posterior(context, Tuner.of(context), found, is2.MARGIN)
        return np.log(context.likelihoods)

    monkeypatch.setattr(is2, "CHEAP_WORK", 0)
    usual = list(map(log_likelihoods_needed, range(6)))
    monkeypatch.setattr(is2, "MOST_RESTARTS", 0)
    without = list(map(log_likelihoods_needed, range(6)))
    assert stats.ttest_rel(without, usual, alternative="greater").pvalue < 0.05


def test_the_proposal_is_refitted_as_the_draws_come_in(monkeypatch):
    def last_share_of_effective_draws():
        context, found = after_a_poor_search(1)
        source = stage.Filtered(Tuner.of(context), Trial(found.filter, 1, 1e9), found)
        last = Draws(context, source).extend(4000).take(np.arange(3000, 4000))
        return last.ess / len(last)

    refitted = last_share_of_effective_draws()
    monkeypatch.setattr(is2, "LEAST_DRAWS", np.inf)
    assert refitted > 3 * last_share_of_effective_draws()


# Choosing the filter and its budget


def test_a_filter_that_needs_many_particles_must_win_clearly(monkeypatch):
    """Method 1 can pass a short trial, and yet have weights that spoil the evidence."""
    context = context_of(arrivals("a", a="Gamma(2, rate=1)"), counts(*[1] * 20))
    cheap, steady = (other.resized(512) for other in Tuner.of(context).choice.sequential[:2])
    normals = np.random.default_rng(1).standard_normal((1000, 5))

    def measure(filter):
        variance, work = (1, 1e6) if filter == cheap else (1 / 16, 1.6e7)
        return normals * np.sqrt(variance), {"work": np.array([work])}

    assert (
        choose(try_out(cheap, measure), [steady], [], measure, Goal(1), False).filter.name
        == steady.name
    )
    monkeypatch.setattr(filters, "RISK_POWER", 0)
    assert (
        choose(try_out(cheap, measure), [steady], [], measure, Goal(1), False).filter.name
        == cheap.name
    )


def test_a_quiet_filter_that_lies_far_below_another_loses(monkeypatch):
    context = context_of(arrivals("a", a="Gamma(2, rate=1)"), counts(*[1] * 20))
    blind, sound = (other.resized(64) for other in Tuner.of(context).choice.sequential[:2])
    normals = np.random.default_rng(1).standard_normal((24, 5))

    def measure(filter):
        level, work = (-35, 1e5) if filter.name == blind.name else (0, 1e6)
        return level + normals, {"work": np.array([work])}

    def chosen():
        return choose(try_out(blind, measure), [sound], [], measure, Goal(1), False).filter.name

    assert chosen() == sound.name
    monkeypatch.setattr(filters, "LEVEL_NOISE", np.inf)
    assert chosen() == blind.name


def test_a_hopeless_likelihood_is_given_up_early_and_its_row_named(monkeypatch):
    model = arrivals("a", "Normal(count(arrive), 1)", a="Gamma(50, rate=10)")
    monkeypatch.setattr(filters, "CHEAP_RUN", 0)

    def fit():
        return jf.fit(model, counts(5, 30, 4), filter="bootstrap", seed=1, tolerance=0.2)

    given_up = fit()
    assert "The hardest row to take in was data, row 2" in " ".join(given_up.warnings)
    monkeypatch.setattr(filters, "HOPELESS", np.inf)
    assert fit().inference.diagnostics["work"] > 2 * given_up.inference.diagnostics["work"]


def test_the_event_budget_follows_what_the_posterior_needs(monkeypatch):
    """Some 10,000 firings are needed, past rounds of roulette that few paths would survive."""
    monkeypatch.setattr(filters, "FIRST_BUDGET", 2000)
    model = arrivals("2000 * a", "Poisson(count(arrive) / 2000)", a="Gamma(20, rate=4)")

    def ess():
        options = {"filter": "bootstrap", "state_particles": 16, "particles": 100}
        return jf.fit(model, counts(5, 6), seed=1, **options).inference.diagnostics["ess"]

    assert ess() > 50
    monkeypatch.setattr(filters, "BUDGET_NEAR", 0)
    assert ess() < 50


def test_the_event_budget_grows_when_roulette_has_taken_every_path(monkeypatch):
    monkeypatch.setattr(filters, "FIRST_BUDGET", 1000)
    monkeypatch.setattr("jumpfit._samplers.diagnostics.dead_rows.explain_row", lambda *_: "")
    model = arrivals("300000 + a", "Poisson(count(arrive) / 60000)", a="Uniform(0, 1)")
    context = context_of(model, counts(5), filter="bootstrap", state_particles=1, particles=20)
    state = State.first(context)
    state = replace(state, schedule=replace(state.schedule, is_too_noisy=True))
    assert run_pass(context, state).particles.ess
    monkeypatch.setattr(filters, "BUDGET_ROOM", 1)
    with pytest.raises(jf.FitError, match="Every particle died"):
        run_pass(context, state)


# Curved posteriors


def on_a_thinning_sheet(rng, count):
    """The last coordinate lies near a parabola in the first, and nearer as the second falls."""
    wide, level, across = rng.standard_normal((3, count))
    return np.column_stack([wide, level, wide + wide**2 / 4 + 0.1 * np.exp(level / 2) * across])


SHEET = Space.of(arrivals("a^2 + b^2 + c^2", **dict.fromkeys("abc", "Normal(0, 2)")))


def test_a_transport_map_follows_a_curved_sheet_that_a_mixture_cannot(monkeypatch):
    rng = np.random.default_rng(1)
    points, fresh = on_a_thinning_sheet(rng, 300), on_a_thinning_sheet(rng, 4000)

    def log_densities():
        return Proposal.fit(SHEET, points, np.zeros(300), 0.1).log_density(fresh)

    bent = log_densities()
    monkeypatch.setattr(proposals, "BENDING_AXES", 0)
    assert stats.ttest_rel(bent, log_densities(), alternative="greater").pvalue < 1e-6


def test_bent_draws_and_their_twins_have_the_density_that_they_are_weighed_by():
    rng = np.random.default_rng(1)
    proposal = Proposal.fit(SHEET, on_a_thinning_sheet(rng, 300), np.zeros(300), 0.1)
    wide, level, last = (points := proposal.sample_blocks(rng, 64_000)).T
    target = stats.norm.logpdf(last, wide + wide**2 / 4, 0.1 * np.exp(level.clip(-50, 50) / 2))
    ratios = np.exp(target + stats.norm.logpdf([wide, level]).sum(0) - proposal.log_density(points))
    for twins in (ratios[::2], ratios[1::2]):
        assert abs(twins.mean() - 1) < 4 * stats.sem(twins) < 0.05


def test_the_evidences_error_allows_for_twins_that_rise_and_fall_together(monkeypatch):
    """The proposal is centred on the posterior but too wide, so twins have like weights."""
    context = context_of(arrivals("a", "Normal(0, 1)", a="LogNormal(0, 1)"), counts(0))
    filter = Tuner.of(context).first_filter()
    proposal = Proposal(
        context.space, wide := Student(np.zeros(1), 4 * np.eye(1)), [wide], np.array([1, 1e-300])
    )
    samples = [importance_sample(context, filter, proposal, 256, (1,)) for _ in range(400)]

    def spread_over_error():
        found = [error_of_log_mean(each.weights, errors.blocks_of(each)) for each in samples]
        return np.std([each.log_evidence for each in samples]) / np.sqrt(np.mean(np.square(found)))

    assert abs(spread_over_error() - 1) < 4 / np.sqrt(2 * 400)
    monkeypatch.setattr(errors, "blocks_of", lambda each: np.arange(len(each)))
    assert spread_over_error() > 1 + 4 / np.sqrt(2 * 400)
