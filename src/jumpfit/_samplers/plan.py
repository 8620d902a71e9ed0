"""The plan of a fit: for each kind of problem, what finds its posterior and what draws from it."""

from collections.abc import Callable
from typing import NamedTuple

from jumpfit._execution.executor import OutOfTime
from jumpfit._filters.problem import Problem
from jumpfit._samplers.conclude import conclude
from jumpfit._samplers.context import Context
from jumpfit._samplers.finders.approximate import by_approximation, pass_while_cheaper
from jumpfit._samplers.finders.base import Finder, find_posterior
from jumpfit._samplers.finders.doubling import by_doubling, pass_over_first_series
from jumpfit._samplers.finders.exact import by_exact_likelihood, from_earlier_draws
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.methods.answers import Answer, unfinished
from jumpfit._samplers.methods.chains import by_augmentation, by_pmmh
from jumpfit._samplers.methods.classic import as_published
from jumpfit._samplers.methods.default import by_importance, from_earlier_filters, from_pmmh_start
from jumpfit._samplers.methods.pooled import by_series
from jumpfit._samplers.settings import Settings
from jumpfit._samplers.smc2.sequential import State, run_pass
from jumpfit._samplers.tuning.search import MANY_SERIES


class Plan(NamedTuple):
    finders: tuple[Finder, ...]
    """They are tried in order, until one has taken in all the rows."""
    answer: Callable[[Context, State], Answer]


def plan_for(problem: Problem, settings: Settings) -> Plan:
    if problem.model.per_series:
        return Plan((), by_series)
    if settings.method == "da-mcmc":
        return Plan((), by_augmentation)
    if settings.preset:
        return Plan((), as_published)
    answer = by_pmmh if settings.method == "pmmh" else by_importance
    if problem.has_snapshots:
        return Plan((from_earlier_draws, by_exact_likelihood), answer)
    shortcuts: tuple[Finder, ...]
    if settings.particles or settings.ess_threshold or settings.pmmh_start:
        shortcuts = (from_pmmh_start,)  # Someone who sets up the pass means it to run.
    elif len(problem.end) >= MANY_SERIES:
        shortcuts = (by_exact_likelihood, pass_over_first_series, by_doubling)
    else:
        shortcuts = (pass_while_cheaper, by_approximation, by_doubling)
    return Plan((from_earlier_filters, *shortcuts, run_pass), answer)


def fit(context: Context) -> Inference:
    plan = plan_for(context.problem, context.settings)
    context.pool.executor.deadline = context.time_limit.deadline
    try:
        answer = plan.answer(context, find_posterior(context, State.first(context), plan.finders))
    except OutOfTime:
        answer = unfinished(context)
    return conclude(context, answer)
