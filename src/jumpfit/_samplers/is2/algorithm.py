"""IS²: importance sampling in which each likelihood is itself an unbiased estimate."""

from dataclasses import replace

from jumpfit._filters.base import Filter
from jumpfit._filters.problem import Position
from jumpfit._samplers.context import Context
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal


def importance_sample(
    context: Context,
    filter: Filter,
    proposal: Proposal,
    count: int,
    stop: Position,
    power: float = 1,
) -> Particles:
    """Runs the IS² of Tran, Scharth, Pitt and Kohn (2014), on the rows up to `stop`.

    The mean weight is unbiased for the evidence. The draws owe nothing to any earlier filter.
    """
    # Draw each θ from the proposal q.
    points = proposal.sample_blocks(context.rng, count)
    # Estimate its likelihood, by a filter of its own.
    draws = context.evaluate(filter, points, stop, power)
    # Weigh it by p(θ) p̂(y | θ) / q(θ).
    return replace(draws, log_weights=draws.log_targets - proposal.log_density(draws.points))
