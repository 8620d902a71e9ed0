"""The Monte Carlo errors of independent weighted draws."""

import math
from collections.abc import Sized

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._model.unknowns import reported
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.context import Context
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.tuning import is2 as tuning
from jumpfit._samplers.tuning.proposals import BLOCK
from jumpfit._samplers.tuning.warnings import LEAST_ESS, PARETO_K


def blocks_of(sample: Sized) -> Ints:
    """Returns each draw's block, or its antithetic pair if the blocks are too few to give an error.

    Twins are as far as each other from a ridge, so their weights rise and fall together.
    """
    size = BLOCK if len(sample) >= tuning.LEAST_BLOCKS * BLOCK else 2
    return np.arange(len(sample)) // size


def shortfall(context: Context, sample: Particles) -> float:
    values = context.space.values(sample.points)
    return shortfall_of(context, values, sample.log_weights, blocks_of(sample))


def errors_of(
    context: Context, values: Floats, weights: Floats, blocks: Ints
) -> tuple[Floats, float]:
    """Returns the errors of each reported mean, and that of the log evidence."""
    of_means = weighing.errors_of_means(reported(context.problem.model, values), weights, blocks)
    return of_means, weighing.error_of_log_mean(weights, blocks)


def shortfall_of(context: Context, values: Floats, log_weights: Floats, blocks: Ints) -> float:
    """Returns how many times as many draws would bring every error to the tolerance."""
    if not (ess := weighing.ess(log_weights)):
        return math.inf
    weights = weighing.normalised(log_weights)
    of_means, of_evidence = errors_of(context, values, weights, blocks)
    with np.errstate(all="ignore"):
        relative = of_means / weighing.moments(reported(context.problem.model, values), weights)[1]
    # Spreads and quantiles gain little from balance, so the effective draws must suffice too.
    of_spreads = tuning.ESS_FOR_SPREADS / math.sqrt(ess)
    worst = max([*relative[np.isfinite(relative)], of_evidence, of_spreads])
    return float(worst / context.settings.tolerance) ** 2


def has_heavy_tail(log_weights: Floats) -> bool:
    """Returns whether the weights' tail is so heavy that their errors cannot be trusted."""
    weights = weighing.normalised(log_weights)
    return bool(weighing.pareto_k(weights) > PARETO_K and weights.max() > 1 / LEAST_ESS)
