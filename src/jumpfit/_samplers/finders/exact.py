"""Finds the posterior where the whole likelihood can be computed: snapshots, and small series."""

from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter
from jumpfit._samplers.adaptation.budget import first_budget, with_budget_for
from jumpfit._samplers.adaptation.schedule import full_size
from jumpfit._samplers.adaptation.tuner import Tuner
from jumpfit._samplers.context import Context, GaveWay
from jumpfit._samplers.diagnostics.dead_rows import explain_death
from jumpfit._samplers.finders.base import adapted, searched
from jumpfit._samplers.finders.modes import Climb, modes
from jumpfit._samplers.finders.tempering import from_prior, tempered
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.smc2.sequential import State
from jumpfit._samplers.tuning import filters, smc2
from jumpfit._samplers.tuning import search as tuning


def by_exact_likelihood(context: Context, state: State) -> State:
    """Climbs to the modes, or else tempers. Neither depends on the order of the rows."""
    if state.particles or not (filter := _exact_if_cheaper(context, state.tuner)):
        return state
    name = "the master equation" if context.problem.has_snapshots else "the exact filter"
    if not any(prior.is_whole for prior in context.space.priors.values()):
        context.route.append(f"Newton's method on {name}")
        with context.trying():
            return searched(state, _around_modes(context, filter))
    context.route.append(f"tempering on {name}")
    particles = _mostly_within_budget(context, filter)
    if not particles.ess and context.problem.has_snapshots:
        raise explain_death(context, particles.filter, context.theta(particles.points))
    return searched(state, tempered(context, particles, tuning.MOST_EXACT_STAGES))


def _exact_if_cheaper(context: Context, tuner: Tuner) -> Filter | None:
    """Returns an exact likelihood if it is the only one, or costs little amid the prior."""
    problem, choice = context.problem, tuner.choice
    if problem.has_snapshots:
        return tuner.first_filter()
    most, exact = tuning.WORK_OF_A_ROW * sum(problem.end) * len(problem.end), choice.named_solver
    if not choice.is_named and choice.solvers and not tuner.is_pinned:
        exact = choice.solvers[0].within(most)
    if exact is None:
        return None
    exact = replace(exact, budget=min(exact.budget, first_budget(problem)))
    outcomes = context.run(exact, problem.typical_theta, problem.end)[1]
    is_cheap = not outcomes["roulette"].any() and outcomes["work"].min() < most
    return exact.bounded_by(outcomes) if is_cheap or choice.is_named else None


def _around_modes(context: Context, filter: Filter) -> Particles:
    """Returns an importance sample from Laplace's approximation at each mode."""
    space, size = context.space, full_size(context) // 2

    def log_density(points: Floats) -> Floats:
        """The budget follows the best point, and those that pass it count as impossible."""
        nonlocal filter
        context.progress.report("Finding the posterior", 0, 1, str(filter))
        runs = context.evaluate(filter, points, context.problem.end)
        logs = np.where(runs.outcomes["roulette"] > 0, -np.inf, runs.log_targets)
        if logs.max() > -np.inf:
            filter = with_budget_for(filter, float(runs.outcomes["firings"][logs.argmax()]))
        return logs

    draws = space.sample_prior(context.rng, size // 2)
    logs, axes = log_density(draws), np.diag(tuning.DIFFERENCE**2 * draws.std(axis=0))
    best = [k for k in np.argsort(-logs)[: tuning.STARTS] if logs[k] > -np.inf]
    if not (found := modes(log_density, [Climb(draws[k], logs[k], axes) for k in best])):
        raise GaveWay("it reached no mode")
    points = np.vstack([mode.normal.sample(context.rng, size) for mode in found])
    masses = np.repeat([mode.log_mass for mode in found], size)
    proposal = Proposal.fit(space, points, masses, smc2.DEFENSIVE, smc2.HEATED_POWER * masses)
    return adapted(context, filter, proposal, size)


def from_earlier_draws(context: Context, state: State) -> State:
    """Starts an update's search at the posterior that it updates."""
    if (old := context.earlier) is None:
        return state
    context.route.append("reweighing the earlier posterior")
    filter, size = state.tuner.first_filter(), full_size(context) // 2
    filter = replace(filter, budget=max(filter.budget, old.diagnostics["budget"]))
    proposal = old.proposal(context.space, context.rng, smc2.DEFENSIVE)
    return searched(state, adapted(context, filter, proposal, size))


def _mostly_within_budget(context: Context, filter: Filter) -> Particles:
    """Draws from the prior, half of which must be spared the roulette if enough are to be left."""
    while True:
        particles = from_prior(context, filter)
        if (needed := float(np.median(particles.outcomes["firings"]))) <= filter.budget:
            return particles
        filter = replace(filter, budget=filters.BUDGET_NEAR * needed)
