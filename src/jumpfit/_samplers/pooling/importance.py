"""Makes nested draws until they are enough, for the posterior or for the evidence alone."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.diagnostics.errors import has_heavy_tail, shortfall_of
from jumpfit._samplers.pooling.filtering import filter_for
from jumpfit._samplers.pooling.marginal import Marginal
from jumpfit._samplers.pooling.nested import Draws, Nest
from jumpfit._samplers.pooling.warming import WarmUp
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.tuning import is2
from jumpfit._samplers.tuning import pooling as tuning


def for_posterior(warm: WarmUp) -> tuple[Filter, Draws] | None:
    """None if chains, and the evidence after them, would cost less."""
    context = warm.kernel.levels.context
    tolerance = context.settings.tolerance
    runs = tuning.WARM_UP_RUNS + tuning.CHAIN_RUNS / tolerance**2
    allowance = (1 + tuning.EVIDENCE_SHARE) * runs * warm.chains.outcomes["work"].sum(1).mean()
    visited = np.vstack([chains.shared for chains in warm.path])
    nest = _nest(warm, visited)
    draws = _until_enough(
        nest,
        partial(_proposal, visited),
        lambda draws: shortfall_of(context, draws.values, draws.log_weights),
        tuning.POSTERIOR_DRAWS / tolerance**2,
        allowance,
        "Importance sampling",
    )
    return (nest.filter, draws) if draws else None


def for_evidence(warm: WarmUp, visited: Floats) -> Draws | None:
    """From where chains have been. None if an honest error costs too much."""
    context, stage = warm.kernel.levels.context, "Estimating the evidence"
    tolerance, space = context.settings.tolerance, context.space
    allowance = max(tuning.EVIDENCE_SHARE * context.work, tuning.CHEAP_EVIDENCE)
    if context.time_limit.is_up:
        return None
    context.progress.report(stage, 0, 1)
    nest, proposal = _nest(warm, visited), None
    if space.dimension:
        proposal = Proposal.fit(space, visited, np.zeros(len(visited)), is2.DEFENSIVE)

    def shortfall(draws: Draws) -> float:
        return (weighing.error_of_log_mean(weighing.normalised(draws.log_weights)) / tolerance) ** 2

    wanted = tuning.EVIDENCE_DRAWS / tolerance**2
    draws = _until_enough(nest, lambda *_: proposal, shortfall, wanted, allowance, stage)
    return draws if draws and _growth(draws, shortfall) <= 1 else None


def _nest(warm: WarmUp, visited: Floats) -> Nest:
    """With a lighter filter than the chains', as the inner draws average its noise."""
    kernel, chains, levels = warm.kernel, warm.chains, warm.kernel.levels
    filter, theta = kernel.filter, levels.theta(chains.shared, chains.own)
    if filter.tunable_size and tuning.INNER_VARIANCE * levels.series > tuning.TOTAL_VARIANCE:
        choice = warm.tuner.choice
        filter = filter_for(levels.context, choice, filter, theta, tuning.INNER_VARIANCE, 0).filter
    pilot = visited[levels.context.rng.choice(len(visited), tuning.PILOT)]
    return Nest(levels, filter, kernel.sites, chains, tuple(warm.tried)).sized(pilot)


def _proposal(visited: Floats, nest: Nest, draws: Draws | None) -> Proposal | None:
    """From the sites, corrected by the draws so far; or from those alone, once they are many."""
    space, size = nest.levels.shared, weighing.ess(draws.log_weights) if draws else 0
    if not space.dimension:
        return None
    if draws and size > tuning.ESS_TO_REFIT * space.dimension:
        return Proposal.fit(space, draws.shared, draws.log_weights, is2.DEFENSIVE)
    marginal = Marginal.of(nest.levels, nest.sites, 1, visited)
    if draws and size:
        mean, sd = weighing.moments(draws.shared, weighing.normalised(draws.log_weights))
        marginal = marginal.corrected(mean, sd, np.square(marginal.shape.root).sum(axis=1) / size)
    points = marginal.shape.sample(nest.levels.context.rng, tuning.FORETOLD_DRAWS * space.dimension)
    return Proposal.fit(space, points, marginal.log_weights(points), is2.DEFENSIVE)


def _growth(draws: Draws, shortfall: Callable[[Draws], float]) -> float:
    """The factor by which the draws must grow."""
    if not weighing.ess(draws.log_weights):
        return math.inf
    is_heavy = has_heavy_tail(weighing.normalised(draws.log_weights))
    return max(shortfall(draws), is2.MOST_GROWTH * is_heavy)


def _until_enough(
    nest: Nest,
    proposal_after: Callable[[Nest, Draws | None], Proposal | None],
    shortfall: Callable[[Draws], float],
    expected: float,
    allowance: float,
    stage: str,
) -> Draws | None:
    """None once it is clear that they would take more work than the `allowance`, or more time
    than is left. If time runs out all the same, they may fall short."""
    context, limit, draws = nest.levels.context, nest.levels.context.time_limit, None
    affordable = min(allowance, limit.room_for(context.work)) / max(nest.work, 1)
    needed, done, began = max(expected, tuning.LEAST_NESTED_DRAWS), 0, limit.elapsed
    at_once = max(tuning.AT_ONCE // (nest.inner * nest.levels.series), 1)
    while needed <= affordable:
        goal = math.ceil(max(min(needed, is2.MOST_GROWTH * done), done + tuning.LEAST_ROUND))
        nest = nest.refitted() if draws else nest
        proposal = proposal_after(nest, draws)
        while done < goal:
            if limit.is_up:
                return draws if draws and weighing.ess(draws.log_weights) else None
            left = (limit.elapsed - began) * (max(needed, goal) / done - 1) if done else None
            context.progress.report(stage, done, max(needed, goal), str(nest.filter), left)
            nest, more = nest.draw(proposal, min(goal - done, at_once))
            draws = draws.joined(more) if draws else more
            done = len(draws)
        if draws and done >= tuning.LEAST_NESTED_DRAWS:
            if (growth := _growth(draws, shortfall)) <= 1:
                return draws
            needed = is2.MARGIN * growth * done
    return None
