"""The event budget: the firings between two rows past which a path plays Russian roulette.

Roulette is unbiased but noisy, so the budget is kept above what plausible parameters need.
"""

from dataclasses import replace

import numpy as np

from jumpfit._filters.base import Filter, Outcomes
from jumpfit._filters.problem import Problem
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.tuning import filters as tuning
from jumpfit._samplers.weights import quantiles


def first_budget(problem: Problem) -> float:
    cells = max(np.nan_to_num(np.abs(series.values)).max() for series in problem.data.series)
    return max(tuning.FIRST_BUDGET, tuning.FIRINGS_PER_COUNT * float(cells))


def with_event_budget(
    filter: Filter, particles: Particles, share: float = tuning.BUDGET_SHARE_IN_PASS
) -> Filter:
    """Returns it with a budget that this share of the particles' weight stays well below."""
    needed = quantiles(particles.outcomes["firings"], particles.weights, [share])[0]
    return with_budget_for(filter, float(needed))


def with_budget_for(filter: Filter, needed: float) -> Filter:
    is_near = tuning.BUDGET_NEAR * needed > filter.budget
    return replace(filter, budget=tuning.BUDGET_ROOM * needed) if is_near else filter


def with_budget_after_deaths(filter: Filter, outcomes: Outcomes) -> Filter:
    """The dead have no weight to show what they needed, but they show if roulette took them."""
    if np.median(outcomes["roulette"]) > 0 and filter.budget < filter.max_events:
        return replace(filter, budget=tuning.BUDGET_ROOM * filter.budget)
    return filter
