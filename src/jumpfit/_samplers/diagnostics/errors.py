"""The Monte Carlo errors of independent weighted draws."""

import math

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._model.unknowns import reported
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.context import Context
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.tuning import is2 as tuning
from jumpfit._samplers.tuning.proposals import BLOCK
from jumpfit._samplers.tuning.warnings import HEAVY_WEIGHT, PARETO_K


def _blocks(sample: Particles) -> Ints | None:
    return np.arange(len(sample)) // BLOCK if len(sample) >= tuning.LEAST_BLOCKS * BLOCK else None


def errors(context: Context, sample: Particles) -> tuple[Floats, float]:
    return errors_of(context, context.space.values(sample.points), sample.weights, _blocks(sample))


def shortfall(context: Context, sample: Particles) -> float:
    values = context.space.values(sample.points)
    return shortfall_of(context, values, sample.log_weights, _blocks(sample))


def errors_of(
    context: Context, values: Floats, weights: Floats, blocks: Ints | None
) -> tuple[Floats, float]:
    """Of each reported mean, and of the log evidence."""
    of_means = weighing.errors_of_means(reported(context.problem.model, values), weights, blocks)
    return of_means, weighing.error_of_log_mean(weights, blocks)


def shortfall_of(
    context: Context, values: Floats, log_weights: Floats, blocks: Ints | None
) -> float:
    """How many times as many draws would bring every error to the tolerance."""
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


def has_heavy_tail(weights: Floats) -> bool:
    """So heavy that the errors cannot be trusted."""
    return bool(weighing.pareto_k(weights) > PARETO_K and weights.max() > HEAVY_WEIGHT)
