"""The Monte Carlo errors of independent weighted draws."""

import math

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.particles import Context, Particles
from jumpfit._samplers.proposal import FAMILY
from jumpfit._samplers.space import reported

_FURTHEST = 10
"""In posterior SDs. Points further out have too little weight to judge by."""


def _values(context: Context, points: Floats) -> Floats:
    return reported(context.problem.model, context.space.values(points))


def errors(context: Context, sample: Particles) -> tuple[Floats, float]:
    """Of each reported mean, and of the log evidence."""
    weights = sample.weights
    # Too few families give no error worth having. Ignoring their balance is on the safe side.
    families = np.arange(len(sample)) // FAMILY if len(sample) >= 40 * FAMILY else None
    of_means = weighing.errors_of_means(_values(context, sample.points), weights, families)
    return of_means, weighing.error_of_log_mean(weights, families)


def shortfall(context: Context, sample: Particles) -> float:
    """How many times as many draws would bring every error to the tolerance."""
    if not sample.ess:
        return math.inf
    of_means, of_evidence = errors(context, sample)
    with np.errstate(all="ignore"):
        relative = of_means / weighing.moments(_values(context, sample.points), sample.weights)[1]
    # Spreads and quantiles gain little from balance, so the effective draws must suffice too.
    worst = max([*relative[np.isfinite(relative)], of_evidence, 0.7 / math.sqrt(sample.ess)])
    return float(worst / context.settings.tolerance) ** 2


def log_leverage(context: Context, points: Floats, log_weights: Floats) -> Floats:
    """How much an error in each point's weight would count toward the worst error of a mean.

    The best proposal is the posterior times this. It reaches further into skewed tails.
    """
    values = _values(context, points)
    mean, sd = weighing.moments(values, weighing.normalised(log_weights))
    with np.errstate(all="ignore"):
        distances = np.nan_to_num(np.abs(values - mean) / sd).max(axis=1)
    leverage: Floats = 0.5 * np.log1p(0.5 * np.minimum(distances, _FURTHEST) ** 2)
    return leverage
