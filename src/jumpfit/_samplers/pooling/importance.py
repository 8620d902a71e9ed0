"""Makes nested draws until they are enough, for the posterior or for the evidence alone."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._execution.executor import OutOfTime
from jumpfit._filters.base import Filter
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.diagnostics.errors import has_heavy_tail, shortfall_of
from jumpfit._samplers.pooling.filtering import filter_for
from jumpfit._samplers.pooling.nested import Draws, Nest, Propose
from jumpfit._samplers.pooling.proposing import from_sites, like_chains
from jumpfit._samplers.pooling.warming import WarmUp
from jumpfit._samplers.tuning import is2
from jumpfit._samplers.tuning import pooling as tuning


def for_posterior(warm: WarmUp) -> tuple[Filter, Draws] | None:
    """None if chains, and the evidence after them, would cost less."""
    context = warm.kernel.levels.context
    tolerance = context.settings.tolerance
    runs = tuning.WARM_UP_RUNS + tuning.CHAIN_RUNS / tolerance**2
    allowance = (1 + tuning.EVIDENCE_SHARE) * runs * warm.chains.outcomes["work"].sum(1).mean()
    context.route.append("nested importance sampling")
    visited = np.vstack([chains.shared for chains in warm.path])
    nest = _nest(warm, visited)
    draws = _until_enough(
        nest,
        partial(from_sites, visited),
        lambda draws: shortfall_of(context, *draws.flat()),
        tuning.POSTERIOR_DRAWS / tolerance**2,
        allowance,
        "Importance sampling",
        pilot=tuning.NESTED_PILOT,
    )
    if not draws:
        context.route[-1] += ", which gave way as chains would cost less"
    return (nest.filter, draws) if draws else None


def for_evidence(warm: WarmUp, visited: Floats) -> Draws | None:
    """From where chains have been. None if an honest error costs too much."""
    context, stage = warm.kernel.levels.context, "Estimating the evidence"
    tolerance = context.settings.tolerance
    allowance = max(tuning.EVIDENCE_SHARE * context.work, tuning.CHEAP_EVIDENCE)
    if context.time_limit.is_up:
        return None
    context.progress.report(stage, 0, 1)
    context.route.append("nested importance sampling for the evidence")
    nest, proposal = _nest(warm, visited), like_chains(warm.kernel.levels, visited)

    def shortfall(draws: Draws) -> float:
        return (weighing.error_of_log_mean(weighing.normalised(draws.log_weights)) / tolerance) ** 2

    wanted = tuning.EVIDENCE_DRAWS / tolerance**2
    draws = _until_enough(nest, lambda *_: proposal, shortfall, wanted, allowance, stage)
    if draws and _growth(draws, shortfall) <= 1:
        return draws
    context.route[-1] += ", which gave way as an honest error would cost too much"
    return None


def _nest(warm: WarmUp, visited: Floats) -> Nest:
    """With a lighter filter than the chains', as the inner draws average its noise."""
    kernel, chains, levels = warm.kernel, warm.chains, warm.kernel.levels
    filter, theta = kernel.filter, levels.theta(chains.shared, chains.own)
    if filter.tunable_size and tuning.INNER_VARIANCE * levels.series > tuning.TOTAL_VARIANCE:
        choice = warm.tuner.choice
        filter = filter_for(levels.context, choice, filter, theta, tuning.INNER_VARIANCE, 0).filter
    pilot = visited[levels.context.rng.choice(len(visited), tuning.PILOT)]
    return Nest(levels, filter, kernel.sites, chains, tuple(warm.tried)).sized(pilot)


def _growth(draws: Draws, shortfall: Callable[[Draws], float]) -> float:
    """The factor by which the draws must grow."""
    if not weighing.ess(draws.log_weights):
        return math.inf
    is_heavy = has_heavy_tail(weighing.normalised(draws.log_weights))
    return max(shortfall(draws), is2.MOST_GROWTH * is_heavy)


def _next_look(count: int, needed: float) -> int:
    """The number of draws at which the errors are next checked, and the proposal refitted."""
    return math.ceil(max(min(needed, is2.MOST_GROWTH * count), count + tuning.LEAST_ROUND))


def _until_enough(
    nest: Nest,
    proposal_after: Callable[[Nest, Draws | None], Propose],
    shortfall: Callable[[Draws], float],
    expected: float,
    allowance: float,
    stage: str,
    pilot: int = 0,
) -> Draws | None:
    """None once it is clear that they would take more work than the `allowance`, or more time
    than is left. If time runs out all the same, they may fall short.

    A `pilot` only shapes the proposal. So do draws that one large weight has spoilt, if starting
    again is cheaper than diluting it.
    """
    context, limit = nest.levels.context, nest.levels.context.time_limit
    affordable = min(allowance, limit.room_for(context.work)) / max(nest.work, 1)
    needed = expected = max(expected, tuning.LEAST_NESTED_DRAWS)
    seen, first, restarts, began = None, pilot, 0, limit.elapsed
    at_once = max(tuning.AT_ONCE // (nest.inner * nest.levels.series), 1)
    while first + needed <= affordable:
        nest, done = (nest.refitted(), len(seen)) if seen else (nest, 0)
        goal = first if done < first else first + _next_look(done - first, needed)
        proposal = proposal_after(nest, seen)
        while done < goal and not limit.is_up:
            total = max(first + needed, goal)
            left = (limit.elapsed - began) * (total / done - 1) if done else None
            context.progress.report(stage, done, total, str(nest.filter), left)
            try:
                nest, new = nest.draw(proposal, min(goal - done, at_once))
            except OutOfTime:
                break
            seen = seen.joined(new) if seen else new
            done = len(seen)
        if not seen or limit.is_up:
            return seen if seen and weighing.ess(seen.log_weights) else None
        if len(draws := seen.after(first)) >= tuning.LEAST_NESTED_DRAWS:
            if (growth := _growth(draws, shortfall)) <= 1:
                return draws
            needed = is2.MARGIN * growth * len(draws)
            too_many = min(is2.RESTART_SHORTFALL * max(len(draws), expected), affordable - first)
            if pilot and needed > too_many and restarts < is2.MOST_RESTARTS:
                first, needed, restarts = done, expected, restarts + 1
    return None
