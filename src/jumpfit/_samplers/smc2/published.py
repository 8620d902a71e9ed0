"""Algorithm 2 of Golightly and Kypraios (2018) as published, with its exchange step."""

from dataclasses import dataclass, replace

import numpy as np

from jumpfit._arrays import Ints
from jumpfit._filters.base import Filter
from jumpfit._filters.problem import Step
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics.dead_rows import unexplained_row
from jumpfit._samplers.moves import accept
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.smc2.history import Info
from jumpfit._samplers.tuning import smc2 as tuning
from jumpfit._samplers.weights import log_mean


@dataclass(frozen=True)
class State:
    first_filter: Filter
    first_ancestors: Ints
    """Which of the first particles each one descends from."""
    particles: Particles | None = None
    resamplings: int = 0
    has_exchanged_zeros: bool = False


def step(context: Context, state: State, rows: Step) -> tuple[State, Info]:
    """Takes one iteration of Algorithm 2, with its steps' numbers."""
    before, size, rng = state.particles, len(state.first_ancestors), context.rng
    if before is None:
        # 1. Sample the parameter particles from the prior.
        points = context.space.sample_prior(rng, size)
        particles = context.evaluate(state.first_filter, points, rows.position)
    else:
        # 2(a), 2(c). Run each filter over the row. 2(b). Weigh by its estimate of the row's factor.
        particles = context.advance(before, rows.position).at_power(1)
    if not (ess := particles.ess):
        raise unexplained_row(context, before, particles, rows)
    # 3. If ESS < γ·N, resample and move.
    gamma = context.settings.ess_threshold or tuning.PUBLISHED_ESS_THRESHOLD
    if ess >= gamma * size or context.time_limit.is_up:
        return replace(state, particles=particles), Info(ess)
    # 3(a). Sample the ancestors' indices.
    parents = rng.choice(size, size, p=particles.weights)
    # 3(b). Propose from a log-normal, run a new filter over all the rows so far, and accept or not.
    proposal, current = (
        Student.fit(particles.points, particles.weights),
        particles.equalised(parents),
    )
    proposed = context.evaluate(current.filter, proposal.sample(rng, size), rows.position)
    ratio = proposal.log_density(current.points) - proposal.log_density(proposed.points)
    particles, accepted = accept(context, current, proposed, ratio)
    # Section 3.3. If few moves were accepted, double the state particles.
    met_zeros = state.has_exchanged_zeros
    if doubled := _doubled(context, particles, rows, accepted.mean()):
        particles = exchange(context, particles, doubled)
        met_zeros |= bool(np.isinf(particles.log_weights).any())
        if not particles.ess:
            raise unexplained_row(context, before, particles, rows)
    ancestors = state.first_ancestors[parents]
    after = State(state.first_filter, ancestors, particles, state.resamplings + 1, met_zeros)
    return after, Info(ess, accepted.mean())


def _doubled(
    context: Context, particles: Particles, rows: Step, acceptance: float
) -> Filter | None:
    filter, least = particles.filter, context.settings.acceptance_threshold
    least = tuning.PUBLISHED_ACCEPTANCE_THRESHOLD if least is None else least
    doubled = filter.resized(2 * filter.state_particles)
    fits = len(particles) * doubled.size(rows.series) <= tuning.PUBLISHED_MOST_STATE
    is_wanted = acceptance < least and doubled != filter
    return doubled if is_wanted and fits and context.time_limit.allows_searching else None


def exchange(context: Context, particles: Particles, filter: Filter) -> Particles:
    """Swaps each particle's filter for a new one, and weighs by the new estimate over the old."""
    new = context.evaluate(filter, particles.points, particles.position)
    ratios = new.log_targets - particles.log_targets
    if ratios.max() > -np.inf:
        ratios -= log_mean(ratios)  # The evidence is a product over rows alone.
    return replace(new, log_weights=particles.log_weights + ratios)
