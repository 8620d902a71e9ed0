"""The particle Metropolis-Hastings test, for many particles or chains at once."""

from jumpfit._arrays import Floats, Mask
from jumpfit._samplers.context import Context
from jumpfit._samplers.particles import Particles


def accept(
    context: Context, current: Particles, proposed: Particles, log_proposal_ratio: Floats | float
) -> tuple[Particles, Mask]:
    """`log_proposal_ratio` is log q(current | proposed) − log q(proposed | current).

    A particle that stays keeps its old estimate of the likelihood, which makes the move exact.
    """
    threshold = current.log_targets - context.rng.exponential(size=len(current))
    accepted = proposed.log_targets + log_proposal_ratio > threshold
    return current.replaced(accepted, proposed), accepted
