"""Likelihood estimates at given parameters."""

from dataclasses import dataclass, replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._execution.pool import Pool
from jumpfit._filters.base import Filter, Outcomes, log_likelihoods
from jumpfit._samplers import tuning

_VARIANCE = 0.25
_FIRST_SIZE, _REPEATS = 128, 16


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
    """With the best of the filters. Trial runs make the choice, and are not among the estimates."""

    def run(filter: Filter, count: int) -> Outcomes:
        keys = rng.integers(2**64, size=count, dtype=np.uint64)
        return pool.advance(filter, np.tile(theta, (count, 1)), keys, filter.problem.end)[1]

    def measure(filter: Filter, count: int) -> tuple[Floats, Outcomes]:
        outcomes = run(filter, count)
        return log_likelihoods(outcomes)[None], outcomes

    filter = replace(filters[0], state_particles=size or _FIRST_SIZE)
    if len(filters) > 1 or (size is None and filter.is_random):
        # A budget keeps the trials short if paths explode.
        trial = replace(filter, budget=10 * tuning.first_budget(filter.problem))
        # Someone who sets the number of state particles wants a particle filter.
        rivals = [rival for rival in filters if rival.is_random or size is None]
        current = tuning.try_out(trial, measure, _REPEATS)
        best = tuning.choose(current, rivals, measure, _REPEATS, _VARIANCE, pinned=size is not None)
        filter = replace(best.filter, budget=np.inf)
    outcomes = run(filter, repeats if filter.is_random else 1)
    doubt = filter.doubt(outcomes["cut"].mean())
    size = filter.state_particles if filter.is_random else None
    return Estimates(
        np.resize(log_likelihoods(outcomes), repeats), filter.name, size, (doubt,) if doubt else ()
    )
