"""Finds the posterior where the whole likelihood can be computed: snapshots, and small series."""

from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._errors import FitError
from jumpfit._filters.base import Filter
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics.dead_rows import explain_death
from jumpfit._samplers.finders.base import GaveWay, adapted, search_size, searched
from jumpfit._samplers.finders.modes import Climb, modes
from jumpfit._samplers.finders.tempering import from_prior, tempered
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.smc2.sequential import State
from jumpfit._samplers.tuning import filters, smc2
from jumpfit._samplers.tuning import search as tuning


def by_master_equation(context: Context, state: State) -> State:
    """Snapshots have no other way in, so a failure here is the fit's."""
    context.route.append("tempering on the master equation")
    particles = _mostly_within_budget(context, state.tuner.first_filter())
    if not particles.ess:
        raise explain_death(context, particles.filter, context.theta(particles.points))
    try:
        return searched(state, state.tuner, tempered(context, particles, tuning.MOST_EXACT_STAGES))
    except GaveWay as reason:
        raise FitError(
            f"Tempering failed, as {reason}. The priors may be far from what the data say: check "
            "their units, and narrow them."
        ) from None


def by_exact_filter(context: Context, state: State) -> State:
    """Climbs to the modes, or else tempers. Neither depends on the order of the series."""
    if state.particles or not (filter := state.tuner.exact_if_cheaper()):
        return state
    if not any(prior.is_whole for prior in context.space.priors.values()):
        context.route.append("Newton's method on the exact filter")
        try:
            return searched(state, state.tuner, _around_modes(context, filter))
        except GaveWay as reason:
            context.route[-1] += f", which gave way as {reason}"
    context.route.append("tempering on the exact filter")
    particles = _mostly_within_budget(context, filter)
    return searched(state, state.tuner, tempered(context, particles, tuning.MOST_EXACT_STAGES))


def _around_modes(context: Context, filter: Filter) -> Particles:
    """Returns an importance sample from Laplace's approximation at each mode."""
    space, size = context.space, search_size(context) // 2

    def log_density(points: Floats) -> Floats:
        """The budget follows the best point, and those that pass it count as impossible."""
        nonlocal filter
        context.progress.report("Finding the posterior", 0, 1, str(filter))
        runs = context.evaluate(filter, points, context.problem.end)
        logs = np.where(runs.outcomes["roulette"] > 0, -np.inf, runs.log_targets)
        if logs.max() > -np.inf:
            needed = filter.bounded_by(runs.outcomes[[logs.argmax()]]).budget
            filter = replace(filter, budget=max(needed, filter.budget))
        return logs

    draws = space.sample_prior(context.rng, tuning.STARTS * tuning.DRAWS_PER_START)
    logs, axes = log_density(draws), np.diag(tuning.FIRST_SCALE * draws.std(axis=0))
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
    points, filter = context.space.points(old.flat_values, context.rng), state.tuner.first_filter()
    evaluations = old.evaluations(context.space, context.rng)
    proposal = Proposal.fit(
        context.space, points, old.flat_log_weights, smc2.DEFENSIVE, None, evaluations
    )
    filter = replace(filter, budget=max(filter.budget, old.diagnostics["budget"]))
    return searched(
        state, state.tuner, adapted(context, filter, proposal, search_size(context) // 2)
    )


def _mostly_within_budget(context: Context, filter: Filter) -> Particles:
    """Draws from the prior, half of which must be spared the roulette if enough are to be left."""
    while True:
        particles = from_prior(context, filter, search_size(context))
        if (needed := float(np.median(particles.outcomes["firings"]))) <= filter.budget:
            return particles
        filter = replace(filter, budget=filters.BUDGET_NEAR * needed)
