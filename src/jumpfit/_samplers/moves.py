"""Particle Metropolis-Hastings moves, for many particles or chains at once."""

import numpy as np

from jumpfit._arrays import Floats, Mask
from jumpfit._samplers.particles import Context, Particles
from jumpfit._samplers.proposal import Proposal, Student

_MOST_SWEEPS = 8
_ENOUGH_TRAVEL = 0.45
"""In mean squared jump, where replacing every particle by an independent one is 1."""
_USEFUL_ACCEPTANCE = 0.12


def accept(
    context: Context, current: Particles, proposed: Particles, log_proposal_ratio: Floats | float
) -> tuple[Particles, Mask]:
    """`log_proposal_ratio` is log q(current | proposed) − log q(proposed | current)."""
    threshold = current.log_targets - context.rng.exponential(size=len(current))
    accepted = proposed.log_targets + log_proposal_ratio > threshold
    return current.replaced(accepted, proposed), accepted


def accept_independent(
    context: Context, current: Particles, proposed: Particles, proposal: Proposal | Student
) -> tuple[Particles, Mask]:
    ratio = proposal.log_density(current.points) - proposal.log_density(proposed.points)
    return accept(context, current, proposed, ratio)


def random_walk_steps(rng: np.random.Generator, shape: Student, count: int) -> Floats:
    """Mostly near the best length for a normal target; some short, for ridges, and some long."""
    scales = rng.choice([0.25, 1.0, 4.0], (count, 1), p=[0.3, 0.6, 0.1])
    return (shape.sample(rng, count) - shape.mean) * scales * (2.2 / np.sqrt(len(shape.mean)))


def move(
    context: Context, particles: Particles, proposal: Proposal, first: Particles
) -> tuple[Particles, float]:
    """Sweeps until the particles have travelled enough, and gives the rate of acceptance.

    `first` are draws from `proposal` for the first sweep. Random walks take over if the proposal
    fits badly.
    """
    rates, travel = [], 0.0
    proposed, independent = first, True
    while True:
        before = particles.points
        if independent:
            particles, accepted = accept_independent(context, particles, proposed, proposal)
        else:
            particles, accepted = accept(context, particles, proposed, 0.0)
        rates.append(accepted.mean())
        jumps = proposal.overall.squared_length(particles.points - before)
        travel += np.minimum(jumps / (2 * context.space.dimension), 3).mean()
        if travel >= _ENOUGH_TRAVEL or len(rates) == _MOST_SWEEPS or context.progress.has_used(0.5):
            return particles, float(np.mean(rates))
        independent = rates[0] >= _USEFUL_ACCEPTANCE or len(rates) % 3 == 0
        if independent:
            points = proposal.sample(context.rng, len(particles))
        else:
            points = particles.points + random_walk_steps(
                context.rng, proposal.overall, len(particles)
            )
        proposed = context.evaluate(particles.filter, points, particles.position, particles.power)
