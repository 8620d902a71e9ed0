"""Particle Metropolis-Hastings moves, for many particles or chains at once."""

import math
from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats, Mask
from jumpfit._samplers.particles import SCOUTING_POWER, Context, Particles
from jumpfit._samplers.proposal import Proposal, Student
from jumpfit._samplers.weights import log_mean, powered

_MOST_SWEEPS = 8
_ENOUGH_TRAVEL = 0.45
"""In mean squared jump, where replacing every particle by an independent one is 1."""
_USEFUL_ACCEPTANCE = 0.12
_SCOUTS = 0.3
"""For each other particle."""


def accept(
    context: Context, current: Particles, proposed: Particles, log_proposal_ratio: Floats | float
) -> tuple[Particles, Mask]:
    """`log_proposal_ratio` is log q(current | proposed) − log q(proposed | current)."""
    threshold = current.log_targets - context.rng.exponential(size=len(current))
    accepted = proposed.log_targets + log_proposal_ratio > threshold
    return current.replaced(accepted, proposed), accepted


def random_walk_steps(rng: np.random.Generator, shape: Student, count: int) -> Floats:
    """Mostly near the best length for a normal target; some short, for ridges, and some long."""
    scales = rng.choice([0.25, 1.0, 4.0], (count, 1), p=[0.3, 0.6, 0.1])
    steps: Floats = (shape.sample(rng, count) - shape.mean) * scales
    return steps * (2.2 / math.sqrt(len(shape.mean)))


def resample_and_move(
    context: Context, particles: Particles, proposal: Proposal, first: Particles
) -> tuple[Particles, float]:
    """Gives as many particles as `first`, the first sweep's draws from `proposal`, and the rate
    of acceptance. Random walks take over if the proposal fits badly.

    What is resampled and moved is a mixture of the target and a low power of it, and the weights
    correct for that. So some particles live on as scouts in modes that later rows may favour.
    """
    level = particles.log_evidence - log_mean(particles.scouting_weights) + np.log(_SCOUTS)

    def boost(some: Particles) -> Floats:
        lift = level + powered(some.log_targets, SCOUTING_POWER - 1)
        boosts: Floats = np.logaddexp(0, lift)
        return boosts

    boosted = replace(particles, log_weights=particles.log_weights + boost(particles))
    particles = boosted.resampled(context.rng, len(first))
    rates, travel = [], 0.0
    proposed, independent = first, True
    while True:
        before, ratio = particles.points, boost(proposed) - boost(particles)
        if independent:
            ratio += proposal.log_density(before) - proposal.log_density(proposed.points)
        particles, accepted = accept(context, particles, proposed, ratio)
        rates.append(accepted.mean())
        jumps = proposal.overall.squared_length(particles.points - before)
        travel += np.minimum(jumps / (2 * context.space.dimension), 2).mean()
        if travel >= _ENOUGH_TRAVEL or len(rates) == _MOST_SWEEPS or context.progress.has_used(0.5):
            log_weights = particles.log_weights - boost(particles)
            return replace(particles, log_weights=log_weights), float(np.mean(rates))
        independent = rates[0] >= _USEFUL_ACCEPTANCE or len(rates) % 3 == 0
        if independent:
            points = proposal.sample(context.rng, len(particles))
        else:
            steps = random_walk_steps(context.rng, proposal.overall, len(particles))
            points = particles.points + steps
        proposed = context.evaluate(particles.filter, points, particles.position, particles.power)
