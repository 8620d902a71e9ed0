"""Chooses and sizes the filter by the noise of each series, which their sum would hide."""

from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter, Outcomes, log_likelihoods, over_series
from jumpfit._filters.choice import Choice
from jumpfit._samplers.adaptation.trials import Goal, Trial, choose, try_out
from jumpfit._samplers.context import Context
from jumpfit._samplers.tuning import filters
from jumpfit._samplers.tuning import pooling as tuning


def filter_for(
    context: Context, choice: Choice, filter: Filter, theta: Floats, variance: float, runs: float
) -> Trial:
    """For this mean `variance` of a series. Other filters are tried if `runs` would repay it."""
    count, repeats = tuning.TRIAL
    theta, end = theta[:count], context.problem.end

    def measure(filter: Filter) -> tuple[Floats, Outcomes]:
        apart, runs = replace(filter, keeps_series_apart=True), filter.distinct_runs(repeats)
        outcomes = context.run(apart, theta.repeat(runs, axis=0), end)[1]
        estimates = log_likelihoods(outcomes).reshape(len(theta), runs, len(end))
        return estimates.transpose(0, 2, 1).reshape(-1, runs), over_series(outcomes)

    if choice.named_solver:
        return try_out(choice.named_solver.in_place_of(filter), measure)
    current, is_pinned = try_out(filter, measure), context.settings.state_particles is not None
    goal = Goal(variance, min(variance / 2, filters.OFTEN_DEAD))
    compares = current.resized(current.size_for(goal)).work * runs > filters.WORTH_COMPILING
    if not filter.tunable_size and current.variance < np.inf:
        return current
    compares |= not filter.tunable_size
    alternatives, solvers = (
        choice.sequential * compares,
        choice.solvers * (compares and not is_pinned),
    )
    most_work = context.time_limit.room_for(max(context.work, 1)) / filters.RUNS_FOR_AN_ANSWER
    return choose(current, alternatives, solvers, measure, goal, is_pinned, most_work)
