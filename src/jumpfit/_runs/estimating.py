"""Likelihood estimates at given parameters."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jumpfit._arrays import Floats, Keys
from jumpfit._execution.pool import Pool
from jumpfit._filters.base import Filter, Outcomes, log_likelihoods
from jumpfit._samplers.adaptation.budget import first_budget
from jumpfit._samplers.adaptation.trials import Goal, Measure, Trial, choose, try_out
from jumpfit._samplers.diagnostics.dead_rows import zero_likelihood
from jumpfit._samplers.tuning import filters as tuning


@dataclass(frozen=True)
class Estimates:
    log_likelihoods: Floats
    filter: str
    state_particles: int | None
    warnings: tuple[str, ...]


def estimate(
    pool: Pool,
    filters: list[Filter],
    theta: Floats,
    size: int | None,
    repeats: int,
    rng: np.random.Generator,
) -> Estimates:
    """Runs the best of the filters. The trials that choose it are not among the estimates."""

    def new_keys(count: int) -> Keys:
        return rng.integers(2**64, size=count, dtype=np.uint64)

    def run(filter: Filter, keys: Keys) -> Outcomes:
        return pool.advance(
            filter, theta[None].repeat(len(keys), axis=0), keys, filter.problem.end
        )[1]

    def measure(filter: Filter, runs: int = tuning.LIKELIHOOD_REPEATS) -> tuple[Floats, Outcomes]:
        outcomes = run(filter, new_keys(filter.distinct_runs(runs)))
        return log_likelihoods(outcomes)[None], outcomes

    filter = replace(filters[0], state_particles=size or tuning.UNTUNED_SIZE)
    if len(filters) > 1 or (filter.tunable_size and size is None):
        best = _best(filter, filters, measure, pinned=size is not None)
        if size is None:
            best = _surviving(best, partial(measure, runs=2 * tuning.LIKELIHOOD_REPEATS))
        filter = replace(best.filter, budget=np.inf)
    outcomes = run(filter, keys := new_keys(filter.distinct_runs(repeats)))
    estimates = np.resize(log_likelihoods(outcomes), repeats)
    warning = filter.cut_warning(outcomes["cut"].mean()) or ""
    if (estimates == -np.inf).all():
        # The same keys give the same runs, this time row by row.
        keys = keys[: tuning.LIKELIHOOD_REPEATS]
        factors = pool.row_factors(filter, theta[None].repeat(len(keys), axis=0), keys)
        warning = f"{zero_likelihood(filter, theta, factors, rng)} {warning}".strip()
    return Estimates(estimates, filter.name, filter.tunable_size, (warning,) if warning else ())


def _best(first: Filter, filters: list[Filter], measure: Measure, pinned: bool) -> Trial:
    # A budget keeps the trials short if paths explode.
    budget = tuning.BUDGET_ROOM * first_budget(first.problem)
    current = try_out(replace(first, budget=budget), measure)
    alternatives = [other for other in filters if other.suits_pass]
    # Someone who sets the number of state particles wants a particle filter.
    solvers = [other for other in filters if not other.suits_pass and not pinned]
    goal = Goal(tuning.LIKELIHOOD_VARIANCE, tuning.LIKELIHOOD_DEAD)
    return choose(current, alternatives, solvers, measure, goal, pinned)


def _surviving(trial: Trial, measure: Measure) -> Trial:
    """Doubles a filter until it hardly ever dies, which a small variance alone does not ensure.

    At half the state particles, the share that die becomes its square root and so can be seen.
    """
    while (size := trial.filter.tunable_size) and 2 * size <= trial.largest_size:
        halved = try_out(trial.filter.resized(size // 2), measure)
        if halved.deaths**2 <= tuning.LIKELIHOOD_DEAD:
            break
        trial = trial.resized(2 * size)
    return trial
