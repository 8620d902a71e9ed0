"""Step 3 of Algorithm 2 as the sequential pass takes it: resample, and move as far as needed."""

from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter
from jumpfit._samplers.adaptation.budget import with_event_budget
from jumpfit._samplers.adaptation.schedule import Schedule
from jumpfit._samplers.adaptation.trials import Goal, try_out
from jumpfit._samplers.adaptation.tuner import TrialPoints, Tuner
from jumpfit._samplers.context import Context
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.moves import accept
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.tuning import smc2 as tuning
from jumpfit._samplers.tuning.filters import LEAST_GROWTH, MEASURABLE
from jumpfit._samplers.weights import log_mean, powered


def proposal_like(context: Context, particles: Particles) -> Proposal:
    weights, heated = particles.log_weights, particles.heated_weights
    return Proposal.fit(
        context.space, particles.points, weights, tuning.DEFENSIVE, heated, [particles.evaluations]
    )


def refresh(
    context: Context, tuner: Tuner, schedule: Schedule, particles: Particles
) -> tuple[Schedule, Particles, float]:
    """Tunes the filter, then resamples and moves. Also gives the rate of acceptance."""
    schedule = replace(schedule, has_resampled=True)
    particles = replace(particles, filter=replace(particles.filter, keeps_finished=False))
    if (filter := _next_filter(context, tuner, particles)) is None:
        return replace(schedule, is_too_noisy=True), particles, np.nan
    schedule = schedule.affordable(context, particles)
    particles, proposal, proposed = _redrawn(context, particles, filter, schedule.size)
    return schedule, *resample_and_move(context, particles, proposal, proposed)


def _next_filter(context: Context, tuner: Tuner, particles: Particles) -> Filter | None:
    """Returns the same filter for as long as it will do, or None if none is quiet enough.

    A change draws the particles afresh, so it must be needed, or else halve the cost.
    """
    filter = with_event_budget(particles.filter, particles)
    if not filter.tunable_size or (tuner.is_pinned and len(tuner.choice.sequential) == 1):
        return filter
    points = TrialPoints.among(context, particles)
    best = tuner.best(filter, points, Goal(runs=tuning.RUNS, allows_solvers=False))
    if best.is_hopeless and not tuner.is_pinned:
        return None
    current = try_out(filter, points)
    grows = best.filter.state_particles > LEAST_GROWTH * filter.state_particles
    saves = (
        best.filter.name != filter.name and 2 * best.cost * best.risk < current.cost * current.risk
    )
    return best.filter if saves or (grows and current.variance > MEASURABLE) else filter


def _redrawn(
    context: Context, particles: Particles, filter: Filter, size: int
) -> tuple[Particles, Proposal, Particles]:
    """Returns the particles to move, a proposal fitted to them, and its draws for the first sweep.

    Such draws are also an importance sample. They take the particles' place if the filter must
    change, or if they turn up a region that the particles have lost.
    """

    def draw(like: Particles, filter: Filter) -> tuple[Proposal, Particles]:
        proposal, stop = proposal_like(context, like), like.position
        return proposal, importance_sample(context, filter, proposal, size, stop, like.power)

    proposal, fresh = draw(particles, filter)
    for _ in range(tuning.MOST_SWEEPS):
        found_more = fresh.log_evidence > particles.log_evidence + tuning.LOST_MASS
        if fresh.ess == 0 or (fresh.filter == particles.filter and not found_more):
            break
        particles = fresh
        proposal, fresh = draw(particles, filter)
    if fresh.filter != particles.filter:
        proposal, fresh = draw(particles, particles.filter)
    return particles, proposal, fresh


def resample_and_move(
    context: Context, particles: Particles, proposal: Proposal, proposed: Particles
) -> tuple[Particles, float]:
    """Gives as many particles as were `proposed` for the first sweep, and the rate of acceptance.

    What is resampled and moved is a mixture of the target and a low power of it, and the weights
    correct for that. So some heated particles live on in modes that later rows may favour.
    """
    level = particles.log_evidence - log_mean(particles.heated_weights)
    level += np.log(tuning.HEATED_SHARE)

    def heat(some: Particles) -> Floats:
        """Returns the log of the mixture over the target."""
        ratios: Floats = np.logaddexp(0, level + powered(some.log_targets, tuning.HEATED_POWER - 1))
        return ratios

    # 3(a). Resample the parameter particles, with their filters.
    heated = replace(particles, log_weights=particles.log_weights + heat(particles))
    particles = heated.resampled(context.rng, len(proposed))
    rates, travel = [], 0.0
    while True:
        # 3(b). Accept each proposal, with its new filter, or keep the old particle.
        before, ratio = particles.points, heat(proposed) - heat(particles)
        ratio += proposal.log_density(before) - proposal.log_density(proposed.points)
        particles, accepted = accept(context, particles, proposed, ratio)
        rates.append(accepted.mean())
        jumps = proposal.overall.squared_length(particles.points - before)
        travel += np.minimum(jumps / (2 * context.space.dimension), tuning.LONGEST_JUMP).mean()
        is_done = travel >= tuning.ENOUGH_TRAVEL or len(rates) == tuning.MOST_SWEEPS
        if is_done or not context.time_limit.allows_searching:
            log_weights = particles.log_weights - heat(particles)
            return replace(particles, log_weights=log_weights), float(np.mean(rates))
        points = proposal.sample(context.rng, len(particles))
        proposed = context.evaluate(particles.filter, points, particles.position, particles.power)
